"""Rows of cells from any kind of table file."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from survivpy.diagnostics import Place, Source

# A row's line in its file, and its cells.
Row = tuple[int, list[str]]


class Grid(NamedTuple):
    """A table before its header is known. `locate` takes a line and a column counted from 0."""

    name: str
    rows: Iterator[Row]
    locate: Callable[[int, int], Place]
    # A space stands for any run of them. Cells that hold true numbers are written as in a CSV file.
    separator: str = ","
    # Whether a row may stop short of the header's width, as it does in a worksheet.
    ragged: bool = True
    # Whether each cell is surely in its own column, as no stray separator could have moved it.
    aligned: bool = False
    notes: tuple[str, ...] = ()  # what was decided in reading it
    hidden: tuple[int, ...] = ()  # the lines that a spreadsheet does not show


def cell_place(name: str, line: int, cells: Sequence[str], column: int) -> Place:
    """A place in a table that has no text of its own, such as a worksheet."""
    texts = [" ".join(cell.split()) for cell in cells]
    before = line - 1 + sum(len(text) + 3 for text in texts[:column])
    text = "\n" * (line - 1) + " | ".join(texts)
    return Place(Source(name, text), min(before, len(text)))


def shape(cell: str) -> str:
    """A cell with a for each word and 9 for each number, so that K101 is like B7."""
    return re.sub("[0-9]+", "9", re.sub(r"[^\W\d]+", "a", cell.strip()))
