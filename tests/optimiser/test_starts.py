"""Population models with no starting values. The data are exact, so the true values are the maximum."""

import numpy as np
import pytest
from pytest import approx

CATCHES = [90, 210, 190, 380, 320, 400, 370, 610, 380, 320, 310, 390, 280, 250, 170, 100, 90, 180, 220, 230]


@pytest.mark.parametrize("floor", ["{}", "MAX({}, 1.)"])
def test_a_surplus_production_model(fit, floor):
    biomass, lines = 2800.0, []
    for catch in CATCHES:
        lines += [f"INLINE CALL LOGNORMAL({4e-4 * biomass!r}, LOG(Q*B), .1);"]
        lines += [f"INLINE B = {floor.format(f'B + R*B*(1 - B/K) - {catch}')};"]
        biomass += 0.4 * biomass * (1 - biomass / 2800) - catch
    found = fit("PROC MODEL; PARAMETERS POSITIVE R, K, Q; INLINE B = K;" + "".join(lines))
    assert [p.estimate for p in found.parameters] == approx([0.4, 2800, 4e-4], rel=1e-5)


def test_logistic_growth(fit):
    size, lines = 100.0, []
    for _ in range(12):
        lines += [f"INLINE CALL POISSON({size!r}, X); INLINE X = X + R*X*(1 - X/K);"]
        size += 0.5 * size * (1 - size / 950)
    found = fit("PROC MODEL; PARAMETERS POSITIVE FIRST, R, K; INLINE X = FIRST;" + "".join(lines))
    np.testing.assert_allclose([p.estimate for p in found.parameters], [100, 0.5, 950], rtol=1e-5)
