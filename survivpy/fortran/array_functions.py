"""Fortran 90's functions of whole arrays, its inquiries, and MERGE."""

import functools
import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from survivpy.diagnostics import JobError, Place, counted
from survivpy.fortran import arithmetic
from survivpy.fortran.arithmetic import CONNECTIVES, INTRINSICS, LARGEST_INTEGER, choose
from survivpy.fortran.references import Code
from survivpy.fortran.scope import Scope, Symbol
from survivpy.fortran.type_rules import binary, common_type, convert, lift
from survivpy.graph.nodes import combine
from survivpy.language.syntax import Type

_LIMITS: dict[tuple[str, Type], float] = {
    ("HUGE", "integer"): LARGEST_INTEGER,
    ("HUGE", "real"): sys.float_info.max,
    ("TINY", "real"): sys.float_info.min,
    ("EPSILON", "real"): sys.float_info.epsilon,
}


class Call(NamedTuple):
    """`whole` is the array that the first argument names, if it is only a name."""

    scope: Scope
    name: str
    parts: Sequence[Code]
    place: Place
    whole: Symbol | None

    def need(self, holds: bool, arguments: str) -> None:
        if not holds:
            raise JobError(f"{self.name} takes {arguments}", self.place)

    def one_array(self) -> Code:
        self.need(len(self.parts) == 1 and self.parts[0].array, "one array, or a section such as A(1:3)")
        return self.parts[0]

    def reduced(self, array: Code, kind: Type, function: Callable[[list[Any]], Any]) -> Code:
        def run() -> Any:
            values = array.run().ravel("F").tolist()
            self.scope.spend(len(values), self.place)
            return function(values)

        return Code(run, kind, self.place, depth=array.depth + 2)

    def total(self, array: Code) -> Code:
        code = self.reduced(array, array.type, lambda values: combine("+", [*map(arithmetic.real, values)]))
        finish = arithmetic.whole if array.type == "integer" else arithmetic.real
        return lift(self.scope, finish, [code], array.type, self.place)


def _extreme(call: Call) -> Code:
    array = call.one_array()
    kind, pick = common_type([array]), INTRINSICS[call.name[:3]].function
    huge = _LIMITS["HUGE", kind]
    of_none = huge if call.name == "MINVAL" else -huge - (kind == "integer")
    return call.reduced(array, kind, lambda values: pick(*values) if values else of_none)


def _any_or_all(call: Call) -> Code:
    every = call.name == "ALL"
    mask, connect = (
        convert(call.scope, call.one_array(), "logical"),
        CONNECTIVES[".AND." if every else ".OR."],
    )
    return call.reduced(mask, "logical", lambda values: functools.reduce(connect, values, every))


def _count(call: Call) -> Code:
    mask = convert(call.scope, call.one_array(), "logical")
    return call.total(lift(call.scope, lambda holds: choose(holds, 1, 0), [mask], "integer", call.place))


def _dot_product(call: Call) -> Code:
    call.need(len(call.parts) == 2 and all(part.array for part in call.parts), "two arrays")
    products = binary(call.scope, "*", list(call.parts), call.place)

    def vector() -> Any:
        values = products.run()
        call.need(values.ndim == 1, "arrays of one dimension")
        return values

    return call.total(products._replace(run=vector, depth=products.depth + 1))


def _merge(call: Call) -> Code:
    call.need(len(call.parts) == 3, "two values, and then the condition for the first")
    *values, mask = call.parts
    kind: Type = "logical" if values[0].type == "logical" else common_type(values)
    parts = [convert(call.scope, mask, "logical"), *(convert(call.scope, value, kind) for value in values)]
    return lift(call.scope, choose, parts, kind, call.place)


def _limit(call: Call) -> Code:
    """Only the argument's type matters, so it need have no value."""
    wanted = "one number" if call.name == "HUGE" else "one real, such as 1.0"
    call.need(len(call.parts) == 1 and (call.name, call.parts[0].type) in _LIMITS, wanted)
    kind = call.parts[0].type
    value = _LIMITS[call.name, kind]
    return Code(lambda: value, kind, call.place)


def _bound(call: Call) -> Code:
    call.need(len(call.parts) in (1, 2) and call.parts[0].array, "an array, and perhaps a dimension")
    array, *which = call.parts

    def bounds() -> list[int]:
        shape = array.shape() if array.shape else array.run().shape
        firsts = [axis.first for axis in call.whole.axes] if call.whole else [1] * len(shape)
        return firsts if call.name == "LBOUND" else [a + n - 1 for a, n in zip(firsts, shape, strict=True)]

    def one() -> int:
        found, dimension = bounds(), which[0].run()
        if type(dimension) is not int or not 1 <= dimension <= len(found):
            raise JobError(f"this array has {counted(len(found), 'dimension')}", which[0].place)
        return found[dimension - 1]

    run = one if which else lambda: np.array(bounds(), object)
    return Code(run, "integer", call.place, not which, 3 + max(part.depth for part in call.parts))


ARRAY_FUNCTIONS: dict[str, Callable[[Call], Code]] = {
    "MAXVAL": _extreme,
    "MINVAL": _extreme,
    "ANY": _any_or_all,
    "ALL": _any_or_all,
    "COUNT": _count,
    "DOT_PRODUCT": _dot_product,
    "MERGE": _merge,
    "HUGE": _limit,
    "TINY": _limit,
    "EPSILON": _limit,
    "LBOUND": _bound,
    "UBOUND": _bound,
}
