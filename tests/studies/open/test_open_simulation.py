"""Simulated open studies return the truth that they were given, whatever the real data say."""

import math

import pytest
from pytest import approx

import survivpy
from benchmarks import open_studies as bench
from tests.studies.open.test_open_likelihoods import drawn

pytestmark = pytest.mark.filterwarnings("ignore::survivpy.JobWarning")

TRUTHS = {
    "burnham": "S = 0.5; P = 0.8; R = 0.2; F = 0.6",
    "popan": "PHI = 0.6; P = 0.7; PENT = 0.1; N = 2000",
    "pradel": "PHI = 0.6; P = 0.7; F = 0.5",
    "unknown": "S = 0.7; P = 0.8; PSI = 0.3; KNOWN = 0.5; FIRST(A,:) = 0.7",
}


@pytest.mark.parametrize("name", TRUTHS)
def test_the_estimates_centre_on_the_truth(name, tmp_path):
    study, data = drawn(name, occasions=4, animals=2000)
    model = bench.load(study, data, tmp_path)
    (fit,) = model.simulate(TRUTHS[name], bench.constraints(study), nsim=20, seed=1, workers=1).fits
    assert fit.n_failed == 0
    own = [p for p in fit.parameters if p.kind == "parameter" and p.truth is not None]
    assert own
    for each in own:
        assert abs(each.bias) < 4 * each.mean_se / math.sqrt(20), each.name
        assert 0.5 < each.sd / each.mean_se < 1.6, each.name


def test_popan_draws_how_many_are_caught(tmp_path):
    """With everything else known, N is the number caught over their share: a binomial's."""
    (tmp_path / "two.inp").write_text("11 30; 10 30; 01 30;")
    known, share = "PHI = 0.8; P = 0.5; PENT = 0.3", 0.7 * 0.5 + (0.7 * 0.5 * 0.8 + 0.3) * 0.5
    model = survivpy.study("POPAN", tmp_path / "two.inp")
    size = model.simulate(f"{known}; N = 1000", known, nsim=40, seed=1, workers=1).fits[0].parameters["N"]
    sd = math.sqrt(1000 * (1 - share) / share)
    assert size.mean == approx(1000, abs=4 * sd / math.sqrt(40))
    assert size.sd == approx(sd, rel=0.35)


def test_a_replicates_interval_for_n_has_its_own_floor(tmp_path):
    """The true N is below the real number caught, which has no bearing on a replicate."""
    study, data = drawn("popan", rough=False, occasions=4, animals=1000)
    model, formulas = bench.load(study, data, tmp_path), bench.constraints(study)
    truth = "PHI = 0.8; P = 0.6; PENT = 0.1; N = 300"
    assert model.summary.animals > 400
    simulation = model.simulate(truth, formulas, nsim=10, seed=1, workers=1)
    assert simulation.fits[0].parameters["N"].coverage >= 0.7
    assert not simulation.warnings
    with pytest.raises(survivpy.JobError, match="Give NSIM"):
        model.simulate(truth, formulas, expected=True)


def test_pradel_releases_the_animals_that_it_draws(tmp_path):
    """The data have few recaptures and so few releases, unlike a truth in which nearly all are caught."""
    (tmp_path / "few.inp").write_text("100 5; 010 5; 001 985; 110 3; 011 2;")
    model = survivpy.study("PRADEL", tmp_path / "few.inp", form="F")
    simulation = model.simulate(
        "PHI = 0.8; P = 1; F = 0.2", "PHI ~ 1; P = 1; F = 0.2", nsim=2, seed=1, workers=1
    )
    # A steady population of 1000/1.4 is released twice, which alone gives this error.
    assert simulation.fits[0].parameters["PHI(1)"].mean_se < 1.1 * math.sqrt(0.8 * 0.2 / (2000 / 1.4))


@pytest.mark.parametrize(("name", "df"), [("burnham", 41 - 4 - 4), ("popan", 15 - 4), ("pradel", 15 - 1 - 3)])
def test_the_bootstrap_deviance_averages_its_degrees_of_freedom(name, df, tmp_path):
    """They are the possible histories, less the cohorts and the parameters."""
    study, data = drawn(name, rough=False, occasions=4, animals=20_000)
    gof = bench.load(study, data, tmp_path).fit(bench.constraints(study), bootstrap=20, seed=1, workers=1).gof
    assert gof.deviance / gof.bootstrap_c_hat == approx(df, abs=3.5 * math.sqrt(2 * df / 20))
