"""What Numba would gain behind the same tapes. This is a trial, and no part of survivpy.

One compiled loop gives values and gradients, a block of replicates or rows at a time. Its speed is set
beside the share of a whole job that goes to tapes, which bounds what any compiler could gain.
"""

import contextlib
import math
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import survivpy
from benchmarks import rows
from benchmarks.rivals import Rows
from benchmarks.workloads import cjs
from survivpy.graph.derivatives import Linearisation
from survivpy.graph.rows.row_tape import RowPoint, RowTape
from survivpy.graph.tape import Tape

OPERATIONS = ("+", "-", "*", "/", "NEG", "SAME", "LOG", "EXPIT", "REST", "SELECT", "PICK")
ADD, SUBTRACT, MULTIPLY, DIVIDE, NEG, SAME, LOG, EXPIT, REST, SELECT, PICK = range(len(OPERATIONS))
BLOCK = 128
Step = tuple[str, int, tuple[int, ...]]  # an operation, its slot and its operands' slots


def _loop(
    steps: Any, operands: Any, size: int, given: Any, outputs: Any, seeds: Any, found: Any, slopes: Any
) -> None:
    """The first slots are `given`, with a column for each replicate or row."""
    v, d = np.zeros((size, BLOCK)), np.zeros((size, BLOCK))
    for first in range(0, given.shape[1], BLOCK):
        n = min(BLOCK, given.shape[1] - first)
        for k in range(len(given)):
            for i in range(n):
                v[k, i] = given[k, first + i]
        for s in range(len(steps)):
            op, at = steps[s, 0], steps[s, 2]
            r, a, b = v[steps[s, 1]], v[operands[at]], v[operands[at + 1]]
            if op in (ADD, SUBTRACT, NEG, SAME):
                p, q = -1.0 if op == NEG else 1.0, 1.0 if op == ADD else -1.0 if op == SUBTRACT else 0.0
                for i in range(n):
                    r[i] = p * a[i] + q * b[i]
            elif op == MULTIPLY:
                for i in range(n):
                    r[i] = a[i] * b[i]
            elif op == DIVIDE:
                for i in range(n):
                    r[i] = a[i] / b[i]
            elif op == LOG:
                for i in range(n):
                    r[i] = math.log(a[i])
            elif op in (EXPIT, REST):
                for i in range(n):
                    r[i] = 1 / (1 + math.exp(-a[i] if op == EXPIT else b[i]))
            else:
                for i in range(n):
                    r[i] = v[operands[at + 1 + (int(a[i]) if op == PICK else int(a[i] == 0))], i]
        d[:] = 0
        for k in range(len(outputs)):
            for i in range(n):
                found[k, first + i] = v[outputs[k], i]
                d[outputs[k], i] += seeds[k, first + i]
        for s in range(len(steps) - 1, -1, -1):
            op, at = steps[s, 0], steps[s, 2]
            r, a, b = v[steps[s, 1]], v[operands[at]], v[operands[at + 1]]
            dr, da, db = d[steps[s, 1]], d[operands[at]], d[operands[at + 1]]
            if op in (ADD, SUBTRACT, NEG, SAME, REST):
                p = -1.0 if op in (NEG, REST) else 1.0
                q = 1.0 if op == ADD else -1.0 if op == SUBTRACT else 0.0
                for i in range(n):
                    da[i] += p * dr[i]
                for i in range(n if q else 0):
                    db[i] += q * dr[i]
            elif op == MULTIPLY:
                for i in range(n):
                    da[i] += dr[i] * b[i]
                for i in range(n):
                    db[i] += dr[i] * a[i]
            elif op == DIVIDE:
                for i in range(n):
                    da[i] += dr[i] / b[i]
                    db[i] -= dr[i] * r[i] / b[i]
            elif op == LOG:
                for i in range(n):
                    da[i] += dr[i] / a[i]
            elif op == EXPIT:
                for i in range(n):
                    da[i] += dr[i] * r[i] * (1 - r[i])
            else:
                for i in range(n):
                    d[operands[at + 1 + (int(a[i]) if op == PICK else int(a[i] == 0))], i] += dr[i]
        for k in range(len(slopes)):
            for i in range(n):
                slopes[k, first + i] = d[k, i]


def _compiled(steps: list[Step], given: Any, outputs: Any, seeds: Any, sloped: int) -> Callable[[], Any]:
    import numba

    loop, starts = numba.njit(error_model="numpy")(_loop), np.cumsum([0] + [len(s[2]) + 1 for s in steps])
    table = np.array([(OPERATIONS.index(s[0]), s[1], at) for s, at in zip(steps, starts, strict=False)])
    operands = np.array([k for _, _, each in steps for k in (*each, each[0])])

    def run() -> Any:
        found, slopes = np.empty(seeds.shape), np.empty((sloped, given.shape[1]))
        loop(table, operands, len(given) + len(steps), given, np.array(outputs), seeds, found, slopes)
        return slopes

    return run


def _replicates(tape: Tape, x: Any) -> tuple[Callable[[], Any], Callable[[], Any]]:
    first, seeds = len(tape.constants), np.ones((tape.n_outputs, len(x)))
    each = [zip(g.rows, zip(*g.operands, strict=True), strict=True) for g in tape._groups]
    steps = [(g.op, *step) for g, own in zip(tape._groups, each, strict=True) for step in own]
    given = tape.nodes_at(x)[: first + tape.n_variables].copy()
    run = _compiled(sorted(steps, key=lambda step: step[1]), given, tape.outputs, seeds, len(given))
    return lambda: tape.linearise(x).gradient(seeds.T).T, lambda: run()[first:]


def _rows(tape: RowTape, x: Any) -> tuple[Callable[[], Any], Callable[[], Any]]:
    chunk, inputs = max(tape.chunks(1), key=lambda c: c.program.size * c.shape[1]), tape.feed(x[:1])
    program, count = chunk.program, chunk.shape[1]
    values = program.forward(inputs, chunk.columns)[: program.size - len(program.steps)]
    given = np.array([np.broadcast_to(value, count) for value in values], float)
    seeds = np.ones((len(program.outputs), count))

    def plain() -> Any:
        values = program.forward(inputs, chunk.columns)
        return program.backward(values, [1.0] * len(seeds), chunk.shape, False)[1][0]

    return plain, _compiled(
        [s[:3] for s in program.steps], given, program.outputs, seeds, len(program.inputs)
    )


@contextlib.contextmanager
def _watched(spent: list[float], calls: list[tuple[Any, Any]]) -> Iterator[None]:
    """Notes the time of each outermost call of a tape, and the tape and points of each linearisation."""
    busy = []

    def timed(method: Any) -> Any:
        def call(self: Any, *arguments: Any) -> Any:
            if method.__name__ == "linearise":
                calls.append((self, arguments[0]))
                del calls[:-1000]
            busy.append(time.perf_counter())
            try:
                return method(self, *arguments)
            finally:
                began = busy.pop()
                spent.extend([] if busy else [time.perf_counter() - began])

        return call

    methods = {
        (Tape, RowTape): ("__call__", "linearise"),
        (Linearisation, RowPoint): ("gradient", "jacobian", "curvature"),
        (Linearisation,): ("adjoints",),
    }
    with contextlib.ExitStack() as stack:
        for kind, name in ((k, n) for kinds, names in methods.items() for k in kinds for n in names):
            stack.enter_context(mock.patch.object(kind, name, timed(getattr(kind, name))))
        yield


def _least(function: Callable[[], Any]) -> float:
    times = []
    for _ in range(200):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return min(times)


def trial(folder: Path) -> Rows:
    yield [
        "Job",
        "A batch's gradients: NumPy",
        "Numba",
        "Times as fast",
        "The job's time in tapes",
        "Most to gain",
    ]
    rows.write(folder, 500_000)
    jobs: dict[str, tuple[str, type, Any]] = {
        "100,000 simulations": (cjs(10, 200, 100_000).job(), Tape, _replicates),
        "500,000 animals": (rows.STUDY, RowTape, _rows),
    }
    for name, (job, kind, both) in jobs.items():
        (folder / "job.srv").write_text(job, "utf-8")
        spent, calls, began = list[float](), list[tuple[Any, Any]](), time.perf_counter()
        with _watched(spent, calls), warnings.catch_warnings(action="ignore"):
            survivpy.run(folder / "job.srv", workers=1)
        share = sum(spent) / (time.perf_counter() - began)
        tape, x = max((c for c in reversed(calls) if type(c[0]) is kind), key=lambda c: c[0].size * len(c[1]))
        plain, compiled = both(tape, x)
        np.testing.assert_allclose(compiled(), plain(), rtol=1e-7, atol=1e-9)
        slow, fast = _least(plain), _least(compiled)
        times = [f"{1000 * slow:.2f} ms", f"{1000 * fast:.2f} ms", f"{slow / fast:.1f}"]
        yield [name, *times, f"{share:.0%}", f"{1 / (1 - share):.1f} times"]
