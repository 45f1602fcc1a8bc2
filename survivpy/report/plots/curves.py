"""A rate against a covariate, with its band and the spread of the data."""

from collections.abc import Iterator, Sequence

from matplotlib.axes import Axes

from survivpy.report.formats import defined
from survivpy.report.names import compact, grouped, split
from survivpy.report.plots import canvas, series
from survivpy.report.plots.canvas import COLOURS, DASHES, GREY, INK, PALE, Plot
from survivpy.results import Curve

_STRIP = 0.14  # the share of the height that the histogram takes, below the curves


def curves(every: Sequence[Curve]) -> Iterator[Plot]:
    usable = (curve for curve in every if any(map(defined, curve.estimate)))
    for (family, covariate), members in grouped(usable, lambda c: (split(c.name)[0], c.covariate)).items():
        shown = _thinned(members)
        figure, (axes,) = canvas.panels(1, height=2.5, width=canvas.HALF)
        for curve, colour, dashes in zip(shown, COLOURS, DASHES, strict=False):
            lower, upper = canvas.gaps(curve.lower), canvas.gaps(curve.upper)
            axes.fill_between(curve.values, lower, upper, color=colour, alpha=0.18, linewidth=0)
            axes.plot(
                curve.values, canvas.gaps(curve.estimate), color=colour, linestyle=dashes, linewidth=1.3
            )
        canvas.label(axes, x=covariate, y=family)
        axes.grid(axis="y", color=PALE)
        names = [compact(list(curve.members or [curve.name])) for curve in shown]
        caption = f"{family if len(members) > 1 else names[0]} against {covariate}"
        if any(defined(end) for curve in shown for end in curve.lower):
            caption += f", with {'95% bands' if len(shown) > 1 else 'a 95% band'}"
        caption += f". Any other covariate is at its mean.{_spread(axes, shown)}"
        if len(shown) > 1:
            series.legend_above(axes, names)
        if len(shown) < len(members):
            caption += f" {len(shown)} of {len(members)} curves are drawn, from the lowest to the highest."
        yield Plot(figure, caption, f"{family}-{covariate}")


def _thinned(members: list[Curve]) -> list[Curve]:
    """As many as there are colours, evenly spread by their height."""
    most = len(COLOURS)
    if len(members) <= most:
        return members
    ordered = sorted(members, key=lambda curve: sum(filter(defined, curve.estimate)))
    return [ordered[round(k * (len(ordered) - 1) / (most - 1))] for k in range(most)]


def _spread(axes: Axes, shown: Sequence[Curve]) -> str:
    """Draws the data along the foot, in a strip of their own, and says what is drawn."""
    first = shown[0]
    values = [v for curve in shown for v in (*curve.estimate, *curve.lower, *curve.upper) if defined(v)]
    low, high = axes.get_ylim()
    if min(values) >= 0:
        low = max(low, 0)
    ticks = [y for y in axes.get_yticks() if low <= y <= high and (y <= 1 or max(values) > 1)]
    axes.set_yticks(ticks)
    foot = axes.get_xaxis_transform()
    if any(first.counts):
        axes.set_ylim(low - (high - low) * _STRIP / (1 - _STRIP), high)
        heights = [0.9 * _STRIP * n / max(first.counts) for n in first.counts]
        axes.stairs(heights, first.edges, fill=True, color=GREY, alpha=0.45, linewidth=0, transform=foot)
        return f" The histogram shows {first.covariate} in the data."
    if first.observed:
        axes.set_ylim(low - (high - low) * 0.05, high)
        axes.vlines(first.observed, 0, 0.04, INK, linewidth=0.8, transform=foot)
        return f" The ticks along the foot are the values of {first.covariate} in the data."
    return ""
