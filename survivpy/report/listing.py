"""The listing: results as plain text in 100 columns."""

from collections.abc import Iterable, Iterator
from itertools import zip_longest

from survivpy.report.blocks import Block, Column, Facts, Heading, Paragraph, Table
from survivpy.report.formats import printable
from survivpy.report.sections.outline import outline
from survivpy.results import Results

WIDTH = 100
_INDENT = _GAP = "  "
_ROOM = WIDTH - len(_INDENT)
_NARROWEST = 16  # a column of words is not wrapped to less
_PREFIXES = {"note": "Note: ", "warning": "WARNING: ", "alarm": "*** "}


def listing(results: Results, all_fits: bool = False) -> str:
    job = f", run on {results.job_name}" if results.job_name else ""
    return (
        as_text([*outline(results, all_fits=all_fits), Paragraph(f"survivpy {results.version}{job}")]) + "\n"
    )


def as_text(blocks: Iterable[Block]) -> str:
    lines: list[str] = []
    previous: Block | None = None
    for block in blocks:
        if new := list(_lines(block)):
            if previous is not None and not (isinstance(block, Facts) and isinstance(previous, Facts)):
                lines += [""] * (2 if isinstance(block, Heading) and block.level < 3 else 1)
            lines += new
            previous = block
    return "\n".join(lines)


def _lines(block: Block) -> Iterator[str]:
    if isinstance(block, Heading):
        lines = _wrapped(block.text, WIDTH)
        yield from lines
        if block.level < 3:
            yield "=-"[block.level - 1] * max(map(len, lines))
    elif isinstance(block, Paragraph):
        prefix = _PREFIXES.get(block.kind, "")
        lines = _wrapped(block.text, _ROOM - len(prefix))
        if block.source:
            tag = printable(f"[{block.source}]")
            fits = len(prefix) + len(lines[-1]) + len(tag) < _ROOM
            lines[-1:] = [f"{lines[-1]} {tag}"] if fits else [lines[-1], *_wrapped(tag, _ROOM - len(prefix))]
        for i, line in enumerate(lines):
            yield _INDENT + (" " * len(prefix) if i and block.kind != "alarm" else prefix) + line
    elif isinstance(block, Facts):
        yield from _facts(block)
    elif isinstance(block, Table) and block.columns:
        if block.fold:
            yield from [*_wrapped(block.fold, WIDTH), ""]
        for i, panel in enumerate(_panels(block)):
            yield from [""] * bool(i)
            yield from _panel_lines(panel, later=i > 0)


def _wrapped(text: str, width: int) -> list[str]:
    """Break at a space if there is one, or else after a comma, as in a long list of subscripts."""
    rest, lines = printable(text), []
    while len(rest) > width:
        cut = rest.rfind(" ", 0, width + 1) + 1 or rest.rfind(",", 0, width) + 1 or width
        lines.append(rest[:cut].rstrip())
        rest = rest[cut:].lstrip()
    return [*lines, rest]


def _facts(facts: Facts) -> Iterator[str]:
    line = ""
    for phrase in (part for whole in facts.phrases for part in _wrapped(whole, _ROOM)):
        if line and len(line) + 4 + len(phrase) > _ROOM:
            yield _INDENT + line
            line = ""
        line += "    " * bool(line) + phrase
    if line:
        yield _INDENT + line


class _Span:
    """The columns under one header, with their widths."""

    def __init__(self, columns: list[Column]) -> None:
        self.columns = columns
        self.words = columns[0].words
        self.header = printable(columns[0].header or "")[: _ROOM // 2]
        if self.words:
            self.widths = [max(map(len, "\n".join(c.cells).split("\n"))) for c in columns]
        else:
            self.widths = [max(map(len, c.cells), default=0) for c in columns]
        self.widths[0] += max(0, len(self.header) - self.width)

    @property
    def width(self) -> int:
        return sum(self.widths) + len(_GAP) * (len(self.widths) - 1)

    @property
    def least(self) -> int:
        return min(self.width, max(_NARROWEST, len(self.header))) if self.words else self.width

    def title(self) -> str:
        align = "<" if self.words else ">" if len(self.columns) == 1 else "^"
        return f"{self.header:{align}{self.width}}"


def _total(widths: Iterable[int]) -> int:
    return sum(width + len(_GAP) for width in widths) - len(_GAP)


def _panels(table: Table) -> list[list[_Span]]:
    """Wrap the widest words to make the table fit; failing that, cut it up, repeating the first column."""
    key, *rest = spans = [_Span(columns) for columns in table.spans()]
    if _total(s.least for s in spans) <= _ROOM:
        panels = [spans]
    else:
        if key.words:
            key.widths[0] = max(key.least, min(key.width, _ROOM // 3))
        panels = [[key]]
        for span in rest:
            if len(panels[-1]) > 1 and _total([*(s.width for s in panels[-1]), span.least]) > _ROOM:
                panels.append([key])
            panels[-1].append(span)
    for panel in panels:
        while (excess := _total(s.width for s in panel) - _ROOM) > 0:
            loose = sorted((s for s in panel if s.width > s.least), key=lambda s: s.width)
            if not loose:
                break
            loose[-1].widths[0] -= max(1, min(excess, loose[-1].width - _ROOM))
    return panels


def _panel_lines(panel: list[_Span], later: bool) -> Iterator[str]:
    yield (_INDENT + _GAP.join(span.title() for span in panel)).rstrip()
    columns = [(c, width) for span in panel for c, width in zip(span.columns, span.widths, strict=True)]
    template = _INDENT + _GAP.join(f"%{'-' * c.words}{width}s" for c, width in columns)
    words = [(i, width) for i, (c, width) in enumerate(columns) if c.words]
    for row in zip(*(c.cells for c, _ in columns), strict=True):
        if later and not any(row[1:]):  # as above the diagonal of a triangle
            continue
        if all(len(row[i]) <= width and row[i].isprintable() for i, width in words):
            yield (template % row).rstrip()
            continue
        pieces = [[cell] for cell in row]
        for i, width in words:
            pieces[i] = [line for part in row[i].split("\n") for line in _wrapped(part, width)]
        for line in zip_longest(*pieces, fillvalue=""):
            yield (template % line).rstrip()
