"""Positive-definite systems in batches, where one that fails must not stop the others."""

from typing import Protocol

import numpy as np

from survivpy.graph.operations import Array

LARGE = 1_000  # from this order on, the work saved pays for importing scipy.linalg
_MANY = 48  # so many small matrices are quicker done together, a column at a time, than one by one
_SMALL = 40
_MIDDLING = 200  # up to this order, solving afresh costs less than inverting a factor
_LEAST_PIVOT = 1e-7  # of a matrix with a unit diagonal; a smaller one is rounding, and elimination may fail


class Factors(Protocol):
    """Cholesky factors. Where `good` is false the matrix was not definite, and the results mean nothing."""

    good: Array

    def solve(self, vectors: Array) -> Array: ...
    def inverse(self) -> Array: ...


class _OneByOne:
    def __init__(self, matrices: Array) -> None:
        from scipy.linalg import lapack

        self.lapack = lapack
        found = [lapack.dpotrf(matrix.T, lower=True, overwrite_a=True) for matrix in matrices]
        self.factors = [factor for factor, _ in found]
        self.good = np.array([not failed and np.isfinite(factor[-1, -1]) for factor, failed in found], bool)

    def solve(self, vectors: Array) -> Array:
        from scipy.linalg.blas import dtrsv

        result = np.zeros_like(vectors)
        for k in np.flatnonzero(self.good):
            result[k] = dtrsv(
                self.factors[k], dtrsv(self.factors[k], vectors[k], lower=True), lower=True, trans=1
            )
        return result

    def inverse(self) -> Array:
        result = np.zeros((len(self.factors), *self.factors[0].shape))
        for k in np.flatnonzero(self.good):
            half = self.lapack.dpotri(self.factors[k], lower=True, overwrite_c=True)[0]
            np.add(half, half.T, result[k])
        diagonal(result)[:] /= 2
        return result


class _Together:
    """The batch is the last axis."""

    def __init__(self, matrices: Array) -> None:
        lower = self.lower = np.ascontiguousarray(matrices.transpose(1, 2, 0))
        self.good = np.ones(len(matrices), bool)
        for j in range(len(lower)):
            column = lower[j:, j]
            column -= np.einsum("ikb,kb->ib", lower[j:, :j], lower[j, :j])
            self.good &= (column[0] > 0) & (column[0] < np.inf)
            column /= np.sqrt(column[0])

    def solve(self, vectors: Array) -> Array:
        lower, x = self.lower, vectors.T.copy()
        for j in range(len(x)):
            x[j] = (x[j] - np.einsum("kb,kb->b", lower[j, :j], x[:j])) / lower[j, j]
        for j in reversed(range(len(x))):
            x[j] = (x[j] - np.einsum("kb,kb->b", lower[j + 1 :, j], x[j + 1 :])) / lower[j, j]
        return np.where(self.good[:, None], x.T, 0)

    def inverse(self) -> Array:
        lower, half = self.lower, np.zeros_like(self.lower)
        for j in range(len(lower)):
            half[j, j] = 1 / lower[j, j]
            half[j, :j] = np.einsum("kb,kib->ib", lower[j, :j], half[:j, :j]) * -half[j, j]
        half[:, :, ~self.good] = 0
        for j in range(len(lower)):
            lower[: j + 1, j] = np.einsum("kb,kib->ib", half[j:, j], half[j:, : j + 1], out=lower[j, : j + 1])
        return lower.transpose(2, 0, 1)


class _Stacked:
    """By NumPy alone, which has no triangular solver, so the inverse of each factor is kept."""

    def __init__(self, matrices: Array) -> None:
        self.halves, self.good = np.zeros_like(matrices), np.zeros(len(matrices), bool)
        todo = [slice(0, len(matrices))]
        for part in todo:
            try:
                self.halves[part] = lower_inverse(np.linalg.cholesky(matrices[part]))
                self.good[part] = np.isfinite(self.halves[part]).all((1, 2))
            except np.linalg.LinAlgError:
                middle = (part.start + part.stop) // 2
                todo += [slice(part.start, middle), slice(middle, part.stop)] * (middle > part.start)
        self.halves[~self.good] = 0

    def solve(self, vectors: Array) -> Array:
        return np.asarray((self.halves @ vectors[:, :, None]).transpose(0, 2, 1) @ self.halves)[:, 0]

    def inverse(self) -> Array:
        return _gram(self.halves)


class _Blocked:
    """One middling matrix by NumPy alone. Solving needs the inverses of only the factor's diagonal blocks."""

    def __init__(self, matrix: Array) -> None:
        lower = cholesky(matrix)
        self.good = np.array([lower is not None and np.isfinite(lower.diagonal()).all()])
        self.lower = matrix if lower is None else lower
        self.blocks = [slice(first, first + _SMALL) for first in range(0, len(matrix), _SMALL)]
        self.halves = [np.linalg.inv(self.lower[k, k]) for k in self.blocks] if self.good[0] else []

    def solve(self, vectors: Array) -> Array:
        if not self.good[0]:
            return np.zeros_like(vectors)
        lower, x, pairs = self.lower, vectors[0].copy(), list(zip(self.blocks, self.halves, strict=True))
        for k, half in pairs:
            x[k] = half @ (x[k] - lower[k, : k.start] @ x[: k.start])
        for k, half in reversed(pairs):
            x[k] = x[k] @ half
            x[: k.start] -= x[k] @ lower[k, : k.start]
        return np.asarray(x[None])

    def inverse(self) -> Array:
        if not self.good[0]:
            return np.zeros((1, *self.lower.shape))
        half = lower_inverse(self.lower)
        return np.asarray(half.T @ half)[None]


class _Reduced:
    """Each matrix without its held variables, which with sparse data may be half of them."""

    def __init__(self, matrices: Array, held: Array) -> None:
        self.free = [np.flatnonzero(~row) for row in held]
        self.parts = [m.take(free, 0).take(free, 1) for m, free in zip(matrices, self.free, strict=True)]
        factors = map(cholesky, self.parts)
        self.good = np.array(
            [f is not None and np.diag(f).min(initial=1) > _LEAST_PIVOT for f in factors], bool
        )
        self.shape = matrices.shape

    def solve(self, vectors: Array) -> Array:
        result = vectors * self.good[:, None]
        for k in np.flatnonzero(self.good):
            result[k, self.free[k]] = np.linalg.solve(self.parts[k], vectors[k, self.free[k]])
        return np.asarray(result)

    def inverse(self) -> Array:
        result = np.zeros(self.shape)
        for k in np.flatnonzero(self.good):
            result[k] = np.eye(self.shape[1])
            result[k][np.ix_(self.free[k], self.free[k])] = np.linalg.inv(self.parts[k])
        return result


def cholesky(matrix: Array) -> Array | None:
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return None


def lower_inverse(lower: Array) -> Array:
    """The inverses of lower triangular matrices, by halves."""
    n = lower.shape[-1]
    if n <= _SMALL:
        return np.linalg.inv(lower)
    result, k = np.zeros_like(lower), n // 2
    top = result[..., :k, :k] = lower_inverse(lower[..., :k, :k])
    bottom = result[..., k:, k:] = lower_inverse(lower[..., k:, k:])
    result[..., k:, :k] = -bottom @ (lower[..., k:, :k] @ top)
    return result


def _gram(halves: Array) -> Array:
    return np.asarray(np.ascontiguousarray(halves.transpose(0, 2, 1)) @ halves)


@np.errstate(all="ignore")
def factorise(matrices: Array, held: Array | None = None) -> Factors:
    """The matrices may be overwritten, and taking the inverse may use the factors up.

    The rows and columns of `held` variables are taken to be those of the identity.
    """
    batch, n, _ = matrices.shape
    if held is not None:
        if _SMALL < n <= _MIDDLING and held.any():
            return _Reduced(matrices, held)
        hold(matrices, held)
    if n >= LARGE and batch:
        return _OneByOne(matrices)
    if batch == 1 and n > _MIDDLING:
        return _Blocked(matrices[0])
    return _Together(matrices) if together(batch, n) else _Stacked(matrices)


def together(batch: int, n: int) -> bool:
    """Whether so many matrices are factorised a column at a time, to which their scaling is all one."""
    return batch >= _MANY and n <= _SMALL


def dots(a: Array, b: Array) -> Array:
    """Of each column of a with the same column of b."""
    return np.einsum("ib,ib->b", a, b)  # type: ignore[no-any-return]


def diagonal(matrices: Array) -> Array:
    """A writable view of each matrix's diagonal."""
    return np.einsum("bii->bi", matrices)  # type: ignore[no-any-return]


def rescale(matrices: Array, scale: Array) -> Array:
    """Divides each row and each column by its scale, in place."""
    inverse = 1 / scale
    matrices *= inverse[:, :, None]
    matrices *= inverse[:, None, :]
    return matrices


def hold(matrices: Array, held: Array) -> None:
    """Replaces the rows and columns of held variables by those of the identity."""
    members, variables = np.nonzero(held)
    matrices[members, variables, :] = matrices[members, :, variables] = 0
    matrices[members, variables, variables] = 1


def null_space(rows: Array, tolerance: float = 1e-9) -> Array:
    """An orthonormal basis, in columns, of what is at right angles to all of the rows."""
    if not rows.size:
        return np.eye(rows.shape[1])
    if len(rows) > rows.shape[1]:
        rows = np.asarray(np.linalg.qr(rows, mode="r"))
    _, values, vectors = np.linalg.svd(rows)
    return vectors[int((values > tolerance).sum()) :].T
