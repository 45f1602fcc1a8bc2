"""Cheap steps that need only gradients: BFGS, on an information matrix already paid for.

This only shortens a climb. It stays inside the bounds and gives up at any difficulty, and no claim of
convergence rests on it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from survivpy.graph.operations import Array
from survivpy.optimiser.climbing import tolerances as tol
from survivpy.optimiser.likelihood import Data, Likelihood
from survivpy.optimiser.linalg import dots

_MARGIN = 8  # the gain is only an estimate, so it is taken this far below the tolerance
# A batch from which the updates outgrow the cache, and are kept to seven digits. They only aim the steps.
_WIDE = 400
_WORTH_DROPPING = 0.3  # the share of finished members that pays for copying the others


class End(NamedTuple):
    x: Array
    value: Array
    gain: Array  # about how much is still to be had
    evaluations: Array


def _evaluate(likelihood: Likelihood, data: Data, x: Array) -> tuple[Array, Array]:
    point = likelihood.tape.linearise(x.T)
    value = likelihood.valid_value(point.outputs, data)
    return value, np.ascontiguousarray(point.gradient(likelihood.slopes(point.outputs, data)).T)


class _Inverse:
    """The given inverse plus each update, as u s' + s u' (Nocedal and Wright 2006, equation 6.17)."""

    def __init__(self, given: Callable[[Array], Array], budget: int, shape: tuple[int, ...]) -> None:
        kind = np.float32 if shape[1] >= _WIDE else float
        self._given, self._pairs, self._count = given, np.empty((budget, 2, *shape), kind), 0

    def _updates(self, pairs: Array, vector: Array) -> Array:
        shares = np.einsum("mkib,ib->mkb", pairs, vector.astype(pairs.dtype, copy=False))[:, ::-1].copy()
        return np.einsum("mkib,mkb->ib", pairs, shares)  # type: ignore[no-any-return]

    def times(self, vector: Array) -> Array:
        updates = self._updates(self._pairs[: self._count], vector)
        return np.asarray(np.add(updates, self._given(vector.T).T, order="C"))

    def advance(self, step: Array, before: Array, direction: Array, after: Array) -> Array:
        """Learns from a step between two gradients, and gives the next direction in place of the last."""
        change, onward = before - after, self.times(after)
        foreseen, bend = direction - onward, dots(step, change)
        weight = np.where(bend > 0, 1 / bend, 0)
        u, s = self._pairs[self._count]
        np.multiply(step, weight, s)
        np.multiply(step, (1 + weight * dots(change, foreseen)) / 2, u)
        u -= foreseen
        self._count += 1
        return onward + self._updates(self._pairs[self._count - 1 : self._count], after)

    def keep(self, members: Array) -> None:
        pairs, self._pairs = self._pairs, np.empty((*self._pairs.shape[:3], len(members)), self._pairs.dtype)
        pairs[: self._count].take(members, -1, self._pairs[: self._count], "clip")


@np.errstate(all="ignore")
def glide(
    likelihood: Likelihood,
    data: Data,
    x: Array,
    inverse: Callable[[Array], Array],
    tolerance: float,
    budget: int,
    patience: int = tol.SETBACKS,
) -> End:
    """Moves valid points uphill. `inverse` multiplies gradients, one to a row, by an inverse information."""
    x, lower, upper = x.T.copy(), likelihood.lower[:, None], likelihood.upper[:, None]  # the batch is last
    value, gradient = _evaluate(likelihood, data, x)
    batch, matrix = len(value), _Inverse(inverse, budget, x.shape)
    end = End(x.copy().T, value.copy(), np.full(batch, np.inf), np.ones(batch, int))
    members: Array = np.arange(batch)
    setbacks: Array = np.zeros(batch, int)
    length: Array = np.ones(batch)
    going: Array = np.ones(batch, bool)
    direction = matrix.times(gradient)
    for count in range(1, budget + 1):
        gain = dots(direction, gradient) / 2
        wanting = (gain > tolerance / _MARGIN) & (setbacks < patience) & np.isfinite(value) & (count < budget)
        if len(k := np.flatnonzero(going & ~wanting)):
            done, going = members[k], going & wanting
            end.x[done], end.value[done], end.evaluations[done] = x.T[k], value[k], count
            end.gain[done] = np.where(np.isfinite(value[k]) & (gain[k] >= 0), gain[k], np.inf)
            if not going.any():
                break
            if 1 - going.mean() > _WORTH_DROPPING:
                k = np.flatnonzero(going)
                members, x, value, gradient, direction, setbacks, length, going = (
                    part.take(k, -1)
                    for part in (members, x, value, gradient, direction, setbacks, length, going)
                )
                data = data.take(k)
                matrix.keep(k)
        wanted, reach = direction * length, 1 + np.abs(x)
        step = np.maximum(wanted, np.maximum(0.8 * (lower - x), -reach))
        np.minimum(step, np.minimum(0.8 * (upper - x), reach), out=step)
        trial = x + step
        new_value, new_gradient = _evaluate(likelihood, data, trial)
        accepted = new_value >= value - 1e-14 * np.abs(value)
        setbacks += ~accepted | (step != wanted).any(0)
        if len(k := np.flatnonzero(~accepted)):
            step[:, k], trial[:, k], new_gradient[:, k], new_value[k] = 0, x[:, k], gradient[:, k], value[k]
        direction = matrix.advance(step, gradient, direction, new_gradient)
        x, value, gradient, length = trial, new_value, new_gradient, np.where(accepted, 1, length / 3)
    return end
