"""Observed against expected: G, Pearson's statistic, and their degrees of freedom."""

import math
from typing import Any

import numpy as np

from survivpy.graph.operations import Array
from survivpy.graph.tails import chi_square_above
from survivpy.inference.estimates import optional
from survivpy.model.problem import Description
from survivpy.optimiser.likelihood import Data, Likelihood
from survivpy.results import Cell, GoodnessOfFit, Observation

_POOL_BELOW = 2.0
_SPARSE = 0.2  # the share of the degrees of freedom lost to pooling that puts the chi-square law in doubt


def chi_square_tail(statistic: float, df: int) -> float | None:
    return chi_square_above(statistic, df) if df > 0 and math.isfinite(statistic) else None


def degrees_of_freedom(likelihood: Likelihood, rank: int) -> int:
    cells = int((likelihood.exposure[: likelihood.n_cells] > 0).sum() - (likelihood.cells.sizes > 0).sum())
    return cells + len(likelihood.first) - rank


@np.errstate(all="ignore")
def statistics(likelihood: Likelihood, outputs: Array, data: Data) -> tuple[Array, Array]:
    """G and Pearson's statistic for each data set. Observations add their deviance to G."""
    expected, counts = likelihood.expected_counts(outputs), data.counts
    # Taking away counts less expected changes no cohort's sum, but keeps its digits, and suits a Poisson.
    g = 2 * (
        np.where(counts > 0, counts * np.log1p((counts - expected) / expected), 0) - (counts - expected)
    ).sum(1)
    pearson = np.where(expected > 0, (counts - expected) ** 2 / expected, 0).sum(1)
    errors = (data.targets - outputs[:, likelihood.pairs[0]]) ** 2 + data.scatter
    squares = (errors / outputs[:, likelihood.pairs[1]] ** 2) @ likelihood.table.weight[likelihood.normal]
    return np.maximum(g + squares, 0), pearson + squares


def goodness(likelihood: Likelihood, outputs: Array, data: Data, rank: int, lumped: bool) -> GoodnessOfFit:
    g, pearson = (float(part[0]) for part in statistics(likelihood, outputs, data))
    df = degrees_of_freedom(likelihood, rank)
    if len(likelihood.animals):
        # Outcomes share the parameters with any cells, in a way that leaves those no degrees of freedom to
        # count.
        shown = (optional(g), optional(pearson)) if likelihood.logs.start else (None, None)
        return GoodnessOfFit(*shown, 0, None, None, None, None)
    change, merged = _pool(likelihood, data.counts[0], likelihood.expected_counts(outputs)[0])
    testable = not (lumped or likelihood.table.sd_estimated)
    pooled = max(pearson + change, 0.0)
    return GoodnessOfFit(
        g=optional(g),
        pearson=optional(pearson),
        df=df,
        p=chi_square_tail(pearson if len(likelihood.first) else g, df) if testable else None,
        pooled_pearson=optional(pooled),
        pooled_df=df - merged,
        pooled_p=chi_square_tail(pooled, df - merged) if testable else None,
        sparse=testable and df > 0 and merged > _SPARSE * df,
    )


@np.errstate(all="ignore")
def _pool(likelihood: Likelihood, counts: Array, expected: Array) -> tuple[float, int]:
    """How pooling changes Pearson's statistic, and how many cells it merges away."""
    cells = likelihood.cells
    rows = np.flatnonzero(cells.listed & (likelihood.exposure[: likelihood.n_cells] > 0))[::-1]
    last_of_cohort = np.diff(cells.cohort[rows], append=-1) != 0
    groups, group, total = [], 0, 0.0
    for amount, first in zip(expected[rows].tolist(), last_of_cohort.tolist(), strict=True):
        groups.append(group)
        total += amount
        if total >= _POOL_BELOW or first:
            group, total = group + 1, 0.0

    def pearson(seen: Array, wanted: Array) -> float:
        return float(np.where(wanted > 0, (seen - wanted) ** 2 / wanted, 0).sum())

    pooled = (np.bincount(np.array(groups, np.intp), part[rows]) for part in (counts, expected))
    return pearson(*pooled) - pearson(counts[rows], expected[rows]), len(rows) - group


def coefficient(likelihood: Likelihood) -> float:
    """The logarithm of the multinomial and binomial coefficients of the observed data."""
    cells, table = likelihood.cells, likelihood.table
    terms = [math.lgamma(size + 1) for size in cells.sizes.tolist()]
    terms += [-math.lgamma(count + 1) for count in cells.counts[cells.counts > 0].tolist()]
    for k in likelihood.binomial:
        y, n = table.y[k], table.trials[k]
        terms.append(table.weight[k] * (math.lgamma(n + 1) - math.lgamma(y + 1) - math.lgamma(n - y + 1)))
    return math.fsum(terms)


def _shared(values: Array) -> list[Any]:
    """With one object for equal numbers, of which a large table is full."""
    numbers, known = values.tolist(), dict[Any, Any]()
    return list(map(known.setdefault, numbers, numbers))


def _optionals(values: Array) -> list[float | None]:
    return np.where(np.isfinite(values), values, None).tolist()  # type: ignore[call-overload,no-any-return]


@np.errstate(all="ignore")
def cell_results(likelihood: Likelihood, outputs: Array, where: Description) -> tuple[Cell, ...]:
    cells, rows = likelihood.cells, np.flatnonzero(likelihood.cells.shown)
    sizes, counts = cells.sizes[cells.cohort[rows]], cells.counts[rows]
    probability = np.where(cells.live[rows], np.maximum(outputs[0, rows], 0), np.where(sizes > 0, 0, np.nan))
    expected = np.where(sizes > 0, sizes * probability, 0)
    residual = np.where(expected > 0, (counts - expected) / np.sqrt(expected), np.nan)
    columns = map(_shared, (cells.cohort[rows] + 1, cells.number[rows] + 1, counts))
    captions = [where.cell_captions[k] for k in rows.tolist()]
    return tuple(
        map(
            Cell._make,
            zip(*columns, *map(_optionals, (probability, expected, residual)), captions, strict=True),
        )
    )


@np.errstate(all="ignore")
def observation_results(
    likelihood: Likelihood, outputs: Array, where: Description
) -> tuple[Observation, ...]:
    table, kind = likelihood.table, likelihood.table.distribution
    mean, sd = outputs[0, likelihood.first] * table.trials, outputs[0, likelihood.second]
    sd = np.where(kind == "POISSON", np.sqrt(mean), np.where(kind == "BINOMIAL", np.sqrt(mean * sd), sd))
    residual = (np.where(kind == "LOGNORMAL", np.log(table.y), table.y) - mean) / sd
    fitted = np.where(kind == "LOGNORMAL", np.exp(mean), mean)
    lines = {place.offset: place for place in where.observations}
    numbers = {offset: place.line for offset, place in lines.items()}
    columns = (kind.tolist(), [numbers[place.offset] for place in where.observations], table.y.tolist())
    rows = zip(*columns, _optionals(fitted), _optionals(residual), table.weight.tolist(), strict=True)
    return tuple(map(Observation._make, rows))


def fletcher_c_hat(pearson: float, ratios: float, outcomes: float, cohorts: int, spent: int) -> float | None:
    """Fletcher (2012, Biometrika 99:230-237), arranged so that `outcomes` may be too many for a float."""
    if outcomes - cohorts - spent <= 0 or ratios <= cohorts:
        return None
    return optional(pearson / (ratios - cohorts) / (1 - spent / (outcomes - cohorts)))
