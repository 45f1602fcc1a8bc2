"""Fitting and simulating from Python, in place of a job's procedures."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from survivpy.api.boundary import announce, expect, statements_of, workers_of
from survivpy.api.origins import origin, remember
from survivpy.diagnostics import JobError, counted
from survivpy.jobs.description import Describer
from survivpy.jobs.job import Run
from survivpy.jobs.loading import LoadedModel
from survivpy.jobs.plan import (
    MOST_REPLICATES,
    FitPlan,
    SimulationPlan,
    Stage,
    TestPlan,
    plans_of,
    settings_of,
    test_of,
    under_test,
    unique,
)
from survivpy.jobs.preparation import prepare
from survivpy.language.options import given_options
from survivpy.language.outline import Line, parse_fit
from survivpy.language.sets.members import is_set
from survivpy.limits import Limits
from survivpy.model.cell_function import CellFunction, with_counts, with_sizes
from survivpy.model.compile import CompiledModel
from survivpy.results import Fit, Results, Simulation, StudySummary

Values = str | Mapping[str, float] | Fit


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

    def _plans(
        self, constraints: str, name: str | None, initial: list[Line], taken: set[str], **options: Any
    ) -> list[FitPlan]:
        step = parse_fit(statements_of(constraints, "constraints"), self._limits)
        expect(name, str | None, "the name of a fit", "text")
        expect(options.get("profile", False), bool | np.bool_, "profile", "True or False")
        usual = "SET" if is_set(step.constraints) else " ".join(constraints.split()).rstrip(";") or "FIT1"
        options["profile"] = bool(options.get("profile"))
        settings = settings_of(given_options(**options), unique(name or usual, taken))
        return plans_of(step._replace(initial=[*step.initial, *initial]), settings, taken, self._limits)

    @cached_property
    def _describer(self) -> Describer:
        return Describer(self._loaded)

    def _with(self, compiled: CompiledModel) -> Describer:
        """For other counts or sizes, which are no longer those of the study's histories."""
        return Describer(self._loaded._replace(compiled=compiled, study=None))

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
        plans = self._plans(
            constraints, name, self._lines(initial, "initial", run), set(),
            profile=profile, starts=starts, seed=seed, chat=chat, information=information,
            bootstrap=bootstrap, maxfn=maxfn, nsig=nsig,
        )  # fmt: skip
        if plans[0].set_name:
            raise JobError("OR and SUBSETS make several fits. Use fit_set, which ranks them, in place of fit")
        own = counts is None
        describer = self._describer if own else self._with(with_counts(self._compiled, self._cells, counts))
        (fit,) = run.all([prepare(describer, Stage(plans))]).fits
        fit = replace(fit, warnings=(*self._compiled.notices, *fit.warnings))
        remember([fit], run.origins)
        announce(fit.warnings)
        return fit

    def fit_set(
        self,
        constraints: str | Sequence[str] | Mapping[str, str],
        *,
        rank: Literal["aicc", "bic", "AICc", "BIC"] = "AICc",
        chat: float | Literal["fletcher"] | None = None,
        initial: Values | None = None,
        profile: bool = False,
        starts: int | None = None,
        seed: int | None = None,
        information: Literal["observed", "expected", "numerical"] = "observed",
        maxfn: int | None = None,
        nsig: int | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> Results:
        """The fits that OR and SUBSETS stand for, ranked and averaged as by PROC TEST.

        `constraints` may be a list of several, or a dictionary that names them.
        """
        blank = Results(
            warnings=tuple(self._compiled.notices), studies=(self.summary,) if self.summary else ()
        )
        run = Run(blank, workers_of(workers, scheduler))
        plans = self._several(
            constraints, "constraints", self._lines(initial, "initial", run),
            profile=profile, starts=starts, seed=seed, information=information, maxfn=maxfn, nsig=nsig,
        )  # fmt: skip
        test, c_hat = test_of(given_options(rank=rank, chat=chat), len(plans))
        results = run.all([prepare(self._describer, Stage(under_test(plans, test, c_hat), test))])
        remember(results.fits, run.origins)
        announce(results.warnings)
        return results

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
        run, plans = Run(Results(), workers_of(workers, scheduler)), self._several(fits, "fits", [])
        expect(nsim, numbers.Real, "nsim", "a whole number")
        options = given_options(nsim=nsim, seed=seed)
        count = None if expected else options.whole("NSIM", 1, MOST_REPLICATES)
        # The slopes of a fit of individuals come with their formulas.
        made = origin(truth) if isinstance(truth, Fit) else None
        source = made.fitted if made else None
        formulas = source.problem.origin.constraints if source and source.problem.outcomes else ()
        plan = SimulationPlan(
            count, options.whole("SEED", 0), self._lines(truth, "truth", run), formulas, None
        )
        describer = self._describer if sizes is None else self._with(with_sizes(self._compiled, sizes))
        stage = Stage(plans, TestPlan(len(plans), None, None, None), plan)
        (simulation,) = run.all([prepare(describer, stage)]).simulations
        simulation = replace(simulation, warnings=(*self._compiled.notices, *simulation.warnings))
        announce(simulation.warnings)
        return simulation

    def _several(
        self, fits: str | Sequence[str] | Mapping[str, str], what: str, initial: list[Line], **options: Any
    ) -> list[FitPlan]:
        expect(fits, Iterable, what, "constraints, or a list or dictionary of them")
        texts, taken = [fits] if isinstance(fits, str) else fits, set[str]()
        named = list(texts.items()) if isinstance(texts, Mapping) else [(None, text) for text in texts]
        return [
            plan
            for name, text in named or [(None, "")]
            for plan in self._plans(text, name, initial, taken, **options)
        ]
