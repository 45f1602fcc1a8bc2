"""Simulated studies whose true model is known. The animals are drawn here, by none of survivpy's code."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit


def _frame(codes: Any, letters: str = "01", **columns: Any) -> pd.DataFrame:
    histories = ["".join(row) for row in np.array(list(letters))[np.asarray(codes, int)].tolist()]
    return pd.DataFrame({"ch": histories, "freq": 1} | columns)


def _alive(rng: Generator, first: Any, occasions: int, survival: Any) -> Any:
    deaths = first + rng.geometric(1 - survival, len(first))
    return (np.arange(occasions) >= first[:, None]) & (np.arange(occasions) < deaths[:, None])


def _marked(each: int, cohorts: int, occasions: int) -> tuple[Any, Any]:
    first = np.repeat(np.arange(cohorts), each)
    return first, first[:, None] == np.arange(occasions)


def cjs(
    rng: Generator, each: int, occasions: int, p: float, slope: float = 0, loss: float = 0
) -> pd.DataFrame:
    first, marked = _marked(each, occasions - 1, occasions)
    mass = rng.normal(size=len(first)).round(1)
    again = (
        _alive(rng, first, occasions, expit(0.85 + slope * mass)) & (rng.random(marked.shape) < p) & ~marked
    )
    lost = again & (rng.random(marked.shape) < loss)
    again &= lost.cumsum(1) - lost == 0
    return _frame(again | marked, mass=mass, freq=np.where(lost.any(1), -1, 1))


def multistate(rng: Generator, unknown: float = 0) -> pd.DataFrame:
    first, marked = _marked(200, 4, 5)
    second = (rng.random(marked.shape) < np.where(marked, 0.5, 0.3)).cumsum(1) % 2
    seen = marked | _alive(rng, first, 5, 0.8) & (rng.random(marked.shape) < np.where(second, 0.5, 0.7))
    return _frame(seen * np.where(rng.random(marked.shape) < unknown, 3, 1 + second), "0ABU")


def _pairs(live: Any, dead: Any) -> pd.DataFrame:
    return _frame(np.stack([live, dead], 2).reshape(len(live), -1))


def live_dead(rng: Generator, each: int, occasions: int, report: float, p: float = 0) -> pd.DataFrame:
    first, marked = _marked(each, occasions, occasions)
    alive = _alive(rng, first, occasions + 1, 0.6)
    near = alive[:, :-1] & _alive(rng, first, occasions, 0.85)
    dead = alive[:, :-1] & ~alive[:, 1:] & (rng.random(marked.shape) < report)
    return _pairs(marked | near & (rng.random(marked.shape) < p), dead)


def known_fate(rng: Generator) -> pd.DataFrame:
    first, _ = _marked(30, 3, 8)
    alive = _alive(rng, first, 9, 0.88)
    followed = alive[:, :-1] & _alive(rng, first, 8, 0.95)
    return _pairs(followed, followed & ~alive[:, 1:])


def entries(rng: Generator) -> pd.DataFrame:
    """The shares that enter keep the population level, so that Pradel's growth is constant."""
    first = rng.choice(5, 600, p=np.array([1, 0.3, 0.3, 0.3, 0.3]) / 2.2)
    seen = _alive(rng, first, 5, 0.7) & (rng.random((600, 5)) < 0.5)
    return _frame(seen[seen.any(1)])


def closed(rng: Generator, low: float, high: float) -> pd.DataFrame:
    seen = rng.random((300, 6)) < rng.choice([low, high], (300, 1))
    return _frame(seen[seen.any(1)])


def robust(rng: Generator) -> pd.DataFrame:
    present = _alive(rng, rng.choice(3, 400, p=[0.6, 0.2, 0.2]), 3, 0.8) & (rng.random((400, 3)) > 0.2)
    seen = present.repeat(2, 1) & (rng.random((400, 6)) < 0.5)
    return _frame(seen[seen.any(1)])


def occupancy(rng: Generator, seasons: int, slope: float = 0) -> pd.DataFrame:
    cover = rng.normal(size=150).round(1)
    changes = rng.random((150, seasons)) < 0.2
    changes[:, 0] = rng.random(150) < expit(0.4 + slope * cover)
    seen = (changes.cumsum(1) % 2).repeat(4, 1) * (rng.random((150, 4 * seasons)) < 0.4)
    seen[:30, -1] = 2
    return _frame(seen, "01.", cover=cover)


class Study(NamedTuple):
    kind: str
    draw: Callable[[Generator], pd.DataFrame]
    fit: str
    options: dict[str, Any] = {}  # noqa: RUF012


_LIVE, _MOVES = "PHI ~ 1; P ~ 1", "S ~ 1; P ~ state; PSI ~ state"
STUDIES = {
    "CJS": Study("CJS", partial(cjs, each=150, occasions=5, p=0.5), "PHI ~ time; P ~ 1"),
    "CJS, sparse": Study("CJS", partial(cjs, each=25, occasions=8, p=0.3), _LIVE),
    "CJS, mass and losses": Study(
        "CJS", partial(cjs, each=100, occasions=5, p=0.5, slope=0.7, loss=0.1), "PHI ~ mass; P ~ 1"
    ),
    "MULTISTATE": Study("MULTISTATE", multistate, _MOVES),
    "MULTISTATE, unknown": Study(
        "MULTISTATE", partial(multistate, unknown=0.2), f"{_MOVES}; KNOWN ~ 1; FIRST ~ 1", {"unknown": "U"}
    ),
    "BROWNIE": Study("BROWNIE", partial(live_dead, each=500, occasions=6, report=0.2), "S ~ 1; F ~ time"),
    "SEBER, sparse": Study(
        "SEBER", partial(live_dead, each=100, occasions=15, report=0.15), "S ~ 1; R ~ time"
    ),
    "KNOWNFATE": Study("KNOWNFATE", known_fate, "S ~ 1"),
    "BURNHAM": Study(
        "BURNHAM", partial(live_dead, each=150, occasions=4, report=0.3, p=0.6), "S ~ 1; P ~ 1; R ~ 1; F ~ 1"
    ),
    "POPAN": Study("POPAN", entries, f"{_LIVE}; PENT ~ 1"),
    "PRADEL": Study("PRADEL", entries, f"{_LIVE}; LAMBDA ~ 1"),
    "CLOSED": Study("CLOSED", partial(closed, low=0.3, high=0.3), "P ~ time; C ~ P"),
    "CLOSED, full mixture": Study(
        "CLOSED",
        partial(closed, low=0.2, high=0.7),
        "P ~ mixture; C ~ P",
        {"likelihood": "full", "mixtures": 2},
    ),
    "ROBUST": Study(
        "ROBUST", robust, "S ~ 1; LEAVE ~ 1; AWAY ~ LEAVE; P ~ 1; C ~ P", {"sessions": [2, 2, 2]}
    ),
    "OCCUPANCY, cover": Study("OCCUPANCY", partial(occupancy, seasons=1, slope=1), "PSI ~ cover; P ~ 1"),
    "OCCUPANCY, 3 seasons": Study(
        "OCCUPANCY",
        partial(occupancy, seasons=3),
        "P ~ 1; COLONISE ~ 1; EXTINCT ~ 1",
        {"sessions": [4, 4, 4]},
    ),
}
