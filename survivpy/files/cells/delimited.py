"""Text tables: which character separates the cells, and where each cell lies."""

import csv
import re
from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice

import numpy as np

from survivpy.diagnostics import JobError, Place, Source
from survivpy.files.cells.grid import Grid, Row
from survivpy.files.text import plain

_SAMPLE = 200  # lines that show the separator
_DECLARED = re.compile(r'"?sep=([^\w\n"])"?[ ,;\t]*$', re.IGNORECASE | re.MULTILINE)
_QUOTED = re.compile(r'"[^"]*"')
_DECIMAL_COMMA = re.compile(r"[-+]?[0-9.]*,[0-9]+([Ee][-+]?[0-9]+)?")
_SPACED_CELL = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
# No text holds this character, so it splits nothing.
_ONE_COLUMN = "\0"


def text_grid(source: Source) -> Grid:
    """The rows of a table whose cells are separated by tabs, semicolons, bars, commas or spaces."""
    text = plain(source.text)
    lines = text.split("\n")
    if declared := _DECLARED.match(text):
        separator, lines[0] = declared[1], ""
    else:
        separator = _separator(list(islice(filter(str.strip, lines), _SAMPLE)))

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
    # Editors trim the tabs that end a line. With other separators, a short row may lack any of its cells.
    return Grid(source.name, rows, locate, separator, ragged=separator == "\t")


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
    reader = csv.reader(
        (line + "\n" for line in lines), delimiter=separator, skipinitialspace=True, strict=True
    )
    number = 1
    try:
        for cells in reader:
            # Two stray quotes, such as ditto marks, would swallow the rows between them.
            if reader.line_num > number and any(
                "\n" in cell and cell.count(separator) >= len(cells) - 1 for cell in cells
            ):
                raise csv.Error
            yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        line = lines[number - 1]
        message = (
            "a quote on this line is not closed where its cell ends" if '"' in line else "a cell is too long"
        )
        raise JobError(message, locate(number, 0)) from None


def _cell_start(line: str, separator: str, column: int) -> int:
    bare = _QUOTED.sub(lambda quoted: "x" * len(quoted[0]), line)
    if separator == " ":
        starts = [word.start() for word in re.finditer(r"\S+", bare)]
        return starts[column] if column < len(starts) else len(line)
    cells = bare.split(separator)
    if column >= len(cells):
        return len(line)
    return sum(len(cell) + 1 for cell in cells[:column]) + len(cells[column]) - len(cells[column].lstrip())
