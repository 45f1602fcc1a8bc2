"""Nodes that differ by row as a list of steps, each one NumPy call on a chunk of rows."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from survivpy.graph.nodes import Node, Value
from survivpy.graph.operations import OPERATIONS, Array
from survivpy.graph.rows.columns import row_leaves

STEEP = 1e30  # stands for an infinite slope, as in the tape of single numbers
WIDE_PICK = 8  # choices, from which an index is quicker than a mask for each


def _expit(x: Array) -> Array:
    result = np.exp(-x)
    result += 1
    return np.reciprocal(result, out=result)


def _select(condition: Array, a: Array, b: Array) -> Array:
    return np.where(condition, a, b)


_QUICKER: dict[str, Callable[..., Array]] = {"EXPIT": _expit, "SELECT": _select}


class Step(NamedTuple):
    op: str
    slot: int
    operands: tuple[int, ...]
    sloped: tuple[int, ...]  # which of the operands depend on a variable
    table: Array | None  # for a PICK among numbers that all rows share, their slots


class Program:
    """Slots hold inputs (nodes that all rows share), constants, columns and then the steps' results.

    A slot's array has the shape (points, rows), or one that spreads to it. A program holds no nodes, so it
    can be sent to another process.
    """

    def __init__(
        self,
        outputs: Sequence[Value],
        nodes: Sequence[Node],
        columns: Mapping[Node, int],
        inputs: dict[Node, int],
    ) -> None:
        """`nodes` are the outputs' `row_nodes`. What they share is added to `inputs`."""
        rowed = set(nodes)
        shared = dict.fromkeys(a for node in nodes for a in node.operands if a not in rowed)
        shared |= dict.fromkeys(v for v in outputs if isinstance(v, Node) and v not in rowed)
        given = [node for node in shared if node.op != "CONSTANT"]
        fixed: list[Value] = [node for node in shared if node.op == "CONSTANT"]
        fixed += dict.fromkeys(v for v in outputs if not isinstance(v, Node))
        leaves, inner = row_leaves(nodes), [node for node in nodes if node.operands]
        slots = {value: k for k, value in enumerate([*given, *fixed, *leaves, *inner])}
        self.size = len(slots)
        self.inputs = np.array([inputs.setdefault(node, len(inputs)) for node in given], np.intp)
        self.constants = [float(v.value if isinstance(v, Node) else v) for v in fixed]
        self.columns = [columns[node] for node in leaves]
        self.outputs = [slots[value] for value in outputs]
        self.steps: list[Step] = []
        sloped = set(given)
        for node in inner:
            first = node.op in ("SELECT", "PICK")
            which = tuple(k for k, a in enumerate(node.operands) if a in sloped and k >= first)
            which = which if OPERATIONS[node.op].slopes else ()
            operands = tuple(slots[a] for a in node.operands)
            tabled = node.op == "PICK" and rowed.isdisjoint(node.operands[1:])
            self.steps.append(
                Step(node.op, slots[node], operands, which, np.array(operands[1:]) if tabled else None)
            )
            if which:
                sloped.add(node)
        # A column that only chooses keeps its type: converting it would cost as much as a step.
        counted = {a for step in self.steps for a in step.operands[step.op in ("SELECT", "PICK") :]}
        self._real = [slots[node] in counted or slots[node] in self.outputs for node in leaves]

    def forward(self, inputs: Array, columns: Sequence[Array]) -> list[Any]:
        """Every slot, from all the inputs (points, inputs) and a chunk of all the columns."""
        shared = np.empty((len(inputs), len(self.inputs) + len(self.constants)))
        shared[:, : len(self.inputs)], shared[:, len(self.inputs) :] = inputs[:, self.inputs], self.constants
        values: list[Any] = [*shared.T[: len(self.inputs), :, None], *map(np.float64, self.constants)]
        values += [
            columns[k].astype(float, copy=False) if real else columns[k]
            for k, real in zip(self.columns, self._real, strict=True)
        ]
        for op, _, operands, _, table in self.steps:
            if table is not None:
                values.append(shared[:, table].take(values[operands[0]].astype(np.intp), 1))
            else:
                result = (_QUICKER.get(op) or OPERATIONS[op].value)(*[values[k] for k in operands])
                values.append(result.astype(float) if result.dtype.kind == "b" else result)
        return values

    def backward(
        self, values: list[Any], seeds: Sequence[Any], shape: tuple[int, int], careful: bool
    ) -> tuple[list[Any], Array]:
        """Adjoints of the steps, and of the inputs as (points, inputs, rows). A seed may be None."""
        given = len(self.inputs)
        adjoints: list[Any] = [None] * self.size
        # Constants get a place too, so that a table needs no sorting out.
        inputs = np.zeros((shape[0], given + len(self.constants), shape[1]))

        def add(slot: int, amount: Any) -> None:
            if slot < given:
                inputs[:, slot] += amount
            else:
                adjoints[slot] = amount if adjoints[slot] is None else adjoints[slot] + amount

        for slot, seed in zip(self.outputs, seeds, strict=True):
            if seed is not None:
                add(slot, seed)
        for step in reversed(self.steps):
            adjoint = adjoints[step.slot]
            if adjoint is None or not step.sloped:
                continue
            if step.table is not None and len(step.table) > WIDE_PICK:
                inputs[:, step.table[values[step.operands[0]].astype(np.intp)], np.arange(shape[1])] += (
                    adjoint
                )
                continue
            for k, slope in zip(step.sloped, slopes(step, values, careful), strict=True):
                add(step.operands[k], adjoint if slope is None else adjoint * slope)
        return adjoints, inputs[:, :given]


def finite(values: Any) -> Any:
    """Undefined slopes become zero, so that a side of an IF that is not taken does no harm."""
    return np.nan_to_num(values, nan=0.0, posinf=STEEP, neginf=-STEEP)


def slopes(step: Step, values: list[Any], careful: bool) -> list[Any]:
    """The step's derivative by each sloped operand, with None for one."""
    op, slot, operands, sloped, _ = step
    if op in ("+", "SAME"):
        return [None] * len(sloped)
    if op == "-":
        return [-1.0 if k else None for k in sloped]
    if op == "PICK":
        return [values[operands[0]] == k - 1 for k in sloped]
    if op == "*":
        found = [values[operands[1 - k]] for k in sloped]
    elif op == "EXPIT":
        found = [values[slot] * (1 - values[slot])]
    else:
        every = OPERATIONS[op].slopes(values[slot], *[values[k] for k in operands])  # type: ignore[misc]
        found = [every[k] for k in sloped]
    return [finite(slope) for slope in found] if careful else found
