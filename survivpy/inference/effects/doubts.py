"""When a fit with random effects should not be taken at its word."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from survivpy.diagnostics import Notice, counted, listed
from survivpy.graph.operations import Array
from survivpy.inference.estimates import BOUND, Estimates
from survivpy.model.problem import Problem
from survivpy.optimiser.laplace.marginal import Marginal
from survivpy.optimiser.laplace.modes import Mode, Modes

_FEW_LEVELS = 5  # with fewer, a standard deviation is mostly put at zero or far too low
_WHOLE = 500  # effects that may be drawn together, which takes their dense covariance matrix
_DEGENERATE = 0.3  # the Monte Carlo error of weights that rest on about ten draws
_STRETCH = 60  # effects whose weights do not degenerate, even with few data for each
_DRAWS_EACH, _DRAWS, _LEAST_DRAWS = 20, 1_000, 40  # for each effect; at least, if cheap; and at least
_WORK = 20_000_000  # node values, shared among the draws
# An error in log L that matters: half a unit of AIC in all, and more than good data leave for each effect.
_POOR, _POOR_EACH = 0.25, 0.004
_EXACT = 5e-4  # half the last printed digit of log L
_RIVAL = 5  # in log density: another mode this near holds over 1/150 of the mass
_TRIES = 2
_PROBES = 30  # steps of conjugate gradients, which meet the extreme curvatures first
_SOLVED = 1e-20  # of the first squared residual, below which further steps would follow rounding


class _Error(NamedTuple):
    size: float  # the log of the integral over its approximation
    noise: float
    effects: int


def on_effects(problem: Problem, estimates: Estimates, x: Array, converged: bool) -> Iterator[Notice | str]:
    """Warnings, and notes."""
    if converged:
        yield from _on_spreads(problem, estimates)
    if not isinstance(problem, Marginal):
        return
    if not (mode := problem.modes(x)):
        yield _not_unique("No most likely values of the random effects were found.")
    elif converged and not (problem.effects and any(each.singles for each in problem.effects.spreads)):
        yield _on_laplace(problem.modes, mode, problem.joint.names[problem.modes.fixed :])


def _not_unique(finding: str) -> Notice:
    advice = "Look for an effect that enters by its square, or through ABS, MIN, MAX or IF."
    return Notice("effects-not-unique", f"{finding} {advice}")


def _on_spreads(problem: Problem, estimates: Estimates) -> Iterator[Notice]:
    index = {q.name: k for k, q in enumerate(problem.quantities)}
    for name, levels, place, divides, singles in problem.effects.spreads if problem.effects else ():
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
        if singles:
            message = (
                f"{name} has a level for nearly every animal or site. Laplace's method is poor with so few "
                "data for each, so the estimate and its interval are too low. Write (1|animal) instead, "
                "which is the same effect, integrated accurately."
            )
            yield Notice("laplace-poor", message, place.line)
        elif divides and (
            totals := listed(q.name for q in problem.quantities if q.added_variance and q.random)
        ):
            message = (
                f"{totals} may be too low, and {name} too. The likelihood is of the animals caught, and "
                "takes no account of a level that yields few because they are hard to catch there. If the "
                "levels hold similar numbers, that is a bias: make it a plain factor instead."
            )
            yield Notice("effects-of-the-caught", message, place.line)


def _on_laplace(modes: Modes, mode: Mode, names: Sequence[str]) -> Notice | str:
    rng = np.random.default_rng(0)
    unclear = _is_saddle(modes, mode) or _has_a_rival(modes, mode, rng)
    if unclear or not (errors := _errors(modes, mode, rng, names)):
        return _not_unique(
            "The random effects have more than one likely set of values, or none that is a clear maximum. "
            "Laplace's method sees only one, so the likelihood and the estimates may be far out."
        )
    sizes, noises, _ = np.array(errors).T
    size, noise, count = sizes.sum(), math.hypot(*noises), len(names)
    found = (
        f"importance sampling puts log L {abs(size):.2g} {'higher' if size > 0 else 'lower'} (give or "
        f"take {noise:.1g})"
    )
    # A kind that is poorly integrated must not hide among many effects that are well integrated.
    judged = [(size, noise, count), *errors]
    if any(abs(error) - 2 * doubt > max(_POOR, _POOR_EACH * n) for error, doubt, n in judged):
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


def _kinds(names: Sequence[str]) -> list[range]:
    """The effects of each term or array, with small neighbours joined."""
    kinds = [range(0)]
    for _, run in itertools.groupby(names, lambda name: re.split(r"[(\[]", name)[0]):
        last, count = kinds[-1], len(list(run))
        if not last or len(last) + count <= _STRETCH:
            kinds[-1] = range(last.start, last.stop + count)
        else:
            kinds.append(range(last.stop, last.stop + count))
    return kinds


def _errors(modes: Modes, mode: Mode, rng: np.random.Generator, names: Sequence[str]) -> list[_Error]:
    """Of all the effects together if that works. Stretches are a last resort: they cut across a curved
    ridge, and so can find fault with an approximation that is good.
    """
    count = len(names)
    whole = _error(modes, mode, rng, range(count), count, _WORK) if count <= _WHOLE else None
    if whole and (count <= _STRETCH or whole.noise < _DEGENERATE):
        return [whole]
    kinds = _kinds(names)
    parts = [_error(modes, mode, rng, kind, min(len(kind), _STRETCH), _WORK // len(kinds)) for kind in kinds]
    return [part for part in parts if part] if all(parts) else []


@np.errstate(all="ignore")
def _error(
    modes: Modes, mode: Mode, rng: np.random.Generator, kind: range, size: int, work: int
) -> _Error | None:
    """A stretch of `size` effects is drawn, the others following it, and the result is scaled up."""
    count = len(kind)
    first = kind.start + (count - size) // 2
    columns = mode.system.solve(np.eye(modes.n - modes.fixed, size, -first))
    try:
        basis = np.linalg.solve(np.linalg.cholesky(columns[first : first + size]), columns.T)
    except np.linalg.LinAlgError:
        return None
    pairs = max(_LEAST_DRAWS, min(max(_DRAWS, _DRAWS_EACH * size), work // modes.likelihood.tape.size)) // 2
    draws, top = rng.standard_normal((pairs, size)), modes.values(mode.x[None])[0]
    moves = np.hstack([np.zeros((pairs, modes.fixed)), draws @ basis])
    logs = np.array([modes.values(mode.x + sign * moves) for sign in (1, -1)]) - top + (draws**2).sum(1) / 2
    weights = np.exp(logs - logs.max()).mean(0)
    if not weights.mean() > 0:
        return None
    scale = count / size
    noise = weights.std() / weights.mean() / math.sqrt(pairs)
    return _Error(scale * (math.log(weights.mean()) + logs.max()), scale * noise, count)
