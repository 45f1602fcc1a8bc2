"""Blocks as LaTeX or Markdown. All text is escaped, ours as well as the user's."""

import re
from collections.abc import Callable, Iterable

from survivpy.report.blocks import Block, Column, Facts, Heading, Paragraph, Table
from survivpy.report.formats import printable

_PAGE = 35  # rows, past which a LaTeX table must run over pages
_LINE = 72  # characters of small type across an article's page
_NARROWEST = 10
_PREFIXES = {"note": "Note: ", "warning": "Warning: "}
_LATEX = {c: "\\" + c for c in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"$\sim$",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    # At the start of a row, these would belong to the line break before it.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_MARKDOWN = re.compile(r"[\\`*_\[\]<>|&~$#^@{}]|:(?=[\w+-]+:|//)|(?<=www)\.|-(?=-)|^[-+=:]|(?<=^\d)[.)]")


def written(blocks: Iterable[Block], form: str) -> str:
    parts = list(filter(None, map(_latex if form == "latex" else _markdown, blocks)))
    opening = [r"% Needs \usepackage{array,booktabs,longtable}"] * (form == "latex")
    return "\n\n".join([*opening, *parts]) + "\n"


def _prose(block: Block) -> str:
    if isinstance(block, Facts):
        return "; ".join(block.phrases)
    if isinstance(block, Paragraph):
        return _PREFIXES.get(block.kind, "") + block.text + f" [{block.source}]" * bool(block.source)
    return ""


def _columns(table: Table, escaped: Callable[[str], str], number: Callable[[str], str]) -> list[Column]:
    """The two ends of an interval become one column, since Markdown has no header that spans two."""
    return [
        Column(
            escaped(span[0].header or ""),
            [
                escaped(cells[0].replace("\n", "; "))
                if span[0].words
                else " to ".join(map(number, filter(None, cells)))
                for cells in zip(*(column.cells for column in span), strict=True)
            ],
            span[0].words,
        )
        for span in table.spans()
    ]


def markdown_text(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", printable(text).strip())


def _markdown(block: Block) -> str:
    if isinstance(block, Heading):
        return f"{'#' * (block.level + 1)} {markdown_text(block.text)}"
    if not isinstance(block, Table):
        text = markdown_text(_prose(block))
        return f"**{text}**" if isinstance(block, Paragraph) and block.kind == "alarm" else text
    columns = _columns(block, markdown_text, lambda text: text.replace("<", r"\<"))
    padded = []
    for header, cells, words in columns:
        width = max(3, *map(len, [header or "", *cells]))
        rule = ":" + "-" * (width - 1) if words else "-" * (width - 1) + ":"
        padded.append([t.ljust(width) if words else t.rjust(width) for t in (header or "", rule, *cells)])
    lines = [f"| {' | '.join(row)} |" for row in zip(*padded, strict=True)]
    caption = block.caption or block.fold
    return "\n".join([f"Table: {markdown_text(caption)}", "", *lines] if caption else lines)


def latex_text(text: str) -> str:
    """Pairs of hyphens, quotes and commas are kept apart, as TeX would join each into one sign."""
    return re.sub(r"([-',])(?=\1)", r"\1{}", "".join(_LATEX.get(c, c) for c in printable(text)))


def _latex_number(text: str) -> str:
    if found := re.fullmatch(r"(-?[\d.]+)e([-+]\d+)", text):
        return rf"${found[1]} \times 10^{{{int(found[2])}}}$"
    return f"${text}$" if re.fullmatch(r"-[\d.]+", text) else latex_text(text)


def _latex(block: Block) -> str:
    if isinstance(block, Heading):
        return rf"\{'sub' * (block.level - 1)}section*{{{latex_text(block.text)}}}"
    if not isinstance(block, Table):
        text = latex_text(_prose(block))
        return rf"\textbf{{{text}}}" if isinstance(block, Paragraph) and block.kind == "alarm" else text
    if not block.columns:
        return ""
    columns = _columns(block, latex_text, _latex_number)
    header = " & ".join(re.sub("^-", "$-$", column.header or "") for column in columns) + r" \\"
    rows = [" & ".join(row) + r" \\" for row in zip(*(column.cells for column in columns), strict=True)]
    title, layout = block.caption or block.fold, _layout(block)
    caption = [rf"\caption{{{latex_text(title)}}}"] if title else []
    size, top = r"\small\setlength{\tabcolsep}{4pt}", [r"\toprule", header, r"\midrule"]
    if block.rows > _PAGE:
        heads = [*(line + r" \\" for line in caption), *top, r"\endfirsthead", *top, r"\endhead"]
        body = [rf"\begin{{longtable}}{{{layout}}}", *heads, *rows, r"\bottomrule", r"\end{longtable}"]
        return "\n".join(["{" + size, *body, "}"])
    body = [rf"\begin{{tabular}}{{{layout}}}", *top, *rows, r"\bottomrule", r"\end{tabular}"]
    return "\n".join([r"\begin{table}[htbp]", r"\centering" + size, *caption, *body, r"\end{table}"])


def _layout(table: Table) -> str:
    """The widest columns of words wrap, until the table fits across the page."""
    columns = _columns(table, str, str)
    natural = [max(map(len, [column.header or "", *column.cells])) for column in columns]
    widths = list(natural)
    while sum(widths) + 2 * len(widths) > _LINE:
        loose = [j for j, column in enumerate(columns) if column.words and widths[j] > _NARROWEST]
        if not loose:
            break
        widths[max(loose, key=widths.__getitem__)] -= 1
    return "".join(
        rf">{{\raggedright\arraybackslash}}p{{{width / 2:g}em}}"
        if width < whole
        else "l"
        if column.words
        else "r"
        for column, width, whole in zip(columns, widths, natural, strict=True)
    )
