"""Maximises a likelihood from which random effects are integrated out."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survivpy.diagnostics import Notice
from survivpy.graph.operations import Array
from survivpy.model.animal_effects import integrated
from survivpy.model.frame import Frame
from survivpy.model.problem import Problem, spread
from survivpy.optimiser.laplace.given import given_effects
from survivpy.optimiser.laplace.marginal import marginal
from survivpy.optimiser.laplace.modes import is_sparse
from survivpy.optimiser.likelihood import Data, Likelihood
from survivpy.optimiser.linalg import diagonal
from survivpy.optimiser.searching.search import Maximum, Search, default_starts
from survivpy.optimiser.searching.tally import FAR_BELOW

# For one effect of an animal and for two: the nodes of each at first, and the most.
_NODES = {1: (16, 128), 2: (10, 40)}
_SETTLED = 3e-4  # in log L: what twice the nodes may still change, which leaves an AIC right as printed
_POOR = 0.05
_ROUNDS = 10
_STILL = 0.05  # standard errors: after a shorter climb, the nodes still suit the estimates
_STARTS = 4
_RIVALS = 3  # other maxima that get nodes of their own
_SAME_PEAK = 0.01  # in log L, between maxima that have different nodes
_NEAR_ZERO = 1e-2  # standard errors; a deviation so near zero may only be creeping towards it
_SAME_HEIGHT = 1e-7

# Climbs a problem from a point, with so many starts.
Seek = Callable[[Problem, Data, Array, int | None], Search]


class Integrated(NamedTuple):
    problem: Problem
    data: Data
    start: Array
    found: Search
    remarks: list[Notice | str]


def without_effects(joint: Problem) -> Problem:
    """With the shared effects at zero, which is where a start and a frame are sought."""
    return given_effects(joint, np.zeros(joint.effects.shared)) if joint.effects else joint


def in_frame(joint: Problem, frame: Frame) -> Problem:
    """The frame is of the variables that are not effects. A long series goes without, to stay sparse."""
    count = joint.effects.shared if joint.effects else 0
    if not count:
        return joint.in_frame(frame)
    if is_sparse(joint.tape, count):
        return joint
    matrix, inverse = np.eye(len(joint.names)), np.eye(len(joint.names))
    matrix[:-count, :-count], inverse[:-count, :-count] = frame.matrix, frame.inverse
    return joint.in_frame(Frame(matrix, inverse, np.pad(frame.sizes, (0, count))))


@np.errstate(all="ignore")
def integrate(
    joint: Problem, data: Data, start: Array, given: Array, starts: int | None, seek: Seek
) -> Integrated:
    """`given` says which values of the start are the user's own."""
    assert joint.effects
    if joint.effects.animals:
        return _by_quadrature(joint, data, start, starts, seek)
    plain = without_effects(joint)
    # With the effects at zero their scales do nothing, so these keep a start of their own.
    idle = diagonal(Likelihood(plain).information(start[None], data, "scoring"))[0] == 0
    start = np.where(idle & ~given, spread(plain.lower, plain.upper, np.array(1 / 3)), start)
    problem = marginal(joint, data)
    if not given.all():
        lower, upper = (np.where(idle, start, end) for end in (plain.lower, plain.upper))
        pilot = seek(replace(plain, lower=lower, upper=upper), data, start, starts).best
        x = pilot.peaks.x[0]
        # A maximum at infinity, or on a bound, would leave the effects nothing to work on.
        endless = np.any([flat.runaway for flat in pilot.flat.values()], 0)
        x = np.where((x <= plain.lower) | (x >= plain.upper) | endless, start, x)
        start = x if pilot.converged[0] and np.isfinite(Likelihood(problem).at(x[None], data)[0]) else start
    found = seek(problem, data, start, starts or _starts(problem))
    problem = problem.exact()
    return Integrated(problem, data, start, _finished(problem, data, found, idle, seek), [])


def _starts(problem: Problem) -> int:
    """They climb one by one, at many times the usual cost, and so are not added to while they find more."""
    likelihood = Likelihood(problem)
    return min(default_starts(likelihood), _STARTS * (1 + likelihood.hidden))


def _finished(
    problem: Problem, data: Data, found: Search, scales: Array, seek: Seek, again: bool = True
) -> Search:
    """At zero a deviation has no slope, so it is put there by trial. `again` climbs on in any case."""
    peaks, likelihood = found.best.peaks, Likelihood(problem)
    x = peaks.x[0]
    small = scales & (problem.lower == 0) & (x * peaks.scale[0] < _NEAR_ZERO)
    if (small & (x > 0)).any():
        here, at_zero = likelihood.at(np.array([x, np.where(small, 0, x)]), data)
        x = np.where(small, 0, x) if at_zero > here - _SAME_HEIGHT else x
    if not again and np.array_equal(x, peaks.x[0]):
        return found
    last = seek(problem, data, x, 1)
    others = (
        [last.others[0]._replace(starts=found.others[0].starts), *found.others[1:]]
        if last.others and found.others
        else last.others
    )
    return Search(last.best, others, found.starts, found.evaluations + last.evaluations)


def _with_nodes(joint: Problem, data: Data, count: int, x: Array) -> tuple[Problem, Data]:
    assert joint.effects and joint.outcomes
    outcomes = integrated(joint.outcomes, joint.effects.animals, count, joint.outward(x))
    problem = replace(joint, outcomes=outcomes)
    problem = replace(problem, tape=problem.tape_with([]))
    counts = np.zeros((1, problem.tape.n_outputs))
    counts[:, : joint.n_head] = data.counts[:, : joint.n_head]
    return problem, data._replace(counts=counts, animals=outcomes.counts[None])


def _by_quadrature(joint: Problem, data: Data, start: Array, starts: int | None, seek: Seek) -> Integrated:
    """Nodes that suit the start can make maxima elsewhere, so each must survive nodes of its own."""
    assert joint.effects
    problem, own = _with_nodes(joint, data, _NODES[len(joint.effects.animals)][0], start)
    first = seek(problem, own, start, starts or _starts(problem))
    rivals = [m for m in first.others[1 : _RIVALS + 1] if m.value > first.others[0].value - FAR_BELOW]
    begun = [(first.best.peaks.x[0], first.others[0].starts if first.others else 1), *(m[1:] for m in rivals)]
    ends = [(_settled(joint, data, x, seek), count) for x, count in begun]
    ends.sort(key=lambda end: (not end[0].found.best.converged[0], -end[0].found.best.peaks.value[0]))
    others: list[Maximum] = []
    # A lower peak that the nodes cannot resolve is as a rule of their making.
    sound = [ends[0], *(end for end in ends[1:] if not isinstance(end[0].remarks[0], Notice))]
    for peak, count in ((peak, count) for end, count in sound for peak in end.found.others[:1]):
        if others and others[-1].value - peak.value < _SAME_PEAK:
            others[-1] = others[-1]._replace(starts=others[-1].starts + count)
        else:
            others.append(peak._replace(starts=count))
    evaluations = first.evaluations + sum(end.found.evaluations for end, _ in ends)
    best = ends[0][0]
    return best._replace(start=start, found=Search(best.found.best, others, first.starts, evaluations))


def _settled(joint: Problem, data: Data, x: Array, seek: Seek) -> Integrated:
    """The nodes are placed again as the estimates move, and added to until that no longer matters."""
    assert joint.effects
    count, most = _NODES[len(joint.effects.animals)]
    scales = np.isin(joint.names, [each.name for each in joint.effects.spreads])
    for _ in range(_ROUNDS):
        problem, own = _with_nodes(joint, data, count, x)
        found, used = seek(problem, own, x, 1), count
        found = _finished(problem, own, found, scales, seek, again=False)
        moved, x = np.abs(found.best.peaks.x[0] - x) * found.best.peaks.scale[0], found.best.peaks.x[0]
        finer, its = _with_nodes(joint, data, 2 * count, x)
        change = abs(float(Likelihood(finer).at(x[None], its)[0] - found.best.peaks.value[0]))
        if change < _SETTLED or (count >= most and moved.max() < _STILL):
            break
        count = min(count + count // 2, most)
    how = f"Each animal's effect is integrated out by adaptive quadrature with {used} nodes"
    remark: Notice | str = f"{how}; twice as many change log L by {change:.1g}."
    if not change < _POOR:
        message = (
            f"{how}, but twice as many change log L by {change:.2g}, so the AIC and the estimates are not to "
            "be trusted. That happens when a standard deviation is very large, or when each animal has too "
            "few data to show one. Try a covariate or a mixture in place of the effect."
        )
        remark = Notice("quadrature-poor", message)
    return Integrated(problem, own, x, found, [remark])
