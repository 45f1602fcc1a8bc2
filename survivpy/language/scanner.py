"""Cuts a job into statements at the semicolons that lie outside comments and quotes."""

import re
import sys
from collections.abc import Iterator
from typing import NamedTuple

from survivpy.diagnostics import JobError, Notice, Pinned, Place, Source
from survivpy.files.text import plain
from survivpy.limits import Limits

# A quote opens only where a value starts, so that the apostrophe of "Boyd's geese" is a letter.
# It never runs on into a line that begins another statement.
_MARKS = re.compile(
    r"""; [\s;]*+ | /\* | (?: [=,(\[:] | \bTITLE ) \s*+ (?P<quote>['"])
    (?: (?!(?P=quote)) [^\n] | (?P=quote){2} | (?<=\w)(?P=quote)(?=\w)
      | \n (?![^\S\n]*+(?:PROC\b|\w+\([^)\n]*\)\s*=)) )*+
    (?P=quote) (?!\w)""",
    re.VERBOSE | re.IGNORECASE,
)
_COUNTS = re.compile(r"(?:[0-9]++:;\s*+(?!;)){1,1000}")  # cells with nothing else, most of a large job
_CLOSE = re.compile(r"(?:/\*.*?\*/|[^;])*+;", re.DOTALL)
_STOP = re.compile(r"PROC\s+STOP\b", re.IGNORECASE)
# What reading counts for against the limit on statements: each statement or comment, and each character.
_MARK_COST, _CHARACTER_COST = 10, 0.5
_MOST_NOTICES = 20


class Piece(NamedTuple):
    """A statement's text, with its comments blanked so that offsets still count from `place`."""

    text: str
    place: Place
    caption: str | None


def pieces(source: Source, notices: list[Notice], limits: Limits, closed: bool = True) -> Iterator[Piece]:
    """The statements up to PROC STOP. Unless `closed`, the last needs no semicolon."""
    text = plain(source.text)
    position = start = 0
    budget = float(limits.statements)
    comments: list[tuple[int, int]] = []
    while True:
        if position == start and (run := _COUNTS.match(text, position)):
            cells = run[0].split(";")[:-1]
            cost = _MARK_COST * len(cells) + _CHARACTER_COST * len("".join("".join(cells).split()))
            if cost <= budget:
                yield from _counts(source, position, cells)
                position = start = run.end()
                budget -= cost
                continue
        mark = _MARKS.search(text, position)
        end = mark.start() if mark else len(text)
        budget -= _MARK_COST
        if mark is None or text[end] == ";":
            piece = _piece(source, text, start, end, comments)
            if _STOP.match(piece.text):
                return
            budget -= _CHARACTER_COST * (len(piece.text) - piece.text.count(" "))
            if piece.text and budget >= 0:
                yield piece
            if mark is None and budget >= 0:
                if piece.text and closed:
                    raise JobError(
                        "the last statement needs a ; at its end", piece.place.plus(len(piece.text))
                    )
                return
            position = start = mark.end() if mark else end
            comments = []
        elif text[end] == "/":
            position = _comment_end(Place(source, end), notices)
            comments.append((end, position))
        else:
            position = mark.end()
        if budget < 0:
            message = (
                f"the job is so long that reading it counts for more than {limits.refusal('statements')}"
            )
            raise JobError(message, Place(source, end))


def _counts(source: Source, position: int, cells: list[str]) -> Iterator[Piece]:
    new = tuple.__new__  # twice as quick as the constructors
    for cell in cells:
        position += len(cell)
        text = sys.intern(cell.lstrip())
        yield new(Piece, (text, new(Place, (source, position - len(text))), None))
        position += 1


def check_length(source: Source, limits: Limits) -> None:
    """Refuses a job that is too long before any of it is parsed, which takes far longer than this."""
    if len(source.text) * _MARK_COST > limits.statements:
        for _ in pieces(source, [], limits, closed=False):
            pass


def _comment_end(place: Place, notices: list[Notice]) -> int:
    text = place.source.text
    end = text.find("*/", place.offset + 2)
    if end < 0:
        raise JobError("this comment is never closed: it needs a */", place)
    inner = text.find("/*", place.offset + 2, end)
    if inner >= 0 and ";" in text[place.offset : inner] and len(notices) < _MOST_NOTICES:
        message = (
            f"The comment that opens on line {place.line} holds another /*, and runs on to line "
            f"{Place(place.source, end).line}. If it lacks its own */, the statements in between were not "
            "read."
        )
        notices.append(Notice("open-comment", message, place.line))
    return end + 2


def _piece(source: Source, text: str, start: int, end: int, comments: list[tuple[int, int]]) -> Piece:
    if not comments:
        statement = text[start:end].lstrip()
        return Piece(statement.rstrip(), Place(source, end - len(statement)), None)
    parts, position = [], start
    for first, last in comments:
        parts += [text[position:first], " " * (last - first)]
        position = last
    body = "".join(parts) + text[position:end]
    statement = body.lstrip()
    start += len(body) - len(statement)
    inside = " ".join(source.text[first + 2 : last - 2] for first, last in comments if first > start)
    return Piece(statement.rstrip(), Place(source, start), " ".join(inside.split()) or None)


def end_of(piece: Piece) -> int:
    """The offset just past a statement's semicolon."""
    end = piece.place.offset + len(piece.text)
    found = _CLOSE.match(piece.place.source.text, end)
    return found.end() if found else end


def as_typed(piece: Piece, at: int, text: str) -> str:
    """Free text or a quoted value as the user typed it: `plain` straightened its dashes and quotes."""
    start = piece.text.find(text, at)
    if start < 0 or not text or isinstance(piece.place, Pinned):
        return text
    typed = piece.place.source.text[piece.place.offset + start :][: len(text)]
    return "".join(" " if a == " " else b for a, b in zip(text, typed, strict=True))
