import os

# Idle BLAS threads spin, which makes SciPy's small problems many times slower on a busy machine.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

import survivpy

# Next recaptures of dippers released in 1981 to 1986 (Lebreton et al. 1992, Ecological Monographs 62).
DIPPER = """
PROC MODEL ADDCELL;
PARAMETERS PHI(time=1:6), CP(time=2:7);
DERIVED LAST = PHI(6)*CP(7);
INLINE DO I = 1, 6;  INLINE ALIVE = 1;
INLINE   DO J = I, 6;
INLINE     P(J-I+1, I) = ALIVE*PHI(J)*CP(J+1);  INLINE ALIVE = ALIVE*PHI(J)*(1 - CP(J+1));
INLINE   END DO;
INLINE END DO;
COHORT = 22; 11:; 2:; 0:; 0:; 0:; 0:;
COHORT = 60; 24:; 1:; 0:; 0:; 0:;
COHORT = 78; 34:; 2:; 0:; 0:;
COHORT = 80; 45:; 1:; 2:;
COHORT = 88; 51:; 0:;
COHORT = 98; 52:;
"""


@pytest.fixture
def dipper():
    return survivpy.loads(DIPPER).model


@pytest.fixture
def run():
    return lambda job, **options: survivpy.loads(job).run(**options)


@pytest.fixture
def fit(run):
    return lambda job: run(job).fits[0]


@pytest.fixture
def binomials():
    """A model with a rate S(i) for each pair (successes, trials)."""

    def text(*pairs, extra=""):
        cohorts = "".join(f"COHORT = {n}; {y}: S({k});\n" for k, (y, n) in enumerate(pairs, 1))
        return f"PROC MODEL NPAR={len(pairs)} ADDCELL; {extra}\n{cohorts}"

    return text
