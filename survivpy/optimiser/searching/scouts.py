"""Rough climbs by gradients alone, for models whose Hessian costs as much as dozens of those.

The bounds are folded away by a sine or a square, restrictions enter an augmented Lagrangian, and the steps
are limited-memory BFGS. A scout only says where a real climb is worth starting: no claim rests on it.
"""

from typing import NamedTuple

import numpy as np

from survivpy.graph.operations import Array
from survivpy.optimiser.likelihood import Data, Likelihood
from survivpy.optimiser.linalg import diagonal

_MANY = 30  # variables, from which scouts are quicker than Newton's method
_MEMORY = 6
_NUDGE = 0.03  # in folded variables; on a bound itself there is no slope to follow
_LONGEST = 0.5  # step in a folded variable, a third of the way from one bound to the other
_STIFFNESS = 2  # of a restriction, in multiples of a typical variable's information
_SPELL = 10  # steps between two looks at the multipliers and the progress
_SETTLED = 3e-4  # a gain in a whole spell, at which a scout rests
_RETREATS = np.array([0, 1e-5, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 1])


class Sighting(NamedTuple):
    x: Array  # may break a restriction by a little
    value: Array  # about the height of the peak there
    evaluations: int


def worth_scouting(likelihood: Likelihood) -> bool:
    return len(likelihood.lower) > _MANY


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("bi,bi->b", a, b)[:, None]  # type: ignore[no-any-return]


class Scouts:
    """`centre` is a valid point well inside the bounds, where the variables are sized."""

    @np.errstate(all="ignore")
    def __init__(self, likelihood: Likelihood, data: Data, centre: Array) -> None:
        self.likelihood, self.centre = likelihood, centre
        lower, upper = likelihood.lower, likelihood.upper
        self.boxed, self.free = np.isfinite(upper - lower), np.isinf(lower) & np.isinf(upper)
        self.edge = np.where(self.free, 0, np.where(np.isfinite(lower), lower, upper))
        size = np.where(self.free, 1, np.where(np.isfinite(lower), 1, -1) * likelihood.widths(centre))
        self.span = np.where(self.boxed, upper - lower, size)
        information = diagonal(likelihood.information(centre[None], data, "scoring"))[0]
        self.stiffness = _STIFFNESS * max(float(np.median(information)), 1)
        information = information * self._unfold(self._fold(centre[None]))[1][0] ** 2
        self.variance = 1 / np.fmax(information, max(0.05 * float(np.median(information)), 0.1))

    def _fold(self, x: Array) -> Array:
        share = np.nan_to_num((x - self.edge) / self.span)
        angle = np.clip(np.arcsin(np.sqrt(np.clip(share, 0, 1))), _NUDGE, np.pi / 2 - _NUDGE)
        return np.where(self.free, x, np.where(self.boxed, angle, np.fmax(np.sqrt(share), _NUDGE)))

    def _unfold(self, u: Array) -> tuple[Array, Array]:
        """The variables, and their slopes."""
        root, slope = np.where(self.boxed, np.sin(u), u), np.where(self.boxed, np.cos(u), 1)
        x = np.where(self.free, u, self.edge + self.span * root**2)
        return x, np.where(self.free, 1, 2 * self.span * root * slope)

    def _look(self, u: Array, data: Data, multipliers: Array) -> tuple[Array, Array, Array, Array]:
        """The augmented Lagrangian, its gradient, the variables' slopes and the restrictions' forces."""
        likelihood, (x, chain), first = self.likelihood, self._unfold(u), self.likelihood.penalty + 1
        point = likelihood.tape.linearise(x)
        rows = slice(first, first + multipliers.shape[1])
        gaps, slopes = point.outputs[:, rows], likelihood.slopes(point.outputs, data)
        forces = np.maximum(multipliers - self.stiffness * gaps, 0)
        slopes[:, rows] += forces
        value = (
            likelihood.value(point.outputs, data) - (forces**2 - multipliers**2).sum(1) / 2 / self.stiffness
        )
        value[likelihood.violations(point.outputs).any(1) & ~(gaps < 0).any(1)] = -np.inf
        return value, point.gradient(slopes) * chain, chain, forces

    def _springs(self, x: Array, data: Data) -> Array:
        """The gradient of what a profile pulls, times the root of the spring's stiffness."""
        if data.pull is None:
            return np.zeros_like(x)
        seeds = np.zeros((len(x), self.likelihood.size))
        seeds[np.arange(len(x)), data.pull[:, 0].astype(np.intp)] = np.sqrt(data.pull[:, 2])
        return np.array(self.likelihood.tape.linearise(x).gradient(seeds))

    def _direction(self, gradient: Array, history: list[list[Array]], spring: Array, size: Array) -> Array:
        """The two-loop recursion, from a diagonal matrix and the spring (Nocedal and Wright 2006, 7.4)."""
        work, shares = gradient.copy(), []
        for step, change, weight in reversed(history):
            shares.append(weight * _dot(step, work))
            work -= shares[-1] * change
        along = spring * self.variance * size
        work = work * self.variance * size - along * _dot(along, work) / (1 + _dot(along, spring))
        for (step, change, weight), share in zip(history, reversed(shares), strict=True):
            work += (share - weight * _dot(change, work)) * step
        return np.asarray(work)

    @np.errstate(all="ignore")
    def run(self, x: Array, data: Data, steps: int) -> Sighting:
        likelihood, members = self.likelihood, np.arange(len(x))
        multipliers = np.zeros((len(x), int(likelihood.guarded[likelihood.penalty + 1 :].sum())))
        u, springs, evaluations = self._fold(x), self._springs(x, data), 0
        found, heights = x.copy(), np.full(len(x), -np.inf)
        history: list[list[Array]] = []
        length, size = np.ones((len(x), 1)), np.full((len(x), 1), 0.5)
        for _ in range(steps // _SPELL):
            value, gradient, chain, forces = self._look(u, data, multipliers)
            for _ in range(_SPELL):
                step = self._direction(gradient, history, springs * chain, size)
                reach = np.abs(step / np.where(self.free, 4 + np.abs(u), 1)).max(1, keepdims=True)
                step *= length / np.maximum(reach / _LONGEST, 1)
                trial = self._look(u + step, data, multipliers)
                change = np.nan_to_num(gradient - trial[1], posinf=0, neginf=0)
                bend = _dot(step, change)
                good = trial[0] > value
                learnt = (bend > 1e-14) & np.isfinite(trial[0])[:, None]
                history = [
                    *history[1 - _MEMORY :],
                    [step * learnt, change * learnt, np.where(learnt, 1 / bend, 0)],
                ]
                soft = change - springs * chain * _dot(springs * chain, step)
                ratio = _dot(step, soft) / _dot(soft, soft * self.variance)
                size = np.where(learnt & (ratio > 0), np.clip(ratio, 0.02, 5), size)
                length = np.where(good[:, None], np.minimum(3 * length, 1), length / 3)
                for old, new in zip((u, value, gradient, chain, forces), (u + step, *trial), strict=True):
                    old[good] = new[good]
            evaluations += len(u) * (_SPELL + 1)
            going = np.abs(value - heights[members]) > _SETTLED
            found[members], heights[members] = self._unfold(u)[0], value
            if not going.any():
                break
            members, u, multipliers, springs, length, size = (
                part[going] for part in (members, u, forces, springs, length, size)
            )
            data = data.take(np.flatnonzero(going))
            history = [[part[going] for part in pair] for pair in history]
        return Sighting(np.clip(found, likelihood.lower, likelihood.upper), heights, evaluations)

    @np.errstate(all="ignore")
    def valid(self, x: Array, data: Data) -> Array:
        """Each point, drawn towards the centre until it is valid."""
        result, todo = x.copy(), np.arange(len(x))
        for share in _RETREATS:
            result[todo] = x[todo] + share * (self.centre - x[todo])
            todo = todo[~np.isfinite(self.likelihood.at(result[todo], data.take(todo)))]
            if not len(todo):
                break
        return result
