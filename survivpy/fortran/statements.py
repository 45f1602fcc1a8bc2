"""Compiles executable statements to the tracer's instructions, matching up their blocks."""

import abc
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from survivpy.diagnostics import JobError, Place, suggest
from survivpy.fortran.expressions import Expressions
from survivpy.fortran.references import Code, known_integer
from survivpy.fortran.scope import Symbol
from survivpy.fortran.tracer import Label, Tracer
from survivpy.fortran.type_rules import conformable
from survivpy.graph.nodes import Node
from survivpy.language import syntax as s

CallCompiler = Callable[[s.Call, Expressions], Callable[[], None]]


class Block:
    """An open DO or IF."""

    def __init__(self, word: str, place: Place, until: int | None = None) -> None:
        self.word, self.place, self.until = word, place, until
        self.end = Label()
        self.passes = [Label()]  # the targets of jumps to the loop's next pass
        self.otherwise: Label | None = None  # where the IF's last test goes when it fails
        self.variable: Symbol | None = None
        self.repeat: Callable[[], int] = lambda: self.end.at
        self.cost = 1.0  # of `repeat`
        self.side = object()  # which of an IF's sides is being compiled


class _Jump(NamedTuple):
    target: Label
    blocks: list[tuple[Block, object]]
    place: Place


class Statements(abc.ABC):
    def __init__(self, tracer: Tracer, compile_call: CallCompiler) -> None:
        self.tracer, self.scope, self.compile_call = tracer, tracer.scope, compile_call
        self.blocks: list[Block] = []
        self.labels: set[int] = set()
        self.jumps: dict[int, list[_Jump]] = {}  # those whose label is still to come

    def add(self, statement: s.Statement, start: Place) -> None:
        """Compiles a statement of the job whose text begins at `start`."""
        label, action = statement
        place = start.plus(action.at)
        if label is not None:
            self._arrive(label, place, action)
        ends_loop = label is not None and any(block.until == label for block in self.blocks)
        if not (ends_loop and action[:1] == ("ENDDO",)):
            self._action(action, Expressions(self.scope, start), place, label)
        while label is not None and any(block.until == label for block in self.blocks):
            self._end_loop(place, label)

    def do(self, work: Callable[[], None], place: Place, cost: float = 0.0) -> None:
        """Adds a step that is no statement of the user's."""
        following = self.tracer.following

        def step() -> int:
            work()
            return following

        self.tracer.emit(step, place, cost)

    def finish(self) -> None:
        if self.blocks:
            block = self.blocks[-1]
            ending = f"END {block.word}" if block.until is None else f"a statement labelled {block.until}"
            raise JobError(f"this {block.word} is never closed: it needs {ending}", block.place)
        for label, jumps in self.jumps.items():
            raise JobError(f"no later statement has the label {label}", jumps[0].place)

    def _enter(self, block: Block) -> None:
        if len(self.blocks) >= self.scope.limits.nesting:
            raise JobError(f"this {block.word} passes {self.scope.limits.refusal('nesting')}", block.place)
        self.blocks.append(block)

    def _path(self) -> list[tuple[Block, object]]:
        return [(block, block.side) for block in self.blocks]

    def _arrive(self, label: int, place: Place, action: s.Action) -> None:
        if label in self.labels:
            raise JobError(f"the label {label} is used twice", place)
        self.labels.add(label)
        here = self._path()[: -1 if action[:1] == ("ENDIF",) else None]
        for jump in self.jumps.pop(label, ()):
            shared = [block for block, _ in jump.blocks if block.until == label]
            if jump.blocks[: len(here)] == here:
                self.tracer.mark(jump.target)
            elif shared:
                shared[-1].passes.append(jump.target)
                if action[:1] not in (("CONTINUE",), ("ENDDO",)):
                    message = (
                        f"The statement labelled {label} belongs to an inner loop, so this GO TO skips it, "
                        "where a compiler may run it. Give each loop its own label."
                    )
                    self.scope.warn("shared-label", message, jump.place)
            else:
                raise JobError("this GO TO jumps into a DO or IF block from outside it", jump.place)

    def _action(self, action: s.Action, code: Expressions, place: Place, label: int | None = None) -> None:
        if isinstance(action, s.Assignment):
            self._assign(action, code)
        elif isinstance(action, s.CountedLoop):
            self._counted_loop(action, code, place)
        elif isinstance(action, s.ConcurrentLoop):
            self._concurrent_loop(action, code, place)
        elif isinstance(action, s.WhileLoop):
            self._while_loop(action, code, place)
        elif isinstance(action, s.Branch):
            self._branch(action, code, place)
        elif isinstance(action, s.Call):
            self.do(self.compile_call(action, code), place, 1 + code.cost)
        elif isinstance(action, s.Jump):
            if action.label in self.labels:
                raise JobError("GO TO can only go to a later label; write a loop with DO or DO WHILE", place)
            target = Label()
            self.jumps.setdefault(action.label, []).append(_Jump(target, self._path(), place))
            self.tracer.emit(lambda: self.tracer.jump(target, place), place)
        elif action.word in ("EXIT", "CYCLE"):
            self._leave_pass(action.word, place)
        elif action.word == "ELSE":
            self._next_side(self._open("IF", "ELSE", place), place)
        elif action.word == "ENDIF":
            self._end_if(place)
        elif action.word == "ENDDO":
            self._end_loop(place, label)

    def target(self, name: str, place: Place) -> Symbol:
        if name.upper() in self.scope.functions:
            raise JobError(f"{name} is a statement function, so it cannot be assigned to", place)
        symbol = self.scope.variable(name, place)
        if symbol.role == "parameter":
            raise JobError(
                f"{symbol.name} holds parameters, which cannot be assigned to; use a constraint", place
            )
        if symbol.role == "constant":
            raise JobError(f"{symbol.name} is a constant, so it cannot be assigned to", place)
        for block in self.blocks:
            if block.variable is symbol:
                raise JobError(
                    f"{name} counts the DO loop on line {block.place.line}, and cannot change in it", place
                )
        return symbol

    def _assign(self, assignment: s.Assignment, code: Expressions) -> None:
        target, value = assignment.target, code.compile(assignment.value)
        place = code.place.plus(target.at)
        known = self.scope.symbols.get(target.name.upper())
        if isinstance(target, s.Indexed) and not (known and known.axes and target.arguments):
            near = suggest(target.name, (v.name for v in self.scope.symbols.values() if v.axes))
            advice = near or " An array or a statement function needs INLINE DECLARE."
            raise JobError(f"{target.name} is not a declared array.{advice}", place)
        symbol, where = self.target(target.name, place), code.compile(target)
        if value.array and not where.array:
            raise code.not_single(assignment.value, "an array cannot be assigned to a single value")
        run = code.convert(value, symbol.type, None if symbol.typed else symbol.name).run
        positions: Any = where.positions
        tracer, store = self.tracer, symbol.store
        forks, following = tracer.forks, tracer.following

        def one() -> int:
            if forks:
                tracer.write(symbol, positions(), run())
            else:
                store[positions()] = run()
            return following

        def many() -> int:
            spots, values = conformable([positions(), run()], place)
            tracer.write_all(symbol, spots, values, place)
            return following

        tracer.emit(many if where.array else one, place, max(code.cost, 1.0))

    def _open(self, word: str, closer: str, place: Place) -> Block:
        if not any(block.word == word for block in self.blocks):
            raise JobError(f"this {closer} has no {word} to belong to", place)
        block = self.blocks[-1]
        if block.word != word:
            raise JobError(
                f"the {block.word} on line {block.place.line} must be closed before this {closer}", place
            )
        return block

    def _counted_loop(self, loop: s.CountedLoop, code: Expressions, place: Place) -> None:
        variable = self.target(loop.variable.name, code.place.plus(loop.variable.at))
        if variable.axes or variable.type == "logical":
            raise JobError(f"{variable.name} cannot count a loop: it must be one number", place)
        ends = (loop.first, loop.last, loop.step or s.Constant(1, loop.at))
        limits = [code.convert(code.scalar(end), variable.type) for end in ends]
        block = Block("DO", place, loop.until)
        block.variable = variable
        self.tracer.emit(self._count(block, variable, limits, place), place, 2 + code.cost)
        self._enter(block)

    @abc.abstractmethod
    def _concurrent_loop(self, loop: s.ConcurrentLoop, code: Expressions, place: Place) -> None: ...

    def _count(self, block: Block, variable: Symbol, limits: list[Code], place: Place) -> Callable[[], int]:
        """Gives the block its way of repeating, and returns the instruction that begins it."""
        tracer, body = self.tracer, self.tracer.following
        store, passes, step = variable.store, 0, 0

        def begin() -> int:
            nonlocal passes, step
            values = [limit.run() for limit in limits]
            for value, limit in zip(values, limits, strict=True):
                if isinstance(value, Node):
                    known_integer(value, "this loop bound", limit.place)
            first, last, step = values
            if step == 0 or not math.isfinite((last - first) / step):
                raise JobError("this loop has a step of zero, or a bound that is not a number", place)
            passes = math.floor((last - first) / step) + 1  # as gfortran rounds it
            tracer.write(variable, 0, first)
            return body if passes > 0 else block.end.at

        def repeat() -> int:
            nonlocal passes
            passes -= 1
            store[0] += step
            return body if passes else block.end.at

        block.repeat = repeat
        return begin

    def _while_loop(self, loop: s.WhileLoop, code: Expressions, place: Place) -> None:
        condition = code.convert(code.scalar(loop.condition or s.Constant(True, loop.at)), "logical")
        block, body, run = Block("DO", place, loop.until), self.tracer.following, condition.run

        def test() -> int:
            value = run()
            if type(value) is Node:
                return self.tracer.go_round(value, body, block.end, condition.place)
            return body if value else block.end.at

        block.repeat, block.cost = test, max(code.cost, 1.0)
        self.tracer.emit(test, place, block.cost)
        self._enter(block)

    def _end_loop(self, place: Place, label: int | None) -> None:
        block = self._open("DO", "END DO", place)
        if block.until not in (None, label):
            raise JobError(
                f"the DO on line {block.place.line} must end at the label {block.until} first", place
            )
        for target in block.passes:
            self.tracer.mark(target)
        self.tracer.emit(block.repeat, block.place, block.cost)
        self.tracer.mark(self.blocks.pop().end)

    def _leave_pass(self, word: str, place: Place) -> None:
        loops = [block for block in self.blocks if block.word == "DO"]
        if not loops:
            raise JobError(f"{word} belongs inside a DO loop", place)
        target = loops[-1].end if word == "EXIT" else loops[-1].passes[0]
        self.tracer.emit(lambda: self.tracer.jump(target, place), place)

    def _branch(self, branch: s.Branch, code: Expressions, place: Place) -> None:
        if branch.word == "IF":
            self._enter(Block("IF", place))
        else:
            self._next_side(self._open("IF", "ELSE IF", place), place)
        block, body = self.blocks[-1], self.tracer.following
        run, otherwise = code.convert(code.scalar(branch.condition), "logical").run, Label()

        def test() -> int:
            value = run()
            if type(value) is Node:
                return self.tracer.branch(value, body, otherwise, block.end, place)
            return body if value else otherwise.at

        block.otherwise = otherwise
        self.tracer.emit(test, place, max(code.cost, 1.0))
        code.cost = 0.0
        if branch.action is not None:
            self._action(branch.action, code, code.place.plus(branch.action.at))
            self._end_if(place)

    def _next_side(self, block: Block, place: Place) -> None:
        if block.otherwise is None:
            raise JobError(f"the IF on line {block.place.line} has had its ELSE already", place)
        self.tracer.emit(lambda: self.tracer.leave_side(block.end), place, 0.0)
        self.tracer.mark(block.otherwise)
        block.otherwise, block.side = None, object()

    def _end_if(self, place: Place) -> None:
        block = self._open("IF", "END IF", place)
        if block.otherwise is not None:
            self._next_side(block, place)
        self.tracer.mark(self.blocks.pop().end)
        self.do(lambda: self.tracer.join(block.end), place)
