"""Ties with an offset, ragged sessions, and the clauses of DERIVED."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize
from scipy.special import expit, logit

import survivpy

PAIRS = """PROC MODEL ADDCELL; PARAMETERS A(time=1:2), B(time=1:2); {}
COHORT = 50; 10: A(1); COHORT = 60; 30: A(2); COHORT = 40; 15: B(1); COHORT = 70; 50: B(2);
"""
HITS, TRIALS = np.array([10, 30, 15, 50]), np.array([50, 60, 40, 70])


@pytest.mark.parametrize(
    ("formula", "design"),
    [
        ("A ~ time", [[1, 0, 0], [0, 1, 0], [1, 0, 1], [0, 1, 1]]),
        ("A ~ 0 + x", [[1, 0], [3, 0], [1, 1], [3, 1]]),
    ],
)
def test_an_offset_is_a_column_of_a_logistic_regression(fit, formula, design):
    def loss(beta):
        p = expit(np.array(design) @ beta)
        return -(HITS @ np.log(p) + (TRIALS - HITS) @ np.log1p(-p))

    best = minimize(loss, np.zeros(len(design[0])), tol=1e-9)
    found = fit(PAIRS.format("COVARIATE x(time) = 1, 3;") + f"PROC ESTIMATE; B ~ A + recapture; {formula};")
    assert (found.kernel, found.n_parameters) == approx((-best.fun, len(best.x)))
    assert found.coefficients["B:recapture"].estimate == approx(best.x[-1], abs=1e-5)


def test_an_offset_takes_the_other_familys_link(fit):
    found = fit(PAIRS.format("") + "PROC ESTIMATE; A ~ 1, LINK=LOG; B ~ recapture + A;")
    assert found.coefficients["B:recapture"].estimate == approx(math.log(65 / 40))


def test_true_values_give_the_offset(run):
    job = (
        PAIRS.format("")
        + "PROC SIMULATE NSIM=2 SEED=1; A = 0.3; B = 0.6; PROC ESTIMATE; A ~ 1; B ~ A + recapture;"
    )
    assert run(job).simulations[0].fits[0].parameters["B:recapture"].truth == approx(logit(0.6) - logit(0.3))


@pytest.mark.parametrize("clauses", ["VARIANCE = 9, ABOVE = 10", "ABOVE = 10, VARIANCE = 9"])
def test_an_interval_stays_above_its_floor(fit, clauses):
    found = fit(PAIRS.format(f"DERIVED POSITIVE N = 10/A(1), {clauses};") + "PROC ESTIMATE;").derived
    w = math.exp(1.96 * math.sqrt(math.log(1 + (250**2 * 0.16 / 50 + 9) / 40**2)))
    assert len(found) == 1
    assert (found["N"].lower, found["N"].upper) == approx((10 + 40 / w, 10 + 40 * w))


def test_a_quantity_may_still_be_named_above(fit):
    found = fit(PAIRS.format("DERIVED POSITIVE BELOW = A(1), ABOVE = A(2), AT = B(1);") + "PROC ESTIMATE;")
    assert (found.derived["ABOVE"].estimate, found.derived["AT"].estimate) == approx((0.5, 15 / 40))


def test_a_derived_quantity_at_a_covariates_value(fit):
    model = PAIRS.format("COVARIATE x(time) = 1, 3; DERIVED MID = A(1), AT x = 2;")
    assert fit(model + "PROC ESTIMATE; A ~ x;").derived["MID"].estimate == approx(1 / 3)
    with pytest.raises(survivpy.JobError, match="Y is not a covariate"):
        fit(model.replace("AT x", "AT y") + "PROC ESTIMATE;")


def test_the_padding_of_a_short_session_is_not_reported(fit):
    model = """PROC MODEL ADDCELL SESSIONS=1,2; PARAMETERS A(session=1:2, time=1:2);
    COVARIATE x(session, time) = 0, 1, 0;
    COHORT = 50; 10: A(1,1); COHORT = 60; 30: A(2,1); COHORT = 50; 20: A(2,2); PROC ESTIMATE;"""
    found = fit(model + "A ~ x;")
    assert {p.name: p.estimate for p in found.parameters} == approx(
        {"A(1,1)": 0.3, "A(2,1)": 0.5, "A(2,2)": 0.3}
    )
    assert not found.warnings
    with pytest.raises(survivpy.JobError, match="past the end of its session"):
        fit(model + "A(1,2) = 0;")
