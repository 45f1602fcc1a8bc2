"""The look that all figures share. Nothing here touches pyplot or leaves matplotlib's settings changed."""

import io
import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, MaxNLocator

from survivpy.report.formats import defined, printable

# From Okabe and Ito's palette for colour-blind readers.
BLUE, VERMILION, GREEN, PURPLE = COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")
INK, GREY, PALE = "#222222", "#777777", "#E6E6E6"
DASHES: tuple[Any, ...] = ("-", "--", ":", "-.")  # so that series differ in grey too
FULL, HALF = 7.0, 3.4  # inches: a journal's page, and one of its two columns
SMALL, NORMAL = 8.0, 9.0  # points
TITLE: dict[str, Any] = {"fontsize": NORMAL, "fontweight": "bold", "color": INK}
MOST_PANELS = 12
MOST_ROWS = 40
# Journals refuse Type 3 fonts. The rest undoes settings of the user's that would change the size or the text.
_SAVING: dict[Any, Any] = {
    "pdf.fonttype": 42,
    "savefig.bbox": None,
    "text.usetex": False,
    "text.parse_math": False,
}
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


class ShownFigure(Figure):
    """A figure that a notebook displays although pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png", dpi=110)


class Plot(NamedTuple):
    figure: Figure
    caption: str
    name: str = ""  # for its file, where its kind of drawing gives several


def panels(n: int, across: int = 2, height: float = 2.5, width: float = FULL) -> tuple[Figure, list[Axes]]:
    across = min(across, n)
    down = math.ceil(n / across)
    figure = ShownFigure(figsize=(width, 0.3 + height * down), layout="constrained", facecolor="white")
    made = [figure.add_subplot(down, across, i + 1) for i in range(n)]
    for axes in made:
        axes.set_facecolor("white")
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(GREY)
        axes.tick_params(labelsize=SMALL, color=GREY, labelcolor=INK, length=3)
        axes.set_axisbelow(True)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
            axis.set_major_formatter(FuncFormatter(_tick))  # an offset in the corner is easily missed
    return figure, made


def width_of(panels: int) -> float:
    return FULL if panels > 1 else HALF


def _tick(value: float, _: Any) -> str:
    return f"{value:z,.10g}".replace("-", "\N{MINUS SIGN}")


def label(axes: Axes, title: str = "", x: str = "", y: str = "") -> None:
    axes.set_title(clipped(title, 48), loc="left", **TITLE)
    axes.set_xlabel(clipped(x, 48), fontsize=SMALL, color=INK)
    axes.set_ylabel(clipped(y, 48), fontsize=SMALL, color=INK)


def whole_numbers(axis: Any, most: int = 8) -> None:
    """Ticks for occasions and years: no fractions, and no comma in 1990."""
    axis.set_major_locator(MaxNLocator(most, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:z.0f}"))


def name_rows(axes: Axes, names: Sequence[str], most: int = 32) -> None:
    """Put one name on each row, from the top down."""
    axes.set_yticks(range(len(names)), [clipped(name, most) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x", color=PALE)


def clipped(text: str, most: int) -> str:
    return printable(text if len(text) <= most else text[: most - 1] + "\N{HORIZONTAL ELLIPSIS}")


def gaps(values: Iterable[float | None]) -> list[float]:
    """Values with NaN for what is undefined, which matplotlib leaves out."""
    return [value if defined(value) else math.nan for value in values]


def first_of(shown: int, total: int, things: str) -> str:
    """A sentence for a caption, if anything was left out."""
    return f" Only the first {shown} of {total:,} {things} are drawn." if total > shown else ""


def finished(plot: Plot, title: str) -> Plot:
    if title:
        plot.figure.suptitle(clipped(title, 60), x=0.005, ha="left", fontsize=SMALL, color=GREY)
    for text in plot.figure.findobj(Text):  # a user's $ or \ is not mathematics
        text.set_parse_math(False)
        text.set_usetex(False)
    return plot


def rendered(figure: Figure, form: str, dpi: int = 150) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings(), rc_context(_SAVING):
        # A letter that the font lacks is drawn as a box, and is still right in the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format=form, dpi=dpi, metadata=_UNDATED.get(form))
    return buffer.getvalue()
