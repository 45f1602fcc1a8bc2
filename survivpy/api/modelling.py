"""Fitting, simulating and comparing from Python, in place of a job's procedures."""

import copy
import numbers
import weakref
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from survivpy.api.boundary import announce, expect, statements_of, workers_of
from survivpy.diagnostics import JobError, counted
from survivpy.inference.fitting import Fitted
from survivpy.jobs.job import Run, prepare
from survivpy.jobs.loading import LoadedModel
from survivpy.jobs.plan import (
    MOST_REPLICATES,
    FitPlan,
    SimulationPlan,
    Stage,
    TestPlan,
    settings_of,
    shared_c_hat,
    unique,
)
from survivpy.language.options import given_options
from survivpy.language.outline import Line, parse_fit
from survivpy.limits import Limits
from survivpy.model.cell_function import CellFunction, with_counts, with_sizes
from survivpy.results import Fit, Results, Simulation, StudySummary

Values = str | Mapping[str, float] | Fit

# What `compare` needs to know of a fit, for as long as the user keeps it. Fits stay plain data this way.
_origins: dict[int, Fitted] = {}


def remember(fits: Iterable[Fit], origins: Iterable[Fitted]) -> None:
    for fit, fitted in zip(fits, origins, strict=True):
        _origins[id(fit)] = fitted
        weakref.finalize(fit, _origins.pop, id(fit), None)


def origin(fit: Fit) -> Fitted | None:
    return _origins.get(id(fit))


class Model:
    """A compiled model with its data. `load`, `loads` and `study` make one."""

    def __init__(self, loaded: LoadedModel, limits: Limits) -> None:
        self._loaded, self._compiled, self._limits = loaded, loaded.compiled, limits

    def __repr__(self) -> str:
        model = self._compiled
        parts = [counted(len(model.parameters), "parameter"), counted(len(model.cohorts), "cohort")]
        parts += [counted(len(model.observations), "observation")] * bool(model.observations)
        return f"<Model: {', '.join(parts)}>" + (f"\n{self.summary!r}" if self.summary else "")

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters, in the order that `probabilities` takes them."""
        return tuple(parameter.name for parameter in self._compiled.parameters)

    @property
    def summary(self) -> StudySummary | None:
        """What a study read."""
        return self._loaded.summary

    @cached_property
    def _cells(self) -> CellFunction:
        return CellFunction(self._compiled)

    @property
    def counts(self) -> NDArray[np.float64]:
        """The count in each cell, in the order that `probabilities` gives them."""
        return self._cells.counts.copy()

    def probabilities(self, values: ArrayLike) -> NDArray[np.float64]:
        """Cell probabilities, remainders included: from shape (..., parameters) to (..., cells)."""
        return self._cells(values)

    def _lines(self, values: Values | None, what: str, run: Run) -> list[Line]:
        """Values as the statements that follow INITIAL."""
        if values is None:
            return []
        expect(values, str | Mapping | Fit, what, 'text such as "ALL = 0.5", a dictionary or a fit')
        if isinstance(values, Fit):
            known = (*values.parameters, *values.coefficients)
            run.earlier["GIVEN"] = {e.name.upper(): e.estimate for e in known if e.estimate is not None}
            values = "RETAIN = given"
        elif isinstance(values, Mapping):
            for name, value in values.items():
                expect(value, numbers.Real, f"the value of {name}", "a number")
                if not np.isfinite(float(value)):
                    raise JobError(f"the value of {name} must be a number, not {value}")
            values = "; ".join(f"{name} = {float(value)!r}" for name, value in values.items())
        step = parse_fit(statements_of(values, what), self._limits, initial=True)
        if step.constraints:
            raise JobError("only values belong here, not constraints", step.constraints[0].piece.place)
        return step.initial

    def _plan(self, constraints: str, name: str | None, initial: list[Line], **options: Any) -> FitPlan:
        step = parse_fit(statements_of(constraints, "constraints"), self._limits)
        expect(name, str | None, "the name of a fit", "text")
        name = name or " ".join(constraints.split()).rstrip(";") or "FIT1"
        settings = settings_of(given_options(**options), name)
        return FitPlan(settings, [*step.initial, *initial], step.constraints)

    def fit(
        self,
        constraints: str = "",
        *,
        name: str | None = None,
        initial: Values | None = None,
        counts: Any = None,
        profile: bool = False,
        starts: int | None = None,
        seed: int | None = None,
        chat: float | Literal["pearson", "fletcher"] | None = None,
        information: Literal["observed", "expected", "numerical"] = "observed",
        bootstrap: int | None = None,
        maxfn: int | None = None,
        nsig: int | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> Fit:
        """One fit, under the statements and options of a PROC ESTIMATE. It is named after its constraints.

        `counts` replaces the data, with one for each cell of `probabilities`, flat or by cohort.
        """
        run = Run(Results(), workers_of(workers, scheduler))
        expect(profile, bool | np.bool_, "profile", "True or False")
        plan = self._plan(
            constraints, name, self._lines(initial, "initial", run),
            profile=bool(profile), starts=starts, seed=seed, chat=chat, information=information,
            bootstrap=bootstrap, maxfn=maxfn, nsig=nsig,
        )  # fmt: skip
        model = self._compiled if counts is None else with_counts(self._compiled, self._cells, counts)
        (fit,) = run.all([prepare(model, Stage([plan]))]).fits
        fit = replace(fit, warnings=(*model.notices, *fit.warnings))
        remember([fit], run.origins)
        announce(fit.warnings)
        return fit

    def simulate(
        self,
        truth: Values,
        fits: str | Sequence[str] | Mapping[str, str] = "",
        *,
        nsim: int = 1000,
        seed: int | None = None,
        expected: bool = False,
        sizes: ArrayLike | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> Simulation:
        """PROC SIMULATE and PROC TEST. `fits` holds the constraints of each fit, by name if it is a mapping.

        `sizes` replaces the cohort sizes, with one number for all or one for each.
        """
        run, plans = Run(Results(), workers_of(workers, scheduler)), self._plans(fits)
        expect(nsim, numbers.Real, "nsim", "a whole number")
        options = given_options(nsim=nsim, seed=seed)
        count = None if expected else options.whole("NSIM", 1, MOST_REPLICATES)
        # The slopes of a fit of individuals come with their formulas.
        source = origin(truth) if isinstance(truth, Fit) else None
        formulas = source.problem.origin.constraints if source and source.problem.outcomes else ()
        plan = SimulationPlan(
            count, options.whole("SEED", 0), self._lines(truth, "truth", run), formulas, None
        )
        model = self._compiled if sizes is None else with_sizes(self._compiled, sizes)
        stage = Stage(plans, TestPlan(len(plans), None, None, None), plan)
        (simulation,) = run.all([prepare(model, stage)]).simulations
        simulation = replace(simulation, warnings=(*model.notices, *simulation.warnings))
        announce(simulation.warnings)
        return simulation

    def _plans(self, fits: str | Sequence[str] | Mapping[str, str]) -> list[FitPlan]:
        expect(fits, Iterable, "fits", "constraints, or a list or dictionary of them")
        texts = [fits] if isinstance(fits, str) else fits
        named = list(texts.items()) if isinstance(texts, Mapping) else [(None, text) for text in texts]
        plans, taken = [self._plan(text, name, []) for name, text in named or [(None, "")]], set[str]()
        return [p._replace(settings=p.settings._replace(name=unique(p.settings.name, taken))) for p in plans]


def compare(
    fits: Iterable[Fit] | Mapping[str, Fit],
    *,
    chat: float | Literal["fletcher"] | None = None,
    bootstrap: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Results:
    """PROC TEST: ranks fits of one model to the same data, tests them in pairs and averages them."""
    expect(fits, Iterable, "fits", "a list or dictionary of fits")
    options, taken = given_options(chat=chat, bootstrap=bootstrap, seed=seed), set[str]()
    c_hat, fletcher = shared_c_hat(options)
    fitted: list[Fitted] = []
    renamed: list[Fit] = []
    for key, fit in fits.items() if isinstance(fits, Mapping) else [(None, fit) for fit in fits]:
        expect(fit, Fit, "each thing compared", "a fit")
        name = unique(fit.name if key is None else str(key), taken)
        if id(fit) not in _origins:
            raise JobError(f"{name} is a saved or copied fit, without its model. Fit it again to compare it")
        each = copy.copy(_origins[id(fit)])
        if fitted and not each.comparable(fitted[0]):
            both = f"{name} and {renamed[0].name}"
            raise JobError(f"{both} differ in their model or their data, so they cannot be compared")
        each.settings = each.settings._replace(name=name, chat=c_hat or each.settings.chat)
        if c_hat and c_hat != fit.c_hat:
            again, of_the_model = each.result(), [w for w in fit.warnings if w.fit is None]
            fit = replace(again, gof=fit.gof, warnings=(*of_the_model, *again.warnings))
        notices = tuple(replace(w, fit=w.fit and name) for w in fit.warnings)
        fitted.append(each)
        renamed.append(replace(fit, name=name, model=1, warnings=notices))
    if not fitted:
        raise JobError("there are no fits to compare")
    run, replicates = (
        Run(Results(), workers_of(workers, scheduler)),
        options.whole("BOOTSTRAP", 1, MOST_REPLICATES),
    )
    with run.interruptible():
        run.conclude(
            fitted, renamed[:], TestPlan(len(fitted), replicates, options.whole("SEED", 0), None, fletcher)
        )
    remember(run.results.fits, run.origins)
    said = {notice for fit in renamed for notice in fit.warnings}
    announce(notice for notice in run.results.warnings if notice not in said)
    return run.results
