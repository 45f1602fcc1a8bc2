"""The links of a formula: from a rate to its linear part, and back."""

from collections.abc import Callable
from typing import NamedTuple

from survivpy.graph.nodes import Value, apply


class Link(NamedTuple):
    forward: Callable[[Value], Value]
    inverse: Callable[[Value], Value]
    of_probabilities: bool = True  # whether it takes only values from 0 to 1, and keeps them there


def _log(x: Value) -> Value:
    return apply("LOG", x)


def _exp(x: Value) -> Value:
    return apply("EXP", x)


LINKS = {
    "LOGIT": Link(lambda p: apply("LOGIT", p), lambda x: apply("EXPIT", x)),
    "PROBIT": Link(lambda p: apply("QNORM", p), lambda x: apply("PNORM", x)),
    "CLOGLOG": Link(lambda p: _log(-_log(1.0 - p)), lambda x: 1.0 - _exp(-_exp(x))),
    "LOGLOG": Link(lambda p: -_log(-_log(p)), lambda x: _exp(-_exp(-x))),
    "LOG": Link(_log, _exp, False),
    "IDENTITY": Link(lambda p: p, lambda x: x, False),
}
