"""The order of a whole report: the answer, then each fit, the data, the methods and the detail."""

from collections.abc import Iterable, Iterator, Sequence

from survivpy.diagnostics import Notice, listed
from survivpy.report.blocks import Blocks, Drawing, Heading, Paragraph
from survivpy.report.formats import defined, file_name, p_clause
from survivpy.report.names import grouped
from survivpy.report.sections import averages, comparison, detail, fit, methods, simulation, study
from survivpy.report.sections.analysis import MANY_FITS, Analysis, analyses
from survivpy.results import Fit, Results

_MOST_FITS_DRAWN = 8
# Warnings about a comparison, by the part of the answer that they concern.
HOMES = {
    "not-nested": "tests",
    "test-on-bound": "tests",
    "not-ranked": "ranking",
    "fit-failed": "ranking",
    "lack-of-fit": "goodness",
}
_Placed = dict[tuple[int, str] | None, list[Notice]]


def outline(results: Results, *, details: bool = True, all_fits: bool = False) -> Blocks:
    parts = analyses(results)
    several, placed = len(parts) > 1, _placed(results, parts)
    yield Heading(title(results), 1)
    yield from _alarms(results)
    yield from fit.warnings(placed.get(None, ()), name_fit=True)
    for part in parts:
        if several:
            yield Heading(f"Model {part.model}", 1)
        for block in _model(results, part, placed, details, all_fits):
            if several and isinstance(block, Drawing):
                block = block._replace(title=f"Model {part.model}: {block.title}")
            yield block
    if not details:
        return
    yield from methods.section(results)
    large = [data for summary in results.studies for data in summary.tables if study.is_large(data)]
    if results.fits or large:
        yield Heading("Details", 1)
    for data in large:
        yield from study.data(data, fold=True)
    for part in parts:
        if len(part.fits) > MANY_FITS:
            yield comparison.ranking_table(part.fits)._replace(fold=f"All {len(part.fits):,} fits")
        for each in part.detailed(all_fits):
            yield from detail.details(each, f"Model {each.model}, fit" if several else "Fit")


def title(results: Results) -> str:
    name = file_name(results.job_name or "")
    return results.title or (f"Results of {name}" if name and not name.startswith("<") else "Results")


def _alarms(results: Results) -> Blocks:
    failed = [each.name for each in results.fits if not each.converged]
    if failed and len(results.fits) > 1:  # a lone fit says so itself, just below
        yield Paragraph(
            f"NOT CONVERGED: {listed(failed)}. Do not use results that rest on such a fit.", "alarm"
        )


def _placed(results: Results, parts: Sequence[Analysis]) -> _Placed:
    """Where each warning goes that no fit or simulation will show. Under None are those that open."""

    def home(notice: Notice) -> tuple[int, str] | None:
        compared = [part for part in parts if len(part.fits) > 1]
        if len(compared) > 1:  # a warning does not say which model it is about, but it names fits
            compared = [p for p in compared if any(_names(notice, each) for each in p.fits)]
        where = HOMES.get(notice.code)
        if where is None or len(compared) != 1 or (where == "tests" and not compared[0].tests):
            return None
        return compared[0].model, where

    later = {w for part in (results.fits, results.simulations) for item in part for w in item.warnings}
    return grouped((notice for notice in results.warnings if notice not in later), home)


def _names(notice: Notice, one: Fit) -> bool:
    return notice.fit == one.name or any(f" {one.name}{end}" in notice.message for end in " ,.")


def _model(results: Results, part: Analysis, placed: _Placed, details: bool, all_fits: bool) -> Blocks:
    def warnings(where: str) -> Blocks:
        return fit.warnings(placed.get((part.model, where), ()), name_fit=True)

    shown = part.detailed(all_fits)
    if part.study:
        yield from study.opening(part.study)
    yield from _goodness(part, placed.get((part.model, "goodness"), ()))
    if len(part.fits) > 1:
        yield from comparison.ranking(part.fits, MANY_FITS, details)
    yield from warnings("ranking")
    yield from comparison.failures(part.failures)
    if len(shown) < len(part.fits):
        yield Paragraph(
            f"Only {listed(each.name for each in shown)} are given in full below. For the others, add "
            "`--all-fits` to the command, or in Python print `results[name]`. "
            "`--json` and `--csv` hold them all.",
            "note",
        )
    yield from comparison.importance(part.importance, len(part.ranked))
    yield from averages.averages(part.averages, part.fits, part.curves, part.occasions)
    yield from comparison.tests(part.tests, part.fits, None if len(shown) == len(part.fits) else shown)
    yield from warnings("tests")
    for place, each in enumerate(shown):
        blocks = fit.fit(each, part.occasions, part.fits)
        if place < _MOST_FITS_DRAWN or all_fits:
            yield from blocks
        else:
            yield from (block for block in blocks if not isinstance(block, Drawing))
            yield Drawing("omitted", None)
    for number, run in enumerate(results.simulations, 1):
        if run.model == part.model:
            yield from simulation.simulation(run, number if len(results.simulations) > 1 else None)
    if part.study and (part.study.tables or part.study.tests):
        yield Heading("The data")
        yield from study.tables(part.study, large=not details)


def _goodness(part: Analysis, notices: Iterable[Notice]) -> Blocks:
    """A lone fit's own tests and warnings follow at once, so only those of the data go before it."""
    tests = part.study.tests if part.study else ()
    general = part.general if len(part.fits) > 1 else None
    sentences = list(study.verdict(tests))
    if general is not None:
        sentences += _verdict(general, part)
        notices = [*notices, *(w for w in general.warnings if w.code == "lack-of-fit")]
    blocks = [*[Paragraph(" ".join(sentences))] * bool(sentences), *study.findings(tests)]
    blocks += fit.warnings(notices, name_fit=True)
    if blocks:
        yield Heading("Does the general model fit?")
        yield from blocks


def _verdict(general: Fit, part: Analysis) -> Iterator[str]:
    gof, subject = general.gof, f"The fit with the most parameters, {general.name},"
    of_the_data = part.study is not None and any(t.name == gof.best_test for t in part.study.tests)
    if gof.best_test and defined(gof.best_p) and not of_the_data:
        test = gof.best_test if gof.best_test.startswith("Test") else f"the {gof.best_test} test"
        yield f"{subject} is {study.rejected(gof.best_p)} by {test}{p_clause(gof.best_p)}."
        subject = "It"
    elif gof.untested and part.study:
        yield f"{subject} has no test of fit: {gof.untested}."
        subject = "It"
    if defined(gof.fletcher_c_hat):
        yield f"{subject} has a Fletcher's c-hat of {gof.fletcher_c_hat:.2f}."
