"""The records of a MARK or RELEASE file: words up to a semicolon, without the comments."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from survivpy.diagnostics import JobError, Place, Source
from survivpy.files.cells.numerals import shown
from survivpy.files.histories import Reading
from survivpy.files.text import plain

NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([Ee][-+]?[0-9]{1,3})?")

_COMMENT = re.compile(r"/\*.*?(?:\*/|\Z)|//[^\n]*", re.DOTALL)
_RECORD = re.compile(r"[^;\s][^;]*")
_KEYWORD = re.compile(
    r"\s*(/\*|PROC\s+(TITLE|CHMATRIX)\b|(RECOVERY\s+MATRIX|KNOWN\s+FATE|NEST\s+SURVIVAL)\s+GROUP\s*=)", re.I
)
_FIRST = re.compile(r"\s*[01.]{3,}\s+-?[0-9]")
_HISTORY = re.compile(r"^ *[^\s,]+[ \t]+[-+]?[0-9.]+(\s[^\n]*)?\s*\Z", re.MULTILINE)
_SAMPLE = 20_000  # characters that show what kind of file this is


class Word(NamedTuple):
    text: str
    place: Place

    def number(self, what: str) -> float:
        if not NUMBER.fullmatch(self.text):
            raise JobError(f"{shown(self.text)} is not a number, but {what} belongs here", self.place)
        return float(self.text)


class Body(NamedTuple):
    """A file's text with whatever is not data blanked, so that offsets still hold."""

    source: Source
    text: str

    def records(self) -> Iterator[re.Match[str]]:
        return _RECORD.finditer(self.text)

    def words(self, record: re.Match[str]) -> list[Word]:
        found = re.finditer(r"\S+", record[0])
        return [Word(word[0], Place(self.source, record.start() + word.start())) for word in found]

    def record(self, index: int) -> list[Word]:
        return self.words(next(islice(self.records(), index, None)))

    def closed(self, reading: Reading) -> "Body":
        """This text with its last semicolon, which is often forgotten."""
        text = self.text.rstrip()
        if not text.strip("; \t\n"):
            raise JobError("this file holds no data", Place(self.source))
        if text.endswith(";"):
            return self
        line = Place(self.source, len(text)).line
        reading.warn(
            "last-semicolon",
            f"{self.source.name} ends on line {line} without a ;. That record "
            "is read, but check that the file "
            "was not cut short.",
        )
        return Body(self.source, text + ";")


def is_mark_file(source: Source) -> bool:
    """Whether a text is made of MARK's records, and not a table that may be separated by semicolons."""
    sample = plain(source.text[:_SAMPLE])
    if _KEYWORD.match(sample) and ";" in source.text:
        return True
    parts = [part for part in _COMMENT.sub(" ", sample).split(";")[:-1] if part.strip()]
    if parts and _FIRST.match(parts[0]):
        return True
    return sum(bool(_HISTORY.search(part[-500:])) for part in parts) * 2 > len(parts)


def without_comments(source: Source) -> Body:
    def blank(comment: re.Match[str]) -> str:
        text = comment[0]
        if text[1] == "*":
            # A comment that lacks its end runs on to the end of the next, and hides the rows between.
            inner = text.find("/*", 2)
            if not text.endswith("*/", 2) or (inner > 0 and re.search(r"[0-9]\s*;", text[:inner])):
                raise JobError("this comment is never closed: it needs a */", Place(source, comment.start()))
        return " " * len(text) if "\n" not in text else blanked(text)

    return Body(source, _COMMENT.sub(blank, plain(source.text)))


def blanked(text: str) -> str:
    return "\n".join(" " * len(line) for line in text.split("\n"))


def missing_semicolon(words: list[Word]) -> JobError | None:
    """The error for a record that runs over several lines, placed at the end of its first."""
    text = words[0].place.source.text
    end = text.find("\n", words[0].place.offset, words[-1].place.offset)
    if end < 0:
        return None
    last = [word for word in words if word.place.offset < end][-1]
    return JobError("this line needs a ; at its end", last.place.plus(len(last.text)))
