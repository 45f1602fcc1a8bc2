"""Coefficients of a logistic function have no default bounds, however the function is written."""

import math
import random

import pytest

import survivpy


def logit(p):
    return math.log(p / (1 - p))


def fit(cell, constraints=""):
    """Two binomials, 10 and 4 out of 100, at T = 0 and T = 1."""
    cell = cell.replace("@", "(S(1)+S(2)*T)")
    text = f"""PROC MODEL NPAR=3; INLINE DECLARE EX(Z)=DEXP(Z); INLINE T=0;
        COHORT=100; 10: {cell} {{T=1}}; COHORT=100; 4: {cell}; PROC ESTIMATE; {constraints}"""
    return survivpy.loads(text).run().fits[0]


@pytest.mark.parametrize(
    ("cell", "inverse"),
    [
        ("EXPIT(@)", logit),
        ("EXP(@)/(1+EXP(@))", logit),
        ("DEXP(T*S(2)+S(1))/(DEXP(@)+1.D0)", logit),
        ("EX(@)/(1+EX(@))", logit),
        ("1/(1+EXP(-@))", logit),
        ("1./(1.+EXP(-S(1)-S(2)*T))", logit),
        ("1-1/(1+EXP(@))", logit),
        ("1/(1+EXP(@))*EXP(@)", logit),
        ("(1+EXP(-@))**(-1)", logit),
        ("1/(1+EXP(@))", lambda p: -logit(p)),
        ("EXPIT(@/10)", lambda p: 10 * logit(p)),
        ("0.5*EXP(@)*0.8/(1+EXP(@))", lambda p: logit(p / 0.4)),
        ("EXP(@)/(2*(1+EXP(@)))", lambda p: logit(2 * p)),
        ("EXP(@)/2/(1+EXP(@))", lambda p: logit(2 * p)),
        ("EXP(@)*EXP(@)/((1+EXP(@))*(1+EXP(@)))", lambda p: logit(p**0.5)),
        ("EXP(@)**2/(1+EXP(@))**2", lambda p: logit(p**0.5)),
        ("EXP(@)**7/(1+EXP(@))**7*1D6", lambda p: logit((p / 1e6) ** (1 / 7))),
        ("(EXP(@)/(1+EXP(@)))**1.5", lambda p: logit(p ** (1 / 1.5))),
        ("1/(1+EXP(-@))**1.5", lambda p: logit(p ** (1 / 1.5))),
        ("EXP(@)" + "*0.999" * 99 + "/(1+EXP(@))", lambda p: logit(p / 0.999**99)),
        ("EXP(@)/((1+EXP(@))" + "*1.001" * 99 + ")", lambda p: logit(p * 1.001**99)),
        ("(1+EXP(-@))**(-2)", lambda p: logit(p**0.5)),
    ],
)
def test_every_written_form_frees_its_coefficients(cell, inverse):
    found = fit(cell).parameters
    assert found["S(1)"].estimate == pytest.approx(inverse(0.1), rel=1e-5)
    assert found["S(2)"].estimate == pytest.approx(inverse(0.04) - inverse(0.1), rel=1e-5)


def test_a_constraint_may_hold_the_logistic_function():
    text = """PROC MODEL NPAR=2; COHORT=100; 10: S(1); PROC ESTIMATE; S(1) = EXP(S(2))/(1+EXP(S(2)));"""
    assert survivpy.loads(text).run().fits[0].parameters["S(2)"].estimate == pytest.approx(logit(0.1))


def test_a_stated_bound_holds_and_the_other_side_stays_open():
    found = fit("EXPIT(@)", "S(2) > 0;").parameters
    assert found["S(2)"].estimate == 0
    assert found["S(1)"].estimate == pytest.approx(logit(0.07))


@pytest.mark.parametrize("cell", ["EXPIT(S(1)**3)", "EXPIT(S(1))*(1+S(1))/2", "EXP(S(1))/(2+EXP(S(1)))"])
def test_any_other_use_keeps_the_default_bounds(cell):
    result = fit(cell)
    assert result.parameters["S(1)"].estimate == 0
    assert "at-bound" in [warning.code for warning in result.warnings]


def test_a_large_argument_neither_overflows_nor_loses_the_complement():
    text = "PROC MODEL NPAR=1; COHORT=9; 3: EXP(S(1))/(1+EXP(S(1))); 6: 1-EXP(S(1))/(1+EXP(S(1)));"
    model = survivpy.loads(text).model
    assert model.probabilities([800]).tolist() == [1, 0]
    assert model.probabilities([50])[1] == pytest.approx(math.exp(-50), rel=1e-12, abs=0)


def test_rewriting_keeps_the_value_of_any_product():
    chance, a, b = random.Random(3), 0.3, -0.7
    factors = {
        "EXP(A)": math.exp(a),
        "EXP(-A)": math.exp(-a),
        "EXP(B)": math.exp(b),
        "(1+EXP(A))": 1 + math.exp(a),
        "(1+EXP(-A))": 1 + math.exp(-a),
        "(EXP(B)+1)": 1 + math.exp(b),
        "(1+EXP(1/(1+EXP(B))))": 1 + math.exp(1 / (1 + math.exp(b))),
        "A": a,
        "2.": 2.0,
    }

    def product(depth):
        if not depth or chance.random() < 0.15:
            return chance.choice(list(factors.items()))
        (left, x), (right, y) = product(depth - 1), product(depth - 1)
        power = chance.choice([-3, -1, 2, 3] + [1.5, -0.5] * (x > 0))
        forms = [(f"({left}*{right})", x * y), (f"({left}/{right})", x / y)] * 3
        return chance.choice([*forms, (f"(-{left})", -x), (f"({left}**({power}))", x**power)])

    texts, values = zip(*(product(4) for _ in range(300)), strict=True)
    cells = "".join(f"0: {text};" for text in texts)
    model = survivpy.loads(f"PROC MODEL; PARAMETERS REAL A, B; COHORT=0; {cells}").model
    assert model.probabilities([a, b])[:300] == pytest.approx(values, rel=1e-11, abs=0)
