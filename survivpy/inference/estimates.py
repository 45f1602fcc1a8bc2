"""Each quantity's estimate, standard error, interval and status, for a batch of fits."""

from typing import NamedTuple

import numpy as np

from survivpy.graph.operations import Array, expit, logit
from survivpy.inference.identifiability import Structure, involved
from survivpy.model.problem import Problem
from survivpy.optimiser.confirm import Summits
from survivpy.optimiser.linalg import diagonal
from survivpy.results import Status

STATUSES: tuple[Status, ...] = ("estimated", "bound", "redundant", "fixed", "unused")
ESTIMATED, BOUND, REDUNDANT, FIXED, UNUSED = range(5)
Z = 1.96  # as Program MARK rounds it, so that intervals agree to the last digit


class Estimates(NamedTuple):
    """Arrays of shape (fits, quantities), with NaN for what is undefined."""

    value: Array
    se: Array
    status: Array


class Reporter:
    """The part of a problem that turns a maximum into estimates. It can be sent to another process."""

    def __init__(self, problem: Problem, structure: Structure) -> None:
        quantities = problem.quantities
        self.tape, self.redundant = problem.report, structure.redundant
        self.base = np.array(
            [{"free": ESTIMATED, "fixed": FIXED, "unused": UNUSED}[q.state] for q in quantities], int
        )
        self.variable = np.array([-1 if q.variable is None else q.variable for q in quantities], np.intp)
        self.frame, free, own = problem.frame, self.base == ESTIMATED, self.variable >= 0
        changed = own & self.frame.changed[self.variable] if self.frame else np.zeros_like(own)
        self.direct, self.changed = np.flatnonzero(free & own & ~changed), np.flatnonzero(free & changed)
        self.computed = np.flatnonzero(free & (~own | changed))
        self.least, self.most = (np.array([q.range[side] for q in quantities], float) for side in (0, 1))
        self.bounded = np.array([q.group in ("parameter", "prediction") for q in quantities], bool)

    @np.errstate(all="ignore")
    def __call__(self, summits: Summits, c_hat: Array) -> Estimates:
        x, scale, count = summits.peaks.x, summits.peaks.scale, len(self.base)
        point = self.tape.linearise(x)
        value, extra = point.outputs[:, :count].copy(), point.outputs[:, count:]
        direct, computed, variables = self.direct, self.computed, self.variable[self.direct]
        variance, reach = np.zeros_like(value), np.zeros_like(value)
        variance[:, direct], reach[:, direct] = (
            diagonal(summits.covariance)[:, variables],
            scale[:, variables] ** -2,
        )
        gradients = point.jacobian(computed) if len(computed) else np.zeros((len(x), 0, x.shape[1]))
        variance[:, computed] = ((gradients @ summits.covariance) * gradients).sum(2)
        gradients /= scale[:, None, :]
        reach[:, computed] = (gradients**2).sum(2)

        flat = np.zeros(value.shape, bool)
        for member, (directions, _) in summits.flat.items():
            flat[member, direct] = np.linalg.norm(directions[variables], axis=1) > 1e-5
            flat[member, computed] = involved(gradients[member], directions / 10)
            if self.frame:
                moves = self.frame.moved_by(directions, scale[member], 1e-5)[self.variable[self.changed]]
                flat[member, self.changed] = np.linalg.norm(moves, axis=1) > 1e-5
        # A parameter that a link carries to its bound is on it, though the coefficients never arrive.
        linked = self.bounded & (self.base == ESTIMATED) & (self.variable < 0)
        at_end = np.zeros(value.shape, bool)
        for end in (self.least, self.most):
            arrived = (
                linked & (np.abs(value - end) < 1e-9) & (flat | (variance <= 1e-14 * reach) | (value == end))
            )
            value, at_end = np.where(arrived, end, value), at_end | arrived
        total = variance + np.maximum(extra, 0)
        held = ((total <= 1e-14 * reach) & summits.converged[:, None]) | ~np.isfinite(value)
        free = np.where(
            self.redundant | (flat & ~at_end), REDUNDANT, np.where(held | at_end, BOUND, ESTIMATED)
        )
        status = np.where(self.base == ESTIMATED, free, self.base)

        value[(status == UNUSED) | ~np.isfinite(value)] = np.nan
        se = np.where(
            (status == ESTIMATED) & summits.converged[:, None], np.sqrt(total * c_hat[:, None]), np.nan
        )
        return Estimates(value, se, status)


@np.errstate(all="ignore")
def interval(value: Array, se: Array, scale: str | Array, above: float | Array = 0.0) -> Array:
    """The lower and upper 95% limits, computed on the named scale.

    Above a floor, the excess is log-normal with the same mean and variance (Chao 1987), as in MARK.
    """
    distance = np.multiply.outer([-Z, Z], se)
    limits: Array = value + distance
    if np.any(scale == "logit"):
        limits = np.where(scale == "logit", expit(logit(value) + distance / (value * (1 - value))), limits)
    if np.any(scale == "log"):
        on_log = np.where(value > 0, value * np.exp(distance / value), np.nan)
        excess = np.where(value > above, value - above, np.nan)
        spread = np.multiply.outer([-Z, Z], np.sqrt(np.log1p((se / excess) ** 2)))
        limits = np.where(
            scale == "log", np.where(above != 0, above + excess * np.exp(spread), on_log), limits
        )
    return limits


def optional(value: float) -> float | None:
    """A number for the results, where the undefined is None."""
    return float(value) if -np.inf < value < np.inf else None
