"""Second derivatives as one sparse triangular system: tangents forwards, and their adjoints backwards."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from survivpy.graph.operations import Array
from survivpy.graph.sparse import SMALL_BLOCK, Pattern


class Links(NamedTuple):
    """Entries of a sparse matrix over the nodes. `sources` says which of the weights each one takes."""

    rows: Array
    columns: Array
    sources: Array

    @classmethod
    def of(cls, pattern: Pattern) -> "Links":
        return cls(*pattern.coordinates(), pattern.sources)

    def at(self, chosen: Array | slice) -> "Links":
        return Links(*(part[chosen] for part in self))


def system(slopes: Links, bends: Links, size: int) -> Pattern:
    """Node k has its tangent in row k, and its adjoint in row k from the end."""
    last = 2 * size - 1
    rows = np.concatenate([slopes.rows, last - slopes.columns, last - bends.rows])
    columns = np.concatenate([slopes.columns, last - slopes.rows, bends.columns])
    sources = np.concatenate([slopes.sources, slopes.sources, bends.sources])
    return Pattern.of(rows, columns, sources, (last + 1, last + 1))


def merged_sums(slopes: Links, bends: Links, signs: Array, size: int, n: int) -> tuple[Links, Links, int]:
    """The same system with fewer nodes, and their number. The first n are variables.

    A term that only one sum uses needs no row: the sum takes its slopes. So a sum of products, the stuff of
    every model of states, is one row.
    """
    inner = np.bincount(slopes.columns, minlength=size) == 1
    inner[:n] = inner[bends.rows] = inner[slopes.columns[signs[slopes.sources] != 1]] = False
    dropped, owner = inner[slopes.columns], np.arange(size, dtype=np.int32)
    owner[slopes.columns[dropped]] = slopes.rows[dropped]
    while inner[owner].any():
        owner = owner[owner]
    number, kept = np.cumsum(~inner, dtype=np.int32) - 1, slopes.at(~dropped)
    return (
        Links(number[owner[kept.rows]], number[kept.columns], kept.sources),
        Links(number[bends.rows], number[bends.columns], bends.sources),
        size - int(inner.sum()),
    )


def solved(
    pattern: Pattern, seeds: Array, weights: Array, columns: Array | None = None
) -> Iterator[tuple[slice, Array]]:
    """The solution for a unit tangent at each seed, as (points, rows, columns), a few points at a time.

    Each seed has a column of its own, unless `columns` says otherwise.
    """
    columns = np.arange(len(seeds)) if columns is None else columns
    data, size, width = pattern.bind(weights), pattern.shape[0], int(columns.max(initial=-1)) + 1
    height = min(len(data), max(1, 2 * SMALL_BLOCK // max(size * width, 1)))
    space = np.empty((height, size, width))
    for top in range(0, len(data), max(height, 1)):
        points = slice(top, top + height)
        block = space[: len(data[points])]
        block.fill(0)
        block[:, seeds, columns] = 1
        pattern.accumulate(data[points], block, block)
        yield points, block
