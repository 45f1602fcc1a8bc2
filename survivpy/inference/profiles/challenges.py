"""Looks for a higher branch of the profile beside each end, by scouts.

With sparse data a profile can be the upper edge of several. The scouts that find another most often are
those from afar: from a rival maximum, from the fit's start, or from anywhere at all.
"""

import numpy as np

from survivpy.graph.operations import Array
from survivpy.optimiser.likelihood import Data, Likelihood
from survivpy.optimiser.searching.scouts import Scouts
from survivpy.optimiser.searching.starts import repeated, scattered

_STEPS = 80  # of a scout; more found no further branch in sparse multistate studies


class Challenger:
    """Each end gets a scout from every point `elsewhere`, and `extra` ones from random points."""

    def __init__(self, likelihood: Likelihood, data: Data, start: Array, elsewhere: Array, extra: int):
        self.likelihood, self.data, self.elsewhere, self.extra = likelihood, data, elsewhere, extra
        self.scouts, self.rng = Scouts(likelihood, data, start), np.random.default_rng(0)
        self.points, self.outputs = np.zeros((0, len(start))), np.zeros((0, likelihood.size))
        self.heights = np.zeros(0)

    def remember(self, x: Array) -> None:
        """A point met on the way to one end may show that another is too near."""
        outputs = self.likelihood.tape(x)
        self.points, self.outputs = np.vstack([self.points, x]), np.vstack([self.outputs, outputs])
        self.heights = np.append(self.heights, self.likelihood.valid_value(outputs, self.data))

    def send(self, springs: Array, marks: Array) -> None:
        """Sends scouts to pass each mark under its spring."""
        count, centre = len(springs), self.scouts.centre
        starts = np.repeat(self.elsewhere, count, 0)
        wanted = count * self.extra
        if wanted and len(random := scattered(self.likelihood, self.data, centre, wanted, self.rng)):
            starts = np.vstack([starts, np.resize(random, (wanted, len(centre)))])
        if len(starts):
            which = np.arange(len(starts)) % count
            data = repeated(self.data, len(starts))._replace(pull=springs[which])
            seen = self.scouts.run(starts, data, _STEPS, marks[which])
            self.remember(self.scouts.valid(seen.x, data))

    def best(self, springs: Array) -> tuple[Array, Array]:
        """The highest of all the points met under each spring, and its height."""
        rows, goals, stiffness = springs.T
        heights = self.heights[:, None] - stiffness * (self.outputs[:, rows.astype(np.intp)] - goals) ** 2 / 2
        heights[np.isnan(heights)] = -np.inf
        return self.points[heights.argmax(0)], heights.max(0)
