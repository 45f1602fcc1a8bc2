"""One fit: its warnings, estimates and statistics."""

from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

from survivpy.diagnostics import Notice, counted, listed
from survivpy.report.blocks import (
    Block,
    Blocks,
    Column,
    Drawing,
    Facts,
    Heading,
    Paragraph,
    Table,
    marks,
    table,
)
from survivpy.report.formats import defined, precise, printable, rounded
from survivpy.report.names import compact, grouped, predicted, split
from survivpy.report.sections.goodness import goodness
from survivpy.results import Estimate, Fit

STATUS_WORDS = {"bound": "on a bound", "redundant": "redundant", "fixed": "fixed", "unused": "unused"}
_PAGE = 40  # rows of estimates, beyond which they would bury the warnings, statistics and figures


class Families(NamedTuple):
    """Estimates to be drawn, with the names of their families' axes."""

    estimates: Sequence[Estimate]
    axes: Mapping[str, Sequence[str]]
    coefficients: Sequence[Estimate] = ()


def fit(fit: Fit) -> Blocks:
    yield heading(fit)
    if not fit.converged:
        yield Paragraph(
            "THIS FIT DID NOT CONVERGE. The numbers below are where the search stopped. "
            "They are not maximum-likelihood estimates: do not report them.",
            "alarm",
        )
    groups = {"Parameter": fit.parameters, "Derived": fit.derived, "Coefficient": fit.coefficients}
    free = set(fit.covariance.names) if fit.covariance else None
    tables = [estimates(items, header, fit.converged, free) for header, items in groups.items() if items]
    tables += [predictions(fit.predictions, fit.converged)] if fit.predictions else []
    everything = [e for items in groups.values() for e in items]
    numbers: list[Block] = [*tables]
    if any(e.status == "redundant" for e in everything):
        key = "A redundant value is not an estimate: the data do not determine it."
        numbers.append(Paragraph(key, "key"))
    verdict = [
        *warnings(fit.warnings),
        *_statistics(fit),
        *goodness(fit.gof, bool(fit.observations), fit.converged),
        *(Paragraph(note, "note") for note in fit.notes),
    ]
    title = f"Fit {fit.name}" + ("" if fit.converged else ", NOT CONVERGED")
    drawings = [
        Drawing("estimates", Families((*fit.parameters, *fit.derived), fit.axes, fit.coefficients), title),
        Drawing("profiles", everything, title),
        Drawing("observations", fit.observations, title),
        Drawing("cells", fit.cells, title),
        Drawing("correlations", fit.covariance, title),
    ]
    rows = accumulate(each.rows for each in tables)
    cut = next((i for i, total in enumerate(rows) if total > _PAGE), len(numbers))
    yield from [*numbers[:cut], *verdict, *drawings, *numbers[cut:]]


def heading(fit: Fit, opening: str = "Fit") -> Heading:
    verdict = "converged" if fit.converged else "NOT CONVERGED"
    return Heading(f"{opening} {fit.name}, {verdict}", alarm=not fit.converged)


def warnings(notices: Iterable[Notice], name_fit: bool = False) -> Blocks:
    for notice, fits in merged(notices):
        where = marks(
            (name_fit and bool(fits), f"fit{'s' * (len(fits) > 1)} {listed(fits, len(fits))}"),
            (notice.line is not None, f"line {notice.line}"),
            (True, notice.code),
        )
        yield Paragraph(notice.message, "warning", where)


def merged(notices: Iterable[Notice]) -> list[tuple[Notice, list[str]]]:
    """Each different warning once, with the fits that drew it."""
    alike = grouped(notices, lambda notice: replace(notice, fit=None))
    return [(notice, list(dict.fromkeys(n.fit for n in each if n.fit))) for notice, each in alike.items()]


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


def estimates(
    items: Sequence[Estimate],
    header: str = "Parameter",
    converged: bool = True,
    free: Container[str] | None = None,
) -> Table:
    return _table(tied_sets(items, free), header, converged)


def predictions(items: Sequence[Estimate], converged: bool) -> Table:
    """Those at one setting share a line where they come out equal."""
    rows = [
        (setting, members)
        for setting, each in grouped(items, lambda e: predicted(e.name)[1]).items()
        for members in tied_sets([replace(e, name=predicted(e.name)[0], tied_to=None) for e in each], ())
    ]
    settings = Column("At", [setting for setting, _ in rows], words=True)
    return _table([members for _, members in rows], "Predicted", converged, settings)


def _table(sets: Sequence[list[Estimate]], header: str, converged: bool, *more: Column) -> Table:
    shown = [next(filter(has_profile, members), members[0]) for members in sets]

    def interval(title: str, ends: list[tuple[float | None, float | None]]) -> tuple[Column, Column]:
        texts = [(precise(a, e.se), precise(b, e.se)) for e, (a, b) in zip(shown, ends, strict=True)]
        # With one end found, a blank for the other could be misread.
        return (
            Column(title, [a or (b and "unknown") for a, b in texts]),
            Column(None, [b or (a and "unknown") for a, b in texts]),
        )

    return table(
        Column(header, [compact([e.name for e in members]) for members in sets], words=True),
        *more,
        Column("Estimate", [precise(e.estimate, e.se) for e in shown]),
        Column("SE", [precise(e.se) for e in shown]),
        interval("95% interval", [(e.lower, e.upper) for e in shown]),
        interval("95% profile", [(e.profile_lower, e.profile_upper) for e in shown]),
        Column("Status", [_status(e, converged) for e in shown], words=True),
        Column("Label", [_labels(members) for members in sets], words=True),
    )


def _status(e: Estimate, converged: bool) -> str:
    return marks(
        (not converged and e.status not in ("fixed", "unused"), "NOT CONVERGED"),
        (e.status in STATUS_WORDS, STATUS_WORDS.get(e.status, "")),
        (converged and e.status == "estimated" and not defined(e.se), "no SE"),
    )


def _labels(members: list[Estimate]) -> str:
    labels = grouped(members, lambda e: printable(e.label or ""))
    if len(labels) == 1:
        return next(iter(labels))
    return "\n".join(f"{compact([e.name for e in es])}: {label}" for label, es in labels.items() if label)


def _statistics(fit: Fit) -> Blocks:
    def stated(name: str, value: float | None) -> str:
        return f"{name} {rounded(value) or 'undefined'}"

    first = [stated("-2 log L", -2 * fit.kernel), f"parameters {fit.n_parameters}"]
    first += [stated("AIC", fit.aic), stated("AICc", fit.aicc)]
    second = [f"effective sample size {fit.n_effective:,.15g}"]
    second.append(stated("log-likelihood with constants", fit.loglik))
    second.append(counted(fit.starts, "start") if fit.starts > 1 else "only one start was tried")
    yield Facts(first)
    if fit.c_hat != 1:
        yield Facts([f"c-hat {fit.c_hat:.6g}, which multiplies the variances", stated("QAICc", fit.qaicc)])
    yield Facts(second)
    if fit.information != "observed":
        yield Facts([f"variances from the {fit.information} information"])
