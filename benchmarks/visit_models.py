"""Closed populations, robust designs, nests and sites: drawn one by one, and their likelihoods.

Nothing here uses survivpy. A family's values broadcast to (rows, levels), and for a likelihood to
(points, rows, levels). The levels are occasions, or the gaps between sessions.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

Values = dict[str, Any]
DOT = -1


class Sample(NamedTuple):
    y: Any  # histories; for nests, the days found, last present and last checked, and the fate
    counts: Any  # below zero for animals lost at their last capture
    group: Any
    x: Any
    sizes: tuple[int, ...]  # of the sessions
    gaps: Any = 1.0

    def where(self, kept: Any) -> "Sample":
        return Sample(*(part[kept] for part in self[:4]), *self[4:])

    def merged(self) -> "Sample":
        keys = np.column_stack([self.y, self.counts, self.group, self.x])
        _, firsts, copies = np.unique(keys, axis=0, return_index=True, return_counts=True)
        return self.where(firsts)._replace(counts=self.counts[firsts] * copies)

    def table(self, nests: bool = False) -> str:
        head = "FirstFound,LastPresent,LastChecked,Fate" if nests else "ch"
        records = [",".join(map(str, y)) if nests else "".join("01."[c] for c in y) for y in self.y.tolist()]
        rows = sorted(zip(records, self.counts, self.group, self.x, strict=True), key=lambda row: row[2])
        return f"{head},freq,sex,x\n" + "".join(f"{y},{n},{'ab'[g]},{x}\n" for y, n, g, x in rows)

    @property
    def sessions(self) -> list[slice]:
        ends = np.cumsum(self.sizes)
        return [slice(end - size, end) for end, size in zip(ends, self.sizes, strict=True)]


def _chance(rng: Any, values: Any, level: int, blank: Sample) -> Any:
    return rng.random(len(blank.y)) < (values if np.ndim(values) == 0 else values[..., level])


def _trap(p: Any, c: Any, present: Any, session: slice, blank: Sample, loss: float, rng: Any) -> None:
    """Fills a session of the blank histories, where they have no dot."""
    for t in range(session.start, session.stop):
        marked = (blank.y[:, session.start : t] == 1).any(1)
        caught = np.where(marked, _chance(rng, c, t, blank), _chance(rng, p, t, blank))
        caught &= present & (blank.counts > 0) & (blank.y[:, t] != DOT)
        blank.y[caught, t] = 1
        lost = caught & (rng.random(len(caught)) < loss)
        blank.counts[lost] = -1
        # Nobody records a dot for a lost animal, unless its whole group has one.
        for group in np.unique(blank.group[lost]):
            own = blank.group == group
            blank.y[lost & own, t + 1 :] = np.minimum(blank.y[own, t + 1 :].max(0), 0)


def _trapped(p: Any, c: Any, data: Sample, session: slice) -> tuple[Any, Any]:
    """The chance of a session's history for an animal that is there, and of no capture at all."""
    caught, looked = data.y == 1, data.y != DOT
    followed = (data.counts > 0)[:, None] | (caught[:, ::-1].cumsum(1)[:, ::-1] > 0)
    y, p, c = caught[:, session], p[..., session], c[..., session]
    now = np.where(y.cumsum(1) - y > 0, c, p)
    history = np.where((looked & followed)[:, session], np.where(y, now, 1 - now), 1).prod(-1)
    return history, np.where(looked[:, session], 1 - p, 1).prod(-1)


def _never_caught(f0: Any, never: Any, caught: Any, data: Sample) -> Any:
    """What turns the conditional likelihood into the full one. `f0` is (points, groups)."""
    total = 0.0
    for group in np.unique(data.group):
        m, q, f = (
            abs(data.counts) @ (caught & (data.group == group)),
            never[:, data.group == group][:, 0],
            f0[:, group],
        )
        total = total + xlogy(m, 1 - q) + xlogy(f, q) + gammaln(m + f + 1) - gammaln(f + 1)
    return total


def draw_closed(v: Values, blank: Sample, loss: float, rng: Any) -> Sample:
    """In a mixture, P2 and C2 are those of the second class."""
    first = _chance(rng, v.get("PI", 1.0), 0, blank)
    _trap(v["P"], v["C"], first, blank.sessions[0], blank, loss, rng)
    if "PI" in v:
        _trap(v["P2"], v["C2"], ~first, blank.sessions[0], blank, loss, rng)
    return blank.where((blank.y == 1).any(1))


def closed(v: Values, data: Sample) -> Any:
    history, never = _trapped(v["P"], v["C"], data, data.sessions[0])
    if "PI" in v:
        share, other = v["PI"][..., 0], _trapped(v["P2"], v["C2"], data, data.sessions[0])
        history, never = share * history + (1 - share) * other[0], share * never + (1 - share) * other[1]
    total = np.log(history / (1 - never)) @ abs(data.counts)
    return total + (_never_caught(v["F0"][..., 0], never, True, data) if "F0" in v else 0)


def draw_robust(v: Values, blank: Sample, loss: float, rng: Any) -> tuple[Sample, list[int]]:
    """Half are there at first, and the rest arrive evenly. Also gives the number present in each session."""
    n, count, present = len(blank.y), len(blank.sizes), []
    arrival = np.where(rng.random(n) < 0.5, 0, rng.integers(1, count, n))
    alive, away = np.zeros((2, n), bool)
    for t, session in enumerate(blank.sessions):
        if t:
            gap = np.broadcast_to(blank.gaps, count - 1)[t - 1]
            alive &= _chance(rng, v["S"] ** gap, t - 1, blank)
            stays = _chance(rng, (1 - v["LEAVE"]) ** gap, t - 1, blank)
            away = alive & np.where(away, _chance(rng, v["AWAY"] ** gap, t - 1, blank), ~stays)
        alive |= arrival == t
        present.append(int((alive & ~away & (blank.counts > 0)).sum()))
        _trap(v["P"], v["C"], alive & ~away, session, blank, loss, rng)
    return blank.where((blank.y == 1).any(1)), present


def robust_rows(v: Values, data: Sample) -> tuple[Any, Any]:
    """The log of each row's chance, and the full likelihood's further terms."""
    caught = np.column_stack([(data.y[:, session] == 1).any(1) for session in data.sessions])
    here = away = ended = full = 0.0
    for t, session in enumerate(data.sessions):
        history, never = _trapped(v["P"], v["C"], data, session)
        if t:
            gap, over = np.broadcast_to(data.gaps, len(data.sizes) - 1)[t - 1], ~caught[:, t:].any(1)
            s = v["S"][..., t - 1] ** gap * ~(over & (data.counts < 0))
            stay, remain = (1 - v["LEAVE"][..., t - 1]) ** gap, v["AWAY"][..., t - 1] ** gap
            ended = ended + (here + away) * (1 - s) * over
            here, away = s * (here * stay + away * (1 - remain)), s * (here * (1 - stay) + away * remain)
        new = caught.argmax(1) == t
        here, away = (
            np.where(new, history / np.where(new, 1 - never, 1), here * history),
            away * ~caught[:, t],
        )
        full = full + (_never_caught(v["F0"][..., t], never, caught[:, t], data) if "F0" in v else 0)
    return np.log(here + away + ended), full


def robust(v: Values, data: Sample) -> Any:
    rows, full = robust_rows(v, data)
    return rows @ abs(data.counts) + full


def draw_nests(v: Values, blank: Sample, rng: Any) -> Sample:
    """Found in the season's first half, and checked every 1 to 5 days for half a season."""
    n, days = blank.y.shape
    found, every = rng.integers(1, days // 2 + 1, n), rng.integers(1, 6, n)
    found[0], present, checked, alive = 1, found.copy(), found.copy(), np.ones(n, bool)
    present[0] = checked[0] = 1
    for day in range(2, days + 1):
        age = day - found
        alive &= (age < 1) | _chance(rng, v["S"], day - 2, blank)
        visit = (
            (age > 0) & (age <= days // 2) & (present == checked) & ((age % every == 0) | (age == days // 2))
        )
        present, checked = np.where(visit & alive, day, present), np.where(visit, day, checked)
    return blank._replace(y=np.column_stack([found, present, checked, checked > present]))


def nests(v: Values, data: Sample) -> Any:
    found, present, checked, failed = data.y.T[:, :, None]
    day = np.arange(1, v["S"].shape[-1] + 1)
    lived = np.where((found <= day) & (day < present), v["S"], 1).prod(-1)
    doubtful = np.where((present <= day) & (day < checked), v["S"], 1).prod(-1)
    return np.log(lived * np.where(failed[:, 0], 1 - doubtful, 1)) @ data.counts


def draw_sites(v: Values, blank: Sample, rng: Any) -> Sample:
    occupied = _chance(rng, v["PSI"], 0, blank)
    for t, session in enumerate(blank.sessions):
        if t:
            goes, comes = (_chance(rng, v[name], t - 1, blank) for name in ("EXTINCT", "COLONISE"))
            occupied = np.where(occupied, ~goes, comes)
        _trap(v["P"], v["P"], occupied, session, blank, 0, rng)
    return blank


def sites(v: Values, data: Sample) -> Any:
    used, empty = v["PSI"][..., 0], 1 - v["PSI"][..., 0]
    for t, session in enumerate(data.sessions):
        if t:
            goes, comes = v["EXTINCT"][..., t - 1], v["COLONISE"][..., t - 1]
            used, empty = used * (1 - goes) + empty * comes, used * goes + empty * (1 - comes)
        used = used * _trapped(v["P"], v["P"], data, session)[0]
        empty = empty * ~(data.y[:, session] == 1).any(1)
    return np.log(used + empty) @ data.counts
