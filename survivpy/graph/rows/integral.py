"""Integrates standard normal effects out of each row, by adaptive Gauss-Hermite quadrature.

A row's nodes are further rows of an ordinary row tape. They are placed for one point and then stay put, so
the result is a smooth function with exact derivatives; the caller places them again as the estimates move.
"""

import itertools
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from survivpy.graph.interface import Function
from survivpy.graph.nodes import Node, Value, combine, reachable
from survivpy.graph.operations import Array
from survivpy.graph.rows.blocks import Term, merge
from survivpy.graph.rows.columns import column, fold_data, rebased, row_leaves, row_nodes, values_of
from survivpy.graph.rows.program import Program
from survivpy.graph.rows.row_tape import RowTape

_STEP = 0.02  # of an effect, for the differences that find its mode; the nodes need only be near it
_NEAR = 1e-3
_ROUNDS = 25
_CHUNK = 2_000
_WIDEST = 1.5  # nodes are spread no wider than this, in deviations of the effect, however flat the mode

MakeTape = Callable[[Sequence[Node], Sequence[Value]], Function]


def grid(count: int, effects: int) -> tuple[Array, Array]:
    """Points (nodes, effects) and weights for the mean over independent standard normals."""
    points, weights = np.polynomial.hermite_e.hermegauss(count)
    picks = np.array(list(itertools.product(range(count), repeat=effects)))
    return points[picks], (weights / weights.sum())[picks].prod(1)


def expectation(value: Value, effects: Sequence[Node], count: int) -> Value:
    """The mean over the effects as ordinary nodes, for a value that is smooth enough to need no adapting."""
    nodes = reachable([value])
    return combine(
        "+",
        [
            rebased([value], nodes, dict(zip(effects, point, strict=True)))[0] * weight
            for point, weight in zip(*(part.tolist() for part in grid(count, len(effects))), strict=True)
        ],
    )


@np.errstate(all="ignore")
def _modes(
    value: Value,
    effects: Sequence[Node],
    columns: dict[Node, Array],
    rows: int,
    feed: Callable[[list[Node]], Array],
) -> tuple[Array, Array]:
    """For each effect and row, where the integrand is highest, and its spread there."""
    inputs: dict[Node, int] = {}
    program = Program([value], row_nodes([value]), {n: k for k, n in enumerate([*columns, *effects])}, inputs)
    shared, d = feed(list(inputs)), len(effects)
    offsets = _STEP * np.vstack([np.zeros(d), np.eye(d), -np.eye(d)]).T[:, :, None]
    centres, spreads = np.zeros((d, rows)), np.ones((d, rows))
    for first in range(0, rows, _CHUNK):
        part = slice(first, first + _CHUNK)
        z, own = centres[:, part], [values[part] for values in columns.values()]
        for round_ in range(_ROUNDS):
            points = z[:, None] + offsets
            logs = program.forward(shared, [*own, *points])[program.outputs[0]] - (points**2).sum(0) / 2
            ahead, behind = logs[1 : d + 1], logs[d + 1 :]
            bend = np.fmax((2 * logs[0] - ahead - behind) / _STEP**2, _WIDEST**-2)
            # Ever shorter steps, so that Newton's method cannot swing to and fro across a sharp mode.
            reach = 4 / (4 + round_)
            step = np.clip(np.nan_to_num((ahead - behind) / (2 * _STEP) / bend), -reach, reach)
            z += step
            if np.abs(step).max() < _NEAR:
                break
        spreads[:, part] = np.where(np.isfinite(bend), bend**-0.5, 1)
    return centres, spreads


class Integral:
    """Each row's output is the log of the mean of EXP(first integrand), less that of any second.

    It stands where a RowTape would. `merged` gives the output for each of the `rows` that have a weight.
    """

    def __init__(
        self,
        variables: Sequence[Node],
        integrands: Sequence[Value],
        weights: Array,
        effects: Sequence[Node],
        count: int,
        x: Array,
        make_tape: MakeTape,
    ) -> None:
        """`count` nodes for each effect are placed to suit the point x."""
        integrands, self.rows = fold_data(integrands), np.flatnonzero(weights)
        nodes, graph = row_nodes(integrands), effects[0].graph
        columns = {n: values_of(n)[self.rows] for n in row_leaves(nodes) if n not in effects}
        firsts, self.merged = merge(list(columns.values()), len(self.rows))
        columns = {node: values[firsts] for node, values in columns.items()}
        self.weights: Array = np.bincount(self.merged, weights[self.rows])
        self.n_outputs, self.n_variables = len(firsts), len(variables)
        self.signs = np.array([1.0, -1.0])[: len(integrands)]

        points, shares = grid(count, len(effects))
        repeated = {node: column(graph, np.repeat(values, len(shares))) for node, values in columns.items()}
        terms, logs = [], []
        for value in integrands:
            centres, spreads = _modes(
                value, effects, columns, len(firsts), lambda inputs: make_tape(variables, inputs)(x[None])
            )
            z = centres[:, :, None] + spreads[:, :, None] * points.T[:, None]
            logs.append(
                np.log(shares) + np.log(spreads).sum(0)[:, None] + ((points**2).sum(1) - (z**2).sum(0)) / 2
            )
            placed = {effect: column(graph, own.ravel()) for effect, own in zip(effects, z, strict=True)}
            terms.append(Term(rebased([value], nodes, repeated | placed)[0], np.ones(z[0].size)))
        self.parts = [RowTape(variables, [term], make_tape) for term in terms]
        self.spots = [part.blocks[0].merged.reshape(len(firsts), -1) for part in self.parts]
        self.log_weights = logs
        self.size = sum(part.size for part in self.parts) + len(terms) * logs[0].size

    def linked(self) -> Array:
        return np.asarray(np.any([part.linked() for part in self.parts], 0))

    @np.errstate(all="ignore")
    def summed(self, outputs: Sequence[Array]) -> tuple[Array, list[Array]]:
        """The outputs from those of the parts, and each node's share of its row's integral."""
        total, shares = np.zeros((len(outputs[0]), self.n_outputs)), []
        for sign, values, spots, log_weights in zip(
            self.signs, outputs, self.spots, self.log_weights, strict=True
        ):
            logs = values[:, spots] + log_weights
            top = logs.max(2, keepdims=True)
            each = np.exp(logs - top)
            whole = each.sum(2, keepdims=True)
            total += sign * (top + np.log(whole))[:, :, 0]
            shares.append(np.nan_to_num(each / whole))
        return total, shares

    def __call__(self, x: Array) -> Array:
        return self.summed([part(x) for part in self.parts])[0]

    def linearise(self, x: Array) -> "_Point":
        return _Point(self, x)


class _Point:
    def __init__(self, integral: Integral, x: Array) -> None:
        self._integral, self._points = integral, [part.linearise(x) for part in integral.parts]
        self.outputs, self._shares = integral.summed([point.outputs for point in self._points])

    def _seeds(self, seeds: Array, k: int) -> Array:
        """What the seeds of the outputs come to for the nodes of part k."""
        integral = self._integral
        each = integral.signs[k] * seeds[:, :, None] * self._shares[k]
        return np.array(
            [np.bincount(integral.spots[k].ravel(), row.ravel(), integral.parts[k].n_outputs) for row in each]
        )

    def gradient(self, seeds: Array) -> Array:
        return np.asarray(sum(point.gradient(self._seeds(seeds, k)) for k, point in enumerate(self._points)))

    @cached_property
    def _scores(self) -> list[Array]:
        found = []
        for point, spots, shares in zip(self._points, self._integral.spots, self._shares, strict=True):
            each = point.jacobian()
            found.append(
                np.asarray(sum(each[:, spots[:, q]] * shares[:, :, q, None] for q in range(spots.shape[1])))
            )
        return found

    def jacobian(self, directions: Array | None = None) -> Array:
        whole = np.asarray(
            sum(sign * each for sign, each in zip(self._integral.signs, self._scores, strict=True))
        )
        return whole if directions is None else whole @ directions

    def curvature(self, weights: Array | None, seeds: Array | None) -> Array:
        def squares(scores: Array, by: Array) -> Array:
            return np.asarray(scores.transpose(0, 2, 1) @ (scores * by[:, :, None]))

        result = squares(self.jacobian(), np.zeros_like(self.outputs) if weights is None else weights)
        for k, point in enumerate(self._points if seeds is not None and seeds.any() else ()):
            assert seeds is not None
            own = self._seeds(seeds, k)
            result += point.curvature(own, own) - self._integral.signs[k] * squares(self._scores[k], seeds)
        return result
