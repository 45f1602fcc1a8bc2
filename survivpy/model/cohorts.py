"""Cohorts and their cells: the counts, the remainder cell, and the built-in arrays P and NCLASS."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from survivpy.diagnostics import JobError, Place
from survivpy.fortran.expressions import Expressions
from survivpy.fortran.scope import Axis, Scope, Symbol, Unset
from survivpy.fortran.statements import Statements
from survivpy.graph.nodes import Node, Value, combine
from survivpy.language import syntax as s
from survivpy.language.outline import Line


class Cohort(NamedTuple):
    """The listed cells come first, then the remainder if the model has one, then perhaps a spare.

    The spare is one minus the rest. It is there wherever the job could fail to make them sum to one.
    """

    size: float
    place: Place
    caption: str | None
    lines: Sequence[Line]
    counts: list[float]
    cells: list[Value]
    spare: bool = False

    def place_of(self, cell: int) -> Place:
        return self.lines[cell].piece.place if cell < len(self.lines) else self.place


def read_cohorts(lines: Sequence[Line], addcell: bool) -> list[Cohort]:
    grouped: list[tuple[Line, list[Line]]] = []
    for line in lines:
        if type(line.node) is s.Cohort:
            grouped.append((line, []))
        elif not grouped:
            raise JobError("this cell needs a COHORT before it", line.piece.place)
        else:
            grouped[-1][1].append(line)
    cohorts, left_over = [], []
    for head, cells in grouped:
        size, place, counts = head.node.size, head.piece.place, [line.node.animals for line in cells]
        if not cells and size:
            raise JobError("this cohort has no cells", place)
        if max([size, *counts]) > 1e18:
            raise JobError("this cohort's numbers pass the limit of 1E18 animals", place)
        total = math.fsum(counts)
        left = 0.0 if abs(size - total) <= 1e-9 + 1e-14 * size else size - total
        if left < 0:
            message = f"the counts of this cohort add up to {total:.15g}, more than its size of {size:.15g}"
            raise JobError(message, place)
        cohorts.append(Cohort(size, place, head.piece.caption, cells, counts, []))
        left_over.append(left)
    if addcell or any(left_over):
        for cohort, left in zip(cohorts, left_over, strict=True):
            cohort.counts.append(left)
    return cohorts


def _rest(cells: Sequence[Value]) -> Value:
    rest = 1.0 - combine("+", cells)
    return 0.0 if not isinstance(rest, Node) and abs(rest) < 1e-12 else rest


class Cells:
    """The array of cell probabilities, while the model's statements fill it."""

    def __init__(self, scope: Scope, cohorts: list[Cohort], hidden: bool, place: Place) -> None:
        self.scope, self.cohorts = scope, cohorts
        self.height = max([len(cohort.counts) for cohort in cohorts], default=0)
        self.table = Symbol("P", "real", place)
        self.table.axes, self.table.store = (Axis(1, self.height), Axis(1, len(cohorts))), Unset()
        self.automatic: dict[int, tuple[list[Value], Value]] = {}
        if cohorts:
            self.table.typed = True
            if not hidden:
                scope.symbols["P"] = scope.cells = self.table
            sizes = scope.declare("NCLASS", "integer", place)
            sizes.role, sizes.axes, sizes.store = (
                "constant",
                self.table.axes[1:],
                [len(c.counts) for c in cohorts],
            )

    def compile(self, statements: Statements) -> None:
        for number, cohort in enumerate(self.cohorts):
            for k, line in enumerate(cohort.lines):
                if line.node.probability is not None:
                    self._assign(statements, number * self.height + k, line)
                for statement in line.node.statements:
                    statements.add(statement, line.piece.place)
            if len(cohort.counts) > len(cohort.lines):
                statements.do(lambda number=number: self._remainder(statements, number), cohort.place)  # type: ignore[misc]

    def _assign(self, statements: Statements, position: int, line: Line) -> None:
        code, write = Expressions(self.scope, line.piece.place), statements.tracer.write
        run = code.number(line.node.probability).run
        statements.do(lambda: write(self.table, position, run()), line.piece.place, max(code.cost, 1.0))

    def _listed(self, number: int) -> list[Value]:
        start = number * self.height
        return [self.table.store[k] for k in range(start, start + len(self.cohorts[number].lines))]

    def _remainder(self, statements: Statements, number: int) -> None:
        """Sets the remainder as soon as its cohort is done, so that later cells can use it."""
        listed = self._listed(number)
        self.scope.spend(len(listed) / 4, self.cohorts[number].place)
        position = number * self.height + len(listed)
        if self.table.store[position] is None and None not in listed and not statements.tracer.forks:
            self.table.store[position] = _rest(listed)
            self.automatic[number] = listed, self.table.store[position]

    def finish(self) -> list[Cohort]:
        result = []
        for number, cohort in enumerate(self.cohorts):
            cells = self._listed(number)
            if None in cells:
                k = cells.index(None)  # type: ignore[arg-type]
                message = (
                    "this cell has no probability: it is empty, and no statement sets "
                    f"P({k + 1},{number + 1})"
                )
                raise JobError(message, cohort.place_of(k))
            spare = len(cohort.counts) == len(cells) and bool(
                cells
            )  # a cohort of nothing has no sum to check
            then, rest = self.automatic.get(number, (None, None))
            given = None if spare else self.table.store[number * self.height + len(cells)]
            if given is not None and given is not rest:
                if given == 0 and cohort.counts[-1]:
                    message = (
                        f"animals of this cohort are left over, but the job sets their cell, "
                        f"P({len(cells) + 1},{number + 1}), to zero. Left unset, it is one minus the rest"
                    )
                    raise JobError(message, cohort.place)
                cells, spare = [*cells, given], True
            cells = [*cells, rest if rest is not None and cells == then else _rest(cells)]
            result.append(
                cohort._replace(
                    cells=cells, counts=cohort.counts + [0.0] * (len(cells) - len(cohort.counts)), spare=spare
                )
            )
        for position, value in self.table.store.items():
            number, cell = divmod(position, self.height)
            if cell >= len(self.cohorts[number].counts) and value != 0:
                message = (
                    f"The job sets P({cell + 1},{number + 1}), but cohort {number + 1} has no such cell, so "
                    "the value is not used. P takes the cell first and the cohort second."
                )
                self.scope.warn("no-such-cell", message, self.cohorts[number].place)
                break
        return result
