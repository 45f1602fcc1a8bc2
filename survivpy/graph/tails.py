"""The tail of a chi-square. Importing scipy.special for it would take longer than a small job's whole fit."""

import itertools
import math

_SETTLED = 1e-15  # a relative change that is only rounding


def chi_square_above(value: float, df: float) -> float:
    """For any positive degrees of freedom (Abramowitz and Stegun 6.5.29 and 6.5.31)."""
    a, x = df / 2, value / 2
    if not 0 < x < math.inf or not 0 < a < math.inf:
        return 1.0 if x <= 0 else 0.0 if x > a else math.nan
    front = math.exp(a * math.log(x) - x - math.lgamma(a))
    return 1 - front * _series(a, x) if x < a + 1 else front * _fraction(a, x)


def _series(a: float, x: float) -> float:
    term = total = 1 / a
    while term > _SETTLED * total:
        a += 1
        term *= x / a
        total += term
    return total


def _fraction(a: float, x: float) -> float:
    """From the front, as a product of the ratios of successive convergents."""
    above, below = math.inf, x + 1 - a
    result = 1 / below
    for k in itertools.count(1):
        numerator, denominator = k * (a - k), x + 1 - a + 2 * k
        above, below = denominator + numerator / above, denominator + numerator / below
        result *= above / below
        if abs(above / below - 1) < _SETTLED:
            break
    return result
