"""The slopes and bends of half the inner Hessian's log determinant, by differences.

All else in the marginal likelihood has exact derivatives. This term would need the fourth of the likelihood;
but it is small and gently curved, so differences give it to about six digits.
"""

import itertools

import numpy as np

from survivpy.graph.operations import Array
from survivpy.optimiser.laplace.modes import Mode, Modes

_STEP = 3e-3  # standard errors: its square is the error of the method, and divides the rounding


def _axes(modes: Modes, mode: Mode) -> tuple[Array, Array]:
    """Two moves for each variable, both inwards if it is at a bound, and half the change that each makes."""
    if "axes" not in mode.more:
        likelihood, fixed = modes.likelihood, modes.fixed
        x, step = mode.x[:fixed], _STEP / np.sqrt(mode.information)
        high, low = x + step > likelihood.upper[:fixed], x - step < likelihood.lower[:fixed]
        first = np.where(high, -step, step)
        moves = np.array([first, np.where(high | low, 2 * first, -first)])
        changes = modes.log_dets(mode, np.vstack([np.diag(each) for each in moves])).reshape(2, fixed) / 2
        mode.more["axes"] = moves, np.nan_to_num(changes)
    return mode.more["axes"]  # type: ignore[no-any-return]


def slopes(modes: Modes, mode: Mode) -> Array:
    (a, b), (at_a, at_b) = _axes(modes, mode)
    return np.asarray((at_a * b / a - at_b * a / b) / (b - a))


def bends(modes: Modes, mode: Mode, whole: bool) -> Array:
    """Unless the `whole` matrix is wanted, only its diagonal, which costs nothing beyond the slopes."""
    moves, changes = _axes(modes, mode)
    matrix = np.diag(2 * (changes[1] / moves[1] - changes[0] / moves[0]) / (moves[1] - moves[0]))
    if whole and modes.fixed > 1:
        i, j = np.array(list(itertools.combinations(range(modes.fixed), 2))).T
        if "across" not in mode.more:
            both = np.vstack([np.diag(each)[i] + np.diag(each)[j] for each in moves])
            extra = modes.log_dets(mode, both).reshape(2, -1) / 2 - changes[:, i] - changes[:, j]
            mode.more["across"] = np.nan_to_num(extra.sum(0) / (moves[:, i] * moves[:, j]).sum(0))
        matrix[i, j] = matrix[j, i] = mode.more["across"]
    return matrix
