"""The guessed step solves the same quadratic programme as SciPy's SLSQP."""

import numpy as np
import pytest
from scipy.optimize import minimize

from survivpy.optimiser.climbing import steps
from survivpy.optimiser.climbing.active_set import guessed_step


@pytest.mark.parametrize("seed", range(12))
def test_a_step_within_bounds_and_restrictions(seed):
    rng = np.random.default_rng(seed)
    n, m = 7, 3
    root = rng.normal(size=(n, n))
    matrix, gradient = root @ root.T / n + np.eye(n), 3 * rng.normal(size=n)
    low, high = -rng.choice([0, 0.5, 9], n), rng.choice([0.3, 9], n)
    rows, room = rng.normal(size=(m, n)), rng.choice([0.05, 1], m)
    found = guessed_step(matrix, gradient, 0.0, low, high, rows, room, rng.choice([0.0, 1.0], m))
    expected = minimize(
        lambda u: (u @ matrix @ u / 2 - gradient @ u, matrix @ u - gradient),
        np.zeros(n),
        jac=True,
        method="SLSQP",
        bounds=list(zip(low, high, strict=True)),
        constraints={"type": "ineq", "fun": lambda u: rows @ u + room, "jac": lambda u: rows},
        options={"ftol": 1e-14},
    )
    assert found.step == pytest.approx(expected.x, abs=1e-5)
    assert (found.multipliers >= 0).all()
    assert found.multipliers @ (rows @ found.step + room) == pytest.approx(0, abs=1e-8)


def test_guesses_at_bounds_that_go_in_a_circle_still_find_the_top(monkeypatch):
    """Strong correlations make some of these circle. The conditions of Kuhn and Tucker are the judge."""
    monkeypatch.delattr(steps, "restricted_step")
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(500, 5, 3))
    matrix, gradient = roots @ roots.transpose(0, 2, 1) + 0.01 * np.eye(5), rng.normal(size=(500, 5))
    high = np.ones_like(gradient)
    step, good, _ = steps.bounded_step(matrix, gradient, np.zeros(500), -high, high)
    force = gradient - (matrix @ step[:, :, None])[:, :, 0]
    assert good.all()
    assert np.clip(step + force, -1, 1) == pytest.approx(step, abs=1e-9)
