"""DO CONCURRENT, and the counted loops inside it, whose bounds may differ by row."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from survivpy.diagnostics import JobError, Place
from survivpy.fortran.expressions import Expressions
from survivpy.fortran.references import Code, known_integer
from survivpy.fortran.rows.memory import Memory
from survivpy.fortran.rows.outcomes import Outcomes
from survivpy.fortran.rows.rows import Rows
from survivpy.fortran.rows.tracer import RowTracer, Ways
from survivpy.fortran.scope import Symbol
from survivpy.fortran.statements import Block, Statements
from survivpy.fortran.tracer import Tracer
from survivpy.graph.operations import Array
from survivpy.language import syntax as s

# Rows keep step, so that the counter is one number, unless that takes this many times the longest row's
# passes.
_IN_STEP = 3


class Body(Statements):
    tracer: RowTracer

    def __init__(
        self, outer: Statements, outcomes: Outcomes, loop: s.ConcurrentLoop, code: Expressions, place: Place
    ) -> None:
        self.outcomes, self.outer, self.place = outcomes, outer, place
        super().__init__(
            RowTracer(outer.scope, place), lambda *call: self.outcomes.compile_in(self.tracer, *call)
        )
        self.targets: set[Symbol] = set()
        self._functions: dict[str, Any] = {}
        self.counters: list[tuple[Symbol, list[Code]]] = []
        for counter in loop.counters:
            variable = self.target(counter.variable.name, code.place.plus(counter.variable.at))
            if variable.axes or variable.type != "integer" or any(variable is v for v, _ in self.counters):
                raise JobError(
                    f"{variable.name} cannot count a DO CONCURRENT, which needs an integer of its own", place
                )
            ends = (counter.first, counter.last, counter.step or s.Constant(1, loop.at))
            self.counters.append((variable, [code.convert(code.scalar(end), "integer") for end in ends]))
        self._root = Block("DO", place, loop.until)
        self._enter(self._root)
        if loop.mask is not None:
            skip = s.Branch("IF", s.Unary(".NOT.", loop.mask, loop.at), s.Word("CYCLE", loop.at), loop.at)
            with self.compiling():
                self._branch(skip, Expressions(self.scope, code.place), place)

    @contextlib.contextmanager
    def compiling(self) -> Iterator[None]:
        """Statement functions are compiled afresh, so that they too read each row's own values."""
        scope, before = self.scope, self.scope.function_code
        scope.rows, scope.function_code = self.tracer, self._functions
        try:
            yield
        finally:
            scope.rows, scope.function_code = None, before

    def target(self, name: str, place: Place) -> Symbol:
        symbol = self.outer.target(name, place) and super().target(name, place)
        if self.blocks and any(symbol is variable for variable, _ in self.counters):
            raise JobError(
                f"{name} counts the DO CONCURRENT on line {self.place.line}, and cannot change in it", place
            )
        self.targets.add(symbol)
        return symbol

    def _leave_pass(self, word: str, place: Place) -> None:
        if word == "EXIT" and [block for block in self.blocks if block.word == "DO"] == [self._root]:
            raise JobError(
                "EXIT cannot leave a DO CONCURRENT, whose iterations have no order; CYCLE ends one", place
            )
        super()._leave_pass(word, place)

    def _concurrent_loop(self, loop: s.ConcurrentLoop, code: Expressions, place: Place) -> None:
        """The outer loop has the rows already, so this one runs as a plain DO."""
        if loop.mask is not None or len(loop.counters) > 1:
            raise JobError("inside another, a DO CONCURRENT takes one counter and no condition", place)
        self._counted_loop(loop.counters[0]._replace(until=loop.until), code, place)

    def _count(self, block: Block, variable: Symbol, limits: list[Code], place: Place) -> Callable[[], int]:
        count = _Count(self.tracer, block, variable, limits, place)
        block.repeat = count.repeat  # type: ignore[assignment]
        return count.begin  # type: ignore[return-value]

    def _indices(self) -> list[Array]:
        ranges = []
        for _, limits in self.counters:
            first, last, step = (known_integer(end.run(), "this loop bound", end.place) for end in limits)
            if step == 0:
                raise JobError("this loop has a step of zero", self.place)
            ranges.append(range(first, last + (1 if step > 0 else -1), step))
        if (size := math.prod(map(len, ranges))) > self.scope.limits.rows:
            raise JobError(
                f"this loop has {size:,} rows, past {self.scope.limits.refusal('rows')}", self.place
            )
        grids = np.meshgrid(*(np.arange(r.start, r.stop, r.step) for r in ranges * bool(size)), indexing="ij")
        return [grid.ravel() for grid in grids]

    def run(self, outer: Tracer) -> None:
        if not (indices := self._indices()):
            return
        named = list(zip((variable for variable, _ in self.counters), indices, strict=True))

        def describe(row: int) -> str:
            return f"where {' and '.join(f'{v.name} is {values[row]}' for v, values in named)}, "

        tracer = self.tracer
        rows = tracer.rows = Rows(self.scope, len(indices[0]), describe)
        memory = tracer.memory = Memory(rows, self.targets)
        for variable, values in named:
            memory.write(variable, 0, rows.node(values, "integer"))
        with self.outcomes.gathering(tracer, outer, self.place):
            try:
                tracer.follow(0, len(tracer.instructions))
            except JobError:
                memory.check()  # a clash between iterations may be the cause
                raise
            memory.check()
        memory.leave(outer, self.place, {self.outcomes.calls.penalty, *(variable for variable, _ in named)})
        del tracer.rows, tracer.memory


class _Count:
    """A counted loop. Each row waits out `lead` passes, and then makes its own."""

    def __init__(
        self, tracer: RowTracer, block: Block, variable: Symbol, limits: list[Code], place: Place
    ) -> None:
        self.tracer, self.block, self.variable, self.limits, self.place = (
            tracer,
            block,
            variable,
            limits,
            place,
        )
        self.body = tracer.following

    def begin(self) -> Ways:
        rows = self.tracer.rows
        ends = [rows.data(limit.run(), "this loop bound", limit.place) for limit in self.limits]
        first, last, step = (np.asarray(end, float) for end in ends)
        with np.errstate(all="ignore"):
            passes = np.maximum(np.floor((last - first) / step) + 1, 0)
            faults = ~np.isfinite(passes) | (step == 0)
            rows.refuse(
                faults, lambda _: "this loop has a step of zero, or a bound that is not a number", self.place
            )
            self.first, self.step, self.lead, self.done = first, step, np.zeros(()), 0
            self.after = self._value(first + passes * step)
            if first.ndim and not step.ndim and (own := rows.active & (passes > 0)).any():
                origin = first[own].min() if step > 0 else first[own].max()
                lead = np.where(own, (first - origin) / step, 0)
                longest = np.broadcast_to(passes, own.shape)[own].max()
                if not (lead % 1).any() and (lead + passes)[own].max() <= _IN_STEP * longest:
                    self.first, self.lead = origin, lead
        self.stop = self.lead + passes
        return self._pass()

    def _value(self, values: Array) -> Any:
        if np.ndim(values):
            return self.tracer.rows.node(values, self.variable.type)
        return int(values) if self.variable.type == "integer" else float(values)

    def repeat(self) -> Ways:
        self.done += 1
        return self._pass()

    def _pass(self) -> Ways:
        tracer, end = self.tracer, self.block.end.at
        ways = []
        for target, rows in tracer.part(self.done < self.stop, self.body, end):
            tracer.rows.active = rows
            ways += (
                [(end, rows)] if target == end else tracer.part(self.done >= self.lead, self.body, end - 1)
            )
        for target, tracer.rows.active in ways:
            if target == end:
                tracer.write(self.variable, 0, self.after)
            else:
                value = self._value(self.first + self.done * self.step)
                tracer.write(self.variable, 0, value)
        return ways
