"""What the model cannot estimate, and what these data cannot."""

import math

import numpy as np
import pytest
from pytest import approx

import survivpy
from survivpy.optimiser.linalg import diagonal, factorise


def test_the_last_survival_and_capture_are_confounded(dipper):
    found = dipper.fit()
    assert found.n_parameters == 11
    assert [p.name for p in found.parameters if p.status == "redundant"] == ["PHI(6)", "CP(7)"]
    share = 52 / 98
    assert (found.derived[0].estimate, found.derived[0].se) == approx(
        (share, math.sqrt(share * (1 - share) / 98))
    )


@pytest.mark.parametrize("start", np.linspace(0.2, 0.95, 12))
def test_the_count_does_not_depend_on_the_start(dipper, start):
    assert dipper.fit(initial=f"ALL = {start}", starts=1).n_parameters == 11


def test_data_that_leave_a_direction_flat(fit):
    found = fit("PROC MODEL NPAR=2; COHORT=20; 20: 1-S(1); 0: S(1)*S(2); 0: S(1)*(1-S(2));")
    assert found.n_parameters == 2 and found.parameters[1].se is None
    assert {"flat-likelihood", "at-bound"} == {notice.code for notice in found.warnings}


def test_a_maximum_at_infinity(fit):
    found = fit(
        "PROC MODEL ADDCELL; PARAMETERS REAL A, B; COHORT=9; 0: EXPIT(A-B); COHORT=9; 4: EXPIT(A); "
        "COHORT=9; 9: EXPIT(A+B);"
    )
    a, b = found.parameters
    assert (a.estimate, a.se) == approx((math.log(4 / 5), math.sqrt(1 / 4 + 1 / 5)), rel=1e-5)
    assert b.se is None and "maximum-at-infinity" in {notice.code for notice in found.warnings}


def test_an_empty_cohort_tells_nothing(fit, binomials):
    found = fit(binomials((3, 10), (0, 0)))
    assert (found.n_parameters, found.parameters[1].status, found.parameters[1].estimate) == (
        1,
        "unused",
        None,
    )


@pytest.mark.parametrize(("batch", "n"), [(3, 5), (60, 5), (2, 110), (2, 1000)])
def test_each_way_of_factorising(batch, n):
    rng = np.random.default_rng(0)
    half, vectors = rng.normal(size=(batch, n, 2 * n)), rng.normal(size=(batch, n))
    matrices = half @ half.transpose(0, 2, 1)
    matrices[1, -1, -1] = -1
    factors, good = factorise(matrices.copy()), np.arange(batch) != 1
    assert factors.good.tolist() == good.tolist()
    inverses = np.linalg.inv(matrices[good])
    np.testing.assert_allclose(
        factors.solve(vectors)[good], (inverses @ vectors[good, :, None])[..., 0], atol=1e-10
    )
    np.testing.assert_allclose(factors.inverse()[good], inverses, atol=1e-10)


def test_a_singular_matrix_never_passes_for_a_well_conditioned_one():
    half = np.random.default_rng(0).normal(size=(40, 6, 5))
    factors = factorise(half @ half.transpose(0, 2, 1))
    assert factors.good.any()  # by rounding
    assert (diagonal(factors.inverse()).max(1)[factors.good] > 1e10).all()


def closed(tmp_path, text):
    (tmp_path / "d.inp").write_text(text, "utf-8")
    return survivpy.study("CLOSED", tmp_path / "d.inp")


def test_a_removal_study_whose_catches_rise_has_no_estimate(tmp_path):
    found = closed(tmp_path, "100 15;\n010 18;\n001 20;").fit("P ~ 1; C = 0")
    assert found.derived[0].se is None
    assert {"maximum-at-infinity", "not-converged"} & {notice.code for notice in found.warnings}


def test_occasions_without_a_new_animal_still_count_in_a_long_closed_study(tmp_path):
    model = closed(tmp_path, "110000000001 5;\n010100000000 4;\n001000010000 3;")
    assert model.fit("P ~ time; C ~ time").n_parameters == 2 * 12 - 2


def test_cells_divided_by_a_small_difference_still_sum_to_one(fit):
    job = "PROC MODEL NPAR=1; INLINE D=1-(1-S(1))**2; COHORT=30; 20: S(1)/D; 10: S(1)*(1-S(1))/D;"
    assert not fit(job).warnings


def test_the_parts_of_a_mixture_that_coincide_get_no_standard_errors(fit):
    cell = "{}: {}*(W*A**{k}*(1-A)**{j} + (1-W)*B**{k}*(1-B)**{j});"
    cells = "".join(cell.format(y, math.comb(4, k), k=k, j=4 - k) for k, y in enumerate([4, 24, 44, 24, 4]))
    assert [p.se for p in fit(f"PROC MODEL; PARAMETERS W, A, B; COHORT=100; {cells}").parameters] == [
        None
    ] * 3


def test_an_impossible_cell_points_to_the_constraints_too(fit, binomials):
    with pytest.raises(survivpy.JobError, match="always zero, under the constraints that start at <job>:4"):
        fit(binomials((3, 10)) + "PROC ESTIMATE;\nS(1) = 0;")


def test_the_count_is_not_taken_only_where_a_link_is_saturated(fit):
    cohorts = "COHORT=2; 2: EXPIT(A + 5*B); COHORT=2; 0: EXPIT(A - 95*B + C); COHORT=1; 0: EXPIT(A - 95*B);"
    found = fit(f"PROC MODEL ADDCELL; PARAMETERS REAL A, B, C; {cohorts} PROC ESTIMATE; INITIAL; ALL = 6;")
    assert found.n_parameters == 3


@pytest.mark.parametrize("n", [201, 240, 317])
def test_one_middling_matrix_is_solved_by_blocks(n):
    rng = np.random.default_rng(n)
    half, vector = rng.normal(size=(n, 2 * n)), rng.normal(size=(1, n))
    matrix = half @ half.T
    factors = factorise(matrix[None].copy())
    assert factors.good.tolist() == [True]
    np.testing.assert_allclose(factors.solve(vector) @ matrix, vector, atol=1e-10)
    np.testing.assert_allclose(factors.inverse()[0] @ matrix, np.eye(n), atol=1e-10)
    for spoilt in (1e6, np.nan):
        matrix[n - 1, 0] = matrix[0, n - 1] = spoilt
        factors = factorise(matrix[None].copy())
        assert not (factors.good.any() or factors.solve(vector).any() or factors.inverse().any())
