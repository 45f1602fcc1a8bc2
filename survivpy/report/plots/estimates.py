"""A fit's estimates: each family along its axis, and single quantities in rows."""

from collections.abc import Iterator

from matplotlib.axes import Axes

from survivpy.report.formats import defined
from survivpy.report.names import grouped, split
from survivpy.report.plots import canvas, populations, series
from survivpy.report.plots.canvas import BLUE, GREY, MOST_PANELS, MOST_ROWS, Plot
from survivpy.report.plots.series import Panel
from survivpy.report.sections.estimates import Families, is_occasion
from survivpy.results import Estimate


def families(subject: Families) -> Iterator[Plot]:
    wanted: list[Panel] = []
    for family, panels in _panels(subject):
        along = panels[0].axis is not None and len(panels) <= MOST_PANELS
        if along and (plot := populations.own_figure(family, panels, subject)):
            yield plot
        else:
            wanted += panels
    shown = wanted[:MOST_PANELS]
    if not shown:
        return
    rows = max((len(p.series) for p in shown if p.axis is None), default=0)
    width = canvas.FULL if rows else canvas.width_of(len(shown))
    figure, made = canvas.panels(len(shown), 2, max(2.1, 0.7 + 0.16 * rows), width)
    for axes, panel in zip(made, shown, strict=True):
        (_rows if panel.axis is None else series.draw)(axes, panel)
    drawn = [e for panel in shown for e in panel.estimates]
    series.status_key(figure, drawn)
    caption = series.with_intervals("Estimates", drawn)
    yield Plot(figure, caption + canvas.first_of(len(shown), len(wanted), "panels"))


def _panels(subject: Families) -> Iterator[tuple[str, list[Panel]]]:
    usable = [e for e in subject.estimates if defined(e.estimate)]
    scalars = []
    for (family, rank), members in grouped(usable, lambda e: _shape(e.name)).items():
        times = subject.times.get(family, ())
        labelled = all(e.label and not is_occasion(e.label, times) for e in members)
        if len(members) == 1:
            scalars += members
        elif labelled and rank == 1 and len(members) <= MOST_ROWS:
            yield family, _listed(family, members)
        else:
            yield family, list(series.over(family, members, subject)) or _listed(family, members)
    # Other single quantities each have a scale of their own, and are better read from the table.
    if len(chances := [e for e in scalars if series.within_unit([e])]) > 1:
        yield "", _listed("Single quantities", chances)
    if len(coefficients := [e for e in subject.coefficients if defined(e.se)]) > 1:
        yield "", _listed("Coefficients", coefficients)


def _shape(name: str) -> tuple[str, int]:
    family, subscripts = split(name)
    return family, len(subscripts)


def _listed(title: str, members: list[Estimate]) -> list[Panel]:
    pages = (members[start : start + MOST_ROWS] for start in range(0, len(members), MOST_ROWS))
    return [
        Panel(title, None, {f"{e.name} {e.label or ''}".strip(): [(0, e)] for e in rows}) for rows in pages
    ]


def _rows(axes: Axes, panel: Panel) -> None:
    estimates = panel.estimates
    lower, upper = zip(*map(series.interval, estimates), strict=True)
    axes.hlines(range(len(estimates)), lower, upper, BLUE, linewidth=1.1)
    for status, marked in grouped(enumerate(estimates), lambda p: p[1].status).items():
        xs = canvas.gaps(e.estimate for _, e in marked)
        axes.plot(xs, [y for y, _ in marked], **series.style(status, BLUE))
    if panel.title == "Coefficients":
        axes.axvline(0, color=GREY, linewidth=0.8)
    axes.locator_params(axis="x", nbins=4)
    canvas.name_rows(axes, list(panel.series), 26)
    canvas.label(axes, panel.title)
