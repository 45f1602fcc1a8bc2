"""MARK's summary forms, the recovery matrix and the known-fate table, read as live-dead histories."""

import re
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from survivpy.diagnostics import JobError, Place, counted
from survivpy.files.histories import ONE, ZERO, Histories, Reading, check_counts
from survivpy.files.records import Body, Word, missing_semicolon

RECOVERY_MATRIX = "a recovery matrix"
KNOWN_FATE_TABLE = "a known-fate table"
M_ARRAY = "an m-array"

_HEADING = re.compile(r"\s*(?:(RECOVERY)\s+MATRIX|KNOWN\s+FATE)\b(?:\s+GROUP\s*=\s*([0-9]{1,6}))?\s*", re.I)
MOST_OCCASIONS = 500  # a matrix becomes histories whose size is the cube of this


class _Block(NamedTuple):
    place: Place
    rows: list[list[Word]]


class Entry(NamedTuple):
    """Animals alive at the start of one occasion, and found dead in another or never."""

    alive: int
    dead: int | None
    animals: float
    place: Place


def is_summary(body: Body) -> bool:
    return bool(_HEADING.match(body.text))


def read_summary(body: Body, reading: Reading) -> Histories:
    form, blocks = _blocks(body)
    reading.refuse(("COVARIATES",), f"{body.source.name} is {form}, which has none")
    groups = reading.values("GROUPS") or tuple(str(n + 1) for n in range(len(blocks)))
    if len(groups) != len(blocks):
        message = (
            f"GROUPS gives {counted(len(groups), 'name')}, but the file has {counted(len(blocks), 'group')}"
        )
        raise reading.error("GROUPS", message)
    occasions = reading.whole_number("OCCASIONS")
    entries, group = [], []
    for number, block in enumerate(blocks):
        found = _years(block) if form == RECOVERY_MATRIX else len(block.rows)
        if found != (occasions := occasions or found):
            raise JobError(
                f"this group has {counted(found, 'occasion')}, but should have {occasions}", block.place
            )
        if found > MOST_OCCASIONS and form == RECOVERY_MATRIX:
            raise JobError(f"a recovery matrix may span at most {MOST_OCCASIONS} years", block.place)
        more = list(_recoveries(block, found) if form == RECOVERY_MATRIX else _fates(block))
        entries += more
        group += [number] * len(more)
    return live_dead(body.source.name, form, entries, group, groups, occasions or 0)


def live_dead(
    name: str, form: str, entries: list[Entry], group: list[int], groups: tuple[str, ...], occasions: int
) -> Histories:
    of_row = np.array(
        [number for number, entry in zip(group, entries, strict=True) if entry.animals], np.intp
    )
    kept = [entry for entry in entries if entry.animals]
    codes = np.full((len(kept), 2 * occasions), ZERO, np.uint8)
    for row, entry in enumerate(kept):
        codes[row, 2 * entry.alive] = ONE
        if entry.dead is not None:
            codes[row, 2 * entry.dead + 1] = ONE
    counts = np.array([entry.animals for entry in kept], np.float64)
    check_counts(counts, lambda row: kept[row].place)
    whole = form == RECOVERY_MATRIX
    return Histories(name, form, codes, counts, of_row, groups, lambda row, _: kept[row].place, whole=whole)


def check_heading(body: Body, paired: bool) -> None:
    """Counts as books print them lack the heading that tells them from histories."""
    rows = [record[0].split() for record in islice(body.records(), 60)]
    if len(rows) < 2 or not all(word.isdigit() for row in rows for word in row):
        return
    triangle = len(rows) > 2 and all(len(a) == len(b) + 1 for a, b in pairwise(rows[:-1]))
    histories = sum(bool(re.fullmatch("[01]{2,}", row[0])) for row in rows)
    if (paired or (triangle and len(rows) > 3)) and 2 * histories < len(rows):
        fates = all(len(row) == 2 for row in rows)
        heading = "known fate group=1;" if fates else "recovery matrix group=1;"
        message = (
            f"these look like counts, not histories. If so, put this heading on a line above them: {heading}"
        )
        raise JobError(message, body.record(0)[0].place)


def _blocks(body: Body) -> tuple[str, list[_Block]]:
    """The form of the file, and the rows of each group in the order of their numbers."""
    form, blocks, number = "", dict[int, _Block](), 0
    for record in body.records():
        words = body.words(record)
        if not (heading := _HEADING.match(record[0])):
            blocks[number].rows.append(words)
            continue
        place = words[0].place
        if heading.end() < len(record[0]):
            raise missing_semicolon(words) or JobError(
                "this heading should end with group=1; or the like", place
            )
        this = RECOVERY_MATRIX if heading[1] else KNOWN_FATE_TABLE
        if this != (form := form or this):
            raise JobError(f"{this} cannot follow {form} in one file", place)
        number = int(heading[2] or len(blocks) + 1)
        if number in blocks:
            raise JobError(f"group {number} comes twice", place)
        blocks[number] = _Block(place, [])
    for number, block in blocks.items():
        if not 1 <= number <= len(blocks):
            raise JobError(
                f"the groups should be numbered from 1 to {len(blocks)}, not {number}", block.place
            )
        if len(block.rows) < 1 + (form == RECOVERY_MATRIX):
            raise JobError("this group has too few rows, each of which ends with a ;", block.place)
    return form, [blocks[number] for number in sorted(blocks)]


def _count(word: Word) -> float:
    value = word.number("a count")
    if value < 0:
        raise JobError("a count cannot be negative", word.place)
    return value


def _years(block: _Block) -> int:
    first, second = block.rows[:2]
    if len(first) > len(second) + 1 and len(block.rows) > 2 and (error := missing_semicolon(first)):
        raise error
    return len(first)


def _recoveries(block: _Block, years: int) -> Iterator[Entry]:
    *rows, released = block.rows
    # Some programs write the zeros before each year of release.
    square = len(rows) > 1 and all(len(row) == years for row in rows)
    for year, row in enumerate(rows):
        if not square and len(row) != years - year:
            message = f"this row has {counted(len(row), 'count')}, but should have {max(years - year, 0)}"
            raise (len(row) > years - year and missing_semicolon(row)) or JobError(message, row[0].place)
    if len(released) != len(rows) or len(rows) > years:
        raise (len(released) > len(rows) and missing_semicolon(released)) or JobError(
            "the last row of a recovery matrix gives the numbers released: "
            f"{min(len(rows), years)} of them here, "
            f"one for each row above, but this row has {len(released)}",
            released[0].place,
        )
    for year, (row, size) in enumerate(zip(rows, released, strict=True)):
        counts = list(map(_count, row))
        for dead, (count, word) in enumerate(zip(counts, row, strict=True), years - len(row)):
            if dead >= year:
                yield Entry(year, dead, count, word.place)
            elif count:
                raise JobError("this is a recovery before release", word.place)
        left = round(_count(size) - sum(counts), 9)
        if left < 0:
            message = (
                f"{size.text} were released in year {year + 1}, but {sum(counts):g} of them were recovered"
            )
            raise JobError(message, size.place)
        yield Entry(year, None, left, size.place)


def _fates(block: _Block) -> Iterator[Entry]:
    for interval, row in enumerate(block.rows):
        if len(row) != 2:
            message = "a row of a known-fate table has two counts: the animals at risk, and those that died"
            raise missing_semicolon(row) or JobError(message, row[0].place)
        at_risk, died = map(_count, row)
        if died > at_risk:
            raise JobError(f"{died:g} died, but only {at_risk:g} were at risk", row[1].place)
        yield Entry(interval, interval, died, row[1].place)
        yield Entry(interval, None, at_risk - died, row[0].place)
