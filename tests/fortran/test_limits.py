"""Each limit refuses by name, however it is reached; long expressions are not limited."""

import pytest

import survivpy
from survivpy.limits import Limits

SMALL = Limits(file_mb=1, nesting=30, statements=20_000, operations=2_000, elements=100_000, parameters=50)


def job(statements="", cell="S(1)"):
    lines = "".join(f"INLINE {statement};\n" for statement in statements.split("|") if statement)
    return f"PROC MODEL NPAR=1;\n{lines}COHORT=100; 30: {cell};\n"


FUNCTIONS = "DECLARE F0(X)=X|" + "|".join(f"DECLARE F{k + 1}(X)=F{k}(F{k}(X))" for k in range(40))
TOO_LARGE = {
    "endless loop": ("statements", job("DO|END DO")),
    "few passes of a long statement": ("statements", job(f"Y=1|DO I=1,999|X={'Y+' * 500}Y|END DO")),
    "array statements": ("statements", job("DECLARE REAL A(9000)|A=0|DO I=1,9|A=A+1|END DO")),
    "merged branches": ("statements", job("DECLARE REAL A(9000)|A=0|IF (S(1)>0.5) A=1")),
    "functions that double": ("statements", job(FUNCTIONS, "F40(S(1))")),
    "implied loop": ("statements", job("DECLARE REAL A(9)|DECLARE DATA (A(1),I=1,999999999)/1./")),
    "observations": ("statements", job("DO I=1,5000|CALL POISSON(1,S(1))|END DO")),
    "many statements": ("statements", job() + "0: 0;" * 3000),
    "many comments": ("statements", job() + "/**/" * 3000),
    "one long statement": ("statements", job(cell="-" * 50_000 + "S(1)")),
    "growing graph": ("operations", job("X=S(1)|DO|X=SIN(X)|END DO")),
    "brackets": ("nesting", job(cell="(" * 30 + "S(1)" + ")" * 30)),
    "blocks": ("nesting", job("IF (1<2) THEN|" * 31 + "END IF|" * 31)),
    "two arrays": ("elements", job("DECLARE REAL A(60000), B(300,200)")),
    "numbered": ("parameters", job().replace("NPAR=1", "NPAR=51")),
    "named": ("parameters", job() + "PARAMETERS A(5,10);"),
    "derived": ("parameters", job("DECLARE REAL A(51)|A=S(1)") + "DERIVED A;"),
    "file": ("file-mb", job() + " " * 2**20),
}


@pytest.mark.parametrize("case", TOO_LARGE)
def test_the_refusal_names_the_flag(case, tmp_path):
    flag, text = TOO_LARGE[case]
    (tmp_path / "job.srv").write_text(text, "utf-8")
    with pytest.raises(survivpy.JobError, match=f"limit of .*--max-{flag} raises it"):
        survivpy.load(tmp_path / "job.srv", limits=SMALL)


def test_an_array_may_be_as_large_as_the_limit():
    text = job("DECLARE REAL A(100000)", "S(1)*SIZE(A)")
    assert survivpy.loads(text, limits=SMALL).model.probabilities([1])[0] == 100_000


def test_a_short_statement_counts_as_one():
    text = job("X=0|DO I=1,9900|X=X+1|END DO", "S(1)*X")
    assert survivpy.loads(text, limits=SMALL).model.probabilities([1])[0] == 9900


def test_fits_do_not_use_up_one_another_s_statements():
    text = job() + "PARAMETERS A(40);"
    model = survivpy.loads(text, limits=SMALL._replace(statements=600)).model
    for _ in range(4):
        assert model.fit("A = 0.5").parameters["S(1)"].estimate == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("+".join(["S(1)"] * 10_000), 5000),
        ("S(1)" + "*1.0001" * 10_000, 0.5 * 1.0001**10_000),
        ("ABS(" * 999 + "S(1)" + ")" * 999, 0.5),
        ("1+(" * 999 + "S(1)" + ")" * 999, 999.5),
        ("-" * 5001 + "S(1)", -0.5),
        ("S(1)" + "**1." * 5000, 0.5),
    ],
    ids=["sum", "product", "calls", "brackets", "signs", "powers"],
)
def test_long_and_deep_expressions_work(cell, expected):
    assert survivpy.loads(job(cell=cell)).model.probabilities([0.5])[0] == pytest.approx(expected)
