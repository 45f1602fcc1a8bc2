"""Effects that differ between animals: columns of the data, and what their histories say."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from survivpy.diagnostics import JobError, Place
from survivpy.files.histories import Column
from survivpy.fortran.scope import Symbol
from survivpy.graph.nodes import Value, apply
from survivpy.graph.operations import Array
from survivpy.graph.rows.columns import ROW_LEAVES, Evaluator, column
from survivpy.model.compile import CompiledModel
from survivpy.model.covariates import AGEDAY1, NESTAGE, Animals, folded, levels_of
from survivpy.model.formulas.effects import Effect, Offsets, Setting, set_level, set_number
from survivpy.model.sessions import session_axes


def mean(values: Array, counts: Array, levels: int = 0) -> Any:
    """Over the animals that have a value. For a factor, the share of each level."""
    known = ~np.isnan(values)
    if not (total := counts[known].sum()):
        return np.full(levels, np.nan) if levels else np.nan
    if levels:
        return np.bincount(values[known].astype(np.intp), counts[known], levels) / total
    return float(values[known] @ counts[known] / total)


def _effect(
    name: str, key: str, axes: tuple[int, ...], levels: tuple[str, ...], each: Any, counts: Array
) -> Effect:
    means: dict[Offsets, Any] = {}

    def typical(at: Offsets, setting: Setting) -> Any:
        if key in setting:
            return set_level(name, levels, setting[key]) if levels else set_number(name, setting[key])
        if (spot := tuple(at[k] for k in axes)) not in means:
            means[spot] = mean(each(at), counts, len(levels))
        return means[spot]

    return Effect(name, axes, typical, levels, each, frozenset([key]))


def _time_axis(family: Symbol, what: str) -> int:
    names = [str(axis.name).upper() for axis in family.axes]
    if "TIME" not in names:
        raise JobError(f"{what} varies by time, which is no axis of {family.name}")
    return names.index("TIME")


def _gap(found: Column, row: int, family: Symbol) -> JobError:
    message = (
        f"{found.name} is missing here, and {family.name} needs it for this animal. Fill it in, or "
        "leave the animal out"
    )
    return JobError(message, found.locate(row))


def _numbering(
    family: Symbol, name: str, last: int, sessions: Sequence[int]
) -> tuple[tuple[int, ...], Callable[[Offsets], int]]:
    """The axes along which numbered columns run, and the number that goes with each element.

    With sessions, columns that go past the last session are one for each occasion of the study.
    """
    by_occasion = bool(sessions) and last > len(sessions)
    if sessions and (both := session_axes(family)):
        session, time = both
        before = np.cumsum([0, *sessions]).tolist()
        if by_occasion:
            return both, lambda at: before[at[session]] + family.axes[time].first + at[time]
        return (session,), lambda at: at[session] + 1
    k = _time_axis(family, f"{name}, whose columns are numbered,")
    if by_occasion:
        raise JobError(f"{name} has a column for each occasion, but {family.name} goes by whole sessions")
    return (k,), lambda at: family.axes[k].first + at[k]


def _ageing(start: Effect, family: Symbol) -> Effect:
    k, each = _time_axis(family, "nestage"), start.each
    assert each

    def days(at: Offsets) -> int:
        return family.axes[k].first + at[k] - 1

    def typical(at: Offsets, setting: Setting) -> Any:
        return (
            set_number("nestage", setting[NESTAGE])
            if NESTAGE in setting
            else start.typical(at, setting) + days(at)
        )

    return Effect(
        "nestage",
        (k,),
        typical,
        (),
        lambda at: each(at) + days(at),
        frozenset([NESTAGE, AGEDAY1]),
        start.missing,
    )


def of_column(
    animals: Animals, key: str, family: Symbol, first: bool, place: Place, sessions: Sequence[int]
) -> Effect:
    """With `first`, a column that changes between an animal's captures is taken at the earliest."""
    name, columns = animals.names[key], list(animals.columns_of(key).values())
    if animals.series.get(key) == {1: AGEDAY1} and key == NESTAGE:
        if columns[0].levels:
            raise JobError(f"{columns[0].name} holds text, but an age is a number", columns[0].locate(0))
        return _ageing(of_column(animals, AGEDAY1, family, first, place, sessions), family)
    for each in columns:
        if each.changes and not first:
            message = (
                f"{each.name} changes between this animal's captures, and is not known when it "
                "was missed. For "
                f"the value at its first capture, write FIRST({name}) in the formula on line {place.line}"
            )
            raise JobError(message, each.changes)
    if key not in animals.series:
        (one,) = columns
        effect = _effect(name, key, (), one.levels, lambda _: one.values, animals.counts)
        return effect._replace(missing=lambda _, row: _gap(one, row, family))

    axes, number = _numbering(family, name, max(animals.series[key]), sessions)
    by_time = dict(zip(animals.series[key], columns, strict=True))
    filled = [each for each in columns if not np.isnan(each.values).all()]
    if len({bool(each.levels) for each in filled}) > 1:
        text = next(each for each in filled if each.levels)
        raise JobError(f"{text.name} holds text, but other columns of {name} hold numbers", text.locate(0))
    levels = levels_of([level for each in columns for level in each.levels])[1]

    @functools.cache
    def values(time: int) -> Array:
        if (found := by_time.get(time)) is None:
            return np.full(len(animals.counts), np.nan)
        table = np.array([*(list(map(folded, levels)).index(folded(v)) for v in found.levels), np.nan])
        return table[np.nan_to_num(found.values, nan=-1).astype(np.intp)] if levels else found.values

    def missing(at: Offsets, row: int) -> JobError:
        time = number(at)
        if time in by_time:
            return _gap(by_time[time], row, family)
        return JobError(
            f"{family.name} needs {name} at time {time}, but the data have no column {name}{time}", place
        )

    effect = _effect(name, key, axes, levels, lambda at: values(number(at)), animals.counts)
    return effect._replace(missing=missing)


def of_history(model: CompiledModel, animals: Animals, key: str, family: Symbol, place: Place) -> Effect:
    """`cohort`, `since` or `caught`. Those not yet marked have none, and so stay out of the shares."""
    name, marked = key.lower(), animals.marked
    k = _time_axis(family, name)
    axis = family.axes[k]
    if model.sessions and (key == "CAUGHT" or session_axes(family) or axis.first > 2):
        raise JobError(f"{name} has no meaning for {family.name} in a study with sessions")
    if key == "CAUGHT":
        return _caught(model, animals, family, k)
    if marked is None:
        raise JobError(
            f"{name} needs each animal's occasion of marking to be a given of the model, which here it is not"
        )
    labels = tuple(map(str, range(1, axis.size + 1)))

    def each(at: Offsets) -> Array:
        # Counting along the axis makes it one less for captures, whose time starts at 2.
        since = at[k] + 1 - marked
        return np.where(since >= 0, since if key == "SINCE" else marked - 1, np.nan)

    fault = JobError(
        f"{name} has no value here, as the model uses {family.name} before an animal is marked", place
    )
    return _effect(name, key, (k,), labels, each, animals.counts)._replace(missing=lambda *_: fault)


def _caught(model: CompiledModel, animals: Animals, family: Symbol, k: int) -> Effect:
    chains = [o.chain for o in model.outcomes if o.chain and len(o.counts) == len(animals.counts)]
    axis, marked = family.axes[k], animals.marked
    if axis.first != 2 or len(chains) != 1 or len(chains[0].events) < axis.last:
        raise JobError(
            f"caught is for a chance of recapture, whose time starts at 2, and {family.name} is not one"
        )
    events, evaluate = chains[0].events, Evaluator(ROW_LEAVES)

    def node(at: Offsets) -> Value:
        just_marked = 0.0 if marked is None else column(model.scope.graph, marked == at[k] + 1)
        return apply("MAX", apply("<", 1.0, events[at[k]]), just_marked)

    def each(at: Offsets) -> Array:
        values = np.broadcast_to(np.asarray(evaluate(node(at)), float), animals.counts.shape)
        return values if marked is None else np.where(marked <= at[k] + 1, values, np.nan)

    return _effect("caught", "CAUGHT", (k,), (), each, animals.counts)._replace(node=node)
