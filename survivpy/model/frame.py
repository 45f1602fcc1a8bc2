"""A linear change of a problem's variables, and tapes seen through it.

With a calendar year and its square as covariates, the information about the coefficients is singular to
the last digit. The same model in other variables is as easy as if the year had been centred.
"""

from typing import Any, NamedTuple

import numpy as np

from survivpy.graph.operations import Array

_MILD = 300  # cancellation up to this, which a Hessian squares, still leaves it eleven digits
_STEP = 2e-3  # of a new variable, for differences of slopes: about six digits, given the cancellation
_BLOCK = 10_000_000  # entries of a Jacobian held at once


class Frame(NamedTuple):
    """The job's variables are `matrix` times the new ones. A bounded one is at most rescaled."""

    matrix: Array
    inverse: Array
    sizes: Array  # how much a unit of each of the job's variables changes the logarithm of a cell

    @property
    def changed(self) -> Array:
        """Which of the job's variables differ from the new one in the same place."""
        return np.asarray((self.matrix != np.eye(len(self.matrix))).any(1))

    def outward(self, z: Array) -> Array:
        return np.asarray(z @ self.matrix.T)

    def inward(self, x: Array) -> Array:
        """NaN stands for no value: it is kept where nothing given bears on it, and is otherwise zero."""
        reached = ~np.isnan(x) @ (self.inverse != 0).T
        return np.where(reached, np.nan_to_num(x) @ self.inverse.T, np.nan)

    def moved_by(self, directions: Array, scale: Array, least: float) -> Array:
        """How the job's variables move along orthonormal directions in the new ones times `scale`.

        Each row is given as a share of the terms that make it up, which may be of any size.
        """
        moves = directions * (np.linalg.norm(directions, axis=1) > least)[:, None] / scale[:, None]
        terms = np.linalg.norm(np.abs(self.matrix) @ np.abs(moves), axis=1, keepdims=True)
        return np.asarray(self.matrix @ moves / np.where(terms > 0, terms, 1))


class FramedTape:
    """A tape as a function of the new variables."""

    def __init__(self, tape: Any, frame: Frame) -> None:
        self.tape, self.frame = tape, frame
        self.delicate = np.flatnonzero(frame.sizes @ np.abs(frame.matrix) > _MILD)

    def __getattr__(self, name: str) -> Any:
        if name == "tape":  # not there yet, while a pickle is being loaded
            raise AttributeError(name)
        return getattr(self.tape, name)

    def __call__(self, z: Array) -> Array:
        return self.tape(self.frame.outward(z))  # type: ignore[no-any-return]

    def linearise(self, z: Array) -> "_Point":
        return _Point(self, self.frame.outward(z))


class _Adjoints(np.ndarray):
    """A gradient in the new variables, which remembers what it came from for the sake of `curvature`."""

    seeds: Array
    nodes: Array


class _Point:
    def __init__(self, framed: FramedTape, x: Array) -> None:
        self._framed, self._matrix, self._x = framed, framed.frame.matrix, x
        self._point = framed.tape.linearise(x)
        self.outputs, self.batch = self._point.outputs, len(x)

    def adjoints(self, seeds: Array) -> Array:
        nodes = self._point.adjoints(seeds)
        result = (nodes[:, : len(self._matrix)] @ self._matrix).view(_Adjoints)
        result.seeds, result.nodes = seeds, nodes
        return result  # type: ignore[no-any-return]

    def gradient(self, seeds: Array) -> Array:
        return self._point.gradient(seeds) @ self._matrix  # type: ignore[no-any-return]

    def jacobian(self, rows: Array | None = None, directions: Array | None = None) -> Array:
        if directions is None:
            return self._point.jacobian(rows) @ self._matrix  # type: ignore[no-any-return]
        return self._point.jacobian(rows, self._matrix @ directions)  # type: ignore[no-any-return]

    def sensitivity(self, directions: Array, rng: np.random.Generator) -> Array:
        return self._point.sensitivity(self._matrix @ directions, rng)  # type: ignore[no-any-return]

    @np.errstate(all="ignore")
    def curvature(self, weights: Array, pairs: Array | None = None, adjoints: Any = None) -> Array:
        if not len(self._framed.delicate):
            nodes = None if adjoints is None else adjoints.nodes
            return np.asarray(self._matrix.T @ self._point.curvature(weights, pairs, nodes) @ self._matrix)
        result = self._squares(np.nan_to_num(weights, posinf=0), pairs)
        return np.nan_to_num(result if adjoints is None else result + self._bends(adjoints))

    def _squares(self, weights: Array, pairs: Array | None) -> Array:
        """J'WJ, with the cancellation done in J, before it is squared."""
        size, n = self.outputs.shape[1], len(self._matrix)
        result = np.zeros((self.batch, n, n))
        used = np.flatnonzero(weights[:, :size].any(0))
        for rows in np.array_split(used, 1 + self.batch * len(used) * n // _BLOCK):
            slopes = self.jacobian(rows)
            result += slopes.transpose(0, 2, 1) @ (slopes * weights[:, rows, None])
        if pairs is not None and weights[:, size:].any():
            first, second = self.jacobian(pairs[0]), self.jacobian(pairs[1])
            cross = first.transpose(0, 2, 1) @ (second * weights[:, size:, None])
            result += cross + cross.transpose(0, 2, 1)
        return result

    def _bends(self, adjoints: _Adjoints) -> Array:
        """The outputs' own curvature. Where it would cancel twice, it comes from differences of slopes."""
        exact = self._point.curvature(np.zeros(self.outputs.shape), None, adjoints.nodes)
        result = self._matrix.T @ exact @ self._matrix
        for k in self._framed.delicate:
            ahead, behind = (
                self._framed.tape.linearise(self._x + step * self._matrix[:, k]).gradient(adjoints.seeds)
                for step in (_STEP, -_STEP)
            )
            result[:, k] = result[:, :, k] = (ahead - behind) @ self._matrix / (2 * _STEP)
        return result  # type: ignore[no-any-return]
