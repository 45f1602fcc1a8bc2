"""Rates against covariates, and the names of occasions."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit

import survivpy


def logistic(x, y, n, at):
    """The logistic regression of y in n on x, by Newton's method: its fit, errors and lower limits."""
    design, rows, beta = np.vander(x, 2), np.vander(at, 2), np.zeros(2)
    for _ in range(30):
        p = expit(design @ beta)
        information = design.T * (n * p * (1 - p)) @ design
        beta += np.linalg.solve(information, design.T @ (y - n * p))
    eta, sd = rows @ beta, np.sqrt((rows @ np.linalg.inv(information) * rows).sum(1))
    return expit(eta), expit(eta) * expit(-eta) * sd, expit(eta - 1.96 * sd)


def test_a_covariate_of_time_for_one_fit_and_averaged(rates):
    results = survivpy.loads(rates).model.fit_set("R ~ 1 OR rain")
    (curve,), (average,) = results[1].curves, results.curves
    assert not results[0].curves and len(curve.members) == len(average.members) == 6
    assert (curve.covariate, curve.values[0], curve.values[-1], curve.observed) == ("rain", 1, 6, (1, 2, 6))
    p, se, lower = logistic(np.array([1.0, 2, 6]), np.array([25, 50, 51]), 100, curve.values)
    assert np.array([curve.estimate, curve.se, curve.lower]) == approx(np.array([p, se, lower]))
    w = results[1].weight
    mean = w * p + (1 - w) * 0.42
    variance = w * (se**2 + (p - mean) ** 2) + (1 - w) * (0.42 * 0.58 / 300 + (0.42 - mean) ** 2)
    assert np.array([average.estimate, average.se]) == approx(np.array([mean, np.sqrt(variance)]))


def test_an_individual_covariate_far_from_zero_with_its_histogram():
    rng = np.random.default_rng(1)
    mass = rng.normal(2000, 3, 200)
    lived = rng.random(200) < expit((mass - 2000) / 4)
    frame = pd.DataFrame({"ch": np.where(lived, "10", "11"), "mass": mass})
    (curve,) = survivpy.study("KNOWNFATE", frame).fit("S ~ mass").curves
    wanted = logistic(mass - 2000, lived, 1, np.array(curve.values) - 2000)
    assert np.array([curve.estimate, curve.se, curve.lower]) == approx(np.array(wanted), rel=1e-5)
    assert (curve.values[0], curve.values[-1]) == (mass.min(), mass.max())
    assert list(curve.counts) == np.histogram(mass, curve.edges)[0].tolist() and sum(curve.counts) == 200


@pytest.mark.parametrize(
    ("text", "members"),
    [
        ("PHI ~ group*rain; P ~ 1", [6, 6]),
        ("PHI ~ group + rain; P ~ 1; PHI(male,2) = 0.5", [5, 6]),
        ("PHI ~ rain + (1|group:time); P ~ 1", None),
        ("PHI ~ LOG(rain); P ~ 1; PHI(male,1) = PHI(male,2)**2", [1, 11]),
        ("PHI ~ rain + rain**2 + rain**3 + rain**4; P ~ 1", [12]),
        ("PHI ~ dry + TREND(time); P ~ time", []),
    ],
)
def test_a_curve_is_what_predict_gives(warblers, text, members):
    fit = survivpy.loads(warblers).model.fit(text, chat=1.3)
    assert fit.curves if members is None else [len(curve.members) for curve in fit.curves] == members
    for curve in fit.curves[:2]:
        rows = fit.predict(curve.members[-1], rain=curve.values[::5])
        found = np.array([curve.estimate, curve.se, curve.upper], float)[:, ::5]
        assert (
            approx(np.array([(e.estimate, e.se, e.upper) for e in rows], float), rel=1e-6, nan_ok=True)
            == found.T
        )


def test_a_tied_family_has_a_curve_too():
    rng = np.random.default_rng(2)
    seen = rng.random((80, 4)) < 0.5
    frame = pd.DataFrame({"ch": ["".join(map(str, row * 1)) for row in seen], "size": rng.normal(size=80)})
    model = survivpy.study("CLOSED", frame[seen.any(1)])
    for tie in ("P", "P + recapture"):
        fit = model.fit(f"P ~ size; C ~ {tie}")
        assert [curve.name for curve in fit.curves] == ["P(1)", "C(2)"]
        assert fit.curves[1].se[0] == approx(fit.predict("C(2)", size=fit.curves[1].values[0])[0].se)


def test_occasions_have_their_names(warblers, run):
    results = run(
        f"{warblers}LABELS; P(male,3) = flood year;"
        "PROC ESTIMATE; PHI ~ 1 OR rain; P ~ 1; PREDICT PHI(male,2) AT rain = 2; PROC TEST;"
    )
    years = tuple(map(str, range(1981, 1988)))
    assert results.studies[0].times == results[0].times["P"] == years
    for rows in (results[0].parameters, results.averages):
        labels = [rows[name].label for name in ("PHI(male,1)", "P(female,7)", "P(male,3)")]
        assert labels == ["1981", "1987", "flood year"]
    assert results[1].predictions[0].label == "1982"


def test_with_sessions_an_interval_goes_by_the_start_of_its_session():
    frame = pd.DataFrame({"ch": ["11011", "10100", "01001", "00110", "10000", "01111"], "freq": 9})
    model = survivpy.study("ROBUST", frame, sessions=[3, 2], times=["a1", "a2", "a3", "b1", "b2"])
    fit = model.fit("P ~ 1; C ~ P; LEAVE = 0")
    labels = [fit.parameters[name].label for name in ("S(1)", "P(1,3)", "P(2,1)", "C(2,2)")]
    assert labels == ["a1", "a3", "b1", "b2"]
    assert (fit.derived["N(2)"].label, fit.times["S"]) == ("b1", ("a1", "b1"))
