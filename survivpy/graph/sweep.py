"""The gradients of a wide batch in one pass backwards, a level at a time.

A sum hands its adjoint on as it is, and the slope of a product is a value already at hand. So no table of
slopes is made, which would take longer than the pass itself.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from survivpy.graph import sparse
from survivpy.graph.operations import OPERATIONS, SIGNS, Array
from survivpy.graph.sparse import Pattern


class _Level(NamedTuple):
    nodes: slice  # of the values
    adjoints: slice
    op: str = ""  # none for a sum, or for what has no slope
    operands: Array = np.zeros((0, 0), np.intp)
    shares: slice = slice(0)  # where it puts what it hands on to each operand in turn


class _Stride(NamedTuple):
    """One sparse product, which gives the adjoints of any number of sums and then of one more level."""

    rows: slice
    uses: Pattern  # from the rows that hold what their users hand on
    signs: Array
    last: _Level


class Sweep:
    """Works in an array with a row for each node, last level first; then one for each output; then shares."""

    def __init__(
        self,
        groups: Sequence[tuple[str, Array, tuple[Array, ...]]],
        levels: Sequence[slice],
        variables: slice,
        outputs: Array,
    ) -> None:
        size = levels[-1].stop if levels else variables.stop
        self._seeds = slice(size, size + len(outputs))
        self._rows = self._seeds.stop
        self._levels = [_Level(a, slice(size - a.stop, size - a.start)) for a in (*levels[::-1], variables)]
        place = np.full(size, size - 1)  # constants come last, and are never summed
        for level in self._levels:
            place[level.nodes] = np.arange(level.adjoints.start, level.adjoints.stop)

        edges = [(outputs, np.arange(self._seeds.start, self._rows), np.ones(len(outputs)))]
        firsts, ends = np.array([(level.start, level.stop) for level in levels[::-1]], int).reshape(-1, 2).T
        for op, rows, sides in groups:
            signs, sources = SIGNS.get(op), np.tile(place[rows], (len(sides), 1))
            for k in () if signs else np.flatnonzero(np.isin(firsts, rows, assume_unique=True)).tolist():
                a, b = np.searchsorted(rows, (firsts[k], ends[k])).tolist()
                operands = np.array([operand[a:b] for operand in sides])
                shares = slice(self._rows, self._rows + operands.size)
                sources[:, a:b] = np.arange(shares.start, shares.stop).reshape(operands.shape)
                self._levels[k] = self._levels[k]._replace(op=op, operands=operands, shares=shares)
                self._rows = shares.stop
            for k, operand in enumerate(sides):
                edges.append((operand, sources[k], np.full(len(rows), signs[k] if signs else 1.0)))
        targets, givers, self._signs = map(np.concatenate, zip(*edges, strict=True))
        self._uses = Pattern.of(place[targets], givers, np.arange(len(targets)), (size, self._rows))
        self._strides: dict[bool, list[_Stride]] = {}

    def _plan(self, in_order: bool) -> list[_Stride]:
        """A product that finishes its rows in order lets each see those before it."""
        strides, first = [], 0
        for level in self._levels:
            if level.op or level is self._levels[-1] or not in_order:
                rows = slice(first, level.adjoints.stop)
                uses, first = self._uses.rows(rows), rows.stop
                strides.append(_Stride(rows, uses, self._signs[None, uses.sources], level))
        return strides

    def __call__(self, values: Array, seeds: Array) -> Array:
        """From the values of the nodes, with the batch last. An undefined slope spoils its point."""
        in_order = sparse.kernel() is not sparse.public_kernel
        if in_order not in self._strides:
            self._strides[in_order] = self._plan(in_order)
        work = np.empty((self._rows, len(seeds)))
        work[: self._seeds.start], work[self._seeds] = 0, seeds.T
        whole = work[None]
        for rows, uses, signs, (nodes, adjoints, op, operands, at) in self._strides[in_order]:
            uses.accumulate(signs, whole, whole[:, rows])
            if not op:
                continue
            shares = work[at].reshape(*operands.shape, -1)
            if op == "*":
                values.take(operands[::-1], 0, shares, "clip")  # which is the mode without a buffer
                shares *= work[adjoints]
            else:
                slopes: Any = OPERATIONS[op].slopes
                for slope, share in zip(
                    slopes(values[nodes], *values.take(operands, 0)), shares, strict=True
                ):
                    np.multiply(slope, work[adjoints], share)
        return work[self._levels[-1].adjoints].copy().T
