"""The studies of open populations: bias and coverage under a known truth, and random fits against SciPy's.

python -m benchmarks.open_studies [--sets 500] [--random 12] [STUDY ...]
"""

import argparse
import tempfile
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, softmax

import survivpy
from benchmarks import open_models as models
from benchmarks.open_models import Sample, Values

HEIGHT = 2e-3  # in log-likelihood: less changes no choice among models
_STEP = 1e-5  # of the central differences
_PSI = np.array([[0.6, 0.15, 0.25], [0.2, 0.6, 0.2], [0.3, 0.2, 0.5]])


class Study(NamedTuple):
    kind: str
    options: dict[str, Any]
    occasions: int
    animals: int
    truth: Values  # of those that can vary in time, the value at every time
    timed: dict[str, int]  # how many fewer times than occasions each of those has
    formulas: dict[str, str]  # where they do not vary in time
    watched: dict[str, float]

    @property
    def letters(self) -> str:
        return models.LETTERS if self.kind == "MULTISTATE" else "01"


STUDIES = {
    "burnham": Study(
        "BURNHAM", {}, 4, 800,
        {"S": 0.7, "P": 0.6, "R": 0.4, "F": 0.75}, {"S": 0, "P": 1, "R": 0, "F": 1},
        dict.fromkeys("SPRF", "1"),
        {"S(1)": 0.7, "P(2)": 0.6, "R(1)": 0.4, "F(1)": 0.75},
    ),
    "popan": Study(
        "POPAN", {}, 5, 600,
        {"PHI": 0.75, "P": 0.5, "PENT": 0.15}, {"PHI": 1, "P": 0, "PENT": 1},
        dict.fromkeys(["PHI", "P", "PENT"], "1"),
        {"PHI(1)": 0.75, "P(1)": 0.5, "PENT(2)": 0.15, "N": 600, "SIZE(3)": 292.5},
    ),
    "pradel": Study(
        "PRADEL", {"form": "F"}, 5, 600,
        {"PHI": 0.75, "P": 0.5, "F": 0.35}, {"PHI": 1, "P": 0, "F": 1},
        dict.fromkeys(["PHI", "P", "F"], "1"),
        {"PHI(1)": 0.75, "P(1)": 0.5, "F(1)": 0.35, "LAMBDA(1)": 1.1, "GAMMA(2)": 0.75 / 1.1},
    ),
    "unseen": Study(
        "MULTISTATE", {"states": ["A", "B", "C"]}, 7, 12000,
        {"S": [0.85] * 3, "P": [0.7, 0.7, 0], "PSI": _PSI, "FIRST": np.array([0.5, 0.5, 0])},
        {"S": 1, "P": 1},
        {"S": "1", "P": "1", "PSI": "state:tostate; P(C,:) = 0"},
        {"S(A,1)": 0.85, "P(A,2)": 0.7, "PSI(A,B,1)": 0.15, "PSI(A,C,1)": 0.25, "PSI(C,A,2)": 0.3},
    ),
    "unknown": Study(
        "MULTISTATE", {"unknown": "U"}, 4, 1200,
        {
            "S": [0.85, 0.7], "P": [0.7, 0.6], "PSI": np.array([[0.8, 0.2], [0.3, 0.7]]),
            "KNOWN": np.array([0.8, 0.6]), "FIRST": np.array([0.4, 0.6]),
        },
        {"S": 1, "P": 1},
        {"S": "state", "P": "state", "PSI": "state:tostate", "KNOWN": "state", "FIRST": "1"},
        {"S(B,1)": 0.7, "P(B,2)": 0.6, "PSI(A,B,1)": 0.2, "KNOWN(B,1)": 0.6, "FIRST(A,1)": 0.4},
    ),
}  # fmt: skip
LIKELIHOODS = {
    "BURNHAM": models.burnham,
    "POPAN": models.popan,
    "PRADEL": models.pradel,
    "MULTISTATE": models.states,
}


def draw(study: Study, rng: Any, rough: bool = False) -> Sample:
    """A rough study has uneven intervals, losses on capture, and values that wander in time."""
    v, k, n = dict(study.truth), study.occasions, study.animals
    for name, fewer in study.timed.items():
        v[name] = np.multiply.outer(v[name], np.exp(rough * rng.uniform(-0.4, 0.1, k - fewer)))
    count, loss = k - (study.kind != "BURNHAM"), 0.05 * rough
    lengths = rng.choice([0.5, 1, 1.5], count) if rough else np.ones(count)
    if study.kind in ("POPAN", "PRADEL"):
        entries = models.popan_entries(v) if study.kind == "POPAN" else models.pradel_entries(v, lengths)
        return models.draw_entries(v, entries, n, lengths, loss, rng)
    return (models.draw_burnham if study.kind == "BURNHAM" else models.draw_states)(v, n, lengths, loss, rng)


def load(study: Study, data: Sample, folder: Path) -> survivpy.Model:
    (folder / "drawn.inp").write_text(data.text(study.letters))
    return survivpy.study(study.kind, folder / "drawn.inp", intervals=data.lengths.tolist(), **study.options)


def constraints(study: Study, by_time: Collection[str] = ()) -> str:
    formulas = {
        name: ("time" if terms == "1" else f"{terms}*time") if name in by_time else terms
        for name, terms in study.formulas.items()
    }
    return "; ".join(f"{name} ~ {terms}" for name, terms in formulas.items())


def values_at(study: Study, data: Sample, by_time: Collection[str], u: Any) -> Values:
    """From unbounded points, (points, more than enough variables)."""
    v, used = {}, 0

    def take(*shape: int) -> Any:
        nonlocal used
        used += (size := int(np.prod(shape)))
        return u[:, used - size : used].reshape(-1, *shape)

    for name, fewer in study.timed.items():
        times, states = study.occasions - fewer, np.shape(study.truth[name])
        x = take(
            *(n if study.formulas[name] == "state" else 1 for n in states), times if name in by_time else 1
        )
        x = np.broadcast_to(x, (len(u), *states, times))
        if name == "PENT":
            v[name] = np.exp(x) / (1 + np.exp(x).sum(1, keepdims=True))
        else:
            v[name] = np.exp(x) if (study.kind, name) == ("PRADEL", "F") else expit(x)
    if study.kind == "POPAN":
        v["N"] = np.abs(data.counts).sum() * (1 + np.exp(take(1)))
    elif study.kind == "MULTISTATE":
        v["P"] = v["P"] * (np.array(study.truth["P"]) > 0)[:, None]
        v["PSI"] = softmax(take(*study.truth["PSI"].shape), 2)
        if "KNOWN" in study.truth:
            v["KNOWN"], v["FIRST"] = expit(take(2)), softmax(take(2), 1)
    return v | {"used": used}


@np.errstate(all="ignore")
def scipy_kernel(study: Study, data: Sample, by_time: Collection[str], rng: Any, starts: int = 3) -> float:
    n = values_at(study, data, by_time, np.zeros((1, 200)))["used"]
    steps = _STEP * np.vstack([np.zeros(n), np.eye(n), -np.eye(n)])

    def objective(u: Any) -> tuple[float, Any]:
        heights = -LIKELIHOODS[study.kind](values_at(study, data, by_time, u + steps), data)
        return heights[0], (heights[1 : n + 1] - heights[n + 1 :]) / (2 * _STEP)

    options = {"maxiter": 300, "ftol": 1e-12, "maxcor": 30}
    return -min(
        minimize(objective, u, jac=True, method="L-BFGS-B", bounds=[(-18, 18)] * n, options=options).fun
        for u in rng.normal(0, 1, (starts, n))
    )


def coverage(name: str, sets: int, folder: Path) -> None:
    study, rng = STUDIES[name], np.random.default_rng(1)
    rows = []
    for _ in range(sets):
        fit = load(study, draw(study, rng), folder).fit(constraints(study), starts=1)
        found = {each.name: each for each in (*fit.parameters, *fit.derived)}
        if fit.converged:
            rows.append([_with_interval(found[key]) for key in study.watched])
    print(f"{name}: {len(rows)} of {sets} converged")
    for (key, truth), (value, lower, upper) in zip(
        study.watched.items(), np.array(rows, float).transpose(1, 2, 0), strict=True
    ):
        bias, error = value.mean() - truth, value.std(ddof=1) / len(value) ** 0.5
        covered = np.mean((lower <= truth) & (truth <= upper))
        print(
            f"| `{key}` | {truth:.4g} | {bias:+.4f} | {error:.4f} | {value.std(ddof=1):.3f} | {covered:.1%} |"
        )


def _with_interval(e: Any) -> tuple[Any, ...]:
    return (
        (e.estimate, e.profile_lower, e.profile_upper)
        if e.status == "bound"
        else (e.estimate, e.lower, e.upper)
    )


def random_fits(name: str, cases: int, folder: Path) -> None:
    gaps, failed = [], 0
    for case in range(cases):
        rng = np.random.default_rng([2, case])
        study = STUDIES[name]._replace(occasions=int(rng.integers(4, 7)), animals=int(rng.integers(80, 500)))
        data, by_time = draw(study, rng, rough=True), [each for each in study.timed if rng.random() < 0.5]
        fit = load(study, data, folder).fit(constraints(study, by_time))
        gaps.append(fit.kernel - scipy_kernel(study, data, by_time, rng))
        failed += not fit.converged
    lower, higher = sum(gap < -HEIGHT for gap in gaps), sum(gap > HEIGHT for gap in gaps)
    print(
        f"{name}: of {cases} random fits, {failed} did not converge, {lower} are below SciPy's and {higher} "
        f"above; the differences run from {min(gaps):.2g} to {max(gaps):.2g}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--sets", type=int, default=500)
    parser.add_argument("--random", type=int, default=12)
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
