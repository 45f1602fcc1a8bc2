"""One iteration of a climb: trial steps from a quadratic model, until one is accepted or the climb ends."""

import numpy as np

from survivpy.graph.operations import Array
from survivpy.optimiser.climbing import tolerances as tol
from survivpy.optimiser.climbing.peaks import Progress
from survivpy.optimiser.climbing.proposals import Proposals
from survivpy.optimiser.climbing.quadratic import Quadratic
from survivpy.optimiser.likelihood import SLACK


class Iteration:
    def __init__(self, climb: Progress, members: Array, number: int) -> None:
        self.climb, self.members, self.number = climb, members, number
        self.model = Quadratic(climb, members, number)
        self.steps, count = Proposals(self.model), len(members)
        self.rejected = np.zeros(count, bool)
        self.undamped = np.full(count, np.inf)  # the gain expected with the least damping possible
        self.limited = np.zeros(self.model.x.shape, bool)  # the variables whose last step a bound cut short

    def run(self) -> None:
        steps = self.steps
        todo = np.arange(len(self.members))
        for _ in range(tol.ATTEMPTS):
            step, good = steps.propose(todo)
            failed = todo[~good]
            steps.damping[failed] = np.maximum(
                tol.INDEFINITE_GROWTH * steps.damping[failed], tol.INDEFINITE_DAMPING
            )
            steps.indefinite[failed] = True
            todo = np.sort(np.concatenate([failed, self._judge(todo[good], step[good])]))
            if not len(todo):
                return
        self._stall(todo)

    def _judge(self, k: Array, step: Array) -> Array:
        """Ends, advances or retries each member, and returns those to retry."""
        model, steps = self.model, self.steps
        climb, matrix = self.climb, model.matrix if len(k) == len(self.members) else model.matrix[k]
        slope = (model.gradient[k] * step).sum(1)
        bend = ((matrix @ step[:, :, None])[:, :, 0] * step).sum(1) / 2
        blur = 2 * SLACK * steps.multipliers[k].sum(1)  # what the slack in the restrictions is worth
        gain = np.maximum(slope - bend - blur, np.abs(bend))
        least = ((steps.damping[k] <= tol.UNDAMPED) | steps.indefinite[k]) & ~self.rejected[k]
        self.undamped[k] = np.where(least, gain, self.undamped[k])
        # Rounding can keep the gain above the tolerance, and then shows as a gain that has stopped falling.
        stuck = (
            (gain < tol.STUCK_GAIN)
            & (gain > tol.STUCK_SHARE * climb.gain[self.members[k]])
            & (climb.gain[self.members[k]] > 0)
        )
        small = (gain < climb.effort.tolerance) | (stuck & least)
        ended = small & least & model.newton[k]
        self._finish(k[ended])
        self._stall(k[small & ~ended & (self.rejected[k] | ~model.newton[k])])
        again: Array = k[small & ~ended & ~self.rejected[k] & model.newton[k]]
        steps.damping[again] = tol.LEAST_DAMPING
        spent = ~small & (climb.peaks.evaluations[self.members[k]] >= climb.effort.evaluations)
        climb.going[self.members[k[spent]]] = False
        on = ~small & ~spent
        if not on.any():
            return again
        return np.concatenate(
            [again, self._try(k[on], step[on], slope[on], (slope - bend)[on], gain[on], blur[on])]
        )

    def _try(self, k: Array, step: Array, slope: Array, expected: Array, gain: Array, blur: Array) -> Array:
        model, steps = self.model, self.steps
        climb, peaks, members = self.climb, self.climb.peaks, self.members[k]
        x, self.limited[k] = model.moved(k, step), (step <= model.low[k]) | (step >= model.high[k])
        outputs = climb.likelihood.tape(x)
        value = climb.likelihood.value(
            outputs, model.data if len(k) == len(self.members) else model.data.take(k)
        )
        peaks.evaluations[members] += 1
        below = climb.likelihood.violations(outputs)
        invalid = below.any(1)
        rise, noise = value - model.value[k], model.noise[k] + blur
        accepted = ~invalid & (rise >= tol.ENOUGH * np.maximum(expected, 0) - noise)

        done, good = members[accepted], (rise > tol.GOOD * expected - noise)[accepted]
        peaks.x[done], peaks.value[done], peaks.multipliers[done] = (
            x[accepted],
            value[accepted],
            steps.multipliers[k[accepted]],
        )
        eased = steps.damping[k[accepted]] * np.where(
            good, np.where(self.rejected[k[accepted]], tol.WARY_EASING, tol.EASING), 1.0
        )
        # A step that gained little of what it promised was too long.
        poor = (rise < tol.POOR * expected - noise)[accepted] * (slope / (step**2).sum(1))[accepted]
        climb.damping[done] = np.maximum(eased + np.maximum(poor, 0) / 2, tol.LEAST_DAMPING)
        climb.gain[done], climb.stalls[done] = gain[accepted], 0
        # Where the Hessian is far from definite, the damping that it needs would make Newton's method crawl.
        crawling = members[
            accepted & model.newton[k] & steps.indefinite[k] & (steps.damping[k] > tol.CRAWLING)
        ]
        climb.scoring_until[crawling], climb.damping[crawling] = (
            self.number + tol.SCORING_SPELL,
            tol.FIRST_DAMPING,
        )

        if climb.rough.any():
            rests = members[accepted & (gain < climb.rough[members]) & (steps.damping[k] < tol.CRAWLING)]
            climb.going[rests], peaks.stationary[rests] = False, True
        if model.data.pull is not None:
            # A spring's stretch is not distance from the top. What the model failed to foresee is.
            surprise = np.abs(rise - expected)[accepted]
            climb.gain[done] = np.minimum(gain[accepted], np.maximum(surprise, tol.NEAR))

        shorten = ~accepted
        for position in np.flatnonzero(invalid & np.isfinite(value)):
            shorten[position] = not steps.mend(
                k[position], step[position], outputs[position], below[position]
            )
        j = k[shorten]
        # This much damping cuts the step to about a third, whatever its direction.
        steps.damping[j] = 2 * steps.damping[j] + 2 * (np.maximum(slope, gain) / (step**2).sum(1))[shorten]
        self.rejected[j], steps.corrections[j] = True, 0
        for member in steps.bend.keys() & set(j.tolist()):
            del steps.bend[member]
        return k[~accepted]  # type: ignore[no-any-return]

    def _stall(self, k: Array) -> None:
        """No step gains anything. Tries an undamped Newton step next, and gives up if that stalls too."""
        model = self.model
        if not len(k):
            return
        climb, members = self.climb, self.members[k]
        climb.stalls[members] += model.newton[k]
        climb.gain[members], climb.damping[members], climb.scoring_until[members] = 0, tol.LEAST_DAMPING, 0
        climb.going[members[climb.stalls[members] > 1]] = False
        self._finish(k[model.newton[k] & (self.undamped[k] < tol.STALLED_GAIN + model.noise[k])])

    def _finish(self, k: Array) -> None:
        model, steps = self.model, self.steps
        if not len(k):
            return
        climb, peaks = self.climb, self.climb.peaks
        # Multipliers that have just changed leave the matrix out of date.
        drift = np.abs(steps.multipliers[k] - peaks.multipliers[self.members[k]]).sum(1)
        stale = (drift > tol.DRIFT * steps.multipliers[k].sum(1) + tol.LEAST_DRIFT) & (
            climb.stalls[self.members[k]] == 0
        )
        peaks.multipliers[self.members[k]] = steps.multipliers[k]
        climb.stalls[self.members[k[stale]]] = 1
        k = self._snap(k[~stale])
        members = self.members[k]
        climb.going[members], peaks.stationary[members] = False, True
        if len(k) == len(peaks.x):
            peaks.matrix, peaks.scale = model.matrix, model.scale  # a large one is not worth copying
        else:
            peaks.matrix[members], peaks.scale[members] = model.matrix[k], model.scale[k]
        if len(k) and steps.factored and steps.factored.damping <= tol.LEAST_DAMPING:
            peaks.factored[members[0]] = steps.factored
        peaks.gradient[members] = model.gradient[k] + np.einsum(
            "br,brn->bn", steps.multipliers[k][:, steps.rows], steps.normals[k]
        )

    def _snap(self, k: Array) -> Array:
        """Puts on its bound whatever has all but reached it, and returns the members left unchanged."""
        model = self.model
        climb, likelihood = self.climb, self.climb.likelihood
        nearer = np.where(-model.to_lower[k] < model.to_upper[k], model.to_lower[k], model.to_upper[k])
        near = (nearer != 0) & (
            np.abs(nearer) < np.minimum(tol.SNAP, tol.SNAP_WIDTH * model.widths[k] * model.scale[k])
        )
        trying = near.any(1)
        if not trying.any():
            return k
        j = k[trying]
        x = model.moved(j, np.where(near, nearer, 0)[trying])
        value = likelihood.at(x, model.data.take(j))
        good = value >= model.value[j] - tol.SNAP_LOSS - model.noise[j]
        members = self.members[j[good]]
        climb.peaks.x[members], climb.peaks.value[members] = x[good], value[good]
        # Once, the climb goes on from there; if it comes back off the bound, it is put there for good.
        trying[trying] = good & ~climb.snapped[self.members[j]]
        climb.snapped[members], climb.gain[members] = True, 0
        return k[~trying]  # type: ignore[no-any-return]
