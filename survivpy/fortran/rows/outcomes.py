"""CALL OUTCOME and CALL MARKOV, in a DO CONCURRENT or outside one, and the other calls inside one."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from survivpy.diagnostics import JobError, Place, counted
from survivpy.fortran.expressions import Expressions
from survivpy.fortran.observations import Calls
from survivpy.fortran.references import Code
from survivpy.fortran.rows.rows import Rows
from survivpy.fortran.rows.tracer import RowTracer
from survivpy.fortran.tracer import Tracer
from survivpy.fortran.type_rules import conformable
from survivpy.graph.nodes import Node, Value, apply
from survivpy.graph.operations import Array
from survivpy.graph.rows.columns import at_row, leaf, row_nodes
from survivpy.graph.rows.markov import SPAN, Chain
from survivpy.language import syntax as s

_USAGE = {
    "OUTCOME": "write CALL OUTCOME(p), with a count after p if need be",
    "MARKOV": "write CALL MARKOV(Y, START, MOVE, SEEN), with a count after them if need be",
}
_SHAPES = ("Y(occasion)", "START(state)", "MOVE(from, to, occasion)", "SEEN(state, event, occasion)")


class Outcome(NamedTuple):
    """One call, for all the rows that made it. Outside a DO CONCURRENT there is one row."""

    logs: tuple[Value, ...]  # which add up to the log of its probability
    counts: Array  # zero for a row that did not make it
    place: Place
    describe: Callable[[int], str]  # a row, to open a sentence
    chain: Chain | None = None

    def values(self) -> list[Value]:
        return [*self.logs, *(self.chain.entries() if self.chain else ())]

    def with_values(self, values: Iterator[Value]) -> "Outcome":
        logs = tuple(itertools.islice(values, len(self.logs)))
        return self._replace(logs=logs, chain=self.chain and self.chain.with_entries(values))


class Outcomes:
    def __init__(self, calls: Calls, found: list[Outcome]) -> None:
        self.calls, self.scope, self.found = calls, calls.tracer.scope, found
        self._serials = itertools.count(1)
        self._alone = Rows(self.scope, 1, lambda _: "")

    def compile(self, call: s.Call, code: Expressions) -> Callable[[], None]:
        """An OUTCOME or MARKOV outside any DO CONCURRENT."""
        return self._compile(call, code, None)

    def compile_in(self, tracer: RowTracer, call: s.Call, code: Expressions) -> Callable[[], None]:
        if call.name in _USAGE:
            return self._compile(call, code, tracer)
        place, penalty = code.place.plus(call.at), self.calls.penalty
        if call.name == "PENALTY":
            amount = self.calls.amount(call, code).run
            return lambda: tracer.write(penalty, 0, amount() + tracer.memory.read(penalty, 0, place))

        def each_row(values: list[Any]) -> Iterator[list[Any]]:
            self._unforked(tracer, place)
            nodes = row_nodes(values)
            for row in np.flatnonzero(tracer.rows.active).tolist():
                self.scope.spend(len(nodes), place)
                yield at_row(values, nodes, row)

        return self.calls.compile(call, code, each_row)

    @contextlib.contextmanager
    def gathering(self, tracer: RowTracer, outer: Tracer, place: Place) -> Iterator[None]:
        """Gives each row a penalty of its own, and adds them to the model's at the end."""
        rows, penalty = tracer.rows, self.calls.penalty
        tracer.write(penalty, 0, 0.0)
        yield
        rows.active = rows.everyone
        each = tracer.memory.read(penalty, 0, place)
        if isinstance(each, Node) and (known := rows.known(each, place)) is not None:
            each = float(known.mean())
        total = (
            apply("TOTAL", leaf(each.graph, rows.everyone), each)
            if isinstance(each, Node)
            else each * rows.size
        )
        outer.write(penalty, 0, penalty.store[0] + total)

    def _unforked(self, tracer: RowTracer | None, place: Place) -> None:
        if self.calls.tracer.forks or (tracer and tracer.forks[1:]):
            advice = "Set its arguments under the IF, and CALL after it"
            raise JobError(f"whether this is observed depends on the parameters. {advice}", place)

    def _compile(self, call: s.Call, code: Expressions, tracer: RowTracer | None) -> Callable[[], None]:
        place, chained = code.place.plus(call.at), call.name == "MARKOV"
        if len(call.arguments) not in ((4, 5, 6) if chained else (1, 2)):
            raise JobError(_USAGE[call.name], place)
        parts = [
            code.number(argument, arrays=not chained or k < 4) for k, argument in enumerate(call.arguments)
        ]

        def observe() -> None:
            self._unforked(tracer, place)
            rows, values = tracer.rows if tracer else self._alone, [part.run() for part in parts]
            if chained:
                self._markov(rows, values, parts, place)
                return
            for p, count in zip(*(v.ravel("F") for v in conformable([*values, 1.0][:2], place)), strict=True):
                self.scope.spend(8, place)
                if (counts := _counts(rows, count, parts[-1].place)).any():
                    self.found.append(Outcome((apply("LOG", p),), counts, place, rows.describe))

        return observe

    def _markov(self, rows: Rows, values: list[Any], parts: list[Code], place: Place) -> None:
        events, start, move, seen = _shaped(values[:4], parts)
        counts = _counts(rows, [*values, 1.0][4], parts[:5][-1].place)
        if not counts.any():
            return
        self.scope.spend(move.size + seen.size, place)
        drawn = [
            self._event(rows, value, counts, seen.shape[1], k, parts[0].place)
            for k, value in enumerate(events, 1)
        ]
        chain = Chain(np.fromiter(drawn, object, len(drawn)), start, move, seen, *values[5:])
        # The events of a lone chain are taken one by one, as they are all that shows how its parameters act.
        self.found.append(
            Outcome(tuple(chain.logs(SPAN if rows.size > 1 else 1)), counts, place, rows.describe, chain)
        )

    def _event(
        self, rows: Rows, value: Value, counts: Array, kinds: int, occasion: int, place: Place
    ) -> Value:
        events = np.where(counts > 0, rows.data(value, "an event", place), 0)

        def fault(row: int) -> str:
            shown = "empty" if np.isnan(events[row]) else f"{events[row]:g}"
            return (
                f"event number {occasion} is {shown}, but SEEN has {counted(kinds, 'event')}: it "
                "must be a whole "
                f"number from 1 to {kinds}, or 0 to say nothing"
            )

        rows.refuse(~((events >= 0) & (events <= kinds) & (events == np.trunc(events))), fault, place)
        return leaf(self.scope.graph, events, next(self._serials)) if rows.size > 1 else float(events[0])


def _counts(rows: Rows, value: Value, place: Place) -> Array:
    counts: Array = np.where(rows.active, rows.data(value, "the count", place), 0.0)
    rows.refuse(
        ~((counts >= 0) & (counts < np.inf)),
        lambda row: (
            f"the count is {'empty' if np.isnan(counts[row]) else f'{counts[row]:g}'}; it must "
            "be zero or more"
        ),
        place,
    )
    return counts


def _shaped(arrays: list[Any], parts: list[Code]) -> list[Array]:
    for array, part, shape in zip(arrays, parts, _SHAPES, strict=False):
        if np.ndim(array) != shape.count(",") + 1:
            raise JobError(f"this must be a whole array or a section, laid out as {shape}", part.place)
    events, start, _, seen = arrays
    occasions, states = len(events), len(start)
    if not occasions or not states:
        raise JobError("this array has no elements", parts[bool(occasions)].place)
    for k, wanted in ((2, (states, states, occasions - 1)), (3, (states, seen.shape[1], occasions))):
        if arrays[k].shape != wanted:
            message = (
                f"with {counted(states, 'state')} and {counted(occasions, 'occasion')}, {_SHAPES[k]} must be "
                f"{' by '.join(map(str, wanted))}, not {' by '.join(map(str, arrays[k].shape))}"
            )
            raise JobError(message, parts[k].place)
    return arrays
