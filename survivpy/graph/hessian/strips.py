"""A large Hessian in strips of columns.

A strip needs only the nodes that its variables reach and,
since the matrix is symmetric, only the rows of later strips. In a model over time that is a third of them.
"""

from typing import NamedTuple

import numpy as np

from survivpy.graph.hessian.system import solved
from survivpy.graph.operations import Array
from survivpy.graph.sparse import Pattern

STRIP = 32  # columns
_KEPT_ENTRIES = 4_000_000  # of the strips' own patterns; past this they are made again each time


class _Strip(NamedTuple):
    pattern: Pattern
    columns: Array  # variables
    seeds: Array  # where their tangents are
    rows: Array  # variables
    ends: Array  # where their adjoints are


class Strips:
    """`order` lists the variables as the model comes to use them."""

    def __init__(self, system: Pattern, forward: Pattern, order: Array) -> None:
        self.pattern, self._forward, self._order = system, forward, order
        self._kept: dict[int, _Strip] = {}

    def __call__(self, weights: Array, large: bool) -> Array:
        """The matrices, from the system's weights with the batch last."""
        from survivpy.graph.hessian.cores import shared_out

        n = len(self._order)
        result = np.zeros((weights.shape[1], n, n))

        def fill(first: int) -> None:
            strip = self._kept.get(first) or self._strip(first)
            rows, columns = (_as_run(part) for part in (strip.rows, strip.columns))
            both = isinstance(rows, np.ndarray) and isinstance(columns, np.ndarray)
            entries = np.ix_(strip.rows, strip.columns) if both else (rows, columns)
            for points, block in solved(strip.pattern, strip.seeds, weights):
                part, matrices = block.take(strip.ends, 1), result[points]
                matrices[:, *entries] = matrices.transpose(0, 2, 1)[:, *entries] = part

        shared_out(fill, range(0, n, STRIP), large)
        return result

    def _strip(self, first: int) -> _Strip:
        columns, later = np.sort(self._order[first : first + STRIP]), np.sort(self._order[first:])
        keep, last = self.pattern.reached(columns), self.pattern.shape[0] - 1
        keep[: last // 2 : -1] &= self._forward.reached(later)
        position, rows = np.cumsum(keep, dtype=np.int32) - 1, later[keep[last - later]]
        strip = _Strip(
            self.pattern.within(keep, position), columns, position[columns], rows, position[last - rows]
        )
        if sum(len(each.pattern.sources) for each in [strip, *self._kept.values()]) < _KEPT_ENTRIES:
            self._kept[first] = strip
        return strip


def _as_run(indices: Array) -> Array | slice:
    consecutive = len(indices) and indices[-1] - indices[0] == len(indices) - 1
    return slice(indices[0], indices[-1] + 1) if consecutive else indices
