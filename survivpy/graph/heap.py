"""What glibc does with freed memory. With any other allocator these do nothing."""

import contextlib
import ctypes
import sys
from functools import cache

import numpy as np


@cache
def keep_freed_blocks() -> None:
    """Once it has freed a block this large, glibc reuses smaller ones instead of mapping them afresh."""
    np.empty(30 << 20, np.uint8)


def give_back() -> None:
    """Returns the holes in the heap to the system. Python's own objects could not be put in them."""
    if sys.platform == "linux":
        with contextlib.suppress(AttributeError, OSError):
            ctypes.CDLL(None).malloc_trim(0)
