"""The likelihood of sparse data, without the empty cells that cannot fall below zero.

They add nothing to the value or its derivatives, and matter only through their cohorts' remainders. Once
those are factored, most of the graph is needed no more.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from survivpy.graph.extent import Extent, extents
from survivpy.graph.factoring import MOST_LEFT, factored
from survivpy.graph.nodes import GraphFull, Node, Value, dependants, reachable
from survivpy.graph.operations import SIGNS, Array
from survivpy.model.problem import CellTable, Problem
from survivpy.optimiser.likelihood import Likelihood

_LEAST_NODES = 500  # with fewer, the count of NumPy calls is the cost, and pruning does not lower that
_ALWAYS_DEFINED = (*SIGNS, "*", "EXPIT", "PNORM", "TANH")


class Pruned(Likelihood):
    """Only for data with the observed zeros. `kept` says which of the whole likelihood's outputs it has."""

    def __init__(self, problem: Problem, whole: Likelihood, kept: Array) -> None:
        super().__init__(problem)
        self.whole, self.kept = whole, kept

    def add_empty(self, matrices: Array, x: Array, where: Array) -> Array:
        if where.any():
            whole, point = self.whole, self.whole.tape.linearise(x[where])
            weights = whole.weights(point.outputs, whole.observed, "scoring")
            weights[:, self.kept] = 0
            matrices[where] += point.curvature(weights, whole.pairs)
        return matrices


def pruned(problem: Problem, whole: Likelihood, quantities: Sequence[int]) -> tuple[Likelihood, Array]:
    """The likelihood, pruned if that pays, with the quantities as further outputs; and the outputs kept."""
    graph = problem.variables[0].graph if problem.variables else None
    # Tapes of rows and of effects hold on to their nodes, and those made here are forgotten.
    plain = graph and not (problem.outcomes or problem.effects or "TOTAL" in graph.seen)
    if graph and plain and whole.n_cells and not len(whole.normal) and whole.tape.size >= _LEAST_NODES:
        try:
            with graph.scratch():
                if found := _smaller(problem, whole.tape.size):
                    smaller, kept = found
                    return Pruned(smaller, whole, kept).extended(smaller.tape_with(quantities)), kept
        except GraphFull:
            pass
    return whole.extended(problem.tape_with(quantities)), np.arange(whole.size)


def _smaller(problem: Problem, size: int) -> tuple[Problem, Array] | None:
    """The problem with the outputs that matter, and their numbers; None if that gains too little."""
    cells, outputs, first = problem.cells, list(problem.outputs), problem.n_head + 1
    bounds = _bounds(problem)
    needed = _breakable(outputs[first:], bounds)
    idle = _idle(problem, _restricted(bounds, outputs[first:]))
    kept = np.append(np.delete(np.arange(first), idle), first + np.array(needed, np.intp))
    gone = [cell for k in idle if isinstance(cell := outputs[k], Node)]
    above = dependants(reachable(outputs[k] for k in kept), gone)
    left = kept[kept < len(cells.counts)]
    sums = [k for k in left.tolist() if outputs[k] in above]
    for k, value in zip(sums, factored([outputs[k] for k in sums]), strict=True):
        outputs[k] = value
    outputs = [outputs[k] for k in kept]
    if len(reachable(outputs)) > MOST_LEFT * size:
        return None
    table = CellTable(*(column[left] for column in cells[:-1]), cells.sizes)  # type: ignore[call-arg]
    restrictions = [problem.description.restrictions[k] for k in needed]
    smaller = replace(
        problem,
        cells=table,
        outputs=outputs,
        description=problem.description._replace(restrictions=restrictions),
    )
    return replace(smaller, tape=smaller.tape_with(())), kept


def _breakable(gaps: Sequence[Value], bounds: dict[Node, Extent]) -> list[int]:
    """The restrictions that can be below zero or undefined. An extent says nothing of the second."""
    nodes = reachable(gaps)
    partial = dependants(nodes, [node for node in nodes if node.operands and node.op not in _ALWAYS_DEFINED])
    ranges = extents(gaps, bounds)
    return [k for k, gap in enumerate(gaps) if gap in partial or not ranges[k][0] >= 0]


def _idle(problem: Problem, known: dict[Node, Extent]) -> list[int]:
    """The empty cells that are valid wherever the other outputs are."""
    cells, outputs = problem.cells, problem.outputs
    empty = np.flatnonzero((cells.counts == 0) & cells.live).tolist()
    ranges = extents([outputs[k] for k in empty], known)
    safe = {k for k, (least, _) in zip(empty, ranges, strict=True) if least >= 0}
    # A cell can be undefined too, which the remainder that it is part of will show.
    watched = set(reachable(outputs[k] for k in np.flatnonzero(cells.live).tolist() if k not in safe))
    dead = np.flatnonzero((cells.counts == 0) & ~cells.live).tolist()
    return sorted([*dead, *(k for k in safe if outputs[k] in watched)])


def _bounds(problem: Problem) -> dict[Node, Extent]:
    """Of the graph's own variables."""
    steps = 1 if problem.frame is None else np.diag(problem.frame.matrix)
    ends = np.sort([problem.lower * steps, problem.upper * steps], 0).T.tolist()
    return {node: (least, most) for node, (least, most) in zip(problem.variables, ends, strict=True)}


def _restricted(bounds: dict[Node, Extent], gaps: Sequence[Value]) -> dict[Node, Extent]:
    """The ranges that hold where none of the gaps is below zero."""
    known = dict(bounds)
    for gap in gaps:
        if isinstance(gap, Node):
            _narrow(known, gap, 0.0, math.inf)
            if gap.op == "-" and gap.operands[0].op == "CONSTANT":
                _narrow(known, gap.operands[1], -math.inf, gap.operands[0].value)
            elif gap.op == "-" and gap.operands[1].op == "CONSTANT":
                _narrow(known, gap.operands[0], gap.operands[1].value, math.inf)
    return known


def _narrow(known: dict[Node, Extent], node: Node, least: float, most: float) -> None:
    ((low, high),) = extents([node], known)
    known[node] = max(least, low), min(most, high)
