"""Random effects: the coverage of a standard deviation's interval, and their jobs for `speed.py`."""

import argparse
import math
import os
import shutil
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

import survivpy
from benchmarks import rivals, rows
from benchmarks.rivals import Rows, Timing, above, ours, shown, timed

STUDY = "PROC STUDY CJS FILE='animals.csv'; PROC ESTIMATE;"
YEARS = f"{STUDY} PHI ~ mass + mass**2 + (1|time); P ~ 1 + (1|time);"
SERIES = """
PROC MODEL;
  PARAMETERS REAL LEVEL;
  PARAMETERS KEPT;
  PARAMETERS POSITIVE SD;
  PARAMETERS RANDOM E({length});
  READ FILE='series.csv';
  INLINE X = 0;
  INLINE DO I = 1, SIZE(PAIRS);
  INLINE   X = KEPT*X + SD*E(I);
  INLINE   CALL POISSON(PAIRS(I), EXP(LEVEL + X));
  INLINE END DO;
PROC ESTIMATE;
"""
# The studies of the coverage table. Survival is on the logit scale.
N_YEARS, MARKED, SURVIVAL, CAPTURE, DEVIATIONS = 20, 100, 0.6, 0.6, (0.5,)


def _write_series(folder: Path, length: int) -> str:
    """Counts of about 20, whose log mean is autoregressive, and so stays in range however long it runs."""
    rng, x, counts = np.random.default_rng(length), 0.0, []
    for step in rng.normal(0, 0.2, length):
        x = 0.8 * x + step
        counts.append(rng.poisson(math.exp(3 + x)))
    (folder / "series.csv").write_text("pairs\n" + "".join(f"{count}\n" for count in counts), "utf-8")
    return SERIES.format(length=length)


def _histories(rng: np.random.Generator, marked: np.ndarray, phi: np.ndarray, p: np.ndarray) -> str:
    """A data file. `phi` and `p` are logits by animal and occasion, or broadcast to that."""
    times, shape = np.arange(marked.max() + 2), (len(marked), marked.max() + 2)
    after = times > marked[:, None]
    alive = (after & (rng.logistic(size=shape) > phi)).cumsum(1) == 0
    caught = (times == marked[:, None]) | (after & alive & (rng.logistic(size=shape) < p))
    return "ch\n" + "".join("".join(map(str, row)) + "\n" for row in caught.astype(int).tolist())


def speed(folder: Path, animals: int = 10_000, length: int = 2_000) -> Rows:
    def row(name: str, timing: Timing, base: Timing | None = None, higher: str = "") -> list[str]:
        return [name, *shown(timing), f"{timing.seconds / base.seconds:.1f}" if base else "1", higher]

    def tmb(template: str, base: Timing, kernel: float | None) -> Rows:
        if shutil.which("Rscript"):
            compiled = rivals.compile_tmb(folder, f"{template}.cpp")
            run = timed(["Rscript", str(rivals.HERE / "random_effects.R"), template], folder)
            yield row("The same in TMB", run, base, above(kernel, run.kernel))
            both = Timing(run.seconds + compiled.seconds, max(run.megabytes, compiled.megabytes), "")
            yield row("The same in TMB, with its compile", both, base)

    yield ["Job", "Time", "Memory", "Times the time of the job in bold", "Our log L is higher by"]
    rows.write(folder, animals)
    years, kernel = ours(YEARS, folder)
    yield row(f"**{animals:,} animals with a mass, and `(1\\|time)` in `PHI` and `P`**", years)
    yield from tmb("years", years, kernel)

    series, kernel = ours(_write_series(folder, length), folder)
    yield row(f"**A Poisson series by hand, with {length:,} latent values**", series)
    yield from tmb("series", series, kernel)
    yield row(f"The same with {10 * length:,}", ours(_write_series(folder, 10 * length), folder)[0], series)

    rng = np.random.default_rng(animals)
    logits = rng.normal(0, 0.4, rows.OCCASIONS) + rng.normal(size=(animals, 1))
    marked = rng.integers(0, rows.OCCASIONS - 1, animals)
    (folder / "animals.csv").write_text(_histories(rng, marked, np.array(1.2), logits), "utf-8")
    alike = ours(f"{STUDY} PHI ~ time; P ~ time;", folder)[0]
    yield row(f"**{animals:,} animals, `PHI ~ time; P ~ time`**", alike)
    unlike = ours(f"{STUDY} PHI ~ time; P ~ time + (1|animal);", folder)[0]
    yield row("The same with `(1\\|animal)` in `P`", unlike, alike)


class Replicate(NamedTuple):
    estimate: float
    lower: float  # of the profile interval, and NaN if there is none
    upper: float
    plain: bool  # whether the interval from the standard error holds the truth


def _replicate(deviation: float, seed: int) -> Replicate:
    rng = np.random.default_rng([seed, round(100 * deviation)])
    phi = math.log(SURVIVAL / (1 - SURVIVAL)) + rng.normal(0, deviation, N_YEARS + 1)
    p = np.array(math.log(CAPTURE / (1 - CAPTURE)))
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", survivpy.JobWarning)
        path = Path(folder) / "animals.csv"
        path.write_text(_histories(rng, np.repeat(np.arange(N_YEARS), MARKED), phi, p), "utf-8")
        fit = survivpy.study("CJS", path).fit("PHI ~ 1 + (1|time); P ~ 1", profile=True, workers=1)
    sd = fit.coefficients["PHI:sd(time)"]
    value, lower, upper, low, high = (
        math.nan if each is None or not fit.converged else each
        for each in (sd.estimate, sd.profile_lower, sd.profile_upper, sd.lower, sd.upper)
    )
    return Replicate(value, lower, upper, low <= deviation <= high)


def coverage(studies: int, deviations: list[float], workers: int | None) -> Rows:
    yield [
        *("True sd", "Mean estimate", "Estimates on zero", "No interval", "Profile covers"),
        *("Truth below it", "Truth above it", "Interval from the SE covers"),
    ]
    with ProcessPoolExecutor(workers) as pool:
        for truth in deviations:
            found = list(pool.map(_replicate, [truth] * studies, range(studies), chunksize=5))
            estimate, lower, upper, plain = np.array(found).T
            covered = np.mean((lower <= truth) & (truth <= upper))
            yield [
                *(f"{truth:g}", f"{np.nanmean(estimate):.3f}"),
                *(str(np.sum(estimate == 0)), str(np.isnan(lower + upper).sum())),
                f"{100 * covered:.1f}% ± {100 * math.sqrt(covered * (1 - covered) / studies):.1f}",
                *(f"{share.mean():.1%}" for share in (truth < lower, truth > upper, plain)),
            ]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.random_effects", description=__doc__)
    parser.add_argument("--studies", type=int, default=500)
    parser.add_argument("--sd", type=float, nargs="+", default=DEVIATIONS, help="the truths")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    given = parser.parse_args()
    rivals.print_table(coverage(given.studies, given.sd, given.workers))


if __name__ == "__main__":
    main()
