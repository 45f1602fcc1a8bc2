"""What the results hold about one model, and which of its fits matter most."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from survivpy import results as r
from survivpy.report.formats import defined
from survivpy.report.names import split

MANY_FITS = 20  # past which nobody reads each one
BEST_FEW = 5


class Analysis(NamedTuple):
    model: int
    study: r.StudySummary | None
    fits: Sequence[r.Fit]  # best first
    tests: Sequence[r.RatioTest]
    averages: Sequence[r.Average]
    importance: Sequence[r.Importance]
    curves: Sequence[r.Curve]
    failures: Sequence[r.Failure]

    @property
    def ranked(self) -> list[r.Fit]:
        return [fit for fit in self.fits if defined(fit.delta)]

    @property
    def occasions(self) -> tuple[str, ...]:
        return self.study.times if self.study else ()

    @property
    def general(self) -> r.Fit | None:
        """The converged fit with the most parameters."""
        converged = (fit for fit in self.fits if fit.converged)
        return max(converged, key=lambda fit: (fit.n_parameters, fit.kernel), default=None)

    def detailed(self, all_fits: bool = False) -> Sequence[r.Fit]:
        """Of many, the best few. One that was written by itself and not ranked is wanted for its own sake."""
        if all_fits or len(self.fits) <= MANY_FITS:
            return self.fits
        rivals = self.ranked or sorted((fit for fit in self.fits if fit.set_name), key=_score)
        best = {id(fit) for fit in rivals[:BEST_FEW]}
        return [fit for fit in self.fits if id(fit) in best or not (fit.set_name or defined(fit.delta))]


def _score(fit: r.Fit) -> float:
    return fit.qaicc if fit.converged and defined(fit.qaicc) else math.inf


def analyses(results: r.Results) -> list[Analysis]:
    parts = (results.fits, results.tests, results.averages, results.importance, results.curves)
    everything = (*parts, results.failures, results.studies, results.simulations)
    return [
        Analysis(
            model,
            next((study for study in results.studies if study.model == model), None),
            in_rank_order([fit for fit in results.fits if fit.model == model]),
            [each for each in results.tests if each.model == model],
            [each for each in results.averages if each.model == model],
            [each for each in results.importance if each.model == model],
            [each for each in results.curves if each.model == model],
            [each for each in results.failures if each.model == model],
        )
        for model in sorted({item.model for part in everything for item in part})
    ]


def in_rank_order(fits: Sequence[r.Fit]) -> list[r.Fit]:
    """Best first. Fits that were not ranked follow, in the order of the job."""
    return sorted(fits, key=lambda fit: fit.delta if defined(fit.delta) else math.inf)


def criterion(fits: Sequence[r.Fit]) -> str:
    """AICc or BIC, with a Q before it where it allows for a c-hat."""
    ranked = [fit for fit in fits if defined(fit.delta)] or fits
    name = "BIC" if any(fit.ranked_by == "BIC" for fit in ranked) else "AICc"
    return "Q" * any(fit.c_hat != 1 for fit in ranked) + name


def random_in_time(fit: r.Fit) -> list[str]:
    """The families with an effect such as (1|time), which shows as the coefficient `S:sd(time)`."""
    effects = (e.name.partition(":sd(") for e in fit.coefficients)
    return list(dict.fromkeys(f for f, _, axes in effects if "time" in axes[:-1].lower().split(":")))


def free_in_time(family: str, random: r.Fit, fits: Sequence[r.Fit]) -> r.Fit | None:
    """The fit most like `random` among those that give this family a fixed effect of time instead."""

    def values(fit: r.Fit) -> int:
        return len({e.estimate for e in fit.parameters if split(e.name)[0] == family})

    def is_free(fit: r.Fit) -> bool:
        own = [term.lower().split(":")[1:] for term in fit.terms if term.startswith(f"{family}:")]
        timed = not own or any("time" in term for term in own)
        # Two free estimates may meet on a bound.
        return timed and family not in random_in_time(fit) and 2 * values(fit) > values(random) > 1

    def others(fit: r.Fit) -> set[str]:
        return {term for term in fit.terms if not term.startswith(f"{family}:")}

    return min(
        (fit for fit in fits if fit.converged and is_free(fit)),
        key=lambda fit: (len(others(fit) ^ others(random)), abs(values(fit) - values(random))),
        default=None,
    )
