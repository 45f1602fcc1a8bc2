"""The sparsity of a tape's derivatives, worked out once for all the points at which they are wanted."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from survivpy.graph.hessian.curvature import Curvature
from survivpy.graph.hessian.system import Links
from survivpy.graph.operations import OPERATIONS, SIGNS, Array
from survivpy.graph.sparse import Pattern

if TYPE_CHECKING:
    from survivpy.graph.sweep import Sweep


def _joined(parts: Sequence[Array]) -> Array:
    return np.concatenate([np.zeros(0, np.int32), *parts], dtype=np.int32)


class Group(NamedTuple):
    """All the nodes of one operation."""

    op: str
    rows: Array
    operands: tuple[Array, ...]


class Layout(NamedTuple):
    """A tape's rows: constants, then variables, then a slice of operations for each level."""

    groups: Sequence[Group]
    constants: int
    order: Array  # the variables, as the model comes to use them
    levels: Sequence[slice]
    size: int
    outputs: Array


class Level(NamedTuple):
    nodes: slice
    uses: Pattern  # from the slopes of the nodes that use these
    slopes: list[slice]  # their own slopes, for each operand


class Sparsity:
    """Constants have no derivatives, so node 0 here is the first variable. Each operand has a slope."""

    def __init__(self, layout: Layout) -> None:
        constants = self.constants = layout.constants
        self.layout, self.variables, self.size = layout, len(layout.order), layout.size - constants
        self.groups = [group for group in layout.groups if OPERATIONS[group.op].slopes]
        self.outputs = layout.outputs - constants
        self.n_slopes = sum(len(g.rows) * len(g.operands) for g in self.groups)
        self._curvatures: dict[tuple[bytes, bool], Curvature] = {}

    def _slopes(self) -> Links:
        """Each node and operand, with the number of its slope."""
        nodes = _joined([g.rows for g in self.groups for _ in g.operands]) - self.constants
        operands = _joined([a for g in self.groups for a in g.operands]) - self.constants
        return Links(nodes, operands, np.arange(len(nodes), dtype=np.int32)).at(operands >= 0)

    @cached_property
    def forward(self) -> Pattern:
        return Pattern.of(*self._slopes(), (self.size, self.size))

    @cached_property
    def backward(self) -> Pattern:
        """Numbers the nodes from the end, so as to be lower triangular too."""
        last, (nodes, operands, edges) = self.size - 1, self._slopes()
        return Pattern.of(last - operands, last - nodes, edges, (self.size, self.size))

    @cached_property
    def seeds(self) -> Pattern:
        """Carries a weight for each output to its node."""
        live = np.flatnonzero(self.outputs >= 0)
        return Pattern.of(self.outputs[live], live, live, (self.size, len(self.outputs)))

    @cached_property
    def levels(self) -> list[Level]:
        """Last level first, ending with the variables."""
        own: dict[int, tuple[int, int, int]] = {}
        at, firsts = 0, [level.start for level in self.layout.levels]
        for group in self.groups:
            positions = np.flatnonzero(np.isin(group.rows, firsts, assume_unique=True))
            for row, position in zip(group.rows[positions].tolist(), positions.tolist(), strict=True):
                own[row] = at + position, len(group.rows), len(group.operands)
            at += len(group.rows) * len(group.operands)
        _, operands, edges = self._slopes()
        uses = Pattern.of(operands, edges, edges, (self.size, self.n_slopes))
        found = []
        for level in (slice(self.constants, self.constants + self.variables), *self.layout.levels):
            nodes = slice(level.start - self.constants, level.stop - self.constants)
            first, stride, arity = own.get(level.start, (0, 0, 0)) if level.stop > level.start else (0, 0, 0)
            starts = [first + k * stride for k in range(arity)]
            found.append(
                Level(nodes, uses.rows(nodes), [slice(k, k + level.stop - level.start) for k in starts])
            )
        return found[::-1]

    @cached_property
    def sweep(self) -> "Sweep":
        from survivpy.graph.sweep import Sweep

        variables = slice(self.constants, self.constants + self.variables)
        return Sweep(self.groups, self.layout.levels, variables, self.layout.outputs)

    def signs(self) -> Array:
        """Each slope that is always 1 or -1, and 0 for the others."""
        each = [(SIGNS.get(g.op) or [0] * len(g.operands), len(g.rows)) for g in self.groups]
        return _joined([np.repeat(signs, count) for signs, count in each])

    def curvature(self, pairs: Array, bent: bool) -> Curvature:
        """Its weights are the slopes, one for each output, one for each pair of them, then the bends."""
        key = pairs.tobytes(), bent
        if key not in self._curvatures:
            couples = [
                (self.outputs, self.outputs, False),
                (self.outputs[pairs[0]], self.outputs[pairs[1]], True),
            ]
            for group in self.groups if bent else ():
                sides = [operand - self.constants for operand in group.operands]
                couples += [(sides[i], sides[j], i != j) for i, j in OPERATIONS[group.op].pairs]
            at, parts = self.n_slopes, []
            for a, b, mirrored in couples:
                links = Links(a, b, np.arange(at, at + len(a), dtype=np.int32)).at((a >= 0) & (b >= 0))
                parts += [links, *[Links(links.columns, links.rows, links.sources)] * mirrored]
                at += len(a)
            bends = Links(*map(_joined, zip(*parts, strict=True)))
            levels = [slice(s.start - self.constants, s.stop - self.constants) for s in self.layout.levels]
            self._curvatures[key] = Curvature(
                self.forward, bends, self.layout.order, levels, self.outputs, pairs, self.signs
            )
        return self._curvatures[key]
