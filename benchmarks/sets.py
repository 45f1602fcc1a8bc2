"""Times sets of fits to as many histories as the dippers', drawn from Lebreton et al.'s (1992) estimates."""

import json
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.rivals import Rows

NEW_EACH_YEAR = (22, 49, 52, 45, 41, 46, 39)
SURVIVAL, CAPTURE = (0.607, 0.469, 0.469, 0.607, 0.607, 0.607), 0.9
STUDY = """PROC STUDY CJS FILE='dipper.inp' GROUPS=male,female;
COVARIATE flood(time) = 0, 1, 1, 0, 0, 0;
COVARIATE noise(time) = 3, 1, 4, 1, 5, 9;
"""
TERMS = "SUBSETS(group + TREND(time) + flood + noise)"
SETS = {
    "256 fits, with up to 10 parameters": f"PHI ~ {TERMS}; P ~ {TERMS};",
    "25 fits, up to `group*time` for both": "PHI ~ SUBSETS(group*time); P ~ SUBSETS(group*time);",
}
RUNS = 3


def histories() -> str:
    rng, lines = np.random.default_rng(1), []
    for first in np.repeat(np.arange(7), NEW_EACH_YEAR):
        alive = np.cumprod(rng.random(6 - first) < SURVIVAL[first:])
        seen = [0] * first + [1, *(alive * (rng.random(6 - first) < CAPTURE))]
        lines.append(f"{''.join(map(str, seen))} {'1 0' if rng.random() < 0.5 else '0 1'};")
    return "\n".join(lines)


def run(folder: Path, statements: str, options: str = "", *flags: str) -> tuple[float, np.ndarray]:
    """The time for the whole command, and each fit's kernel."""
    (folder / "set.srv").write_text(f"{STUDY}PROC ESTIMATE NAME=m {options}; {statements} PROC TEST;")
    command = [sys.executable, "-m", "survivpy", "run", str(folder / "set.srv"), *flags]
    began = time.perf_counter()
    subprocess.run([*command, "--json", str(folder / "set.json")], capture_output=True, check=True)
    seconds = time.perf_counter() - began
    return seconds, np.array([fit["kernel"] for fit in json.loads((folder / "set.json").read_text())["fits"]])


def sets(folder: Path, dippers: Path | None = None) -> Rows:
    yield ["Set", "By default", "`--workers 1`", "`--workers 2`", "Most lost to `STARTS=50`, in log L"]
    (folder / "dipper.inp").write_text(dippers.read_text("utf-8") if dippers else histories())
    for title, statements in SETS.items():
        row, best = [title], run(folder, statements, "STARTS=50")[1]
        for flags in ((), ("--workers", "1"), ("--workers", "2")):
            times, kernels = zip(*(run(folder, statements, "", *flags) for _ in range(RUNS)), strict=True)
            row.append(f"{statistics.median(times):.1f} s")
        yield [*row, f"{max((best - kernels[0]).max(), 0):.0e}"]
