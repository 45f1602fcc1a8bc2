"""Families whose elements are shares of one whole, such as the moves out of a state."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from survivpy.graph.nodes import Node, Value, apply, combine
from survivpy.model.compile import CompiledModel


class Whole(NamedTuple):
    rest: Node | None  # the element that is one minus the others, if the family has one
    shares: list[Node]


def wholes(model: CompiledModel) -> Iterator[Whole]:
    for name, (k, rest) in model.shares.items():
        family = model.scope.symbols[name]
        for _, at in family.elements():
            if at[k] == 0:
                row = [
                    family.store[family.position((*at[:k], j, *at[k + 1 :]))]
                    for j in range(family.axes[k].size)
                ]
                left = None if rest is None else row.pop(-1 if rest == k else at[rest])
                yield Whole(left, row)


def rest_values(model: CompiledModel) -> dict[Node, Value]:
    return {rest: 1.0 - combine("+", shares) for rest, shares in wholes(model) if rest}


def multinomial(share: Node, predictors: Mapping[Node, Value]) -> Value:
    """A share's odds over the sum of all. As a logistic function, it is known to need no bounds."""
    others = [apply("EXP", value) for node, value in predictors.items() if node is not share]
    return apply("EXPIT", predictors[share] - apply("LOG", 1.0 + combine("+", others)))
