"""Tables with a row for each animal or history: a `ch` column, or a column for each occasion."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from survivpy.diagnostics import JobError, Place, counted
from survivpy.files.cells.body import some_lines
from survivpy.files.columns import Columns
from survivpy.files.histories import Histories, Reading, encode
from survivpy.files.layouts import covariates, headings, losses, marks, matrices, occasions, strays, times
from survivpy.files.tables import Distinct, Table, is_total, totals_error

Locate = Callable[[int, int], Place]

_SPREADSHEET_DIGITS = 15
_AS_TEXT = "format the column as text, and enter or import the histories again"


def read_by_animal(table: Table, reading: Reading) -> Histories:
    reading.refuse(("STATE",), "it goes with ID= and TIME=, for a table with one row per capture")
    layout = headings.lay_out(table, reading)
    layout, within = _stacked(layout, reading)
    table = layout.table
    columns = Columns(table, reading)
    history = columns.find("histories", "ch", "history")
    if history is None and not layout.occasions and (matrix := matrices.read_matrix(columns)):
        return matrix
    _check_subtotals(table)
    counts = columns.counts(*layout.frequencies[:1])
    columns.used |= dict.fromkeys(layout.frequencies, "frequencies")
    counts = np.where(losses.lost_rows(columns, layout.censored), -abs(counts), counts)
    groups = columns.groups(within, abs(counts))
    steps, labels = None, list[str]()
    if history is not None:
        form = "a table of histories"
        codes, locate = _history_column(columns, history)
    else:
        form = "a table with a column for each occasion"
        order, labels, steps = _occasions(columns, layout.occasions)
        codes = marks.read_marks(columns, order)

        def locate(row: int, character: int, /) -> Place:
            return table.place(row, order[character])

    columns.report()
    columns.warn_of_counts(lambda: _tallied(columns, codes))
    rows = np.flatnonzero(counts)
    if len(rows) < len(table) and (
        empty := np.setdiff1d(table.lines[1:], np.array(table.lines)[rows + 1]).tolist()
    ):
        reading.notes.append(f"Rows with a frequency of 0 are passed over: {some_lines(empty)}.")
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
        covariates.offer(table.columns, columns.spare(), lambda: table, partial(covariates.of_rows, rows)),
        columns.by,
        tuple(labels),
    )


def _stacked(layout: headings.Layout, reading: Reading) -> tuple[headings.Layout, Distinct | None]:
    """With a frequency column for each group, the rows once for each, and the group of each row."""
    table, numbers = layout.table, layout.frequencies
    if len(numbers) < 2:
        reason = "reads as a table, which BY=column groups. In a MARK file, each line ends with a ;"
        reading.refuse(("GROUPS",), f"{table.name} {reason}")
        return layout, None
    own = [table.columns[n] for n in numbers]
    names = list(
        reading.values("GROUPS") or (own if len(set(own)) == len(own) else map(str, range(1, len(own) + 1)))
    )
    if len(names) != len(numbers):
        raise reading.error(
            "GROUPS", f"GROUPS gives {counted(len(names), 'name')}, but the file has {len(own)} groups"
        )
    for number in numbers:
        Columns(table, reading).counts(number)  # a fault is located in its own column
    cells = [[column[0], *column[1:] * len(names)] for column in table.cells]
    cells[numbers[0]][1:] = [text for number in numbers for text in table.cells[number][1:]]
    stacked = replace(table, cells=cells, lines=[table.lines[0], *list(table.lines[1:]) * len(names)])
    return layout._replace(table=stacked), Distinct(names, np.arange(len(names)).repeat(len(table)))


def _check_subtotals(table: Table) -> None:
    for text in dict.fromkeys(table.cells[0][1:]):
        if len(text) > 2 and not text[-1].isdigit() and (is_total(text) or is_total(text.rpartition(" ")[2])):
            raise totals_error(table, table.cells[0].index(text, 1) - 1, 0)


def _tallied(columns: Columns, codes: NDArray[np.uint8]) -> bool:
    """Whether no history comes twice with the same words beside it, as when rows have been counted up."""
    cells = columns.table.cells
    words = [
        c[1:]
        for n, c in enumerate(cells)
        if n in columns.used or not c[1].strip()[:1].isdigit() or len(set(c)) < 4
    ]
    return len(set(zip(map(bytes, codes), *words, strict=True))) == len(codes)


def _occasions(
    columns: Columns, given: Sequence[int]
) -> tuple[list[int], list[str], tuple[float, ...] | None]:
    """The columns that are occasions, in order of time, with their names and intervals."""
    table, reading = columns.table, columns.reading
    if given:
        order, labels, steps = list(given), [], None
    elif reading.paired:
        raise JobError(
            "this study needs live-dead histories, such as 100100, in a "
            "column named ch; or counts, in a column "
            "named released and one for each year, or in two named at risk and died",
            table.place(-1, 0),
        )
    else:
        order, when = occasions.find_occasions(columns)
        labels = [table.columns[n] for n in order]
        strays.check_times(when, labels, None, reading, lambda n: table.place(-1, order[n]))
        steps = times.intervals(when, labels, reading)
    if reading.history_length() not in (None, len(order)):
        raise reading.error("OCCASIONS", f"the table has columns for {len(order)} occasions")
    columns.used |= dict.fromkeys(order, "occasions")
    # A closing row of sums may have any label, or none.
    last = [table.cells[n][-1].strip() for n in order]
    if len(table) > 3 and all(text.isdigit() for text in last) and set(last) - {"0", "1"}:
        ones = [str(sum(text.strip() == "1" for text in table.cells[n][1:-1])) for n in order]
        if last == ones:
            raise totals_error(table, len(table) - 1, 0)
    return order, labels, steps


def _history_column(columns: Columns, column: int) -> tuple[NDArray[np.uint8], Locate]:
    table = columns.table
    found = columns.filled(column)
    # An apostrophe, or ="...", is how a spreadsheet is told to keep leading zeros.
    texts = [text.strip("'\"=") for text in found.texts]
    if not columns.reading.states and all(re.fullmatch("[YNyn.]+", text) for text in texts):
        columns.reading.notes.append("Y is taken as caught, and N as not caught.")
        texts = [text.upper().replace("Y", "1").replace("N", "0") for text in texts]
    sites = columns.reading.kind == "OCCUPANCY"
    if sites and any("-" in text for text in texts):
        columns.reading.notes.append("A visit was not made where a history has -.")
        texts = [text.replace("-", ".") for text in texts]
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
        # Of a site without a detection, it leaves one.
        lost_zeros = "." not in joined and all(texts[i].isdigit() for i in short)
        if not lost_zeros or re.search("^0[0-9]+$" if sites else "^0[0-9]*$", joined, re.MULTILINE):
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
