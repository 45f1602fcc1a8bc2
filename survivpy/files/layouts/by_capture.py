"""Tables with one row for each capture, whose columns ID and TIME name."""

import re
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from survivpy.diagnostics import JobError, Place, counted, listed
from survivpy.files.cells.numerals import shown
from survivpy.files.columns import Columns, key
from survivpy.files.histories import DOT, ONE, ZERO, Histories, Reading
from survivpy.files.layouts import covariates, losses, strays, tags, times
from survivpy.files.tables import Distinct, Table
from survivpy.limits import Limits

# Each row's occasion, and the names and times of the occasions in order.
_Occasions = tuple[NDArray[np.intp], list[str], times.Times]

_MOST_TIMES = 5000
_NO_STATE = "no state given"  # stands in for an empty cell while states get their codes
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
    if reading.paired and "DEAD" not in reading.options:
        message = "this study needs live-dead histories, which a row per capture does not give"
        hint = ". DEAD= names a column that marks the recoveries" * (reading.kind == "BURNHAM")
        raise reading.error("ID", message + hint)
    reading.refuse(("COVARIATES",), "a formula can name a table's columns without it")
    reading.refuse(("GROUPS",), f"{table.name} reads as a table, which BY=column groups")
    columns = Columns(table, reading)
    id_column, time_column = columns.named("ID"), columns.named("TIME")
    if id_column == time_column:
        raise reading.error("TIME", "ID and TIME name the same column")
    animals = tags.read_tags(columns, id_column)
    typed, lost = _signed_times(columns, time_column)
    occasion, labels, when = _listed(columns, time_column, typed) or _occasions(columns, time_column, typed)
    captures = np.bincount(occasion, minlength=len(labels))
    strays.check_times(
        when, labels, captures, reading, lambda n: table.place(int(np.argmax(occasion == n)), time_column)
    )
    if reading.whole_number("OCCASIONS") not in (None, len(labels)):
        raise reading.error("OCCASIONS", f"the table has {counted(len(labels), 'different time')}")
    if len(animals.texts) * len(labels) > 8 * limits.elements:  # a byte each
        message = (
            f"{len(animals.texts):,} animals on {len(labels):,} occasions are beyond "
            f"{limits.refusal('elements')}"
        )
        raise reading.error("TIME", message)
    if times.may_wrap(when, labels) and "TIMES" not in reading.options:
        times.warn_of_order(labels, reading)
    steps = times.intervals(when, labels, reading)

    groups = columns.groups(sizes=1 / np.bincount(animals.codes)[animals.codes], animal=animals.codes)
    firsts = np.unique(animals.codes, return_index=True)[1]
    if (moved := groups.codes != groups.codes[firsts][animals.codes]).any():
        row = int(np.argmax(moved))
        here, there = (groups.texts[groups.codes[r]] for r in (row, firsts[animals.codes[row]]))
        message = (
            f"{animals.texts[animals.codes[row]]} is in the group {here} here, but {there} in an earlier row"
        )
        raise JobError(message, table.place(row, id_column))

    (states, vague), position = _states(columns), occasion
    if reading.paired:
        position, steps = 2 * occasion + losses.dead_rows(columns), _with_last(steps, reading)
    codes = np.full((len(animals.texts), len(labels) * (1 + reading.paired)), ZERO, np.uint8)
    for rows in (vague, ~vague):  # a state that was identified once stands for the occasion
        codes[animals.codes[rows], position[rows]] = states[rows]
    if (clash := (codes[animals.codes, position] != states) & ~vague).any():
        message = "another row puts this animal in a different state on the same occasion"
        raise JobError(message, table.place(int(np.argmax(clash)), id_column))
    if repeats := len(table) - int((codes != ZERO).sum()):
        reading.notes.append(
            f"An animal caught twice in one occasion counts once; this merged {counted(repeats, 'row')}."
        )
    tags.check_shared(columns, id_column, animals, (codes != ZERO).sum(axis=1))
    lost |= losses.lost_rows(columns)
    end = np.full(len(codes), len(labels))
    np.minimum.at(end, animals.codes[lost], occasion[lost])
    if (late := occasion > end[animals.codes]).any():
        row = int(np.argmax(late))
        animal = animals.codes[row]
        message = f"{animals.texts[animal]} is caught here, but was lost on capture at {labels[end[animal]]}"
        raise JobError(message, table.place(row, id_column))
    _check_for_misses(columns, complete=codes.size >= 20 and bool((codes != ZERO).all()))
    columns.report()
    columns.warn_of_counts()

    def locate(animal: int, at: int) -> Place:
        return table.place(int(np.argmax((animals.codes == animal) * (1 + (position == at)))), id_column)

    form, counts = "a table with one row per capture", np.where(end < len(labels), -1.0, 1.0)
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


def _signed_times(columns: Columns, column: int) -> tuple[Distinct, NDArray[np.bool_]]:
    """The times, and the rows in which secr marks a death by a negative occasion."""
    table, found = columns.table, columns.filled(column, tags.NO_VALUE)
    secr = [key(name) for name in table.columns[:3]] == ["session", "id", "occasion"] and column == 2
    if secr and 0 not in columns.used and "session" not in map(key, columns.reading.values("BY")):
        sessions = table.texts(0)
        if len(sessions.texts) > 1:
            message = "a second session starts here, whose occasions are not the first's; give BY=Session"
            raise JobError(message, table.place(sessions.row(1), 0))
    negative = np.array([secr and text.startswith("-") for text in found.texts])
    if not negative.any():
        return found, negative[found.codes]
    columns.reading.notes.append("As in secr, a negative occasion is taken as a loss on capture.")
    return Distinct([text.lstrip("-") for text in found.texts], found.codes), negative[found.codes]


def _listed(columns: Columns, column: int, found: Distinct) -> _Occasions | None:
    """The occasions that TIMES lists, unless it only gives them names."""
    names = columns.reading.times()
    places = {times.time_key(name): n for n, name in enumerate(names)}
    at = [places.get(times.time_key(text), -1) for text in found.texts] if names else [-1]
    if max(at) < 0:
        return None
    if -1 in at:
        index = at.index(-1)
        message = f"{shown(found.texts[index])} is not among the occasions that TIMES lists"
        raise JobError(message, columns.table.place(found.row(index), column))
    if unused := [names[n] for n in sorted(set(range(len(names))) - set(at))]:
        columns.reading.notes.append(f"No row has the time {listed(unused)}, so nothing was caught then.")
    return np.array(at, np.intp)[found.codes], list(names), times.as_listed(names)


def _occasions(columns: Columns, column: int, found: Distinct) -> _Occasions:
    table = columns.table
    if len(found.texts) > _MOST_TIMES:
        message = f"this column has {len(found.texts):,} different times, each of which would be an occasion"
        raise JobError(message, table.place(-1, column))
    seasons = times.as_seasons(found.texts)
    ways = [seasons] if seasons else times.as_dates(found.texts)
    if len({tuple(np.argsort(way.values)) for way in ways}) > 1:
        message = "these dates can be read in two ways, which give different orders; write them as 2020-03-31"
        raise JobError(message, table.place(0, column))
    when = ways[0] if ways else times.as_stem(found.texts)
    if when is None:
        if not times.is_number(found.texts[0]):
            forms: list[Callable[[str], object]] = [times.season, times.is_date, times.STEM.fullmatch]
            form = next((form for form in forms if form(found.texts[0])), times.is_date)
            index = next((n for n, text in enumerate(found.texts) if not form(text)), 0)
            raise JobError(
                f"{shown(found.texts[index])} cannot be put in order with the other "
                "times. They should be all "
                "numbers, all dates of one form with no time of day, or all one stem "
                f"with a number, such as occ1. Or list them in order, as in {times.advice(found.texts)}",
                table.place(found.row(index), column),
            )
        rows = np.unique(found.codes, return_index=True)[1]
        when = times.Times("numbers", table.numbers(column, found)[rows].tolist())
        if np.isnan(when.values).any():
            raise JobError("this row has no time", table.place(int(rows[np.isnan(when.values)][0]), column))
    values, firsts, occasion = np.unique(when.values, return_index=True, return_inverse=True)
    return occasion[found.codes], [found.texts[n] for n in firsts], times.Times(when.kind, values.tolist())


def _with_last(steps: tuple[float, ...] | None, reading: Reading) -> tuple[float, ...] | None:
    """Recoveries go on after the last occasion, for a time that the table does not give."""
    if steps and len(set(steps)) > 1 and "INTERVALS" not in reading.options:
        lengths = ",".join(f"{step:g}" for step in (*steps, steps[-1]))
        message = f"the times are uneven, so give the interval after the last too, as in INTERVALS={lengths}"
        raise reading.error("TIME", message)
    return steps and (*steps, steps[-1])


def _states(columns: Columns) -> tuple[NDArray[np.uint8], NDArray[np.bool_]]:
    """Each row's code, and whether it is the one that UNKNOWN gives."""
    table, unknown = columns.table, (columns.reading.one("UNKNOWN") or "").strip()
    if "STATE" not in columns.reading.options:
        return np.full(len(table), ONE, np.uint8), np.zeros(len(table), bool)
    column = columns.named("STATE")
    blank = bool(unknown) and unknown.upper() in tags.NO_VALUE
    found = table.texts(column) if blank else columns.filled(column, tags.NO_VALUE)
    vague = np.array([text.upper() in tags.NO_VALUE or key(text) == key(unknown) for text in found.texts])
    texts = [_NO_STATE if blank and v else text for text, v in zip(found.texts, vague, strict=True)]
    states = columns.codes(Distinct(texts, found.codes), partial(table.place, column=column))
    columns.long_names.update({code: unknown for code, x in columns.long_names.items() if x == _NO_STATE})
    if (unseen := np.isin(states, (ZERO, DOT))).any():
        message = "0 cannot name a state, since it means not caught"
        raise JobError(message, table.place(int(np.argmax(unseen)), column))
    return states, vague[found.codes]
