"""Results as HTML: one self-contained page, or a fragment for a notebook."""

import base64
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import groupby
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from survivpy.report.blocks import Block, Drawing, Heading, Paragraph, Table
from survivpy.report.formats import printable
from survivpy.report.sections.outline import outline
from survivpy.results import Results

_MOST_FIGURES = 60
_MOST_FOLDED_ROWS = 1000
_ROOM, _DENSE_ROOM = 100, 125  # characters across the page, in the ordinary type and the small
_UNBROKEN = 24  # characters of a name or formula that are kept on one line, however narrow the page
_UNFOLDED_ROWS = 120  # with no more detail than this, it is shown and printed without a click


class Picture(NamedTuple):
    svg: str
    caption: str
    wide: bool


class Pictures(NamedTuple):
    """Figures that follow each other, to be centred together."""

    each: list[Picture]


def render(results: Results, all_fits: bool = False) -> str:
    """The whole report. It needs no network and runs no script."""
    title, *blocks = _gathered(_illustrated(outline(results, all_fits=all_fits)))
    folded = sum(b.rows for b in blocks if isinstance(b, Table) and b.fold)
    headings = [(i, b) for i, b in enumerate(blocks) if isinstance(b, Heading)]
    return (
        _environment()
        .get_template("report.html")
        .render(
            results=results,
            title=title,
            blocks=blocks,
            contents=_contents(headings),
            opening=headings[0][0] if headings else len(blocks),
            unfold=folded <= _UNFOLDED_ROWS,
        )
    )


def fragment(blocks: Iterable[Block]) -> str:
    """Text and tables alone, styled so as to leave the rest of a notebook as it was."""
    return _environment().get_template("fragment.html").render(blocks=list(blocks), unfold=False)


def _contents(headings: list[tuple[int, Heading]]) -> list[tuple[int, Heading]]:
    listed = []
    for i, heading in headings:
        if heading.level < 3:
            listed.append((i, heading))
        if heading == Heading("Details", 1):
            break
    return listed if len(listed) > 3 else []


def _illustrated(blocks: Iterable[Block]) -> Iterator[Block | Picture]:
    from survivpy.report.plots import canvas, draw

    drawn, excused = 0, False
    for block in blocks:
        if not isinstance(block, Drawing):
            excused = False
            yield block
        elif block.kind != "omitted" and drawn < _MOST_FIGURES:
            for figure, caption, _ in draw(block):
                drawn += 1
                svg = base64.b64encode(canvas.rendered(figure, "svg")).decode("ascii")
                yield Picture(svg, caption, figure.get_figwidth() > canvas.HALF)
        elif not excused:
            excused = True
            yield Paragraph(
                "Figures are left out here to keep the report small. `--all-fits --figures` saves them.",
                "key",
            )


def _gathered(blocks: Iterable[Block | Picture]) -> Iterator[Block | Pictures]:
    for _, each in groupby(blocks, lambda block: isinstance(block, Picture)):
        run = list(each)
        yield from (block for block in run if not isinstance(block, Picture))
        if pictures := [block for block in run if isinstance(block, Picture)]:
            yield Pictures(pictures)


class Part(NamedTuple):
    table: Table
    rows: list[int]
    dense: bool


def _parts(table: Table) -> Iterator[Part]:
    """A matrix too wide for the page, in small type and cut up, since what scrolls is lost in print."""
    rows = list(range(min(table.rows, _MOST_FOLDED_ROWS) if table.fold else table.rows))
    widths = [max(len(c.header or ""), *(len(c.cells[i]) for i in rows), 1) + 2 for c in table.columns]
    if len(widths) < 10 or len(table.spans()) < len(widths) or sum(widths) <= _ROOM - len(widths):
        yield Part(table, rows, False)
        return
    groups: list[list[int]] = [[]]
    for j in range(1, len(widths)):
        if groups[-1] and sum(widths[k] for k in (0, *groups[-1], j)) > _DENSE_ROOM:
            groups.append([])
        groups[-1].append(j)
    for group in groups:
        columns = [table.columns[j] for j in group]
        filled = [i for i in rows if any(c.cells[i] for c in columns)]
        yield Part(Table([table.columns[0], *columns]), filled, True)


def _lines(text: str) -> str:
    return "\n".join(printable(line.expandtabs()) for line in text.split("\n"))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("survivpy.report.exports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: _lines(value) if type(value) is str and not value.isprintable() else value,
    )
    environment.globals.update(
        kind=lambda block: type(block).__name__,
        most_folded_rows=_MOST_FOLDED_ROWS,
        parts=_parts,
        is_long=lambda column: max(map(len, column.cells), default=0) > _UNBROKEN,
    )
    return environment
