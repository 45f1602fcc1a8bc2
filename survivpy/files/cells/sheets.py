"""What the readers of every kind of workbook have in common."""

from typing import Any, NamedTuple

from survivpy.diagnostics import JobError, Place, listed
from survivpy.files.cells.numerals import readings


class Sheet(NamedTuple):
    rows: list[list[Any]]
    merged: list[tuple[int, int, int]]  # the first row, last row and first column of each, from 0
    hidden: tuple[int, ...]  # rows, from 1
    notes: tuple[str, ...]


def choose(sheets: dict[str, list[list[Any]]], name: str, place: Place | None, wanted: str | None) -> str:
    """The sheet of that name, or else the only one that holds data."""
    if wanted is not None:
        for title in sheets:
            if title.strip().casefold() == wanted.strip().casefold():
                return title
        raise JobError(f"{name} has no visible sheet named {wanted}; it has {listed(sheets)}", place)
    used = [title for title, rows in sheets.items() if any(v not in (None, "") for row in rows for v in row)]
    # A sheet of notes has no figure below its first row.
    titles = [title for title in used if any(_is_figure(v) for row in sheets[title][1:] for v in row)] or used
    if not titles:
        raise JobError(f"{name} is empty", place)
    if len(titles) > 1:
        raise JobError(
            f"{name} has data on the sheets {listed(titles)}; "
            "save the one you mean in a file of its own, or in PROC STUDY name it with SHEET=",
            place,
        )
    return titles[0]


def _is_figure(value: object) -> bool:
    if isinstance(value, str):
        return value.startswith("#") or bool(readings(value.strip()))
    return value is not None
