"""Exact derivatives of a tape: gradients, Jacobians and Hessians, for a batch of points.

At a given point each node is a linear function of its operands, so the graph is a sparse triangular
system. Solving it forwards carries tangents to the outputs, and solving it backwards carries adjoints to
the variables.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from survivpy.graph.hessian.curvature import Curvature, in_strips
from survivpy.graph.operations import OPERATIONS, Array
from survivpy.graph.sparse import SMALL_BLOCK
from survivpy.graph.sparsity import Group, Sparsity

_STEEP = 1e30  # stands for an infinite slope, such as that of SQRT at zero
_LARGE_BLOCK = 2_000_000  # tangents of one point held at once
_WORTH_A_SWEEP = 400  # values in a level, on average, which pay for its NumPy calls
_WIDE = 48  # a batch from which a NumPy call for each level is quicker than a sparse solve for each point


def _finite(weights: Array) -> Array:
    """Undefined slopes become zero, so that the branch of an IF that is not taken does no harm."""
    if not np.isfinite(weights.sum()):
        np.nan_to_num(weights, copy=False, nan=0.0, posinf=_STEEP, neginf=-_STEEP)
    return weights


class Linearisation:
    """A tape at a batch of points. Arguments and results have the batch first."""

    def __init__(self, sparsity: Sparsity, nodes: Array) -> None:
        self._sparsity = sparsity
        self._nodes = nodes
        self.batch = nodes.shape[1]
        # A wide batch stays the fastest axis in memory, so that sums over the outputs run along it.
        outputs = nodes.take(sparsity.layout.outputs, 0).T
        self.outputs: Array = outputs if self.batch >= _WIDE else np.ascontiguousarray(outputs)

    def _inputs(self, group: Group) -> list[Array]:
        return [self._nodes.take(rows, 0) for rows in (group.rows, *group.operands)]

    @cached_property
    def _slopes(self) -> Array:
        weights, at = np.empty((self._sparsity.n_slopes, self.batch)), 0
        with np.errstate(all="ignore"):
            for group in self._sparsity.groups:
                if group.op == "*":
                    for other in reversed(group.operands):
                        self._nodes.take(other, 0, weights[at : at + len(other)], "clip")
                        at += len(other)
                    continue
                slopes: Any = OPERATIONS[group.op].slopes
                inputs = [None] * 3 if group.op in ("+", "-") else self._inputs(group)
                for slope in slopes(*inputs):
                    weights[at : at + len(group.rows)] = slope
                    at += len(group.rows)
            return _finite(weights)

    @cached_property
    def _forward(self) -> Array:
        return self._sparsity.forward.bind(self._slopes)

    @cached_property
    def _backward(self) -> Array:
        return self._sparsity.backward.bind(self._slopes)

    @np.errstate(all="ignore")
    def adjoints(self, seeds: Array) -> Array:
        """The derivative of the seed-weighted sum of the outputs by every node, as (batch, nodes)."""
        sparsity, result = self._sparsity, np.zeros((self._sparsity.size, self.batch))
        sparsity.seeds.add(np.ascontiguousarray(seeds.T), result)
        if self.batch < _WIDE:
            block = np.ascontiguousarray(result[::-1].T)[:, :, None]
            sparsity.backward.accumulate(self._backward, block, block)
            return block[:, ::-1, 0]
        passed = np.empty_like(self._slopes)
        for nodes, uses, slopes in sparsity.levels:
            level = result[nodes]
            uses.add(passed, level)
            for rows in slopes:
                np.multiply(self._slopes[rows], level, passed[rows])
        return result.T

    @np.errstate(all="ignore")
    def gradient(self, seeds: Array) -> Array:
        levels = len(self._sparsity.layout.levels)
        if self.batch > 1 and self.batch * self._sparsity.size > _WORTH_A_SWEEP * levels:
            result = self._sparsity.sweep(self._nodes, seeds)
            if len(spoilt := np.flatnonzero(~np.isfinite(result.sum(1)))):
                again = Linearisation(self._sparsity, self._nodes[:, spoilt])
                result[spoilt] = again.adjoints(seeds[spoilt])[:, : result.shape[1]]
            return result
        return self.adjoints(seeds)[:, : self._sparsity.variables]

    def _tangents(self, directions: Array | None) -> Iterator[tuple[slice, slice, Array]]:
        """Blocks of tangents (points, nodes, directions), with the points and directions that each covers."""
        sparsity, n = self._sparsity, self._sparsity.variables
        count = n if directions is None else directions.shape[2]
        if not count or not sparsity.size:
            return
        width = min(count, max(16, _LARGE_BLOCK // sparsity.size))
        height = min(self.batch, max(1, SMALL_BLOCK // (sparsity.size * width)))
        space = np.empty(height * sparsity.size * width)
        for first in range(0, count, width):
            columns = slice(first, min(first + width, count))
            unit = np.eye(n, columns.stop - first, -first) if directions is None else directions[..., columns]
            for top in range(0, self.batch, height):
                points = slice(top, min(top + height, self.batch))
                shape = (points.stop - top, sparsity.size, columns.stop - first)
                block = space[: shape[0] * shape[1] * shape[2]].reshape(shape)
                block.fill(0)
                block[:, :n] = unit if directions is None else unit[points]
                sparsity.forward.accumulate(self._forward[points], block, block)
                yield points, columns, block

    def jacobian(self, rows: Array | None = None, directions: Array | None = None) -> Array:
        """(batch, rows, variables); or the derivatives along directions of shape (batch, variables, k)."""
        nodes = self._sparsity.outputs if rows is None else self._sparsity.outputs[rows]
        count = self._sparsity.variables if directions is None else directions.shape[2]
        result = np.zeros((self.batch, len(nodes), count))
        for points, columns, block in self._tangents(directions):
            result[points, :, columns] = block.take(np.maximum(nodes, 0), 1)
        result[:, nodes < 0] = 0
        with np.errstate(all="ignore"):
            return _finite(result)

    def sensitivity(self, directions: Array, rng: np.random.Generator) -> Array:
        """How far rounding can move each entry of `jacobian(directions=...)`, in units of the precision."""
        nodes = self._sparsity.outputs
        result = np.zeros((self.batch, len(nodes), directions.shape[2]))
        for points, columns, block in self._tangents(directions):
            block *= rng.uniform(-1, 1, block.shape)
            self._sparsity.forward.accumulate(self._forward[points], block, block)
            result[points, :, columns] = np.abs(block.take(np.maximum(nodes, 0), 1))
        return result

    @np.errstate(all="ignore")
    def _parts(
        self, weights: Array, pairs: Array | None, adjoints: Array | None
    ) -> tuple[Curvature, list[Array]]:
        sparsity, parts = self._sparsity, [self._slopes, weights.T]
        if adjoints is None and in_strips(sparsity.size, sparsity.variables):
            adjoints = np.zeros((self.batch, sparsity.size))  # cheaper than laying out a second set of strips
        for group in sparsity.groups:
            if adjoints is not None and (bends := OPERATIONS[group.op].bends):
                weight = adjoints.T[group.rows - sparsity.constants]
                parts += [weight] if group.op == "*" else [weight * b for b in bends(*self._inputs(group))]
        system = sparsity.curvature(
            np.zeros((2, 0), np.intp) if pairs is None else pairs, adjoints is not None
        )
        return system, parts

    @np.errstate(all="ignore")
    def _second_order(
        self, weights: Array, pairs: Array | None, adjoints: Array | None
    ) -> tuple[Curvature, Array]:
        system, parts = self._parts(weights, pairs, adjoints)
        return system, _finite(np.concatenate(parts))

    @np.errstate(all="ignore")
    def curvature(self, weights: Array, pairs: Array | None = None, adjoints: Array | None = None) -> Array:
        """J'WJ, plus the Hessian of the weighted sum of outputs whose `adjoints` are given.

        `weights` holds the diagonal of W, followed by its entries at the (2, n) `pairs` of outputs.
        """
        system, parts = self._parts(weights, pairs, adjoints)
        if unrolled := system.unrolled(self.batch):
            return _finite(unrolled([parts[0], *(_finite(np.array(part, order="C")) for part in parts[1:])]))
        entries = _finite(np.concatenate(parts))
        del parts
        return _finite(system(entries))

    @np.errstate(all="ignore")
    def curvature_times(
        self, weights: Array, pairs: Array | None, adjoints: Array | None, directions: Array
    ) -> Array:
        """`curvature` times directions of shape (batch, variables, k), without the matrix."""
        system, entries = self._second_order(weights, pairs, adjoints)
        pattern, n = system.pattern, directions.shape[1]
        block = np.zeros((self.batch, pattern.shape[0], directions.shape[2]))
        block[:, :n] = directions
        pattern.accumulate(pattern.bind(entries), block, block)
        return _finite(block[:, : -n - 1 : -1].copy())

    def second_order_system(
        self, weights: Array, pairs: Array | None, adjoints: Array | None
    ) -> tuple[Array, Array, Array, int]:
        """For the first point: the rows, columns, entries and order of the system that `Curvature` solves."""
        system, entries = self._second_order(weights, pairs, adjoints)
        return *system.pattern.coordinates(), system.pattern.bind(entries)[0], system.pattern.shape[0]
