"""Joins rows to a tape of single numbers: as totals that feed it, or as further outputs beside its own."""

import copy
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from survivpy.graph.interface import Function
from survivpy.graph.nodes import Node, Value, reachable, rewrite
from survivpy.graph.operations import Array
from survivpy.graph.rows.columns import values_of
from survivpy.graph.tape import Tape

if TYPE_CHECKING:
    from survivpy.graph.rows.row_tape import RowTape


def make_tape(variables: Sequence[Node], outputs: Sequence[Value]) -> Function:
    """A tape for outputs that are single numbers, though they may hold totals over rows."""
    graph = next((value.graph for value in outputs if isinstance(value, Node)), None)
    if graph is None or "TOTAL" not in graph.seen:
        return Tape(variables, outputs)
    nodes, outside = reachable(outputs), set(outputs)
    for node in reversed(nodes):
        if node in outside and node.op != "TOTAL":
            outside.update(node.operands)
    totals = [node for node in nodes if node in outside and node.op == "TOTAL"]
    if not totals:
        return Tape(variables, outputs)
    from survivpy.graph.rows.blocks import Term
    from survivpy.graph.rows.row_tape import RowTape

    stand_ins = {node: graph.leaf("SUM", node.index) for node in totals}
    new = rewrite([node for node in nodes if node in outside and node.op != "TOTAL"], stand_ins)
    outer = Tape([*variables, *stand_ins.values()], [new.get(value, value) for value in outputs])
    terms = [Term(node.operands[1], values_of(node.operands[0]).astype(float)) for node in totals]
    return _Summed(outer, RowTape(variables, terms, make_tape), [term.weights for term in terms])


def reweighted(tape: Function, scales: Mapping[int, Array]) -> Function:
    """For one batch of points, each with its own factor for each row of a total: by the number of rows."""
    if not scales or not isinstance(tape, _Summed):
        return tape
    other = copy.copy(tape)
    other.weights = np.tile(tape.weights, (len(next(iter(scales.values()))), 1))
    for k, block, first in tape.rows.layout():
        if (scale := scales.get(len(tape.own[k]))) is not None:
            for weights, each in zip(other.weights, (scale * tape.own[k])[:, block.rows], strict=True):
                weights[first : first + block.size] = np.bincount(block.merged, each, block.size)
    return other


def with_rows(variables: Sequence[Node], outputs: Sequence[Value], rows: "RowTape", at: int) -> Function:
    """The outputs, with those of the rows put in before number `at`."""
    outer = make_tape(variables, outputs)
    return _Stacked(outer, rows, at) if rows.n_outputs else outer


class _Summed:
    """The outer tape takes the totals as further variables."""

    def __init__(self, outer: Tape, rows: "RowTape", own: Sequence[Array]) -> None:
        """`own` holds each total's weights, before rows are merged."""
        self.outer, self.rows, self.own, self.weights = outer, rows, own, rows.weights
        self.size, self.n_outputs = outer.size + rows.size, outer.n_outputs
        self.count = outer.n_variables - rows.n_variables

    def joined(self, x: Array, each: Array) -> Array:
        totals = np.zeros((len(x), self.count))
        for k, block, first in self.rows.layout():
            spot = slice(first, first + block.size)
            totals[:, k] = (each[:, spot] * self.weights[..., spot]).sum(1)
        return np.hstack([x, totals])

    @np.errstate(all="ignore")
    def __call__(self, x: Array) -> Array:
        return self.outer(self.joined(x, self.rows(x)))

    def linearise(self, x: Array) -> "_SummedPoint":
        return _SummedPoint(self, x)

    @np.errstate(all="ignore")
    def vanishing(self, x: Array, tame: bool = False) -> tuple[Array, Array]:
        return self.outer.vanishing(self.joined(x, self.rows(x)), tame)

    def smoothly_linked(self, rows: Array) -> tuple[Array, Array]:
        variables, outputs = self.outer.smoothly_linked(rows)
        n = self.rows.n_variables
        return variables[:n] | (variables[n:].any() & self.rows.linked()), outputs


class _SummedPoint:
    @np.errstate(all="ignore")
    def __init__(self, tape: _Summed, x: Array) -> None:
        self._tape, self._rows, self.batch = tape, tape.rows.linearise(x), len(x)
        self._outer = tape.outer.linearise(tape.joined(x, self._rows.outputs))
        self.outputs, n = self._outer.outputs, x.shape[1]
        # The outer tape's variables by the real ones.
        self._chain = np.zeros((len(x), n + tape.count, n))
        self._chain[:, :n] = np.eye(n)
        for k in range(tape.count):
            seeds = np.broadcast_to(tape.weights * (tape.rows.term == k), self._rows.outputs.shape)
            self._chain[:, n + k] = self._rows.gradient(seeds)

    def gradient(self, seeds: Array) -> Array:
        return (self._outer.gradient(seeds)[:, None] @ self._chain)[:, 0]

    def adjoints(self, seeds: Array) -> Array:
        return np.hstack([self.gradient(seeds), seeds])

    def jacobian(self, rows: Array | None = None, directions: Array | None = None) -> Array:
        return self._outer.jacobian(rows, self._chain if directions is None else self._chain @ directions)

    def sensitivity(self, directions: Array, rng: np.random.Generator) -> Array:
        return self._outer.sensitivity(self._chain @ directions, rng)

    def curvature(self, weights: Array, pairs: Array | None = None, adjoints: Array | None = None) -> Array:
        rows, n = self._tape.rows, self._chain.shape[2]
        outer = None if adjoints is None else self._outer.adjoints(adjoints[:, n:])
        result: Array = (
            self._chain.transpose(0, 2, 1) @ self._outer.curvature(weights, pairs, outer) @ self._chain
        )
        if outer is not None:
            result += self._rows.curvature(None, outer[:, n + rows.term] * self._tape.weights)
        return result


class _Stacked:
    def __init__(self, outer: Function, rows: "RowTape", at: int) -> None:
        self.outer, self.rows, self.spot = outer, rows, slice(at, at + rows.n_outputs)
        self.size, self.n_outputs = outer.size + rows.size, outer.n_outputs + rows.n_outputs

    def joined(self, outer: Array, rows: Array) -> Array:
        return np.concatenate([outer[:, : self.spot.start], rows, outer[:, self.spot.start :]], 1)

    def outside(self, values: Array) -> Array:
        return np.hstack([values[:, : self.spot.start], values[:, self.spot.stop :]])

    def in_outer(self, rows: Array) -> tuple[Array, Array]:
        """Which of these outputs are the outer tape's, and their numbers there."""
        outer = (rows < self.spot.start) | (rows >= self.spot.stop)
        return outer, (rows - self.rows.n_outputs * (rows >= self.spot.stop))[outer]

    def __call__(self, x: Array) -> Array:
        return self.joined(self.outer(x), self.rows(x))

    def linearise(self, x: Array) -> "_StackedPoint":
        return _StackedPoint(self, x)

    def vanishing(self, x: Array, tame: bool = False) -> tuple[Array, Array]:
        """Rows are left undefined, as only cells can be always zero."""
        values, zero = self.outer.vanishing(x, tame)
        shape = (len(x), self.rows.n_outputs)
        return self.joined(values, np.full(shape, np.nan)), self.joined(zero, np.zeros(shape, bool))

    def smoothly_linked(self, rows: Array) -> tuple[Array, Array]:
        outer, numbers = self.in_outer(rows)
        variables, sloped = self.outer.smoothly_linked(numbers)
        outputs = np.ones(len(rows), bool)
        outputs[outer] = sloped
        return variables | (self.rows.linked() & (not outer.all())), outputs


class _StackedPoint:
    def __init__(self, tape: _Stacked, x: Array) -> None:
        self._tape, self._outer, self._rows = tape, tape.outer.linearise(x), tape.rows.linearise(x)
        self.outputs, self.batch = tape.joined(self._outer.outputs, self._rows.outputs), len(x)

    def gradient(self, seeds: Array) -> Array:
        outer = self._outer.gradient(self._tape.outside(seeds))
        return outer + self._rows.gradient(seeds[:, self._tape.spot])

    def adjoints(self, seeds: Array) -> Array:
        return np.hstack([self.gradient(seeds), seeds])

    def jacobian(self, rows: Array | None = None, directions: Array | None = None) -> Array:
        if rows is not None and (found := self._tape.in_outer(rows))[0].all():
            return self._outer.jacobian(found[1], directions)
        whole = self._tape.joined(self._outer.jacobian(None, directions), self._rows.jacobian(directions))
        return whole if rows is None else whole[:, rows]

    def sensitivity(self, directions: Array, rng: np.random.Generator) -> Array:
        """Rows are alike in size, so the rounding in one is judged by how far they move on average."""
        each = np.abs(self._rows.jacobian(directions))
        typical = np.broadcast_to(each.mean(1, keepdims=True), each.shape)
        return self._tape.joined(self._outer.sensitivity(directions, rng), typical)

    def curvature(self, weights: Array, pairs: Array | None = None, adjoints: Array | None = None) -> Array:
        tape = self._tape
        seeds = None if adjoints is None else adjoints[:, tape.rows.n_variables :]
        outer = None if seeds is None else self._outer.adjoints(tape.outside(seeds))
        rows = self._rows.curvature(weights[:, tape.spot], None if seeds is None else seeds[:, tape.spot])
        return self._outer.curvature(tape.outside(weights), pairs, outer) + rows
