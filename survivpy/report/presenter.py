"""How any result shows itself in Python: as text, in a notebook, as a data frame and as figures."""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from survivpy import results as r
from survivpy.diagnostics import JobError, suggest
from survivpy.report import tidy
from survivpy.report.blocks import Block, Blocks, Drawing, Paragraph
from survivpy.report.listing import as_text
from survivpy.report.sections import averages, comparison, detail, estimates, fit, goodness, simulation, study
from survivpy.report.sections.outline import outline


class ResultPresenter:
    """Implements `results.Presenter`. Each method imports only the libraries that it needs."""

    def text(self, result: Any) -> str:
        return as_text(_blocks(result))

    def html(self, result: Any) -> str:
        from survivpy.report.exports.html_report import fragment

        return fragment(_blocks(result))

    def figures(self, result: Any) -> list[Any]:
        from survivpy.report.plots import draw

        return [
            plot.figure for block in _blocks(result) if isinstance(block, Drawing) for plot in draw(block)
        ]

    def markup(self, result: Any, form: str) -> str:
        from survivpy.report.exports import markup, paper

        if isinstance(result, r.Results):
            return markup.written(paper.of_results(result), form)
        items = _items(result)
        if items and isinstance(items[0], r.Fit):
            return markup.written(paper.of_fit(result) if items is not result else paper.of_fits(items), form)
        if items and isinstance(items[0], r.Estimate):
            return markup.written(paper.of_estimates(items), form)
        if items and isinstance(items[0], r.Average):
            return markup.written(paper.of_averages(items), form)
        return markup.written(_blocks(result), form)

    def save_figures(self, result: Any, folder: str | os.PathLike[str]) -> list[Path]:
        from survivpy.report.output import inputs_of, write_figures

        if not isinstance(folder, str | os.PathLike) or folder == "":
            raise JobError(f"the folder must be named by text or a Path, not {folder!r}")
        whole = result if isinstance(result, r.Results) else r.Results()
        return write_figures(_blocks(result), Path(folder), inputs_of(whole))

    def frame(self, result: Any, table: str | None) -> Any:
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame() needs pandas. Install it with: pip install pandas") from None
        columns, rows = _table(result, table)
        # With None, a column that has nothing defined would refuse arithmetic.
        values = [[math.nan if value is None else value for value in row] for row in rows]
        return pandas.DataFrame(values, columns=list(columns))


def _estimates(items: Sequence[r.Estimate]) -> Blocks:
    yield estimates.estimates(items, "Name")
    yield Drawing("estimates", estimates.Families(items, {}))
    yield Drawing("profiles", items)


def _covariance(covariance: r.Covariance) -> Blocks:
    yield from detail.covariances(covariance)
    yield Drawing("correlations", covariance)


# Types that are shown many to a table, and types that are shown one at a time.
_TOGETHER: dict[type, Callable[[Any], Iterable[Block]]] = {
    r.Estimate: _estimates,
    r.RatioTest: comparison.tests,
    r.Average: averages.averages,
    r.Importance: comparison.importance,
    r.Failure: comparison.failures,
    r.SimulatedEstimate: simulation.estimates,
    r.SimulatedTest: simulation.power,
    r.ContingencyTest: study.contingency,
}
_SINGLY: dict[type, Callable[[Any], Iterable[Block]]] = {
    r.Results: lambda results: outline(results, details=False),
    r.Fit: fit.fit,
    r.Covariance: _covariance,
    r.Components: fit.components,
    r.GoodnessOfFit: lambda gof: goodness.goodness(gof, pearson_is_tested=None),
    r.Simulation: simulation.simulation,
    r.SimulatedFit: simulation.fit,
    r.StudySummary: study.summary,
    r.DataTable: study.data,
}


def _items(result: Any) -> Sequence[Any]:
    return result if isinstance(result, r.Named) else [result]


def _blocks(result: Any) -> list[Block]:
    items = _items(result)
    if not items:
        return [Paragraph("(none)")]
    kind = type(items[0])
    if kind is r.Fit and isinstance(result, r.Named):
        models = sorted({each.model for each in items})
        return [b for m in models for b in comparison.ranking([each for each in items if each.model == m])]
    if kind in _TOGETHER:
        return list(_TOGETHER[kind](items))
    return [block for item in items for block in _SINGLY[kind](item)]


def _table(result: Any, name: str | None) -> tidy.Tidy:
    whole, main = _as_results(result)
    if whole is None:
        if name is not None:
            raise ValueError("This result has only one table: call to_frame() without a name.")
        return _own_table(result)
    key = (name or main).lower().removesuffix(".csv")
    if key not in tidy.TABLES:
        known = ", ".join(tidy.TABLES)
        raise ValueError(
            f"There is no table named {name}.{suggest(key, tidy.TABLES)} The tables are {known}."
        )
    return tidy.TABLES[key](whole)


def _as_results(result: Any) -> tuple[r.Results | None, str]:
    """A result that spans several of the CSV tables, set in whole results, and its main table."""
    items = _items(result)
    if isinstance(result, r.Results):
        return result, "simulations" if result.simulations and not result.fits else "estimates"
    if items and isinstance(items[0], r.Fit):
        warnings = tuple(w for each in items for w in each.warnings)
        return r.Results(fits=r.Named(items), warnings=warnings), "fits" if items is result else "estimates"
    if isinstance(result, r.Simulation):
        return r.Results(simulations=(result,), warnings=result.warnings), "simulations"
    if items and isinstance(items[0], r.SimulatedFit):
        run = r.Simulation(items[0].n_converged + items[0].n_failed, None, r.Named(items), r.Named())
        return r.Results(simulations=(run,)), "simulations"
    if isinstance(result, r.StudySummary):
        return r.Results(studies=(result,)), "study_data"
    return None, ""


def _own_table(result: Any) -> tidy.Tidy:
    if isinstance(result, r.Covariance):
        return tidy.Tidy(tidy.PAIR, tidy.pairs(result))
    if isinstance(result, r.DataTable):
        return tidy.Tidy(result.columns, result.rows)
    items = _items(result)
    return tidy.records(type(items[0]), items) if items else tidy.Tidy(["name"], [])
