"""The operations of the graph: each one's value, and its first and second derivatives."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Array = np.ndarray[Any, np.dtype[Any]]


class Operation(NamedTuple):
    """`slopes` and `bends` take the value and then the operands.

    `slopes` gives a derivative for each operand, and is None for a step function. `bends` gives the
    second derivatives for the pairs of operands in `pairs`; all others are zero.
    """

    value: Callable[..., Any]
    slopes: Callable[..., tuple[Any, ...]] | None = None
    bends: Callable[..., tuple[Any, ...]] | None = None
    pairs: tuple[tuple[int, int], ...] = ()


def _special(name: str) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        import scipy.special  # few jobs need it, and it costs more than a small fit

        return getattr(scipy.special, name)(*arguments)

    return call


def expit(x: Any) -> Any:
    small = np.exp(-np.abs(x))
    return np.where(x < 0, small, 1.0) / (1 + small)


def logit(x: Any) -> Any:
    return np.log(x) - np.log1p(-x)


def _smooth(value: Callable[..., Any], slope: Callable[..., Any], bend: Callable[..., Any]) -> Operation:
    return Operation(value, lambda v, a: (slope(v, a),), lambda v, a: (bend(v, a),), ((0, 0),))


def _power_bends(v: Array, a: Array, b: Array) -> tuple[Array, ...]:
    return b * (b - 1) * a ** (b - 2), a ** (b - 1) * (1 + b * np.log(a)), v * np.log(a) ** 2


def _angle_bends(v: Array, a: Array, b: Array) -> tuple[Array, ...]:
    scale = (a * a + b * b) ** -2
    return -2 * a * b * scale, (a * a - b * b) * scale, 2 * a * b * scale


def _pick(index: Array, *choices: Array) -> Any:
    result = choices[0]
    for k, choice in enumerate(choices[1:], 1):
        result = np.where(index == k, choice, result)
    return result


def _bell(a: Array) -> Any:
    return 2 / math.sqrt(math.pi) * np.exp(-a * a)


def _density(a: Array) -> Any:
    return np.exp(-a * a / 2) / math.sqrt(2 * math.pi)


_psi, _polygamma = _special("psi"), _special("polygamma")
_ALL_PAIRS = ((0, 0), (0, 1), (1, 1))
SIGNS = {"+": (1, 1), "-": (1, -1), "NEG": (-1,), "SAME": (1,)}  # the slopes of what only adds

OPERATIONS: dict[str, Operation] = {
    "+": Operation(np.add, lambda v, a, b: (1.0, 1.0)),
    "-": Operation(np.subtract, lambda v, a, b: (1.0, -1.0)),
    "*": Operation(np.multiply, lambda v, a, b: (b, a), lambda v, a, b: (1.0,), ((0, 1),)),
    "/": Operation(
        np.divide,
        lambda v, a, b: (1 / b, -v / b),
        lambda v, a, b: (-1 / b / b, 2 * v / b / b),
        ((0, 1), (1, 1)),
    ),
    "**": Operation(np.power, lambda v, a, b: (b * a ** (b - 1), v * np.log(a)), _power_bends, _ALL_PAIRS),
    "NEG": Operation(np.negative, lambda v, a: (-1.0,)),
    # Marks the value of a parameter that a constraint defines.
    "SAME": Operation(np.positive, lambda v, a: (1.0,)),
    "SELECT": Operation(lambda c, a, b: np.where(c > 0, a, b), lambda v, c, a, b: (0.0, c > 0, ~(c > 0))),
    # Only among rows: one of the operands after the first, which is data and counts them from 0.
    "PICK": Operation(_pick, lambda v, i, *choices: (0.0, *(i == k for k in range(len(choices))))),
    # From rows to one number: the sum of a column of weights times a value.
    "TOTAL": Operation(np.dot),
    "MIN": Operation(np.minimum, lambda v, a, b: (a <= b, a > b)),
    "MAX": Operation(np.maximum, lambda v, a, b: (a >= b, a < b)),
    "ABS": Operation(np.abs, lambda v, a: (np.where(a < 0, -1.0, 1.0),)),
    "EXP": _smooth(np.exp, lambda v, a: v, lambda v, a: v),
    "LOG": _smooth(np.log, lambda v, a: 1 / a, lambda v, a: -1 / a / a),
    "LOG10": _smooth(np.log10, lambda v, a: 1 / a / math.log(10), lambda v, a: -1 / a / a / math.log(10)),
    "SQRT": _smooth(np.sqrt, lambda v, a: 0.5 / v, lambda v, a: -0.25 / v / a),
    "SIN": _smooth(np.sin, lambda v, a: np.cos(a), lambda v, a: -v),
    "COS": _smooth(np.cos, lambda v, a: -np.sin(a), lambda v, a: -v),
    "TAN": _smooth(np.tan, lambda v, a: 1 + v * v, lambda v, a: 2 * v * (1 + v * v)),
    "ASIN": _smooth(np.arcsin, lambda v, a: (1 - a * a) ** -0.5, lambda v, a: a * (1 - a * a) ** -1.5),
    "ACOS": _smooth(np.arccos, lambda v, a: -((1 - a * a) ** -0.5), lambda v, a: -a * (1 - a * a) ** -1.5),
    "ATAN": _smooth(np.arctan, lambda v, a: 1 / (1 + a * a), lambda v, a: -2 * a / (1 + a * a) ** 2),
    "ATAN2": Operation(
        np.arctan2, lambda v, a, b: (b / (a * a + b * b), -a / (a * a + b * b)), _angle_bends, _ALL_PAIRS
    ),
    "SINH": _smooth(np.sinh, lambda v, a: np.cosh(a), lambda v, a: v),
    "COSH": _smooth(np.cosh, lambda v, a: np.sinh(a), lambda v, a: v),
    "TANH": _smooth(np.tanh, lambda v, a: np.cosh(a) ** -2, lambda v, a: -2 * v * np.cosh(a) ** -2),
    "ERF": _smooth(_special("erf"), lambda v, a: _bell(a), lambda v, a: -2 * a * _bell(a)),
    "ERFC": _smooth(_special("erfc"), lambda v, a: -_bell(a), lambda v, a: 2 * a * _bell(a)),
    "PNORM": _smooth(_special("ndtr"), lambda v, a: _density(a), lambda v, a: -a * _density(a)),
    "QNORM": _smooth(_special("ndtri"), lambda v, a: 1 / _density(v), lambda v, a: v / _density(v) ** 2),
    "GAMMA": _smooth(
        _special("gamma"), lambda v, a: v * _psi(a), lambda v, a: v * (_psi(a) ** 2 + _polygamma(1, a))
    ),
    "LOG_GAMMA": _smooth(_special("gammaln"), lambda v, a: _psi(a), lambda v, a: _polygamma(1, a)),
    "EXPIT": _smooth(expit, lambda v, a: v * expit(-a), lambda v, a: v * expit(-a) * (1 - 2 * v)),
    "LOGIT": _smooth(logit, lambda v, a: 1 / (a * (1 - a)), lambda v, a: (2 * a - 1) / (a * (1 - a)) ** 2),
    "AINT": Operation(np.trunc),
    "ANINT": Operation(lambda a: np.trunc(a) + np.trunc(2 * (a - np.trunc(a)))),
    # Truth is 1 and falsehood 0.
    "<": Operation(np.less),
    "<=": Operation(np.less_equal),
    "==": Operation(np.equal),
    ".AND.": Operation(np.logical_and),
    ".OR.": Operation(np.logical_or),
    ".NOT.": Operation(np.logical_not),
}
