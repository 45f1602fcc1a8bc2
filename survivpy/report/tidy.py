"""Results as tidy tables of unrounded values, for CSV files and data frames."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple, Union, get_args, get_origin, get_type_hints

from survivpy.diagnostics import Notice
from survivpy.report.names import compact, predicted, split, unquoted
from survivpy.report.sections.detail import correlations
from survivpy.results import (
    Average,
    Cell,
    ContingencyTest,
    Covariance,
    Estimate,
    Failure,
    Fit,
    GoodnessOfFit,
    Importance,
    Observation,
    RatioTest,
    Results,
    SimulatedEstimate,
    SimulatedTest,
    Simulation,
)

Row = Sequence[Any]
PAIR = ("row", "column", "covariance", "correlation")
_FIT = ("model", "fit", "converged")
_RUN = ("model", "simulation", "nsim", "seed", "expected", "partial")
_REPLICATES_AT_ONCE = 1000


class Tidy(NamedTuple):
    """Rows are made as they are read, and can be read once."""

    columns: Sequence[str]
    rows: Iterable[Row]


def _is_scalar(hint: Any) -> bool:
    if get_origin(hint) in (Union, UnionType):
        return all(map(_is_scalar, get_args(hint)))
    return hint in (str, int, float, bool, NoneType) or get_origin(hint) is Literal


@cache
def _scalars(kind: Any) -> tuple[str, ...]:
    """The fields of a result type that fit in one cell each, with the model's number first."""
    names = [name for name, hint in get_type_hints(kind).items() if _is_scalar(hint)]
    return tuple(sorted(names, key=lambda name: name != "model"))


def _values(record: Any) -> list[Any]:
    return [getattr(record, name) for name in _scalars(record.__class__)]


def records(kind: Any, items: Iterable[Any]) -> Tidy:
    return Tidy(_scalars(kind), map(_values, items))


def _fit_key(fit: Fit) -> Row:
    return fit.model, fit.name, fit.converged


def _runs(results: Results) -> Iterator[tuple[Row, Simulation]]:
    for number, run in enumerate(results.simulations, 1):
        yield (run.model, number, run.nsim, run.seed, run.expected, run.partial), run


def _each_estimate(results: Results) -> Iterator[tuple[Fit, str, Estimate]]:
    for fit in results.fits:
        kinds = {"parameter": fit.parameters, "derived": fit.derived, "coefficient": fit.coefficients}
        kinds["prediction"] = fit.predictions
        yield from ((fit, kind, e) for kind, items in kinds.items() for e in items)


def _fits(results: Results) -> Tidy:
    columns = ["fit" if name == "name" else name for name in (*_scalars(Fit), *_scalars(GoodnessOfFit))]
    return Tidy(columns, ((*_values(fit), *_values(fit.gof)) for fit in results.fits))


def _estimates(results: Results) -> Tidy:
    rows = []
    for fit, kind, e in _each_estimate(results):
        family, subscripts = (
            split(predicted(e.name)[0] if kind == "prediction" else e.name)
            if kind != "coefficient"
            else (None, ())
        )
        names: Sequence[str | int] = fit.axes.get(family or "", ())
        if len(names) != len(subscripts):
            names = range(1, len(subscripts) + 1)
        place = {f"axis_{name}": unquoted(value) for name, value in zip(names, subscripts, strict=True)}
        rows.append(((*_fit_key(fit), kind, *_values(e), family), place))
    axes = list(dict.fromkeys(axis for _, place in rows for axis in place))
    columns = (*_FIT, "kind", *_scalars(Estimate), "family", *axes)
    return Tidy(columns, ((*row, *map(place.get, axes)) for row, place in rows))


def _profiles(results: Results) -> Tidy:
    rows = ((*_fit_key(fit), e.name, *point) for fit, _, e in _each_estimate(results) for point in e.profile)
    return Tidy((*_FIT, "name", "value", "rise"), rows)


def _curves(results: Results) -> Tidy:
    """An averaged curve has no fit."""
    keyed: list[tuple[Row, Any]] = [(_fit_key(fit), curve) for fit in results.fits for curve in fit.curves]
    keyed += [((curve.model, None, None), curve) for curve in results.curves]
    rows = (
        (*key, c.name, compact(list(c.members or [c.name])), c.covariate, *point)
        for key, c in keyed
        for point in zip(c.values, c.estimate, c.se, c.lower, c.upper, strict=True)
    )
    return Tidy((*_FIT, "name", "members", "covariate", "value", "estimate", "se", "lower", "upper"), rows)


def _components(results: Results) -> Tidy:
    def rows(fit: Fit) -> Iterator[Row]:
        for c in fit.components:
            key = (*_fit_key(fit), c.name)
            yield *key, "sigma", c.name, None, c.sigma, None, c.sigma_lower, c.sigma_upper
            for kind, items in (("coefficient", c.coefficients), ("shrunk", c.shrunk)):
                yield from ((*key, kind, e.name, e.label, e.estimate, e.se, e.lower, e.upper) for e in items)

    columns = (*_FIT, "family", "kind", "name", "label", "estimate", "se", "lower", "upper")
    return Tidy(columns, (row for fit in results.fits for row in rows(fit)))


def pairs(covariance: Covariance) -> Iterator[Row]:
    names, correlation = covariance.names, correlations(covariance)
    for i, row in enumerate(covariance.matrix):
        yield from ((names[i], names[j], value, correlation[i][j]) for j, value in enumerate(row))


def _covariances(results: Results) -> Tidy:
    rows = (
        (*_fit_key(fit), *pair) for fit in results.fits if fit.covariance for pair in pairs(fit.covariance)
    )
    return Tidy((*_FIT, *PAIR), rows)


def _cells(results: Results) -> Tidy:
    def rows(fit: Fit) -> Iterator[Row]:
        key, captions = _fit_key(fit), dict(enumerate(fit.cohort_captions, 1))
        return ((*key, *cell, captions.get(cell.cohort)) for cell in fit.cells)

    return Tidy((*_FIT, *Cell._fields, "cohort_caption"), (row for fit in results.fits for row in rows(fit)))


def _observations(results: Results) -> Tidy:
    rows = ((*_fit_key(fit), i, *o) for fit in results.fits for i, o in enumerate(fit.observations, 1))
    return Tidy((*_FIT, "number", *Observation._fields), rows)


def _simulations(results: Results) -> Tidy:
    rows = (
        (*key, fit.name, fit.n_converged, fit.n_failed, *_values(e))
        for key, run in _runs(results)
        for fit in run.fits
        for e in fit.parameters
    )
    return Tidy((*_RUN, "fit", "n_converged", "n_failed", *_scalars(SimulatedEstimate)), rows)


def _power(results: Results) -> Tidy:
    rows = ((*key, *_values(test)) for key, run in _runs(results) for test in run.tests)
    return Tidy((*_RUN, *_scalars(SimulatedTest)), rows)


def _replicates(results: Results) -> Tidy:
    """One row to a replicate: one to an estimate would soon pass the million rows that Excel opens."""
    kept = [(k[:2], f.name, f.replicates) for k, run in _runs(results) for f in run.fits if f.replicates]
    names = list(dict.fromkeys(name for _, _, replicates in kept for name in replicates.names))

    def rows() -> Iterator[Row]:
        for key, fit, r in kept:
            position = {name: j for j, name in enumerate(r.names)}
            picks = [position.get(name) for name in names]
            for start in range(0, len(r.kernel), _REPLICATES_AT_ONCE):
                chunk = slice(start, start + _REPLICATES_AT_ONCE)
                arrays = (array[chunk].tolist() for array in (r.converged, r.kernel, r.estimate, r.se))
                for i, (converged, kernel, *both) in enumerate(zip(*arrays, strict=True), start + 1):
                    values = [None if j is None else row[j] for row in both for j in picks]
                    yield (*key, fit, i, bool(converged), kernel, *values)

    columns = [f"{what}_{name}" for what in ("estimate", "se") for name in names]
    return Tidy((*_RUN[:2], "fit", "replicate", "converged", "kernel", *columns), rows())


def _study_data(results: Results) -> Tidy:
    rows = (
        (study.model, data.title, i, column, *((value, None) if isinstance(value, str) else (None, value)))
        for study in results.studies
        for data in study.tables
        for i, row in enumerate(data.rows, 1)
        for column, value in zip(data.columns, row, strict=True)
        if value is not None
    )
    return Tidy(("model", "table", "row", "column", "text", "value"), rows)


def _study_tests(results: Results) -> Tidy:
    rows = ((study.model, *_values(test)) for study in results.studies for test in study.tests)
    return Tidy(("model", *_scalars(ContingencyTest)), rows)


TABLES: dict[str, Callable[[Results], Tidy]] = {
    "estimates": _estimates,
    "fits": _fits,
    "tests": lambda results: records(RatioTest, results.tests),
    "averages": lambda results: records(Average, results.averages),
    "importance": lambda results: records(Importance, results.importance),
    "failures": lambda results: records(Failure, results.failures),
    "curves": _curves,
    "components": _components,
    "covariances": _covariances,
    "profiles": _profiles,
    "cells": _cells,
    "observations": _observations,
    "simulations": _simulations,
    "power": _power,
    "replicates": _replicates,
    "study_data": _study_data,
    "study_tests": _study_tests,
    "warnings": lambda results: records(Notice, results.warnings),
}
