"""Results compare as the frozen dataclasses that they are."""

from dataclasses import FrozenInstanceError, replace

import pytest

from survivpy.results import Average, Named, Replicates, SimulatedFit


def test_equal_fields_make_equal_results():
    one = Average("S", 0.5, 0.1)
    assert len({one, replace(one), replace(one, se=0.2)}) == 2
    assert one != ("S", 0.5, 0.1, 1, None, None, None, "parameter")
    with pytest.raises(FrozenInstanceError):
        one.se = 0.2


def test_replicates_are_left_out_of_a_comparison():
    fit = SimulatedFit("m", 10, Named())
    assert fit == replace(fit, replicates=Replicates((), [1], [], [], [])) != replace(fit, n_failed=1)
