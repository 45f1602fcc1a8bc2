"""The inner Hessian, factorised: densely for a few effects, and through the graph itself for thousands."""

import functools
from typing import Any, Protocol

import numpy as np

from survivpy.graph.derivatives import Linearisation
from survivpy.graph.interface import Point
from survivpy.graph.operations import Array
from survivpy.graph.sparse import Pattern
from survivpy.optimiser.linalg import lower_inverse


class System(Protocol):
    """H is minus the Hessian of the joint log density in the effects. If not `good` it is not definite."""

    good: bool
    log_det: float

    def solve(self, vectors: Array) -> Array:
        """inv(H) times columns."""

    def leading(self) -> Array:
        """The columns of minus the likelihood's whole Hessian for the variables that are not effects."""


class Dense:
    def __init__(self, matrix: Array, fixed: int) -> None:
        self._leading, self.log_det = matrix[:, :fixed].copy(), np.nan
        try:
            self._lower = np.linalg.cholesky(matrix[fixed:, fixed:] + np.eye(len(matrix) - fixed))
            self.log_det = 2 * float(np.log(np.diag(self._lower)).sum())
        except np.linalg.LinAlgError:
            pass
        self.good, self._half = bool(np.isfinite(self.log_det)), None

    def solve(self, vectors: Array) -> Array:
        half = self._half = lower_inverse(self._lower) if self._half is None else self._half  # type: ignore[assignment]
        return np.asarray(half.T @ (half @ vectors))

    def leading(self) -> Array:
        return self._leading


class Sparse:
    """A series of standard normal steps has a full Hessian, but the graph that makes it is a thin chain.

    Tangents forwards and adjoints backwards are one triangular system with a unit diagonal. Tying each
    effect's tangent to its adjoint gives a sparse matrix whose Schur complement is H, so that it has the same
    determinant and solves the same equations.
    """

    def __init__(
        self, point: Linearisation, weights: Array, pairs: Array, adjoints: Array | None, fixed: int, n: int
    ):
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        self._fixed, self._n = fixed, n
        self._times = functools.partial(point.curvature_times, weights, pairs, adjoints)
        rows, columns, entries, size = point.second_order_system(weights, pairs, adjoints)
        # What no effect reaches has no tangent. A scale that all effects share would be a dense row.
        tangents = (rows < size // 2) & (entries != 0)
        graph = Pattern.of(rows[tangents], columns[tangents], rows[tangents], (size // 2, size // 2))
        reached = graph.reached(np.arange(fixed, n))
        kept = np.concatenate([reached, reached[::-1]])
        live, numbers, size = (
            (entries != 0) & kept[rows] & kept[columns],
            np.cumsum(kept) - 1,
            int(kept.sum()),
        )
        every, effects = np.arange(size), np.arange(n - fixed)
        where = (
            np.concatenate([numbers[rows[live]], every, effects]),
            np.concatenate([numbers[columns[live]], every, size - 1 - effects]),
        )
        matrix = csc_array(
            (np.concatenate([-entries[live], np.ones(size + len(effects))]), where), (size, size)
        )
        self.log_det = np.nan
        try:
            self._factors: Any = splu(matrix, permc_spec="COLAMD", panel_size=1, relax=1)
            self.log_det = float(np.log(np.abs(self._factors.U.diagonal())).sum())
        except RuntimeError:  # singular
            pass
        self.good = bool(np.isfinite(self.log_det))

    def solve(self, vectors: Array) -> Array:
        right = np.zeros((self._factors.shape[0], *vectors.shape[1:]))
        right[: len(vectors)] = vectors
        return np.array(self._factors.solve(right)[: len(vectors)])

    def leading(self) -> Array:
        return np.asarray(self._times(np.eye(self._n, self._fixed)[None])[0])


def curvature_along(
    point: Point, weights: Array, pairs: Array | None, adjoints: Array | None, directions: Array
) -> Array:
    """D'CD for each point's matrix C, which is formed only if it is small or there is no other way."""
    if isinstance(point, Linearisation) and directions.shape[1] > 4 * directions.shape[2]:
        product = point.curvature_times(weights, pairs, adjoints, directions)
    else:
        product = point.curvature(weights, pairs, adjoints) @ directions
    return np.asarray(directions.transpose(0, 2, 1) @ product)
