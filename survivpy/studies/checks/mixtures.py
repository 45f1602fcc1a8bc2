"""Tests whether some multinomial samples are mixtures of others (Yantis, Meyer and Smith 1991)."""

import numpy as np

from survivpy.studies.checks.tables import Counts, pooled, statistic

_SETTLED = 1e-4  # a gain in log-likelihood over ten steps that no longer moves the statistic's p-value
_MOST_STEPS = 1000
_FEWEST = 5  # animals in a base, below which it says too little of its state


def mixture_test(mixed: Counts, bases: Counts) -> tuple[float, int]:
    """Pearson's statistic and its df, for each row of `mixed` being a mixture of the rows of `bases`."""
    count = len(bases)
    if count == 1:
        return statistic(pooled(np.vstack([mixed, bases])))
    if not (count and mixed.any()) or bases.sum(axis=1).min() < _FEWEST:
        return 0.0, 0
    table = pooled(np.vstack([mixed, bases]), (1, count + 1), count)
    df = (len(table) - count) * (table.shape[1] - count)
    if df <= 0:
        return 0.0, 0
    means = _fitted(table, count) * table.sum(axis=1, keepdims=True)
    return float(((table - means) ** 2 / means).sum()), df


def _fitted(table: Counts, count: int) -> Counts:
    """Each row's probabilities, by EM. The last `count` rows are the bases, whose weights stay 0 and 1."""
    weights = np.vstack([np.full((len(table) - count, count), 1 / count), np.eye(count)])
    shapes = table[-count:] + 0.5
    shapes /= shapes.sum(axis=1, keepdims=True)
    sizes, before = table.sum(axis=1, keepdims=True), -np.inf
    for step in range(_MOST_STEPS):
        chances: Counts = weights @ shapes + 1e-300
        if step % 10 == 0:
            loglik = (table * np.log(chances)).sum()
            if loglik - before < _SETTLED:
                break
            before = loglik
        ratios = table / chances
        weights, shapes = weights * (ratios @ shapes.T) / sizes, shapes * (weights.T @ ratios)
        shapes /= shapes.sum(axis=1, keepdims=True)
    return chances
