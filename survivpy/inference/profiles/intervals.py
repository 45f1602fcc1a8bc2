"""Profile-likelihood intervals, with both ends of many quantities found in one batch.

A quantity is drawn towards a goal by a stiff spring. Wherever that comes to rest is exactly a point of
its profile, and the force in the spring is the profile's slope there. So one method serves parameters
and derived quantities alike, and every point tried is a valid one.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from survivpy.graph.operations import Array
from survivpy.inference.estimates import BOUND, Estimates, interval
from survivpy.inference.profiles.ends import End
from survivpy.inference.profiles.tracer import Tracer
from survivpy.model.problem import Problem
from survivpy.optimiser.climbing.peaks import Footing
from survivpy.optimiser.confirm import Summits
from survivpy.optimiser.likelihood import Likelihood
from survivpy.optimiser.pruning import pruned

CUT = 3.841458820694124 / 2  # half the 95% point of chi-square on 1 df
_LONGEST_GUESS = 0.3  # of the range: a first point far up the profile is slow to find
_SHARES = np.linspace(0, 1, 41)[:, None]


class Interval(NamedTuple):
    """An end is infinite if the likelihood never falls far enough, and NaN if it could not be verified."""

    lower: float
    upper: float
    points: tuple[tuple[float, float], ...]


def _with_others_fixed(summit: Summits, variable: int) -> float:
    """About how far a variable can leave its bound while the others stay put. Its profile goes further."""
    slope, scale = abs(summit.peaks.gradient[0, variable]), summit.peaks.scale[0, variable]
    return float(2 * CUT / (slope + math.sqrt(slope**2 + 2 * CUT)) / scale) / 2


@np.errstate(all="ignore")
def profile(
    problem: Problem,
    likelihood: Likelihood,
    summit: Summits,
    estimates: Estimates,
    wanted: Sequence[int],
    c_hat: float,
    start: Array,
    elsewhere: Array,
    shakes: int,
) -> dict[int, Interval]:
    """The intervals of the wanted quantities.

    Each end is tried again from the points `elsewhere` and, by scouts, after `shakes` reweightings.
    """
    extended, kept = pruned(problem, likelihood, wanted)
    counts = np.pad(likelihood.observed.counts[:, kept], ((0, 0), (0, len(wanted))))
    data = likelihood.observed._replace(counts=counts)
    ends, animals = [], 1 + float(data.counts.sum())
    way_back = summit.peaks.x[0] + _SHARES * (start - summit.peaks.x[0])
    on_the_way = extended.tape(way_back)
    valid = np.isfinite(extended.valid_value(on_the_way, data))
    for row, k in enumerate(wanted, len(kept)):
        value, se, quantity = float(estimates.value[0, k]), estimates.se[0, k], problem.quantities[k]
        least, most = (
            quantity.range[:2]
            if quantity.group != "derived" or quantity.scale == "logit"
            else (-math.inf, math.inf)
        )
        limits, on_bound = (
            interval(estimates.value[0, k], se, quantity.scale, quantity.above),
            estimates.status[0, k] == BOUND,
        )
        for sign, limit, bound in zip((-1, 1), limits, (least, most), strict=True):
            guess = min(most - least, max(abs(value), 1.0)) * (min(0.1, 2 / animals) if on_bound else 0.1)
            guess = min(abs(limit - value), 10 * se) if 0 < abs(limit - value) < math.inf else guess
            if on_bound and quantity.variable is not None and problem.frame is None:
                longest = _LONGEST_GUESS * min(most - least, max(abs(value), 1.0))
                guess = max(guess, min(_with_others_fixed(summit, quantity.variable), longest))
            # A saturated link does not feel the spring, so it is first backed off towards the fit's start.
            loosened = valid & (sign * (on_the_way[:, row] - value) > guess) & on_bound & bool(summit.flat)
            x = way_back[loosened.argmax() if quantity.variable is None else 0]
            ends.append(End(row, value, sign, float(guess), bound, x, animals))
    peak = summit.peaks
    footing = Footing(*(np.pad(part[0, kept], (0, len(wanted))) for part in (peak.watched, peak.multipliers)))
    tracer = Tracer(extended, data, float(peak.value[0]), footing, CUT * c_hat, start, elsewhere, shakes)
    tracer.find([end for end in ends if end.result is None])
    intervals = {}
    for k, low, high in zip(wanted, ends[::2], ends[1::2], strict=True):
        points = sorted(
            {(low.estimate, 0.0), *((v, 2 * CUT * d) for v, d in low.points + high.points if d < 3)}
        )
        lower, upper = (math.nan if end.result is None else end.result for end in (low, high))
        intervals[k] = Interval(lower, upper, tuple(points))
    return intervals
