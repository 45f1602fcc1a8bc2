"""How far a node can range, by interval arithmetic. The answer may be too wide, but never too narrow."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from survivpy.graph.nodes import Node, Value, reachable
from survivpy.graph.operations import OPERATIONS
from survivpy.graph.rows.columns import ROW_LEAVES, values_of

Extent = tuple[float, float]
_ANY = (-math.inf, math.inf)
_RISING = ("EXP", "EXPIT", "PNORM", "SAME", "TANH")


@np.errstate(all="ignore")
def extents(roots: Sequence[Value], known: Mapping[Node, Extent]) -> list[Extent]:
    found: dict[Value, Extent] = {}
    for node in reachable(roots):
        found[node] = known.get(node) or _extent(node, [found[operand] for operand in node.operands])
    return [found[root] if isinstance(root, Node) else (root, root) for root in roots]


def _extent(node: Node, parts: list[Extent]) -> Extent:
    op = node.op
    if op == "CONSTANT":
        return node.value, node.value
    if op in ROW_LEAVES:
        return float(np.fmin.reduce(values_of(node))), float(np.fmax.reduce(values_of(node)))
    if op in ("SELECT", "PICK"):
        return min(low for low, _ in parts[1:]), max(high for _, high in parts[1:])
    if not parts:
        return _ANY
    (a, b), (c, d) = parts[0], parts[-1]
    if op in _RISING:
        return float(OPERATIONS[op].value(a)), float(OPERATIONS[op].value(b))
    if op == "*":
        corners = [x * y if x and y else 0.0 for x in (a, b) for y in (c, d)]
        return min(corners), max(corners)
    if op == "**" and a >= 0:
        return 0.0, 1.0 if b <= 1 and c >= 0 else math.inf
    if op == "/" and a >= 0 and c >= 0:
        return 0.0, math.inf
    return {"+": (a + c, b + d), "-": (a - d, b - c), "NEG": (-b, -a)}.get(op, _ANY)
