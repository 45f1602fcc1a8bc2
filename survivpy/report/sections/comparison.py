"""Several fits of one model: their ranking, the importance of their terms, and their tests."""

from collections.abc import Sequence

from survivpy.diagnostics import listed
from survivpy.report.blocks import Blocks, Column, Drawing, Heading, Paragraph, Table, marks, table
from survivpy.report.formats import defined, p_value, rounded
from survivpy.report.names import grouped
from survivpy.report.sections.analysis import criterion, in_rank_order
from survivpy.report.sections.goodness import bootstrap_p, bootstrap_size
from survivpy.results import Failure, Fit, Importance, RatioTest

IMPORTANCE_KEY = "The summed weight of the fits that have the term. Compare terms that are in equally many."
# The warnings that bear on a fit's place in a ranking, or on its parameter count.
_CAUTIONS = {
    "several-maxima": "several maxima",
    "redundant-parameters": "redundant parameters",
    "flat-likelihood": "flat likelihood",
    "maximum-at-infinity": "maximum at infinity",
    "at-bound": "on a bound",
    "at-restriction": "on a bound",
}
# Those that leave the likelihood and the count as they are. Any other is named by its code.
_HARMLESS = (
    "unused-parameter",
    "profile",
    "derived-",
    "c-hat-",
    "not-converged",
    "lack-of-fit",
    "fit-renamed",
)
_LONGEST_FORMULAS = 150  # characters in a ranking; the fit's own section has them whole
_MOST_TESTS = 30


def ranking(fits: Sequence[Fit], most: int | None = None, details: bool = False) -> Blocks:
    rows = in_rank_order(fits)
    ranked = [fit for fit in rows if defined(fit.delta)]
    heading = f"Ranking by {criterion(fits)}" if ranked else "Fits, not ranked"
    yield Heading(heading)
    yield ranking_table(rows, most)
    key = ranking_key(rows)
    if most is not None and (rest := rows[most:]):
        weight = f", which share a weight of {sum(fit.weight or 0 for fit in rest):.4f}," * bool(ranked)
        key += (
            f" The other {len(rest):,} fits{weight} are {'under Details' if details else 'in results.fits'}."
        )
    key += " Each caution is a warning under its fit." * any(_cautions(fit, False) for fit in rows[:most])
    yield Paragraph(key, "key")
    if len(ranked) > 1:
        yield Drawing("ranking", ranked, heading)


def ranking_table(
    fits: Sequence[Fit], most: int | None = None, places: int = 3, longest: int | None = _LONGEST_FORMULAS
) -> Table:
    """`fits` are best first. One that was named by its formulas does not repeat them."""
    name, ranked, rows = criterion(fits), any(defined(fit.delta) for fit in fits), fits[:most]
    scores = [fit.bic if "BIC" in name else fit.qaicc if name == "QAICc" else fit.aicc for fit in rows]
    texts = [fit.statements if fit.statements != fit.name else "" for fit in rows]
    texts = [
        t if longest is None or len(t) <= longest else t[:longest].rpartition(" ")[0] + " ..." for t in texts
    ]
    differ = len({fit.c_hat for fit in fits}) > 1
    return table(
        Column("Fit", [fit.name for fit in rows], words=True),
        Column("Formulas" if any("~" in text for text in texts) else "Constraints", texts, words=True),
        Column(name, [rounded(score, places) or "undefined" for score in scores]),
        Column("Delta", [rounded(fit.delta, places) for fit in rows]),
        Column("Weight", [rounded(fit.weight, places + 1) for fit in rows]),
        Column("K", [str(fit.n_parameters) for fit in rows]),
        Column("-2 log L", [rounded(-2 * fit.kernel, places) for fit in rows]),
        Column("c-hat", [f"{fit.c_hat:.6g}" if differ else "" for fit in rows]),
        Column("Caution", [_cautions(fit, ranked) for fit in rows], words=True),
    )


def ranking_key(fits: Sequence[Fit]) -> str:
    c_hat, *others = {fit.c_hat for fit in fits}
    inflated = f" {criterion(fits)} allows for a c-hat of {c_hat:.6g}." * (c_hat != 1 and not others)
    return "K is the number of parameters." + inflated


def _cautions(fit: Fit, others_ranked: bool) -> str:
    codes = (w.code for w in fit.warnings if not w.code.startswith(_HARMLESS))
    found = dict.fromkeys(_CAUTIONS.get(code, code.replace("-", " ")) for code in codes)
    return marks(
        (not fit.converged, "NOT CONVERGED"),
        (others_ranked and not defined(fit.delta), "not ranked"),
        *((True, words) for words in found),
    )


def failures(rows: Sequence[Failure]) -> Blocks:
    if rows:
        yield Heading("Could not be fitted", 3, alarm=True)
        alike = grouped(rows, lambda each: each.message)
        yield table(
            Column("Fit", [listed(each.name for each in members) for members in alike.values()], words=True),
            Column(
                "Formulas",
                [m[0].statements + ", and others" * (len(m) > 1) for m in alike.values()],
                words=True,
            ),
            Column("Why", list(alike), words=True),
        )


def importance(rows: Sequence[Importance], ranked: int | None = None) -> Blocks:
    if rows:
        yield Heading("Importance of terms", 3)
        yield importance_table(rows, ranked)
        yield Paragraph(IMPORTANCE_KEY, "key")


def importance_table(rows: Sequence[Importance], ranked: int | None, places: int = 4) -> Table:
    return table(
        Column("Term", [each.name for each in rows], words=True),
        Column("Weight", [rounded(each.weight, places) for each in rows]),
        Column("Fits", [f"{each.n_fits:,}" + (f" of {ranked:,}" if ranked else "") for each in rows]),
    )


def tests(rows: Sequence[RatioTest], fits: Sequence[Fit] = (), among: Sequence[Fit] | None = None) -> Blocks:
    """Of many tests, only those `among` some of the fits are shown, if these are given."""
    if not rows:
        return
    total = len(rows)
    if among is not None and total > _MOST_TESTS:
        names = {fit.name for fit in among}
        rows = [t for t in rows if {t.reduced, t.general} <= names]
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
    keys = [f"{len(rows)} of {total:,} tests are shown; `--all-fits` gives them all."] * (len(rows) < total)
    if criterion(fits).startswith("Q"):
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
            which = (
                listed((t.name for t in members), len(members)) if len(members) < len(rows) else "each test"
            )
            yield Paragraph(f"Bootstrap of {which}: {bootstrap_size(n, converged, seed)}.", "key")
