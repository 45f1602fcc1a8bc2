"""What a simulation's replicates say about each estimator and each test, with Monte Carlo errors."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from survivpy.diagnostics import Notice, listed
from survivpy.graph.operations import Array
from survivpy.inference import advice
from survivpy.inference.comparison import Pair
from survivpy.inference.estimates import (
    BOUND,
    ESTIMATED,
    REDUNDANT,
    STATUSES,
    Estimates,
    Reporter,
    interval,
    optional,
)
from survivpy.inference.fitting import Fitted
from survivpy.model.problem import Problem
from survivpy.model.quantities import Quantity
from survivpy.results import Named, Replicates, SimulatedEstimate, SimulatedFit, SimulatedTest
from survivpy.simulation.replicates import Outcome

LEVEL = 0.05
_BINS = 30


def columns(problem: Problem) -> Array:
    """The quantities whose replicates are kept: the others are constant, or repeat one of these."""
    return np.flatnonzero([q.state == "free" and q.tied_to is None for q in problem.quantities])


def _blank(quantity: Quantity, truth: float, mean: float, status: int) -> SimulatedEstimate:
    return SimulatedEstimate(
        name=quantity.name,
        truth=optional(truth),
        mean=optional(mean),
        sd=None,
        mean_se=None,
        coverage=None,
        bias=optional(mean - truth),
        kind=quantity.group,
        status=STATUSES[status],
        tied_to=quantity.tied_to,
    )


def _estimates(fitted: Fitted) -> Estimates:
    return Reporter(fitted.problem, fitted.structure)(
        fitted.found.best, np.array([fitted.settings.given_c_hat])
    )


def expected_fit(fitted: Fitted, truths: Array) -> SimulatedFit:
    value, se, status = (part[0] for part in _estimates(fitted))
    value = np.where((status == REDUNDANT) | (not fitted.converged), np.nan, value)
    found = [
        replace(
            _blank(q, truths[k], value[k], status[k]),
            mean_se=optional(se[k]),
            n_bound=int(status[k] == BOUND),
        )
        for k, q in enumerate(fitted.problem.quantities)
    ]
    converged = int(fitted.converged)
    return SimulatedFit(
        fitted.settings.name,
        converged,
        Named(found),
        1 - converged,
        int(BOUND in status),
        fitted.structure.rank,
    )


def _pair_name(fits: Sequence[Fitted], pair: Pair) -> tuple[str, int]:
    reduced, general = fits[pair.reduced], fits[pair.general]
    return (
        f"{reduced.settings.name} vs {general.settings.name}",
        general.structure.rank - reduced.structure.rank,
    )


def expected_test(fits: Sequence[Fitted], pair: Pair) -> SimulatedTest:
    """The likelihood ratio of the expected counts is the noncentrality of the test's chi-square."""
    from scipy.special import chdtri, chndtr

    (name, df), reduced, general = _pair_name(fits, pair), fits[pair.reduced], fits[pair.general]
    shift = max(2 * (general.value - reduced.value), 0) / general.settings.given_c_hat
    power = (
        1 - chndtr(chdtri(df, LEVEL), df, min(shift, 1e6))
        if reduced.converged and general.converged
        else math.nan
    )
    return SimulatedTest(name, df, optional(power), nested=pair.nested, n=1)


def _share(hits: Array) -> tuple[float | None, float | None]:
    if not len(hits):
        return None, None
    share = float(hits.mean())
    return share, math.sqrt(share * (1 - share) / len(hits))


def simulated_test(fits: Sequence[Fitted], outcomes: Sequence[Outcome], pair: Pair) -> SimulatedTest:
    from scipy.special import chdtri

    (name, df), reduced, general = _pair_name(fits, pair), outcomes[pair.reduced], outcomes[pair.general]
    good = reduced.converged & general.converged
    statistics = 2 * (general.kernel[good] - reduced.kernel[good]) / general.c_hat[good]
    return SimulatedTest(
        name, df, *_share(statistics > chdtri(df, LEVEL)), nested=pair.nested, n=int(good.sum())
    )


def _moments(values: Array) -> tuple[float, float, float, float]:
    """The mean and the standard deviation, each followed by its Monte Carlo error."""
    n = len(values)
    if n < 2:
        return float(values[0]) if n else math.nan, math.nan, math.nan, math.nan
    mean = float(values.mean())
    squares = (values - mean) ** 2
    sd = math.sqrt(squares.sum() / (n - 1))
    return mean, sd / math.sqrt(n), sd, float(squares.std()) / (2 * sd * math.sqrt(n)) if sd else 0.0


def _edges(values: Array) -> Array:
    """Estimates such as y/n lie on a lattice, and bins with unequal shares of it would be jagged."""
    least, span = values.min(), np.ptp(values)
    # Many distinct values among the first few show that there is no coarse lattice, without sorting all.
    for some in (values[: 40 * _BINS], values):
        shares = np.unique(((some - least) / span).round(6))
        if len(shares) > 20 * _BINS + 1:
            break
    steps = round(1 / np.diff(shares).min())
    if steps > 20 * _BINS or np.abs(shares * steps - np.rint(shares * steps)).max() > 0.01:
        return np.linspace(least, values.max(), _BINS + 1)
    width = steps // _BINS + 1
    return np.asarray(least + (np.arange(0, steps + width + 1, width) - 0.5) * span / steps)


def simulated_fit(fitted: Fitted, truths: Array, outcome: Outcome) -> SimulatedFit:
    quantities, base, good = fitted.problem.quantities, _estimates(fitted), outcome.converged
    kept = {quantities[k].name: column for column, k in enumerate(columns(fitted.problem))}
    found = []
    for k, quantity in enumerate(quantities):
        if quantity.state != "free" or fitted.structure.redundant[k]:
            value = base.value[0, k] if quantity.state == "fixed" else math.nan
            found.append(_blank(quantity, truths[k], value, base.status[0, k]))
            continue
        column = kept[quantity.tied_to or quantity.name]
        every, errors, status = (
            part[:, column][good] for part in (outcome.estimate, outcome.se, outcome.status)
        )
        values, has_se = every[(status != REDUNDANT) & np.isfinite(every)], np.isfinite(errors)
        mean, mean_error, sd, sd_error = _moments(values)
        mean_se, mean_se_error, _, _ = _moments(errors[has_se])
        above = outcome.above[good, column][has_se] if outcome.above.shape[1] else quantity.above
        lower, upper = interval(every[has_se], errors[has_se], quantity.scale, above)
        covered = (lower <= truths[k]) & (truths[k] <= upper)
        coverage, coverage_error = _share(covered) if math.isfinite(truths[k]) else (None, None)
        spread = len(values) > 1 and np.ptp(values) > 1e-9 * abs(mean)
        counts, edges = np.histogram(values, _edges(values)) if spread else (np.zeros(0), np.zeros(0))
        found.append(
            replace(
                _blank(quantity, truths[k], mean, ESTIMATED),
                sd=optional(sd),
                mean_se=optional(mean_se),
                coverage=coverage,
                mean_error=optional(mean_error),
                sd_error=optional(sd_error),
                mean_se_error=optional(mean_se_error),
                coverage_error=coverage_error,
                n_bound=int((status == BOUND).sum()),
                n_without_se=int((~has_se).sum()),
                edges=tuple(edges.tolist()),
                counts=tuple(map(int, counts)),
            )
        )
    return SimulatedFit(
        name=fitted.settings.name,
        n_converged=int(good.sum()),
        parameters=Named(found),
        n_failed=int((~good).sum()),
        n_on_bound=int((outcome.on_bound & good).sum()),
        n_parameters=fitted.structure.rank,
        replicates=Replicates(tuple(kept), outcome.estimate, outcome.se, outcome.kernel, good),
    )


def cautions(fitted: Fitted, truths: Array, expected: bool, varies: bool) -> Iterator[Notice]:
    """What the fit to the expected counts shows about a simulated fit. `varies`: the number caught does."""
    problem, name = fitted.problem, fitted.settings.name
    notices = [
        *problem.description.notices,
        *advice.on_estimates(problem, fitted.structure, fitted.found.best, _estimates(fitted)),
    ]
    notices += advice.on_search(problem, fitted.found, fitted.settings.maxfn, 0.0)
    pairs = zip(problem.quantities, truths, strict=True)
    if outside := [
        q.name
        for q, v in pairs
        # A floor at the number caught is each replicate's own.
        if q.state == "free" and (v > q.range.upper or (v < q.range.lower and not (varies and q.above)))
    ]:
        message = (
            f"The true value of {listed(outside)} lies outside its bounds in this fit, so no estimate can "
            "reach it."
        )
        notices.append(Notice("truth-outside-bounds", message))
    if not (expected or varies) and (added := listed(q.name for q in problem.quantities if q.added_variance)):
        message = (
            f"The standard error of {added} has a VARIANCE term for chance that the simulation does not "
            "draw, such as the number ever caught. Its spread is therefore too small, and its coverage too "
            "high."
        )
        notices.append(Notice("variance-not-simulated", message))
    for notice in notices:
        if expected or notice.code not in ("at-bound", "at-restriction", "not-converged"):
            yield replace(notice, fit=name)


def losses(fit: SimulatedFit, count: int) -> Iterator[Notice]:
    if fit.n_failed:
        message = (
            f"{fit.n_failed:,} of {count:,} replicates did not converge, and are left out of the summaries."
        )
        yield Notice("replicates-failed", message, fit=fit.name)
    if short := [p.name for p in fit.parameters if p.n_without_se and p.tied_to is None]:
        message = (
            f"{fit.n_on_bound:,} of {count:,} replicates ended on a bound. In some, {listed(short)} had no "
            "standard error; the mean standard error and the coverage are over the others."
        )
        yield Notice("replicates-on-bound", message, fit=fit.name)
