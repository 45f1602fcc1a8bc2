"""Constraints, named parameters and derived quantities, on binomials whose estimates are known."""

import math

import pytest

import survivpy

NUMBERED = "PROC MODEL NPAR=3; COHORT=100; 20: S(1); COHORT=100; 50: S(2); COHORT=100; 38: S(3);\n"
NAMED = """PROC MODEL; PARAMETERS Q(sex=[male,female], time=2:3);
    COHORT=100; 10: Q(1,2); COHORT=100; 20: Q(1,3); COHORT=100; 40: Q(2,2); COHORT=100; 70: Q(2,3);\n"""


def run(text):
    return survivpy.loads(text).run()


@pytest.mark.parametrize(
    ("model", "constraints", "expected"),
    [
        (NUMBERED, "CONSTRAINTS; S(3)=S(2); S(1)=S(3);", [0.36] * 3),
        (NUMBERED, "S(1)=S(2)=S(3);", [0.36] * 3),
        (NUMBERED, "S(1)=S(2); S(2)=S(1); S(3)=S(3);", [0.35, 0.35, 0.38]),
        (NUMBERED, "S(1)=S(2); 0.1=S(2); S(1)=0.1;", [0.1, 0.1, 0.38]),
        (NUMBERED, "S(2:3)=S(1);", [0.36] * 3),
        (NUMBERED, "S(1:2)=S(2:3);", [0.36] * 3),
        (NUMBERED, "S(2)=1-S(1);", [0.35, 0.65, 0.38]),
        (NUMBERED, "S(3)=S(2)/2; S(2)=2*S(1); S(1)=0.2;", [0.2, 0.4, 0.2]),
        (NUMBERED, "S(1)>0.3; S(2)<0.4; 0.1<S(3)<0.2;", [0.3, 0.4, 0.2]),
        (NUMBERED, "S(1)<S(2); S(2)<S(3);", [0.2, 0.44, 0.44]),
        (NUMBERED, "S(1:2) .GE. S(2:3);", [0.36] * 3),
        (NUMBERED, "S(2)=S(1); S(2)<0.3;", [0.3, 0.3, 0.38]),
        (NUMBERED, "INITIAL; S(1)=0; ALL=1; CONSTRAINTS; S(3)=0.5;", [0.2, 0.5, 0.5]),
        (NAMED, "Q=0.5;", [0.5] * 4),
        (NAMED, "Q(female,:)=Q(MALE,:);", [0.25, 0.45, 0.25, 0.45]),
        (NAMED, "Q(:,3)=Q(:,2);", [0.15, 0.15, 0.55, 0.55]),
        (NAMED, "Q('male',3)=0.5; Q(2,2)=Q(male,2);", [0.25, 0.5, 0.25, 0.7]),
        ("PROC MODEL NPAR=1; COHORT=100; 30: S(1)/10;", "S(1)<10;", [3]),
        ("PROC MODEL NPAR=1; COHORT=100; 30: 0.5+S(1);", "S(1)>-1;", [-0.2]),
        ("PROC MODEL; PARAMETERS REAL N; COHORT=100; 30: 0.5+N;", "", [-0.2]),
        ("PROC MODEL; PARAMETERS POSITIVE K; COHORT=100; 10: EXP(-K);", "", [math.log(10)]),
        ("PROC MODEL; PARAMETERS S(0:0), P; COHORT=10; 1: S(0); COHORT=10; 2: P;", "", [0.1, 0.2]),
        ("PROC MODEL NPAR=1; PARAMETERS A; COHORT=10; 1: A; COHORT=10; 2: S(1);", "", [0.2, 0.1]),
    ],
)
def test_estimates(model, constraints, expected):
    fit = run(f"{model} PROC ESTIMATE; {constraints}").fits[0]
    assert [parameter.estimate for parameter in fit.parameters] == pytest.approx(expected, abs=1e-6)


def test_each_fit_has_only_its_own_constraints():
    results = run(NUMBERED + "PROC ESTIMATE NAME=a; S(1)=0.9; PROC ESTIMATE; INITIAL; RETAIN=A;")
    assert results.fits[1].parameters["S(1)"].estimate == pytest.approx(0.2)


@pytest.mark.parametrize("statement", ["S(1)=1/2+0.1;", "S(1)>-(1+2)/4;", "INITIAL; ALL=2**(-1);"])
def test_integer_division_in_a_fit_draws_a_warning(statement):
    results = run(f"{NUMBERED}PROC ESTIMATE;\n{statement}")
    assert [(warning.code, warning.line) for warning in results.warnings] == [("integer-division", 3)]


def test_integer_division_in_a_constraint_from_python_is_refused():
    with pytest.raises(survivpy.JobError, match=r"1\./2"):
        survivpy.loads(NUMBERED).model.fit("S(1) = S(2)**(1/2)")


def test_derived_quantities_are_real_and_follow_the_last_cell():
    text = """PROC MODEL NPAR=1; DERIVED POSITIVE N = 76/SEEN, VARIANCE = 76*(1-SEEN)/SEEN**2;
        COHORT=100; 30: S(1) {SEEN=S(1)};"""
    found = run(text).fits[0].derived["N"]
    assert found.estimate == pytest.approx(76 / 0.3)
    assert found.se**2 == pytest.approx((76 / 0.09) ** 2 * 0.0021 + 76 * 0.7 / 0.09, rel=1e-5)
    assert found.lower * found.upper == pytest.approx(found.estimate**2)


def test_derived_arrays_keep_their_subscripts():
    text = NAMED + "INLINE DECLARE REAL A(0:2); INLINE A(0:1)=Q(2,:); DERIVED A; DERIVED DEAD = 1-Q;"
    found = {each.name: each.estimate for each in run(text).fits[0].derived}
    dead = {"DEAD(male,2)": 0.9, "DEAD(male,3)": 0.8, "DEAD(female,2)": 0.6, "DEAD(female,3)": 0.3}
    assert found == pytest.approx({"A(0)": 0.4, "A(1)": 0.7, **dead})
