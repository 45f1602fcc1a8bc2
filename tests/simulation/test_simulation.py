"""Simulated summaries against exact sampling distributions, within four Monte Carlo errors."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

import survivpy
from benchmarks.random_models import make_case
from survivpy.simulation import replicates

TWO_FITS = "PROC ESTIMATE NAME=same; S(2) = S(1); PROC ESTIMATE NAME=apart; PROC TEST;"


def deviance(y1, y2, n):
    def kernel(y, n):
        return special.xlogy(y, y / n) + special.xlogy(n - y, 1 - y / n)

    return 2 * (kernel(y1, n) + kernel(y2, n) - kernel(y1 + y2, 2 * n))


def chance(event, n, p1, p2):
    y = np.arange(n + 1)
    return stats.binom.pmf(y, n, p1) @ event(y[:, None], y[None]) @ stats.binom.pmf(y, n, p2)


def test_bias_spread_coverage_and_power(run, binomials):
    job = (
        binomials((0, 60), (0, 60)) + "PROC SIMULATE NSIM=4000 SEED=1; INITIAL; S(1)=.4; S(2)=.6;" + TWO_FITS
    )
    simulation = run(job).simulations[0]
    rate, sd = simulation.fits["apart"].parameters[0], math.sqrt(0.24 / 60)
    assert rate.mean_error == approx(sd / math.sqrt(4000), rel=0.05)
    assert rate.mean == approx(0.4, abs=4 * rate.mean_error)
    assert rate.sd == approx(sd, abs=4 * rate.sd_error)
    y = np.arange(1, 60)
    covered = np.abs(special.logit(y / 60) - special.logit(0.4)) < 1.96 * np.sqrt(1 / y + 1 / (60 - y))
    assert rate.coverage == approx(stats.binom.pmf(y, 60, 0.4) @ covered, abs=4 * rate.coverage_error)
    power, test = chance(lambda a, b: deviance(a, b, 60) > 3.8415, 60, 0.4, 0.6), simulation.tests[0]
    assert test.power == approx(power, abs=4 * test.power_error)


def test_expected_counts_give_the_large_sample_answer(run, binomials):
    job = binomials((0, 60), (0, 60)) + "PROC SIMULATE EXPECTED; INITIAL; S(1)=.4; S(2)=.6;" + TWO_FITS
    simulation = run(job).simulations[0]
    pooled = simulation.fits["same"].parameters[0]
    assert (pooled.truth, pooled.mean, pooled.mean_se) == approx((0.4, 0.5, math.sqrt(0.25 / 120)))
    assert simulation.tests[0].power == approx(
        stats.ncx2.sf(stats.chi2.ppf(0.95, 1), 1, deviance(24, 36, 60))
    )


def test_replicates_on_a_bound_are_counted(run, binomials):
    results = run(binomials((0, 10)) + "PROC SIMULATE NSIM=2000 SEED=2; INITIAL; ALL=.9;")
    fit, share = results.simulations[0].fits[0], 0.9**10
    assert fit.n_converged == 2000
    assert fit.n_on_bound == approx(2000 * share, abs=4 * math.sqrt(2000 * share * (1 - share)))
    assert "replicates-on-bound" in {notice.code for notice in results.warnings}


def test_replicates_that_fail_are_counted(run, binomials):
    results = run(
        binomials((0, 100)) + "PROC SIMULATE NSIM=50 SEED=2; INITIAL; ALL=.505; PROC ESTIMATE MAXFN=1;"
    )
    assert results.simulations[0].fits[0].n_failed == 50
    assert "replicates-failed" in {notice.code for notice in results.warnings}


def test_each_kind_of_observation_is_drawn_afresh(run):
    job = """PROC MODEL; PARAMETERS REAL A, B; PARAMETERS POSITIVE C; PARAMETERS D;
    INLINE CALL NORMAL(0, A, 2); INLINE CALL LOGNORMAL(1, B, .5);
    INLINE CALL POISSON(1, C); INLINE CALL BINOMIAL(1, 50, D);
    PROC SIMULATE NSIM=2000 SEED=3; INITIAL; A=1; B=-1; C=25; D=.5;"""
    for found, sd in zip(run(job).simulations[0].fits[0].parameters, (2, 0.5, 5, 0.5 / 50**0.5), strict=True):
        assert found.mean == approx(found.truth, abs=4 * found.mean_error)
        assert found.sd == approx(sd, abs=4 * found.sd_error)


def test_a_run_without_a_seed_can_be_repeated(dipper):
    first = dipper.simulate("ALL = 0.6", "PHI ~ 1; CP ~ 1", nsim=20)
    assert dipper.simulate("ALL = 0.6", "PHI ~ 1; CP ~ 1", nsim=20, seed=first.seed) == first
    assert dipper.simulate("ALL = 0.6", "PHI ~ 1; CP ~ 1", nsim=20, seed=first.seed + 1).fits != first.fits


@pytest.mark.parametrize("seed", [0, 1, 2, 5, 9, 10])
def test_a_batch_gives_what_single_fits_give(monkeypatch, seed):
    drawn, draw = [], replicates.draw
    monkeypatch.setattr(replicates, "draw", lambda *a: drawn.append(draw(*a)) or drawn[-1])
    model = survivpy.loads(make_case(seed).job).model
    kept = model.simulate("ALL = 0.15", nsim=64, seed=1, sizes=300).fits[0].replicates
    assert kept.converged.all()
    for counts, kernel in list(zip(drawn[0][0], kept.kernel, strict=True))[:6]:
        lengths = np.bincount([cell.cohort for cell in model.fit(maxfn=1).cells])[1:]
        rows = np.split(counts, np.cumsum(lengths + 1)[:-1])
        assert model.fit(counts=[row[:-1] for row in rows]).kernel == approx(kernel, abs=1e-7)


def test_bootstrap_p_values(run, binomials):
    job = binomials((1, 8), (5, 8)) + TWO_FITS.replace("same", "same BOOTSTRAP=3000 SEED=1").replace(
        "TEST", "TEST BOOTSTRAP=3000 SEED=2"
    )
    results = run(job)
    exact = chance(lambda a, b: deviance(a, b, 8) >= deviance(1, 5, 8) - 1e-9, 8, 0.375, 0.375)
    error = 4 * math.sqrt(exact * (1 - exact) / 3000)
    assert results["same"].gof.bootstrap_p == approx(exact, abs=error)
    assert results.tests[0].bootstrap_p == approx(exact, abs=error)
    mean = chance(lambda a, b: deviance(a, b, 8), 8, 0.375, 0.375)
    assert results["same"].gof.bootstrap_c_hat == approx(deviance(1, 5, 8) / mean, rel=0.1)


def test_a_truth_that_is_no_distribution_is_refused(run):
    with pytest.raises(survivpy.JobError, match=r"at the true values, the cells of this cohort sum to 1\.4"):
        run("PROC MODEL NPAR=2 ADDCELL; COHORT=9; 0: S(1); 0: S(2); PROC SIMULATE; INITIAL; ALL=.7;")


def test_histogram_bins_hold_equal_numbers_of_possible_values(run, binomials):
    job = binomials((0, 200)) + "PROC SIMULATE NSIM=500 SEED=1; INITIAL; ALL=.5;"
    rate = run(job).simulations[0].fits[0].parameters[0]
    assert len(set(np.histogram(np.arange(201) / 200, rate.edges)[0])) == 1
    assert sum(rate.counts) == 500


def test_a_truth_near_one_passes_through_a_formula_unchanged(run):
    results = run(
        """PROC MODEL ADDCELL; PARAMETERS PHI(time=1:3);
        COHORT=9000; 0: PHI(1); COHORT=9000; 0: PHI(2); COHORT=9000; 0: PHI(3);
        PROC SIMULATE EXPECTED; INITIAL; PHI = 0.999; CONSTRAINTS; PHI ~ TREND(time);"""
    )
    assert results.simulations[0].fits[0].parameters[0].mean == approx(0.999) and not results.warnings


@pytest.mark.parametrize(
    ("extra", "truth", "code"),
    [
        ("", "S(1) = .3; S(2) = .6; CONSTRAINTS; S(1) = S(2);", "truth-adjusted"),
        ("DERIVED N = 9/S(1), VARIANCE = 4;", "ALL = .5;", "variance-not-simulated"),
        ("INLINE CALL NORMAL(0, S(1), 1 + S(2), 9);", "ALL = .5;", "weights-not-simulated"),
    ],
)
def test_what_a_simulation_does_not_honour_is_said(run, binomials, extra, truth, code):
    results = run(binomials((0, 90), (0, 90), extra=extra) + f"PROC SIMULATE NSIM=5 SEED=1; {truth}")
    assert [notice.code for notice in results.warnings] == [code]


def test_sizes_need_cohorts():
    model = survivpy.loads("PROC MODEL NPAR=1; INLINE CALL BINOMIAL(1, 9, S(1));").model
    with pytest.raises(survivpy.JobError, match="0 cohorts"):
        model.simulate("ALL = .5", sizes=100)


def test_all_gives_no_truth_to_what_only_a_fit_uses(run):
    job = """PROC MODEL ADDCELL; PARAMETERS A; PARAMETERS REAL U; COHORT=50; 0: A;
    PROC SIMULATE EXPECTED; ALL = .8; PROC ESTIMATE; A = EXPIT(U);"""
    found = run(job).simulations[0].fits[0].parameters["U"]
    assert found.truth is None and found.mean == approx(math.log(4))
