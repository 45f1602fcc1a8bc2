"""CLOSED, ROBUST, NEST and OCCUPANCY: bias and coverage, random fits against SciPy's, and large studies.

python -m benchmarks.visit_studies [--sets 500] [--random 10] [STUDY ...]
"""

import argparse
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit

import survivpy
from benchmarks import visit_cases as cases
from benchmarks import visit_models as models
from benchmarks.rivals import Rows, ours, shown
from benchmarks.visit_cases import STUDIES, Study

HEIGHT = 2e-3  # in log-likelihood: less changes no choice among models
_CLASSES = {"PI": 0.5, "P(1,1)": 0.2, "P(2,1)": 0.65, "N": 600}
_ROBUST = {"S(1)": 0.8, "LEAVE(2)": 0.2, "AWAY(3)": 0.4, "P(1,1)": 0.5, "N(2)": None}
WATCHED: dict[str, dict[str, Any]] = {
    "conditional": {"P(1)": 0.35, "C(2)": 0.5, "N": 200},
    "full": {"P(1)": 0.25, "N": 200},
    "mixture": _CLASSES,
    "full-mixture": _CLASSES,
    "robust": _ROBUST,
    "full-robust": _ROBUST,
    "nest": {"S(1)": 0.95, "SUCCESS": 0.95**10},
    "occupancy": {"PSI": 0.6, "P(1)": 0.4},
    "seasons": {"PSI": 0.6, "COLONISE(1)": 0.2, "EXTINCT(1)": 0.3, "P(1,1)": 0.5, "OCCUPIED(3)": 0.45},
}


def _with_interval(e: Any) -> tuple[Any, ...]:
    return (e.estimate, *((e.profile_lower, e.profile_upper) if e.status == "bound" else (e.lower, e.upper)))


def coverage(name: str, sets: int, folder: Path) -> None:
    """N(2) is held against the number that was present in that data set."""
    study, rng, rows = STUDIES[name], np.random.default_rng(1), []
    for _ in range(sets):
        data, present = cases.draw(study, study.truth, cases.blank(study, rng), rng)
        fit = cases.load(study, data, folder).fit(study.formulas, starts=1)
        found = {each.name: each for each in (*fit.parameters, *fit.derived)}
        if fit.converged:
            rows.append(
                [(true or present[1], *_with_interval(found[key])) for key, true in WATCHED[name].items()]
            )
    print(f"{name}: {len(rows)} of {sets} converged")
    for key, (true, value, low, high) in zip(
        WATCHED[name], np.array(rows, float).transpose(1, 2, 0), strict=True
    ):
        bias, sd, covered = (
            (value - true).mean(),
            (value - true).std(ddof=1),
            np.mean((low <= true) & (true <= high)),
        )
        error = sd / len(value) ** 0.5
        print(f"| `{key}` | {true.mean():.4g} | {bias:+.4f} | {error:.4f} | {sd:.3f} | {covered:.1%} |")


def random_fits(name: str, count: int, folder: Path) -> None:
    gaps, failed = [], 0
    for case in range(count):
        rng = np.random.default_rng([2, case])
        study, data = cases.random_case(STUDIES[name], rng)
        fit = cases.load(study, data, folder).fit(study.formulas)
        gaps.append(fit.kernel - cases.scipy_kernel(study, data, rng, 5 if "PI" in study.truth else 2))
        failed += not fit.converged
        if abs(gaps[-1]) > HEIGHT or not fit.converged:
            print(f"  case {case}: {gaps[-1]:+.3f}, {study.formulas}, {[w.code for w in fit.warnings]}")
    lower, higher = sum(gap < -HEIGHT for gap in gaps), sum(gap > HEIGHT for gap in gaps)
    print(
        f"{name}: of {count} random fits, {failed} did not converge, {lower} are below SciPy's and {higher} "
        f"above; the differences run from {min(gaps):.2g} to {max(gaps):.2g}"
    )


def _sites(n: int, rng: Any) -> tuple[str, str]:
    study = Study("OCCUPANCY", {}, (4,) * 5, n, {}, "")
    cover, noise = rng.normal(size=(2, n, 1)).round(3)
    each = np.zeros(20)
    v = {"PSI": expit(0.3 + cover), "P": expit(0.5 * noise + each)}
    v |= {"COLONISE": expit(-1 + 0.5 * cover + each), "EXTINCT": expit(-1 - 0.5 * cover + each)}
    y = models.draw_sites(v, cases.blank(study, rng), rng).y
    rows = (
        f"{''.join(map(str, h))},{a},{b}\n" for h, (a,), (b,) in zip(y.tolist(), cover, noise, strict=True)
    )
    fit = "PSI ~ cover; COLONISE ~ cover; EXTINCT ~ cover; P ~ session + noise"
    return "ch,cover,noise\n" + "".join(
        rows
    ), f"OCCUPANCY FILE='large.csv' SESSIONS=4,4,4,4,4; PROC ESTIMATE; {fit};"


def _animals(n: int, rng: Any) -> tuple[str, str]:
    study = STUDIES["robust"]._replace(sizes=(5,) * 10, rows=n * 6 // 5)
    data = models.draw_robust(study.truth | {"P": 0.3, "C": 0.4}, cases.blank(study, rng), 0, rng)[0]
    fit = "S ~ time; LEAVE ~ 1; AWAY ~ 1; P ~ session; C ~ P + recapture"
    return data.where(
        slice(n)
    ).table(), f"ROBUST FILE='large.csv' SESSIONS={'5,' * 9}5; PROC ESTIMATE; {fit};"


def large(folder: Path) -> Rows:
    yield ["Job", "Time", "Memory"]
    kinds = (
        (_sites, 10_000, "sites, 5 seasons of 4 visits, two covariates"),
        (_animals, 5_000, "animals, a robust design of 10 sessions of 5"),
    )
    for make, size, noun in kinds:
        for n in (size, size * 4):
            table, job = make(n, np.random.default_rng(3))
            (folder / "large.csv").write_text(table)
            yield [f"{n:,} {noun}", *shown(ours(f"PROC STUDY {job}", folder)[0])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--sets", type=int, default=500)
    parser.add_argument("--random", type=int, default=10)
    given = parser.parse_args()
    warnings.simplefilter("ignore", survivpy.JobWarning)
    with tempfile.TemporaryDirectory() as folder:
        for name in given.studies:
            if given.sets:
                coverage(name, given.sets, Path(folder))
            if given.random:
                random_fits(name, given.random, Path(folder))


if __name__ == "__main__":
    main()
