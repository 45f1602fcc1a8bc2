"""A model's statements, and where they pass to the tracing of rows, which loads only then."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

from survivpy.diagnostics import JobError, Place
from survivpy.fortran.expressions import Expressions
from survivpy.fortran.observations import Calls
from survivpy.fortran.statements import Statements
from survivpy.fortran.tracer import Tracer
from survivpy.language import syntax as s

if TYPE_CHECKING:
    from survivpy.fortran.rows.loops import Body
    from survivpy.fortran.rows.outcomes import Outcome, Outcomes


class ModelStatements(Statements):
    """The whole of a DO CONCURRENT becomes one instruction among the others."""

    def __init__(self, tracer: Tracer, calls: Calls) -> None:
        super().__init__(tracer, self._compile_call)
        self.outcomes: list[Outcome] = []
        self._calls = calls
        self._body: Body | None = None

    @functools.cached_property
    def _observer(self) -> "Outcomes":
        from survivpy.fortran.rows.outcomes import Outcomes

        return Outcomes(self._calls, self.outcomes)

    def _compile_call(self, call: s.Call, code: Expressions) -> Callable[[], None]:
        return (self._observer if call.name in ("OUTCOME", "MARKOV") else self._calls).compile(call, code)

    def add(self, statement: s.Statement, start: Place) -> None:
        if self._body is None:
            super().add(statement, start)
            return
        body = self._body
        with body.compiling():
            body.add(statement, start)
        if not body.blocks:
            self._body = None
            for jumps in body.jumps.values():
                raise JobError(
                    "a GO TO cannot leave a DO CONCURRENT; CYCLE ends one iteration", jumps[0].place
                )
            self.do(lambda: body.run(self.tracer), body.place, 1.0)
            if statement.label is not None and any(block.until == statement.label for block in self.blocks):
                super().add(s.Statement(statement.label, s.Word("CONTINUE", statement.action.at)), start)

    def _concurrent_loop(self, loop: s.ConcurrentLoop, code: Expressions, place: Place) -> None:
        from survivpy.fortran.rows.loops import Body

        self._body = Body(self, self._observer, loop, code, place)

    def do(self, work: Callable[[], None], place: Place, cost: float = 0.0) -> None:
        if self._body:
            self._body.finish()
        super().do(work, place, cost)

    def finish(self) -> None:
        if self._body:
            self._body.finish()
        super().finish()
