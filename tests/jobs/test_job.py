"""The order of a job's procedures. The model is two binomials, so every answer has a closed form."""

import math

import pytest
from pytest import approx

import survivpy
from survivpy import JobError

MODEL = "PROC MODEL NPAR=2 ADDCELL; COHORT = 100; 80: S(1); COHORT = 100; 60: S(2);\n"
PAIR = "PROC ESTIMATE NAME=same; S(2) = S(1); PROC ESTIMATE NAME=differ;\n"
RATIO = 2 * sum(n * math.log(n / pooled) for n, pooled in [(80, 70), (20, 30), (60, 70), (40, 30)])


def run(steps, model=MODEL):
    return survivpy.loads(model + steps).run()


def names(items):
    return [item.name for item in items]


def codes(results):
    return [warning.code for warning in results.warnings]


def test_a_model_with_no_estimate_gets_one_fit():
    for steps in ("", "PROC TEST;", "PROC STOP; PROC ESTIMATE NAME=never; (("):
        results = run(steps)
        assert names(results.fits) == ["FIT1"]
        assert results["fit1"].parameters["S(2)"].estimate == approx(0.6)


def test_fits_are_numbered_across_the_job_and_never_share_a_name():
    results = run("PROC ESTIMATE; PROC ESTIMATE NAME=a; PROC ESTIMATE NAME=A;" + MODEL)
    assert names(results.fits) == ["FIT1", "a", "A#2", "FIT4"]
    assert codes(results) == ["fit-renamed"]


def test_each_fit_has_only_its_own_constraints_and_options():
    first, second = run("PROC ESTIMATE NOVAR CHAT=4; S(1) = 0.5; PROC ESTIMATE;").fits
    assert (first.parameters[0].estimate, first.covariance, first.c_hat) == (0.5, None, 4)
    assert (second.parameters[0].estimate, second.c_hat) == (approx(0.8), 1)
    assert second.covariance.matrix[0][0] == approx(0.8 * 0.2 / 100)


def test_a_test_covers_the_fits_before_it():
    results = run(PAIR + "PROC TEST CHAT=2; PROC ESTIMATE NAME=late; S(1) = 0.5;")
    assert [(t.name, t.statistic) for t in results.tests] == [("same vs differ", approx(RATIO / 2))]
    assert results["differ"].parameters[0].se == approx(0.04 * math.sqrt(2))
    assert (results["late"].weight, results["late"].c_hat) == (None, 1)


def test_of_two_tests_the_last_counts_and_says_so():
    results = run(PAIR + "PROC TEST CHAT=2; PROC TEST;")
    assert ([t.statistic for t in results.tests], codes(results)) == ([approx(RATIO)], ["option-ignored"])


def test_the_chat_of_a_test_replaces_those_of_its_fits():
    results = run(PAIR.replace("=same", "=same CHAT=PEARSON") + "PROC TEST CHAT=4;")
    assert [fit.c_hat for fit in results.fits] == [4, 4]


def test_models_are_ranked_apart():
    other = (
        MODEL.replace("80:", "30:") + "PROC ESTIMATE NAME=a; S(2) = S(1); PROC ESTIMATE NAME=b; PROC TEST;"
    )
    results = run(PAIR + "PROC TEST;" + other)
    assert [(t.model, t.name) for t in results.tests] == [(1, "same vs differ"), (2, "a vs b")]
    assert [a.model for a in results.averages] == [1, 1, 2, 2]
    assert results["a"].weight + results["b"].weight == approx(1)
    assert results["a"].parameters[0].estimate == approx(0.45)


@pytest.mark.parametrize("root", [0.2, 0.8])
def test_retain_starts_from_the_fit_that_it_names(root):
    # 4 S (1 - S) = 0.64 has two roots, and one start finds the nearer.
    steps = "PROC ESTIMATE NAME=low; S(1) < 0.5; PROC ESTIMATE NAME=high; S(1) > 0.5;"
    steps += f"PROC ESTIMATE STARTS=1; INITIAL; RETAIN = {'LOW' if root < 0.5 else 'high'};"
    results = run(steps, "PROC MODEL NPAR=1 ADDCELL; COHORT = 100; 64: 4*S(1)*(1 - S(1));")
    assert results[2].parameters[0].estimate == approx(root)


def test_a_simulation_takes_the_fits_up_to_the_next_one():
    steps = "PROC ESTIMATE NAME=same; S(2) = S(1);"
    steps += "PROC SIMULATE EXPECTED; INITIAL; S(1) = 0.9; S(2) = 0.5;" + PAIR + "PROC TEST;"
    steps += "PROC SIMULATE NSIM=5 SEED=1; INITIAL; RETAIN = same;" + MODEL
    results = run(steps)
    first, second = results.simulations
    assert [fit.model for fit in results.fits] == [1, 2]
    assert (names(first.fits), names(first.tests)) == (["same", "differ"], ["same vs differ"])
    assert [e.mean for e in first.fits["differ"].parameters] == approx([0.9, 0.5])
    assert (second.nsim, second.seed, len(second.fits), len(second.tests), len(results.tests)) == (
        5,
        1,
        1,
        0,
        0,
    )
    assert [e.truth for e in second.fits[0].parameters] == approx([0.7, 0.7])


def test_retain_means_the_fit_to_the_data_or_else_the_latest_simulated_one():
    def truth_after(opening):
        steps = "".join(f"PROC SIMULATE EXPECTED; ALL = {v}; PROC ESTIMATE NAME=a;" for v in (0.1, 0.2))
        last = run(opening + steps + "PROC SIMULATE EXPECTED; RETAIN = a;").simulations[-1]
        return last.fits[0].parameters[0].truth

    assert (truth_after("PROC ESTIMATE NAME=a;"), truth_after("")) == approx((0.8, 0.2))


@pytest.mark.parametrize(
    ("steps", "code"),
    [
        ("PROC ESTIMATE NOVARS;", "unknown-option"),
        ("PROC TEST NSIM=5;", "unknown-option"),
        ("PROC SIMULATE EXPECTED NSIM=5; ALL = 0.5;", "option-ignored"),
        ("PROC SIMULATE EXPECTED; ALL = 0.5; PROC ESTIMATE PROFILE;", "option-ignored"),
    ],
)
def test_an_option_that_does_nothing_draws_a_warning(steps, code):
    assert [(w.code, w.line) for w in run(steps).warnings] == [(code, 2)]


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ("PROC ESTIMATE ^MAXFN=0;", "whole number, 1 or more"),
        ("PROC ESTIMATE ^STARTS=2.5;", "whole number"),
        ("PROC ESTIMATE ^STARTS=1E9;", "limit"),
        ("PROC ESTIMATE ^SEED=-1;", "0 or more"),
        ("PROC ESTIMATE ^CHAT=0;", "above zero, or PEARSON"),
        ("PROC ESTIMATE ^NAME;", "takes one value"),
        ("PROC ESTIMATE ^PROFILE=1;", "takes no value"),
        ("PROC ESTIMATE ^INFORMATION=EXPECT;", "Did you mean EXPECTED"),
        ("PROC ESTIMATE SEED=1 ^SEED=2;", "given twice"),
        ("PROC TEST ^CHAT=PEARSON;", "most general fit"),
        ("^PROC TEST; PROC ESTIMATE;", "goes after the fits"),
        ("PROC ESTIMATE CHAT=2; PROC ESTIMATE; ^PROC TEST;", "2 in FIT1 and 1 in FIT2"),
        ("PROC SIMULATE ^NSIM=0; ALL = 0.5;", "whole number"),
        ("^PROC SIMULATE; S(1) = 0.5;", r"true value for S\(2\)"),
        ("PROC ESTIMATE NAME=first; PROC ESTIMATE; RETAIN = ^frist;", "Did you mean FIRST"),
        ("PROC ESTIMATE NAME=a; RETAIN = ^b; PROC ESTIMATE NAME=b;", "no earlier fit"),
        ("PROC ESTIMATE; PROC ESTIMATE; S(^3) = 1;", "3"),
    ],
)
def test_a_slip_is_located_before_anything_is_fitted(steps, message, monkeypatch):
    monkeypatch.setattr("survivpy.jobs.job.Fitted", lambda *_: pytest.fail("the fitting started"))
    with pytest.raises(JobError, match=message) as caught:
        run(steps.replace("^", ""))
    assert (caught.value.place.line, caught.value.place.column) == (2, steps.index("^") + 1)


def test_a_slip_in_a_late_simulation_is_found_before_the_first_fit(monkeypatch):
    monkeypatch.setattr("survivpy.jobs.job.Fitted", lambda *_: pytest.fail("the fitting started"))
    with pytest.raises(JobError, match="true value"):
        run("PROC ESTIMATE; PROC SIMULATE; S(1) = 0.5;")
