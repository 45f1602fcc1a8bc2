"""Applies a fit's rules: which parameters stay free, within what bounds, and what the others equal."""

import graphlib
import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from survivpy.diagnostics import JobError, Place, listed
from survivpy.fortran.declarations import Parameter
from survivpy.graph.nodes import Node, Value, apply, leaves, reachable, substitute
from survivpy.model.constraints import Inequality, Rules, is_parameter
from survivpy.model.formulas.equalities import Equality

_DEFAULTS = {
    "numbered": (0.0, 1.0),
    "probability": (0.0, 1.0),
    "positive": (0.0, math.inf),
    "real": (-math.inf, math.inf),
    "random": (-math.inf, math.inf),
}


class Range(NamedTuple):
    lower: float
    upper: float
    # Where a constraint set each bound; None for a default.
    lower_at: Place | None = None
    upper_at: Place | None = None


def _close(a: Value, b: Value) -> bool:
    return a is b if isinstance(a, Node) or isinstance(b, Node) else math.isclose(a, b, rel_tol=1e-12)


class Resolution:
    """Equal parameters form a set, which its first member, the leader, stands for."""

    def __init__(self, parameters: Sequence[Parameter], rules: Rules) -> None:
        self.parameters = parameters
        self._parent = list(range(len(parameters)))
        for target, value, _ in rules.equalities:
            if isinstance(value, Node) and is_parameter(value):
                low, high = sorted((self.leader(target.value), self.leader(value.value)))
                self._parent[high] = low
        self.members: dict[int, list[int]] = defaultdict(list)
        for k in range(len(parameters)):
            self.members[self.leader(k)].append(k)
        self.places: dict[int, Place] = {}
        self.values: dict[int, Value] = {k: parameters[k].node for k in self.members}
        self._define([e for e in rules.equalities if not is_parameter(e.value)])
        self.changes = {
            p.node: value
            for k, p in enumerate(parameters)
            if (value := self.values[self.leader(k)]) is not p.node
        }
        self._moved: dict[int, list[tuple[bool, int, float, Place]]] = defaultdict(list)
        self.restrictions: list[tuple[Value, Place]] = []
        self._restrict(rules.inequalities)

    def leader(self, k: int) -> int:
        while self._parent[k] != k:
            self._parent[k] = self._parent[self._parent[k]]
            k = self._parent[k]
        return k

    def _define(self, definitions: Sequence[Equality]) -> None:
        by_leader: dict[int, list[Equality]] = defaultdict(list)
        for definition in definitions:
            by_leader[self.leader(definition.target.value)].append(definition)
        inputs = {k: leaves(reachable(e.value for e in found)) for k, found in by_leader.items()}
        needs = {k: {self.leader(node.value) for node in nodes} for k, nodes in inputs.items()}
        try:
            order = [k for k in graphlib.TopologicalSorter(needs).static_order() if k in by_leader]
        except graphlib.CycleError as error:
            circle = list(dict.fromkeys(error.args[1]))
            names = listed(self.parameters[k].name for k in circle)
            what = (
                "is defined in terms of itself" if len(circle) == 1 else "are defined in terms of one another"
            )
            place = max((by_leader[k][0].place for k in circle), key=lambda place: place.offset)
            raise JobError(f"the constraints are circular: {names} {what}", place) from None
        for k in order:
            first, *others = by_leader[k]
            known = {node: self.values[self.leader(node.value)] for node in inputs[k]}
            value, *rivals = substitute([e.value for e in by_leader[k]], known)
            for other, rival in zip(others, rivals, strict=True):
                if not _close(value, rival):
                    raise JobError(self._contradiction(first, other, value, rival), other.place)
            if not isinstance(value, Node) and not math.isfinite(value):
                raise JobError(f"this makes {self.parameters[k].name} infinite or undefined", first.place)
            self.values[k] = apply("SAME", value) if isinstance(value, Node) else float(value)
            self.places[k] = first.place

    def _contradiction(self, first: Equality, other: Equality, value: Value, rival: Value) -> str:
        name, earlier = (self.parameters[e.target.value].name for e in (other, first))
        subject = name if name == earlier else f"{name} equals {earlier}, which"
        where = f"on line {first.place.line}"
        if isinstance(value, Node) or isinstance(rival, Node):
            return f"this contradicts or repeats another constraint: {subject} is defined {where}"
        return f"this contradicts another constraint: {subject} is set to {value:g} {where}"

    def _restrict(self, inequalities: Sequence[Inequality]) -> None:
        sides = substitute([side for rule in inequalities for side in rule[:2]], self.changes)
        for rule, smaller, larger in zip(inequalities, sides[::2], sides[1::2], strict=True):
            gap = larger - smaller
            if not isinstance(gap, Node) and not gap >= -1e-12:
                raise JobError(
                    "this cannot hold, given the values that the other constraints fix", rule.place
                )
            for side, (own, limit) in enumerate(((rule.larger, smaller), (rule.smaller, larger))):
                if isinstance(own, Node) and is_parameter(own) and not isinstance(limit, Node):
                    # A fixed parameter on the other side orders the two; it does not widen a default.
                    narrows = isinstance(rule[side], Node)
                    self._moved[self.leader(own.value)].append((narrows, side, limit, rule.place))
                    break
            else:
                if isinstance(gap, Node):
                    self.restrictions.append((gap, rule.place))

    def range(self, leader: int, unbounded: Collection[Value]) -> Range:
        """A set's bounds. Numbered parameters have no default ones if their value is among `unbounded`."""
        kinds = {self.parameters[k].kind for k in self.members[leader]}
        if self.values[leader] in unbounded:
            kinds = kinds - {"numbered"} | {"real"}
        ends = [max(_DEFAULTS[kind][0] for kind in kinds), min(_DEFAULTS[kind][1] for kind in kinds)]
        places: list[Place | None] = [None, None]
        for narrows, side, limit, place in sorted(self._moved.get(leader, ()), key=lambda move: move[0]):
            tighter = limit < ends[1] if side else limit > ends[0]
            if tighter or (places[side] is None and not narrows):
                ends[side], places[side] = limit, place
        for least in (self.parameters[k].least for k in self.members[leader]):
            if least is not None and least > ends[0]:
                ends[0], places[0] = least, self.parameters[leader].place
        if ends[0] > ends[1]:
            name = self.parameters[leader].name
            message = f"the bounds of {name} cross: it must be at least {ends[0]:g} and at most {ends[1]:g}"
            if None in places:
                message += (
                    f". One is a default, which {name} {'>' if places[0] is None else '<'} a value moves"
                )
            raise JobError(message, max(filter(None, places), key=lambda place: place.offset))
        return Range(ends[0], ends[1], *places)
