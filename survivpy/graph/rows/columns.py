"""Columns of data as leaves of the graph. A node that depends on one has a value in each row."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from survivpy.graph.nodes import Graph, Node, Value, reachable, rewrite
from survivpy.graph.operations import OPERATIONS, Array

# An EVENT is a column that a simulation draws afresh, so nothing is worked out from it in advance.
ROW_LEAVES = ("COLUMN", "EVENT")


class Column(NamedTuple):
    """Kept as bytes, so that equal columns are one leaf. Each EVENT has a `serial` of its own."""

    dtype: str
    raw: bytes
    serial: int = 0


def compact(values: Array) -> Array:
    """Whole numbers in the smallest type that holds them."""
    if values.dtype.itemsize == 1:
        return values
    low, high = values.min(), values.max()
    if not (low > -(2**31) and high < 2**31):
        return values.astype(float, copy=False)
    small = values.astype(np.int8 if low >= -128 and high < 128 else np.int32)
    return small if values.dtype.kind != "f" or np.array_equal(small, values) else values


def leaf(graph: Graph, values: Array, serial: int = 0) -> Node:
    values = compact(values)
    return graph.leaf("EVENT" if serial else "COLUMN", Column(values.dtype.str, values.tobytes(), serial))


def column(graph: Graph, values: Array | float) -> Value:
    """A leaf or, where all rows agree, a plain number."""
    if not isinstance(values, np.ndarray):
        return float(values)
    return float(values[0]) if (values == values[0]).all() else leaf(graph, values)


def values_of(node: Node) -> Array:
    return np.frombuffer(node.value.raw, node.value.dtype)


def row_nodes(roots: Sequence[Value]) -> list[Node]:
    """The nodes behind the roots that differ by row, operands first. A TOTAL is one number."""
    nodes, rowed = reachable(roots), set[Node]()
    for node in nodes:
        if node.op in ROW_LEAVES or (node.op != "TOTAL" and not rowed.isdisjoint(node.operands)):
            rowed.add(node)
    needed = rowed.intersection(roots)
    for node in reversed(nodes):
        if node in needed:
            needed.update(rowed.intersection(node.operands))
    return [node for node in nodes if node in needed]


def row_leaves(nodes: Iterable[Node]) -> list[Node]:
    return [node for node in nodes if node.op in ROW_LEAVES]


def rebased(roots: Sequence[Value], nodes: Sequence[Node], changes: dict[Node, Value]) -> list[Value]:
    """The roots, whose `row_nodes` are given, with some of those replaced."""
    new = rewrite([node for node in nodes if node not in changes], changes)
    return [new.get(root, root) for root in roots]


def at_row(roots: Sequence[Value], nodes: Sequence[Node], row: int) -> list[Value]:
    """The roots in one row, as ordinary nodes."""
    return rebased(roots, nodes, {node: float(values_of(node)[row]) for node in row_leaves(nodes)})


class Evaluator:
    """Works out nodes that depend on data alone. `size` is the bytes that it has kept."""

    def __init__(self, leaves: Sequence[str] = ("COLUMN",)) -> None:
        self._known: dict[Node, Array | float | None] = {}
        self._leaves, self.size = leaves, 0

    @np.errstate(all="ignore")
    def __call__(self, root: Value) -> Array | float | None:
        """None for a node that depends on anything else."""
        if not isinstance(root, Node):
            return root
        known, todo = self._known, [root]
        while todo:
            node = todo.pop()
            if node in known:
                continue
            if node.op == "CONSTANT":
                known[node] = node.value
            elif node.op in self._leaves:
                known[node] = values_of(node)
            elif (
                node.op == "TOTAL" or not node.operands or any(known.get(a, 0) is None for a in node.operands)
            ):
                known[node] = None
            elif waiting := [a for a in node.operands if a not in known]:
                todo += [node, waiting[0]]
            else:
                found = OPERATIONS[node.op].value(*(np.asarray(known[a], float) for a in node.operands))
                known[node] = found = compact(found)
                self.size += found.nbytes
        return known[root]


def fold_data(roots: Sequence[Value]) -> list[Value]:
    """The roots with all arithmetic on data alone done, so that columns feed only what must be repeated."""
    nodes, evaluate = row_nodes(roots), Evaluator()
    data = set()
    for node in nodes:
        if node.op == "COLUMN" or (
            node.operands and all(a in data or a.op == "CONSTANT" for a in node.operands)
        ):
            data.add(node)
    edge = data.intersection([*roots, *(a for node in nodes if node not in data for a in node.operands)])
    changes = {n: column(n.graph, evaluate(n)) for n in nodes if n in edge and n.operands}  # type: ignore[arg-type]
    # A parameter that differs by row needs no mark of its own here.
    new = rewrite(
        [n for n in nodes if n not in data],
        changes,
        lambda n, operands: operands[0] if n.op == "SAME" else None,
    )
    return [new.get(root, root) for root in roots]
