"""Finds the columns that a study names in a table, and reads those that every layout shares."""

import re
import unicodedata
from collections.abc import Callable, Collection

import numpy as np
from numpy.typing import NDArray

from survivpy.diagnostics import JobError, Place, listed, suggest
from survivpy.files.cells.numerals import shown
from survivpy.files.histories import DOT, ONE, ZERO, Reading, check_counts
from survivpy.files.tables import Distinct, Table

_COUNT_LIKE = {"n", "count", "counts", "number", "freq", "frequency", "freqs", "animals"}
_FIRST_LONG_NAME = 128
_WHOLE = re.compile(r"^([0-9]+)[.,]0{1,2}$")


def _visible(text: str) -> str:
    return text if text.isprintable() else "".join(filter(str.isprintable, text))


def key(text: str) -> str:
    """A text without case, spaces, invisible characters, a closing full stop, or its way with accents."""
    seen = _visible(text)
    return "".join(unicodedata.normalize("NFKC", seen).upper().casefold().split()).removesuffix(".") or text


def identifier(heading: str) -> str:
    """The name by which a job knows a column."""
    return re.sub(r"\W+", "_", heading.strip(), flags=re.ASCII).strip("_")


def _crossed(one: Distinct, other: Distinct) -> Distinct:
    width = len(other.texts)
    pairs, firsts, codes = np.unique(one.codes * width + other.codes, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    texts = [f"{one.texts[pair // width]}_{other.texts[pair % width]}" for pair in pairs[order].tolist()]
    return Distinct(texts, np.argsort(order)[codes])


class Columns:
    """A table, and which of its columns have been put to use."""

    def __init__(self, table: Table, reading: Reading) -> None:
        self.table = table
        self.reading = reading
        self.used: set[int] = set()
        self.long_names: dict[int, str] = {}
        self.by: dict[str, tuple[str, ...]] = {}

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that the table has."""
        for name in names:
            found = [n for n, heading in enumerate(self.table.columns) if key(heading) == key(name)]
            if len(found) > 1:
                raise JobError(f"two columns are named {name}", self.table.place(-1, found[1]))
            if found:
                self.used.add(found[0])
                return found[0]
        return None

    def named(self, option: str, name: str | None = None) -> int:
        """The column that an option names."""
        name = name or self.reading.one(option) or ""
        column = self.find(name)
        if column is None:
            headings = list(filter(None, self.table.columns))
            hint = suggest(name, headings) or f" Its columns are {listed(headings)}."
            raise self.reading.error(option, f"{self.table.name} has no column named {name}.{hint}")
        return column

    def filled(self, column: int, missing: Collection[str] = ("",)) -> Distinct:
        """A column in which every row must have a value."""
        found = self.table.texts(column)
        for index, text in enumerate(found.texts):
            if text.upper() in missing:
                message = f"this row has no value in column {self.table.columns[column]}"
                raise JobError(message, self.table.place(found.row(index), column))
        return found

    def groups(self, within: Distinct | None = None) -> Distinct:
        """Each row's group, in order of first appearance. BY divides any groups that there are already."""
        groups, factors = within, {}
        for name in self.reading.values("BY"):
            column = self.named("BY", name)
            found = self.filled(column).merged(lambda text: key(_WHOLE.sub(r"\1", text)))
            factors[identifier(self.table.columns[column]) or name] = found
            groups = found if groups is None else _crossed(groups, found)
        if groups is None:
            return Distinct(["1"], np.zeros(len(self.table), np.intp))
        firsts = np.unique(groups.codes, return_index=True)[1]
        self.by = {name: tuple(f.texts[n] for n in f.codes[firsts]) for name, f in factors.items()}
        return groups

    def spare(self) -> list[int]:
        return [number for number in range(len(self.table.columns)) if number not in self.used]

    def counts(self) -> NDArray[np.float64]:
        column = self.find("freq", "frequency")
        if column is None:
            return np.ones(len(self.table))
        counts = self.table.numbers(column)
        check_counts(counts, lambda row: self.table.place(row, column))
        return counts

    def codes(self, found: Distinct, locate: Callable[[int], Place]) -> NDArray[np.uint8]:
        """Cells that each hold a code or the name of a state. An empty cell becomes 0, not the code of 0."""
        codes = [self._code(text) for text in found.texts]
        if None in codes:
            index = codes.index(None)
            raise JobError(
                f"{shown(found.texts[index])} is not a code for an occasion; "
                "write 1 or a state for caught, 0 for not caught, or . for not sampled",
                locate(found.row(index)),
            )
        return np.array(codes, np.uint8)[found.codes]

    def _code(self, text: str) -> int | None:
        text = _visible(text).strip()
        text = re.sub(r"^([0-9]+)(?:[.,]0+)?(?:[Ee][-+]0+)?$", r"\1", text)
        fixed = {"": 0, ".": DOT, "true": ONE, "false": ZERO}
        if key(text) in fixed:
            return fixed[key(text)]
        if len(text) == 1 and text.isascii():
            return ord(text) if text.isalnum() else None
        if key(text) in ("na", "n/a", "nan", "null") or not text[0].isalnum() or not text.strip("0"):
            return None
        for code, name in self.long_names.items():
            if key(name) == key(text):
                return code
        code = _FIRST_LONG_NAME + len(self.long_names)
        if code > 255:
            return None
        self.long_names[code] = text
        return code

    def report_unused(self) -> None:
        table, reading = self.table, self.reading
        if table.titles:
            reading.notes.append(f"The table starts on line {table.lines[0]}; the text above it is not read.")
        unused = [name for n, name in enumerate(table.columns) if n not in self.used and name]
        if unused:
            reading.notes.append(f"Other columns, used only if a formula names them: {listed(unused, 20)}.")
        for name in unused:
            if key(name) in _COUNT_LIKE:
                advice = (
                    "" if "ID" in reading.options else " If it counts animals, it must be the one named freq."
                )
                reading.warn("unused-column", f"The column {name} of {table.name} is not used.{advice}")
