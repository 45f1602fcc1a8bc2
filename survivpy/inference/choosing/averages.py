"""Estimates and curves averaged over ranked fits, by equation 6.12 of Burnham and Anderson (2002)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from survivpy.graph.operations import Array
from survivpy.inference.choosing.scales import Scale, limits, scale_of
from survivpy.inference.estimates import optional
from survivpy.results import Average, Curve, Estimate, Fit

MOST_CURVES = 60  # that a fit keeps for one family and covariate
_NEGLIGIBLE = 1e-3  # the weight of the fits that may be unable to estimate something that is averaged
_ROUNDING = 1e-12  # of a mean: fixed values that differ by no more have no standard error


@np.errstate(all="ignore")
def _averaged(weights: Array, values: Array, errors: Array) -> tuple[Array, Array]:
    """Over the first axis. NaN stands for what a fit cannot estimate, and for what has no average."""
    known = ~np.isnan(values)
    share = weights[:, None] * known / (weights @ known)
    values, errors = np.nan_to_num(values), np.nan_to_num(errors) * known
    mean = np.where(weights @ ~known > _NEGLIGIBLE, np.nan, (share * values).sum(0))
    se = np.sqrt((share * (errors**2 + (values - mean) ** 2)).sum(0))
    return mean, np.where(errors.any(0) | (se > _ROUNDING * np.abs(mean)), se, np.nan)


def _numbers(item: Estimate | None) -> tuple[float | None, float | None]:
    return (None, None) if item is None or item.status == "redundant" else (item.estimate, item.se)


def _shared_scale(items: Sequence[Estimate | None]) -> Scale:
    """Where bounds make the fits differ, only the plain scale holds them all."""
    scales = {scale for item in items if item and (scale := scale_of(item))}
    if len({scale.name for scale in scales}) != 1:
        return Scale("identity")
    return min(scales)


def averages(fits: Sequence[Fit]) -> Iterator[Average]:
    weights = np.array([fit.weight for fit in fits])
    kinds: dict[Literal["parameter", "derived", "prediction"], list[Sequence[Estimate]]] = {
        "parameter": [fit.parameters for fit in fits],
        "derived": [fit.derived for fit in fits],
        "prediction": [fit.predictions for fit in fits],
    }
    for kind, groups in kinds.items():
        tables = [{each.name.upper(): each for each in group} for group in groups]
        for key in dict.fromkeys(key for table in tables for key in table):
            items = [table.get(key) for table in tables]
            mean, se = _averaged(weights, *np.array(list(map(_numbers, items)), float).T[:, :, None])
            lower, upper = limits(mean, se, _shared_scale(items))
            given = [item for item in items if item]
            yield Average(
                given[0].name,
                optional(mean[0]),
                optional(se[0]),
                lower=lower[0],
                upper=upper[0],
                label=next((item.label for item in given if item.label), None),
                kind=kind,
            )


def curves(fits: Sequence[Fit]) -> Iterator[Curve]:
    """A fit in which a parameter does not depend on the covariate takes part with a level line."""
    grouped: list[dict[tuple[str, str], list[Curve]]] = []
    for fit in fits:
        grouped.append({})
        for curve in fit.curves:
            key = curve.name.partition("(")[0].upper(), curve.covariate.upper()
            grouped[-1].setdefault(key, []).append(curve)
    tables = [{each.name: each for each in fit.parameters} for fit in fits]
    for key in dict.fromkeys(key for each in grouped for key in each):
        yield from _family_curves(fits, tables, [each.get(key, []) for each in grouped])


def _family_curves(
    fits: Sequence[Fit], tables: Sequence[dict[str, Estimate]], own: Sequence[list[Curve]]
) -> Iterator[Curve]:
    weights, pattern = np.array([fit.weight for fit in fits]), next(each[0] for each in own if each)
    by_name = [{name: curve for curve in each for name in curve.members} for each in own]
    found: dict[bytes, Curve] = {}
    for name in (name for name in tables[0] if any(name in each for each in by_name)):
        points = np.full((2, len(fits), len(pattern.values)), np.nan)
        for k, fit in enumerate(fits):
            if curve := by_name[k].get(name):
                if curve.values == pattern.values:
                    points[:, k] = np.array([curve.estimate, curve.se], float)
            elif fit.data_id and len(own[k]) < MOST_CURVES:  # or else its curve was not kept
                points[:, k] = np.array(_numbers(tables[k].get(name)), float)[:, None]
        mean, se = _averaged(weights, *points)
        if same := found.get(key := points.tobytes()):
            found[key] = replace(same, members=(*same.members, name))
        elif np.isfinite(mean).any() and len(found) < MOST_CURVES:
            scale = _shared_scale([table.get(name) for table in tables])
            found[key] = with_points(replace(pattern, name=name, members=(name,)), mean, se, scale)
    yield from found.values()


def with_points(curve: Curve, estimate: Array, se: Array, scale: Scale) -> Curve:
    lower, upper = limits(estimate, se, scale)
    values, errors = (tuple(map(optional, part.tolist())) for part in (estimate, se))
    return replace(curve, estimate=values, se=errors, lower=lower, upper=upper)
