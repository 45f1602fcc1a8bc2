"""Fortran's operators and elemental functions, on scalars that are numbers or nodes."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from survivpy.graph.nodes import Node, apply
from survivpy.language.syntax import Type

LARGEST_INTEGER = 2**31 - 1
_ELEMENTARY = "EXP LOG LOG10 SQRT SIN COS TAN ASIN ACOS ATAN SINH COSH TANH ERF ERFC GAMMA".split()  # noqa: SIM905


class Fault(Exception):
    """An operation that Fortran does not define. The caller adds the place."""


def whole(value: Any) -> Any:
    """An integer result, checked for range. A real is truncated."""
    if isinstance(value, Node):
        return value
    if value != value:
        raise Fault("this is not a number (an empty table cell, or 0/0), so it cannot become an integer")
    if abs(value) > LARGEST_INTEGER:
        raise Fault(f"this integer overflows: the largest is {LARGEST_INTEGER:,}. Use a real, such as 2.0")
    return int(value)


def truncate(value: Any) -> Any:
    return apply("AINT", value) if isinstance(value, Node) else whole(value)


def real(value: Any) -> Any:
    return value if isinstance(value, Node) else float(value)


def _operation(op: str, quick: Callable[..., Any]) -> Callable[..., Any]:
    """One of the graph's operations. `quick` does plain numbers, several times faster, unless it raises."""

    def operation(*values: Any) -> Any:
        if type(values[0]) is not Node and type(values[-1]) is not Node:
            try:
                return quick(*values)
            except (ArithmeticError, ValueError):
                pass
        return apply(op, *values)

    return operation


_power = _operation("**", math.pow)
_absolute = _operation("ABS", abs)
_QUICK: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name.lower()) for name in _ELEMENTARY},
    "LOG_GAMMA": math.lgamma,
    "AINT": lambda x: math.modf(x)[1],
    "ANINT": lambda x: math.copysign(math.trunc(x) + math.trunc(2 * (x - math.trunc(x))), x),
    "LOGIT": lambda x: math.log(x) - math.log1p(-x),
    "EXPIT": lambda x: 1 / (1 + math.exp(-x)),
    "PNORM": lambda x: math.erfc(-x / math.sqrt(2)) / 2,
}


def divide(a: Any, b: Any) -> Any:
    try:
        return a / b
    except ZeroDivisionError:
        return apply("/", a, b)


def _divide_whole(a: Any, b: Any) -> Any:
    if b == 0:
        raise Fault("this divides an integer by zero")
    return truncate(a / b)


def _power_whole(a: Any, b: Any) -> Any:
    if a == 0 and not isinstance(b, Node) and b < 0:
        raise Fault("this raises the integer zero to a negative power")
    if isinstance(a, Node) or isinstance(b, Node):
        return truncate(apply("**", a, b))
    return whole(a**b if 0 <= b < 32 else _power(a, b))


def _comparison(function: Callable[[Any, Any], bool], op: str, swap: bool = False) -> Callable[..., Any]:
    def compare(a: Any, b: Any) -> Any:
        if type(a) is Node or type(b) is Node:
            return apply(op, b, a) if swap else apply(op, a, b)
        return function(a, b)

    return compare


def negation(a: Any) -> Any:
    return apply(".NOT.", a) if isinstance(a, Node) else not a


_equal = _comparison(operator.eq, "==")
COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": _comparison(operator.lt, "<"),
    "<=": _comparison(operator.le, "<="),
    ">": _comparison(operator.gt, "<", swap=True),
    ">=": _comparison(operator.ge, "<=", swap=True),
    "==": _equal,
    "/=": lambda a, b: negation(_equal(a, b)),
}


def _connective(op: str, decisive: bool) -> Callable[..., Any]:
    def connect(a: Any, b: Any) -> Any:
        for known, other in ((a, b), (b, a)):
            if not isinstance(known, Node):
                return decisive if bool(known) == decisive else other
        return apply(op, a, b)

    return connect


CONNECTIVES: dict[str, Callable[..., Any]] = {
    ".AND.": _connective(".AND.", False),
    ".OR.": _connective(".OR.", True),
    ".EQV.": _equal,
    ".NEQV.": COMPARISONS["/="],
}
REAL_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": divide,
    "**": _power,
}
INTEGER_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": lambda a, b: whole(a + b),
    "-": lambda a, b: whole(a - b),
    "*": lambda a, b: whole(a * b),
    "/": _divide_whole,
    "**": _power_whole,
}


def _modulus(a: Any, b: Any) -> Any:
    if isinstance(a, Node) or isinstance(b, Node):
        return a - apply("AINT", divide(a, b)) * b
    if b == 0:
        raise Fault("the second argument of MOD is zero")
    return math.fmod(a, b) if math.isfinite(a) else math.nan


def choose(condition: Any, a: Any, b: Any) -> Any:
    if isinstance(condition, Node):
        return apply("SELECT", condition, a, b)
    return a if condition else b


def _modulo(a: Any, b: Any) -> Any:
    if isinstance(a, Node) or isinstance(b, Node):
        return a - _floor(divide(a, b)) * b
    if b == 0:
        raise Fault("the second argument of MODULO is zero")
    return a % b


def _floor(a: Any) -> Any:
    cut = truncate(a)
    return choose(COMPARISONS["<"](a, cut), cut - 1, cut)


def _sign(a: Any, b: Any) -> Any:
    size = _absolute(a)
    return choose(COMPARISONS["<"](b if isinstance(b, Node) else math.copysign(1, b), 0.0), -size, size)


def _extreme(op: str) -> Callable[..., Any]:
    pick = min if op == "MIN" else max

    def extreme(*values: Any) -> Any:
        if all(type(v) is not Node and v == v for v in values):
            return pick(values)
        return functools.reduce(functools.partial(apply, op), values)

    return extreme


class Intrinsic(NamedTuple):
    function: Callable[..., Any]
    arity: int | None  # None for two or more
    result: Type | None  # None for the type of the arguments
    integers_only: bool = False


def _intrinsics() -> dict[str, Intrinsic]:
    table: dict[str, Intrinsic] = {}
    for name, quick in _QUICK.items():
        table[name] = Intrinsic(_operation(name, quick), 1, "real")
    table |= {"D" + name: table[name] for name in _ELEMENTARY}
    table["ATAN2"] = Intrinsic(_operation("ATAN2", math.atan2), 2, "real")
    table["INT"] = Intrinsic(truncate, 1, "integer")
    table["NINT"] = table["ANINT"]._replace(result="integer")
    table["REAL"] = Intrinsic(real, 1, "real")
    table["FLOOR"] = Intrinsic(_floor, 1, "integer")
    table["CEILING"] = Intrinsic(lambda a: -_floor(-a), 1, "integer")
    table["MODULO"] = Intrinsic(_modulo, 2, None)
    table["DPROD"] = Intrinsic(operator.mul, 2, "real")
    generic = [
        ("ABS", Intrinsic(_absolute, 1, None), "IABS", "DABS"),
        ("DIM", Intrinsic(lambda a, b: _extreme("MAX")(a - b, 0), 2, None), "IDIM", "DDIM"),
        ("SIGN", Intrinsic(_sign, 2, None), "ISIGN", "DSIGN"),
        ("MOD", Intrinsic(_modulus, 2, None), "", "AMOD DMOD"),
        ("MIN", Intrinsic(_extreme("MIN"), None, None), "MIN0", "AMIN0 AMIN1 DMIN1"),
        ("MAX", Intrinsic(_extreme("MAX"), None, None), "MAX0", "AMAX0 AMAX1 DMAX1"),
    ]
    for name, intrinsic, integer_names, real_names in generic:
        table[name] = intrinsic
        table |= dict.fromkeys(integer_names.split(), intrinsic._replace(integers_only=True))
        table |= dict.fromkeys(real_names.split(), intrinsic._replace(result="real"))
    table["MIN1"] = Intrinsic(lambda *v: truncate(table["MIN"].function(*v)), None, "integer")
    table["MAX1"] = Intrinsic(lambda *v: truncate(table["MAX"].function(*v)), None, "integer")
    aliases = {
        "LOG": "ALOG",
        "LOG10": "ALOG10",
        "LOG_GAMMA": "LGAMMA ALGAMA DLGAMA",
        "ATAN2": "DATAN2",
        "AINT": "DINT",
        "ANINT": "DNINT",
        "INT": "IFIX IDINT",
        "NINT": "IDNINT",
        "REAL": "FLOAT DFLOAT DBLE SNGL",
    }
    return table | {alias: table[name] for name, others in aliases.items() for alias in others.split()}


INTRINSICS = _intrinsics()
