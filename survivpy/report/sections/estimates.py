"""Tables of estimates, in which those that are alike share a line."""

import re
from collections.abc import Callable, Container, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from survivpy.report.blocks import Column, Table, marks, table
from survivpy.report.formats import defined, precise, printable
from survivpy.report.names import compact, grouped, predicted, split
from survivpy.results import Components, Estimate, Fit

STATUS_WORDS = {"bound": "on a bound", "redundant": "redundant", "fixed": "fixed", "unused": "unused"}
_DATE = re.compile(r"\d[\d\-/.: ]*")


class Style(NamedTuple):
    """What a table needs to know besides its rows."""

    converged: bool = True
    occasions: Container[str] = ()  # the labels that are names of occasions
    number: Callable[[float | None, float | None], str] = precise


PLAIN = Style()


class Families(NamedTuple):
    """Estimates to be drawn, with the names of their families' axes and of the occasions."""

    estimates: Sequence[Estimate]
    axes: Mapping[str, Sequence[str]]
    coefficients: Sequence[Estimate] = ()
    times: Mapping[str, Sequence[str]] = {}


def style_of(fit: Fit, occasions: Iterable[str] = ()) -> Style:
    return Style(fit.converged, {*occasions, *(name for names in fit.times.values() for name in names)})


def is_occasion(label: str | None, occasions: Container[str] = ()) -> bool:
    """Estimates that are shown apart from their fit do not know its occasions, but a date is plain."""
    return label is not None and (label in occasions or bool(_DATE.fullmatch(label)))


def tied_sets(items: Iterable[Estimate], free: Container[str] | None = None) -> list[list[Estimate]]:
    """Estimates that can share a line: those tied together, and those of a family fixed at one value.

    Where the `free` ones are known, so can those of a family that are computed from them and come out equal.
    """

    def key(e: Estimate) -> Hashable:
        root = e.tied_to or e.name
        if e.status == "fixed" or (free is not None and root not in free and defined(e.se)):
            root = split(e.name)[0]
        # The numbers are in the key, so that a line can never speak for a member that differs.
        return e.status == "unused" or root, e.status, repr((e.estimate, e.se, e.lower, e.upper))

    return list(grouped(items, key).values())


def has_profile(e: Estimate) -> bool:
    return defined(e.profile_lower) or defined(e.profile_upper)


def of_fit(fit: Fit, style: Style) -> dict[str, Table]:
    """Each of a fit's tables that has rows, by the header of its first column."""
    groups = {"Parameter": fit.parameters, "Derived": fit.derived, "Coefficient": fit.coefficients}
    free = set(fit.covariance.names) if fit.covariance else None
    tables = {head: of_sets(tied_sets(items, free), head, style) for head, items in groups.items() if items}
    return tables | ({"Predicted": predictions(fit.predictions, style)} if fit.predictions else {})


def of_components(found: Components, style: Style) -> dict[str, Table]:
    spread = (found.sigma_upper - found.sigma_lower) / 4  # only to choose the digits by
    sigma, lower, upper = (
        style.number(v, spread) for v in (found.sigma, found.sigma_lower, found.sigma_upper)
    )
    return {
        "Process": table(
            Column("Family", [found.name], words=True),
            Column("Process SD", [sigma]),
            (Column("95% interval", [lower]), Column(None, [upper])),
        ),
        "Mean model": of_sets([[e] for e in found.coefficients], "Mean model", style),
        "Shrunk": of_sets([[e] for e in found.shrunk], "Shrunk", style, se="RMSE"),
    }


def estimates(items: Sequence[Estimate], header: str, style: Style = PLAIN) -> Table:
    return of_sets(tied_sets(items), header, style)


def predictions(items: Sequence[Estimate], style: Style, se: str = "SE") -> Table:
    """Those at one setting share a line where they come out equal."""
    rows = [
        (setting, members)
        for setting, each in grouped(items, lambda e: predicted(e.name)[1]).items()
        for members in tied_sets([replace(e, name=predicted(e.name)[0], tied_to=None) for e in each], ())
    ]
    settings = Column("At", [setting for setting, _ in rows], words=True)
    return of_sets([members for _, members in rows], "Predicted", style, settings, se=se)


def of_sets(
    sets: Sequence[list[Estimate]], header: str, style: Style, *more: Column, se: str = "SE"
) -> Table:
    shown = [next(filter(has_profile, members), members[0]) for members in sets]
    number = style.number

    def interval(title: str, ends: list[tuple[float | None, float | None]]) -> tuple[Column, Column]:
        texts = [(number(a, e.se), number(b, e.se)) for e, (a, b) in zip(shown, ends, strict=True)]
        # With one end found, a blank for the other could be misread.
        return (
            Column(title, [a or (b and "unknown") for a, b in texts]),
            Column(None, [b or (a and "unknown") for a, b in texts]),
        )

    dated = [all(is_occasion(e.label, style.occasions) for e in members) for members in sets]
    pairs = list(zip(sets, dated, strict=True))
    return table(
        Column(header, [compact([e.name for e in members]) for members in sets], words=True),
        Column("Occasion", [_occasions(members) if yes else "" for members, yes in pairs], words=True),
        *more,
        Column("Estimate", [number(e.estimate, e.se) for e in shown]),
        Column(se, [number(e.se, None if number is precise else e.se) for e in shown]),
        interval("95% interval", [(e.lower, e.upper) for e in shown]),
        interval("95% profile", [(e.profile_lower, e.profile_upper) for e in shown]),
        Column("Status", [_status(e, style.converged) for e in shown], words=True),
        Column("Label", ["" if yes else _labels(members, style) for members, yes in pairs], words=True),
    )


def _status(e: Estimate, converged: bool) -> str:
    return marks(
        (not converged and e.status not in ("fixed", "unused"), "NOT CONVERGED"),
        (e.status in STATUS_WORDS, STATUS_WORDS.get(e.status, "")),
        (converged and e.status == "estimated" and not defined(e.se), "no SE"),
    )


def _occasions(members: Sequence[Estimate]) -> str:
    """As `1981 to 1983, 1986`. Time is a family's last axis, and a run of it has no gap."""

    def run(numbered: tuple[int, Estimate]) -> Hashable:
        family, (*others, last) = (parts := split(numbered[1].name))[0], parts[1] or ("",)
        return family, tuple(others), last - numbered[0] if isinstance(last, int) else numbered[0]

    texts = []
    for _, each in groupby(enumerate(members), run):
        names = list(dict.fromkeys(printable(e.label or "") for _, e in each))
        texts += [f"{names[0]} to {names[-1]}"] if len(names) > 2 else names
    return ", ".join(dict.fromkeys(texts))


def _labels(members: list[Estimate], style: Style) -> str:
    dated = [e for e in members if is_occasion(e.label, style.occasions)]
    labels = grouped((e for e in members if e not in dated), lambda e: printable(e.label or ""))
    if dated:
        labels[_occasions(dated)] = dated
    if len(labels) == 1:
        return next(iter(labels))
    return "\n".join(f"{compact([e.name for e in es])}: {label}" for label, es in labels.items() if label)
