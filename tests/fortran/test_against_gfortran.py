"""Random Fortran programs must give the values that gfortran gives.

A longer run: SURVIVPY_FORTRAN_PROGRAMS=3000 python -m pytest tests/fortran/test_against_gfortran.py
"""

import os
import random
import shutil
import subprocess

import numpy as np
import pytest

import survivpy

PROGRAMS = int(os.environ.get("SURVIVPY_FORTRAN_PROGRAMS", "30"))
BATCH = 250
POINTS = np.random.default_rng(1).uniform(0.05, 0.95, (3, 3)).round(6)
# U and KU may come to depend on the parameters. X, K and the array M never do, so they can steer loops.
RESULTS = [
    "U",
    "V",
    "X",
    "KU",
    "K",
    "N",
    "I",
    "SUM(A)",
    "A(0)",
    "B(2,-1)",
    "SUM(B(:,0))",
    "SUM(M)",
    "C(2,1,2)",
]

# Each function keeps to its domain, and to a size at which rounding errors stay small.
REAL_FORMS = """
    {r}+{r} | {r}-{r} | {r}*{r} | {r}+{r}*{r} | {r}-{r}-{r} | {r}*{i} | {i}-{r} | -{r}**2 | -{r}+{r} | +{r}
    {r}/(1.5+ABS({r}))*{r} | {r}/2/3 | {i}/2*{r} | {r}*{i}/2 | TANH({r})**3 | (2+SIN({r}))**(-2)
    (1.5+COS({r}))**SIN({r}) | 1.1**1.2**COS({r}) | 2**TANH({r}) | EXP(-ABS({r})) | DEXP(DSIN({r}))
    LOG(1+{r}**2) | ALOG(2+DCOS({r})) | DLOG(1+DABS({r})) | LOG10(3+{r}**2) | ALOG10(3+ABS({r}))
    SQRT(1+{r}**2) | DSQRT(1+ABS({r})) | TAN(SIN({r})) | ASIN(TANH({r})/2) | DACOS(COS({r})/2) | ATAN({r})
    ATAN2({r},1+{r}**2) | DATAN2(1+{r}**2,{r}) | SINH(SIN({r})) | DCOSH(COS({r})) | DTANH({r}) | ERF({r})
    ERFC({r}) | GAMMA(2+SIN({r})) | LOG_GAMMA(2+ABS({r})) | MIN({r},{r}) | MAX({r},{r},{r})
    DMIN1({r},{r}) | AMAX1({r},{r}) | DBLE(AMIN0({i},{i})) | DIM({r},{r}) | SIGN({r},{t}) | DSIGN({r},{t})
    MOD({t},0.7317) | DMOD({t},-1.3713) | AINT({t}) | ANINT({t}) | REAL({i}) | FLOAT({i})/3 | DBLE({i})
    F({r},{r}) | G({r},{i}) | F(F({r},{r}),{r})
"""
INTEGER_FORMS = """
    {i}+{i} | {i}-{i} | MOD({i},9)*MOD({i},7) | {i}/3 | -{i}/2 | {i}/(-2) | 7/2*{i} | {i}*7/2
    MOD({i},4)**2 | -2**2+{i} | 2**MOD({i},4) | (-1)**{i} | 2**3**0-{i} | MOD({i},-5) | IABS({i})
    MIN({i},{i}) | MAX0({i},{i},{i}) | MIN0({i},{i}) | SIGN({i},{i}) | ISIGN({i},{i}) | IDIM({i},{i})
    INT({t}) | NINT({t}) | IFIX({t}) | IDNINT({t}) | NINT({i}/2.) | MAX1({t},{t}) | LF({i},{i})
    {i}/(1+ABS({i}))
"""
RELATIONS = [".LT.", ".LE.", ".GT.", ".GE.", ".EQ.", ".NE.", "<", "<=", ">", ">=", "==", "/="]


def forms(table):
    return [form.strip() for line in table.strip().splitlines() for form in line.split("|")]


class Program:
    results = RESULTS

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick = self.random.choice
        self.label = 0
        self.counters = []
        kind = self.pick(["REAL*8", "REAL", "DOUBLE PRECISION"])
        self.declarations = [
            self.pick(["IMPLICIT REAL*8 (A-H,O-Z)", "IMPLICIT DOUBLE PRECISION (U-Z), INTEGER (I-N)"]),
            "INTEGER*4 LAST",
            "PARAMETER (LAST=7/2, HALF=0.5D0)",
            f"{kind} A(0:LAST), B(2,-1:1)",
            "DIMENSION M(4), C(2,2,2)",
            "LOGICAL OK",
            f"DATA A /{self.number()}, 2*{self.number()}, -{self.number()}/, M /3, -7, 2*5/",
            self.pick(["DATA B", "DATA ((B(I,J),J=-1,1),I=1,2)"]) + " /1., 2, 3*-.25, HALF/",
            "DATA C /1., 2., 3., 4., 5., 6., 7., 8./",
            "F(X,Y)=X*HALF-SIN(Y)",
            "G(U,K)=F(U,U)+K/2",
            "LF(K,N)=K-N/3",
        ]
        self.statements = ["U=S(1)", "V=S(2)-S(3)", "X=1.25", "K=5", "N=-3", "KU=2", "I=0", "OK=.FALSE."]
        self.statements += self.block(3, forked=False, in_loop=False, length=7)

    def number(self):
        return self.pick(["1.", ".5", "1D-1", "2.5E0", "0.37", "1.75d0", "3.", "12.E-1"])

    def subscript(self, first, size):
        return f"MOD(ABS({self.integer(1, False)}),{size})+({first})"

    def real(self, depth, free):
        """`free` lets the value depend on the parameters."""
        if depth and self.random.random() < 0.8:
            return self.fill(self.pick(forms(REAL_FORMS)), depth - 1, free)
        if not free or self.random.random() < 0.3:
            return self.pick([self.number(), "X", "HALF"])
        if depth:
            return self.pick(
                [f"A({self.subscript(0, 4)})", f"B({self.subscript(1, 2)},{self.subscript(-1, 3)})"]
            )
        return self.pick(
            ["U", "v", "S(1)", "s(2)", "S(3)", "A(1)", "SUM(A(0:3:2))", "PRODUCT(B(1,:))", "C(1,2,2)"]
        )

    def integer(self, depth, free):
        if depth and self.random.random() < 0.7:
            return self.fill(self.pick(forms(INTEGER_FORMS)), depth - 1, free)
        plain = [
            "1",
            "2",
            "7",
            "K",
            "N",
            "LAST",
            "M(2)",
            "SUM(M(2:))",
            "SIZE(B)",
            "SIZE(B,2)",
            *self.counters,
        ]
        return self.pick(plain + ["KU"] * 3 * free)

    def fill(self, form, depth, free):
        head, *rest = form.split("{")
        for part in rest:
            if part[0] == "t":
                head += self.off_edge(depth, free) + part[2:]
                continue
            inner = self.real(depth, free) if part[0] == "r" else self.integer(depth, free)
            head += (inner if inner.replace(".", "").isalnum() else f"({inner})") + part[2:]
        return head

    def off_edge(self, depth, free):
        """A real that is not within a rounding error of a whole number, a half, or another such real."""
        return f"(4*SIN({self.real(depth, free)})+{self.random.uniform(-1, 1):.7f}*1.0001)".replace("+-", "-")

    def condition(self, depth, free):
        relation = self.pick(RELATIONS)
        if depth and self.random.random() < 0.5:
            a, b, c = (self.condition(depth - 1, free) for _ in range(3))
            joined = [
                f"{a} .AND. {b}",
                f"{a} .OR. {b} .AND. {c}",
                f".NOT. ({a}) .OR. {b}",
                f"({a}) .EQV. ({b})",
            ]
            return self.pick([*joined, f"{a} .NEQV. {b}"])
        if self.random.random() < 0.5:
            return f"{self.integer(1, free)}{relation}{self.integer(1, free)}"
        return self.pick(
            [f"{self.off_edge(1, free)} {relation} {self.off_edge(1, free)}"] * 4 + ["OK"] * free
        )

    def assignment(self, forked):
        value = f"3*SIN(({self.real(3, True)})/3)"
        choices = [
            f"{self.pick('UV')}={value}",
            f"{self.pick('UV')}={value}",
            f"A({self.subscript(0, 4)})={value}",
            f"B({self.subscript(1, 2)},{self.subscript(-1, 3)})={value}",
            f"C(2,1,{self.subscript(1, 2)})={value}",
            self.pick(["A(1:3)=A(0:2)", "A=COS(A(3:0:-1))*U", "B(1,:)=TANH(A(1:)+B(2,:))", "B=V"]),
            f"KU=MOD({self.integer(3, True)},50)",
            f"KU={self.off_edge(2, True)}",
            f"OK={self.condition(1, True)}",
        ]
        if not forked:
            choices += [
                f"X=3*SIN(({self.real(2, False)})/3)",
                f"X=MOD({self.integer(2, False)},4)",
                f"{self.pick('KN')}=MOD({self.integer(3, False)},50)",
                f"{self.pick('KN')}={self.off_edge(2, False)}",
                f"M({self.subscript(1, 4)})=MOD({self.integer(2, False)},50)",
            ]
        return self.pick(choices)

    def block(self, depth, forked, in_loop, length=2):
        """`forked` is inside an IF on a parameter; `in_loop` is where EXIT and CYCLE may stand."""
        lines = []
        for _ in range(self.random.randint(1, length)):
            kind = self.pick([self.branch, self.loop, self.loop, self.skip, None, None]) if depth else None
            lines += kind(depth - 1, forked, in_loop) if kind else [self.assignment(forked)]
            if in_loop and self.random.random() < 0.3:
                lines.append(f"IF ({self.condition(1, False)}) {self.pick(['EXIT', 'CYCLE'])}")
        return lines

    def new_label(self):
        self.label += 10
        return self.label

    def branch(self, depth, forked, in_loop):
        free = self.random.random() < 0.6
        inner = depth, forked or free, in_loop and not free
        if self.random.random() < 0.3:
            return [f"IF ({self.condition(2, free)}) {self.assignment(forked or free)}"]
        lines = [f"IF ({self.condition(2, free)}) THEN", *self.block(*inner)]
        for _ in range(self.random.randint(0, 2)):
            lines += [
                f"{self.pick(['ELSEIF', 'ELSE IF'])} ({self.condition(1, free)}) THEN",
                *self.block(*inner),
            ]
        if self.random.random() < 0.5:
            lines += ["ELSE", *self.block(*inner)]
        return [*lines, self.pick(["ENDIF", "END IF"])]

    def skip(self, depth, forked, in_loop):
        label = self.new_label()
        jump = f"IF ({self.condition(1, False)}) {self.pick(['GOTO', 'GO TO'])} {label}"
        body = self.block(depth, forked, in_loop)
        if self.random.random() < 0.3:
            body, jump = ["DO L=1,3", self.assignment(forked), jump, "END DO", *body], "CONTINUE"
        return [jump, *body, f"{label} {self.pick(['CONTINUE', self.assignment(forked)])}"]

    def loop(self, depth, forked, in_loop):
        label = self.new_label()
        counter = "I" if not (forked or self.counters) else f"J{label}"
        short = f"MOD({self.integer(1, False)},4)"
        bounds = self.pick(["1,3", f"1,{short}", f"{short},4,2", f"2,{short},-1", "3,1", "5,-2,-3"])
        self.counters.append(counter)
        body = self.block(depth, forked, True)
        last, leave = self.assignment(forked), f"IF ({self.condition(0, False)}) GO TO {label}"
        self.counters.pop()
        step, second = f"{counter}={counter}+1", f"DO {label} JJ{label}=1,2"
        return self.pick(
            [
                [f"DO {counter}={bounds}", *body, self.pick(["ENDDO", "END DO"])],
                [f"DO {label} {counter}={bounds}", leave, *body, f"{label} CONTINUE"],
                [f"DO {label}, {counter}={bounds}", *body, leave, f"{label} {last}"],
                [f"DO {label} {counter}={bounds}", *body, f"{label} END DO"],
                [f"DO {label} {counter}={bounds}", *body, second, leave, last, f"{label} CONTINUE"],
                [f"{counter}=0", f"DO WHILE ({counter}.LT.3)", step, *body, "END DO"],
                [f"{counter}=0", "DO", step, f"IF ({counter}>2) EXIT", *body, "END DO"],
            ]
        )

    def job(self):
        lines = [f"DECLARE {line}" for line in self.declarations] + self.statements
        # A cell of its own parameter is never always zero, and so is never left out.
        cells = [f"COHORT=0; 0: S(4)+{result}; 0: 1-S(4)-{result};" for result in self.results]
        return "\n".join(["PROC MODEL NPAR=4;", *(f"INLINE {line};" for line in lines), *cells])

    def subroutine(self, name):
        head, *declarations = self.declarations
        # DATA is done once for a whole run, so each point is a run of its own.
        shown = "WRITE(*,'(20ES26.16E3)') " + ",".join(f"DBLE({result})" for result in self.results)
        lines = [
            f"SUBROUTINE {name}(S)",
            head,
            "DIMENSION S(3)",
            *declarations,
            *self.statements,
            shown,
            "END",
        ]
        return "\n".join(lines)


def from_gfortran(programs, folder):
    """The results by program and point."""
    calls = [f"CALL P{k}(S)" for k in range(len(programs))]
    units = [program.subroutine(f"P{k}") for k, program in enumerate(programs)]
    (folder / "all.f90").write_text("\n".join([*units, "REAL S(3)", "READ(*,*) S", *calls, "END\n"]), "ascii")
    flags = ["-fdefault-real-8", "-fdefault-double-8", "-ffree-line-length-none", "-std=legacy", "-w"]
    subprocess.run(["gfortran", *flags, "all.f90", "-o", "all.exe"], cwd=folder, check=True)
    runs = [
        subprocess.check_output([folder / "all.exe"], input=" ".join(map(str, point)) + "\n", text=True)
        for point in POINTS
    ]
    return np.stack([np.loadtxt(run.splitlines(), ndmin=2) for run in runs], axis=1)


@pytest.mark.skipif(not shutil.which("gfortran"), reason="gfortran is not installed")
@pytest.mark.parametrize("first", range(0, PROGRAMS, BATCH))
def test_random_programs_agree_with_gfortran(first, tmp_path):
    programs = [Program(seed) for seed in range(first, min(first + BATCH, PROGRAMS))]
    points = np.column_stack([POINTS, np.zeros(len(POINTS))])
    for program, expected in zip(programs, from_gfortran(programs, tmp_path), strict=True):
        model = survivpy.loads(program.job()).model
        found, nudged = model.probabilities([points, points * (1 + 1e-13)])[..., ::2]
        # A loop that feeds a sine its own result can be chaotic, and then magnifies rounding errors.
        allowed = 1e-8 * (1 + abs(expected)) + abs(nudged - found)
        assert (abs(found - expected) <= allowed).all(), f"{program.job()}\n{found}\n{expected}"
