"""The names of a model and the values that they hold while its Fortran runs."""

import itertools
import math
import re
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from survivpy.diagnostics import JobError, Notice, Place
from survivpy.graph.nodes import Graph
from survivpy.graph.operations import Array
from survivpy.language.syntax import Function, Type
from survivpy.limits import Limits

_MOST_NOTICES = 20  # of one kind, after which more would only bury the others
_MOST_AXES = 15  # as in Fortran


class Axis(NamedTuple):
    first: int
    last: int
    name: str | None = None
    levels: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return max(self.last - self.first + 1, 0)

    def labels(self) -> tuple[str, ...]:
        return self.levels or tuple(map(str, range(self.first, self.last + 1)))

    def find(self, level: str) -> int | None:
        """The subscript of a named level."""
        keys = ["".join(name.upper().split()) for name in self.levels]
        key = "".join(level.upper().split())
        return keys.index(key) + 1 if key in keys else None


def quoted(level: str) -> str:
    """A level as a job writes it."""
    return (
        level if re.fullmatch(r"[A-Za-z]\w*|-?\d+", level, re.ASCII) else "'" + level.replace("'", "''") + "'"
    )


class Unset(dict[int, Any]):
    """Storage for an array that is mostly never set."""

    def __missing__(self, position: int) -> None:
        return None


class Packed:
    """Storage for a study's data, which can run to millions of elements."""

    def __init__(self, values: Array) -> None:
        self.values = values.ravel("F")

    def __getitem__(self, position: int) -> Any:
        return self.values[position].item()


class Symbol:
    """A variable, a constant or a family of parameters. Elements are stored first subscript fastest."""

    def __init__(self, name: str, kind: Type, place: Place) -> None:
        self.name = name
        self.type = kind
        self.place = place
        self.typed = False
        self.role: Literal["variable", "constant", "parameter", "derived"] = "variable"
        self.axes: tuple[Axis, ...] = ()
        self.store: Any = [None]
        self.fault: JobError | None = None  # why a table's column could not be read as numbers
        self.late: Any = None  # gives the elements that a DO CONCURRENT set, where the store has none

    def value(self, position: int) -> Any:
        """An element, or None if it has not been set."""
        value = self.store[position]
        return self.late.fetch(position) if value is None and self.late else value

    @property
    def size(self) -> int:
        return math.prod(axis.size for axis in self.axes)

    def position(self, offsets: tuple[int, ...]) -> int:
        """Where an element is stored, from its distance along each axis."""
        position = 0
        for axis, offset in zip(reversed(self.axes), reversed(offsets), strict=True):
            position = position * axis.size + offset
        return position

    def elements(self) -> Iterator[tuple[str, tuple[int, ...]]]:
        """Each element's name and offsets, in the order of results: last subscript fastest."""
        for pairs in itertools.product(*(enumerate(axis.labels()) for axis in self.axes)):
            inside = ",".join(quoted(label) if "," in label else label for _, label in pairs)
            yield f"{self.name}({inside})" if pairs else self.name, tuple(offset for offset, _ in pairs)

    def element_name(self, position: int) -> str:
        parts = []
        for axis in self.axes:
            position, offset = divmod(position, axis.size)
            parts.append(axis.levels[offset] if axis.levels else str(axis.first + offset))
        return f"{self.name}({','.join(parts)})" if parts else self.name


class Scope:
    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.graph = Graph(limits.operations)
        self.symbols: dict[str, Symbol] = {}
        self.functions: dict[str, tuple[Function, Place]] = {}
        self.function_code: dict[str, Any] = {}
        self.implicit: dict[str, Type] | None = dict.fromkeys("IJKLMN", "integer")
        self.notices: dict[str, dict[int, Notice]] = {}  # by code and offset
        self.numbered: Symbol | None = None  # the built-in S
        self.cells: Symbol | None = None  # the built-in P
        self.rows: Any = None  # the tracer of the DO CONCURRENT whose statements are being compiled
        self.elements = 0
        self.statements = 0.0
        self.blanks = False  # whether a table with empty cells has been read
        # The first place where arithmetic on plain numbers gave NaN, to tell that from an empty table cell.
        self.undefined: Place | None = None

    def type_of(self, name: str, place: Place) -> Type:
        if name.upper() in self.symbols:
            return self.symbols[name.upper()].type
        if self.implicit is None:
            raise JobError(f"{name} has no declared type, and IMPLICIT NONE asks for one", place)
        return self.implicit.get(name[0].upper(), "real")

    def variable(self, name: str, place: Place) -> Symbol:
        """The symbol of this name, which is a new scalar if there is none."""
        if name.upper() not in self.symbols:
            self.symbols[name.upper()] = Symbol(name, self.type_of(name, place), place)
        return self.symbols[name.upper()]

    def declare(self, name: str, kind: Type, place: Place) -> Symbol:
        """A new symbol, whose name must be free."""
        if name.upper() in self.symbols or name.upper() in self.functions:
            raise JobError(f"the name {name} is already in use in this model", place)
        symbol = self.symbols[name.upper()] = Symbol(name, kind, place)
        symbol.typed = True
        return symbol

    def supply(self, name: str, values: Array, place: Place) -> None:
        """Declares an array of constants."""
        symbol = self.declare(name, "real" if values.dtype.kind == "f" else "integer", place)
        symbol.role, symbol.axes = "constant", tuple(Axis(1, size) for size in values.shape)
        symbol.store = Packed(values.view("i1") if values.dtype.kind == "b" else values)

    def allocate(self, symbol: Symbol, axes: tuple[Axis, ...], place: Place) -> None:
        if len(axes) > _MOST_AXES:
            raise JobError(f"an array has at most {_MOST_AXES} dimensions", place)
        symbol.axes = axes
        self.elements += symbol.size if axes and symbol.role != "parameter" else 0
        if self.elements > self.limits.elements:
            raise JobError(f"{symbol.name} takes the job past {self.limits.refusal('elements')}", place)
        symbol.store = [None] * symbol.size

    def spend(self, statements: float, place: Place) -> None:
        """Counts work against the limit. Long statements count as several, so that the limit bounds time."""
        self.statements += statements
        if self.statements > self.limits.statements:
            message = f"the job passed {self.limits.refusal('statements')}. Does a loop here never end?"
            raise JobError(message, place)

    def warn(self, code: str, message: str, place: Place) -> None:
        given = self.notices.setdefault(code, {})
        if place.offset not in given and len(given) < _MOST_NOTICES:
            given[place.offset] = Notice(code, message, place.line)
