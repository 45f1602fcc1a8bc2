"""Sparse products with a batch axis, on which every derivative of the graph is built."""

import functools
import importlib.machinery
import importlib.util
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from survivpy.graph.operations import Array

SMALL_BLOCK = 100_000  # tangents of several points that stay in a fast cache
_ONES = np.ones((1, 4096))

Kernel = Callable[[int, int, int, Array, Array, Array, Array, Array], Any]


def public_kernel(
    m: int, n: int, k: int, starts: Array, columns: Array, data: Array, x: Array, y: Array
) -> None:
    """y += A x by SciPy's public functions. Where y is x, A is strictly lower and rows are done in order."""
    import scipy.sparse
    from scipy.sparse.linalg import spsolve_triangular

    matrix = scipy.sparse.csr_array(
        (data.copy(), columns[: len(data)].copy(), starts[: m + 1].copy()), (m, n)
    )
    if x is y:
        system = scipy.sparse.eye_array(m, format="csr") - matrix
        y[:] = spsolve_triangular(system, x.reshape(n, k), lower=True, unit_diagonal=True).ravel()
    else:
        y += (matrix @ x.reshape(n, k)).ravel()


@functools.cache
def _sparsetools() -> Any:
    """SciPy's compiled module without the package around it, whose import takes longer than most fits.

    Python lists such a module as it loads it. Left there, it would never become an attribute of
    `scipy.sparse` when the user imports that, so it is taken out again.
    """
    name, package = "scipy.sparse._sparsetools", importlib.util.find_spec("scipy")
    if name in sys.modules:
        return sys.modules[name]
    folders = [
        os.path.join(path, "sparse") for path in (package and package.submodule_search_locations) or ()
    ]
    spec = importlib.machinery.PathFinder.find_spec(name, folders)
    if spec is None or spec.loader is None:
        raise ImportError(name)
    try:
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    finally:
        sys.modules.pop(name, None)
    return module


@functools.cache
def kernel() -> Kernel:
    """The loop behind SciPy's sparse product, which can work in place, if it passes a trial of that."""
    try:
        csr_matvecs = _sparsetools().csr_matvecs
        x, starts, columns = np.array([1.0, 0, 1]), np.int32([0, 0, 1, 2]), np.int32([0, 1])  # type: ignore[arg-type]
        csr_matvecs(3, 3, 1, starts, columns, np.array([2.0, 3.0]), x, x)
    except (ImportError, AttributeError, TypeError, ValueError):
        return public_kernel
    return csr_matvecs if x.tolist() == [1, 2, 7] else public_kernel


def _public_sorter(m: int, n: int, size: int, rows: Array, columns: Array, data: Array, *into: Array) -> None:
    """Puts entries in order of their rows, and fills in the rows' starts, the columns and the data."""
    order = stable_order(rows, m)
    into[0][:] = np.append(0, np.cumsum(np.bincount(rows, minlength=m)))
    into[1][:], into[2][:] = columns.take(order), data.take(order)


@functools.cache
def sorter() -> Callable[..., Any]:
    """SciPy's loop for the same, which needs one pass and no room, if it passes a trial."""
    given, found = np.array([[1, 0, 1], [1, 0, 0], [7, 8, 9]], np.int32), np.zeros((3, 3), np.int32)
    try:
        coo_tocsr: Callable[..., Any] = _sparsetools().coo_tocsr
        coo_tocsr(2, 2, 3, *given, *found)
    except (ImportError, AttributeError, TypeError, ValueError):
        return _public_sorter
    return coo_tocsr if found.tolist() == [[0, 1, 3], [0, 1, 0], [8, 7, 9]] else _public_sorter


def stable_order(keys: Array, count: int) -> Array:
    """Of keys from zero to below `count`. NumPy sorts short integers in linear time."""
    return np.argsort(keys.astype(np.uint16) if count <= 2**16 else keys, kind="stable")


class Pattern:
    """Where the entries of a matrix lie. A batch is a block-diagonal matrix of such blocks."""

    def __init__(self, starts: Array, columns: Array, sources: Array, width: int) -> None:
        """In compressed rows. `sources` says which row of the weights given to `bind` each entry takes."""
        self.shape, self.sources = (len(starts) - 1, width), sources
        self._starts, self._columns = (
            starts.astype(np.int32, copy=False),
            columns.astype(np.int32, copy=False),
        )
        self._tiled: tuple[int, Array, Array] = (1, self._starts, self._columns)

    @classmethod
    def of(cls, rows: Array, columns: Array, sources: Array, shape: tuple[int, int]) -> "Pattern":
        given = [np.ascontiguousarray(part, np.int32) for part in (rows, columns, sources)]
        assert not len(rows) or 0 <= rows.min() <= rows.max() < shape[0]  # the compiled loop does not look
        starts, found = np.empty(shape[0] + 1, np.int32), [np.empty(len(rows), np.int32) for _ in range(2)]
        sorter()(*shape, len(rows), *given, starts, *found)
        return cls(starts, found[0], found[1], shape[1])

    def rows(self, rows: slice) -> "Pattern":
        entries = slice(self._starts[rows.start], self._starts[rows.stop])
        starts = self._starts[rows.start : rows.stop + 1] - entries.start
        return Pattern(starts, self._columns[entries], self.sources[entries], self.shape[1])

    def by_level(self, levels: Iterable[slice]) -> Iterator[tuple[Array, Array]]:
        """The entries' rows and columns, for each slice of the rows."""
        rows, columns = self.coordinates()
        for level in levels:
            entries = slice(self._starts[level.start], self._starts[level.stop])
            yield rows[entries], columns[entries]

    def within(self, keep: Array, position: Array) -> "Pattern":
        """The rows and columns to keep, of a square matrix, in their new positions."""
        rows = np.flatnonzero(keep)
        firsts = self._starts.take(rows)
        lengths = self._starts.take(rows + 1) - firsts
        ends = lengths.cumsum()
        entries = np.repeat(firsts + lengths - ends, lengths) + np.arange(ends[-1])
        columns = self._columns.take(entries)
        kept = keep.take(columns)
        starts, chosen = (
            np.append(0, kept.cumsum(dtype=np.int32)).take(np.append(0, ends)),
            np.flatnonzero(kept),
        )
        return Pattern(
            starts, position.take(columns.take(chosen)), self.sources.take(entries.take(chosen)), len(rows)
        )

    def coordinates(self) -> tuple[Array, Array]:
        return np.repeat(np.arange(self.shape[0], dtype=np.int32), np.diff(self._starts)), self._columns

    def add(self, x: Array, y: Array) -> None:
        """y += A x where every entry is one, for contiguous x and y of shape (rows, directions)."""
        source, count = x[None], len(self.sources)
        ones = _ONES[:, :count] if count <= _ONES.size else np.ones((1, count))
        self.accumulate(ones, source, source if y is x else y[None])

    def reached(self, seeds: Array) -> Array:
        """Which rows of a triangular system depend on any of the seeds."""
        paths = np.zeros((self.shape[0], 1))
        paths[seeds] = 1
        self.add(paths, paths)
        return paths[:, 0] != 0  # type: ignore[no-any-return]

    def bind(self, weights: Array) -> Array:
        """The entries as (batch, entries), from weights with the batch last."""
        return np.ascontiguousarray(weights.take(self.sources, 0).T)

    def accumulate(self, data: Array, x: Array, y: Array) -> None:
        """y += A x, for contiguous x and y of shape (batch, rows, directions).

        If y is x, each row sees the finished rows before it, which solves a triangular system.
        """
        batch = len(data)
        if not data.size or not x.size:
            return
        tiled = self._tiled
        if batch > tiled[0]:
            offsets = np.arange(batch)[:, None]
            starts = np.append(0, self._starts[1:] + offsets * len(self._columns)).astype(np.int32)
            columns = (self._columns + offsets * self.shape[1]).astype(np.int32).ravel()
            tiled = self._tiled = batch, starts, columns
        source = x.reshape(-1)
        target = source if y is x else y.reshape(-1)
        rows, width = batch * self.shape[0], batch * self.shape[1]
        kernel()(rows, width, x.shape[2], tiled[1], tiled[2], data.reshape(-1), source, target)
