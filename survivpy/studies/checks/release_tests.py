"""The contingency tests of program RELEASE (Burnham and others 1987) for the time-dependent CJS model."""

from collections.abc import Iterator, Sequence
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from survivpy.results import ContingencyTest
from survivpy.studies.marray import LiveData

Counts = NDArray[np.float64]

_COMPONENTS = ("2.C", "3.SR", "3.Sm")
_TOTALS = {"Test 2": ("2.C",), "Test 3": ("3.SR", "3.Sm"), "Test 2 + Test 3": _COMPONENTS}
_SPARSE = 2  # an expected count below this is too small for Pearson's statistic
_SMALL = 100  # and so are this many animals in a two-by-two table
_EXACT_UP_TO = 1e9


def run(live: LiveData) -> tuple[ContingencyTest, ...]:
    """Each component for each group, then the totals over all groups."""
    design, last = live.design, live.design.occasions
    if last < 3:
        return ()
    for group in range(len(design.groups)):
        if (
            len(live.sampling.patterns) > 1
            and len(np.unique(live.sampling.of_row[design.data.group == group])) > 1
        ):
            design.reading.notes.append(
                "The RELEASE tests are left out, as a group's animals were not sampled alike."
            )
            return ()
    # As two age classes, the releases divide into the newly marked and the rest.
    arrays = np.zeros((len(design.groups), 2, last, last + 1))
    for r in live.tally(2, np.zeros_like(live.first)):
        arrays[r.group, r.age, r.time] += [*r.next_seen[:, 0], r.never]
    sums = np.zeros((len(design.groups), len(_COMPONENTS), 2))
    for group, (new, old) in enumerate(arrays):
        for name, table in _tables(new, old):
            sums[group, _COMPONENTS.index(name)] += chi_square(table)

    def test(name: str, group: str | None, parts: Sequence[str], rows: Counts) -> ContingencyTest:
        from scipy.special import chdtrc

        statistic, df = rows[[_COMPONENTS.index(part) for part in parts]].sum(axis=0).tolist()
        return ContingencyTest(name, group, statistic, int(df), float(chdtrc(df, statistic)) if df else None)

    named = list(zip(design.groups, sums, strict=True)) if len(sums) > 1 else []
    tests = [
        test(c, group, [c], rows) for group, rows in [*named, (None, sums.sum(axis=0))] for c in _COMPONENTS
    ]
    return (*tests, *(test(name, None, parts, sums.sum(axis=0)) for name, parts in _TOTALS.items()))


def _tables(new: Counts, old: Counts) -> Iterator[tuple[str, Counts]]:
    """The tables of one group, from its m-arrays of newly marked and of other animals."""
    both = new + old
    for i in range(1, len(both) - 1):
        when = np.array([new[i, i + 1 : -1], old[i, i + 1 : -1]])
        yield "2.C", np.array([both[:i, i + 1 : -1].sum(axis=0), both[i, i + 1 : -1]])
        yield "3.SR", np.column_stack([when.sum(axis=1), [new[i, -1], old[i, -1]]])
        when = when[:, when.any(axis=0)]
        yield "3.Sm", np.column_stack([when[:, :1].sum(axis=1), when[:, 1:].sum(axis=1)])


def chi_square(table: Counts) -> tuple[float, int]:
    """The statistic and degrees of freedom for a table of two rows, pooling sparse columns from the right."""
    table = table[:, table.any(axis=0)]
    if table.shape[1] < 2 or not table.any(axis=1).all():
        return 0.0, 0
    while True:
        expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
        sparse = np.flatnonzero(expected.min(axis=0) < _SPARSE)
        if table.shape[1] == 2 or not len(sparse):
            break
        gone = max(int(sparse[-1]), 1)
        table = np.column_stack(
            [table[:, : gone - 1], table[:, gone - 1 : gone + 1].sum(axis=1), table[:, gone + 1 :]]
        )
    countable = table.shape[1] == 2 and (table == table.round()).all() and table.sum() < _EXACT_UP_TO
    if countable and (len(sparse) or table.sum() <= _SMALL):
        return NormalDist().inv_cdf(min(max(_fisher(table), 1e-300), 1) / 2) ** 2, 1
    return float(((table - expected) ** 2 / expected).sum()), table.shape[1] - 1


def _fisher(table: Counts) -> float:
    """The two-sided p-value of Fisher's exact test."""
    (a, b), (c, d) = table.tolist()
    shifts = np.arange(-min(a, d), min(b, c))
    ratios = (b - shifts) * (c - shifts) / ((a + shifts + 1) * (d + shifts + 1))
    logs = np.concatenate([[0], np.log(ratios).cumsum()])
    chances = np.exp(logs - logs.max())
    return float(chances[logs <= logs[int(min(a, d))] + 1e-7].sum() / chances.sum())
