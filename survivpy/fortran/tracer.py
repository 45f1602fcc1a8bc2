"""Traces a model's statements. Under an IF that tests a parameter, both sides are traced and then joined."""

from collections.abc import Callable
from typing import Any

from survivpy.diagnostics import JobError, Place
from survivpy.fortran.scope import Scope, Symbol
from survivpy.graph.nodes import GraphFull, Node, apply
from survivpy.graph.operations import Array

Instruction = Callable[[], int]  # does its work and says which instruction is next
_STRIDE = 1_000  # statements between looks at the limit
_MERGE_COST = 8  # in statements, for each value that the sides of an IF leave different


class Label:
    """The number of an instruction that may not have been compiled yet."""

    __slots__ = ("at",)
    at: int


class Fork:
    """One test of an IF whose answer depends on the parameters, while its two sides run."""

    def __init__(self, condition: Node, start: int, otherwise: Label, end: Label, place: Place) -> None:
        self.condition, self.place = condition, place
        self.start, self.otherwise, self.end = start, otherwise, end
        self.before: dict[tuple[Symbol, int], Any] = {}
        self.taken: dict[tuple[Symbol, int], Any] | None = None  # what the first side left, once it has run


class _Finished(Exception):
    pass


class Tracer:
    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.instructions: list[Instruction] = []
        self.places: list[Place] = []
        self.costs: list[float] = []
        self.forks: list[Fork] = []

    def emit(self, instruction: Instruction, place: Place, cost: float = 1.0) -> None:
        self.instructions.append(instruction)
        self.costs.append(cost)
        self.places.append(place)

    def mark(self, label: Label) -> Label:
        label.at = len(self.instructions)
        return label

    @property
    def following(self) -> int:
        """The number of the instruction after the one about to be emitted."""
        return len(self.instructions) + 1

    def run(self) -> None:
        def finish() -> int:
            raise _Finished

        instructions, costs, at = [*self.instructions, finish], [*self.costs, 0.0], 0
        try:
            while True:
                spent = 0.0
                while spent < _STRIDE:
                    spent += costs[at]
                    at = instructions[at]()
                self.scope.spend(spent, self.places[min(at, len(self.places) - 1)])
        except _Finished:
            return
        except GraphFull:
            message = f"the model passed {self.scope.limits.refusal('operations')}"
            raise JobError(message, self.places[at]) from None

    def write(self, symbol: Symbol, position: int, value: Any) -> None:
        if self.forks:
            self.forks[-1].before.setdefault((symbol, position), symbol.value(position))
        symbol.store[position] = value

    def write_all(self, symbol: Symbol, positions: Array, values: Array, place: Place) -> None:
        if self.forks:
            self.scope.spend(positions.size * _MERGE_COST, place)
        store, pairs = symbol.store, zip(map(int, positions.flat), values.flat, strict=True)
        if self.forks or not isinstance(store, list):
            self.scope.spend(positions.size, place)
            for position, value in pairs:
                self.write(symbol, position, value)
        else:
            for position, value in pairs:
                store[position] = value

    def branch(self, condition: Node, body: int, otherwise: Label, end: Label, place: Place) -> int:
        """Starts on an IF whose condition is no plain truth."""
        self.forks.append(Fork(condition, body, otherwise, end, place))
        return body

    def go_round(self, condition: Node, body: int, end: Label, place: Place) -> int:
        """The same for a DO WHILE."""
        raise JobError("the condition of this loop depends on the parameters, and must not", place)

    def leave_side(self, end: Label) -> int:
        """Ends one side of an IF. If the other side is still to run, undoes this one and goes there."""
        fork = self.forks[-1] if self.forks else None
        if fork is None or fork.end is not end or fork.taken is not None:
            return end.at
        fork.taken = {(symbol, position): symbol.store[position] for symbol, position in fork.before}
        for (symbol, position), value in fork.before.items():
            symbol.store[position] = value
        return fork.otherwise.at

    def join(self, end: Label) -> None:
        """Merges what the sides of the IF that ends here have set."""
        while self.forks and self.forks[-1].end is end:
            fork = self.forks.pop()
            self.scope.spend(_MERGE_COST * (len(fork.before) + 0.5), fork.place)
            for (symbol, position), before in fork.before.items():
                sides = [(fork.taken or {}).get((symbol, position), before), symbol.store[position]]
                if None in sides:
                    unset = self.scope.graph.leaf("UNSET", (symbol.element_name(position), fork.place))
                    sides[sides.index(None)] = unset
                symbol.store[position] = before
                self.write(symbol, position, apply("SELECT", fork.condition, *sides))

    def jump(self, target: Label, place: Place) -> int:
        if self.forks:
            fork = self.forks[-1]
            first, last = fork.start, fork.otherwise.at - 1
            if fork.taken is not None:
                first, last = fork.otherwise.at, fork.end.at
            if not first <= target.at <= last:
                message = (
                    "whether this jump is made depends on the parameters, through the IF on line "
                    f"{fork.place.line}"
                )
                raise JobError(f"{message}. Put the statements that it skips under an ELSE instead", place)
        return target.at
