"""Burnham and White's (2002) moment estimates of a process variance, and the shrunk estimates."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from survivpy.diagnostics import Notice, listed
from survivpy.graph.operations import Array
from survivpy.inference.estimates import ESTIMATED, Estimates, Z
from survivpy.model.formulas.components import ComponentsPlan
from survivpy.model.problem import Problem
from survivpy.optimiser.confirm import Summits
from survivpy.results import Components, Estimate, Named

_SINGULAR = 1e-10  # the least eigenvalue of the estimates' correlations, below which some follow from others


def components(
    problem: Problem, summit: Summits, estimates: Estimates, c_hat: float
) -> Iterator[Components | Notice]:
    for plan in problem.components if summit.converged[0] else ():
        index = {q.name: k for k, q in enumerate(problem.quantities)}
        rows = np.array([index[name] for name in plan.names])
        lacking = [
            name for name, k in zip(plan.names, rows, strict=True) if estimates.status[0, k] != ESTIMATED
        ]
        slopes = problem.report.linearise(summit.peaks.x).jacobian(rows)[0]
        covariance = c_hat * slopes @ summit.covariance[0] @ slopes.T
        if any(problem.quantities[k].random for k in rows):
            why = (
                f"these elements of {plan.family} depend on random effects, and so are shrunk already. "
                "Use it in a fit without the random term"
            )
        elif lacking:
            why = (
                f"there is no standard error for {listed(lacking)}. Name a section of "
                f"{plan.family} without them"
            )
        elif np.linalg.eigvalsh(covariance / np.sqrt(np.outer(*[np.diag(covariance)] * 2)))[0] < _SINGULAR:
            why = (
                f"these elements of {plan.family} are not free of one another. Leave its formula out, "
                "or name a section in which each is estimated on its own"
            )
        else:
            yield _moments(plan, estimates.value[0, rows], covariance)
            continue
        yield Notice("components-left-out", f"COMPONENTS was left out: {why}.", plan.place.line)


def _rows(names: list[str], values: Array, variances: Array) -> Named[Estimate]:
    each = zip(names, values.tolist(), np.sqrt(variances).tolist(), strict=True)
    return Named(
        Estimate(name, None, v, se, v - Z * se, v + Z * se, None, None, "estimated") for name, v, se in each
    )


def _moments(plan: ComponentsPlan, values: Array, covariance: Array) -> Components:
    from scipy.optimize import brentq
    from scipy.special import chdtri

    # In the eigenvectors of the sampling covariance, adding a process variance is adding to its eigenvalues.
    sampling, vectors = np.linalg.eigh(covariance)
    design, y, df = vectors.T @ plan.matrix, vectors.T @ values, len(values) - plan.matrix.shape[1]

    def regression(variance: float) -> tuple[Array, Any]:
        """The matrix that takes the estimates to the coefficients, and the weighted sum of squares left."""
        root = (sampling + variance) ** -0.5
        solver = np.linalg.pinv(design * root[:, None], rcond=0) * root
        return solver, (((y - design @ (solver @ y)) * root) ** 2).sum()

    def solved(target: float) -> float:
        if regression(0)[1] <= target:
            return 0.0
        return float(
            brentq(lambda v: regression(v)[1] - target, 0, 2 * (y @ y) / target, xtol=1e-14 * sampling[-1])
        )

    variance, lower, upper = (solved(target) for target in (df, chdtri(df, 0.025), chdtri(df, 0.975)))
    solver, kept = regression(variance)[0], np.sqrt(variance / (sampling + variance))
    shrink = vectors @ (np.diag(kept) + (1 - kept)[:, None] * (design @ solver)) @ vectors.T
    shrunk = shrink @ values
    return Components(
        name=plan.family,
        coefficients=_rows(plan.coefficients, solver @ y, solver**2 @ (sampling + variance)),
        sigma=variance**0.5,
        sigma_lower=lower**0.5,
        sigma_upper=upper**0.5,
        shrunk=_rows(plan.names, shrunk, np.diag(shrink @ covariance @ shrink.T) + (shrunk - values) ** 2),
    )
