"""Who is to do work that can be shared out."""

import contextlib
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

from survivpy.graph.hessian import cores


class Workers(NamedTuple):
    """Who does the work. `progress(total, unit)` is a context that yields a function to report work done."""

    processes: int | None = None
    scheduler: str | None = None
    progress: Callable[..., contextlib.AbstractContextManager[Callable[[int], Any]]] | None = None

    @property
    def local(self) -> int:
        """How many processes may be started on this machine."""
        return 1 if _is_daemon() else self.processes or cores.available()

    def bar(self, total: int | None, unit: str) -> contextlib.AbstractContextManager[Callable[[int], Any]]:
        return self.progress(total, unit) if self.progress else contextlib.nullcontext(lambda count: None)


def _is_daemon() -> bool:
    """A worker of the user's own Pool may start no processes."""
    multiprocessing = sys.modules.get("multiprocessing")
    return multiprocessing is not None and bool(multiprocessing.current_process().daemon)
