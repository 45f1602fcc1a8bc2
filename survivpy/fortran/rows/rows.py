"""The rows of a running DO CONCURRENT, and which of them the present statement is for."""

from collections.abc import Callable
from typing import Any

import numpy as np

from survivpy.diagnostics import JobError, Place
from survivpy.fortran.scope import Scope
from survivpy.graph.nodes import Node, Value
from survivpy.graph.operations import Array
from survivpy.graph.rows.columns import Evaluator, column
from survivpy.language.syntax import Type

_BYTES_AN_ELEMENT = 40  # what an element of an ordinary array costs, so that one limit serves both
_ROWS_A_STATEMENT = 2_000  # that NumPy gets through in the time of one traced statement
CASTS: dict[Type, Callable[[Any], Any]] = {"integer": int, "real": float, "logical": bool}


class Divergence(Exception):
    """A statement needs one value, and the rows have several. It is run again for each."""

    def __init__(self, values: Array) -> None:
        self.values = values


class Rows:
    """A mask is never changed in place, and the mask of all rows is always `everyone` itself."""

    def __init__(self, scope: Scope, size: int, describe: Callable[[int], str]) -> None:
        self.scope, self.size, self.describe = scope, size, describe
        self.everyone: Array = np.ones(size, bool)
        self.active = self.everyone
        self.evaluate = Evaluator()
        self.cost = 1 + size / _ROWS_A_STATEMENT

    def mask(self, rows: Array) -> Array:
        return self.everyone if rows.all() else rows

    def data(self, value: Value, what: str, place: Place) -> Any:
        """A number if the active rows agree, and otherwise an array with one for every row."""
        if not isinstance(value, Node):
            return value
        found = self.known(value, place)
        if found is None:
            raise JobError(f"{what} depends on the parameters, and must not", place)
        own = found if self.active is self.everyone else found[self.active]
        return own[0].item() if (own == own[0]).all() else found

    def known(self, value: Node, place: Place) -> Array | None:
        found, limits = self.evaluate(value), self.scope.limits
        if self.evaluate.size > _BYTES_AN_ELEMENT * limits.elements:
            raise JobError(f"the values of these rows take the job past {limits.refusal('elements')}", place)
        return found  # type: ignore[return-value]

    def integer(self, value: Value, what: str, place: Place) -> int:
        found = self.data(value, what, place)
        if isinstance(found, np.ndarray):
            raise Divergence(found)
        return int(found)

    def node(self, values: Array, kind: Type, rows: Array | None = None) -> Any:
        """Values that matter only in some rows. The others copy one of those, so as to stay plain."""
        rows = self.active if rows is None else rows
        found = column(
            self.scope.graph,
            values if rows is self.everyone else np.where(rows, values, values[rows.argmax()]),
        )
        return found if isinstance(found, Node) else CASTS[kind](found)

    def refuse(self, faults: Array, message: Callable[[int], str], place: Place) -> None:
        """An error for the first active row that is at fault."""
        if (faults := faults & self.active).any():
            row = int(faults.argmax())
            raise JobError(f"{self.describe(row)}{message(row)}", place)

    def unless(self, first: Value, decisive: bool, second: Callable[[], Any], place: Place) -> Any:
        """The second half of an .AND. or .OR., for those rows that the first half has left open."""
        found = self.known(first, place) if isinstance(first, Node) else None
        if found is None:
            return second()
        before, open_ = self.active, self.active & ((found != 0) != decisive)
        if not open_.any():
            return decisive
        self.active = self.mask(open_)
        try:
            return second()
        finally:
            self.active = before
