"""Which columns of a table are its occasions, and in what order."""

import re
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

from survivpy.diagnostics import JobError, listed, suggest
from survivpy.files.cells.numerals import readings
from survivpy.files.columns import Columns
from survivpy.files.layouts import marks, times
from survivpy.files.tables import Table

# Stems that mean a capture, where other columns of 0 and 1 are numbered too.
_CAPTURE = re.compile(r"(y|ch|occ(asion)?|cap(t|ture)?|det(ect(ion)?)?)[ _.-]*[0-9]+", re.I)
_VISIT = re.compile(r"(v|visit|survey|rep(licate)?)[ _.-]*[0-9]+", re.I)


class Occasions(NamedTuple):
    order: list[int]  # the columns, by time
    when: times.Times


def find_occasions(columns: Columns) -> Occasions:
    table, reading = columns.table, columns.reading
    if named := named_columns(columns):
        return named
    found = families(columns)
    if len(found) > 1 and reading.kind == "OCCUPANCY":
        # unmarked heads the detections y.1, y.2, and a covariate of the visits may hold 0 and 1 too.
        usual = (
            [one for one in found if stem.fullmatch(table.columns[one[1][0]]) and _are_marks(table, one[1])]
            for stem in (_CAPTURE, _VISIT)
        )
        found = next(filter(None, usual), found)
    if len(found) > 1:
        found = _likeliest(table, found, reading.states)
    if len(found) != 1:
        raise _no_occasions(columns, found)
    kind, family = found[0]
    _check_neighbours(columns, family)
    return in_order(columns, kind, family)


def _are_marks(table: Table, family: list[int]) -> bool:
    return marks.are_binary(marks.kinds(table, family) - {"-"})


def named_columns(columns: Columns) -> Occasions | None:
    """The columns that TIMES lists, unless it only gives them names."""
    names = columns.reading.times()
    headings = columns.table.columns
    spare = defaultdict(list)
    for number in columns.spare():
        spare[times.time_key(headings[number])].append(number)
    found = [spare[times.time_key(name)] for name in names]
    if not any(found):
        return None
    for name, numbers in zip(names, found, strict=True):
        if not numbers:
            message = f"{columns.table.name} has no column named {name}, though it has others of TIMES."
            raise columns.reading.error("TIMES", message + suggest(name, set(headings) - set(names)))
        if len(numbers) > 1:
            raise JobError("two columns are headed by this occasion", columns.table.place(-1, numbers[1]))
    return Occasions([numbers[0] for numbers in found], times.as_listed(names))


def families(columns: Columns) -> list[tuple[str, list[int]]]:
    """The sets of spare columns that are headed alike, each with the kind of its headings."""
    table = columns.table
    found: dict[tuple[str, str], list[int]] = defaultdict(list)
    dated = [n for n in columns.spare() if times.is_date(table.columns[n])]
    # 2011-12 is a season among seasons, and a month among months.
    months = any(times.season(table.columns[n]) is None for n in dated)
    for number in columns.spare():
        name = table.columns[number]
        if times.season(name) is not None and not months:
            found["seasons", ""].append(number)
        elif number in dated:
            found["dates", ""].append(number)
        elif times.is_number(name):
            found["numbers", ""].append(number)
        elif stem := times.STEM.fullmatch(name):
            found["stem", stem[1].casefold()].append(number)
        elif word := times.word(name):
            found["words", word[0]].append(number)
    numbered = found["numbers", ""]
    # pandas heads a column of counts 0.
    if len(numbered) > 2 and table.columns[numbered[-1]] == "0" and table.columns[numbered[-2]] != "99":
        numbered.pop()
    return [(kind, family) for (kind, _), family in found.items() if len(family) > 1]


def _likeliest(table: Table, found: list[tuple[str, list[int]]], states: bool) -> list[tuple[str, list[int]]]:
    """Sets aside the likes of mass1, mass2, which hold measurements."""

    def holds_codes(family: list[int]) -> bool:
        kinds = marks.kinds(table, family)
        if marks.are_binary(kinds) or not states:
            return marks.are_binary(kinds)
        return all(len(text) < 2 or not readings(text) for text in kinds)

    found = [one for one in found if holds_codes(one[1])] or found
    usual = [one for one in found if _CAPTURE.fullmatch(table.columns[one[1][0]])]
    # Two sets of one length may as well be two halves of the study, but a covariate of survival is one short.
    if len(usual) == 1 and all(len(one[1]) == len(usual[0][1]) - 1 for one in found if one not in usual):
        return usual
    return found


def _no_occasions(columns: Columns, found: list[tuple[str, list[int]]]) -> JobError:
    table = columns.table
    if found:
        spans = listed(f"{table.columns[family[0]]} to {table.columns[family[-1]]}" for _, family in found)
        message = f"the occasions could be any of the columns {spans}; list those that are with TIMES="
    else:
        message = (
            "this table has no column named ch, and no columns for "
            "occasions, headed by numbers, dates or the "
            "like of occ1, occ2. If it has one row per capture, name its columns with ID= and TIME="
        )
        likely = [table.columns[n] for n in columns.spare() if marks.are_binary(marks.kinds(table, [n]))]
        if len(likely) > 1 and all(likely):
            message += f". If these are the occasions, list them in order: {times.advice(likely)}"
    return JobError(message, table.place(-1, 0))


def in_order(columns: Columns, kind: str, family: list[int]) -> Occasions:
    table = columns.table
    when = _header_times(table, kind, family)
    order = sorted(range(len(family)), key=when.values.__getitem__)
    for a, b in pairwise(order):
        if when.values[a] == when.values[b]:
            raise JobError("two columns are headed by this occasion", table.place(-1, family[b]))
    # occ1, occ10, occ2 is only a spreadsheet's sorting, but 98, 99, 00 is the true order.
    labels, ordered = [table.columns[family[n]] for n in order], times.Times(when.kind, sorted(when.values))
    # In sessions a number may be a year and a visit, as in det991, det992, det001.
    names = [table.columns[n] for n in family]
    coded = kind == "stem" and columns.reading.kind in ("OCCUPANCY", "ROBUST") and names != sorted(names)
    if order != sorted(order) and coded:
        message = f"the order of these occasions is in doubt; list them in order, as in {times.advice(names)}"
        raise JobError(message, table.place(-1, family[0]))
    if order != sorted(order) and times.may_wrap(ordered, labels):
        times.warn_of_order(labels, columns.reading)
    return Occasions([family[n] for n in order], ordered)


def _check_neighbours(columns: Columns, family: list[int]) -> None:
    """A mistyped heading, such as 20O3 or 2003b, would drop an occasion without a word."""
    table = columns.table
    others = {n for _, other in families(columns) for n in other if not family[0] < n < family[-1]}
    codes = {text for column in family for text in set(table.cells[column][1:])}
    for number in range(max(family[0] - 1, 0), min(family[-1] + 2, len(table.columns))):
        name = table.columns[number]
        suspect = (
            family[0] < number < family[-1]
            or re.search("[0-9]", name)
            or times.word(table.columns[family[0]])
        )
        if number in family or number in columns.used or number in others or not suspect:
            continue
        if name != "0" and set(table.cells[number][1:]) <= codes:
            message = (
                "this column looks like an occasion, but is not headed like "
                "the others; rename, move or remove "
                "it, or list the occasions with TIMES="
            )
            raise JobError(message, table.place(-1, number))


def _header_times(table: Table, kind: str, family: list[int]) -> times.Times:
    names = [table.columns[number] for number in family]
    if kind == "numbers":
        return times.Times("numbers", [min(readings(name).values(), key=abs) for name in names])
    if kind == "stem" and (numbered := times.as_stem(names)):
        return numbered
    if kind == "seasons" and (seasons := times.as_seasons(names)):
        return seasons
    if kind == "words":
        if words := times.as_words(names):
            return words
        message = f"the order of these occasions is in doubt; list them in order, as in {times.advice(names)}"
        raise JobError(message, table.place(-1, family[0]))
    ways = times.as_dates(names)
    ways = [way for way in ways if way.values == sorted(way.values)] or (ways if len(ways) == 1 else [])
    if not ways:
        message = "the order of these dates is in doubt; write them as 2020-03-31, or list them with TIMES="
        raise JobError(message, table.place(-1, family[0]))
    return ways[0]
