"""The graph as a vectorised function: one NumPy call for each operation at each depth."""

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from survivpy.graph.chains import is_narrow, shorten
from survivpy.graph.derivatives import Linearisation
from survivpy.graph.heap import keep_freed_blocks
from survivpy.graph.node_arrays import NAMES
from survivpy.graph.nodes import Graph, Node, Value, excerpt
from survivpy.graph.operations import OPERATIONS, Array
from survivpy.graph.sparse import stable_order
from survivpy.graph.sparsity import Group, Layout, Sparsity

S_SHAPED = frozenset({"EXPIT", "PNORM", "ERF", "ERFC", "TANH"})
_PLAIN = frozenset("+-*/")
_BLOCK = 4_000_000  # node values held at once
_HUGE = 200_000  # nodes, from which shorter indices are worth widening at each use


class _Step(NamedTuple):
    op: str
    rows: slice
    operands: tuple[Array | slice, ...]


class Tape:
    """Computes `outputs` from `variables` for a batch of points. Any other leaf is NaN.

    Node values are the rows of one array, with the batch along its last axis: constants, then variables,
    then operations by level. A tape holds no nodes, so it can be sent to another process.
    """

    def __init__(self, variables: Sequence[Node], outputs: Sequence[Value]) -> None:
        keep_freed_blocks()
        own: list[Any] = excerpt([*variables, *outputs])
        variables, outputs = own[: len(variables)], own[len(variables) :]
        graph = next((v.graph for v in itertools.chain(variables, outputs) if isinstance(v, Node)), Graph())
        roots = _indices(graph, outputs)
        needed = graph.table().below(roots)
        if is_narrow(graph.table().depths[needed]):
            roots = _indices(graph, shorten(outputs))
            needed = graph.table().below(roots)
        graph.shed()
        table, given = graph.table(), np.array([node.index for node in variables], np.intp)
        inner, fixed = np.flatnonzero(needed & (table.arity > 0)), needed & (table.arity == 0)
        fixed[given] = False
        self.constants = np.array(
            [n.value if n.op == "CONSTANT" else np.nan for n in graph.chosen(fixed)], float
        )
        self.n_variables, self.n_outputs = len(variables), len(outputs)
        first = len(self.constants) + len(variables)
        self.size = first + len(inner)

        first_use, uses = np.zeros(table.size, np.intp), np.flatnonzero(np.repeat(needed, table.arity))[::-1]
        first_use[table.operands[uses]] = uses
        self._order = np.argsort(first_use[given], kind="stable")

        keys = table.levels(inner) * len(NAMES) + table.codes[inner]
        order = stable_order(keys, keys.max(initial=0) + 1)
        inner, row = inner[order], np.zeros(table.size, np.intp)
        row[np.concatenate([np.flatnonzero(fixed), given, inner])] = np.arange(self.size)
        self.outputs = row[np.array(roots, np.intp)]
        codes, starts, arity, sources = (
            table.codes[inner],
            table.starts[inner],
            table.arity[inner],
            row[table.operands],
        )

        self._steps = []
        for a, b in itertools.pairwise(np.flatnonzero(np.diff(keys[order], prepend=-1, append=-1)).tolist()):
            operands = tuple(_as_slice(sources[starts[a:b] + k]) for k in range(arity[a]))
            self._steps.append(_Step(NAMES[codes[a]], slice(first + a, first + b), operands))
        self._groups, kind = [], np.int32 if self.size > _HUGE else np.intp
        for code in np.flatnonzero(np.bincount(codes)):
            members = np.flatnonzero(codes == code)
            columns = tuple(sources[starts[members] + k].astype(kind) for k in range(arity[members[0]]))
            self._groups.append(Group(NAMES[code], (first + members).astype(kind), columns))

    def nodes_at(self, x: Array, tame: bool = False) -> Array:
        """Every node's value, as (nodes, batch), at the points x of shape (batch, variables).

        With `tame`, S-shaped functions are kept from saturating, in a way that keeps their symmetry.
        """
        values = np.empty((self.size, len(x)))
        values[: len(self.constants)] = self.constants[:, None]
        values[len(self.constants) : len(self.constants) + self.n_variables] = x.T
        work = values[:, 0] if len(x) == 1 else values  # NumPy has less to set up for one dimension
        with np.errstate(all="ignore"):
            for op, rows, operands in self._steps:
                function = OPERATIONS[op].value
                if op in _PLAIN:  # nearly all steps, so they go the shortest way
                    a, b = operands
                    function(
                        work[a] if type(a) is slice else work.take(a, 0),
                        work[b] if type(b) is slice else work.take(b, 0),
                        work[rows],
                    )
                    continue
                inputs = [work[at] if isinstance(at, slice) else work.take(at, 0) for at in operands]
                if tame and op in S_SHAPED:
                    centre = np.clip(inputs[0], -3, 3)
                    inputs[0] = centre + np.arcsinh(inputs[0] - centre) / 30
                if type(function) is np.ufunc:
                    function(*inputs, out=work[rows])
                else:
                    work[rows] = function(*inputs)
        return values

    def __call__(self, x: Array) -> Array:
        """The outputs, as (batch, outputs)."""
        result = np.empty((len(x), len(self.outputs)))
        step = max(1, _BLOCK // max(self.size, 1))
        for start in range(0, len(x), step):
            result[start : start + step] = self.nodes_at(x[start : start + step]).take(self.outputs, 0).T
        return result

    @cached_property
    def _sparsity(self) -> Sparsity:
        levels = [step.rows for step in self._steps]
        return Sparsity(
            Layout(self._groups, len(self.constants), self._order, levels, self.size, self.outputs)
        )

    def linearise(self, x: Array) -> Linearisation:
        return Linearisation(self._sparsity, self.nodes_at(x))

    @np.errstate(all="ignore")
    def vanishing(self, x: Array, tame: bool = False) -> tuple[Array, Array]:
        """The outputs at each point, and which are zero but for rounding.

        A product that underflows is not a zero; only a constant or a cancellation is.
        """
        if len(x) > 1 and len(x) * self.size > _BLOCK:
            values, zero = zip(*(self.vanishing(half, tame) for half in np.array_split(x, 2)), strict=True)
            return np.vstack(values), np.vstack(zero)
        nodes = self.nodes_at(x, tame)
        size = np.abs(nodes)  # of the terms that each value came from
        for op, rows, operands in self._steps:
            if op in ("+", "-"):
                size[rows] = size[operands[0]] + size[operands[1]]
            elif op == "*":
                a, b = operands
                size[rows] = np.maximum(size[a] * np.abs(nodes[b]), size[b] * np.abs(nodes[a]))
            elif op == "/":
                a, b = operands
                size[rows] = np.maximum(size[a], size[b] * np.abs(nodes[rows])) / np.abs(nodes[b])
        outputs, constant = nodes[self.outputs].T, self.outputs < len(self.constants)
        return outputs, (np.abs(outputs) < 1e-12 * size[self.outputs].T) | (constant & (outputs == 0))

    def smoothly_linked(self, rows: Array) -> tuple[Array, Array]:
        """Which variables give any of these outputs a slope, and which of them get one from any variable."""
        sparsity = self._sparsity
        nodes, last = sparsity.outputs[rows], sparsity.size - 1
        variables = sparsity.backward.reached(last - nodes[nodes >= 0])[::-1][: self.n_variables]
        return variables, np.append(sparsity.forward.reached(np.arange(self.n_variables)), False)[
            np.maximum(nodes, -1)
        ]


def _indices(graph: Graph, values: Sequence[Value]) -> list[int]:
    return [(value if isinstance(value, Node) else graph.constant(value)).index for value in values]


def _as_slice(rows: Array) -> Array | slice:
    """A slice where the rows are evenly spaced, since a view costs no copy."""
    first, last = int(rows[0]), int(rows[-1])
    if first == last:
        return slice(first, first + 1) if len(rows) == 1 or (rows == first).all() else rows
    step = int(rows[1]) - first
    if step > 0 and last - first == step * (len(rows) - 1) and (rows[1:] - rows[:-1] == step).all():
        return slice(first, last + 1, step)
    return rows
