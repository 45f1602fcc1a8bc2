"""Series that get a figure to themselves: survival curves, abundance, occupancy and shrunk estimates."""

from collections.abc import Iterator
from itertools import pairwise

from survivpy.report.formats import defined
from survivpy.report.names import split
from survivpy.report.plots import canvas, series
from survivpy.report.plots.canvas import BLUE, COLOURS, DASHES, GREY, MOST_PANELS, Plot
from survivpy.report.plots.series import Panel
from survivpy.report.sections.estimates import Families
from survivpy.report.sections.fit import Shrinkage

# By a study's derived family: what it is, its axis, and a family that only such a study has beside it.
_COUNTS = {
    "SIZE": ("abundance", "time", "PENT"),
    "N": ("abundance", "session", "LEAVE"),
    "OCCUPIED": ("occupancy", "session", "COLONISE"),
}


def own_figure(family: str, panels: list[Panel], subject: Families) -> Plot | None:
    """A model by hand may mean anything by these names, so the rest of the model must agree with them."""
    last_axis = next(iter(subject.axes.get(family, ())[-1:]), "")
    what, axis, beside = _COUNTS.get(family, ("", "", ""))
    if what and last_axis == axis and beside in subject.axes:
        figure, made = canvas.panels(len(panels), height=2.3, width=canvas.width_of(len(panels)))
        for axes, panel in zip(made, panels, strict=True):
            series.draw(axes, panel, y=what)
            axes.set_ylim(bottom=min(0, axes.get_ylim()[0]))
        drawn = [e for panel in panels for e in panel.estimates]
        series.status_key(figure, drawn)
        return Plot(
            figure, series.with_intervals(f"{what.capitalize()} ({family}) through time,", drawn), what
        )
    known_fates = {"S", "SURVIVAL"} <= set(subject.axes) and not {"P", "F", "R"} & set(subject.axes)
    if family == "SURVIVAL" and last_axis == "time" and known_fates and all(map(_falls, panels)):
        nests = any(split(e.name)[0] == "SUCCESS" for e in subject.estimates)
        return _survival(panels, "days" if nests else "intervals")
    return None


def _falls(panel: Panel) -> bool:
    runs = ([e.estimate or 0 for _, e in points] for points in panel.series.values())
    return all(
        len(run) > 1 and run[-1] < run[0] <= 1 and all(a >= b for a, b in pairwise(run)) for run in runs
    )


def _survival(panels: list[Panel], unit: str) -> Plot:
    figure, made = canvas.panels(len(panels), height=2.3, width=canvas.width_of(len(panels)))
    for axes, panel in zip(made, panels, strict=True):
        places = panel.places()
        for points, colour, dashes in zip(panel.series.values(), COLOURS, DASHES, strict=False):
            # An interval is named by its start, and SURVIVAL is reached at its end: the next one's start.
            starts = [places.get(x, x) for x, _ in points]
            xs = [*starts, starts[-1] + 1] if panel.occasions else [starts[0] - 1, *starts]
            lower, upper = zip((1, 1), *(series.interval(e) for _, e in points), strict=True)
            ys = canvas.gaps([1, *(None if e.status == "redundant" else e.estimate for _, e in points)])
            axes.fill_between(xs, lower, upper, color=colour, alpha=0.18, linewidth=0)
            axes.plot(xs, ys, color=colour, linestyle=dashes, linewidth=1.3)
        series.frame(
            axes, panel if panel.occasions else panel._replace(axis=f"{unit} from the start"), "survival"
        )
        axes.set_ylim(0, 1.02)
        if any(panel.series):
            series.legend_above(axes, list(panel.series))
    drawn = [e for panel in panels for e in panel.estimates]
    return Plot(figure, series.with_intervals("Survival from the start (SURVIVAL),", drawn), "survival")


def shrunk(subject: Shrinkage) -> Iterator[Plot]:
    members = [e for e in subject.shrunk.estimates if defined(e.estimate)]
    if not members:
        return
    family, free = split(members[0].name)[0], {e.name: e for e in subject.free if defined(e.estimate)}
    wanted = [
        panel._replace(title=", ".join(filter(None, [panel.title, name])), series={"": points})
        for panel in series.over(family, members, subject.shrunk)
        for name, points in panel.series.items()
    ]
    shown = wanted[:MOST_PANELS]
    if not shown:
        return
    figure, made = canvas.panels(len(shown), 1, 2.3)
    drawn = []
    for axes, panel in zip(made, shown, strict=True):
        places, points = panel.places(), panel.series[""]
        behind = [(x, free[e.name]) for x, e in points if e.name in free]
        for each, shift, colour, dashes in ((behind, -0.12, GREY, None), (points, 0.12, BLUE, "-")):
            if each:
                series.draw_points(
                    axes, [places.get(x, x) + shift for x, _ in each], each, colour, dashes, False
                )
        both = panel._replace(series={"": [*behind, *points]})
        drawn += both.estimates
        series.frame(axes, both)
        looks = [series.style("estimated", GREY), series.style("estimated", BLUE) | {"linestyle": "-"}]
        series.legend_above(axes, ["free", "shrunk"][not behind :], looks[not behind :])
    series.status_key(figure, drawn)
    caption = series.with_intervals(f"{subject.caption},", drawn)
    yield Plot(figure, caption + canvas.first_of(len(shown), len(wanted), "panels"), f"{family}-shrunk")
