"""Puts a model and one fit's constraints together as a Problem."""

import functools
import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from survivpy.diagnostics import JobError, Notice, Place, listed
from survivpy.fortran import logistic
from survivpy.graph.extent import extents
from survivpy.graph.interface import Function
from survivpy.graph.links import LINKS
from survivpy.graph.nodes import Node, Value, combine, leaves, reachable
from survivpy.graph.rows.composite import make_tape
from survivpy.language.outline import Line
from survivpy.model.applied import Applied
from survivpy.model.cell_checks import cell_table, check_branches
from survivpy.model.compile import CompiledModel
from survivpy.model.constraints import form_for, likelihood_roots, read_rules
from survivpy.model.formulas.components import read_components
from survivpy.model.formulas.shares import wholes
from survivpy.model.problem import Description, ObservationTable, Origin, Problem
from survivpy.model.quantities import (
    Predictor,
    Quantity,
    lacking_coefficients,
    report_tape,
    reported,
    undefined_among,
)
from survivpy.model.random_effects import find_effects
from survivpy.model.regression import regressions
from survivpy.model.resolution import Range, Resolution

if TYPE_CHECKING:
    from survivpy.model.outcomes import OutcomeSet


Restriction = tuple[Value, str, Place]  # what must stay at or above zero, in words, and where it comes from


def build_problem(model: CompiledModel, constraints: Sequence[Line]) -> Problem:
    """In the model's form of individuals if the constraints need that, and otherwise in its own."""
    problem = _build(form_for(model, constraints), constraints)
    if problem.outcomes or not model.by_animal:
        return problem
    return replace(problem, by_animal=functools.cache(lambda: _build(model.by_animal(), constraints)))  # type: ignore[misc]


def _build(model: CompiledModel, constraints: Sequence[Line]) -> Problem:
    rules = read_rules(model, constraints)
    applied = Applied(model, rules)
    model, resolution, parameters = applied.model, applied.resolution, applied.parameters

    informative = likelihood_roots(model)
    nodes = reachable(informative)
    used = set(leaves(nodes))
    effects, shared = find_effects(applied, used)
    lacking: list[Notice] = []
    if effects and effects.animals:
        from survivpy.model.animal_effects import population_means

        model, lacking = population_means(model, effects.animals)
        applied.model = model
    used |= set(shared)
    unbounded = logistic.coefficients(informative, nodes)
    ranges = {k: resolution.range(k, unbounded) for k in resolution.members}
    ordered = leaves(reachable(gap for gap, _ in resolution.restrictions))
    variables = sorted({*used, *ordered}.difference(shared), key=lambda node: node.value) + shared
    lower, upper = (np.array([ranges[node.value][side] for node in variables], float) for side in (0, 1))

    cells = [cell for cohort in model.cohorts for cell in cohort.cells]
    idle = [cell for cohort in model.cohorts if not cohort.size for cell in cohort.cells]
    values = [*resolution.values.values(), *applied.implied.values(), *(d.value for d in model.derived)]
    undefined = undefined_among([*values, *idle], used)
    plain = reported(applied, ranges, variables, undefined)

    restrictions = [(gap, "this restriction", place) for gap, place in resolution.restrictions]
    restrictions += _bounds_of_defined(resolution, ranges, undefined) + _kept_in_range(
        applied, ranges, undefined
    )
    outcomes = None
    if model.outcomes:
        from survivpy.model.outcomes import OutcomeSet

        known = {value: ranges[k][:2] for k, value in resolution.values.items() if isinstance(value, Node)}
        outcomes = OutcomeSet(variables, model.outcomes, known, trusted=model.written)
        restrictions += [
            (value, "that each chance of this chain is zero or more", place)
            for value, place in outcomes.restrictions()
        ]
    head = len(cells) + 2 * len(model.observations)
    outputs = [*model.roots()[: head + 1], *(r[0] for r in restrictions)]
    if "UNSET" in model.scope.graph.seen:
        check_branches(variables, [*outputs, *values], model.outcomes, lower, upper)
    tape = outcomes.tape(outputs, head) if outcomes else make_tape(variables, outputs)
    table, notices = cell_table(
        model, tape, lower, upper, np.array([cell not in undefined for cell in cells], bool)
    )

    predictor = Predictor(applied, plain, used)
    everything = plain + predictor(rules.predictions) if rules.predictions else plain
    quantities, report = tuple(each.quantity for each in everything), report_tape(variables, everything)
    notices += [*rules.notices, *lacking, *_outside(resolution, ranges)]
    if not model.scope.graph.seen.isdisjoint(("SELECT", "AINT", "ANINT")):
        notices += _stepwise(tape, report, quantities, [node in used for node in variables])
    notes: list[str] = []
    _unused(model, quantities, notices, notes)
    lacking_coefficients(applied, notices, notes)
    if freed := [p.name for p in model.parameters if p.kind == "numbered" and p.node in unbounded]:
        notes.append(
            f"No default bounds on {listed(freed)}: used only as a linear coefficient inside a "
            "logistic function."
        )

    observations = model.observations
    return Problem(
        names=tuple(parameters[node.value].name for node in variables),
        lower=lower,
        upper=upper,
        passengers=np.array([node not in used for node in variables], bool),
        tape=tape,
        report=report,
        quantities=quantities,
        cells=table,
        observations=ObservationTable(
            np.array([o.distribution for o in observations], str),
            *(
                np.array([getattr(o, field) for o in observations], float)
                for field in ("y", "trials", "weight")
            ),  # type: ignore[arg-type]
            sd_estimated=any(isinstance(o.sd, Node) and "NORMAL" in o.distribution for o in observations),  # type: ignore[misc]
        ),
        description=_describe(
            model, [r[1:] for r in restrictions], notes + _at_means(applied), notices, outcomes
        ),
        regressions=regressions(rules, parameters),
        variables=variables,
        outputs=outputs,
        values=[each.value for each in everything],
        outcomes=outcomes,
        predictor=predictor,
        origin=Origin(applied.original, constraints),
        effects=effects,
        components=read_components(applied.original, constraints),
    )


def _bounds_of_defined(
    resolution: Resolution, ranges: dict[int, Range], undefined: Collection[Value]
) -> list[Restriction]:
    """A parameter that an expression defines keeps its bounds, as restrictions on that expression."""
    defined = {
        k: v for k in resolution.places if isinstance(v := resolution.values[k], Node) and v not in undefined
    }
    found = []
    for (k, value), extent in zip(defined.items(), extents(list(defined.values()), {}), strict=True):
        found += _within(value, extent, ranges[k], resolution.parameters[k].name, resolution.places[k])
    return found


def _within(
    value: Value, extent: tuple[float, float], bounds: Range, name: str, place: Place
) -> list[Restriction]:
    found = (
        [(value - bounds.lower, f"the bound {name} > {bounds.lower:g}", place)]
        if bounds.lower > extent[0]
        else []
    )
    return found + (
        [(bounds.upper - value, f"the bound {name} < {bounds.upper:g}", place)]
        if bounds.upper < extent[1]
        else []
    )


def _kept_in_range(
    applied: Applied, ranges: dict[int, Range], undefined: Collection[Value]
) -> list[Restriction]:
    """Bounds that must hold for every animal, not just a typical one; and shares that must leave a rest."""
    resolution, found = applied.resolution, dict[Value, Restriction]()
    for linear in (linear for linear in applied.rules.linear if linear.animals and linear.link in LINKS):
        assert linear.animals
        for leaf, k in linear.leaves.items():
            bounds, name = (
                ranges[resolution.leader(leaf.value)],
                f"{applied.parameters[leaf.value].name}, for every animal,",
            )
            (extent,) = extents([LINKS[linear.link].inverse(leaf)], {})
            if bounds.lower > extent[0] or bounds.upper < extent[1]:
                for value in map(LINKS[linear.link].inverse, linear.animals.extremes(k, linear.nodes)):
                    found |= {
                        each[0]: each for each in _within(value, extent, bounds, name, linear.animals.place)
                    }
    for rest, shares in wholes(applied.model):
        values = [resolution.values[resolution.leader(share.value)] for share in shares]
        if rest is None and not any(value in undefined for value in values):
            name, left = (
                applied.parameters[shares[0].value].name.partition("(")[0],
                1.0 - combine("+", values),
            )
            found[left] = left, f"that the shares {name} sum to at most one", applied.model.place
    return [each for each in found.values() if isinstance(each[0], Node)]


def _unused(
    model: CompiledModel, quantities: Sequence[Quantity], notices: list[Notice], notes: list[str]
) -> None:
    unused = [q for q in quantities if q.state == "unused" and q.group == "parameter"]
    if absent := [q.name for q in unused if q.name in model.absent]:
        notes.append(f"No animal could have {listed(absent)}: not estimated, and not counted.")
    if unused := [q for q in unused if q.name not in model.absent]:
        message = (
            f"No cell or observation depends on {listed(q.name for q in unused)}: not estimated, "
            "and not counted."
        )
        notices.append(Notice("unused-parameter", message, unused[0].place.line if unused[0].place else None))


def _at_means(applied: Applied) -> list[str]:
    return [
        f"{linear.family} differs between animals. It is reported {linear.typical_words()}"
        + ("; PREDICT gives other values." if linear.covariates else ".")
        for linear in applied.rules.linear
        if linear.animals
    ]


def _outside(resolution: Resolution, ranges: dict[int, Range]) -> list[Notice]:
    """Old jobs fix constants as numbered parameters, at any value; only a named one draws a warning."""
    found = []
    for k, place in resolution.places.items():
        value, (lower, upper, *_), parameter = resolution.values[k], ranges[k], resolution.parameters[k]
        if not isinstance(value, Node) and not lower - 1e-12 <= value <= upper + 1e-12:
            message = f"{parameter.name} is fixed at {value:g}, outside its bounds of {lower:g} and {upper:g}"
            if any(resolution.parameters[m].least for m in resolution.members[k]) and value < lower:
                message = f"{parameter.name} is fixed at {value:g}, but cannot be less than {lower:g}"
                raise JobError(message, place)
            if parameter.kind != "numbered":
                found.append(Notice("fixed-outside-bounds", message + ".", place.line))
    return found


def _stepwise(
    tape: Function, report: Function, quantities: Sequence[Quantity], used: Sequence[bool]
) -> list[Notice]:
    smooth = tape.smoothly_linked(np.arange(tape.n_outputs))[0]
    sloped = report.smoothly_linked(np.arange(len(quantities)))[1]
    found = []
    if names := listed(
        q.name for q in quantities if q.variable is not None and used[q.variable] and not smooth[q.variable]
    ):
        message = (
            f"The likelihood changes only in steps with {names}, through an IF or a rounding, so a search "
            "cannot estimate it and the AIC does not count it. Fix it at each value in turn, and compare "
            "the fits."
        )
        found.append(Notice("only-in-steps", message))
    pairs = zip(quantities, sloped, strict=True)
    if names := listed(q.name for q, slope in pairs if q.state == "free" and not (slope or q.added_variance)):
        message = f"Changing only in steps, and so without a standard error or a usable interval: {names}."
        found.append(Notice("only-in-steps", message))
    return found


def _describe(
    model: CompiledModel,
    restrictions: Sequence[tuple[str, Place]],
    notes: list[str],
    notices: list[Notice],
    outcomes: "OutcomeSet | None",
) -> Description:
    places: list[Place] = []
    captions: list[str | None] = []
    for cohort in model.cohorts:
        added = len(cohort.cells) - len(cohort.lines)
        places += [line.piece.place for line in cohort.lines] + [cohort.place] * added
        captions += [line.piece.caption for line in cohort.lines] + ["remainder"] * added
    families = [v for v in model.scope.symbols.values() if v.role in ("parameter", "derived") and v.axes]
    return Description(
        place=model.place,
        cohort_captions=tuple(cohort.caption for cohort in model.cohorts),
        cells=places,
        cell_captions=captions,
        observations=[o.place for o in model.observations],
        restrictions=restrictions,
        axes={v.name: tuple(a.name or "" for a in v.axes) for v in families if any(a.name for a in v.axes)},
        notes=tuple(notes),
        notices=tuple(notices),
        n_effective=model.n_effective
        or math.fsum(
            [
                *(c.size for c in model.cohorts),
                len(model.observations),
                *(o.counts.sum() for o in model.outcomes),
            ]
        ),
        lumped=model.lumped,
        correction=model.correction,
        outcome=outcomes.where if outcomes else lambda _: ("", model.place),
    )
