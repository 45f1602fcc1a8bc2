"""Proposes steps from a quadratic model, which keep the watched cells and restrictions at or above zero."""

import numpy as np

from survivpy.graph.operations import Array
from survivpy.optimiser.climbing import tolerances as tol
from survivpy.optimiser.climbing.active_set import guessed_step
from survivpy.optimiser.climbing.quadratic import Quadratic
from survivpy.optimiser.climbing.steps import Factored, bounded_step, restricted_step


class Proposals:
    def __init__(self, model: Quadratic) -> None:
        self.model, self.climb = model, model.climb
        count, n = model.x.shape
        self.damping = self.climb.damping[model.members]
        self.multipliers = self.climb.peaks.multipliers[model.members]
        self.indefinite = np.zeros(count, bool)
        self.corrections = np.zeros(count, int)
        self.factored: Factored | None = None  # of the last step, where there is one member
        self.bend: dict[int, Array] = {}  # what the restrictions' linear forms missed at the last trial
        self.rows, self.normals = np.zeros(0, np.intp), np.zeros((count, 0, n))

    def propose(self, todo: Array) -> tuple[Array, Array]:
        """A step for each of these members, and whether its matrix was definite."""
        watched = self.climb.peaks.watched[self.model.members[todo]]
        plain, self.factored = ~watched.any(1), None
        if len(todo) == len(self.model.members) and plain.all():
            step, good, factored = bounded_step(
                self.model.matrix, self.model.gradient, self.damping, self.model.low, self.model.high
            )
            self.factored = factored if len(todo) == 1 else None
            return step, good
        step, good, k = np.zeros((len(todo), self.model.x.shape[1])), np.zeros(len(todo), bool), todo[plain]
        if len(k):
            step[plain], good[plain], _ = bounded_step(
                self.model.matrix[k],
                self.model.gradient[k],
                self.damping[k],
                self.model.low[k],
                self.model.high[k],
            )
        wanted = np.asarray(watched.any(0))
        wanted[self.rows] = True
        if len(needed := np.flatnonzero(wanted)) > len(self.rows):
            normals = self.climb.likelihood.normals(self.model.x, self.model.point, needed)
            self.rows, self.normals = needed, normals / self.model.scale[:, None, :]
        for position in np.flatnonzero(~plain):
            j, chosen = todo[position], watched[position, self.rows]
            rows = self.rows[chosen]
            room = self.model.point.outputs[j, rows] + (self.bend[j][rows] if j in self.bend else 0)
            before = self.climb.peaks.multipliers[self.model.members[j], rows]
            answer = self._restricted(j, self.normals[j, chosen], room, before)
            if answer is None:
                self.bend.pop(j, None)
            else:
                step[position], self.multipliers[j, rows], good[position] = *answer, True
        return step, good

    def _restricted(self, j: int, rows: Array, room: Array, before: Array) -> tuple[Array, Array] | None:
        model = self.model
        given, limits = (
            (model.matrix[j], model.gradient[j]),
            (model.low[j], model.high[j], rows, room, before),
        )
        for more in tol.UNCIRCLING:
            if found := guessed_step(*given, self.damping[j] + more, *limits):
                break
        else:
            return restricted_step(*given, self.damping[j], *limits)
        self.indefinite[j] |= found.damping > self.damping[j]
        self.damping[j] = found.damping
        return found.step, found.multipliers

    def mend(self, j: int, step: Array, outputs: Array, below: Array) -> bool:
        """Watches what a trial took below zero, or allows for its curvature. False if neither will do."""
        watched = self.climb.peaks.watched[self.model.members[j]]
        new = np.flatnonzero(below & ~watched)
        if len(new):
            # A broken restriction takes cells below zero with it, and they come right when it does.
            first = self.climb.likelihood.penalty + 1
            new = new[new >= first] if new[-1] >= first else new
            if new[-1] >= first and self.climb.likelihood.guarded[first:].sum() <= tol.NEWLY_WATCHED:
                watched[first:] = self.climb.likelihood.guarded[first:]  # cheaper than a trial for each
            watched[new[np.argsort(outputs[new])[: max(tol.NEWLY_WATCHED, watched.sum())]]] = True
            return True
        if self.corrections[j] >= len(tol.OVERSHOOTS):
            return False
        missed = np.zeros(len(outputs))
        missed[self.rows] = (
            outputs[self.rows] - self.model.point.outputs[j, self.rows] - self.normals[j] @ step
        )
        self.bend[j] = missed + np.minimum(outputs, 0) * tol.OVERSHOOTS[self.corrections[j]]
        self.corrections[j] += 1
        return True
