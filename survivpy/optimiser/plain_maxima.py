"""Confirms, in a wide batch, the points that are plainly maxima already.

Each passes every test that ends a climb and that `settle` makes of a regular maximum. Most replicates do,
and are so spared the bookkeeping for bounds and flat directions.
"""

import numpy as np

from survivpy.graph.interface import Point
from survivpy.graph.operations import Array
from survivpy.optimiser.climbing import tolerances as tol
from survivpy.optimiser.climbing.peaks import Effort, Peaks
from survivpy.optimiser.confirm import BESIDE_A_BOUND, INFLATION, Information, Summits, binding_outputs
from survivpy.optimiser.likelihood import Data, Likelihood
from survivpy.optimiser.linalg import diagonal, factorise
from survivpy.optimiser.sufficient import Sufficient


def _slopes(likelihood: Likelihood, data: Data, point: Point) -> tuple[Array, Array]:
    """The gradient, and minus the Hessian."""
    adjoints = point.adjoints(-likelihood.slopes(point.outputs, data))
    matrix = point.curvature(likelihood.weights(point.outputs, data, "observed"), likelihood.pairs, adjoints)
    return -np.asarray(adjoints[:, : matrix.shape[1]]), likelihood.add_faint(matrix, point, data)


@np.errstate(all="ignore")
def plain_maxima(
    likelihood: Likelihood,
    data: Data,
    x: Array,
    effort: Effort,
    information: Information,
    brief: Sufficient | None = None,
) -> Summits:
    """Where `converged` is false nothing is claimed. The peaks have no matrices.

    The matrices are not scaled, so the batch must be one that is factorised `together`.
    """
    batch, point = len(x), likelihood.tape.linearise(x)
    value = likelihood.valid_value(point.outputs, data)
    plain, (same, own, at) = np.isfinite(value), (likelihood, data, point)
    if brief:
        same, own, at = brief.likelihood, brief.data(data), brief.likelihood.tape.linearise(x)
        plain &= np.isfinite(same.valid_value(at.outputs, own))
    gradient, matrix = _slopes(same, own, at)
    scale = np.maximum(np.sqrt(np.abs(diagonal(matrix))), tol.LEAST_SCALE / likelihood.widths(x))
    if information == "expected":
        # If it is still definite, no variance is inflated and the gain is no more than is found here.
        diagonal(matrix)[:] -= scale**2 / INFLATION
    factors = factorise(matrix)
    plain &= factors.good
    plain &= (gradient * factors.solve(gradient)).sum(1) / 2 < effort.tolerance
    if information == "expected" and brief:
        # Each cohort's cells sum to one, so the expected information is that observed in the expected counts.
        factors = factorise(_slopes(same, brief.data(likelihood.expected(point.outputs)), at)[1])
    elif information == "expected":
        factors = factorise(likelihood.information_at(point, data, "expected"))
    covariance = factors.inverse()
    plain &= factors.good & ((diagonal(covariance) * scale**2).max(1) < INFLATION)
    plain &= (np.minimum(x - likelihood.lower, likelihood.upper - x) * scale > BESIDE_A_BOUND).all(1)

    watched, multipliers = np.zeros((batch, likelihood.size), bool), np.zeros((batch, likelihood.size))
    plain &= ~binding_outputs(likelihood, x, scale, watched, multipliers)[2].any(1)
    peaks = Peaks(
        x=x.copy("K"),
        value=value,
        stationary=plain.copy(),
        evaluations=np.ones(batch, int),
        watched=watched,
        multipliers=multipliers,
        gradient=gradient / scale,
        scale=scale,
        matrix=np.zeros((batch, 0, 0)),
        factored=np.full(batch, None),
    )
    return Summits(peaks, plain, covariance, watched.copy(), plain.copy())
