"""The levels of a BY column, and the slips that would make a group of their own."""

import re
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from survivpy.diagnostics import JobError, Place, counted
from survivpy.files.cells.numerals import MISSING, shown
from survivpy.files.histories import Reading
from survivpy.files.tables import Distinct

_RARE = 2  # animals in a level that may be a slip
_COMMON = 5  # times as many in the level that it may be a slip for
_MOST_LEVELS = 200  # with more, small ones are no surprise


def crossed(one: Distinct, other: Distinct) -> Distinct:
    width = len(other.texts)
    pairs, firsts, codes = np.unique(one.codes * width + other.codes, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    texts = [f"{one.texts[pair // width]}_{other.texts[pair % width]}" for pair in pairs[order].tolist()]
    return Distinct(texts, np.argsort(order)[codes])


def check_levels(
    found: Distinct, sizes: NDArray[np.float64], reading: Reading, locate: Callable[[int], Place]
) -> None:
    """`sizes` are the animals in each row."""
    if len(found.texts) > _MOST_LEVELS:
        return
    animals = np.bincount(found.codes, sizes, len(found.texts)).round(6)
    rows = np.bincount(found.codes, minlength=len(found.texts))
    for index, text in enumerate(found.texts):
        rare = 0 < animals[index] <= _RARE
        # In a table of frequencies, one mistyped row may hold many animals.
        lone = rows[index] == 1
        like = [
            other
            for n, other in enumerate(found.texts)
            if (rare and animals[n] >= _COMMON * animals[index]) or (lone and rows[n] >= _COMMON)
            if _is_slip(text.casefold(), other.casefold())
        ]
        if like:
            message = (
                f"{shown(text)} would be a group of its own; if it is not a "
                f"slip for {shown(like[0])}, rename it"
            )
            raise JobError(message, locate(found.row(index)))
        if text.upper() in MISSING or (
            rare and np.median(np.delete(animals, index).tolist() or [0]) >= 2 * _COMMON
        ):
            why = (
                "may stand for a missing value"
                if text.upper() in MISSING
                else f"has only {counted(animals[index], 'animal')}"
            )
            line = locate(found.row(index)).line
            reading.warn("stray-value", f"The group {shown(text)}, from line {line}, {why}.")


def _is_slip(text: str, usual: str) -> bool:
    """Whether a text is the usual one but for stray signs, or for one letter too many or too few."""
    # Age classes such as 2+, and numbers with a sign or a point, differ on purpose.
    bare = re.sub(r"[^\w+<>]|_" if re.search("[0-9]", text) else r"[\W_]", "", text)
    if bare == usual and not re.fullmatch(r"-?[0-9]*[.,]?[0-9]+", text):
        return True
    short, long = sorted((text, usual), key=len)
    if len(long) < 4 or len(long) != len(short) + 1 or re.search("[0-9]", usual):
        return False
    return any(long[:n] + long[n + 1 :] == short for n in range(len(long)))
