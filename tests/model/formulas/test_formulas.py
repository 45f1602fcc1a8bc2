"""Formulas against design matrices written out here, and fitted by iteratively reweighted least squares."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit, logit

import survivpy

SIZE = 60
ALIVE = np.random.default_rng(3).integers(12, 50, 12)
SITE, TIME = np.repeat([0, 1, 2], 4), np.tile([0, 1, 2, 3], 3)
RAIN, WET = np.array([1203.5, 980, 1410, 1100]), np.array([0, 1, 1, 0])
COLUMNS = {
    "Intercept": np.ones(12),
    "rain": RAIN[TIME],
    "wet": WET[TIME],
    "TREND(time)": TIME,
    **{f"site[{name}]": k == SITE for k, name in enumerate("abc")},
    **{f"time[{k + 2}]": k == TIME for k in range(4)},
}


def model(empty=(), more=""):
    """A binomial for each site and time."""
    cohorts = "".join(
        f"COHORT={SIZE}; {n}: PHI({g + 1},{t + 2}); {SIZE - n}: 1-PHI({g + 1},{t + 2});\n"
        for k, (n, g, t) in enumerate(zip(ALIVE, SITE, TIME, strict=True))
        if k not in empty
    )
    return survivpy.loads(
        "PROC MODEL; PARAMETERS PHI(site=[a,b,c], time=2:5); COVARIATE rain(time) = 1203.5,980,1410,1100;"
        f"COVARIATE wet(time) = 0,1,1,0; {more} {cohorts}"
    ).model


def regress(names, rows=slice(None)):
    """The coefficients, their standard errors and the twelve predictions of a logistic regression."""
    full = np.column_stack([np.prod([COLUMNS[part] for part in name.split(":")], 0) for name in names])
    x, y, beta = full[rows].astype(float), ALIVE[rows], np.zeros(len(names))
    for _ in range(12):
        p = expit(x @ beta)
        information = x.T * (SIZE * p * (1 - p)) @ x
        beta += np.linalg.solve(information, x.T @ (y - SIZE * p))
    return beta, np.sqrt(np.diag(np.linalg.inv(information))), expit(full @ beta)


def check(fit, names, rows=slice(None)):
    beta, se, predicted = regress(names, rows)
    assert [c.name for c in fit.coefficients] == [f"PHI:{name}" for name in names]
    assert [c.estimate for c in fit.coefficients] == pytest.approx(beta, rel=1e-5, abs=1e-7)
    assert [c.se for c in fit.coefficients] == pytest.approx(se, rel=1e-4)
    assert np.array([p.estimate for p in fit.parameters])[rows] == pytest.approx(predicted[rows], abs=1e-6)
    return predicted


SITES, TIMES = "site[b] site[c]", "time[3] time[4] time[5]"


# The columns are those that R's rule for treatment contrasts gives, less the later of any that are aliased.
@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("site + time", f"Intercept {SITES} {TIMES}"),
        ("rain", "Intercept rain"),
        ("wet", "Intercept wet"),
        ("TREND(time) + site", f"Intercept TREND(time) {SITES}"),
        ("site*rain", f"Intercept {SITES} rain site[b]:rain site[c]:rain"),
        ("site:rain", "Intercept site[a]:rain site[b]:rain site[c]:rain"),
        ("site:wet + site", f"Intercept {SITES} site[a]:wet site[b]:wet site[c]:wet"),
        ("site*wet - site:wet", f"Intercept {SITES} wet"),
        ("(site + rain):wet", "Intercept site[a]:wet site[b]:wet site[c]:wet rain:wet"),
        ("0 + site + time", f"site[a] {SITES} {TIMES}"),
        ("rain + site - 1", f"rain site[a] {SITES}"),
        ("-1 + wet", "wet"),
        ("time + wet + site", f"Intercept {TIMES} {SITES}"),
        ("wet + time", "Intercept wet time[3] time[5]"),
        ("site + site + wet:wet", f"Intercept {SITES} wet"),
        (
            "site + wet + site:time",
            f"Intercept {SITES} wet site[a]:time[3] site[b]:time[3] site[c]:time[3] site[a]:time[4] "
            "site[b]:time[4] site[a]:time[5] site[b]:time[5] site[c]:time[5]",
        ),
    ],
)
def test_coefficients(formula, names):
    fit = model().fit(f"PHI ~ {formula}")
    check(fit, names.split())
    assert fit.n_parameters == len(names.split())


@pytest.mark.parametrize(
    ("formula", "pool"), [("1", 0 * SITE), ("site", SITE), ("time - 1", TIME), ("site*time", SITE * 4 + TIME)]
)
def test_pooling_gives_shares(formula, pool):
    fit = model().fit(f"PHI ~ {formula}")
    shares = np.bincount(pool, ALIVE) / np.bincount(pool) / SIZE
    assert [p.estimate for p in fit.parameters] == pytest.approx(shares[pool])
    assert not fit.coefficients


@pytest.mark.parametrize("formula", ["time", "wet"])
def test_a_pooled_estimate_can_sit_on_its_bound(formula):
    job = "PROC MODEL; PARAMETERS S(time=2); COVARIATE wet(time) = 0,1; COHORT=9; 9: S(1); 0: 1-S(1);"
    fit = survivpy.loads(job + "COHORT=8; 2: S(2); 6: 1-S(2);").model.fit(f"S ~ {formula}")
    assert [(p.estimate, p.status) for p in fit.parameters] == [
        (1, "bound"),
        (pytest.approx(0.25), "estimated"),
    ]
    assert all(c.se is None for c in fit.coefficients)


@pytest.mark.parametrize("order", [1, -1])
def test_fixed_values_override_a_formula(order):
    fit = model().fit("; ".join(["PHI ~ site + time", "PHI(:,2) = 0.5"][::order]))
    check(fit, f"Intercept {SITES} time[4] time[5]".split(), TIME > 0)
    assert (fit.parameters["PHI(b,2)"].estimate, fit.parameters["PHI(b,2)"].status) == (0.5, "fixed")


def test_a_formula_predicts_only_what_the_data_determine():
    used = (TIME != 0) & (np.arange(12) != 5)
    fit = model(np.flatnonzero(~used)).fit("PHI ~ site + time")
    beta, _, predicted = regress(f"Intercept {SITES} time[4] time[5]".split(), used)
    assert [c.estimate for c in fit.coefficients] == pytest.approx(beta, abs=1e-6)
    assert fit.parameters["PHI(b,3)"].estimate == pytest.approx(predicted[5])
    assert fit.parameters["PHI(a,2)"].status == "unused"


def test_a_covariate_that_is_always_zero():
    fit = model(more="COVARIATE none(time) = 0,0,0,0;").fit("PHI ~ none + rain")
    check(fit, ["Intercept", "rain"])


@pytest.mark.parametrize(("kind", "link"), [("POSITIVE", np.log), ("REAL", lambda x: x), ("", logit)])
def test_the_link_follows_the_family(kind, link):
    """Three observations that lie on a line, on the scale of the link."""
    y = {"POSITIVE": [2, 6, 18], "REAL": [-3, 1, 5], "": [0.2, 0.5, 0.8]}[kind]
    calls = "".join(f"INLINE CALL NORMAL({float(v)}, M({t}), 0.1);" for t, v in enumerate(y, 1))
    fit = survivpy.loads(f"PROC MODEL; PARAMETERS {kind} M(time=3); {calls}").model.fit("M ~ TREND(time)")
    expected = [link(y[0]), link(y[1]) - link(y[0])]
    assert [c.estimate for c in fit.coefficients] == pytest.approx(expected, abs=1e-5)


TIED = (
    "PROC MODEL; PARAMETERS P(time=1:3), C(group=[m,f], time=2:3);"
    "COHORT=10; 1: P(1); 9: 1-P(1);  COHORT=10; 2: P(2); 8: 1-P(2);"
    "COHORT=10; 6: C(1,2); 4: 1-C(1,2);  COHORT=10; 8: C(2,3); 2: 1-C(2,3);"
)


@pytest.mark.parametrize(
    ("constraints", "expected"),
    [
        ("C ~ P", [0.1, 0.4, 0.8]),
        ("P ~ 1; C ~ P", [17 / 40] * 3),
        ("C ~ P; C(m,2) = 0.9", [0.1, 0.2, 0.8]),
        # Odds of 1/9, 6/9 and 36/9 are on a line, if the tie lends P(3) its data.
        ("P ~ TREND(time); C ~ P", [0.1, 0.4, 0.8]),
    ],
)
def test_a_tie_goes_by_level(constraints, expected):
    fit = survivpy.loads(TIED).model.fit(constraints)
    assert [fit.parameters[f"P({t})"].estimate for t in (1, 2, 3)] == pytest.approx(expected)
    assert fit.parameters["C(f,3)"].estimate == pytest.approx(expected[2])


@pytest.mark.parametrize("fixed", [None, 0.0, 0.2])
def test_moves_have_a_multinomial_logit(tmp_path, fixed):
    """With survival and capture at one, the moves are a multinomial regression."""
    counts = np.random.default_rng(5).integers(5, 40, (2, 3, 3))
    counts[:, 0, 2] *= fixed != 0
    rows = [
        f"{'0' * t}{'ABC'[a]}{'ABC'[b]}{'0' * (1 - t)} {-counts[t, a, b]};\n"
        for t, a, b in itertools.product(range(2), range(3), range(3))
    ]
    (tmp_path / "d.inp").write_text("".join(rows), encoding="utf-8")
    constraints = "S = 1; P = 1; PSI ~ tostate + time;" + f"PSI(A,C,:) = {fixed}" * (fixed is not None)
    fit = survivpy.study("MULTISTATE", tmp_path / "d.inp").fit(constraints)

    def moves(beta):
        odds = np.exp(beta[0] + np.array([0, *beta[1:3]]) + np.array([0, beta[3]])[:, None, None])
        odds = np.where(np.eye(3), 1, odds)
        odds[:, 0, 2] *= fixed is None
        chances = odds / odds.sum(2, keepdims=True)
        if fixed:
            chances[:, 0] = chances[:, 0] * (1 - fixed) + [0, 0, fixed]
        return chances

    best = minimize(lambda b: -counts[counts > 0] @ np.log(moves(b)[counts > 0]), np.zeros(4), tol=1e-10)
    assert fit.kernel == pytest.approx(-best.fun)
    assert [c.estimate for c in fit.coefficients] == pytest.approx(best.x, abs=1e-4)
    found = [p.estimate for p in fit.parameters if p.name.startswith("PSI")]
    assert found == pytest.approx(moves(best.x).transpose(1, 2, 0).ravel(), abs=1e-5)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("PHI ~ tiem", r"1:7: .*Did you mean time\?"),
        ("PHI ~ 2", "1:7: .*only numbers"),
        ("PHI ~ 0", "1:7: .*no terms"),
        ("PHI ~ POLY(rain)", "1:7: .*no function POLY"),
        ("PHI ~ TREND(rain)", "1:7: .*without TREND"),
        ("PHI ~ short", "1:7: .*3 values on line 1, but PHI has 4 levels"),
        ("PHI ~ 1; PHI ~ time", "1:10: .*a formula already"),
        ("PHI ~ Z", "1:7: .*axes that PHI lacks"),
        ("PHI ~ Y", "1:7: .*no levels in common"),
        ("PHI ~ old", "1:7: .*varies by age"),
        ("X ~ 1", "1:1: .*not a parameter"),
    ],
)
def test_mistakes(formula, message):
    more = "PARAMETERS Z(age=2), Y(time=7:8); COVARIATE short(time) = 1,2,3; COVARIATE old(age) = 0,1;"
    with pytest.raises(survivpy.JobError, match=message):
        model(more=more).fit(formula)
