"""Draws the histories of one CALL MARKOV, occasion by occasion. Animals that are alike so far go together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from survivpy.diagnostics import JobError, Place
from survivpy.graph.nodes import Graph, Node, Value, reachable
from survivpy.graph.operations import Array
from survivpy.graph.rows.blocks import merge
from survivpy.graph.rows.histories import columns_of, event_type, events_of, in_rows, numbers, unseen
from survivpy.graph.rows.markov import Chain
from survivpy.graph.rows.packing import Packed
from survivpy.inference.histories.deviance import risks
from survivpy.model.drawable import Observed

_SLACK = 1e-7  # how far rounding may take a sum of chances from one
_MOST_ANIMALS = 1e15  # beyond it, a float no longer counts single animals


class PackedChains:
    """Chains and other values of one graph, fit to send to another process."""

    def __init__(self, chains: Sequence[Chain], others: Sequence[Value] = ()) -> None:
        self._blanks = [
            Chain._make([*(np.zeros(np.shape(part), bool) for part in c[:4]), 1.0]) for c in chains
        ]
        self._packed = Packed([*others, *(v for chain in chains for v in (*chain.events, *chain.entries()))])
        self._others = len(others)

    def unpack(self, graph: Graph) -> tuple[list[Chain], list[Value]]:
        values = self._packed.unpack(graph)
        rest = iter(values[self._others :])
        chains = [
            blank._replace(events=np.fromiter(rest, object, len(blank.events))).with_entries(rest)
            for blank in self._blanks
        ]
        return chains, values[: self._others]


class Drawn(NamedTuple):
    """Histories, each with its data set and the kind of animal that had it."""

    sets: Array
    kind: Array
    counts: Array
    lost: Array
    events: Array

    def between(self, first: int, last: int) -> "Drawn":
        rows = slice(*np.searchsorted(self.sets, [first, last]))
        return Drawn(self.sets[rows] - first, *(part[rows] for part in self[1:]))

    def union(self) -> tuple[Array, Array]:
        """One of each different history of each kind, and which of them each history is."""
        return merge([self.kind, *self.events.T], len(self.kind))


class Source:
    """The animals of one call, with their true chain. A kind is the rows that no fit can tell apart."""

    def __init__(
        self, truth: Chain, others: Sequence[Chain], seen: Observed, population: Array | None, place: Place
    ) -> None:
        """`population` holds the size of each group, where that counts the animals never seen."""
        columns = [values for chain in (truth, *others) for values in columns_of(chain)]
        self.rows, self.kind = merge([seen.group, seen.cohort, *columns], len(seen.counts))
        self.counts, self.place, self.call = np.bincount(self.kind, seen.counts), place, seen.call
        self.group, self.cohort = seen.group[self.rows], seen.cohort[self.rows]
        self._said = events_of(truth)[self.rows] != 0
        graph = next((v.graph for v in truth.entries() if isinstance(v, Node)), Graph())
        truth = in_rows(truth, graph, self.rows)
        self._chain, self._risks = PackedChains([truth]), risks(seen, truth.seen.shape[1])
        self.sizes, self.deadline = self.counts, None
        if truth.given != 1 or population is not None:
            self._add_unseen(truth, population)
        elif (odd := self.counts % 1 > 0).any():
            message = f"random data need a whole number of animals in each row, not {self.counts[odd][0]:g}"
            raise JobError(message, place)

    @np.errstate(all="ignore")
    def _add_unseen(self, truth: Chain, population: Array | None) -> None:
        """Each animal stands for 1/given, and is in the data if it is caught by its deadline."""
        kinds, present = np.arange(len(self.rows)), self.counts > 0
        caught = 1 - unseen(truth, kinds)
        given = caught[-1] if truth.given == 1 else numbers([truth.given], kinds, {})[0]
        matches = np.abs(caught - given) < _SLACK
        if not matches.any(0)[present].all():
            message = (
                "data cannot be simulated from this chain: its sixth argument is not the chance that "
                "some event is other than 1"
            )
            raise JobError(message, self.place)
        self.deadline = len(caught) - 1 - matches[::-1].argmax(0)
        self.sizes = np.where(present, self.counts / given, 0)
        if population is not None:
            scale = population[self.group] / np.bincount(self.group, self.sizes)[self.group]
            self.sizes = np.where(present, self.sizes * scale, 0)
        if not self.sizes.sum() < _MOST_ANIMALS:
            message = (
                "at these values an animal is almost never caught, so there is no population to draw from"
            )
            raise JobError(message, self.place)

    def _animals(self, count: int, rng: np.random.Generator) -> Array:
        """(data sets, kinds). Fractions are rounded together, so each group is within one of its size."""
        if self.deadline is None:
            return np.tile(self.sizes.astype(np.int64), (count, 1))
        edges = np.floor(np.cumsum(self.sizes).round(9) + rng.random((count, 1)))
        return np.diff(edges, prepend=0).astype(np.int64)

    def draw(self, count: int, rng: np.random.Generator) -> Drawn:
        (chain,), _ = self._chain.unpack(Graph())
        animals, recalled = self._animals(count, rng), set(reachable(chain.entries()))
        sets, kind = np.nonzero(animals)
        n, state, past = animals[sets, kind], np.zeros(len(kind), np.intp), dict[Node, Array]()
        caught, marked, lost = np.zeros((3, len(kind)), bool)
        steps: list[tuple[Array, Array]] = []

        def split(chances: Array, n: Array, needed: Array) -> tuple[Array, Array, Array]:
            """Each row that goes on, the way that it goes, and its animals."""
            totals = chances.sum(1, keepdims=True)
            if (needed & (bad := ~(np.abs(totals[:, 0] - 1) < _SLACK) | (chances.min(1) < -_SLACK))).any():
                message = (
                    f"data cannot be simulated from this chain: at occasion {len(steps) + 1}, the chances "
                    "in START, or in a row of MOVE or SEEN, are not all zero or more with a sum of one"
                )
                raise JobError(message, self.place)
            chances[bad] = np.arange(chances.shape[1]) == 0
            chances = np.maximum(chances, 0)
            drawn = rng.multinomial(n, chances / chances.sum(1, keepdims=True))
            rows, ways = np.nonzero(drawn)
            return rows, ways, drawn[rows, ways]

        def chances(table: Array, rows: Array, states: Array) -> Array:
            found = np.empty((len(rows), table.shape[1]))
            for each in np.flatnonzero(np.bincount(states)).tolist():
                own = rows[chosen := states == each]
                found[chosen] = numbers(list(table[each]), kind[own], {e: v[own] for e, v in past.items()}).T
            return found

        for t, leaf in enumerate(chain.events):
            moves = chain.move[:, :, t - 1] if t else chain.start[None]
            rows, state, n = split(chances(moves, np.arange(len(n)), state), n, ~lost)
            said = self._said[kind[rows], t] & ~lost[rows]
            ways, event, n = split(chances(chain.seen[:, :, t], rows, state), n, said)
            secret = event > 0
            rows, state, event = rows[ways], state[ways], ((event + 1) * said[ways]).astype(event_type(chain))
            leaves = np.zeros(len(rows), bool)
            if self._risks is not None:
                risk = self._risks[self.group[kind[rows]], t, event, -1 * marked[rows]]
                ways, leaves, n = split(np.column_stack([1 - risk, risk]), n, leaves)
                rows, state, event, secret = rows[ways], state[ways], event[ways], secret[ways]
            sets, kind, lost = sets[rows], kind[rows], lost[rows] | (leaves > 0)
            caught = caught[rows] | (self.deadline is None or secret & (t <= self.deadline[kind]))
            marked = marked[rows] | (event > 1)
            past = {e: v[rows] for e, v in past.items()} | ({leaf: event} if leaf in recalled else {})
            steps.append((rows, event))

        rows = kept = np.flatnonzero(caught)
        events: Array = np.empty((len(steps), len(rows)), event_type(chain))
        for t, (earlier, event) in reversed(list(enumerate(steps))):
            events[t], rows = event[rows], earlier[rows]
        return Drawn(sets[kept], kind[kept], n[kept].astype(float), lost[kept], events.T)

    def as_observed(self, drawn: Drawn) -> Observed:
        cohort, group = self.cohort[drawn.kind], self.group[drawn.kind]
        return Observed(self.call, drawn.counts, drawn.events, cohort, group, drawn.lost)
