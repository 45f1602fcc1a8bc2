"""The columns that mark a loss on capture and a dead recovery."""

import re

import numpy as np
from numpy.typing import NDArray

from survivpy.diagnostics import JobError, counted
from survivpy.files.cells.numerals import MISSING, shown
from survivpy.files.columns import Columns, key

_LOST = re.compile(
    r"-?1([.,]0+)?|y|yes|t|true|x|d|dead|died|death|lost|loss|killed|removed|mort(ality)?|oui|ja"
)
_KEPT = re.compile(r"0([.,]0+)?|n|no|f|false|-|a|alive|live|released|ok|non|nein")
_HEADING = re.compile(
    r"(trap|capture)?[-_.]?(dead|died|deaths?|mort(ality)?|lost|loss|removed|killed)([-_.]?[io]n.*)?"
)


def lost_rows(columns: Columns, column: int | None = None) -> NDArray[np.bool_]:
    """The rows that this column, or else the one that LOST names, marks."""
    table, reading = columns.table, columns.reading
    if "LOST" in reading.options:
        column = columns.named("LOST")
    if column is None:
        _warn_of_unused(columns)
        return np.zeros(len(table), bool)
    columns.used[column] = "losses"
    lost = _marked(columns, column, "lost")
    reading.notes.append(
        f"The column {table.columns[column]} marks a loss on capture in {counted(lost.sum(), 'row')}."
    )
    return lost


def dead_rows(columns: Columns) -> NDArray[np.bool_]:
    column = columns.named("DEAD")
    dead = _marked(columns, column, "found dead")
    columns.reading.notes.append(
        f"The column {columns.table.columns[column]} marks a dead recovery in {counted(dead.sum(), 'row')}, "
        "each taken to fall between its occasion and the next."
    )
    return dead


def _marked(columns: Columns, column: int, fate: str) -> NDArray[np.bool_]:
    table, found = columns.table, columns.table.texts(column)
    for index, text in enumerate(found.texts):
        if not (_LOST.fullmatch(key(text)) or _KEPT.fullmatch(key(text)) or text.upper() in MISSING):
            message = (
                f"{shown(text)} does not say whether the animal was {fate}; write "
                "1 if so, and 0 or nothing if not"
            )
            raise JobError(message, table.place(found.row(index), column))
    return np.asarray(np.array([bool(_LOST.fullmatch(key(text))) for text in found.texts])[found.codes])


def _warn_of_unused(columns: Columns) -> None:
    table = columns.table
    for number in columns.spare() if not columns.reading.paired else ():
        name = table.columns[number]
        if _HEADING.fullmatch(key(name)) and any(
            _LOST.fullmatch(key(t)) for t in set(table.cells[number][1:])
        ):
            typed = name if name.isalnum() else f"'{name}'"
            message = (
                f"The column {name} of {table.name} is not used. If it marks "
                f"losses on capture, give LOST={typed}."
            )
            columns.reading.warn("unused-column", message)
