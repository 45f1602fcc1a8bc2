"""The statistics of fit that come from whole histories."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from survivpy.graph.operations import Array
from survivpy.graph.rows.blocks import merge
from survivpy.graph.rows.histories import columns_of, events_of
from survivpy.graph.rows.markov import Chain
from survivpy.inference import goodness
from survivpy.inference.estimates import optional
from survivpy.inference.histories.chances import Kinds, Known, possible
from survivpy.inference.histories.deviance import known_at, risks, statistic, sums
from survivpy.model.drawable import Drawable, Observed, carried, chain_of, drawable
from survivpy.model.problem import Problem, is_individual, spread
from survivpy.results import GoodnessOfFit

_COUNTABLE = 2**53  # beyond it, a float no longer counts single histories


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


def evidence_of(problem: Problem, x: Array) -> Evidence:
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
        fletcher_c_hat=goodness.fletcher_c_hat(pearson, ratios + totals, outcomes, cohorts, spent),
        partial=gof.g is not None and (df != gof.df or seen.lost.any().item()),
    )
