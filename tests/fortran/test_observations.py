"""READ and the CALLs, against estimates and densities in closed form."""

import math

import pytest
from scipy import stats

import survivpy

TABLES = {
    "counts.csv": "year,site,y,w\n1,north,2,1\n2,south,,1\n3,north,7,2\n4,north,50,0\n",
    "effort.csv": "year,site,w,hours\n1,a,5,1\n2,a,5,1\n3,a,5,2\n4,a,5,1\n",
    "grid.csv": "a,b\n1,2\n3,4\n5,6\n",
}


@pytest.fixture
def fit(tmp_path):
    for name, text in TABLES.items():
        (tmp_path / name).write_text(text, "utf-8")

    def run(statements):
        text = f"PROC MODEL; PARAMETERS REAL B; READ FILE='counts.csv';\n{statements}"
        return survivpy.loads(text, folder=tmp_path).run().fits[0]

    return run


@pytest.mark.parametrize(
    ("call", "estimate", "law"),
    [
        ("NORMAL(Y(I), B, 2, W(I))", 16 / 3, lambda y, b: stats.norm.logpdf(y, b, 2)),
        (
            "LOGNORMAL(Y(I), B, 0.5, W(I))",
            math.log(98) / 3,
            lambda y, b: stats.lognorm.logpdf(y, 0.5, 0, math.exp(b)),
        ),
        ("POISSON(Y(I), B, W(I))", 16 / 3, stats.poisson.logpmf),
        ("BINOMIAL(Y(I), 10, B, W(I))", 16 / 30, lambda y, b: stats.binom.logpmf(y, 10, b)),
    ],
)
def test_weighted_densities_leave_out_blanks_and_zero_weights(fit, call, estimate, law):
    found = fit(f"INLINE DO I=1,SIZE(Y); INLINE CALL {call}; INLINE END DO;")
    assert found.parameters["B"].estimate == pytest.approx(estimate)
    assert found.loglik == pytest.approx(law(2, estimate) + 2 * law(7, estimate))
    assert found.gof.df == 1


@pytest.mark.parametrize(
    ("statements", "estimate"),
    [
        ("INLINE CALL NORMAL(LOG(Y), B, 1, W);", math.log(98) / 3),
        ("INLINE CALL NORMAL(6, B, 1); INLINE CALL PENALTY(B**2);", 2),
        ("INLINE CALL NORMAL(6, B, 1); INLINE IF (B>0) CALL PENALTY(B**2);", 2),
        ("COHORT=10; 3: B; INLINE CALL BINOMIAL(Y(3), 30, B);", 10 / 40),
        ("READ T FILE='grid.csv'; INLINE CALL NORMAL(T(3,1) + SIZE(T,2), B, 1);", 7),
        ("READ FILE='effort.csv'; INLINE CALL POISSON(Y, B*HOURS*YEAR);", 59 / 11),
    ],
)
def test_estimates(fit, statements, estimate):
    assert fit(statements).parameters["B"].estimate == pytest.approx(estimate)


@pytest.mark.parametrize(
    ("statements", "words"),
    [
        ("INLINE CALL NORMAL(SITE(1), B, 1);", r"counts.csv:2:3: .*north"),
        ("INLINE CALL NORMAL(YAER(1), B, 1);", r"<job>:2:20: .*Did you mean year"),
        ("INLINE CALL NORMAL(1, B, Y(2));", r"<job>:2:26: .*empty table cell"),
        ("INLINE CALL NORMAL(1, B*Y(2), 1);", r"<job>:2:"),
        ("INLINE CALL NORMAL(LOG(Y(1)-3), B, 1);", r"<job>:2:20: .*no number"),
        ("READ FILE='effort.csv'; INLINE CALL NORMAL(W(1), B, 1);", r"<job>:2:11: .*two different columns"),
    ],
)
def test_a_bad_value_is_located(fit, statements, words):
    with pytest.raises(survivpy.JobError, match=words):
        fit(statements)
