"""Fills a model's scope from its declarations, parameters and tables."""

import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from survivpy.diagnostics import JobError, Place, counted
from survivpy.fortran.expressions import Expressions, compile_function
from survivpy.fortran.references import Code
from survivpy.fortran.scope import Axis, Scope, Symbol
from survivpy.graph.nodes import Node
from survivpy.language import syntax as s
from survivpy.language.outline import Line
from survivpy.language.scanner import as_typed

Kind = Literal["numbered", "probability", "real", "positive", "random"]
_KINDS: dict[str | None, Kind] = {
    None: "probability",
    "REAL": "real",
    "POSITIVE": "positive",
    "PROBABILITY": "probability",
    "RANDOM": "random",
}


class Parameter(NamedTuple):
    name: str
    kind: Kind
    node: Node
    place: Place
    least: float | None = None  # a lower bound that no constraint can lower


def axes_of(scope: Scope, family: s.Family, line: Line) -> tuple[Axis, ...]:
    axes: list[Axis] = []
    for name, extent, texts in family.axes:
        levels = tuple(as_typed(line.piece, text.at, text.value) for text in texts)
        axis = (
            _axis(extent, Expressions(scope, line.piece.place))
            if extent
            else Axis(1, len(levels), None, levels)
        )
        seen: set[str] = set()
        for level, text in zip(levels, texts, strict=True):
            if (key := "".join(level.upper().split())) in seen:
                raise JobError(f"the level {text.value} is named twice", line.at(text.at))
            seen.add(key)
        if name and name.upper() in [str(other.name).upper() for other in axes]:
            raise JobError(f"{family.name.name} has two axes named {name}", line.at(family.name.at))
        axes.append(axis._replace(name=name))
    return tuple(axes)


def _axis(extent: s.Expression, code: Expressions) -> Axis:
    ends = (
        (extent.first, extent.last) if isinstance(extent, s.Section) else (s.Constant(1, extent.at), extent)
    )
    if ends[0] is None or ends[1] is None or (isinstance(extent, s.Section) and extent.step):
        raise JobError("an array's bounds are written as 10 or as 0:10", code.place.plus(extent.at))
    try:
        axis = Axis(code.integer(ends[0], "an array's bound"), code.integer(ends[1], "an array's bound"))
    except JobError as error:
        advice = " A bound must be a number, or a PARAMETER constant declared earlier."
        raise JobError(error.message + advice * ("given a value" in error.message), error.place) from None
    if axis.last < axis.first:
        raise JobError(
            f"these bounds, {axis.first}:{axis.last}, leave no elements", code.place.plus(extent.at)
        )
    return axis


def _initial_values(lines: Sequence[Line]) -> Iterator[Line]:
    """The DATA statements that type statements such as `REAL A(2) /1, 2/` stand for."""
    for line in lines:
        if isinstance(line.node, s.Declared):
            yield Line(s.Data(tuple(e.data for e in line.node.entities if e.data)), line.piece)


class Declarations:
    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.parameters: list[Parameter] = []
        self._fixed = 0  # random effects never enter a dense matrix, so the limit on arrays is theirs
        self.files: list[Path] = []
        self.columns: set[Symbol] = set()

    def family(self, name: str, axes: tuple[Axis, ...], kind: Kind, place: Place) -> Symbol:
        scope = self.scope
        symbol = scope.declare(name, "real", place)
        symbol.role, symbol.axes = "parameter", axes
        self._fixed += symbol.size * (kind != "random")
        if self._fixed > scope.limits.parameters:
            raise JobError(f"the model passes {scope.limits.refusal('parameters')}", place)
        scope.allocate(symbol, axes, place)
        for element, offsets in symbol.elements():
            node = symbol.store[symbol.position(offsets)] = scope.graph.leaf(
                "PARAMETER", len(self.parameters)
            )
            self.parameters.append(Parameter(element, kind, node, place))
        return symbol

    def read(self, lines: Sequence[Line], folder: Path) -> None:
        """Takes the declarations in the order written, but IMPLICIT and READ first and DATA last."""
        rank = {s.Implicit: 0, s.Read: 1, s.Data: 3}
        for line in sorted([*lines, *_initial_values(lines)], key=lambda line: rank.get(type(line.node), 2)):
            node, scope = line.node, self.scope
            if isinstance(node, s.Implicit):
                rules = (scope.implicit or {}) | node.types
                scope.implicit = rules if node.types else None
            elif isinstance(node, s.Read):
                self._table(node, line, folder)
            elif isinstance(node, s.Parameters):
                for family in node.families:
                    axes = axes_of(scope, family, line)
                    self.family(family.name.name, axes, _KINDS[node.kind], line.at(family.name.at))
            elif isinstance(node, s.Declared):
                for entity in node.entities:
                    self._entity(node, entity, line)
            elif isinstance(node, s.Function):
                self._function(node, line)
            else:
                for data in node.sets:
                    self._data(data, Expressions(scope, line.piece.place))
        for key in self.scope.functions:
            if key not in self.scope.function_code:
                compile_function(self.scope, key)

    def _function(self, function: s.Function, line: Line) -> None:
        key, place = function.name.name.upper(), line.at(function.name.at)
        known = self.scope.symbols.get(key)
        if key in self.scope.functions or (known and (known.axes or known.role != "variable")):
            raise JobError(f"the name {function.name.name} is already in use in this model", place)
        if len({dummy.name.upper() for dummy in function.dummies}) < len(function.dummies):
            raise JobError("this statement function names an argument twice", place)
        self.scope.functions[key] = function, line.piece.place

    def _entity(self, declared: s.Declared, entity: s.Entity, line: Line) -> None:
        scope, target = self.scope, entity.reference
        place, code = line.at(target.at), Expressions(scope, line.piece.place)
        symbol = scope.symbols.get(target.name.upper())
        if symbol is None:
            # Under IMPLICIT NONE a DIMENSION may come before the type.
            kind = declared.type or (scope.implicit or {}).get(target.name[0].upper(), "real")
            symbol = scope.symbols[target.name.upper()] = Symbol(target.name, kind, place)
        elif symbol.role != "variable" or (symbol.typed and declared.type):
            raise JobError(f"the name {target.name} is already in use in this model", place)
        if declared.type:
            symbol.type, symbol.typed = declared.type, True
        if isinstance(target, s.Indexed):
            if symbol.axes or not target.arguments:
                raise JobError(f"{target.name} needs its bounds, once", place)
            scope.allocate(symbol, tuple(_axis(extent, code) for extent in target.arguments), place)
        if entity.value is not None:
            value = self._constant(code.scalar(entity.value), symbol, code)
            symbol.store[:] = [value] * symbol.size
        elif declared.constant:
            raise JobError(f"the constant {target.name} needs a value, as in PARAMETER (N=5)", place)
        if declared.constant:
            symbol.role = "constant"

    def _constant(self, value: Code, symbol: Symbol, code: Expressions) -> object:
        result = code.convert(value, symbol.type, None if symbol.typed else symbol.name).run()
        if isinstance(result, Node):
            raise JobError("this must be a constant, but it depends on the parameters", value.place)
        return result

    def _data(self, data: s.DataSet, code: Expressions) -> None:
        spots = list(self._spots(data.targets, code))
        repeats = [
            1 if repeat is None else code.integer(repeat, "a repeat count") for repeat, _ in data.values
        ]
        size = sum(len(positions) for _, positions in spots)
        if sum(repeats) != size or min(repeats) < 0:
            message = f"this DATA gives {counted(sum(repeats), 'value')} for {counted(size, 'element')}"
            raise JobError(message, code.place.plus(data.at))
        elements = ((symbol, k) for symbol, positions in spots for k in map(int, positions))
        for repeat, (_, expression) in zip(repeats, data.values, strict=True):
            value, converted = code.scalar(expression), {}
            for symbol, position in itertools.islice(elements, repeat):
                if symbol not in converted:
                    converted[symbol] = self._constant(value, symbol, code)
                symbol.store[position] = converted[symbol]

    def _spots(
        self, targets: Sequence[s.Reference | s.ImpliedLoop], code: Expressions, depth: int = 0
    ) -> Iterator[tuple[Symbol, Any]]:
        for target in targets:
            if isinstance(target, s.ImpliedLoop):
                yield from self._implied(target, code, depth)
                continue
            place = code.place.plus(target.at)
            where, symbol = code.compile(target), self.scope.symbols.get(target.name.upper())
            if where.positions is None or symbol is None or symbol.role != "variable":
                raise JobError(f"DATA cannot set {target.name}, which is not a variable", place)
            self.scope.spend(20, place)
            yield symbol, where.positions().ravel("F") if where.array else [where.positions()]

    def _implied(self, implied: s.ImpliedLoop, code: Expressions, depth: int) -> Iterator[tuple[Symbol, Any]]:
        loop, place = implied.loop, code.place.plus(implied.loop.at)
        first, last, step = (
            code.integer(e, "a loop bound") if e else 1 for e in (loop.first, loop.last, loop.step)
        )
        if step == 0 or depth > 15:
            raise JobError("this loop has a step of zero, or lies inside too many others", place)
        counter = Symbol(loop.variable.name, "integer", place)
        inner = Expressions(self.scope, code.place, dummies={**code.dummies, counter.name.upper(): counter})
        for value in range(first, last + (1 if step > 0 else -1), step):
            counter.store[0] = value
            before = inner.cost
            yield from self._spots(implied.targets, inner, depth + 1)
            self.scope.spend(5 + 10 * (inner.cost - before), place)

    def _table(self, read: s.Read, line: Line, folder: Path) -> None:
        from survivpy.files.tables import read_table

        scope, place = self.scope, line.at(read.file.at)
        path = folder / as_typed(line.piece, read.file.at, read.file.value)
        table = read_table(path, scope.limits, place)
        self.files.append(path)
        if read.name:
            columns = [table.numbers(k) for k in range(len(table.columns))]
            symbol = scope.declare(read.name.name, "real", line.at(read.name.at))
            scope.allocate(symbol, (Axis(1, len(columns[0])), Axis(1, len(columns))), place)
            symbol.store[:] = [value for column in columns for value in column.tolist()]
            scope.blanks |= any(np.isnan(column).any() for column in columns)
            return
        for k, header in enumerate(table.columns):
            name = re.sub(r"\W+", "_", header.strip(), flags=re.ASCII).strip("_")
            if not name[:1].isalpha():
                continue
            values: Any = None
            fault = None
            try:
                values = table.numbers(k)
                scope.blanks |= bool(np.isnan(values).any())
            except JobError as error:
                fault = error
            # A column of remarks, or one that two tables share, does no harm until the job uses it.
            if known := scope.symbols.get(name.upper()):
                if known not in self.columns:
                    advice = "Rename it, or read the table whole, as in READ TABLE FILE=..."
                    raise JobError(f"the table's column {header} has a name that is in use. {advice}", place)
                if not known.fault and (fault or not np.array_equal(known.store, values, equal_nan=True)):
                    message = f"two different columns are named {name}, and the job uses it. Rename one"
                    known.fault = JobError(message, place)
                continue
            symbol = scope.declare(name, "real", place)
            symbol.fault = fault
            self.columns.add(symbol)
            if not fault:
                scope.allocate(symbol, (Axis(1, len(values)),), place)
                symbol.store[:] = values.tolist()
