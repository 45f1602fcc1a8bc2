"""In which rows a leaf matters: those where no branch passes it by, and no zero multiplies it away."""

from collections.abc import Sequence

import numpy as np

from survivpy.graph.nodes import Node, reachable
from survivpy.graph.operations import Array
from survivpy.graph.rows.blocks import Term
from survivpy.graph.rows.columns import ROW_LEAVES, Evaluator

IDLE = 0.5  # stands for a parameter that no row needs; any value would do that keeps the arithmetic defined
_ALL = -1  # sets of rows are the bits of an integer


def _bits(mask: Array) -> int:
    return int.from_bytes(np.packbits(mask, bitorder="little").tobytes(), "little")


class Usage:
    def __init__(self, terms: Sequence[Term], rows: int) -> None:
        """Only terms with so many rows are looked at."""
        self.rows, self._evaluate = rows, Evaluator(ROW_LEAVES)
        terms = [term for term in terms if len(term.weights) == rows]
        nodes = reachable(term.value for term in terms)
        self._ways: dict[Node, list[int]] = {}
        self._zero: dict[Node, int] = {}
        for node in nodes:
            self._zero[node] = self._zero_rows(node)
        self._needed: dict[object, int] = {}
        for value, weights in terms:
            self._needed[value] = self._needed.get(value, 0) | _bits(weights != 0)
        for node in reversed(nodes):
            if (need := self._needed.get(node, 0)) and node.operands:
                for operand, rows_of in zip(node.operands, self._passed(node, need), strict=True):
                    self._needed[operand] = self._needed.get(operand, 0) | rows_of
                del self._needed[node]
        del self._ways, self._zero, self._evaluate

    def needs(self, leaf: Node) -> bool:
        return bool(self._needed.get(leaf))

    def __call__(self, leaves: Sequence[Node]) -> Array:
        """The rows that need any of the leaves."""
        bits = 0
        for node in leaves:
            bits |= self._needed.get(node, 0)
        packed = (bits & ((1 << self.rows) - 1)).to_bytes(self.rows // 8 + 1, "little")
        return np.unpackbits(np.frombuffer(packed, np.uint8), count=self.rows, bitorder="little").view(bool)

    def _data(self, node: Node) -> Array | None:
        values = self._evaluate(node)
        return values if isinstance(values, np.ndarray) and len(values) == self.rows else None

    def _zero_rows(self, node: Node) -> int:
        if node.op == "CONSTANT":
            return _ALL * (node.value == 0)  # type: ignore[no-any-return]
        if (values := self._data(node)) is not None:
            return _bits(values == 0)
        zeros = [self._zero[operand] for operand in node.operands]
        if node.op in ("SELECT", "PICK") and (choice := self._data(node.operands[0])) is not None:
            picks = (
                [choice != 0, choice == 0]
                if node.op == "SELECT"
                else [choice == k for k in range(len(zeros) - 1)]
            )
            ways = self._ways[node] = list(map(_bits, picks))
            return sum(way & zero for way, zero in zip(ways, zeros[1:], strict=True))
        if node.op == "*":
            return zeros[0] | zeros[1]
        if node.op in ("+", "-"):
            return zeros[0] & zeros[1]
        return zeros[0] if node.op in ("/", "NEG") else 0

    def _passed(self, node: Node, need: int) -> list[int]:
        if node in self._ways:
            return [need, *(need & way for way in self._ways[node])]
        if node.op == "*":
            return [need & ~self._zero[other] for other in reversed(node.operands)]
        if node.op == "**":
            return [need & ~self._zero[node.operands[1]], need]
        return [_ALL if node.op == "TOTAL" else need] * len(node.operands)
