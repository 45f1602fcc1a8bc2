"""What can be done with a fit that has lost its model: matching its data, and changing its c-hat."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from survivpy.diagnostics import JobError, Notice
from survivpy.inference.choosing.averages import with_points
from survivpy.inference.choosing.ranking import bic
from survivpy.inference.choosing.scales import Scale, limits, scale_of
from survivpy.results import Curve, Estimate, Fit, Named

_OF_C_HAT = ("c-hat-below-one", "lack-of-fit", "sparse-c-hat")  # warnings that another c-hat outdates


def _same_data(a: Fit, b: Fit) -> bool | None:
    """None if the results do not say. Those of the first release have cells, but no digest."""
    names = [{each.name.upper() for each in fit.parameters} for fit in (a, b)]
    if names[0] != names[1] or not math.isclose(a.n_effective, b.n_effective, rel_tol=1e-9):
        return False
    # A study's digest is of its histories, which the same model written out by hand does not have.
    if a.data_id and b.data_id and a.data_id.partition("-")[0] == b.data_id.partition("-")[0]:
        return a.data_id == b.data_id
    if not all(fit.cells or fit.observations for fit in (a, b)):
        return None
    return _counts(a) == _counts(b)


def _counts(fit: Fit) -> list[tuple[object, ...]]:
    cells = [(cell.cohort, cell.cell, cell.observed) for cell in fit.cells if cell.observed]
    return [*cells, *((each.distribution, each.observed, each.weight) for each in fit.observations)]


def check_same_data(fits: Sequence[Fit]) -> None:
    # One with both cells and a digest can vouch for fits that have only either.
    first = max(fits, key=lambda fit: bool(fit.data_id) + bool(fit.cells or fit.observations))
    for fit in (fit for fit in fits if fit is not first):
        if (same := _same_data(fit, first)) is None:
            old = next((each.name for each in (fit, first) if not each.data_id), None)
            why = f"an earlier survivpy saved {old}. Fit it again" if old else "only one is of a study"
            raise JobError(f"nothing shows that {fit.name} and {first.name} are fits to the same data: {why}")
        if not same:
            both = f"{fit.name} and {first.name}"
            raise JobError(f"{both} differ in their model or their data, so they cannot be compared")


def with_c_hat(fit: Fit, c_hat: float) -> Fit:
    """Errors and intervals follow exactly. What would take the model to work out again is dropped."""
    ratio, count, n = c_hat / fit.c_hat, fit.n_parameters, fit.n_effective
    covariance = fit.covariance and replace(
        fit.covariance, matrix=tuple(tuple(v * ratio for v in row) for row in fit.covariance.matrix)
    )
    kept = [notice for notice in fit.warnings if notice.code not in _OF_C_HAT]
    return replace(
        fit,
        c_hat=c_hat,
        qaicc=None if fit.aicc is None else fit.aicc + 2 * fit.kernel * (1 - 1 / c_hat),
        bic=bic(fit.kernel, c_hat, count, n),
        parameters=_widened(fit.parameters, ratio),
        derived=_widened(fit.derived, ratio),
        coefficients=_widened(fit.coefficients, ratio),
        predictions=_widened(fit.predictions, ratio),
        curves=tuple(_widened_curve(curve, fit.parameters[curve.name], ratio) for curve in fit.curves),
        covariance=covariance,
        components=Named(),
        warnings=(*kept, *_cautions(fit, c_hat)),
    )


def _widened(items: Sequence[Estimate], ratio: float) -> Named[Estimate]:
    found = []
    for item in items:
        se, lower, upper = item.se and item.se * math.sqrt(ratio), None, None
        if scale := scale_of(item):
            (lower,), (upper,) = limits(np.array([item.estimate], float), np.array([se], float), scale)
        found.append(
            replace(item, se=se, lower=lower, upper=upper, profile_lower=None, profile_upper=None, profile=())
        )
    return Named(found)


def _widened_curve(curve: Curve, parameter: Estimate, ratio: float) -> Curve:
    estimate, se = np.array([curve.estimate, curve.se], float)
    return with_points(curve, estimate, se * math.sqrt(ratio), scale_of(parameter) or Scale("identity"))


def _cautions(fit: Fit, c_hat: float) -> Iterator[Notice]:
    items = (*fit.parameters, *fit.derived, *fit.coefficients, *fit.predictions)
    profiled = any(each.profile_lower is not None or each.profile_upper is not None for each in items)
    if lost := ["profile intervals"] * profiled + ["variance components"] * bool(fit.components):
        message = (
            f"Its {' and '.join(lost)} were for a c-hat of {fit.c_hat:.4g}, and are left out. "
            f"Fit it again with chat={c_hat:.4g} to have them."
        )
        yield Notice("needs-refit", message, fit=fit.name)
    if c_hat < 1:
        message = (
            f"c-hat is {c_hat:.4g}, which makes the standard errors smaller. It is usual to use 1 instead."
        )
        yield Notice("c-hat-below-one", message, fit=fit.name)
