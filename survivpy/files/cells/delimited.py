"""Text tables: which character separates the cells, and where each cell lies."""

import csv
import re
from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice

import numpy as np

from survivpy.diagnostics import JobError, Place, Source
from survivpy.files.cells.grid import Grid, Row, shape
from survivpy.files.text import plain

_SAMPLE = 200  # lines that show the separator
_DECLARED = re.compile(r'"?sep=([^\w\n"])"?[ ,;\t]*$', re.IGNORECASE | re.MULTILINE)
# A quote opens only at the start of a cell; elsewhere it is an inch mark.
_QUOTED = re.compile(r'(?<![^\s,;|=])"(?:[^"]|"")*+"')
_CURLY = "\u201c\u201d\u201e\u201f\u2033"
_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", " ": "spaces"}
_DECIMAL_COMMA = re.compile(r"[-+]?[0-9.]*,[0-9]+([Ee][-+]?[0-9]+)?")
_SPACED_CELL = re.compile(r'"((?:\\"|""|[^"])*+)"(?!\S)|(\S+)')
# No text holds this character, so it splits nothing.
_ONE_COLUMN = "\0"


def text_grid(source: Source) -> Grid:
    """The rows of a table whose cells are separated by tabs, semicolons, bars, commas or spaces."""
    # Beside straight quotes, curly ones are part of a cell's text. Alone, they are a word processor's work.
    curly = '"' in source.text and any(quote in source.text for quote in _CURLY)
    text = plain(source.text, keep=_CURLY * curly)
    lines = text.split("\n")
    if "```" in text:  # the fence around a table that was copied from Markdown
        lines = ["" if re.fullmatch(r"```\w*\s*", line) else line for line in lines]
    if declared := _DECLARED.match(text):
        separator, lines[0] = declared[1], ""
    else:
        sample = list(islice(filter(str.strip, lines), _SAMPLE))
        separator = _separator([line for line in sample if not line.startswith("# ")] or sample)

    @cache
    def starts() -> list[int]:
        return [0, *np.cumsum([len(line) + 1 for line in source.text.split("\n")]).tolist()]

    def locate(line: int, column: int) -> Place:
        start, end = starts()[line - 1 : line + 1]
        return Place(source, start + _cell_start(plain(source.text[start : end - 1]), separator, column))

    if separator == " ":
        rows = _spaced_rows(lines)
    else:
        if '"' in text:
            # Spaces after a closing quote are not CSV, but people type them.
            stray = re.compile(rf'" +(?={re.escape(separator)}|$)')
            lines = [stray.sub('"', line) if '" ' in line else line for line in lines]
        rows = _separated_rows(lines, separator, locate)
    if curly:
        rows = ((line, list(map(_straightened, cells))) for line, cells in rows)
    notes = (f"The cells are separated by {_NAMES[separator]}.",) if separator in _NAMES else ()
    # Editors trim the tabs that end a line. With other separators, a short row may lack any of its cells.
    return Grid(source.name, rows, locate, separator, ragged=separator == "\t", notes=notes)


def _straightened(cell: str) -> str:
    return cell if cell.isascii() else re.sub(r'^"([^"]*)"$', r"\1", plain(cell))


def _separator(lines: list[str]) -> str:
    bare = _QUOTED.sub("x", "\n".join(lines)).split("\n")
    votes = {mark: sum(mark in line for line in bare) for mark in "\t;|,"}
    # A tab that only pads a line, or follows another separator, separates nothing.
    votes["\t"] = sum("\t" in re.sub(r"[,;|]\s+|\s[,;|]", ",", line.strip(" ")) for line in bare)
    if all(line.count("\t") == line.endswith("\t") for line in bare):
        votes["\t"] = 0
    with_commas = [word for line in bare for word in line.split() if "," in word]
    if bare and "," not in bare[0] and all(map(_DECIMAL_COMMA.fullmatch, with_commas)):
        votes[","] = 0
    best = max(votes, key=lambda mark: votes[mark])
    if votes[best] * 2 >= len(bare):
        return best
    if sum(len(line.split()) > 1 for line in bare) * 2 > len(bare):
        return " "
    return _ONE_COLUMN


def _spaced_rows(lines: list[str]) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        yield number, [a or b for a, b in _SPACED_CELL.findall(line)] if '"' in line else line.split()


def _separated_rows(lines: list[str], separator: str, locate: Callable[[int, int], Place]) -> Iterator[Row]:
    number = 1
    while number <= len(lines):
        before = number - 1
        rest = (lines[n] + "\n" for n in range(before, len(lines)))
        reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            for cells in reader:
                last = before + reader.line_num
                if last > number and _swallows_rows(cells, lines[number:last], separator):
                    raise csv.Error
                yield number, cells
                number = last + 1
            return
        except csv.Error:
            line = lines[number - 1]
            if '"' not in line or len(line) > csv.field_size_limit():
                raise JobError("a cell is too long", locate(number, 0)) from None
            if (loose := _loosely_quoted(line, separator)) is None:
                message = "a quote on this line is not closed where its cell ends"
                raise JobError(message, locate(number, 0)) from None
            yield number, loose
            number += 1


def _swallows_rows(cells: list[str], later: list[str], separator: str) -> bool:
    """Whether a cell of several lines is the work of two stray quotes, such as ditto marks, and no note."""
    notes = [cell for cell in cells if "\n" in cell]
    if not any(note.count(separator) >= len(cells) - 1 for note in notes):
        return False
    if any(note[0] in ("\n", separator) for note in notes):
        return True
    # A row has figures where this one has them, or failing any, as many cells.
    figures = {n: shape(cell) for n, cell in enumerate(cells) if "\n" not in cell and "9" in shape(cell)}
    rows = [row for line in later if len(row := line.split(separator)) >= len(cells)]
    return any(not figures or any(shape(row[n]) == form for n, form in figures.items()) for row in rows)


def _loosely_quoted(line: str, separator: str) -> list[str] | None:
    """A line with quotes that were not doubled, as in "5" long" or "big" male, or that R wrote as \\"."""
    mark = re.escape(separator)
    inside = rf'(?:\\"|[^"]|"(?!{mark}|$))*+'
    cell = re.compile(rf' *+(?:("[^"{mark}]*"[^"{mark}]+)|"({inside})"|([^"{mark}][^{mark}]*|))(?:{mark}|$)')
    cells, start = [], 0
    while found := cell.match(line, start):
        cells.append(next(text for text in found.groups() if text is not None).replace('\\"', '"'))
        if not found[0].endswith(separator):
            return cells
        start = found.end()
    return None


def _cell_start(line: str, separator: str, column: int) -> int:
    bare = _QUOTED.sub(lambda quoted: "x" * len(quoted[0]), line)
    if separator == " ":
        starts = [word.start() for word in re.finditer(r"\S+", bare)]
        return starts[column] if column < len(starts) else len(line)
    cells = bare.split(separator)
    if column >= len(cells):
        return len(line)
    return sum(len(cell) + 1 for cell in cells[:column]) + len(cells[column]) - len(cells[column].lstrip())
