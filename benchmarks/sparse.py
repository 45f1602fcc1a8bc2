"""Holds our fits of sparse studies, of 20 to 150 parameters, against an independent fit by SciPy.

python -m benchmarks.sparse [--cases 600] [--first 0] [--log FILE] [--without KIND]

With a log, the cases already in it are not run again.
"""

import argparse
import json
import tempfile
import warnings
import zlib
from collections import Counter
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

import survivpy
from benchmarks.sparse_studies import KINDS, Study

STARTS = 6
PROFILES = 2  # estimates on bounds, in every fourth fit; all of them would take twenty times as long
CUT = 1.920729
_HEIGHT = 2e-3  # in log-likelihood: less changes no choice among models
_DROP = 0.02  # at the end of a profile, which moves that end by about 1%


def climb(study: Study, u: Any, steps: int, fixed: int | None = None) -> tuple[Any, Any]:
    """Climbs from all the points as one sum, which costs NumPy little more than one alone."""

    def objective(flat: Any) -> tuple[float, Any]:
        value, gradient = study.loglik(flat.reshape(u.shape))
        if fixed is not None:
            gradient[:, fixed] = 0
        return -value.sum(), -gradient.ravel()

    options = {"maxiter": steps, "ftol": 1e-10, "gtol": 1e-4}
    found = minimize(objective, u.ravel(), jac=True, method="L-BFGS-B", options=options).x.reshape(u.shape)
    return study.loglik(found)[0], found


def highest(study: Study, u: Any, fixed: int | None = None) -> float:
    values, found = climb(study, u, 120, fixed)
    return float(climb(study, found[[values.argmax()]], 200, fixed)[0][0])


def jacobian(function: Any, u: Any) -> Any:
    return function(u + 1e-30j * np.eye(len(u))).imag.reshape(len(u), -1).T / 1e-30


def rank(study: Study) -> int:
    rows = jacobian(study.cells, study.start(1, 0.3, 0.7)[0])
    rows = rows[rows.any(1)]
    return int(np.linalg.matrix_rank(rows / np.linalg.norm(rows, axis=1, keepdims=True), 1e-9))


def reference(seed: int, cache: Path | None) -> dict[str, float]:
    """The best maximum from random starts, and the rank. Neither depends on survivpy, so they are kept."""
    source = Path(__file__).with_name("sparse_studies.py").read_bytes()
    path = cache and cache / f"{zlib.crc32(source):08x}-{STARTS}-{seed}.json"
    if path and path.exists():
        return dict(json.loads(path.read_text()))
    study = Study(seed)
    with np.errstate(all="ignore"):
        found = {"best": highest(study, study.start(STARTS)), "rank": rank(study)}
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_text(json.dumps(found))
        path.with_suffix(".part").replace(path)
    return found


def errors(study: Study, u: Any) -> Any:
    """Given what is on a bound; infinite for what changes along a flat direction."""
    free = (np.abs(np.sin(2 * u)) > 1e-6) | (np.arange(len(u)) < study.coefficients)
    steps = 1e-5 * np.eye(len(u))[free]
    hessian = (study.loglik(u - steps)[1] - study.loglik(u + steps)[1])[:, free] / 2e-5
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    parts, flat = jacobian(study.reported, u)[:, free] @ vectors, values < 1e-5
    found = np.sqrt((parts[:, ~flat] ** 2 / values[~flat]).sum(1))
    return np.where(np.linalg.norm(parts[:, flat], axis=1) > 1e-3, np.inf, found)


def _profiles(study: Study, fit: survivpy.Fit, u: Any, rows: list[Any]) -> list[str]:
    size, found = study.groups * study.times * study.states, []
    ends = [
        (k + (study.coefficients - size) * study.linked, end)
        for k, row in list(enumerate(rows))[size * study.linked : 2 * size]
        for end in (row.profile_lower, row.profile_upper)
        if end is not None and 0 < end < 1
    ]
    for k in study.rng.permutation(len(ends))[:PROFILES]:
        variable, end = ends[k]
        starts = np.vstack([u + study.rng.normal(0, 0.05, len(u)), study.start(1)])
        starts[:, variable] = np.arcsin(np.sqrt(end))
        drop = fit.kernel - highest(study, starts, variable)
        found.append("profile ends checked")
        found += ["profile too narrow"] * (drop < CUT - _DROP) + ["profile wider"] * (drop > CUT + _DROP)
    return found


@np.errstate(all="ignore")
def judge(seed: int) -> list[str]:
    """What became of one case. Findings in capitals are wrong and silent."""
    study = Study(seed)
    options = "PROFILE" if study.n <= 24 and seed % 16 == 0 else ""
    unasked = mock.patch("survivpy.inference.profiling.UNASKED_PROFILES", PROFILES * (seed % 4 == 0))
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(), unasked:
        warnings.simplefilter("ignore")
        (path := Path(folder, "study.csv")).write_text(study.table())
        fit = survivpy.loads(study.job(str(path), options)).run().fits[0]
    if not fit.converged:
        return ["fits", "not converged, and said so"]
    codes, rows = {notice.code for notice in fit.warnings}, [fit.parameters[name] for name in study.names()]
    u = study.variables(np.array([row.estimate for row in rows]), [c.estimate for c in fit.coefficients])
    found = ["fits", *({"several-maxima", "at-bound"} & codes)]
    if not abs(study.loglik(u[None])[0][0] - fit.kernel) < 1e-5:
        found.append("WRONG LIKELIHOOD")
    best = highest(study, study.start(STARTS))
    nearby = climb(study, u + study.rng.normal(0, 0.01, (1, len(u))), 60)[0][0]
    doubts = ["below SciPy's best"] * int(max(best, nearby) > fit.kernel + _HEIGHT)
    found += ["above SciPy's best"] * (best < fit.kernel - 5 * _HEIGHT)
    if fit.n_parameters != rank(study):
        found.append("WRONG PARAMETER COUNT")
    for row, error in zip(rows, errors(study, u), strict=True):
        if row.se is not None:
            found += ["errors checked"] + ["WRONG STANDARD ERROR"] * int(not abs(row.se / error - 1) < 0.01)
    for finding in _profiles(study, fit, u, rows):
        (doubts if finding == "profile too narrow" else found).append(finding)
    return found + [f"{doubt}, warned" if "several-maxima" in codes else doubt.upper() for doubt in doubts]


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--cases", type=int, default=600)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--log", type=Path)
    parser.add_argument("--without", choices=KINDS)
    options = parser.parse_args()
    lines = options.log.read_text().splitlines() if options.log and options.log.exists() else []
    done = dict(map(json.loads, lines))
    tallies: dict[str, Counter[str]] = {kind: Counter() for kind in KINDS if kind != options.without}
    threadpool_limits(1)
    for seed in range(options.first, options.first + options.cases):
        if KINDS[seed % len(KINDS)] == options.without:
            continue
        if seed not in done:
            done[seed] = Counter(judge(seed))
            if options.log:
                with options.log.open("a") as log:
                    print(json.dumps([seed, done[seed]]), file=log)
        tallies[KINDS[seed % len(KINDS)]].update(done[seed])
        if faults := [finding for finding in done[seed] if finding.isupper()]:
            print(seed, *faults, sep="; ", flush=True)
    print(f"| | {' | '.join(tallies)} |")
    for finding in sorted(set().union(*tallies.values())):
        print(f"| {finding} | {' | '.join(f'{tally[finding]:,}' for tally in tallies.values())} |")


if __name__ == "__main__":
    main()
