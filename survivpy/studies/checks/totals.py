"""Adds up the tables of each test, by group and over all groups."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from survivpy.graph.tails import chi_square_above
from survivpy.results import ContingencyTest
from survivpy.studies.checks.tables import Counts, exact_moments, statistic
from survivpy.studies.tools.marray import LiveData

_ONE_SIDED = ("3.SR", "3G.SR")  # transients can only lower the returns of new animals
_TWO_SIDED = ("2.CT",)
_NO_SPREAD = 1e-9  # a variance this small is rounding: the margins left the tables no freedom


def sampled_alike(live: LiveData, tests: str) -> bool:
    """Whether the animals of each group share their dots. If not, the study gets a note."""
    design = live.design
    if len(live.sampling.patterns) > 1:
        for group in range(len(design.groups)):
            if len(np.unique(live.sampling.of_row[design.data.group == group])) > 1:
                design.reading.notes.append(
                    f"The {tests} tests are left out, as a group's animals were not sampled alike."
                )
                return False
    return True


class Totals:
    def __init__(self, groups: Sequence[str], components: Sequence[str]) -> None:
        self.groups, self.components = groups, components
        self.sums = np.zeros((len(groups), len(components), 5))  # statistic, df, roots, mean, variance

    def add(self, group: int, name: str, result: tuple[float, int], root: float = 0.0) -> None:
        """One table's statistic and df, and its signed root if the test has a direction."""
        self.sums[group, self.components.index(name)] += (*result, root, result[1], 2 * result[1])

    def add_table(self, group: int, name: str, table: Counts, root: float = 0.0) -> None:
        """Also allows for an exact test running below its chi-square, which would hide a lack of fit."""
        self.add(group, name, statistic(table), root)
        if moments := exact_moments(table):
            self.sums[group, self.components.index(name), 3:] += np.subtract(moments, (1, 2))

    def tests(self, totals: Mapping[str, Sequence[str]]) -> tuple[ContingencyTest, ...]:
        """Each component for each group and for all, and then the named totals of components."""
        groups: list[int | None] = [*range(len(self.groups))] if len(self.groups) > 1 else []
        each = [self._test(name, group, [name]) for group in [*groups, None] for name in self.components]
        return (*each, *(self._test(name, None, parts) for name, parts in totals.items()))

    def _test(self, name: str, group: int | None, parts: Sequence[str]) -> ContingencyTest:
        rows = self.sums.sum(axis=0) if group is None else self.sums[group]
        chosen = rows[[self.components.index(part) for part in parts]]
        value, df, roots, mean, variance = chosen.sum(axis=0).tolist()
        z = z_p = None
        if df and name in (*_ONE_SIDED, *_TWO_SIDED):
            z = roots / math.sqrt(df)
            z_p = math.erfc(z / math.sqrt(2)) / 2 if name in _ONE_SIDED else math.erfc(abs(z) / math.sqrt(2))
        p = 1.0 if df else None
        if variance > _NO_SPREAD:
            scale = variance / (2 * mean)  # Satterthwaite's: 1 unless exact tests are allowed for
            p = chi_square_above(value / scale, mean / scale)
        label = None if group is None else self.groups[group]
        return ContingencyTest(name, label, value, int(df), p, z, z_p, mean if mean != df else None)
