"""The gradients of a wide batch in one pass backwards, a level at a time.

A sum hands its adjoint on as it is, and the slope of a product is a value already at hand. So no table of
slopes is made, which would take longer than the pass itself.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from survivpy.graph.operations import OPERATIONS, Array
from survivpy.graph.sparse import Pattern

SIGNS = {"+": (1, 1), "-": (1, -1), "NEG": (-1,), "SAME": (1,)}


class _Level(NamedTuple):
    nodes: slice
    uses: Pattern  # from the rows that hold what its users hand on
    signs: Array
    op: str
    operands: list[Array]
    shares: list[slice]  # where it puts what it hands on to each operand, unless it is a sum


class Sweep:
    """Works in an array with a row for each node, then one for each output, then the shares."""

    def __init__(
        self,
        groups: Sequence[tuple[str, Array, tuple[Array, ...]]],
        levels: Sequence[slice],
        variables: slice,
        outputs: Array,
    ) -> None:
        size = levels[-1].stop if levels else variables.stop
        self._seeds = slice(size, size + len(outputs))
        self._variables = variables
        self._rows = self._seeds.stop
        edges = [(outputs, np.arange(self._seeds.start, self._rows), np.ones(len(outputs)))]
        own: dict[int, tuple[str, list[Array], list[slice]]] = {}
        firsts, ends = np.array([(level.start, level.stop) for level in levels], int).reshape(-1, 2).T
        for op, rows, sides in groups:
            signs, count = SIGNS.get(op), len(rows)
            starts = [] if signs else [self._rows + k * count for k in range(len(sides))]
            self._rows += len(starts) * count
            for k, operand in enumerate(sides):
                source = rows if signs else starts[k] + np.arange(count)
                edges.append((operand, source, np.full(count, signs[k] if signs else 1.0)))
            for k in np.flatnonzero(np.isin(firsts, rows)).tolist() if starts else ():
                a, b = np.searchsorted(rows, (firsts[k], ends[k])).tolist()
                operands = [operand[a:b] for operand in sides]
                own[firsts[k]] = op, operands, [slice(s + a, s + b) for s in starts]
        targets, sources, weights = map(np.concatenate, zip(*edges, strict=True))
        uses = Pattern.of(targets, sources, np.arange(len(targets)), (size, self._rows))
        self._levels = []
        for nodes in (*levels[::-1], variables):
            part = uses.rows(nodes)
            self._levels.append(
                _Level(
                    nodes,
                    part,
                    weights[None, part.sources],
                    *own.get(nodes.start if nodes.stop > nodes.start else -1, ("", [], [])),
                )
            )

    def __call__(self, values: Array, seeds: Array) -> Array:
        """From the values of the nodes, with the batch last. An undefined slope spoils its point."""
        work = np.empty((self._rows, len(seeds)))
        work[: self._seeds.start], work[self._seeds] = 0, seeds.T
        for nodes, uses, signs, op, operands, shares in self._levels:
            level = work[nodes]
            uses.accumulate(signs, work[None], level[None])
            if op == "*":
                for other, rows in zip(operands[::-1], shares, strict=True):
                    share = values.take(other, 0, work[rows], "clip")  # which is the mode without a buffer
                    share *= level
            elif op:
                slopes: Any = OPERATIONS[op].slopes
                inputs = [values.take(operand, 0) for operand in operands]
                for slope, rows in zip(slopes(values[nodes], *inputs), shares, strict=True):
                    np.multiply(slope, level, work[rows])
        return work[self._variables].copy().T
