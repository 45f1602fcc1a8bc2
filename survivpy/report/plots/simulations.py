"""Figures of a simulation: the spread of each estimator, the coverage of its interval, and power."""

from collections.abc import Iterator, Sequence

from matplotlib.figure import Figure

from survivpy.report.formats import defined
from survivpy.report.names import compact
from survivpy.report.plots import canvas
from survivpy.report.plots.canvas import BLUE, GREY, INK, MOST_PANELS, MOST_ROWS, VERMILION, Plot
from survivpy.report.sections.estimates import STATUS_WORDS
from survivpy.report.sections.simulation import tied_sets
from survivpy.results import SimulatedEstimate, SimulatedTest


def _estimators(items: Sequence[SimulatedEstimate]) -> list[tuple[str, SimulatedEstimate]]:
    sets = [members for members in tied_sets(items) if members[0].status not in ("fixed", "unused")]
    return [(compact([e.name for e in members]), members[0]) for members in sets]


def _bars(e: SimulatedEstimate) -> tuple[Sequence[int], Sequence[float]]:
    """Estimates from counts lie on a lattice, which narrow bars turn into false spikes and gaps."""
    if len(e.counts) <= 20:
        return e.counts, e.edges
    starts = range(0, len(e.counts), 2)
    return [sum(e.counts[i : i + 2]) for i in starts], [*(e.edges[i] for i in starts), e.edges[-1]]


def distributions(items: Sequence[SimulatedEstimate]) -> Iterator[Plot]:
    wanted = [(name, e) for name, e in _estimators(items) if e.counts and all(map(defined, e.edges))]
    shown = wanted[:MOST_PANELS]
    if not shown:
        return
    figure, made = canvas.panels(len(shown), 4, 1.5 if len(shown) > 2 else 1.9)
    for i, (axes, (name, e)) in enumerate(zip(made, shown, strict=True)):
        axes.stairs(*_bars(e), fill=True, color=GREY if e.status == "redundant" else BLUE, alpha=0.55)
        if defined(e.truth):
            axes.axvline(e.truth, color=INK, linewidth=1.2)
        if defined(e.mean):
            axes.axvline(e.mean, color=VERMILION, linewidth=1.2, linestyle="--")
        axes.locator_params(nbins=4)
        remark = f", {STATUS_WORDS[e.status]}" if e.status == "redundant" else ""
        canvas.label(axes, canvas.clipped(name, 20 - len(remark)) + remark, y="" if i % 4 else "replicates")
    caption = "Estimates over the converged replicates, with the truth (solid line) and their mean (dashed)."
    yield Plot(figure, caption + canvas.first_of(len(shown), len(wanted), "quantities"))


def coverage(items: Sequence[SimulatedEstimate]) -> Iterator[Plot]:
    rows = [(name, e.coverage, e.coverage_error) for name, e in _estimators(items) if defined(e.coverage)]
    if len(rows) > 1:
        caption = "How often the 95% interval held the truth. Bars reach two Monte Carlo errors each way."
        figure = _proportions(rows[:MOST_ROWS], "coverage", 0.95)
        yield Plot(figure, caption + canvas.first_of(MOST_ROWS, len(rows), "quantities"))


def power(tests: Sequence[SimulatedTest]) -> Iterator[Plot]:
    rows = [
        (t.name + " (not nested)" * (not t.nested), t.power, t.power_error) for t in tests if defined(t.power)
    ]
    if rows:
        figure = _proportions(rows[:MOST_ROWS], "power", 0.05)
        figure.axes[0].set_xlim(0, 1.01)
        figure.axes[0].set_xticks([0, 0.2, 0.4, 0.6, 0.8, 1])
        caption = "Power of each test. The dashed line is the 5% level."
        caption += " Bars reach two Monte Carlo errors each way." * any(error for _, _, error in rows)
        yield Plot(figure, caption + canvas.first_of(MOST_ROWS, len(rows), "tests"))


def _proportions(rows: Sequence[tuple[str, float, float | None]], what: str, nominal: float) -> Figure:
    figure, (axes,) = canvas.panels(1, height=0.55 + 0.17 * len(rows))
    axes.axvline(nominal, color=GREY, linewidth=1, linestyle="--")
    reach = [2 * error for error in canvas.gaps(error for _, _, error in rows)]
    axes.errorbar([value for _, value, _ in rows], range(len(rows)), xerr=reach, fmt="o", color=BLUE, ms=4.5)
    canvas.name_rows(axes, [name for name, _, _ in rows])
    canvas.label(axes, x=what)
    return figure
