"""Nodes of the graph as Fortran text."""

from collections.abc import Mapping, Sequence

from survivpy.graph.nodes import Node, Value, reachable

_LONGEST = 100_000
_STRENGTH = {"+": 1, "-": 1, "NEG": 1, "*": 2, "/": 2, "**": 3}
_ATOM = 4


class Unprintable(Exception):
    """A node that branches, or whose text would be too long."""


def _number(value: float) -> tuple[str, int]:
    return repr(float(value)).replace("inf", "1D308").removesuffix(".0"), 1 if value < 0 else _ATOM


def as_fortran(roots: Sequence[Value], names: Mapping[Node, str]) -> list[str]:
    texts: dict[Value, tuple[str, int]] = {}

    def operand(node: Node, strength: int) -> str:
        text, own = texts[node]
        return text if own >= strength else f"({text})"

    for node in reachable(roots):
        strength = _STRENGTH.get(node.op, _ATOM)
        if node.op == "CONSTANT":
            text, strength = _number(node.value)
        elif node in names:
            text = names[node]
        elif node.op == "NEG":
            text = "-" + operand(node.operands[0], 2)
        elif node.op in _STRENGTH:
            first, second = node.operands
            if node.op == "+" and second.op == "CONSTANT" and second.value > 0:
                first, second = second, first
            left = operand(first, strength + (node.op == "**"))
            right = operand(second, strength + (not node.op == second.op == "+"))
            text = f"{left} {node.op} {right}" if strength == 1 else f"{left}{node.op}{right}"
        else:
            # A function's arguments must be of one type, so a whole number gets its point back.
            arguments = (texts[a][0] + "." * texts[a][0].lstrip("-").isdigit() for a in node.operands)
            text = f"{node.op}({', '.join(arguments)})"
        if node.op == "SELECT" or len(text) > _LONGEST:
            raise Unprintable
        texts[node] = text, strength
    return [(texts[root] if isinstance(root, Node) else _number(root))[0] for root in roots]
