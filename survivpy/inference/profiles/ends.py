"""The search for one end of a profile interval: where to pull next, and when to stop."""

import math

from survivpy.graph.operations import Array
from survivpy.optimiser.climbing.peaks import Footing

_STIFFNESS = 100
_THERE = 3e-4  # in the drop: the rest of the way is then known to eight digits
_NEAR = 0.05  # in the drop, from where one more point is likely to be the last
_ROUGH_POINTS = 8  # a profile that needs more is awkward, and gets exact ones
_LOW, _WARY = 0.5, 0.65  # from below this drop, a move takes at most this share of the room that is left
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
        self.last = 0.0, 0.0, 0.0  # the distance, drop and slope of the point before
        self.near = False  # whether the next point may be the last, and so must be exact
        self.footing: Footing | None = None
        self.result = bound if self.room <= 0 else None

    @property
    def inner(self) -> bool:
        """Whether it has been found, and short of the end of the range."""
        return self.result is not None and math.isfinite(self.result) and self.result != self.bound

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
        move = self._move(distance, drop, slope)
        exact, self.near = self.near, self.near or abs(drop - 1) < _NEAR or len(self.points) >= _ROUGH_POINTS
        stuck = drop < 1 and self.missed and move < 1e-7 * distance + self.least_move
        if drop < 1 and distance >= self.room * (1 - 1e-9):
            self.result = self.bound
        elif not exact and (stuck or (self.missed and distance + move == distance)):
            # So short a move would leave the spring no length. The same target is tried again, exactly.
            self.near, self.outside = True, math.inf
            return
        elif not exact:
            # A rough point is a little low, so it may be inside the interval though it seems not to be.
            self.outside = math.inf if self.near else self.outside
        elif abs(drop - 1) < _THERE and abs(move) < 1e-3 * distance:
            self.result = self.estimate + self.sign * min(distance + move, self.room)
        elif stuck:
            # No force moves it further: the quantity has come to the end of its own range.
            self.result = self.bound if self.room - distance < 1e-5 * self.unit else value
        elif self.outside - self.inside < 1e-9 * self.inside:
            self.result = value
        elif drop < 1 and math.isinf(self.room) and distance > 1e5 * self.unit:
            self.result = self.bound
        self.target = self._aim(distance, drop, slope, move)
        self.last = distance, drop, slope
        if not self.inside < self.target < self.outside and math.isfinite(self.outside):
            self.target = (self.inside + self.outside) / 2
        if exact and self.target == self.distance and self.result is None:
            self.result = math.nan

    def _move(self, distance: float, drop: float, slope: float) -> float:
        """How much further the end is, going by this point alone."""
        if drop > 1e-6 and distance > 0 and slope > 0:
            # The profile as a power of the distance: 2 about a regular maximum, 1 from a bound.
            return distance * math.expm1(min(-math.log(drop) * drop / (slope * distance), 3.5))
        return min(1 / slope if slope > 0 else math.inf, 3 * max(distance, self.target))

    def _aim(self, distance: float, drop: float, slope: float, move: float) -> float:
        before, earlier, former = self.last
        if min(drop, earlier, slope, former) > 0 and abs(drop - 1) < abs(drop - earlier):
            # The distance as a cubic in the root of the drop, through both points with their slopes.
            root, width = math.sqrt(drop), math.sqrt(earlier) - math.sqrt(drop)
            here, there = 2 * root / slope, 2 * (root + width) / former
            chord, t = (before - distance) / width, (1 - root) / width
            cubic = (1 - root) * (here + t * (3 * chord - 2 * here - there + t * (here + there - 2 * chord)))
            move = cubic if 0.5 * move**2 < cubic * move < 2 * move**2 else move
        # A profile often steepens towards the end of the range, and a point far up it is slow to find.
        left = self.room - distance
        if drop < _LOW and _WARY * left < move < left / _WARY**2:
            move = _WARY * left
        return min(distance + move, self.room)

    def fail(self) -> None:
        self.failures += 1
        self.target, self.missed = (self.distance + self.target) / 2, False
        if self.failures > 4:
            self.result = math.nan
