"""Fixed-form spellings and Fortran 90's functions, against gfortran."""

import shutil
import subprocess

import numpy as np
import pytest

import survivpy

DECLARED = ["REAL*8 A(0:3), B(2,-1:1)", "INTEGER K(3)"]
SETUP = ["A = 0.25", "A(1) = {x}", "A(2) = -3*{x}", "B = {x}", "K = 4", "K(2) = -7", "X = {x}", "R = 0"]
EXPRESSIONS = """
FLOOR(-7*X); FLOOR(7*X); FLOOR(-2.); CEILING(7*X); CEILING(-7*X); FLOOR(7*X)/2; MODULO(-7*X,2.);
MODULO(7*X,-2.); MODULO(K(2),3); MODULO(INT(20*X),-4); MERGE(X,2.,X>.5); MERGE(7,2,X<.5)/2;
SUM(MERGE(A,0.,A>0)); MAXVAL(A); MINVAL(A); MAXVAL(K)/3; MINVAL(A(1:1)); MAXVAL(K(2:1)); DOT_PRODUCT(A,A);
DOT_PRODUCT(K,A(1:3)); DOT_PRODUCT(K,K)/2; COUNT(A>.3); COUNT(B<1)/4; MERGE(1,2,ANY(A<-1));
MERGE(1,2,ALL(A<.5)); MERGE(1,2,ALL(A(2:1)>9)); HUGE(1); LOG(HUGE(UNSET)); LOG(TINY(X)); 1/EPSILON(X);
LBOUND(A,1); UBOUND(A,1); LBOUND(B,2); UBOUND(A(1:2),1); LBOUND(A(2:3),1); SUM(UBOUND(B));
SIGN(X,-0.); SIGN(X,0.); SIGN(3,-0); SIGN(1.,ANINT(-.2)); 1 000.5; 1.5 E 2 + 2 0; MAX VAL(A)
"""
LOOPS = [(0.1, 0.3, 0.1), (0, 1, 0.1), (0.1, 0.7, 0.2), (1, 0.4, -0.2), (0, 0.6, 0.1), (1, 0.95, 0.1)]
CASES = [
    *([f"R = {expression.strip()}"] for expression in EXPRESSIONS.split(";")),
    *([f"DO T = {a}, {b}, {step}", "R = R + 1", "END DO"] for a, b, step in LOOPS),
    ["DOWHILE(R.LT.3)", "R = R + 1", "ENDDO"],
    ["DO10WHILE(ABS(R)==0)", "R = R + 2", "10 CONTINUE"],
    ["MY SUM = 1 2", "R = MYS UM"],
]


def value(statements, x="S(1)", at=0.6):
    lines = [*(f"DECLARE {line}" for line in DECLARED), *(s.format(x=x) for s in SETUP), *statements]
    inline = "".join(f"INLINE {line};\n" for line in lines)
    job = f"PROC MODEL NPAR=2; {inline} COHORT=0; 0: S(2)+R; 0: 1-S(2)-R;"
    return survivpy.loads(job).model.probabilities([at, 0]).ravel()[0]


@pytest.mark.skipif(not shutil.which("gfortran"), reason="gfortran is not installed")
def test_values_on_numbers_and_on_parameters(tmp_path):
    lines = list(DECLARED)
    for case in CASES:
        lines += [*(s.format(x="0.6") for s in SETUP), *case, "PRINT *, R"]
    fixed = [line.replace("10 C", "10     C") if line[0] == "1" else " " * 6 + line for line in lines]
    (tmp_path / "all.f").write_text("\n".join([*fixed, "      END\n"]), "ascii")
    flags = ["-fdefault-real-8", "-std=legacy", "-w"]
    subprocess.run(["gfortran", *flags, "all.f", "-o", "all.exe"], cwd=tmp_path, check=True)
    expected = np.loadtxt(subprocess.check_output([tmp_path / "all.exe"], text=True).splitlines())
    for case, wanted in zip(CASES, expected, strict=True):
        assert [value(case), value(case, "0.6")] == pytest.approx([wanted] * 2, rel=1e-12), case


def test_dprod_and_an_array_named_dowhile():
    assert value(["R = DPROD(X, 3.)"]) == pytest.approx(1.8)
    assert value(["DECLARE REAL DOWHILE(2)", "DOWHILE(1) = ABS(X)", "R = DOWHILE(1)"]) == 0.6


@pytest.mark.parametrize(
    "call", ["MAXVAL(X)", "COUNT(A)", "DOT_PRODUCT(B,B)", "TINY(1)", "MERGE(1,2)", "LBOUND(A,2)", "ANY()"]
)
def test_wrong_arguments(call):
    with pytest.raises(survivpy.JobError, match=r"takes|must be a condition|1 dimension"):
        value([f"R = {call}"])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("statements", "codes"),
    [
        ("R = 1 000", ["joined-blanks"]),
        ("R = 0|DO 9 I=1,2|GO TO 9|DO 9 J=1,2|9 R = R + 1", ["shared-label"]),
        ("DO 9 I=1,2|GO TO 9|DO 9 J=1,2|9 CONTINUE", []),
    ],
)
def test_doubtful_forms_are_warned_of(run, statements, codes):
    inline = "".join(f"INLINE {line};" for line in statements.split("|"))
    results = run(f"PROC MODEL NPAR=1; {inline} COHORT=9; 3: S(1); 6: 1-S(1); PROC ESTIMATE;")
    assert [warning.code for warning in results.warnings] == codes


def test_a_gap_across_lines_is_an_error():
    with pytest.raises(survivpy.JobError, match="missing"):
        value(["R = 1\n000"])
