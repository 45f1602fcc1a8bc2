"""The inner problem: the most likely effects, for given values of all the other variables."""

from collections import OrderedDict
from typing import Any, NamedTuple

import numpy as np

from survivpy.graph.interface import Function, Point
from survivpy.graph.operations import Array
from survivpy.graph.tape import Tape
from survivpy.optimiser.laplace.systems import Dense, Sparse, System
from survivpy.optimiser.likelihood import Data, Likelihood

_DENSE = 150  # effects, beyond which a sparse factorisation is quicker, where the tape allows one
# In twice the gain that Newton's step promises. The determinant moves with the modes at first order, and is
# differenced twice, so they must be right to ten digits; a gain that has stopped falling is rounding.
_FOUND, _ROUNDING, _TRUSTED = 1e-20, 1e-11, 1e-5
_STALE = 0.003  # a matrix from elsewhere is renewed when a step leaves more than this share of the gain
_ITERATIONS = 80
_HALVINGS = 30
_CHEAP_STEPS, _ARRIVED = 15, 0.1  # a tenth of an effect's deviation, and of a gain
_KEPT_ENTRIES = 2_000_000  # in the factors of the modes that are remembered
_BATCH_WORK = 2_000_000


def is_sparse(tape: Function, effects: int) -> bool:
    return effects > _DENSE and isinstance(tape, Tape)


class Mode(NamedTuple):
    x: Array  # all the variables, with the effects last
    system: System
    slopes: Array  # of the effects by the other variables
    information: Array  # about each of those, roughly
    more: dict[str, Any]  # what has been worked out from it


class _Look(NamedTuple):
    x: Array
    point: Point
    value: Array
    gradient: Array


class Modes:
    """`fixed` variables come before the effects. A mode is sought from the nearest one known."""

    def __init__(self, likelihood: Likelihood, data: Data, fixed: int) -> None:
        self.likelihood, self.data, self.fixed = likelihood, data, fixed
        self.n = len(likelihood.lower)
        self.sparse = is_sparse(likelihood.tape, self.n - fixed)
        self.batch = 1 if self.sparse else max(1, _BATCH_WORK // (likelihood.tape.size + self.n**2))
        self._known: OrderedDict[bytes, Mode | None] = OrderedDict()
        self._room = max(3, _KEPT_ENTRIES // (50 * likelihood.tape.size if self.sparse else self.n**2))
        self._best: tuple[float, Mode] | None = None

    def _rows(self, count: int) -> Data:
        return self.data.take(np.zeros(count, np.intp))

    def values(self, x: Array) -> Array:
        """The joint log density, less its constants."""
        return np.asarray(self.likelihood.at(x, self.data) - (x[:, self.fixed :] ** 2).sum(1) / 2)

    def look(self, x: Array) -> _Look:
        likelihood, point, effects = self.likelihood, self.likelihood.tape.linearise(x), x[:, self.fixed :]
        data = self._rows(len(x))
        value = likelihood.valid_value(point.outputs, data) - (effects**2).sum(1) / 2
        return _Look(
            x, point, value, point.gradient(likelihood.slopes(point.outputs, data))[:, self.fixed :] - effects
        )

    def systems(self, point: Point, kind: str = "observed") -> list[System]:
        likelihood, data = self.likelihood, self._rows(point.batch)
        weights = likelihood.weights(point.outputs, data, kind)
        adjoints = point.adjoints(-likelihood.slopes(point.outputs, data)) if kind == "observed" else None
        if self.sparse:
            return [Sparse(point, weights, likelihood.pairs, adjoints, self.fixed, self.n)]  # type: ignore[arg-type]
        matrices = point.curvature(weights, likelihood.pairs, adjoints)
        return [
            Dense(matrix, self.fixed)
            for matrix in likelihood.add_faint(matrices, point, data, kind == "observed")
        ]

    @np.errstate(all="ignore")
    def __call__(self, fixed: Array) -> Mode | None:
        """None if there is no maximum to be found."""
        key = np.ascontiguousarray(fixed).tobytes()
        if key not in self._known:
            mode = self._known[key] = self._seek(fixed)
            if len(self._known) > self._room:
                self._known.popitem(last=False)
            if (
                mode
                and (height := float(self.values(mode.x[None])[0]) - mode.system.log_det / 2)
                > (self._best or (-np.inf,))[0]
            ):
                self._best = height, mode
        self._known.move_to_end(key)
        return self._known[key]

    def known(self) -> list[Mode]:
        return [mode for mode in (*self._known.values(), self._best and self._best[1]) if mode]

    def _seek(self, fixed: Array) -> Mode | None:
        known = self.known()
        starts, near = [np.zeros(self.n - self.fixed)], None
        if known:
            distances = [(fixed - mode.x[: self.fixed]) ** 2 @ mode.information for mode in known]
            near = known[int(np.argmin(distances))]
            effects = near.x[self.fixed :]
            starts = [effects + near.slopes @ (fixed - near.x[: self.fixed]), effects, *starts]
        points = np.hstack([np.tile(fixed, (len(starts), 1)), starts])
        return self.climb(points[self.values(points).argmax()], near and near.system)

    @np.errstate(all="ignore")
    def climb(self, x: Array, system: System | None = None) -> Mode | None:
        """Newton's method, which keeps a matrix for as long as it serves."""
        look, before, fresh = self.look(x[None]), np.inf, False
        for _ in range(_ITERATIONS if np.isfinite(look.value[0]) else 0):
            gradient = look.gradient[0]
            step = system.solve(gradient) if system else gradient
            gain = float(gradient @ step)
            found = 0 <= gain < _FOUND or (0 <= gain < _ROUNDING and gain > before / 4)
            if system and found and fresh:
                return self._mode(look.x[0], system)
            if not fresh and (not system or found or not 0 < gain < min(1, max(_STALE * before, _ROUNDING))):
                (system,), fresh = self.systems(look.point), True
                if system.good and gradient @ system.solve(gradient) >= 0:
                    continue
                (system,) = self.systems(look.point, "scoring")
                if found or not system.good:
                    return None
                step = system.solve(gradient)
                gain = float(gradient @ step)
            if (ahead := self._advance(look, step, gain)) is None:
                return None
            look, before, fresh = ahead, gain, False
        return None

    def leads_to(self, mode: Mode, x: Array) -> bool:
        """Whether a climb from x by the mode's own matrix, which costs only gradients, arrives at it."""
        look: _Look | None = self.look(x[None])
        for _ in range(_CHEAP_STEPS):
            if not look or not np.isfinite(look.value[0]):
                break
            step = mode.system.solve(look.gradient[0])
            if (gain := float(look.gradient[0] @ step)) < _ARRIVED:
                return bool(np.abs(look.x[0, self.fixed :] + step - mode.x[self.fixed :]).max() < _ARRIVED)
            look = self._advance(look, step, gain)
        return False

    def _advance(self, look: _Look, step: Array, gain: float) -> _Look | None:
        move = np.append(np.zeros(self.fixed), step)
        ahead = self.look(look.x + move)
        if ahead.value[0] > look.value[0] or (gain < _TRUSTED and np.isfinite(ahead.value[0])):
            # Down the wall of an exponential, a full step covers only one unit of its argument.
            while (
                ahead.value[0] - look.value[0] > 0.6 * gain > 1
                and self.values(ahead.x + move)[0] > ahead.value[0]
            ):
                ahead, move = self.look(ahead.x + move), 2 * move
            return ahead
        for _ in range(_HALVINGS):
            move /= 3
            if self.values(look.x + move)[0] > look.value[0]:
                return self.look(look.x + move)
        return None

    def _mode(self, x: Array, system: System) -> Mode:
        own, cross = np.split(system.leading(), [self.fixed])
        slopes = -system.solve(cross)
        information = np.abs(np.diag(own) + (cross * slopes).sum(0)) + (slopes**2).sum(0)
        return Mode(x, system, slopes, information + self.likelihood.widths(x)[: self.fixed] ** -2, {})

    @np.errstate(all="ignore")
    def log_dets(self, mode: Mode, moves: Array) -> Array:
        """How the log determinant changes for small moves of the fixed variables, the modes following."""
        points, found = mode.x + np.hstack([moves, moves @ mode.slopes.T]), []
        for first in range(0, len(points), self.batch):
            x = points[first : first + self.batch]
            x[:, self.fixed :] += mode.system.solve(self.look(x).gradient.T).T
            found += [system.log_det for system in self.systems(self.likelihood.tape.linearise(x))]
        return np.asarray(np.array(found) - mode.system.log_det)
