"""Checks that a stationary point is a maximum, leaves it if it is not, and finds its covariance matrix."""

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from survivpy.graph.operations import Array
from survivpy.optimiser.banded import BandFactors
from survivpy.optimiser.climbing.climb import climb
from survivpy.optimiser.climbing.peaks import Effort, Peaks
from survivpy.optimiser.differences import by_differences
from survivpy.optimiser.likelihood import Data, Likelihood
from survivpy.optimiser.linalg import Factors, diagonal, factorise, hold, null_space, rescale

Information = Literal["observed", "expected", "numerical"]

BETTER = 1e-6  # a rise in log-likelihood that is more than rounding and tolerance
_FIRM = 1e-6  # a scaled multiplier above which a constraint really holds the estimate
INFLATION = 1e5  # a variance this many times its conditional one calls for a closer look
BESIDE_A_BOUND = 3e-3  # errors; an estimate so near may be on its way there
_ESCAPES = 6
_PROBED = 8  # directions
_STRIDES = np.outer([1, -1], [2, 1, 0.9, 0.75, *0.4 ** np.arange(1, 11)]).ravel()


class Flat(NamedTuple):
    """Directions, orthonormal in the scaled variables, along which the likelihood does not change."""

    directions: Array
    runaway: Array  # the variables whose maximum lies at infinity


@dataclass(eq=False, repr=False)
class Summits:
    """Peaks that have been examined."""

    peaks: Peaks
    converged: Array
    covariance: Array  # conditional on all that binds, and zero along flat directions
    binding: Array  # the cells and restrictions that are at zero
    regular: Array  # a clear maximum, with nothing binding
    flat: dict[int, Flat] = field(default_factory=dict)

    def put(self, rows: Array, other: "Summits") -> None:
        """Takes in all but the other's matrices, which `settle` has used up."""
        self.peaks.put(rows, replace(other.peaks, matrix=self.peaks.matrix[rows]))
        for name in ("converged", "covariance", "binding", "regular"):
            getattr(self, name)[rows] = getattr(other, name)
        self.flat |= {int(rows[member]): flat for member, flat in other.flat.items()}


@np.errstate(all="ignore")
def settle(
    likelihood: Likelihood, data: Data, peaks: Peaks, effort: Effort, information: Information = "observed"
) -> Summits:
    """Examines each peak, and climbs on from any higher point nearby.

    `peaks` is updated in place, and its matrices may be used up.
    """
    batch, n = peaks.x.shape
    nothing = np.zeros(batch, bool)
    summits = Summits(peaks, nothing, np.zeros((batch, n, n)), np.zeros_like(peaks.watched), nothing.copy())
    members = np.flatnonzero(peaks.stationary)
    for _ in range(_ESCAPES):
        if not len(members):
            break
        higher = _examine(likelihood, data, summits, members, information)
        if not higher:
            break
        members = np.array(list(higher))
        onward = climb(
            likelihood, data.take(members), np.array(list(higher.values())), effort, peaks.take(members)
        )
        peaks.put(members, onward)
        members = members[onward.stationary]
    return summits


def _factors(matrix: Array, held: Array) -> Factors:
    hold(matrix, held)
    return factorise(matrix)


def _inverse(factors: Factors, held: Array) -> tuple[Array, Array]:
    inverse, good = factors.inverse(), factors.good
    variances = diagonal(inverse)
    variances[held] = 0
    return inverse, good & (variances.max(1, initial=0) < INFLATION)


def _examine(
    likelihood: Likelihood, data: Data, summits: Summits, members: Array, information: Information
) -> dict[int, Array]:
    """Fills in the summits, and returns a higher point for each member that has one."""
    peaks, data = summits.peaks, data.take(members)
    x, scale = peaks.x[members], peaks.scale[members]
    held = likelihood.on_bounds(x)
    firm = held & ((np.abs(peaks.gradient[members]) > _FIRM) | (likelihood.lower == likelihood.upper))
    # A likelihood can rise all the way to a bound at which it is undefined, as in 0/0.
    room = np.minimum(x - likelihood.lower, likelihood.upper - x)
    endless = ~held & (room < 1e-5 * likelihood.widths(x)) & (room * scale < BESIDE_A_BOUND)
    endless &= np.isfinite(likelihood.upper - likelihood.lower) | (room * scale < 1e-5)
    held, firm = held | endless, firm | endless
    rows, normals, binding = binding_outputs(
        likelihood, x, scale, peaks.watched[members], peaks.multipliers[members]
    )
    # One that only repeats what the bounds say is not worth a mention.
    summits.binding[np.ix_(members, rows)] = binding & ((normals != 0) & ~held[:, None, :]).any(2)
    known, peaks.factored[members] = peaks.factored[members[0]], None
    reusable = len(members) == 1 and known and np.array_equal(known.held, held)
    band = (
        known.factors.band if known and len(peaks.x) == 1 and isinstance(known.factors, BandFactors) else None
    )
    plain = (held == firm).all(1) & ~binding.any(1) & ~endless.any(1)
    if band:
        # The band holds all of the matrix, which can so make room for its inverse.
        peaks.matrix = np.zeros(peaks.matrix.shape)
        inverse, clear = _inverse(BandFactors(band, known.damping, held[0]), held)
    elif plain.any():
        inverse, clear = _inverse(known.factors if reusable else _factors(peaks.matrix[members], held), held)
    else:  # each gets a close look
        inverse, clear = np.zeros((*x.shape, x.shape[1])), plain.copy()
    del known
    clear &= plain
    chosen = None
    if information != "observed":
        chosen = rescale(
            likelihood.information(x, data, "expected", summits.binding[members])
            if information == "expected"
            else by_differences(likelihood, data, x, scale, peaks.multipliers[members]),
            scale,
        )
        inverse, good = _inverse(_factors(chosen.copy(), held), held)
        clear &= good
    summits.converged[members], summits.regular[members] = clear, clear & ~held.any(1)

    higher, doubtful = {}, np.flatnonzero(~clear)
    if len(doubtful):
        if band:
            peaks.matrix = band.dense()[None]
        seen = rescale(likelihood.information(x[doubtful], data.take(doubtful), "seen"), scale[doubtful])
    for position, k in enumerate(doubtful):
        member = int(members[k])
        look = _CloseLook(likelihood, data.take(doubtful[position : position + 1]), peaks, member)
        pressing = binding[k] & (peaks.multipliers[member, rows] * np.linalg.norm(normals[k], axis=1) > _FIRM)
        flat, rising = look.doubts(seen[position], firm[k], held[k], normals[k, pressing])
        point, runaway = look.probe(flat, rising)
        if point is not None:
            higher[member] = point
            continue
        if data.pull is not None:  # a profile asks only for higher points
            continue
        matrix = look.matrix if chosen is None else chosen[k]
        inverse[k], flat, summits.converged[member] = look.covariance(
            matrix, flat, held[k], normals[k, binding[k]]
        )
        if flat.size or endless[k].any():
            summits.flat[member] = Flat(
                np.hstack([flat, np.eye(len(flat))[:, endless[k]]]), runaway | endless[k]
            )
    if len(members) == len(peaks.x):
        summits.covariance = rescale(inverse, scale)
    else:
        summits.covariance[members] = rescale(inverse, scale)
    return higher


def binding_outputs(
    likelihood: Likelihood, x: Array, scale: Array, watched: Array, multipliers: Array
) -> tuple[Array, Array, Array]:
    """The outputs that might be binding, their scaled gradients, and which of them are."""
    restriction = likelihood.guarded & (np.arange(likelihood.size) > likelihood.penalty)
    rows = np.flatnonzero(watched.any(0) | restriction)
    if not len(rows):
        return rows, np.zeros((len(x), 0, x.shape[1])), np.zeros((len(x), 0), bool)
    point = likelihood.tape.linearise(x)
    normals = point.jacobian(rows) / scale[:, None, :]
    lengths = np.linalg.norm(normals, axis=2)
    # One that a saturated link has rounded to zero hardly moves with the variables, and holds nothing.
    # Nor does one that an unused parameter happens to touch.
    responsive = (lengths > 1e-9) & ~normals[:, :, likelihood.passengers].any(2)
    responsive |= multipliers[:, rows] * lengths > _FIRM
    return (
        rows,
        normals,
        (watched | restriction)[:, rows] & (point.outputs[:, rows] < 1e-7 * lengths) & responsive,
    )


def _basis(held: Array, normals: Array) -> Array:
    """An orthonormal basis of the directions that keep the held variables and the normals' outputs fixed."""
    inner = null_space((normals / np.linalg.norm(normals, axis=1, keepdims=True))[:, ~held], 1e-8)
    basis = np.zeros((len(held), inner.shape[1]))
    basis[~held] = inner
    return basis


class _CloseLook:
    """One peak that is not plainly a strict maximum. Directions are columns, in the scaled variables."""

    def __init__(self, likelihood: Likelihood, data: Data, peaks: Peaks, member: int) -> None:
        self.likelihood, self.data = likelihood, data
        self.x, self.value, self.scale = peaks.x[member], peaks.value[member], peaks.scale[member]
        self.matrix = (peaks.matrix[member] + peaks.matrix[member].T) / 2
        self.widths = likelihood.widths(self.x)
        self.noise = BETTER / 10 + (1e-14 + likelihood.cancellation(self.x)) * abs(self.value)

    def _rises(self, moves: Array) -> tuple[Array, Array]:
        points = np.clip(self.x + moves, self.likelihood.lower, self.likelihood.upper)
        return points, self.likelihood.at(points, self.data) - self.value

    def doubts(self, seen: Array, firm: Array, held: Array, normals: Array) -> tuple[Array, Array]:
        """The flat directions, and those in which the likelihood curves upwards.

        Along a flat direction no term with animals in it changes. That test is exact where the Hessian's
        is only as good as the convergence, so it tells a ridge from a merely ill-conditioned maximum.
        """
        unsure = np.flatnonzero(held & ~firm & (np.abs(np.diag(self.matrix)) < 1e-6))
        if len(unsure):
            # A bound can hold with neither slope nor curvature, as for S**3 at zero.
            inward = np.diag(np.where(self.x <= self.likelihood.lower, 0.1, -0.1) * self.widths)
            firm = firm.copy()
            firm[unsure] = self._rises(inward[unsure])[1] < -self.noise
        basis = _basis(firm, normals)
        values, vectors = np.linalg.eigh(basis.T @ self.matrix @ basis)
        rising = basis @ vectors[:, values < -1e-7]
        if not (values < 1e-5).any():
            return basis[:, :0], rising
        sizes, vectors = np.linalg.eigh(basis.T @ seen @ basis)
        unseen = basis @ vectors[:, sizes < 3e-14 * max(sizes[-1], 1)]
        values, vectors = np.linalg.eigh(unseen.T @ self.matrix @ unseen)
        level = np.abs(values) < 1e-5
        # Where two parts of a mixture coincide, the curvature across them changes along the flat direction,
        # and would give any standard error at all.
        return unseen @ vectors[:, level | (level.any() and not self.likelihood.penalised)], rising

    def probe(self, flat: Array, rising: Array) -> tuple[Array | None, Array]:
        """A higher point along the doubtful directions, if any; and the variables that run to infinity."""
        likelihood, runaway = self.likelihood, np.zeros(len(self.x), bool)
        if not flat.size and not rising.size:
            return None, runaway
        endless = np.isinf(np.where(self.x > 0, likelihood.upper, likelihood.lower))
        # The way that a saturated predictor came, and a mixture of all that is flat.
        outward = flat @ (flat.T @ (self.x * self.scale * endless))
        mixture = flat @ np.cos(np.arange(flat.shape[1]) ** 2)
        singles = flat @ flat[np.argsort(-np.linalg.norm(flat, axis=1))[: min(flat.shape[1], _PROBED)]].T
        moves = np.column_stack([outward, mixture, singles, rising[:, :_PROBED]]).T / self.scale
        lengths = (np.abs(moves) / self.widths).max(1)
        moves /= np.where(lengths > 0, lengths, 1)[:, None]
        points, rises = self._rises((moves[:, None, :] * _STRIDES[:, None]).reshape(-1, len(self.x)))
        if rises.max() > self.noise:
            return points[rises.argmax()], runaway
        along = rises[: len(_STRIDES)]
        if along[_STRIDES == 0.4].min() > -1e-3 and along[_STRIDES < 0].min() < -1e-3:
            runaway = endless & (np.abs(moves[0]) > 1e-3 * self.widths)
        return None, runaway

    def covariance(
        self, matrix: Array, flat: Array, held: Array, normals: Array
    ) -> tuple[Array, Array, bool]:
        """The scaled covariance matrix, every direction without one, and whether this is a maximum."""
        basis = _basis(held, normals)
        if flat.size:
            # A flat direction that would move something off its bound is stopped by holding it there.
            within = flat @ null_space(flat - basis @ (basis.T @ flat), 1e-5)
            basis = basis @ null_space(within.T @ basis, 1e-5)
        values, vectors = np.linalg.eigh(basis.T @ matrix @ basis)
        lowest = (values if matrix is self.matrix else np.linalg.eigvalsh(basis.T @ self.matrix @ basis)).min(
            initial=0
        )
        curved, vectors = values > 1e-14, basis @ vectors
        inverse = (vectors[:, curved] / values[curved]) @ vectors[:, curved].T
        return inverse, np.hstack([flat, vectors[:, ~curved]]), lowest > -1e-5
