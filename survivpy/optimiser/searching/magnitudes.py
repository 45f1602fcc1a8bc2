"""Finds how large unbounded parameters should be. A carrying capacity may be 3,000 and a catchability 1E-4.

Differential evolution (Storn and Price 1997) runs over their logarithms. It only proposes starts.
"""

import numpy as np

from survivpy.graph.operations import Array
from survivpy.optimiser.likelihood import Data, Likelihood

_MEMBERS = 32
_GENERATIONS = 40
_SMALLEST, _LARGEST = 1e-7, 1e9
_BUDGET = 30_000_000  # node values


def _decode(likelihood: Likelihood, shares: Array) -> Array:
    """Points from shares in (0, 1): across a finite range, or along the logarithm of an endless one."""
    lower, upper = likelihood.lower, likelihood.upper
    distance = _SMALLEST * (_LARGEST / _SMALLEST) ** shares
    one_sided = np.where(np.isfinite(lower), lower + distance, upper - distance)
    signed = 1e-4 * np.sinh((2 * shares - 1) * np.arcsinh(_LARGEST / 1e-4))
    endless = np.where(np.isfinite(lower) | np.isfinite(upper), one_sided, signed)
    return np.asarray(np.where(np.isfinite(upper - lower), lower + shares * (upper - lower), endless))


@np.errstate(all="ignore")
def explore(likelihood: Likelihood, data: Data, populations: int, rng: np.random.Generator) -> Array:
    """The best valid point of each of several separate populations, highest first."""
    shape = (populations, _MEMBERS, len(likelihood.lower))
    generations = min(_GENERATIONS, _BUDGET // (min(populations, 6) * _MEMBERS * likelihood.tape.size))
    # A broad plateau would draw every population, so after the first two each has one variable confined.
    least, span = np.zeros((populations, 1, shape[2])), np.ones((populations, 1, shape[2]))
    endless = np.flatnonzero(np.isinf(likelihood.upper - likelihood.lower))
    for k in range(2, populations):
        turn, which = divmod(k - 2, len(endless))
        least[k, 0, endless[which]], span[k, 0, endless[which]] = 0.8 * ((0.78 + 0.618 * turn) % 1), 0.2

    def values_at(shares: Array) -> Array:
        return likelihood.at(
            _decode(likelihood, (least + span * shares).reshape(-1, shape[2])), data
        ).reshape(shape[:2])

    shares, values = np.full(shape, 0.5), np.full(shape[:2], -np.inf)
    each = np.arange(populations)[:, None]
    for _ in range(generations):
        a, b = (shares[each, rng.integers(0, _MEMBERS, shape[:2])] for _ in range(2))
        leaders = np.argsort(-values, 1)[each, rng.integers(0, _MEMBERS // 4, shape[:2])]
        mutant = shares + rng.uniform(0.4, 1, (*shape[:2], 1)) * (shares[each, leaders] - shares + a - b)
        trial = np.where(rng.random(shape) < 0.9, mutant, shares)
        lost = ~np.isfinite(values)[:, :, None] | (trial <= 0) | (trial >= 1)
        trial = np.where(lost, rng.random(shape), trial)
        found = values_at(trial)
        shares, values = np.where((found >= values)[:, :, None], trial, shares), np.maximum(found, values)
    best, order = (least + span * shares)[each[:, 0], values.argmax(1)], np.argsort(-values.max(1))
    return _decode(likelihood, best[order[np.isfinite(values.max(1))[order]]])
