"""The search on sparse studies, against the independent fits of `benchmarks/sparse.py`."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import optimize

from benchmarks.sparse import judge
from survivpy.optimiser.climbing.steps import restricted_step


@pytest.mark.parametrize("seed", [1000, 1001, 1003])
def test_a_sparse_fit_is_right(seed):
    found = judge(seed)
    assert "errors checked" in found
    assert not [finding for finding in found if finding.isupper()]


def test_estimates_on_bounds_call_for_more_starts(fit, binomials):
    inside, on_bounds = (fit(binomials(*[(4, 9)] * 12, *[(y, 9)] * 2)) for y in (4, 0))
    assert inside.starts == 12 < on_bounds.starts


def test_the_starts_asked_for_are_made(run, binomials):
    for starts, words in ((1, "only one start was tried"), (40, "40 starts")):
        results = run(binomials(*[(0, 9), (3, 9)] * 16) + f"PROC ESTIMATE STARTS={starts};")
        assert results.fits[0].starts == starts
        assert words in str(results)


@pytest.mark.parametrize("seed", range(20))
def test_restricted_steps_reach_the_best_point(seed):
    rng = np.random.default_rng(seed)
    root, rows = rng.normal(size=(12, 8)), rng.normal(size=(3, 8))
    matrix, gradient, room = root.T @ root, rng.normal(size=8), rng.uniform(0, 0.2, 3)
    low, high = np.where(np.arange(8) < 4, 0, -0.3), np.full(8, 0.3)
    best = optimize.minimize(
        lambda u: u @ matrix @ u / 2 - gradient @ u,
        np.zeros(8),
        bounds=optimize.Bounds(low, high),
        constraints=optimize.LinearConstraint(rows, -room),
        options={"ftol": 1e-13},
    ).x
    u, multipliers = np.zeros(8), np.zeros(3)
    for _ in range(12):
        step, multipliers = restricted_step(
            matrix, gradient - matrix @ u, 0, low - u, high - u, rows, room + rows @ u, multipliers
        )
        u += step
    assert u == approx(best, abs=1e-5)


def test_a_maximum_that_random_starts_pass_by(fit, monkeypatch):
    """Nearly every random start ends at -684.191 or below."""
    monkeypatch.setattr("survivpy.inference.profiling.UNASKED_PROFILES", 0)
    found = fit(f"PROC STUDY MULTISTATE FILE='{Path(__file__).with_name('sparse-peaks.inp')}';")
    assert found.kernel > -684.05
