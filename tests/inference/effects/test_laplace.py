"""Effects that animals share, against closed forms and Laplace's method written out in NumPy."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import expit

import survivpy
from survivpy.cli.commands import main

EXAMPLES = Path(__file__).parents[3] / "examples"
DEATHS = np.array([12, 25, 9, 18, 31, 14, 20, 7, 16, 27])
SIMPLEX = {"method": "Nelder-Mead", "options": {"xatol": 1e-8, "fatol": 1e-12}}


def codes(fit):
    return {warning.code for warning in fit.warnings}


def hessian(function, x, step=1e-3):
    moves = step * np.eye(len(x))
    corners = [
        [sum(s * t * function(x + s * a + t * b) for s in (1, -1) for t in (1, -1)) for a in moves]
        for b in moves
    ]
    return np.array(corners) / (4 * step**2)


def years(t, deaths=DEATHS, n=60):
    """The marginal kernel, each year's survival, and its variance given t."""
    u = np.zeros(len(deaths))
    for _ in range(40):
        s = expit(t[0] + t[1] * u)
        bend = 1 + t[1] ** 2 * n * s * (1 - s)
        u = u + (t[1] * (n - deaths - n * s) - u) / bend
    terms = (n - deaths) * np.log(s) + deaths * np.log(1 - s) - u**2 / 2 - np.log(bend) / 2
    return terms.sum(), s, (t[1] * s * (1 - s)) ** 2 / bend


@pytest.fixture
def best():
    return minimize(lambda t: -years(t)[0], [1, 0.5], **SIMPLEX).x


def test_estimates_and_errors_of_years(fit, fates, best):
    ours = fit(f"{fates(DEATHS)} PROC ESTIMATE; S ~ 1 + (1|time);")
    kernel, survival, given = years(best)
    covariance = np.linalg.inv(-hessian(lambda t: years(t)[0], best))
    slopes = np.array([years(best + move)[1] - years(best - move)[1] for move in 1e-5 * np.eye(2)]) / 2e-5
    assert (ours.kernel, ours.n_parameters, codes(ours)) == (approx(kernel, abs=1e-7), 2, set())
    assert [each.name for each in ours.coefficients] == ["S:Intercept", "S:sd(time)"]
    assert [each.estimate for each in ours.coefficients] == approx(best, abs=1e-5)
    assert [each.se for each in ours.coefficients] == approx(np.sqrt(np.diag(covariance)), rel=1e-4)
    assert [each.estimate for each in ours.parameters] == approx(survival, abs=1e-6)
    variances = given + np.diag(slopes.T @ covariance @ slopes)
    assert [each.se for each in ours.parameters] == approx(np.sqrt(variances), rel=1e-4)


def drop(sd, top, deaths):
    return top + minimize_scalar(lambda a: -years([a, sd], deaths)[0], bounds=(0.5, 1.5)).fun - 3.841459 / 2


def test_the_profile_of_a_deviation(fit, fates, best):
    sd = fit(f"{fates(DEATHS)} PROC ESTIMATE PROFILE; S ~ 1 + (1|time);").coefficients["S:sd(time)"]
    ends = [brentq(drop, best[1], end, (years(best)[0], DEATHS)) for end in (0.01, 1.1)]
    assert [sd.profile_lower, sd.profile_upper] == approx(ends, abs=1e-3)


def test_a_deviation_on_zero_counts_and_gets_an_interval_and_a_caution(run, fates):
    deaths = np.array([15, 16, 15, 14, 15, 16])
    results = run(f"{fates(deaths)} PROC ESTIMATE; S ~ 1; PROC ESTIMATE; S ~ 1 + (1|time); PROC TEST;")
    plain, ours = results.fits
    sd, share = ours.coefficients["S:sd(time)"], deaths.mean() / 60
    assert (sd.estimate, sd.status, ours.n_parameters) == (0, "bound", 2) and "sd-at-zero" in codes(ours)
    assert ours.parameters[0].se == approx(np.sqrt(share * (1 - share) / 360), rel=1e-4)
    assert sd.profile_upper == approx(brentq(drop, 0, 1, (plain.kernel, deaths)), abs=1e-3)
    assert results.tests[0].on_bound


def test_a_formula_its_expansion_and_python_agree(fit, fates, best, tmp_path, capsys):
    (tmp_path / "job.srv").write_text(f"{fates(DEATHS)} PROC ESTIMATE; S ~ 1 + (1|time);", "utf-8")
    assert main(["expand", str(tmp_path / "job.srv")]) == 0
    python = survivpy.study("KNOWNFATE", tmp_path / "fates.csv").fit("S ~ (1|time)")
    assert [fit(capsys.readouterr().out).kernel, python.kernel] == approx([years(best)[0]] * 2, abs=1e-7)


@pytest.mark.parametrize("length", [30, 200])
def test_a_normal_series_has_its_exact_likelihood(fit, length):
    """The longer one is factorised as a sparse matrix."""
    rng, times = np.random.default_rng(3), np.arange(1, length + 1)
    y = (5 + rng.normal(0, 1.5, length).cumsum() + rng.normal(0, 1, length)).round(3)
    ours = fit(f"""PROC MODEL; PARAMETERS REAL A; PARAMETERS POSITIVE SD, NOISE;
        PARAMETERS RANDOM E({length});
        INLINE DECLARE REAL Y({length}); INLINE DECLARE DATA Y /{",".join(map(str, y))}/; INLINE X = A;
        INLINE DO I = 1, SIZE(Y); INLINE X = X + SD*E(I); INLINE CALL NORMAL(Y(I), X, NOISE); INLINE END DO;
        PROC ESTIMATE;""")

    def loglik(t):
        covariance = t[1] ** 2 * np.minimum.outer(times, times) + t[2] ** 2 * np.eye(length)
        squares = (y - t[0]) @ np.linalg.solve(covariance, y - t[0])
        return -(squares + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2

    x = minimize(lambda t: -loglik(t), [5, 1.5, 1], **SIMPLEX).x
    found = [ours.parameters[name] for name in ("A", "SD", "NOISE")]
    assert ours.loglik == approx(loglik(x), abs=1e-6)
    assert [each.estimate for each in found] == approx(x, abs=1e-4)
    assert [each.se for each in found] == approx(np.diag(np.linalg.inv(-hessian(loglik, x))) ** 0.5, rel=1e-3)
    assert any("the same log L" in note for note in ours.notes)


def test_cod_with_process_error_is_at_the_maximum_of_a_separate_likelihood():
    """Given the walk of mortality the model is linear, so all the other effects integrate exactly."""
    ours = survivpy.run(EXAMPLES / "cod-state-space.srv").fits[0]
    survey = np.genfromtxt(EXAMPLES / "cod-survey.csv", delimiter=",", names=True)
    survey = survey[survey["used"] > 0]
    age, year = survey["age"].astype(int), survey["year"].astype(int) - 1983
    lived, rows = np.minimum(age - 1, year), np.arange(len(survey))
    y = survey["logindex"] - survey["offset"] - np.array([0, 0.69, 1.6, 2.3])[np.minimum(age, 4) - 1]
    same_class, walk = np.equal.outer(year - age, year - age), np.tri(26, 25, -1)
    named = {each.name: each.estimate for each in ours.parameters}

    def loglik(recruits, f1983, young, older, sdclass, sdwalk, sdprocess, sdyear, sdsurvey):
        exposure = np.zeros((len(rows), 26))
        for back in range(12):
            k, share = rows[lived >= back], survey["timing"] if back == 0 else np.ones(len(rows))
            exposure[k, year[k] - back] = share[k] * np.exp(young * np.maximum(6 - age[k] + back, 0))
        covariance = same_class * (sdclass**2 + sdprocess**2 * np.minimum.outer(lived, lived))
        covariance += sdyear**2 * np.equal.outer(year, year) + sdsurvey**2 * np.eye(len(rows))
        inverse, steps, moves = np.linalg.inv(covariance), np.zeros(25), sdwalk * walk
        for _ in range(60):
            z = exposure * np.exp(f1983 + moves @ steps)
            residual = y - recruits - older * (age - 1 - lived) + z.sum(1)
            scoring = np.eye(25) + (z @ moves).T @ inverse @ (z @ moves)
            steps = steps - np.linalg.solve(scoring, steps + (z @ moves).T @ inverse @ residual)
        bend = scoring + moves.T @ np.diag(residual @ inverse @ z) @ moves
        determinants = np.linalg.slogdet(2 * np.pi * covariance)[1] + np.linalg.slogdet(bend)[1]
        return -(residual @ inverse @ residual + steps @ steps + determinants) / 2

    x, se = np.array(list(named.values())), np.array([each.se for each in ours.parameters])
    assert ours.loglik == approx(loglik(*x), abs=1e-6)
    slopes = [(loglik(*x + move) - loglik(*x - move)) / 2e-3 for move in np.diag(1e-3 * se)]
    assert slopes == approx(np.zeros(9), abs=1e-3)
    assert ours.converged and not ours.warnings


def test_few_levels_and_the_advice(fit, fates):
    job = f"{fates([5, 30, 18])} PROC ESTIMATE;"
    assert "few-levels" in codes(fit(f"{job} S ~ 1 + (1|time);"))
    assert not codes(fit(f"{job} S ~ time;"))


@pytest.mark.parametrize("size", [50, 300])
def test_single_rare_counts_are_too_few_for_laplace(fit, counts, size):
    rng = np.random.default_rng(1)
    assert "laplace-poor" in codes(fit(counts(rng.poisson(np.exp(rng.normal(-2, 2, size))))))
    assert not codes(fit(counts(rng.poisson(np.exp(rng.normal(3, 0.5, size))))))


def test_a_poor_kind_of_effect_is_seen_among_many_good_ones(fit, counts):
    rng = np.random.default_rng(1)
    data = ",".join(map(str, rng.normal(0, 2, 600).round(2)))
    extra = f"""PARAMETERS RANDOM GOOD(600); INLINE DECLARE REAL W(600); INLINE DECLARE DATA W /{data}/;
        INLINE DO I = 1, 600; INLINE CALL NORMAL(W(I), GOOD(I), 1.7); INLINE END DO;"""
    assert "laplace-poor" in codes(fit(counts(rng.poisson(np.exp(rng.normal(-2, 2, 50))), extra=extra)))


def test_an_effect_that_enters_by_its_square_has_two_modes(fit, counts):
    ours = fit(counts([3, 40, 9, 25, 60, 14], "EXP(A) + SD*(E(I) + 0.1)**2"))
    assert "effects-not-unique" in codes(ours)


@pytest.mark.parametrize(
    ("statements", "words"),
    [
        ("S ~ (time|time);", "only an intercept can be random"),
        ("S ~ (1|time), LINK=IDENTITY;", "past its bounds"),
        ("S ~ (1|time); CONSTRAINTS; S(1) < 0.5;", "cannot be restricted"),
        ("COMPONENTS S ~ (1|time);", "has no random term"),
        ("COMPONENTS S ~ time;", "leaves no variation"),
    ],
)
def test_what_has_no_meaning_is_refused_at_its_place(fit, fates, statements, words):
    with pytest.raises(survivpy.JobError, match=words) as refusal:
        fit(f"{fates(DEATHS)}\nPROC ESTIMATE;\n{statements}")
    assert refusal.value.place.line == 3


def test_a_simulation_draws_new_effects(run, fates):
    """Were one set kept for all replicates, the mean would vary only by sampling, and far less."""
    job = f"""{fates([100] * 8, 400)} PROC SIMULATE NSIM=40 SEED=1; CONSTRAINTS; S ~ 1 + (1|time);
        INITIAL; S = 0.5; 'S:sd(time)' = 0.4; PROC ESTIMATE; S ~ 1;"""
    estimates = run(job, workers=1).simulations[0].fits[0].replicates.estimate[:, 0]
    variance = expit(0.4 * np.random.default_rng(0).standard_normal(100_000)).var()
    assert estimates.std(ddof=1) == approx(np.sqrt((variance + 0.25 / 400) / 8), rel=0.3)
