"""Each figure as a PDF and a PNG, at the size at which a journal prints it."""

import re
import unicodedata
from collections.abc import Iterable, Iterator

from survivpy.report.blocks import Block, Drawing
from survivpy.report.exports import CAPTIONS
from survivpy.report.formats import printable
from survivpy.report.plots import canvas, draw

_DPI = 600  # what journals ask of a drawing with lines and text
_LONGEST_NAME = 40  # characters from each part of a name, since Windows limits a whole path to 260


def files_of(blocks: Iterable[Block]) -> Iterator[tuple[str, bytes]]:
    """A figure has no title, as its caption is set in type. The captions come last, in one file."""
    captions: dict[str, str] = {}
    for block in blocks:
        if not isinstance(block, Drawing):
            continue
        for plot in draw(block, titled=False):
            whose = "" if block.kind == "ranking" and not block.title.startswith("Model ") else block.title
            first = stem = "-".join(
                filter(None, map(_plain, [whose.partition(": Ranking")[0], plot.name or block.kind]))
            )
            copies = 1
            while stem in captions:
                copies += 1
                stem = f"{first}-{copies}"
            captions[stem] = printable(f"{block.title}. {plot.caption}" if block.title else plot.caption)
            yield f"{stem}.pdf", canvas.rendered(plot.figure, "pdf", _DPI)
            plot.figure.set_layout_engine("none")  # it is laid out, and need not be again
            yield f"{stem}.png", canvas.rendered(plot.figure, "png", _DPI)
    lines = [f"{stem}: {caption}" for stem, caption in captions.items()] or ["These results have no figures."]
    yield CAPTIONS, "".join(f"{line}\n" for line in lines).encode("utf-8", "replace")


def _plain(text: str) -> str:
    """Letters and digits that every system takes in a file's name, in one case."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"[^a-z0-9]+", "-", letters.lower())[:_LONGEST_NAME].strip("-")
