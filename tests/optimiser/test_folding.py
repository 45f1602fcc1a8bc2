"""The scouts' variables without bounds."""

import numpy as np
import pytest

from survivpy.optimiser.likelihood import Likelihood
from survivpy.optimiser.searching.folding import Folding

JOB = """PROC MODEL; PARAMETERS A, B, C; PARAMETERS POSITIVE D; PARAMETERS REAL E;
COHORT = 30; 5: A; 6: B; 19: 1 - A - B;
COHORT = 30; 9: C; 21: 1 - C;
COHORT = 30; 9: EXP(-D); 21: 1 - EXP(-D);
COHORT = 30; 9: EXPIT(E); 21: 1 - EXPIT(E);
PROC ESTIMATE; CONSTRAINTS; A + B < 1;"""


@pytest.fixture
def folding(run, monkeypatch):
    made, start = [], Likelihood.__init__
    monkeypatch.setattr(Likelihood, "__init__", lambda *given: start(*given) or made.append(given[0]))
    run(JOB)
    return Folding(made[0], np.array([0.3, 0.3, 0.5, 1.0, 0.0]))


def test_a_probability_is_a_squared_sine_and_shares_lie_on_a_sphere(folding):
    u = np.random.default_rng(0).normal(0, 2, (5, 40))
    u[2, :3] = 0, np.pi / 2, np.pi
    radius = np.hypot(u[0], u[1])
    wanted = [*(u[:2] * np.sin(radius) / radius) ** 2, np.sin(u[2]) ** 2, u[3] ** 2, u[4]]
    np.testing.assert_allclose(folding.unfold(u)[0], wanted, atol=1e-14)


def test_gradients_are_carried_back(folding):
    u, gradient = np.random.default_rng(1).normal(size=(2, 5, 40))
    u[2, :2] = 0, np.pi / 2
    steps = 1e-6 * np.eye(5)[:, :, None]
    wanted = [((folding.unfold(u + h)[0] - folding.unfold(u - h)[0]) * gradient).sum(0) / 2e-6 for h in steps]
    np.testing.assert_allclose(folding.unfold(u)[1](gradient), wanted, atol=1e-7)
