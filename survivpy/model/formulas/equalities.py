"""What a formula can come to besides a linear model. A constraint is an equality too."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from survivpy.diagnostics import Place
from survivpy.graph.nodes import Node, Value

if TYPE_CHECKING:
    from survivpy.model.formulas.effects import Setting


class Equality(NamedTuple):
    target: Node
    value: Value
    place: Place


class Implied(NamedTuple):
    """The coefficients of a formula that became equalities, as functions of its parameters."""

    family: str
    names: list[str]
    values: list[Value]
    covariates: frozenset[str]
    at: "Callable[[Setting], dict[Node, Value]]"  # its elements, at other values of the covariates
