"""Tables with one row for each capture, whose columns ID and TIME name."""

import re
from functools import partial

import numpy as np
from numpy.typing import NDArray

from survivpy.diagnostics import JobError, Place, counted
from survivpy.files.cells.numerals import MISSING, shown
from survivpy.files.columns import Columns, key
from survivpy.files.histories import DOT, ONE, ZERO, Histories, Reading
from survivpy.files.layouts import covariates, times
from survivpy.files.tables import Distinct, Table
from survivpy.limits import Limits

_MISSING = MISSING | {"NULL", "?", "-"}
_ROUNDED = re.compile(r"[0-9][.,][0-9]+[Ee]\+[0-9]+")
_MOST_TIMES = 5000
_DETECTION = re.compile(
    r"caught|capt(ured?)?|det(ect(ed|ion))?|seen|(re)?sighted|obs(erved)?|present|value|y"
)
_NO, _YES = {"0", "false", "no", "n"}, {"1", "true", "yes", "y"}


def read_by_capture(table: Table, reading: Reading, limits: Limits) -> Histories:
    for option, other in (("ID", "TIME"), ("TIME", "ID")):
        if other not in reading.options:
            raise reading.error(
                option, f"{option} needs {other}= beside it, for a table with one row per capture"
            )
    if reading.paired:
        raise reading.error(
            "ID", "this study needs live-dead histories, which a row per capture does not give"
        )
    reading.refuse(("COVARIATES",), "a table's other columns are ignored without being named")
    columns = Columns(table, reading)
    id_column, time_column = columns.named("ID"), columns.named("TIME")
    if id_column == time_column:
        raise reading.error("TIME", "ID and TIME name the same column")
    animals = _animals(columns, id_column)
    occasion, labels, when = _occasions(columns, time_column)
    if reading.history_length() not in (None, len(labels)):
        raise reading.error("OCCASIONS", f"the table has {counted(len(labels), 'different time')}")
    if len(animals.texts) * len(labels) > 8 * limits.elements:  # a byte each
        message = (
            f"{len(animals.texts):,} animals on {len(labels):,} occasions are beyond "
            f"{limits.refusal('elements')}"
        )
        raise reading.error("TIME", message)
    if times.may_wrap(when, labels):
        times.warn_of_order(labels, reading)
    steps = times.intervals(when, labels, reading)

    groups = columns.groups()
    firsts = np.unique(animals.codes, return_index=True)[1]
    if (moved := groups.codes != groups.codes[firsts][animals.codes]).any():
        row = int(np.argmax(moved))
        here, there = (groups.texts[groups.codes[r]] for r in (row, firsts[animals.codes[row]]))
        message = (
            f"{animals.texts[animals.codes[row]]} is in the group {here} here, but {there} in an earlier row"
        )
        raise JobError(message, table.place(row, id_column))

    states = _states(columns)
    codes = np.full((len(animals.texts), len(labels)), ZERO, np.uint8)
    codes[animals.codes, occasion] = states
    if (clash := codes[animals.codes, occasion] != states).any():
        message = "another row puts this animal in a different state on the same occasion"
        raise JobError(message, table.place(int(np.argmax(clash)), id_column))
    if repeats := len(table) - int((codes != ZERO).sum()):
        reading.notes.append(
            f"An animal caught twice in one occasion counts once; this merged {counted(repeats, 'row')}."
        )
    _check_for_misses(columns, complete=codes.size >= 20 and bool((codes != ZERO).all()))
    columns.report_unused()

    def locate(animal: int, at: int) -> Place:
        return table.place(int(np.argmax((animals.codes == animal) * (1 + (occasion == at)))), id_column)

    form, counts = "a table with one row per capture", np.ones(len(codes))
    return Histories(
        table.name,
        form,
        codes,
        counts,
        groups.codes[firsts],
        tuple(groups.texts),
        locate,
        steps,
        columns.long_names,
        covariates.offer(
            table.columns,
            columns.spare(),
            lambda: table,
            partial(covariates.of_animals, animals.codes, occasion),
        ),
        columns.by,
        tuple(labels),
    )


def _check_for_misses(columns: Columns, complete: bool) -> None:
    """A wide table that was made long may keep a row for each miss, and say so in a column."""
    for number, name in enumerate(columns.table.columns):
        if number in columns.used or not (complete or _DETECTION.fullmatch(key(name))):
            continue
        texts = set(map(key, set(columns.table.cells[number][1:]))) - {"", "na", "."}
        if texts & _NO and texts <= _NO | _YES:
            columns.reading.warn(
                "rows-without-capture",
                f"Every row is taken as a capture, but the column {name} may say that some are not. "
                "If so, delete those rows.",
            )


def _animals(columns: Columns, column: int) -> Distinct:
    typed = columns.filled(column, _MISSING)
    for index, text in enumerate(typed.texts):
        if _ROUNDED.fullmatch(text):
            message = (
                f"a spreadsheet has rounded this ID to {text}; format the column as text, and enter the IDs "
                "again"
            )
            raise JobError(message, columns.table.place(typed.row(index), column))
    animals = typed.merged(key)
    # Colour-ring codes can differ in nothing but letter case.
    if len(animals.texts) < len(typed.texts):
        kept = set(animals.texts)
        other = next(index for index, text in enumerate(typed.texts) if text not in kept)
        same = animals.texts[animals.codes[typed.row(other)]]
        columns.reading.warn(
            "merged-names",
            f"IDs that differ only in letter case or spaces, such as {shown(same)} and "
            f"{shown(typed.texts[other])}, are taken as one animal.",
        )
    return animals


def _occasions(columns: Columns, column: int) -> tuple[NDArray[np.intp], list[str], times.Times]:
    """Each row's occasion, and the names and times of the occasions in order."""
    table, found = columns.table, columns.filled(column, _MISSING)
    if len(found.texts) > _MOST_TIMES:
        message = f"this column has {len(found.texts):,} different times, each of which would be an occasion"
        raise JobError(message, table.place(-1, column))
    ways = times.as_dates(found.texts)
    if len({tuple(np.argsort(way.values)) for way in ways}) > 1:
        message = "these dates can be read in two ways, which give different orders; write them as 2020-03-31"
        raise JobError(message, table.place(0, column))
    when = ways[0] if ways else times.as_stem(found.texts)
    if when is None:
        if not times.is_number(found.texts[0]):
            form = times.is_date if times.is_date(found.texts[0]) else times.STEM.fullmatch
            index = next((n for n, text in enumerate(found.texts) if not form(text)), 0)
            raise JobError(
                f"{shown(found.texts[index])} cannot be put in order with the other "
                "times. They should be all "
                "numbers, all dates of one form with no time of day, or all one stem "
                "with a number, such as occ1",
                table.place(found.row(index), column),
            )
        rows = np.unique(found.codes, return_index=True)[1]
        when = times.Times("numbers", table.numbers(column)[rows].tolist())
        if np.isnan(when.values).any():
            raise JobError("this row has no time", table.place(int(rows[np.isnan(when.values)][0]), column))
    values, firsts, occasion = np.unique(when.values, return_index=True, return_inverse=True)
    return occasion[found.codes], [found.texts[n] for n in firsts], times.Times(when.kind, values.tolist())


def _states(columns: Columns) -> NDArray[np.uint8]:
    table = columns.table
    if "STATE" not in columns.reading.options:
        return np.full(len(table), ONE, np.uint8)
    column = columns.named("STATE")
    states = columns.codes(columns.filled(column, _MISSING), partial(table.place, column=column))
    if (unseen := np.isin(states, (ZERO, DOT))).any():
        message = "0 cannot name a state, since it means not caught"
        raise JobError(message, table.place(int(np.argmax(unseen)), column))
    return states
