"""The quadratic model of the likelihood about each point of a batch, and the room for a step from it."""

import numpy as np

from survivpy.graph.operations import Array
from survivpy.optimiser.climbing import tolerances as tol
from survivpy.optimiser.climbing.peaks import Progress
from survivpy.optimiser.linalg import diagonal, rescale


class Quadratic:
    """One quadratic model for each member still climbing."""

    def __init__(self, climb: Progress, members: Array, iteration: int) -> None:
        self.climb, self.members = climb, members
        likelihood, peaks = climb.likelihood, climb.peaks
        self.data = climb.data if len(members) == len(peaks.x) else climb.data.take(members)
        self.x, self.value = peaks.x[members], peaks.value[members]
        far = climb.gain[members] > tol.NEAR
        # Scoring is slow on a model that fits badly, so a long climb takes turns with Newton's method.
        self.newton = (~far | (iteration > tol.LONG_CLIMB and iteration % tol.TURNS > 0)) & (
            climb.scoring_until[members] <= iteration
        )
        self.point = likelihood.tape.linearise(self.x)
        self._model(peaks.multipliers[members])

        share = np.where(far & ~self.newton, tol.SHORT_OF_BOUND, 1.0)[:, None]
        reach = tol.REACH + tol.REACH_PER_SIZE * np.abs(self.x)
        self.to_lower, self.to_upper = (
            (likelihood.lower - self.x) * self.scale,
            (likelihood.upper - self.x) * self.scale,
        )
        self.low = np.maximum(share * self.to_lower, -reach * self.scale)
        self.high = np.minimum(share * self.to_upper, reach * self.scale)

    def _model(self, multipliers: Array) -> None:
        likelihood, point, newton = self.climb.likelihood, self.point, self.newton[:, None]
        slopes = likelihood.slopes(point.outputs, self.data)
        adjoints = point.adjoints(-slopes)
        gradient = -np.asarray(adjoints[:, : self.x.shape[1]])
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
        likelihood.add_empty(self.matrix, self.x, ~self.newton)
        self.widths = likelihood.widths(self.x)
        self.scale = np.maximum(np.sqrt(np.abs(diagonal(self.matrix))), tol.LEAST_SCALE / self.widths)
        self.matrix, self.gradient = rescale(self.matrix, self.scale), gradient / self.scale
        sizes = np.abs(np.where(slopes != 0, slopes * point.outputs, 0)).sum(1)
        self.noise = tol.ROUNDING * (sizes + np.abs(self.value) + 1) + likelihood.cancellation(self.x) * sizes

    def moved(self, k: Array, step: Array) -> Array:
        lower, upper = self.climb.likelihood.lower, self.climb.likelihood.upper
        inside = np.clip(self.x[k] + step / self.scale[k], lower, upper)
        inside = np.where(step >= self.to_upper[k], upper, inside)
        return np.asarray(np.where(step <= self.to_lower[k], lower, inside))
