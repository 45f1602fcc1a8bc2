"""The tables of a paper: the ranking and the estimates, rounded, with whatever qualifies them."""

from collections.abc import Iterable, Sequence

from survivpy.report.blocks import Blocks, Heading, Paragraph
from survivpy.report.formats import brief, defined
from survivpy.report.names import grouped
from survivpy.report.sections import averages, comparison, estimates, fit, methods, outline, simulation
from survivpy.report.sections.analysis import MANY_FITS, analyses, criterion, in_rank_order
from survivpy.results import Average, Estimate, Fit, Results

_CAPTIONS = {
    "Parameter": "Estimates",
    "Derived": "Derived quantities",
    "Coefficient": "Coefficients",
    "Predicted": "Predictions",
    "Quantity": "Estimates",
    "Process": "Process standard deviation",
    "Mean model": "Mean model of the variance components",
    "Shrunk": "Shrunk estimates, with root mean squared errors,",
}


def of_results(results: Results, all_fits: bool = False) -> Blocks:
    parts = analyses(results)
    later = {w for part in (results.fits, results.simulations) for item in part for w in item.warnings}
    untested = (w for w in results.warnings if w not in later and outline.HOMES.get(w.code) != "tests")
    yield from fit.warnings(untested, name_fit=True)
    for part in parts:
        if len(parts) > 1:
            yield Heading(f"Model {part.model}", 1)
        if len(part.fits) > 1:
            yield from _ranking(part.fits, None if all_fits else MANY_FITS)
        if part.importance:
            table = comparison.importance_table(part.importance, len(part.ranked), 3)
            yield table._replace(caption=f"Importance of terms. {comparison.IMPORTANCE_KEY}")
        yield from of_averages(part.averages, part.fits, part.occasions)
        for each in part.ranked[:1] if part.ranked and not all_fits else part.detailed(all_fits):
            yield from of_fit(each, part.occasions)
        for run in results.simulations:
            yield from simulation.simulation(run) if run.model == part.model else ()
    yield from methods.section(results)


def of_fits(fits: Sequence[Fit]) -> Blocks:
    for members in grouped(fits, lambda each: each.model).values():
        yield from _ranking(in_rank_order(members), None)


def _ranking(fits: Sequence[Fit], most: int | None) -> Blocks:
    table, ranked = comparison.ranking_table(fits, most, 2, None), any(defined(f.delta) for f in fits)
    which = "Fits" if table.rows == len(fits) else f"The first {table.rows} of {len(fits):,} fits"
    order = f"ranked by {criterion(fits)}" if ranked else "not ranked"
    yield table._replace(caption=f"{which}, {order}. {comparison.ranking_key(fits)}")


def of_averages(rows: Sequence[Average], fits: Sequence[Fit] = (), occasions: Iterable[str] = ()) -> Blocks:
    if rows:
        yield from averages.alarms(fits)
        for table in averages.tables(rows, averages.style_of(fits, occasions)._replace(number=brief)):
            yield table._replace(
                caption=f"{_CAPTIONS[table.columns[0].header or '']}, averaged over the fits."
            )
        yield from averages.remarks(rows, fits)


def of_fit(one: Fit, occasions: Iterable[str] = ()) -> Blocks:
    formulas = f" ({one.statements})" if "~" in one.statements and one.statements != one.name else ""
    whose = f"the fit {one.name}{formulas}" + ("" if one.converged else ", which DID NOT CONVERGE")
    if not one.converged:
        yield fit.NOT_CONVERGED
    style = estimates.style_of(one, occasions)._replace(number=brief)
    for tables in (
        estimates.of_fit(one, style),
        *(estimates.of_components(c, style) for c in one.components),
    ):
        yield from (
            table._replace(caption=f"{_CAPTIONS[head]} from {whose}.") for head, table in tables.items()
        )
    if any(e.status == "redundant" for e in (*one.parameters, *one.derived, *one.coefficients)):
        yield fit.REDUNDANT
    yield from fit.warnings(one.warnings)
    yield from (Paragraph(note, "note") for note in one.notes)


def of_estimates(items: Sequence[Estimate]) -> Blocks:
    yield estimates.estimates(items, "Name", estimates.Style(number=brief))
