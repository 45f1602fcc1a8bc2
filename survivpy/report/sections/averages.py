"""Estimates averaged over the ranked fits."""

from collections.abc import Hashable, Iterable, Iterator, Sequence

from survivpy.diagnostics import listed
from survivpy.report.blocks import Blocks, Drawing, Heading, Paragraph, Table
from survivpy.report.formats import defined, precise
from survivpy.report.names import compact, grouped, predicted, split
from survivpy.report.sections import estimates
from survivpy.report.sections.estimates import Families, Style
from survivpy.results import Average, Curve, Estimate, Fit

_TITLE, _SE = "Model averages", "Unconditional SE"
_GLANCE = 15  # rows, past which the figures tell more than the table, and go before it
_WEIGHTY = 0.01  # a fit with less weight moves no average enough to matter


def averages(
    rows: Sequence[Average],
    fits: Sequence[Fit] = (),
    curves: Sequence[Curve] = (),
    occasions: Iterable[str] = (),
) -> Blocks:
    if not rows:
        return
    yield Heading(_TITLE)
    yield from alarms(fits)
    numbers = list(tables(rows, style_of(fits, occasions)))
    drawn = [_as_estimate(a) for a in rows if not predicted(a.name)[1]]
    axes = {family: names for fit in fits for family, names in fit.axes.items()}
    times = {family: names for fit in fits for family, names in fit.times.items()}
    figures = [
        Drawing("curves", curves, _TITLE),
        Drawing("estimates", Families(drawn, axes, times=times), _TITLE),
    ]
    long = sum(each.rows for each in numbers) > _GLANCE
    yield from figures * long
    yield from numbers
    yield from remarks(rows, fits)
    yield from figures * (not long)


def style_of(fits: Sequence[Fit], occasions: Iterable[str]) -> Style:
    return estimates.style_of(fits[0], occasions)._replace(converged=True) if fits else Style()


def _as_estimate(a: Average) -> Estimate:
    return Estimate(a.name, a.label, a.estimate, a.se, a.lower, a.upper, None, None, "estimated")


def alarms(fits: Sequence[Fit]) -> Iterator[Paragraph]:
    if failed := [fit.name for fit in fits if not fit.converged and fit.weight]:
        yield Paragraph(f"These averages include {listed(failed)}, which DID NOT CONVERGE.", "alarm")


def tables(rows: Sequence[Average], style: Style) -> Iterator[Table]:
    def key(e: Estimate) -> Hashable:
        return split(e.name)[0], *(precise(value, e.se) for value in (e.estimate, e.se, e.lower, e.upper))

    known = grouped(
        (_as_estimate(a) for a in rows if defined(a.estimate)), lambda e: bool(predicted(e.name)[1])
    )
    if False in known:
        yield estimates.of_sets(list(grouped(known[False], key).values()), "Quantity", style, se=_SE)
    if True in known:
        yield estimates.predictions(known[True], style, _SE)


def remarks(rows: Sequence[Average], fits: Sequence[Fit]) -> Iterator[Paragraph]:
    def names(status: str, weight: float) -> list[str]:
        """The averages that have this status in a fit of more than this weight."""
        heavy = [fit for fit in fits if (fit.weight or 0) > weight]
        found = {e.name for fit in heavy for e in (*fit.parameters, *fit.derived) if e.status == status}
        return [a.name for a in rows if a.name in found and defined(a.estimate)]

    said = {
        "No average, since a fit with weight gives no estimate": [
            a.name for a in rows if not defined(a.estimate)
        ],
        "Averaged without the fits in which they are redundant": names("redundant", 0),
        "On a bound in some fit, which adds no variance, so the SE is too small": names("bound", _WEIGHTY),
    }
    for remark, which in said.items():
        if which:
            yield Paragraph(f"{remark}: {compact(which)}.", "key")
