"""Statements and formulas as text on one line."""

from survivpy.language import syntax as s
from survivpy.language.scanner import Piece, as_typed

# In a formula a colon and a slash bind more tightly than a star; in arithmetic they bind as Fortran's do.
_IN_TERMS = {"+": 1, "-": 1, "*": 2, ":": 3, "/": 4, "**": 5}
_IN_ARITHMETIC = {"+": 1, "-": 1, "*": 2, "/": 2, "**": 5}
_TIGHTEST = 6
_DEEPEST = 200  # twice what a formula may be, and well inside Python's stack


def typed(piece: Piece, start: int = 0, end: int | None = None) -> str:
    """Part of a statement, without its comments and line ends."""
    return " ".join(as_typed(piece, start, piece.text[start:end]).split())


def written(node: s.Expression, arithmetic: bool = False, least: int = 0, depth: int = 0) -> str:
    """Text that reads back as this formula. It is bracketed if it binds less tightly than `least`."""
    if depth > _DEEPEST:
        return "..."
    if isinstance(node, s.Name):
        return node.name
    if isinstance(node, s.Constant):
        return f"{node.value:.12g}"
    if isinstance(node, s.Text):
        return "'" + node.value.replace("'", "''") + "'"
    if isinstance(node, s.Indexed):
        return f"{node.name}({', '.join(written(each, True, 0, depth + 1) for each in node.arguments)})"
    if isinstance(node, s.Section):
        return ":".join(written(each, True, 0, depth + 1) for each in s.children(node))
    own = (_IN_ARITHMETIC if arithmetic else _IN_TERMS).get(node.operator, 0)
    if isinstance(node, s.Unary):
        text = node.operator + written(node.operand, arithmetic, own + 1, depth + 1)
    else:
        # The right of a power, a quotient or a comparison is arithmetic, even in a formula.
        numeric = arithmetic or node.operator not in ("+", "-", "*", ":", "|")
        tight = node.operator in ("/", "**")
        left = written(node.left, arithmetic, own + (node.operator == "**"), depth + 1)
        right = written(node.right, numeric, _TIGHTEST if tight else own + 1, depth + 1)
        gap = " " * (own <= 1 and node.operator != "|")
        text = f"{left}{gap}{node.operator}{gap}{right}"
    return f"({text})" if own < least or not (own or arithmetic) else text
