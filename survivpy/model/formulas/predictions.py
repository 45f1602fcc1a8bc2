"""PREDICT: which quantities are wanted, and at which values of the covariates."""

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from survivpy.diagnostics import JobError, Place, listed, suggest
from survivpy.fortran.expressions import Expressions
from survivpy.graph.nodes import Node
from survivpy.language import syntax as s
from survivpy.language.outline import Line
from survivpy.language.scanner import as_typed
from survivpy.model.compile import CompiledModel, parameters_named
from survivpy.model.covariates import OF_HISTORIES

if TYPE_CHECKING:
    from survivpy.model.formulas.effects import Setting


_LAST_STEP = 1e-9  # of a step: how far rounding may leave a range short of its end


class Wanted(NamedTuple):
    """Parameters and derived quantities, by name, at one setting."""

    names: list[str]
    setting: "Setting"
    words: str  # as in "mass=120 and sex=male"
    place: Place | None


def covariates_of(model: CompiledModel) -> dict[str, str]:
    """Every covariate's name, by its capitals."""
    of_animals = {key: key.lower() for key in OF_HISTORIES} | model.animals.names if model.animals else {}
    return of_animals | {key: covariate.name for key, covariate in model.covariates.items()}


def checked(model: CompiledModel, name: str, value: float | str) -> float | str:
    """A covariate's value, with a level spelt as the data spell it."""
    from survivpy.model.formulas.effects import set_level, set_number

    known, key = covariates_of(model), name.upper()
    if key not in known:
        have = f" The covariates are: {listed(known.values(), 12)}." * bool(known)
        raise JobError(f"{name} is not a covariate of this model.{suggest(name, known.values())}{have}")
    if key in model.covariates:
        levels = model.covariates[key].levels
    elif model.animals and key in model.animals.names:
        levels = tuple(level for column in model.animals.columns_of(key).values() for level in column.levels)
    else:
        levels = ()
    if levels:
        return levels[int(set_level(known[key], levels, value).argmax())]
    if not math.isfinite(set_number(known[key], value)):
        raise JobError(f"{known[key]} cannot be set to {value}")
    return value


def wanted_at(model: CompiledModel, names: list[str], setting: "Setting", place: Place | None) -> Wanted:
    known = covariates_of(model)
    words = (
        f"{known[key]}={v if isinstance(v, str) else format(v + 0.0, '.12g')}" for key, v in setting.items()
    )
    return Wanted(names, setting, " and ".join(words), place)


def targets(model: CompiledModel, reference: s.Reference, line: Line) -> list[str]:
    key = reference.name.upper()
    if derived := [d.name for d in model.derived if d.name.upper().partition("(")[0] == key]:
        if isinstance(reference, s.Indexed):
            raise JobError(
                f"a derived quantity is predicted whole: write PREDICT {reference.name} AT",
                line.at(reference.at),
            )
        return derived
    return [model.parameters[node.value].name for node in parameters_named(model.scope, reference, line)]


def read_predictions(model: CompiledModel, lines: Sequence[Line]) -> list[Wanted]:
    found: list[Wanted] = []
    room = model.scope.limits.parameters
    for line in lines:
        names, choices = targets(model, line.node.target, line), {}
        for name, items in line.node.settings:
            if name.name.upper() in choices:
                raise JobError(f"{name.name} is set twice; list its values after one =", line.at(name.at))
            try:
                values = [
                    checked(model, name.name, v) for item in items for v in _values(model, item, line, room)
                ]
            except JobError as error:
                raise JobError(error.message, error.place or line.at(name.at)) from None
            choices[name.name.upper()] = list(dict.fromkeys(values))
        room -= len(names) * math.prod(map(len, choices.values()))
        if room < 0:
            raise JobError(
                f"these predictions pass {model.scope.limits.refusal('parameters')}", line.piece.place
            )
        settings = (
            dict(zip(choices, values, strict=True)) for values in itertools.product(*choices.values())
        )
        found += [wanted_at(model, names, setting, line.piece.place) for setting in settings]
    return found


def _values(model: CompiledModel, item: s.Expression, line: Line, room: int) -> list[float | str]:
    def number(node: s.Expression) -> float:
        value = Expressions(model.scope, line.piece.place).number(node).run()
        if isinstance(value, Node):
            raise JobError("a covariate's value must be a plain number", line.at(node.at))
        return float(value)

    if isinstance(item, s.Text):
        return [as_typed(line.piece, item.at, item.value)]
    if isinstance(item, s.Name):
        return [item.name]
    if not isinstance(item, s.Section):
        return [number(item)]
    if item.first is None or item.last is None:
        raise JobError("a range is written as first:last:step, as in 100:140:20", line.at(item.at))
    first, last, step = number(item.first), number(item.last), number(item.step) if item.step else 1.0
    if not step or not 0 <= (last - first) / step <= room:
        raise JobError("this range has no values, or too many; it is first:last:step", line.at(item.at))
    return [float(f"{v:.12g}") for v in first + step * np.arange(int((last - first) / step + _LAST_STEP) + 1)]
