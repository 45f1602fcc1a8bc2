"""An effect is one thing that a formula names, with its value for each element of the family."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from survivpy.diagnostics import JobError, counted, listed, suggest
from survivpy.fortran.scope import Symbol
from survivpy.graph.nodes import Value
from survivpy.graph.operations import Array
from survivpy.model.covariates import Covariate, folded

Offsets = tuple[int, ...]  # an element's distance along each axis
# Values that a prediction gives to covariates, by name in capitals; the others are at their means.
Setting = Mapping[str, float | str]


class Effect(NamedTuple):
    """A number or, with `levels`, a factor.

    `typical` gives the number, or the share of each level. `each` is there if animals differ, and gives an
    array with each one's number or level, and NaN where that is missing.
    """

    name: str
    axes: tuple[int, ...]  # those of the family along which it varies
    typical: Callable[[Offsets, Setting], Any]
    levels: tuple[str, ...] = ()
    each: Callable[[Offsets], Array] | None = None
    covariates: frozenset[str] = frozenset()  # those that a setting can change
    # The error for an animal that needs a value and has none.
    missing: Callable[[Offsets, int], JobError] | None = None
    # In place of `each` in the likelihood, where the value must follow a simulated history.
    node: Callable[[Offsets], Value] | None = None

    def key(self, at: Offsets) -> Offsets:
        return tuple(at[k] for k in self.axes)


def one_hot(size: int, level: int) -> Array:
    shares = np.zeros(size)
    shares[level] = 1
    return shares


def set_level(name: str, levels: tuple[str, ...], value: float | str) -> Array:
    """The shares of a factor that a prediction has set."""
    text = value if isinstance(value, str) else f"{value:.12g}"
    keys = list(map(folded, levels))
    if folded(text) not in keys:
        raise JobError(f"{name} has no level {text}, only {listed(levels)}.{suggest(text, levels)}")
    return one_hot(len(levels), keys.index(folded(text)))


def set_number(name: str, value: float | str) -> float:
    if isinstance(value, str):
        raise JobError(f"{name} is a number, so it cannot be set to {value}")
    return value


def of_axis(family: Symbol, k: int) -> Effect:
    axis = family.axes[k]
    return Effect(str(axis.name), (k,), lambda at, _: one_hot(axis.size, at[k]), axis.labels())


def of_covariate(family: Symbol, covariate: Covariate, line: int) -> Effect:
    """The caller gives an error its place."""
    known, name = [str(axis.name).upper() for axis in family.axes], covariate.name
    for axis in covariate.axes:
        if axis.upper() not in known:
            raise JobError(f"{name} varies by {axis}, which is no axis of {family.name}")
    axes = tuple(known.index(axis.upper()) for axis in covariate.axes)
    shape = [family.axes[k].size for k in axes]
    if len(covariate.values) != np.prod(shape):
        has = " by ".join(
            f"{counted(size, 'level')} of {axis}" for size, axis in zip(shape, covariate.axes, strict=True)
        )
        raise JobError(
            f"{name} has {counted(len(covariate.values), 'value')} on line {line}, but "
            f"{family.name} has {has}"
        )
    table, levels, key = covariate.values.reshape(shape), covariate.levels, name.upper()

    def typical(at: Offsets, setting: Setting) -> Any:
        if key in setting:
            return set_level(name, levels, setting[key]) if levels else set_number(name, setting[key])
        value = float(table[tuple(at[k] for k in axes)])
        return one_hot(len(levels), int(value)) if levels else value

    return Effect(name, axes, typical, levels, covariates=frozenset([key]))


def scored(name: str, factor: Effect, scores: Array) -> Effect:
    """A number for each level of a factor."""
    table, each = np.append(scores, np.nan), factor.each
    return factor._replace(
        name=name,
        levels=(),
        typical=lambda at, setting: float(factor.typical(at, setting) @ scores),
        each=each and (lambda at: table[np.nan_to_num(each(at), nan=-1).astype(np.intp)]),
    )


def computed(
    name: str, function: Callable[..., Any], parts: list[Effect], error: Callable[[str], JobError]
) -> Effect:
    """A function of numbers. It is applied after any means are taken."""

    @np.errstate(all="ignore")
    def typical(at: Offsets, setting: Setting) -> float:
        values = [part.typical(at, setting) for part in parts]
        result = float(function(*map(np.float64, values)))
        if not np.isfinite(result) and np.isfinite(values).all() and (setting or not individual):
            raise error(f"{name} is undefined for the value {values[0]:g}")
        return result

    def inputs(at: Offsets) -> list[Any]:
        return [part.each(at) if part.each else np.float64(part.typical(at, {})) for part in parts]

    @np.errstate(all="ignore")
    def each(at: Offsets) -> Array:
        values = inputs(at)
        result = np.asarray(function(*values), float)
        return np.where(np.isfinite(result + sum(values)), result, np.nan)

    def missing(at: Offsets, row: int) -> JobError:
        sources = [(part, values[row]) for part, values in zip(parts, inputs(at), strict=True) if part.each]
        part, value = next((pair for pair in sources if np.isnan(pair[1])), sources[0])
        cause = part.missing(at, row) if part.missing else error("")
        return (
            cause
            if np.isnan(value)
            else JobError(f"{name} is undefined where {part.name} is {value:g}", cause.place)
        )

    individual = any(part.each for part in parts)
    axes = tuple(sorted({k for part in parts for k in part.axes}))
    covariates = frozenset().union(*(part.covariates for part in parts))
    return Effect(name, axes, typical, (), each if individual else None, covariates, missing)
