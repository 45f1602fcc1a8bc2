"""COMPONENTS, against the formulas of Burnham and White (2002) for independent estimates."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq
from scipy.stats import chi2

DEATHS = np.array([12, 25, 9, 18, 31, 14, 20, 7, 16, 27])


@pytest.mark.parametrize(("option", "c_hat", "section"), [("", 1, 10), ("CHAT=1.5", 1.5, 8)])
def test_the_moment_estimates(fit, fates, option, c_hat, section):
    s = 1 - DEATHS[:section] / 60
    sampling = c_hat * s * (1 - s) / 60

    def mean(v):
        return np.average(s, weights=1 / (sampling + v))

    def solved(target):
        return brentq(lambda v: np.sum((s - mean(v)) ** 2 / (sampling + v)) - target, 0, 1, xtol=1e-15)

    df = section - 1
    v, lower, upper = (solved(target) for target in (df, *chi2.ppf([0.975, 0.025], df)))
    (ours,) = fit(f"{fates(DEATHS)} PROC ESTIMATE {option}; COMPONENTS S(1:{section}) ~ 1;").components
    assert [ours.sigma, ours.sigma_lower, ours.sigma_upper] == approx(np.sqrt([v, lower, upper]), rel=1e-5)
    (intercept,) = ours.coefficients
    assert (intercept.estimate, intercept.se) == approx(
        (mean(v), np.sum(1 / (sampling + v)) ** -0.5), rel=1e-5
    )
    shrunk = mean(v) + np.sqrt(v / (v + sampling)) * (s - mean(v))
    assert [each.estimate for each in ours.shrunk] == approx(shrunk, rel=1e-5)


def test_estimates_that_vary_less_than_chance_shrink_to_their_mean(fit, fates):
    (ours,) = fit(f"{fates([15, 16, 15, 14, 15])} PROC ESTIMATE; COMPONENTS S ~ 1;").components
    assert ours.sigma == ours.sigma_lower == 0
    assert [each.estimate for each in ours.shrunk] == approx([ours.coefficients[0].estimate] * 5)


@pytest.mark.parametrize(("deaths", "formula"), [([*DEATHS, 0], ""), (DEATHS, "S ~ TREND(time);")])
def test_estimates_on_a_bound_or_tied_are_left_out_and_the_advice_works(fit, fates, deaths, formula):
    ours = fit(f"{fates(deaths)} PROC ESTIMATE; {formula} COMPONENTS S ~ 1;")
    assert not ours.components and "components-left-out" in {warning.code for warning in ours.warnings}
    assert fit(f"{fates(deaths)} PROC ESTIMATE; COMPONENTS S(1:10) ~ 1;").components[0].sigma > 0
