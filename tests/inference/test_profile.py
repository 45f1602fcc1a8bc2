"""Profile intervals against root-finding on likelihoods written out here."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

CUT = stats.chi2.ppf(0.95, 1) / 2


def ends(loglik, estimate, cut=CUT, least=1e-9, most=1 - 1e-9):
    return [
        optimize.brentq(lambda v: loglik(estimate) - loglik(v) - cut, estimate, far) for far in (least, most)
    ]


@pytest.mark.parametrize("n", [3, 25, 10**6, 10**13])
def test_an_estimate_on_a_bound_is_profiled_unasked(fit, binomials, n):
    rate = fit(binomials((0, n))).parameters[0]
    assert (rate.profile_lower, rate.profile_upper) == approx(
        (0, -math.expm1(-CUT / n)), rel=1e-2 if n > 1e9 else 1e-5, abs=0
    )


@pytest.mark.parametrize("c_hat", [1, 2.5])
def test_a_binomial_and_a_function_of_it(fit, binomials, c_hat):
    found = fit(
        binomials((3, 20), extra="DERIVED LIFE = -1/LOG(S(1));") + f"PROC ESTIMATE PROFILE CHAT={c_hat};"
    )
    wanted = ends(lambda p: stats.binom.logpmf(3, 20, p), 0.15, CUT * c_hat)
    assert [found.parameters[0].profile_lower, found.parameters[0].profile_upper] == approx(wanted, rel=1e-5)
    assert [found.derived[0].profile_lower, found.derived[0].profile_upper] == approx(
        -1 / np.log(wanted), rel=1e-5
    )


def test_the_other_parameters_are_maximised_out(fit, binomials):
    found = fit(
        binomials((12, 20), (5, 15), extra="DERIVED BOTH = S(1)*S(2);") + "PROC ESTIMATE PROFILE;"
    ).derived[0]

    def profile(product):
        def loss(a):
            return -stats.binom.logpmf([12, 5], [20, 15], [a, product / a]).sum()

        return -optimize.minimize_scalar(loss, bounds=(product, 1), options={"xatol": 1e-10}).fun

    assert [found.profile_lower, found.profile_upper] == approx(ends(profile, 0.2, CUT, 0.01, 0.9), rel=1e-5)


def test_a_restriction_moves_with_the_profile(fit):
    """At X2 = 1 the weight X0 is zero, so the Hessian is far from definite on the way down."""
    cell = "{}: {}*(X0*X1**{k}*(1-X1)**{j} + (1-X0)*X2**{k}*(1-X2)**{j});"
    cells = "".join(cell.format(2 * (k == 4), math.comb(4, k), k=k, j=4 - k) for k in range(5))
    job = f"PROC MODEL; PARAMETERS X0, X1, X2; COHORT = 2; {cells}"
    job += "PROC ESTIMATE STARTS=1; X1 < X2; INITIAL; X0 = 0; X1 = .999999; X2 = .999999;"
    assert fit(job).parameters["X2"].profile_lower == approx(math.exp(-CUT / 8), rel=1e-5)


def test_an_interval_with_no_end(fit):
    found = fit(
        "PROC MODEL ADDCELL; PARAMETERS POSITIVE H; COHORT=10; 1: .05 + .9*EXP(-H); PROC ESTIMATE PROFILE;"
    )
    assert found.parameters[0].profile_upper is None
    assert "profile-unbounded" in {notice.code for notice in found.warnings}


def test_a_higher_maximum_met_on_the_way_becomes_the_fit(fit):
    job = (
        "PROC MODEL NPAR=1 ADDCELL; COHORT=10; 1: .05 + (S(1) - .5)**2; COHORT=2; 1.1: S(1); PROC ESTIMATE "
        "STARTS=1 {}; INITIAL; ALL=.3;"
    )
    assert (
        fit(job.format("")).parameters[0].estimate < 0.5 < fit(job.format("PROFILE")).parameters[0].estimate
    )


def test_past_a_hundred_the_rest_wait_for_profile(fit, binomials):
    found = fit(binomials(*[(0, 9)] * 103))
    assert sum(p.profile_upper is not None for p in found.parameters) == 100
    assert "profiles-skipped" in {notice.code for notice in found.warnings}


def test_an_end_is_sought_on_other_branches(fit):
    """The data want a constant mean, which the curve gives with either term alone."""
    counts = [0, 0, 2, 2, 0, 2, 2, 0, 1, 3]
    calls = "".join(f"INLINE CALL POISSON({y}, A*EXP(-B*{t}) + C);" for t, y in enumerate(counts, 1))
    job = (
        f"PROC MODEL; PARAMETERS POSITIVE A, C; PARAMETERS B; {calls} PROC ESTIMATE PROFILE; INITIAL; A=0; "
        "B=1;"
    )
    assert fit(job).parameters["C"].profile_lower == 0


@pytest.mark.parametrize("n", [20, 10**5])
def test_a_probability_that_its_link_carries_to_a_bound(fit, n):
    found = fit(
        f"""PROC MODEL ADDCELL; PARAMETERS A; PARAMETERS REAL B; COHORT={n}; 0: A;
        PROC ESTIMATE STARTS=1; A = EXPIT(B); INITIAL; B = -1;"""
    )
    assert found.parameters["A"].profile_upper == approx(-math.expm1(-CUT / n), rel=1e-4)


@pytest.mark.parametrize(
    ("text", "function"), [("S(1)**2", np.square), ("3 - 2*S(1)", lambda s: 3 - 2 * s), ("EXP(S(1))", np.exp)]
)
@pytest.mark.parametrize(("y", "n"), [(3, 8), (4, 10), (9, 20)])
def test_an_interval_that_reaches_the_end_of_a_range_which_was_not_declared(fit, text, function, y, n):
    job = f"PROC MODEL NPAR=1 ADDCELL; DERIVED L = {text}; COHORT = {n}; {y}: S(1)/2; PROC ESTIMATE PROFILE;"
    found, top = fit(job).derived["L"], stats.binom.logpmf(y, n, y / n) - stats.chi2.ppf(0.95, 1) / 2
    least = optimize.brentq(lambda s: stats.binom.logpmf(y, n, s / 2) - top, 1e-6, 2 * y / n)
    assert [found.profile_lower, found.profile_upper] == approx(sorted(map(function, (least, 1.0))), abs=1e-6)
