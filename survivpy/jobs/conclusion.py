"""What follows the fits of one model: PROC TEST, and the bootstraps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from survivpy.diagnostics import Notice, Place
from survivpy.inference.choosing import ranking
from survivpy.inference.fitting import Fitted
from survivpy.inference.verdict import judged, share_c_hat
from survivpy.jobs.description import Made
from survivpy.jobs.plan import TestPlan
from survivpy.results import Fit, Named, RatioTest, Results
from survivpy.simulation.crew import Workers

if TYPE_CHECKING:
    from survivpy.inference.comparison import Pair
    from survivpy.simulation.bootstrap import Bootstrap

# Pairs grow as the square of the fits. Of more members of sets than the first, only the best few are tested.
ALL_TESTED, BEST_TESTED = 20, 8


class Conclusion:
    """A fit that was saved has no origin, and so is ranked and averaged but not tested again.

    Each step leaves its findings here at once, so that Ctrl-C loses none.
    """

    def __init__(self, origins: Sequence[Made | None], fits: Sequence[Fit], number: int, workers: Workers):
        self.origins, self.fits, self._number, self._workers = origins, list(fits), number, workers
        self.tests: list[RatioTest] = []
        self.improved: list[Made] = []
        self._live = {k: made for k, made in enumerate(origins) if made}
        self._notices: list[Notice] = []
        self._ranked: list[Fit] = []

    def draw(self, test: TestPlan | None) -> None:
        """The bootstraps come last, since a comparison may improve a fit."""
        kept = len(self.tests)
        pairs = self._compare(test) if test else []
        for k, made in self._live.items():
            self._bootstrap_fit(made.fitted, k)
        if test and test.bootstrap:
            bootstrap = self._bootstrap(test.bootstrap, test.seed, test.place)
            bootstrap.notices = self._notices
            for k, pair in enumerate(pairs, kept):
                reduced, general = (self._live[each].fitted for each in pair[:2])
                self.tests[k] = bootstrap.ratio(reduced, general, self.tests[k])
            if bootstrap.stopped:
                raise KeyboardInterrupt

    def _compare(self, test: TestPlan) -> "list[Pair]":
        from survivpy.inference.comparison import Pair, cautions, pair_up, ratio_test

        live = {k: made for k, made in self._live.items() if k < test.fits}
        if test.fletcher:
            share_c_hat([made.fitted for made in live.values()], test.place)
            self._renew(live, [])
        before, chosen = {k: made.fitted.value for k, made in live.items()}, self._to_test(live, test)
        pairs = [
            Pair(chosen[a], chosen[b], *rest) for a, b, *rest in pair_up([live[k].fitted for k in chosen])
        ]
        improved = {k: made for k, made in live.items() if made.fitted.value != before[k]}
        if improved and test.fletcher:
            share_c_hat([made.fitted for made in live.values()], test.place)
        self._renew(live if improved and test.fletcher else improved, list(improved))
        self.improved += improved.values()

        self.fits[: test.fits] = fits = ranking.ranked(self.fits[: test.fits], test.criterion, test.place)
        self._ranked = [fit for fit in fits if fit.weight is not None] * (len(fits) > 1)
        self.tests += [ratio_test(fits[pair.reduced], fits[pair.general], pair) for pair in pairs]
        # Fits that the user wrote out one by one are repeated only on purpose.
        unseen = len(live) < len(fits) or any(fit.set_name for fit in fits)
        notices = [
            *ranking.left_out(fits),
            *(ranking.repeats(fits) if unseen else ()),
            *cautions(self.tests, test.criterion),
        ]
        self._notices += [replace(notice, line=test.place and test.place.line) for notice in notices]
        return pairs

    def _renew(self, origins: dict[int, Made], moved: Sequence[int]) -> None:
        for k, made in origins.items():
            old, new = self.fits[k], made.result()
            of_the_model = [notice for notice in old.warnings if notice.fit is None]
            gof = new.gof if k in moved else old.gof
            self.fits[k] = replace(new, gof=gof, warnings=(*of_the_model, *new.warnings))

    def _to_test(self, live: dict[int, Made], test: TestPlan) -> list[int]:
        of_sets = [k for k in live if self.fits[k].set_name]
        if len(of_sets) <= ALL_TESTED:
            return list(live)
        scores = [
            (score, k) for k in of_sets if (score := ranking.score(self.fits[k], test.criterion)) is not None
        ]
        return sorted({*live} - {*of_sets} | {k for _, k in sorted(scores)[:BEST_TESTED]})

    def _bootstrap(self, count: int, seed: int | None, place: Place | None) -> "Bootstrap":
        from survivpy.simulation.bootstrap import Bootstrap

        return Bootstrap(count, seed, self._workers, place)

    def _bootstrap_fit(self, fitted: Fitted, k: int) -> None:
        fit, settings = self.fits[k], fitted.settings
        if settings.bootstrap and fit.gof.bootstrap_n is None:
            bootstrap = self._bootstrap(settings.bootstrap, settings.seed, settings.place)
            gof = bootstrap.goodness(fitted, fit.gof)
            more = [replace(notice, fit=fit.name) for notice in bootstrap.notices]
            self.fits[k] = replace(fit, gof=gof, warnings=(*fit.warnings, *more))
            if bootstrap.stopped:
                raise KeyboardInterrupt

    def _numbered(self, items: Any) -> list[Any]:
        return [each if each.model == self._number else replace(each, model=self._number) for each in items]

    def _with_averages(self, results: Results) -> Results:
        from survivpy.inference.choosing import averages

        ranked = self._ranked
        return replace(
            results,
            averages=Named([*results.averages, *self._numbered(averages.averages(ranked))]),
            importance=Named([*results.importance, *self._numbered(ranking.importance(ranked))]),
            curves=(*results.curves, *self._numbered(averages.curves(ranked))),
        )

    def added_to(self, results: Results) -> Results:
        fits, live = list(self.fits), self._live
        verdicts = judged([made.fitted for made in live.values()], [fits[k] for k in live]) if live else []
        for k, fit in zip(live, verdicts, strict=True):
            fits[k] = fit
        fits = [replace(fit, model=self._number, curves=tuple(self._numbered(fit.curves))) for fit in fits]
        if self._ranked:
            results = self._with_averages(results)
        return replace(
            results,
            fits=Named([*results.fits, *fits]),
            tests=Named([*results.tests, *self._numbered(self.tests)]),
            warnings=(*results.warnings, *(n for fit in fits for n in fit.warnings), *self._notices),
        )
