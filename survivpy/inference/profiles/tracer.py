"""Follows many ends of profiles at once, and tries each result again from other starts."""

import math

import numpy as np

from survivpy.graph.operations import Array
from survivpy.inference.profiles.challenges import Challenger
from survivpy.inference.profiles.ends import End
from survivpy.optimiser.climbing.climb import climb
from survivpy.optimiser.climbing.peaks import Effort, Footing, Peaks
from survivpy.optimiser.confirm import BETTER, settle
from survivpy.optimiser.likelihood import Data, Likelihood, pulled
from survivpy.optimiser.searching.scouts import worth_scouting
from survivpy.optimiser.searching.search import batch_size
from survivpy.optimiser.searching.starts import repeated

_ROUNDS = 50
_EFFORT = Effort(tolerance=1e-10, iterations=80)
_ROUGH = 3e-3  # the last gain of a climb on the way to an end, which leaves far less
_SCOUT = Effort(tolerance=1e-6, iterations=20)
_RELEASE = Effort(tolerance=1e-4, iterations=4)
_SCOUT_STEPS = 80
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
        top: float,
        footing: Footing,
        cut: float,
        start: Array,
        elsewhere: Array,
        shakes: int,
    ):
        self.likelihood, self.data, self.cut, self.elsewhere = likelihood, data, cut, elsewhere
        self.top, self.footing, self.start = top, footing, start
        self.challenger = None
        if worth_scouting(likelihood):
            self.challenger, self.elsewhere = (
                Challenger(likelihood, data, start, elsewhere, shakes),
                elsewhere[:0],
            )

    def find(self, ends: list[End]) -> None:
        self.trace(ends)
        for _ in range(_RETRIES):
            claims = [end for end in ends if end.inner]
            if not (self.challenger and claims and self._challenge(claims, self.challenger)):
                break
            self.trace(claims)
        self.release(ends)

    def trace(self, ends: list[End]) -> None:
        size = batch_size(self.likelihood, 200)
        for _ in range(_ROUNDS):
            ends = [end for end in ends if end.result is None]
            for first in range(0, len(ends), size):
                self._advance(ends[first : first + size])

    def _advance(self, ends: list[End]) -> None:
        """Finds one more point for each end."""
        data = repeated(self.data, len(ends))._replace(pull=np.array([end.spring(self.cut) for end in ends]))
        footing = Footing(*map(np.array, zip(*(end.footing or self.footing for end in ends), strict=True)))
        effort = _EFFORT._replace(rough=np.array([0 if end.near else _ROUGH for end in ends]))
        peaks = climb(self.likelihood, data, np.array([end.x for end in ends]), effort, footing, True)
        self._record(ends, data, peaks)
        # An end inside the range is only as good as the maximum that it rests on.
        if len(done := np.flatnonzero([end.inner for end in ends])):
            self._verify([ends[k] for k in done], data.take(done), peaks.take(done))

    def release(self, ends: list[End]) -> None:
        """Climbs freely from each end, since a step may have passed over a higher maximum."""
        x, size = np.array([end.x for end in ends if end.points]), batch_size(self.likelihood, 200)
        if self.challenger and len(x):
            scouts = self.challenger.scouts
            seen = scouts.run(x, repeated(self.data, len(x)), _SCOUT_STEPS, self.top)
            if not seen.value.max() > self.top + _HIGHER:
                return
            x = scouts.valid(seen.x[[seen.value.argmax()]], self.data)
        for part in (x[first : first + size] for first in range(0, len(x), size)):
            data = repeated(self.data, len(part))
            peaks = climb(self.likelihood, data, part, _RELEASE, close=bool(self.challenger))
            self._check_height(peaks.x, self.top - peaks.value)

    def _check_height(self, x: Array, drops: Array) -> None:
        if drops.min() < -10 * BETTER - 1e-14 * abs(self.top):
            raise HigherPoint(x[drops.argmin()])

    def _record(self, ends: list[End], data: Data, peaks: Peaks) -> None:
        assert data.pull is not None
        x, good = peaks.x, peaks.stationary
        outputs = self.likelihood.tape(x)
        values, drops = pulled(outputs, data), self.top - self.likelihood.value(outputs, self.data)
        self._check_height(x, drops)
        forces = data.pull[:, 2] * (data.pull[:, 1] - values) / self.cut
        for k, end in enumerate(ends):
            # A climb that stopped short still shows that its point is inside the interval.
            if good[k] or (
                drops[k] < 0.9 * self.cut and end.sign * (values[k] - end.estimate) > 1.1 * end.inside
            ):
                end.footing = Footing(peaks.watched[k], peaks.multipliers[k])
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

    def _challenge(self, ends: list[End], challenger: Challenger) -> bool:
        """Climbs from any point that is higher than an end under its spring. True if that moves one."""
        own, springs = (
            np.array([end.x for end in ends]),
            np.array([end.soft_spring(self.cut) for end in ends]),
        )
        data = repeated(self.data, len(ends))._replace(pull=springs)
        before = self.likelihood.value(self.likelihood.tape(own), data)
        if len(new := np.flatnonzero([end.unchallenged for end in ends])):
            challenger.remember(own[new])
            challenger.send(springs[new], before[new])
        for end in ends:
            end.unchallenged = False
        x, heights = challenger.best(springs)
        if len(higher := np.flatnonzero(heights > before + _HIGHER)):
            data = data.take(higher)
            peaks = climb(self.likelihood, data, x[higher], _EFFORT._replace(rough=_ROUGH), close=True)
            self._resume([ends[k] for k in higher], data, peaks, before[higher])
        return bool(len(higher))

    def _resume(self, ends: list[End], data: Data, peaks: Peaks, before: Array) -> None:
        """Takes up again each end whose peak has been bettered."""
        higher = np.flatnonzero(peaks.value > before + _HIGHER)
        for k in higher:
            ends[k].unchallenged = ends[k].near = False
            ends[k].result, ends[k].outside, ends[k].x = None, math.inf, peaks.x[k].copy()
            ends[k].points = [point for point in ends[k].points if point[1] < 0.99]
        if len(higher):
            self._record([ends[k] for k in higher], data.take(higher), peaks.take(higher))
