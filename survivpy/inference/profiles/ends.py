"""The search for one end of a profile interval: where to pull next, and when to stop."""

import math

from survivpy.graph.operations import Array

_STIFFNESS = 100
_SOFT = 10  # for scouts, whose steps a stiff spring would shorten


class End:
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
        self.unchallenged = False  # has a result that is still to be tried from other starts
        self.result = bound if self.room <= 0 else None

    def spring(self, cut: float) -> tuple[float, float, float]:
        move = abs(self.target - self.distance)
        span = move if self.missed else max(move, 0.05 * self.target)
        stiffness = _STIFFNESS / span**2
        # The goal lies beyond the target by the stretch that the profile's slope will put in the spring.
        goal = self.target + self.slope / stiffness + span / _STIFFNESS * 3 * (self.target >= self.room)
        return self.row, self.estimate + self.sign * goal, stiffness * cut

    def soft_spring(self, cut: float) -> tuple[float, float, float]:
        """One that rests at the present point."""
        stiffness = _SOFT / max(self.distance, self.least_move) ** 2
        return self.row, self.estimate + self.sign * (self.distance + self.slope / stiffness), stiffness * cut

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
