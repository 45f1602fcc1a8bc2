"""A simulation: how each estimator and each test behaved."""

from collections.abc import Callable, Hashable, Iterable, Sequence

from survivpy.diagnostics import counted
from survivpy.report.blocks import Blocks, Column, Drawing, Facts, Heading, Paragraph, Table, marks, table
from survivpy.report.formats import precise, rounded
from survivpy.report.names import compact, grouped
from survivpy.report.sections.estimates import STATUS_WORDS
from survivpy.report.sections.fit import warnings
from survivpy.results import SimulatedEstimate, SimulatedFit, SimulatedTest, Simulation


def simulation(run: Simulation, number: int | None = None) -> Blocks:
    title = "Simulation" if number is None else f"Simulation {number}"
    if run.expected:
        yield Heading(f"{title} from expected counts")
        yield Paragraph("Nothing was drawn at random: these are large-sample results, from one fit.", "key")
    else:
        size = marks((True, counted(run.nsim, "replicate")), (run.seed is not None, f"seed {run.seed}"))
        yield Heading(f"{title}{', PARTIAL' * run.partial}: {size}", alarm=run.partial)
    if run.partial:
        yield Paragraph(
            f"INTERRUPTED after {run.nsim:,} of {run.requested:,} replicates. These results are partial.",
            "alarm",
        )
    yield from warnings(run.warnings, name_fit=True)
    yield from power(run.tests, run.expected)
    for each in run.fits:
        yield from fit(each, run.expected)


def power(tests: Sequence[SimulatedTest], expected: bool = False) -> Blocks:
    if not tests:
        return
    yield Heading("Power at the 5% level", 3)
    yield table(
        Column("Test", [t.name for t in tests], words=True),
        Column("df", [str(t.df) for t in tests]),
        Column("Power", [rounded(t.power, 4) or "undefined" for t in tests]),
        Column("Monte Carlo error", [rounded(t.power_error, 4) for t in tests]),
        Column("Replicates", [str(t.n) if t.n and not expected else "" for t in tests]),
        Column("Caution", ["" if t.nested else "not nested" for t in tests], words=True),
    )
    yield Drawing("power", tests)


def fit(fit: SimulatedFit, expected: bool = False) -> Blocks:
    yield Heading(f"Simulated fit {fit.name}", 3, alarm=not fit.n_converged)
    if not fit.n_converged:
        yield Paragraph("NOT CONVERGED." if expected else "NOT CONVERGED in any replicate.", "alarm")
    elif fit.n_failed:
        yield Paragraph(
            f"{counted(fit.n_failed, 'replicate')} did not converge. The figures below are of the "
            f"{fit.n_converged:,} that did.",
            "warning",
        )
    if not expected:
        outcomes = [f"converged {fit.n_converged:,}", f"failed {fit.n_failed:,}"]
        outcomes.append(f"with an estimate on a bound {fit.n_on_bound:,}")
        yield Facts([*outcomes, f"parameters {fit.n_parameters}"] if fit.n_parameters else outcomes)
    yield from estimates(fit.parameters, expected, f"Simulated fit {fit.name}")


def tied_sets(items: Iterable[SimulatedEstimate]) -> list[list[SimulatedEstimate]]:
    """Tied parameters share a line only if their truths agree too."""

    def key(e: SimulatedEstimate) -> Hashable:
        return e.tied_to or e.name, e.status, repr((e.truth, e.mean, e.sd, e.mean_se, e.coverage))

    return list(grouped(items, key).values())


def estimates(items: Sequence[SimulatedEstimate], expected: bool = False, title: str = "") -> Blocks:
    sets = tied_sets(items)
    names = Column("Quantity", [compact([e.name for e in members]) for members in sets], words=True)

    def column(header: str, text: Callable[[SimulatedEstimate], str]) -> Column:
        return Column(header, [text(members[0]) for members in sets])

    def tally(header: str, number: Callable[[SimulatedEstimate], int]) -> Column:
        return column(header, lambda e: str(number(e) or "") if e.status not in ("fixed", "unused") else "")

    yield table(
        names,
        column("Truth", lambda e: precise(e.truth)),
        column("Estimate" if expected else "Mean", lambda e: precise(e.mean)),
        column("Bias", lambda e: _beside(e.bias, e)),
        column("SD", lambda e: precise(e.sd)),
        column("SE" if expected else "Mean SE", lambda e: precise(e.mean_se)),
        column("Coverage", lambda e: rounded(e.coverage, 4)),
        column("Status", lambda e: STATUS_WORDS.get(e.status, ""))._replace(words=True),
    )
    errors = table(
        names._replace(header="Monte Carlo error of"),
        column("Mean, bias", lambda e: _beside(e.mean_error, e)),
        column("SD", lambda e: _beside(e.sd_error, e)),
        column("Mean SE", lambda e: _beside(e.mean_se_error, e)),
        column("Coverage", lambda e: rounded(e.coverage_error, 4)),
    )
    trouble = [tally("On a bound", lambda e: e.n_bound), tally("Without SE", lambda e: e.n_without_se)]
    if not expected and len((both := table(*errors.columns, *trouble)).columns) > 1:
        filled = [i for i in range(both.rows) if any(c.cells[i] for c in both.columns[1:])]
        yield Table([c._replace(cells=[c.cells[i] for i in filled]) for c in both.columns])
        if any(any(c.cells) for c in trouble):
            yield Paragraph("'On a bound' and 'Without SE' count replicates.", "key")
    yield Drawing("distributions", items, title)
    yield Drawing("coverage", items, title)


def _beside(value: float | None, e: SimulatedEstimate) -> str:
    """A difference or an error, to six decimals if the mean and the spread that it qualifies are."""
    tiny = any(v and abs(v) < 1e-3 for v in (e.mean, e.sd, e.mean_se))
    return precise(value) if tiny or (value and abs(value) >= 1e-3) else rounded(value, 6)
