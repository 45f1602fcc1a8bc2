"""Shortens long running products and sums, whose levels are too narrow to be worth a NumPy call."""

from collections.abc import Sequence
from typing import NamedTuple

from survivpy.graph.nodes import Node, Value, apply, reachable, rewrite
from survivpy.graph.operations import Array

_DEEP = 64  # levels
_NARROW = 24  # nodes to a level
_KIND = {"*": "*", "+": "+", "-": "+"}


class _Block(NamedTuple):
    """The last `size` terms of a chain, and the whole chain up to them, as in a Fenwick tree."""

    size: int
    terms: Value
    total: Value
    before: "_Block | None"


def is_narrow(depths: Array) -> bool:
    """Whether nodes at these depths are worth shortening."""
    return bool(len(depths) and max(_DEEP, len(depths) / _NARROW) <= depths.max())


def shorten(roots: Sequence[Value]) -> list[Value]:
    """Equal roots, in which a chain of n steps is about 2 log n levels deep."""
    nodes = reachable(roots)
    sides = {node: side for node in nodes if (side := _continued(node)) is not None}
    extended = {node.operands[side] for node, side in sides.items()}
    blocks: dict[Node, _Block] = {}

    def rule(node: Node, operands: list[Value]) -> Value | None:
        if node not in sides or node not in extended:
            return None
        side, op = sides[node], _KIND[node.op]
        top = blocks.get(node.operands[side]) or _Block(1, operands[side], operands[side], None)
        before: _Block | None = top
        size, terms = 1, -operands[1] if node.op == "-" else operands[1 - side]
        while before and before.size == size:
            size, terms, before = 2 * size, apply(op, before.terms, terms), before.before
        total = apply(op, before.total, terms) if before else terms
        blocks[node] = _Block(size, terms, total, before)
        # Where each term depends on the chain itself, regrouping only makes it deeper.
        direct = apply(node.op, *operands)
        return total if getattr(total, "depth", 0) < getattr(direct, "depth", 0) else direct

    new = rewrite(nodes, {}, rule)
    return [new.get(root, root) for root in roots]


def _continued(node: Node) -> int | None:
    """Which operand is the chain that this node carries one step further."""
    if node.op not in _KIND:
        return None
    a, b = node.operands
    side = 0 if node.op == "-" or a.depth >= b.depth else 1
    return side if _KIND.get(node.operands[side].op) == _KIND[node.op] else None
