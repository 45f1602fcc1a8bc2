"""A fit's statistics of fit: those of its cells, and those of whole histories."""

import math
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from survivpy.diagnostics import JobError, Place
from survivpy.graph.operations import Array
from survivpy.graph.rows.blocks import merge
from survivpy.graph.rows.histories import columns_of, events_of
from survivpy.graph.rows.markov import Chain
from survivpy.inference import goodness
from survivpy.inference.estimates import optional
from survivpy.inference.histories.chances import Kinds, Known, possible
from survivpy.inference.histories.deviance import known_at, risks, statistic, sums
from survivpy.model.drawable import Drawable, Observed, carried, chain_of, drawable, statistic_for
from survivpy.model.problem import Problem, spread
from survivpy.optimiser.likelihood import Data, Likelihood
from survivpy.results import GoodnessOfFit

# Different animals of a fit with covariates, past which its expected counts would cost more than the fit.
_UNASKED_ROWS = 3_000
_COUNTABLE = 2**53  # beyond it, a float no longer counts single histories
_PERFECT = 1e-9


class Evidence(NamedTuple):
    """A study's histories, with the chain of one fit at its estimates and at a point of no special kind."""

    chain: Chain
    known: Known
    generic: Known
    seen: Observed
    rows: Array  # for each row, the first with the same chances
    totals: int  # the observations beside the histories: of a full likelihood, the numbers caught

    def statistic(self, name: str, sessions: tuple[int, ...]) -> float:
        sets = np.zeros(len(self.rows), np.intp)
        return float(statistic(name, sessions, self.chain, self.known, self.seen, self.rows, sets, 1)[0])


def _generic(problem: Problem) -> Array:
    """Near zero for a coefficient, lest a covariate take its link to the end."""
    shares, unbounded = (
        np.random.default_rng(0).uniform(0.05, 0.15, len(problem.lower)),
        np.isinf(problem.lower),
    )
    return np.where(
        unbounded & np.isinf(problem.upper), shares / 100, spread(problem.lower, problem.upper, shares)
    )


def _alike(chain: Chain, seen: Observed) -> Array:
    firsts, which = merge([seen.cohort, *columns_of(chain)], len(seen.counts))
    return np.asarray(firsts[which])


def evidence_in(form: Drawable, x: Array) -> list[Evidence]:
    problem, found = form.problem, []
    for seen in form.observed:
        chain = chain_of(problem, seen.call)
        known = [known_at(chain, problem.variables, problem.outward(p[None])) for p in (x, _generic(problem))]
        found.append(
            Evidence(chain, known[0], known[1], seen, _alike(chain, seen), len(problem.observations.y))
        )
    return found


def is_individual(problem: Problem) -> bool:
    """Whether a formula sets apart animals of one cohort, or follows their histories."""
    return any(each.individual.any() for each in problem.regressions)


def _evidence(problem: Problem, x: Array) -> Evidence:
    if is_individual(problem):
        form = drawable(problem)
        return evidence_in(form, x if form.problem is problem else carried(problem, x, form.problem))[0]
    # The parameters' values are all that the chain needs, so the fit is not built again in that form.
    assert problem.origin.model.study
    model, seen = problem.origin.model.study.tallied()
    chain, known = cast(Chain, model.outcomes[seen.call].chain), []
    for values in (problem.named(x), problem.named(_generic(problem))):
        pairs = ((p.node, values.get(p.name.upper())) for p in model.parameters)
        known.append({node: np.array([value]) for node, value in pairs if value is not None})
    return Evidence(chain, known[0], known[1], seen, _alike(chain, seen), len(model.observations))


def _fletcher(pearson: float, ratios: float, outcomes: float, cohorts: int, spent: int) -> float | None:
    """Fletcher (2012, Biometrika 99:230-237), arranged so that `outcomes` may be too many for a float."""
    if outcomes - cohorts - spent <= 0 or ratios <= cohorts:
        return None
    return optional(pearson / (ratios - cohorts) / (1 - spent / (outcomes - cohorts)))


def with_histories(gof: GoodnessOfFit, evidence: Evidence, rank: int) -> GoodnessOfFit:
    chain, known, generic, seen, rows, totals = evidence
    found = [float(each[0]) for each in sums(chain, known, seen, rows, np.zeros(len(rows), np.intp))]
    deviance, pearson, ratios, histories = found
    used = np.flatnonzero(seen.counts)
    firsts = used[np.unique(seen.cohort[used], return_index=True)[1]]
    lost, cohorts = risks(seen, chain.seen.shape[1]), len(firsts)
    kinds = Kinds(firsts, np.zeros(cohorts, np.intp), firsts, np.ones(cohorts))
    own = None if lost is None else lost[seen.group[firsts]]
    outcomes = float(possible(chain, generic, kinds, events_of(chain)[firsts] != 0, own).sum()) + totals
    spent = rank + (0 if lost is None else int(((lost > 0) & (lost < 1)).sum()))
    df = round(outcomes) - cohorts - spent if outcomes < _COUNTABLE else None
    return replace(
        gof,
        deviance=optional(deviance),
        deviance_df=round(histories) - cohorts - spent,
        history_pearson=optional(pearson),
        history_df=df,
        fletcher_c_hat=_fletcher(pearson, ratios + totals, outcomes, cohorts, spent),
        partial=gof.g is not None and (df != gof.df or seen.lost.any().item()),
    )


@np.errstate(all="ignore")
def _with_cells(
    gof: GoodnessOfFit, likelihood: Likelihood, outputs: Array, data: Data, rank: int
) -> GoodnessOfFit:
    counts, cohorts = data.counts[0], int((likelihood.cells.sizes > 0).sum())
    ratios = float(np.where(counts > 0, counts / likelihood.expected_counts(outputs)[0], 0).sum())
    c_hat = _fletcher(gof.pearson or 0.0, ratios, gof.df + cohorts + rank, cohorts, rank)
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
        try:
            return with_histories(gof, _evidence(problem, x), rank)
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
