"""Random programs as the body of a DO CONCURRENT must give, in every row, the values that gfortran gives."""

import shutil

import numpy as np
import pytest

import survivpy
from tests.fortran.test_against_gfortran import BATCH, POINTS, PROGRAMS, RESULTS, Program, from_gfortran

ROWS = 6
# Each iteration sets all that it reads, and what steers its branches, loops and subscripts differs by row.
OPENING = [
    "X=0.37*IR-1.21",
    "K=MOD(7*IR,11)-4",
    "N=IDATA(IR)",
    "A=W(IR,:)",
    "B=S(2)*W(ROWS+1-IR,1)",
    "C=W(IR,2)",
    "M=IDATA(1:4)*IR-K",
]


class Concurrent(Program):
    """Its results are weighted sums over the rows, so that a slip in any row shows."""

    def __init__(self, seed):
        super().__init__(seed)
        self.declarations[2:2] = ["INTEGER ROWS", f"PARAMETER (ROWS={ROWS})"]
        self.declarations[-3:-3] = [
            f"DIMENSION IDATA(ROWS), W(ROWS,0:3), R(ROWS,{len(RESULTS)})",
            "DATA IDATA /3, -2, 0, 8, 3, 1/",
            f"DATA W /{', '.join(f'{self.random.uniform(-1, 1):.3f}' for _ in range(4 * ROWS))}/",
        ]
        self.body = [*self.statements[:8], *OPENING, *self.statements[8:]]
        self.body += [f"R(IR,{k})=({result})*(1+0.1*IR)" for k, result in enumerate(RESULTS, 1)]
        self.statements = ["DO CONCURRENT (IR=1:ROWS)", *self.body, "END DO"]
        self.results = [f"SUM(R(:,{k}))" for k in range(1, len(RESULTS) + 1)]


@pytest.mark.skipif(not shutil.which("gfortran"), reason="gfortran is not installed")
@pytest.mark.parametrize("first", range(0, PROGRAMS, BATCH))
def test_random_loops_agree_with_gfortran(first, tmp_path):
    programs = [Concurrent(seed) for seed in range(first, min(first + BATCH, PROGRAMS))]
    points = np.column_stack([POINTS, np.zeros(len(POINTS))])
    for program, expected in zip(programs, from_gfortran(programs, tmp_path), strict=True):
        model = survivpy.loads(program.job()).model
        found, nudged = model.probabilities([points, points * (1 + 1e-13)])[..., ::2]
        allowed = 1e-8 * (1 + abs(expected)) + 10 * abs(nudged - found)
        assert (abs(found - expected) <= allowed).all(), f"{program.job()}\n{found}\n{expected}"
