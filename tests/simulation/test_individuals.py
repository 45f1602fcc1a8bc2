"""Simulation and the bootstrap where the data are histories, against closed forms."""

import functools
import math
import pickle

import numpy as np
import pandas as pd
import pytest

import survivpy
from survivpy.simulation import workers
from survivpy.studies.kinds import closed
from survivpy.studies.tools.animals import live_codes

pytestmark = pytest.mark.filterwarnings("ignore")

COIN = """PROC MODEL; PARAMETERS A, B; {cohort}
INLINE DECLARE REAL*8 Y(4), START(1), MOVE(1,1,3), SEEN(1,2,4);
INLINE Y = 1; INLINE Y(2) = 0; INLINE START = 1; INLINE MOVE = 1;
INLINE SEEN(1,1,:) = 1 - A; INLINE SEEN(1,2,:) = {chance};
INLINE CALL MARKOV(Y, START, MOVE, SEEN, 20{given});
"""


def run(text):
    return survivpy.loads(text).run(workers=1)


def near(estimate, mean, sd):
    assert estimate.mean == pytest.approx(mean, abs=4 * estimate.mean_error)
    assert estimate.sd == pytest.approx(sd, abs=4 * estimate.sd_error)


def animals(histories, n=200, **columns):
    rng = np.random.default_rng(1)
    return pd.DataFrame({"ch": rng.choice(histories, n), "mass": rng.normal(size=n).round(1)} | columns)


def test_a_chain_beside_a_cohort_is_drawn_but_for_its_zeros():
    job = COIN.format(cohort="COHORT = 50; 1: B; 49: 1 - B;", chance="A", given="")
    (fit,) = run(job + "PROC SIMULATE NSIM=400 SEED=1; INITIAL; A = 0.3; B = 0.6;").simulations[0].fits
    near(fit.parameters["A"], 0.3, math.sqrt(0.21 / 60))
    near(fit.parameters["B"], 0.6, math.sqrt(0.24 / 50))


@pytest.mark.parametrize(
    ("job", "words"),
    [
        (COIN.format(cohort="", chance="A/2", given="") + "PROC SIMULATE;", "a sum of one"),
        (COIN.format(cohort="", chance="A", given=", A/2") + "PROC SIMULATE;", "sixth argument"),
        (COIN.format(cohort="", chance="A", given="") + "PROC SIMULATE EXPECTED;", "Give NSIM"),
        ("PROC MODEL NPAR=1; INLINE CALL OUTCOME(S(1)); PROC SIMULATE;", "from CALL OUTCOME"),
    ],
)
def test_what_cannot_be_drawn_is_refused(job, words):
    with pytest.raises(survivpy.JobError, match=words):
        run(job + "INITIAL; ALL = 0.3;")


def test_a_slope_has_its_large_sample_spread_and_a_missing_one_is_asked_for():
    data = animals(["10", "11"], 400)
    model = survivpy.study("knownfate", data)
    job = "S ~ mass"
    simulation = model.simulate("S = 0.5; 'S:mass' = 0", ["S ~ 1", job], nsim=200, seed=1, workers=1)
    near(simulation.fits[1].parameters["S:mass"], 0, 2 / math.sqrt(400 * data.mass.var()))
    assert simulation.tests[0].power == pytest.approx(0.05, abs=0.06)


def test_a_true_slope_brings_its_formula_or_is_refused():
    model = survivpy.study("knownfate", animals(["10", "11"], 400))
    fit = model.fit("S ~ mass")
    for truth, slope in (
        ("S = 0.5; 'S:mass' = 1", 1),
        (fit, fit.coefficients["S:mass"].estimate),
        ("S = 0.5", 0),
    ):
        found = model.simulate(truth, "S ~ mass", nsim=40, seed=1, workers=1).fits[0].parameters["S:mass"]
        assert found.truth == pytest.approx(slope)
        assert found.mean == pytest.approx(slope, abs=4 * found.mean_error)
    with pytest.raises(survivpy.JobError, match="no formula"):
        model.simulate("S = 0.5; 'S:mass' = 1", "S ~ 1")


def test_caught_follows_the_drawn_history(tmp_path):
    animals(["10000", "10101", "11000"], 600).to_csv(tmp_path / "a.csv", index=False)
    fit = "PHI ~ 1; P ~ caught;"
    job = f"PROC STUDY CJS FILE='{tmp_path / 'a.csv'}'; PROC SIMULATE NSIM=60 SEED=1; INITIAL; PHI = 0.9; "
    job += f"P = 0.5; {{}} CONSTRAINTS; {fit} PROC ESTIMATE; {fit}"
    with pytest.raises(survivpy.JobError, match=r"'P:caught' = 0\.2"):
        run(job.format(""))
    slope = run(job.format("'P:caught' = 1.5;")).simulations[0].fits[0].parameters["P:caught"]
    assert slope.mean == pytest.approx(1.5, abs=4 * slope.mean_error)


@pytest.fixture(params=[False, True], ids=["together", "rewritten"])
def rewritten(request, monkeypatch):
    if request.param:
        monkeypatch.setattr(closed, "Draft", functools.partial(closed.Draft, redrawn=live_codes))
    return request.param


def test_the_number_caught_varies(rewritten):
    """With p known, N is estimated by a binomial count over its chance."""
    model = survivpy.study("closed", animals(["100", "011", "010"], 70))
    simulation = model.simulate(
        "ALL = 0.2", "P = 0.2; C = 0.2", nsim=20 if rewritten else 400, seed=1, workers=1
    )
    size, ever = simulation.fits[0].parameters["N"], 1 - 0.8**3
    assert size.truth == pytest.approx(70 / ever)
    near(size, 70 / ever, math.sqrt(size.truth * (1 - ever) / ever))
    assert not simulation.warnings


def test_losses_are_drawn_without_bias_and_a_worker_needs_only_a_pickle(rewritten, monkeypatch):
    chunk = workers.run_batch
    monkeypatch.setattr(
        workers, "run_batch", lambda task, *rest: chunk(pickle.loads(pickle.dumps(task)), *rest)
    )
    model = survivpy.study("closed", animals(["1000", "0110", "0100"], 300, freq=[1, -1, 1] * 100))
    fits = ["P ~ 1; C ~ P", "P ~ mass; C ~ P"]
    for fit in model.simulate("ALL = 0.4", fits, nsim=8, seed=1, workers=1).fits:
        for name in ("P(1)", "N"):
            found = fit.parameters[name]
            assert found.mean == pytest.approx(found.truth, abs=4 * found.mean_error)


@pytest.mark.parametrize(
    ("kind", "histories", "fits"),
    [
        ("cjs", ["1000", "1100", "1011", "0110", "0101"], "P ~ 1; PHI"),
        ("multistate", ["A00", "AB0", "BBA", "B0B", "AA0", "B00", "A0A"], "P = 0.6; PSI ~ 1; S"),
        ("seber", ["100000", "110000", "100100", "001001", "001000"], "R ~ 1; S"),
        ("brownie", ["100000", "110000", "100100", "001001", "001000"], "F = 0.1; S"),
        ("knownfate", ["1010", "1100", "1011", "0010"], "S"),
        ("closed", ["100", "110", "011", "001"], "C ~ P; P"),
    ],
)
def test_the_bootstrap_of_a_ratio_agrees_with_its_chi_square(kind, histories, fits):
    model = survivpy.study(kind, animals(histories))
    pair = [model.fit(f"{fits} ~ {terms}") for terms in ("1", "mass")]
    (test,) = survivpy.compare(pair, bootstrap=30, seed=1, workers=1).tests
    assert test.bootstrap_converged == 30
    assert test.bootstrap_p == pytest.approx(test.p, abs=0.3)


def test_a_gap_in_a_covariate_that_a_simulation_needs_draws_a_warning():
    data = animals(["1010", "1100", "1011"], 60).rename(columns={"mass": "mass1"})
    data["mass2"] = data.mass1.where(data.ch != "1100") + 1
    simulation = survivpy.study("knownfate", data).simulate("S = 0.7", "S ~ mass", nsim=3, seed=1, workers=1)
    assert [w.code for w in simulation.warnings if "mass2" in w.message] == ["covariate-filled"]
