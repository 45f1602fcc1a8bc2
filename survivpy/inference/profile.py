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
from survivpy.model.problem import Problem
from survivpy.optimiser.climb import climb
from survivpy.optimiser.confirm import BETTER, Summits, settle
from survivpy.optimiser.likelihood import Data, Likelihood, pulled
from survivpy.optimiser.peaks import Effort, Peaks
from survivpy.optimiser.search import batch_size
from survivpy.optimiser.starts import repeated

CUT = 3.841458820694124 / 2  # half the 95% point of chi-square on 1 df
_STIFFNESS = 100
_SHARES = np.linspace(0, 1, 41)[:, None]
_ROUNDS = 50
_EFFORT = Effort(tolerance=1e-10, iterations=80)
_SCOUT = Effort(tolerance=1e-6, iterations=20)
_RELEASE = Effort(tolerance=1e-4, iterations=4)


class Interval(NamedTuple):
    """An end is infinite if the likelihood never falls far enough, and NaN if it could not be verified."""

    lower: float
    upper: float
    points: tuple[tuple[float, float], ...]


class HigherPoint(Exception):
    """A profile has passed the maximum that it started from."""

    def __init__(self, x: Array) -> None:
        self.x = x


class _End:
    """The search for one end. Distances run outwards from the estimate; drops are in units of the cut-off."""

    def __init__(
        self, row: int, estimate: float, sign: int, guess: float, bound: float, x: Array, animals: float
    ) -> None:
        self.row, self.estimate, self.sign, self.bound, self.x = row, estimate, sign, bound, x
        self.room = sign * (bound - estimate)
        self.unit = self.target = min(guess, self.room)
        # An interval can be as narrow as one over the number of animals.
        self.least_move = self.unit * min(1e-12, 1e-3 / animals) + 1e-16 * abs(estimate)
        self.distance = self.slope = self.inside = 0.0
        self.outside, self.missed, self.failures = math.inf, False, 0
        self.points: list[tuple[float, float]] = []
        self.result = bound if self.room <= 0 else None

    def spring(self, cut: float) -> tuple[float, float, float]:
        move = abs(self.target - self.distance)
        span = move if self.missed else max(move, 0.05 * self.target)
        stiffness = _STIFFNESS / span**2
        # The goal lies beyond the target by the stretch that the profile's slope will put in the spring.
        goal = self.target + self.slope / stiffness + span / _STIFFNESS * 3 * (self.target >= self.room)
        return self.row, self.estimate + self.sign * goal, stiffness * cut

    def record(self, value: float, drop: float, slope: float, x: Array) -> None:
        distance = self.sign * (value - self.estimate)
        self.missed = abs(distance - self.target) > 0.3 * abs(self.target - self.distance)
        self.distance, self.slope, self.x = distance, max(slope, 0.0), x
        self.points.append((value, drop))
        if drop < 1:
            self.inside = max(self.inside, distance)
            self.outside = self.outside if self.outside > distance else math.inf
        else:
            self.outside = min(self.outside, distance)
        if drop > 1e-6 and distance > 0 and slope > 0:
            # The profile as a power of the distance: 2 about a regular maximum, 1 from a bound.
            move = distance * math.expm1(min(-math.log(drop) * drop / (slope * distance), 3.5))
        else:
            move = min(1 / slope if slope > 0 else math.inf, 3 * max(distance, self.target))
        if abs(drop - 1) < 1e-4 and abs(move) < 1e-3 * distance:
            self.result = self.estimate + self.sign * min(distance + move, self.room)
        elif drop < 1 and distance >= self.room * (1 - 1e-9):
            self.result = self.bound
        elif drop < 1 and self.missed and move < 1e-7 * distance + self.least_move:
            # No force moves it further: the quantity has come to the end of its own range.
            self.result = self.bound if self.room - distance < 1e-5 * self.unit else value
        elif self.outside - self.inside < 1e-9 * self.inside:
            self.result = value
        elif drop < 1 and math.isinf(self.room) and distance > 1e5 * self.unit:
            self.result = self.bound
        self.target = min(distance + move, self.room)
        if not self.inside < self.target < self.outside and math.isfinite(self.outside):
            self.target = (self.inside + self.outside) / 2
        if self.target == self.distance and self.result is None:
            self.result = math.nan

    def fail(self) -> None:
        self.failures += 1
        self.target, self.missed = (self.distance + self.target) / 2, False
        if self.failures > 4:
            self.result = math.nan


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
) -> dict[int, Interval]:
    """The intervals of the wanted quantities. Each end is tried again from the points `elsewhere`."""
    extended = likelihood.extended(problem.tape_with(wanted))
    data = likelihood.observed._replace(counts=np.pad(likelihood.observed.counts, ((0, 0), (0, len(wanted)))))
    ends, animals = [], 1 + float(data.counts.sum())
    way_back = summit.peaks.x[0] + _SHARES * (start - summit.peaks.x[0])
    on_the_way = extended.tape(way_back)
    valid = np.isfinite(extended.valid_value(on_the_way, data))
    for row, k in enumerate(wanted, likelihood.size):
        value, se, quantity = float(estimates.value[0, k]), estimates.se[0, k], problem.quantities[k]
        least, most = quantity.range[:2] if quantity.group != "derived" else (-math.inf, math.inf)
        limits, on_bound = (
            interval(estimates.value[0, k], se, quantity.scale),
            estimates.status[0, k] == BOUND,
        )
        for sign, limit, bound in zip((-1, 1), limits, (least, most), strict=True):
            guess = min(most - least, max(abs(value), 1.0)) * (min(0.1, 2 / animals) if on_bound else 0.1)
            guess = min(abs(limit - value), 10 * se) if 0 < abs(limit - value) < math.inf else guess
            # A saturated link does not feel the spring, so it is first backed off towards the fit's start.
            loosened = valid & (sign * (on_the_way[:, row] - value) > guess) & on_bound & bool(summit.flat)
            x = way_back[loosened.argmax() if quantity.variable is None else 0]
            ends.append(_End(row, value, sign, float(guess), bound, x, animals))
    tracer = _Tracer(extended, data, summit, CUT * c_hat, start, elsewhere)
    size = batch_size(extended, 200)
    for first in range(0, len(ends), size):
        tracer.trace(ends[first : first + size])
        tracer.release(ends[first : first + size])
    intervals = {}
    for k, low, high in zip(wanted, ends[::2], ends[1::2], strict=True):
        points = sorted(
            {(low.estimate, 0.0), *((v, 2 * CUT * d) for v, d in low.points + high.points if d < 3)}
        )
        lower, upper = (math.nan if end.result is None else end.result for end in (low, high))
        intervals[k] = Interval(lower, upper, tuple(points))
    return intervals


class _Tracer:
    def __init__(
        self, likelihood: Likelihood, data: Data, summit: Summits, cut: float, start: Array, elsewhere: Array
    ):
        self.likelihood, self.data, self.cut, self.elsewhere = likelihood, data, cut, elsewhere
        self.top, self.start = float(summit.peaks.value[0]), start

    def trace(self, ends: list[_End]) -> None:
        for _ in range(_ROUNDS):
            ends = [end for end in ends if end.result is None]
            if not ends:
                return
            data = repeated(self.data, len(ends))._replace(
                pull=np.array([end.spring(self.cut) for end in ends])
            )
            peaks = climb(self.likelihood, data, np.array([end.x for end in ends]), _EFFORT, close=True)
            self._record(ends, data, peaks.x, peaks.stationary)
            # An end inside the range is only as good as the maximum that it rests on.
            done = np.flatnonzero(
                [
                    end.result is not None and abs(end.result) < math.inf and end.result != end.bound
                    for end in ends
                ]
            )
            if len(done):
                self._verify([ends[k] for k in done], data.take(done), peaks.take(done))

    def release(self, ends: list[_End]) -> None:
        """Climbs freely from each end, since a step may have passed over a higher maximum."""
        if moved := [end.x for end in ends if end.points]:
            peaks = climb(self.likelihood, repeated(self.data, len(moved)), np.array(moved), _RELEASE)
            self._check_height(peaks.x, self.top - peaks.value)

    def _check_height(self, x: Array, drops: Array) -> None:
        if drops.min() < -10 * BETTER - 1e-14 * abs(self.top):
            raise HigherPoint(x[drops.argmin()])

    def _record(self, ends: list[_End], data: Data, x: Array, good: Array) -> None:
        assert data.pull is not None
        outputs = self.likelihood.tape(x)
        values, drops = pulled(outputs, data), self.top - self.likelihood.value(outputs, self.data)
        self._check_height(x, drops)
        forces = data.pull[:, 2] * (data.pull[:, 1] - values) / self.cut
        for k, end in enumerate(ends):
            # A climb that stopped short still shows that its point is inside the interval.
            if good[k] or (
                drops[k] < 0.9 * self.cut and end.sign * (values[k] - end.estimate) > 1.1 * end.inside
            ):
                end.record(
                    float(values[k]), max(float(drops[k]), 0) / self.cut, end.sign * float(forces[k]), x[k]
                )
            else:
                end.fail()

    def _verify(self, ends: list[_End], data: Data, peaks: Peaks) -> None:
        before = peaks.value.copy()
        settle(self.likelihood, data, peaks, _EFFORT)
        group = max(1, batch_size(self.likelihood, 200) // len(ends))
        # An end short of the cut-off claims that the quantity can go no further, so it gets a second try.
        short = any(end.points[-1][1] < 0.9 for end in ends if end.points)
        elsewhere = self.start[None] if short and not len(self.elsewhere) else self.elsewhere
        for first in range(0, len(elsewhere), group):
            starts = np.repeat(elsewhere[first : first + group], len(ends), 0)
            others = climb(self.likelihood, data.take(np.arange(len(starts)) % len(ends)), starts, _SCOUT)
            best = others.value.reshape(-1, len(ends)).argmax(0) * len(ends) + np.arange(len(ends))
            higher = np.flatnonzero(others.value[best] > peaks.value)
            peaks.put(higher, others.take(best[higher]))
        higher = np.flatnonzero(peaks.value > before + 1e-4)
        for k in higher:
            ends[k].result, ends[k].outside, ends[k].x = None, math.inf, peaks.x[k].copy()
            ends[k].points = [point for point in ends[k].points if point[1] < 0.99]
        if len(higher):
            self._record(
                [ends[k] for k in higher], data.take(higher), peaks.x[higher], peaks.stationary[higher]
            )
