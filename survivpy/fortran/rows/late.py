"""Elements that a DO CONCURRENT has set. They stay one node for all rows until one is wanted alone."""

import numpy as np

from survivpy.diagnostics import Place
from survivpy.fortran.scope import Scope, Symbol
from survivpy.graph.nodes import Node, Value, apply, combine
from survivpy.graph.operations import Array
from survivpy.graph.rows.columns import at_row, column, leaf, rebased, row_leaves, row_nodes, values_of


class Late:
    """It speaks for an element only while the array's own store has nothing there."""

    def __init__(self, scope: Scope, symbol: Symbol, place: Place) -> None:
        self.scope, self.symbol, self.place = scope, symbol, place
        self._values: list[tuple[Node, int]] = []  # each with its number of rows
        self._which, self._row = np.full(symbol.size, -1, np.int32), np.zeros(symbol.size, np.int32)
        self._nodes: dict[Node, list[Node]] = {}
        self._made: dict[tuple[Node, int], Value] = {}

    def add(self, positions: Array, rows: Array, value: Node, size: int) -> None:
        self._which[positions], self._row[positions] = len(self._values), rows
        self._values.append((value, size))
        for position in positions.tolist():
            self.symbol.store[position] = None

    def _behind(self, value: Node) -> list[Node]:
        if value not in self._nodes:
            self._nodes[value] = row_nodes([value])
        return self._nodes[value]

    def in_row(self, value: Node, row: int) -> Value:
        if (value, row) not in self._made:
            self.scope.spend(len(self._behind(value)), self.place)
            self._made[value, row] = at_row([value], self._behind(value), row)[0]
        return self._made[value, row]

    def fetch(self, position: int) -> Value | None:
        which = self._which[position]
        return None if which < 0 else self.in_row(self._values[which][0], int(self._row[position]))

    def _covers(self, positions: Array) -> Array:
        store = self.symbol.store
        return (self._which[positions] >= 0) & np.array([store[k] is None for k in positions.tolist()], bool)  # type: ignore[no-any-return]

    def gathered(self, positions: Array) -> Value | None:
        """The elements as the rows of another loop, if they all came from one statement."""
        which, rows = self._which[positions], self._row[positions]
        if (which != which[0]).any() or not self._covers(positions).all():
            return None
        value = self._values[which[0]][0]
        nodes = self._behind(value)
        return rebased([value], nodes, {n: column(n.graph, values_of(n)[rows]) for n in row_leaves(nodes)})[0]

    def total(self, positions: Array) -> Value | None:
        """The sum of the elements, unless one of them is not set."""
        covered = self._covers(positions)
        parts = [self.symbol.store[k] for k in positions[~covered].tolist()]
        if None in parts:
            return None
        which, rows = self._which[positions[covered]], self._row[positions[covered]]
        for k in np.unique(which).tolist():
            value, size = self._values[k]
            weights = np.bincount(rows[which == k], minlength=size)
            parts.append(apply("TOTAL", leaf(self.scope.graph, weights), value))
        return combine("+", parts)
