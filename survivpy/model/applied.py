"""A model's values under one fit's rules: for each animal, for a typical one, or at given covariates."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from survivpy.diagnostics import JobError, Place, counted
from survivpy.graph.nodes import Node, Value, leaves, reachable, substitute
from survivpy.graph.rows.columns import rebased, values_of
from survivpy.model.compile import CompiledModel
from survivpy.model.constraints import Rules
from survivpy.model.covariates import folded
from survivpy.model.derived import DerivedValue
from survivpy.model.formulas.equalities import Equality
from survivpy.model.formulas.predictions import checked
from survivpy.model.resolution import Resolution

if TYPE_CHECKING:
    from survivpy.model.formulas.effects import Setting


class Applied:
    """`model` has the rules applied: its outcomes are each animal's own, and the rest a typical one's."""

    def __init__(self, model: CompiledModel, rules: Rules) -> None:
        self.original, self.rules = model, rules
        self.parameters = [*model.parameters, *(c for linear in rules.linear for c in linear.coefficients)]
        resolution = self.resolution = Resolution(self.parameters, rules)
        self._open = dict(resolution.changes)  # which may hold stand-ins for linear parts
        self._stand_ins = any(linear.stand_ins for linear in rules.linear)
        self._each = {
            leaf: value for linear in rules.linear for leaf, value in linear.for_each_animal().items()
        }
        self.implied = dict(
            zip(
                (name for each in rules.implied for name in each.names),
                self.typical(
                    substitute([value for each in rules.implied for value in each.values], self._open)
                ),
                strict=True,
            )
        )
        changed = model.with_roots(substitute(model.roots(), self._open | self._coefficients))
        if self._stand_ins:
            changed = self._settled(changed)
            resolution.values = dict(
                zip(resolution.values, self.typical(list(resolution.values.values())), strict=True)
            )
            gaps = self.typical([gap for gap, _ in resolution.restrictions])
            resolution.restrictions = [
                (gap, place) for gap, (_, place) in zip(gaps, resolution.restrictions, strict=True)
            ]
        derived = [
            self._set(own) if own.setting else new
            for own, new in zip(model.derived, changed.derived, strict=True)
        ]
        self.model = changed._replace(derived=derived)

    def _set(self, derived: DerivedValue) -> DerivedValue:
        try:
            setting = {key.upper(): checked(self.original, key, v) for key, v in derived.setting.items()}
            value, variance = self.at([derived.value, derived.variance], setting)
        except JobError as error:
            raise JobError(error.message, derived.place) from None
        return derived._replace(value=value, variance=variance)

    @cached_property
    def _coefficients(self) -> dict[Node, Value]:
        """What the quoted names in derived quantities stand for."""
        graph = self.original.scope.graph
        if "COEFFICIENT" not in graph.seen:
            return {}
        known = {c.name: c.node for linear in self.rules.linear for c in linear.coefficients} | self.implied
        return {graph.leaf("COEFFICIENT", folded(name)): value for name, value in known.items()}

    def _linear_parts(self, setting: "Setting") -> dict[Node, Value]:
        return {
            leaf: value for linear in self.rules.linear for leaf, value in linear.typical(setting).items()
        }

    @cached_property
    def _usual(self) -> dict[Node, Value]:
        return self._linear_parts({})

    def typical(self, values: Sequence[Value], parts: dict[Node, Value] | None = None) -> list[Value]:
        """At the covariates' means, or with the given linear parts. A total over animals keeps their own."""
        if not self._stand_ins and not parts:
            return list(values)
        nodes = reachable(values)
        totals = {
            n: self._own([n], len(values_of(n.operands[0])), self.original.place)[0]
            for n in leaves(nodes, "TOTAL")
        }
        return rebased(values, nodes, (self._usual if parts is None else parts) | totals)

    def _own(self, values: Sequence[Value], rows: int, place: Place) -> list[Value]:
        animals = self.original.animals
        if animals and rows != len(animals.counts) and not self._each.keys().isdisjoint(reachable(values)):
            message = (
                "a formula of this fit gives each animal its own value of a parameter, so the "
                "model can use it only "
                f"in a DO CONCURRENT over all {counted(len(animals.counts), 'row')} of animals"
            )
            raise JobError(message, place)
        return substitute(values, self._usual | self._each)

    def _settled(self, model: CompiledModel) -> CompiledModel:
        if model.written and not self._each.keys().isdisjoint(reachable([model.penalty])):
            message = (
                "a formula of this fit has an individual covariate or effect, but the likelihood has a term "
                "for the animals never caught, whose own values nobody knows. For CLOSED or ROBUST, "
                "leave out LIKELIHOOD=FULL; for POPAN, use PRADEL"
            )
            raise JobError(message, next(each.animals.place for each in self.rules.linear if each.animals))
        for cohort in model.cohorts if self._each else ():
            self._own(cohort.cells, 0, cohort.place)
        for observed in model.observations if self._each else ():
            self._own([observed.mean, observed.sd], 0, observed.place)
        if self._each:
            nodes = reachable([model.penalty])
            self._own(
                rebased([model.penalty], nodes, dict.fromkeys(leaves(nodes, "TOTAL"), 1.0)), 0, model.place
            )
        bare = model._replace(outcomes=[])
        lone = [outcome for outcome in model.outcomes if len(outcome.counts) == 1]
        shared = iter(self._own([v for o in lone for v in o.values()], 1, lone[0].place) if lone else ())
        outcomes = [
            o.with_values(
                shared if len(o.counts) == 1 else iter(self._own(o.values(), len(o.counts), o.place))
            )
            for o in model.outcomes
        ]
        return bare.with_roots(self.typical(bare.roots()))._replace(outcomes=outcomes)

    def at(self, values: Sequence[Value], setting: "Setting") -> list[Value]:
        """Values of the original model, with some covariates set."""
        parts, changes = self._linear_parts(setting), self._open
        pooled = {
            node: value
            for implied in self.rules.implied
            if not implied.covariates.isdisjoint(setting)
            for node, value in implied.at(setting).items()
        }
        if pooled:
            # These formulas became equalities, which hold only at the data's own values of the covariates.
            stand_ins = {node: node.graph.leaf("PREDICTOR", node.value) for node in pooled}
            equalities = [e for e in self.rules.equalities if e.target not in pooled]
            equalities += [Equality(node, leaf, self.original.place) for node, leaf in stand_ins.items()]
            values = substitute(
                values,
                Resolution(
                    self.parameters, self.rules._replace(equalities=equalities, inequalities=[])
                ).changes,
            )
            parts |= zip(
                stand_ins.values(), self.typical(substitute(list(pooled.values()), changes)), strict=True
            )
        return self.typical(substitute(values, changes | self._coefficients), parts)
