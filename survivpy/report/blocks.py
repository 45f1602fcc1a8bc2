"""The parts of a document. The listing and the HTML report set the same blocks in their own ways."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple


class Heading(NamedTuple):
    """Level 1 is the title or a model, level 2 a fit or its like, level 3 a part of one."""

    text: str
    level: int = 2
    alarm: bool = False


class Paragraph(NamedTuple):
    """An `alarm` says that the numbers near it are not to be used; a `key` explains a table."""

    text: str
    kind: Literal["plain", "key", "note", "warning", "alarm", "formulas", "reference"] = "plain"
    source: str = ""  # where a warning comes from


class Facts(NamedTuple):
    """Short phrases set side by side."""

    phrases: Sequence[str]


class Column(NamedTuple):
    """A `header` of None puts the column under its neighbour's header. A line feed in a cell is kept."""

    header: str | None
    cells: Sequence[str]
    words: bool = False


class Table(NamedTuple):
    """The first column names the rows. A table with a `fold` is detail, shown in HTML under that title."""

    columns: Sequence[Column]
    fold: str | None = None
    caption: str = ""  # in a paper, where no heading stands over it

    @property
    def rows(self) -> int:
        return len(self.columns[0].cells) if self.columns else 0

    def spans(self) -> list[list[Column]]:
        """The columns, gathered under their headers."""
        spans: list[list[Column]] = []
        for column in self.columns:
            if column.header is None:
                spans[-1].append(column)
            else:
                spans.append([column])
        return spans


class Drawing(NamedTuple):
    """Where the figures of one kind belong. Only `plots` knows how to draw them."""

    kind: Literal[
        "ranking", "estimates", "profiles", "cells", "observations", "correlations",
        "curves", "shrunk", "distributions", "coverage", "power", "omitted",
    ]  # fmt: skip
    subject: Any
    # Whose figures they are, since a figure is often pasted somewhere without its surroundings.
    title: str = ""
    alarm: bool = False  # then the title stays even on a figure for a journal


Block = Heading | Paragraph | Facts | Table | Drawing
Blocks = Iterator[Block]


def table(*columns: Column | tuple[Column, Column], fold: str | None = None) -> Table:
    """A table of those columns, or pairs of columns, that have anything in them."""
    spans = [(c,) if isinstance(c, Column) else c for c in columns]
    return Table([c for span in spans if any(any(c.cells) for c in span) for c in span], fold)


def marks(*conditions: tuple[bool, str]) -> str:
    """The words whose conditions hold, for a table's last column."""
    return ", ".join(words for holds, words in conditions if holds)
