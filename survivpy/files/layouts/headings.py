"""Gives ordinary headings to a table that has none, or has those of E-SURGE and R2ucare."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from survivpy.diagnostics import JobError, counted
from survivpy.files.cells.numerals import readings
from survivpy.files.histories import Reading
from survivpy.files.layouts import marks, times
from survivpy.files.tables import FRAME, Table

_HEADED = re.compile(r"(H|S|RC|\$?COV):\s*(.*)", re.I)
_SAMPLE = 200  # rows that show what a column holds


class Layout(NamedTuple):
    """A table, and the columns whose part its form has already settled."""

    table: Table
    occasions: Sequence[int] = ()
    frequencies: Sequence[int] = ()  # one for each group
    censored: int | None = None


def lay_out(table: Table, reading: Reading) -> Layout:
    named = any(name.lower() in ("ch", "history") for name in table.columns)
    if (
        not named
        and table.name != FRAME
        and (found := _bare_matrix(table, reading) or _rmark(table, reading))
    ):
        return found
    reading.refuse(("COVARIATES",), "a formula can name a table's columns without it")
    return _headed(table, reading) or Layout(table)


def _headed(table: Table, reading: Reading) -> Layout | None:
    parts: dict[str, list[int]] = {"H": [], "S": [], "RC": [], "COV": []}
    names = list(table.columns)
    for number, name in enumerate(names):
        if found := _HEADED.fullmatch(name):
            part = found[1].upper().lstrip("$")
            parts[part].append(number)
            names[number] = found[2] if found[2] and part in ("S", "COV") else name
    if not parts["H"]:
        return None
    if len(parts["RC"]) > 1:
        raise JobError("only one RC: column can be read; mark losses by negative counts", table.place(-1, 0))
    if len(parts["H"]) == 1:
        names[parts["H"].pop()] = "ch"
    reading.notes.append(
        "The header is that of E-SURGE and R2ucare: H: is the history, and S: the frequency."
    )
    cells = [[name, *column[1:]] for name, column in zip(names, table.cells, strict=True)]
    return Layout(replace(table, cells=cells), parts["H"], parts["S"], next(iter(parts["RC"]), None))


def _bare_matrix(table: Table, reading: Reading) -> Layout | None:
    """A column for each occasion and no header, perhaps after a column of tags."""
    first, names = table.columns, reading.values("COVARIATES")
    tags = table.cells[0]
    start = int(not marks.are_codes(first[:1], reading.states) or not marks.are_codes(tags[:_SAMPLE], True))
    start |= len(tags) > 3 and tags[:_SAMPLE] == [str(n + 1) for n in range(len(tags[:_SAMPLE]))]
    if start and (
        len(set(tags)) < len(tags) or all(re.fullmatch("[01.]{3,}", tag) for tag in tags[:_SAMPLE])
    ):
        return None
    stop = next(
        n for n in range(len(first), -1, -1) if n <= start or marks.are_codes(first[start:n], reading.states)
    )
    if names:
        stop = min(stop, len(first) - len(names))
    row = first[start:stop]
    below = {text.strip() for column in table.cells[start:stop] for text in column[1:_SAMPLE]}
    # Headings differ from one another, and as a rule from the cells below them.
    if len(row) < 2 or not (len(set(row)) < len(row) or set(row) <= below):
        return None
    if (
        len(set(row)) == len(row)
        and (start or stop < len(first) or len(row) > 2)
        and list(row) == sorted(row)
    ):
        return None
    if not any(row) or (start and not re.search("[0-9]", first[0]) and re.search("[0-9]", tags[1])):
        return None
    # A last column that shares no code with the others is something else, such as the sex.
    while stop - start > 2 and len(table) > 3:
        last = marks.kinds(table, [stop - 1])
        if last & marks.kinds(table, range(start, stop - 1)) or last <= {"0", "1", ".", ""}:
            break
        stop -= 1
    _check_titles(table)
    if len(first) - stop != len(names):
        raise _unnamed(table, len(first) - stop, "the occasions")
    reading.notes.append(
        f"The table has no header: line {table.lines[0]} is an animal, and columns {start + 1} to {stop} are "
        "the occasions."
    )
    return Layout(table.headed([*(f"column {n + 1}" for n in range(stop)), *names]), range(start, stop))


def _rmark(table: Table, reading: Reading) -> Layout | None:
    """RMark's text files may start with a history and have no header. COVARIATES then names the rest."""
    first, *others = table.columns
    below = table.cells[0][1].strip()
    # With states, only a zero tells a history from a heading such as ID, and its length from a year.
    with_states = re.fullmatch("[0-9A-Z.]{3,}", first) and "0" in first + below and len(first) == len(below)
    if times.is_date(first) or re.fullmatch("(19|20)[0-9]{2}|[A-Z]{2,}[0-9]?", first):
        with_states = None
    if not (with_states or re.fullmatch("[01.]{3,}", first)):
        return None
    _check_titles(table)
    names = reading.values("COVARIATES")
    if len(names) != len(others) and (names or "BY" in reading.options or any(map(readings, others))):
        raise _unnamed(table, len(others), "the history")
    reading.notes.append("The table has no header, and its first column is taken as the history.")
    return Layout(table.headed(["ch", *(names or (f"column {n + 2}" for n in range(len(others))))]))


def _check_titles(table: Table) -> None:
    """A line above a table without a header may be a damaged row, unless it is a comment."""
    for line in table.titles[::-1]:
        place = table.locate(line, 0)
        if not place.source.text.startswith("#", place.offset):
            message = (
                "this line is unlike the histories below it, and is not a header for them; mend or delete it"
            )
            raise JobError(message, place)


def _unnamed(table: Table, count: int, after: str) -> JobError:
    return JobError(
        f"this table has no header, and {counted(count, 'column')} after "
        f"{after}. Add a header, or name those "
        "columns with COVARIATES=, calling a frequency freq. In a MARK file, end each line with a ;",
        table.place(-1, 0),
    )
