"""The climbs of one search: where they ended, and whether more are called for."""

import numpy as np

from survivpy.graph.operations import Array
from survivpy.optimiser.climbing.climb import climb
from survivpy.optimiser.climbing.peaks import Effort, Peaks
from survivpy.optimiser.confirm import BETTER
from survivpy.optimiser.likelihood import Data, Likelihood
from survivpy.optimiser.searching.restarts import at_ends, restarts, shaken
from survivpy.optimiser.searching.scouts import Scouts, worth_scouting
from survivpy.optimiser.searching.starts import repeated

FAR_BELOW = 10  # in log-likelihood: a peak with 1/22,000 of the best's likelihood is no rival to it
_BATCH_WORK = 4_000_000
_SPARSE = 0.05  # the share of estimates at the ends of their ranges from which rival maxima are common
_FEW = 12  # variables, among which random starts have been found to be enough
_CLOSE = 1  # in log-likelihood: a new maximum this near the best suggests that a higher one is left
_PATIENCE = 64  # starts without such a find, after which a search among several maxima ends
_SHAKING, _SHAKING_STEPS = Effort(tolerance=1e-2, iterations=5), 30  # by Newton's method, and by scouts
_SCOUT_STEPS = 100
_SAME_HEIGHT = 2e-3  # as near as a scout comes to its peak
_UNFINISHED = 0.02  # what a scout that has used all its steps may still have to gain
_RIVAL = 2  # in log-likelihood: a peak this near the best lies inside its profile intervals
_FOLLOWED = 3  # scouts of a round that are followed by a real climb


def batch_size(likelihood: Likelihood, most: int) -> int:
    return max(1, min(most, _BATCH_WORK // (likelihood.tape.size + len(likelihood.lower) ** 2 + 1) // 4))


def tie(value: float) -> float:
    return BETTER + 1e-14 * abs(value)


class Tally:
    def __init__(self, likelihood: Likelihood, data: Data) -> None:
        self.likelihood, self.data = likelihood, data
        self.distinct: list[tuple[Peaks, int]] = []
        self.scouts: Scouts | None = None
        self.starts = self.evaluations = self.last_find = 0

    def add(self, points: Array, effort: Effort, close: bool = False) -> None:
        size = batch_size(self.likelihood, 200)
        for first in range(0, len(points), size):
            batch = points[first : first + size]
            peaks = climb(self.likelihood, repeated(self.data, len(batch)), batch, effort, close=close)
            self.evaluations += int(peaks.evaluations.sum())
            for k, value in enumerate(peaks.value):
                known = np.array([peak.value[0] for peak, _ in self.distinct] or [-np.inf])
                self.starts += 1
                if value > known.max() - _CLOSE * peaks.stationary[k] and (
                    np.abs(known - value).min() > 100 * tie(value)
                ):
                    self.last_find = self.starts
                _note(self.distinct, peaks if len(batch) == 1 else peaks.take(np.array([k])))

    def restart(self, centre: Array, count: int, effort: Effort, rng: np.random.Generator) -> bool:
        """A round of starts from near the leaders. False if no valid one could be made."""
        likelihood, leaders = self.likelihood, [peak.x[0] for peak in self.leaders()]
        points = restarts(likelihood, self.data, centre, leaders, count, rng)
        if not len(points):
            return False
        data = repeated(self.data, len(points))
        if not worth_scouting(likelihood):
            moved = climb(likelihood, shaken(data, rng), points, _SHAKING)
            self.evaluations += int(moved.evaluations.sum())
            self.add(moved.x, effort)
            return True
        scouts = self.scouts = self.scouts or Scouts(likelihood, self.data, centre)
        known = np.array([peak.value[0] for peak, _ in self.distinct])
        # A lower peak is worth finding for the warning, and as a start for profiles, until a few are known.
        mark = known.max() - (FAR_BELOW if len(leaders) == 1 else _RIVAL if len(leaders) <= _FOLLOWED else 0)
        moved_to = scouts.run(points, shaken(data, rng), _SHAKING_STEPS)
        seen = scouts.run(moved_to.x, data, _SCOUT_STEPS, mark)
        self.evaluations += moved_to.evaluations + seen.evaluations
        new = np.zeros(0, np.intp)
        for k in np.argsort(-seen.value):
            gaps = np.abs(np.append(known, seen.value[new]) - seen.value[k])
            if gaps.min() < _SAME_HEIGHT and gaps.argmin() < len(known):
                peak, before = self.distinct[gaps.argmin()]
                self.distinct[gaps.argmin()] = peak, before + 1
            elif gaps.min() >= _SAME_HEIGHT and seen.value[k] > mark - _UNFINISHED and len(new) < _FOLLOWED:
                new = np.append(new, k)
        self.starts += len(points) - len(new)
        self.add(scouts.valid(seen.x[new], data.take(new)), effort, close=True)
        return True

    def leaders(self) -> list[Peaks]:
        """A peak for each height that is not far below the best, highest first."""
        first, *rest = sorted((peak for peak, _ in self.distinct), key=lambda peak: -peak.value[0])
        found = [first]
        for peak in rest:
            lowest, value = found[-1].value[0], peak.value[0]
            if peak.stationary[0] and first.value[0] - FAR_BELOW < value < lowest - 100 * tie(value):
                found.append(peak)
        return found

    def unfinished(self, first: int) -> bool:
        """Whether there is reason to think that a higher maximum is left, after `first` random starts."""
        leaders = self.leaders()
        ends = at_ends(self.likelihood, leaders[0].x[0])
        if len(leaders) > 1:
            return self.starts - self.last_find < (_PATIENCE if len(ends) > _FEW else first)
        return self.starts == first and len(ends) > _FEW and bool(ends.mean() >= _SPARSE)


def _same(a: Peaks, b: Peaks) -> bool:
    return abs(a.value[0] - b.value[0]) < tie(a.value[0]) and bool((np.abs(a.x - b.x) * a.scale < 1e-2).all())


def _note(distinct: list[tuple[Peaks, int]], peak: Peaks) -> None:
    """Counts a climb towards where it ended. A few of equal height are enough to show a ridge or twins."""
    level = [
        k
        for k, (p, _) in enumerate(distinct)
        if p.stationary[0] and abs(p.value[0] - peak.value[0]) < tie(p.value[0])
    ]
    same = [k for k in level if _same(distinct[k][0], peak)] or level[2:]
    if same:
        distinct[same[0]] = distinct[same[0]][0], distinct[same[0]][1] + 1
    else:
        distinct.append((peak, 1))
