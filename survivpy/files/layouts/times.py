"""The times of occasions, written as numbers, dates, seasons, months, or one stem with a number."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from itertools import pairwise
from typing import Literal, NamedTuple

from survivpy.diagnostics import listed
from survivpy.files.cells.numerals import readings
from survivpy.files.columns import key
from survivpy.files.histories import Reading

STEM = re.compile(r"([^\W\d][^\d]*?)[ _.-]*([0-9]{1,9})")

EVEN = 1.15  # months and years differ by a few days

_SEASON = re.compile(r"(?:[^\W\d]+[ _.]?)?((?:1[89]|20)?[0-9]{2}) ?[-/_.] ?((?:1[89]|20)?[0-9]{2})")
_MONTHS = "january february march april may june july august september october november december"
_ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth"
_WORDS = {
    **{name[:size]: ("month", n) for n, name in enumerate(_MONTHS.split()) for size in (3, 4, 9)},
    **{name: ("ordinal", n) for n, name in enumerate(_ORDINALS.split())},
}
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
    kind: Literal["numbers", "dates", "stem", "words"]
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


def season(text: str) -> int | None:
    """The first year of a season such as 2016-17 or 2016/2017."""
    found = _SEASON.fullmatch(text)
    if not found or readings(text) or len(found[2]) > len(found[1]):
        return None
    return int(found[1]) if (int(found[1]) + 1) % 10 ** len(found[2]) == int(found[2]) else None


def as_seasons(texts: Sequence[str]) -> Times | None:
    years = [year for text in texts if (year := season(text)) is not None]
    stems = {re.sub(r"[\W\d_]", "", text).casefold() for text in texts}
    return Times("numbers", list(map(float, years))) if len(years) == len(texts) and len(stems) == 1 else None


def word(text: str) -> tuple[str, int] | None:
    """The kind and the number of a month's name or an ordinal."""
    if found := re.fullmatch("([0-9]{1,3})(st|nd|rd|th)", key(text)):
        return "ordinal", int(found[1]) - 1
    return _WORDS.get(key(text))


def as_words(texts: Sequence[str]) -> Times | None:
    """Months or ordinals, if they are in order as they stand. Months may run on into a second year."""
    found = [known for text in texts if (known := word(text))]
    if len(found) < len(texts) or len({kind for kind, _ in found}) != 1:
        return None
    values = [float(number) for _, number in found]
    if found[0][0] == "month":
        values = [(value - values[0]) % 12 for value in values]
        # August, July is a pivot table's sorting, not eleven months of waiting.
        if list(texts) == sorted(texts) and any(b - a > 3 for a, b in pairwise(values)):
            return None
    return Times("words", values) if values == sorted(set(values)) else None


def as_listed(texts: Sequence[str], ordered: bool = True) -> Times:
    """The times of occasions whose order is given. They are only counted if their names say otherwise."""
    ways = [as_seasons(texts), *as_dates(texts), as_stem(texts), as_words(texts)]
    if all(map(is_number, texts)):
        ways.append(Times("numbers", [min(readings(text).values(), key=abs) for text in texts]))
    rising = (way for way in ways if way and (not ordered or way.values == sorted(set(way.values))))
    return next(rising, Times("words", list(map(float, range(len(texts))))))


def time_key(text: str) -> str:
    """One spelling for 2016, 2016.0 and R's X2016, and for a date with or without its midnight."""
    return re.sub(r"^x?0*([0-9]+)(?:[.,]0+)?$", r"\1", key(_MIDNIGHT.sub("", text)))


def advice(names: Sequence[str]) -> str:
    """The option that lists these occasions, as it is typed."""
    typed = [
        name if re.fullmatch(r"[\w.]+", name) else "'" + name.replace("'", "''") + "'" for name in names[:40]
    ]
    return f"TIMES={','.join(typed)}{',...' * (len(names) > 40)}"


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
    if when.kind == "words":
        return False
    if when.kind == "dates":
        return widest > 183 and any("y" not in form.lower() for form in _days(labels[0]))
    return widest > 50 and when.values[0] >= 0 and when.values[-1] < 100


def warn_of_order(labels: Sequence[str], reading: Reading) -> None:
    message = (
        f"The occasions were put in the order {listed(labels, 12)}. If that is wrong, give each its full "
        "year, or list them with TIMES=."
    )
    reading.warn("occasions-reordered", message)


def as_stem(texts: Sequence[str]) -> Times | None:
    found = [match for text in texts if (match := STEM.fullmatch(text))]
    if len(found) < len(texts) or len({match[1].casefold() for match in found}) != 1:
        return None
    return Times("stem", [float(match[2]) for match in found])


def note_names(labels: Sequence[str], reading: Reading) -> None:
    shown = labels if len(labels) <= 12 else [*labels[:3], "...", *labels[-2:]]
    reading.notes.append(f"Occasions 1 to {len(labels)} are {', '.join(shown)}.")


def intervals(times: Times, labels: Sequence[str], reading: Reading) -> tuple[float, ...] | None:
    """The intervals that increasing times give, with a word to the user on how they were taken."""
    note_names(labels, reading)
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
    if times.kind == "words":
        if set(steps) != {1}:
            message = (
                f"The occasions seem to be {apart} apart, but each interval is "
                "taken as 1. INTERVALS= sets them."
            )
            reading.warn("uneven-occasions", message)
        return None
    if times.kind == "dates":
        if max(steps) > EVEN * min(steps):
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
