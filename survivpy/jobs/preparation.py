"""Applies each fit's constraints, so that a slip in the last fit is found before the first is run."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from survivpy.diagnostics import JobError, Notice, Place, suggest
from survivpy.jobs.description import Describer
from survivpy.jobs.loading import LoadedJob, building
from survivpy.jobs.plan import FitPlan, SimulationPlan, Stage
from survivpy.language.outline import Line
from survivpy.language.syntax import Retain
from survivpy.model.assembly import build_problem
from survivpy.model.cell_checks import ImpossibleCell
from survivpy.model.compile import CompiledModel
from survivpy.model.constraints import read_initial
from survivpy.model.problem import Problem
from survivpy.optimiser.likelihood import Likelihood
from survivpy.optimiser.searching.starts import first_start

if TYPE_CHECKING:
    from survivpy.simulation.truth import Truth


class Problems:
    """Those of a stage's fits. Each is built when it is first wanted, which raises what is wrong with it."""

    def __init__(self, model: CompiledModel, fits: Sequence[FitPlan]) -> None:
        self._model, self._fits = model, fits
        self.built: dict[int | None, Problem] = {}

    def __getitem__(self, k: int) -> Problem:
        return self.under(self._fits[k].constraints, k)

    def __iter__(self) -> Iterator[Problem]:
        return map(self.__getitem__, range(len(self._fits)))

    @building()
    def under(self, constraints: Sequence[Line], key: int) -> Problem:
        if (spot := key if constraints else None) not in self.built:
            try:
                self.built[spot] = build_problem(self._model, constraints)
            except ImpossibleCell as error:
                at = constraints[0].piece.place if constraints else None
                under = f", under the constraints that start at {at.source.name}:{at.line}" if at else ""
                raise JobError(error.message + under, error.place) from None
        return self.built[spot]


class Prepared(NamedTuple):
    number: int
    describer: Describer
    stage: Stage
    problems: Problems
    truth: Problem | None

    @property
    def model(self) -> CompiledModel:
        return self.describer.model


class Earlier(dict[str, Mapping[str, float]]):
    """The estimates that RETAIN can name."""

    def __call__(self, name: str, place: Place) -> Mapping[str, float]:
        if name.upper() not in self:
            advice = suggest(name, self)
            if f"{name.upper()}-1" in self:
                advice = f" It is a set: name one of its fits, such as {name}-1."
            raise JobError(f"no earlier fit is named {name}.{advice}", place)
        return self[name.upper()]


def prepare(describer: Describer, stage: Stage, number: int = 1) -> Prepared:
    problems = Problems(describer.model, stage.fits)
    truth = problems.under(stage.simulation.constraints, -1) if stage.simulation else None
    for members in stage.steps():
        if stage.simulation or not stage.fits[members[0]].set_name:
            for k in members:
                problems[k]
            continue
        # The rest of a set is built while its first fits run. Its formulas are read now, and one fit tried.
        for k in members:
            describer.terms(stage.fits[k].constraints)
        _any_of(problems, members)
    return Prepared(number, describer, stage, problems, truth)


def _any_of(problems: Problems, members: Sequence[int]) -> Problem:
    errors = []
    for k in members:
        try:
            return problems[k]
        except JobError as error:
            errors.append(error)
    raise errors[0]


def truth_of(
    prepared: Prepared, retained: Sequence[Problem], values: Mapping[str, float], plan: SimulationPlan
) -> "Truth":
    from survivpy.simulation.truth import Truth, with_slopes

    assert prepared.truth
    fits = list(prepared.problems)
    lenders = [*retained, *sorted(fits, key=lambda problem: -len(problem.names))]
    own = with_slopes(prepared.truth, lenders, values, plan.place)
    return Truth([own, *fits], values, plan.place, plan.nsim is None)


def prepare_job(job: LoadedJob) -> list[Prepared]:
    """Raises whatever can be found wrong with the procedures without fitting."""
    prepared, earlier = [], Earlier()
    for number, (model, stages) in enumerate(zip(job.models, job.stages, strict=True), 1):
        describer = Describer(model)
        for stage in stages:
            prepared.append(prepare(describer, stage, number))
            if plan := stage.simulation:
                values = read_initial(model.compiled, plan.truth, earlier)
                if not any(isinstance(line.node, Retain) for line in plan.truth):
                    truth_of(prepared[-1], [], values, plan)
            for members in stage.steps():
                read_initial(model.compiled, stage.fits[members[0]].initial, earlier)
                earlier.update({stage.fits[k].settings.name.upper(): {} for k in members})
    return prepared


def check_job(job: LoadedJob) -> list[Notice]:
    """What a run would warn of before fitting. Raises what it would refuse."""
    notices = list(job.notices)
    for _, describer, stage, problems, truth in prepare_job(job):
        for k, fit in enumerate(stage.fits):
            try:
                problem = problems[k]
                notices += [replace(notice, fit=fit.settings.name) for notice in problem.description.notices]
                if not truth:
                    likelihood = Likelihood(problem)
                    given = read_initial(describer.model, fit.initial, lambda *_: {})
                    first_start(likelihood, likelihood.observed, problem.point(given), problem.description)
            except JobError as error:
                if not fit.set_name:
                    raise
                notices.append(failure_notice(fit, error))
    return notices


def failure_message(error: Exception) -> str:
    if not isinstance(error, JobError):
        what = f"{type(error).__name__}: {error}"
        return f"a fault in survivpy stopped it ({what}). Please report it, with the job"
    at = error.place
    return error.message + (f" ({at.source.name}:{at.line}:{at.column})" if at and at.source.text else "")


def failure_notice(plan: FitPlan, error: Exception) -> Notice:
    message = f"It cannot be fitted, and is left out of its set: {failure_message(error)}"
    place = plan.settings.place
    return Notice("fit-failed", message.rstrip(".") + ".", place.line if place else None, plan.settings.name)
