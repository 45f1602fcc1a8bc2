"""Compiles the text of a PROC MODEL to one graph."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from survivpy.diagnostics import JobError, Notice, Place, suggest
from survivpy.fortran.declarations import Declarations, Parameter
from survivpy.fortran.expressions import Expressions
from survivpy.fortran.logistic import stabilise
from survivpy.fortran.observations import Calls, Observed
from survivpy.fortran.scope import Axis, Scope
from survivpy.fortran.statements import Statements
from survivpy.fortran.tracer import Tracer
from survivpy.graph.nodes import GraphFull, Node, Value
from survivpy.language import syntax as s
from survivpy.language.outline import Line, ModelText
from survivpy.limits import Limits
from survivpy.model.cohorts import Cells, Cohort, read_cohorts
from survivpy.model.derived import DerivedValue, derive

OPTIONS = ("NPAR", "ADDCELL", "NAME", "NEFFECTIVE", "LUMPED")
_GROUPS = {
    s.Cohort: "cells",
    s.Cell: "cells",
    s.Statement: "inline",
    s.DerivedList: "derived",
    s.Label: "labels",
}


class Covariate(NamedTuple):
    name: str
    axis: str
    values: tuple[float, ...]
    place: Place


class CompiledModel(NamedTuple):
    scope: Scope
    place: Place
    parameters: list[Parameter]
    labels: dict[Node, str]
    cohorts: list[Cohort]
    observations: list[Observed]
    penalty: Value
    derived: list[DerivedValue]
    covariates: dict[str, Covariate]
    n_effective: float | None
    files: list[Path]
    notices: list[Notice]
    # A study's family of moves between states, whose chances of staying make each row sum to one.
    moves: str | None = None
    # Whether the cells were chosen by the data, so that their distribution is not the model's.
    lumped: bool = False

    def roots(self) -> list[Value]:
        """The cells, the means, the standard deviations, the penalty, the derived values, their variances."""
        return [
            *(cell for cohort in self.cohorts for cell in cohort.cells),
            *(o.mean for o in self.observations),
            *(o.sd for o in self.observations),
            self.penalty,
            *(d.value for d in self.derived),
            *(d.variance for d in self.derived),
        ]

    def with_roots(self, roots: Sequence[Value]) -> "CompiledModel":
        values = iter(roots)
        cohorts = [c._replace(cells=[next(values) for _ in c.cells]) for c in self.cohorts]
        observations = [o._replace(mean=next(values)) for o in self.observations]
        observations = [o._replace(sd=next(values)) for o in observations]
        penalty = next(values)
        derived = [d._replace(value=next(values)) for d in self.derived]
        derived = [d._replace(variance=next(values)) for d in derived]
        return self._replace(cohorts=cohorts, observations=observations, penalty=penalty, derived=derived)


def compile_model(text: ModelText, folder: Path, limits: Limits) -> CompiledModel:
    try:
        model = _trace(text, folder, Scope(limits))
    except GraphFull:
        raise JobError(f"the model passed {limits.refusal('operations')}", text.options.piece.place) from None
    # The limit is on what the job computes, not on what its fits add later.
    model.scope.graph.capacity = np.inf
    return model.with_roots(stabilise(model.roots())) if "EXP" in model.scope.graph.seen else model


def _trace(text: ModelText, folder: Path, scope: Scope) -> CompiledModel:
    options, place = text.options, text.options.piece.place
    lines: dict[str, list[Line]] = defaultdict(list)
    for line in text.lines:
        kind = type(line.node)
        lines["covariates" if kind is s.Covariate else _GROUPS.get(kind, "declarations")].append(line)
    families = {
        family.name.name.upper()
        for line in lines["declarations"]
        if isinstance(line.node, s.Parameters)
        for family in line.node.families
    }
    cells = Cells(scope, read_cohorts(lines["cells"], options.flag("ADDCELL")), "P" in families, place)
    declarations = Declarations(scope)
    if count := options.whole("NPAR", least=0):
        if "S" in families:
            raise JobError(
                "a family named S hides the numbered parameters, so leave NPAR out", options.place("NPAR")
            )
        scope.numbered = declarations.family("S", (Axis(1, count),), "numbered", options.place("NPAR"))
    declarations.read(lines["declarations"], folder)

    tracer = Tracer(scope)
    calls = Calls(tracer, place)
    statements = Statements(tracer, calls.compile)
    for line in lines["inline"]:
        statements.add(line.node, line.piece.place)
    cells.compile(statements)
    statements.finish()
    tracer.run()
    cohorts = cells.finish()
    if not cohorts and not calls.observations:
        raise JobError("this model has no COHORT and no observation, so there is nothing to fit", place)
    return CompiledModel(
        scope=scope,
        place=place,
        parameters=declarations.parameters,
        labels=_labels(scope, lines["labels"]),
        cohorts=cohorts,
        observations=calls.observations,
        penalty=calls.penalty.store[0],
        derived=derive(scope, lines["derived"]),
        covariates=read_covariates(scope, lines["covariates"]),
        n_effective=options.positive("NEFFECTIVE"),
        files=declarations.files,
        notices=[*options.unknown(*OPTIONS), *(n for kind in scope.notices.values() for n in kind.values())],
        lumped=options.flag("LUMPED"),
    )


def parameters_named(scope: Scope, reference: s.Expression, line: Line) -> list[Node]:
    """The parameters that a name, an element or a section stands for."""
    if not isinstance(reference, s.Name | s.Indexed):
        raise JobError("a parameter, a section or a family belongs here", line.piece.place)
    symbol = scope.symbols.get(reference.name.upper())
    if symbol is None or symbol.role != "parameter":
        known = [other.name for other in scope.symbols.values() if other.role == "parameter"]
        message = f"{reference.name} is not a parameter of this model.{suggest(reference.name, known)}"
        raise JobError(message, line.at(reference.at))
    value = Expressions(scope, line.piece.place, levels=True).compile(reference).run()
    return list(np.array(value, object).ravel())


def _labels(scope: Scope, lines: Sequence[Line]) -> dict[Node, str]:
    return {
        node: line.node.text.value
        for line in lines
        for node in parameters_named(scope, line.node.target, line)
    }


def read_covariates(scope: Scope, lines: Sequence[Line]) -> dict[str, Covariate]:
    found: dict[str, Covariate] = {}
    families = [symbol for symbol in scope.symbols.values() if symbol.role == "parameter"]
    axes = {axis.name.upper(): axis.name for family in families for axis in family.axes if axis.name}
    for line in lines:
        name, axis, expressions = line.node
        if name.name.upper() in found or name.name.upper() in axes:
            raise JobError(f"{name.name} is already the name of a covariate or an axis", line.at(name.at))
        if axis.name.upper() not in axes:
            message = f"no family has an axis named {axis.name}.{suggest(axis.name, axes.values())}"
            raise JobError(message, line.at(axis.at))
        values: list[float] = []
        for expression in expressions:
            code = Expressions(scope, line.piece.place).number(expression, arrays=True)
            for value in np.array(code.run(), object).ravel():
                if isinstance(value, Node) or not np.isfinite(value):
                    raise JobError("a covariate's values must be plain numbers", code.place)
                values.append(value)
        found[name.name.upper()] = Covariate(name.name, axis.name, tuple(values), line.at(name.at))
    return found
