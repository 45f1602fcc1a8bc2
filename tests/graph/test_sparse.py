import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
FIT = "import survivpy; survivpy.loads('PROC MODEL NPAR=1; COHORT = 9; 3: S(1);').run();"
USE = (
    "import scipy.sparse, sys; from survivpy.graph import sparse;"
    "assert scipy.sparse._sparsetools is sys.modules['scipy.sparse._sparsetools'];"
    "assert (scipy.sparse.csr_array([[2.0]]) @ [3.0])[0] == 6;"
)


@pytest.mark.parametrize("program", [FIT + USE, USE + FIT + USE], ids=["fit first", "SciPy first"])
def test_a_fit_leaves_scipy_as_it_found_it(program):
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
