"""The range of a numeric covariate, and how the data are spread over it."""

from collections.abc import Iterator

import numpy as np

from survivpy.graph.operations import Array
from survivpy.model.compile import CompiledModel
from survivpy.model.covariates import AGEDAY1, NESTAGE
from survivpy.results import Curve

_POINTS = 21  # enough for a smooth line, and few enough to keep with each fit of a set
_BINS = 20


def blank_curve(model: CompiledModel, key: str) -> Curve | None:
    """A curve with no estimates yet, the same in every fit of the model. None for a factor or a switch."""
    parts: list[tuple[Array, Array | float]]
    if covariate := model.covariates.get(key):
        name, parts = covariate.name, [] if covariate.levels else [(covariate.values, 1.0)]
    elif model.animals and key in model.animals.names:
        name, parts = model.animals.names[key], list(_of_animals(model, key))
    else:
        return None
    if not parts:
        return None
    values, counts = map(np.concatenate, zip(*(np.broadcast_arrays(*part) for part in parts), strict=True))
    known = np.isfinite(values) & (counts > 0)
    values, counts = values[known], counts[known]
    if len(distinct := np.unique(values)) <= 2:
        return None
    grid = np.linspace(distinct[0], distinct[-1], _POINTS)
    if not (np.diff(grid) > 0).all():
        return None
    if covariate:
        return Curve("", name, (), tuple(grid.tolist()), (), (), (), (), observed=tuple(values.tolist()))
    heights, edges = np.histogram(values, _edges(distinct, grid), weights=counts)
    spread = tuple(edges.tolist()), tuple(heights.tolist())
    return Curve("", name, (), tuple(grid.tolist()), (), (), (), (), *spread)


def _edges(distinct: Array, grid: Array) -> Array:
    """Whole numbers get bins that hold equally many of them, or the bars would rise and fall by turns."""
    if (distinct % 1).any() or grid[-1] - grid[0] > _BINS**2:
        return grid
    width = np.ceil((grid[-1] - grid[0] + 1) / _BINS)
    return np.arange(grid[0] - 0.5, grid[-1] + width, width)


def _of_animals(model: CompiledModel, key: str) -> Iterator[tuple[Array, Array]]:
    animals = model.animals
    assert animals
    if key == NESTAGE and animals.series.get(key) == {1: AGEDAY1}:
        yield from _nest_days(model, animals.column(AGEDAY1).values, animals.counts)
    elif not any(column.levels for column in animals.columns_of(key).values()):
        yield from ((column.values, animals.counts) for column in animals.columns_of(key).values())


def _nest_days(model: CompiledModel, first_ages: Array, counts: Array) -> Iterator[tuple[Array, Array]]:
    """Each nest's age on each day that it was watched."""
    for family in (symbol for symbol in model.scope.symbols.values() if symbol.role == "parameter"):
        for k in (k for k, axis in enumerate(family.axes) if str(axis.name).upper() == "TIME"):
            for _, at in family.elements():
                watched = model.usage()([family.store[family.position(at)]])
                yield first_ages[watched] + family.axes[k].first + at[k] - 1, counts[watched]
