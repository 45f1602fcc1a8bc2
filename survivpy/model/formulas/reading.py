"""Turns a formula into equalities where it only pools parameters, and into a linear model otherwise."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from survivpy.diagnostics import JobError, Place
from survivpy.fortran.declarations import Parameter
from survivpy.fortran.scope import Symbol
from survivpy.graph.nodes import Node, Value, apply, combine
from survivpy.graph.operations import Array
from survivpy.language import syntax as s
from survivpy.language.outline import Line
from survivpy.model.compile import CompiledModel, parameters_named
from survivpy.model.formulas.design_matrix import Design, design, terms_of

_LINKS = {"numbered": "logit", "probability": "logit", "positive": "log", "real": "identity"}
_INVERSES = {"logit": "EXPIT", "log": "EXP"}


class Equality(NamedTuple):
    target: Node
    value: Value
    place: Place


class LinearModel(NamedTuple):
    """A formula's coefficients, and what is needed to find them from values of its elements."""

    coefficients: list[Parameter]
    elements: list[Node]
    matrix: Array
    link: str
    # For a multinomial logit, the moves out of each element's state, itself among them.
    rivals: list[list[Node]]


def move_rows(model: CompiledModel) -> Iterator[tuple[Node, list[Node]]]:
    """For each state and time of a study's moves, the chance of staying and the chances of leaving."""
    if model.moves is None:
        return
    family = model.scope.symbols[model.moves]
    names = [axis.name for axis in family.axes]
    origin, destination = names.index("state"), names.index("tostate")
    for _, at in family.elements():
        if at[origin] == at[destination]:
            row = [
                (*at[:destination], k, *at[destination + 1 :]) for k in range(family.axes[destination].size)
            ]
            yield (
                family.store[family.position(at)],
                [family.store[family.position(k)] for k in row if k != at],
            )


def stay_values(model: CompiledModel) -> dict[Node, Value]:
    return {stay: 1.0 - combine("+", leaving) for stay, leaving in move_rows(model)}


class Formulas:
    """Collects what a fit's formulas come to. Elements in `taken` are set otherwise, and left alone."""

    def __init__(self, model: CompiledModel, taken: Collection[Node], used: set[Node]) -> None:
        self.model, self.taken, self.used = model, taken, used
        self.equalities: list[Equality] = []
        self.linear: list[LinearModel] = []
        # The coefficients of a formula that became equalities, as functions of its parameters.
        self.implied: list[tuple[str, Value]] = []
        self.seen: set[Symbol] = set()

    def _family(self, line: Line) -> Symbol:
        parameters_named(self.model.scope, line.node.family, line)
        return self.model.scope.symbols[line.node.family.name.upper()]

    def is_tie(self, line: Line) -> bool:
        return self._other_family(line.node.terms, self._family(line)) is not None

    def add(self, line: Line) -> None:
        family, place = self._family(line), line.piece.place
        if family in self.seen:
            raise JobError(f"{family.name} has a formula already in this fit", place)
        self.seen.add(family)
        elements = {family.store[family.position(at)]: at for _, at in family.elements()}
        elements = {node: at for node, at in elements.items() if node not in self.taken}
        if other := self._other_family(line.node.terms, family):
            self._tie(family, other, elements, line.at(line.node.terms.at))
        elif elements:
            self._model(family, elements, line)

    def _other_family(self, terms: s.Expression, family: Symbol) -> Symbol | None:
        key = terms.name.upper() if isinstance(terms, s.Name) else ""
        other = self.model.scope.symbols.get(key)
        is_axis = key in self.model.covariates or key in [str(axis.name).upper() for axis in family.axes]
        return other if other and other.role == "parameter" and not is_axis else None

    def _tie(
        self, family: Symbol, other: Symbol, elements: dict[Node, tuple[int, ...]], place: Place
    ) -> None:
        names = [axis.name and axis.name.upper() for axis in family.axes]
        wanted = [axis.name and axis.name.upper() for axis in other.axes]
        if wanted != names and not (all(wanted) and set(wanted) <= set(names)):
            raise JobError(f"{other.name} has axes that {family.name} lacks, so they cannot be tied", place)
        order = range(len(names)) if wanted == names else [names.index(name) for name in wanted]
        partners = {
            tuple(axis.labels()[k].upper() for axis, k in zip(other.axes, at, strict=True)): other.position(
                at
            )
            for _, at in other.elements()
        }
        before = len(self.equalities)
        for node, at in elements.items():
            levels = tuple(family.axes[k].labels()[at[k]].upper() for k in order)
            if levels in partners:
                self.equalities.append(Equality(node, other.store[partners[levels]], place))
                if node in self.used:
                    self.used.add(other.store[partners[levels]])
        if elements and len(self.equalities) == before:
            raise JobError(f"{family.name} and {other.name} have no levels in common", place)

    def _model(self, family: Symbol, elements: dict[Node, tuple[int, ...]], line: Line) -> None:
        terms, place = terms_of(line, family, self.model.covariates), line.piece.place
        effects = list(dict.fromkeys(effect for term in terms for effect in term))
        pools: dict[Any, list[Node]] = defaultdict(list)
        for node, at in elements.items():
            pools[tuple(at[e.axis] if e.values is None else e.values[at[e.axis]] for e in effects)].append(
                node
            )
        groups = list(pools.values())
        numeric = any(effect.values is not None for effect in effects)
        link = _LINKS[self.model.parameters[groups[0][0].value].kind]
        if numeric or len(terms[-1]) < len(effects):
            used = np.array([any(node in self.used for node in group) for group in groups])
            found = design(terms, family, np.array([elements[group[0]] for group in groups]), used)
            groups, found = _merge_equal_rows(groups, found)
            chosen = [k for k, group in enumerate(groups) if any(node in self.used for node in group)]
            if len(found.names) < len(chosen):
                self._link(family, groups, found, link, place)
                return
            if numeric and chosen and family.name != self.model.moves:
                self._imply(family, [groups[k][0] for k in chosen], found.names, found.matrix[chosen], link)
        self.equalities += [Equality(node, group[0], place) for group in groups for node in group[1:]]

    def _imply(self, family: Symbol, nodes: list[Node], names: list[str], matrix: Array, link: str) -> None:
        linked = [node if link == "identity" else apply(link.upper(), node) for node in nodes]
        for name, row in zip(names, np.linalg.inv(matrix), strict=True):
            row[np.abs(row) < 1e-12 * np.abs(row).max()] = 0
            self.implied.append((f"{family.name}:{name}", _dot(row, linked)))

    def _link(self, family: Symbol, groups: list[list[Node]], found: Design, link: str, place: Place) -> None:
        first = len(self.model.parameters) + sum(len(earlier.coefficients) for earlier in self.linear)
        coefficients = [
            Parameter(
                f"{family.name}:{name}", "real", self.model.scope.graph.leaf("PARAMETER", first + k), place
            )
            for k, name in enumerate(found.names)
        ]
        rows = {node: k for k, group in enumerate(groups) for node in group if found.predictable[k]}
        predictors = [_dot(row, [c.node for c in coefficients]) for row in found.matrix]
        values = {
            n: predictors[k] if link == "identity" else apply(_INVERSES[link], predictors[k])
            for n, k in rows.items()
        }
        rivals: dict[Node, list[Node]] = {}
        if family.name == self.model.moves:
            link = "multinomial"
            for _, leaving in move_rows(self.model):
                own = {node: predictors[rows[node]] for node in leaving if node in rows}
                share = 1.0 - combine("+", [node for node in leaving if node in self.taken])
                values |= {node: share * _multinomial(node, own) for node in own}
                rivals |= dict.fromkeys(own, leaving)
        self.equalities += [Equality(node, value, place) for node, value in values.items()]
        matrix = found.matrix[list(rows.values())]
        self.linear.append(
            LinearModel(coefficients, list(rows), matrix, link, [rivals.get(n, []) for n in rows])
        )


def _multinomial(move: Node, predictors: Mapping[Node, Value]) -> Value:
    """A move's odds over the sum of all. As a logistic function, it is known to need no bounds."""
    others = [apply("EXP", value) for node, value in predictors.items() if node is not move]
    return apply("EXPIT", predictors[move] - apply("LOG", 1.0 + combine("+", others)))


def _dot(weights: Array, values: list[Any]) -> Value:
    return combine("+", [values[k] * float(weights[k]) for k in np.flatnonzero(weights)])


def _merge_equal_rows(groups: list[list[Node]], found: Design) -> tuple[list[list[Node]], Design]:
    """Joins groups that the design cannot tell apart, as when a covariate is zero in all of them."""
    merged: dict[Any, tuple[int, list[Node]]] = {}
    for k, group in enumerate(groups):
        key = (found.matrix[k] + 0.0).tobytes() if found.predictable[k] and found.matrix[k].any() else k
        merged.setdefault(key, (k, []))[1].extend(group)
    rows = [k for k, _ in merged.values()]
    return [group for _, group in merged.values()], Design(
        found.names, found.matrix[rows], found.predictable[rows]
    )
