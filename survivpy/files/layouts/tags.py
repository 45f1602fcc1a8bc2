"""The column that names the animals: which spellings are one animal, and which are none."""

import re

import numpy as np
from numpy.typing import NDArray

from survivpy.diagnostics import JobError, listed
from survivpy.files.cells.numerals import MISSING, shown
from survivpy.files.columns import Columns, key
from survivpy.files.tables import Distinct

NO_VALUE = MISSING | {"?", "-"}

_ROUNDED = re.compile(r"[0-9][.,][0-9]+[Ee]\+[0-9]+")
_NUMBER = re.compile(r"""['="]*0*([0-9]+)(?:[.,]0)?"?""")
_PLACEHOLDER = re.compile(
    r"(un|not?|non|lost|missing)[-_]?(tag|band|ring|mark|chip|pit|id|read|identifi|collar)(g?ed|p?ed|able)?"
    r"|(tag|band|ring)[-_]?lost|unk(n(own)?)?|none|missing|illegible|escaped|[-?*_.]+"
)
_FILLER = re.compile(r"0+|-?9{3,}|-1|-99?|[^0-9]+")


def _same(text: str) -> str:
    """A spreadsheet drops the zeros of 0007, and pandas writes 7.0."""
    text = key(text)
    return found[1] if text[0] in "0123456789'=" and (found := _NUMBER.fullmatch(text)) else text


def read_tags(columns: Columns, column: int) -> Distinct:
    typed = columns.filled(column, NO_VALUE)
    for index, text in enumerate(typed.texts):
        if _ROUNDED.fullmatch(text):
            message = (
                f"a spreadsheet has rounded this ID to {text}; format the "
                "column as text, and enter the IDs again"
            )
            raise JobError(message, columns.table.place(typed.row(index), column))
        if not text[-1].isdigit() and _PLACEHOLDER.fullmatch(key(text)):
            raise _placeholder(columns, column, typed, index)
    animals = typed.merged(_same)
    # Colour-ring codes can differ in nothing but letter case.
    if len(animals.texts) < len(typed.texts):
        kept, firsts = set(animals.texts), np.unique(typed.codes, return_index=True)[1]
        pairs = [
            f"{shown(animals.texts[animals.codes[row]])} = {shown(text)}"
            for text, row in zip(typed.texts, firsts, strict=True)
            if text not in kept
        ]
        columns.reading.notes.append(f"IDs taken as one animal: {listed(pairs, 30)}.")
        columns.reading.warn(
            "merged-names",
            "IDs that differ only in letter case, spaces or leading zeros, such as "
            f"{pairs[0].replace(' = ', ' and ')}, are taken as one animal.",
        )
    return animals


def check_shared(columns: Columns, column: int, animals: Distinct, occasions: NDArray[np.intp]) -> None:
    """An ID that stands for many animals is caught again within an occasion far more than any other.

    `occasions` counts those on which each animal was caught.
    """
    repeats = np.bincount(animals.codes) - occasions
    top = int(np.argmax(repeats))
    most, name = int(repeats[top]), animals.texts[top]
    repeats[top] = 0
    if len(repeats) < 5 or most < 2 or most <= 3 * repeats.max():
        return
    numbered = sum(bool(re.search("[1-9]", text)) for text in animals.texts[:1000])
    if _FILLER.fullmatch(name) and numbered >= 0.8 * len(animals.texts[:1000]):
        raise _placeholder(columns, column, animals, top)
    if most >= 5:
        columns.reading.warn(
            "stray-value",
            f"The ID {shown(name)} has {most + occasions[top]} rows, far more "
            "than any other. If it stands for "
            "animals without a tag, delete those rows.",
        )


def _placeholder(columns: Columns, column: int, found: Distinct, index: int) -> JobError:
    return JobError(
        f"{shown(found.texts[index])} seems to stand for any animal without "
        "a tag, and its rows would become one "
        "animal; delete them, or give each animal an ID of its own",
        columns.table.place(found.row(index), column),
    )
