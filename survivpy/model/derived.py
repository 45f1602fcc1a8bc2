"""DERIVED quantities, which are computed after the last cell."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from survivpy.diagnostics import JobError, Place, suggest
from survivpy.fortran.declarations import axes_of
from survivpy.fortran.expressions import Expressions
from survivpy.fortran.scope import Axis, Scope, Symbol
from survivpy.fortran.type_rules import conformable
from survivpy.graph.nodes import Node, Value
from survivpy.language import syntax as s
from survivpy.language.outline import Line
from survivpy.language.scanner import as_typed

_SCALES: dict[str | None, Any] = {
    None: "identity",
    "REAL": "identity",
    "POSITIVE": "log",
    "PROBABILITY": "logit",
}


class DerivedValue(NamedTuple):
    name: str
    value: Value
    variance: Value
    scale: Literal["identity", "log", "logit"]  # of its interval
    above: float = 0.0  # what its interval stays above
    setting: Mapping[str, float | str] = {}  # the covariates that are not at their means
    place: Place | None = None


def _items(line: Line, code: Expressions) -> Iterator[tuple[s.Derived, Any]]:
    """Each quantity, and its ABOVE. An ABOVE that depends on parameters is a quantity itself."""
    items = list(line.node.items)
    while items:
        item, above = items.pop(0), 0.0
        following = items[0] if items and line.node.kind == "POSITIVE" else None
        if (
            following
            and following.family.name.name.upper() == "ABOVE"
            and following.value
            and not following.family.axes
        ):
            own = item.family.name.name.upper()
            named = [following.value]
            for node in named:
                named += s.children(node)
            if not any(isinstance(n, s.Name | s.Indexed) and n.name.upper() == own for n in named):
                value = code.number(following.value, arrays=True).run()
                if not any(isinstance(v, Node) for v in np.array(value, object).flat):
                    item, above = item._replace(variance=item.variance or items[0].variance), value
                    del items[0]
        yield item, above


def _setting(item: s.Derived, line: Line, code: Expressions) -> dict[str, float | str]:
    found: dict[str, float | str] = {}
    for name, node in item.setting:
        if isinstance(node, s.Text | s.Name):
            value = as_typed(line.piece, node.at, node.value) if isinstance(node, s.Text) else node.name
        elif isinstance(value := code.number(node).run(), Node):
            raise JobError("a covariate's value must be a plain number", line.at(node.at))
        found[name.name.upper()] = value if isinstance(value, str) else float(value)
    return found


def derive(scope: Scope, lines: Sequence[Line]) -> list[DerivedValue]:
    found: list[DerivedValue] = []
    seen: set[str] = set()
    for line in lines:
        code = Expressions(scope, line.piece.place, levels=True)
        code.coefficients = True
        for item, above in _items(line, code):
            name, place = item.family.name.name, line.at(item.family.name.at)
            if name.upper() in seen:
                advice = f". Set its elements with INLINE, and then write DERIVED {name};" * bool(
                    item.family.axes
                )
                raise JobError(f"{name} is already a derived quantity{advice}", place)
            seen.add(name.upper())
            symbol = (
                _existing(scope, item, place) if item.value is None else _defined(scope, item, line, code)
            )
            scope.spend(symbol.size, place)
            if (
                len(found) + sum(symbol.value(k) is not None for k in range(symbol.size))
                > scope.limits.parameters
            ):
                raise JobError(f"the derived quantities pass {scope.limits.refusal('parameters')}", place)
            variance = code.number(item.variance, arrays=True).run() if item.variance else 0.0
            shape = tuple(axis.size for axis in symbol.axes)
            variances = conformable([np.empty(shape), variance], place)[1]
            floors, setting = conformable([np.empty(shape), above], place)[1], _setting(item, line, code)
            if not np.isfinite(floors.astype(float)).all():
                raise JobError(f"what {name} is ABOVE must be a number", place)
            for element, offsets in symbol.elements():
                value, extra = symbol.value(symbol.position(offsets)), variances[offsets]
                if value is None:
                    continue
                if isinstance(extra, float) and not 0 <= extra < np.inf:
                    raise JobError(f"the VARIANCE of {element} is {extra:g}; it must be zero or more", place)
                found.append(
                    DerivedValue(
                        element, value, extra, _SCALES[line.node.kind], float(floors[offsets]), setting, place
                    )
                )
    return found


def _existing(scope: Scope, item: s.Derived, place: Place) -> Symbol:
    name = item.family.name.name
    symbol = scope.symbols.get(name.upper())
    if item.family.axes:
        raise JobError(
            f"name the whole array, as in DERIVED {name}; or give this quantity a value with =", place
        )
    if symbol and symbol.fault:
        raise symbol.fault
    scope.spend(symbol.size if symbol else 0, place)
    if symbol is None or all(symbol.value(k) is None for k in range(symbol.size)):
        near = suggest(name, (other.name for other in scope.symbols.values()))
        raise JobError(f"no statement gives {name} a value.{near}", place)
    if symbol.role == "parameter" or symbol.type == "logical":
        raise JobError(f"{name} cannot be derived: it holds parameters, or conditions", place)
    symbol.role = "derived"
    return symbol


def _defined(scope: Scope, item: s.Derived, line: Line, code: Expressions) -> Symbol:
    assert item.value is not None
    name, place = item.family.name.name, line.at(item.family.name.at)
    value: Any = code.number(item.value, arrays=True).run()
    known = scope.symbols.get(name.upper())
    if known and known.role == "parameter":
        raise JobError(f"the name {name} is already that of a parameter", place)
    axes = axes_of(scope, item.family, line) or _inherited(scope, item.value, np.shape(value))
    symbol = scope.symbols[name.upper()] = Symbol(name, "real", place)
    symbol.typed, symbol.role = True, "derived"
    scope.allocate(symbol, axes, place)
    if symbol.size > 1 and not np.shape(value):
        advice = f"To derive elements one by one, set them with INLINE and then write DERIVED {name};"
        raise JobError(f"this declares {name} as an array, but gives it one value. {advice}", place)
    values = conformable([np.empty([axis.size for axis in axes]), value], place)[1]
    symbol.store[:] = values.ravel("F").tolist()
    return symbol


def _inherited(scope: Scope, expression: s.Expression, shape: tuple[int, ...]) -> tuple[Axis, ...]:
    """The axes of the first whole array in an expression, so that its elements keep their subscripts."""
    todo = [expression]
    while todo and shape:
        node = todo.pop()
        symbol = scope.symbols.get(node.name.upper()) if isinstance(node, s.Name) else None
        if symbol and tuple(axis.size for axis in symbol.axes) == shape:
            return symbol.axes
        todo += reversed(s.children(node))
    return tuple(Axis(1, size) for size in shape)
