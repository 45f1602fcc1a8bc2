"""The graph of arithmetic on parameters. Equal nodes are shared, and constants are computed on the spot."""

import contextlib
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from survivpy.graph.node_arrays import NodeTable
from survivpy.graph.operations import OPERATIONS, Array

_SHORT_WALK = 1_000  # nodes; a longer one is done on the whole table
_SMALL_PART = 20  # a node costs about this many times as much to copy as to pass over in the table
_LONGEST_COPY = 20_000  # nodes; this bounds what a walk that gives up has cost
_WORTH_SHEDDING = 150_000  # nodes of one operation, whose dictionary takes 5 MB or more


class GraphFull(Exception):
    """The graph has reached its limit of nodes."""


class Node:
    """A value that depends on parameters. A leaf has no operands, and `value` says which leaf it is.

    Operands are always older than their node, so sorting by `index` gives an order of evaluation.
    """

    __slots__ = ("depth", "graph", "index", "op", "operands", "value")
    graph: "Graph"
    op: str
    operands: tuple["Node", ...]
    index: int
    depth: int
    value: Any

    def __add__(self, other: "Value") -> "Value":
        if not isinstance(other, Node):
            return self if other == 0 else self.graph.pair("+", self, self.graph.constant(other))
        if self.index < other.index:
            return self.graph.pair("+", self, other)
        return self.graph.pair("+", other, self)

    def __mul__(self, other: "Value") -> "Value":
        if not isinstance(other, Node):
            if other == 0 or other == 1:
                return self if other else 0.0
            return -self if other == -1 else self.graph.pair("*", self.graph.constant(other), self)
        if self.index < other.index:
            return self.graph.pair("*", self, other)
        return self.graph.pair("*", other, self)

    __radd__ = __add__
    __rmul__ = __mul__

    def __sub__(self, other: "Value") -> "Value":
        if not isinstance(other, Node):
            return self if other == 0 else self.graph.pair("-", self, self.graph.constant(other))
        return 0.0 if other is self else self.graph.pair("-", self, other)

    def __rsub__(self, other: float) -> "Value":
        if other == 1 and self.op == "EXPIT":
            return apply("EXPIT", -self.operands[0])  # keeps its digits when the other is near 1
        if other == 1 and self.op == "-" and self.operands[0] is self.graph.constant(1):
            return self.operands[1]
        return -self if other == 0 else self.graph.pair("-", self.graph.constant(other), self)

    def __neg__(self) -> "Node":
        return self.operands[0] if self.op == "NEG" else self.graph.node("NEG", self)

    def __truediv__(self, other: "Value") -> "Value":
        return 1.0 if other is self else self if other == 1 else self.graph.node("/", self, other)

    def __rtruediv__(self, other: float) -> "Value":
        return 0.0 if other == 0 else self.graph.node("/", other, self)


Value = Node | float


class Graph:
    def __init__(self, capacity: float = math.inf) -> None:
        self.capacity = capacity
        self._leaves: dict[Any, Node] = {}
        self._inner: dict[str, dict[tuple[Node, ...], Node]] = {}  # by operation and operands
        self._shed: set[str] = set()
        self._depths: dict[int, int] = {}  # so that nodes of one depth share one object for it
        self._listed: list[Node] = []
        self._table: NodeTable | None = None
        self.seen: set[str] = set()  # the rarer operations met, so that passes which need them can be skipped

    def _add(self, op: str, operands: tuple[Node, ...], depth: int) -> Node:
        node = Node()
        node.graph, node.op, node.operands = self, op, operands
        node.depth, node.index = self._depths.setdefault(depth, depth), len(self._listed)
        if node.index > self.capacity:
            raise GraphFull
        self._listed.append(node)
        return node

    def _known(self, op: str) -> dict[tuple[Node, ...], Node]:
        if op not in self._inner:
            self._inner[op] = {n.operands: n for n in self._listed if n.op == op} if op in self._shed else {}
        return self._inner[op]

    def shed(self) -> None:
        """Frees a huge graph's means of finding equal nodes, a quarter of its memory, until it next grows."""
        for op in [op for op, known in self._inner.items() if len(known) > _WORTH_SHEDDING]:
            self._shed.add(op)
            del self._inner[op]

    def table(self) -> NodeTable:
        known = self._table.size if self._table else 0
        if self._table is None or known < len(self._listed):
            self._table = NodeTable(self._table, self._listed[known:])
        return self._table

    @contextlib.contextmanager
    def scratch(self) -> Iterator[None]:
        """Nodes made inside are forgotten at the end, and must not be used after it."""
        size, leaves, table = len(self._listed), len(self._leaves), self._table
        try:
            yield
        finally:
            for node in self._listed[size:]:
                if node.operands:
                    del self._known(node.op)[node.operands]
            while len(self._leaves) > leaves:
                self._leaves.popitem()
            del self._listed[size:]
            self._table = table

    def chosen(self, mask: Array) -> list[Node]:
        """The nodes for which a mask over the table is true."""
        return list(itertools.compress(self._listed, mask.tolist()))

    def leaf(self, op: str, value: Any) -> Node:
        """One of `node_arrays.LEAVES`, such as a PARAMETER by its number."""
        self.seen.add(op)
        node = self._leaves.get((op, value))
        if node is None:
            node = self._leaves[op, value] = self._add(op, (), 0)
            node.value = value
        return node

    def constant(self, value: float) -> Node:
        node = self._leaves.get(value)
        if node is None:
            node = self._leaves[value] = self._add("CONSTANT", (), 0)
            node.value = float(value)
        return node

    def pair(self, op: str, a: Node, b: Node) -> Node:
        """`node` for two operands that are nodes already: the path that tracing spends its time on."""
        known, operands = self._inner.get(op) or self._known(op), (a, b)
        node = known.get(operands)
        if node is None:
            node = known[operands] = self._add(op, operands, (a if a.depth > b.depth else b).depth + 1)
        return node

    def node(self, op: str, *values: Value) -> Node:
        operands = tuple([v if isinstance(v, Node) else self.constant(v) for v in values])
        self.seen.add(op)
        known = self._known(op)
        if operands not in known:
            known[operands] = self._add(op, operands, 1 + max([n.depth for n in operands]))
        return known[operands]


_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "NEG": operator.neg,
}


def apply(op: str, *values: Value) -> Value:
    """Any operation, on nodes or numbers. Numbers follow IEEE rules, as they do in Fortran."""
    first = values[0]
    if op == "SELECT" and not isinstance(first, Node):
        return values[1] if first else values[2]
    if op == "PICK" and (not isinstance(first, Node) or all(v == values[1] for v in values[2:])):
        return values[1 if isinstance(first, Node) else 1 + int(first)]
    if op == "TOTAL" and values[1] == 0:
        return 0.0
    nodes = [v for v in values if isinstance(v, Node)]
    if not nodes:
        with np.errstate(all="ignore"):
            return float(OPERATIONS[op].value(*map(np.float64, values)))  # type: ignore[arg-type]
    if op in _ARITHMETIC:
        return _ARITHMETIC[op](*values)  # type: ignore[no-any-return]
    if op == "SELECT" and values[1] == values[2]:
        return values[1]
    if op == "**" and values[1] in (0, 1, 2):
        return 1.0 if values[1] == 0 else first if values[1] == 1 else first * first
    if op in ("MIN", "MAX") and not isinstance(first, Node):
        values = values[::-1]  # at a tie the slope is the first operand's, which should be the parameter's
    return nodes[0].graph.node(op, *values)


def combine(op: str, values: Sequence[Value]) -> Value:
    """The sum or product of many values, as a balanced tree."""
    step, level = _ARITHMETIC[op], list(values)
    while len(level) > 1:
        level = [*map(step, level[::2], level[1::2]), *level[len(level) & ~1 :]]
    return level[0] if level else float(op == "*")


def plain(node: Node) -> Value:
    return node.value if node.op == "CONSTANT" else node


def reachable(roots: Iterable[Value]) -> list[Node]:
    """Every node that the roots depend on, operands first."""
    found = [root for root in dict.fromkeys(roots) if type(root) is Node]
    seen = set(found)
    for node in found:
        if len(found) > _SHORT_WALK:
            return node.graph.chosen(node.graph.table().below([known.index for known in found]))
        for operand in node.operands:
            if operand not in seen:
                seen.add(operand)
                found.append(operand)
    found.sort(key=operator.attrgetter("index"))
    return found


def excerpt(roots: Sequence[Value]) -> list[Value]:
    """The roots in a graph of their own, if they are a small part of theirs; and otherwise as they are.

    Each fit adds to its model's graph, and a walk over the whole table would make a set of fits quadratic.
    """
    found = [root for root in dict.fromkeys(roots) if type(root) is Node]
    seen, most = set(found), min(len(found[0].graph._listed) // _SMALL_PART, _LONGEST_COPY) if found else 0
    for node in found:
        if len(found) > most:
            return list(roots)
        for operand in node.operands:
            if operand not in seen:
                seen.add(operand)
                found.append(operand)
    graph, new = Graph(), dict[Any, Node]()
    for node in sorted(found, key=operator.attrgetter("index")):
        if operands := tuple([new[operand] for operand in node.operands]):
            new[node] = graph._known(node.op)[operands] = graph._add(node.op, operands, node.depth)
        else:
            new[node] = (
                graph.constant(node.value) if node.op == "CONSTANT" else graph.leaf(node.op, node.value)
            )
    return [new.get(root, root) for root in roots]


def leaves(nodes: Iterable[Node], op: str = "PARAMETER") -> list[Node]:
    return [node for node in nodes if node.op == op]


def dependants(nodes: Iterable[Node], sources: Iterable[Node]) -> set[Node]:
    """The sources, and those of the ordered nodes that depend on any of them."""
    found = set(sources)
    for node in nodes:
        if not found.isdisjoint(node.operands):
            found.add(node)
    return found


Rule = Callable[[Node, list[Value]], Value | None]


def rewrite(
    nodes: Iterable[Node], changes: Mapping[Node, Value], rule: Rule | None = None
) -> dict[Any, Value]:
    """The new value of each ordered node that the changes reach, or that the rule replaces."""
    new: dict[Any, Value] = dict(changes)
    changed = new.keys()
    for node in nodes:
        touched = not changed.isdisjoint(node.operands)
        if touched or (rule and node.operands):
            operands = [new[a] if a in new else plain(a) for a in node.operands]
            value = rule(node, operands) if rule else None
            if value is not None:
                new[node] = value
            elif touched:
                new[node] = _without_residue(node.op, operands, apply(node.op, *operands))
    return new


def _without_residue(op: str, operands: list[Any], result: Value) -> Value:
    """With S(1) fixed at 0.7 and S(2) at 0.3, the cell 1 - S(1) - S(2) is zero, and not 5E-17."""
    if op in ("+", "-") and type(result) is float and not any(isinstance(a, Node) for a in operands):
        return 0.0 if abs(result) < 1e-13 * abs(operands[0]) else result
    return result


def substitute(
    roots: Sequence[Value], changes: Mapping[Node, Value], rule: Rule | None = None
) -> list[Value]:
    nodes = [root for root in roots if type(root) is Node]
    if rule or (changes and len(nodes) < _SHORT_WALK):
        nodes = reachable(nodes)
    elif changes:
        table = nodes[0].graph.table()
        touched = table.below([node.index for node in nodes]) & table.above([node.index for node in changes])
        nodes = nodes[0].graph.chosen(touched)
    new = rewrite(nodes, changes, rule) if changes or rule else {}
    return [new.get(root, root) for root in roots]
