"""Finds variables in which a covariate's origin and units no longer matter.

It looks only at the Jacobian, so it serves formulas and models by hand alike. A coefficient whose effect is
nearly that of some others is replaced by what it adds to them, and one whose effect is vast or minute is
rescaled. Most problems need neither, and are left as they are.
"""

import numpy as np

from survivpy.graph.operations import Array
from survivpy.model.frame import Frame
from survivpy.optimiser.likelihood import Data, Likelihood

_ODD_SIZE = 100  # a unit that changes the logarithm of a cell so many times more or less than one
_ALIKE = 0.03  # the share of an effect that is its own: below this, its variance is inflated 1,000 times
_ROUNDING = 1e-13  # of the terms that cancel: an effect with no more of its own is truly redundant
_NUDGE = 0.3  # in the logarithm of a cell: enough to leave a point of symmetry, and saturates no link
_AFFORDABLE = 5_000_000  # nodes times variables, up to which a Jacobian costs too little to be worth avoiding
_MOST_ENTRIES = 30_000_000  # of a Jacobian that is held whole
_SKETCHES = 3


@np.errstate(all="ignore")
def find_frame(likelihood: Likelihood, data: Data, start: Array, here: bool = False) -> Frame | None:
    """`here` looks at the start itself, as at zero the classes of a mixture are one."""
    lower, upper, n = likelihood.lower, likelihood.upper, len(start)
    free = np.isinf(lower) & np.isinf(upper) & ~likelihood.passengers
    if not free.any():
        return None
    wide = ((lower < 0) | (upper > 1)) & (lower < upper) & ~likelihood.passengers
    # No link is saturated where the coefficients are zero.
    points = np.array([np.where(wide, np.clip(0, lower, upper), start), np.where(free, 0, start), start])
    x = start if here else points[np.isfinite(likelihood.at(points, data)).argmax()]
    rng = np.random.default_rng(0)
    sizes = _rough_sizes(likelihood, data, x, rng)
    if likelihood.tape.size * int(wide.sum()) > _AFFORDABLE and wide.sum() > _ODD_SIZE:
        # Among so many, only those of an odd size are looked at, with the largest of the rest.
        odd = wide & _odd(sizes / max(np.median(sizes[wide]), 1e-300))
        if not (odd & free).any():
            return None
        wide &= odd | (np.argsort(np.argsort(-sizes * wide)) < _MOST_ENTRIES // likelihood.size)
    nudge = _NUDGE * rng.uniform(0.3, 1, n) * rng.choice([-1, 1], n) / np.where(sizes > 0, sizes, 1)
    nudged = np.clip(x + np.where(free, nudge, np.abs(nudge) * (wide & (x == 0))), lower, upper)
    x = nudged if np.isfinite(likelihood.at(nudged[None], data)[0]) else x

    point, columns = likelihood.tape.linearise(x[None]), np.flatnonzero(wide)
    weights = likelihood.relative(point.outputs, data)[0]
    rows = np.flatnonzero(weights)
    effects = point.jacobian(rows, np.eye(n)[None, :, columns])[0] * weights[rows, None]
    if not effects.size or not np.isfinite(effects).all():
        return None
    block = _separate(effects, free[columns])
    if np.array_equal(block, np.eye(len(block))):
        return None
    matrix, inverse, sizes = np.eye(n), np.eye(n), np.zeros(n)
    matrix[np.ix_(columns, columns)], inverse[np.ix_(columns, columns)] = block, _inverse(block)
    sizes[columns] = np.abs(effects).max(0)
    return Frame(matrix, inverse, sizes)


def _odd(sizes: Array) -> Array:
    return (sizes > _ODD_SIZE) | ((sizes > 0) & (sizes < 1 / _ODD_SIZE))


def _rough_sizes(likelihood: Likelihood, data: Data, x: Array, rng: np.random.Generator) -> Array:
    """The length of each variable's effect, from a few gradients with random weights."""
    point = likelihood.tape.linearise(x[None])
    weights = likelihood.relative(point.outputs, data)
    sketches = [point.gradient(weights * rng.standard_normal(weights.shape))[0] for _ in range(_SKETCHES)]
    return np.asarray(np.abs(sketches).max(0))


def _separate(effects: Array, free: Array) -> Array:
    """The new variables as columns, by Gram and Schmidt's method. Only the free ones can absorb another."""
    sizes, result = np.abs(effects).max(0), np.eye(len(free))
    lengths = np.linalg.norm(effects, axis=0)
    # An orthonormal basis of the effects so far, and how each of its vectors is made of them.
    basis, recipes, count = np.zeros(effects.shape[::-1]), np.zeros_like(result), 0
    oddness = np.maximum(np.abs(np.log(sizes)), np.log(_ODD_SIZE))
    for k in np.lexsort((oddness, ~free)):
        if not sizes[k]:
            continue
        own, recipe, size = effects[:, k].copy(), result[:, k].copy(), sizes[k]
        for _ in range(2):  # the second pass removes the rounding of the first
            shares = basis[:count] @ own
            own, recipe = own - shares @ basis[:count], recipe - shares @ recipes[:count]
        length = np.linalg.norm(own)
        real = length > _ROUNDING * (np.abs(recipe) @ lengths)
        alike = real and length < _ALIKE * lengths[k]
        if alike:
            result[:, k] = recipe * (np.abs(recipe) * lengths > 1e-6 * length)
            size = np.abs(own).max()
        if alike or (free[k] and _odd(size)):
            result[:, k] /= 2 ** np.round(np.log2(size))  # a power of two keeps bounds exact
        if real and free[k]:
            basis[count], recipes[count], count = own / length, recipe / length, count + 1
    return result


def _inverse(matrix: Array) -> Array:
    """Of a triangular matrix in shuffled order, by substitution, which keeps its zeros exact."""
    pivots = np.diag(matrix)[:, None]
    rest, result = matrix - np.diagflat(pivots), np.diagflat(1 / pivots)
    for _ in matrix:
        before, result = result, (np.eye(len(matrix)) - rest @ result) / pivots
        if np.array_equal(before, result):
            break
    return result
