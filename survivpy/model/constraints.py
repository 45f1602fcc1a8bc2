"""Reads the statements of a fit: its starting values, and its constraints element by element."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from survivpy.diagnostics import JobError, Notice, Place, suggest
from survivpy.fortran.expressions import Expressions
from survivpy.fortran.logistic import stabilise
from survivpy.fortran.type_rules import conformable
from survivpy.graph.nodes import Node, Value, leaves, reachable
from survivpy.language import syntax as s
from survivpy.language.outline import Line
from survivpy.language.scanner import as_typed
from survivpy.model.compile import CompiledModel, parameters_named
from survivpy.model.covariates import ANIMAL, OF_HISTORIES, folded
from survivpy.model.formulas.equalities import Equality, Implied
from survivpy.model.formulas.predictions import Wanted, read_predictions
from survivpy.model.formulas.shares import rest_values, wholes

if TYPE_CHECKING:
    from survivpy.model.formulas.linear import LinearModel


ALL = "*"  # the key of what ALL gave, among values by name
Retained = Callable[[str, Place], Mapping[str, float]]


class Inequality(NamedTuple):
    smaller: Value
    larger: Value
    place: Place


class Rules(NamedTuple):
    equalities: list[Equality]
    inequalities: list[Inequality]
    linear: "list[LinearModel]"
    implied: list[Implied]
    predictions: list[Wanted]
    notices: list[Notice]

    @property
    def covariates(self) -> set[str]:
        """Those that the formulas use."""
        return set().union(*(f.covariates for f in self.linear), *(f.covariates for f in self.implied))


def is_parameter(value: Value) -> bool:
    return isinstance(value, Node) and value.op == "PARAMETER"


def read_initial(model: CompiledModel, lines: Sequence[Line], retained: Retained) -> dict[str, float]:
    """Values by name in capitals, in the order given. ALL, wherever it stands, yields to the others."""
    model.scope.statements = 0  # each fit has the whole limit, however many came before it
    everything: dict[str, float] = {}
    values: dict[str, float] = {}
    for line in lines:
        node = line.node
        if isinstance(node, s.Retain):
            given = dict(retained(as_typed(line.piece, node.fit.at, node.fit.value), line.at(node.fit.at)))
        elif not isinstance(node, s.Relation) or [op.value for op in node.operators] != ["="]:
            raise JobError(
                "a starting value is written as S(1) = 0.5; put CONSTRAINTS; before this", line.piece.place
            )
        elif isinstance(quoted := node.sides[0], s.Text):
            number = _side(model, node.sides[1], line)
            if not isinstance(number, float) or not math.isfinite(number) or ":" not in quoted.value:
                raise JobError("a coefficient's value is written as 'PHI:mass' = 0.2", line.piece.place)
            given = {folded(as_typed(line.piece, quoted.at, quoted.value)): number}
        else:
            target, code = node.sides[0], _side(model, node.sides[1], line)
            is_all = (
                isinstance(target, s.Name)
                and target.name.upper() == "ALL"
                and "ALL" not in model.scope.symbols
            )
            nodes = (
                [p.node for p in model.parameters] if is_all else parameters_named(model.scope, target, line)
            )
            shape = np.array(nodes if is_all else _side(model, target, line), object)
            model.scope.spend(len(nodes), line.piece.place)
            numbers = conformable([shape, code], line.piece.place)[1].ravel().tolist()
            if any(isinstance(number, Node) or not math.isfinite(number) for number in numbers):
                message = (
                    "a starting value must be a number. If this is a constraint, put CONSTRAINTS; before it"
                )
                raise JobError(message, line.at(node.operators[0].at))
            given = {model.parameters[n.value].name.upper(): v for n, v in zip(nodes, numbers, strict=True)}
            if is_all:
                everything, given = given | {ALL: numbers[0]} if numbers else {}, {}
        for name in given:
            values.pop(name, None)
        values |= given
    return {name: value for name, value in everything.items() if name not in values} | values


def _side(model: CompiledModel, expression: s.Expression, line: Line) -> object:
    """The value of one side of a relation. Working variables are refused, since they hold leftovers."""
    symbols, todo = model.scope.symbols, [expression]
    while todo:
        node = todo.pop()
        symbol = symbols.get(node.name.upper()) if isinstance(node, s.Name | s.Indexed) else None
        if isinstance(node, s.Name) and (symbol is None or (symbol.role == "variable" and not symbol.axes)):
            known = [other.name for other in symbols.values() if other.role != "variable"]
            near = suggest(node.name, [*known, "ALL"])
            where = " ALL belongs after INITIAL;" if node.name.upper() == "ALL" else near
            raise JobError(f"{node.name} is not a parameter of this model.{where}", line.at(node.at))
        named = symbol and any(axis.levels for axis in symbol.axes)
        todo += [child for child in s.children(node) if not (named and isinstance(child, s.Name | s.Section))]
    return Expressions(model.scope, line.piece.place, levels=True).number(expression, arrays=True).run()


def form_for(model: CompiledModel, lines: Sequence[Line]) -> CompiledModel:
    """A study's form with a term for each animal, if a formula names something that animals differ in."""
    if not model.by_animal or not model.animals:
        return model
    own = {*model.animals.names, *OF_HISTORIES, ANIMAL} - model.covariates.keys()
    for line in (line for line in lines if isinstance(line.node, s.Formula)):
        from survivpy.model.formulas.terms import names_in

        family = model.scope.symbols.get(line.node.family.name.upper())
        axes = {str(axis.name).upper() for axis in family.axes} if family else set()
        tied = isinstance(line.node.terms, s.Name) and model.scope.symbols.get(line.node.terms.name.upper())
        if not (tied and tied.role == "parameter") and any(
            n.name.upper() in own - axes for n in names_in(line.node.terms)
        ):
            return model.by_animal()
    return model


def read_rules(model: CompiledModel, lines: Sequence[Line]) -> Rules:
    model.scope.statements = 0
    equalities: list[Equality] = []
    inequalities: list[Inequality] = []
    rests = rest_values(model)
    for line in lines:
        if isinstance(line.node, s.Relation):
            _read_relation(model, line, rests, equalities, inequalities)
    rules = Rules([], inequalities, [], [], [], [])
    if formula_lines := [line for line in lines if isinstance(line.node, s.Formula)]:
        from survivpy.model.formulas.reading import Formulas

        taken = {*rests, *model.padding, *(equality.target for equality in equalities)}
        formulas = Formulas(model, taken, _users(model, equalities))
        # A family tied to another lends it its cells, so ties are read before the designs are made.
        for line in sorted(formula_lines, key=lambda line: not formulas.is_tie(line)):
            formulas.add(line)
        formulas.finish()
        equalities += formulas.equalities
        rules = rules._replace(linear=formulas.linear, implied=formulas.implied, notices=formulas.notices)
    equalities += [Equality(rest, value, model.place) for rest, value in rests.items()]
    if "EXP" in model.scope.graph.seen:
        values = stabilise([equality.value for equality in equalities])
        equalities = [e._replace(value=value) for e, value in zip(equalities, values, strict=True)]
    predictions = read_predictions(model, [line for line in lines if isinstance(line.node, s.Predict)])
    return rules._replace(equalities=equalities, predictions=predictions)


def _users(model: CompiledModel, equalities: Sequence[Equality]) -> dict[Node, list[Node]]:
    """Each parameter that the likelihood depends on, with those of its own through which it does."""
    users = {node: [node] for node in leaves(reachable(likelihood_roots(model)))}
    for rest, shares in wholes(model):
        whole = [node for node in (rest, *shares) if node in users]
        users |= {node: whole for node in shares if rest in whole or node in whole}
    for target, value, _ in [each for each in equalities if each.target in users]:
        for node in leaves(reachable([value])):
            users[node] = [*users.get(node, ()), target]
    return users


def likelihood_roots(model: CompiledModel) -> list[Value]:
    cells = [cell for cohort in model.cohorts if cohort.size for cell in cohort.cells]
    observed = [value for o in model.observations for value in (o.mean, o.sd)]
    return [
        *cells,
        *observed,
        *(value for outcome in model.outcomes for value in outcome.logs),
        *(value for outcome in model.outcomes if model.open_ended for value in outcome.values()),
        model.penalty,
    ]


def _read_relation(
    model: CompiledModel,
    line: Line,
    stays: Mapping[Node, object],
    equalities: list[Equality],
    inequalities: list[Inequality],
) -> None:
    place = line.piece.place
    sides = [_side(model, side, line) for side in line.node.sides]
    for k, (operator, at) in enumerate(line.node.operators):
        if operator == "/=":
            raise JobError("a constraint uses =, < or >", line.at(at))
        lefts, rights = (side.ravel().tolist() for side in conformable(sides[k : k + 2], place))
        model.scope.spend(5 * len(lefts), place)
        # A section of moves means the moves in it; the chances of staying follow from them.
        pairs = [pair for pair in zip(lefts, rights, strict=True) if pair[0] not in stays]
        if not pairs and lefts and operator[0] != "=":
            pairs = list(zip(lefts, rights, strict=True))
        if pairs and not (pairs := [pair for pair in pairs if model.padding.isdisjoint(pair)]):
            raise JobError("this time is past the end of its session", place)
        if not pairs:
            why = "the chance of staying is one minus the chances of moving; constrain those instead"
            if lefts and not model.parameters[lefts[0].value].name.startswith("PSI"):
                why = "the last of these shares is one minus the others; constrain those instead"
            raise JobError(why if lefts else "this section has no elements", place)
        for left, right in pairs:
            if any(not isinstance(side, Node) and math.isnan(side) for side in (left, right)):
                raise JobError("one side of this constraint is not a number", line.at(at))
            if operator[0] != "=":
                inequalities.append(
                    Inequality(*((left, right) if operator[0] == "<" else (right, left)), place)
                )
            elif left is right and isinstance(left, Node):
                continue  # PHI(1:3) = PHI(1) says nothing about PHI(1), so a formula still applies to it
            elif is_parameter(left) or is_parameter(right):
                equalities.append(Equality(*((left, right) if is_parameter(left) else (right, left)), place))
            else:
                advice = "Solve it for one, as in S(2) = 1 - S(1)"
                raise JobError(
                    f"one side of an equality must be a parameter on its own. {advice}", line.at(at)
                )
