"""Which of a table's first rows is its header, and the headers that other programs write in their own way."""

import re
from collections.abc import Sequence
from statistics import median_high
from typing import NamedTuple

from survivpy.files.cells.grid import Grid, Row, shape
from survivpy.files.cells.numerals import MISSING, readings

_FIGURE = re.compile(r"[-+]?[.,]?[0-9]")


class Header(NamedTuple):
    at: int  # among the non-empty rows; those before it are titles
    names: list[str]
    note: str = ""


def find_header(rows: Sequence[Row], grid: Grid) -> Header:
    """`rows` are the first that are not empty."""
    found = _commented(rows) or _typed_with_spaces(rows) or _above_row_names(rows, grid)
    if found:
        return found
    comments = next((n for n, (_, cells) in enumerate(rows) if not _starts_comment(cells)), 0)
    # A heading may start with # too.
    if comments and len(rows[comments - 1][1]) == len(rows[comments][1]) and _is_data(rows[comments:]):
        comments -= not all(map(readings, rows[comments][1]))
    index = comments + _ordinary(rows[comments:], grid.separator)
    return Header(index, rows[index][1])


def _starts_comment(cells: list[str]) -> bool:
    return cells[0].lstrip().startswith("#")


def _commented(rows: Sequence[Row]) -> Header | None:
    """secr and NumPy put the header in the last of the comments."""
    count = next((n for n, (_, cells) in enumerate(rows) if not _starts_comment(cells)), 0)
    if not count or not _is_data(rows[count:]):
        return None
    first, *others = rows[count - 1][1]
    first, width = first.lstrip("# "), len(rows[count][1])
    for names in ([first, *others], " ".join([first, *others]).split()):
        if [name.strip().lower() for name in names[:3]] == ["session", "id", "occasion"]:
            names += [f"column {n + 1}" for n in range(len(names), width)]  # secr's covariates have no names
        binary = all(cell in ("0", "1") for _, cells in rows[count:] for cell in cells)
        bare = binary and not re.search("[0-9]", "".join(names))  # a remark above a matrix
        if len(names) == width and names[0] and not bare:
            return Header(count - 1, names, f"The comment on line {rows[count - 1][0]} is the header.")
    return None


def _typed_with_spaces(rows: Sequence[Row]) -> Header | None:
    """A header that was added by hand, above rows with tabs."""
    width = median_high(len(cells) for _, cells in rows[1:] or rows)
    index = next((n for n, (_, cells) in enumerate(rows) if len(cells) >= width), 0)
    if not index:
        return None
    line, cells = rows[index - 1]
    names = " ".join(cells).split()
    if len(names) == width and not _starts_comment(cells) and _is_data(rows[index:]):
        return Header(index - 1, names, f"The header on line {line} is split at its spaces.")
    return None


def _above_row_names(rows: Sequence[Row], grid: Grid) -> Header | None:
    """R's write.table gives the row names, which it quotes or counts from 1, no heading at all."""
    (line, names), below = rows[0], rows[1:]
    if not below or grid.aligned or any(len(cells) != len(names) + 1 for _, cells in below):
        return None
    labels = [cells[0] for _, cells in below]
    if len(set(labels)) < len(labels) or not all(cells[-1].strip() for _, cells in below[:1]):
        return None
    places = (grid.locate(line, 0), grid.locate(below[0][0], 0))
    quoted = all(place.source.text.startswith('"', place.offset) for place in places)
    # With commas, the extra cell could be the decimals of a number.
    counting = grid.separator != "," and labels == [str(n + 1) for n in range(len(labels))]
    if not (quoted or (counting and len(labels) > 2)) or not _is_data(below):
        return None
    return Header(0, ["", *names], "The header is one short, so the first column is taken as R's row names.")


def _is_data(rows: Sequence[Row]) -> bool:
    """Whether the first of these rows is like those below it, and so is no header."""
    first = [cell.strip() for cell in rows[0][1]]
    below = [{cells[n].strip() for _, cells in rows[1:] if n < len(cells)} for n in range(len(first))]
    repeated = [cell in column for cell, column in zip(first, below, strict=True) if cell]
    alike = all(shape(cell) in set(map(shape, column)) for cell, column in zip(first, below, strict=True))
    return 2 * sum(repeated) > len(repeated) or (alike and not _words(first))


def _ordinary(rows: Sequence[Row], separator: str) -> int:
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
