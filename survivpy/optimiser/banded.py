"""A large matrix in which few variables bear on one another, factorised as a band.

The graph cannot show this: in a chain of survivals every cell involves all earlier rates, and their cross
terms cancel. So the entries themselves are looked at, and only those lost in rounding are dropped.
"""

from typing import NamedTuple

import numpy as np

from survivpy.graph.operations import Array

_ROUNDING = 4 * np.finfo(float).eps  # beside a unit diagonal; a dense factorisation errs by more
_WIDEST = 1 / 25  # of the order; a wider band loses to the dense routines, which are blocked
_ROWS = 64  # at a time, to stay in the cache


class Band(NamedTuple):
    order: Array  # of the variables, in which the band is narrow
    lower: Array  # the diagonals from the main one down, as LAPACK keeps them

    def dense(self) -> Array:
        n, order = len(self.order), self.order
        matrix = np.zeros((n, n))
        for k, values in enumerate(self.lower):
            matrix[order[k:], order[: n - k]] = matrix[order[: n - k], order[k:]] = values[: n - k]
        return matrix


def band_of(matrix: Array) -> Band | None:
    """Of a symmetric matrix in variables scaled to unit information, if it has a narrow one."""
    n, found = len(matrix), []
    widest, unit = int(n * _WIDEST), np.sqrt(np.minimum(np.abs(np.diag(matrix)), 1))
    for top in range(0, n, _ROWS):
        part = slice(top, top + _ROWS)
        kept = ~(np.abs(matrix[part]) <= _ROUNDING * unit[part].min() * unit)
        if np.count_nonzero(kept) > _ROWS * (2 * widest + 1):
            return None
        found.append(top * n + np.flatnonzero(kept))
    rows, columns = np.divmod(np.concatenate(found), n)
    order = np.arange(n)
    if np.abs(rows - columns).max(initial=0) > widest:
        from scipy.sparse import csr_matrix
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        order = reverse_cuthill_mckee(csr_matrix((np.ones(len(rows)), (rows, columns)), (n, n)))
    place = np.argsort(order)
    if (width := int(np.abs(place[rows] - place[columns]).max(initial=0))) > widest:
        return None
    lower = np.zeros((width + 1, n))
    for k, values in enumerate(lower):
        values[: n - k] = matrix[order[k:], order[: n - k]]
    return Band(order, lower)


class BandFactors:
    """The `Factors` of a batch of one: a band with damping added, and with held variables taken out."""

    def __init__(self, band: Band, damping: float, held: Array) -> None:
        from scipy.linalg import lapack

        self.band, free, lower = band, ~held[band.order], band.lower.copy()
        lower[0] = np.where(free, lower[0] + damping, 1)
        for k in range(1, len(lower)):
            lower[k, :-k] = np.where(free[k:] & free[:-k], lower[k, :-k], 0)
        self._factor, failed = lapack.dpbtrf(lower, lower=True)
        self.good = np.array([not failed and np.isfinite(self._factor).all()])

    def solve(self, vectors: Array) -> Array:
        from scipy.linalg import lapack

        result, order = np.zeros_like(vectors), self.band.order
        if self.good[0]:
            result[0, order] = lapack.dpbtrs(self._factor, vectors[0, order], lower=True)[0]
        return result

    def inverse(self) -> Array:
        """Row by row from the last, since L' times the inverse is zero above its diagonal."""
        order, factor = self.band.order, self._factor
        n, width = len(order), len(factor) - 1
        result = np.zeros((1, n, n))
        if not self.good[0]:
            return result
        inverse = result[0]
        for j in reversed(range(n)):
            near = min(width, n - 1 - j)
            shares = factor[1 : near + 1, j] / factor[0, j]
            if shares.any():
                row = -shares @ inverse[j + 1 : j + 1 + near, j + 1 :]
                inverse[j, j + 1 :] = row
                inverse[j + 1 : j + 1 + near, j] = row[:near]
            inverse[j, j] = factor[0, j] ** -2 - shares @ inverse[j, j + 1 : j + 1 + near]
        if width:
            _mirror(inverse)
        if (order != np.arange(n)).any():
            _reorder(inverse, np.argsort(order))
        return result


def _mirror(matrix: Array) -> None:
    """Copies the upper triangle to the lower."""
    for top in range(0, len(matrix), _ROWS):
        end = top + _ROWS
        corner = np.triu(matrix[top:end, top:end])
        matrix[top:end, top:end] = corner + np.triu(corner, 1).T
        matrix[end:, top:end] = matrix[top:end, end:].T


def _reorder(matrix: Array, place: Array) -> None:
    """Takes rows and columns from `place`, without a second matrix."""
    for top in range(0, len(matrix), _ROWS):
        matrix[top : top + _ROWS] = matrix[top : top + _ROWS].take(place, 1)
    for top in range(0, len(matrix), _ROWS):
        matrix[:, top : top + _ROWS] = matrix[:, top : top + _ROWS].take(place, 0)
