"""The cells of the columns for occasions: 1 and 0, the marks that people write in their place, or states."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from survivpy.diagnostics import JobError, listed
from survivpy.files.columns import Columns, key
from survivpy.files.histories import DOT, ZERO, Reading
from survivpy.files.tables import Distinct, Table

NOT_AVAILABLE = {"na", "n/a", "nan", "null", "<na>"}

_TICKS = {"x", "✓", "✔", "√", "+", "*"}
# Marks for caught and for not caught. They count only as a pair, since a lone N or F could be a state.
_PAIRS = (
    ({"y", "yes"}, {"n", "no"}),
    ({"t"}, {"f"}),
    ({"p", "present"}, {"a", "absent"}),
    ({"j", "ja"}, {"n", "nein", "nee", "nej"}),
    ({"o", "oui"}, {"n", "non"}),
    ({"s", "si", "sí", "sim"}, {"n", "no", "não"}),
    ({"1", "y", "yes", *_TICKS}, {"-", "0"}),
)
_BINARY = re.compile(r"([01])(?:[.,]0*)?(?:e[-+]0+)?")


def _plain(text: str) -> str:
    text = key(text.strip())
    return found[1] if (found := _BINARY.fullmatch(text)) else {"true": "1", "false": "0"}.get(text, text)


def kinds(table: Table, numbers: Sequence[int]) -> set[str]:
    return {_plain(text) for number in numbers for text in set(table.cells[number][1:])}


def _pair(found: set[str], states: bool) -> dict[str, str] | None:
    """What each of these marks stands for, if they only say caught or not."""
    marks = found - {"", ".", *NOT_AVAILABLE}
    if marks <= {"0", "1"}:
        return {}
    for yes, no in _PAIRS if not states else ():
        # Beside a 0, a dash could mean not sampled.
        if marks <= yes | no and marks & yes and not marks >= {"0", "-"}:
            return dict.fromkeys(marks & yes, "1") | dict.fromkeys(marks & no, "0")
    return None


def are_binary(found: set[str]) -> bool:
    return _pair(found, False) is not None and bool(found - {"", ".", *NOT_AVAILABLE})


def are_codes(cells: Sequence[str], states: bool) -> bool:
    """Whether these cells could all be from columns for occasions."""
    found = set(map(_plain, cells))
    return are_binary(found) or all(
        len(text) < 2 and (states or not text.isalpha()) for text in found - NOT_AVAILABLE
    )


def _with_missed_visits(plain: dict[str, str], reading: Reading) -> dict[str, str]:
    """For a visit not made, unmarked has NA, PRESENCE a dash, and pandas an empty cell."""
    gaps = NOT_AVAILABLE | ({"", "-"} if "0" in plain.values() else set())
    missed = [text for text, mark in plain.items() if mark in gaps]
    if missed:
        reading.notes.append(
            f"A visit was not made where the table has {listed(text or 'an empty cell' for text in missed)}."
        )
    return plain | dict.fromkeys(missed, ".")


def read_marks(columns: Columns, order: Sequence[int]) -> NDArray[np.uint8]:
    table, reading = columns.table, columns.reading
    found = [table.texts(number) for number in order]
    plain = {text: _plain(text) for column in found for text in column.texts}
    if reading.kind == "OCCUPANCY":
        plain = _with_missed_visits(plain, reading)
    meanings = _pair(set(plain.values()), reading.states) or {}
    for digit, meaning in (("1", "caught"), ("0", "not caught")):
        if said := [text for text, mark in plain.items() if mark != digit and meanings.get(mark) == digit]:
            reading.notes.append(f"{listed(said)} {'is' if len(said) == 1 else 'are'} taken as {meaning}.")
    meanings |= dict.fromkeys(NOT_AVAILABLE, "") | {"0": "0", "1": "1", ".": "."}
    found = [Distinct([meanings.get(plain[text], text) for text in c.texts], c.codes) for c in found]
    codes = np.column_stack(
        [columns.codes(c, partial(table.place, column=n)) for c, n in zip(found, order, strict=True)]
    )
    if not (empty := codes == 0).any():
        return codes
    absent = "NA" if NOT_AVAILABLE & set(plain.values()) else "an empty cell"
    if not (codes == ZERO).any():
        if absent == "NA" and "" in plain:
            raise _gap(table, order, empty, "the table has both empty cells and NA")
        reading.notes.append(f"The table has no zeros, so {absent} is taken as not caught.")
        codes[empty] = ZERO
        return codes
    # A matrix for JAGS has NA up to each animal's marking.
    late = empty & np.logical_or.accumulate(~empty, axis=1)
    if late.any() or "" in plain:
        raise _gap(table, order, empty if "" in plain else late)
    reading.notes.append("An NA at the start of a history is taken as not sampled.")
    codes[empty] = DOT
    return codes


def _gap(table: Table, order: Sequence[int], gaps: NDArray[np.bool_], fault: str = "") -> JobError:
    row, occasion = divmod(int(np.argmax(gaps)), len(order))
    text = table.cells[order[occasion]][row + 1].strip()
    fault = fault or (f"{text} is not a code in a table that has zeros" if text else "this cell is empty")
    return JobError(
        f"{fault}; write 0 for not caught, or . for not sampled", table.place(row, order[occasion])
    )
