"""How the members of a set lie to one another, going by the terms of their formulas."""

from collections.abc import Collection, Sequence

import numpy as np


class Neighbours:
    """`order` has the members with fewest terms first. It and all else depend only on the formulas."""

    def __init__(self, features: Sequence[Collection[str]]) -> None:
        columns = {
            name: k for k, name in enumerate(dict.fromkeys(name for each in features for name in each))
        }
        self._has = np.zeros((len(features), len(columns)), bool)
        for row, each in zip(self._has, features, strict=True):
            row[[columns[name] for name in each]] = True
        self.order: list[int] = np.argsort(self._has.sum(1), kind="stable").tolist()
        ordered = self._has[self.order]
        self.nearest: dict[int, int] = {}
        for place, k in enumerate(self.order[1:], 1):
            # One that is nested in it comes before any that is not: a climb from there cannot end lower.
            beyond = (ordered[:place] & ~self._has[k]).sum(1)
            lacking = (~ordered[:place] & self._has[k]).sum(1)
            self.nearest[k] = self.order[int((beyond * (len(columns) + 1) + lacking).argmin())]

    def within(self, k: int) -> list[int]:
        """The members whose terms are all among this one's, and itself."""
        return np.flatnonzero(~self._has[:, ~self._has[k]].any(1)).tolist()
