"""A hidden Markov chain as ordinary nodes: the forward recursion, scaled so that it cannot underflow.

Being ordinary nodes, it skips the moves that are always zero, and needs no derivatives of its own.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from survivpy.graph.nodes import Value, apply, combine
from survivpy.graph.operations import Array

# Events between scalings. Sixteen chances of 1E-19 still multiply to a number, and scaling is costly.
SPAN = 16


class Chain(NamedTuple):
    """Arrays of nodes and numbers. The events count from 1; a 0 says nothing."""

    events: Array  # (occasions,)
    start: Array  # (states,)
    move: Array  # (from, to, occasions - 1)
    seen: Array  # (states, events, occasions)
    given: Value = 1.0  # the chance of being in the data at all, on which the likelihood is conditional

    @property
    def hidden(self) -> bool:
        """Whether an encounter can leave the state in doubt, and not only a miss."""
        return bool(((self.seen[:, 1:] != 0).sum(0) > 1).any())

    def entries(self) -> list[Value]:
        return [*self.start.flat, *self.move.flat, *self.seen.flat, self.given]

    def with_entries(self, values: Iterator[Value]) -> "Chain":
        start, move, seen = (np.fromiter(values, object, old.size).reshape(old.shape) for old in self[1:4])
        return Chain(self.events, start, move, seen, next(values))

    def _moved(self, shares: list[Value], t: int) -> list[Value]:
        if not t:
            return list(self.start)
        return [_dot(shares, self.move[:, j, t - 1]) for j in range(len(shares))]

    def _kept(self, shares: list[Value], t: int) -> list[Value]:
        return [a * apply("PICK", self.events[t], 1.0, *self.seen[j, :, t]) for j, a in enumerate(shares)]

    def logs(self, span: int) -> list[Value]:
        """The log of the chance of each `span` events, given those before them."""
        shares: list[Value] = []
        found = []
        for t in range(len(self.events)):
            shares = self._kept(self._moved(shares, t), t)
            if (t + 1) % span == 0 or t + 1 == len(self.events):
                total = combine("+", shares)
                found.append(apply("LOG", total))
                shares = [apply("/", share, total) for share in shares]
        return [found[0] - apply("LOG", self.given), *found[1:]]

    def chances(self) -> Iterator[tuple[int, Value]]:
        """For each occasion, the chance of every event there, given the events before it.

        A conditional likelihood cannot tell the chance of being missed throughout. Until an animal is first
        seen, it has only the chance that this is the occasion, given that there is one.
        """
        shares: list[Value] = []
        unseen: Value = float(self.given != 1)
        weight = apply("/", 1.0, self.given)
        for t in range(len(self.events)):
            shares = self._moved(shares, t)
            for e in range(self.seen.shape[1]):
                chance = _dot(shares, self.seen[:, e, t])
                yield t, apply("SELECT", unseen, weight * chance if e else 1.0, chance)
            shares = self._kept(shares, t)
            total = combine("+", shares)
            shares = [apply("/", share, total) for share in shares]
            if self.given != 1:
                unseen = unseen * apply("PICK", self.events[t], 1.0, 1.0, *[0.0] * (self.seen.shape[1] - 1))
                weight = weight * total


def _dot(shares: list[Value], chances: Array) -> Value:
    terms = [share * chance for share, chance in zip(shares, chances, strict=True)]
    return combine("+", [term for term in terms if term != 0])
