"""SUBSETS: a formula for each subset of its terms that keeps every interaction's main effects."""

import functools
import itertools
import math
from collections.abc import Iterator

from survivpy.diagnostics import JobError
from survivpy.language import syntax as s
from survivpy.language.outline import Line
from survivpy.language.sets.wording import written
from survivpy.limits import Limits

_MOST_TERMS = 100  # as many as one formula can add up
_Term = frozenset[str]  # its effects, as text in capitals
_Addend = tuple[str, s.Expression]  # with its sign


def _is_subsets(node: s.Expression) -> bool:
    return isinstance(node, s.Indexed) and node.name.upper() == "SUBSETS"


def _within(node: s.Expression) -> Iterator[s.Expression]:
    nodes = [node]
    for each in nodes:
        nodes += s.children(each)
    return filter(_is_subsets, nodes)


def has_subsets(node: s.Expression) -> bool:
    return any(_within(node))


def _addends(node: s.Expression) -> list[_Addend]:
    found: list[_Addend] = []
    while isinstance(node, s.Binary) and node.operator in ("+", "-"):
        found.append((node.operator, node.right))
        node = node.left
    return [("+", node), *reversed(found)]


def subsets(formula: s.Expression, line: Line, limits: Limits) -> list[s.Expression]:
    """Smallest first. What is added to SUBSETS( ) is in them all."""
    options: list[list[list[_Addend]]] = []
    addends = _addends(formula)
    kept = {written(node).upper() for sign, node in addends if sign == "+"}
    for sign, node in addends:
        own = sign == "+" and _is_subsets(node)
        inner = s.children(node)[0] if own else node
        for stray in _within(inner):
            message = "SUBSETS stands alone or is added to other terms, as in age + SUBSETS(group*time)"
            raise JobError(message, line.at(stray.at))
        options.append(_Subsets(line, limits).of(inner, kept) if own else [[(sign, node)]])
        if math.prod(map(len, options)) > limits.fits:
            raise JobError(f"this takes the set past {limits.refusal('fits')}", line.at(node.at))
    return [_sum(list(itertools.chain(*chosen)), formula.at) for chosen in itertools.product(*options)]


def _sum(addends: list[_Addend], at: int) -> s.Expression:
    if not addends or addends[0][0] == "-":
        addends = [("+", s.Constant(1, at)), *addends]
    total = addends[0][1]
    for sign, node in addends[1:]:
        total = s.Binary(sign, total, node, node.at)
    return total


class _Subsets:
    def __init__(self, line: Line, limits: Limits) -> None:
        self.line, self.limits = line, limits
        self.effects: dict[str, s.Expression] = {}

    def of(self, formula: s.Expression, kept: set[str]) -> list[list[_Addend]]:
        """`kept` are the terms that every formula has anyway."""
        terms = sorted(self._terms(formula, 0), key=len)
        terms = [term for term in terms if written(self._node(term)).upper() not in kept]
        found: list[tuple[int, ...]] = [()]
        for k, term in enumerate(terms):
            needed = {j for j, other in enumerate(terms) if other < term}
            found += [(*chosen, k) for chosen in found if needed.issubset(chosen)]
            if len(found) > self.limits.fits:
                message = f"the subsets of these {len(terms)} terms pass {self.limits.refusal('fits')}"
                raise JobError(message, self.line.piece.place)
        nodes = [self._node(term) for term in terms]
        return [[("+", nodes[k]) for k in chosen] for chosen in sorted(found, key=lambda c: (len(c), c))]

    def _node(self, term: _Term) -> s.Expression:
        parts = [node for key, node in self.effects.items() if key in term]
        return functools.reduce(lambda left, right: s.Binary(":", left, right, right.at), parts)

    def _terms(self, node: s.Expression, depth: int) -> list[_Term]:
        if isinstance(node, s.Constant | s.Unary):
            message = "only terms go inside SUBSETS. To drop the intercept, write a + SUBSETS(b + c) - 1"
            if isinstance(node, s.Constant) and node.value == 1:
                message = "the intercept is no term of SUBSETS, as every subset has it. Leave this 1 out"
            raise JobError(message, self.line.at(node.at))
        if not isinstance(node, s.Binary) or node.operator not in ("+", "-", "*", ":"):
            key = written(node).upper()
            self.effects.setdefault(key, node)
            return [frozenset([key])]
        if depth > _MOST_TERMS:
            raise JobError("this formula is too long", self.line.at(node.at))
        left, right = self._terms(node.left, depth + 1), self._terms(node.right, depth + 1)
        if node.operator == "-":
            return [term for term in left if term not in right]
        crossed = [a | b for a in left for b in right] if node.operator != "+" else []
        found = list(dict.fromkeys([*left, *right] * (node.operator != ":") + crossed))
        if len(found) > _MOST_TERMS:
            raise JobError("this formula is too long", self.line.at(node.at))
        return found
