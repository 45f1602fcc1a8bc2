"""What each row has written. Arrays of the model are left as they were until the loop has ended."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from survivpy.diagnostics import JobError, Place
from survivpy.fortran.references import unset_error
from survivpy.fortran.rows.late import Late
from survivpy.fortran.rows.rows import CASTS, Rows
from survivpy.fortran.scope import Packed, Symbol
from survivpy.fortran.tracer import Tracer
from survivpy.graph.nodes import Node, apply
from survivpy.graph.operations import Array
from survivpy.graph.rows.columns import column

Position = int | Array  # the same element for all rows, or one for each


class Write(NamedTuple):
    order: int
    symbol: Symbol
    position: Position
    rows: Array
    value: Any


class _Read(NamedTuple):
    symbol: Symbol
    position: Position
    rows: Array
    place: Place


Writes = dict[tuple[Symbol, int | None], tuple[Write, ...]]  # oldest first; under None where rows differ


class Memory:
    def __init__(self, rows: Rows, targets: set[Symbol]) -> None:
        """`targets` are the symbols that the loop's statements assign to."""
        self.rows, self.targets = rows, targets
        self.writes: Writes = {}
        self.log: list[Write] = []
        self.unset: JobError | None = None  # held back, since a clash between iterations may explain it
        self._order = itertools.count()
        self._outside: list[_Read] = []
        self._numbers: dict[Symbol, Array | None] = {}

    def write(self, symbol: Symbol, position: Position, value: Any, rows: Array | None = None) -> None:
        rows = self.rows.active if rows is None else rows
        key = symbol, position if isinstance(position, int) else None
        kept = self.writes.get(key, ())
        if key[1] is not None:
            whole = rows is self.rows.everyone
            kept = () if whole else tuple(w for w in kept if w.rows is not rows and (w.rows > rows).any())
        self.log.append(Write(next(self._order), symbol, position, rows, value))
        self.writes[key] = (*kept, self.log[-1])

    def _candidates(self, symbol: Symbol, position: Position) -> list[Write]:
        spots = (
            [position]
            if isinstance(position, int)
            else [k for s, k in self.writes if s is symbol and k is not None]
        )
        found = [write for spot in (*spots, None) for write in self.writes.get((symbol, spot), ())]
        return sorted(found, key=lambda write: -write.order)

    def read(self, symbol: Symbol, position: Position, place: Place, tentative: bool = False) -> Any:
        """The active rows' values. If `tentative`, one that may never be used need not have been set."""
        rows, left = self.rows, self.rows.active
        parts: list[tuple[Array, Any]] = []
        for write in self._candidates(symbol, position):
            same = write.position == position
            if same is True and (write.rows is left or write.rows is rows.everyone):
                value = write.value
                break
            rows.scope.statements += rows.cost / 10
            own = write.rows & same
            if (left & own).any():
                if not (left := left > own).any():
                    value = write.value
                    break
                parts.append((own, write.value))
        else:
            value = self._before(symbol, position, left, place, tentative)
        for own, newer in reversed(parts):
            value = apply("SELECT", column(rows.scope.graph, own), newer, value)
        return value

    def _before(
        self, symbol: Symbol, position: Position, wanting: Array, place: Place, tentative: bool
    ) -> Any:
        """What the array held when the loop began."""
        rows = self.rows
        if symbol in self.targets and not tentative:
            self._outside.append(_Read(symbol, position, wanting, place))
        if isinstance(position, int):
            # Another iteration may have changed an element that they all share.
            shared = tentative and rows.size > 1
            return self._set(symbol, position, None if shared else symbol.value(position), place, tentative)
        position = np.where(wanting, position, position[wanting.argmax()])
        if (numbers := self._plain(symbol)) is not None:
            return rows.node(numbers[position], symbol.type, rows.everyone)
        if symbol.late and (found := symbol.late.gathered(position)) is not None:
            return found
        distinct, which = np.unique(position, return_inverse=True)
        rows.scope.spend(len(distinct) / 6, place)
        values = [self._set(symbol, k, symbol.value(k), place, tentative) for k in distinct.tolist()]
        if not any(isinstance(value, Node) for value in values):
            return rows.node(np.array(values)[which], symbol.type, rows.everyone)
        return apply("PICK", column(rows.scope.graph, which), *values)

    def _set(self, symbol: Symbol, position: int, value: Any, place: Place, tentative: bool) -> Any:
        if value is not None:
            return value
        if tentative:
            return self.rows.scope.graph.leaf("UNSET", (symbol.name, place))
        self.unset = self.unset or unset_error(self.rows.scope, symbol, position, place)
        if symbol not in self.targets or not symbol.axes:
            raise self.unset
        return CASTS[symbol.type](1)

    def _plain(self, symbol: Symbol) -> Array | None:
        """All of an array, if it holds nothing but numbers."""
        if isinstance(symbol.store, Packed):
            return symbol.store.values
        if symbol not in self._numbers:
            numbers = isinstance(symbol.store, list) and set(map(type, symbol.store)) <= {int, float, bool}
            self._numbers[symbol] = np.array(symbol.store) if numbers else None
        return self._numbers[symbol]

    def _written(self) -> dict[Symbol, list[Write]]:
        found: dict[Symbol, list[Write]] = {}
        for write in sorted((w for each in self.writes.values() for w in each), key=lambda w: w.order):
            found.setdefault(write.symbol, []).append(write)
        return found

    def _spots(self, access: Write | _Read) -> tuple[Array, Array]:
        """Rows, and their positions. Of rows that share one, the first and last speak for all."""
        if isinstance(access.position, int):
            ends = [access.rows.argmax(), access.rows.tobytes().rindex(1)]
            return np.array(ends), np.full(2, access.position)
        rows = np.flatnonzero(access.rows)
        return rows, access.position[rows]

    def _writers(self, writes: list[Write]) -> tuple[Array, Array]:
        """The first and the last row to write each element of one array; the last is -1 if none did."""
        first, last = np.full(writes[0].symbol.size, self.rows.size), np.full(writes[0].symbol.size, -1)
        for rows, positions in map(self._spots, writes):
            np.minimum.at(first, positions, rows)
            np.maximum.at(last, positions, rows)
        return first, last

    def check(self) -> None:
        """Refuses a loop in which one iteration read what another wrote, or what nothing had set."""
        written, writers = self._written(), {}
        for read in (read for read in self._outside if read.symbol in written):
            if read.symbol not in writers:
                writers[read.symbol] = self._writers(written[read.symbol])
            (first, last), (rows, positions) = writers[read.symbol], self._spots(read)
            clash = (last[positions] >= 0) & ((first[positions] != rows) | (last[positions] != rows))
            if clash.any():
                name = read.symbol.element_name(int(positions[clash.argmax()]))
                message = (
                    f"this reads {name}, which another iteration of the DO CONCURRENT sets. Use "
                    "a plain DO; or, "
                    "for a total, give each iteration an element of an array and take its SUM after the loop"
                )
                raise JobError(message, read.place)
        if self.unset:
            raise self.unset

    def leave(self, tracer: Tracer, place: Place, private: set[Symbol]) -> None:
        """Gives each element what the last iteration to set it left there, as a plain DO would."""
        for symbol, writes in self._written().items():
            if symbol in private:
                continue
            late = symbol.late or Late(self.rows.scope, symbol, place)
            for positions, rows, value in self._final(writes):
                numbers = (
                    self.rows.known(value, place)
                    if isinstance(value, Node)
                    else np.broadcast_to(value, self.rows.size)
                )
                if numbers is not None:
                    values = map(CASTS[symbol.type], numbers[rows].tolist())
                elif tracer.forks or not isinstance(symbol.store, list):
                    values = (late.in_row(value, row) for row in rows.tolist())  # type: ignore[assignment]
                else:
                    symbol.late = late
                    late.add(positions, rows, value, self.rows.size)
                    continue
                for position, each in zip(positions.tolist(), values, strict=True):
                    tracer.write(symbol, position, each)

    def _final(self, writes: list[Write]) -> Iterator[tuple[Array, Array, Any]]:
        last = self._writers(writes)[1]
        for write in writes:
            rows, positions = self._spots(write)
            if (final := last[positions] == rows).any():
                yield positions[final], rows[final], write.value
