"""Compiles the text of a PROC MODEL to one graph."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from survivpy.diagnostics import JobError, Notice, Place, suggest
from survivpy.fortran.declarations import Declarations, Parameter
from survivpy.fortran.expressions import Expressions
from survivpy.fortran.logistic import stabilise
from survivpy.fortran.observations import Calls, Observed
from survivpy.fortran.rows.model_statements import ModelStatements
from survivpy.fortran.scope import Axis, Scope
from survivpy.fortran.tracer import Tracer
from survivpy.graph.nodes import GraphFull, Node, Value, leaves, reachable, substitute
from survivpy.graph.operations import Array
from survivpy.language import syntax as s
from survivpy.language.outline import Line, ModelText
from survivpy.limits import Limits
from survivpy.model.cohorts import Cells, Cohort, read_cohorts
from survivpy.model.covariates import Animals, Covariate, read_covariates
from survivpy.model.derived import DerivedValue, derive
from survivpy.model.model_options import read_animals, read_floors, read_shares
from survivpy.model.sessions import padding, read_sessions

if TYPE_CHECKING:
    from survivpy.fortran.rows.outcomes import Outcome
    from survivpy.graph.rows.usage import Usage
    from survivpy.model.study import StudyRows


OPTIONS = (
    "NPAR",
    "ADDCELL",
    "NAME",
    "NEFFECTIVE",
    "LUMPED",
    "ANIMALS",
    "MARKED",
    "MOVES",
    "SHARES",
    "PARTS",
    "FLOOR",
    "CORRECTION",
    "SESSIONS",
)
_GROUPS = {
    s.Cohort: "cells",
    s.Cell: "cells",
    s.Statement: "inline",
    s.DerivedList: "derived",
    s.Label: "labels",
}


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
    outcomes: "list[Outcome]"
    animals: Animals | None
    usage: "Callable[[], Usage]"  # of the parameters, by the animals' outcomes
    # Families of shares: the axis along which they sum to one, and the axis that says which is the rest.
    # That is the last if the two are one axis, and is no element at all if the second is None.
    shares: dict[str, tuple[int, int | None]]
    # Whether the cells were chosen by the data, so that their distribution is not the model's.
    lumped: bool = False
    # Whether the penalty only corrects another term, and so makes no parameter estimable.
    correction: bool = False
    # For a study: that we wrote it; its form with a term for each animal; the parameters that no animal could
    # have; and what to say of names that a formula might expect it to have.
    written: bool = False
    by_animal: "Callable[[], CompiledModel] | None" = None
    absent: frozenset[str] = frozenset()
    hints: Mapping[str, str] = {}
    study: "StudyRows | None" = None
    # For simulation: every parameter of a chain is to be a variable, though the data may not need it.
    open_ended: bool = False
    # The occasions in each session, and the parameters past the end of a short one.
    sessions: tuple[int, ...] = ()
    padding: frozenset[Node] = frozenset()

    def roots(self) -> list[Value]:
        """The cells, the means, the standard deviations, the penalty, then the derived and the outcomes."""
        return [
            *(cell for cohort in self.cohorts for cell in cohort.cells),
            *(o.mean for o in self.observations),
            *(o.sd for o in self.observations),
            self.penalty,
            *(d.value for d in self.derived),
            *(d.variance for d in self.derived),
            *(value for outcome in self.outcomes for value in outcome.values()),
        ]

    def with_roots(self, roots: Sequence[Value]) -> "CompiledModel":
        values = iter(roots)
        cohorts = [c._replace(cells=[next(values) for _ in c.cells]) for c in self.cohorts]
        observations = [o._replace(mean=next(values)) for o in self.observations]
        observations = [o._replace(sd=next(values)) for o in observations]
        penalty = next(values)
        derived = [d._replace(value=next(values)) for d in self.derived]
        derived = [d._replace(variance=next(values)) for d in derived]
        outcomes = [outcome.with_values(values) for outcome in self.outcomes]
        return self._replace(
            cohorts=cohorts, observations=observations, penalty=penalty, derived=derived, outcomes=outcomes
        )


def compile_model(
    text: ModelText,
    folder: Path,
    limits: Limits,
    arrays: Mapping[str, Array] | None = None,
    animals: Animals | None = None,
) -> CompiledModel:
    """A study passes its data as `arrays`, which the text can read, and as `animals`, which formulas can."""
    scope = Scope(limits)
    for name, values in (arrays or {}).items():
        scope.supply(name, values, text.options.piece.place)
    try:
        model = _trace(text, folder, scope, animals)
    except GraphFull:
        raise JobError(f"the model passed {limits.refusal('operations')}", text.options.piece.place) from None
    # The limit is on what the job computes, not on what its fits add later.
    model.scope.graph.capacity = np.inf
    model = model.with_roots(stabilise(model.roots())) if "EXP" in model.scope.graph.seen else model
    return _without_idle(model) if model.outcomes else model


def _without_idle(model: CompiledModel) -> CompiledModel:
    """Takes out of the outcomes the parameters that only stand in a branch which no row takes."""
    from survivpy.graph.rows.blocks import Term
    from survivpy.graph.rows.usage import IDLE, Usage

    terms = [Term(value, o.counts) for o in model.outcomes for value in o.logs]
    usages = {size: Usage(terms, size) for size in {len(o.counts) for o in model.outcomes}}
    outcomes = []
    for outcome in model.outcomes:
        usage = usages[len(outcome.counts)]
        idle = [] if usage.rows == 1 else [n for n in leaves(reachable(outcome.logs)) if not usage.needs(n)]
        outcomes.append(outcome._replace(logs=tuple(substitute(outcome.logs, dict.fromkeys(idle, IDLE)))))
    animals = model.animals
    return model._replace(outcomes=outcomes, usage=lambda: usages[len(animals.counts) if animals else 1])


def _no_usage() -> "Usage":
    from survivpy.graph.rows.usage import Usage

    return Usage([], 1)


def _trace(text: ModelText, folder: Path, scope: Scope, animals: Animals | None) -> CompiledModel:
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
    statements = ModelStatements(tracer, calls)
    for line in lines["inline"]:
        statements.add(line.node, line.piece.place)
    cells.compile(statements)
    statements.finish()
    tracer.run()
    cohorts = cells.finish()
    outcomes = statements.outcomes
    if not cohorts and not calls.observations and not outcomes:
        raise JobError("this model has no COHORT and no observation, so there is nothing to fit", place)
    derived, covariates = derive(scope, lines["derived"]), read_covariates(scope, lines["covariates"])
    sessions = read_sessions(scope, options)
    return CompiledModel(
        scope=scope,
        place=place,
        parameters=read_floors(scope, options, declarations.parameters),
        labels=_labels(scope, lines["labels"]),
        cohorts=cohorts,
        observations=calls.observations,
        penalty=calls.penalty.store[0],
        derived=derived,
        covariates={key: each for key, each in covariates.items() if each.axes},
        n_effective=options.positive("NEFFECTIVE"),
        files=declarations.files,
        notices=[*options.unknown(*OPTIONS), *(n for kind in scope.notices.values() for n in kind.values())],
        outcomes=outcomes,
        animals=read_animals(
            scope, options, [c for c in covariates.values() if not c.axes], outcomes, animals
        ),
        usage=_no_usage,
        shares=read_shares(scope, options),
        lumped=options.flag("LUMPED"),
        correction=options.flag("CORRECTION"),
        sessions=sessions,
        padding=padding(scope, sessions),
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
