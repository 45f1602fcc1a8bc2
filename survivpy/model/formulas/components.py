"""COMPONENTS: which estimates to split into a mean model and a process variance, and that model's design."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from survivpy.diagnostics import JobError, Place
from survivpy.graph.operations import Array
from survivpy.language import syntax as s
from survivpy.language.outline import Line
from survivpy.model.compile import CompiledModel, parameters_named


class ComponentsPlan(NamedTuple):
    family: str
    names: list[str]
    coefficients: list[str]
    matrix: Array
    place: Place


def read_components(model: CompiledModel, lines: Sequence[Line]) -> tuple[ComponentsPlan, ...]:
    plans: dict[str, ComponentsPlan] = {}
    for plan in (_plan(model, line) for line in lines if isinstance(line.node, s.Components)):
        if plans.setdefault(plan.family, plan) is not plan:
            raise JobError(f"this fit has COMPONENTS for {plan.family} already", plan.place)
    return tuple(plans.values())


def _plan(model: CompiledModel, line: Line) -> ComponentsPlan:
    from survivpy.model.formulas.design_matrix import Design, columns_of, rows_of, table
    from survivpy.model.formulas.random_terms import split_random
    from survivpy.model.formulas.terms import Terms

    target, place = line.node.target, line.piece.place
    nodes = sorted(parameters_named(model.scope, target, line), key=lambda node: node.value)
    family = model.scope.symbols[target.name.upper()]
    formula, random = split_random(
        line._replace(node=s.Formula(s.Name(target.name, target.at), line.node.terms))
    )
    if random:
        raise JobError(
            "COMPONENTS estimates the variance itself, so its formula has no random term",
            line.at(random[0].at),
        )
    terms = Terms(model, family, formula).found
    for effect in (effect for term in terms for effect in term if effect.each):
        raise JobError(
            f"COMPONENTS works on the estimates, so it cannot use {effect.name}, which differs "
            "between animals",
            place,
        )
    offsets = {family.store[family.position(at)]: at for _, at in family.elements()}
    elements = [offsets[node] for node in nodes]
    columns = (
        list(columns_of(terms, lambda effect: np.asarray(table(effect, elements, {}).any(0))))
        if nodes
        else []
    )
    design = Design(columns, rows_of(columns, elements, {}))
    if len(nodes) <= len(design.names):
        raise JobError(
            "this formula fits these estimates exactly, and leaves no variation between them to measure",
            place,
        )
    names = [f"{family.name}:{name}" for name in design.names]
    return ComponentsPlan(
        family.name,
        [model.parameters[node.value].name for node in nodes],
        names,
        design.rows(elements, {}),
        place,
    )
