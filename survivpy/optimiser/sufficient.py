"""The likelihood of cells in terms of its sufficient statistics, where that is a much smaller graph.

A cell that is a product hands its count to each of its factors. The products are then needed only in the
cohorts' remainders, which Horner's rule turns into a short recursion.
"""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survivpy.graph.factoring import MOST_LEFT, factored
from survivpy.graph.nodes import Node, Value, reachable
from survivpy.graph.operations import Array
from survivpy.model.problem import CellTable, Problem
from survivpy.optimiser.likelihood import Data, Likelihood

_MOST_NODES = 5_000  # this bounds the time to look, and the table of cells by factors


class Sufficient(NamedTuple):
    """Wherever this likelihood is defined, it differs from the whole one by a constant of each data set."""

    likelihood: Likelihood
    powers: Array  # of each factor in each cell

    def data(self, whole: Data) -> Data:
        counts = (self.powers @ whole.counts.T[: self.powers.shape[1]]).T
        return self.likelihood.data(counts, whole.targets)


def sufficient(problem: Problem) -> Sufficient | None:
    plain = not (problem.outcomes or problem.effects or len(problem.observations.y))
    if not (plain and problem.variables and problem.tape.size <= _MOST_NODES):
        return None
    graph, live = problem.variables[0].graph, np.flatnonzero(problem.cells.live).tolist()
    if "TOTAL" in graph.seen:
        return None
    products = _products([problem.outputs[k] for k in live])
    factors = list(dict.fromkeys(factor for product in products for factor in product))
    if not factors:
        return None
    powers, row = np.zeros((len(factors), problem.n_head)), {node: k for k, node in enumerate(factors)}
    for k, product in zip(live, products, strict=True):
        powers[[row[factor] for factor in product], k] = list(product.values())
    everywhere, zeros = np.ones(len(factors), bool), np.zeros(len(factors), np.intp)
    table = CellTable(
        zeros, zeros, powers @ problem.cells.counts, everywhere, everywhere, everywhere, np.ones(1)
    )
    with graph.scratch():
        outputs = [*factored(factors), *problem.outputs[problem.n_head :]]
        smaller = replace(problem, cells=table, outputs=outputs)
        tape = smaller.tape_with(())
        if tape.size > MOST_LEFT * problem.tape.size:
            return None
        return Sufficient(Likelihood(replace(smaller, tape=tape)), powers)


def _products(cells: list[Value]) -> list[Counter[Node]]:
    """Each cell's factors, but for positive constants."""
    found: dict[Value, Counter[Node]] = {}
    for node in reachable(cells):
        if node.op in ("*", "SAME"):
            found[node] = sum((found[operand] for operand in node.operands), Counter[Node]())
        else:
            found[node] = Counter([] if node.op == "CONSTANT" and node.value > 0 else [node])
    return [found.get(cell, Counter()) for cell in cells]
