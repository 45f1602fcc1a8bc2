"""Joins compiled expressions with Fortran's operators, checking their types."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from survivpy.diagnostics import JobError, Place
from survivpy.fortran import arithmetic
from survivpy.fortran.arithmetic import LARGEST_INTEGER, Fault
from survivpy.fortran.references import ARRAY_COST, Code
from survivpy.fortran.scope import Scope
from survivpy.graph.nodes import Node
from survivpy.language.literals import truncation
from survivpy.language.syntax import Type

_Run = Callable[[], Any]
_NODE_COST, _UNDEFINED_COST = 2, 3  # in statements, for results that take longer than a plain number


def conformable(values: Sequence[Any], place: Place) -> list[Any]:
    """The values as object arrays of one shape. Only a scalar is spread to fit."""
    shapes = list(dict.fromkeys(v.shape for v in values if isinstance(v, np.ndarray)))
    if len(shapes) > 1:
        sizes = " and ".join(" by ".join(map(str, shape)) or "1" for shape in shapes[:2])
        raise JobError(f"these arrays do not match: their sizes are {sizes}", place)
    return [
        v if isinstance(v, np.ndarray) else np.full(shapes[0] if shapes else (), v, object) for v in values
    ]


def common_type(parts: Sequence[Code]) -> Type:
    kind: Type = "integer"
    for part in parts:
        if part.type == "logical":
            raise JobError("this must be a number, not a condition", part.place)
        kind = "real" if part.type == "real" else kind
    return kind


def lift(scope: Scope, function: Callable[..., Any], parts: Sequence[Code], kind: Type, place: Place) -> Code:
    """A function of scalars applied to the parts, element by element if any is an array."""
    runs = [part.run for part in parts]
    first, last = runs[0], runs[-1]

    def call(*values: Any) -> Any:
        try:
            result = function(*values)
        except Fault as fault:
            raise JobError(str(fault), place) from None
        if type(result) is Node:
            scope.statements += _NODE_COST
        elif not math.isfinite(result):
            scope.statements += _UNDEFINED_COST
            if result != result and all(value == value for value in values):
                scope.undefined = scope.undefined or place
        return result

    def each() -> Any:
        values = conformable([run() for run in runs], place)
        size = values[0].size
        scope.spend(ARRAY_COST + size * len(values), place)
        rows = zip(*(v.flat for v in values), strict=True)
        return np.fromiter(itertools.starmap(call, rows), object, size).reshape(values[0].shape)

    depth = 3 + max([part.depth for part in parts])
    if any(part.array for part in parts):
        return Code(each, kind, place, True, depth)
    if len(runs) == 1:
        return Code(lambda: call(first()), kind, place, False, depth)
    if len(runs) == 2:
        return Code(lambda: call(first(), last()), kind, place, False, depth)
    return Code(lambda: call(*[run() for run in runs]), kind, place, False, depth)


def convert(scope: Scope, code: Code, kind: Type, implicit: str | None = None) -> Code:
    """The value as assignment converts it. `implicit` names a target that is an integer by its letter."""
    if code.type == kind:
        return code
    if "logical" in (kind, code.type):
        wanted = "a condition, true or false" if kind == "logical" else "a number, not a condition"
        raise JobError(f"this must be {wanted}", code.place)
    if kind == "real" and code.literal:
        number = float(code.run())
        return Code(lambda: number, kind, code.place)
    if kind == "real":
        return lift(scope, arithmetic.real, [code], kind, code.place)
    message = (
        f"{implicit} is an integer, because of its first letter, so the fraction of its value is "
        f"dropped. If that is not meant, add INLINE DECLARE REAL*8 {implicit};"
    )

    rows = scope.rows

    def truncate(value: Any) -> Any:
        whole = rows and rows.is_whole(value, code.place) if isinstance(value, Node) else not value % 1 > 0
        if implicit and not whole:
            scope.warn("integer-truncation", message, code.place)
        return arithmetic.truncate(value)

    return lift(scope, truncate, [code], kind, code.place)


def unary(scope: Scope, op: str, part: Code, place: Place) -> Code:
    if op == ".NOT.":
        return lift(scope, arithmetic.negation, [convert(scope, part, "logical")], "logical", place)
    kind, run = common_type([part]), part.run
    if part.literal:
        value = -run() if op == "-" else run()
        return Code(lambda: value, kind, place, literal=True)
    if op == "+":
        return part._replace(positions=None, shape=None, symbol=None)
    if part.array:
        return lift(scope, lambda value: -value, [part], kind, place)
    return Code(lambda: -run(), kind, place, depth=part.depth + 1)


def binary(scope: Scope, op: str, parts: list[Code], place: Place) -> Code:
    left, right = parts
    f, g, depth = left.run, right.run, 1 + max(left.depth, right.depth)
    scalars = not (left.array or right.array)
    if op in arithmetic.CONNECTIVES:
        connect, decisive = arithmetic.CONNECTIVES[op], op == ".OR."
        parts = [convert(scope, part, "logical") for part in parts]
        if scalars and op in (".AND.", ".OR."):
            rows = scope.rows

            def connected() -> Any:
                # Compilers stop at a decisive first half, and jobs guard their subscripts that way.
                if (a := f()) is decisive:
                    return a
                return connect(a, rows.unless(a, decisive, g, place) if rows else g())

            return Code(connected, "logical", place, False, depth + 2 * bool(rows))
        return lift(scope, connect, parts, "logical", place)
    kind = common_type(parts)
    if op in arithmetic.COMPARISONS:
        compare = arithmetic.COMPARISONS[op]
        if scalars:
            return Code(lambda: compare(f(), g()), "logical", place, False, depth)
        return lift(scope, compare, parts, "logical", place)
    simple = scalars and op in ("+", "-", "*")
    if kind == "real":
        if simple:
            return Code(_real_arithmetic(op, f, g), kind, place, False, depth)
        return lift(scope, arithmetic.REAL_OPERATORS[op], parts, kind, place)
    if left.literal and right.literal:
        value = lift(scope, arithmetic.INTEGER_OPERATORS[op], parts, kind, place).run()
        if message := truncation(op, f(), g()):
            scope.warn("integer-division", message, place)
        return Code(lambda: value, kind, place, literal=True)
    if simple:
        return Code(_integer_arithmetic(op, f, g, place), kind, place, False, depth)
    return lift(scope, arithmetic.INTEGER_OPERATORS[op], parts, kind, place)


def _real_arithmetic(op: str, f: _Run, g: _Run) -> _Run:
    if op == "*":
        return lambda: f() * g()
    return (lambda: f() + g()) if op == "+" else lambda: f() - g()


def _integer_arithmetic(op: str, f: _Run, g: _Run, place: Place) -> _Run:
    """Subscript arithmetic, without the general path's calls."""

    def run() -> Any:
        value = f() + g() if op == "+" else f() - g() if op == "-" else f() * g()
        if type(value) is int and -LARGEST_INTEGER <= value <= LARGEST_INTEGER:
            return value
        try:
            return arithmetic.whole(value)
        except Fault as fault:
            raise JobError(str(fault), place) from None

    return run
