"""A covariate's origin and units change nothing but its coefficients."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import expit

import survivpy

UNITS = [(2018, 1), (0, 1e-7), (0, 1e6), (1, 1e-3), (-5e4, 30), (3e-6, 1e-8)]
STEPS = np.arange(-3.0, 4)
SIZES = np.array([60, 72, 55, 80, 66, 40, 90])


def survivors(seed):
    return np.random.default_rng(seed).binomial(SIZES, expit(1 + 0.2 * STEPS - 0.15 * STEPS**2))


def by_hand(x, y, degree=2, rest="PROC ESTIMATE;", sizes=SIZES):
    names = "ABCD"[: degree + 1]
    cells = [" + ".join(f"{name}*({v:.17E})**{k}" for k, name in enumerate(names)) for v in x]
    cohorts = "".join(f"COHORT = {n}; {k}: EXPIT({c});\n" for n, k, c in zip(sizes, y, cells, strict=True))
    head = f"PROC MODEL ADDCELL; PARAMETERS REAL {', '.join(names)};\n"
    return survivpy.loads(f"{head}{cohorts}DERIVED FIRST = EXPIT({cells[0]});\n{rest}").run()


def regression(y, degree=2):
    """The coefficients on STEPS and their covariance, by iteratively reweighted least squares."""
    design, beta = np.vander(STEPS, degree + 1, increasing=True), np.zeros(degree + 1)
    for _ in range(20):
        p = expit(design @ beta)
        covariance = np.linalg.inv(design.T * (SIZES * p * (1 - p)) @ design)
        beta = beta + covariance @ design.T @ (y - SIZES * p)
    return beta, covariance, p, y @ np.log(p) + (SIZES - y) @ np.log1p(-p)


@pytest.mark.parametrize("information", ["OBSERVED", "EXPECTED", "NUMERICAL"])
@pytest.mark.parametrize(("seed", "units"), list(enumerate(UNITS)))
def test_a_quadratic_by_hand(seed, units, information):
    (origin, unit), y = units, survivors(seed)
    fit = by_hand(origin + unit * STEPS, y, rest=f"PROC ESTIMATE INFORMATION={information};").fits[0]
    beta, covariance, p, kernel = regression(y)
    shift = -origin / unit
    change = np.array([[1, shift, shift**2], [0, 1, 2 * shift], [0, 0, 1]]) / unit ** np.arange(3.0)[:, None]
    assert (fit.kernel, fit.n_parameters, fit.warnings) == (approx(kernel, abs=1e-6), 3, ())
    assert fit.information == information.lower()
    assert [e.estimate for e in fit.parameters] == approx(change @ beta, rel=1e-5)
    assert np.array(fit.covariance.matrix) == approx(change @ covariance @ change.T, rel=2e-4, abs=0)
    row = STEPS[0] ** np.arange(3) * p[0] * (1 - p[0])
    assert fit.derived[0].se == approx(np.sqrt(row @ covariance @ row), rel=1e-4)


def test_a_cubic_in_the_year():
    fit = by_hand(2018 + STEPS, survivors(1), 3).fits[0]
    beta, covariance, _, kernel = regression(survivors(1), 3)
    assert (fit.kernel, fit.n_parameters, fit.warnings) == (approx(kernel, abs=1e-4), 4, ())
    assert (fit.parameters[3].estimate, fit.parameters[3].se) == approx(
        (beta[3], covariance[3, 3] ** 0.5), rel=2e-3
    )


def test_profiles_tests_bounds_and_simulations_are_unchanged():
    rest = """PROC ESTIMATE NAME=full PROFILE; PROC ESTIMATE NAME=line; CONSTRAINTS; C = 0;
        PROC ESTIMATE NAME=convex; CONSTRAINTS; C > 0; PROC ESTIMATE NAME=again; INITIAL; RETAIN = full;
        PROC TEST; PROC SIMULATE NSIM=30 SEED=1; INITIAL; RETAIN = full; PROC ESTIMATE NAME=s;"""

    def numbers(results):
        full, _, convex, _ = results.fits
        ends = [(e.profile_lower, e.profile_upper) for e in (full.parameters[2], full.derived[0])]
        simulated = results.simulations[0].fits[0].parameters[2]
        assert convex.parameters[2].status == "bound"
        assert all(test.nested for test in results.tests if "full" in test.name)
        kernels = [fit.kernel for fit in results.fits]
        return [*np.ravel(ends), *kernels, convex.derived[0].se, simulated.mean, simulated.mean_se]

    raw, centred = (by_hand(origin + STEPS, survivors(0), rest=rest) for origin in (2018, 0))
    assert numbers(raw) == approx(numbers(centred), rel=2e-4)


def test_what_is_truly_redundant_stays_so():
    fit = by_hand([2016, 2016, 2017, 2017], [30, 40, 20, 50], sizes=SIZES[:4]).fits[0]
    assert fit.n_parameters == 2
    assert [e.status for e in fit.parameters] == ["redundant"] * 3
    assert fit.derived[0].se == approx((70 * 62 / 132**3) ** 0.5, rel=1e-4)


def test_a_maximum_at_infinity_gives_no_errors():
    fit = by_hand(2018 + STEPS, [0, 0, 0, 40, 66, 40, 90], 1).fits[0]
    assert [e.se for e in fit.parameters] == [None, None]
    assert [notice.code for notice in fit.warnings] == ["maximum-at-infinity"]


def histories(rng, survival):
    """Six occasions, with each animal's survival over each interval given."""
    first = rng.integers(0, 5, len(survival))[:, None]
    lives = (rng.random(survival.shape) < survival) | (np.arange(5) < first)
    alive = np.hstack([first == 0, np.cumprod(lives, 1) * (np.arange(1, 6) >= first)])
    seen = alive * ((rng.random(alive.shape) < 0.7) | (np.arange(6) == first))
    return ["".join(map(str, row)) for row in seen]


def invariants(fit):
    assert {w.code for w in fit.warnings} <= {"lack-of-fit"}  # which one true model in twenty gets
    return [fit.kernel, fit.n_parameters, *(v for e in fit.parameters for v in (e.estimate, e.se))]


@pytest.mark.parametrize(("seed", "units"), list(enumerate(UNITS)))
def test_a_quadratic_in_a_formula(tmp_path, seed, units):
    rows = histories(np.random.default_rng(seed), np.tile(expit(0.5 + 0.3 * STEPS[1:6]), (400, 1)))
    (tmp_path / "d.csv").write_text("\n".join(["ch", *rows]))

    def fitted(x):
        lists = [",".join(f"{v:.17E}" for v in x**power) for power in (1, 2)]
        job = f"""PROC STUDY CJS FILE='{tmp_path / "d.csv"}'; COVARIATE x(time) = {lists[0]};
            COVARIATE xx(time) = {lists[1]}; PROC ESTIMATE; PHI ~ x + xx; P ~ 1;"""
        return invariants(survivpy.loads(job).run().fits[0])

    assert fitted(units[0] + units[1] * STEPS[1:6]) == approx(fitted(STEPS[1:6]), rel=1e-4)


@pytest.mark.parametrize(("origin", "unit"), [(2000, 3), (2000, 50), (0, 1e-6)])
def test_a_quadratic_in_an_individual_covariate(tmp_path, origin, unit):
    rng = np.random.default_rng(0)
    z = rng.normal(size=300).round(1)
    rows = histories(rng, np.tile(expit(0.8 + 0.4 * z - 0.2 * z**2)[:, None], 5))

    def fitted(mass):
        (tmp_path / "d.csv").write_text("\n".join(["ch,mass", *map("{},{:.17g}".format, rows, mass)]))
        job = f"PROC STUDY CJS FILE='{tmp_path / 'd.csv'}'; PROC ESTIMATE; PHI ~ mass + mass**2; P ~ 1;"
        return invariants(survivpy.loads(job).run().fits[0])

    assert fitted(origin + unit * z) == approx(fitted(z), rel=1e-4)
