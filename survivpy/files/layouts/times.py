"""The times of occasions, written as numbers, as dates, or as one stem with a number."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from itertools import pairwise
from typing import Literal, NamedTuple

from survivpy.diagnostics import listed
from survivpy.files.cells.numerals import readings
from survivpy.files.histories import Reading

STEM = re.compile(r"([^\W\d][^\d]*?)[ _.-]*([0-9]{1,9})")

_MIDNIGHT = re.compile(r"[ T]0?0:00(:00(\.0+)?)?Z?$| 12:00(:00)? AM$")
_DATE_FORMS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%Y %m"),
    *(
        form.replace("M", month)
        for form in ("%d M %Y", "M %d %Y", "%d M %y", "M %Y", "M %y", "%d M", "M %d")
        for month in ("%b", "%B")
    ),
)


class Times(NamedTuple):
    kind: Literal["numbers", "dates", "stem"]
    values: list[float]  # a date as its day


def is_number(text: str) -> bool:
    return bool(readings(text)) and not _days(text)


def is_date(text: str) -> bool:
    return bool(_days(text))


def _days(text: str) -> dict[str, int]:
    """The day that a text means under each form of date that fits it."""
    text = _MIDNIGHT.sub("", text.removeprefix("X"))  # R puts an X before a heading that is a date
    if re.fullmatch("(19|20)[0-9]{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    found = {}
    if len(text) < 30 and not readings(text):
        for form in _DATE_FORMS:
            # A leap year stands in for a missing one.
            year = ("", "") if "y" in form.lower() else (" 2000", " %Y")
            with suppress(ValueError):
                found[form] = datetime.strptime(
                    re.sub("[-/., ]+", " ", text) + year[0], form + year[1]
                ).toordinal()
    return found


def as_dates(texts: Sequence[str]) -> list[Times]:
    """Every different way to read all these texts as dates of one form."""
    days = []
    for text in texts:
        days.append(_days(text))
        if not days[-1]:
            return []
    ways = dict.fromkeys(
        tuple(day[form] for day in days) for form in _DATE_FORMS if all(form in day for day in days)
    )
    return [Times("dates", list(map(float, way))) for way in ways]


def may_wrap(when: Times, labels: Sequence[str]) -> bool:
    """Whether sorted times may really run on across a New Year, or from the year 99 to 00."""
    widest = max((b - a for a, b in pairwise(when.values)), default=0)
    if when.kind == "dates":
        return widest > 183 and any("y" not in form.lower() for form in _days(labels[0]))
    return widest > 50 and when.values[0] >= 0 and when.values[-1] < 100


def warn_of_order(labels: Sequence[str], reading: Reading) -> None:
    message = (
        f"The occasions were put in the order {listed(labels, 12)}. If that is wrong, give each its full "
        "year."
    )
    reading.warn("occasions-reordered", message)


def as_stem(texts: Sequence[str]) -> Times | None:
    found = [match for text in texts if (match := STEM.fullmatch(text))]
    if len(found) < len(texts) or len({match[1].casefold() for match in found}) != 1:
        return None
    return Times("stem", [float(match[2]) for match in found])


def intervals(times: Times, labels: Sequence[str], reading: Reading) -> tuple[float, ...] | None:
    """The intervals that increasing times give, with a word to the user on how they were taken."""
    shown = labels if len(labels) <= 12 else [*labels[:3], "...", *labels[-2:]]
    reading.notes.append(f"Occasions 1 to {len(labels)} are {', '.join(shown)}.")
    steps = tuple(float(f"{b - a:.10g}") for a, b in pairwise(times.values))
    if times.kind == "numbers":
        if "INTERVALS" not in reading.options and times.values[0] > 20_000 and times.values[-1] < 300_000:
            reading.warn(
                "uneven-occasions",
                f"The times, from {labels[0]} on, look like dates stored as numbers. Their differences are "
                "taken as the intervals, so survival may be per day. INTERVALS= overrides this.",
            )
        return steps
    if not steps or "INTERVALS" in reading.options:
        return None
    apart = listed(f"{step:g}" for step in steps)
    if times.kind == "dates":
        # Months and years differ by a few days.
        if max(steps) > 1.15 * min(steps):
            message = (
                f"The dates are {apart} days apart, but each interval is taken as 1. INTERVALS= sets them."
            )
            reading.warn("uneven-occasions", message)
        return None
    if set(steps) != {1}:
        message = (
            f"The numbers in the occasions' names are taken as times, {apart} "
            "apart. INTERVALS= overrides this."
        )
        reading.warn("uneven-occasions", message)
    return steps
