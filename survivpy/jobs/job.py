"""Loads a job, and runs its procedures in order."""

import contextlib
import gc
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from survivpy.diagnostics import JobError, Notice, Place, Source, suggest
from survivpy.inference.comparison import Pair, compare, pair_up
from survivpy.inference.fitting import Fitted
from survivpy.inference.verdict import judged, share_c_hat
from survivpy.jobs.loading import LoadedModel, load_model
from survivpy.jobs.plan import Planner, SimulationPlan, Stage, TestPlan
from survivpy.language.outline import Line, Outline, parse_job
from survivpy.language.syntax import Retain
from survivpy.limits import Limits
from survivpy.model.assembly import build_problem
from survivpy.model.cell_checks import ImpossibleCell
from survivpy.model.compile import CompiledModel
from survivpy.model.constraints import read_initial
from survivpy.model.problem import Problem
from survivpy.optimiser.likelihood import Likelihood
from survivpy.optimiser.searching.starts import first_start
from survivpy.optimiser.threads import threads_for
from survivpy.report.inputs import note_opened
from survivpy.results import Fit, Named, RatioTest, Results
from survivpy.simulation.workers import Workers

if TYPE_CHECKING:
    from survivpy.simulation.bootstrap import Bootstrap
    from survivpy.simulation.truth import Truth


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run. `results` holds what was finished, marked as partial."""

    def __init__(self, results: Results) -> None:
        super().__init__()
        self.results = results

    def __reduce__(self) -> tuple[type["Interrupted"], tuple[Results]]:
        return Interrupted, (self.results,)


class LoadedJob(NamedTuple):
    source: Source
    outline: Outline
    models: list[LoadedModel]
    stages: list[list[Stage]]  # for each model
    notices: list[Notice]

    def blank_results(self) -> Results:
        summaries = [(number, model.summary) for number, model in enumerate(self.models, 1)]
        return Results(
            title=self.outline.title,
            warnings=tuple(self.notices),
            studies=tuple(replace(summary, model=number) for number, summary in summaries if summary),
            job_name=self.source.name,
            job_text=self.source.text,
        )


@contextlib.contextmanager
def building() -> Iterator[None]:
    """Graphs are many small objects that all stay alive, so looking for garbage among them is wasted time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@building()
def load_job(source: Source, folder: Path, limits: Limits) -> LoadedJob:
    outline, planner = parse_job(source, limits), Planner()
    stages = [planner.stages(text) for text in outline.models]
    models = [load_model(text, folder, limits) for text in outline.models]
    note_opened([Path(source.name), *(path for model in models for path in model.compiled.files)])
    notices = [*outline.notices, *planner.notices, *(n for model in models for n in model.compiled.notices)]
    return LoadedJob(source, outline, models, stages, sorted(notices, key=lambda notice: notice.line or 0))


class Prepared(NamedTuple):
    """A stage with its constraints applied, so that a slip in the last fit is found before the first runs."""

    number: int
    model: CompiledModel
    stage: Stage
    problems: list[Problem]
    truth: Problem | None


class _Earlier(dict[str, Mapping[str, float]]):
    """The estimates that RETAIN can name."""

    def __call__(self, name: str, place: Place) -> Mapping[str, float]:
        if name.upper() not in self:
            raise JobError(f"no earlier fit is named {name}.{suggest(name, self)}", place)
        return self[name.upper()]


@building()
def prepare(model: CompiledModel, stage: Stage, number: int = 1) -> Prepared:
    unconstrained = cache(lambda: build_problem(model, ()))

    def build(constraints: Sequence[Line]) -> Problem:
        try:
            return build_problem(model, constraints) if constraints else unconstrained()
        except ImpossibleCell as error:
            start = constraints[0].piece.place if constraints else None
            under = f", under the constraints that start at {start.source.name}:{start.line}" if start else ""
            raise JobError(error.message + under, error.place) from None

    truth = build(stage.simulation.constraints) if stage.simulation else None
    return Prepared(number, model, stage, [build(fit.constraints) for fit in stage.fits], truth)


def _truth(
    own: Problem,
    fits: Sequence[Problem],
    retained: Sequence[Problem],
    values: Mapping[str, float],
    plan: SimulationPlan,
) -> "Truth":
    from survivpy.simulation.truth import Truth, with_slopes

    lenders = [*retained, *sorted(fits, key=lambda problem: -len(problem.names))]
    return Truth(
        [with_slopes(own, lenders, values, plan.place), *fits], values, plan.place, plan.nsim is None
    )


def _bootstrap(count: int, seed: int | None, workers: Workers, place: Place | None) -> "Bootstrap":
    from survivpy.simulation.bootstrap import Bootstrap

    return Bootstrap(count, seed, workers, place)


def prepare_job(job: LoadedJob) -> list[Prepared]:
    """Raises whatever can be found wrong with the procedures without fitting."""
    prepared, earlier = [], _Earlier()
    for number, (model, stages) in enumerate(zip(job.models, job.stages, strict=True), 1):
        for stage in stages:
            prepared.append(prepare(model.compiled, stage, number))
            if (plan := stage.simulation) and (truth := prepared[-1].truth):
                values = read_initial(model.compiled, plan.truth, earlier)
                if not any(isinstance(line.node, Retain) for line in plan.truth):
                    _truth(truth, prepared[-1].problems, [], values, plan)
            for fit in stage.fits:
                read_initial(model.compiled, fit.initial, earlier)
                earlier[fit.settings.name.upper()] = {}
    return prepared


def check_job(job: LoadedJob) -> list[Notice]:
    """What a run would warn of before fitting. Raises what it would refuse."""
    notices = list(job.notices)
    for _, model, stage, problems, truth in prepare_job(job):
        for fit, problem in zip(stage.fits, problems, strict=True):
            notices += [replace(notice, fit=fit.settings.name) for notice in problem.description.notices]
            if not truth:
                likelihood, given = Likelihood(problem), read_initial(model, fit.initial, lambda *_: {})
                first_start(likelihood, likelihood.observed, problem.point(given), problem.description)
    return notices


class Run:
    """Gathers results stage by stage. `origins` holds the fitted problem behind each of `results.fits`."""

    def __init__(self, results: Results, workers: Workers) -> None:
        self.results, self.workers = results, workers
        self.origins: list[Fitted] = []
        self.earlier = _Earlier()

    def all(self, stages: Sequence[Prepared]) -> Results:
        with self.interruptible():
            for prepared in stages:
                sizes = [(len(problem.names), problem.tape.n_outputs) for problem in prepared.problems]
                with threads_for(*map(max, zip(*sizes, strict=True))):
                    if prepared.truth and prepared.stage.simulation:
                        self._simulate(prepared, prepared.truth, prepared.stage.simulation)
                    else:
                        self._estimate(prepared)
        return self.results

    @contextlib.contextmanager
    def interruptible(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            if not any(notice.code == "interrupted" for notice in self.results.warnings):
                self._warn([Notice("interrupted", "Stopped by Ctrl-C: the results are partial.")])
            raise Interrupted(self.results) from None

    def _warn(self, notices: Sequence[Notice]) -> None:
        self.results = replace(self.results, warnings=(*self.results.warnings, *notices))

    def _initial(self, model: CompiledModel, lines: Sequence[Line]) -> dict[str, float]:
        return read_initial(model, lines, self.earlier)

    def _estimate(self, prepared: Prepared) -> None:
        fitted: list[Fitted] = []
        fits: list[Fit] = []
        try:
            for plan, problem in zip(prepared.stage.fits, prepared.problems, strict=True):
                fitted.append(Fitted(problem, plan.settings, self._initial(prepared.model, plan.initial)))
                fits.append(self._result(fitted[-1], prepared.number))
        except KeyboardInterrupt:
            self._keep(fitted[: len(fits)], fits)
            raise
        self.conclude(fitted, fits, prepared.stage.test)

    def _result(self, fitted: Fitted, number: int) -> Fit:
        fit = replace(fitted.result(), model=number)
        self.earlier[fit.name.upper()] = fitted.values(fitted.x)  # afterwards, since a profile may move it
        return fit

    def _keep(self, fitted: Sequence[Fitted], fits: Sequence[Fit]) -> None:
        self.origins += fitted
        self.results = replace(self.results, fits=Named([*self.results.fits, *fits]))
        self._warn([notice for fit in fits for notice in fit.warnings])

    def conclude(self, fitted: Sequence[Fitted], fits: list[Fit], test: TestPlan | None) -> None:
        """Compares the fits, and then runs the bootstraps, since a comparison may improve a fit.

        Each step updates the lists in place, so that Ctrl-C loses nothing that is finished.
        """
        tests: list[RatioTest] = []
        notices: list[Notice] = []
        try:
            pairs = self._compare(fitted[: test.fits], fits, test, tests, notices) if test else []
            for k, each in enumerate(fitted):
                self._bootstrap(each, fits, k)
            if test and test.bootstrap:
                bootstrap = _bootstrap(test.bootstrap, test.seed, self.workers, test.place)
                bootstrap.notices = notices
                for k, pair in enumerate(pairs):
                    tests[k] = bootstrap.ratio(fitted[pair.reduced], fitted[pair.general], tests[k])
                if bootstrap.stopped:
                    raise KeyboardInterrupt
        finally:
            self._keep(fitted, judged(fitted, fits))
            self.results = replace(self.results, tests=Named([*self.results.tests, *tests]))
            self._warn(notices)

    def _compare(
        self,
        fitted: Sequence[Fitted],
        fits: list[Fit],
        test: TestPlan,
        tests: list[RatioTest],
        notices: list[Notice],
    ) -> list[Pair]:
        number, before = fits[0].model, [each.value for each in fitted]
        pairs = pair_up(fitted)
        if test.fletcher:
            share_c_hat(fitted, test.place)
        for k, each in enumerate(fitted):
            if each.value != before[k] or test.fletcher:
                old, new = fits[k], self._result(each, number)
                fits[k] = replace(new, gof=old.gof) if each.value == before[k] else new
        comparison = compare(fits[: test.fits], pairs, test.place)
        fits[: test.fits] = comparison.fits
        tests += [replace(each, model=number) for each in comparison.tests]
        notices += comparison.notices
        averages = [replace(each, model=number) for each in comparison.averages if test.fits > 1]
        self.results = replace(self.results, averages=Named([*self.results.averages, *averages]))
        return pairs

    def _bootstrap(self, fitted: Fitted, fits: list[Fit], k: int) -> None:
        fit, settings = fits[k], fitted.settings
        if settings.bootstrap and fit.gof.bootstrap_n is None:
            bootstrap = _bootstrap(settings.bootstrap, settings.seed, self.workers, settings.place)
            gof = bootstrap.goodness(fitted, fit.gof)
            more = [replace(notice, fit=fit.name) for notice in bootstrap.notices]
            fits[k] = replace(fit, gof=gof, warnings=(*fit.warnings, *more))
            if bootstrap.stopped:
                raise KeyboardInterrupt

    def _simulate(self, prepared: Prepared, problem: Problem, plan: SimulationPlan) -> None:
        from survivpy.simulation.run import simulate

        number, model, stage, problems, _ = prepared
        names = {line.node.fit.value.upper() for line in plan.truth if isinstance(line.node, Retain)}
        retained = [
            build_problem(model, origin.problem.origin.constraints)
            for fit, origin in zip(self.results.fits, self.origins, strict=True)
            if fit.model == number
            and fit.name.upper() in names
            and (origin.problem.outcomes or origin.problem.effects)
        ]
        truth, fitted = _truth(problem, problems, retained, self._initial(model, plan.truth), plan), []
        for fit, each in zip(stage.fits, truth.problems, strict=True):
            fitted.append(truth.fit(each, fit.settings, self._initial(model, fit.initial)))
            # A fit to the job's own data keeps its name, so that every RETAIN of it means the same.
            if all(real.name.upper() != fit.settings.name.upper() for real in self.results.fits):
                self.earlier[fit.settings.name.upper()] = fitted[-1].values(fitted[-1].x)
        tested = stage.test.fits if stage.test else 0
        simulation = simulate(truth, fitted, tested, plan.nsim, plan.seed, self.workers, plan.place)
        self.results = replace(
            self.results, simulations=(*self.results.simulations, replace(simulation, model=number))
        )
        self._warn(simulation.warnings)
        if simulation.partial:
            raise KeyboardInterrupt
