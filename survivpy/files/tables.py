"""The one table reader: CSV in any locale, tabs, spaces, workbooks and data frames."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, count
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from survivpy.diagnostics import JobError, Place
from survivpy.files.cells import numerals, workbook
from survivpy.files.cells.body import gather
from survivpy.files.cells.delimited import text_grid
from survivpy.files.cells.frames import frame_columns
from survivpy.files.cells.grid import Grid, Row, cell_place
from survivpy.files.cells.header import find_header
from survivpy.files.cells.values import fault_of
from survivpy.files.text import decode, read_bytes
from survivpy.limits import Limits

_HEAD = 60  # non-empty rows among which the header is sought
FRAME = "<data frame>"
_TOTAL = re.compile(
    r"(grand |sub-?)?totals?:?|(?-i:Sum|SUM):?|(gesamt)?summe|gesamt(ergebnis)?|total g.n.ral"
    r"|итого|合計|总计",
    re.I,
)


class Distinct(NamedTuple):
    """A column as its different texts, in order of first appearance, and which of them each row holds."""

    texts: list[str]
    codes: NDArray[np.intp]

    def row(self, index: int) -> int:
        """The first row that holds a text."""
        return int(np.argmax(self.codes == index))

    def merged(self, key: Callable[[str], str]) -> "Distinct":
        """Texts with the same key become one, spelt as it first appears."""
        changed = list(map(key, self.texts))
        if changed == self.texts or len(set(changed)) == len(changed):
            return self
        keys = distinct(changed)
        firsts = np.unique(keys.codes, return_index=True)[1]
        return Distinct([self.texts[i] for i in firsts], keys.codes[self.codes])


def distinct(cells: Sequence[str]) -> Distinct:
    index: dict[str, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(index.__getitem__, cells), np.intp, len(cells))
    return Distinct(list(index), codes)


@dataclass(frozen=True)
class Table:
    """Named columns. Rows and columns count from 0, and row -1 is the header."""

    name: str
    cells: list[list[str]]  # by column, each starting with its heading
    lines: Sequence[int]
    locate: Callable[[int, int], Place]
    separator: str = ","
    titles: tuple[int, ...] = ()  # the lines above the header
    gaps: tuple[int, ...] = ()  # empty lines among the data that could stand for a row of missing values
    notes: tuple[str, ...] = ()  # what was decided in reading it
    hidden: tuple[int, ...] = ()  # the lines that a spreadsheet does not show

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(" ".join(column[0].split()) for column in self.cells)

    def __len__(self) -> int:
        return len(self.lines) - 1

    def place(self, row: int, column: int) -> Place:
        return self.locate(self.lines[row + 1], column)

    def texts(self, column: int) -> Distinct:
        """A column without the spaces around its cells."""
        found = distinct(self.cells[column][1:]).merged(str.strip)
        texts = list(map(str.strip, found.texts))
        for index in (n for n, text in enumerate(texts) if text.startswith(("#", "Err:"))):
            if fault := fault_of(texts[index]):
                raise JobError(fault, self.place(found.row(index), column))
        return Distinct(texts, found.codes)

    def numbers(self, column: int, found: Distinct | None = None) -> NDArray[np.float64]:
        """A column as numbers, with NaN for an empty cell. `found` is its texts, if they are at hand."""
        found = found or self.texts(column)
        try:
            values = numerals.parse(found.texts, self.separator, lambda: set(self._decimal_marks))
        except numerals.BadNumber as fault:
            heading = self.columns[column] or column + 1
            raise JobError(
                f"in column {heading}, {fault}", self.place(found.row(fault.index), column)
            ) from None
        return np.array(values, dtype=np.float64)[found.codes]

    @cached_property
    def _decimal_marks(self) -> set[str]:
        return numerals.decimal_marks(cell.strip() for column in self.cells for cell in set(column[1:]))

    def headed(self, names: Sequence[str]) -> "Table":
        """This table under a new header, for a file whose first row turns out to be data."""
        cells = [[name, *column] for name, column in zip(names, self.cells, strict=True)]
        return replace(self, cells=cells, lines=[self.lines[0], *self.lines])


def read_table(path: Path, limits: Limits, place: Place | None = None) -> Table:
    """A table whose rows are known by their position, so that none may be lost or gained."""
    data = read_bytes(path, limits, place)
    if workbook.is_workbook(data):
        grid = workbook.sheet_grid(data, str(path), limits, place, None)
    else:
        grid = text_grid(decode(data, str(path), place))
    table = from_grid(grid, limits, place)
    if all(numerals.readings(name) or name.upper() in numerals.MISSING for name in table.columns):
        message = (
            "this row holds only numbers, so it may be data; the table needs a header that names each column"
        )
        raise JobError(message, table.place(-1, 0))
    if table.gaps and not any(_labels_rows(table, column) for column in range(len(table.columns))):
        raise JobError(
            "this empty row could be spacing or missing values, which would move every row below it; "
            "delete it, or write NA in its cells",
            table.locate(table.gaps[0], 0),
        )
    return table


def _labels_rows(table: Table, column: int) -> bool:
    """Whether a column names or numbers every row, so that a row without it is only spacing."""
    texts = [text.strip() for text in set(table.cells[column][1:])]
    if len(table.columns) == 1 or any(text.upper() in numerals.MISSING for text in texts):
        return False
    if not any(map(numerals.readings, texts)):
        return True
    try:
        values = table.numbers(column)
    except JobError:
        return False
    steps = np.diff(values)
    if not len(steps) or steps.min() < 0 or steps.max() == 0:
        return False
    if len(steps) > 1 and np.allclose(steps[steps > 0], steps.max()):
        return True
    # Uneven years will do, unless the empty row lies just where one is left out.
    below = np.searchsorted(table.lines[1:], table.gaps)
    years = values[0] >= 1800 and values[-1] <= 2200
    return bool(years and (steps[below[below > 0] - 1] <= 1).all())


def from_frame(frame: object, place: Place | None) -> Table:
    """A data frame, whose rows are reported as lines counted from 1."""
    name, cells = FRAME, frame_columns(frame, place)
    if not cells or len(cells[0]) < 2:
        raise JobError("the data frame is empty", place)

    def locate(line: int, column: int) -> Place:
        return cell_place(name, max(line, 1), [texts[line] for texts in cells], column)

    return _without_totals(Table(name, cells, range(len(cells[0])), locate))


def from_grid(grid: Grid, limits: Limits, place: Place | None) -> Table:
    """Finds the header, and turns the rows below it into columns."""
    head: list[Row] = []
    filled: list[Row] = []
    for row in grid.rows:
        if "".join(row[1]).strip():
            filled.append(row)
        if filled:
            head.append(row)
        if len(filled) == _HEAD:
            break
    if not filled:
        raise JobError(f"{grid.name} is empty", place)
    header = find_header(filled, grid)
    first = filled[header.at][0]
    for number, name in enumerate(header.names):
        if fault := fault_of(name.strip()):
            raise JobError(fault, grid.locate(first, number))
    rows = chain((row for row in head if row[0] > first), grid.rows)
    body = gather(grid, (first, header.names), rows, limits, place)
    titles = tuple(line for line, _ in filled[: header.at])
    notes = (*grid.notes, *filter(None, [header.note]), *body.notes)
    hidden = tuple(sorted(set(grid.hidden).intersection(body.lines[1:]))) if grid.hidden else ()
    return _without_totals(
        Table(
            grid.name, body.cells, body.lines, grid.locate, grid.separator, titles, body.gaps, notes, hidden
        )
    )


def is_total(text: str) -> bool:
    return bool(_TOTAL.fullmatch(text.strip()))


def totals_error(table: Table, row: int, column: int) -> JobError:
    message = "this looks like a row of totals; delete it or, if it is data, rename it"
    return JobError(message, table.place(row, column))


def _without_totals(table: Table) -> Table:
    """A closing row of totals would pass for one more animal or observation."""
    for number, column in enumerate(table.cells):
        margin = number == 0 and column[-1] == "All" and _is_margin(table)
        # A word that also comes earlier is one of the column's ordinary values.
        if (margin or is_total(column[-1])) and column[1:].count(column[-1]) == 1:
            raise totals_error(table, len(table) - 1, number)
    return table


def _is_margin(table: Table) -> bool:
    """pandas labels its margins All. With only a row of them, that row has the largest of each column."""
    if any(name.split()[-1:] == ["All"] for name in table.columns):
        return True
    numeric = [column for column in table.cells[1:] if numerals.readings(column[-1])]
    values = (
        [max(numerals.readings(text).values(), default=0) for text in (c[-1], *set(c[1:]))] for c in numeric
    )
    return bool(numeric) and all(found[0] == max(found) for found in values)
