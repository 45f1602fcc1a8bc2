"""An effect for each animal, against its integral on a fine grid."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize
from scipy.special import expit
from scipy.stats import norm

import survivpy

GRID = np.linspace(-9, 9, 721)
WEIGHTS = norm.pdf(GRID) * (GRID[1] - GRID[0])
SIMPLEX = {"method": "Nelder-Mead", "options": {"xatol": 1e-7, "fatol": 1e-11}}


@pytest.fixture(scope="module")
def caught():
    rng = np.random.default_rng(5)
    histories = rng.random((250, 6)) < expit(rng.normal(-0.5, 1, (250, 1)))
    return histories[histories.any(1)].astype(int)


def test_closed_captures_and_their_abundance(caught):
    times = caught.sum(1)[:, None]

    def pstar(t):
        return 1 - expit(-t[0] - t[1] * GRID) ** 6 @ WEIGHTS

    def kernel(t):
        p = expit(t[0] + t[1] * GRID)
        return np.log(p**times * (1 - p) ** (6 - times) @ WEIGHTS / pstar(t)).sum()

    best = minimize(lambda t: -kernel(t), [0, 1], **SIMPLEX).x
    ours = survivpy.study("CLOSED", caught).fit("P ~ 1 + (1|animal); C ~ P")
    assert ours.kernel == approx(kernel(best), abs=3e-4) and not ours.warnings
    assert [each.estimate for each in ours.coefficients] == approx(best, abs=1e-3)
    assert ours.parameters[0].estimate == approx(expit(best[0]), abs=1e-3)

    moves, seen, chance = 1e-3 * np.eye(2), len(caught), pstar(best)
    bends = [[kernel(best + a + b) - kernel(best + a - b) - kernel(best - a + b) + kernel(best - a - b)
              for a in moves] for b in moves]  # fmt: skip
    slopes = np.array([seen / pstar(best + a) - seen / pstar(best - a) for a in moves]) / 2e-3
    variance = slopes @ np.linalg.solve(-np.array(bends) / 4e-6, slopes) + seen * (1 - chance) / chance**2
    assert (ours.derived[0].estimate, ours.derived[0].se) == approx((seen / chance, variance**0.5), rel=2e-3)


def test_recaptures():
    rng = np.random.default_rng(2)
    alive = (rng.random((400, 6)) < 0.85).cumprod(1)
    again = alive * (rng.random((400, 6)) < expit(rng.normal(0, 1.2, (400, 1))))
    kinds, counts = np.unique(again, axis=0, return_counts=True)

    def kernel(t):
        phi, p = expit(t[0]), expit(t[1] + t[2] * GRID)
        living, dead = np.ones((len(kinds), len(GRID))), 0
        for seen in kinds.T[:, :, None]:
            living, dead = living * phi * np.where(seen, p, 1 - p), (dead + living * (1 - phi)) * (1 - seen)
        return counts @ np.log((living + dead) @ WEIGHTS)

    best = minimize(lambda t: -kernel(t), [1, 0, 1], **SIMPLEX).x
    ours = survivpy.study("CJS", np.pad(again, [(0, 0), (1, 0)], constant_values=1))
    ours = ours.fit("PHI ~ 1; P ~ 1 + (1|animal)")
    assert (ours.kernel, ours.n_parameters) == (approx(kernel(best), abs=3e-4), 3)
    assert ours.coefficients["P:sd(animal)"].estimate == approx(best[2], abs=1e-3)


@pytest.mark.parametrize(
    ("kind", "options", "formulas", "words"),
    [
        ("CJS", {}, "PHI ~ (1|time); P ~ (1|animal)", "cannot be combined"),
        ("CJS", {}, "P ~ (1|animal:time)", "one effect for life"),
        ("CLOSED", {"likelihood": "FULL"}, "P ~ (1|animal); C ~ P", "animals never caught"),
    ],
)
def test_what_cannot_be_integrated_is_refused(caught, kind, options, formulas, words):
    with pytest.raises(survivpy.JobError, match=words):
        survivpy.study(kind, caught, **options).fit(formulas)


def test_the_advice_for_two_kinds_of_effect_works(caught):
    assert survivpy.study("CJS", caught).fit("PHI ~ time; P ~ (1|animal)").converged
