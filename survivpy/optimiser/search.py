"""Finds the highest maximum for one data set, from as many starts as its risk calls for."""

from typing import NamedTuple

import numpy as np

from survivpy.graph.operations import Array
from survivpy.optimiser.climb import climb
from survivpy.optimiser.confirm import BETTER, Information, Summits, settle
from survivpy.optimiser.likelihood import Data, Likelihood
from survivpy.optimiser.peaks import Effort, Peaks
from survivpy.optimiser.restarts import at_ends, restarts
from survivpy.optimiser.starts import repeated, scattered

FAR_BELOW = 10  # in log-likelihood: a peak with 1/22,000 of the best's likelihood is no rival to it
_BATCH_WORK = 4_000_000
_SCOUTING = 60  # iterations allowed to a further start, unless it is in the lead
_FIRST = 12  # starts of a small model, which cost little more together than one alone
_ROUND = 8  # further starts at a time
_SPARSE = 0.05  # the share of estimates at the ends of their ranges from which rival maxima are common
_FEW = 12  # variables, among which the first starts have been found to be enough for a single maximum
_CLOSE = 1  # in log-likelihood: a new maximum this near the best suggests that a higher one is left
_PATIENCE = 16  # starts without such a find, after which a search among several maxima ends
_MOST_STARTS, _MOST_WORK = 100, 60_000_000  # for a search that was not asked for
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


def batch_size(likelihood: Likelihood, most: int) -> int:
    return max(1, min(most, _BATCH_WORK // (likelihood.tape.size + len(likelihood.lower) ** 2 + 1) // 4))


def default_starts(likelihood: Likelihood) -> int:
    """How many starts come before anything is known of the risk."""
    cost = work(likelihood)
    return _FIRST if cost < 100_000 else 4 if cost < 1_000_000 else 1


class _Climbs:
    """Where the starts so far have ended."""

    def __init__(self, likelihood: Likelihood, data: Data) -> None:
        self.likelihood, self.data = likelihood, data
        self.distinct: list[tuple[Peaks, int]] = []
        self.starts = self.evaluations = self.last_find = 0

    def add(self, points: Array, effort: Effort) -> None:
        size = batch_size(self.likelihood, 200)
        for first in range(0, len(points), size):
            batch = points[first : first + size]
            peaks = climb(self.likelihood, repeated(self.data, len(batch)), batch, effort)
            self.evaluations += int(peaks.evaluations.sum())
            for k, value in enumerate(peaks.value):
                known = np.array([peak.value[0] for peak, _ in self.distinct] or [-np.inf])
                self.starts += 1
                if value > known.max() - _CLOSE * peaks.stationary[k] and (
                    np.abs(known - value).min() > 100 * _tie(value)
                ):
                    self.last_find = self.starts
                _note(self.distinct, peaks if len(batch) == 1 else peaks.take(np.array([k])))

    def leaders(self) -> list[Peaks]:
        """A peak for each height that is not far below the best, highest first."""
        first, *rest = sorted((peak for peak, _ in self.distinct), key=lambda peak: -peak.value[0])
        found = [first]
        for peak in rest:
            lowest, value = found[-1].value[0], peak.value[0]
            if peak.stationary[0] and first.value[0] - FAR_BELOW < value < lowest - 100 * _tie(value):
                found.append(peak)
        return found

    def unfinished(self, first: int) -> bool:
        """Whether there is reason to think that a higher maximum is left, after `first` random starts."""
        leaders = self.leaders()
        if len(leaders) > 1:
            return self.starts - self.last_find < _PATIENCE
        ends = at_ends(self.likelihood, leaders[0].x[0])
        return self.starts == first and len(ends) > _FEW and ends.mean() >= _SPARSE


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
    climbs, scouting = _Climbs(likelihood, data), effort._replace(iterations=_SCOUTING)
    climbs.add(points, scouting if len(points) > 1 else effort)
    most = starts or min(_MOST_STARTS, _MOST_WORK // max(work(likelihood), 1))
    while len(centre) and climbs.starts < most and (starts or climbs.unfinished(len(points))):
        count = min(max(_ROUND, (starts or 0) // 10), most - climbs.starts)
        more = restarts(likelihood, data, centre, [peak.x[0] for peak in climbs.leaders()], count, rng)
        if not len(more):
            break
        climbs.add(more, scouting)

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
    leaders = [s for s, _ in found if s.peaks.value[0] >= top - _tie(top)]
    order = [id(peak) for peak, _ in distinct]
    best = min(
        leaders, key=lambda s: (not s.converged[0], order.index(id(s.peaks)) if id(s.peaks) in order else 0)
    )
    found = [(s, count) for s, count in found if not _plateau(likelihood, s, best)]
    return Search(best, _maxima(best, found), climbs.starts, evaluations)


def _tie(value: float) -> float:
    return BETTER + 1e-14 * abs(value)


def _plateau(likelihood: Likelihood, summit: Summits, best: Summits) -> bool:
    """Whether a climb ended only because a link was saturated, and left it no slope to follow."""
    endless = np.isinf(likelihood.upper - likelihood.lower)

    def level(s: Summits) -> int:
        return int((np.linalg.svd(s.flat[0].directions[endless], compute_uv=False) > 0.5).sum()) if s.flat else 0

    return bool(endless.any()) and level(summit) > level(best)


def _same(a: Peaks, b: Peaks) -> bool:
    return abs(a.value[0] - b.value[0]) < _tie(a.value[0]) and bool(
        (np.abs(a.x - b.x) * a.scale < 1e-2).all()
    )


def _note(distinct: list[tuple[Peaks, int]], peak: Peaks) -> None:
    """Counts a climb towards where it ended. A few of equal height are enough to show a ridge or twins."""
    level = [
        k
        for k, (p, _) in enumerate(distinct)
        if p.stationary[0] and abs(p.value[0] - peak.value[0]) < _tie(p.value[0])
    ]
    same = [k for k in level if _same(distinct[k][0], peak)] or level[2:]
    if same:
        distinct[same[0]] = distinct[same[0]][0], distinct[same[0]][1] + 1
    else:
        distinct.append((peak, 1))


def _maxima(best: Summits, found: list[tuple[Summits, int]]) -> list[Maximum]:
    kept: list[tuple[Summits, int]] = []
    for summit, count in sorted(found, key=lambda item: (item[0] is not best, -item[0].peaks.value[0])):
        if not summit.converged[0]:
            continue
        for k, (other, before) in enumerate(kept):
            level = abs(other.peaks.value[0] - summit.peaks.value[0]) < 100 * _tie(other.peaks.value[0])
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
