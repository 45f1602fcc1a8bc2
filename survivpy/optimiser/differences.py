"""The observed information by central differences, for INFORMATION=NUMERICAL."""

import numpy as np

from survivpy.graph.operations import Array
from survivpy.optimiser.likelihood import Data, Likelihood

_STEP = 1e-3  # in conditional standard errors; the truncation is about its square


def by_differences(likelihood: Likelihood, data: Data, x: Array, scale: Array, multipliers: Array) -> Array:
    """Minus the Hessian of the Lagrangian, from its gradient. No step passes a bound."""
    result = np.zeros((*x.shape, x.shape[1]))
    room = np.minimum(x - likelihood.lower, likelihood.upper - x)
    steps = np.minimum(_STEP / scale, np.where(room > 0, room / 2, np.inf))
    for k in np.flatnonzero(likelihood.lower < likelihood.upper):
        ends, gradients = [], []
        for sign in (-1, 1):
            moved = x.copy()
            moved[:, k] = np.clip(x[:, k] + sign * steps[:, k], likelihood.lower[k], likelihood.upper[k])
            point = likelihood.tape.linearise(moved)
            ends.append(moved[:, k, None])
            gradients.append(point.gradient(likelihood.slopes(point.outputs, data) + multipliers))
        result[:, k] = np.nan_to_num((gradients[0] - gradients[1]) / (ends[1] - ends[0]), posinf=0, neginf=0)
    return np.asarray((result + result.transpose(0, 2, 1)) / 2)
