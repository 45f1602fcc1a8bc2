"""Finds the columns that a study names in a table, and reads those that every layout shares."""

import re
import unicodedata
from collections.abc import Callable, Collection
from functools import partial

import numpy as np
from numpy.typing import NDArray

from survivpy.diagnostics import JobError, Place, listed, suggest
from survivpy.files.cells.body import some_lines
from survivpy.files.cells.numerals import shown
from survivpy.files.groups import check_levels, crossed
from survivpy.files.histories import DOT, ONE, ZERO, Reading, check_counts
from survivpy.files.tables import Distinct, Table

_COUNT_LIKE = {"n", "count", "counts", "number", "freq", "frequency", "freqs", "animals"}
# pandas, polars and R give these names to counts, but so might anyone to a measurement.
_MAYBE_COUNTS = {"size", "0", "len", "total", "num", "nb", "no", "x", "v1", "individuals", "count_all"}
_ROLES = {
    "BY": "groups",
    "ID": "animals",
    "TIME": "times",
    "STATE": "states",
    "LOST": "losses",
    "DEAD": "recoveries",
}
_FIRST_LONG_NAME = 128
_WHOLE = re.compile(r"^0*([0-9]+)(?:[.,]0{1,2})?$")


def _visible(text: str) -> str:
    return text if text.isprintable() else "".join(filter(str.isprintable, text))


def key(text: str) -> str:
    """A text without case, spaces, invisible characters, a closing full stop, or its way with accents."""
    seen = _visible(text)
    return "".join(unicodedata.normalize("NFKC", seen).upper().casefold().split()).removesuffix(".") or text


def identifier(heading: str) -> str:
    """The name by which a job knows a column."""
    return re.sub(r"\W+", "_", heading.strip(), flags=re.ASCII).strip("_")


class Columns:
    """A table, and which of its columns have been put to use."""

    def __init__(self, table: Table, reading: Reading) -> None:
        self.table = table
        self.reading = reading
        self.used: dict[int, str] = {}  # what each gives
        self.long_names: dict[int, str] = {}
        self.by: dict[str, tuple[str, ...]] = {}

    def find(self, role: str, *names: str) -> int | None:
        """The column with the first of these names that the table has."""
        for name in names:
            found = [n for n, heading in enumerate(self.table.columns) if key(heading) == key(name)]
            if len(found) > 1:
                raise JobError(f"two columns are named {name}", self.table.place(-1, found[1]))
            if found:
                self.used[found[0]] = role
                return found[0]
        return None

    def named(self, option: str, name: str | None = None) -> int:
        """The column that an option names."""
        name = name or self.reading.one(option) or ""
        column = self.find(_ROLES.get(option, option), name)
        if column is None:
            headings = list(filter(None, self.table.columns))
            hint = suggest(name, headings) or f" Its columns are {listed(headings)}."
            raise self.reading.error(option, f"{self.table.name} has no column named {name}.{hint}")
        return column

    def filled(self, column: int, missing: Collection[str] = ("",)) -> Distinct:
        """A column in which every row must have a value."""
        found = self.table.texts(column)
        for index, text in enumerate(found.texts):
            if text.upper() in missing or text == "#N/A":
                message = (
                    "this row has no value in column "
                    f"{self.table.columns[column]}{', only ' * bool(text)}{text}"
                )
                raise JobError(message, self.table.place(found.row(index), column))
        return found

    def groups(
        self,
        within: Distinct | None = None,
        sizes: NDArray[np.float64] | None = None,
        animal: NDArray[np.intp] | None = None,
    ) -> Distinct:
        """Each row's group, in order of first appearance. BY divides any groups that there are already.

        `sizes` are the animals in each row, and `animal` numbers them where each has several rows.
        """
        groups, factors = within, {}
        for name in self.reading.values("BY"):
            column = self.named("BY", name)
            typed = self.filled(column) if animal is None else self._carried(column, animal)
            found = typed.merged(lambda text: key(_WHOLE.sub(r"\1", text)))
            kept = set(found.texts)
            if others := [shown(text) for text in typed.texts if text not in kept]:
                self.reading.notes.append(
                    f"In the column {name}, {listed(others)} joined a group spelt otherwise."
                )
            weights = np.ones(len(self.table)) if sizes is None else sizes
            check_levels(found, weights, self.reading, partial(self.table.place, column=column))
            factors[identifier(self.table.columns[column]) or name] = found
            groups = found if groups is None else crossed(groups, found)
        if groups is None:
            return Distinct(["1"], np.zeros(len(self.table), np.intp))
        firsts = np.unique(groups.codes, return_index=True)[1]
        self.by = {name: tuple(f.texts[n] for n in f.codes[firsts]) for name, f in factors.items()}
        return groups

    def _carried(self, column: int, animal: NDArray[np.intp]) -> Distinct:
        """A column that may be filled in at only some of an animal's captures."""
        found = self.table.texts(column)
        if "" not in found.texts or "#N/A" in found.texts:
            return self.filled(column)
        blank = found.texts.index("")
        empty, known = found.codes == blank, np.full(len(animal), blank)
        known[animal[~empty]] = found.codes[~empty]
        codes, name = np.where(empty, known[animal], found.codes), self.table.columns[column]
        if (codes == blank).any():
            message = f"this animal has no value in column {name}"
            raise JobError(message, self.table.place(int(np.argmax(codes == blank)), column))
        self.reading.notes.append(f"Where {name} is empty, it is taken from the animal's other rows.")
        return Distinct([text for text in found.texts if text], codes - (codes > blank))

    def spare(self) -> list[int]:
        return [number for number in range(len(self.table.columns)) if number not in self.used]

    def counts(self, column: int | None = None) -> NDArray[np.float64]:
        """The frequencies in this column, or else in the one named freq."""
        column = self.find("frequencies", "freq", "frequency") if column is None else column
        if column is None:
            return np.ones(len(self.table))
        self.used[column] = "frequencies"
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

    def report(self, formulas: bool = True) -> None:
        """Tells the user what was done with each row and column."""
        table, reading = self.table, self.reading
        reading.notes += table.notes
        if table.titles:
            reading.notes.append(f"The table starts on line {table.lines[0]}; the text above it is not read.")
        if table.hidden:
            message = f"Hidden rows are read like the others: {some_lines(table.hidden)}."
            reading.notes.append(message)
            reading.warn("hidden-rows", f"{message} To leave them out of {table.name}, delete them.")
        roles: dict[str, list[str]] = {}
        for number, role in sorted(self.used.items()):
            roles.setdefault(role, []).append(table.columns[number] or f"column {number + 1}")
        used = "; ".join(f"{role} from {listed(names, 12)}" for role, names in roles.items())
        reading.notes.append(f"Columns used: {used}.")
        names = [table.columns[n] or f"column {n + 1}" for n in self.spare() if any(table.cells[n])]
        if names:
            which = "Other columns, available to formulas" if formulas else "Columns not used"
            reading.notes.append(f"{which}: {listed(names, 30)}.")

    def warn_of_counts(self, tallied: Callable[[], bool] = bool) -> None:
        """Warns of a column that may hold the frequencies. Tallied rows are all different from each other."""
        table, reading = self.table, self.reading
        for number in self.spare():
            name = table.columns[number]
            likely = key(name) in _COUNT_LIKE
            if not likely and key(name) in _MAYBE_COUNTS and "frequencies" not in self.used.values():
                texts = set(table.cells[number][1:])
                likely = (
                    texts != {"1"} and all(_WHOLE.fullmatch(text.strip()) for text in texts) and tallied()
                )
            if likely:
                advice = (
                    "" if "ID" in reading.options else " If it counts animals, it must be the one named freq."
                )
                reading.warn("unused-column", f"The column {name} of {table.name} is not used.{advice}")
