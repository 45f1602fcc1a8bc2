"""Shares out parts of one large matrix among threads. No part adds to another, so the result is the same."""

import os
import threading
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from survivpy.graph.operations import Array

_MOST = 4  # each thread holds a block of tangents, and beyond this they only wait for memory

T = TypeVar("T")
R = TypeVar("R")


def available() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _cores() -> int:
    return 1 if os.environ.get("OMP_NUM_THREADS") == "1" else min(available(), _MOST)


def shared_out(work: Callable[[T], R], parts: Sequence[T], worth_it: bool = True) -> list[R]:
    """This thread works too. An executor would leave it idle, and takes as long to import as a matrix."""
    if not worth_it or _cores() == 1:
        return list(map(work, parts))
    waiting, results, failures = list(enumerate(parts))[::-1], dict[int, R](), list[BaseException]()

    def serve() -> None:
        try:
            while not failures and (taken := _next(waiting)):
                with np.errstate(all="ignore"):  # a thread does not inherit this
                    results[taken[0]] = work(taken[1])
        except BaseException as failure:
            failures.append(failure)

    threads = [threading.Thread(target=serve) for _ in range(_cores() - 1)]
    for thread in threads:
        thread.start()
    serve()
    for thread in threads:
        thread.join()
    if failures:
        raise failures[0]
    return [results[k] for k in range(len(parts))]


def _next(waiting: list[T]) -> T | None:
    try:
        return waiting.pop()
    except IndexError:
        return None


def shared_with_room(work: Callable[[T, Array], R], parts: Sequence[T], room: int) -> list[R]:
    """Lends each part so many numbers to work in. What a thread allocates itself, it may never give back."""
    spaces = [np.empty(room) for _ in range(_cores())]

    def lent(part: T) -> R:
        space = spaces.pop()
        try:
            return work(part, space)
        finally:
            spaces.append(space)

    return shared_out(lent, parts)
