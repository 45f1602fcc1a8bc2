"""A formula that has coefficients: its elements' linear parts, for a typical animal or for each."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from survivpy.diagnostics import listed
from survivpy.fortran.declarations import Parameter
from survivpy.graph.nodes import Node, Value, combine
from survivpy.graph.operations import Array
from survivpy.model.formulas.by_animal import ByAnimal
from survivpy.model.formulas.design_matrix import Design
from survivpy.model.formulas.effects import Offsets, Setting
from survivpy.model.formulas.random_terms import RandomTerm


def dot(weights: Array, values: Sequence[Any]) -> Value:
    return combine("+", [values[k] * float(weights[k]) for k in np.flatnonzero(weights).tolist()])


class LinearModel:
    """Where a setting or an animal can change a linear part, the fit's equalities hold a PREDICTOR leaf
    in its place, so that ties and constraints are worked out once for all of them.
    """

    def __init__(
        self,
        family: str,
        design: Design,
        coefficients: list[Parameter],
        link: str,
        animals: ByAnimal | None = None,
    ) -> None:
        self.family, self.design, self.coefficients, self.link, self.animals = (
            family,
            design,
            coefficients,
            link,
            animals,
        )
        self.nodes = [coefficient.node for coefficient in coefficients]
        self.covariates = frozenset().union(*(e.covariates for c in design.columns for e, _ in c.parts))
        # Their standard deviations and effects come after the design's own among the `coefficients`.
        self.random: list[RandomTerm] = []
        self.elements: dict[Node, Offsets] = {}
        self.leaves: dict[Node, int] = {}  # for each, which of the animals' elements it is
        self.stand_ins: dict[Node, Offsets] = {}
        # For a multinomial logit, the shares of each element's whole, itself among them.
        self.rivals: dict[Node, list[Node]] = {}
        # For a tie with an offset, the parameter that each element is offset from.
        self.partners: dict[Node, Node] = {}

    def add(self, elements: dict[Node, Offsets], numbers: Sequence[int]) -> dict[Node, Value]:
        """Takes on elements, with their numbers among the animals' elements, and gives their linear parts."""
        self.elements |= elements
        self.covariates = self.covariates.union(*(term.covariates for term in self.random))
        if not self.covariates and not self.animals:
            return dict(zip(elements, self._typical(list(elements.values()), {}), strict=True))
        leaves = {node: node.graph.leaf("PREDICTOR", node.value) for node in elements}
        self.stand_ins |= dict(zip(leaves.values(), elements.values(), strict=True))
        self.leaves |= dict(zip(leaves.values(), numbers, strict=True))
        return dict(leaves)

    def _typical(self, elements: Sequence[Offsets], setting: Setting) -> list[Value]:
        made: dict[bytes, Value] = {}
        rows = np.ascontiguousarray(self.design.rows(elements, setting))
        for row in rows:
            if row.tobytes() not in made:
                made[row.tobytes()] = dot(row, self.nodes)
        fixed = [made[row.tobytes()] for row in rows]
        if not self.random:
            return fixed
        effects = ([term.typical(at, setting) for term in self.random] for at in elements)
        return [
            np.nan if any(each != each for each in own) else combine("+", [value, *own])
            for value, own in zip(fixed, effects, strict=True)
        ]

    def typical(self, setting: Setting) -> dict[Node, Value]:
        """Each stand-in at a setting; NaN where the data do not determine it."""
        if not (elements := list(self.stand_ins.values())):
            return {}
        values = self._typical(elements, setting)
        if not self.covariates.isdisjoint(setting):
            # An element that is reported without the setting loses nothing by what the setting leaves alone.
            sure = self.design.determined(elements, setting) | ~self.design.determined(elements, {})
            values = [value if known else np.nan for value, known in zip(values, sure, strict=True)]
        return dict(zip(self.stand_ins, values, strict=True))

    def for_each_animal(self) -> dict[Node, Value]:
        if not self.animals:
            return {}
        found = {leaf: self.animals.predictor(k, self.nodes) for leaf, k in self.leaves.items()}
        for term in self.random:
            found = {
                leaf: value + term.for_each_animal(self.stand_ins[leaf]) for leaf, value in found.items()
            }
        return found

    def typical_words(self) -> str:
        """Where elements that differ between animals are reported, to end a sentence."""
        own = listed(term.label.partition(":")[2] for term in self.random if term.individual)
        words = [
            self.animals.typical_words() if self.animals else "",
            own and f"with the effect of {own} at zero",
        ]
        return ", and ".join(filter(None, words))
