"""The slopes and bends of half the inner Hessian's log determinant, by differences.

All else in the marginal likelihood has exact derivatives. This term would need the fourth of the likelihood;
but it is small and gently curved, so differences give it to about six digits.
"""

import itertools

import numpy as np

from survivpy.graph.operations import Array
from survivpy.optimiser.laplace.modes import Mode, Modes

_STEP = 3e-3  # standard errors: its square is the error of the method, and divides the rounding
_COSTLY = 400_000  # nodes times the square of the number of variables
_SAME = 5e-4  # standard errors, over which an error changes by less than this share


def _is_costly(modes: Modes) -> bool:
    return modes.likelihood.tape.size * modes.fixed**2 > _COSTLY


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


def _stand_in(modes: Modes, mode: Mode) -> Mode:
    """On a costly tape, one so near that its differences will do for this one; or else itself."""
    if "centre" not in mode.more:
        fixed = modes.fixed
        near = (
            other
            for other in (modes.known() if _is_costly(modes) else ())
            if "axes" in other.more and (other.x - mode.x)[:fixed] ** 2 @ mode.information < _SAME**2
        )
        mode.more["centre"] = next(near, None)
    return mode.more["centre"] or mode


def slopes(modes: Modes, mode: Mode) -> Array:
    centre = _stand_in(modes, mode)
    (a, b), (at_a, at_b) = _axes(modes, centre)
    found = np.asarray((at_a * b / a - at_b * a / b) / (b - a))
    return (
        found if centre is mode else found + bends(modes, centre, True) @ (mode.x - centre.x)[: modes.fixed]
    )


def scales(modes: Modes, mode: Mode) -> Array:
    """Information about each positive variable, were it to scale effects. Without it scoring overshoots."""
    x = mode.x[: modes.fixed]
    positive = (modes.likelihood.lower[: modes.fixed] == 0) & (x > 0)
    return np.asarray(np.maximum(slopes(modes, mode), 0) * positive / np.where(positive, x, 1))


def bends(modes: Modes, mode: Mode, whole: bool) -> Array:
    """Unless the `whole` matrix is wanted, only its diagonal, which costs nothing beyond the slopes."""
    mode = _stand_in(modes, mode)
    moves, changes = _axes(modes, mode)
    matrix = np.diag(2 * (changes[1] / moves[1] - changes[0] / moves[0]) / (moves[1] - moves[0]))
    if whole and modes.fixed > 1:
        i, j = np.array(list(itertools.combinations(range(modes.fixed), 2))).T
        if "across" not in mode.more:
            # Moves to both sides would cancel the third derivatives, but a costly tape gets only one:
            # the error is then a thousandth of a term that is itself a small part of the information.
            sides = 1 if _is_costly(modes) else 2
            both = np.vstack([np.diag(each)[i] + np.diag(each)[j] for each in moves[:sides]])
            extra = (
                modes.log_dets(mode, both).reshape(sides, -1) / 2 - (changes[:, i] + changes[:, j])[:sides]
            )
            mode.more["across"] = np.nan_to_num(extra.sum(0) / (moves[:, i] * moves[:, j])[:sides].sum(0))
        matrix[i, j] = matrix[j, i] = mode.more["across"]
    return matrix
