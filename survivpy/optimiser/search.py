"""Finds the highest maximum for one data set, from several starts."""

from typing import NamedTuple

import numpy as np

from survivpy.graph.operations import Array
from survivpy.optimiser.climb import climb
from survivpy.optimiser.confirm import BETTER, Summits, settle
from survivpy.optimiser.likelihood import Data, Likelihood
from survivpy.optimiser.peaks import Effort, Peaks
from survivpy.optimiser.starts import repeated, scattered

_BATCH_WORK = 4_000_000
_SCOUTING = 60  # iterations allowed to a further start, unless it is in the lead


class Maximum(NamedTuple):
    value: float
    x: Array
    starts: int


class Search(NamedTuple):
    best: Summits  # a batch of one
    others: list[Maximum]  # every distinct maximum found, highest first
    starts: int
    evaluations: int


def work(likelihood: Likelihood) -> int:
    """About how much one iteration costs: the size of the graph times the number of variables."""
    n = len(likelihood.lower)
    return likelihood.tape.size * n + n**3 // 100


def batch_size(likelihood: Likelihood, most: int) -> int:
    return max(1, min(most, _BATCH_WORK // (likelihood.tape.size + len(likelihood.lower) ** 2 + 1) // 4))


def default_starts(likelihood: Likelihood) -> int:
    cost = work(likelihood)
    return 12 if cost < 100_000 else 4 if cost < 1_000_000 else 1


@np.errstate(all="ignore")
def search(
    likelihood: Likelihood, data: Data, points: Array, starts: int, seed: int, effort: Effort, expected: bool
) -> Search:
    """Climbs from the given points, the first of which wins a tie, and from random ones up to `starts`."""
    if starts > len(points) and points.shape[1]:
        rng = np.random.default_rng(seed)
        centre = points[likelihood.at(points, data).argmax()]
        points = np.vstack([points, scattered(likelihood, data, centre, starts - len(points), rng)])
    scouting = effort._replace(iterations=_SCOUTING) if len(points) > 1 else effort
    distinct: list[tuple[Peaks, int]] = []
    evaluations, size = 0, batch_size(likelihood, 200)
    for first in range(0, len(points), size):
        batch = points[first : first + size]
        peaks = climb(likelihood, repeated(data, len(batch)), batch, scouting)
        evaluations += int(peaks.evaluations.sum())
        for k in range(len(batch)):
            _note(distinct, peaks if len(batch) == 1 else peaks.take(np.array([k])))

    found: list[tuple[Summits, int]] = []
    for peak, count in sorted(distinct, key=lambda item: -item[0].value[0]):
        leading = not any(s.converged[0] and s.peaks.value[0] > peak.value[0] - BETTER for s, _ in found)
        evaluations -= int(peak.evaluations[0])
        if not peak.stationary[0] and scouting is not effort and leading and len(found) < 3:
            peak = climb(likelihood, data, peak.x, effort, peak)
        if peak.stationary[0] or leading:
            found.append((settle(likelihood, data, peak, effort, expected), count))
        evaluations += int(peak.evaluations[0])

    top = max(summit.peaks.value[0] for summit, _ in found)
    leaders = [s for s, _ in found if s.peaks.value[0] >= top - _tie(top)]
    order = [id(peak) for peak, _ in distinct]
    best = min(
        leaders, key=lambda s: (not s.converged[0], order.index(id(s.peaks)) if id(s.peaks) in order else 0)
    )
    return Search(best, _maxima(best, found), len(points), evaluations)


def _tie(value: float) -> float:
    return BETTER + 1e-14 * abs(value)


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
