"""Runs a workload the way SURVIV did, and in TMB, and times survivpy or any other command."""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.workloads import Workload

HERE = Path(__file__).resolve().parent
RUNS, ENOUGH_SECONDS = 7, 6  # a command is repeated until it has had either
ROUNDS, ENOUGH_IN_TURNS = 15, 90  # the same, in seconds, for commands that take turns
Rows = Iterator[list[str]]


class Timing(NamedTuple):
    seconds: float
    megabytes: float  # of the largest single process
    output: str

    @property
    def kernel(self) -> float:
        """What a rival printed first."""
        return float(self.output.split()[0])


def timed(command: list[str], folder: Path, text: str = "") -> Timing:
    with (
        tempfile.TemporaryFile("w+", encoding="utf-8") as given,
        tempfile.TemporaryFile("w+", encoding="utf-8") as output,
    ):
        given.write(text)
        given.seek(0)
        # A command started from here, and not by GNU time, would inherit this process's peak memory.
        measured = ["/usr/bin/time", "-o", "memory.txt", "-f", "%M", *command]
        began = time.perf_counter()
        subprocess.run(
            measured, cwd=folder, stdin=given, stdout=output, stderr=subprocess.DEVNULL, check=True
        )
        seconds = time.perf_counter() - began
        output.seek(0)
        return Timing(seconds, int((folder / "memory.txt").read_text("utf-8")) / 1024, output.read())


def middle(timings: list[Timing]) -> Timing:
    return timings[-1]._replace(seconds=statistics.median(timing.seconds for timing in timings))


def median(command: list[str], folder: Path) -> Timing:
    timings: list[Timing] = []
    while len(timings) < RUNS and sum(timing.seconds for timing in timings) < ENOUGH_SECONDS:
        timings.append(timed(command, folder))
    return middle(timings)


def in_turns(*measures: Callable[[], Timing]) -> list[list[Timing]]:
    """The timings of each. A shared machine's speed drifts within seconds, and so affects all alike."""
    rounds: list[list[Timing]] = []
    while len(rounds) < ROUNDS and sum(t.seconds for each in rounds for t in each) < ENOUGH_IN_TURNS:
        rounds.append([measure() for measure in measures])
    return [list(each) for each in zip(*rounds, strict=True)]


def ratio(above: list[Timing], below: list[Timing]) -> str:
    """Of the medians, and the least and greatest in any round."""
    each = [a.seconds / b.seconds for a, b in zip(above, below, strict=True)]
    return f"{middle(above).seconds / middle(below).seconds:.1f} ({min(each):.1f} to {max(each):.1f})"


def our_command(job: str | Path, folder: Path, clone: Path = HERE.parent) -> list[str]:
    if isinstance(job, str):
        (folder / "job.srv").write_text(job, "utf-8")
        job = folder / "job.srv"
    python = ["env", f"PYTHONPATH={clone}", "PYTHONDONTWRITEBYTECODE=", sys.executable]
    return [*python, "-m", "survivpy", "run", str(job), "--json", "-"]


def once(job: str, folder: Path) -> Timing:
    return timed(our_command(job, folder), folder)


def our_kernel(timing: Timing) -> float | None:
    """Of the first fit. A fit that does not converge stops the run."""
    results = json.loads(timing.output)
    if any(fit["n_failed"] for simulation in results["simulations"] for fit in simulation["fits"]):
        raise SystemExit("some replicates did not converge")
    return results["fits"][0]["kernel"] if results["fits"] else None


def ours(job: str | Path, folder: Path, clone: Path = HERE.parent) -> tuple[Timing, float | None]:
    """The whole command, and its kernel."""
    timing = median(our_command(job, folder, clone), folder)
    return timing, our_kernel(timing)


def shown(timing: Timing) -> list[str]:
    return [f"{timing.seconds:.2f} s", f"{timing.megabytes:.0f} MB"]


def print_table(rows: Rows) -> None:
    for number, row in enumerate(rows):
        print(f"| {' | '.join(row)} |" + f"\n|{'---|' * len(row)}" * (number == 0), flush=True)


def above(kernel: float | None, other: float | None) -> str:
    return "" if kernel is None or other is None else f"{round(kernel - other, 3) + 0:.3f}"


def _numbers(work: Workload) -> str:
    """Which free parameter each parameter is, and then the counts as a full array."""
    free = {k: n for n, k in enumerate((k for k in range(1, work.parameters + 1) if k not in work.ties), 1)}
    width = max(map(len, work.counts))
    counts = np.concatenate([np.pad(row, (0, width - len(row))) for row in work.counts])
    return "\n".join(map(str, [*(free[work.ties.get(k, k)] for k in range(1, work.parameters + 1)), *counts]))


def baseline(work: Workload, folder: Path) -> Timing:
    """The compilation and the run together. The output starts with the kernel."""
    lengths = [len(row) for row in work.counts]
    source = [
        "module model",
        f"integer, parameter :: npar = {work.parameters}, nfree = {work.parameters - len(work.ties)}",
        f"integer, parameter :: ncells = {max(lengths)}, ncohorts = {len(lengths)}, nsim = {work.nsim}",
        f"integer, parameter :: nclass(ncohorts) = {lengths}",
        f"real(8), parameter :: start = {work.start!r}_8",
        *("contains", "subroutine cells(s, p)", "implicit real(8) (a-h, o-z)"),
        "dimension s(npar), p(ncells, ncohorts)" + f", {work.arrays}" * bool(work.arrays),
        *work.statements,
        *("do i = 1, ncohorts", "p(nclass(i), i) = 1 - sum(p(:nclass(i) - 1, i))", "end do"),
        *("end subroutine", "end module", (HERE / "baseline.f90").read_text("utf-8")),
    ]
    (folder / "fit.f90").write_text("\n".join(source), "utf-8")
    compiled = timed(["gfortran", "-O2", "-ffree-line-length-none", "fit.f90", "-o", "fit"], folder)
    run = timed([str(folder / "fit")], folder, _numbers(work))
    return run._replace(seconds=compiled.seconds + run.seconds)


def compile_tmb(folder: Path, template: str) -> Timing:
    shutil.copy(HERE / template, folder)
    return timed(["Rscript", "-e", f"TMB::compile('{template}', '-O2')"], folder)


def tmb(work: Workload, folder: Path) -> Timing:
    (folder / "data.txt").write_text(_numbers(work), "utf-8")
    arguments = (work.states, len(work.counts), work.parameters, work.start, work.nsim)
    return timed(["Rscript", os.fspath(HERE / "tmb.R"), *map(str, arguments)], folder)
