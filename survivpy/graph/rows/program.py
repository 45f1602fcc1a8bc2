"""Nodes that differ by row as a list of steps, each one NumPy call on a chunk of rows."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from survivpy.graph.nodes import Node, Value
from survivpy.graph.operations import OPERATIONS, Array
from survivpy.graph.rows.columns import row_leaves

STEEP = 1e30  # stands for an infinite slope, as in the tape of single numbers
MINUS = -1.0  # the slope of what is taken away
WIDE_PICK = 8  # choices, from which an index is quicker than a mask for each


def _rest(_: Array, x: Array) -> Array:
    result = np.exp(x)
    result += 1.0
    return np.reciprocal(result, out=result)


def _expit(x: Array) -> Array:
    result = np.negative(x)
    np.exp(result, out=result)
    result += 1.0
    return np.reciprocal(result, out=result)


def _as_real(function: Callable[..., Array]) -> Callable[..., Array]:
    return lambda *operands: function(*operands).astype(float)


# REST is EXPIT(-x) beside an EXPIT(x): it keeps its own digits, but has the derivatives of one minus that.
_VALUES: dict[str, Callable[..., Array]] = {
    op: _as_real(each.value) if op[0] in "<=." else each.value for op, each in OPERATIONS.items()
} | {"EXPIT": _expit, "REST": _rest, "SELECT": np.where}


class Step(NamedTuple):
    op: str
    slot: int
    operands: tuple[int, ...]
    sloped: tuple[int, ...]  # which of the operands depend on a variable
    table: Array | None  # for a PICK among numbers that all rows share, their slots
    rest: int | None  # for an EXPIT, the slot of one minus it


def _with_rests(inner: Sequence[Node], outputs: Sequence[Value]) -> tuple[list[Node], dict[Node, Node]]:
    """The nodes that still need a step, and for each EXPIT that is the rest of an earlier one, that one."""
    earlier: dict[Node, Node] = {}
    wholes: dict[Node, Node] = {}
    for node in (node for node in inner if node.op == "EXPIT"):
        (x,) = node.operands
        if x.op == "NEG" and x.operands[0] in earlier:
            wholes[node] = earlier[x.operands[0]]
        else:
            earlier[x] = node
    used = {a for node in inner if node not in wholes for a in node.operands}.union(outputs)
    return [node for node in inner if node in used], wholes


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
        leaves = row_leaves(nodes)
        inner, wholes = _with_rests([node for node in nodes if node.operands], outputs)
        rests = {whole: node for node, whole in wholes.items()}
        slots = {value: k for k, value in enumerate([*given, *fixed, *leaves, *inner])}
        self.size = len(slots)
        self.inputs = np.array([inputs.setdefault(node, len(inputs)) for node in given], np.intp)
        self.constants = [float(v.value if isinstance(v, Node) else v) for v in fixed]
        self._constants = [np.float64(value) for value in self.constants]
        self.columns = [columns[node] for node in leaves]
        self.outputs = [slots[value] for value in outputs]
        self.steps: list[Step] = []
        sloped = set(given)
        for node in inner:
            op, operands = node.op, node.operands
            first = op in ("SELECT", "PICK")
            which = tuple(k for k, a in enumerate(operands) if a in sloped and k >= first)
            which = which if OPERATIONS[op].slopes else ()
            if node in wholes:
                op, operands = "REST", (wholes[node], *wholes[node].operands)
                which = (0,) * (wholes[node] in sloped)
            places = tuple(slots[a] for a in operands)
            table = np.array(places[1:]) if op == "PICK" and rowed.isdisjoint(operands[1:]) else None
            rest = slots[rests[node]] if node in rests else None
            self.steps.append(Step(op, slots[node], places, which, table, rest))
            if which:
                sloped.add(node)
        # A column that only chooses keeps its type: converting it would cost as much as a step.
        counted = {a for step in self.steps for a in step.operands[step.op in ("SELECT", "PICK") :]}
        self._real = [slots[node] in counted or slots[node] in self.outputs for node in leaves]

    def forward(self, inputs: Array, columns: Sequence[Array]) -> list[Any]:
        """Every slot, from all the inputs (points, inputs) and a chunk of all the columns."""
        shared = np.empty((len(inputs), len(self.inputs) + len(self.constants)))
        shared[:, : len(self.inputs)], shared[:, len(self.inputs) :] = inputs[:, self.inputs], self.constants
        if len(inputs) == 1:  # NumPy has less to set up for one dimension
            shared = shared[0]
        given = shared.T[: len(self.inputs)]
        values: list[Any] = [*(given if shared.ndim == 1 else given[:, :, None]), *self._constants]
        values += [
            columns[k].astype(float, copy=False) if real else columns[k]
            for k, real in zip(self.columns, self._real, strict=True)
        ]
        for op, _, operands, _, table, _ in self.steps:
            if table is not None:
                choice = values[operands[0]].astype(np.intp)
                values.append(shared.take(table, -1).take(choice, -1, mode="clip"))
            elif len(operands) == 2:
                values.append(_VALUES[op](values[operands[0]], values[operands[1]]))
            else:
                values.append(_VALUES[op](*[values[k] for k in operands]))
        return values

    def backward(
        self,
        values: list[Any],
        seeds: Sequence[Any],
        shape: tuple[int, int],
        careful: bool,
        keep: bool = False,
    ) -> tuple[list[Any], Array]:
        """Adjoints of the steps, if kept, and of the inputs as (points, inputs, rows). A seed may be None."""
        given = len(self.inputs)
        adjoints: list[Any] = [None] * self.size
        # Constants get a place too, so that a table needs no sorting out.
        inputs = np.zeros((shape[0], given + len(self.constants), shape[1]))
        own = list(inputs[0] if shape[0] == 1 else inputs.transpose(1, 0, 2))

        def add(slot: int, amount: Any, slope: Any) -> None:
            before = adjoints[slot]
            if slot < given and before is None:
                adjoints[slot] = np.multiply(amount, 1.0 if slope is None else slope, own[slot])
            elif slot < given:
                before += amount if slope is None else amount * slope
            elif before is None:
                adjoints[slot] = amount if slope is None else amount * slope
            elif slope is MINUS:
                adjoints[slot] = before - amount
            else:
                adjoints[slot] = before + (amount if slope is None else amount * slope)

        for slot, seed in zip(self.outputs, seeds, strict=True):
            if seed is not None:
                add(slot, seed[0] if np.ndim(seed) == 2 and shape[0] == 1 else seed, None)
        for step in reversed(self.steps):
            op, slot, operands, sloped, table, _ = step
            adjoint = adjoints[slot]
            if not keep:
                adjoints[slot] = None  # so that the next array gets memory that is still in the cache
            if adjoint is None or not sloped:
                continue
            if op == "*" and not careful:
                for k in sloped:
                    add(operands[k], adjoint, values[operands[1 - k]])
            elif table is not None and len(table) > WIDE_PICK:
                inputs[:, table[values[operands[0]].astype(np.intp)], np.arange(shape[1])] += adjoint
                for k in sloped:
                    adjoints[operands[k]] = own[operands[k]]
            else:
                for k, slope in zip(sloped, slopes(step, values, careful), strict=True):
                    add(operands[k], adjoint, slope)
        return adjoints, inputs[:, :given]


def finite(values: Any) -> Any:
    """Undefined slopes become zero, so that a side of an IF that is not taken does no harm."""
    return np.nan_to_num(values, nan=0.0, posinf=STEEP, neginf=-STEEP)


def slopes(step: Step, values: list[Any], careful: bool) -> list[Any]:
    """The step's derivative by each sloped operand, with None for one."""
    op, slot, operands, sloped, _, rest = step
    if op in ("+", "SAME"):
        return [None] * len(sloped)
    if op in ("-", "REST", "NEG"):
        return [MINUS if k or op != "-" else None for k in sloped]
    if op == "PICK":
        return [values[operands[0]] == k - 1 for k in sloped]
    if op == "*":
        found = [values[operands[1 - k]] for k in sloped]
    elif op == "EXPIT":
        found = [values[slot] * (1 - values[slot] if rest is None else values[rest])]
    else:
        every = OPERATIONS[op].slopes(values[slot], *[values[k] for k in operands])  # type: ignore[misc]
        found = [every[k] for k in sloped]
    return [finite(slope) for slope in found] if careful else found
