"""`compare`: PROC TEST from Python, for fits that have just been made and for saved ones."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Literal

from survivpy.api.boundary import announce, expect, workers_of
from survivpy.api.origins import origin, remember
from survivpy.diagnostics import JobError
from survivpy.inference.choosing.saved import check_same_data, with_c_hat
from survivpy.inference.comparison import Pair, ratio_test
from survivpy.jobs.conclusion import Conclusion
from survivpy.jobs.description import Made
from survivpy.jobs.job import Run
from survivpy.jobs.plan import test_of, unique
from survivpy.language.options import given_options
from survivpy.results import Fit, Named, RatioTest, Results


def compare(
    fits: Results | Iterable[Fit | Results] | Mapping[str, Fit],
    *,
    chat: float | Literal["fletcher"] | None = None,
    rank: Literal["aicc", "bic", "AICc", "BIC"] = "AICc",
    bootstrap: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Results:
    """PROC TEST: ranks fits of one model to the same data, tests them in pairs and averages them.

    Results stand for all their fits. Saved fits are ranked and averaged without being fitted again.
    """
    given, sources = _gathered(fits)
    options = given_options(chat=chat, rank=rank, bootstrap=bootstrap, seed=seed)
    test, c_hat = test_of(options, len(given))
    originals, taken = [fit for _, fit in given], set[str]()
    named = [_renamed(fit, unique(name, taken)) for name, fit in given]
    check_same_data(named)
    found = [origin(fit) for fit in originals]
    if saved := [fit.name for fit, made in zip(named, found, strict=True) if not made]:
        if test.bootstrap:
            raise JobError(
                f"{saved[0]} is a saved or copied fit, without its model. Fit it again to bootstrap it"
            )
        if test.fletcher:
            test, c_hat = test._replace(fletcher=False), _fletcher(named)
    origins = [made and _copied(made, fit.name, c_hat) for made, fit in zip(found, named, strict=True)]
    entries = [_under(fit, made, c_hat) for fit, made in zip(named, origins, strict=True)]

    run = Run(_carried(sources), workers_of(workers, scheduler))
    conclusion = Conclusion(origins, entries, 1, run.workers)
    conclusion.tests += _saved_tests(sources, originals, entries)
    with run.interruptible():
        run.conclude(conclusion, test)
    remember(run.results.fits, run.origins)
    said = {notice for fit in named for notice in fit.warnings} | set(_carried(sources).warnings)
    announce(notice for notice in run.results.warnings if notice not in said)
    return run.results


def _gathered(fits: object) -> tuple[list[tuple[str, Fit]], list[Results]]:
    items = [fits] if isinstance(fits, Results) else fits
    expect(items, Iterable, "fits", "results, or a list or dictionary of fits")
    assert isinstance(items, Iterable)
    given, sources = [], []
    for key, item in items.items() if isinstance(items, Mapping) else [(None, item) for item in items]:
        if key is None and isinstance(item, Results):
            given += [(fit.name, fit) for fit in item.fits]
            sources.append(item)
        else:
            expect(item, Fit, "each thing compared", "a fit")
            given.append((item.name if key is None else str(key), item))
    if not given:
        raise JobError("there are no fits to compare")
    return given, sources


def _renamed(fit: Fit, name: str) -> Fit:
    return replace(fit, name=name, warnings=tuple(replace(w, fit=w.fit and name) for w in fit.warnings))


def _fletcher(fits: Sequence[Fit]) -> float:
    most = max(fits, key=lambda fit: (fit.n_parameters, fit.kernel))
    if not (most.converged and (c_hat := most.gof.fletcher_c_hat) and c_hat > 0):
        raise JobError(
            f"{most.name}, the fit with the most parameters, has no Fletcher's c-hat. Give chat a value"
        )
    return c_hat


def _copied(made: Made, name: str, c_hat: float | None) -> Made:
    """A comparison may improve a fit, and must not change the caller's."""
    fitted = copy.copy(made.fitted)
    fitted.settings = fitted.settings._replace(name=name, chat=c_hat or fitted.settings.chat)
    return made._replace(fitted=fitted)


def _under(fit: Fit, made: Made | None, c_hat: float | None) -> Fit:
    if not c_hat or c_hat == fit.c_hat:
        return fit
    if not made:
        return with_c_hat(fit, c_hat)
    again, of_the_model = made.result(), [w for w in fit.warnings if w.fit is None]
    return replace(again, gof=fit.gof, warnings=(*of_the_model, *again.warnings))


def _carried(sources: Sequence[Results]) -> Results:
    """What was read, and the fits that failed, which a report of the ranking should still show."""
    studies = [replace(each, model=1) for source in sources for each in source.studies]
    failures = [replace(each, model=1) for source in sources for each in source.failures]
    about_pairs = ("not-ranked", "not-nested", "test-on-bound", "same-model")
    notices = [
        notice
        for source in sources
        for notice in source.warnings
        if notice.code == "fit-failed" or (notice.fit is None and notice.code not in about_pairs)
        if not any(notice in each.warnings for each in source.simulations)
    ]
    return Results(
        title=next((source.title for source in sources if source.title), None),
        studies=tuple(studies[:1]),
        failures=Named(failures),
        warnings=tuple(dict.fromkeys(notices)),
    )


def _saved_tests(
    sources: Sequence[Results], originals: Sequence[Fit], fits: Sequence[Fit]
) -> Iterator[RatioTest]:
    """Only its model shows what a fit is nested in, so saved fits keep the pairs that they came with."""
    places = {id(fit): k for k, fit in enumerate(originals) if not origin(fit)}
    for source in sources:
        known = {fit.name: places[id(fit)] for fit in source.fits if id(fit) in places}
        for old in (test for test in source.tests if test.reduced in known and test.general in known):
            pair = Pair(known[old.reduced], known[old.general], old.nested, old.on_bound)
            new = ratio_test(fits[pair.reduced], fits[pair.general], pair)
            same = fits[pair.general].c_hat == originals[pair.general].c_hat
            yield replace(old, name=new.name, reduced=new.reduced, general=new.general) if same else new
