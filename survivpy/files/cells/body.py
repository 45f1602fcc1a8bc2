"""Gathers the rows below a table's header into columns, and keeps an account of what it passes over."""

from array import array
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from survivpy.diagnostics import JobError, Place, counted, listed
from survivpy.files.cells.grid import Grid, Row
from survivpy.files.cells.numerals import readings
from survivpy.limits import Limits

_BATCH = 500  # rows turned into columns at a time; more would keep the garbage collector busy


class Body(NamedTuple):
    cells: list[list[str]]  # by column, each starting with its heading
    lines: Sequence[int]
    gaps: tuple[int, ...]  # empty lines among the data that could stand for a row of missing values
    notes: tuple[str, ...]


def some_lines(lines: Sequence[int]) -> str:
    return f"line{'s' * (len(lines) > 1)} {listed(map(str, lines))}"


def gather(grid: Grid, header: Row, rows: Iterator[Row], limits: Limits, place: Place | None) -> Body:
    first, names = header
    padded = width = len(names)
    while not names[width - 1].strip():
        width -= 1
    cells, lines = [[name] for name in names[:width]], array("q", [first])
    gaps, empty, comments, remarks = (list[int]() for _ in range(4))
    while batch := list(islice(rows, _BATCH)):
        kept = []
        for line, texts in batch:
            start = texts[0].strip() if texts else ""
            if start[:1] == "#" and _is_comment(texts, width, grid.separator):
                comments.append(line)
                continue
            # Only where every row is padded alike is it sure that a stray separator has moved nothing.
            if len(texts) > width and (grid.aligned or len(texts) == padded) and _is_remark(texts[width:]):
                remarks.append(line)
                texts = texts[:width]
            if not start and not "".join(texts).strip():
                empty.append(line)
                if width == 1 or len(texts) > 1:
                    gaps.append(line)
                continue
            kept.append(texts if len(texts) == width else _fitted(texts, width, line, grid))
            lines.append(line)
        for column, more in zip(cells, zip(*kept, strict=True), strict=False):
            column += more
        if len(lines) * width > 2 * limits.elements:
            raise JobError(f"{grid.name} has far more cells than {limits.refusal('elements')}", place)
    if len(lines) == 1:
        raise JobError("the table has no rows of data below this header", grid.locate(first, 0))
    passed = {
        "Empty rows are": [line for line in empty if line < lines[-1]],
        "Comments are": comments,
        "Remarks to the right of the table, under no heading, are": remarks,
    }
    notes = tuple(f"{what} passed over: {some_lines(where)}." for what, where in passed.items() if where)
    return Body(cells, lines, tuple(line for line in gaps if line < lines[-1]), notes)


def _is_comment(texts: list[str], width: int, separator: str) -> bool:
    """A tag may start with # too, but has other cells beside it, and no space after the sign."""
    start = texts[0].strip()
    if start == "#" and separator == " ":
        return True
    return start.startswith("# ") and (len(texts) != width or not "".join(texts[1:]).strip())


def _is_remark(margin: list[str]) -> bool:
    """A number or a code right beside the table is more likely data that lack a heading."""
    beside = margin[0].strip()
    if not beside:
        return bool("".join(margin).strip())
    return not readings(beside) and (len(beside) > 1 or beside in "?!*")


def _fitted(texts: list[str], width: int, line: int, grid: Grid) -> list[str]:
    """A row made as wide as the header, if that cannot put a value in the wrong column."""
    if len(texts) > width and not "".join(texts[width:]).strip():
        return texts[:width]
    if len(texts) < width and grid.ragged:
        return texts + [""] * (width - len(texts))
    hint = ""
    if len(texts) > width:
        hint = "; give every column a heading"
        if grid.separator == "," and not grid.aligned:
            hint += ", and quote a cell that holds a comma"
    elif grid.separator == " ":
        hint = "; write NA for a missing value"
    message = f"this row has {counted(len(texts), 'cell')}, but the header has {width}{hint}"
    raise JobError(message, grid.locate(line, min(width, len(texts))))
