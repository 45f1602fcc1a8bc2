"""Puts a model and one fit's constraints together as a Problem."""

import math
from collections.abc import Collection, Sequence
from typing import Literal

import numpy as np

from survivpy.diagnostics import Notice, Place, listed
from survivpy.fortran import logistic
from survivpy.fortran.declarations import Parameter
from survivpy.graph.nodes import Node, Value, dependants, leaves, reachable, substitute
from survivpy.graph.tape import Tape
from survivpy.language.outline import Line
from survivpy.model.cell_checks import cell_table, check_branches
from survivpy.model.compile import CompiledModel
from survivpy.model.constraints import Rules, likelihood_roots, read_rules
from survivpy.model.problem import Description, ObservationTable, Problem, Quantity, Regression
from survivpy.model.resolution import Range, Resolution


def build_problem(model: CompiledModel, constraints: Sequence[Line]) -> Problem:
    rules = read_rules(model, constraints)
    parameters = [*model.parameters, *(c for linear in rules.linear for c in linear.coefficients)]
    resolution = Resolution(parameters, rules)
    roots = model.roots()
    values = substitute([*roots, *(value for _, value in rules.implied)], resolution.changes)
    model, implied = model.with_roots(values), values[len(roots) :]

    informative = likelihood_roots(model)
    nodes = reachable(informative)
    used = set(leaves(nodes))
    unbounded = logistic.coefficients(informative, nodes)
    ranges = {k: resolution.range(k, unbounded) for k in resolution.members}
    ordered = leaves(reachable(gap for gap, _ in resolution.restrictions))
    variables = sorted({*used, *ordered}, key=lambda node: node.value)

    cells = [cell for cohort in model.cohorts for cell in cohort.cells]
    reported = [
        *(resolution.values[resolution.leader(k)] for k in range(len(parameters))),
        *implied,
        *(d.value for d in model.derived),
    ]
    extras = [0.0] * (len(reported) - len(model.derived)) + [d.variance for d in model.derived]
    idle = [cell for cohort in model.cohorts if not cohort.size for cell in cohort.cells]
    others = reachable([*reported, *idle])
    undefined = dependants(others, set(leaves(others)) - used)

    restrictions = [(gap, "this restriction", place) for gap, place in resolution.restrictions]
    restrictions += _bounds_of_defined(resolution, ranges, undefined)
    outputs = [*model.roots()[: len(cells) + 2 * len(model.observations) + 1], *(r[0] for r in restrictions)]
    lower, upper = (np.array([ranges[node.value][side] for node in variables], float) for side in (0, 1))
    tape, report = Tape(variables, outputs), Tape(variables, [*reported, *extras])
    if "UNSET" in model.scope.graph.seen:
        check_branches(variables, [*outputs, *reported], lower, upper)
    table, notices = cell_table(
        model, tape, lower, upper, np.array([cell not in undefined for cell in cells], bool)
    )

    names = [*(name for name, _ in rules.implied), *(d.name for d in model.derived)]
    quantities = _parameters(model, resolution, ranges, variables, undefined)
    for k, name in enumerate(names):
        derived = k >= len(implied)
        positive = derived and model.derived[k - len(implied)].positive
        state, added = _state(reported[len(parameters) + k], undefined), extras[len(parameters) + k] != 0
        state = "free" if state == "fixed" and added else state
        extent = Range(0.0 if positive else -math.inf, math.inf)
        quantities.append(
            Quantity(
                name,
                "derived" if derived else "coefficient",
                state,
                extent,
                "log" if positive else "identity",
                added_variance=added,
            )
        )
    notices += _outside(resolution, ranges)
    if not model.scope.graph.seen.isdisjoint(("SELECT", "AINT", "ANINT")):
        notices += _stepwise(tape, report, quantities, [node in used for node in variables])
    if unused := [q for q in quantities if q.state == "unused" and q.group == "parameter"]:
        message = (
            f"No cell or observation depends on {listed(q.name for q in unused)}: not estimated, and not "
            "counted."
        )
        notices.append(Notice("unused-parameter", message, unused[0].place.line if unused[0].place else None))
    freed = [p.name for p in model.parameters if p.kind == "numbered" and p.node in unbounded]
    notes = [
        f"No default bounds on {listed(freed)}: used only as a linear coefficient inside a logistic function."
    ]

    observations = model.observations
    return Problem(
        names=tuple(parameters[node.value].name for node in variables),
        lower=lower,
        upper=upper,
        passengers=np.array([node not in used for node in variables], bool),
        tape=tape,
        report=report,
        quantities=tuple(quantities),
        cells=table,
        observations=ObservationTable(
            np.array([o.distribution for o in observations], str),
            *(
                np.array([getattr(o, field) for o in observations], float)
                for field in ("y", "trials", "weight")
            ),  # type: ignore[arg-type]
            sd_estimated=any(isinstance(o.sd, Node) and "NORMAL" in o.distribution for o in observations),  # type: ignore[misc]
        ),
        description=_describe(model, [r[1:] for r in restrictions], notes * bool(freed), notices),
        regressions=_regressions(rules, parameters),
        variables=variables,
        outputs=outputs,
        values=reported,
    )


def _state(value: Value, undefined: Collection[Value]) -> Literal["free", "fixed", "unused"]:
    return "unused" if value in undefined else "free" if isinstance(value, Node) else "fixed"


def _parameters(
    model: CompiledModel,
    resolution: Resolution,
    ranges: dict[int, Range],
    variables: Sequence[Node],
    undefined: Collection[Value],
) -> list[Quantity]:
    index: dict[Value, int] = {node: k for k, node in enumerate(variables)}
    found = []
    for k, parameter in enumerate(resolution.parameters):
        leader = resolution.leader(k)
        value, extent = resolution.values[leader], ranges[leader]
        kind = resolution.parameters[leader].kind
        # A probability keeps its logit interval when a constraint only narrows its range.
        unit = extent.lower >= 0 and extent.upper <= 1 and (kind != "real" or extent[:2] == (0, 1))
        scale = "log" if kind == "positive" and extent.lower >= 0 else "logit" if unit else "identity"
        found.append(
            Quantity(
                name=parameter.name,
                group="parameter" if k < len(model.parameters) else "coefficient",
                state=_state(value, undefined),
                range=extent,
                scale=scale,  # type: ignore[arg-type]
                label=model.labels.get(parameter.node),
                tied_to=resolution.parameters[leader].name if leader != k else None,
                variable=index.get(value),
                place=parameter.place,
                numbered=kind == "numbered",
            )
        )
    return found


def _bounds_of_defined(
    resolution: Resolution, ranges: dict[int, Range], undefined: Collection[Value]
) -> list[tuple[Value, str, Place]]:
    """A parameter that an expression defines keeps its bounds, as restrictions on that expression."""
    found = []
    for k, place in resolution.places.items():
        value, (lower, upper, *_) = resolution.values[k], ranges[k]
        if not isinstance(value, Node) or value in undefined:
            continue
        least, most = {"EXPIT": (0, 1), "EXP": (0, math.inf)}.get(value.operands[0].op, (-math.inf, math.inf))
        name = resolution.parameters[k].name
        found += [(value - lower, f"the bound {name} > {lower:g}", place)] if lower > least else []
        found += [(upper - value, f"the bound {name} < {upper:g}", place)] if upper < most else []
    return found


def _outside(resolution: Resolution, ranges: dict[int, Range]) -> list[Notice]:
    """Old jobs fix constants as numbered parameters, at any value; only a named one draws a warning."""
    found = []
    for k, place in resolution.places.items():
        value, (lower, upper, *_), parameter = resolution.values[k], ranges[k], resolution.parameters[k]
        if not isinstance(value, Node) and not lower - 1e-12 <= value <= upper + 1e-12:
            message = f"{parameter.name} is fixed at {value:g}, outside its bounds of {lower:g} and {upper:g}"
            if parameter.kind != "numbered":
                found.append(Notice("fixed-outside-bounds", message + ".", place.line))
    return found


def _stepwise(tape: Tape, report: Tape, quantities: Sequence[Quantity], used: Sequence[bool]) -> list[Notice]:
    smooth = tape.smoothly_linked(np.arange(len(tape.outputs)))[0]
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


def _regressions(rules: Rules, parameters: Sequence[Parameter]) -> tuple[Regression, ...]:
    def names(nodes: Sequence[Node]) -> list[str]:
        return [parameters[node.value].name.upper() for node in nodes]

    return tuple(
        Regression(
            names([c.node for c in m.coefficients]),
            names(m.elements),
            m.matrix,
            m.link,
            [*map(names, m.rivals)],
        )
        for m in rules.linear
    )


def _describe(
    model: CompiledModel, restrictions: Sequence[tuple[str, Place]], notes: list[str], notices: list[Notice]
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
        n_effective=model.n_effective or math.fsum(c.size for c in model.cohorts) + len(model.observations),
        lumped=model.lumped,
    )
