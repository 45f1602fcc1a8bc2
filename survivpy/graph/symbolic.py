"""Nodes of the graph as SymPy expressions, printed in the user's names. No text is ever parsed here."""

import operator
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from survivpy.graph.nodes import Node, Value
from survivpy.graph.operations import Array

_FORMS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    # SymPy would work out 2**n in full for (2*x)**n.
    "**": lambda a, b: (sympy.UnevaluatedExpr(a) if a.is_Mul and b.is_Number and abs(b) > 100 else a) ** b,
    "NEG": operator.neg,
    "SAME": lambda a: a,
}
_NAMES = {"SELECT": "IF"}
_LATEX_NAMES = {"SELECT": "if", "GAMMA": "Gamma", "LOG_GAMMA": "logGamma", "LOG10": "log_10", "PNORM": "Phi"}
# As text and in LaTeX. To SymPy they are functions like any other, so that it draws no conclusions from them.
_RELATIONS = {"<": ("<", "<"), "<=": ("<=", r"\le"), "==": ("==", "=")}
_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|eta|theta|kappa|lambda|mu|nu|pi|rho|sigma|tau|phi|chi|psi|omega"
)


def sizes(nodes: Sequence[Node], most: int) -> dict[Value, int]:
    """How many operations each of the ordered nodes takes to write out, counted as far as `most`."""
    found: dict[Value, int] = {}
    for node in nodes:
        found[node] = min(most, bool(node.operands) + sum(found[a] for a in node.operands))
    return found


def _number(value: float) -> Any:
    return (
        sympy.Integer(int(value))
        if float(value).is_integer() and abs(value) < 1e15
        else sympy.Float(value, 15)
    )


def _latex_name(name: str) -> str:
    def escaped(text: str) -> str:
        safe = re.sub(r"[^\w ,.:+\[\]()-]", "?", text).replace("_", r"\_")
        return safe if len(safe) == 1 or re.fullmatch(r"[\d,]+", safe) else rf"\mathrm{{{safe}}}"

    found = re.fullmatch(r"(\w+)\((.*)\)", name)
    head, subscript = (found[1], found[2]) if found else (name, "")
    return (
        rf"\{head.lower()}" if _GREEK.fullmatch(head.lower()) else escaped(head)
    ) + f"_{{{escaped(subscript)}}}" * bool(subscript)


class _Habits:
    """What both printers do differently from SymPy's."""

    _print: Callable[..., str]
    latex = False

    def _as_ordered_terms(self, expression: Any, order: Any = None) -> list[Any]:
        """`1 - a - b`, as people write it, and not `-a - b + 1`."""
        return sorted(expression.as_ordered_terms(), key=lambda term: term.could_extract_minus_sign())

    def _print_Function(self, call: Any, **more: Any) -> str:
        if (signs := _RELATIONS.get(call.func.__name__)) is None:
            return str(super()._print_Function(call, **more))  # type: ignore[misc]
        return f" {signs[self.latex]} ".join(map(self._print, call.args))


class _Text(_Habits, StrPrinter):  # type: ignore[misc]
    pass


class _Latex(_Habits, LatexPrinter):  # type: ignore[misc]
    latex = True


class Algebra:
    """Symbols are numbered in the model's order, which SymPy then keeps in sums and products."""

    def __init__(self, names: Mapping[Node, str], latex: bool) -> None:
        self._known: dict[Node, Any] = {node: sympy.Symbol(f"x{node.value:07d}") for node in names}
        shown = {self._known[node]: _latex_name(name) if latex else name for node, name in names.items()}
        self._printer = _Latex({"symbol_names": shown}) if latex else _Text({"full_prec": False})
        if not latex:
            self._printer._print_Symbol = shown.__getitem__

    def add(self, nodes: Sequence[Node]) -> None:
        """Converts ordered nodes, whose operands must be among them or have been added before."""
        for node in nodes:
            if node.op == "CONSTANT":
                self._known[node] = _number(node.value)
            elif node not in self._known:
                self._known[node] = self._form(node.op)(*(self._known[a] for a in node.operands))

    def _form(self, op: str) -> Any:
        if op in _FORMS:
            return _FORMS[op]
        if not self._printer.latex:
            return sympy.Function(_NAMES.get(op, op.strip(".")))
        return sympy.sqrt if op == "SQRT" else sympy.Function(_LATEX_NAMES.get(op, op.strip(".").lower()))

    def __getitem__(self, value: Value) -> Any:
        return self._known[value] if isinstance(value, Node) else _number(value)

    def core(self, node: Node, variables: Sequence[Node]) -> Any:
        """A node's expression, less the outer terms and factors that hold none of the variables."""
        expression, before, symbols = self[node], None, [self[v] for v in variables]
        while expression != before:
            before = expression
            expression = (
                expression.as_independent(*symbols)[1] if expression.is_Add or expression.is_Mul else before
            )
        return expression

    def combination(self, variables: Sequence[Node], weights: Array, product: bool) -> Any:
        pairs = [
            (self[v], sympy.Rational(float(w)).limit_denominator(1000))
            for v, w in zip(variables, weights, strict=True)
        ]
        return sympy.Mul(*(v**w for v, w in pairs)) if product else sympy.Add(*(v * w for v, w in pairs))

    def text(self, expression: Any) -> str:
        return str(self._printer.doprint(expression))
