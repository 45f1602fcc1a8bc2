"""Whether one fit of individuals is nested in another: can that give every animal the same probability?"""

import numpy as np

from survivpy.graph.operations import Array
from survivpy.inference.fitting import Fitted
from survivpy.model.problem import Problem
from survivpy.optimiser.climbing.climb import climb
from survivpy.optimiser.climbing.peaks import Effort
from survivpy.optimiser.likelihood import Data, Likelihood

_SAME = 1e-8  # half the mean square of the differences in log probability that counts as none
_EFFORT = Effort(tolerance=1e-12, iterations=30)


class _Mismatch(Likelihood):
    """Minus half the sum of squares by which the outcomes miss their targets, plus the cells' own terms."""

    def __init__(self, likelihood: Likelihood, targets: Array) -> None:
        vars(self).update(vars(likelihood))
        self.targets, self.sizes = targets, likelihood.observed.animals

    def value(self, outputs: Array, data: Data) -> Array:
        squares = (outputs[:, self.logs] - self.targets) ** 2 @ self.sizes[0]
        total = super().value(outputs, data) - squares / 2
        return np.where(np.isfinite(total), total, -np.inf)

    def slopes(self, outputs: Array, data: Data) -> Array:
        slopes = super().slopes(outputs, data)
        slopes[:, self.logs] = (self.targets - outputs[:, self.logs]) * self.sizes
        return slopes

    def weights(self, outputs: Array, data: Data, kind: str) -> Array:
        weights = super().weights(outputs, data, kind)
        weights[:, self.logs] = self.sizes
        return weights


def _of_animals(fitted: Fitted, x: Array) -> tuple[Problem, Array]:
    """A fit's form with a term for each animal, and a point in it."""
    if fitted.problem.outcomes or not fitted.problem.by_animal:
        return fitted.problem, x
    problem = fitted.problem.by_animal()
    return problem, np.clip(
        np.nan_to_num(problem.point(fitted.values(x)), nan=0.5), problem.lower, problem.upper
    )


@np.errstate(all="ignore")
def reproduce(general: Fitted, relaxed: bool, source: Fitted, x: Array) -> tuple[bool, Array]:
    """Whether the general fit, perhaps without its restrictions, can match the source at x; and where."""
    (problem, own), (other, x) = _of_animals(general, general.x), _of_animals(source, x)
    assert problem.outcomes and other.outcomes
    plain = Likelihood(problem)
    likelihood, outputs = plain.relaxed(), other.tape(x[None])
    likelihood.guarded = likelihood.guarded if relaxed else plain.guarded
    (spots, counts), head = problem.outcomes.by_animal, problem.n_head
    wanted = outputs[0, head + other.outcomes.by_animal[0]]
    targets = np.bincount(spots, counts * wanted, len(problem.outcomes.counts)) / np.maximum(
        problem.outcomes.counts, 1e-300
    )
    # Animals that the general fit cannot tell apart must be alike in the source too.
    allowed = _SAME * problem.description.n_effective - counts @ (wanted - targets[spots]) ** 2 / 2
    if not allowed > 0:
        return False, general.x

    ideal = np.zeros((1, likelihood.size))
    ideal[:, :head], ideal[:, likelihood.logs] = np.nan_to_num(outputs[:, :head]), targets
    data, mismatch = likelihood.expected(ideal), _Mismatch(likelihood, targets)
    data = data._replace(animals=np.zeros_like(data.animals))
    goal = mismatch.value(ideal, data)[0] - allowed
    mapped = problem.point(other.named(x))
    point = np.clip(np.where(np.isnan(mapped), own, mapped), problem.lower, problem.upper)
    reached = bool(mismatch.at(point[None], data)[0] >= goal)
    for start in (point, own):
        if not reached:
            peaks = climb(mismatch, data, start[None], _EFFORT)
            point, reached = peaks.x[0], bool(peaks.value[0] >= goal)
    if problem is not general.problem:
        point = general.problem.point(problem.named(point))
        point = np.clip(
            np.where(np.isnan(point), general.x, point), general.problem.lower, general.problem.upper
        )
    return reached, point
