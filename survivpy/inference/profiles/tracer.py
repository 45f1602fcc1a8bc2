"""Follows many ends of profiles at once, and tries each result again from other starts."""

import math

import numpy as np

from survivpy.graph.operations import Array
from survivpy.inference.profiles.ends import End
from survivpy.optimiser.climbing.climb import climb
from survivpy.optimiser.climbing.peaks import Effort, Peaks
from survivpy.optimiser.confirm import BETTER, Summits, settle
from survivpy.optimiser.likelihood import Data, Likelihood, pulled
from survivpy.optimiser.searching.restarts import shaken
from survivpy.optimiser.searching.scouts import Scouts, worth_scouting
from survivpy.optimiser.searching.search import batch_size
from survivpy.optimiser.searching.starts import repeated

_ROUNDS = 50
_EFFORT = Effort(tolerance=1e-10, iterations=80)
_SCOUT = Effort(tolerance=1e-6, iterations=20)
_RELEASE = Effort(tolerance=1e-4, iterations=4)
_SHAKING_STEPS, _SCOUT_STEPS = 20, 80
_RETRIES = 4  # of an end that another start has moved
_HIGHER = 1e-4  # in log-likelihood: less would not move an end in its fourth digit


class HigherPoint(Exception):
    """A profile has passed the maximum that it started from."""

    def __init__(self, x: Array) -> None:
        self.x = x


class Tracer:
    def __init__(
        self,
        likelihood: Likelihood,
        data: Data,
        summit: Summits,
        cut: float,
        start: Array,
        elsewhere: Array,
        shakes: int,
    ):
        self.likelihood, self.data, self.cut, self.elsewhere = likelihood, data, cut, elsewhere
        self.top, self.start = float(summit.peaks.value[0]), start
        self.scouts = Scouts(likelihood, data, start) if worth_scouting(likelihood) else None
        self.shakes, self.rng = shakes, np.random.default_rng(0)
        self.finished: list[End] = []

    def find(self, ends: list[End]) -> None:
        self.trace(ends)
        self.finished += ends
        for _ in range(_RETRIES):
            if self.scouts and self.shakes and (claims := [end for end in ends if end.unchallenged]):
                self._challenge(claims, self.scouts)
                self.trace(claims)
        self.release(ends)

    def trace(self, ends: list[End]) -> None:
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

    def release(self, ends: list[End]) -> None:
        """Climbs freely from each end, since a step may have passed over a higher maximum."""
        if moved := [end.x for end in ends if end.points]:
            x, data = np.array(moved), repeated(self.data, len(moved))
            if self.scouts:
                seen = self.scouts.run(x, data, _SCOUT_STEPS)
                if not seen.value.max() > self.top + _HIGHER:
                    return
                x, data = self.scouts.valid(seen.x[[seen.value.argmax()]], self.data), self.data
            peaks = climb(self.likelihood, data, x, _RELEASE, close=bool(self.scouts))
            self._check_height(peaks.x, self.top - peaks.value)

    def _check_height(self, x: Array, drops: Array) -> None:
        if drops.min() < -10 * BETTER - 1e-14 * abs(self.top):
            raise HigherPoint(x[drops.argmin()])

    def _record(self, ends: list[End], data: Data, x: Array, good: Array) -> None:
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

    def _verify(self, ends: list[End], data: Data, peaks: Peaks) -> None:
        before = peaks.value.copy()
        settle(self.likelihood, data, peaks, _EFFORT)
        for end in ends:
            end.unchallenged = True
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
        self._resume(ends, data, peaks, before)

    def _challenge(self, ends: list[End], scouts: Scouts) -> None:
        """Sends scouts under each end's spring, and climbs after any that comes out higher."""
        count, own = len(ends), np.array([end.x for end in ends])
        data = repeated(self.data, count)._replace(pull=np.array([end.soft_spring(self.cut) for end in ends]))
        before = self.likelihood.value(self.likelihood.tape(own), data)
        wild = shaken(data.take(np.arange(count * self.shakes) % count), self.rng)
        starts = scouts.run(np.tile(own, (self.shakes, 1)), wild, _SHAKING_STEPS).x
        starts = np.vstack([starts, self._neighbours(ends)])
        for end in ends:
            end.unchallenged = False
        seen = scouts.run(starts, data.take(np.arange(len(starts)) % count), _SCOUT_STEPS)
        best = seen.value.reshape(-1, count).argmax(0) * count + np.arange(count)
        if len(higher := np.flatnonzero(seen.value[best] > before + _HIGHER)):
            data = data.take(higher)
            peaks = climb(
                self.likelihood, data, scouts.valid(seen.x[best[higher]], data), _EFFORT, close=True
            )
            self._resume([ends[k] for k in higher], data, peaks, before[higher])

    def _neighbours(self, ends: list[End]) -> Array:
        """For each end, the point of another profile that has taken its quantity furthest that way."""
        x = np.array([end.x for end in self.finished])
        outputs, rows = self.likelihood.tape(x), np.array([end.row for end in self.finished])
        return x[[np.where(rows == e.row, -np.inf, e.sign * outputs[:, e.row]).argmax() for e in ends]]

    def _resume(self, ends: list[End], data: Data, peaks: Peaks, before: Array) -> None:
        """Takes up again each end whose peak has been bettered."""
        higher = np.flatnonzero(peaks.value > before + _HIGHER)
        for k in higher:
            ends[k].unchallenged = False
            ends[k].result, ends[k].outside, ends[k].x = None, math.inf, peaks.x[k].copy()
            ends[k].points = [point for point in ends[k].points if point[1] < 0.99]
        if len(higher):
            self._record(
                [ends[k] for k in higher], data.take(higher), peaks.x[higher], peaks.stationary[higher]
            )
