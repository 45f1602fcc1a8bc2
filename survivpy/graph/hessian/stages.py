"""A Hessian stage by stage, at a cost that grows with the model and not with model times variables.

Each stage is solved alone, for a few columns, which gives its exports' slopes and its own Hessian by its
variables and imports. The chain rule then joins the stages, on the variables and exports alone: the joints.
"""

import math
from typing import NamedTuple

import numpy as np

from survivpy.graph.hessian.cores import shared_with_room
from survivpy.graph.hessian.staging import Staging
from survivpy.graph.hessian.system import Links, system
from survivpy.graph.operations import Array
from survivpy.graph.sparse import Pattern

_HELD, _NARROWEST = 3_000_000, 12  # tangents solved for at once; and the fewest columns that pay for a pass
_VAST = 1e200  # for the square of a joint's tangent; beside it a stage's own Hessian may have underflowed


class _Stage(NamedTuple):
    """The rows of its system are the dense inputs, the shared imports, and then its other nodes."""

    system: Pattern
    columns: Array  # of the inputs
    exports: Array  # their rows
    members: Array  # (blocks + 1, colours): the shared import of each colour
    export_blocks: Array
    shared_blocks: Array
    # Among the joints:
    variables: slice
    exported: slice
    dense: Array  # its variables and hubs
    shared: Array

    @property
    def width(self) -> int:
        return int(self.columns.max()) + 1

    @property
    def step(self) -> int:
        """How many of its columns are solved for at once."""
        return math.ceil(self.width / math.ceil(self.width / max(_HELD // self.system.shape[0], _NARROWEST)))


class _Sparse(NamedTuple):
    pattern: Pattern
    data: Array

    def add(self, x: Array, y: Array) -> None:
        self.pattern.accumulate(self.data, x[None], y[None])


def _sparse(rows: Array, columns: Array, data: Array, shape: tuple[int, int]) -> _Sparse:
    pattern = Pattern.of(rows, columns, np.arange(len(rows)), shape)
    return _Sparse(pattern, pattern.bind(data[:, None]))


class _Solved(NamedTuple):
    """A stage at one point."""

    slopes: Array  # (exports, dense)
    own: Array  # (dense, dense)
    mixed: Array  # (shared, dense)
    onward: _Sparse  # (exports, shared)
    back: _Sparse  # the same, transposed
    bends: _Sparse  # (shared, shared)


class Stages:
    def __init__(self, staging: Staging) -> None:
        self._order, self._stages, self._size = staging.order, list[_Stage](), 0
        n, stage = len(staging.order), staging.stage
        width = self._width = staging.width
        row, joint = np.zeros((2, len(stage)), np.int32)
        for k, inner in enumerate(staging.split(np.where(stage[n:] < 0, staging.count, stage[n:]))):
            (hubs, shared, starts), inner = staging.imports[k], inner + n
            variables, exports = staging.order[k * width : (k + 1) * width], inner[staging.exported[inner]]
            dense = np.append(variables, hubs)
            nodes = np.concatenate([dense, shared, inner])
            row[nodes] = np.arange(len(nodes))
            first, middle = self._size, self._size + len(variables)
            self._size = middle + len(exports)
            joint[np.append(variables, exports)] = np.arange(first, self._size)

            blocks = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
            colours = np.arange(len(shared)) - starts[blocks]
            members = np.zeros((len(starts), staging.imports[k].colours), np.intp)
            members[blocks, colours] = np.arange(len(shared))
            slopes, bends = (
                Links(row.take(each.rows), row.take(each.columns), each.sources)
                for each in (staging.slopes[k], staging.bends[k])
            )
            # An export's outputs lie among those of every import behind it, and so in one block's.
            openings = staging.reach.first[shared[starts[:-1]]]
            self._stages.append(
                _Stage(
                    system(slopes, bends, len(nodes)),
                    np.append(np.arange(len(dense)), len(dense) + colours),
                    row[exports],
                    members,
                    np.searchsorted(openings, staging.reach.first[exports], "right") - 1,
                    blocks,
                    slice(first, middle),
                    slice(middle, self._size),
                    joint[dense],
                    joint[shared],
                )
            )
        last_use = np.full(self._size, -1)
        for k, each in enumerate(self._stages):
            last_use[each.dense] = last_use[each.shared] = k
        # For each stage, the earlier joints that it or a later one reads.
        self._imported = [
            np.flatnonzero(last_use[: each.variables.start] >= k) for k, each in enumerate(self._stages)
        ]

    def fill(self, result: Array, weights: Array) -> bool:
        """One point's matrix, from a column of weights. False if its numbers are too extreme for this."""
        room = max(stage.system.shape[0] * stage.step for stage in self._stages)
        parts = shared_with_room(lambda stage, space: _solve(stage, weights, space), self._stages, room)

        def join(k: int, space: Array) -> bool:
            later, rows = list(zip(self._stages[k:], parts[k:], strict=True)), self._order[k * self._width :]
            columns, own, imported = rows[: self._width], self._stages[k].variables, self._imported[k]
            tangents, adjoints = space[: 2 * self._size * len(columns)].reshape(2, self._size, -1)
            tangents[imported] = adjoints[imported] = adjoints[own.start :] = 0
            for stage, _ in later:
                tangents[stage.variables] = 0
            np.fill_diagonal(tangents[own], 1)
            if not _carry(later, tangents, adjoints):
                return False
            found = np.vstack([adjoints[stage.variables] for stage, _ in later])
            result[np.ix_(rows, columns)], result[np.ix_(columns, rows)] = found, found.T
            return bool(np.isfinite(found.sum()))

        return all(shared_with_room(join, range(len(parts)), 2 * self._size * self._width))


def _solve(stage: _Stage, weights: Array, space: Array) -> _Solved:
    dense, shared, exports = len(stage.dense), len(stage.shared), len(stage.exports)
    size, width, step = stage.system.shape[0], stage.width, stage.step
    tangents, adjoints = np.empty((exports, width)), np.empty((dense + shared, width))
    data = stage.system.bind(weights)
    for first in range(0, width, step):
        chosen = slice(first, min(first + step, width))
        block = space[: size * (chosen.stop - first)].reshape(1, size, -1)
        block.fill(0)
        seeds = np.flatnonzero((stage.columns >= first) & (stage.columns < chosen.stop))
        block[0, seeds, stage.columns[seeds] - first] = 1
        stage.system.accumulate(data, block, block)
        tangents[:, chosen], adjoints[:, chosen] = (
            block[0, stage.exports],
            block[0, : -1 - dense - shared : -1],
        )

    def uncoloured(values: Array, blocks: Array) -> tuple[Array, Array, Array]:
        rows, colours = np.nonzero(values)
        return rows, stage.members[blocks[rows], colours], values[rows, colours]

    rows, columns, data = uncoloured(tangents[:, dense:], stage.export_blocks)
    return _Solved(
        tangents[:, :dense],
        adjoints[:dense, :dense],
        adjoints[dense:, :dense],
        _sparse(rows, columns, data, (exports, shared)),
        _sparse(columns, rows, data, (shared, exports)),
        _sparse(*uncoloured(adjoints[dense:, dense:], stage.shared_blocks), (shared, shared)),
    )


def _carry(later: list[tuple[_Stage, _Solved]], tangents: Array, adjoints: Array) -> bool:
    """Carries the variables' tangents through these stages, and then their adjoints back."""
    for stage, part in later:
        dense, shared, exports = tangents[stage.dense], tangents[stage.shared], tangents[stage.exported]
        if dense.any():
            np.matmul(part.slopes, dense, exports)
        else:
            exports.fill(0)
        part.onward.add(shared, exports)
        if not np.vdot(exports, exports) < _VAST:
            return False
    for stage, part in reversed(later):
        dense, shared, exports = tangents[stage.dense], tangents[stage.shared], adjoints[stage.exported]
        adjoints[stage.dense] += part.slopes.T @ exports + part.mixed.T @ shared + part.own @ dense
        found = adjoints[stage.shared]
        if dense.any():
            found += part.mixed @ dense
        part.bends.add(shared, found)
        part.back.add(exports, found)
        adjoints[stage.shared] = found
    return True
