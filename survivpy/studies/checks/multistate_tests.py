"""Pradel, Wintrebert and Gimenez's (2003) tests of the time-dependent multistate model."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from survivpy.results import ContingencyTest
from survivpy.studies.checks.mixtures import mixture_test
from survivpy.studies.checks.tables import Counts, pooled, signed_root
from survivpy.studies.checks.totals import Totals, sampled_alike
from survivpy.studies.tools.marray import LiveData

_COMPONENTS = ("3G.SR", "3G.Sm", "WBWA", "M.ITEC", "M.LTEC")
_TOTALS = {"Test 3G": _COMPONENTS[:3], "Test M": _COMPONENTS[3:], "Test 3G + Test M": _COMPONENTS}


def run(live: LiveData, states: NDArray[np.uint8]) -> tuple[ContingencyTest, ...]:
    """Each component for each group, then the totals. `states` is as `live` was given it."""
    design, last, count = live.design, live.design.occasions, live.count
    if last < 3 or not sampled_alike(live, "goodness-of-fit"):
        return ()
    totals = Totals(design.groups, _COMPONENTS)
    arrays = np.zeros((len(design.groups), last, count, last, count))
    for group, time, state, table in _releases(live, states):
        seen = table[:, :-1].reshape(count + 1, last, count)
        arrays[group, time, state] = seen.sum(axis=0)
        if table[1:].any():
            _test_pasts(totals, group, seen[:, time + 1 :], table[:, -1])
    for group, array in enumerate(arrays):
        _test_missed(totals, group, array)
    return totals.tests(_TOTALS)


def _releases(live: LiveData, states: NDArray[np.uint8]) -> Iterator[tuple[int, int, int, Counts]]:
    """For each group, occasion and state, the animals released, by their last state and next capture.

    The first row is the newly marked, and the last column those never seen again.
    """
    design, count = live.design, live.count
    width = design.occasions * count + 1
    animal, time = np.nonzero(states)
    state = states[animal, time].astype(np.intp) - 1
    again = animal[1:] == animal[:-1]
    before = np.append(0, np.where(again, state[:-1] + 1, 0))
    after = np.append(np.where(again, time[1:] * count + state[1:], width - 1), width - 1)
    cell = before * width + after
    shape = (len(design.groups), design.occasions, count)
    key = np.ravel_multi_index((design.data.group[animal], time, state), shape)
    released = np.flatnonzero(live.last[animal] > time)
    released = released[np.argsort(key[released])]
    for rows in np.split(released, np.flatnonzero(np.diff(key[released])) + 1):
        table = np.bincount(cell[rows], design.sizes[animal[rows]], (count + 1) * width)
        group, occasion, where = map(int, np.unravel_index(key[rows[0]], shape))
        yield group, occasion, where, table.astype(float).reshape(-1, width)


def _test_pasts(totals: Totals, group: int, seen: Counts, never: Counts) -> None:
    """Test 3G for one release. `seen` is by last state, next occasion and next state."""
    fates = np.column_stack([seen.sum(axis=(1, 2)), never])
    returns, old = np.array([fates[0], fates[1:].sum(axis=0)]), seen[1:]
    totals.add_table(group, "3G.SR", returns, -signed_root(returns))
    totals.add_table(group, "WBWA", pooled(old.sum(axis=1)))
    by_next_state = [old[:, :, state] for state in np.flatnonzero(old.any(axis=(0, 1)))]
    for table in (np.array([seen[0].ravel(), old.sum(axis=0).ravel()]), fates[1:], *by_next_state):
        totals.add_table(group, "3G.Sm", pooled(table))


def _test_missed(totals: Totals, group: int, array: Counts) -> None:
    """Test M, from an m-array by occasion and state of release, and then of recapture.

    A missed animal is in some state, so its future is a mixture of those of the animals caught in each.
    """
    captures = array.sum(axis=(0, 1, 3))
    # No animal that is seen later can be hiding in a state that none enters, or that none returns from.
    possible = np.flatnonzero(array.any(axis=(0, 1, 2)) & array.any(axis=(0, 2, 3)))
    earlier = array.cumsum(axis=0)
    for time in range(1, len(array) - 2):
        later = time + 1 + np.flatnonzero(captures[time + 1 :])
        if len(later) < 2 or not len(possible):
            break
        both = np.concatenate([earlier[time - 1], array[time, possible]])[:, later]
        at_once = np.hstack([both[:, 0], both[:, 1:].sum(axis=1)])
        tables = {"M.ITEC": at_once, "M.LTEC": both[:, 1:].reshape(len(both), -1)}
        for name, table in list(tables.items())[: len(later) - 1]:
            totals.add(group, name, mixture_test(table[: -len(possible)], table[-len(possible) :]))
