"""Climbs to a stationary point on the natural scale, for a batch of starts or data sets at once.

Fisher scoring does the travelling and Newton's method the finishing. Both are damped, in variables scaled
to unit information, and every point accepted is valid. A cell or restriction is watched, and built into
the step, from the first time that a trial takes it below zero.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from survivpy.graph.operations import Array
from survivpy.optimiser.likelihood import SLACK, Data, Likelihood
from survivpy.optimiser.linalg import diagonal, factorise, hold, rescale
from survivpy.optimiser.quasi_newton import glide
from survivpy.optimiser.steps import Factored, bounded_step, restricted_step

_LEAST_DAMPING = 1e-13
_UNDAMPED = 1e-9
_NEAR = 0.5  # a gain in log-likelihood below which Newton's method takes over
_ATTEMPTS = 60  # trial steps from one point
_NEWLY_WATCHED = 64
_COSTLY = 5_000_000  # nodes times variables, from which a matrix is worth dozens of gradients
_GLIDE = 80  # evaluations between one such matrix and the next


class Effort(NamedTuple):
    # The gain still to be had when a climb ends. 1e-14 is about 1e-7 standard errors.
    tolerance: float = 1e-14
    evaluations: float = np.inf
    iterations: int = 500


@dataclass
class Peaks:
    """Where each climb ended. The matrix and the gradient are those of the Lagrangian."""

    x: Array
    value: Array
    stationary: Array
    evaluations: Array
    watched: Array
    multipliers: Array
    gradient: Array
    scale: Array
    matrix: Array  # minus the Hessian, in variables multiplied by `scale`
    factored: Array  # of objects: that matrix as a Factored, or None

    def take(self, rows: Array) -> "Peaks":
        return Peaks(**{name: part[rows] for name, part in vars(self).items()})

    def put(self, rows: Array, other: "Peaks") -> None:
        for name, part in vars(self).items():
            part[rows] = getattr(other, name)


@np.errstate(all="ignore")
def climb(
    likelihood: Likelihood,
    data: Data,
    x: Array,
    effort: Effort,
    after: Peaks | None = None,
    close: Array | bool = False,
) -> Peaks:
    """Climbs from the points x. `after` carries on earlier climbs, and `close` says where the top is near."""
    return _Climb(likelihood, data, x, effort, after, close).run()


class _Climb:
    def __init__(
        self,
        likelihood: Likelihood,
        data: Data,
        x: Array,
        effort: Effort,
        after: Peaks | None,
        close: Array | bool,
    ):
        self.likelihood, self.data, self.effort = likelihood, data, effort
        batch, n = x.shape
        self.peaks = Peaks(
            x=x.copy(),
            value=likelihood.at(x, data),
            stationary=np.zeros(batch, bool),
            evaluations=1 + (after.evaluations if after else np.zeros(batch, int)),
            watched=after.watched.copy() if after else np.zeros((batch, likelihood.size), bool),
            multipliers=after.multipliers.copy() if after else np.zeros((batch, likelihood.size)),
            gradient=np.zeros((batch, n)),
            scale=np.ones((batch, n)),
            matrix=np.zeros((batch, n, n)),
            factored=np.full(batch, None),
        )
        self.going = np.isfinite(self.peaks.value)
        self.damping = np.where(np.full(batch, close), _UNDAMPED, 1e-4)
        self.gain = np.where(np.full(batch, close), 0, np.inf)  # what the last step was expected to gain
        self.stalls = np.zeros(batch, int)
        self.scoring_until = np.zeros(batch, int)
        self.snapped = np.zeros(batch, bool)

    def run(self) -> Peaks:
        if not self.peaks.x.shape[1]:
            self.peaks.stationary = self.going
            return self.peaks
        for iteration in range(self.effort.iterations):
            members = np.flatnonzero(self.going)
            if not len(members):
                break
            model = _Iteration(self, members, iteration)
            model.run()
            if self.likelihood.tape.size * self.peaks.x.shape[1] > _COSTLY:
                for k in np.flatnonzero(self.going[members] & ~self.peaks.watched[members].any(1)).tolist():
                    self._glide(model, k)
            del model  # before the next matrix is made
        return self.peaks

    def _glide(self, model: "_Iteration", k: int) -> None:
        """Gets the most out of a matrix that was costly to compute. It is used up."""
        peaks, member, chosen, held = self.peaks, model.members[k], model.members[k : k + 1], model.limited[k]
        budget = min(_GLIDE, self.effort.evaluations - peaks.evaluations[member])
        if self.gain[member] == 0 or budget < 2:
            return
        if model.factored and np.array_equal(model.factored.held[0], held):
            factors = model.factored.factors
        else:
            matrix = model.matrix[k : k + 1]
            diagonal(matrix)[:] += model.damping[k]
            hold(matrix, held[None])
            factors = factorise(matrix)
        shrink = ~held / model.scale[k]
        if factors.good[0]:
            data, x = self.data.take(chosen), peaks.x[chosen]
            end = glide(
                self.likelihood,
                data,
                x,
                lambda g: factors.solve(g * shrink) * shrink,
                self.effort.tolerance,
                int(budget),
            )
            peaks.x[member], peaks.value[member] = end.x[0], end.value[0]
            peaks.evaluations[member] += end.evaluations[0]
            if end.gain[0] < _NEAR and not held.any():
                self.gain[member], self.damping[member] = 0, _LEAST_DAMPING


class _Iteration:
    """One quadratic model for each member still climbing, and trial steps from it until one is accepted."""

    def __init__(self, climb: _Climb, members: Array, iteration: int) -> None:
        self.climb, self.members = climb, members
        likelihood, peaks = climb.likelihood, climb.peaks
        self.data = climb.data if len(members) == len(peaks.x) else climb.data.take(members)
        self.x, self.value = peaks.x[members], peaks.value[members]
        far = climb.gain[members] > _NEAR
        # Scoring is slow on a model that fits badly, so a long climb takes turns with Newton's method.
        self.newton = (~far | (iteration > 12 and iteration % 4 > 0)) & (
            climb.scoring_until[members] <= iteration
        )
        self.iteration = iteration
        self.point = likelihood.tape.linearise(self.x)
        self._model(peaks.multipliers[members])

        # Far from the top a step stops short of the bounds, where other parameters may lose their meaning.
        share, reach = np.where(far & ~self.newton, 0.9, 1.0)[:, None], 4 + 2 * np.abs(self.x)
        self.to_lower, self.to_upper = (
            (likelihood.lower - self.x) * self.scale,
            (likelihood.upper - self.x) * self.scale,
        )
        self.low = np.maximum(share * self.to_lower, -reach * self.scale)
        self.high = np.minimum(share * self.to_upper, reach * self.scale)

        count = len(members)
        self.damping, self.multipliers = climb.damping[members], peaks.multipliers[members]
        self.indefinite, self.rejected = np.zeros(count, bool), np.zeros(count, bool)
        self.undamped = np.full(count, np.inf)  # the gain expected with the least damping possible
        self.corrections = np.zeros(count, int)
        self.factored: Factored | None = None  # of the last step, where there is one member
        self.limited = np.zeros(self.x.shape, bool)  # the variables whose last step was cut short by a bound
        self.bend: dict[int, Array] = {}  # what the restrictions' linear forms missed at the last trial
        self.rows, self.normals = np.zeros(0, np.intp), np.zeros((count, 0, self.x.shape[1]))

    def _model(self, multipliers: Array) -> None:
        likelihood, point, newton = self.climb.likelihood, self.point, self.newton[:, None]
        slopes = likelihood.slopes(point.outputs, self.data)
        adjoints = point.adjoints(-slopes)
        gradient = -adjoints[:, : self.x.shape[1]]
        kinds = ["observed"] * bool(newton.any()) + ["scoring"] * (not newton.all())
        weights = [likelihood.weights(point.outputs, self.data, kind) for kind in kinds]
        bends: Array | None = adjoints
        if not newton.any() and not likelihood.penalised:
            bends = None
        elif not newton.all() or multipliers.any():
            bends = point.adjoints(
                np.where(newton, -slopes - multipliers, likelihood.penalty_seeds(len(slopes)))
            )
        self.matrix = point.curvature(
            np.where(newton, *weights) if weights[1:] else weights[0], likelihood.pairs, bends
        )
        likelihood.add_faint(self.matrix, point, self.data, newton)
        self.widths = likelihood.widths(self.x)
        self.scale = np.maximum(np.sqrt(np.abs(diagonal(self.matrix))), 0.1 / self.widths)
        self.matrix, self.gradient = rescale(self.matrix, self.scale), gradient / self.scale
        sizes = np.abs(np.where(slopes != 0, slopes * point.outputs, 0)).sum(1)
        self.noise = 2e-15 * (sizes + np.abs(self.value) + 1)

    def run(self) -> None:
        todo = np.arange(len(self.members))
        for _ in range(_ATTEMPTS):
            step, good = self._steps(todo)
            failed = todo[~good]
            self.damping[failed] = np.maximum(30 * self.damping[failed], 1e-10)
            self.indefinite[failed] = True
            todo = np.sort(np.concatenate([failed, self._judge(todo[good], step[good])]))
            if not len(todo):
                return
        self._stall(todo)

    def _steps(self, todo: Array) -> tuple[Array, Array]:
        watched = self.climb.peaks.watched[self.members[todo]]
        plain, self.factored = ~watched.any(1), None
        if len(todo) == len(self.members) and plain.all():
            step, good, factored = bounded_step(self.matrix, self.gradient, self.damping, self.low, self.high)
            self.factored = factored if len(todo) == 1 else None
            return step, good
        step, good, k = np.zeros((len(todo), self.x.shape[1])), np.zeros(len(todo), bool), todo[plain]
        if len(k):
            step[plain], good[plain], _ = bounded_step(
                self.matrix[k], self.gradient[k], self.damping[k], self.low[k], self.high[k]
            )
        needed = np.union1d(self.rows, np.flatnonzero(watched.any(0))) if not plain.all() else self.rows
        if len(needed) > len(self.rows):
            self.rows, self.normals = needed, self.point.jacobian(needed) / self.scale[:, None, :]
        for position in np.flatnonzero(~plain):
            j, chosen = todo[position], watched[position, self.rows]
            rows = self.rows[chosen]
            room = self.point.outputs[j, rows] + (self.bend[j][rows] if j in self.bend else 0)
            before = self.climb.peaks.multipliers[self.members[j], rows]
            answer = restricted_step(
                self.matrix[j],
                self.gradient[j],
                self.damping[j],
                self.low[j],
                self.high[j],
                self.normals[j, chosen],
                room,
                before,
            )
            if answer is None:
                self.bend.pop(j, None)
            else:
                step[position], self.multipliers[j, rows], good[position] = *answer, True
        return step, good

    def _moved(self, k: Array, step: Array) -> Array:
        lower, upper = self.climb.likelihood.lower, self.climb.likelihood.upper
        inside = np.clip(self.x[k] + step / self.scale[k], lower, upper)
        inside = np.where(step >= self.to_upper[k], upper, inside)
        return np.asarray(np.where(step <= self.to_lower[k], lower, inside))

    def _judge(self, k: Array, step: Array) -> Array:
        """Ends, advances or retries each member, and returns those to retry."""
        climb, matrix = self.climb, self.matrix if len(k) == len(self.members) else self.matrix[k]
        slope = (self.gradient[k] * step).sum(1)
        bend = ((matrix @ step[:, :, None])[:, :, 0] * step).sum(1) / 2
        blur = 2 * SLACK * self.multipliers[k].sum(1)  # what the slack in the restrictions is worth
        gain = np.maximum(slope - bend - blur, np.abs(bend))
        least = ((self.damping[k] <= _UNDAMPED) | self.indefinite[k]) & ~self.rejected[k]
        self.undamped[k] = np.where(least, gain, self.undamped[k])
        # Rounding can keep the gain above the tolerance, and then shows as a gain that has stopped falling.
        stuck = (
            (gain < 1e-10) & (gain > 0.6 * climb.gain[self.members[k]]) & (climb.gain[self.members[k]] > 0)
        )
        small = (gain < climb.effort.tolerance) | (stuck & least)
        ended = small & least & self.newton[k]
        self._finish(k[ended])
        self._stall(k[small & ~ended & (self.rejected[k] | ~self.newton[k])])
        again: Array = k[small & ~ended & ~self.rejected[k] & self.newton[k]]
        self.damping[again] = _LEAST_DAMPING
        spent = ~small & (climb.peaks.evaluations[self.members[k]] >= climb.effort.evaluations)
        climb.going[self.members[k[spent]]] = False
        on = ~small & ~spent
        if not on.any():
            return again
        return np.concatenate(
            [again, self._try(k[on], step[on], slope[on], (slope - bend)[on], gain[on], blur[on])]
        )

    def _try(self, k: Array, step: Array, slope: Array, expected: Array, gain: Array, blur: Array) -> Array:
        climb, peaks, members = self.climb, self.climb.peaks, self.members[k]
        x, self.limited[k] = self._moved(k, step), (step <= self.low[k]) | (step >= self.high[k])
        outputs = climb.likelihood.tape(x)
        value = climb.likelihood.value(
            outputs, self.data if len(k) == len(self.members) else self.data.take(k)
        )
        peaks.evaluations[members] += 1
        below = climb.likelihood.violations(outputs)
        invalid = below.any(1)
        rise, noise = value - self.value[k], self.noise[k] + blur
        accepted = ~invalid & (rise >= 1e-4 * np.maximum(expected, 0) - noise)

        done, good = members[accepted], (rise > 0.5 * expected - noise)[accepted]
        peaks.x[done], peaks.value[done], peaks.multipliers[done] = (
            x[accepted],
            value[accepted],
            self.multipliers[k[accepted]],
        )
        eased = self.damping[k[accepted]] * np.where(
            good, np.where(self.rejected[k[accepted]], 0.3, 0.003), 1.0
        )
        # A step that gained little of what it promised was too long.
        poor = (rise < 0.2 * expected - noise)[accepted] * (slope / (step**2).sum(1))[accepted]
        climb.damping[done] = np.maximum(eased + np.maximum(poor, 0) / 2, _LEAST_DAMPING)
        climb.gain[done], climb.stalls[done] = gain[accepted], 0
        # Where the Hessian is far from definite, the damping that it needs would make Newton's method crawl.
        crawling = members[accepted & self.newton[k] & self.indefinite[k] & (self.damping[k] > 0.05)]
        climb.scoring_until[crawling], climb.damping[crawling] = self.iteration + 3, 1e-4

        shorten = ~accepted
        for position in np.flatnonzero(invalid & np.isfinite(value)):
            shorten[position] = not self._mend(
                k[position], step[position], outputs[position], below[position]
            )
        j = k[shorten]
        # This much damping cuts the step to about a third, whatever its direction.
        self.damping[j] = 2 * self.damping[j] + 2 * (np.maximum(slope, gain) / (step**2).sum(1))[shorten]
        self.rejected[j], self.corrections[j] = True, 0
        for member in self.bend.keys() & set(j.tolist()):
            del self.bend[member]
        return k[~accepted]  # type: ignore[no-any-return]

    def _mend(self, j: int, step: Array, outputs: Array, below: Array) -> bool:
        """Watches what a trial took below zero, or allows for its curvature. False if neither will do."""
        watched = self.climb.peaks.watched[self.members[j]]
        new = np.flatnonzero(below & ~watched)
        if len(new):
            watched[new[np.argsort(outputs[new])[: max(_NEWLY_WATCHED, watched.sum())]]] = True
            return True
        if self.corrections[j] >= 4:
            return False
        missed = np.zeros(len(outputs))
        missed[self.rows] = outputs[self.rows] - self.point.outputs[j, self.rows] - self.normals[j] @ step
        self.bend[j] = missed + np.minimum(outputs, 0) * (0.01, 0.3, 1, 4)[self.corrections[j]]
        self.corrections[j] += 1
        return True

    def _stall(self, k: Array) -> None:
        """No step gains anything. Tries an undamped Newton step next, and gives up if that stalls too."""
        if not len(k):
            return
        climb, members = self.climb, self.members[k]
        climb.stalls[members] += self.newton[k]
        climb.gain[members], climb.damping[members], climb.scoring_until[members] = 0, _LEAST_DAMPING, 0
        climb.going[members[climb.stalls[members] > 1]] = False
        self._finish(k[self.newton[k] & (self.undamped[k] < 1e-8 + self.noise[k])])

    def _finish(self, k: Array) -> None:
        if not len(k):
            return
        climb, peaks = self.climb, self.climb.peaks
        # Multipliers that have just changed leave the matrix out of date.
        drift = np.abs(self.multipliers[k] - peaks.multipliers[self.members[k]]).sum(1)
        stale = (drift > 1e-4 * self.multipliers[k].sum(1) + 1e-6) & (climb.stalls[self.members[k]] == 0)
        peaks.multipliers[self.members[k]] = self.multipliers[k]
        climb.stalls[self.members[k[stale]]] = 1
        k = self._snap(k[~stale])
        members = self.members[k]
        climb.going[members], peaks.stationary[members] = False, True
        if len(k) == len(peaks.x):
            peaks.matrix, peaks.scale = self.matrix, self.scale  # a large one is not worth copying
        else:
            peaks.matrix[members], peaks.scale[members] = self.matrix[k], self.scale[k]
        if len(k) and self.factored and self.factored.damping <= _LEAST_DAMPING:
            peaks.factored[members[0]] = self.factored
        peaks.gradient[members] = self.gradient[k] + np.einsum(
            "br,brn->bn", self.multipliers[k][:, self.rows], self.normals[k]
        )

    def _snap(self, k: Array) -> Array:
        """Puts on its bound whatever has all but reached it, and returns the members left unchanged."""
        climb, likelihood = self.climb, self.climb.likelihood
        nearer = np.where(-self.to_lower[k] < self.to_upper[k], self.to_lower[k], self.to_upper[k])
        near = (nearer != 0) & (np.abs(nearer) < np.minimum(3e-5, 1e-3 * self.widths[k] * self.scale[k]))
        trying = near.any(1)
        if not trying.any():
            return k
        j = k[trying]
        x = self._moved(j, np.where(near, nearer, 0)[trying])
        value = likelihood.at(x, self.data.take(j))
        good = value >= self.value[j] - 1e-9 - self.noise[j]
        members = self.members[j[good]]
        climb.peaks.x[members], climb.peaks.value[members] = x[good], value[good]
        # Once, the climb goes on from there; if it comes back off the bound, it is put there for good.
        trying[trying] = good & ~climb.snapped[self.members[j]]
        climb.snapped[members], climb.gain[members] = True, 0
        return k[~trying]  # type: ignore[no-any-return]
