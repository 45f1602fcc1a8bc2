"""What the tests of fit mean for a model's fits."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from survivpy.diagnostics import Notice, Place
from survivpy.inference import adequacy
from survivpy.inference.fitting import Fitted
from survivpy.inference.goodness import chi_square_tail
from survivpy.model.covariates import OF_HISTORIES
from survivpy.model.problem import Problem, is_individual, statistic_for
from survivpy.results import ContingencyTest, Fit, GoodnessOfFit

LEVEL = 0.05
_CLEAR = 0.01  # for a second test, so that the two together reject few more true models than one
_CODES = ("lack-of-fit", "sparse-c-hat")
_SURVIVAL = ("PHI", "S")
_SERIOUS = 3  # a c-hat past which the structure is at fault (Lebreton and others 1992)
_APART = 1.2  # where the bootstrap's c-hat passes Fletcher's by more than this, the safer is offered
_ASK = "BOOTSTRAP=1000 on PROC ESTIMATE"


def share_c_hat(fits: Sequence[Fitted], place: Place | None) -> None:
    """Gives them all the Fletcher's c-hat of the one with the most parameters."""
    most = max(fits, key=lambda each: (each.structure.rank, each.value))
    c_hat = adequacy.fletcher(most.likelihood, most.problem, most.x, most.structure.rank, place)
    for each in fits:
        each.settings = each.settings._replace(chat=c_hat)


def why_untestable(problem: Problem) -> str:
    """For a fit that has no statistic."""
    if problem.effects:
        return "random effects take up the lack of fit that a test would look for, so test a fit without them"
    if problem.observations.sd_estimated:
        return "an estimated standard deviation takes up any lack of fit"
    return problem.origin.model.study.untested if problem.origin.model.study else ""


def _by_age(fitted: Fitted) -> tuple[bool, bool]:
    """Whether the first age class has a survival of its own, and whether age matters in any other way."""
    values, found = fitted.values(fitted.x), defaultdict[bool, bool](bool)
    for family in fitted.problem.origin.model.scope.symbols.values():
        axes = [axis.name for axis in family.axes]
        if family.role != "parameter" or "age" not in axes:
            continue
        k, classes = axes.index("age"), defaultdict[tuple[int, ...], dict[int, float]](dict)
        for name, at in family.elements():
            if name.upper() in values:
                classes[at[:k] + at[k + 1 :]][at[k]] = values[name.upper()]
        for own in classes.values():
            found[family.name in _SURVIVAL] |= len(set(own.values())) > 1
            found[False] |= len({value for age, value in own.items() if age}) > 1
    return found[True], found[False]


def _follows_histories(problem: Problem) -> bool:
    named = {
        word for each in problem.regressions for c in each.coefficients for word in re.findall(r"\w+", c)
    }
    return is_individual(problem) and not named.isdisjoint(OF_HISTORIES)


def _of_the_data(fitted: Fitted) -> tuple[str, float] | None:
    """The study's own test, less what the fit allows for. What it rejects, no smaller fit can mend."""
    study = fitted.problem.origin.model.study
    tests: dict[str, ContingencyTest] = {t.name: t for t in (study.tests if study else ()) if t.group is None}
    total = next((test for name, test in tests.items() if "+" in name), None)
    if total is None or total.p is None or _follows_histories(fitted.problem):
        return None
    transients, otherwise = _by_age(fitted)
    if otherwise:
        return None
    if not transients:
        return total.name, total.p
    part = next(test for name, test in tests.items() if name.endswith(".SR"))
    mean = (total.expected or total.df) - (part.expected or part.df)
    p = chi_square_tail(total.statistic - part.statistic, round(mean))
    return None if p is None else (f"{total.name} without {part.name}", p)


def _best(fitted: Fitted, gof: GoodnessOfFit) -> tuple[str, float] | str:
    """The test to trust and its p-value, or why there is none."""
    problem, name = fitted.problem, statistic_for(fitted.problem)
    if name is None:
        return why_untestable(problem)
    if gof.bootstrap_p is not None and gof.bootstrap_of and (gof.bootstrap_c_hat or problem.outcomes):
        return "bootstrap", gof.bootstrap_p
    if not is_individual(problem) and (own := _of_the_data(fitted)):
        # The tests of the data pass a fit that is too simple, which its own cells can show up.
        if gof.pooled_p is not None and gof.pooled_p < _CLEAR and own[1] >= LEVEL:
            return "pooled Pearson", gof.pooled_p
        return own
    if problem.outcomes and not problem.origin.model.study:
        return "its outcomes have no cells to compare"
    if (gof.history_df if gof.history_df is not None else gof.df if name == "G" else 1) <= 0:
        return "no degrees of freedom are left"
    if name != "G" and (gof.partial or gof.p is None):
        return f"whole histories are too thinly spread for a chi-square, so add {_ASK}"
    if gof.p is None:
        return "its cells were chosen to suit its data"
    if gof.pooled_df == gof.df:
        # G rejects 7% of true models where cells expect only a few, and Pearson's statistic 5%.
        return "Pearson", gof.p if gof.pooled_p is None else gof.pooled_p
    if gof.pooled_p is None:
        return f"its cells are too sparse even when pooled, so add {_ASK}"
    return "pooled Pearson", gof.pooled_p


def _lack_of_fit(fitted: Fitted, gof: GoodnessOfFit) -> Iterator[str]:
    study, own = fitted.problem.origin.model.study, _of_the_data(fitted)
    tests = {gof.best_test: gof.best_p} if study or gof.best_test == "bootstrap" else {}
    doubt = ""
    if own and not is_individual(fitted.problem):
        tests[own[0]] = own[1]
    elif own and gof.bootstrap_p is None and not fitted.problem.effects:
        tests[own[0]], doubt = own[1], f" That test ignores the covariates; {_ASK} allows for them."
    failed = [
        f"{'the ' * (not name.startswith('Test'))}{name} (p {'< 0.0001' if p < 1e-4 else f'= {p:.4f}'})"
        for name, p in tests.items()
        if name and p is not None and p < LEVEL
    ]
    if not failed:
        return
    c_hat, option = gof.fletcher_c_hat, "FLETCHER"
    if gof.bootstrap_c_hat and not (c_hat and c_hat > max(1, gof.bootstrap_c_hat / _APART)):
        c_hat, option = gof.bootstrap_c_hat, f"{gof.bootstrap_c_hat:.2f}"
    advice = "Look for the cause, and add it to the model."
    if c_hat and c_hat > 1:
        advice = (
            "Look for the cause, and add it to the model; failing that, PROC TEST "
            f"CHAT={option}; multiplies the variances by {c_hat:.2f}."
        )
        advice += " So large a c-hat is more than overdispersion." * (c_hat > _SERIOUS)
    yield (
        f"This fit, the one with the most parameters, is rejected by {' and '.join(failed)}. Its errors may "
        f"be too small, and AICc may favour fits that are too large. {advice}{doubt}"
    )


def _warnings(fitted: Fitted, gof: GoodnessOfFit, largest: bool) -> Iterator[tuple[str, str]]:
    if largest and fitted.settings.chat is None:
        yield from (("lack-of-fit", message) for message in _lack_of_fit(fitted, gof))
    if fitted.settings.chat == "PEARSON" and gof.sparse:
        message = (
            "Many cells expect fewer than 2, so Pearson's statistic over its degrees of freedom is an "
            "erratic c-hat."
        )
        better = f" CHAT=FLETCHER allows for that, and gives {gof.fletcher_c_hat or 0:.2f}."
        yield "sparse-c-hat", message + better * bool(gof.fletcher_c_hat)


def judged(fitted: Sequence[Fitted], fits: Sequence[Fit]) -> list[Fit]:
    """Each with the test to trust, and the warnings that its tests call for."""
    sizes = [(fit.n_parameters, fit.kernel) for fit in fits if fit.converged]
    found, most = [], max(sizes, default=None)
    for each, fit in zip(fitted, fits, strict=True):
        if fit.converged:
            best, largest = _best(each, fit.gof), (fit.n_parameters, fit.kernel) == most
            test, p, untested = (None, None, best) if isinstance(best, str) else (*best, None)
            gof, place = replace(fit.gof, best_test=test, best_p=p, untested=untested), each.settings.place
            kept = [notice for notice in fit.warnings if notice.code not in _CODES]
            more = [Notice(*said, place and place.line, fit.name) for said in _warnings(each, gof, largest)]
            fit, most = replace(fit, gof=gof, warnings=(*kept, *more)), None if largest else most
        found.append(fit)
    return found
