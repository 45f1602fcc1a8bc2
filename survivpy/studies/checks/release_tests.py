"""Tests of the time-dependent CJS model: RELEASE's (Burnham and others 1987) and U-CARE's (Pradel 1993)."""

import numpy as np

from survivpy.results import ContingencyTest
from survivpy.studies.checks.tables import SPARSE, Counts, expected, signed_root, statistic
from survivpy.studies.checks.totals import Totals, sampled_alike
from survivpy.studies.tools.marray import LiveData

_COMPONENTS = ("2.C", "3.SR", "3.Sm")
_TOTALS = {"Test 2": ("2.C",), "Test 3": ("3.SR", "3.Sm"), "Test 2 + Test 3": _COMPONENTS}
_SMALL = 100  # animals in a two-by-two table, up to which RELEASE's tests are exact


def run(live: LiveData) -> tuple[ContingencyTest, ...]:
    """RELEASE's components and totals, and then the two parts of 2.C."""
    design, last = live.design, live.design.occasions
    if last < 3 or not sampled_alike(live, "RELEASE"):
        return ()
    # As two age classes, the releases divide into the newly marked and the rest.
    arrays = np.zeros((len(design.groups), 2, last, last + 1))
    for r in live.tally(2, np.zeros_like(live.first)):
        arrays[r.group, r.age, r.time] += [*r.next_seen[:, 0], r.never]
    release, parts = Totals(design.groups, _COMPONENTS), Totals(design.groups, ("2.CT", "2.CL"))
    for group, (new, old) in enumerate(arrays):
        both = (new + old)[:, :-1]
        sampled, earlier = both.any(axis=0), both.cumsum(axis=0)
        for i in range(1, last - 1):
            when = np.array([new[i, i + 1 : -1], old[i, i + 1 : -1]])
            returns = np.column_stack([when.sum(axis=1), [new[i, -1], old[i, -1]]])
            release.add(group, "3.SR", chi_square(returns), -signed_root(returns))
            release.add(group, "3.Sm", chi_square(_first_or_later(when[:, when.any(axis=0)])))
            # Animals missed at this occasion and those caught, by when they were next seen.
            when = np.array([earlier[i - 1, i + 1 :], both[i, i + 1 :]])[:, sampled[i + 1 :]]
            release.add(group, "2.C", chi_square(when))
            at_once = _first_or_later(when)
            parts.add(group, "2.CT", statistic(at_once), signed_root(at_once))
            parts.add(group, "2.CL", chi_square(when[:, 1:], exact_up_to=0))
    tests = (*release.tests(_TOTALS), *parts.tests({}))
    # Test 3 compares new animals with old, which an m-array does not tell apart.
    return tuple(test for test in tests if design.data.whole or "3" not in test.name)


def _first_or_later(when: Counts) -> Counts:
    return np.column_stack([when[:, :1].sum(axis=1), when[:, 1:].sum(axis=1)])


def chi_square(table: Counts, exact_up_to: float = _SMALL) -> tuple[float, int]:
    """The statistic and degrees of freedom for a table of two rows, pooling sparse columns from the right."""
    table = table[:, table.any(axis=0)]
    if table.shape[1] < 2 or not table.any(axis=1).all():
        return 0.0, 0
    while table.shape[1] > 2 and len(sparse := np.flatnonzero(expected(table).min(axis=0) < SPARSE)):
        gone = max(int(sparse[-1]), 1)
        table = np.column_stack(
            [table[:, : gone - 1], table[:, gone - 1 : gone + 1].sum(axis=1), table[:, gone + 1 :]]
        )
    return statistic(table, exact_up_to)
