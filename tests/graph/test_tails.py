import math

import pytest
from scipy import stats

from survivpy.graph.tails import chi_square_above


@pytest.mark.parametrize("df", [0.01, 0.7, 1, 2, 3.4, 17, 250.5, 20_000])
def test_the_tail_is_scipys(df):
    for value in (0, 1e-9, 0.3, df / 2, df, df + 2, df + 5 * df**0.5, 2 * df + 300, 1e300, math.inf):
        assert chi_square_above(value, df) == pytest.approx(stats.chi2.sf(value, df), rel=1e-9, abs=1e-300)


def test_an_undefined_statistic_has_no_tail():
    assert math.isnan(chi_square_above(math.nan, 3))
