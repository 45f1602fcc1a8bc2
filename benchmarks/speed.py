"""Prints the tables of docs/performance.md. Run it on an idle Linux machine that has GNU time."""

import argparse
import importlib.util
import json
import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks import numba_trial, random_effects, rivals, sets, visit_studies
from benchmarks.rivals import Rows, above, in_turns, middle, once, our_kernel, ours, ratio, shown
from benchmarks.rows import individuals
from benchmarks.workloads import Workload, cjs, histories, multistate, recursion, sparse_histories

EXAMPLES = rivals.HERE.parent / "examples"


def _jobs(nsim: int) -> dict[str, Workload]:
    return {
        "CJS, 200 occasions, 397 parameters": cjs(200),
        "20 occasions, 5 states, 565 parameters": multistate(20, 5),
        f"{nsim:,} simulations, 17 parameters": cjs(10, 200, nsim),
    }


def _fits() -> dict[str, Workload]:
    return {
        "Recursion, 2,000 parameters": recursion(2000),
        "CJS, 50 occasions, 97 parameters": cjs(50),
        "CJS, 7 occasions, 11 parameters": cjs(7, 100),
    }


def against_baseline(folder: Path) -> Rows:
    yield ["Job", "survivpy", "Memory", "Baseline", "Times as fast", "Our log L is higher by"]
    for name, work in (_jobs(100_000) | _fits()).items():
        own, other = in_turns(partial(once, work.job(), folder), partial(rivals.baseline, work, folder))
        higher = above(our_kernel(own[-1]), other[-1].kernel)
        yield [name, *shown(middle(own)), shown(middle(other))[0], ratio(other, own), higher]


def start_up(folder: Path) -> Rows:
    yield ["Job", "survivpy", '`python -c "import numpy"`', "Times as long"]
    numpy = partial(rivals.timed, [sys.executable, "-c", "import numpy"], folder)
    own, other = in_turns(partial(once, cjs(7, 100).job(), folder), numpy)
    yield ["CJS, 7 occasions", shown(middle(own))[0], shown(middle(other))[0], ratio(own, other)]


def against_tmb(folder: Path) -> Rows:
    yield ["Job", "survivpy", "Memory", "TMB: compile", "TMB: run", "TMB: memory", "Our log L is higher by"]
    compiled = rivals.compile_tmb(folder, "tmb.cpp")
    for name, work in _jobs(1000).items():
        (timing, kernel), run = ours(work.job(), folder), rivals.tmb(work, folder)
        yield [name, *shown(timing), f"{compiled.seconds:.0f} s", *shown(run), above(kernel, run.kernel)]


def growth(folder: Path) -> Rows:
    yield ["Ten times the", "From", "Time", "Memory", "To", "Time", "Memory", "Times as long"]
    pairs = {
        "cells": {"20,099 (397 parameters)": cjs(200), "200,027 (1,261 parameters)": cjs(632)},
        "parameters": {"1,000": recursion(1000), "10,000": recursion(10_000)},
        "replicates": {"10,000": cjs(10, 200, 10**4), "100,000": cjs(10, 200, 10**5)},
    }
    for name, pair in pairs.items():
        few, many = pair
        small, large = in_turns(*(partial(once, work.job(), folder) for work in pair.values()))
        for timings in (small, large):
            our_kernel(timings[-1])
        yield [name, few, *shown(middle(small)), many, *shown(middle(large)), ratio(large, small)]


def from_files(folder: Path) -> Rows:
    yield ["Job", "Time", "Memory"]
    studies = {
        "A million histories of 20 occasions, CJS": ((10**6, 20), "CJS", ""),
        "21,435 histories of 6 occasions and 3 states": (
            (21_435, 6, 3),
            "MULTISTATE",
            "S ~ state; P ~ 1; PSI ~ state:tostate;",
        ),
    }
    for name, (shape, kind, formulas) in studies.items():
        (folder / "data.inp").write_text(histories(*shape), "utf-8")
        yield [name, *shown(ours(f"PROC STUDY {kind} FILE='data.inp'; PROC ESTIMATE; {formulas}", folder)[0])]
    for name, option in (("the default 12 starts", ""), ("`STARTS=1`", "STARTS=1")):
        job = cjs(25).job().replace("NOVAR", f"NOVAR {option}")
        yield [f"CJS, 25 occasions, {name}", *shown(ours(job, folder)[0])]
    for name in ("dipper.srv", "cod.srv"):
        yield [f"`examples/{name}`", *shown(ours(EXAMPLES / name, folder)[0])]


def sparse(folder: Path) -> Rows:
    yield ["Seed", "Estimates on bounds", "With a profile interval", "Starts", "Time", "Memory"]
    for seed in range(1, 6):
        (folder / "data.inp").write_text(sparse_histories(seed), "utf-8")
        timing = ours("PROC STUDY MULTISTATE FILE='data.inp'; PROC ESTIMATE;", folder)[0]
        fit = json.loads(timing.output)["fits"][0]
        held = [each for each in fit["parameters"] if each["status"] == "bound"]
        whole = sum(None not in (each["profile_lower"], each["profile_upper"]) for each in held)
        yield [*map(str, (seed, len(held), whole, fit["starts"])), *shown(timing)]


def against_clone(folder: Path, clone: Path) -> Rows:
    yield ["Job", "This clone", "Memory", "The other", "Memory", "Times as fast"]
    jobs: dict[str, str | Path] = {name: work.job() for name, work in (_jobs(10_000) | _fits()).items()}
    for name, job in (jobs | {"`examples/dipper.srv`": EXAMPLES / "dipper.srv"}).items():
        new, old = ours(job, folder)[0], ours(job, folder, clone)[0]
        yield [name, *shown(new), *shown(old), f"{old.seconds / new.seconds:.2f}"]


TABLES = {
    "baseline": against_baseline,
    "start": start_up,
    "tmb": against_tmb,
    "rows": individuals,
    "effects": random_effects.speed,
    "visits": visit_studies.large,
    "sets": sets.sets,
    "growth": growth,
    "sparse": sparse,
    "files": from_files,
    "numba": numba_trial.trial,
}
NEEDS = {"baseline": "gfortran", "tmb": "Rscript", "rows": "Rscript", "numba": "numba"}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.speed", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; by default all")
    parser.add_argument("--against", type=Path, metavar="CLONE", help="compare with another version instead")
    parser.add_argument(
        "--dippers", type=Path, metavar="FILE", help="MARK's dipper.inp, for the table of sets"
    )
    given = parser.parse_args()
    if unknown := set(given.tables) - set(TABLES):
        parser.error(f"there is no table {unknown.pop()}")
    tables = {name: TABLES[name] for name in given.tables or (() if given.against else TABLES)}
    if given.dippers and "sets" in tables:
        tables["sets"] = lambda folder: sets.sets(folder, given.dippers)
    if given.against:
        tables["against"] = lambda folder: against_clone(folder, given.against.resolve())
    for name, table in tables.items():
        if name in NEEDS and not (shutil.which(NEEDS[name]) or importlib.util.find_spec(NEEDS[name])):
            print(f"The table `{name}` is left out: it needs {NEEDS[name]}.\n")
            continue
        with tempfile.TemporaryDirectory() as folder:
            rivals.print_table(table(Path(folder)))
        print()


if __name__ == "__main__":
    main()
