"""The test that a listing leads with, the warnings about fit, and their advice."""

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import survivpy
from benchmarks import calibration_studies
from benchmarks.calibration_studies import STUDIES

pytestmark = pytest.mark.filterwarnings("ignore")
EXAMPLES = Path(__file__).parents[2] / "examples"
LIVE = "PHI ~ 1; P ~ 1;"


def codes(result):
    return [notice.code for notice in result.warnings]


def words(result):
    return " ".join(repr(result).split())


@pytest.fixture
def transients(tmp_path):
    """Runs a job on simulated animals, of which four in ten leave at once."""
    data = calibration_studies.cjs(np.random.default_rng(1), 300, 5, 0.6)
    gone = np.arange(len(data)) % 5 < 2
    data.loc[gone, "ch"] = [h[: h.index("1") + 1].ljust(5, "0") for h in data.ch[gone]]
    data.to_csv(tmp_path / "a.csv", index=False)
    return lambda text, options="": survivpy.loads(
        f"PROC STUDY CJS FILE='a.csv' {options}; {text}", folder=tmp_path
    ).run(workers=1)


def test_only_the_largest_fit_is_blamed_and_the_advice_mends_it(transients):
    job = f"PROC ESTIMATE NAME=dot; {LIVE} PROC ESTIMATE NAME=time; PHI ~ time; P ~ 1;"
    results = transients(job)
    (warning,) = (notice for notice in results.warnings if notice.code == "lack-of-fit")
    assert warning.fit == "time" and results["time"].gof.best_test == "Test 2 + Test 3"
    assert words(results["time"]).index("test of fit: Test 2") < words(results["time"]).index(" G ")
    mended = transients(job + re.search("PROC TEST CHAT=[^;]*;", warning.message)[0])
    c_hat = results["time"].gof.fletcher_c_hat
    assert "lack-of-fit" not in codes(mended) and c_hat > 1.5
    for old, new in zip(results.fits, mended.fits, strict=True):
        assert new.c_hat == pytest.approx(c_hat)
        assert new.parameters[0].se == pytest.approx(old.parameters[0].se * c_hat**0.5)
    again = survivpy.compare(survivpy.compare(results.fits).fits)
    assert codes(again).count("lack-of-fit") == 1
    scaled = survivpy.compare(results.fits, chat="fletcher")
    assert "lack-of-fit" not in codes(scaled) and scaled["dot"].c_hat == pytest.approx(c_hat)


def test_the_bootstrap_sees_transients_that_the_m_array_hides(transients):
    (fit,) = transients("PROC ESTIMATE BOOTSTRAP=99 SEED=1; PHI ~ time; P ~ time;").fits
    assert fit.gof.pooled_p > 0.05 and (fit.gof.best_test, fit.gof.best_p) == ("bootstrap", 0.01)


@pytest.mark.parametrize(
    ("options", "formulas", "test", "blamed"),
    [
        ("AGES=2", "PHI ~ age; P ~ 1;", "Test 2 + Test 3 without 3.SR", False),
        ("AGES=2", LIVE, "Test 2 + Test 3", True),
        ("AGES=3", "PHI ~ age; P ~ 1;", None, False),
        ("", "PHI ~ (since == 1); P ~ 1;", None, False),
        ("", "PHI ~ mass; P ~ 1;", None, True),
    ],
)
def test_a_fit_is_not_blamed_for_what_it_allows_for(transients, options, formulas, test, blamed):
    (fit,) = transients(f"PROC ESTIMATE; {formulas}", options).fits
    assert (fit.gof.best_test, "lack-of-fit" in codes(fit)) == (test, blamed)
    assert test or "BOOTSTRAP=1000" in words(fit)


def test_sparse_recoveries_point_from_pearson_to_fletcher():
    model = survivpy.study("seber", calibration_studies.live_dead(np.random.default_rng(0), 100, 15, 0.15))
    fit = model.fit("S ~ 1; R ~ 1", chat="pearson")
    (warning,) = (notice for notice in fit.warnings if notice.code == "sparse-c-hat")
    assert f"{model.fit('S ~ 1; R ~ 1', chat='fletcher').c_hat:.2f}" in warning.message
    assert fit.gof.best_test == "pooled Pearson" and "the p of G is rough" in words(fit)


@pytest.mark.parametrize("name", STUDIES)
def test_each_study_passes_its_bootstrap_until_every_animal_is_entered_five_times(name):
    kind, draw, constraints, options = STUDIES[name]
    data = draw(np.random.default_rng(0))
    true, repeated = (
        survivpy.study(kind, data.assign(freq=data.freq * copies), **options)
        .fit(constraints, starts=1, bootstrap=24, seed=1, workers=1)
        .gof
        for copies in (1, 5)
    )
    assert true.bootstrap_converged == 24 and 0.3 < true.bootstrap_c_hat < 2
    assert repeated.deviance == pytest.approx(5 * true.deviance, rel=0.02)
    assert repeated.fletcher_c_hat == pytest.approx(5 * true.fletcher_c_hat, rel=0.02)
    assert repeated.best_p == 1 / 25


NESTS = pd.DataFrame({"FirstFound": 1, "LastPresent": [9, 4, 6], "LastChecked": [9, 7, 8], "Fate": [0, 1, 1]})
FATES = pd.DataFrame({"ch": ["1010", "1100", "1011"] * 4, "mass": [1, 2, 3, 4] * 3})


@pytest.mark.parametrize(
    ("kind", "data", "constraints", "why"),
    [
        ("nest", NESTS, "S ~ 1", "would have been checked"),
        ("knownfate", FATES, "S ~ mass", "without its cov"),
    ],
)
def test_a_fit_without_a_test_says_why(kind, data, constraints, why):
    model = survivpy.study(kind, data)
    fit = model.fit(constraints, bootstrap=5, workers=1)
    assert why in words(fit) and why in fit.gof.untested and "option-ignored" in codes(fit)
    assert fit.gof.bootstrap_p is fit.gof.deviance is None
    with pytest.raises(survivpy.JobError, match="Give CHAT a value"):
        model.fit(constraints, chat="fletcher")


@pytest.mark.parametrize(("before", "why"), [("", "no degrees of freedom"), ("PROC SIMULATE;", "simulation")])
def test_fletcher_is_refused_where_it_means_nothing(before, why):
    job = f"PROC MODEL NPAR=1 ADDCELL; COHORT=9; 4: S(1); {before} PROC ESTIMATE; PROC TEST CHAT=FLETCHER;"
    with pytest.raises(survivpy.JobError, match=why):
        survivpy.loads(job).run()


def test_a_fit_that_is_too_simple_is_not_passed_by_the_tests_of_the_data():
    """The warblers were simulated with survival that varies by year."""
    model = survivpy.study("CJS", EXAMPLES / "study-warblers.inp", groups=["male", "female"])
    simple, general = model.fit("PHI ~ 1; P ~ 1"), model.fit("PHI ~ group*time; P ~ group*time")
    assert simple.gof.best_test == "pooled Pearson" and "lack-of-fit" in codes(simple)
    assert general.gof.best_p > 0.05 and "lack-of-fit" not in codes(general)


def test_pearsons_statistic_leads_where_nothing_is_pooled():
    job = "PROC MODEL NPAR=1 ADDCELL; COHORT=20; 3: S(1); COHORT=20; 9: S(1); PROC ESTIMATE;"
    gof = survivpy.loads(job).run().fits[0].gof
    assert gof.best_test == "Pearson"
    assert gof.best_p == pytest.approx(math.erfc(math.sqrt((9 / 6 + 9 / 14) * 2 / 2)))
