"""Second derivatives as one sparse triangular system: tangents forwards, and then their adjoints backwards.

A large matrix is filled in strips of columns. A strip needs only the nodes that its variables reach and,
since the matrix is symmetric, only the rows of later strips. In a model over time that is a third of them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from survivpy.graph.operations import Array
from survivpy.graph.sparse import SMALL_BLOCK, Pattern

STRIP = 24  # columns
_KEPT_ENTRIES = 10_000_000  # of the strips' own patterns; past this they are made again each time
_WORTH_STRIPS = 300_000  # nodes times variables


def in_strips(nodes: int, variables: int) -> bool:
    return variables > 2 * STRIP and nodes * variables > _WORTH_STRIPS


class _Strip(NamedTuple):
    pattern: Pattern
    columns: Array  # variables
    seeds: Array  # where their tangents are
    rows: Array  # variables
    ends: Array  # where their adjoints are


class Curvature:
    """In `system`, node k has its tangent in row k and its adjoint in row k from the end.

    `order` lists the variables as the model comes to use them.
    """

    def __init__(self, system: Pattern, forward: Pattern, order: Array) -> None:
        self.pattern, self._forward, self._order = system, forward, order
        self._kept: list[_Strip] = []
        self._needed: dict[int, Array] = {}  # which rows each strip needs

    def __call__(self, weights: Array) -> Array:
        """The matrices, from the system's weights with the batch last."""
        n, batch = len(self._order), weights.shape[1]
        if not in_strips(self._forward.shape[0], n):
            result, variables = np.empty((batch, n, n)), np.arange(n)
            for points, block in _solved(self.pattern, variables, weights):
                result[points] = block[:, : -n - 1 : -1]
            return result
        result = np.zeros((batch, n, n))
        for strip in self._strips():
            rows, columns = (_as_run(part) for part in (strip.rows, strip.columns))
            both = isinstance(rows, np.ndarray) and isinstance(columns, np.ndarray)
            for points, block in _solved(strip.pattern, strip.seeds, weights):
                for matrix, part in zip(result[points], block[:, strip.ends], strict=True):
                    matrix[np.ix_(strip.rows, strip.columns) if both else (rows, columns)] = part
                    matrix[np.ix_(strip.columns, strip.rows) if both else (columns, rows)] = part.T
        return result

    def _strips(self) -> Iterator[_Strip]:
        kept = self._kept
        yield from kept
        room = _KEPT_ENTRIES - sum(len(strip.pattern.sources) for strip in kept)
        last = self.pattern.shape[0] - 1
        for first in range(len(kept) * STRIP, len(self._order), STRIP):
            columns, later = np.sort(self._order[first : first + STRIP]), np.sort(self._order[first:])
            if first not in self._needed:
                self._needed[first] = self.pattern.reached(columns)
                self._needed[first][: last // 2 : -1] &= self._forward.reached(later)
            keep = self._needed[first]
            position, rows = np.cumsum(keep, dtype=np.int32) - 1, later[keep[last - later]]
            strip = _Strip(
                self.pattern.within(keep, position), columns, position[columns], rows, position[last - rows]
            )
            room -= len(strip.pattern.sources)
            if room > 0:
                self._kept = kept = [*kept, strip]
            yield strip


def _as_run(indices: Array) -> Array | slice:
    consecutive = len(indices) and indices[-1] - indices[0] == len(indices) - 1
    return slice(indices[0], indices[-1] + 1) if consecutive else indices


def _solved(pattern: Pattern, seeds: Array, weights: Array) -> Iterator[tuple[slice, Array]]:
    """The system solved for a unit tangent at each seed, as (points, rows, seeds), a few points at a time."""
    data, size, width = pattern.bind(weights), pattern.shape[0], len(seeds)
    height = min(len(data), max(1, 2 * SMALL_BLOCK // max(size * width, 1)))
    space, columns = np.empty((height, size, width)), np.arange(width)
    for top in range(0, len(data), max(height, 1)):
        points = slice(top, top + height)
        block = space[: len(data[points])]
        block.fill(0)
        block[:, seeds, columns] = 1
        pattern.accumulate(data[points], block, block)
        yield points, block
