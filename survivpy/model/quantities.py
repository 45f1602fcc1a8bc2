"""What a fit reports: its parameters, coefficients, derived quantities and predictions."""

import math
from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple

from survivpy.diagnostics import JobError, Notice, Place, listed, suggest
from survivpy.graph.interface import Function
from survivpy.graph.nodes import Node, Value, dependants, leaves, reachable
from survivpy.graph.rows.composite import make_tape
from survivpy.model.applied import Applied
from survivpy.model.covariates import folded
from survivpy.model.formulas.predictions import Wanted
from survivpy.model.resolution import Range

_ANY = Range(-math.inf, math.inf)
_RANGES = {"identity": _ANY, "log": Range(0.0, math.inf), "logit": Range(0.0, 1.0)}


class Quantity(NamedTuple):
    """Something that the results report."""

    name: str
    group: Literal["parameter", "derived", "coefficient", "prediction"]
    state: Literal["free", "fixed", "unused"]
    range: Range
    scale: Literal["logit", "log", "identity"]
    label: str | None = None
    tied_to: str | None = None
    variable: int | None = None  # which free variable it is, if it is one
    place: Place | None = None
    added_variance: bool = False
    numbered: bool = False  # S(k), which may or may not be a probability
    above: float = 0.0  # on the log scale, the interval is that of the excess over this
    random: bool = False  # it depends on random effects


class Reported(NamedTuple):
    quantity: Quantity
    value: Value
    variance: Value = 0.0  # added to the delta method's


def undefined_among(values: Sequence[Value], used: Collection[Node]) -> set[Node]:
    """The nodes that depend on something about which the likelihood says nothing."""
    nodes = reachable(values)
    return dependants(nodes, {*leaves(nodes), *leaves(nodes, "COEFFICIENT")}.difference(used))


def _state(value: Value, undefined: Collection[Value]) -> Literal["free", "fixed", "unused"]:
    return (
        "unused" if value in undefined or value != value else "free" if isinstance(value, Node) else "fixed"
    )


def reported(
    applied: Applied, ranges: dict[int, Range], variables: Sequence[Node], undefined: Collection[Value]
) -> list[Reported]:
    resolution, model = applied.resolution, applied.model
    index: dict[Value, int] = {node: k for k, node in enumerate(variables)}
    found = []
    for k, parameter in enumerate(resolution.parameters):
        if parameter.kind == "random":
            continue
        leader = resolution.leader(k)
        value, extent = resolution.values[leader], ranges[leader]
        if parameter.node in model.padding and len(resolution.members[leader]) == 1 and value not in index:
            continue
        kind = resolution.parameters[leader].kind
        # A probability keeps its logit interval when a constraint only narrows its range.
        unit = extent.lower >= 0 and extent.upper <= 1 and (kind != "real" or extent[:2] == (0, 1))
        scale = "log" if kind == "positive" and extent.lower >= 0 else "logit" if unit else "identity"
        quantity = Quantity(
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
            above=max(resolution.parameters[m].least or 0.0 for m in resolution.members[leader]),
        )
        found.append(Reported(quantity, value))
    for name, value in applied.implied.items():
        found.append(
            Reported(Quantity(name, "coefficient", _state(value, undefined), _ANY, "identity"), value)
        )
    for derived in model.derived:
        state, added = _state(derived.value, undefined), derived.variance != 0
        state = "free" if state == "fixed" and added else state
        quantity = Quantity(
            derived.name,
            "derived",
            state,
            _RANGES[derived.scale],
            derived.scale,
            added_variance=added,
            above=derived.above,
        )
        found.append(Reported(quantity, derived.value, derived.variance))
    return _marked(found, applied)


def _marked(items: list[Reported], applied: Applied) -> list[Reported]:
    if not (effects := {p.node for p in applied.parameters if p.kind == "random"}):
        return items
    random = dependants(reachable(each.value for each in items), effects)
    return [each._replace(quantity=each.quantity._replace(random=each.value in random)) for each in items]


def report_tape(variables: Sequence[Node], items: Sequence[Reported]) -> Function:
    return make_tape(variables, [*(each.value for each in items), *(each.variance for each in items)])


class Predictor:
    """Makes predictions from one fit, before it is run or after."""

    def __init__(self, applied: Applied, plain: Sequence[Reported], used: Collection[Node]) -> None:
        self.applied, self.plain, self.used = applied, plain, used

    def __call__(self, wanted: Sequence[Wanted]) -> list[Reported]:
        applied, plain, used = self.applied, self.plain, self.used
        model, by_name = applied.original, {each.quantity.name: each for each in plain}
        sources: dict[str, Value] = {p.name: p.node for p in model.parameters} | {
            d.name: d.value for d in model.derived
        }
        made: dict[str, tuple[Reported, Value]] = {}
        settings = {d.name: d.setting for d in model.derived}
        for every, setting, words, place in wanted:
            names = [name for name in every if name in by_name]
            try:
                values = [sources[name] for name in names]
                if any(by_name[name].variance != 0 for name in names) or leaves(reachable(values), "TOTAL"):
                    raise JobError(
                        f"{names[0]} belongs to the whole study, and so has no value at a covariate's"
                    )
                self._check(setting)
                whole = {**settings.get(every[0], {}), **setting}
                for name, value in zip(names, applied.at(values, whole), strict=True):
                    made.setdefault(f"{name} at {words}", (by_name[name], value))
            except JobError as error:
                raise JobError(error.message, place or error.place) from None
        undefined, found = undefined_among([value for _, value in made.values()], used), []
        firsts: dict[Value, str] = {}
        for name, (own, value) in made.items():
            first = firsts.setdefault(value, name) if isinstance(value, Node) else name
            quantity = own.quantity._replace(
                name=name,
                group="prediction",
                state=_state(value, undefined),
                tied_to=None if first == name else first,
                variable=None,
            )
            found.append(Reported(quantity, value))
        return _marked(found, applied)

    def _check(self, setting: Collection[str]) -> None:
        """A covariate that a fit lacks changes nothing, which is not true of one that it has indirectly."""
        if not (animals := self.applied.original.animals):
            return
        used = self.applied.rules.covariates
        for key in sorted(used):
            if missed := animals.made_from(key).intersection(setting) - used:
                given, name = animals.names[min(missed)], animals.names[key]
                raise JobError(f"this fit uses {given} only through {name}, so set {name} instead")


def lacking_coefficients(applied: Applied, notices: list[Notice], notes: list[str]) -> None:
    """One derived quantity serves all of a model's fits, so only what looks like a slip draws a warning."""
    if "COEFFICIENT" not in applied.model.scope.graph.seen:
        return
    known = [*(c.name for linear in applied.rules.linear for c in linear.coefficients), *applied.implied]
    named = {
        leaf.value for leaf in leaves(reachable(d.value for d in applied.original.derived), "COEFFICIENT")
    }
    for derived in applied.model.derived:
        if lacking := [leaf.value for leaf in leaves(reachable([derived.value]), "COEFFICIENT")]:
            message = f"{derived.name} has no value in this fit, which has no coefficient {listed(lacking)}."
            family, _, term = lacking[0].partition(":")
            spare = [
                n.partition(":")[2]
                for n in known
                if folded(n) not in named and folded(n).startswith(family + ":")
            ]
            if near := suggest(term, spare):
                notices.append(Notice("no-such-coefficient", message + near))
            else:
                notes.append(message)
