"""Valid points to start from: the user's, repaired if need be, and others spread over the ranges."""

import numpy as np

from survivpy.diagnostics import JobError
from survivpy.graph.operations import Array, logit
from survivpy.model.problem import Description, spread
from survivpy.optimiser.climbing.climb import climb
from survivpy.optimiser.climbing.peaks import Effort
from survivpy.optimiser.likelihood import Data, Likelihood
from survivpy.optimiser.linalg import diagonal
from survivpy.optimiser.searching.magnitudes import explore

# Shares of each range at which a parameter without a starting value is tried. Long products need small ones.
_LADDER = np.array([0.5, 0.25, 0.75, 0.1, 0.9, 0.02, 0.98, 2e-3, 0.998, 1e-4])[:, None]
_RANDOM_TRIES = 60


def repeated(data: Data, times: int) -> Data:
    return data.take(np.zeros(times, np.intp))


class _Shortfall(Likelihood):
    """Minus the sum of squares by which outputs fall short of a margin, which its maximum removes."""

    def __init__(self, likelihood: Likelihood, data: Data, margin: float) -> None:
        vars(self).update(vars(likelihood))
        strict = data.counts[0] > 0
        strict[self.pairs[1]] = True
        self.needed = strict | self.guarded
        self.margin = np.where(strict, max(margin, 1e-9), margin)
        self.precision = max(margin, 1e-7) ** -2
        self.guarded, self.penalised, self.pairs = np.zeros_like(strict), False, self.pairs[:, :0]
        self.rate = np.zeros_like(self.rate)

    def slopes(self, outputs: Array, data: Data) -> Array:
        return np.where(self.needed, np.maximum(self.margin - outputs, 0) * self.precision, 0)

    def value(self, outputs: Array, data: Data) -> Array:
        total = -(self.slopes(outputs, data) ** 2).sum(1) / (2 * self.precision)
        return np.where(np.isfinite(total), total, -np.inf)

    def weights(self, outputs: Array, data: Data, kind: str) -> Array:
        return (self.needed & (outputs < self.margin)) * self.precision  # type: ignore[no-any-return]


def _repair(likelihood: Likelihood, data: Data, points: Array) -> Array:
    """Moves each invalid point to a valid one, if a descent can find one."""
    points = points.copy()
    for margin in (1e-3, 1e-6, 0.0):
        bad = np.flatnonzero(~np.isfinite(likelihood.at(points, data)))
        if len(bad):
            shortfall = _Shortfall(likelihood, data, margin)
            points[bad] = climb(shortfall, repeated(data, len(bad)), points[bad], Effort(iterations=40)).x
    return points


@np.errstate(all="ignore")
def first_start(likelihood: Likelihood, data: Data, given: Array, where: Description) -> tuple[Array, bool]:
    """A valid point, and whether the given values (NaN for none) had to be changed to get it."""
    lower, upper, missing = likelihood.lower, likelihood.upper, np.isnan(given)
    ladder = spread(lower, upper, _LADDER)
    wanted = np.where(missing, ladder, np.clip(given, lower, upper))[: len(ladder) if missing.any() else 1]
    values = likelihood.at(wanted, data)
    if np.isfinite(values).any():
        return wanted[values.argmax()], bool(((given < lower) | (given > upper)).any())

    rng, n = np.random.default_rng(0), len(given)
    blends = [share * wanted + (1 - share) * ladder for share in (0.99, 0.9, 0.5, 0.0)]
    random = spread(
        lower, upper, rng.uniform(size=(_RANDOM_TRIES, n)) ** rng.choice([1, 1, 3], (_RANDOM_TRIES, 1))
    )
    points = np.vstack([*blends, random])
    values = likelihood.at(points, data)
    if not np.isfinite(values).any() and np.isinf(upper - lower).any():
        points = np.vstack([points, explore(likelihood, data, 6, rng)])
        values = likelihood.at(points, data)
    if not np.isfinite(values).any():
        shortfall = _Shortfall(likelihood, data, 1e-3)
        nearest = np.argsort(-shortfall.at(points, data), kind="stable")
        points = _repair(likelihood, data, points[nearest[: 6 if n < 100 else 1]])
        values = likelihood.at(points, data)
    if not np.isfinite(values).any():
        raise fault_at(
            likelihood,
            data,
            points[0],
            where,
            "no valid values of the parameters were found: at the best tried,",
        )
    return points[values.argmax()], not missing.all()


def fault_at(likelihood: Likelihood, data: Data, x: Array, where: Description, opening: str) -> JobError:
    """Names the cell, observation or restriction that makes a point invalid."""
    outputs, strict = likelihood.tape(x[None])[0], data.counts[0] > 0
    strict[likelihood.pairs[1]] = True
    needed = strict | likelihood.guarded | likelihood.informative | (likelihood.rate > 0)
    needed[likelihood.logs] = data.animals[0] > 0
    faults = (needed & ~np.isfinite(outputs)) | (strict & (outputs <= 0)) | likelihood.violations(outputs)
    if not faults.any():
        return JobError(f"{opening} the likelihood is too small to compute", where.place)
    row = int(np.argmin(np.where(faults, np.where(np.isfinite(outputs), outputs, -np.inf), np.inf)))
    value = f"{outputs[row]:.6g}" if np.isfinite(outputs[row]) else "undefined"
    cells = likelihood.cells
    if row > likelihood.penalty:
        what, place = where.restrictions[row - likelihood.penalty - 1]
        return JobError(f"{opening} {what} does not hold", place)
    if row == likelihood.penalty:
        return JobError(f"{opening} the penalty is undefined", where.place)
    if row >= likelihood.logs.start:
        which, place = where.outcome(row - likelihood.logs.start)
        what = (
            "zero" if outputs[row] == -np.inf else "undefined: below zero, or made from an empty table cell"
        )
        return JobError(f"{opening} {which}the probability of this outcome is {what}", place)
    if row >= likelihood.n_cells:
        second, k = divmod(row - likelihood.n_cells, len(likelihood.first))
        what = ("p", "1 - p")[second] if k in likelihood.binomial else ("mean", "standard deviation")[second]
        return JobError(f"{opening} the {what} of this observation is {value}", where.observations[k])
    if not cells.listed[row] and np.isfinite(outputs[row]):
        total = f"{1 - outputs[row]:.6g}, " + (
            "more than one" if outputs[row] < 0 else "leaving none for the rest"
        )
        return JobError(f"{opening} the cells of this cohort sum to {total}", where.cells[row])
    return JobError(f"{opening} the probability of {cells.name(row)} is {value}", where.cells[row])


@np.errstate(all="ignore")
def units(likelihood: Likelihood, data: Data, x: Array) -> Array:
    """For each variable, a change that alters the model appreciably but not out of recognition."""
    widths = likelihood.widths(x)
    if np.isfinite(likelihood.upper - likelihood.lower).all():
        return widths
    total = likelihood.cells.sizes.sum() + (likelihood.table.trials * likelihood.table.weight).sum()
    total += likelihood.animals.sum()
    information = diagonal(likelihood.information(x[None], data, "scoring"))[0]
    return np.fmin(widths, np.sqrt(max(total, 1) / information))  # type: ignore[no-any-return]


@np.errstate(all="ignore")
def scattered(
    likelihood: Likelihood, data: Data, start: Array, count: int, rng: np.random.Generator
) -> Array:
    """Up to `count` valid points. Each variable's values are stratified, as in a Latin hypercube."""
    lower, upper, n = likelihood.lower, likelihood.upper, len(start)
    strata = rng.permuted(np.tile(np.arange(count), (n, 1)), axis=1).T
    shares = 0.02 + 0.96 * (strata + rng.uniform(size=(count, n))) / count
    edge = np.where(np.isfinite(lower), lower, upper)
    around = start + logit(shares) * units(likelihood, data, start)
    beyond = edge + (start - edge) * np.exp(logit(shares))
    points = np.where(np.isinf(edge), around, np.where(start != edge, beyond, spread(lower, upper, shares)))
    points = np.where(np.isfinite(upper - lower), spread(lower, upper, shares), points)
    for _ in range(5):
        bad = ~np.isfinite(likelihood.at(points, data))
        if not bad.any():
            return points
        points[bad] = (points[bad] + start) / 2
    points = _repair(likelihood, data, points)
    return points[np.isfinite(likelihood.at(points, data))]
