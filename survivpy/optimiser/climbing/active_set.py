"""A step within bounds and linear restrictions, from a guess at which of them will bind.

The guess is what bound the last step, and a primal-dual active set mends it. That takes two or three
small solves, but may go in a circle: then `steps.py` has a sure way.
"""

from typing import NamedTuple

import numpy as np

from survivpy.graph.operations import Array
from survivpy.optimiser.climbing import tolerances as tol
from survivpy.optimiser.likelihood import SLACK
from survivpy.optimiser.linalg import cholesky

_ROUNDS, _BOLD_ROUNDS = 40, 5  # after the second number, one change at a time, which seldom circles
_GIVE = 1e-14  # of a restriction for each unit of force, so that two may say the same thing
_ROUNDING = 1e-12  # in a step or a force, where the information is one


class Step(NamedTuple):
    step: Array
    multipliers: Array
    damping: float  # more than was asked for, if the matrix needed it


def guessed_step(
    matrix: Array,
    gradient: Array,
    damping: float,
    low: Array,
    high: Array,
    rows: Array,
    room: Array,
    before: Array,
) -> Step | None:
    """One step with `rows @ u + room >= 0`. `before` holds the multipliers of the last."""
    n, lengths = len(gradient), np.sqrt((rows * rows).sum(1))
    lengths[lengths == 0] = 1
    rows, before = rows / lengths[:, None], before * lengths
    # The unknowns are the step and minus the multipliers. Each is either solved for or held at a limit.
    system = np.zeros((n + len(rows), n + len(rows)))
    system[:n, :n], system[n:, :n], system[:n, n:] = matrix, rows, rows.T
    right = np.concatenate([gradient, _GIVE * before - room / lengths])
    least = np.concatenate([low, np.full(len(rows), -np.inf)])
    most = np.concatenate([high, np.zeros(len(rows))])
    force = np.concatenate([gradient + before @ rows, before <= 0])
    at_least, at_most = (least >= 0) & (force <= 0), (most <= 0) & (force > 0)
    # What pressed on its bound may leave it, but warily: the matrix is seldom definite that way.
    pinned, movable = (at_least | at_most)[:n], least < most
    diagonal, checked = system.reshape(-1)[:: len(system) + 1], False
    diagonal[:n] += max(damping, tol.UNDAMPED) + pinned
    diagonal[n:] = -_GIVE
    for attempt in range(_ROUNDS):
        held = at_least | at_most
        free, u = (~held).nonzero()[0], np.where(at_least, least, np.where(at_most, most, 0))
        part = system.take(free, 0).take(free, 1)
        if not checked and (more := _shortfall(part, int(free.searchsorted(n)), damping)):
            if np.isinf(more):
                return None
            diagonal[:n] += more
            damping += more
            part = system.take(free, 0).take(free, 1)
        try:
            u[free] = np.linalg.solve(part, (right - system @ u if u.any() else right)[free])
        except np.linalg.LinAlgError:
            return None
        excess = np.maximum(least - u, u - most)
        np.minimum(u[n:], 0, out=u[n:])
        force = right - system @ u
        force[n:] *= -1
        excess = np.where(held, np.where(at_least, force, -force) * movable, excess)
        change = excess > _ROUNDING
        change[n:] |= held[n:] & (excess[n:] > 0.1 * SLACK / lengths)
        if not change.any():
            step = np.where(u[:n] < low + _ROUNDING, low, np.where(u[:n] > high - _ROUNDING, high, u[:n]))
            return Step(step, -u[n:] / lengths, damping) if np.isfinite(u).all() else None
        if attempt >= _BOLD_ROUNDS:
            change[np.arange(len(u)) != change.argmax()] = False
        # Holding more leaves a definite matrix so.
        checked = not (change & held)[:n].any() and not (change & ~held)[n:].any()
        at_least = np.where(change, ~held & (u < least), at_least)
        at_most = np.where(change, ~held & ~at_least, at_most)
    return None


def _shortfall(system: Array, n: int, damping: float) -> float:
    """The further damping that makes the first n rows definite along the restrictions that follow them."""
    across = system[n:, :n]
    matrix = system[:n, :n] + tol.STIFFER * across.T @ across if len(across) else system.copy()
    total = damping
    diagonal = matrix.reshape(-1)[:: n + 1]
    for _ in range(tol.ATTEMPTS):
        if cholesky(matrix) is not None:
            return total - damping
        more = max(tol.INDEFINITE_GROWTH * total, tol.INDEFINITE_GROWTH * tol.UNDAMPED) - total
        diagonal += more
        total += more
    return np.inf
