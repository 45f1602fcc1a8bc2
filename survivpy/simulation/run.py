"""Simulation from a known truth, and the parametric bootstrap, which is simulation from a fit."""

import math
import secrets
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from survivpy.diagnostics import JobError, Notice, Place, listed
from survivpy.graph.operations import Array
from survivpy.inference.comparison import Pair, pair_up
from survivpy.inference.estimates import Reporter, optional
from survivpy.inference.fitting import Fitted, Settings
from survivpy.model.constraints import ALL
from survivpy.model.problem import Problem, spread
from survivpy.model.regression import TRUE_MARGIN
from survivpy.optimiser.likelihood import Likelihood
from survivpy.optimiser.search import batch_size, work
from survivpy.optimiser.starts import fault_at
from survivpy.results import GoodnessOfFit, Named, RatioTest, Simulation
from survivpy.simulation import summaries
from survivpy.simulation.replicates import Experiment, Outcome, Refit
from survivpy.simulation.workers import Workers, run_chunks

_CHUNK = 1_000  # replicates of a small model; it is part of what a seed means
_CHUNK_WORK = 20_000_000


def new_seed() -> int:
    return secrets.randbelow(10**9)


def _adjustments(given: Mapping[str, float], used: Mapping[str, float]) -> Iterator[Notice]:
    asked = {name: given[name.upper()] for name in used if name.upper() in given}
    changed = [
        name
        for name, value in asked.items()
        if not math.isclose(used[name], value, rel_tol=1e-6, abs_tol=1e-9)
    ]
    if changed:
        parts = listed(f"{name} is {used[name]:.6g} and not {asked[name]:.6g}" for name in changed)
        yield Notice(
            "truth-adjusted", f"The true values do not meet the simulation's constraints, so {parts}."
        )


class Truth:
    """A model at known values of its parameters."""

    def __init__(self, problem: Problem, values: Mapping[str, float], place: Place | None) -> None:
        check_drawable(problem, place)
        x = problem.point(values, TRUE_MARGIN)
        if missing := [name for name, value in zip(problem.names, x, strict=True) if math.isnan(value)]:
            how = "after INITIAL; as in ALL = 0.5; or RETAIN = a fit;" if place else 'as in "ALL = 0.5"'
            raise JobError(f"a simulation needs a true value for {listed(missing)}. Give them {how}", place)
        self.likelihood, self.outputs = Likelihood(problem), problem.tape(x[None])
        with np.errstate(all="ignore"):
            self.data = self.likelihood.expected(self.outputs)
            if not np.isfinite(self.likelihood.at(x[None], self.data)[0]):
                raise fault_at(self.likelihood, self.data, x, problem.description, "at the true values,")
        reported = zip(problem.quantities, problem.report(x[None])[0].tolist(), strict=False)
        used = {q.name: value for q, value in reported if q.state != "unused"}
        # ALL is only a default. It says nothing true of what constraints set, or of what only a fit uses.
        named = {name: value for name, value in values.items() if value != values.get(ALL)}
        self.values = named | {name.upper(): value for name, value in used.items()}
        self.notices = list(_adjustments(named, used))

    def fit(self, problem: Problem, settings: Settings, initial: Mapping[str, float]) -> Fitted:
        """A fit to the expected counts, which is where each replicate's fit starts."""
        check_drawable(problem, settings.place)
        blank, shared = Likelihood(problem), self.likelihood.penalty
        counts = np.zeros((1, blank.size))
        counts[:, :shared] = self.data.counts[:, :shared]
        for row in np.flatnonzero((counts[0] > 0) & (blank.exposure == 0)).tolist():
            message = (
                f"the truth puts animals in this cell, but in the fit {settings.name} its probability is "
                "always zero"
            )
            raise JobError(message, problem.description.cells[row])
        usable = {name: value for name, value in self.values.items() if math.isfinite(value)}
        return Fitted(problem, settings, usable | dict(initial), self.data._replace(counts=counts))

    def of(self, problem: Problem) -> Array:
        known = problem.completed(self.values, margin=0)
        return np.array(
            [known.get(q.name.upper(), self.values.get(q.name.upper(), math.nan)) for q in problem.quantities]
        )


def check_drawable(problem: Problem, place: Place | None) -> None:
    if problem.outcomes:
        raise JobError("data cannot be simulated from a model of individuals", place)
    if problem.description.lumped:
        message = (
            "this study has too many possible histories to list as cells, so data cannot be simulated from it"
        )
        raise JobError(message, place)


def _whole_sizes(likelihood: Likelihood, place: Place | None) -> None:
    sizes = np.concatenate([likelihood.cells.sizes, likelihood.table.trials])
    if (sizes % 1).any():
        message = (
            "random data need a whole number of animals in each cohort, and one has "
            f"{sizes[sizes % 1 > 0][0]:g}"
        )
        raise JobError(message, place)


def _refits(fits: Sequence[Fitted], pairs: Sequence[Pair], report: bool) -> tuple[Refit, ...]:
    """The fits must come smallest first, so that a general one can be retried from those nested in it."""
    reporters = [Reporter(fitted.problem, fitted.structure) for fitted in fits]
    refits = []
    for j, fitted in enumerate(fits):
        likelihood, settings = fitted.likelihood, fitted.settings
        nested = []
        for pair in pairs:
            if pair.general == j and pair.nested:
                index = {q.name: k for k, q in enumerate(fits[pair.reduced].problem.quantities)}
                sources = np.array([index.get(name, -1) for name in fitted.problem.names], np.intp)
                nested.append((pair.reduced, reporters[pair.reduced], sources))
        middle = spread(likelihood.lower, likelihood.upper, np.array(0.5))
        inward = fitted.x + 0.1 * (middle - fitted.x) * np.isfinite(likelihood.upper - likelihood.lower)
        refits.append(
            Refit(
                likelihood=likelihood,
                starts=np.array([fitted.x, inward, fitted.start]),
                covariance=fitted.found.best.covariance[0] if fitted.found.best.regular[0] else None,
                effort=settings.effort,
                information=settings.information if report else "observed",
                chat=settings.given_c_hat,
                pearson_df=fitted.pearson_df() if settings.chat == "PEARSON" else None,
                reporter=reporters[j] if report else None,
                columns=summaries.columns(fitted.problem),
                nested=tuple(nested),
            )
        )
    return tuple(refits)


def _run(experiment: Experiment, count: int, workers: Workers) -> tuple[list[Outcome], bool]:
    likelihoods = [refit.likelihood for refit in experiment.refits]
    size = min(batch_size(lk, max(1, min(_CHUNK, _CHUNK_WORK // (work(lk) + 1)))) for lk in likelihoods)
    return run_chunks(experiment, count, size, workers)


def simulate(
    truth: Truth,
    fits: Sequence[Fitted],
    tested: int,
    nsim: int | None,
    seed: int | None,
    workers: Workers,
    place: Place | None,
) -> Simulation:
    """Fits `nsim` random data sets or, if that is None, reports the fits to the expected counts.

    The first `tested` fits are tested in pairs.
    """
    order = sorted(range(len(fits)), key=lambda k: fits[k].structure.rank)
    ordered = [fits[k] for k in order]
    pairs = [Pair(order.index(a), order.index(b), *rest) for a, b, *rest in pair_up(fits[:tested])]
    truths = [truth.of(fitted.problem) for fitted in ordered]
    notices = [
        n for items in zip(ordered, truths, strict=True) for n in summaries.cautions(*items, nsim is None)
    ]
    notices = [*truth.notices, *notices, *_weights(truth.likelihood, place)]
    stopped, finished = False, 1
    if nsim is None:
        results = [
            summaries.expected_fit(fitted, values) for fitted, values in zip(ordered, truths, strict=True)
        ]
        tests = [summaries.expected_test(ordered, pair) for pair in pairs]
    else:
        _whole_sizes(truth.likelihood, place)
        seed = new_seed() if seed is None else seed
        experiment = Experiment(
            truth.likelihood, truth.outputs[0], _refits(ordered, pairs, report=True), seed
        )
        outcomes, stopped = _run(experiment, nsim, workers)
        finished = len(outcomes[0].converged)
        results = [summaries.simulated_fit(*items) for items in zip(ordered, truths, outcomes, strict=True)]
        tests = [summaries.simulated_test(ordered, outcomes, pair) for pair in pairs]
        notices += [notice for result in results for notice in summaries.losses(result, finished)]
    if stopped:
        notices.append(
            Notice(
                "interrupted",
                f"Stopped by Ctrl-C: the results are partial, from {finished:,} of {nsim:,} replicates.",
            )
        )
    if loose := [test.name for test in tests if not test.nested]:
        notices.append(
            Notice("not-nested", f"Not nested, so the test and its power mean nothing: {listed(loose, 5)}.")
        )
    return Simulation(
        nsim=finished,
        seed=None if nsim is None else seed,
        fits=Named(results[order.index(k)] for k in range(len(fits))),
        tests=Named(tests),
        expected=nsim is None,
        partial=stopped,
        requested=nsim or 1,
        warnings=tuple(replace(notice, line=notice.line or (place and place.line)) for notice in notices),
    )


def _weights(likelihood: Likelihood, place: Place | None) -> list[Notice]:
    message = (
        "Some observations have weights, which the fits use but the draws do not: each is drawn with its own "
        "variance. Coverage, power and simulated p-values mislead if a weight stands for precision or for "
        "repeats."
    )
    return [Notice("weights-not-simulated", message, place.line if place else None)] * bool(
        (likelihood.table.weight != 1).any()
    )


class Bootstrap:
    """Simulated p-values. `notices` and `stopped` say what went wrong on the way."""

    def __init__(self, count: int, seed: int | None, workers: Workers, place: Place | None) -> None:
        self.count, self.workers, self.place = count, workers, place
        self.seed = new_seed() if seed is None else seed
        self.notices: list[Notice] = []
        self.stopped = False

    def _from(self, fits: Sequence[Fitted], what: str) -> tuple[list[Outcome], Array]:
        """Simulates from the first fit and refits them all. Also gives the replicates where all converged."""
        source = fits[0]
        check_drawable(source.problem, self.place)
        _whole_sizes(source.likelihood, self.place)
        refits = _refits(fits, [Pair(0, 1, True)] if fits[1:] else [], report=False)
        outputs = source.problem.tape(source.x[None])[0]
        outcomes, self.stopped = _run(
            Experiment(source.likelihood, outputs, refits, self.seed), self.count, self.workers
        )
        self.notices += [n for n in _weights(source.likelihood, self.place) if n not in self.notices]
        good, line = np.all([outcome.converged for outcome in outcomes], 0), self.place and self.place.line
        if not good.all():
            message = (
                f"{(~good).sum():,} of {len(good):,} bootstrap replicates for {what} did not converge, and "
                "are left out."
            )
            self.notices.append(Notice("replicates-failed", message, line))
        if self.stopped:
            message = (
                f"Stopped by Ctrl-C: the bootstrap for {what} is partial, from {len(good):,} of "
                f"{self.count:,} replicates."
            )
            self.notices.append(Notice("interrupted", message, line))
        return outcomes, good

    def _fields(self, simulated: Array, observed: float) -> dict[str, float | int | None]:
        # The observed data count as one more replicate, so that p is never zero.
        p = (1 + (simulated >= observed - 1e-7).sum()) / (1 + len(simulated)) if len(simulated) else math.nan
        return {
            "bootstrap_p": optional(p),
            "bootstrap_n": self.count,
            "bootstrap_converged": len(simulated),
            "bootstrap_seed": self.seed,
        }

    def goodness(self, fitted: Fitted, gof: GoodnessOfFit) -> GoodnessOfFit:
        if fitted.likelihood.table.sd_estimated:
            message = "BOOTSTRAP was left out: where a standard deviation is estimated, G tests nothing."
            self.notices.append(
                Notice("option-ignored", message, self.place and self.place.line, fitted.settings.name)
            )
        if not fitted.converged or gof.g is None or fitted.likelihood.table.sd_estimated:
            return gof
        (outcome,), good = self._from([fitted], fitted.settings.name)
        mean = outcome.g[good].mean() if good.any() else 0
        fields = self._fields(outcome.g[good], gof.g)
        return replace(gof, bootstrap_c_hat=float(gof.g / mean) if mean > 1e-8 else None, **fields)  # type: ignore[arg-type]

    def ratio(self, reduced: Fitted, general: Fitted, test: RatioTest) -> RatioTest:
        """Simulated data are not overdispersed, so they meet the statistic after its division by c-hat."""
        if not test.nested or test.p is None or self.stopped:
            return test
        (small, large), good = self._from([reduced, general], test.name)
        return replace(test, **self._fields(2 * (large.kernel - small.kernel)[good], test.statistic))  # type: ignore[arg-type]
