"""Cheap steps that need only gradients: limited-memory BFGS, on an information matrix already paid for.

This only shortens a climb. It stays inside the bounds and gives up at any difficulty, and no claim of
convergence rests on it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from survivpy.graph.operations import Array
from survivpy.optimiser.likelihood import Data, Likelihood, take_rows

_MEMORY = 12
_SETBACKS = 2  # steps cut short or refused, after which a member is left to the maximiser
_MARGIN = 20  # the gain is only an estimate, so it is taken this far below the tolerance


class End(NamedTuple):
    x: Array
    value: Array
    gain: Array  # about how much is still to be had
    evaluations: Array


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("bi,bi->b", a, b)[:, None]  # type: ignore[no-any-return]


def _evaluate(likelihood: Likelihood, data: Data, x: Array) -> tuple[Array, Array]:
    point = likelihood.tape.linearise(x)
    value = likelihood.valid_value(point.outputs, data)
    return value, point.gradient(likelihood.slopes(point.outputs, data)).copy("F")


def _direction(
    gradient: Array, history: list[tuple[Array, Array, Array]], inverse: Callable[[Array], Array]
) -> Array:
    """The two-loop recursion (Nocedal and Wright 2006, algorithm 7.4)."""
    work, shares = gradient.copy("F"), []
    for step, change, weight in reversed(history):
        shares.append(weight * _dot(step, work))
        work -= shares[-1] * change
    work = np.asfortranarray(inverse(work))
    for (step, change, weight), share in zip(history, reversed(shares), strict=True):
        work += (share - weight * _dot(change, work)) * step
    return work


@np.errstate(all="ignore")
def glide(
    likelihood: Likelihood,
    data: Data,
    x: Array,
    inverse: Callable[[Array], Array],
    tolerance: float,
    budget: int,
) -> End:
    """Moves valid points uphill. `inverse` multiplies gradients, one to a row, by an inverse information."""
    x = np.asfortranarray(x)
    value, gradient = _evaluate(likelihood, data, x)
    end = End(x.copy(), value.copy(), np.full(len(x), np.inf), np.ones(len(x), int))
    members: Array = np.arange(len(x))
    setbacks: Array = np.zeros(len(x), int)
    length: Array = np.ones((len(x), 1))
    history: list[tuple[Array, Array, Array]] = []
    for count in range(1, budget + 1):
        direction = _direction(gradient, history, inverse)
        gain = _dot(direction, gradient)[:, 0] / 2
        going = (gain > tolerance / _MARGIN) & (setbacks < _SETBACKS) & np.isfinite(value) & (count < budget)
        if not going.all():
            done = members[~going]
            end.x[done], end.value[done], end.evaluations[done] = x[~going], value[~going], count
            end.gain[done] = np.where(np.isfinite(value) & (gain >= 0), gain, np.inf)[~going]
            if not going.any():
                break
            rows = np.flatnonzero(going)
            members, x, value, gradient, direction, setbacks, length = (
                take_rows(part, rows) for part in (members, x, value, gradient, direction, setbacks, length)
            )
            data = data.take(rows)
            history = [(take_rows(s, rows), take_rows(y, rows), w[rows]) for s, y, w in history]
        wanted, reach = direction * length, 1 + np.abs(x)
        step = np.clip(
            wanted,
            np.maximum(0.8 * (likelihood.lower - x), -reach),
            np.minimum(0.8 * (likelihood.upper - x), reach),
        )
        new_value, new_gradient = _evaluate(likelihood, data, x + step)
        accepted = (new_value >= value - 1e-14 * np.abs(value))[:, None]
        setbacks += ~accepted[:, 0] | (step != wanted).any(1)
        if not accepted.all():
            step, new_gradient = step * accepted, np.where(accepted, new_gradient, gradient)
        change = gradient - new_gradient
        bend = _dot(step, change)
        history = [*history[1 - _MEMORY :], (step, change, np.where(bend > 0, 1 / bend, 0))]
        x, value, gradient = x + step, np.where(accepted[:, 0], new_value, value), new_gradient
        length = np.where(accepted, 1, length / 3)
    return end
