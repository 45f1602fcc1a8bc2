"""Random studies of each kind, with the same formulas fitted by survivpy and by SciPy."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

import survivpy
from benchmarks import visit_models as models
from benchmarks.visit_models import DOT, Sample, Values

_STEP = 1e-5  # of the central differences


class Study(NamedTuple):
    kind: str
    options: dict[str, Any]
    sizes: tuple[int, ...]
    rows: int  # animals, nests or sites
    truth: Values
    formulas: str

    @property
    def full(self) -> bool:
        return "likelihood" in self.options


_FULL, _MIXED = {"likelihood": "full"}, {"mixtures": 2}
_CLASSES = {"PI": 0.5, "P": 0.2, "C": 0.2, "P2": 0.65, "C2": 0.65}
_ROBUST = {"S": 0.8, "LEAVE": 0.2, "AWAY": 0.4, "P": 0.5, "C": 0.5}
_MARKOV = "S ~ 1; LEAVE ~ 1; AWAY ~ 1; P ~ 1; C ~ P"
_SEASONS = {"PSI": 0.6, "P": 0.5, "COLONISE": 0.2, "EXTINCT": 0.3}
STUDIES = {
    "conditional": Study("CLOSED", {}, (5,), 200, {"P": 0.35, "C": 0.5}, "P ~ 1; C ~ P + recapture"),
    "full": Study("CLOSED", _FULL, (5,), 200, {"P": 0.25, "C": 0.25}, "P ~ 1; C ~ P"),
    "mixture": Study("CLOSED", _MIXED, (7,), 600, _CLASSES, "PI ~ 1; P ~ mixture; C ~ P"),
    "full-mixture": Study("CLOSED", _FULL | _MIXED, (7,), 600, _CLASSES, "PI ~ 1; P ~ mixture; C ~ P"),
    "robust": Study("ROBUST", {}, (3, 2, 3, 2), 1200, _ROBUST, _MARKOV),
    "full-robust": Study("ROBUST", _FULL, (3, 2, 3, 2), 1200, _ROBUST, _MARKOV),
    "nest": Study("NEST", {"period": 10}, (20,), 150, {"S": 0.95}, "S ~ 1"),
    "occupancy": Study("OCCUPANCY", {}, (4,), 150, {"PSI": 0.6, "P": 0.4}, "PSI ~ 1; P ~ 1"),
    "seasons": Study("OCCUPANCY", {}, (3, 2, 3), 200, _SEASONS, "PSI ~ 1; COLONISE ~ 1; EXTINCT ~ 1; P ~ 1"),
}  # fmt: skip
_LIKELIHOODS = {
    "CLOSED": models.closed,
    "ROBUST": models.robust,
    "NEST": models.nests,
    "OCCUPANCY": models.sites,
}


def blank(study: Study, rng: Any, rough: bool = False) -> Sample:
    """A rough study has two groups, a covariate, uneven gaps and dots (by group, for a full likelihood)."""
    n, k = study.rows, sum(study.sizes)
    y, group = np.zeros((n, k), int), rough * (np.arange(n) % 2)
    y[(np.arange(k) == 1) & (group == 1)[:, None] if study.full else rng.random((n, k)) < 0.08 * rough] = DOT
    gaps = rng.choice([0.5, 1, 2], len(study.sizes) - 1) if rough and study.kind == "ROBUST" else 1.0
    return Sample(y, np.ones(n, int), group, rough * rng.integers(-4, 5, n) / 2, study.sizes, gaps)


def draw(study: Study, v: Values, empty: Sample, rng: Any, loss: float = 0.0) -> tuple[Sample, list[int]]:
    """Also the true numbers present in a robust design."""
    if study.kind == "ROBUST":
        data, present = models.draw_robust(v, empty, loss, rng)
        return data.merged(), present
    if study.kind == "CLOSED":
        return models.draw_closed(v, empty, loss, rng).merged(), []
    return (models.draw_nests if study.kind == "NEST" else models.draw_sites)(v, empty, rng).merged(), []


def options(study: Study, data: Sample) -> dict[str, Any]:
    found = study.options | ({"by": "sex"} if data.group.any() else {})
    found |= {"sessions": list(data.sizes)} if len(data.sizes) > 1 else {}
    return found | ({"intervals": data.gaps.tolist()} if np.ndim(data.gaps) else {})


def load(study: Study, data: Sample, folder: Path) -> survivpy.Model:
    (folder / "drawn.csv").write_text(data.table(study.kind == "NEST"))
    return survivpy.study(study.kind, folder / "drawn.csv", **options(study, data))


def random_case(study: Study, rng: Any) -> tuple[Study, Sample]:
    """Values that wander with time, the group and the covariate, and formulas with any of those terms."""
    study = study._replace(rows=int(rng.integers(study.rows // 4 + 30, study.rows // 2 + 60)))
    empty, formulas = blank(study, rng, rough=True), []
    shifts = 0.3 * empty.x[:, None] + 0.3 * empty.group[:, None] + rng.normal(0, 0.2, sum(study.sizes))
    truth = {name: expit(logit(value) + shifts) for name, value in study.truth.items()}
    for formula in study.formulas.split("; "):
        name, _, terms = formula.partition(" ~ ")
        timed = (
            "session"
            if name == "P" and len(study.sizes) > 1
            else "TREND(time)"
            if study.kind == "NEST"
            else "time"
        )
        more = ["group", *["x"] * (not study.full or name == "S"), *[timed] * (name in ("P", "S", "EXTINCT"))]
        if name == "C":
            terms = rng.choice(["P", "P + recapture"])
        else:
            terms = " + ".join([terms, *(term for term in more if rng.random() < 0.4)])
        formulas.append(f"{name} ~ {terms}")
    return study._replace(formulas="; ".join(formulas)), draw(study, truth, empty, rng, 0.03)[0]


def values_at(study: Study, data: Sample, u: Any) -> tuple[Values, int]:
    """From unbounded points with more than enough variables. Also how many were used."""
    used, linear, count = 0, {}, len(data.sizes)

    def take(size: int = 1) -> Any:
        nonlocal used
        used += size
        return u[:, None, used - size : used]

    for formula in study.formulas.split("; "):
        name, _, text = formula.partition(" ~ ")
        levels = (
            1 if name in ("PI", "PSI") else count - 1 if count > 1 and name not in "PC" else sum(data.sizes)
        )
        terms = text.split(" + ")
        total = linear["P"] if "P" in terms else take() + np.zeros((len(data.y), levels))
        for term in terms:
            if term in ("group", "x", "recapture", "TREND(time)"):
                each = {"group": data.group[:, None], "x": data.x[:, None], "recapture": 1}
                total = total + take() * each.get(term, np.arange(levels) / levels)
            elif term in ("time", "session"):
                later = np.pad(take((levels if term == "time" else count) - 1), ((0, 0), (0, 0), (1, 0)))
                total = total + np.repeat(later, 1 if term == "time" else data.sizes, -1)
        linear[name] = total
    if "PI" in linear:
        apart = take()
        linear |= {"P2": linear["P"] + apart, "C2": linear["C"] + apart}
    v = {name: expit(total) for name, total in linear.items()}
    if study.full:
        v["F0"] = 10 * np.exp(take((data.group.max() + 1) * count)).reshape(len(u), -1, count)
    return v, used


@np.errstate(all="ignore")
def scipy_kernel(study: Study, data: Sample, rng: Any, starts: int) -> float:
    n = values_at(study, data, np.zeros((1, 200)))[1]
    steps = _STEP * np.vstack([np.zeros(n), np.eye(n), -np.eye(n)])

    def objective(u: Any) -> tuple[float, Any]:
        heights = np.nan_to_num(
            -_LIKELIHOODS[study.kind](values_at(study, data, u + steps)[0], data), False, 1e9, 1e9, 1e9
        )
        return heights[0], (heights[1 : n + 1] - heights[n + 1 :]) / (2 * _STEP)

    settings = {"maxiter": 300, "ftol": 1e-13, "maxcor": 30}
    return -min(
        minimize(objective, u, jac=True, method="L-BFGS-B", bounds=[(-12, 12)] * n, options=settings).fun
        for u in rng.normal(0, 0.7, (starts, n))
    )
