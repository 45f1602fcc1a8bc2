"""The installed command, which has its process to itself and so can start and end in haste."""

import atexit
import contextlib
import gc
import os
import sys

_BLAS_SPIN = "16"  # idle threads spin for 2**16 cycles and not 2**28, which takes a core from the job


def program() -> int:
    status: list[int] = []
    atexit.register(_leave, status)  # the first registered is the last to run
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", _BLAS_SPIN)
    gc.disable()  # imports leave no rubbish
    from survivpy.cli import commands

    gc.freeze()
    gc.set_threshold(200_000, 50, 100)
    gc.enable()
    status.append(commands.guarded())
    return status[0]


def _leave(status: list[int]) -> None:
    """Every file is closed by now, and taking a large graph apart would only keep the user waiting."""
    if status:
        for stream in (sys.stdout, sys.stderr):
            with contextlib.suppress(OSError, ValueError, AttributeError):
                stream.flush()
        os._exit(status[0])
