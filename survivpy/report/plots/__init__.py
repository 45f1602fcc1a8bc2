"""Figures. Importing this package imports matplotlib, so a plain run must not."""

from collections.abc import Callable, Iterator
from typing import Any

from survivpy.report.blocks import Drawing
from survivpy.report.plots import curves, estimates, likelihoods, populations, residuals, simulations
from survivpy.report.plots.canvas import Plot, finished

_DRAWERS: dict[str, Callable[[Any], Iterator[Plot]]] = {
    "ranking": likelihoods.ranking,
    "estimates": estimates.families,
    "curves": curves.curves,
    "shrunk": populations.shrunk,
    "profiles": likelihoods.profiles,
    "cells": residuals.cells,
    "observations": residuals.observations,
    "correlations": residuals.correlations,
    "distributions": simulations.distributions,
    "coverage": simulations.coverage,
    "power": simulations.power,
    "omitted": lambda _: iter(()),
}


def draw(drawing: Drawing, titled: bool = True) -> list[Plot]:
    """The figures that belong at this place in a report. There are none if there is nothing to show."""
    title = drawing.title if titled or drawing.alarm else ""
    return [finished(plot, title) for plot in _DRAWERS[drawing.kind](drawing.subject)]
