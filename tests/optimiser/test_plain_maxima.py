"""The first look at a wide batch claims a maximum only where the full check would."""

import numpy as np
import pytest
from pytest import approx

import survivpy
from survivpy.optimiser.climbing.peaks import Effort
from survivpy.optimiser.plain_maxima import plain_maxima
from survivpy.simulation import experiments, replicates

BATCH = 500
BOTH = pytest.mark.parametrize("information", ["observed", "expected"])


@pytest.fixture
def likelihood_of(monkeypatch):
    def of(model, truth, constraints=""):
        seen, refits = [], experiments._refits
        monkeypatch.setattr(experiments, "_refits", lambda *a: seen.append(refits(*a)) or seen[-1])
        survivpy.loads(model).model.simulate(truth, constraints, nsim=1)
        return seen[0][0].likelihood

    return of


def look(likelihood, counts, x, information):
    data = likelihood.data(np.resize(counts, (BATCH, len(counts[0]))), np.zeros((BATCH, 0)))
    return plain_maxima(
        likelihood, data, np.resize(x, (BATCH, len(x[0]))).astype(float), Effort(), information
    )


@BOTH
def test_binomial_maxima_and_their_variances(likelihood_of, binomials, information):
    likelihood = likelihood_of(binomials((0, 50), (0, 80)), "ALL=.5")
    counts = [[10, 40, 60, 20]] * 3 + [[0, 50, 60, 20], [1e-7, 50 - 1e-7, 60, 20]]
    x = [[0.2, 0.75], [0.2 + 1e-7, 0.75], [-0.2, 0.75], [0, 0.75], [2e-9, 0.75]]
    summits = look(likelihood, counts, x, information)
    # The maximum, then a point short of it, an invalid one, one on a bound and one beside it.
    assert summits.converged[:5].tolist() == [True, False, False, False, False]
    assert summits.covariance[0] == approx(np.diag([0.2 * 0.8 / 50, 0.75 * 0.25 / 80]))


@BOTH
def test_a_minimum_is_not_claimed(likelihood_of, information):
    """Three cells on a curve: the expected information is positive all along it."""
    model = "PROC MODEL ADDCELL; PARAMETERS REAL A; COHORT=90; 0: .3+A/10; 0: .3-A/10+A*A;"
    likelihood = likelihood_of(model, "A=0")
    summits = look(likelihood, [[27, 27, 36], [44, 44, 2]], [[0.0]], information)
    assert summits.converged[:2].tolist() == [True, False]


@BOTH
def test_a_ridge_is_not_claimed(likelihood_of, information):
    model = "PROC MODEL NPAR=2 ADDCELL; COHORT=1000000; 0: S(1)*S(2); COHORT=1; 0: S(1);"
    summits = look(likelihood_of(model, "ALL=.5"), [[2.5e5, 7.5e5, 0.5, 0.5]], [[0.5, 0.5]], information)
    assert not summits.converged.any()


def test_a_restriction_that_binds_is_not_overlooked(likelihood_of, binomials):
    likelihood = likelihood_of(binomials((0, 50), (0, 50)), "S(1)=.3; S(2)=.6", "S(1) < S(2)")
    summits = look(likelihood, [[10, 40, 20, 30], [20, 30, 20, 30]], [[0.2, 0.4], [0.4, 0.4]], "observed")
    assert summits.converged[:2].tolist() == [True, False]


@BOTH
def test_a_chunk_with_some_on_bounds_has_the_closed_form(monkeypatch, binomials, information):
    drawn, draw = [], replicates.draw
    monkeypatch.setattr(replicates, "draw", lambda *a: drawn.append(draw(*a)) or drawn[-1])
    plan = f"PROC SIMULATE NSIM={BATCH} SEED=3; S(1)=.1; S(2)=.5; PROC ESTIMATE INFORMATION={information};"
    fit = survivpy.loads(binomials((0, 30), (0, 200)) + plan).run().simulations[0].fits[0]
    rates = drawn[0][0][:, ::2] / [30, 200]
    assert 0 < fit.n_on_bound == (rates == 0).sum() < BATCH / 4
    assert fit.replicates.estimate == approx(rates, abs=1e-7)
    errors = np.where(rates > 0, np.sqrt(rates * (1 - rates) / [30, 200]), np.nan)
    assert fit.replicates.se == approx(errors, rel=1e-6, nan_ok=True)
