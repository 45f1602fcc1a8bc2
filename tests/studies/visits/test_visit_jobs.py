"""These studies with expand, simulation, covariates of sessions, and predictions."""

import numpy as np
import pytest
from scipy.special import expit

import survivpy
from benchmarks import visit_cases as cases
from benchmarks import visit_models as models
from benchmarks.visit_cases import STUDIES
from survivpy.diagnostics import Source
from survivpy.jobs.expansion import expand
from survivpy.jobs.job import load_job
from survivpy.limits import Limits


def job_for(name, folder, more=""):
    study, data = cases.random_case(STUDIES[name]._replace(rows=160), np.random.default_rng([2, 1]))
    (folder / "d.csv").write_text(data.table(study.kind == "NEST"), encoding="utf-8")
    options = " ".join(
        f"{k}={','.join(map(str, np.ravel(v)))}" for k, v in cases.options(study, data).items()
    )
    return f"PROC STUDY {study.kind} FILE='d.csv' {options}; {more}", data


@pytest.mark.parametrize("name", ["full", "mixture", "robust", "full-robust", "nest", "seasons"])
def test_an_expanded_study_needs_no_file_and_gives_the_same_fit(name, tmp_path):
    job = job_for(name, tmp_path, f"PROC ESTIMATE STARTS=1; {STUDIES[name].formulas};")[0]
    text = expand(load_job(Source("job", job), tmp_path, Limits()))
    old, new = (
        survivpy.loads(t, folder=f).run().fits[0] for t, f in ((job, tmp_path), (text, tmp_path / "no"))
    )
    assert (new.aicc, new.n_parameters) == (pytest.approx(old.aicc), old.n_parameters)
    assert [e.lower for e in new.derived] == pytest.approx([e.lower for e in old.derived], rel=1e-3)


@pytest.mark.parametrize(
    ("name", "truth", "watched"),
    [
        ("full", "P = 0.3; C = 0.3; F0 = 40", "N"),
        ("mixture", "PI = 0.5; P(1,:) = 0.2; P(2,:) = 0.7; C(1,:) = 0.2; C(2,:) = 0.7", "P(2,1)"),
        ("robust", "ALL = 0.4; S = 0.7", "S(1)"),
        ("nest", "S = 0.9", "SUCCESS"),
        ("seasons", "ALL = 0.4", "OCCUPIED(3)"),
    ],
)
def test_a_simulation_centres_on_its_truth(name, truth, watched, tmp_path):
    study, rng = STUDIES[name], np.random.default_rng(1)
    model = cases.load(study, cases.draw(study, study.truth, cases.blank(study, rng), rng)[0], tmp_path)
    (fit,) = model.simulate(truth, study.formulas, nsim=10, seed=1, workers=1).fits
    found = fit.parameters[watched]
    assert fit.n_failed == 0
    assert found.mean == pytest.approx(found.truth, abs=4 * found.mean_error)
    assert found.mean_error < 0.05 * found.truth


def test_a_covariate_of_ragged_sessions_has_a_value_for_each_visit(tmp_path):
    effort = np.array([1, 2, 0, 4, 3, 1, 0, 2])
    fits = f"COVARIATE effort(session, time) = {','.join(map(str, effort))}; PROC ESTIMATE; P ~ effort;"
    job, data = job_for("seasons", tmp_path, fits + "PSI = 0.6; COLONISE = 0.2; EXTINCT = 0.3;")
    fit = survivpy.loads(job, folder=tmp_path).run().fits[0]
    a, b = (each.estimate for each in fit.coefficients)
    v = {name: np.full((1, 1, 2), value) for name, value in STUDIES["seasons"].truth.items()}
    assert fit.kernel == pytest.approx(models.sites(v | {"P": expit(a + b * effort)}, data)[0])


def test_the_age_of_a_nest_moves_on_each_day(tmp_path):
    text = "FirstFound,LastPresent,LastChecked,Fate,AgeFound\n1,6,6,0,3\n3,4,7,1,1\n2,2,3,1,6\n4,9,9,0,2\n"
    (tmp_path / "d.csv").write_text(text, encoding="utf-8")
    fit = survivpy.study("NEST", tmp_path / "d.csv", period=8).fit("S ~ nestage")
    a, b = (each.estimate for each in fit.coefficients)

    def lasts(first, last):
        return expit(a + b * np.arange(first, last + 1)).prod()

    chance = lasts(3, 7) * lasts(1, 1) * (1 - lasts(2, 4)) * (1 - lasts(6, 6)) * lasts(2, 6)
    assert (fit.kernel, fit.derived["SUCCESS"].estimate) == pytest.approx((np.log(chance), lasts(1, 8)))


def test_a_mixture_with_a_covariate_in_both_families_converges(tmp_path):
    study, data = cases.random_case(STUDIES["mixture"], np.random.default_rng([2, 1]))
    study = study._replace(formulas="PI ~ x; P ~ mixture + x; C ~ P")
    fit = cases.load(study, data, tmp_path).fit(study.formulas, starts=1)
    assert fit.converged
    assert fit.kernel == pytest.approx(cases.scipy_kernel(study, data, np.random.default_rng(1), 2), abs=1e-3)
