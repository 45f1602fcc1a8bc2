"""Several fits of one model: their ranking, their tests and their averages."""

import math
from collections.abc import Hashable, Sequence

from survivpy.diagnostics import listed
from survivpy.report.blocks import Blocks, Column, Drawing, Heading, Paragraph, marks, table
from survivpy.report.formats import defined, p_value, precise, rounded
from survivpy.report.names import compact, grouped, split
from survivpy.report.sections.goodness import bootstrap_p, bootstrap_size
from survivpy.results import Average, Fit, RatioTest

# The warnings that bear on a fit's place in a ranking, or on its parameter count.
_CAUTIONS = {
    "several-maxima": "several maxima",
    "redundant-parameters": "redundant parameters",
    "flat-likelihood": "flat likelihood",
    "maximum-at-infinity": "maximum at infinity",
    "at-bound": "on a bound",
    "at-restriction": "on a bound",
}


def in_rank_order(fits: Sequence[Fit]) -> list[Fit]:
    """Best first. Fits that were not ranked follow, in the order of the job."""
    return sorted(fits, key=lambda fit: fit.delta if defined(fit.delta) else math.inf)


def criterion(fits: Sequence[Fit]) -> str:
    ranked = [fit for fit in fits if defined(fit.delta)] or fits
    return "QAICc" if any(fit.c_hat != 1 for fit in ranked) else "AICc"


def ranking(fits: Sequence[Fit]) -> Blocks:
    rows = in_rank_order(fits)
    ranked = [fit for fit in rows if defined(fit.delta)]
    name = criterion(fits)
    yield Heading(f"Ranking by {name}" if ranked else "Fits, not ranked")
    yield table(
        Column("Fit", [fit.name for fit in rows], words=True),
        Column(name, [rounded(fit.qaicc if name == "QAICc" else fit.aicc) or "undefined" for fit in rows]),
        Column("Delta", [rounded(fit.delta) for fit in rows]),
        Column("Weight", [rounded(fit.weight, 4) for fit in rows]),
        Column("Parameters", [str(fit.n_parameters) for fit in rows]),
        Column("-2 log L", [rounded(-2 * fit.kernel) for fit in rows]),
        Column("c-hat", [f"{fit.c_hat:.6g}" if name == "QAICc" else "" for fit in rows]),
        Column("Caution", [_cautions(fit, bool(ranked)) for fit in rows], words=True),
    )
    if len(ranked) > 1:
        yield Drawing("ranking", ranked, f"Ranking by {name}")


def _cautions(fit: Fit, others_ranked: bool) -> str:
    found = dict.fromkeys(_CAUTIONS[w.code] for w in fit.warnings if w.code in _CAUTIONS)
    return marks(
        (not fit.converged, "NOT CONVERGED"),
        (others_ranked and not defined(fit.delta), "not ranked"),
        *((True, words) for words in found),
    )


def tests(rows: Sequence[RatioTest], fits: Sequence[Fit] = ()) -> Blocks:
    if not rows:
        return
    failed = {fit.name for fit in fits if not fit.converged}

    def cautions(t: RatioTest) -> str:
        return marks(
            (bool(failed & {t.reduced, t.general}), "NOT CONVERGED"),
            (not t.nested, "not nested"),
            (t.on_bound, "on a bound"),
        )

    def p(t: RatioTest) -> str:
        text = p_value(t.p)
        return f"({text})" if text and cautions(t) else text

    def simulated(t: RatioTest) -> str:
        return bootstrap_p(t.bootstrap_p) if t.bootstrap_n else ""

    yield Heading("Likelihood-ratio tests")
    yield table(
        Column("Reduced", [t.reduced for t in rows], words=True),
        Column("General", [t.general for t in rows], words=True),
        Column("Chi-square", [rounded(t.statistic) for t in rows]),
        Column("df", [str(t.df) for t in rows]),
        Column("p", [p(t) for t in rows]),
        Column("Bootstrap p", [simulated(t) for t in rows]),
        Column("Caution", [cautions(t) for t in rows], words=True),
    )
    keys = []
    if criterion(fits) == "QAICc":
        keys.append("Each statistic has been divided by c-hat.")
    if any(p(t).startswith("(") for t in rows):
        keys.append("A p-value in brackets is not to be trusted.")
    if not all(t.nested for t in rows):
        keys.append("Where fits are not nested the test does not apply: compare them by the ranking.")
    if any(t.on_bound and t.nested and not t.bootstrap_n for t in rows):
        keys.append("With an estimate on a bound, the chi-square law is doubtful; BOOTSTRAP=n simulates p.")
    if keys:
        yield Paragraph(" ".join(keys), "key")
    sizes = grouped(rows, lambda t: (t.bootstrap_n, t.bootstrap_converged, t.bootstrap_seed))
    for (n, converged, seed), members in sizes.items():
        if n:
            names = (
                listed((t.name for t in members), len(members)) if len(members) < len(rows) else "each test"
            )
            yield Paragraph(f"Bootstrap of {names}: {bootstrap_size(n, converged, seed)}.", "key")


def averages(rows: Sequence[Average], fits: Sequence[Fit] = ()) -> Blocks:
    if not rows:
        return

    def key(a: Average) -> Hashable:
        return split(a.name)[0], precise(a.estimate, a.se), precise(a.se)

    def names(status: str, weight: float) -> list[str]:
        """The averages that have this status in a fit of more than this weight."""
        heavy = [fit for fit in fits if (fit.weight or 0) > weight]
        estimates = (e for fit in heavy for e in (*fit.parameters, *fit.derived))
        found = {e.name for e in estimates if e.status == status}
        return [a.name for a in known if a.name in found]

    known = [a for a in rows if defined(a.estimate)]
    sets = list(grouped(known, key).values())
    yield Heading("Model averages")
    if failed := [fit.name for fit in fits if not fit.converged and fit.weight]:
        yield Paragraph(f"These averages include {listed(failed)}, which DID NOT CONVERGE.", "alarm")
    yield table(
        Column("Quantity", [compact([a.name for a in members]) for members in sets], words=True),
        Column("Estimate", [precise(a.estimate, a.se) for a, *_ in sets]),
        Column("Unconditional SE", [precise(a.se) or "undefined" for a, *_ in sets]),
    )
    remarks = {
        "No average, since a fit with weight gives no estimate": [
            a.name for a in rows if not defined(a.estimate)
        ],
        "Averaged without the fits in which they are redundant": names("redundant", 0),
        "On a bound in some fit, which adds no variance, so the SE is too small": names("bound", 0.01),
    }
    for remark, which in remarks.items():
        if which:
            yield Paragraph(f"{remark}: {compact(which)}.", "key")
