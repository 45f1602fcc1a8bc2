"""One fit: its warnings, estimates and statistics."""

from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

from survivpy.diagnostics import Notice, counted, listed
from survivpy.report.blocks import Block, Blocks, Drawing, Facts, Heading, Paragraph, marks
from survivpy.report.formats import rounded
from survivpy.report.names import split
from survivpy.report.sections import estimates
from survivpy.report.sections.analysis import free_in_time, random_in_time
from survivpy.report.sections.estimates import Families, Style
from survivpy.report.sections.goodness import goodness
from survivpy.report.sections.notices import merged
from survivpy.results import Components, Estimate, Fit

_PAGE = 40  # rows of estimates, beyond which they would bury the warnings, statistics and figures
NOT_CONVERGED = Paragraph(
    "THIS FIT DID NOT CONVERGE. The numbers below are where the search stopped. "
    "They are not maximum-likelihood estimates: do not report them.",
    "alarm",
)
COMPONENTS_KEY = (
    "The process SD is that of the true values about the mean model, without sampling error. "
    "RMSE is the root mean squared error."
)
REDUNDANT = Paragraph("A redundant value is not an estimate: the data do not determine it.", "key")


class Shrinkage(NamedTuple):
    """One family's shrunk estimates, the free ones to draw behind them, and where each set comes from."""

    shrunk: Families
    free: Sequence[Estimate]
    caption: str


def fit(fit: Fit, occasions: Iterable[str] = (), others: Sequence[Fit] = ()) -> Blocks:
    yield heading(fit)
    if fit.statements and fit.statements != fit.name:
        yield Paragraph(fit.statements, "formulas")
    if not fit.converged:
        yield NOT_CONVERGED
    style = estimates.style_of(fit, occasions)
    tables = list(estimates.of_fit(fit, style).values())
    everything = [*fit.parameters, *fit.derived, *fit.coefficients]
    numbers: list[Block] = [*tables, *[REDUNDANT] * any(e.status == "redundant" for e in everything)]
    verdict = [
        *warnings(fit.warnings),
        *_statistics(fit),
        *goodness(fit.gof, bool(fit.observations), fit.converged),
        *(Paragraph(note, "note") for note in fit.notes),
    ]
    title = f"Fit {fit.name}" + ("" if fit.converged else ", NOT CONVERGED")
    drawings = [
        Drawing("curves", fit.curves),
        *(Drawing("shrunk", each) for each in _shrinkages(fit, others)),
        Drawing(
            "estimates", Families((*fit.parameters, *fit.derived), fit.axes, fit.coefficients, fit.times)
        ),
        Drawing("profiles", everything),
        Drawing("observations", fit.observations),
        Drawing("cells", fit.cells),
        Drawing("correlations", fit.covariance),
    ]
    drawings = [each._replace(title=title, alarm=not fit.converged) for each in drawings]
    rows = accumulate(each.rows for each in tables)
    cut = next((i for i, total in enumerate(rows) if total > _PAGE), len(numbers))
    yield from [*numbers[:cut], *verdict, *drawings, *numbers[cut:]]
    for each in fit.components:
        for block in components(each, style, fit):
            yield (
                block._replace(title=title, alarm=not fit.converged) if isinstance(block, Drawing) else block
            )


def components(found: Components, style: Style = estimates.PLAIN, fit: Fit | None = None) -> Blocks:
    yield Heading(f"Variance components of {found.name}", 3)
    yield from estimates.of_components(found, style).values()
    yield Paragraph(COMPONENTS_KEY, "key")
    shrunk = Families(found.shrunk, fit.axes, times=fit.times) if fit else Families(found.shrunk, {})
    caption = f"{found.name}, shrunk by its process variance" + ", over its free estimates" * bool(fit)
    yield Drawing("shrunk", Shrinkage(shrunk, fit.parameters if fit else (), caption))


def _shrinkages(fit: Fit, others: Sequence[Fit]) -> Iterable[Shrinkage]:
    for family in random_in_time(fit):
        if free := free_in_time(family, fit, others):
            shrunk = [e for e in fit.parameters if split(e.name)[0] == family]
            caption = f"{family} with a random effect of time, over its free estimates in the fit {free.name}"
            yield Shrinkage(Families(shrunk, fit.axes, times=fit.times), free.parameters, caption)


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


def _statistics(fit: Fit) -> Blocks:
    def stated(name: str, value: float | None) -> str:
        return f"{name} {rounded(value) or 'undefined'}"

    first = [stated("-2 log L", -2 * fit.kernel), f"parameters {fit.n_parameters}"]
    first += [stated("AIC", fit.aic), stated("AICc", fit.aicc)]
    bic = [] if fit.bic is None else [stated("Q" * (fit.c_hat != 1) + "BIC", fit.bic)]
    second = [f"effective sample size {fit.n_effective:,.15g}"]
    second.append(stated("log-likelihood with constants", fit.loglik))
    second.append(counted(fit.starts, "start") if fit.starts > 1 else "only one start was tried")
    yield Facts(first + bic * (fit.c_hat == 1))
    if fit.c_hat != 1:
        yield Facts(
            [f"c-hat {fit.c_hat:.6g}, which multiplies the variances", stated("QAICc", fit.qaicc), *bic]
        )
    yield Facts(second)
    if fit.information != "observed":
        yield Facts([f"variances from the {fit.information} information"])
