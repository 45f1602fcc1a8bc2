"""A graph's nodes as arrays, so that a walk over many thousands of them runs in NumPy."""

from collections.abc import Sequence
from itertools import chain
from operator import attrgetter
from typing import Any

import numpy as np

from survivpy.graph.operations import OPERATIONS, SIGNS, Array
from survivpy.graph.sparse import Pattern

LEAVES = (
    "CONSTANT",
    "PARAMETER",
    "UNSET",  # the value of a variable that one side of an IF left alone
    "COLUMN",  # data, with a number for each row
    "EVENT",  # a column that a simulation draws
    "SUM",  # stands for a TOTAL in a tape of single numbers
    "PREDICTOR",  # a formula's linear part, until it is known for which animals it is wanted
    "COEFFICIENT",  # of a formula, by name, until a fit supplies it
)
NAMES = (*LEAVES, *OPERATIONS)
_CODES = {name: code for code, name in enumerate(NAMES)}
_ADDS = np.array([name in SIGNS for name in NAMES])
_DEEP = 20  # levels; a graph with fewer, or sums with more, would gain nothing by the sums' waiting


class NodeTable:
    """Node k's operands are `operands[starts[k]:starts[k + 1]]`."""

    def __init__(self, older: "NodeTable | None", nodes: Sequence[Any]) -> None:
        """The older table with further nodes."""
        operands = list(map(attrgetter("operands"), nodes))
        new = (
            map(_CODES.__getitem__, map(attrgetter("op"), nodes)),
            map(attrgetter("depth"), nodes),
            map(len, operands),
            map(attrgetter("index"), chain.from_iterable(operands)),
        )
        old = (
            (older.codes, older.depths, older.arity, older.operands) if older else [np.zeros(0, np.int32)] * 4
        )
        parts: list[Array] = [np.append(a, np.fromiter(b, np.int32)) for a, b in zip(old, new, strict=True)]
        self.codes: Array = parts[0]
        self.depths: Array = parts[1]
        self.arity: Array = parts[2]
        self.operands: Array = parts[3]
        self.size = len(self.codes)
        self.starts = np.append(0, np.cumsum(self.arity)).astype(np.int32)

    def _backward(self) -> Pattern:
        """Numbers the nodes from the end, so that each comes after its users."""
        last, users = self.size - 1, np.repeat(np.arange(self.size, dtype=np.int32), self.arity)
        return Pattern.of(last - self.operands[::-1], last - users[::-1], users, (self.size, self.size))

    def below(self, roots: Sequence[int] | Array) -> Array:
        """Which nodes the roots depend on, themselves included."""
        return self._backward().reached(self.size - 1 - np.array(roots, np.intp))[::-1]

    def levels(self, inner: Array) -> Array:
        """A level for each of these nodes, which must include all their operands but the leaves.

        It is the depth, except that sums which feed only other sums wait until the end. Cohorts of every
        length are then added up in the same few levels, and not in one more at every depth.
        """
        depths = self.depths[inner].astype(np.intp)
        if depths.max(initial=0) < _DEEP:
            return depths
        last = ~self.below(inner[~_ADDS[self.codes[inner]]])[inner]
        sums, height = inner[last], np.zeros(self.size, np.int8)
        a, b = self.operands[self.starts[sums]], self.operands[self.starts[sums + 1] - 1]
        for top in range(1, _DEEP):
            height[sums] = 1 + np.maximum(height[a], height[b])
            if height.max() < top:
                return np.where(last, depths.max() + height[inner], depths)
        return depths

    def above(self, sources: Sequence[int]) -> Array:
        """Which nodes depend on the sources, themselves included."""
        return Pattern(self.starts, self.operands, self.operands, self.size).reached(
            np.array(sources, np.intp)
        )
