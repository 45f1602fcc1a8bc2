"""How many quantities a model can estimate, and which, from the rank of its Jacobian at generic points."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from survivpy.graph.operations import Array
from survivpy.model.problem import Problem, spread
from survivpy.optimiser.likelihood import Data, Likelihood
from survivpy.optimiser.linalg import diagonal, factorise, null_space
from survivpy.optimiser.searching.starts import units

_INVOLVED = 1e-6  # the share of a quantity's gradient that may lie along a direction that cannot be estimated


class Structure(NamedTuple):
    rank: int
    redundant: Array  # for each quantity
    # Sets of variables that are confounded with one another.
    groups: tuple[tuple[int, ...], ...] = ()


def full_rank(problem: Problem) -> Structure:
    return Structure(problem.n_used, np.zeros(len(problem.quantities), bool))


def involved(gradients: Array, directions: Array) -> Array:
    """Which rows have a part along the orthonormal columns of `directions`."""
    along, whole = np.linalg.norm(gradients @ directions, axis=1), np.linalg.norm(gradients, axis=1)
    return along > _INVOLVED * whole  # type: ignore[no-any-return]


def nearby(
    likelihood: Likelihood, x: Array, unit: Array, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Points inside the bounds and ever nearer to x, with no special relation among their coordinates.

    Each comes with the size of its move in each variable.
    """
    below, above = x - likelihood.lower, likelihood.upper - x
    room = np.minimum(below, above)
    on_bound = room < 1e-12 * unit
    size = np.where(on_bound, 0.1 * unit, np.minimum(0.4 * room, 0.2 * unit))
    signs = np.where(on_bound, np.where(below < above, 1, -1), rng.choice([-1, 1], len(x)))
    move = signs * size * rng.uniform(0.3, 1, len(x))
    for shrink in 0.3 ** np.arange(8):
        yield np.clip(x + shrink * move, likelihood.lower, likelihood.upper), size


class Probe(NamedTuple):
    """A generic point, with orthonormal directions, in units of `scale`, in which no cell changes."""

    x: Array
    null: Array
    scale: Array


def probes(problem: Problem, likelihood: Likelihood, data: Data, centres: list[Array]) -> Iterator[Probe]:
    """One near each centre, one anywhere within the bounds, and one where no link can be saturated."""
    rng, bounded = np.random.default_rng(0), np.isfinite(problem.upper - problem.lower)
    anywhere = spread(problem.lower, problem.upper, rng.uniform(0.1, 0.9, len(bounded)))
    middle = spread(problem.lower, problem.upper, np.array(0.5))
    unit = units(likelihood, data, centres[-1])
    whole = Likelihood(problem.with_events()) if problem.outcomes else likelihood
    whole = whole.relaxed() if problem.description.correction else whole
    for centre in [*centres, np.where(bounded, anywhere, centres[-1]), *[middle] * (not bounded.all())]:
        unit = units(likelihood, data, middle) if centre is middle else unit
        points = list(nearby(likelihood, centre, unit, rng))
        defined = (
            p for p in points if np.isfinite(likelihood.tape(p[0][None])[0, likelihood.informative]).all()
        )
        x, size = next(defined, points[-1])
        yield Probe(x, *_null_space(whole, x, size * problem.movable, rng))


@np.errstate(all="ignore")
def structure(problem: Problem, likelihood: Likelihood, data: Data, centres: list[Array]) -> Structure:
    """The highest rank near any of the centres, since long products vanish at an arbitrary point."""
    best = None
    for probe in probes(problem, likelihood, data, centres):
        if best is None or probe.null.shape[1] < best.null.shape[1]:
            best = probe
        if not best.null.size:
            break
    assert best is not None
    return _describe(problem, *best, problem.movable)


@np.errstate(all="ignore")
def _null_space(
    likelihood: Likelihood, x: Array, size: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Orthonormal directions in which no cell changes, in units of the scale returned with them."""
    point, n = likelihood.tape.linearise(x[None]), len(x)
    trial = (size[:, None] * rng.standard_normal((n, 4)))[None]
    # Rows are scaled to one length, except where they are no more than the rounding of a cancellation.
    lengths = np.abs(point.jacobian(None, trial)[0]).mean(1) + 1e-4 * point.sensitivity(trial, rng)[0].mean(1)
    weights = np.where(likelihood.informative & (lengths > 1e-150), 1 / lengths, 0)
    gram = point.curvature(weights[None] ** 2)[0] * np.outer(size, size)
    penalty = np.zeros((0, n))
    if likelihood.penalised:
        seeds = point.adjoints(likelihood.penalty_seeds(1))
        penalty = point.curvature(np.zeros((1, likelihood.size)), None, seeds)[0] * np.outer(size, size)
        penalty /= np.maximum(np.linalg.norm(penalty, axis=1, keepdims=True), 1e-300)
        gram += penalty.T @ penalty
    columns = np.maximum(np.sqrt(np.abs(np.diag(gram))), 1e-2)
    gram /= np.outer(columns, columns)
    gram[size == 0, size == 0] = 1
    factors = factorise(gram[None].copy())
    if factors.good[0] and diagonal(factors.inverse()).max(initial=0) < 1e7:
        return np.zeros((n, 0)), size / columns
    # The Gram matrix has half the digits, so it only nominates directions for the Jacobian itself to judge.
    values, vectors = np.linalg.eigh(gram)
    doubtful = vectors[:, values < 1e-7]
    changes = point.jacobian(None, (doubtful * (size / columns)[:, None])[None])[0] * weights[:, None]
    return doubtful @ null_space(np.vstack([changes, penalty / columns @ doubtful])), size / columns


def _describe(problem: Problem, x: Array, null: Array, scale: Array, active: Array) -> Structure:
    rank, redundant = int(active.sum()) - null.shape[1], np.zeros(len(problem.quantities), bool)
    if not null.size:
        return Structure(rank, redundant)
    moves = null if problem.frame is None else problem.frame.moved_by(null, 1 / scale, _INVOLVED)
    confounded = np.linalg.norm(moves, axis=1) > _INVOLVED
    others = []
    for k, quantity in enumerate(problem.quantities):
        if quantity.variable is not None:
            redundant[k] = confounded[quantity.variable]
        elif quantity.state == "free":
            others.append(k)
    gradients = problem.report.linearise(x[None]).jacobian(np.array(others, np.intp))[0]
    redundant[others] = involved(gradients * scale, null)

    members = np.flatnonzero(confounded)
    linked = np.abs(moves[members] @ moves[members].T) > _INVOLVED**2 * 1e3
    labels = np.arange(len(members))
    while not np.array_equal(
        labels, merged := np.minimum(labels, np.where(linked, labels, len(members)).min(1))
    ):
        labels = merged
    return Structure(
        rank, redundant, tuple(tuple(members[labels == k].tolist()) for k in sorted(set(labels)))
    )
