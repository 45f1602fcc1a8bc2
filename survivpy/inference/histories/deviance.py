"""The deviance of whole histories: twice the gap to a model that gives each cohort its observed shares."""

from collections.abc import Sequence

import numpy as np

from survivpy.graph.operations import Array
from survivpy.graph.rows.blocks import merge
from survivpy.graph.rows.histories import unseen
from survivpy.model.drawable import Observed, chain_at
from survivpy.model.problem import Problem


def _by_set(counts: Array, sets: Array, keys: Sequence[Array], n: int) -> Array:
    """For each of n data sets, the sum of y ln y over the totals y of the rows that are alike in the keys."""
    firsts, which = merge([sets, *keys], len(sets))
    totals = np.bincount(which, counts)
    return np.bincount(sets[firsts], totals * np.log(np.where(totals > 0, totals, 1)), n)


def losses(rows: Observed) -> tuple[Array, Array, Array]:
    """For each encounter: its row, its occasion, and whether the animal was lost at it."""
    row, time = np.nonzero(rows.events > 1)
    return row, time, rows.lost[row] & (np.diff(row, append=-1) != 0)


def saturated(rows: Observed, sets: Array | None = None, n: int = 1) -> Array:
    """The most that the chains' log-likelihood could be. The chance of a loss is no part of that."""
    sets = np.zeros(len(rows.counts), np.intp) if sets is None else sets
    if not len(sets):
        return np.zeros(n)
    total = _by_set(rows.counts, sets, [rows.cohort, *rows.events.T], n)
    total -= _by_set(rows.counts, sets, [rows.cohort], n)
    if rows.lost.any():
        row, time, lost = losses(rows)
        keys, counts = [rows.group[row], time, rows.events[row, time]], rows.counts[row]
        total -= _by_set(counts, sets[row], [*keys, lost], n) - _by_set(counts, sets[row], keys, n)
    return total


def log_chances(problem: Problem, x: Array, call: int) -> Array:
    """Of each row's history; where some animals are never seen, given that this one was."""
    assert problem.outcomes
    calls, outputs = problem.outcomes.calls, problem.tape(x[None])[0, problem.n_head :]
    first, found = sum(len(each.logs) for each in calls[:call]), np.zeros(len(calls[call].counts))
    for k, rows, spots in problem.outcomes.places():
        if first <= k < first + len(calls[call].logs):
            found[rows] += outputs[spots]
    study, chain = problem.origin.model.study, calls[call].chain
    if study and study.population and chain and chain.given == 1:
        found -= np.log1p(-unseen(chain_at(problem, call, x), np.arange(len(found)))[-1])
    return found
