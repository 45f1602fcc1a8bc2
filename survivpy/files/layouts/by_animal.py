"""Tables with a row for each animal or history: a `ch` column, or a column for each occasion."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from survivpy.diagnostics import JobError, Place, counted, listed
from survivpy.files.cells.numerals import readings
from survivpy.files.columns import Columns
from survivpy.files.histories import ZERO, Histories, Reading, encode
from survivpy.files.layouts import covariates, times
from survivpy.files.tables import Table

Locate = Callable[[int, int], Place]

_SPREADSHEET_DIGITS = 15
_AS_TEXT = "format the column as text, and enter or import the histories again"


def read_by_animal(table: Table, reading: Reading) -> Histories:
    reading.refuse(("STATE",), "it goes with ID= and TIME=, for a table with one row per capture")
    columns = Columns(_with_header(table, reading), reading)
    groups, counts = columns.groups(), columns.counts()
    history = columns.find("ch", "history")
    steps, labels = None, []
    if history is not None:
        form = "a table of histories"
        codes, locate = _history_column(columns, history)
    else:
        form = "a table with a column for each occasion"
        order, when = _occasions(columns)
        labels = [columns.table.columns[n] for n in order]
        steps = times.intervals(when, labels, reading)
        codes, locate = _occasion_columns(columns, order)
    columns.report_unused()
    rows = np.flatnonzero(counts)
    return Histories(
        table.name,
        form,
        codes[rows],
        counts[rows],
        groups.codes[rows],
        tuple(groups.texts),
        lambda row, character: locate(int(rows[row]), character),
        steps,
        columns.long_names,
        covariates.offer(
            columns.table.columns, columns.spare(), lambda: columns.table, partial(covariates.of_rows, rows)
        ),
        columns.by,
        tuple(labels),
    )


def _with_header(table: Table, reading: Reading) -> Table:
    """RMark's text files may start with a history and have no header. COVARIATES then names the rest."""
    first, *others = table.columns
    below = table.cells[0][1].strip()
    # With states, only a zero tells a history from a heading such as ID, and its length from a year.
    with_states = re.fullmatch("[0-9A-Z.]{3,}", first) and "0" in first + below and len(first) == len(below)
    if times.is_date(first) or re.fullmatch("(19|20)[0-9]{2}|[A-Z]{2,}[0-9]?", first):
        with_states = None
    named = any(name.lower() in ("ch", "history") for name in others)
    if named or not (with_states or re.fullmatch("[01.]{3,}", first)):
        reading.refuse(("COVARIATES",), "a table's other columns are ignored without being named")
        return table
    if table.titles:
        message = (
            "this line is unlike the histories below it, and is not a header for them; mend or delete it"
        )
        raise JobError(message, table.locate(table.titles[-1], 0))
    names = reading.values("COVARIATES")
    if len(names) != len(others) and (names or "BY" in reading.options or any(map(readings, others))):
        raise JobError(
            f"this table has no header, and {counted(len(others), 'column')} after "
            "the history. Add a header, "
            "or name those columns with COVARIATES=, calling a frequency freq. In a "
            "MARK file, end each line with a ;",
            table.place(-1, 0),
        )
    reading.notes.append("The table has no header, and its first column is taken as the history.")
    return table.headed(["ch", *(names or (f"column {n + 2}" for n in range(len(others))))])


def _history_column(columns: Columns, column: int) -> tuple[NDArray[np.uint8], Locate]:
    table = columns.table
    found = columns.filled(column)
    # An apostrophe, or ="...", is how a spreadsheet is told to keep leading zeros.
    texts = [text.strip("'\"=") for text in found.texts]
    wanted = columns.reading.history_length()
    lengths = np.fromiter(map(len, texts), np.intp, len(texts))

    def fault(index: int, message: str) -> JobError:
        return JobError(message, table.place(found.row(index), column))

    joined = "\n".join(texts)
    if damaged := re.search(r"^[0-9]([.,][0-9]*)?[Ee]\+[0-9]+$", joined, re.MULTILINE):
        raise fault(
            texts.index(damaged[0]), f"a spreadsheet has rounded this history as a number; {_AS_TEXT}"
        )
    length = wanted or int(lengths.max())
    if (lengths > length).any():
        index = int(np.argmax(lengths > length))
        raise fault(index, f"this history has {lengths[index]} characters, but OCCASIONS calls for {length}")
    if short := np.flatnonzero(lengths < length).tolist():
        # A spreadsheet takes every leading zero, and only from what it can read as a number.
        lost_zeros = "." not in joined and all(texts[i].isdigit() and texts[i][0] != "0" for i in short)
        if not lost_zeros or re.search("^0[0-9]*$", joined, re.MULTILINE):
            usual = wanted or Counter(lengths[found.codes].tolist()).most_common(1)[0][0]
            index = int(np.argmax(lengths != usual))
            raise fault(
                index,
                f"this history has {counted(lengths[index], 'character')}, but should "
                f"have {usual}. If a spreadsheet "
                f"has dropped leading zeros, OCCASIONS= cannot safely put them back in this file; {_AS_TEXT}",
            )
        if not wanted:
            raise fault(
                short[0],
                f"this history has {counted(lengths[short[0]], 'character')}, but the longest has {length}. "
                "If a spreadsheet has dropped leading zeros, give the number of occasions, as in "
                f"OCCASIONS={-(-length // (1 + columns.reading.paired))}, to put them back",
            )
        if length > 10_000:
            raise columns.reading.error("OCCASIONS", "OCCASIONS is far more than these histories have")
        ends = [text[_SPREADSHEET_DIGITS:] for text in texts if len(text) > _SPREADSHEET_DIGITS]
        if ends and not "".join(ends).strip("0"):
            message = (
                "Every history is 0 after its 15th digit, as a spreadsheet leaves long "
                f"numbers. If so, {_AS_TEXT}."
            )
            columns.reading.warn("rounded-histories", message)
        padded = int((lengths[found.codes] < length).sum())
        columns.reading.notes.append(f"Leading zeros were put back in {counted(padded, 'row')}.")
        texts = [text.zfill(length) for text in texts]

    def locate(row: int, character: int) -> Place:
        place = table.place(row, column)
        start = place.source.text.find(texts[found.codes[row]], place.offset, place.offset + length + 3)
        return place if start < 0 else Place(place.source, start + character)

    return encode(texts, length, lambda index, character: locate(found.row(index), character))[
        found.codes
    ], locate


def _occasions(columns: Columns) -> tuple[list[int], times.Times]:
    """The columns that are occasions, in order of time, and their times."""
    table, reading = columns.table, columns.reading
    families: dict[tuple[str, str], list[int]] = defaultdict(list)
    for number, name in enumerate(table.columns):
        if number in columns.used:
            continue
        if times.is_date(name):
            families["dates", ""].append(number)
        elif times.is_number(name):
            families["numbers", ""].append(number)
        elif stem := times.STEM.fullmatch(name):
            families["stem", stem[1].casefold()].append(number)
    found = [(kind, family) for (kind, _), family in families.items() if len(family) > 1]
    if len(found) > 1:
        found = [one for one in found if _holds_codes(table, one[1], reading.states)] or found
    if len(found) != 1 or reading.paired:
        if reading.paired:
            message = "this study needs live-dead histories, such as 100100, in a column named ch"
        elif found:
            starts = listed(
                f"{table.columns[family[0]]} to {table.columns[family[-1]]}" for _, family in found
            )
            message = (
                f"the occasions could be any of the columns {starts}; rename or remove those that are not"
            )
        else:
            message = (
                "this table has no column named ch, and no columns for occasions, "
                "headed by numbers, dates or "
                "the like of occ1, occ2. If it has one row per capture, name its columns with ID= and TIME="
            )
        raise JobError(message, table.place(-1, 0))
    kind, family = found[0]
    _check_neighbours(columns, family)
    when = _header_times(table, kind, family)
    order = sorted(range(len(family)), key=when.values.__getitem__)
    for a, b in pairwise(order):
        if when.values[a] == when.values[b]:
            raise JobError("two columns are headed by this occasion", table.place(-1, family[b]))
    if reading.history_length() not in (None, len(family)):
        raise reading.error("OCCASIONS", f"the table has columns for {len(family)} occasions")
    # occ1, occ10, occ2 is only a spreadsheet's sorting, but 98, 99, 00 is the true order.
    labels, ordered = [table.columns[family[n]] for n in order], times.Times(when.kind, sorted(when.values))
    if order != sorted(order) and times.may_wrap(ordered, labels):
        times.warn_of_order(labels, reading)
    columns.used.update(family)
    return [family[n] for n in order], ordered


def _holds_codes(table: Table, family: list[int], states: bool) -> bool:
    """Whether columns could be occasions, as measurements such as mass1, mass2 could not."""
    texts = {text.strip().upper() for number in family for text in set(table.cells[number][1:])}
    code = r"[01]([.,]0+)?|[.XYN]|NA|TRUE|FALSE|YES|NO|" + r"|[0-9]|[^\W\d].*" * states
    return all(re.fullmatch(code, text) for text in texts)


def _check_neighbours(columns: Columns, family: list[int]) -> None:
    """A mistyped heading, such as 20O3 or 2003b, would drop an occasion without a word."""
    table = columns.table
    for number in range(max(family[0] - 1, 0), min(family[-1] + 2, len(table.columns))):
        name = table.columns[number]
        suspect = family[0] < number < family[-1] or re.search("[0-9]", name)
        if number in family or number in columns.used or not suspect:
            continue
        codes = {text for column in family for text in set(table.cells[column][1:])}
        if set(table.cells[number][1:]) <= codes:
            message = (
                "this column looks like an occasion, but is not headed like the "
                "others; rename, move or remove it"
            )
            raise JobError(message, table.place(-1, number))


def _header_times(table: Table, kind: str, family: list[int]) -> times.Times:
    names = [table.columns[number] for number in family]
    if kind == "numbers":
        return times.Times("numbers", [min(readings(name).values(), key=abs) for name in names])
    if kind == "stem" and (numbered := times.as_stem(names)):
        return numbered
    ways = times.as_dates(names)
    ways = [way for way in ways if way.values == sorted(way.values)] or (ways if len(ways) == 1 else [])
    if not ways:
        raise JobError(
            "the order of these dates is in doubt; write them as 2020-03-31", table.place(-1, family[0])
        )
    return ways[0]


def _occasion_columns(columns: Columns, order: list[int]) -> tuple[NDArray[np.uint8], Locate]:
    table = columns.table
    codes = np.column_stack([columns.codes(table.texts(n), partial(table.place, column=n)) for n in order])
    if (empty := codes == 0).any():
        if (codes == ZERO).any():
            row, occasion = divmod(int(np.argmax(empty)), len(order))
            message = "this cell is empty; write 0 for not caught, or . for not sampled"
            raise JobError(message, table.place(row, order[occasion]))
        columns.reading.notes.append("The table has no zeros, so an empty cell is taken as not caught.")
        codes[empty] = ZERO
    return codes, lambda row, occasion: table.place(row, order[occasion])
