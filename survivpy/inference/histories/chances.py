"""A chain's chances as numbers: the expected count of each history, and how many histories there can be."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from survivpy.graph.nodes import Node, Value, leaves, reachable
from survivpy.graph.operations import OPERATIONS, Array
from survivpy.graph.rows.blocks import merge
from survivpy.graph.rows.columns import values_of
from survivpy.graph.rows.markov import Chain
from survivpy.graph.rows.usage import IDLE

_PAIRS = 100_000  # of a history and a kind of animal, in one pass: enough to hide Python's overhead
_NONE = 1e-13  # a chance this small at a point of no special kind is zero, but for rounding

# For each variable or total, its value in each data set.
Known = Mapping[Node, Array]


class Kinds(NamedTuple):
    """Animals with the same chances, in order of cohort. `rows` are the chain's."""

    cohort: Array
    sets: Array
    rows: Array
    counts: Array

    def take(self, which: Array | slice) -> "Kinds":
        return Kinds(*(part[which] for part in self))


class _Values:
    """The entries of a chain for some kinds, given the events that have been set."""

    def __init__(self, known: Known, kinds: Kinds, events: Mapping[Node, Array] | None = None) -> None:
        self._known, self._kinds, self._events = known, kinds, events or {}
        self._found: dict[Node, Array | float] = {}

    def _leaf(self, node: Node) -> Array | float:
        if node in self._known:
            values = self._known[node]
            return values[self._kinds.sets] if len(values) > 1 else values[0]
        if node.op == "COLUMN":
            return values_of(node)[self._kinds.rows]
        if node.op == "EVENT":
            return self._events.get(node, 1.0)
        return node.value if node.op == "CONSTANT" else IDLE

    def __call__(self, root: Value) -> Array | float:
        if not isinstance(root, Node):
            return root
        found, todo = self._found, [root]
        while todo:
            node = todo.pop()
            if node in found:
                continue
            if not node.operands or node in self._known:
                found[node] = self._leaf(node)
            elif waiting := [a for a in node.operands if a not in found]:
                todo += [node, *waiting]
            else:
                found[node] = OPERATIONS[node.op].value(*(np.asarray(found[a], float) for a in node.operands))
        return found[root]

    def entries(self, table: Array, at: Array | None) -> Iterator[tuple[int, int, Array | float]]:
        """Those that are not plainly zero, for the kinds `at`."""
        for i, row in enumerate(table.tolist()):
            for j, entry in enumerate(row):
                if isinstance(entry, Node) or entry:
                    value = self(entry)
                    yield i, j, value[at] if at is not None and np.ndim(value) else value  # type: ignore[index]


def _step(chain: Chain, t: int) -> Array:
    return chain.move[:, :, t - 1] if t else chain.start[None]


@np.errstate(all="ignore")
def log_expected(chain: Chain, known: Known, kinds: Kinds, cohort: Array, events: Array) -> Array:
    """For each history, the log of the sum of its chance over the animals of its cohort.

    The histories are in order of cohort and then of their events, so that neighbours share their beginnings.
    """
    edges = np.searchsorted(kinds.cohort, np.arange(cohort[-1] + 2))
    recalled = leaves(reachable(chain.entries()), "EVENT")
    cost = np.cumsum(np.diff(edges)[cohort]) // _PAIRS
    cuts = [0, *(np.flatnonzero(np.diff(cost)) + 1).tolist(), len(cohort)]
    parts = []
    for a, b in itertools.pairwise(cuts):
        first, last = edges[cohort[a]], edges[cohort[b - 1] + 1]
        own = kinds.take(slice(first, last))
        parts.append(_forward(chain, known, own, edges - first, cohort[a:b], events[a:b], recalled))
    return np.concatenate(parts)


def _forward(
    chain: Chain,
    known: Known,
    kinds: Kinds,
    edges: Array,
    cohort: Array,
    events: Array,
    recalled: Sequence[Node],
) -> Array:
    """The forward recursion, once for each beginning of a history and each kind of its cohort."""
    new = np.diff(cohort, prepend=-1) != 0  # where a beginning differs from the one above it
    shares = (kinds.counts / _Values(known, kinds)(chain.given))[None]
    starts, logs = edges[cohort], np.zeros(len(cohort))  # by history: where its shares are, and their scale
    for t in range(events.shape[1]):
        new[1:] |= events[1:, t] != events[:-1, t]
        heads, which = np.flatnonzero(new), np.cumsum(new) - 1
        sizes = edges[cohort[heads] + 1] - edges[cohort[heads]]
        offsets, head = np.cumsum(sizes) - sizes, np.repeat(heads, sizes)
        within = np.arange(len(head)) - np.repeat(offsets, sizes)
        at, before, event = edges[cohort[head]] + within, shares[:, starts[head] + within], events[head, t]
        values, pick = _Values(known, kinds), at
        if recalled:
            past = {e: events[head, k] for k, e in enumerate(chain.events[:t]) if e in recalled}
            values, pick = _Values(known, kinds.take(at), past), None
        shares, seen = np.zeros((2, len(chain.start), len(head)))
        for i, j, chance in values.entries(_step(chain, t), pick):
            shares[j] += before[i] * chance
        seen[:] = event == 0
        for i, k, chance in values.entries(chain.seen[:, :, t], pick):
            np.copyto(seen[i], chance, where=event == k + 1)
        shares *= seen
        totals = np.add.reduceat(shares.sum(0), offsets)
        shares /= np.repeat(np.where(totals > 0, totals, 1), sizes)
        starts, logs = offsets[which], logs + np.log(totals)[which]
    return logs


@np.errstate(all="ignore")
def possible(chain: Chain, known: Known, kinds: Kinds, said: Array, risks: Array | None) -> Array:
    """How many histories each of these kinds could have, at a point of no special kind.

    `said` is by kind and occasion, and `risks`, the chances of a loss, by kind, occasion, event and
    whether it is a recapture.
    Beginnings that leave the same states open have the same futures, and so are counted together.
    """
    kind, count = np.arange(len(kinds.rows)), np.ones(len(kinds.rows))
    states, ended = np.ones((1, len(kind)), bool), np.zeros(len(kind))
    again = np.zeros(len(kind), np.intp)
    for t in range(said.shape[1]):
        values, moved = _Values(known, kinds), np.zeros((len(chain.start), len(kind)), bool)
        for i, j, chance in values.entries(_step(chain, t), kind):
            moved[j] |= states[i] & ~(np.abs(chance) < _NONE)
        after = np.zeros((len(moved), len(kind), chain.seen.shape[1] + 1), bool)
        after[:, :, 0] = moved & ~said[kind, t]
        for i, k, chance in values.entries(chain.seen[:, :, t], kind):
            after[i, :, k + 1] = moved[i] & said[kind, t] & ~(np.abs(chance) < _NONE)
        rows, event = np.nonzero(after.any(0))
        if risks is not None:
            risk = risks[kind[rows], t, event, again[rows]]
            ended += np.bincount(kind[rows], np.where(risk > 0, count[rows], 0), len(ended))
            rows, event = rows[risk < 1], event[risk < 1]
        if not len(rows):
            return ended
        states = after[:, rows, event]
        again = again[rows] | ((event > 1) & (risks is not None and risks.shape[3] > 1))
        firsts, which = merge([kind[rows], again, *np.packbits(states, axis=0)], len(rows))
        kind, again, states = kind[rows[firsts]], again[firsts], states[:, firsts]
        count = np.bincount(which, count[rows]).astype(float)
    # A chain that is conditional on capture lacks the history with none.
    return np.asarray(ended + np.bincount(kind, count, len(ended)) - (chain.given != 1))
