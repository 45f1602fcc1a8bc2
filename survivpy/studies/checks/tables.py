"""Tests of independence in contingency tables, some of which are sparse."""

import heapq
import math
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

Counts = NDArray[np.float64]

SPARSE = 2  # an expected count below this is too small for Pearson's statistic
_EXACT_UP_TO = 1e9
_TIED = 1e-7  # log-chances this close differ only by rounding


def trimmed(table: Counts) -> Counts:
    return table[table.any(axis=1)][:, table.any(axis=0)]


def expected(table: Counts) -> Counts:
    means: Counts = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    return means


def statistic(table: Counts, exact_up_to: float = 0) -> tuple[float, int]:
    """Pearson's statistic and its df. A sparse or small two-by-two table gets Fisher's test in that form."""
    table = trimmed(table)
    if min(table.shape) < 2:
        return 0.0, 0
    means = expected(table)
    if _is_exact(table, exact_up_to):
        return NormalDist().inv_cdf(min(max(_fisher(table), 1e-300), 1) / 2) ** 2, 1
    return float(((table - means) ** 2 / means).sum()), (len(table) - 1) * (table.shape[1] - 1)


def _is_exact(table: Counts, up_to: float = 0) -> bool:
    countable = table.shape == (2, 2) and (table == table.round()).all() and table.sum() < _EXACT_UP_TO
    return bool(countable and (expected(table).min() < SPARSE or table.sum() <= up_to))


def exact_moments(table: Counts) -> tuple[float, float] | None:
    """The mean and variance of `statistic` given the margins, if it is Fisher's: they are below 1 and 2."""
    table = trimmed(table)
    if not _is_exact(table):
        return None
    logs = np.sort(_log_chances(table))
    chances = np.exp(logs - logs[-1])
    chances /= chances.sum()
    p = chances.cumsum()[np.searchsorted(logs, logs + _TIED, "right") - 1]
    values = np.vectorize(NormalDist().inv_cdf)(p.clip(1e-300, 1) / 2) ** 2
    mean = float(chances @ values)
    return mean, float(chances @ (values - mean) ** 2)


def signed_root(table: Counts) -> float:
    """The root of a two-by-two table's statistic, positive if its first cell is larger than expected."""
    (a, b), (c, d) = table.tolist()
    return math.copysign(math.sqrt(statistic(table)[0]), a * d - b * c)


def _log_chances(table: Counts) -> Counts:
    """For each two-by-two table with these margins, in order of its first cell, up to a constant."""
    (a, b), (c, d) = table.tolist()
    shifts = np.arange(-min(a, d), min(b, c))
    ratios = (b - shifts) * (c - shifts) / ((a + shifts + 1) * (d + shifts + 1))
    return np.concatenate([[0], np.log(ratios).cumsum()])


def _fisher(table: Counts) -> float:
    """The two-sided p-value of Fisher's exact test."""
    logs = _log_chances(table)
    chances = np.exp(logs - logs.max())
    return float(chances[logs <= logs[int(table.diagonal().min())] + _TIED].sum() / chances.sum())


def pooled(table: Counts, fewest: tuple[int, int] = (2, 2), kept: int = 0) -> Counts:
    """Joins the two smallest rows or columns until no cell is sparse, or only `fewest` of each are left.

    The last `kept` rows are never joined, and stay last. Only the margins decide, so the test stays fair.
    """
    table = trimmed(table)
    free, total = len(table) - kept, table.sum()
    if not table.size:
        return table
    floor = table[free:].sum(axis=1).min(initial=math.inf)
    rows, columns = (
        sorted((size, [k]) for k, size in enumerate(margin.tolist()))
        for margin in (table[:free].sum(axis=1), table.sum(axis=0))
    )
    while min(rows[0][0], floor) * columns[0][0] < SPARSE * total:
        by_rows, by_columns = len(rows) > fewest[0] and rows[0][0] < floor, len(columns) > fewest[1]
        if not (by_rows or by_columns):
            break
        row_is_thinner = rows[0][0] / len(columns) <= columns[0][0] / (len(rows) + kept)
        heap = rows if by_rows and (row_is_thinner or not by_columns) else columns
        (a, first), (b, second) = heapq.heappop(heap), heapq.heappop(heap)
        heapq.heappush(heap, (a + b, first + second))
    table = np.vstack([*(table[members].sum(axis=0) for _, members in rows), table[free:]])
    return np.column_stack([table[:, members].sum(axis=1) for _, members in columns])
