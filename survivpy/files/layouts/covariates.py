"""A table's spare columns as individual covariates, each read only when a formula names it."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from survivpy.diagnostics import JobError, Place
from survivpy.files.cells.numerals import MISSING, readings, with_points
from survivpy.files.columns import identifier, key
from survivpy.files.histories import Column
from survivpy.files.tables import Distinct, Table

# Turns a column of the table into one with a value for each history.
Select = Callable[[Column], Column]

_PLAIN = re.compile(r"[-+]?[0-9]*[.,]?[0-9]+")
_MEASURED = re.compile(r"[<>~]? ?[-+]?[0-9]*[.,][0-9]+ ?[^0-9]{0,3}")  # 12.3g is a number gone wrong


def offer(
    headings: Sequence[str], numbers: Sequence[int], table: Callable[[], Table], select: Select
) -> dict[str, Callable[[], Column]]:
    """A loader for each of these columns whose heading makes a name."""
    names = {number: name for number in numbers if (name := identifier(headings[number]))[:1].isalpha()}
    uses = Counter(map(str.upper, names.values()))

    def load(number: int) -> Column:
        if uses[names[number].upper()] > 1:
            raise JobError(f"two columns are named {names[number]}; rename one", table().place(-1, number))
        return _without_spare_levels(select(_read(table(), number)))

    return {name: cache(partial(load, number)) for number, name in names.items()}


def of_rows(rows: NDArray[np.intp], column: Column) -> Column:
    return column._replace(values=column.values[rows], locate=lambda row: column.locate(int(rows[row])))


def of_animals(animal: NDArray[np.intp], occasion: NDArray[np.intp], column: Column) -> Column:
    """Each animal's value at its earliest capture. A cell left empty at another capture is no change."""
    order = np.lexsort((np.isnan(column.values), occasion, animal))
    earliest = order[np.unique(animal[order], return_index=True)[1]]
    filled = order[~np.isnan(column.values[order])]
    known, firsts = np.unique(animal[filled], return_index=True)
    recorded = earliest.copy()
    recorded[known] = filled[firsts]
    differing = filled[column.values[filled] != column.values[recorded[animal[filled]]]]
    if not len(differing):
        return of_rows(recorded, column)
    return of_rows(earliest, column)._replace(changes=column.locate(int(differing.min())))


def _read(table: Table, number: int) -> Column:
    name = table.columns[number]

    def locate(row: int) -> Place:
        return table.place(row, number)

    if (simple := with_points(table.cells[number][1:])) is not None:
        return Column(name, np.array(simple), (), locate)
    found = table.texts(number)
    with suppress(JobError):
        return Column(name, table.numbers(number, found), (), locate)
    missing = np.array([text.upper() in MISSING for text in found.texts])
    if _is_numeric(found, missing):
        table.numbers(number, found)  # raises the error at the stray word
    levels = found.merged(key)
    values = np.where(missing[found.codes], np.nan, levels.codes)
    return Column(name, values, tuple(levels.texts), locate)


def _is_numeric(found: Distinct, missing: NDArray[np.bool_]) -> bool:
    """Whether numbers are at least half of a column's cells, or most of its different values."""
    like = np.array([bool(_PLAIN.fullmatch(t) or readings(t) or _MEASURED.fullmatch(t)) for t in found.texts])
    by_cell = 2 * like[found.codes].sum() >= (~missing[found.codes]).sum()
    return bool(by_cell or 2 * like.sum() > (~missing).sum())


def _without_spare_levels(column: Column) -> Column:
    if not column.levels:
        return column
    values, known = column.values.copy(), ~np.isnan(column.values)
    used, values[known] = np.unique(values[known], return_inverse=True)
    return column._replace(values=values, levels=tuple(column.levels[int(n)] for n in used))
