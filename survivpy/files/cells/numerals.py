"""Numbers as spreadsheets write them in any locale."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import filterfalse

MISSING = frozenset({"", ".", "NA", "N/A", "#N/A", "NAN", "<NA>", "NULL"})

_USUAL_MISSING = MISSING | {"NaN", "nan"}
_EXPONENT = r"(?:[EeDd][-+]?[0-9]+)?"
# By decimal mark: a number with that mark, whose thousands may be set off by the other, a space or a quote.
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other} '][0-9]{{3}})+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)"
        + _EXPONENT
    )
    for mark, other in (".,", ",.")
}
_HUNDREDS = re.compile(r"[-+]?[1-9][0-9]{1,2}")


class BadNumber(Exception):
    """The text at `index` is not a number, or could be either of two."""

    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index


def readings(text: str) -> dict[str, float]:
    """The value of a text under each decimal mark that makes a number of it."""
    found = {}
    for mark, form in _FORMS.items():
        if form.fullmatch(text):
            digits = re.sub(rf"[^-+0-9ED{mark}]", "", text.upper())
            value = float(digits.replace(mark, ".").replace("D", "E"))
            if math.isfinite(value):
                found[mark] = value
    return found


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks that these texts prove to be decimal, as 2,5 does and 2,500 does not."""
    candidates = (readings(text) for text in texts if "." in text or "," in text)
    return {mark for found in candidates if len(found) == 1 for mark in found}


def parse(texts: Sequence[str], separator: str, elsewhere: Callable[[], set[str]]) -> list[float]:
    """The distinct texts of one column as numbers, with NaN for a missing one.

    `elsewhere` gives the decimal marks of the whole table, and is called only to settle a doubt.
    """
    if (simple := with_points(texts)) is not None:
        return simple
    values: list[float] = []
    settled: dict[str, str | None] = {}
    for index, text in enumerate(texts):
        if text.isascii() and text.isdigit() and len(text) < 300:
            values.append(float(text))
        elif text.upper() in MISSING:
            values.append(math.nan)
        elif not (found := readings(text)):
            raise BadNumber(index, f"{shown(text)} is not a number")
        elif len(set(found.values())) == 1:
            values.append(next(iter(found.values())))
        else:
            mark = "," if "," in text else "."
            if mark not in settled:
                settled[mark] = _settle(mark, texts, separator, elsewhere)
            if (decimal := settled[mark]) is None:
                small, large = sorted(found.values(), key=abs)
                raise BadNumber(
                    index,
                    f"{text} could be {small:g} or {large:g}, as its {mark} may mark decimals or thousands; "
                    "save the table without thousands separators, or with another decimal place",
                )
            values.append(found[decimal])
    return values


def with_points(texts: Sequence[str]) -> list[float] | None:
    """The quick way for a long column of plain numbers, one of which proves that its point is decimal."""
    joined = "\n".join(filterfalse(_USUAL_MISSING.__contains__, texts))
    if re.search(r"[^-+0-9.\n]", joined) or max(map(len, texts), default=0) > 300:
        return None
    if not re.search(r"(?m)\.(?![0-9]{3}$)", joined):
        return None
    try:
        return [math.nan if text in _USUAL_MISSING else float(text) for text in texts]
    except ValueError:
        return None


def _settle(mark: str, texts: Sequence[str], separator: str, elsewhere: Callable[[], set[str]]) -> str | None:
    """The decimal mark of a column that holds the like of 1.234, or None if nothing shows it."""
    usual = "," if separator == ";" else "."
    here = decimal_marks(texts)
    if not here and mark == "." and separator == "," and elsewhere() != {","}:
        return "."
    proved = here or elsewhere()
    if proved in ({mark}, {usual}):
        return proved.pop()
    if len(here) == 1 and decimal_marks(text for text in texts if mark in text):
        return here.pop()
    # Beside 987, a 1.234 may well be the next thousand.
    if not proved and mark == usual and not any(map(_HUNDREDS.fullmatch, texts)):
        return mark
    return None


def shown(text: str) -> str:
    """A user's text, quoted and cut short for a message."""
    text = "".join(c if c.isprintable() else "?" for c in text[:41])
    return f"'{text[:37]}...'" if len(text) > 40 else f"'{text}'"
