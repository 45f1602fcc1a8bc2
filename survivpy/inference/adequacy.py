"""A fit's statistics of fit: those of its cells, or those of whole histories where they say more."""

import math
from dataclasses import replace

import numpy as np

from survivpy.diagnostics import JobError, Place
from survivpy.graph.operations import Array
from survivpy.inference import goodness
from survivpy.model.problem import Problem, is_individual, statistic_for
from survivpy.optimiser.likelihood import Data, Likelihood
from survivpy.results import GoodnessOfFit

# Different animals of a fit with covariates, past which its expected counts would cost more than the fit.
_UNASKED_ROWS = 3_000
_PERFECT = 1e-9


@np.errstate(all="ignore")
def _with_cells(
    gof: GoodnessOfFit, likelihood: Likelihood, outputs: Array, data: Data, rank: int
) -> GoodnessOfFit:
    counts, cohorts = data.counts[0], int((likelihood.cells.sizes > 0).sum())
    ratios = float(np.where(counts > 0, counts / likelihood.expected_counts(outputs)[0], 0).sum())
    c_hat = goodness.fletcher_c_hat(gof.pearson or 0.0, ratios, gof.df + cohorts + rank, cohorts, rank)
    return replace(gof, fletcher_c_hat=c_hat)


def of_fit(
    likelihood: Likelihood,
    problem: Problem,
    x: Array,
    outputs: Array,
    data: Data,
    rank: int,
    asked: bool = False,
) -> GoodnessOfFit:
    """Unless `asked`, what would be costly is left out."""
    gof = goodness.goodness(likelihood, outputs, data, rank, problem.description.lumped)
    study, name = problem.origin.model.study, statistic_for(problem)
    if not name or (problem.outcomes and not study):
        return gof
    if name != "G":
        if not asked and is_individual(problem) and len(likelihood.animals) > _UNASKED_ROWS:
            return gof
        from survivpy.inference.histories import measures

        try:
            return measures.with_histories(gof, measures.evidence_of(problem, x), rank)
        except JobError:  # the form of individuals can pass a limit that the cells keep within
            if asked:
                raise
            return replace(gof, partial=True)
    if len(likelihood.first) or problem.description.lumped or gof.pearson is None:
        return gof
    gof = _with_cells(gof, likelihood, outputs, data, rank)
    if study and study.complete:
        seen = int((data.counts[0] > 0).sum() - (likelihood.cells.sizes > 0).sum())
        return replace(gof, deviance=gof.g, deviance_df=seen - rank)
    return replace(gof, partial=bool(study))


def fletcher(likelihood: Likelihood, problem: Problem, x: Array, rank: int, place: Place | None) -> float:
    """For CHAT=FLETCHER."""
    gof = of_fit(likelihood, problem, x, problem.tape(x[None]), likelihood.observed, rank, asked=True)
    if gof.fletcher_c_hat is not None and _PERFECT < gof.fletcher_c_hat < math.inf:
        return gof.fletcher_c_hat
    if problem.effects:
        why = "has random effects"
    elif gof.deviance is None and (problem.outcomes or len(likelihood.first) or problem.description.lumped):
        why = "has no counts of all that could have happened"
    else:
        why = "leaves no degrees of freedom, or matches its data exactly"
    message = f"CHAT=FLETCHER compares a fit's counts with those it expects, but this one {why}"
    raise JobError(f"{message}. Give CHAT a value", place)
