import math
from dataclasses import replace

import pytest

from survivpy.diagnostics import Notice
from survivpy.report.listing import listing
from survivpy.report.sections.analysis import free_in_time
from survivpy.report.sections.notices import shown_warnings
from survivpy.results import Average, ContingencyTest, Named, RatioTest, Results
from tests.report.samples import estimate, everything, fit, only, tied

YEARS = tuple(map(str, range(1981, 1988)))


def words(results, **options):
    return " ".join(listing(results, **options).split())


def many(n=256):
    """The last is best, and each is 2 worse than the next, so weights fall by a factor of e."""
    fits = [
        fit(
            f"m-{k}",
            statements=f"PHI ~ x{k}",
            set_name="m",
            delta=2.0 * (n - k),
            weight=(1 - 1 / math.e) * math.exp(k - n),
            warnings=(Notice("at-bound", f"Bound number {k}.", None, f"m-{k}"),),
        )
        for k in range(1, n + 1)
    ]
    return Results(fits=Named(fits), warnings=tuple(w for each in fits for w in each.warnings))


def test_a_large_set_opens_with_the_ranking_and_details_the_best_few():
    text = words(many())
    assert text.index("m-256 PHI ~ x256 670.866 0.000 0.6321") < text.index("Fit m-256, converged")
    assert [k for k in range(1, 257) if f"Bound number {k}." in text] == [252, 253, 254, 255, 256]
    assert "The other 236 fits" in text and "--all-fits" in text
    assert text.index("Details ==") < text.index("m-1 PHI ~ x1 670.866 510.000")
    assert len(shown_warnings(many())) == 5
    assert words(many(), all_fits=True).count("Bound number") == len(shown_warnings(many(), True)) == 256


def test_fits_written_one_by_one_and_not_ranked_are_all_given():
    fits = Named(replace(each, delta=None, weight=None, set_name=None) for each in many(30).fits)
    assert words(Results(fits=fits)).count("Bound number") == 30


def test_of_a_set_that_is_not_ranked_those_of_least_aicc_are_given():
    fits = Named(replace(each, delta=None, weight=None, qaicc=each.delta) for each in many(30).fits)
    text = words(Results(fits=fits))
    assert [k for k in range(1, 31) if f"Bound number {k}." in text] == [26, 27, 28, 29, 30]


def test_a_warning_about_a_comparison_stands_by_its_table_in_its_own_model():
    fits = [fit(name, model=model) for name, model in [("a", 1), ("b", 1), ("c", 2), ("d", 2)]]
    tests = [
        RatioTest("a vs b", "a", "b", 1, 1, 0.3, True),
        RatioTest("c vs d", "c", "d", 1, 1, 0.3, False, model=2),
    ]
    notices = (Notice("not-nested", "Not nested: c vs d."), Notice("stray-value", "A tiny group."))
    text = words(Results(fits=Named(fits), tests=Named(tests), warnings=notices))
    places = [text.index(each) for each in ("A tiny group", "Model 1", "Model 2", "Not nested: c", "Fit c,")]
    assert places == sorted(places)


@pytest.mark.parametrize(("p", "said"), [(0.2, "is not rejected"), (0.01, "is rejected")])
def test_whether_the_general_model_fits_comes_before_the_ranking(p, said):
    results, total = everything(), ContingencyTest("Test 2 + Test 3", None, 30.0, 20, p)
    gof = replace(fit().gof, best_test="bootstrap", best_p=p, fletcher_c_hat=1.234)
    fits = Named([replace(results["winter"], gof=gof), results["constant"]])
    text = words(replace(results, fits=fits, studies=(replace(results.studies[0], tests=(total,)),)))
    opening = text[: text.index("Ranking by")]
    assert f"varies with time {said} by Test 2 + Test 3: chi-square 30.00 on 20 df, p = {p:.4f}." in opening
    assert f"winter, {said} by the bootstrap test, p = {p:.4f}. It has a Fletcher's c-hat of 1.23." in opening


@pytest.mark.parametrize(("c_hat", "name"), [(1, "BIC"), (1.5, "QBIC")])
def test_a_ranking_by_bic_shows_bic(c_hat, name):
    fits = [
        fit(n, bic=700.0 + d, delta=d, weight=0.5, ranked_by="BIC", c_hat=c_hat)
        for n, d in [("a", 0), ("b", 1)]
    ]
    text = words(Results(fits=Named(fits)))
    assert f"Fit {name} Delta" in text and "b 701.000 1.000" in text and f"{name} 701.000" in text
    assert f"We ranked the fits by {name} " in text


def test_formulas_importance_failures_components_and_intervals_of_averages_are_shown():
    average = Average("PHI(1)", 0.57, 0.04, lower=0.49, upper=0.65, label="1981")
    text = words(replace(everything(), averages=Named([average])))
    for line in (
        "winter PHI ~ winter; CP ~ 1 670.866 2.000",
        "Fit winter, converged --------------------- PHI ~ winter; CP ~ 1",
        "PHI:winter 0.2689 1 of 2",
        "winter-3 PHI ~ winter winter is not a covariate",
        "PHI(1) 1981 0.570000 0.040000 0.490000 0.650000",
        "PHI 0.050000 0.020000 0.110000",
        "PHI(winter,2) 0.870000 0.060000",
    ):
        assert line in text


@pytest.mark.parametrize(
    ("times", "names", "shown"),
    [
        ((1, 2, 3, 4, 5, 6), YEARS, "1981 to 1986"),
        ((1, 4, 5, 6), YEARS, "1981, 1984 to 1986"),
        ((2, 3), YEARS, "1982, 1983"),
        ((1, 2, 3), ("May", "June", "July"), "May to July"),
    ],
)
def test_tied_parameters_name_just_their_occasions(times, names, shown):
    members = tied([f"PHI({group},{t})" for group in "ab" for t in times], 0.5, 0.1)
    labelled = [replace(e, label=names[t - 1]) for e, t in zip(members, times * 2, strict=True)]
    assert f"  {shown}  0.500000" in listing(only(fit(parameters=labelled, times={"PHI": names})))


def test_the_free_fit_for_a_random_effect_is_the_one_most_like_it():
    def yearly(name, *terms, distinct=4, **more):
        rates = [estimate(f"S({t})", 0.5 + 0.01 * (t % distinct)) for t in range(1, 5)]
        return fit(name, rates, terms=terms, **more)

    random = yearly("random", "R:age", coefficients=Named([estimate("S:sd(time)")]))
    unfit = [random, yearly("trend", "S:TREND(time)", "R:age"), yearly("constant", "R:age", distinct=1)]
    unfit.append(yearly("failed", "S:time", "R:age", converged=False))
    assert free_in_time("S", random, unfit) is None
    free = [yearly("other", "S:time", "R:time"), yearly("like", "S:time", "R:age")]
    assert free_in_time("S", random, [*unfit, *free]).name == "like"
