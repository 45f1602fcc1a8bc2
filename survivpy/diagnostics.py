"""Errors and warnings, with their place in the user's files."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

_SHOWN = 100  # columns of a long source line that an error shows


class Source(NamedTuple):
    """A named text whose lines end in a bare line feed."""

    name: str
    text: str

    def __repr__(self) -> str:
        return f"Source({self.name!r})"


class Place(NamedTuple):
    """A position in a source, counted in characters from its start."""

    source: Source
    offset: int = 0

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.offset) + 1

    @property
    def column(self) -> int:
        return self.offset - self.source.text.rfind("\n", 0, self.offset)

    def plus(self, characters: int) -> "Place":
        return Place(self.source, self.offset + characters)

    def excerpt(self) -> str:
        """The source line with a caret under this place."""
        text = self.source.text
        start = self.offset - self.column + 1
        end = text.find("\n", self.offset)
        end = len(text) if end < 0 else end
        first = max(start, min(self.offset - _SHOWN // 2, end - _SHOWN))
        last = min(end, first + _SHOWN)
        before, after = "..." * (first > start), "..." * (last < end)
        line = "".join(c if c.isprintable() else " " for c in text[first:last])
        return f"  {before}{line}{after}\n  {' ' * (len(before) + self.offset - first)}^"


class Pinned(Place):
    """The place of text that we wrote on behalf of one of the user's statements: all of it lies there."""

    def plus(self, characters: int) -> Place:
        return self


class JobError(Exception):
    """A fault in a job, a data file or a request. Its text is ready to show to the user."""

    def __init__(self, message: str, place: Place | None = None) -> None:
        super().__init__(message, place)
        self.message = message
        self.place = place

    def __str__(self) -> str:
        place = self.place
        if place is None or (isinstance(place, Pinned) and not place.source.text):
            return f"survivpy: error: {self.message}"
        head = f"{place.source.name}:{place.line}:{place.column}: error: {self.message}"
        return f"{head}\n{place.excerpt()}" if place.source.text.strip() else head


@dataclass(frozen=True)
class Notice:
    """A warning: something the user should know before trusting a number."""

    code: str
    message: str
    line: int | None = None
    fit: str | None = None

    def __str__(self) -> str:
        return f"{f'in the fit {self.fit}: ' if self.fit else ''}{self.message} [{self.code}]"


class JobWarning(UserWarning):
    """How a Notice reaches a Python program."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to a misspelt one, or nothing."""
    import difflib

    by_key = {k.upper(): k for k in known if k.upper() != name.upper()}
    shuffled = [k for k in by_key if sorted(k) == sorted(name.upper())]
    near = shuffled or difflib.get_close_matches(name.upper(), list(by_key), 1, 0.6)
    return f" Did you mean {by_key[near[0]]}?" if near else ""


def listed(names: Iterable[str], most: int = 8) -> str:
    """Names joined for a sentence, cut short when there are many."""
    items = list(names)
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def counted(number: float, noun: str) -> str:
    """A number with its noun, in the plural where it should be."""
    return f"{number:,.12g} {noun}{'' if number == 1 else 's'}"
