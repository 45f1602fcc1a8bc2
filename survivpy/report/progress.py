"""A progress bar for long work, shown only on a terminal."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

_PATIENCE = 1.0  # seconds: shorter work needs no bar, and should not pay for importing one


@contextlib.contextmanager
def progress_bar(total: int | None, unit: str) -> Iterator[Callable[[int], Any]]:
    """Without a total, it counts the work and the time."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield lambda count: None
        return
    began, done, bar = time.monotonic(), 0, None

    def advance(count: int) -> None:
        nonlocal done, bar
        done += count
        if bar is not None:
            bar.update(count)
        elif time.monotonic() - began >= _PATIENCE:
            from tqdm import tqdm

            bar = stack.enter_context(tqdm(total=total, initial=done, unit=f" {unit}", leave=False))

    with contextlib.ExitStack() as stack:
        yield advance
