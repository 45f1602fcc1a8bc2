"""A quick sample of the random models that `benchmarks/reliability.py` holds against SciPy."""

import pytest

from benchmarks.reliability import judge


@pytest.mark.parametrize("seed", range(72))
def test_a_converged_fit_is_the_maximum(seed):
    found = judge(seed, "PROFILE" if seed < 9 else "", starts=4)
    assert "converged" in found
    assert not [finding for finding in found if finding.isupper()]
