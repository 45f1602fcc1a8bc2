"""How hard a batch of climbs may try, how far each has come, and where each ended."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from survivpy.graph.operations import Array
from survivpy.optimiser.climbing import tolerances as tol
from survivpy.optimiser.likelihood import Data, Likelihood


class Effort(NamedTuple):
    # The gain still to be had when a climb ends. 1e-14 is about 1e-7 standard errors.
    tolerance: float = 1e-14
    evaluations: float = np.inf
    iterations: int = 500
    # Where only the point is wanted, a climb ends after a step that was to gain less than this.
    rough: Array | float = 0.0


class Footing(NamedTuple):
    """What climbs know of the cells and restrictions that hold them back."""

    watched: Array
    multipliers: Array


@dataclass(eq=False, repr=False)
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


class Progress:
    """Climbs under way."""

    def __init__(
        self,
        likelihood: Likelihood,
        data: Data,
        x: Array,
        effort: Effort,
        after: Peaks | Footing | None,
        close: Array | bool,
    ):
        self.likelihood, self.data, self.effort = likelihood, data, effort
        batch, n = x.shape
        self.peaks = Peaks(
            x=x.copy(),
            value=likelihood.at(x, data),
            stationary=np.zeros(batch, bool),
            evaluations=1 + (after.evaluations if isinstance(after, Peaks) else np.zeros(batch, int)),
            watched=after.watched.copy() if after else np.zeros((batch, likelihood.size), bool),
            multipliers=after.multipliers.copy() if after else np.zeros((batch, likelihood.size)),
            gradient=np.zeros((batch, n)),
            scale=np.ones((batch, n)),
            matrix=np.zeros((batch, n, n)),
            factored=np.full(batch, None),
        )
        self.going = np.isfinite(self.peaks.value)
        self.damping = np.where(np.full(batch, close), tol.UNDAMPED, tol.FIRST_DAMPING)
        self.gain = np.where(np.full(batch, close), 0, np.inf)  # what the last step was expected to gain
        self.rough = np.broadcast_to(effort.rough, batch)
        self.stalls = np.zeros(batch, int)
        self.scoring_until = np.zeros(batch, int)
        self.snapped = np.zeros(batch, bool)
