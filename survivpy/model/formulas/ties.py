"""Formulas that tie one family to another: `C ~ P`, and `C ~ P + recapture`."""

from collections.abc import Mapping
from typing import NamedTuple

from survivpy.diagnostics import JobError, Place
from survivpy.fortran.scope import Symbol
from survivpy.graph.links import LINKS
from survivpy.graph.nodes import Node, Value, apply
from survivpy.language import syntax as s
from survivpy.model.compile import CompiledModel
from survivpy.model.formulas.effects import Offsets

RECAPTURE = "recapture"


class Tie(NamedTuple):
    other: Symbol
    offset: bool  # whether the two differ by a coefficient, on the scale of the link


def read_tie(model: CompiledModel, family: Symbol, terms: s.Expression) -> Tie | None:
    sides = [terms.left, terms.right] if isinstance(terms, s.Binary) and terms.operator == "+" else [terms]
    keys = [side.name.upper() if isinstance(side, s.Name) else "" for side in sides]
    if offset := len(keys) == 2 and RECAPTURE.upper() in keys:
        keys.remove(RECAPTURE.upper())
    other = model.scope.symbols.get(keys[0])
    is_axis = keys[0] in model.covariates or keys[0] in [str(axis.name).upper() for axis in family.axes]
    return (
        Tie(other, offset) if len(keys) == 1 and other and other.role == "parameter" and not is_axis else None
    )


def partners(
    family: Symbol, other: Symbol, elements: Mapping[Node, Offsets], place: Place
) -> dict[Node, Node]:
    """For each element, the one of the other family that has the same levels, if there is one."""
    names = [axis.name and axis.name.upper() for axis in family.axes]
    wanted = [axis.name and axis.name.upper() for axis in other.axes]
    if wanted != names and not (all(wanted) and set(wanted) <= set(names)):
        raise JobError(f"{other.name} has axes that {family.name} lacks, so they cannot be tied", place)
    order = range(len(names)) if wanted == names else [names.index(name) for name in wanted]
    theirs = {
        tuple(axis.labels()[k].upper() for axis, k in zip(other.axes, at, strict=True)): other.position(at)
        for _, at in other.elements()
    }
    levels = {n: tuple(family.axes[k].labels()[at[k]].upper() for k in order) for n, at in elements.items()}
    found = {node: other.store[theirs[own]] for node, own in levels.items() if own in theirs}
    if elements and not found:
        raise JobError(f"{family.name} and {other.name} have no levels in common", place)
    return found


def shifted(partner: Node, linear_part: Value | None, offset: Node, link: str) -> Value:
    """A parameter without a linear part may rest on a bound, where its link is infinite."""
    if linear_part is not None:
        return LINKS[link].inverse(linear_part + offset)
    if link == "LOGIT":
        raised = partner * apply("EXP", offset)
        return apply("/", raised, raised + (1.0 - partner))
    if link == "LOG":
        return partner * apply("EXP", offset)
    return LINKS[link].inverse(LINKS[link].forward(partner) + offset)
