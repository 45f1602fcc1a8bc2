"""The Hessians of a wide batch, by a program that touches no entry which is always zero.

The nodes are eliminated from the outputs down, and each hands its second-order terms to its operands: the
edge pushing of Gower and Mello (2012).
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from survivpy.graph.hessian.straight_line import Program, Recording, Term, TooLong
from survivpy.graph.hessian.system import Links
from survivpy.graph.operations import Array

Operands = list[list[tuple[int, Term]]]  # of each node, with its slope by each


class Shape(NamedTuple):
    """A tape's second-order system."""

    slopes: Links
    bends: Links
    signs: Array  # of each slope that is always 1 or -1, and 0 for the others
    outputs: Array
    nodes: int
    variables: int


class _Elimination:
    """A symmetric matrix over the nodes, in which an entry and its mirror image are one term."""

    def __init__(self, recording: Recording) -> None:
        self.recording = recording
        self.rows: dict[int, dict[int, Term]] = defaultdict(dict)

    def add(self, a: int, b: int, term: Term) -> None:
        self.rows[a][b] = self.rows[b][a] = self.recording.plus(self.rows[a].get(b), term)

    def eliminate(self, node: int, operands: list[tuple[int, Term]]) -> None:
        times, row = self.recording.times, self.rows.pop(node, {})
        own = row.pop(node, None)
        for other, term in row.items():
            del self.rows[other][node]
            for operand, slope in operands:
                product = times(slope, term)
                self.add(operand, other, product)
                if operand == other:
                    self.add(operand, other, product)
        for k, (operand, slope) in enumerate(operands if own else ()):
            half = times(slope, own)  # type: ignore[arg-type]
            for other, second in operands[: k + 1]:
                self.add(operand, other, times(half, second))

    def add_square(self, row: dict[int, Term], weight: Term) -> None:
        entries = list(row.items())
        for k, (a, term) in enumerate(entries):
            half = self.recording.times(weight, term)
            for b, second in entries[: k + 1]:
                self.add(a, b, self.recording.times(half, second))


def _users_first(operands: Operands, variables: int) -> Iterator[int]:
    """Depth first, so that one cohort is finished while its rows are in the cache."""
    users = [0] * len(operands)
    for each in operands:
        for operand, _ in each:
            users[operand] += 1
    ready = [node for node in range(variables, len(operands)) if not users[node]]
    while ready:
        yield (node := ready.pop())
        for operand, _ in operands[node]:
            users[operand] -= 1
            if not users[operand] and operand >= variables:
                ready.append(operand)


def _recorded(shape: Shape, recording: Recording) -> Program:
    slopes, bends, signs, outputs, size, n = shape
    merged: list[dict[int, Term]] = [{} for _ in range(size)]
    totals = {node for node in outputs.tolist() if node >= n}
    for node, operand, source in zip(*(part.tolist() for part in slopes), strict=True):
        slope = recording.unit(int(signs[source])) if signs[source] else recording.input(source)
        merged[node][operand] = recording.plus(merged[node].get(operand), slope)
        if not signs[source]:
            totals.discard(node)
    operands = [list(each.items()) for each in merged]

    matrix, squares = _Elimination(recording), {}
    for a, b, source in zip(*(part.tolist() for part in bends), strict=True):
        if a >= b:
            matrix.add(a, b, recording.input(source))
    for node in _users_first(operands, n):
        # The square of a sum would fill the matrix. Its slopes go down alone, and are squared at the end.
        if node in totals and node in matrix.rows[node]:
            squares[size + node] = matrix.rows[node].pop(node)
            matrix.add(node, size + node, recording.unit(1))
        matrix.eliminate(node, operands[node])
    for key, weight in squares.items():
        matrix.add_square(matrix.rows[key], weight)
    return recording.program([matrix.rows[a].get(b) for a in range(n) for b in range(a + 1)])


class Unrolled:
    def __init__(self, program: Program, n: int) -> None:
        self._program, self._n = program, n

    @classmethod
    def of(cls, shape: Shape, most: float) -> "Unrolled | None":
        """None if it would take more than `most` calls."""
        inputs = max(len(shape.signs), int(shape.bends.sources.max(initial=-1)) + 1)
        try:
            return cls(_recorded(shape, Recording(inputs, most)), shape.variables)
        except TooLong:
            return None

    def __call__(self, weights: Sequence[Array]) -> Array:
        """The matrices, with the batch first in their shape and last in memory."""
        lower = self._program(weights)
        result = np.empty((self._n, self._n, lower.shape[1]))
        for a in range(self._n):
            result[a, : a + 1] = result[: a + 1, a] = lower[a * (a + 1) // 2 :][: a + 1]
        return result.transpose(2, 0, 1)
