"""Starts near the best maxima found so far.

With sparse data the rival maxima mostly agree, and differ in how they explain a few animals. Random starts
nearly all drain to the same one. So a restart moves a good maximum off its bounds, and climbs for a while
with the counts reweighted at random, which changes the best explanation of those few.
"""

from collections.abc import Sequence

import numpy as np

from survivpy.graph.operations import Array
from survivpy.optimiser.likelihood import Data, Likelihood
from survivpy.optimiser.searching.starts import scattered

_SATURATED = 10  # a coefficient that takes a logit to within 5E-5 of its end
# For each start of a round: which of the leading maxima it comes from, and the share of it that is redrawn.
_PLAN = ((0, 0.0), (0, 0.1), (0, 0.0), (1, 0.0), (0, 0.3), (0, 1.0), (2, 0.1), (0, 0.0))
_OFF_BOUNDS = 0.05  # of the way to a random point, for what is not redrawn
_SHAPE = 0.5  # of the gamma law of the weights: wilder than a bootstrap's, whose shape is 1
_LEAST_WEIGHT = 0.02  # so that a cell with animals stays clear of zero


def at_ends(likelihood: Likelihood, x: Array) -> Array:
    """The variables on their bounds, or so large that they may have saturated a link."""
    endless = np.isinf(likelihood.lower) & np.isinf(likelihood.upper)
    bounded = likelihood.on_bounds(x) & (likelihood.lower < likelihood.upper)
    return np.asarray(bounded | (endless & (np.abs(x) > _SATURATED)))


def shaken(data: Data, rng: np.random.Generator) -> Data:
    weights = np.maximum(rng.gamma(_SHAPE, 1 / _SHAPE, data.counts.shape), _LEAST_WEIGHT)
    outcomes = weights[:, : data.animals.shape[1]]  # as good as any: the counts there are of something else
    return data._replace(counts=data.counts * weights, animals=data.animals * outcomes)


def restarts(
    likelihood: Likelihood,
    data: Data,
    centre: Array,
    leaders: Sequence[Array],
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Up to `count` valid points, each part of the way from a maximum to a random point."""
    random = scattered(likelihood, data, centre, max(count, len(_PLAN)), rng)[:count]
    if not len(random):
        return random
    ranks, shares = np.resize(_PLAN, (len(random), 2)).T
    peaks = np.array([leaders[int(rank) % len(leaders)] for rank in ranks])
    ends = at_ends(likelihood, peaks)
    peaks = np.where(ends & ~likelihood.on_bounds(peaks), random, peaks)
    redrawn = rng.random(peaks.shape) < shares[:, None]
    moves = np.where(redrawn, 1, _OFF_BOUNDS)
    # Equal shares of the way keep every linear restriction, so a point that breaks one is evened out.
    for evenness in (0, 0.3, 0.6, 1):
        points = peaks + (moves + evenness * (0.5 - moves)) * (random - peaks)
        valid = np.isfinite(likelihood.at(points, data))
        if valid.all():
            break
        moves[valid], random[valid], peaks[valid] = 0, points[valid], points[valid]
    return np.where(valid[:, None], points, random)
