"""CLOSED, ROBUST, NEST and OCCUPANCY against likelihoods that owe nothing to the engine, and closed forms."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import digamma

import survivpy
from benchmarks import visit_cases as cases
from benchmarks import visit_models as models
from benchmarks.visit_cases import STUDIES
from benchmarks.visit_models import Sample


def drawn(name, seed=1, **changes):
    study, rng = STUDIES[name]._replace(**changes), np.random.default_rng(seed)
    return study, cases.draw(study, study.truth, cases.blank(study, rng), rng)[0]


def from_text(tmp_path, kind, text, statements="", **options):
    (tmp_path / "data.txt").write_text(text, encoding="utf-8")
    return survivpy.study(kind, tmp_path / "data.txt", statements, **options)


def codes(fit):
    return [warning.code for warning in fit.warnings]


@pytest.mark.parametrize("name", STUDIES)
def test_with_groups_dots_losses_gaps_and_covariates_the_maximum_is_scipys(name, tmp_path):
    rng = np.random.default_rng([2, 1 if "robust" in name else 0])
    study, data = cases.random_case(STUDIES[name], rng)
    fit = cases.load(study, data, tmp_path).fit(study.formulas)
    assert fit.converged
    assert fit.kernel == pytest.approx(cases.scipy_kernel(study, data, rng, 1), abs=2e-3)


@pytest.mark.parametrize("name", ["mixture", "full-mixture"])
def test_a_mixture_in_cells_is_in_order_and_its_mirror_image_is_no_rival(name, tmp_path):
    study, data = drawn(name, sizes=(5,))
    fit = cases.load(study, data, tmp_path).fit(study.formulas)
    assert fit.kernel == pytest.approx(cases.scipy_kernel(study, data, np.random.default_rng(1), 2), abs=1e-4)
    assert fit.parameters["P(1,1)"].estimate < fit.parameters["P(2,1)"].estimate
    assert (fit.n_parameters, fit.gof.df, codes(fit)) == (3 + study.full, 2**5 - 2 - 3, [])


def test_a_covariate_of_the_share_starts_from_classes_that_are_apart(tmp_path):
    study, data = drawn("mixture", rows=120, formulas="PI ~ x; P ~ mixture; C ~ P")
    data = data._replace(x=np.arange(len(data.x)) % 2)
    fit = cases.load(study, data, tmp_path).fit(study.formulas, starts=1)
    assert fit.kernel == pytest.approx(cases.scipy_kernel(study, data, np.random.default_rng(1), 2), abs=1e-4)
    assert (fit.n_parameters, codes(fit)) == (4, [])


def test_the_full_likelihood_meets_its_score_equation_and_chaos_interval(tmp_path):
    model = from_text(tmp_path, "CLOSED", "100 9; 010 8; 001 11; 110 2; 011 1;", likelihood="full")
    size, caught, captures = model.fit("P ~ 1; C ~ P").derived["N"], 31, 34
    root = brentq(
        lambda n: digamma(n + 1) - digamma(n - caught + 1) + 3 * math.log(1 - captures / 3 / n), 32, 500
    )
    spread = math.exp(1.96 * math.sqrt(math.log(1 + (size.se / (root - caught)) ** 2)))
    assert (size.estimate, size.lower) == pytest.approx((root, caught + (root - caught) / spread), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "occasions", "formulas", "count"),
    [
        ("conditional", 4, "", 6),
        ("full", 4, "", 7),
        ("conditional", 4, "C ~ time + x", 7),
        ("conditional", 18, "C ~ x", 19),
    ],
)
def test_with_capture_free_in_time_the_size_is_confounded(name, occasions, formulas, count, tmp_path):
    study, data = drawn(name, sizes=(occasions,), rows=300, truth={"P": 1 / occasions, "C": 0.1})
    data = data._replace(x=np.arange(len(data.x)) % 2)
    fit = cases.load(study, data, tmp_path).fit(formulas, starts=1)
    assert (fit.n_parameters, fit.derived["N"].status) == (count, "redundant")
    assert "not-a-probability" not in codes(fit)


@pytest.mark.parametrize(
    "formulas",
    [
        "S ~ time; LEAVE ~ time; AWAY ~ time; P ~ session; C ~ P",
        "S ~ time; LEAVE ~ time; AWAY ~ time; P ~ time; C ~ 1",
    ],
)
def test_a_robust_design_counts_the_rank_of_all_its_histories(formulas, tmp_path):
    study, data = drawn("robust", sizes=(2, 2, 2, 2), formulas=formulas)
    y = np.array(list(itertools.product((0, 1), repeat=8))[1:])
    every = Sample(y, *np.ones((3, len(y)), int), study.sizes)
    n = cases.values_at(study, every, np.zeros((1, 99)))[1]
    points = np.random.default_rng(1).normal(0, 0.5, n) + 1e-5 * np.vstack([np.eye(n), -np.eye(n)])
    logs = models.robust_rows(cases.values_at(study, every, points)[0], every)[0]
    rank = np.linalg.matrix_rank((logs[:n] - logs[n:]) / 2e-5, tol=1e-6)
    # There, time runs on through the sessions; here it starts again in each.
    fit = cases.load(study, data, tmp_path).fit(formulas.replace("P ~ time", "P ~ session*time"), starts=1)
    assert fit.n_parameters == rank < n


def test_a_long_robust_design_draws_no_warning(tmp_path):
    study, data = drawn("robust", sizes=(4,) * 5, rows=150, truth=STUDIES["robust"].truth | {"P": 0.3})
    assert codes(cases.load(study, data, tmp_path).fit("S ~ 1; LEAVE = 0; AWAY = 0; P ~ 1; C ~ 1")) == []


@pytest.mark.parametrize("name", ["full", "full-robust"])
def test_the_full_likelihood_refuses_a_covariate_of_first_capture(name, tmp_path):
    study, data = drawn(name, rows=100)
    model = cases.load(study, data._replace(x=np.arange(len(data.x)) % 2), tmp_path)
    with pytest.raises(survivpy.JobError, match="leave out LIKELIHOOD=FULL"):
        model.fit("P ~ x; C ~ P")


def test_nests_checked_daily_give_mayfields_estimate(tmp_path):
    text = "Nest Survival Group=1;\n1 11 11 0 6;\n2 5 6 1 3;\n4 4 5 1 1;"
    fit = from_text(tmp_path, "NEST", text, period=20).fit("S ~ 1")
    daily, exposure = 69 / 73, 73
    assert fit.parameters["S(1)"].se == pytest.approx(math.sqrt(daily * (1 - daily) / exposure), rel=1e-5)
    assert (fit.derived["SUCCESS"].estimate, fit.n_effective) == pytest.approx((daily**20, exposure))


def test_two_visits_give_the_closed_form_of_occupancy(tmp_path):
    fit = from_text(tmp_path, "OCCUPANCY", "11 20; 10 12; 01 8; 00 40; .. 5;").fit("P ~ 1")
    p = 2 * 20 / (2 * 20 + 20)
    found = fit.parameters["P(1)"].estimate, fit.parameters["PSI"].estimate, fit.n_effective
    assert found == pytest.approx((p, 0.5 / (1 - (1 - p) ** 2), 80))
