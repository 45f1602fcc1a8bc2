"""Tables of counts with a row for each release: a recovery matrix, an m-array, or known fates."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from survivpy.diagnostics import JobError, Place
from survivpy.files import summaries
from survivpy.files.cells.numerals import MISSING, readings
from survivpy.files.columns import Columns, key
from survivpy.files.histories import ONE, ZERO, Histories, check_counts
from survivpy.files.layouts import occasions, times
from survivpy.files.summaries import KNOWN_FATE_TABLE, M_ARRAY, RECOVERY_MATRIX, Entry
from survivpy.files.tables import Distinct, Table

_NUMBER_OF = r"(n|no|num|number|total|birds)?"
_RELEASED = re.compile(
    _NUMBER_OF + r"(released?|releases|rel|banded|bandings|ringed|marked|tagged)|[rn][ijt]?"
)
_NEVER = re.compile(_NUMBER_OF + r"(never|not)(re)?(seen|sighted|caught|captured|covered|found)?(again)?")
_AT_RISK = re.compile(_NUMBER_OF + "(at)?risk")
_DIED = re.compile(_NUMBER_OF + "(died|dead|deaths?|events?)")
_BLANK = MISSING | {"-"}


def read_matrix(columns: Columns) -> Histories | None:
    """The table as histories, if it is one of these."""
    table, reading = columns.table, columns.reading
    at_risk, died = _headed(table, _AT_RISK), _headed(table, _DIED)
    if reading.paired and at_risk is not None and died is not None:
        return _known_fates(columns, at_risk, died)
    released, never = _headed(table, _RELEASED), _headed(table, _NEVER)
    if released is None and never is None:
        return None
    named = occasions.named_columns(columns) if _all_headed(columns) else None
    found = [("", named.order)] if named else occasions.families(columns)
    if len(found) != 1 or not (reading.paired or _is_triangle(table, found[0][1])):
        return None
    form = RECOVERY_MATRIX if reading.paired else M_ARRAY
    reading.refuse(("LOST", "GROUPS", *("AGES",) * (form == M_ARRAY)), f"{table.name} is {form}")
    if reading.states:
        raise JobError("this is an m-array, but a study with states needs histories", table.place(-1, 0))
    order, when = named or occasions.in_order(columns, *found[0])
    if len(order) > summaries.MOST_OCCASIONS:
        raise JobError(f"{form} may span at most {summaries.MOST_OCCASIONS} occasions", table.place(-1, 0))
    columns.used |= dict.fromkeys(order, "occasions")
    counts = np.column_stack([_counts(columns, n, "occasions", blanks=True) for n in order])
    left = _never_seen(columns, counts.sum(axis=1), released, never)
    groups = columns.groups(sizes=counts.sum(axis=1) + left)
    labels = [table.columns[n] for n in order]
    start, earlier = _releases(columns, groups, counts, when, form == M_ARRAY)
    shift = int(earlier is not None)
    if earlier is not None:
        step = when.values[1] - when.values[0]
        first = when.values[0] - step if np.isnan(earlier) else earlier
        labels, when = (
            [f"{first:g}" if when.kind == "numbers" else "start", *labels],
            when._replace(values=[first, *when.values]),
        )
    entries, group = [], []
    for row, alive in enumerate(start.tolist()):
        found_again = [
            Entry(alive, int(n) + shift, counts[row, n], table.place(row, order[n]))
            for n in np.flatnonzero(counts[row])
        ]
        for entry in found_again[:1]:
            if (entry.dead or 0) < alive + (form == M_ARRAY):
                raise JobError(f"this count comes before its release, on occasion {alive + 1}", entry.place)
        if alive >= len(labels):
            raise JobError(
                "this release is after the last occasion; BY= names a column of groups", table.place(row, 0)
            )
        entries += [*found_again, Entry(alive, None, left[row], table.place(row, 0))]
        group += [int(groups.codes[row])] * (len(found_again) + 1)
    steps = times.intervals(when, labels, reading)
    if form == RECOVERY_MATRIX:
        # The last year of recoveries has no heading after it to give its length.
        if steps and set(steps) != {1} and "INTERVALS" not in reading.options:
            raise reading.error("FILE", "these years are unevenly spaced; give their lengths with INTERVALS=")
        steps = None
    if reading.whole_number("OCCASIONS") not in (None, len(labels)):
        raise reading.error("OCCASIONS", f"the table has {len(labels)} occasions")
    columns.report(formulas=False)
    if form == RECOVERY_MATRIX:
        data = summaries.live_dead(table.name, form, entries, group, tuple(groups.texts), len(labels))
    else:
        data = _as_releases(columns, entries, group, tuple(groups.texts), len(labels))
    return replace(data, intervals=steps, by=columns.by, times=tuple(labels))


def _headed(table: Table, pattern: re.Pattern[str]) -> int | None:
    found = (n for n, name in enumerate(table.columns) if pattern.fullmatch(re.sub(r"[\W_]", "", key(name))))
    return max(found, key=lambda n: len(table.columns[n]), default=None)


def _all_headed(columns: Columns) -> bool:
    names = columns.reading.times()
    return bool(names) and set(map(key, names)) <= set(map(key, columns.table.columns))


def _is_triangle(table: Table, family: list[int]) -> bool:
    """Whether cells are counts, of which the last release has none in the first column."""
    cells = [{text.strip() for text in table.cells[n][1:]} for n in family]
    texts = {text for column in cells for text in column if text.upper() not in _BLANK}
    if not all(map(readings, texts)) or not any(max(readings(text).values()) > 1 for text in texts):
        return False
    # A table of animals has them first caught all over, but in a matrix few rows start at the first column.
    early = [text.strip().upper() not in {*_BLANK, "0"} for text in table.cells[family[0]][1:]]
    few_codes = all(len(text) == 1 for text in texts) and len(table) > len(family)
    return (
        not early[-1] and not any(a and b for a, b in pairwise(early)) and not (few_codes and len(texts) < 5)
    )


def _counts(columns: Columns, number: int, role: str, blanks: bool = False) -> NDArray[np.float64]:
    table = columns.table
    columns.used[number] = role
    found = table.texts(number)
    if blanks:
        found = Distinct(["0" if text.upper() in _BLANK else text for text in found.texts], found.codes)
    values = table.numbers(number, found)
    check_counts(values, lambda row: table.place(row, number))
    if (values < 0).any():
        raise JobError("a count cannot be negative", table.place(int(np.argmax(values < 0)), number))
    return values


def _never_seen(
    columns: Columns, seen: NDArray[np.float64], released: int | None, never: int | None
) -> NDArray[np.float64]:
    stated = None if never is None else _counts(columns, never, "numbers never seen again")
    if released is None:
        assert stated is not None
        return stated
    left = (_counts(columns, released, "numbers released") - seen).round(9)
    if (wrong := left < 0 if stated is None else left != stated.round(9)).any():
        row = int(np.argmax(wrong))
        total = seen[row] + (0 if stated is None else stated[row])
        message = f"{left[row] + seen[row]:g} were released, but the counts in this row add up to {total:g}"
        raise JobError(message, columns.table.place(row, released))
    return left


def _positions(groups: Distinct) -> NDArray[np.intp]:
    """Each row's place among those of its group."""
    places = np.zeros(len(groups.codes), np.intp)
    for group in range(len(groups.texts)):
        rows = np.flatnonzero(groups.codes == group)
        places[rows] = np.arange(len(rows))
    return places


def _releases(
    columns: Columns, groups: Distinct, counts: NDArray[np.float64], when: times.Times, live: bool
) -> tuple[NDArray[np.intp], float | None]:
    """Each row's occasion of release, and the time of the first if an m-array has no column for it."""
    table, start = columns.table, _positions(groups)
    label = next(iter(columns.spare()), None)
    texts = [] if label is None else [text.strip() for text in table.cells[label][1:]]
    found = times.as_listed(texts, ordered=False) if texts else None
    values = found.values if found and found.kind != "words" else []
    earlier = sorted(set(values) - set(when.values))
    if (
        label is not None
        and values
        and earlier in ([], [min(values)] * (live and min(values) < when.values[0]))
    ):
        at = {value: n for n, value in enumerate([*earlier, *when.values])}
        by_label = np.array([at[value] for value in values], np.intp)
        # Columns that are only counted from 1, like the rows, say nothing of the times.
        own = by_label - len(earlier)
        if not live or not counts[np.flatnonzero(own >= 0), own[own >= 0]].any():
            if len(set(zip(groups.codes.tolist(), values, strict=True))) < len(values):
                raise JobError(
                    "two rows have the same release; BY= names a column of groups", table.place(-1, label)
                )
            columns.used[label] = "releases"
            return by_label, earlier[0] if earlier else None
    if label is not None and found and values and found.kind != "dates":
        steps = {round(b - a, 9) for a, b, n in zip(values, values[1:], start[1:], strict=False) if n}
        if len(steps) > 1 or min(steps, default=1) <= 0:
            message = "these releases are not evenly spaced and in order, nor named as the columns are"
            raise JobError(message, table.place(-1, label))
    columns.reading.notes.append("The rows are taken as the releases on occasions 1, 2 and so on.")
    rows = np.flatnonzero(start < counts.shape[1])
    return start, np.nan if live and counts[rows, start[rows]].any() else None


def _as_releases(
    columns: Columns, entries: list[Entry], group: list[int], groups: tuple[str, ...], width: int
) -> Histories:
    """An m-array as pieces of histories: released, next seen, and lost there."""
    kept = [n for n, entry in enumerate(entries) if entry.animals]
    codes, counts = np.full((len(kept), width), ZERO, np.uint8), np.zeros(len(kept))
    unmarked = np.zeros((len(groups), width))
    for row, n in enumerate(kept):
        alive, seen, counts[row], _ = entries[n]
        codes[row, alive] = ONE
        unmarked[group[n], alive] += counts[row]
        if seen is not None:
            codes[row, seen] = ONE
            unmarked[group[n], seen] -= counts[row]
            counts[row] *= -1
    columns.reading.notes.append(
        "An m-array does not count animals or losses, and cannot give Test "
        "3. The number of animals shown is the "
        "fewest that it allows."
    )

    def locate(row: int, _: int) -> Place:
        return entries[kept[row]].place

    fewest = tuple(unmarked.clip(min=0).sum(axis=1).tolist())
    of_row = np.array(group, np.intp)[kept]
    return Histories(
        columns.table.name, M_ARRAY, codes, counts, of_row, groups, locate, whole=False, animals=fewest
    )


def _known_fates(columns: Columns, at_risk: int, died: int) -> Histories:
    table = columns.table
    columns.reading.refuse(("LOST", "GROUPS"), f"{table.name} is {KNOWN_FATE_TABLE}")
    sizes, deaths = _counts(columns, at_risk, "numbers at risk"), _counts(columns, died, "deaths")
    groups = columns.groups(sizes=sizes)
    start, entries = _positions(groups), []
    if len(set(np.bincount(groups.codes).tolist())) > 1 or start.max() >= 10 * summaries.MOST_OCCASIONS:
        raise JobError("each group needs one row for each interval, in order", table.place(-1, 0))
    for row, at in enumerate(start.tolist()):
        place = table.place(row, died)
        if deaths[row] > sizes[row]:
            raise JobError(f"{deaths[row]:g} died, but only {sizes[row]:g} were at risk", place)
        entries += [Entry(at, at, deaths[row], place), Entry(at, None, sizes[row] - deaths[row], place)]
    columns.reading.notes.append("The rows are taken as the intervals 1, 2 and so on.")
    columns.report(formulas=False)
    group, names = groups.codes.repeat(2).tolist(), tuple(groups.texts)
    data = summaries.live_dead(table.name, KNOWN_FATE_TABLE, entries, group, names, int(start.max()) + 1)
    return replace(data, by=columns.by)
