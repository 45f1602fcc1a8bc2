"""Part of a graph as a flat list, which can be sent to another process and made into a graph of its own."""

from collections.abc import Sequence
from typing import Any

from survivpy.graph.nodes import Graph, Node, Value, reachable


class Packed:
    def __init__(self, roots: Sequence[Value]) -> None:
        nodes = reachable(roots)
        at = {node: k for k, node in enumerate(nodes)}
        self._steps: list[tuple[str, list[int], Any]] = [
            (n.op, [at[a] for a in n.operands], None if n.operands else n.value) for n in nodes
        ]
        self._roots = [at[root] if isinstance(root, Node) else float(root) for root in roots]

    def unpack(self, graph: Graph) -> list[Value]:
        nodes: list[Node] = []
        for op, operands, value in self._steps:
            if operands:
                nodes.append(graph.node(op, *[nodes[k] for k in operands]))
            else:
                nodes.append(graph.constant(value) if op == "CONSTANT" else graph.leaf(op, value))
        return [nodes[root] if isinstance(root, int) else root for root in self._roots]
