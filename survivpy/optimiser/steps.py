"""The step that maximises g'u - u'(M + damping I)u / 2 within bounds, and perhaps linear restrictions."""

from typing import NamedTuple

import numpy as np

from survivpy.graph.operations import Array
from survivpy.optimiser.linalg import Factors, diagonal, factorise, hold, lower_inverse

_ROUNDS = 8
_LEAST_DAMPING = 1e-9  # the restricted step goes through the inverse, which must stay accurate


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
    for attempt in range(_ROUNDS):
        system, right = matrix[todo], gradient[todo]
        diagonal(system)[:] += damping[todo, None]
        if attempt:
            right = right - (system @ (step[todo] * held)[:, :, None])[:, :, 0]
        hold(system, held)
        factors = factorise(system)
        found, good[todo] = np.where(held, step[todo], factors.solve(np.where(held, 0, right))), factors.good
        step[todo] = np.clip(found, low[todo], high[todo])
        change = step[todo] != found
        if attempt:
            force = gradient[todo] - (matrix[todo] @ found[:, :, None])[:, :, 0] - damping[todo, None] * found
            change |= held & ~pinned[todo] & np.where(found <= low[todo], force > 1e-12, force < -1e-12)
        again = change.any(1) & good[todo]
        if len(todo) == len(step) and not again.any():
            return step, good, Factored(factors, held, float(damping.max(initial=0)))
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

    `before` holds the multipliers of the last step. The problem is solved as one of least distance, by
    non-negative least squares (Lawson and Hanson 1974, chapter 23).
    """
    from scipy.optimize import nnls

    n, lengths = len(gradient), np.linalg.norm(rows, axis=1)
    force = gradient + before @ rows
    lengths[lengths == 0] = np.inf
    rows, room = rows / lengths[:, None], room / lengths
    # Curvature across a constraint that goes on binding changes nothing, and may be needed for definiteness.
    binding = rows[(before > 0) & (room < 1e-6)]
    stiffness = binding.T @ binding + np.diag(((low >= 0) & (force < 0)) | ((high <= 0) & (force > 0)))
    for weight in (1.0, 1e3):
        try:
            factor = np.linalg.cholesky(
                matrix + weight * stiffness + max(damping, _LEAST_DAMPING) * np.eye(n)
            )
            break
        except np.linalg.LinAlgError:
            continue
    else:
        return None
    inverse = lower_inverse(factor)
    normals, limits = np.vstack([rows, np.eye(n), -np.eye(n)]), np.concatenate([-room, low, -high])
    free = inverse.T @ (inverse @ gradient)
    columns, needs = inverse @ normals.T, limits - normals @ free
    sizes = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    scale = max((needs / sizes).max(), 1e-300)
    system = np.vstack([columns / sizes, np.maximum(needs / sizes / scale, -1e12)])
    try:
        dual = nnls(system, np.eye(1, n + 1, n)[0], maxiter=30 * len(limits))[0]
    except (RuntimeError, ValueError):
        return None
    share = 1 - system[-1] @ dual
    if not share > 1e-13:
        return None
    multipliers = dual / sizes * scale / share
    step, active = free + inverse.T @ (columns @ multipliers), multipliers > 0
    if active.any():
        step += np.linalg.lstsq(normals[active], limits[active] - normals[active] @ step, rcond=1e-10)[0]
    at_low, at_high = active[len(rows) :].reshape(2, n)
    step = np.where(at_low, low, np.where(at_high, high, np.clip(step, low, high)))
    return step, multipliers[: len(rows)] / lengths
