"""What a maximum shows, gathered as the results of a fit."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from survivpy.diagnostics import Notice, listed
from survivpy.graph.operations import Array
from survivpy.inference import adequacy, advice, goodness
from survivpy.inference.estimates import ESTIMATED, STATUSES, Estimates, Reporter, interval, optional
from survivpy.inference.fitting import Fitted
from survivpy.inference.profiling import profiled
from survivpy.model.formulas.predictions import Wanted
from survivpy.model.problem import Problem
from survivpy.results import Components, Covariance, Estimate, Fit, Named

if TYPE_CHECKING:
    from survivpy.inference.profiles.intervals import Interval
    from survivpy.optimiser.laplace.marginal import Marginal


def findings(fitted: Fitted) -> Fit:
    c_hat, estimates, intervals, skipped = profiled(fitted)
    problem, likelihood, settings = fitted.problem, fitted.likelihood, fitted.settings
    outputs, where = problem.tape(fitted.x[None]), problem.description
    offset = float(likelihood.constant(fitted.data)[0])
    kernel, rank, n = fitted.value + offset, fitted.structure.rank, where.n_effective
    correction = 2 * rank + 2 * rank * (rank + 1) / (n - rank - 1) if n > rank + 1 else math.nan
    groups = _named(problem, estimates, intervals)
    notices: list[Notice] = [
        *where.notices,
        *advice.on_search(problem, fitted.found, settings.maxfn, offset),
        *advice.on_estimates(problem, fitted.structure, fitted.found.best, estimates),
        *advice.on_profiles(problem, estimates, intervals, skipped),
        *(advice.on_cells(problem, outputs[0]) if fitted.converged else ()),
        *advice.on_statistics(problem, rank, c_hat),
        *advice.on_predictions(problem, groups["prediction"]),
        *_faults(problem, fitted.x, outputs[0, likelihood.logs]),
    ]
    more: list[Notice | str | Components] = [*fitted.remarks]
    if problem.components:
        from survivpy.inference.effects import components

        more += components.components(problem, fitted.found.best, estimates, c_hat)
    if problem.effects:
        from survivpy.inference.effects import doubts

        more += doubts.on_effects(problem, estimates, fitted.x, fitted.converged)
        if settings.profile and (unprofiled := listed(q.name for q in problem.quantities if q.random)):
            more.append(f"No profile interval is given for what depends on random effects: {unprofiled}.")
    gof = adequacy.of_fit(likelihood, problem, fitted.x, outputs, fitted.data, rank)
    if problem.effects:
        gof = replace(gof, p=None, pooled_pearson=None, pooled_df=None, pooled_p=None)
    notices += [each for each in more if isinstance(each, Notice)]
    line = settings.place.line if settings.place else None
    return Fit(
        name=settings.name,
        converged=fitted.converged,
        loglik=kernel + goodness.coefficient(likelihood),
        kernel=kernel,
        n_parameters=rank,
        n_effective=n,
        aic=2 * rank - 2 * kernel,
        aicc=optional(correction - 2 * kernel),
        c_hat=c_hat,
        qaicc=optional(correction - 2 * kernel / c_hat),
        delta=None,
        weight=None,
        parameters=groups["parameter"],
        derived=groups["derived"],
        coefficients=groups["coefficient"],
        predictions=groups["prediction"],
        covariance=_covariance(fitted, estimates, c_hat) if settings.covariance else None,
        gof=gof,
        cells=goodness.cell_results(likelihood, outputs, where),
        observations=goodness.observation_results(likelihood, outputs, where),
        information=settings.information,
        evaluations=fitted.found.evaluations,
        starts=fitted.found.starts,
        cohort_captions=where.cohort_captions,
        axes=where.axes,
        notes=(*fitted.notes, *(each for each in more if isinstance(each, str))),
        components=Named(each for each in more if isinstance(each, Components)),
        warnings=tuple(replace(notice, fit=settings.name, line=notice.line or line) for notice in notices),
    )


def _faults(problem: Problem, x: Array, logs: Array) -> list[Notice]:
    if not problem.outcomes:
        return []
    if not problem.marginal:
        return problem.outcomes.faults(problem.outward(x), logs)
    marginal = cast("Marginal", problem)
    mode = marginal.modes(x)
    return problem.outcomes.faults(marginal.joint.outward(mode.x), logs) if mode else []


def predicted(fitted: Fitted, wanted: Sequence[Wanted], c_hat: float) -> Named[Estimate]:
    problem = fitted.problem.reporting(fitted.problem.predictor(wanted))
    found = fitted.structure_of(problem)
    return _named(problem, Reporter(problem, found)(fitted.found.best, np.array([c_hat])), {})["prediction"]


def _covariance(fitted: Fitted, estimates: Estimates, c_hat: float) -> Covariance:
    chosen = {
        q.variable: q.name
        for k, q in enumerate(fitted.problem.quantities)
        if q.variable is not None
        and q.tied_to is None
        and estimates.status[0, k] == ESTIMATED
        and fitted.converged
    }
    matrix = fitted.problem.outward(fitted.problem.outward(fitted.found.best.covariance[0]).T)
    matrix = matrix[np.ix_(list(chosen), list(chosen))]
    return Covariance(tuple(chosen.values()), tuple(map(tuple, ((matrix + matrix.T) * (c_hat / 2)).tolist())))


def _named(
    problem: Problem, estimates: Estimates, intervals: "dict[int, Interval]"
) -> dict[str, Named[Estimate]]:
    groups: dict[str, list[Estimate]] = {"parameter": [], "derived": [], "coefficient": [], "prediction": []}
    by_name = {problem.quantities[k].name: found for k, found in intervals.items()}
    values, errors, statuses = (part[0] for part in estimates)
    limits = interval(
        values,
        errors,
        np.array([q.scale for q in problem.quantities], str),
        np.array([q.above for q in problem.quantities], float),
    )
    rows = zip(*(part.tolist() for part in (values, errors, *limits, statuses)), strict=True)
    for quantity, (*numbers, status) in zip(problem.quantities, rows, strict=True):
        lower, upper, points = by_name.get(quantity.tied_to or quantity.name, (math.nan, math.nan, ()))
        value, se, low, high, least, most = map(optional, (*numbers, lower, upper))
        estimate = Estimate(
            quantity.name,
            quantity.label,
            value,
            se,
            low,
            high,
            least,
            most,
            STATUSES[status],
            quantity.tied_to,
            points,
            quantity.scale,
            quantity.above,
        )
        groups[quantity.group].append(estimate)
    return {group: Named(items) for group, items in groups.items()}
