from pathlib import Path

import pytest

from survivpy.diagnostics import Source
from survivpy.jobs.explanation import explain
from survivpy.jobs.job import load_job
from survivpy.limits import DEFAULT_LIMITS

DIPPER = Path(__file__).parents[2] / "examples" / "dipper.srv"


def lines(job, latex=False):
    text = explain(load_job(Source("job", job), Path(), DEFAULT_LIMITS), latex)
    return [" ".join(line.split()) for line in text.splitlines()]


def binomials(*cells, parameters="A, B, C"):
    return f"PROC MODEL ADDCELL; PARAMETERS {parameters};" + "".join(f"COHORT = 100; 30: {c};" for c in cells)


def combinations(text):
    first = text.index("These combinations of them can be estimated:") + 1
    return text[first : [*text, ""].index("", first)]


def test_the_last_survival_and_capture_are_known_only_as_a_product():
    text = lines(DIPPER.read_text("utf-8"))
    assert text[0] == "2 of 2 parameters can be estimated in the fit constant"
    assert "11 of 12 parameters can be estimated in the fit full" in text[:4]
    assert combinations(text) == ["PHI(6)*CP(7)"]
    assert "2 PHI(1)**2*CP(2)*(1 - CP(2))" in text


@pytest.mark.parametrize(
    ("cells", "rank", "expected"),
    [
        (["A*B", "C"], 2, ["A*B"]),
        (["A*B", "A*C"], 2, ["A*B", "A*C"]),
        (["A*B**2*C"], 1, ["A*B**2*C"]),
        (["(A + B)/2", "C"], 2, ["A + B"]),
        (["EXPIT(A - 2*B)", "C"], 2, ["A - 2*B"]),
        (["A*(1 - B)", "C"], 2, ["A*(1 - B)"]),
        (["C*(A + B**2)/2", "C"], 2, ["A + B**2"]),
    ],
)
def test_combinations(cells, rank, expected):
    text = lines(binomials(*cells))
    assert text[0] == f"{rank} of 3 parameters can be estimated"
    assert combinations(text) == expected


def test_a_parameter_that_does_nothing_at_the_start_is_still_counted():
    text = lines(
        binomials("A", "0.1 + B*MAX(0.0, 0.01 - A)*50", parameters="A, B").replace("100; 30: A", "1000; 2: A")
    )
    assert text[0] == "2 of 2 parameters can be estimated"


def test_fixed_and_unused_parameters_are_not_counted():
    text = lines(binomials("A*B") + "PROC ESTIMATE; B = 0.5;")
    assert text[:3] == [
        "1 of 1 parameters can be estimated",
        "",
        "Not counted, since nothing depends on them: C.",
    ]
    assert "1 0.5*A" in text


def test_formulas_read_as_they_were_written():
    job = binomials("(1 - A - B)**2", "X", "(A/2)**1000000000 + 0.3", parameters="A, B")
    text = lines(job + "INLINE X = A; INLINE IF (A < 0.5) X = B;")
    assert {"1 (1 - A - B)**2", "1 IF(A < 0.5, B, A)", "2 1 - the cells above /* remainder */"} <= set(text)


def test_a_remainder_that_the_job_assigns_is_not_called_one_minus_the_rest():
    text = lines(binomials("A/2", parameters="A") + "INLINE P(2,1) = (1 - A)/2;")
    assert "2 1/2 - A/2 /* remainder */" in text


def test_latex():
    job = "PROC MODEL ADDCELL; PARAMETERS PHI(sex=[old_male,hen]), MY_P; COHORT = 90;"
    text = lines(job + "30: PHI(1)*EXP(-MY_P) /* 5% */; 9: SQRT(PHI(2))/4;", latex=True)
    assert r"1 $\phi_{\mathrm{old\_male}} \operatorname{exp}{\left(- \mathrm{MY\_P} \right)}$ % 5%" in text
    assert r"2 $\frac{\sqrt{\phi_{\mathrm{hen}}}}{4}$" in text


def test_surveys():
    text = lines(
        "PROC MODEL; PARAMETERS POSITIVE N, Q, SD; INLINE CALL POISSON(1234567, Q*N);"
        "INLINE CALL NORMAL(3.5, LOG(Q*N), SD, 2); INLINE CALL BINOMIAL(3, 9, 1/(1 + SD));"
        "INLINE CALL PENALTY(SD**2);"
    )
    assert (text[0], combinations(text)) == ("2 of 3 parameters can be estimated", ["N*Q"])
    calls = ["POISSON(1234567, N*Q)", "NORMAL(3.5, LOG(N*Q), SD, 2)", "BINOMIAL(3, 9, 1/(SD + 1))"]
    assert text[text.index("Observations") + 1 :] == [*calls, "", "Penalty", "SD**2"]


def test_a_formula_that_doubles_at_each_step_is_not_written_out():
    loop = "INLINE X = A; INLINE DO I = 1, 60; INLINE X = X - X*X/100; INLINE END DO;"
    assert "1 (too long to show)" in lines(binomials("X", parameters="A") + loop)


def test_a_large_model_is_answered_without_algebra():
    loop = "INLINE X = 0; INLINE DO I = 1, 3000; INLINE X = X + C**(1 + I/3000.)/3000; INLINE END DO;"
    text = lines(binomials("A*B", "X") + loop)
    assert (text[0], combinations(text)) == ("2 of 3 parameters can be estimated", ["A*B"])
    assert "too large for algebra" in " ".join(text)
    assert "Cohort 1" not in text
