"""When a fit with random effects should not be taken at its word."""

import math
from collections.abc import Iterator

import numpy as np

from survivpy.diagnostics import Notice, counted
from survivpy.graph.operations import Array
from survivpy.inference.estimates import BOUND, Estimates
from survivpy.model.problem import Problem
from survivpy.optimiser.laplace.marginal import Marginal
from survivpy.optimiser.laplace.modes import Mode, Modes

_FEW_LEVELS = 5  # with fewer, a standard deviation is mostly put at zero or far too low
_SAMPLED = 60  # effects; among more, the weights of importance sampling degenerate
_DRAWS, _LEAST_DRAWS, _WORK = 1_000, 40, 20_000_000  # node values, shared among the draws
# An error in log L that matters: half a unit of AIC in all, and more than good data leave for each effect.
_POOR, _POOR_EACH = 0.25, 0.004
_EXACT = 5e-4  # half the last printed digit of log L
_RIVAL = 5  # in log density: another mode this near holds over 1/150 of the mass
_TRIES = 2
_PROBES = 30  # steps of conjugate gradients, which meet the extreme curvatures first
_SOLVED = 1e-20  # of the first squared residual, below which further steps would follow rounding


def on_effects(problem: Problem, estimates: Estimates, x: Array, converged: bool) -> Iterator[Notice | str]:
    """Warnings, and notes."""
    if converged:
        yield from _on_spreads(problem, estimates)
    if not isinstance(problem, Marginal):
        return
    if not (mode := problem.modes(x)):
        yield _not_unique("No most likely values of the random effects were found.")
    elif converged:
        yield _on_laplace(problem.modes, mode)


def _not_unique(finding: str) -> Notice:
    advice = "Look for an effect that enters by its square, or through ABS, MIN, MAX or IF."
    return Notice("effects-not-unique", f"{finding} {advice}")


def _on_spreads(problem: Problem, estimates: Estimates) -> Iterator[Notice]:
    index = {q.name: k for k, q in enumerate(problem.quantities)}
    for name, levels, place in problem.effects.spreads if problem.effects else ():
        if estimates.status[0, index[name]] == BOUND and estimates.value[0, index[name]] == 0:
            message = (
                f"{name} is estimated as zero: these data vary no more than chance would make them. "
                "That is no evidence of no variation, so report the upper end of its profile interval."
            )
            yield Notice("sd-at-zero", message, place.line)
        if levels < _FEW_LEVELS:
            message = (
                f"{name} rests on only {counted(levels, 'level')}, too few to estimate a standard deviation: "
                "it tends to come out too low, and the other errors with it. Consider a plain factor instead."
            )
            yield Notice("few-levels", message, place.line)


def _on_laplace(modes: Modes, mode: Mode) -> Notice | str:
    rng = np.random.default_rng(0)
    if _is_saddle(modes, mode) or _has_a_rival(modes, mode, rng) or not (error := _error(modes, mode, rng)):
        return _not_unique(
            "The random effects have more than one likely set of values, or none that is a clear maximum. "
            "Laplace's method sees only one, so the likelihood and the estimates may be far out."
        )
    (size, noise), count = error, modes.n - modes.fixed
    found = (
        f"importance sampling puts log L {abs(size):.2g} {'higher' if size > 0 else 'lower'} (give or "
        f"take {noise:.1g})"
    )
    if abs(size) - 2 * noise > max(_POOR, _POOR_EACH * count):
        message = (
            f"Laplace's approximation is poor here: {found}. That happens when each effect has few data, and "
            "then standard deviations are biased and the AIC is not to be trusted. Pool the levels, so that "
            "each has more data."
        )
        return Notice("laplace-poor", message)
    found = found if abs(size) > _EXACT else "importance sampling gives the same log L"
    return f"{counted(count, 'random effect')} integrated out by Laplace's method; as a check, {found}."


def _is_saddle(modes: Modes, mode: Mode) -> bool:
    """Sparse factors do not show whether H is definite, so a direction in which it is not is sought."""
    residual = direction = np.random.default_rng(0).standard_normal(modes.n - modes.fixed)
    first = size = residual @ residual
    for _ in range(_PROBES if modes.sparse else 0):
        image = mode.system.solve(direction)
        if (bend := direction @ image) <= 0:
            return True
        residual = residual - size / bend * image
        before, size = size, residual @ residual
        if size < _SOLVED * first:
            break
        direction = residual + size / before * direction
    return False


@np.errstate(all="ignore")
def _has_a_rival(modes: Modes, mode: Mode, rng: np.random.Generator) -> bool:
    effects, top = mode.x[modes.fixed :], modes.values(mode.x[None])[0]
    # A long series that starts at random would wander out of all range.
    starts = [-effects] if modes.sparse else [-effects, *rng.standard_normal((_TRIES, len(effects)))]
    for start in starts:
        x = np.append(mode.x[: modes.fixed], start)
        other = None if modes.leads_to(mode, x) else modes.climb(x)
        if other and np.abs(other.x - mode.x).max() > 1e-3 and modes.values(other.x[None])[0] > top - _RIVAL:
            return True
    return False


@np.errstate(all="ignore")
def _error(modes: Modes, mode: Mode, rng: np.random.Generator) -> tuple[float, float] | None:
    """The log of the integral over its approximation, with its Monte Carlo error.

    Of many effects a stretch is drawn, the others following it, and the result is scaled up.
    """
    count = modes.n - modes.fixed
    size = min(count, _SAMPLED)
    first = (count - size) // 2
    columns = mode.system.solve(np.eye(count, size, -first))
    try:
        basis = np.linalg.solve(np.linalg.cholesky(columns[first : first + size]), columns.T)
    except np.linalg.LinAlgError:
        return None
    pairs = max(_LEAST_DRAWS, min(_DRAWS, _WORK // modes.likelihood.tape.size)) // 2
    draws, top = rng.standard_normal((pairs, size)), modes.values(mode.x[None])[0]
    moves = np.hstack([np.zeros((pairs, modes.fixed)), draws @ basis])
    logs = np.array([modes.values(mode.x + sign * moves) for sign in (1, -1)]) - top + (draws**2).sum(1) / 2
    weights = np.exp(logs - logs.max()).mean(0)
    if not weights.mean() > 0:
        return None
    scale = count / size
    return scale * (
        math.log(weights.mean()) + logs.max()
    ), scale * weights.std() / weights.mean() / math.sqrt(pairs)
