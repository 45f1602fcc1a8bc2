"""Encounter histories, as every kind of data file yields them."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from survivpy.diagnostics import JobError, Notice, Place

ZERO, ONE, DOT = b"01."
# The options of a study that say how to read its data.
FILE_OPTIONS = (
    "FILE",
    "SHEET",
    "GROUPS",
    "COVARIATES",
    "BY",
    "ID",
    "TIME",
    "TIMES",
    "LOST",
    "OCCASIONS",
    "ENCODING",
)
_MOST_TIMES = 5000
_LARGEST = 1e15  # beyond it, a float no longer counts single animals


class Option(NamedTuple):
    """An option's comma-separated values as typed, without their quotes."""

    values: tuple[str, ...]
    place: Place | None = None


@dataclass
class Reading:
    """What a job says about its data file, and what the reader has to say back."""

    options: Mapping[str, Option]
    place: Place | None = None
    paired: bool = False  # whether each occasion takes two characters, live and dead
    notes: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    states: bool = False  # whether a capture may be in one of several states
    kind: str = ""  # of study, as nests have their own records, and sites may have no detection

    def values(self, key: str) -> tuple[str, ...]:
        return self.options[key].values if key in self.options else ()

    def error(self, key: str, message: str) -> JobError:
        """An error at an option, or at the study if the option is not there."""
        return JobError(message, (self.options[key].place if key in self.options else None) or self.place)

    def warn(self, code: str, message: str) -> None:
        self.notices.append(Notice(code, message, self.place.line if self.place else None))

    def refuse(self, keys: Sequence[str], reason: str) -> None:
        for key in keys:
            if key in self.options:
                raise self.error(key, f"{key} does not apply here: {reason}")

    def one(self, key: str) -> str | None:
        if len(self.values(key)) > 1:
            raise self.error(key, f"{key} takes one value; put it in quotes if it holds a comma")
        return next(iter(self.values(key)), None)

    def whole_numbers(self, key: str) -> list[int]:
        texts = [text.strip() for text in self.values(key)]
        for text in texts:
            if not (text.isascii() and text.isdigit() and len(text) < 8 and int(text) > 0):
                raise self.error(key, f"{key} takes whole numbers from 1 up, not {text}")
        return list(map(int, texts))

    def whole_number(self, key: str) -> int | None:
        return None if self.one(key) is None else self.whole_numbers(key)[0]

    def times(self) -> tuple[str, ...]:
        """The occasions that TIMES lists, with each range such as 1981:1987 written out."""
        names: list[str] = []
        for text in map(str.strip, self.values("TIMES")):
            if not (found := re.fullmatch("([0-9]{1,9}):([0-9]{1,9})(?::([0-9]{1,9}))?", text)):
                names.append(text)
                continue
            first, last, step = int(found[1]), int(found[2]), int(found[3] or 1)
            if not step or not 0 <= last - first < _MOST_TIMES * step:
                raise self.error("TIMES", f"{text} is not a range of occasions, such as 1981:1987")
            names += map(str, range(first, last + 1, step))
        if len({name.casefold() for name in names}) < len(names):
            raise self.error("TIMES", "TIMES lists an occasion twice")
        return tuple(names)

    def history_length(self) -> int | None:
        """The number of characters that OCCASIONS implies."""
        occasions = self.whole_number("OCCASIONS")
        return occasions and occasions * (1 + self.paired)


class Column(NamedTuple):
    """An individual covariate, with one value for each row of Histories."""

    name: str
    values: NDArray[np.float64]  # NaN where missing; for text, the level's index from 0
    levels: tuple[str, ...]  # in order of first appearance, or none if the column is numeric
    locate: Callable[[int], Place]
    # With one row per capture, where it first differs within an animal. `values` is then from the earliest.
    changes: Place | None = None


@dataclass(frozen=True)
class Histories:
    """One row for each history in each group. A negative count is of animals lost at their last capture."""

    name: str
    form: str  # the kind of file, in words
    codes: NDArray[np.uint8]  # (rows, characters), as ASCII
    counts: NDArray[np.float64]
    group: NDArray[np.intp]
    groups: tuple[str, ...]
    locate: Callable[[int, int], Place]  # takes a row and a character
    # The intervals, where the file's own times give them.
    intervals: tuple[float, ...] | None = None
    # Codes that stand for a name of several letters.
    long_names: Mapping[int, str] = field(default_factory=dict)
    # Loaded on demand, so that a column which no formula names costs nothing and raises nothing.
    columns: Mapping[str, Callable[[], Column]] = field(default_factory=dict)
    # For each BY column, each group's level of it.
    by: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # The names of the occasions, if they have any.
    times: tuple[str, ...] = ()
    # False if the rows are only pieces of animals' histories, as from an m-array or a known-fate table.
    whole: bool = True
    # By group, the fewest animals that an m-array allows.
    animals: tuple[float, ...] = ()

    @property
    def losses(self) -> float:
        """The animals lost on capture. The pieces of an m-array end at a capture, but are not losses."""
        return float(abs(self.counts[self.counts < 0].sum())) * self.whole

    def symbol(self, code: int) -> str:
        return self.long_names.get(code, chr(code))

    def forbid(self, faults: NDArray[np.bool_], message: str) -> None:
        """Raises an error at the first faulty row or character. `{}` in the message shows that character."""
        if faults.any():
            row, character = divmod(int(np.argmax(faults)), faults.size // len(faults))
            symbol = self.symbol(int(self.codes[row, character]))
            raise JobError(message.replace("{}", symbol), self.locate(row, character))


def encode(histories: Sequence[str], length: int, locate: Callable[[int, int], Place]) -> NDArray[np.uint8]:
    """Histories of one length as a matrix of their characters."""
    text = "".join(histories)
    codes = np.frombuffer(text.encode("ascii", "replace"), np.uint8)
    allowed = np.array([code < 128 and (chr(code).isalnum() or code == DOT) for code in range(256)])
    if not (good := allowed[codes]).all():
        at = int(np.argmin(good))
        shown = f"'{text[at]}'" if text[at].isprintable() else f"the character U+{ord(text[at]):04X}"
        raise JobError(f"{shown} cannot be part of a history", locate(*divmod(at, length)))
    return codes.reshape(len(histories), length)


def check_counts(counts: NDArray[np.float64], locate: Callable[[int], Place]) -> None:
    if not (good := np.abs(counts) < _LARGEST).all():
        row = int(np.argmin(good))
        fault = "missing" if np.isnan(counts[row]) else "too large to be a number of animals"
        raise JobError(f"this frequency is {fault}", locate(row))
