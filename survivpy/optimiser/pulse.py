"""Signs of life from a long fit, for whoever shows its progress."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

_listener: ContextVar[Callable[[int], Any] | None] = ContextVar("listener", default=None)


def step() -> None:
    if listener := _listener.get():
        listener(1)


@contextlib.contextmanager
def reported_to(listener: Callable[[int], Any]) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
