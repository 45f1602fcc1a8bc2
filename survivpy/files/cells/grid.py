"""Rows of cells from any kind of table file, and which of them is the header."""

import re
from collections.abc import Callable, Iterator, Sequence
from statistics import median_high
from typing import NamedTuple

from survivpy.diagnostics import Place, Source
from survivpy.files.cells.numerals import MISSING, readings

# A row's line in its file, and its cells.
Row = tuple[int, list[str]]

_FIGURE = re.compile(r"[-+]?[.,]?[0-9]")


class Grid(NamedTuple):
    """A table before its header is known. `locate` takes a line and a column counted from 0."""

    name: str
    rows: Iterator[Row]
    locate: Callable[[int, int], Place]
    # A space stands for any run of them. Cells that hold true numbers are written as in a CSV file.
    separator: str = ","
    # Whether a row may stop short of the header's width, as it does in a worksheet.
    ragged: bool = True


def cell_place(name: str, line: int, cells: Sequence[str], column: int) -> Place:
    """A place in a table that has no text of its own, such as a worksheet."""
    texts = [" ".join(cell.split()) for cell in cells]
    before = line - 1 + sum(len(text) + 3 for text in texts[:column])
    text = "\n" * (line - 1) + " | ".join(texts)
    return Place(Source(name, text), min(before, len(text)))


def header_index(rows: Sequence[Row], separator: str) -> int:
    """Which of a table's first non-empty rows is its header; those before it are titles."""
    filled = [[cell.strip() for cell in cells if cell.strip()] for _, cells in rows]
    typical = median_high(map(len, filled))
    for index, (line, cells) in enumerate(rows[:-1]):
        count = len(filled[index])
        if count > 1 and all(map(readings, filled[index])):
            return index
        if separator == " ":
            slight = count != typical
        else:
            # The column of row names that R and pandas write has no heading.
            slight = count * 2 <= typical and (bool(cells[0].strip()) or count < typical - 1)
        set_apart = (
            rows[index + 1][0] > line + 1 or count < len(filled[index + 1]) or filled[index][0][0] == "#"
        )
        figures_follow = not all(map(_words, filled[index + 2 :]))
        if not slight and not (set_apart and _words(filled[index + 1]) and figures_follow):
            return index
    return 0


def _words(cells: Sequence[str]) -> bool:
    return not any(_FIGURE.match(cell) or cell.upper() in MISSING for cell in cells)
