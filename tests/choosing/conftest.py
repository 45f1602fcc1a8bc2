from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def rates():
    """Binomial rates R(site, time), with 50 animals in each. Pooled ones have closed forms."""
    counts = {("a", 1): 10, ("a", 2): 20, ("a", 3): 24, ("b", 1): 15, ("b", 2): 30, ("b", 3): 27}
    cohorts = "".join(
        f"COHORT = 50; {y}: R({k // 3 + 1},{t});\n" for k, ((_, t), y) in enumerate(counts.items())
    )
    return (
        f"PROC MODEL ADDCELL; PARAMETERS R(site=[a,b], time=1:3); COVARIATE rain(time) = 1, 2, 6;\n{cohorts}"
    )


@pytest.fixture
def warblers():
    return (
        f"PROC STUDY CJS FILE='{EXAMPLES / 'study-warblers.inp'}' GROUPS=male,female TIMES=1981:1987;\n"
        "COVARIATE dry(time) = 0,0,1,1,0,0; COVARIATE rain(time) = 3,1,4,1,5,9;\n"
    )


@pytest.fixture
def examples():
    return EXAMPLES
