"""Every kind of study can be simulated, and what is drawn has the spread that it should."""

import math

import numpy as np
import pandas as pd
import pytest

import survivpy
from benchmarks.calibration_studies import STUDIES

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("name", [name for name in STUDIES if name not in ("CJS, sparse", "SEBER, sparse")])
def test_estimates_centre_on_the_fit_that_they_were_drawn_from(name):
    kind, draw, constraints, options = STUDIES[name]
    model = survivpy.study(kind, draw(np.random.default_rng(0)), **options)
    (fit,) = model.simulate(model.fit(constraints, starts=1), constraints, nsim=8, seed=1, workers=1).fits
    known = [each for each in fit.parameters if each.truth is not None and each.mean_se]
    assert fit.n_converged == 8 and len(known) > 1
    for each in known:
        assert each.mean == pytest.approx(each.truth, abs=4 * max(each.mean_se, each.sd) / math.sqrt(8)), (
            each.name
        )
    unknown = {each.name.partition("(")[0] for each in fit.parameters if each.truth is None}
    assert unknown == {"ROBUST": {"N"}, "CLOSED, full mixture": {"F0"}}.get(name, set())


def test_the_interval_of_a_population_stands_on_each_replicates_own_catch():
    model = survivpy.study("closed", pd.DataFrame({"ch": ["111", "011", "110", "100"], "freq": 100}))
    size = model.simulate("ALL = 0.6", "P ~ 1; C ~ P", nsim=400, seed=1, workers=1).fits[0].parameters["N"]
    assert size.coverage == pytest.approx(0.95, abs=0.035)


def test_a_simulation_of_nests_says_what_it_keeps():
    nests = pd.DataFrame({"FirstFound": 1, "LastPresent": [2] * 300, "LastChecked": 2, "Fate": 0})
    simulation = survivpy.study("nest", nests).simulate("S = 0.7", "S ~ 1", nsim=300, seed=1, workers=1)
    found = simulation.fits[0].parameters[0]
    assert found.sd == pytest.approx(math.sqrt(0.21 / 300), abs=4 * found.sd_error)
    assert [notice.code for notice in simulation.warnings] == ["follow-up-kept"]


@pytest.mark.parametrize(
    ("call", "variance"),
    [
        ("NORMAL(0, A, 0.2, 9)", 0.04 / 9),
        ("POISSON(3, 100*A, 4)", 0.4 / 400),
        ("BINOMIAL(3, 40, A, 2.5)", 0.0024),
    ],
)
def test_an_observation_is_drawn_as_precise_as_its_weight_says(call, variance):
    model = survivpy.loads(f"PROC MODEL; PARAMETERS A; INLINE CALL {call};").model
    simulation = model.simulate("A = 0.4", nsim=1000, seed=1, workers=1)
    found = simulation.fits[0].parameters["A"]
    assert found.mean == pytest.approx(0.4, abs=4 * found.mean_error)
    assert found.sd == pytest.approx(math.sqrt(variance), abs=4 * found.sd_error)
    assert not simulation.warnings
