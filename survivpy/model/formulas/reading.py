"""Turns a formula into equalities where it only pools parameters, and into a linear model otherwise."""

from collections import defaultdict
from collections.abc import Collection
from typing import Any

import numpy as np

from survivpy.diagnostics import JobError, Notice, Place, listed, suggest
from survivpy.fortran.declarations import Kind, Parameter
from survivpy.fortran.scope import Symbol
from survivpy.graph.links import LINKS
from survivpy.graph.nodes import Node, Value, combine
from survivpy.graph.operations import Array
from survivpy.language.outline import Line
from survivpy.model.compile import CompiledModel, parameters_named
from survivpy.model.formulas.by_animal import ByAnimal
from survivpy.model.formulas.design_matrix import Column, Design, columns_of, rows_of, table
from survivpy.model.formulas.effects import Effect, Offsets, Setting
from survivpy.model.formulas.equalities import Equality, Implied
from survivpy.model.formulas.linear import LinearModel, dot
from survivpy.model.formulas.random_terms import check_link
from survivpy.model.formulas.shares import multinomial, wholes
from survivpy.model.formulas.terms import Terms
from survivpy.model.formulas.ties import RECAPTURE, Tie, partners, read_tie, shifted

MULTINOMIAL = "MULTINOMIAL"
_USUAL_LINKS = {"numbered": "LOGIT", "probability": "LOGIT", "positive": "LOG", "real": "IDENTITY"}
_ROUNDING = 1e-12  # an entry of an inverse this small, beside the largest in its row, is zero

Elements = dict[Node, Offsets]


class Formulas:
    """Collects what a fit's formulas come to. Elements in `taken` are set otherwise, and left alone.

    `users` gives, for each element that the likelihood depends on, the parameters through which it does.
    """

    def __init__(self, model: CompiledModel, taken: Collection[Node], users: dict[Node, list[Node]]) -> None:
        self.model, self.taken, self.users = model, taken, users
        self.equalities: list[Equality] = []
        self.linear: list[LinearModel] = []
        self.implied: list[Implied] = []
        self.notices: list[Notice] = []
        self.seen: set[Symbol] = set()
        self._links: dict[Symbol, str] = {}
        self._linear_parts: dict[Node, Value] = {}
        self._offsets: list[tuple[Symbol, Symbol, dict[Node, Node], Place]] = []

    def _family(self, line: Line) -> Symbol:
        parameters_named(self.model.scope, line.node.family, line)
        family = self.model.scope.symbols[line.node.family.name.upper()]
        if family.store and self.model.parameters[family.store[0].value].kind == "random":
            raise JobError(f"{family.name} holds random effects, which take no formula", line.piece.place)
        return family

    def is_tie(self, line: Line) -> bool:
        return read_tie(self.model, self._family(line), line.node.terms) is not None

    def add(self, line: Line) -> None:
        family, place = self._family(line), line.piece.place
        if family in self.seen:
            raise JobError(f"{family.name} has a formula already in this fit", place)
        self.seen.add(family)
        elements = {family.store[family.position(at)]: at for _, at in family.elements()}
        elements = {node: at for node, at in elements.items() if node not in self.taken}
        if tie := read_tie(self.model, family, line.node.terms):
            if line.node.link:
                raise JobError(
                    f"a tie has no link: it takes that of {tie.other.name}", line.at(line.node.link.at)
                )
            self._tie(family, tie, elements, line.at(line.node.terms.at))
        elif elements:
            terms = Terms(self.model, family, line)
            self.notices += terms.notices
            link = self._links[family] = self._link_of(family, line)
            individual = any(effect.each for term in terms.found for effect in term)
            if terms.random:
                check_link(terms.random[0], link, self.model.parameters[family.store[0].value].kind)
            if individual or any(term.individual for term in terms.random):
                self._by_animal(family, elements, terms, link, place)
            else:
                (self._mixed if terms.random else self._shared)(family, elements, terms, link, place)

    def _link_of(self, family: Symbol, line: Line) -> str:
        kind, given = self.model.parameters[family.store[0].value].kind, line.node.link
        name = given and given.name.upper()
        if given and name not in LINKS:
            message = f"there is no link {given.name}, only {listed(LINKS)}.{suggest(name, LINKS)}"
        elif family.name.upper() in self.model.shares:
            if name in (None, "LOGIT"):
                return MULTINOMIAL
            message = (
                f"{family.name} holds shares of one whole, so its link is the multinomial "
                "logit. Leave LINK out"
            )
        elif given and LINKS[name].of_probabilities and _USUAL_LINKS[kind] != "LOGIT":
            message = (
                f"the link {name} is for probabilities, which {family.name} does not hold. Use "
                "LOG or IDENTITY"
            )
        else:
            return name or _USUAL_LINKS[kind]
        raise JobError(message, line.at(given.at))

    def _tie(self, family: Symbol, tie: Tie, elements: Elements, place: Place) -> None:
        pairs = partners(family, tie.other, elements, place)
        for node, partner in pairs.items():
            if node in self.users:
                self.users[partner] = [*self.users.get(partner, ()), *self.users[node]]
        if not tie.offset:
            self.equalities += [Equality(node, partner, place) for node, partner in pairs.items()]
        elif not self.model.shares.keys().isdisjoint((family.name.upper(), tie.other.name.upper())):
            raise JobError("shares of one whole can be tied, but not with an offset", place)
        elif pairs:
            self._offsets.append((family, tie.other, pairs, place))

    def finish(self) -> None:
        """Ties with an offset wait until the other family has its link."""
        for family, other, pairs, place in self._offsets:
            link = self._links.get(other) or _USUAL_LINKS[self.model.parameters[other.store[0].value].kind]
            design = Design([Column(RECAPTURE, 0, ())], np.ones((1, 1)))
            linear = LinearModel(family.name, design, self._coefficients(family, design, place), link)
            linear.elements, linear.partners = dict.fromkeys(pairs, ()), pairs
            self.linear.append(linear)
            for node, partner in pairs.items():
                value = shifted(partner, self._linear_parts.get(partner), linear.nodes[0], link)
                self.equalities.append(Equality(node, value, place))

    def _coefficients(self, family: Symbol, design: Design, place: Place) -> list[Parameter]:
        earlier = [*self.model.parameters, *(c for linear in self.linear for c in linear.coefficients)]
        leaf, limits, first = self.model.scope.graph.leaf, self.model.scope.limits, len(earlier)
        if sum(each.kind != "random" for each in earlier) + len(design.names) > limits.parameters:
            raise JobError(f"this formula takes the fit past {limits.refusal('parameters')}", place)
        return [
            Parameter(f"{family.name}:{name}", "real", leaf("PARAMETER", first + k), place)
            for k, name in enumerate(design.names)
        ]

    def _by_animal(self, family: Symbol, elements: Elements, terms: Terms, link: str, place: Place) -> None:
        usage = self.model.usage()
        needs = [usage(self.users.get(node, ())) for node in elements]
        animals = ByAnimal(terms.found, list(elements.values()), needs, place)
        used = np.array([node in self.users for node in elements])
        if used.any():
            known = used | animals.design.determined(animals.elements, {})
            linear = self._linear(family, animals.design, link, place, animals)
            self._add_random(linear, terms, elements, needs, place)
            self._link(linear, elements, known, place)

    def _mixed(self, family: Symbol, elements: Elements, terms: Terms, link: str, place: Place) -> None:
        """With random effects, which all animals share."""
        offsets, used = list(elements.values()), np.array([node in self.users for node in elements])
        if used.any():
            columns = list(columns_of(terms.found, lambda e: table(e, offsets, {})[used].any(0)))
            design = Design(columns, rows_of(columns, offsets, {})[used])
            linear = self._linear(family, design, link, place)
            self._add_random(linear, terms, elements, list(used[:, None]), place)
            self._link(linear, elements, used | design.determined(offsets, {}), place)

    def _linear(
        self, family: Symbol, design: Design, link: str, place: Place, animals: ByAnimal | None = None
    ) -> LinearModel:
        return LinearModel(family.name, design, self._coefficients(family, design, place), link, animals)

    def _add_random(
        self, linear: LinearModel, terms: Terms, elements: Elements, needs: list[Array], place: Place
    ) -> None:
        first = len(self.model.parameters) + sum(len(earlier.coefficients) for earlier in self.linear)

        def declare(name: str, kind: Kind) -> Node:
            node = self.model.scope.graph.leaf("PARAMETER", first + len(linear.coefficients))
            linear.coefficients.append(Parameter(name, kind, node, place))
            return node

        linear.random = terms.random
        for term in terms.random:
            term.declare(declare, list(elements.values()), needs, self.model.animals)

    def _shared(self, family: Symbol, elements: Elements, terms: Terms, link: str, place: Place) -> None:
        effects = list({effect.name: effect for term in terms.found for effect in term}.values())
        pools: dict[Any, list[Node]] = defaultdict(list)
        keys = [_pool_keys(effect, list(elements.values())) for effect in effects]
        for node, *key in zip(elements, *keys, strict=True):
            pools[tuple(key)].append(node)
        groups, numeric = list(pools.values()), not all(effect.levels for effect in effects)
        if numeric or len(terms.found[-1]) < len(effects):
            heads = [elements[group[0]] for group in groups]
            used = np.array([any(node in self.users for node in group) for group in groups])
            columns = list(columns_of(terms.found, lambda e: table(e, heads, {})[used].any(0)))
            design = Design(columns, rows_of(columns, heads, {})[used])
            known = used if used.all() else used | design.determined(heads, {})
            determined = {node for group, yes in zip(groups, known, strict=True) if yes for node in group}
            groups = _merge_equal_rows(groups, design.rows(heads, {}), known)
            chosen = [group[0] for group in groups if any(node in self.users for node in group)]
            if len(design.names) < len(chosen):
                linear = self._linear(family, design, link, place)
                self._link(linear, elements, [node in determined for node in elements], place)
                return
            if numeric and chosen:
                self._imply(family, elements, chosen, design, link)
        self.equalities += [Equality(node, group[0], place) for group in groups for node in group[1:]]

    def _imply(
        self, family: Symbol, elements: Elements, chosen: list[Node], design: Design, link: str
    ) -> None:
        covariates = frozenset().union(*(e.covariates for c in design.columns for e, _ in c.parts))

        def at(setting: Setting) -> dict[Node, Value]:
            if link == MULTINOMIAL:
                raise JobError(
                    f"the formula for {family.name} only pools it, and so has no slope to predict from"
                )
            offsets = list(elements.values())
            rows, known = design.rows(offsets, setting) @ inverse, design.determined(offsets, setting)
            found: dict[Node, Value] = {}
            for node, row, yes in zip(elements, rows, known, strict=True):
                row[np.abs(row) < _ROUNDING * np.abs(row).max()] = 0
                # At a value that the data have, it is a parameter itself, even one on its bound.
                own = np.count_nonzero(row) == 1 and abs(row.sum() - 1) < _ROUNDING
                found[node] = (
                    np.nan
                    if not yes
                    else chosen[int(row.argmax())]
                    if own
                    else LINKS[link].inverse(dot(row, linked))
                )
            return found

        if link == MULTINOMIAL:
            self.implied.append(Implied(family.name, [], [], covariates, at))
            return
        inverse = np.linalg.inv(design.rows([elements[node] for node in chosen], {}))
        inverse[np.abs(inverse) < _ROUNDING * np.abs(inverse).max(1, keepdims=True)] = 0
        linked = [LINKS[link].forward(node) for node in chosen]
        names = [f"{family.name}:{name}" for name in design.names]
        self.implied.append(
            Implied(family.name, names, [dot(row, linked) for row in inverse], covariates, at)
        )

    def _link(self, linear: LinearModel, elements: Elements, known: Any, place: Place) -> None:
        """Elements that are not `known` are left free, and so unused."""
        link, numbers = linear.link, np.flatnonzero(known).tolist()
        predictors = linear.add(
            {node: at for (node, at), yes in zip(elements.items(), known, strict=True) if yes}, numbers
        )
        self._linear_parts |= predictors
        values = (
            {} if link == MULTINOMIAL else {n: LINKS[link].inverse(value) for n, value in predictors.items()}
        )
        for _, shares in wholes(self.model) if link == MULTINOMIAL else ():
            own = {node: predictors[node] for node in shares if node in predictors}
            left = 1.0 - combine("+", [node for node in shares if node in self.taken])
            values |= {node: left * multinomial(node, own) for node in own}
            linear.rivals |= dict.fromkeys(own, shares)
        self.equalities += [Equality(node, value, place) for node, value in values.items()]
        self.linear.append(linear)


def _pool_keys(effect: Effect, elements: list[Offsets]) -> list[Any]:
    if effect.levels and not effect.covariates:
        return [effect.key(at) for at in elements]
    values = table(effect, elements, {})
    return (values.argmax(1) if effect.levels else values).tolist()  # type: ignore[no-any-return]


def _merge_equal_rows(groups: list[list[Node]], matrix: Any, known: Any) -> list[list[Node]]:
    """Joins groups that the design cannot tell apart, as when a covariate is zero in all of them."""
    merged: dict[Any, list[Node]] = {}
    for k, group in enumerate(groups):
        merged.setdefault((matrix[k] + 0.0).tobytes() if known[k] and matrix[k].any() else k, []).extend(
            group
        )
    return list(merged.values())
