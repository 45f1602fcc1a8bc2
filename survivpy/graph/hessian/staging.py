"""Cuts a model over time into stages, each of which brings in a few variables.

A node belongs to the latest stage among its variables. A stage imports nodes of earlier ones, such as each
cohort's chance of being still unseen. Imports that reach no output in common can share one column of
tangents, which is called their colour. Those that reach many, as a shared coefficient does, are hubs, and
get a column each.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from survivpy.graph.hessian.system import Links
from survivpy.graph.operations import Array
from survivpy.graph.sparse import Pattern, stable_order

_TRIES = 3  # numbers of hubs that are tried, besides none and all
_FAR = 2**30


def width_for(variables: int) -> int:
    """Variables to a stage: more make each stage dearer, and fewer make for more work between stages."""
    return max(36, math.isqrt(2 * variables))


class Reach(NamedTuple):
    """For each node: its longest way to an output, below zero for none; and its first and last output."""

    height: Array
    first: Array
    last: Array


def reach_of(forward: Pattern, levels: Sequence[slice], outputs: Array, pairs: Array) -> Reach:
    """Outputs that are one node count as the first of them, and the two of a pair as reaching each other."""
    found = np.full((forward.shape[0], 3), -_FAR, np.int32)
    live = np.flatnonzero(outputs >= 0)[::-1]
    found[outputs[live]] = np.column_stack([0 * live, -live, live])
    a, b = (side[(outputs[pairs] >= 0).all(0)] for side in outputs[pairs])
    np.maximum.at(found, b, found[a])
    flat, three, step = found.reshape(-1), np.arange(3), np.array([1, 0, 0], np.int32)
    for nodes, operands in forward.by_level(levels[::-1]):
        np.maximum.at(flat, (3 * operands[:, None] + three).ravel(), (found.take(nodes, 0) + step).ravel())
    return Reach(found[:, 0], -found[:, 1], found[:, 2])


class Imports(NamedTuple):
    hubs: Array
    shared: Array  # the others, block by block; those of different blocks reach no output in common
    starts: Array  # of each block among them, and the end of the last

    @property
    def colours(self) -> int:
        return int(np.diff(self.starts).max(initial=0))


def _imports(nodes: Array, reach: Reach) -> Imports:
    """With the hubs that leave the fewest columns."""
    nodes = nodes[np.argsort(reach.first[nodes], kind="stable")]
    first, last = reach.first[nodes], reach.last[nodes]
    met = np.searchsorted(first, last, "right") - np.searchsorted(np.sort(last), first)
    counts = np.sort(met)
    gaps = np.argsort(counts[:-1] / counts[1:])[:_TRIES]

    def split(most: int) -> Imports:
        shared = met <= most
        before = np.append(-1, np.maximum.accumulate(last[shared]))
        return Imports(nodes[~shared], nodes[shared], np.flatnonzero(np.append(first[shared], _FAR) > before))

    return min(map(split, [_FAR, *counts[gaps].tolist(), 0]), key=lambda each: len(each.hubs) + each.colours)


class Staging:
    """`stage` is below zero for a node that no variable reaches, or that reaches no output."""

    def __init__(
        self, forward: Pattern, bends: Links, levels: Sequence[slice], reach: Reach, order: Array
    ) -> None:
        """`order` lists the variables as the model comes to use them."""
        self.reach, self.order, self.width = reach, order, width_for(len(order))
        self.count = -(-len(order) // self.width)
        stage = self.stage = np.full(forward.shape[0], -1, np.int32)
        stage[order] = np.arange(len(order)) // self.width
        for nodes, operands in forward.by_level(levels):
            np.maximum.at(stage, nodes, stage.take(operands))
        stage[len(order) :][reach.height[len(order) :] < 0] = -1
        self.slopes = self._by_stage(Links.of(forward))
        self.bends = self._by_stage(bends)
        self.exported = np.zeros(len(stage), bool)
        self.imports = []
        for k, (slopes, own) in enumerate(zip(self.slopes, self.bends, strict=True)):
            used = np.concatenate([slopes.columns, own.columns])
            earlier = np.sort(used[stage.take(used) < k])
            earlier = earlier[np.diff(earlier, prepend=-1) > 0]
            self.exported[earlier] = True
            self.imports.append(_imports(earlier, reach))

    def _by_stage(self, links: Links) -> list[Links]:
        useful = np.where(self.reach.height >= 0, self.stage, -1)
        a, b = useful.take(links.rows), useful.take(links.columns)
        stage = np.where(np.minimum(a, b) < 0, self.count, np.maximum(a, b))
        return [links.at(chosen) for chosen in self.split(stage)]

    def split(self, stage: Array) -> Iterator[Array]:
        """Where each stage's number stands in an array."""
        order, ends = stable_order(stage, self.count + 1), np.bincount(stage, minlength=self.count).cumsum()
        yield from np.split(order, ends)[: self.count]

    def cost(self) -> float:
        """Of one matrix, in products of a sparse entry and a tangent."""
        exports, total = np.bincount(self.stage[self.exported], minlength=self.count), 0.0
        for k, (slopes, bends, imports) in enumerate(zip(self.slopes, self.bends, self.imports, strict=True)):
            dense, block = (
                self.width + len(imports.hubs),
                len(imports.shared) / max(len(imports.starts) - 1, 1),
            )
            total += (3 * len(slopes.rows) + len(bends.rows)) * (dense + imports.colours)
            total += (k + 1) * self.width * (exports[k] + len(imports.shared)) * (block + 3 + dense / 8)
        return total
