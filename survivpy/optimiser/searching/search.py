"""Finds the highest maximum for one data set, from as many starts as its risk calls for."""

from typing import NamedTuple

import numpy as np

from survivpy.graph.operations import Array
from survivpy.optimiser.climbing.climb import climb
from survivpy.optimiser.climbing.peaks import Effort
from survivpy.optimiser.confirm import BETTER, Information, Summits, settle
from survivpy.optimiser.likelihood import Data, Likelihood
from survivpy.optimiser.searching.scouts import worth_scouting
from survivpy.optimiser.searching.starts import scattered
from survivpy.optimiser.searching.tally import Tally, batch_size, tie

__all__ = ["Maximum", "Search", "batch_size", "default_starts", "search", "work"]

_SCOUTING = 60  # iterations allowed to a further start, unless it is in the lead
_FIRST = 12  # starts of a small model, which cost little more together than one alone
_ROUND, _SCOUTS = 16, 32  # further starts at a time; a batch of scouts costs less for each
# Limits to a search that was not asked for. The last two come to about twenty seconds.
_MOST_STARTS, _MOST_WORK, _MOST_NODES = 200, 60_000_000, 2_500_000
_HIDDEN = 10  # hidden states breed rival maxima, and so are worth this many times the work
_CONFIRMED = 12  # the highest peaks, which are examined


class Maximum(NamedTuple):
    value: float
    x: Array
    starts: int


class Search(NamedTuple):
    best: Summits  # a batch of one
    others: list[Maximum]  # the distinct maxima found, highest first
    starts: int
    evaluations: int


def work(likelihood: Likelihood) -> int:
    """About how much one iteration costs: the size of the graph times the number of variables."""
    n = len(likelihood.lower)
    return likelihood.tape.size * n + n**3 // 100


def default_starts(likelihood: Likelihood) -> int:
    """How many starts come before anything is known of the risk."""
    cost = work(likelihood) / (_HIDDEN if likelihood.hidden else 1)
    return _FIRST if cost < 100_000 else 4 if cost < 1_000_000 else 1


@np.errstate(all="ignore")
def search(
    likelihood: Likelihood,
    data: Data,
    points: Array,
    starts: int | None,
    seed: int,
    effort: Effort,
    information: Information,
) -> Search:
    """Climbs from the given points, the first of which wins a tie, then from random ones, then from near
    the best. Unless `starts` says how many there are to be, it goes on while they find new maxima.
    """
    rng = np.random.default_rng(seed)
    centre = points[likelihood.at(points, data).argmax() if len(points) > 1 else 0]
    first = min(starts, max(_FIRST, starts // 2)) if starts else default_starts(likelihood)
    if first > len(points) and len(centre):
        points = np.vstack([points, scattered(likelihood, data, centre, first - len(points), rng)])
    climbs, scouting = Tally(likelihood, data), effort._replace(iterations=_SCOUTING)
    climbs.add(points, scouting if len(points) > 1 else effort)
    size, most = (
        (_SCOUTS, _MOST_NODES // likelihood.tape.size)
        if worth_scouting(likelihood)
        else (_ROUND, _MOST_WORK // max(work(likelihood), 1))
    )
    most = starts or min(most, _MOST_STARTS)
    while len(centre) and climbs.starts < most and (starts or climbs.unfinished(len(points))):
        count = min(max(size, batch_size(likelihood, (starts or 0) // 10)), most - climbs.starts)
        if not climbs.restart(centre, count, scouting, rng):
            break

    found: list[tuple[Summits, int]] = []
    evaluations, distinct = climbs.evaluations, climbs.distinct
    for peak, count in sorted(distinct, key=lambda item: -item[0].value[0])[:_CONFIRMED]:
        leading = not any(s.converged[0] and s.peaks.value[0] > peak.value[0] - BETTER for s, _ in found)
        evaluations -= int(peak.evaluations[0])
        if not peak.stationary[0] and climbs.starts > 1 and leading and len(found) < 3:
            peak = climb(likelihood, data, peak.x, effort, peak)
        if peak.stationary[0] or leading:
            found.append((settle(likelihood, data, peak, effort, information), count))
        evaluations += int(peak.evaluations[0])

    top = max(summit.peaks.value[0] for summit, _ in found)
    leaders = [s for s, _ in found if s.peaks.value[0] >= top - tie(top)]
    order = [id(peak) for peak, _ in distinct]
    best = min(
        leaders, key=lambda s: (not s.converged[0], order.index(id(s.peaks)) if id(s.peaks) in order else 0)
    )
    found = [(s, count) for s, count in found if not _plateau(likelihood, s, best)]
    return Search(best, _maxima(best, found), climbs.starts, evaluations)


def _plateau(likelihood: Likelihood, summit: Summits, best: Summits) -> bool:
    """Whether a climb ended only because a link was saturated, and left it no slope to follow."""
    endless = np.isinf(likelihood.upper - likelihood.lower)

    def level(s: Summits) -> int:
        return (
            int((np.linalg.svd(s.flat[0].directions[endless], compute_uv=False) > 0.5).sum()) if s.flat else 0
        )

    return bool(endless.any()) and level(summit) > level(best)


def _maxima(best: Summits, found: list[tuple[Summits, int]]) -> list[Maximum]:
    kept: list[tuple[Summits, int]] = []
    for summit, count in sorted(found, key=lambda item: (item[0] is not best, -item[0].peaks.value[0])):
        if not summit.converged[0]:
            continue
        for k, (other, before) in enumerate(kept):
            level = abs(other.peaks.value[0] - summit.peaks.value[0]) < 100 * tie(other.peaks.value[0])
            if level and not _twins(other, summit):
                kept[k] = other, before + count
                break
        else:
            kept.append((summit, count))
    return [Maximum(float(s.peaks.value[0]), s.peaks.x[0], count) for s, count in kept]


def _twins(a: Summits, b: Summits) -> bool:
    """Whether two equally high maxima differ in something that each claims to have estimated."""
    sure = np.ones(a.peaks.x.shape[1], bool)
    for summit in (a, b):
        if summit.flat:
            sure &= np.linalg.norm(summit.flat[0].directions, axis=1) < 1e-5
    errors = np.sqrt(np.maximum(np.diag(a.covariance[0]), a.peaks.scale[0] ** -2))
    return bool((sure & (np.abs(a.peaks.x[0] - b.peaks.x[0]) > 0.05 * errors)).any())
