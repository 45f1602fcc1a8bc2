"""The m-array: each release of an animal, and when and in what state it was next seen."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from survivpy.files.histories import DOT
from survivpy.results import DataTable
from survivpy.studies.tools.design import Design, Sampling


class Release(NamedTuple):
    """Animals let go together. `next_seen` is by occasion and state."""

    group: int
    age: int
    pattern: int
    time: int
    state: int
    next_seen: NDArray[np.float64]
    never: float

    @property
    def kind(self) -> tuple[int, int, int]:
        return self.group, self.age, self.pattern


class LiveData:
    """Live histories, in which `states` has 0 for not seen and counts the states from 1."""

    def __init__(
        self, design: Design, states: NDArray[np.uint8], unmarked: bool = False, count: int = 0
    ) -> None:
        """With `unmarked`, dots before the first capture count too. `count` may add states never seen."""
        seen = states > 0
        self.design = design
        self.states, self.count = states, count or int(states.max())
        self.first = design.first_capture(seen)
        self.last = design.last_at_large(seen)
        self.sampling: Sampling = design.sampling(
            design.data.codes == DOT, (self.first + 1) * (not unmarked), self.last
        )
        self._states = np.ascontiguousarray(states.T)
        kinds = len(design.groups) * (design.ages or 1) * len(self.sampling.patterns)
        design.check_size(kinds * (design.occasions * self.count) ** 2 / 2)
        if not (self.first < self.last).any():
            raise design.reading.error(
                "FILE", f"no animal in {design.data.name} was released before the last occasion"
            )

    def releases(self) -> list[Release]:
        """The non-empty releases, in order of group, age class, pattern of dots, time and state."""
        design = self.design
        return self.tally(design.ages or 1, design.marked[design.data.group])

    def tally(self, ages: int, marked: NDArray[np.intp]) -> list[Release]:
        design, count = self.design, self.count
        never = design.occasions * count
        shape = (len(design.groups), ages, len(self.sampling.patterns), count)
        following = np.full(len(self.first), never)  # each animal's next capture, as a cell
        found = []
        for time in reversed(range(design.occasions)):
            caught = np.flatnonzero(self._states[time])
            rows = caught[self.last[caught] > time]
            age = np.minimum(marked[rows] + time - self.first[rows], ages - 1)
            pattern = self.sampling.from_occasion(time + 1)[self.sampling.of_row[rows]]
            key = np.ravel_multi_index(
                (design.data.group[rows], age, pattern, self._states[time, rows] - 1), shape
            )
            keys, cohort = np.unique(key, return_inverse=True)
            cells = np.bincount(
                cohort * (never + 1) + following[rows], design.sizes[rows], len(keys) * (never + 1)
            )
            for one, counts in zip(keys, cells.astype(float).reshape(-1, never + 1), strict=True):
                g, a, p, state = map(int, np.unravel_index(one, shape))
                found.append(Release(g, a, p, time, state, counts[:-1].reshape(-1, count), float(counts[-1])))
            following[caught] = time * count - 1 + self._states[time, caught].astype(np.intp)
        return sorted(found, key=lambda release: release[:5])

    def later(self, release: Release) -> list[int]:
        """The occasions on which a release could be seen again."""
        sampled = self.sampling.patterns[release.pattern]
        return [time for time in range(release.time + 1, self.design.occasions) if sampled[time]]


def tables(
    design: Design, releases: Sequence[Release], states: Sequence[str] = ("",)
) -> tuple[DataTable, ...]:
    """An m-array for each group and age class at release."""
    count, last = len(states), design.occasions - 1
    arrays: dict[tuple[int, int], NDArray[np.float64]] = defaultdict(
        lambda: np.zeros((last * count, last * count + 1))
    )
    for r in releases:
        arrays[r.group, r.age][r.time * count + r.state] += [*r.next_seen[1:].ravel(), r.never]
    names = [f"{time}{' in ' * bool(state)}{state}" for time in design.labels for state in states]
    met = np.zeros(count, bool)  # a state never seen would only add zeros
    for r in releases:
        met |= r.next_seen.any(axis=0) | (np.arange(count) == r.state)
    shown = np.flatnonzero(np.tile(met, last)).tolist()
    columns = ("Occasion", "Released", *(names[count + k] for k in shown), "Never")
    found = []
    for (group, age), array in arrays.items():
        rows = []
        for index in shown:
            row, before = array[index].tolist(), index - index % count
            cells = (None if k < before else row[k] for k in shown)
            rows.append((names[index], sum(row), *cells, row[-1]))
        title = ", ".join(["The m-array: releases by when they were next seen", *design.about(group, age)])
        found.append(DataTable(title, columns, tuple(rows)))
    return tuple(found)
