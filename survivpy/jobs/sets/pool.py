"""Runs a set's searches in this process, in local ones or on a Dask cluster.

Only likelihoods travel, so a worker needs neither the job nor its data files.
"""

import contextlib
import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any, NamedTuple

from survivpy.optimiser.searching.search import Search
from survivpy.optimiser.searching.tally import tie
from survivpy.simulation.crew import Workers
from survivpy.simulation.workers import MOST_PROCESSES, dask_cluster, local_pool

_AHEAD = 3  # tasks in hand for each worker
_SAMPLE = 0.15  # seconds of searching from which the rest is forecast
_WORTH_STARTING = 2.0  # seconds of work left that pay for starting processes


class Found(NamedTuple):
    search: Search
    thorough: bool  # whether it has had the search that it would get on its own

    @property
    def value(self) -> float:
        return float(self.search.best.peaks.value[0])


class Task(NamedTuple):
    near: Callable[[], Search] | None  # one climb from a neighbour's estimates
    alone: Callable[[], Search]
    thorough: bool  # whether `alone` is wanted even if that climb ends at a clear maximum


def attempt(task: Task | bytes) -> Found | Exception:
    try:
        near, alone, thorough = pickle.loads(task) if isinstance(task, bytes) else task
        first = near() if near else None
        if first and first.best.regular[0] and not thorough:
            return Found(first, False)
        return Found(higher(alone(), first), True)
    except Exception as error:
        return error


def higher(own: Search, other: Search | None) -> Search:
    """Two searches as one. A tie goes to the first, unless only the other converged."""
    if other is None:
        return own
    mine, theirs = (float(each.best.peaks.value[0]) for each in (own, other))
    counts = own.starts + other.starts, own.evaluations + other.evaluations
    if theirs > mine + 100 * tie(mine):
        return Search(other.best, [*other.others, *own.others], *counts)
    if theirs >= mine - tie(mine) and other.best.converged[0] and not own.best.converged[0]:
        return Search(other.best, other.others, *counts)
    return Search(own.best, own.others, *counts)


class Pool(contextlib.ExitStack):
    """Unless the user says how many, processes start only once the work left would pay for them."""

    def __init__(self, workers: Workers, total: int) -> None:
        super().__init__()
        self._workers, self._left = workers, total
        self._count = min(workers.local, total, MOST_PROCESSES)
        self._remote: tuple[Callable[..., Future[Any]], Callable[[], int]] | None = None
        self._running: dict[Future[Any], tuple[int, Task]] = {}
        self._here: list[tuple[int, Task]] = []
        self._times: list[float] = []

    @property
    def busy(self) -> bool:
        return bool(self._running or self._here)

    @property
    def full(self) -> bool:
        room = 0
        with self._or_here():
            room = _AHEAD * self._remote[1]() if self._remote else 1
        return len(self._running) + len(self._here) >= max(room, 1)

    def expect(self, more: int) -> None:
        self._left += more

    def _start(self) -> None:
        spent = sum(self._times)
        pays = spent > _SAMPLE and spent / len(self._times) * self._left > _WORTH_STARTING
        if self._workers.scheduler:
            executor, threads = self.enter_context(dask_cluster(self._workers.scheduler))
            self._remote = executor.submit, threads
        elif min(self._count, self._left) > 1 and (self._workers.processes or pays):
            self._remote = self.enter_context(local_pool(self._count))

    @contextlib.contextmanager
    def _or_here(self) -> Iterator[None]:
        """If a process dies, or none can start, this one does what is left."""
        try:
            yield
        except (BrokenExecutor, OSError):
            if self._workers.scheduler:
                raise
            self._here += self._running.values()
            self._running, self._remote, self._count = {}, None, 1
            self.close()

    def add(self, key: int, task: Task) -> None:
        sent = False
        with self._or_here():
            if not self._remote:
                self._start()
            if self._remote:
                # Pickled now, since the pool's own thread would do it while this one changes what is shared.
                self._running[self._remote[0](attempt, pickle.dumps(task))] = key, task
                sent = True
        self._here += [(key, task)] * (not sent)
        self._left -= 1

    def finished(self, patient: bool) -> Iterator[tuple[int, Found | Exception]]:
        with self._or_here():
            # Windows delivers Ctrl-C only between waits.
            for future in wait(self._running, 0.5 * patient, FIRST_COMPLETED).done if self._running else ():
                outcome = future.result()
                yield self._running.pop(future)[0], outcome
            if self._remote:
                self._remote[1]()
        if self._here:
            (key, task), began = self._here.pop(0), time.perf_counter()
            outcome = attempt(task)
            self._times.append(time.perf_counter() - began)
            yield key, outcome
