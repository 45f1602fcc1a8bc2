"""A fit's random effects."""

from collections.abc import Collection
from typing import NamedTuple

from survivpy.diagnostics import JobError, Place
from survivpy.graph.nodes import Node, reachable, substitute
from survivpy.model.applied import Applied
from survivpy.model.constraints import is_parameter

# Nodes for the chance of being seen at all, by the number of effects. It is within 1E-7 up to a deviation
# of 3.
PLAIN_NODES = {1: 60, 2: 20}
START = 0.5  # of a standard deviation on the scale of a link
_ALL_SINGLE = 0.8  # levels for each animal; some have none, as those marked on the last occasion
_MOST_DENSE = 2_000  # effects of a model with rows, whose inner Hessian is a dense matrix


class Spread(NamedTuple):
    """One random term of a formula."""

    name: str  # of its standard deviation
    levels: int  # that the likelihood meets
    place: Place
    divides: bool  # the animals, into sets that share an effect
    singles: bool  # whether those sets are single animals, and (1|animal) could stand for it


class RandomEffects(NamedTuple):
    shared: int  # the last so many of a problem's variables are standard normal effects
    # EVENT leaves, with an effect for each animal. They hold a typical draw until they are integrated out.
    animals: tuple[Node, ...]
    spreads: tuple[Spread, ...]
    names: frozenset[str]  # of all the terms and families, by which fits are compared


def find_effects(applied: Applied, used: Collection[Node]) -> tuple[RandomEffects | None, list[Node]]:
    """Also the effects that are variables. One that is only reported, as in a forecast, is among them."""
    parameters, resolution = applied.parameters, applied.resolution
    if all(each.kind != "random" for each in parameters) and not any(m.random for m in applied.rules.linear):
        return None, []
    _check_rules(applied)
    terms = [t for linear in applied.rules.linear for t in linear.random if t.deviation in used]
    shared = [
        p.node for p in parameters if p.kind == "random" and resolution.values.get(p.node.value) is p.node
    ]
    shared = shared if any(node in used for node in shared) else []
    own = [term for term in terms if term.own]
    if own and shared:
        message = (
            "an effect for each animal cannot be combined with effects that animals share, as the one is "
            "integrated by quadrature and the others by Laplace's method. Make the shared ones a plain factor"
        )
        raise JobError(message, own[0].place)
    if len(own) > max(PLAIN_NODES):
        raise JobError("at most two families can have an effect for each animal", own[-1].place)
    if applied.model.outcomes and len(shared) > _MOST_DENSE:
        message = f"a model with rows can have {_MOST_DENSE:,} random effects, and this has {len(shared):,}"
        raise JobError(message, parameters[shared[0].value].place)
    if not own and not shared:
        return None, []
    count = int(applied.model.animals.counts.sum()) if applied.model.animals else 0
    singles = len(terms) <= max(PLAIN_NODES) and not isinstance(applied.model.penalty, Node)
    singles &= all(t.individual and len(t.factors) == 1 and len(t.met) > _ALL_SINGLE * count for t in terms)
    spreads = tuple(
        Spread(t.name, count if t.own else len(t.met), t.place, t.divides, singles) for t in terms
    )
    families = {parameters[node.value].name.partition("(")[0] for node in shared}
    names = frozenset({t.label for t in terms} | {name for name in families if ":" not in name})
    return RandomEffects(len(shared), tuple(t.own for t in own if t.own), spreads, names), shared


def _check_rules(applied: Applied) -> None:
    effects = {p.node for p in applied.parameters if p.kind == "random"}
    for smaller, larger, place in applied.rules.inequalities:
        sides = substitute([smaller, larger], applied.resolution.changes)
        own = [linear for linear in applied.rules.linear if any(t.individual for t in linear.random)]
        if not effects.isdisjoint(reachable(sides)) or any(
            not linear.elements.keys().isdisjoint(reachable([smaller, larger])) for linear in own
        ):
            raise JobError(
                "a normal effect has no bounds, so what depends on one cannot be restricted", place
            )
    for target, value, place in applied.rules.equalities:
        if is_parameter(value) and (target in effects) != (value in effects):
            raise JobError(
                "a random effect can be fixed, or made equal to another, but not to a parameter", place
            )
