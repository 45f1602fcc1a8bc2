"""Whole histories against their expected counts, in one data set or in many at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from survivpy.graph.nodes import Node, leaves, reachable
from survivpy.graph.operations import Array
from survivpy.graph.rows.blocks import merge
from survivpy.graph.rows.composite import make_tape
from survivpy.graph.rows.markov import Chain
from survivpy.inference.histories.chances import Kinds, Known, log_expected
from survivpy.model.drawable import Observed

_LOG_MOST = 600.0  # of a ratio of observed to expected, so that sums of them stay finite


class Sums(NamedTuple):
    """By data set, over the histories seen, with y animals where e are expected."""

    deviance: Array
    pearson: Array  # over the histories not seen too
    ratios: Array  # y/e
    histories: Array


def known_at(chain: Chain, variables: Sequence[Node], x: Array) -> Known:
    """`x` has a row for each data set."""
    known = dict(zip(variables, x.T, strict=True))
    if totals := leaves(reachable(chain.entries()), "TOTAL"):
        known |= zip(totals, make_tape(variables, totals)(x).T, strict=True)
    return known


def _encounters(rows: Observed) -> tuple[Array, Array, Array, Array]:
    """Each encounter's row and occasion, whether it is set apart as a recapture, and if it was a loss.

    Where histories hold first captures, as they do if none is empty, those have a risk of their own: a
    crew may keep only the marked, or only the new.
    """
    row, time = np.nonzero(rows.events > 1)
    again = (np.diff(row, prepend=-1) == 0) & (rows.events[rows.counts > 0] > 1).any(1).all()
    return row, time, again.astype(np.intp), rows.lost[row] & (np.diff(row, append=-1) != 0)


def risks(seen: Observed, kinds: int) -> Array | None:
    """The share of the encounters that ended in a loss, by group, occasion and event.

    The last axis is for first captures and recaptures, or is one long if they are not set apart.
    """
    if not seen.lost.any():
        return None
    row, time, again, lost = _encounters(seen)
    shape = (seen.group.max() + 1, seen.events.shape[1], kinds + 1, again.max(initial=0) + 1)
    cell = np.ravel_multi_index((seen.group[row], time, seen.events[row, time], again), shape)
    gone, met = (np.bincount(cell, seen.counts[row] * w, int(np.prod(shape))) for w in (lost, 1))
    return np.reshape(gone / np.where(met > 0, met, 1), shape)


def _log_releases(rows: Observed, sets: Array) -> Array | float:
    """The log of the chance that each history is let go, or lost, just where it was."""
    if not rows.lost.any():
        return 0.0
    row, time, again, lost = _encounters(rows)
    cell = merge([sets[row], rows.group[row], time, rows.events[row, time], again], len(row))[1]
    alike = np.bincount(2 * cell + lost, rows.counts[row])[2 * cell + lost]
    return np.bincount(row, np.log(alike / np.bincount(cell, rows.counts[row])[cell]), len(sets))


@np.errstate(all="ignore")
def sums(chain: Chain, known: Known, seen: Observed, rows: Array, sets: Array, n: int = 1) -> Sums:
    """`rows` gives the row of the chain that has each animal's chances: one row for all that are alike."""
    if not (used := seen.counts > 0).any():
        return Sums(*np.zeros((4, n)))
    seen, rows, sets = Observed(seen.call, *(part[used] for part in seen[1:])), rows[used], sets[used]
    cohort = merge([sets, seen.cohort], len(sets))[1]
    firsts, which = merge([cohort, rows], len(sets))
    kinds = Kinds(cohort[firsts], sets[firsts], rows[firsts], np.bincount(which, seen.counts))
    firsts, which = merge([cohort, *seen.events.T], len(sets))
    y, sets = np.bincount(which, seen.counts), sets[firsts]
    distinct = Observed(seen.call, y, *(part[firsts] for part in seen[2:]))
    logs = np.log(y) - log_expected(chain, known, kinds, cohort[firsts], distinct.events)
    logs -= _log_releases(distinct, sets)
    ratios = np.exp(np.minimum(logs, _LOG_MOST))
    parts = (2 * y * logs, y * (ratios - 1), ratios, None)
    return Sums(*(np.maximum(np.bincount(sets, part, n), 0) for part in parts))


def statistic(
    name: str,
    sessions: Sequence[int],
    chain: Chain,
    known: Known,
    seen: Observed,
    rows: Array,
    sets: Array,
    n: int,
) -> Array:
    """What the bootstrap compares. Pearson's is added up over sessions, as longer histories seldom repeat."""
    if name != "Pearson":
        return sums(chain, known, seen, rows, sets, n).deviance
    session, total = np.repeat(np.arange(len(sessions)), sessions) if sessions else np.zeros(1), np.zeros(n)
    for each in np.unique(session):
        events = seen.events * (session == each)
        cohort = merge([seen.group, *(events.T != 0)], len(sets))[1] if len(sets) else seen.cohort
        total += sums(chain, known, seen._replace(events=events, cohort=cohort), rows, sets, n).pearson
    return total
