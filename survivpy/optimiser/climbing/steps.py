"""The step that maximises g'u - u'(M + damping I)u / 2 within bounds, and perhaps linear restrictions."""

from typing import NamedTuple

import numpy as np

from survivpy.graph.operations import Array
from survivpy.optimiser.banded import BandFactors, band_of
from survivpy.optimiser.climbing.tolerances import STIFFER
from survivpy.optimiser.linalg import LARGE, Factors, cholesky, diagonal, factorise, lower_inverse

_ROUNDS = 16  # of guesses at the active set; the sure way that follows costs an import of half a second
_WARY_ROUNDS = 24  # after those, with one change each, which ends a circle; not worth it for a large matrix
_LEAST_DAMPING = 1e-9  # the restricted step goes through the inverse, which must stay accurate
_NEARLY_LAST = 1e-4  # a gain above any at which a climb may end


class Factored(NamedTuple):
    """A step's damped matrices with the held variables taken out, for whoever needs the same ones next."""

    factors: Factors
    held: Array
    damping: float  # the most of any


def bounded_step(
    matrix: Array, gradient: Array, damping: Array, low: Array, high: Array
) -> tuple[Array, Array, Factored | None]:
    """Steps for a batch by a primal-dual active set, and which matrices were definite where free."""
    pinned = ((low >= 0) & (gradient <= 0)) | ((high <= 0) & (gradient >= 0))
    step, good = np.zeros_like(gradient), np.ones(len(gradient), bool)
    held, todo = pinned, np.arange(len(gradient))
    band = band_of(matrix[0]) if len(matrix) == 1 and matrix.shape[1] >= LARGE else None
    for attempt in range(_ROUNDS + _WARY_ROUNDS * (matrix.shape[1] < LARGE)):
        own, right = matrix if len(todo) == len(matrix) else matrix[todo], gradient[todo]
        if attempt:
            right = right - (own @ (step[todo] * held)[:, :, None])[:, :, 0]
        if band:
            factors: Factors = BandFactors(band, damping[0], held[0])
        else:
            system = own.copy()
            diagonal(system)[:] += damping[todo, None]
            factors = factorise(system, held)
        found, good[todo] = np.where(held, step[todo], factors.solve(np.where(held, 0, right))), factors.good
        step[todo] = np.clip(found, low[todo], high[todo])
        change = step[todo] != found
        if attempt:
            force = gradient[todo] - (own @ found[:, :, None])[:, :, 0] - damping[todo, None] * found
            change |= held & ~pinned[todo] & np.where(found <= low[todo], force > 1e-12, force < -1e-12)
        again = change.any(1) & good[todo]
        if len(todo) == len(step) and not again.any():
            return step, good, Factored(factors, held, float(damping.max(initial=0)))
        if attempt >= _ROUNDS - 1:
            change &= change.cumsum(1) == 1
        held, todo = (held ^ change)[again], todo[again]
        if not len(todo):
            break
    for k in todo:
        none = np.zeros((0, gradient.shape[1]))
        answer = restricted_step(
            matrix[k], gradient[k], damping[k], low[k], high[k], none, none[:, 0], none[:, 0]
        )
        step[k], good[k] = (0, False) if answer is None else (answer[0], True)
    return step, good, None


def restricted_step(
    matrix: Array,
    gradient: Array,
    damping: float,
    low: Array,
    high: Array,
    rows: Array,
    room: Array,
    before: Array,
) -> tuple[Array, Array] | None:
    """One step with `rows @ u + room >= 0`, and the rows' multipliers; None if it needs more damping.

    `before` holds the multipliers of the last step. What presses on its bound is first left there, which
    makes the problem far smaller. That is enough unless the step is nearly the last, and one would leave.
    """
    lengths = np.linalg.norm(rows, axis=1)
    force = gradient + before @ rows
    lengths[lengths == 0] = np.inf
    rows, room = rows / lengths[:, None], room / lengths
    pinned = ((low >= 0) & (force < 0)) | ((high <= 0) & (force > 0))
    # Curvature across a constraint that goes on binding changes nothing, and may be needed for definiteness.
    binding, damping = (before > 0) & (room < 1e-6), max(damping, _LEAST_DAMPING)
    for free in [~pinned] * bool(pinned.any() and not pinned.all()) + [np.ones_like(pinned)]:
        part, across = matrix[free][:, free], rows[binding][:, free]
        stiffness = across.T @ across + np.diag(pinned[free])
        part.flat[:: len(part) + 1] += damping
        factor = cholesky(part + stiffness)
        if factor is None and stiffness.any():
            factor = cholesky(part + STIFFER * stiffness)
        if factor is None:
            return None
        answer = _least_distance(
            factor, gradient[free], low[free], high[free], rows[:, free], room, before > 0
        )
        if answer is not None:
            step = np.zeros(len(gradient))
            step[free], multipliers = answer
            pull = (gradient - matrix @ step + multipliers @ rows) * np.where(low >= 0, 1, -1)
            if gradient @ step > _NEARLY_LAST or not ((pull > 1e-12) & ~free & (low < high)).any():
                return step, multipliers / lengths
    return None


def _least_distance(
    factor: Array, gradient: Array, low: Array, high: Array, rows: Array, room: Array, likely: Array
) -> tuple[Array, Array] | None:
    """The step and the rows' multipliers, by non-negative least squares (Lawson and Hanson 1974, ch. 23).

    Few of the constraints matter, so each is brought in only when a solution without it breaks it.
    """
    n, count, inverse = len(gradient), len(rows), lower_inverse(factor)
    columns, limits = np.hstack([inverse @ rows.T, inverse, -inverse]), np.concatenate([-room, low, -high])
    free = inverse @ gradient
    needs, multipliers = limits - free @ columns, np.zeros(len(limits))
    chosen, broken, shift = np.zeros(len(limits), bool), needs > 0, np.zeros(n)
    while broken.any():
        from scipy.optimize import nnls

        chosen |= broken
        chosen[:count] |= likely
        sizes = np.maximum(np.linalg.norm(columns[:, chosen], axis=0), 1e-300)
        scale = max((needs[chosen] / sizes).max(), 1e-300)
        system = np.vstack([columns[:, chosen] / sizes, np.maximum(needs[chosen] / sizes / scale, -1e12)])
        try:
            dual = nnls(system, np.eye(1, n + 1, n)[0], maxiter=30 * len(limits))[0]
        except (RuntimeError, ValueError):
            return None
        share = 1 - system[-1] @ dual
        if not share > 1e-13:
            return None
        multipliers[chosen] = dual / sizes * scale / share
        shift = columns @ multipliers
        broken = (shift @ columns < needs) & ~chosen
    step, active = (free + shift) @ inverse, multipliers > 0
    at_low, at_high = active[count:].reshape(2, n)
    step, tight = np.where(at_low, low, np.where(at_high, high, step)), active[:count]
    if tight.any():  # the inverse has cost digits, which the rows that bind get back
        loose = ~(at_low | at_high)
        step[loose] -= np.linalg.lstsq(rows[tight][:, loose], room[tight] + rows[tight] @ step, rcond=1e-10)[
            0
        ]
    return np.clip(step, low, high), multipliers[:count]
