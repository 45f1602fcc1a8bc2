"""Open populations, simulated animal by animal, and their likelihoods. Nothing here uses survivpy.

Values are by family, with time last. For a likelihood, each has one more axis in front, of points.
"""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

Values = dict[str, Any]
LETTERS = "0ABCU"  # of a multistate history
UNKNOWN = 4


class Sample(NamedTuple):
    histories: Any  # (rows, characters)
    counts: Any  # below zero for animals lost at their last capture
    lengths: Any  # of the intervals

    def text(self, letters: str = "01") -> str:
        rows = zip(self.histories.tolist(), self.counts.tolist(), strict=True)
        return "".join(f"{''.join(letters[c] for c in row)} {n};\n" for row, n in rows)


def _sample(histories: Any, lost: Any, lengths: Any) -> Sample:
    seen = histories.any(1)
    found = Counter(zip(map(tuple, histories[seen].tolist()), lost[seen].tolist(), strict=True))
    counts = [-n if gone else n for (_, gone), n in found.items()]
    return Sample(np.array([row for row, _ in found]), np.array(counts), lengths)


def _span(live: Any) -> tuple[Any, Any]:
    return live.argmax(1), live.shape[1] - 1 - live[:, ::-1].argmax(1)


def draw_burnham(v: Values, n: int, lengths: Any, loss: float, rng: Any) -> Sample:
    k = len(lengths)
    marked, histories = np.arange(n) % k, np.zeros((n, 2 * k), int)
    alive, here, lost = np.zeros(n, bool), np.ones(n, bool), np.zeros(n, bool)
    for t in range(k):
        again = alive & here & (rng.random(n) < (v["P"][t - 1] if t else 0))
        histories[:, 2 * t] = again | (marked == t)
        lost |= again & (rng.random(n) < loss)
        alive = (alive | (marked == t)) & ~lost
        dies = alive & (rng.random(n) > v["S"][t] ** lengths[t])
        histories[:, 2 * t + 1] = dies & (rng.random(n) < v["R"][t])
        alive &= ~dies
        here &= ~alive | (rng.random(n) < (v["F"][t] if t < k - 1 else 1))
    return _sample(histories, lost, lengths)


def burnham(v: Values, data: Sample) -> Any:
    live, dead = data.histories[:, ::2], data.histories[:, 1::2]
    (first, last), k = _span(live), live.shape[1]
    here = away = ended = np.zeros((len(v["S"]), len(live)))
    for t in range(k):
        if t:
            p = v["P"][:, [t - 1]]
            here, away = here * np.where(live[:, t], p, 1 - p), away * (1 - live[:, t])
        here = here + (first == t)
        lost = (data.counts < 0) & (last == t)
        ended, here = ended + here * lost, here * ~lost
        s, r = v["S"][:, [t]] ** data.lengths[t], v["R"][:, [t]]
        ended = ended + (here + away) * (1 - s) * np.where(dead[:, t], r, 1 - r) * ~data.histories[
            :, 2 * t + 2 :
        ].any(1)
        stays, s = v["F"][:, [t]] if t < k - 1 else 1, s * (1 - dead[:, t])
        here, away = here * s * stays, (away + here * (1 - stays)) * s
    return np.log(here + away + ended) @ np.abs(data.counts)


def draw_entries(v: Values, entries: Any, n: int, lengths: Any, loss: float, rng: Any) -> Sample:
    """n animals, which enter at each occasion in proportion to `entries`."""
    k = len(entries)
    entry, histories = rng.choice(k, n, p=entries / entries.sum()), np.zeros((n, k), int)
    alive, lost = np.zeros(n, bool), np.zeros(n, bool)
    for t in range(k):
        alive |= entry == t
        histories[:, t] = caught = alive & (rng.random(n) < v["P"][t])
        lost |= caught & (rng.random(n) < loss)
        alive &= ~lost & (rng.random(n) < (v["PHI"][t] ** lengths[t] if t < k - 1 else 0))
    return _sample(histories, lost, lengths)


def _expected(v: Values, entries: Any, data: Sample) -> tuple[Any, Any]:
    """How many have each history, and how many are never caught: sums over the times of entry and exit."""
    histories, lost = np.vstack([data.histories, 0 * data.histories[:1]]), np.append(data.counts < 0, False)
    (first, last), k = _span(histories), histories.shape[1]
    first[-1], last[-1] = k, 0
    phi, total = np.pad(v["PHI"] ** data.lengths, ((0, 0), (0, 1))), 0.0
    for entry in range(k):
        chance = entries[:, [entry]] * (first >= entry)
        for t in range(entry, k):
            chance = chance * np.where(histories[:, t], v["P"][:, [t]], 1 - v["P"][:, [t]])
            total = total + chance * np.where(lost, last == t, (1 - phi[:, [t]]) * (last <= t))
            chance = chance * phi[:, [t]]
    return np.asarray(total)[:, :-1], np.asarray(total)[:, -1]


def popan_entries(v: Values) -> Any:
    return np.concatenate([1 - v["PENT"].sum(-1, keepdims=True), v["PENT"]], -1)


def popan(v: Values, data: Sample) -> Any:
    (each, never), sizes, n = _expected(v, popan_entries(v), data), np.abs(data.counts), v["N"][:, 0]
    missed, new = n - sizes.sum(), np.bincount(data.histories.argmax(1), sizes)
    return (
        np.log(each) @ sizes
        + xlogy(missed, never)
        + gammaln(n + 1)
        - gammaln(missed + 1)
        - gammaln(new + 1).sum()
    )


def pradel_entries(v: Values, lengths: Any) -> Any:
    growth, one = (v["PHI"] + v["F"]) ** lengths, np.ones_like(v["F"][..., :1])
    before = np.concatenate([one, growth.cumprod(-1)[..., :-1]], -1)
    return np.concatenate([one, before * (growth - v["PHI"] ** lengths)], -1)


def pradel(v: Values, data: Sample) -> Any:
    entries = pradel_entries(v, data.lengths)
    each, never = _expected(v, entries, data)
    return np.log(each / (entries.sum(1) - never)[:, None]) @ np.abs(data.counts)


def draw_states(v: Values, n: int, lengths: Any, loss: float, rng: Any) -> Sample:
    """S and P are by state and time. PSI, KNOWN and FIRST have no time."""
    k, known = len(lengths) + 1, v.get("KNOWN", np.ones(len(v["PSI"])))
    marked, histories = np.arange(n) % (k - 1), np.zeros((n, k), int)
    state = rng.choice(len(v["FIRST"]), n, p=v["FIRST"])
    alive, lost = np.zeros(n, bool), np.zeros(n, bool)
    for t in range(k):
        again = alive & (rng.random(n) < v["P"][state, t - 1])
        histories[:, t] = (again | (marked == t)) * np.where(rng.random(n) < known[state], state + 1, UNKNOWN)
        lost |= again & (rng.random(n) < loss)
        if t < k - 1:
            alive = (alive | (marked == t)) & ~lost & (rng.random(n) < v["S"][state, t] ** lengths[t])
            state = np.where(alive, (rng.random((n, 1)) > v["PSI"].cumsum(1)[state, :-1]).sum(1), state)
    return _sample(histories, lost, lengths)


def states(v: Values, data: Sample) -> Any:
    """Without KNOWN, it is conditional on the first state."""
    (first, last), count = _span(data.histories > 0), v["PSI"].shape[-1]
    known, start = (v[name][:, None] if "KNOWN" in v else 1.0 for name in ("KNOWN", "FIRST"))
    shares, ended = np.zeros((len(v["S"]), len(first), count)), 0.0
    for t, codes in enumerate(data.histories.T[:, :, None]):
        record = np.where(codes == UNKNOWN, 1 - known, known * (codes == np.arange(1, count + 1)))
        if t:
            s, p = v["S"][:, None, :, t - 1] ** data.lengths[t - 1], v["P"][:, None, :, t - 1]
            ended = ended + (shares * (1 - s)).sum(2) * (last < t)
            shares = (shares * s) @ v["PSI"] * np.where(codes, p * record, 1 - p)
        shares = shares + (first == t)[:, None] * start * record
        lost = (data.counts < 0) & (last == t)
        ended, shares = ended + shares.sum(2) * lost, shares * ~lost[:, None]
    return np.log(ended + shares.sum(2)) @ np.abs(data.counts)
