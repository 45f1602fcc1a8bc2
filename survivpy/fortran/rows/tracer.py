"""Runs a loop's instructions for all rows at once.

Rows that a test of their data parts go separate ways. The earliest instruction that any row is waiting at
runs next, so they meet again wherever their ways do.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from survivpy.diagnostics import JobError, Place
from survivpy.fortran.references import ARRAY_COST, Code, bounds_error, section_offsets
from survivpy.fortran.rows.memory import Memory, Position
from survivpy.fortran.rows.rows import Divergence, Rows
from survivpy.fortran.scope import Scope, Symbol
from survivpy.fortran.tracer import Fork, Label, Tracer
from survivpy.graph.nodes import GraphFull, Node, Value, apply
from survivpy.graph.operations import Array

Ways = list[tuple[int, Array]]  # the instructions that rows go to next


def _label(at: float) -> Label:
    label = Label()
    label.at = at  # type: ignore[assignment]
    return label


class RowTracer(Tracer):
    rows: Rows
    memory: Memory

    def __init__(self, scope: Scope, place: Place) -> None:
        super().__init__(scope)
        # A fork that spans the loop makes every assignment come through `write`.
        self.forks.append(Fork(None, 0, _label(math.inf), _label(math.inf), place))  # type: ignore[arg-type]

    def follow(self, first: int, end: int) -> None:
        """Takes the active rows from one instruction to another."""
        rows = self.rows
        waiting = {first: rows.active}
        while waiting and (at := min(waiting)) < end:
            rows.active = active = waiting.pop(at)
            self.scope.spend(self.costs[at] * rows.cost, self.places[at])
            for target, going in self._step(at, active):
                waiting[target] = rows.mask(waiting[target] | going) if target in waiting else going

    def _step(self, at: int, active: Array) -> Ways:
        rows = self.rows
        try:
            ways: Any = self.instructions[at]()
        except Divergence as parting:
            ways = []
            for value in np.unique(parting.values[active]):
                rows.active = active & (parting.values == value)
                self.scope.spend(self.costs[at] * rows.cost, self.places[at])
                ways += self._step(at, rows.active)
        except GraphFull:
            raise JobError(
                f"the model passed {self.scope.limits.refusal('operations')}", self.places[at]
            ) from None
        return [(ways, active)] if isinstance(ways, int) else ways

    def part(self, chosen: Array, one: int, other: int) -> Ways:
        active = self.rows.active
        if not (going := active & chosen).any():
            return [(other, active)]
        return [(one, going), (other, rest)] if (rest := active > going).any() else [(one, active)]

    def branch(self, condition: Node, body: int, otherwise: Label, end: Label, place: Place) -> Any:
        if (known := self.rows.known(condition, place)) is not None:
            return self.part(known != 0, body, otherwise.at)
        rows, memory, fork = self.rows, self.memory, Fork(condition, body, otherwise, end, place)
        active, before, logged, sides = rows.active, memory.writes, len(memory.log), []
        self.forks.append(fork)
        for first in (body, otherwise.at):
            rows.active, memory.writes = active, dict(before)
            self.follow(first, end.at)
            sides.append(memory.writes)
            fork.taken = {}
        self.forks.pop()
        spots = {
            (w.symbol, w.position if isinstance(w.position, int) else id(w), id(w.rows)): w
            for w in memory.log[logged:]
        }
        merged = []
        for write in spots.values():
            rows.active, values = write.rows, []
            for memory.writes in sides:
                values.append(memory.read(write.symbol, write.position, place, tentative=True))
            merged.append(apply("SELECT", condition, *values))
        rows.active, memory.writes = active, before
        del memory.log[logged:]
        for write, value in zip(spots.values(), merged, strict=True):
            memory.write(write.symbol, write.position, value, write.rows)
        return end.at

    def go_round(self, condition: Node, body: int, end: Label, place: Place) -> Any:
        going = self.rows.data(condition, "the condition of this loop", place)
        return self.part(np.asarray(going) != 0, body, end.at)

    def leave_side(self, end: Label) -> int:
        return end.at

    def join(self, end: Label) -> None:
        """`branch` has merged the sides already."""

    def write(self, symbol: Symbol, position: Position, value: Any) -> None:
        self.memory.write(symbol, position, value)

    def write_all(self, symbol: Symbol, positions: Array, values: Array, place: Place) -> None:
        for position, value in zip(positions.flat, values.flat, strict=True):
            self.memory.write(symbol, position, value)

    def unless(self, first: Value, decisive: bool, second: Callable[[], Any], place: Place) -> Any:
        return self.rows.unless(first, decisive, second, place)

    def is_whole(self, value: Node, place: Place) -> bool:
        known = self.rows.known(value, place)
        return known is not None and not (known[self.rows.active] % 1).any()

    def _offset(self, symbol: Symbol, dimension: int, code: Code) -> Position:
        axis, index = symbol.axes[dimension], self.rows.data(code.run(), "this subscript", code.place)
        if not isinstance(index, np.ndarray):
            if not axis.first <= index <= axis.last:
                raise bounds_error(self.scope, symbol, dimension, f"{index:.0f}", code.place)
            return int(index) - axis.first
        inside = (index >= axis.first) & (index <= axis.last)
        self.rows.refuse(
            ~inside,
            lambda row: bounds_error(self.scope, symbol, dimension, f"{index[row]:.0f}", code.place).message,
            code.place,
        )
        return np.where(inside, index, axis.first).astype(np.intp) - axis.first

    def reference(self, symbol: Symbol, subscripts: Sequence[Code], place: Place) -> Code:
        """As `references.reference`, where a subscript may differ by row."""
        ranges = [k for k in range(len(symbol.axes)) if not subscripts or subscripts[k].section]
        strides = [math.prod(axis.size for axis in symbol.axes[:k]) for k in range(len(symbol.axes))]
        depth = 8 + max([code.depth for code in subscripts], default=0)

        def corner() -> Position:
            return sum(
                self._offset(symbol, k, c) * strides[k] for k, c in enumerate(subscripts) if not c.section
            )

        if not ranges:
            return Code(
                lambda: self.memory.read(symbol, corner(), place),
                symbol.type,
                place,
                depth=depth,
                positions=corner,
            )

        def offsets() -> list[range]:
            codes = [subscripts[k] if subscripts else None for k in ranges]
            return [
                section_offsets(self.scope, symbol, k, c, self.rows.integer)
                for k, c in zip(ranges, codes, strict=True)
            ]

        def positions() -> Array:
            steps = np.zeros((), np.intp)
            for k, part in zip(ranges, offsets(), strict=True):
                steps = np.add.outer(steps, np.array(part, np.intp) * strides[k])
            self.scope.spend(ARRAY_COST + steps.size * self.rows.cost / 6, place)
            first = corner()
            return np.fromiter((first + k for k in steps.ravel().tolist()), object, steps.size).reshape(
                steps.shape
            )

        def elements() -> Array:
            where = positions()
            values = (self.memory.read(symbol, position, place) for position in where.flat)
            return np.fromiter(values, object, where.size).reshape(where.shape)

        return Code(
            elements,
            symbol.type,
            place,
            True,
            depth,
            positions=positions,
            shape=lambda: tuple(map(len, offsets())),
        )
