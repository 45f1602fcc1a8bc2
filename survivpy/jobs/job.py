"""Runs a job's procedures in order."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

from survivpy.diagnostics import Notice
from survivpy.inference.fitting import Fitted
from survivpy.jobs.conclusion import Conclusion
from survivpy.jobs.description import Made
from survivpy.jobs.loading import LoadedJob, building, load_job
from survivpy.jobs.plan import SimulationPlan, TestPlan
from survivpy.jobs.preparation import (
    Earlier,
    Prepared,
    check_job,
    failure_message,
    failure_notice,
    prepare_job,
    truth_of,
)
from survivpy.language.syntax import Retain
from survivpy.model.assembly import build_problem
from survivpy.model.constraints import read_initial
from survivpy.optimiser import pulse
from survivpy.optimiser.threads import threads_for
from survivpy.results import Failure, Fit, Named, Results
from survivpy.simulation.crew import Workers

__all__ = ["Interrupted", "LoadedJob", "Run", "building", "check_job", "load_job", "prepare_job"]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run. `results` holds what was finished, marked as partial."""

    def __init__(self, results: Results) -> None:
        super().__init__()
        self.results = results

    def __reduce__(self) -> tuple[type["Interrupted"], tuple[Results]]:
        return Interrupted, (self.results,)


class Run:
    """Gathers results stage by stage. `origins` holds what each of `results.fits` was made from."""

    def __init__(self, results: Results, workers: Workers) -> None:
        self.results, self.workers = results, workers
        self.origins: list[Made | None] = []
        self.earlier = Earlier()

    def all(self, stages: Sequence[Prepared]) -> Results:
        with self.interruptible():
            for prepared in stages:
                sizes = [(len(p.names), p.tape.n_outputs) for p in prepared.problems.built.values()]
                with threads_for(*map(max, zip(*sizes, strict=True))):
                    if prepared.stage.simulation:
                        self._simulate(prepared, prepared.stage.simulation)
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

    def _estimate(self, prepared: Prepared) -> None:
        stage, done = prepared.stage, dict[int, tuple[Made, Fit]]()

        def conclusion() -> Conclusion:
            made, fits = [each for each, _ in done.values()], [fit for _, fit in done.values()]
            return Conclusion(made, fits, prepared.number, self.workers)

        try:
            for members in stage.steps():
                plan = stage.fits[members[0]]
                initial = read_initial(prepared.model, plan.initial, self.earlier)
                if plan.set_name:
                    self._fit_set(prepared, members, initial, done)
                else:
                    # A fit cannot know how many steps it will take, so its bar only counts them.
                    bar = self.workers.bar(None, f"steps of {plan.settings.name}")
                    with bar as advance, pulse.reported_to(advance):
                        fitted = Fitted(prepared.problems[members[0]], plan.settings, initial)
                        made = Made(fitted, plan, prepared.describer)
                        done[members[0]] = made, made.result()
                # Only now, since a profile may move a fit.
                self.earlier.update({stage.fits[k].settings.name.upper(): {} for k in members})
                self._retain([done[k][0] for k in members if k in done])
        except KeyboardInterrupt:
            self._keep(conclusion())
            raise
        test = stage.test and stage.test._replace(fits=sum(k < stage.test.fits for k in done))
        self.conclude(conclusion(), test)

    def _retain(self, origins: Sequence[Made | None]) -> None:
        self.earlier.update(
            {m.fitted.settings.name.upper(): m.fitted.values(m.fitted.x) for m in origins if m}
        )

    def _fit_set(
        self,
        prepared: Prepared,
        members: list[int],
        initial: dict[str, float],
        done: dict[int, tuple[Made, Fit]],
    ) -> None:
        from survivpy.jobs.sets.fitting import SetOfFits

        together, errors = SetOfFits(prepared, members, initial, self.workers), {}
        try:
            together.run()
        finally:
            for k, outcome in sorted(together.outcomes.items()):
                if isinstance(outcome, Exception):
                    errors[k] = outcome
                else:
                    done[k] = outcome
            failed = [(prepared.stage.fits[k], error) for k, error in errors.items()]
            failures = [
                Failure(
                    plan.settings.name, plan.statements, failure_message(e), plan.set_name, prepared.number
                )
                for plan, e in failed
            ]
            self.results = replace(self.results, failures=Named([*self.results.failures, *failures]))
            self._warn([failure_notice(*each) for each in failed])
        if len(errors) == len(members):
            raise errors[members[0]]

    def conclude(self, conclusion: Conclusion, test: TestPlan | None) -> None:
        """Ctrl-C loses nothing that is finished."""
        try:
            conclusion.draw(test)
        finally:
            self._keep(conclusion)
        self._retain(conclusion.improved)

    def _keep(self, conclusion: Conclusion) -> None:
        self.origins += conclusion.origins
        self.results = conclusion.added_to(self.results)

    def _simulate(self, prepared: Prepared, plan: SimulationPlan) -> None:
        from survivpy.simulation.run import simulate

        number, model, stage = prepared.number, prepared.model, prepared.stage
        names = {line.node.fit.value.upper() for line in plan.truth if isinstance(line.node, Retain)}
        retained = [
            build_problem(model, made.fitted.problem.origin.constraints)
            for fit, made in zip(self.results.fits, self.origins, strict=True)
            if fit.model == number
            and fit.name.upper() in names
            and made
            and (made.fitted.problem.outcomes or made.fitted.problem.effects)
        ]
        truth, fitted = truth_of(prepared, retained, read_initial(model, plan.truth, self.earlier), plan), []
        for fit, each in zip(stage.fits, truth.problems, strict=True):
            fitted.append(truth.fit(each, fit.settings, read_initial(model, fit.initial, self.earlier)))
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
