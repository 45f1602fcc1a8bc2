"""What the comparison with gfortran does not reach: old forms, our own functions, warnings and NaN."""

import math
from statistics import NormalDist

import pytest

import survivpy


def job(statements, cell):
    lines = "".join(f"INLINE {statement};\n" for statement in statements.split("|") if statement)
    return survivpy.loads(f"PROC MODEL NPAR=1 ADDCELL;\n{lines}COHORT=100; 30: {cell};")


@pytest.mark.parametrize(
    ("statements", "cell", "expected"),
    [
        ("", "LOGIT(S(1)) + LOGIT(0.2)", math.log(1 / 3) + math.log(1 / 4)),
        ("", "EXPIT(S(1)) + EXPIT(-800.)", 1 / (1 + math.exp(-0.25))),
        ("", "PNORM(S(1)) * PNORM(-1.)", NormalDist().cdf(0.25) * NormalDist().cdf(-1)),
        ("", "2.**-1*3 + 1./-4", 1.25),
        ("SUM=2|LOG=3|REAL=4|DATA=5|END=6", "SUM*LOG*REAL*DATA*END + LOG(1.)", 720),
        ("DO=1|IF=2|THEN=3|ELSE=4|EXIT=5|CALL=6|DECLARE=7", "DO+IF+THEN+ELSE+EXIT+CALL+DECLARE", 28),
        ("COHORT=1|INLINE=2|PROC=3|READ=4|GOTO=5|DOSE=MAX(1,6)", "COHORT+INLINE+PROC+READ+GOTO+DOSE", 21),
        ("DECLARE REAL IF(2), DO(2), DATA(2)|IF(1)=2|DO(2)=3|DATA(1)=8/2/1", "IF(1)*DO(2)*DATA(1)", 24),
        ("X=0|DO10I=1,4|X=X+I|10 CONTINUE|DOJ=1,MAX(1,2)|X=X+J|ENDDO", "X", 13),
        ("K=0|DO X=0.1,0.5,0.1|K=K+1|END DO", "K", 5),
        ("K=1|IF (1.EQ.K.AND.2..GT.1.E0) K=2", "K", 2),
        ("K=1|IF (.TRUE. .XOR. K>1) K=2", "K", 2),
        ("DECLARE REAL*8 A(3)/1.,2*4./, B/.5/", "SUM(A)*B", 4.5),
        (
            "DECLARE REAL(8), DIMENSION(0:1) :: A, B(3)|DECLARE INTEGER, PARAMETER :: N=4",
            "SIZE(A)+SIZE(B)*N",
            14,
        ),
        ("DECLARE REAL A(2), B(2)|DATA A/1.,2./|DATA (B(I),I=1,2)/2*3./", "SUM(A*B)", 9),
        ("DECLARE IMPLICIT NONE|DECLARE DIMENSION X(2)|DECLARE INTEGER X|X=2.9", "X(1)", 2),
        ("DECLARE IMPLICIT REAL*8 (A-Z)|N=2.5", "N", 2.5),
        ("DECLARE REAL LOGIT|DECLARE LOGIT(P)=P/2", "LOGIT(S(1))", 0.125),
        ("DECLARE LOGICAL BIG|DECLARE BIG(X)=X>0.2|Y=1|IF (BIG(S(1))) Y=2", "Y", 2),
        ("DECLARE REAL A(2)|A=1|K=0|X=3|IF (K>0 .AND. A(K)>0) X=4", "X", 3),
        ("DECLARE REAL A(2)|A=2", "SUM(A(2:1)) + 3*PRODUCT(A(2:1))", 3),
        (
            "DECLARE F0(X)=X|" + "|".join(f"DECLARE F{k + 1}(X)=F{k}(X)+1" for k in range(60)),
            "F60(S(1))",
            60.25,
        ),
        ("X=1|IF (S(1)>0.5) THEN|ELSE|DO I=1,5|IF (I>2) EXIT|X=2*X|END DO|END IF", "X", 4),
        ("IF (S(1)>0.5) T=2|X=1|IF (S(1)>0.5) X=T", "X", 1),
    ],
)
def test_values(statements, cell, expected):
    assert job(statements, cell).model.probabilities([0.25])[0] == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("statements", "codes"),
    [
        ("X=1/2", ["integer-division"]),
        ("X=2.**(1/3)", ["integer-division"]),
        ("X=-(1+2)/4", ["integer-division"]),
        ("X=10**(-3)", ["integer-division"]),
        ("DO I=1,9|X=1/2|END DO", ["integer-division"]),
        ("X=4/2 + 1./2 + S(1)*1/2|K=3|K=K/2", []),
        ("LAMBDA=0.5", ["integer-truncation"]),
        ("DECLARE INTEGER K|K=0.5|N=2.", []),
    ],
)
def test_a_dropped_fraction_draws_a_warning(statements, codes):
    assert [warning.code for warning in job(statements, "S(1)").run().warnings] == codes


@pytest.mark.parametrize("untaken", ["SQRT(S(1)-0.5)", "LOG(S(1)-0.9)*S(1)", "S(1)/0.", "(S(1)-1)**S(1)"])
def test_nan_in_the_branch_not_taken_does_no_harm(untaken):
    fit = job(f"IF (S(1)>0.95) THEN|X={untaken}|ELSE|X=S(1)|END IF", "X").run().fits[0]
    assert fit.converged
    assert fit.parameters["S(1)"].estimate == pytest.approx(0.3)
    assert fit.parameters["S(1)"].se == pytest.approx(math.sqrt(0.3 * 0.7 / 100), rel=1e-5)
