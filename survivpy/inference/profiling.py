"""Which quantities of a fit get a profile interval, and from where its ends are sought."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from survivpy.graph.operations import Array
from survivpy.inference.estimates import BOUND, Estimates, Reporter
from survivpy.inference.fitting import Fitted
from survivpy.optimiser.searching.search import work
from survivpy.optimiser.searching.starts import scattered

if TYPE_CHECKING:
    from survivpy.inference.profiles.intervals import Interval

UNASKED_PROFILES = 100
_PROFILE_STARTS, _PLAIN_PROFILE_STARTS = 9, 2  # the second for one unasked, of a fit with one maximum
_UNASKED_WORK = 10_000_000  # shared among those of a large model, which so gets ten at most
_SHAKES = 6  # random scouts for each end of a profile, where the fit has several maxima; 2 miss branches
_ATTEMPTS = 8  # a fit that profiles keep improving has no maximum to take intervals from


class Profiled(NamedTuple):
    c_hat: float
    estimates: Estimates
    intervals: "dict[int, Interval]"
    skipped: list[int]  # on a bound, and too costly to profile unasked


def _to_profile(fitted: Fitted, estimates: Estimates) -> tuple[list[int], list[int]]:
    """The quantities to profile, and those on a bound that must go without."""
    quantities, status = fitted.problem.quantities, estimates.status[0]
    sloped = fitted.problem.report.smoothly_linked(np.arange(len(quantities)))[1]
    # The profile of what depends on an effect would leave out the doubt about that effect.
    sloped &= np.array([not q.random for q in quantities], bool)
    usable = [
        k
        for k, q in enumerate(quantities)
        if q.state == "free" and sloped[k] and q.tied_to is None and np.isfinite(estimates.value[0, k])
    ]
    if not fitted.converged or fitted.settings.profile:
        return usable * fitted.converged, []
    on_bound = [k for k in usable if status[k] == BOUND]
    cost = work(fitted.likelihood)
    most = UNASKED_PROFILES if cost < _UNASKED_WORK // 10 else _UNASKED_WORK // cost
    # The upper end is all that can be said of a standard deviation on zero, so it is found at any cost.
    spreads = {name for name, *_ in fitted.problem.effects.spreads} if fitted.problem.effects else set()
    on_bound.sort(key=lambda k: quantities[k].name not in spreads)
    most = max(most, sum(quantities[k].name in spreads for k in on_bound))
    return on_bound[:most], on_bound[most:]


def _elsewhere(fitted: Fitted, profiles: int) -> Array:
    """Where else to seek the ends of profiles, which can branch though the fit has one maximum."""
    affordable = (
        _UNASKED_WORK // (1 if fitted.settings.profile else 10) // (profiles * work(fitted.likelihood) + 1)
    )
    wary = fitted.settings.profile or len(fitted.found.others) > 1
    count = min(fitted.found.starts - 1, _PROFILE_STARTS if wary else _PLAIN_PROFILE_STARTS, affordable)
    points = [m.x for m in fitted.found.others[1:4]] + [fitted.start] * (count > 0)
    if count > 1:
        rng = np.random.default_rng(fitted.settings.seed or 0)
        points += list(scattered(fitted.likelihood, fitted.data, fitted.start, count - 1, rng))
    return np.reshape(points, (len(points), len(fitted.x)))


def profiled(fitted: Fitted) -> Profiled:
    """A profile that finds a higher point moves the fit there, and all begins again."""
    intervals: dict[int, Interval] = {}
    for attempt in range(_ATTEMPTS):
        c_hat = fitted.c_hat()
        estimates = Reporter(fitted.problem, fitted.structure)(fitted.found.best, np.array([c_hat]))
        wanted, skipped = _to_profile(fitted, estimates)
        if not wanted:
            break
        from survivpy.inference.profiles import intervals as ends
        from survivpy.inference.profiles.tracer import HigherPoint

        if attempt == _ATTEMPTS - 1:
            intervals = dict.fromkeys(wanted, ends.Interval(math.nan, math.nan, ()))
            break
        try:
            intervals = ends.profile(
                fitted.problem,
                fitted.likelihood,
                fitted.found.best,
                estimates,
                wanted,
                c_hat,
                fitted.start,
                _elsewhere(fitted, len(wanted)),
                _SHAKES * (len(fitted.found.others) > 1) + (fitted.found.starts > 1),
            )
            break
        except HigherPoint as higher:
            fitted.improve(higher.x, "A profile came upon a higher likelihood")
    return Profiled(c_hat, estimates, intervals, skipped)
