"""The scale on which an estimate's interval is symmetric."""

import math
from typing import NamedTuple

import numpy as np

from survivpy.graph.operations import Array
from survivpy.inference.estimates import interval, optional
from survivpy.results import Estimate

_AGREES = 1e-7  # of an interval's width: above rounding, and below what tells one scale from another


class Scale(NamedTuple):
    name: str
    above: float = 0.0


def limits(values: Array, errors: Array, scale: Scale) -> list[tuple[float | None, ...]]:
    """The lower limits, then the upper."""
    return [tuple(map(optional, side)) for side in interval(values, errors, *scale).tolist()]


def scale_of(item: Estimate) -> Scale | None:
    """Older results do not record it, but their interval shows it."""
    if item.scale:
        return Scale(item.scale, item.above)
    value, se, lower, upper = item.estimate, item.se, item.lower, item.upper
    if value is None or not se or lower is None or upper is None:
        return None
    skew = lower + upper - 2 * value
    floor = (lower * upper - value**2) / skew if skew else math.nan
    for scale in (Scale("identity"), Scale("logit"), Scale("log"), Scale("log", floor)):
        gaps = interval(np.array(value), np.array(se), *scale) - [lower, upper]
        if np.abs(gaps).max() <= _AGREES * (upper - lower):
            return scale
    return None
