"""A fit's OUTCOME and MARKOV calls as outputs of its tape, each the log of a probability."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from survivpy.diagnostics import Notice, Place
from survivpy.fortran.rows.outcomes import Outcome
from survivpy.graph.extent import Extent, extents
from survivpy.graph.interface import Function
from survivpy.graph.nodes import Node, Value, apply, combine, dependants, leaves, reachable, substitute
from survivpy.graph.operations import Array
from survivpy.graph.rows.blocks import Term, merge
from survivpy.graph.rows.columns import ROW_LEAVES, Evaluator, at_row, row_leaves, row_nodes, values_of
from survivpy.graph.rows.composite import make_tape, with_rows
from survivpy.graph.rows.row_tape import RowTape
from survivpy.graph.rows.usage import IDLE

_SAMPLE = 3_000  # rows of one call that are looked at event by event
_KINDS = 64  # of row, up to which each can have restrictions of its own
_SLACK = 1e-8  # how far rounding may take a probability out of its range, or a sum from one


def terms_of(outcomes: Sequence[Outcome]) -> list[Term]:
    return [Term(value, outcome.counts) for outcome in outcomes for value in outcome.logs]


def _sampled(counts: Array) -> Array:
    rows, kept = np.flatnonzero(counts), np.zeros(len(counts))
    kept[np.random.default_rng(0).permutation(rows)[:_SAMPLE]] = 1
    return kept


class Outputs:
    """Terms as outputs: first those of one row, which need no rows, and then the others."""

    hidden = False

    def __init__(self, variables: Sequence[Node], terms: Sequence[Term]) -> None:
        self.variables, self.terms = variables, terms
        self.lone = [k for k, term in enumerate(terms) if len(term.weights) == 1]
        self.rowed = np.array([k for k, term in enumerate(terms) if len(term.weights) > 1], np.intp)
        self.rows = RowTape(variables, [terms[k] for k in self.rowed], make_tape)
        self.counts: Array = np.concatenate([*(terms[k].weights for k in self.lone), self.rows.weights])

    def tape(self, others: Sequence[Value] = (), at: int = 0) -> Function:
        """With other outputs about them, of which `at` come first."""
        outer = [*others[:at], *(self.terms[k].value for k in self.lone), *others[at:]]
        return with_rows(self.variables, outer, self.rows, at + len(self.lone))

    def places(self) -> Iterator[tuple[int, Array, Array]]:
        """For each term in order: its number, the rows that want it, and the output of each."""
        found = {k: (np.zeros(1, np.intp), np.array([j])) for j, k in enumerate(self.lone)}
        for k, block, first in self.rows.layout():
            wanted = self.terms[self.rowed[k]].weights[block.rows] != 0
            found[int(self.rowed[k])] = block.rows[wanted], len(self.lone) + first + block.merged[wanted]
        return ((k, *found[k]) for k in sorted(found))

    def source(self, output: int) -> tuple[int, int]:
        """The term, and the first of its rows, that an output stands for."""
        return next((k, int(rows[spots == output][0])) for k, rows, spots in self.places() if output in spots)


class OutcomeSet(Outputs):
    """`known` gives the ranges that bounds and restrictions keep."""

    def __init__(
        self, variables: Sequence[Node], calls: Sequence[Outcome], known: Mapping[Node, Extent], trusted: bool
    ):
        super().__init__(variables, terms_of(calls))
        self.calls, self.trusted, self._known = calls, trusted, known
        self.hidden = any(call.chain and call.chain.hidden for call in calls)
        self._owners = [call for call in calls for _ in call.logs]
        entries = {
            (value, len(call.counts)): call
            for call in calls
            if call.chain
            for value in call.chain.entries()
            if isinstance(value, Node)
        }
        lows = extents([value for value, _ in entries], known)
        self._doubtful = [
            (value, call)
            for ((value, _), call), (low, _) in zip(entries.items(), lows, strict=True)
            if low < 0
        ]

    def restrictions(self) -> list[tuple[Value, Place]]:
        """Chances that could fall below zero, as 1 - A - B can.

        Where rows are of many kinds, those of single rows are left to `faults`.
        """
        found: dict[Value, Place] = {}
        for call in self.calls:
            values = [value for value, owner in self._doubtful if owner is call]
            nodes, rows = row_nodes(values), np.flatnonzero(call.counts)
            kinds = rows[merge([values_of(leaf)[rows] for leaf in row_leaves(nodes)], len(rows))[0]].tolist()
            own = [v for row in kinds if len(kinds) <= _KINDS for v in at_row(values, nodes, row)]
            rowed = set(nodes)
            found |= dict.fromkeys(
                [v for v in (*values, *own) if isinstance(v, Node) and v not in rowed], call.place
            )
        gaps = list(found)
        lows, usable = extents(gaps, self._known), _defined(gaps, self.variables)
        return [(v, found[v]) for v, (low, _), yes in zip(gaps, lows, usable, strict=True) if yes and low < 0]

    def where(self, output: int) -> tuple[str, Place]:
        term, row = self.source(output)
        return self._owners[term].describe(row), self._owners[term].place

    @cached_property
    def by_animal(self) -> tuple[Array, Array]:
        """The output and the count of each row of each term, in an order that all fits of a model share."""
        parts = [(spots, self.terms[k].weights[rows]) for k, rows, spots in self.places()]
        return np.concatenate([spots for spots, _ in parts]), np.concatenate([counts for _, counts in parts])

    def fingerprint(self) -> bytes:
        """Of the data: the same for all fits of one model."""
        digest, events = hashlib.sha256(), Evaluator(ROW_LEAVES)
        for call in self.calls:
            for values in (call.counts, *map(events, call.chain.events if call.chain else ())):
                digest.update(np.asarray(values, float).tobytes())
        return digest.hexdigest().encode()

    def _settled(self, terms: list[Term]) -> list[Term]:
        values = [term.value for term in terms]
        idle = dict.fromkeys(set(leaves(reachable(values))) - set(self.variables), IDLE)
        return [
            Term(value, term.weights) for value, term in zip(substitute(values, idle), terms, strict=True)
        ]

    @cached_property
    def with_events(self) -> Outputs:
        """Also the chance of every event given those before it, which shows all that a history can tell."""
        more = []
        for call in self.calls:
            # One stretch of a conditional history would tell more than the whole does.
            whole = call.chain and call.chain.given != 1
            more += terms_of([call._replace(logs=(combine("+", list(call.logs)),)) if whole else call])
            if call.chain:
                rows = _sampled(call.counts)
                said = [rows * (np.asarray(Evaluator(ROW_LEAVES)(event)) != 0) for event in call.chain.events]
                more += [
                    Term(chance, said[t])
                    for t, chance in call.chain.chances()
                    if said[t].any() and isinstance(chance, Node)
                ]
        return Outputs(self.variables, self._settled(more))

    def faults(self, x: Array, logs: Array) -> list[Notice]:
        """What is no probability at the estimates x, where the outputs are `logs`."""
        found, logs = [], logs.copy()
        for k, _, spots in self.places() if (logs > _SLACK).any() else ():
            # The first stretch of a long history bears the whole of its condition.
            call = self._owners[k]
            if call.chain and call.chain.given != 1 and len(call.logs) > 1:
                logs[spots] = 0
        if (logs > _SLACK).any():
            row, place = self.where(int(logs.argmax()))
            message = (
                f"At the estimates, {row}this outcome's probability is {np.exp(logs.max()):.6g}, which "
                "is more than one."
            )
            found.append(Notice("not-a-probability", message, place.line))
        checks = [
            (Term(-value, call.counts), call, "a chance in START, MOVE or SEEN is {:.3g} below zero")
            for value, call in self._doubtful
        ]
        for call in () if self.trusted else self.calls:
            if chain := call.chain:
                rows = _sampled(call.counts)
                gaps: dict[str, Any] = {
                    "START": [chain.start],
                    "a row of MOVE": chain.move.transpose(0, 2, 1).reshape(-1, len(chain.start)),
                }
                gaps["a row of SEEN"] = chain.seen.transpose(0, 2, 1).reshape(-1, chain.seen.shape[1])
                for name, parts in gaps.items():
                    sums = dict.fromkeys(apply("ABS", combine("+", list(part)) - 1.0) for part in parts)
                    checks.append(
                        (
                            Term(combine("+", list(sums)), rows),
                            call,
                            f"the chances of {name} do not sum to one",
                        )
                    )
        outputs = Outputs(self.variables, self._settled([term for term, _, _ in checks]))
        sizes = np.nan_to_num(outputs.tape()(x[None])[0]) if checks else np.zeros(0)
        if (sizes > _SLACK).any():
            term, first = outputs.source(int(sizes.argmax()))
            _, call, what = checks[term]
            advice = (
                "Its link may let it pass its bounds: use LINK=LOGIT."
                if self.trusted
                else "Look for a missing state, event or factor."
            )
            message = (
                f"At the estimates, {call.describe(first)}{what.format(sizes.max())}, so they are no "
                f"maximum of a likelihood. {advice}"
            )
            found.append(Notice("not-a-probability", message, call.place.line))
        return found


def _defined(values: Sequence[Value], variables: Sequence[Node]) -> list[bool]:
    nodes = reachable(values)
    undefined = dependants(nodes, set(leaves(nodes)) - set(variables))
    return [value not in undefined for value in values]
