"""Nest records, from MARK's file or a table, as histories with a character for each day.

A nest has a 1 on each day that it is known to have been there, a 0 on the day it was found failed, and dots.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import date, timedelta
from functools import partial

import numpy as np
from numpy.typing import NDArray

from survivpy.diagnostics import JobError, Place, Source, counted, listed, suggest
from survivpy.files.cells.numerals import MISSING, shown
from survivpy.files.columns import Columns, identifier
from survivpy.files.histories import DOT, ONE, ZERO, Column, Histories, Reading
from survivpy.files.layouts import covariates, times
from survivpy.files.records import Word, missing_semicolon, without_comments
from survivpy.files.tables import Distinct, Table

HEADING = re.compile(r"\s*NEST\s+SURVIVAL\s+GROUP\s*=\s*([0-9]{1,6})\s*", re.I)
_FIELDS = ("FirstFound", "LastPresent", "LastChecked", "Fate")
_FATES = dict.fromkeys(("success", "successful", "hatched", "fledged"), "0") | dict.fromkeys(
    ("fail", "failed", "failure", "unsuccessful", "predated", "depredated"), "1"
)
_LAST_DAY = 2000  # far beyond any season, so a later day is a slip
_SERIALS = 20_000, 80_000  # a spreadsheet's numbers for the dates from 1954 to 2119
_SERIAL_ZERO = date(1899, 12, 30).toordinal()
_AGE = "AgeDay1"

Days = NDArray[np.intp]  # (nests, 3): found, last present, last checked
Loaders = dict[str, Callable[[], Column]]


def read_inp(source: Source, reading: Reading) -> Histories:
    body, names = without_comments(source).closed(reading), reading.values("COVARIATES")
    groups, group, records, numbers = reading.values("GROUPS"), 1, list[list[Word]](), []
    for record in body.records():
        words = body.words(record)
        if heading := HEADING.fullmatch(record[0]):
            group = int(heading[1])
            if not 0 < group <= (len(groups) or _LAST_DAY):
                raise JobError(
                    f"there is no group {group}: GROUPS gives {counted(len(groups), 'name')}", words[0].place
                )
        elif len(words) != 5 + len(names):
            message = (
                f"this record has {counted(len(words), 'value')}, but a nest has 5 (found, last "
                "present, last checked, fate, frequency) and then one for each name in "
                f"COVARIATES=, which gives {len(names)}"
            )
            raise missing_semicolon(words) or JobError(message, words[0].place)
        else:
            records.append(words)
            numbers.append(group - 1)
    if not records:
        raise JobError("this file holds no nests", Place(source))
    cells = [
        [name, *(words[k].text for words in records)] for k, name in enumerate([*_FIELDS, "freq", *names])
    ]
    table = Table(source.name, cells, range(len(records) + 1), lambda n, k: records[max(n - 1, 0)][k].place)
    labels = list(groups or map(str, range(1, max(numbers) + 2)))
    within = Distinct(labels, np.array(numbers, np.intp)) if groups or len(labels) > 1 else None
    return _read(table, reading, within, "MARK's nest records")


def read_table(table: Table, reading: Reading) -> Histories:
    reading.refuse(("GROUPS", "COVARIATES"), "a formula can name a table's columns, and BY=column groups it")
    return _read(table, reading, None, "a table of nests")


def _read(table: Table, reading: Reading, within: Distinct | None, form: str) -> Histories:
    reading.refuse(("ID", "TIME", "LOST", "OCCASIONS"), "a nest's record gives its own days")
    columns = Columns(table, reading)
    *fields, fate = (_field(columns, name) for name in _FIELDS)
    (days, start), failed, counts = _days(columns, fields), _failed(columns, fate), columns.counts()
    found, present, checked = days.T
    for faults, column, message in (
        (present < found, fields[1], "this nest was last present before it was found"),
        (checked < present, fields[2], "this nest was last checked before it was last present"),
        (
            failed & (checked == present),
            fields[2],
            "a nest that failed must be last checked after it was last present; fate 1 is a failure",
        ),
        (counts < 0, fate, "this nest's frequency is negative, but nests have no losses on capture"),
    ):
        if faults.any():
            raise JobError(message, table.place(int(faults.argmax()), column))
    groups = within if within and "BY" not in reading.options else columns.groups(within, counts)
    columns.report()
    columns.warn_of_counts()
    if late := int((~failed & (checked > present)).sum()):
        reading.notes.append(
            f"A successful nest counts only until it was last present; {late:,} had a later last check."
        )
    rows, day = np.flatnonzero(counts), np.arange(1, checked.max() + 1)
    codes = np.full((len(table), len(day)), DOT, np.uint8)
    codes[(day >= found[:, None]) & (day <= present[:, None])] = ONE
    codes[failed, checked[failed] - 1] = ZERO
    data = Histories(
        table.name,
        form,
        codes[rows],
        counts[rows],
        groups.codes[rows],
        tuple(groups.texts),
        lambda row, _: table.place(int(rows[row]), fields[0]),
        by=columns.by,
        times=tuple(_named(start + timedelta(n)) for n in range(len(day))) if start else (),
    )
    loaders = covariates.offer(
        table.columns, columns.spare(), lambda: table, partial(covariates.of_rows, rows)
    )
    return replace(data, columns=_with_age(loaders, found[rows], reading))


def _field(columns: Columns, name: str) -> int:
    parted = re.sub("(?<=[a-z])(?=[A-Z])", "_", name)
    column = columns.find("fates" if name == "Fate" else "days", name, parted, parted.replace("_", "."))
    if column is None:
        message = f"a table of nests needs the columns {listed(_FIELDS)}, and this has no {name}."
        raise JobError(
            message + suggest(name, set(columns.table.columns) - set(_FIELDS)), columns.table.place(-1, 0)
        )
    return column


def _failed(columns: Columns, column: int) -> NDArray[np.bool_]:
    found = columns.filled(column)
    fates = [_FATES.get(text.lower(), re.sub(r"[.,]0*$", "", text)) for text in found.texts]
    for index, fate in enumerate(fates):
        if fate not in ("0", "1"):
            message = f"a fate is 0 for success or 1 for failure, not {shown(found.texts[index])}"
            raise JobError(message, columns.table.place(found.row(index), column))
    return np.asarray(np.array(fates)[found.codes] == "1")


def _named(day: date) -> str:
    return f"{day.day} {day:%b}"


def _days(columns: Columns, fields: list[int]) -> tuple[Days, date | None]:
    """Also the date of day 1, if the days are dates."""
    table, found = columns.table, [columns.filled(column, MISSING) for column in fields]
    if times.is_date(found[0].texts[0]):
        return _of_season(_dates(table, fields, found), columns.reading)
    days = np.column_stack([table.numbers(column) for column in fields])
    dated = bool(((days > _SERIALS[0]) & (days < _SERIALS[1])).all())
    if not dated and (faults := (days < 1) | (days > _LAST_DAY) | (days != np.floor(days))).any():
        row, k = np.argwhere(faults)[0].tolist()
        message = f"a day is a date, or a whole number from 1 to {_LAST_DAY:,}, not {days[row, k]:g}"
        raise JobError(message, table.place(row, fields[k]))
    whole = days.astype(np.intp)
    return _of_season(whole + _SERIAL_ZERO, columns.reading) if dated else (whole, None)


def _dates(table: Table, fields: list[int], found: list[Distinct]) -> Days:
    for column, each in zip(fields, found, strict=True):
        for index in (n for n, text in enumerate(each.texts) if not times.is_date(text)):
            message = f"{shown(each.texts[index])} is not a date, as the first nest's day is"
            raise JobError(message, table.place(each.row(index), column))
    starts = np.cumsum([0, *(len(each.texts) for each in found[:-1])])
    spots = np.column_stack([each.codes for each in found]) + starts
    ways = [
        np.array(way.values, np.intp)[spots]
        for way in times.as_dates([t for each in found for t in each.texts])
    ]
    ways = [way for way in ways if (np.diff(way) >= 0).all()] or ways[:1]
    if len(ways) != 1:
        message = "these dates are not all of one form, or can be read in two ways; write them as 2020-05-31"
        raise JobError(message, table.place(0, fields[0]))
    return np.asarray(ways[0])


def _of_season(dates: Days, reading: Reading) -> tuple[Days, date]:
    """Several years are laid over each other, from the end of the longest spell with no nest found."""
    first = date.fromordinal(int(dates.min()))
    if np.ptp(dates[:, 0]) < 365 / 2:
        found, words = dates[:, 0] - first.toordinal(), f"{first.day} {first:%B}"
    else:
        # In a year with no leap day, so that a date is the same day of every season.
        each = map(date.fromordinal, dates[:, 0].tolist())
        in_year = np.array([date(2001, day.month, 1).toordinal() + day.day - 1 for day in each])
        known = np.unique(in_year)
        first = date.fromordinal(int(known[np.diff(known, prepend=known[-1] - 365).argmax()]))
        found, words = (in_year - first.toordinal()) % 365, f"{first.day} {first:%B}, in every season"
    days: Days = dates - dates[:, :1] + found[:, None] + 1
    if days.max() > _LAST_DAY:
        raise reading.error(
            "FILE", f"a nest is followed for over {_LAST_DAY:,} days; look for a mistyped year"
        )
    reading.notes.append(f"Day 1 is {words}.")
    return days, first


def _with_age(loaders: Loaders, found: NDArray[np.intp], reading: Reading) -> Loaders:
    """Adds the column AgeDay1, by which formulas know nestage."""
    names = {name.upper(): name for name in loaders}
    if given := reading.one("AGEDAY1"):
        key = identifier(given).upper()
        if key not in names:
            raise reading.error("AGEDAY1", f"the data have no covariate {given}.{suggest(given, loaders)}")
        if clash := names.get("NESTAGE") or (key != _AGE.upper() and names.get(_AGE.upper())):
            raise reading.error("AGEDAY1", f"the data have a column {clash} as well; rename it")
        return loaders if key == _AGE.upper() else loaders | {_AGE: loaders[names[key]]}
    if _AGE.upper() in names or "AGEFOUND" not in names:
        return loaders

    def on_day_one() -> Column:
        column = loaders[names["AGEFOUND"]]()
        return column if column.levels else column._replace(values=column.values - found + 1)

    reading.notes.append(f"nestage is taken from {names['AGEFOUND']}, the age on the day of finding.")
    return loaders | {_AGE: on_day_one}
