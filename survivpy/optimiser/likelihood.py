"""The log-likelihood as a function of a tape's outputs, for a batch of data sets."""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from survivpy.graph.interface import Function, Point
from survivpy.graph.nodes import Node, Value, reachable
from survivpy.graph.operations import SIGNS, Array
from survivpy.model.problem import Problem

SLACK = 1e-12  # how far rounding may take a cell or a restriction below zero
_FAINT = 1e-140  # the reciprocal of a smaller probability cannot be squared
_LEAST = 1e-290  # nor can one below this be divided by
_FEWEST = 0.1  # an empty cell is weighted as if it expected at least this many animals
_MANY = 5_000  # outputs; with more, choosing one by one costs more than four plain passes
# Nodes. With fewer, slopes are cheap anyway; with more, a second tape takes long to make and is seldom used.
_WORTH_A_TAPE = range(500, 15_000)


def take_rows(array: Array, rows: Array) -> Array:
    """`array[rows]`, laid out in memory as the array is."""
    return array[rows] if array.flags.c_contiguous else array.T.take(rows, -1).T


def _all_positive(outputs: Array) -> bool:
    """Whether these are many and can all be divided by, so that no time need go to choosing among them."""
    return bool(outputs.size > _MANY and outputs.min() >= _LEAST and outputs.max() < np.inf)


def _where_seen(outputs: Array, counts: Array) -> Array:
    """The outputs that have animals, and some positive number for each of the others."""
    if outputs.size > _MANY:
        lifted = np.fmax(outputs, _LEAST)
        if lifted.max() < np.inf and not ((lifted != outputs) & (counts > 0)).any():
            return lifted
    return np.where(counts > 0, outputs, 1.0)


class Data(NamedTuple):
    """Data sets, one to a row."""

    counts: Array  # for each output; weighted, and zero where it is not a count's probability or mean
    targets: Array  # for each normal observation; the logarithm for a lognormal
    scatter: Array  # variance about the targets, where they stand for expectations
    animals: Array  # for each outcome, whose output is the log of its probability
    # For profiles: which output to pull, towards what value, and how hard.
    pull: Array | None = None

    def take(self, rows: Array) -> "Data":
        return Data(*(None if part is None else take_rows(part, rows) for part in self))  # type: ignore[arg-type]


class Likelihood:
    """A sum of terms `count * log(output) - rate * output`, of normal densities, and of outcomes' logs.

    Cells, Poisson and binomial observations and the penalty all have the first form.
    """

    def __init__(self, problem: Problem) -> None:
        cells, table = problem.cells, problem.observations
        self.tape, self.lower, self.upper = problem.tape, problem.lower, problem.upper
        self.cells, self.table, self.passengers = cells, table, problem.passengers
        self.n_cells, n = len(cells.counts), len(table.y)
        self.size = problem.tape.n_outputs
        self.animals = problem.outcomes.counts if problem.outcomes else np.zeros(0)
        self.penalty = problem.n_head + len(self.animals)
        self.hidden = bool(problem.outcomes and problem.outcomes.hidden)
        self.logs = slice(problem.n_head, self.penalty)
        self.penalised = isinstance(problem.outputs[problem.n_head], Node)
        self.normal, self.poisson, self.binomial = (
            np.flatnonzero([kind.endswith(name) for kind in table.distribution.tolist()])
            for name in ("NORMAL", "POISSON", "BINOMIAL")
        )
        self.logged = table.distribution[self.normal] == "LOGNORMAL"
        # The outputs that hold each observation's mean and sd, or its p and 1 - p.
        self.first, self.second = self.n_cells + np.arange(n), self.n_cells + n + np.arange(n)
        self.pairs = np.array([self.first[self.normal], self.second[self.normal]])

        self.exposure, self.rate = np.zeros(self.size), np.zeros(self.size)
        self.exposure[: self.n_cells] = cells.sizes[cells.cohort] * cells.live
        for rows in (self.first, self.second):
            self.exposure[rows[self.binomial]] = (table.weight * table.trials)[self.binomial]
        self.exposure[self.first[self.poisson]] = self.rate[self.first[self.poisson]] = table.weight[
            self.poisson
        ]
        self.rate[self.penalty] = 1
        self.guarded = self.exposure > 0
        self.guarded[: self.n_cells] = cells.live
        self.guarded[self.penalty + 1 :] = True
        self.informative = self.exposure > 0
        self.informative[self.pairs] = True
        self.informative[self.logs] = self.animals > 0
        self.frame = problem.frame
        self.marginal = problem.marginal
        apart = problem.description.restrictions and not problem.effects and self.tape.size in _WORTH_A_TAPE
        self.restrictions = problem.restriction_tape() if apart else None
        self.straight = bool(apart) and _only_sums(problem.outputs[problem.n_head + 1 :])
        self.observed = self.data(cells.counts[None], table.y[None])

    def extended(self, tape: Function) -> "Likelihood":
        """The same likelihood on a tape with further outputs, which a profile can pull."""
        other, more = copy.copy(self), tape.n_outputs - self.size
        other.tape, other.size = tape, self.size + more
        for name in ("exposure", "rate", "guarded", "informative"):
            setattr(other, name, np.pad(getattr(self, name), (0, more)))
        return other

    def relaxed(self) -> "Likelihood":
        """The same cells and observations, without the penalty or the restrictions."""
        other = copy.copy(self)
        other.rate, other.guarded, other.penalised = self.rate.copy(), self.guarded.copy(), False
        other.rate[self.penalty], other.guarded[self.penalty :] = 0, False
        return other

    def data(self, cells: Array, y: Array) -> Data:
        """Data sets from the counts in each cell and the value of each observation."""
        counts, weight = np.zeros((len(cells), self.size), order="F"), self.table.weight
        counts[:, : self.n_cells] = cells
        for rows in (self.poisson, self.binomial):
            counts[:, self.first[rows]] = weight[rows] * y[:, rows]
        counts[:, self.second[self.binomial]] = (weight * (self.table.trials - y))[:, self.binomial]
        targets = y[:, self.normal]
        targets[:, self.logged] = np.log(targets[:, self.logged])
        return Data(counts, targets, np.zeros_like(targets), np.tile(self.animals, (len(cells), 1)))

    def expected_counts(self, outputs: Array) -> Array:
        return np.where(self.exposure > 0, self.exposure * np.maximum(outputs, 0), 0)

    def expected(self, outputs: Array) -> Data:
        """The data whose log-likelihood is the expected one, under the given outputs."""
        counts = self.expected_counts(np.where(outputs < _LEAST, 0, outputs))
        animals = np.tile(self.animals, (len(outputs), 1))  # outcomes stay as they were observed
        return Data(counts, outputs[:, self.pairs[0]], outputs[:, self.pairs[1]] ** 2, animals)

    def constant(self, data: Data) -> Array:
        """What `value` lacks of the kernel: the constants of all densities but multinomials and binomials."""
        weight = self.table.weight
        total = -(math.log(2 * math.pi) / 2 + data.targets * self.logged) @ weight[self.normal]
        if len(self.poisson):
            counts = data.counts[:, self.first[self.poisson]] / weight[self.poisson]
            total = total - np.vectorize(math.lgamma)(counts + 1) @ weight[self.poisson]
        return total  # type: ignore[no-any-return]

    def value(self, outputs: Array, data: Data) -> Array:
        """Minus infinity where it is undefined. Cells without animals are left to `violations`."""
        counts, head = data.counts[:, : self.logs.start], outputs[:, : self.logs.start]
        plain = _all_positive(head)
        total = (counts * np.log(head if plain else _where_seen(head, counts))).sum(1)
        if len(self.animals):
            total += (data.animals * np.where(data.animals > 0, outputs[:, self.logs], 0)).sum(1)
        rated = np.flatnonzero(self.rate)
        total -= outputs[:, rated] @ self.rate[rated]
        if len(self.normal):
            mean, sd = outputs[:, self.pairs[0]], outputs[:, self.pairs[1]]
            squares = ((data.targets - mean) ** 2 + data.scatter) / sd**2
            total -= (squares / 2 + np.log(sd)) @ self.table.weight[self.normal]
        if data.pull is not None:
            total -= data.pull[:, 2] * (pulled(outputs, data) - data.pull[:, 1]) ** 2 / 2
        k = slice(self.logs.start * plain, None)
        broken = ~np.isfinite(outputs[:, k]) & self.guarded[k]
        broken |= (outputs[:, k] < _LEAST) & (data.counts[:, k] > 0)
        return np.where(np.isfinite(total) & ~broken.any(1), total, -np.inf)

    def violations(self, outputs: Array) -> Array:
        return (outputs < -SLACK) & self.guarded

    def valid_value(self, outputs: Array, data: Data) -> Array:
        """The value, or minus infinity where the outputs are not those of a valid point."""
        return np.where(self.violations(outputs).any(1), -np.inf, self.value(outputs, data))

    def at(self, x: Array, data: Data) -> Array:
        return self.valid_value(self.tape(x), data)

    def on_bounds(self, x: Array) -> Array:
        return (x <= self.lower) | (x >= self.upper)

    def slopes(self, outputs: Array, data: Data) -> Array:
        """The derivative of the value by each output."""
        if _all_positive(outputs[:, : self.logs.start]):
            head, slopes = slice(self.logs.start), np.empty_like(outputs)
            np.divide(data.counts[:, head], outputs[:, head], slopes[:, head])
            slopes[:, self.logs.start :], rated = 0, np.flatnonzero(self.rate)
            slopes[:, rated] -= self.rate[rated]
        else:
            slopes = data.counts / _where_seen(outputs, data.counts) - self.rate
        slopes[:, self.logs] = data.animals
        if len(self.normal):
            weight, sd = self.table.weight[self.normal], outputs[:, self.pairs[1]]
            error = data.targets - outputs[:, self.pairs[0]]
            slopes[:, self.pairs[0]] = weight * error / sd**2
            slopes[:, self.pairs[1]] = weight * ((error**2 + data.scatter) / sd**2 - 1) / sd
        if data.pull is not None:
            force = data.pull[:, 2] * (data.pull[:, 1] - pulled(outputs, data))
            slopes[np.arange(len(slopes)), data.pull[:, 0].astype(np.intp)] = force
        return slopes

    def weights(self, outputs: Array, data: Data, kind: str) -> Array:
        """The curvature of minus the value in the outputs: the diagonal, then the entries at `pairs`.

        The kinds are "observed", "expected", "scoring" (expected, but finite as an empty cell nears zero,
        so that an estimate can reach a bound and leave it) and "seen" (only terms with animals in them).
        """
        if kind == "expected":
            diagonal = np.where(outputs > 0, self.exposure / outputs, 0)
        elif kind == "scoring":
            floor = np.minimum(_FEWEST / self.exposure, 0.01)
            diagonal = self.exposure / np.where(data.counts > 0, outputs, np.fmax(outputs, floor))
        else:
            safe = _where_seen(outputs, data.counts)
            diagonal = np.where(safe < _FAINT, 0, data.counts / safe / safe)
        # For outcomes, the squares of their slopes stand in for the expected information.
        diagonal[:, self.logs] = 0 if kind == "observed" else data.animals
        if self.marginal and kind != "observed":
            diagonal[:, self.penalty] = self.rate[self.penalty]  # asks for the effects' share
        if data.pull is not None:
            diagonal[np.arange(len(diagonal)), data.pull[:, 0].astype(np.intp)] = data.pull[:, 2]
        if not len(self.normal):
            return diagonal
        sd, error = outputs[:, self.pairs[1]], data.targets - outputs[:, self.pairs[0]]
        precision, exact = self.table.weight[self.normal] / sd**2, kind == "observed"
        diagonal[:, self.pairs[0]] = precision
        diagonal[:, self.pairs[1]] = precision * (3 * (error**2 + data.scatter) / sd**2 - 1 if exact else 2)
        return np.hstack([diagonal, precision * 2 * error / sd * exact])

    def add_faint(self, matrices: Array, point: Point, data: Data, where: Array | bool = True) -> Array:
        """Adds the terms that the observed and seen `weights` leave out, since they would overflow."""
        faint = (point.outputs < _FAINT) & (data.counts > 0) & where
        if faint.any():
            rows = np.flatnonzero(faint.any(0))
            scores = (
                point.jacobian(rows) * np.where(faint, np.sqrt(data.counts) / point.outputs, 0)[:, rows, None]
            )
            matrices += scores.transpose(0, 2, 1) @ scores
        return matrices

    def add_empty(self, matrices: Array, x: Array, where: Array) -> Array:
        """Adds to scoring matrices the share of any empty cells that the tape leaves out."""
        return matrices

    def information(self, x: Array, data: Data, kind: str, without: Array | None = None) -> Array:
        """A matrix of `weights` carried to the variables, with the penalty's Hessian where it is expected."""
        matrices = self.information_at(self.tape.linearise(x), data, kind, without)
        return self.add_empty(matrices, x, np.ones(len(x), bool)) if kind == "scoring" else matrices

    def information_at(self, point: Point, data: Data, kind: str, without: Array | None = None) -> Array:
        """The same where the tape is linearised already, and of the tape's own cells alone."""
        weights = self.weights(point.outputs, data, kind)
        if without is not None:
            weights[:, : self.size][without] = 0
        bent = self.penalised and kind == "expected"
        matrices = point.curvature(
            weights, self.pairs, point.adjoints(self.penalty_seeds(point.batch)) if bent else None
        )
        return self.add_faint(matrices, point, data) if kind == "seen" else matrices

    def normals(self, x: Array, point: Point, rows: Array) -> Array:
        """The Jacobian of some cells and restrictions, at points where the tape is linearised already."""
        if self.restrictions is None or rows.min() <= self.penalty:
            return point.jacobian(rows)
        slopes = self.restrictions.linearise(x[:1] if self.straight else x).jacobian(rows - self.penalty - 1)
        return np.broadcast_to(slopes, (len(x), *slopes.shape[1:]))

    def relative(self, outputs: Array, data: Data) -> Array:
        """What turns a change in each output into one without units, such as that of its logarithm."""
        weights = np.where((data.counts > 0) & (outputs > _FAINT), 1 / outputs, 0)
        weights[:, self.logs] = data.animals > 0
        weights[:, self.pairs[0]] = weights[:, self.pairs[1]] = 1 / outputs[:, self.pairs[1]]
        return weights

    def cancellation(self, x: Array) -> Array | float:
        """The rounding in the logarithm of a cell that comes of large coefficients offsetting one another."""
        if self.frame is None:
            return 0.0
        return np.asarray(np.finfo(float).eps * (np.abs(self.frame.outward(x)) @ self.frame.sizes))

    def penalty_seeds(self, batch: int) -> Array:
        seeds = np.zeros((batch, self.size))
        seeds[:, self.penalty] = self.rate[self.penalty]
        return seeds

    def widths(self, x: Array) -> Array:
        """A natural size for each variable, for use where the data offer none."""
        span = self.upper - self.lower
        return np.minimum(np.where(span > 0, span, 1), np.maximum(np.abs(x), 1))


def _only_sums(values: Sequence[Value]) -> bool:
    """Whether their slopes are the same everywhere, as those of order restrictions and of shares are."""
    return all(node.op in ("PARAMETER", "CONSTANT", *SIGNS) for node in reachable(values))


def pulled(outputs: Array, data: Data) -> Array:
    assert data.pull is not None
    return outputs[np.arange(len(outputs)), data.pull[:, 0].astype(np.intp)]
