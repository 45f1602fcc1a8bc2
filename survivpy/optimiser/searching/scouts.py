"""Rough climbs by gradients alone, for models whose Hessian costs as much as dozens of those.

The bounds are folded away, restrictions enter an augmented Lagrangian, and the steps are limited-memory
BFGS. A scout only says where a real climb is worth starting: no claim rests on it. While they run,
the batch is the last axis, as it is in a tape.
"""

from typing import NamedTuple

import numpy as np

from survivpy.graph.operations import Array
from survivpy.optimiser import pulse
from survivpy.optimiser.likelihood import Data, Likelihood
from survivpy.optimiser.linalg import diagonal, dots

_MANY = 30  # variables, from which scouts are quicker than Newton's method
_MEMORY = 6
_LONGEST = 0.5  # step in a folded variable, a third of the way from one bound to the other
_STIFFNESS = 4  # of a restriction, in multiples of a typical variable's information
_NODES = 1_000_000  # values held at once
_SPELL = 10  # steps between two looks at the multipliers and the progress
_SETTLED = 3e-4  # a gain in a whole spell, at which a scout rests
# One that would fall short of its mark by this much, after so many more spells like the last, is recalled.
# Of those that went on to reach it in sparse multistate studies, that lost one in a hundred.
_MARGIN, _HOPE = 0.05, 3
_RETREATS = np.array([0, 1e-5, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 1])


class Sighting(NamedTuple):
    x: Array  # may break a restriction by a little
    value: Array  # about the height of the peak there, if it has come to rest
    evaluations: int


def worth_scouting(likelihood: Likelihood) -> bool:
    return len(likelihood.lower) > _MANY


def _median(values: Array) -> float:
    """NumPy's own imports its masked arrays."""
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


class Scouts:
    """`centre` is a valid point well inside the bounds, where the variables are sized."""

    @np.errstate(all="ignore")
    def __init__(self, likelihood: Likelihood, data: Data, centre: Array) -> None:
        from survivpy.optimiser.searching.folding import Folding

        self.likelihood, self.centre = likelihood, centre
        self.folding = Folding(likelihood, centre)
        information = diagonal(likelihood.information(centre[None], data, "scoring"))[0]
        self.stiffness = _STIFFNESS * max(_median(information), 1)
        folding = self.folding
        share = (folding.unfold(folding.fold(centre[:, None]))[0][:, 0] - folding.edge) / folding.span
        squared_slope = 4 * folding.span**2 * share * np.where(folding.boxed, 1 - share, 1)
        information = information * np.where(folding.free, 1, squared_slope)
        self.variance = 1 / np.fmax(information, max(0.05 * _median(information), 0.1))[:, None]

    def _look(self, u: Array, data: Data, multipliers: Array, springs: Array) -> list[Array]:
        """The augmented Lagrangian, its gradient, the springs in folded variables, and the multipliers."""
        likelihood, (x, carry), rows = self.likelihood, self.folding.unfold(u), self.folding.left
        point = likelihood.tape.linearise(x.T)
        value, slopes = likelihood.value(point.outputs, data), likelihood.slopes(point.outputs, data)
        invalid, forces = likelihood.violations(point.outputs).any(1), multipliers
        if len(rows):
            gaps = point.outputs.T[rows]
            forces = np.maximum(multipliers - self.stiffness * gaps, 0)
            slopes[:, rows] += forces.T
            value -= (forces**2 - multipliers**2).sum(0) / 2 / self.stiffness
            invalid &= ~(gaps < 0).any(0)
        value[invalid] = -np.inf
        return [
            value,
            carry(point.gradient(slopes).T),
            springs if data.pull is None else carry(springs),
            forces,
        ]

    def _springs(self, x: Array, data: Data) -> Array:
        """The gradient of what a profile pulls, times the root of the spring's stiffness."""
        if data.pull is None:
            return np.zeros(x.shape[::-1])
        seeds = np.zeros((len(x), self.likelihood.size))
        seeds[np.arange(len(x)), data.pull[:, 0].astype(np.intp)] = np.sqrt(data.pull[:, 2])
        return np.array(self.likelihood.tape.linearise(x).gradient(seeds).T, order="C")

    def _direction(self, gradient: Array, history: list[list[Array]], spring: Array, size: Array) -> Array:
        """The two-loop recursion, from a diagonal matrix and the spring (Nocedal and Wright 2006, 7.4)."""
        work, room, shares = gradient.copy(), np.empty_like(gradient), []
        for step, change, weight in reversed(history):
            shares.append(weight * dots(step, work))
            work -= np.multiply(change, shares[-1], room)
        variance = self.variance * size
        along = spring * variance
        along *= dots(along, work) / (1 + dots(along, spring))
        work *= variance
        work -= along
        for (step, change, weight), share in zip(history, reversed(shares), strict=True):
            work += np.multiply(step, share - weight * dots(change, work), room)
        return np.asarray(work)

    @np.errstate(all="ignore")
    def run(self, x: Array, data: Data, steps: int, marks: Array | float = -np.inf) -> Sighting:
        """Climbs from each point, unless it shows that it will not reach the height of its mark."""
        marks, size = np.broadcast_to(marks, len(x)), max(_NODES // self.likelihood.tape.size, 1)
        parts = np.array_split(np.arange(len(x)), -(-len(x) // size))
        *found, counts = zip(*(self._run(x[k], data.take(k), steps, marks[k]) for k in parts), strict=True)
        points, heights = map(np.concatenate, found)
        return Sighting(points, heights, sum(counts))

    def _run(self, x: Array, data: Data, steps: int, marks: Array) -> Sighting:
        likelihood, folding = self.likelihood, self.folding
        members: Array = np.arange(len(x))
        multipliers, free = np.zeros((len(folding.left), len(x))), folding.free[:, None]
        u, springs, evaluations = folding.fold(x.T), self._springs(x, data), len(x)
        now = self._look(u, data, multipliers, springs)
        found, heights = x.copy(), now[0].copy()
        history: list[list[Array]] = []
        length: Array = np.ones(len(x))
        size: Array = np.full(len(x), 0.5)
        for _ in range(steps // _SPELL):
            pulse.step()
            for _ in range(_SPELL):
                value, gradient, spring, _ = now
                step = self._direction(gradient, history, spring, size)
                relative = step / np.where(free, 4 + np.abs(u), 1) if free.any() else step
                step *= length / np.maximum(np.abs(relative).max(0) / _LONGEST, 1)
                moved = u + step
                trial = self._look(moved, data, multipliers, springs)
                change = gradient - trial[1]
                bend = dots(step, change)
                good = trial[0] > value
                learnt = (bend > 1e-14) & np.isfinite(trial[0] + bend)
                change[:, np.flatnonzero(~learnt)] = 0
                history = [*history[1 - _MEMORY :], [step, change, np.where(learnt, 1 / bend, 0)]]
                soft = change if data.pull is None else change - spring * dots(spring, step)
                ratio = dots(step, soft) / dots(soft, soft * self.variance)
                size = np.where(learnt & (ratio > 0), np.clip(ratio, 0.02, 5), size)
                length = np.where(good, np.minimum(3 * length, 1), length / 3)
                refused = np.flatnonzero(~good)
                for old, new in zip((u, *now), (moved, *trial), strict=True):
                    new[..., refused] = old.take(refused, -1)
                u, now = moved, trial
            evaluations += len(members) * _SPELL
            gain = np.abs(now[0] - heights[members])
            found[members], heights[members] = folding.unfold(u)[0].T, now[0]
            going = np.flatnonzero((gain >= _SETTLED) & (now[0] + _HOPE * gain + _MARGIN > marks[members]))
            if not len(going):
                break
            if len(going) < len(members):
                members, u, springs, length, size, *now = (
                    part.take(going, -1) for part in (members, u, springs, length, size, *now)
                )
                data, history = (
                    data.take(going),
                    [[part.take(going, -1) for part in pair] for pair in history],
                )
            if (multipliers := now[3]).size:
                now, evaluations = self._look(u, data, multipliers, springs), evaluations + len(members)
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
