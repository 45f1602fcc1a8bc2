"""The parametric bootstrap, which is simulation from a fit."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from survivpy.diagnostics import Notice, Place
from survivpy.graph.operations import Array
from survivpy.inference.comparison import Pair
from survivpy.inference.estimates import optional
from survivpy.inference.fitting import Fitted
from survivpy.inference.histories.measures import evidence_in, with_histories
from survivpy.inference.verdict import why_untestable
from survivpy.model.drawable import Drawable
from survivpy.model.problem import statistic_for
from survivpy.results import GoodnessOfFit, RatioTest
from survivpy.simulation.crew import Workers
from survivpy.simulation.experiments import World, forms, new_seed, weights
from survivpy.simulation.replicates import Outcome

_PERFECT = 1e-8  # a mean statistic this small is rounding


class Bootstrap:
    """Simulated p-values. `notices` and `stopped` say what went wrong on the way."""

    def __init__(self, count: int, seed: int | None, workers: Workers, place: Place | None) -> None:
        self.count, self.workers, self.place = count, workers, place
        self.seed = new_seed() if seed is None else seed
        self.notices: list[Notice] = []
        self.stopped = False

    def _world(self, fits: Sequence[Fitted], histories: bool) -> tuple[World, Drawable, list[Fitted]]:
        """Of the first fit; and the fits in the form that its data are drawn in."""
        found, again = forms([fitted.problem for fitted in fits], histories), []
        for fitted, form in zip(fits, found, strict=True):
            same = form.problem is fitted.problem
            again.append(fitted if same else fitted.carried(form.problem))
            self.notices += [notice for notice in form.notices if notice not in self.notices]
        form = found[0]._replace(problem=again[0].problem)
        x = fits[0].point_in(form.problem)
        return World(form, x, [each.problem for each in again[1:]], self.place), form, again

    def _from(
        self, world: World, fits: Sequence[Fitted], what: str, statistic: str | None = None
    ) -> tuple[list[Outcome], Array]:
        """Refits them all. Also gives the replicates where all converged."""
        pairs, problems = [Pair(0, 1, True)] if fits[1:] else [], [fitted.problem for fitted in fits]
        outcomes, self.stopped = world.run(
            fits, problems, pairs, False, self.count, self.seed, self.workers, statistic
        )
        self.notices += [n for n in weights(world.likelihood, self.place) if n not in self.notices]
        good, line = np.all([outcome.converged for outcome in outcomes], 0), self.place and self.place.line
        if not good.all():
            message = (
                f"{(~good).sum():,} of {len(good):,} bootstrap replicates for {what} did not converge, and "
                "are left out."
            )
            self.notices.append(Notice("replicates-failed", message, line))
        if self.stopped:
            message = (
                f"Stopped by Ctrl-C: the bootstrap for {what} is partial, from {len(good):,} of "
                f"{self.count:,} replicates."
            )
            self.notices.append(Notice("interrupted", message, line))
        return outcomes, good

    def _fields(self, simulated: Array, observed: float) -> dict[str, Any]:
        # The observed data count as one more replicate, so that p is never zero.
        p = (1 + (simulated >= observed - 1e-7).sum()) / (1 + len(simulated)) if len(simulated) else math.nan
        return {
            "bootstrap_p": optional(p),
            "bootstrap_n": self.count,
            "bootstrap_converged": len(simulated),
            "bootstrap_seed": self.seed,
        }

    def goodness(self, fitted: Fitted, gof: GoodnessOfFit) -> GoodnessOfFit:
        problem, name = fitted.problem, statistic_for(fitted.problem)
        if name is None:
            message = f"BOOTSTRAP was left out, as this fit has no test: {why_untestable(problem)}."
            self.notices.append(Notice("option-ignored", message, self.place and self.place.line))
        if name is None or not fitted.converged or (name == "G" and gof.g is None):
            return gof
        world, form, fits = self._world([fitted], name != "G")
        observed, study = gof.g or 0.0, problem.origin.model.study
        if form.observed:
            evidence = evidence_in(form, fitted.point_in(form.problem))
            beside = observed if problem.outcomes and not world.rewriter else 0.0
            observed = beside + sum(
                each.statistic(name, form.problem.origin.model.sessions) for each in evidence
            )
            if study and gof.deviance is None:
                gof = with_histories(gof, evidence[0], fitted.structure.rank)
        (outcome,), good = self._from(world, fits, fitted.settings.name, name if form.observed else None)
        mean = outcome.g[good].mean() if good.any() else 0
        # By hand, each animal may be a cohort of its own, and then the deviance measures no dispersion.
        c_hat = float(observed / mean) if mean > _PERFECT and (study or not problem.outcomes) else None
        return replace(
            gof, bootstrap_c_hat=c_hat, bootstrap_of=name, **self._fields(outcome.g[good], observed)
        )

    def ratio(self, reduced: Fitted, general: Fitted, test: RatioTest) -> RatioTest:
        """Simulated data are not overdispersed, so they meet the statistic after its division by c-hat."""
        if not test.nested or test.p is None or self.stopped:
            return test
        world, _, fits = self._world([reduced, general], False)
        (small, large), good = self._from(world, fits, test.name)
        return replace(test, **self._fields(2 * (large.kernel - small.kernel)[good], test.statistic))
