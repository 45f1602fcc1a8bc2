"""Estimates along an axis, which is most often time."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from survivpy.report.formats import defined
from survivpy.report.names import grouped, split
from survivpy.report.plots import canvas
from survivpy.report.plots.canvas import COLOURS, DASHES, INK, PALE, SMALL
from survivpy.report.sections.estimates import STATUS_WORDS, Families, has_profile, is_occasion
from survivpy.results import Estimate

_MARKERS = {"estimated": "o", "bound": "^", "redundant": "x", "fixed": "s"}
_BAND_FROM = 15  # points in a series, from which bars would crowd each other
_TICK_ROOM = 40  # characters along the foot of a panel

Points = list[tuple[int, Estimate]]


class Panel(NamedTuple):
    """Series along an axis or, with no axis, a list of named rows."""

    title: str
    axis: str | None
    series: dict[str, Points]
    joined: bool = False
    occasions: dict[int, str] = {}  # noqa: RUF012 (a NamedTuple's default, which is never changed)

    @property
    def estimates(self) -> list[Estimate]:
        return [e for points in self.series.values() for _, e in points]

    def places(self) -> dict[int, int]:
        """Where each level stands: at its year, so that a missed year shows as a gap, or at its number."""
        names = [name for _, name in sorted(self.occasions.items())]
        if all(n.isascii() and n.isdigit() and len(n) < 5 for n in names) and all(
            int(a) < int(b) for a, b in pairwise(names)
        ):
            return {x: int(name) for x, name in self.occasions.items()}
        return {}


def over(family: str, members: list[Estimate], subject: Families) -> Iterator[Panel]:
    """A family along time, or else its longest numbered axis. Nothing, if it has no such axis."""
    subscripts = [split(e.name)[1] for e in members]
    rank, names = len(subscripts[0]), list(subject.axes.get(family, ()))
    names = names if len(names) == rank else [""] * rank
    numeric = [i for i in range(rank) if all(isinstance(s[i], int) for s in subscripts)]
    if not numeric:
        return
    along = max(numeric, key=lambda i: (names[i].lower() == "time", len({s[i] for s in subscripts}), i))
    by_rest: dict[tuple[str, ...], Points] = {}
    for e, own in zip(members, subscripts, strict=True):
        rest = [_level(n, s) for i, (n, s) in enumerate(zip(names, own, strict=True)) if i != along]
        by_rest.setdefault(tuple(rest), []).append((int(own[along]), e))
    outer = max(0, len(names) - 2) if len(by_rest) > len(COLOURS) else 0
    points = [point for each in by_rest.values() for point in each]
    occasions = _occasions(points, subject.times.get(family, ())) if along == rank - 1 else {}
    # SURVIV's S holds unrelated parameters, which a line would turn into a trend.
    numbered = family == "S" and names == [""]
    levels = occasions.values() or [str(x) for x, _ in points]
    years = all(len(level) == 4 and "1800" < level < "2200" and level.isdigit() for level in levels)
    pattern = ",".join("i" if i == along else "\N{MIDDLE DOT}" for i in range(len(names)))
    unnamed = "parameter number" if numbered else f"i in {family}({pattern})"
    axis = "year" if years and (occasions or not names[along]) else names[along] or unnamed
    for shared, keys in grouped(by_rest, lambda rest: rest[:outer]).items():
        for start in range(0, len(keys), len(COLOURS)):
            series = {", ".join(key[outer:]): by_rest[key] for key in keys[start : start + len(COLOURS)]}
            yield Panel(", ".join([family, *shared]), axis, series, not numbered, occasions)


def _level(axis: str, level: int | str) -> str:
    """A group's name speaks for itself."""
    return level if axis == "group" and isinstance(level, str) else f"{axis} {level}".strip()


def _occasions(points: Points, times: Sequence[str]) -> dict[int, str]:
    """The name of each level, if it has the same one in every series."""
    if times:
        named = {x: times[x - 1] for x, _ in points if 0 < x <= len(times)}
        return named if all(x in named for x, _ in points) else {}
    named = {x: e.label or "" for x, e in points}
    return named if all(is_occasion(e.label) and named[x] == e.label for x, e in points) else {}


def interval(e: Estimate) -> list[float]:
    return canvas.gaps((e.profile_lower, e.profile_upper) if has_profile(e) else (e.lower, e.upper))


def within_unit(estimates: Sequence[Estimate]) -> bool:
    values = [v for e in estimates for v in (e.estimate, *interval(e)) if defined(v)]
    return min(values) >= 0 and max(values) <= 1


def style(status: str, colour: str, size: float = 4) -> dict[str, Any]:
    return {
        "marker": _MARKERS[status],
        "linestyle": "",
        "color": colour,
        "markersize": size if status == "estimated" else 5,
        "markerfacecolor": colour if status == "estimated" else "white",
    }


def draw_points(
    axes: Axes, xs: Sequence[float], points: Points, colour: str, dashes: Any, band: bool
) -> None:
    """With `dashes` of None the points are not joined."""
    estimates = [e for _, e in points]
    lower, upper = zip(*map(interval, estimates), strict=True)
    if band:
        axes.fill_between(xs, lower, upper, color=colour, alpha=0.2, linewidth=0)
    else:
        axes.vlines(xs, lower, upper, colour, linewidth=1.1 if len(points) < 60 else 0.5, alpha=0.8)
    if dashes is not None:
        ys = canvas.gaps(None if e.status == "redundant" else e.estimate for e in estimates)
        axes.plot(xs, ys, color=colour, linewidth=0.9, linestyle=dashes)
    for status, marked in grouped(zip(xs, estimates, strict=True), lambda p: p[1].status).items():
        look = style(status, colour, 4 if len(points) < 25 else 2)
        axes.plot([x for x, _ in marked], canvas.gaps(e.estimate for _, e in marked), **look)


def draw(axes: Axes, panel: Panel, y: str = "") -> None:
    n, places = len(panel.series), panel.places()
    for k, points in enumerate(panel.series.values()):
        band = panel.joined and len(points) >= _BAND_FROM
        xs = [places.get(x, x) + 0.13 * (k - (n - 1) / 2) * (not band) for x, _ in points]
        draw_points(axes, xs, points, COLOURS[k], DASHES[k] if panel.joined else None, band)
    frame(axes, panel, y)
    if any(panel.series):
        legend_above(axes, list(panel.series))


def frame(axes: Axes, panel: Panel, y: str = "") -> None:
    """Labels, ticks and limits. The family names the vertical axis, unless `y` does."""
    family, _, title = panel.title.partition(", ")
    canvas.label(axes, title, x=panel.axis or "", y=y or family)
    drawn = panel.estimates
    if within_unit(drawn) and max(e.estimate or 0 for e in drawn) > 0.3 and not _near_one(drawn):
        axes.set_ylim(-0.04, 1.04)
        axes.set_yticks([0, 0.2, 0.4, 0.6, 0.8, 1])
    canvas.whole_numbers(axes.xaxis, 7)
    if panel.occasions and not panel.places():
        names = {x: canvas.clipped(name, 12) for x, name in sorted(panel.occasions.items())}
        step = math.ceil(len(names) * (max(map(len, names.values())) + 2) / _TICK_ROOM)
        axes.set_xticks(list(names)[::step], list(names.values())[::step])
    axes.grid(axis="y", color=PALE)


def _near_one(estimates: Sequence[Estimate]) -> bool:
    """A daily rate would be a flat line along the top of a scale from 0 to 1."""
    return all((e.estimate or 0) > 0.9 for e in estimates)


def legend_above(axes: Axes, names: Sequence[str], looks: Sequence[dict[str, Any]] = ()) -> None:
    """Between the title and the plot, where it can hide no estimate."""
    looks = looks or [{"color": c, "linestyle": d} for c, d in zip(COLOURS, DASHES, strict=True)]
    # A legend drops a name that starts with an underscore.
    labels = [" " + canvas.clipped(name, 38) for name in names]
    handles = [Line2D([], [], label=label, **look) for label, look in zip(labels, looks, strict=False)]
    across = max(1, min(len(handles), 46 // (max(map(len, labels)) + 4)))
    form: dict[str, Any] = {"fontsize": SMALL - 0.5, "frameon": False, "borderaxespad": 0, "borderpad": 0.1}
    form |= {"columnspacing": 0.7, "handlelength": 1.7, "handletextpad": 0.1, "labelspacing": 0.2}
    legend = axes.legend(handles=handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=across, **form)
    if title := axes.get_title("left"):
        legend.set_in_layout(False)
        axes.set_title(title, loc="left", pad=6 + 9 * math.ceil(len(handles) / across), **canvas.TITLE)


def status_key(figure: Figure, estimates: Sequence[Estimate]) -> None:
    words = {**STATUS_WORDS, "redundant": "redundant: not an estimate"}
    statuses = {e.status for e in estimates} & {*words}
    if handles := [Line2D([], [], label=words[s], **style(s, INK)) for s in _MARKERS if s in statuses]:
        across = 3 if figure.get_figwidth() > canvas.HALF else 2
        form: dict[str, Any] = {"frameon": False, "fontsize": SMALL, "handletextpad": 0, "columnspacing": 0.5}
        figure.legend(handles=handles, loc="outside lower center", ncols=across, **form)


def with_intervals(subject: str, estimates: Sequence[Estimate]) -> str:
    if not any(defined(end) for e in estimates for end in interval(e)):
        return f"{subject.rstrip(',')}."
    profiled = ", by profile likelihood where the table gives one" * any(map(has_profile, estimates))
    return f"{subject} with 95% intervals{profiled}."
