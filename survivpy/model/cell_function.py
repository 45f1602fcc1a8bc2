"""A model's cells as a plain function of all its parameters, and the same model with other data."""

from collections.abc import Mapping, Set
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survivpy.diagnostics import JobError, counted
from survivpy.graph.nodes import substitute
from survivpy.graph.operations import Array
from survivpy.graph.rows.composite import make_tape
from survivpy.model.assembly import build_problem
from survivpy.model.compile import CompiledModel
from survivpy.model.formulas.shares import rest_values


class CellFunction:
    """The cells that have a place in the results."""

    def __init__(self, model: CompiledModel) -> None:
        if not model.cohorts and model.outcomes:
            raise JobError("this model is of individuals, so it has no cells, counts or cohort sizes")
        self.table = build_problem(model, ()).cells
        self.counts: Array = self.table.counts[self.table.shown]
        cells = [cell for cohort in model.cohorts for cell in cohort.cells]
        shown = substitute([cells[k] for k in np.flatnonzero(self.table.shown)], rest_values(model))
        self._tape, self._n = make_tape([p.node for p in model.parameters], shown), len(model.parameters)

    def __call__(self, values: ArrayLike) -> Array:
        try:
            x, n = np.asarray(values, float), self._n
        except (TypeError, ValueError):
            raise JobError(
                "the values must be an array of numbers, in the order of Model.parameters"
            ) from None
        if x.shape[-1:] != (n,):
            raise JobError(
                f"the model has {counted(n, 'parameter')}, but these values have the shape {x.shape}"
            )
        points = x.reshape(int(np.prod(x.shape[:-1])), n)
        return self._tape(points).reshape(*x.shape[:-1], len(self.counts))


def _parts(values: Any, what: str) -> list[Array]:
    """The items of a list of numbers, or of a list of lists."""
    try:
        if isinstance(values, str | Mapping | Set):
            raise TypeError
        items = (
            np.asarray(values) if hasattr(values, "shape") else values
        )  # a frame iterates over its headers
        parts = [np.asarray(part, float) for part in (items if np.iterable(items) else [items])]
    except (TypeError, ValueError):
        raise JobError(f"the {what} must be numbers, in a list or an array") from None
    if not all(((part >= 0) & (part <= 1e18)).all() for part in parts):
        raise JobError(f"the {what} must be numbers from zero to 1E18")
    return parts


def _joined(parts: list[Array]) -> Array:
    return np.concatenate([np.zeros(0), *map(np.ravel, parts)])


def _check_rows(parts: list[Array], cohorts: Array, n: int) -> None:
    """A count in the wrong row would otherwise slide silently into another cohort."""
    if not any(part.ndim for part in parts):
        return
    if len(parts) != n:
        raise JobError(
            f"the model has {counted(n, 'cohort')}, but the counts have {counted(len(parts), 'row')}"
        )
    for k, (part, wanted) in enumerate(zip(parts, np.bincount(cohorts, minlength=n), strict=True), 1):
        if part.size != wanted:
            raise JobError(f"cohort {k} has {counted(wanted, 'cell')}, but {counted(part.size, 'count')}")


def _with_data(model: CompiledModel, sizes: Array, counts: Array) -> CompiledModel:
    if model.lumped or (model.n_effective and not np.allclose(sizes, [c.size for c in model.cohorts], 1e-12)):
        why = (
            "its cells were chosen to suit its own data"
            if model.lumped
            else "its cohort sizes are written into it"
        )
        raise JobError(f"this model cannot take these data: {why}. Make a new model or study from them")
    parts = np.split(counts, np.cumsum([len(cohort.cells) for cohort in model.cohorts])[:-1])
    rows = zip(model.cohorts, sizes.tolist(), parts, strict=False)
    cohorts = [c._replace(size=size, counts=part.tolist()) for c, size, part in rows]
    return model._replace(
        cohorts=cohorts, by_animal=None, animals=None, study=None
    )  # these counts are of no known animals


def with_counts(model: CompiledModel, cells: CellFunction, counts: Any) -> CompiledModel:
    """With a count for every cell the cohort sizes follow; with the listed cells alone they stay."""
    table, parts = cells.table, _parts(counts, "counts")
    given, full = _joined(parts), np.zeros(len(table.counts))
    if len(given) == table.shown.sum():
        _check_rows(parts, table.cohort[table.shown], len(table.sizes))
        full[table.shown] = given
        return _with_data(model, np.bincount(table.cohort, full, len(table.sizes)), full)
    if len(given) != table.listed.sum():
        raise JobError(
            f"the model has {counted(table.shown.sum(), 'cell')}, but there are {len(given)} counts"
        )
    _check_rows(parts, table.cohort[table.listed], len(table.sizes))
    full[table.listed] = given
    left = table.sizes - np.bincount(table.cohort, full, len(table.sizes))
    if (left < -1e-9 * table.sizes).any():
        raise JobError(f"the counts of cohort {left.argmin() + 1} add up to more than its size")
    first = np.searchsorted(table.cohort, np.arange(len(left)))
    full[first + np.array([len(cohort.lines) for cohort in model.cohorts], np.intp)] = np.where(
        left > 1e-9 * table.sizes, left, 0
    )
    return _with_data(model, table.sizes, full)


def with_sizes(model: CompiledModel, sizes: ArrayLike) -> CompiledModel:
    """A design to simulate: cohorts of these sizes, with no counts."""
    given, n = _joined(_parts(sizes, "sizes")), len(model.cohorts)
    if len(given) not in (1, n) or not n:
        raise JobError(f"the model has {counted(n, 'cohort')}, but there are {len(given)} sizes")
    return _with_data(
        model, np.resize(given, n), np.zeros(sum(len(cohort.cells) for cohort in model.cohorts))
    )
