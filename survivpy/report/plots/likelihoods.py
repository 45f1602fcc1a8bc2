"""Figures of likelihoods: profile curves and the ranking of fits."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from survivpy.report.formats import defined, rounded
from survivpy.report.names import compact
from survivpy.report.plots import canvas
from survivpy.report.plots.canvas import BLUE, GREY, INK, MOST_PANELS, SMALL, Plot
from survivpy.report.sections.analysis import MANY_FITS
from survivpy.report.sections.estimates import tied_sets
from survivpy.results import Estimate, Fit


def _between(e: Estimate) -> tuple[Any, Any]:
    """About a free maximum a profile is nearly a parabola, which straight lines would draw as a V."""
    values, rises = np.array(e.profile).T
    if e.status == "bound":
        return values, rises
    steps = np.linspace(0, len(values) - 1, 12 * (len(values) - 1) + 1)
    x, root = (np.interp(steps, range(len(values)), y) for y in (values, np.sqrt(np.maximum(rises, 0))))
    return x, root**2


def profiles(estimates: Sequence[Estimate]) -> Iterator[Plot]:
    curves = [
        (compact([e.name for e in members]), curve)
        for members in tied_sets(estimates)
        if len((curve := max(members, key=lambda e: len(e.profile))).profile) > 2
    ]
    shown = curves[:MOST_PANELS]
    if not shown:
        return
    figure, made = canvas.panels(len(shown), 4, 1.9, canvas.FULL if len(shown) > 2 else canvas.HALF)
    for i, (axes, (name, e)) in enumerate(zip(made, shown, strict=True)):
        ends = [end for end in (e.profile_lower, e.profile_upper) if defined(end)]
        axes.axhline(3.841459, color=GREY, linewidth=0.8, linestyle="--")  # chi-square on 1 df, at 95%
        axes.plot(*_between(e), color=BLUE, linewidth=1.2)
        axes.plot(*zip(*e.profile, strict=True), color=BLUE, linestyle="", marker="o", markersize=2.5)
        axes.vlines(ends, 0, 3.841459, canvas.VERMILION, linewidth=1)
        if len(ends) == 2 and ends[1] > ends[0]:
            margin = 0.15 * (ends[1] - ends[0])
            axes.set_xlim(ends[0] - margin, ends[1] + margin)
        axes.set_ylim(-0.2, 5.5)
        axes.locator_params(axis="x", nbins=4)
        canvas.label(axes, canvas.clipped(name, 20), y="" if i % 4 else "rise in \N{MINUS SIGN}2 log L")
    caption = (
        "Profile likelihoods, interpolated between the dots, and divided by c-hat where it is set. The 95% "
        "interval (vertical lines) ends where the curve meets the dashed line, or at a bound."
    )
    yield Plot(figure, caption + canvas.first_of(len(shown), len(curves), "curves"))


def ranking(fits: Sequence[Fit]) -> Iterator[Plot]:
    shown = fits[:MANY_FITS]
    figure, (axes,) = canvas.panels(1, height=0.4 + 0.19 * len(shown))
    weights = [fit.weight if defined(fit.weight) else math.nan for fit in shown]
    bars = axes.barh(range(len(shown)), weights, 0.62, color=[BLUE if f.converged else GREY for f in shown])
    texts = [f"\N{GREEK CAPITAL LETTER DELTA} {rounded(f.delta, 2)}" for f in shown]
    texts = [text + ("" if f.converged else ", NOT CONVERGED") for text, f in zip(texts, shown, strict=True)]
    axes.bar_label(bars, texts, padding=4, fontsize=SMALL, color=INK)
    axes.set_xlim(0, 1)
    canvas.name_rows(axes, [_described(fit) for fit in shown], 56)
    canvas.label(axes, x="weight")
    caption = "The weight of each fit, and its difference from the best."
    yield Plot(figure, caption + canvas.first_of(len(shown), len(fits), "fits"))


def _described(fit: Fit) -> str:
    return (
        f"{fit.name}: {fit.statements}" if "~" in fit.statements and fit.statements != fit.name else fit.name
    )
