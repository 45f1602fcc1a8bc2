import numpy as np
import pytest
from pytest import approx

import survivpy
from survivpy.optimiser import banded
from survivpy.optimiser.banded import BandFactors, band_of
from survivpy.optimiser.climbing import steps

N = 150


def matrix_of(width, shuffled, rng):
    lower = np.tril(np.triu(rng.normal(size=(N, N)), -width), -1) * 0.3 + np.eye(N)
    matrix = lower @ lower.T
    order = rng.permutation(N) if shuffled else np.arange(N)
    return (matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix))))[np.ix_(order, order)]


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("width", [0, 1, 3])
def test_a_band_is_solved_and_inverted_as_the_whole_matrix_is(width, shuffled):
    rng = np.random.default_rng(width)
    matrix, held, right = matrix_of(width, shuffled, rng), rng.random(N) < 0.1, rng.normal(size=N)
    band = band_of(matrix + 1e-17)
    assert band.dense() == approx(matrix, abs=1e-15)
    factors = BandFactors(band, 0.01, held)
    whole = np.where(held | held[:, None], np.eye(N), matrix + 0.01 * np.eye(N))
    assert factors.solve(right[None])[0] == approx(np.linalg.solve(whole, right), abs=1e-11)
    assert factors.inverse()[0] == approx(np.linalg.inv(whole), abs=1e-11)


def test_nothing_above_rounding_is_dropped():
    assert band_of(np.eye(N) + 1e-14) is None
    faint = np.diag([1e-40, *np.ones(N - 1)])
    faint[0, 1] = faint[1, 0] = 1e-21
    assert np.array_equal(band_of(faint).dense(), faint)
    assert not BandFactors(band_of(-np.eye(N)), 0, np.zeros(N, bool)).good[0]
    faint[3, 4] = faint[4, 3] = np.nan
    assert not BandFactors(band_of(faint), 0, np.zeros(N, bool)).good[0]


@pytest.mark.parametrize("fault", ["", "bound", "confounded"])
def test_a_life_table_has_binomial_errors(monkeypatch, tmp_path, fault):
    monkeypatch.setattr(steps, "LARGE", 50)
    made = []
    monkeypatch.setattr(steps, "band_of", lambda m: made.append(banded.band_of(m)) or made[-1])
    deaths = np.random.default_rng(1).integers(20, 60, 60)
    deaths[7] *= fault != "bound"
    last = "S(60)*S(61)" if fault == "confounded" else "S(60)"
    cells = "".join(f"{d}: A*S({k}) {{A = A*(1 - S({k}))}};\n" for k, d in enumerate(deaths[:-1], 1))
    (tmp_path / "job.srv").write_text(
        f"PROC MODEL NPAR={60 + (fault == 'confounded')} ADDCELL; INLINE A = 1; COHORT=4000;\n{cells}"
        f"{deaths[-1]}: A*{last}; PROC ESTIMATE STARTS=1; INITIAL; ALL = 0.02;"
    )
    fit = survivpy.run(tmp_path / "job.srv").fits[0]
    at_risk = 4000 - np.cumsum(deaths) + deaths
    rates, usual = deaths / at_risk, [k for k in range(59) if deaths[k]]
    assert any(made) and fit.converged and fit.n_parameters == 60
    assert [fit.parameters[k].se for k in usual] == approx(np.sqrt(rates * (1 - rates) / at_risk)[usual])
    assert (fit.parameters[7].status == "bound") == (fault == "bound")
    assert (fit.parameters[59].status == "redundant") == (fault == "confounded")
