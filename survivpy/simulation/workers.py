"""Hands the chunks of a simulation to this process, to local processes, or to a Dask cluster."""

import contextlib
import itertools
import os
import pickle
import signal
import sys
import threading
import time
import types
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from functools import lru_cache, partial
from typing import Any

import numpy as np

from survivpy.diagnostics import JobError
from survivpy.simulation.crew import Workers
from survivpy.simulation.replicates import Outcome, Task, run_batch

_WORTH_HELP = 0.8  # seconds of work left; with less, this process would finish before others had started
_LEAST_COST = 1e-6  # seconds for each variable of a replicate, by which to judge before any has run
_AHEAD = 3  # chunks for each worker, so that none waits for the next
MOST_PROCESSES = 61  # on Windows


def run_chunks(task: Task, count: int, workers: Workers) -> tuple[list[Outcome], bool]:
    """Each refit's outcome over the replicates that were finished, and whether Ctrl-C stopped the rest."""
    size = task.size * task.together
    todo = {number: min(size, count - first) for number, first in enumerate(range(0, count, size))}
    kept: list[Outcome] = []
    finished = np.zeros(count, bool)
    try:
        with workers.bar(count, "replicates") as advance:
            for number, outcomes in _outcomes(task, todo, workers):
                if not kept:  # by columns, which is how they are summarised
                    kept = [
                        Outcome(*(np.empty((count, *a.shape[1:]), a.dtype, "F") for a in each))
                        for each in outcomes
                    ]
                rows = slice(number * size, number * size + len(outcomes[0].converged))
                for whole, part in zip(itertools.chain(*kept), itertools.chain(*outcomes), strict=True):
                    whole[rows] = part
                finished[rows] = True
                advance(rows.stop - rows.start)
    except KeyboardInterrupt:
        if not finished.any():
            raise
        return [Outcome(*(whole[finished] for whole in each)) for each in kept], True
    return kept, False


def _outcomes(task: Task, todo: dict[int, int], workers: Workers) -> Iterator[tuple[int, list[Outcome]]]:
    if workers.scheduler:
        with dask_cluster(workers.scheduler) as (executor, threads):
            yield from _share(
                lambda number, size: executor.submit(run_batch, task, number, size), threads, todo
            )
        return
    count, helping = workers.local, not workers.processes
    began, total, least = time.perf_counter(), len(todo), _LEAST_COST * task.variables * sum(todo.values())
    while todo:
        finished = total - len(todo)
        left = (time.perf_counter() - began) / finished * len(todo) if finished else least
        if min(count, len(todo)) > 1 and (workers.processes or left > _WORTH_HELP):
            # If a process dies, or none can start, this one does what is left.
            with (
                contextlib.suppress(BrokenExecutor, OSError),
                local_pool(min(count, len(todo), MOST_PROCESSES) - helping) as (submit, alive),
            ):
                send = partial(submit, _run_packed, pickle.dumps(task))
                yield from _share(send, alive, todo, partial(run_batch, task) if helping else None)
            count = 1
        else:
            number = next(iter(todo))
            yield number, run_batch(task, number, todo.pop(number))


_unpacked = lru_cache(1)(pickle.loads)  # so a worker prepares its derivatives once, and not for each chunk


def _run_packed(task: bytes, number: int, count: int) -> list[Outcome]:
    return run_batch(_unpacked(task), number, count)


def _share(
    send: Callable[[int, int], Future[list[Outcome]]],
    count: Callable[[], int],
    todo: dict[int, int],
    run_here: Callable[[int, int], list[Outcome]] | None = None,
) -> Iterator[tuple[int, list[Outcome]]]:
    """Keeps each worker a little ahead of its work, so that what is queued does not grow with NSIM.

    With `run_here` this process works too, and at the end takes back the chunks that it sent last.
    """
    waiting = iter(list(todo))
    running: dict[Future[list[Outcome]], int] = {}
    while todo:
        for number in itertools.islice(waiting, max(_AHEAD * count() - len(running), 0)):
            running[send(number, todo[number])] = number
        if run_here:
            number = next(waiting, -1)
            number = running.popitem()[1] if number < 0 else number
            outcomes = run_here(number, todo[number])
            del todo[number]
            yield number, outcomes
        # Windows delivers Ctrl-C only between waits.
        for future in wait(running, 0 if run_here else 0.5, FIRST_COMPLETED).done:
            outcomes = future.result()
            del todo[running[future]]
            yield running.pop(future), outcomes


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """A parent that is killed cannot stop its workers, so each watches for that itself."""
    import multiprocessing

    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


@contextlib.contextmanager
def _spawning() -> Iterator[None]:
    """A spawned process imports the user's script again, which would repeat its work; so it is shown none.

    It also inherits one BLAS thread, and deafness to Ctrl-C, which is for this process to handle.
    """
    main, names = sys.modules["__main__"], ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
    added = [name for name in names if name not in os.environ]
    mask = getattr(signal, "pthread_sigmask", None)
    before = mask(signal.SIG_BLOCK, [signal.SIGINT]) if mask else None
    sys.modules["__main__"] = types.ModuleType("__main__")
    os.environ.update(dict.fromkeys(added, "1"))
    try:
        yield
    finally:
        sys.modules["__main__"] = main
        for name in added:
            del os.environ[name]
        if mask:
            mask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def local_pool(count: int) -> Iterator[tuple[Callable[..., Future[Any]], Callable[[], int]]]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    others, started = set(multiprocessing.active_children()), set[Any]()
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker)

    def submit(*arguments: Any) -> Future[Any]:
        with _spawning():
            future = pool.submit(*arguments)
            started.update(set(multiprocessing.active_children()) - others)
        return future

    def alive() -> int:
        # The pool does not notice a process that dies halfway through sending a result.
        if any(process.exitcode is not None for process in started):
            raise BrokenExecutor
        return count

    try:
        yield submit, alive
    finally:
        for process in started:
            process.terminate()
        # Its reader would wait for ever for the rest of such a result, unless every writer is closed.
        with contextlib.suppress(AttributeError, OSError):
            pool._result_queue._writer.close()  # type: ignore[attr-defined]
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def dask_cluster(address: str) -> Iterator[tuple[Executor, Callable[[], int]]]:
    try:
        import distributed
    except ImportError:
        raise JobError('--scheduler needs Dask. Install it with: pip install "dask[distributed]"') from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise JobError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    idle_since = time.monotonic()

    def threads() -> int:
        nonlocal idle_since
        count = sum(client.nthreads().values())
        if count:
            idle_since = time.monotonic()
        elif time.monotonic() - idle_since > 60:
            raise JobError(
                f"the cluster has had no workers for a minute. Start one with: dask worker {address}"
            )
        return max(count, 1)

    try:
        yield client.get_executor(pure=False), threads
    except JobError:
        raise
    except Exception as error:
        advice = "Each worker needs the same version of survivpy as this machine"
        raise JobError(
            f"the Dask cluster at {address} failed: {type(error).__name__}: {error}. {advice}"
        ) from error
    finally:
        client.close()
