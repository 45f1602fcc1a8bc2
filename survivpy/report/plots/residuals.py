"""Figures for judging a fit: residuals of cells and observations, and correlations of the estimates."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from survivpy.report.formats import defined
from survivpy.report.names import grouped
from survivpy.report.plots import canvas
from survivpy.report.plots.canvas import BLUE, GREY, HALF, INK, SMALL, VERMILION, Plot
from survivpy.report.sections import detail
from survivpy.results import Cell, Covariance, Observation

_MOST_TILES = 250  # along a side of a map, so that each keeps a pixel
_MOST_SERIES = 4
_COARSE = " Where several share a tile, the largest in size is shown."


def cells(all_cells: Sequence[Cell]) -> Iterator[Plot]:
    known = [(c.cohort, c.cell, c.residual) for c in all_cells if defined(c.residual)]
    if len(known) < 3:
        return
    cohorts, numbers, values = np.array(known, dtype=float).T
    wide = numbers.max() > 40
    figure, (axes,) = canvas.panels(1, height=3.4 if wide else 2.6, width=canvas.FULL if wide else HALF)
    coarse = _map(axes, cohorts, numbers, values, 4, ".1f")
    canvas.whole_numbers(axes.xaxis, 10)
    canvas.whole_numbers(axes.yaxis, 10)
    canvas.label(axes, "Pearson residuals", x="cell", y="cohort")
    caption = "Residuals by cohort and cell: red where more were seen than expected, blue where fewer."
    if any(defined(c.residual) and abs(c.residual) > 3 and (c.expected or 0) < 1 for c in all_cells):
        caption += " Where less than one is expected, an animal or two gives a large residual."
    yield Plot(figure, caption + _COARSE * coarse)


def correlations(covariance: Covariance | None) -> Iterator[Plot]:
    if covariance is None or (n := len(covariance.names)) < 3:
        return
    rows, columns = np.tril_indices(n, -1)
    values = np.array(detail.correlations(covariance))[rows, columns]
    figure, (axes,) = canvas.panels(1, height=2.6, width=HALF)
    coarse = _map(axes, rows, columns, values, 1, ".2f")
    names = [canvas.clipped(name, 18) for name in covariance.names]
    step = -(-n // 16)
    axes.set_yticks(range(1, n, step), names[1::step], fontsize=SMALL - 1)
    axes.set_xticks(range(0, n - 1, step), names[:-1:step], fontsize=SMALL - 1, rotation=90)
    canvas.label(axes, "Correlations")
    caption = (
        "Correlations of the free estimates. Near 1 or \N{MINUS SIGN}1, the data can barely tell two apart."
    )
    yield Plot(figure, caption + _COARSE * coarse)


def _map(
    axes: Axes, rows: NDArray[Any], columns: NDArray[Any], values: NDArray[Any], limit: int, form: str
) -> bool:
    """Draw values as coloured tiles, and say whether some had to share one."""
    places, sides, extent, coarse = [], [], [], False
    for index in (rows, columns):
        first, span = index.min(), index.max() - index.min() + 1
        step = -(-span // _MOST_TILES)
        places.append(((index - first) // step).astype(int))
        sides.append(int(-(-span // step)))
        extent.append((first - 0.5, first - 0.5 + sides[-1] * step))
        coarse |= bool(step > 1)
    high, low = np.full(sides, np.nan), np.full(sides, np.nan)
    np.fmax.at(high, tuple(places), values)
    np.fmin.at(low, tuple(places), values)
    image = axes.imshow(
        np.where(high >= -low, high, low),
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
        aspect="auto",
        origin="upper",
        interpolation="none",
        extent=(*extent[1], extent[0][1], extent[0][0]),
    )
    bar = axes.figure.colorbar(image, ax=axes, extend="both" if limit > 1 else "neither", aspect=30, pad=0.03)
    bar.ax.tick_params(labelsize=SMALL)
    bar.set_ticks([-limit, -limit / 2, 0, limit / 2, limit])
    if sides[0] <= 16 and sides[1] <= 8:
        for row, column, value in zip(rows, columns, values, strict=True):
            if np.isfinite(value):
                text = format(value, f"z{form}" if abs(value) < 100 else ".2g").replace("-", "\N{MINUS SIGN}")
                colour = "white" if abs(value) > 0.62 * limit else INK
                axes.text(
                    column, row, text, ha="center", va="center", fontsize=6, color=colour, in_layout=False
                )
    return coarse


def observations(all_rows: Sequence[Observation]) -> Iterator[Plot]:
    numbered = list(enumerate(all_rows, 1))
    series = grouped(numbered, lambda row: f"{row[1].distribution}, line {row[1].line}")
    if len(series) > _MOST_SERIES or len(series) == len(numbered):
        series = grouped(numbered, lambda row: row[1].distribution)
    for name, rows in series.items():
        numbers = [number for number, _ in rows]
        observed = canvas.gaps(o.observed for _, o in rows)
        fitted = canvas.gaps(o.fitted for _, o in rows)
        few = len(rows) <= 60
        dots: dict[str, Any] = {"marker": "o", "linestyle": "", "color": BLUE, "rasterized": len(rows) > 1000}
        dots |= {"markersize": 4} if few else {"markersize": 3, "alpha": 0.55, "markeredgewidth": 0}
        figure, made = canvas.panels(3 if few else 2, 3, 2.1)
        *in_order, against, residual = made
        for axes in in_order:
            axes.plot(numbers, fitted, color=VERMILION, linewidth=1.2, marker="_", label="fitted")
            axes.plot(numbers, observed, **dots, label="observed")
            axes.legend(fontsize=SMALL - 1, edgecolor="none")
            canvas.whole_numbers(axes.xaxis, 6)
            canvas.label(axes, "Observed and fitted", x="observation")
        against.plot(fitted, observed, **dots)
        if known := [value for value in fitted if defined(value)]:
            against.plot([min(known), max(known)], [min(known), max(known)], color=GREY, linewidth=0.8)
        against.locator_params(axis="x", nbins=3 if few else 5)
        canvas.label(against, "Observed against fitted", x="fitted", y="observed")
        residual.axhline(0, color=GREY, linewidth=0.8)
        residual.plot(numbers, canvas.gaps(o.residual for _, o in rows), **dots)
        canvas.whole_numbers(residual.xaxis, 6)
        canvas.label(residual, "Standardised residuals", x="observation")
        yield Plot(figure, f"Observations ({name}), numbered in the order that the job makes them.")
