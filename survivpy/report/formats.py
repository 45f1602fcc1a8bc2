"""How numbers and users' text are printed. What is undefined prints as nothing."""

import math
from typing import TypeGuard


def defined(value: float | None) -> TypeGuard[float]:
    return value is not None and math.isfinite(value)


def precise(value: float | None, se: float | None = None) -> str:
    """An estimate to six decimals, or in whatever form keeps its digits and those that its SE resolves."""
    if not defined(value):
        return ""
    size = abs(value)
    if size == 0:
        return "0.000000"
    if size < 1e-3 or size >= 1e12:
        return f"{value:.5e}"
    places = 6 if size < 1e4 else 2
    if defined(se) and se > 0:
        places = max(places, 1 - math.floor(math.log10(se)))
    if 0 < 1 - size < 1e-6:  # rounded to 1, it would pass for an estimate on the bound
        places = max(places, 1 - math.floor(math.log10(1 - size)))
    return f"{value:.{min(places, 16 - len(str(int(size))))}f}"


def brief(value: float | None, se: float | None = None) -> str:
    """An estimate for a paper: to the second digit of its SE, or without one to three digits."""
    if not defined(value):
        return ""
    size, known = abs(value), defined(se) and se > 0
    scale = se if known and se else size * 0.1 or 0.01
    places = max(0, 1 - math.floor(math.log10(scale)))
    if places > 9 or size >= 1e12:
        return precise(value, se)
    # Rounded to 0 or 1, it would pass for an estimate on a bound.
    while places < 9 and 0 < size < 1 and round(size, places) in (0, 1):
        places += 1
    return f"{value:z.{places}f}"


def rounded(value: float | None, places: int = 3) -> str:
    """A statistic whose digits beyond `places` do not matter."""
    if not defined(value):
        return ""
    return f"{value:z.{places}f}" if -1e12 < value < 1e12 else f"{value:.6e}"


def count(value: float | None) -> str:
    """A count or an observation, as it was given."""
    return f"{value:z.15g}" if defined(value) else ""


def short(value: float | None) -> str:
    """A number that may be of any size, to six significant digits or to the unit."""
    if not defined(value):
        return ""
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:z#.6g}" if value else "0"


def p_value(p: float | None) -> str:
    if not defined(p):
        return ""
    return "<0.0001" if p < 0.0001 else f"{p:.4f}"


def p_clause(p: float | None) -> str:
    """The end of a phrase such as `G 23.70 on 19 df, p = 0.2078`."""
    text = p_value(p)
    return text and (", p < " + text[1:] if text.startswith("<") else ", p = " + text)


def file_name(path: str) -> str:
    """The last part of a path from any system."""
    return path.replace("\\", "/").rpartition("/")[2]


def printable(text: str) -> str:
    """Text on one line, without the control characters that a terminal would obey."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)
