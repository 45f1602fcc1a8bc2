"""The order of execution and the remainder cell."""

import math

import pytest

import survivpy


def cells(text):
    return survivpy.loads("PROC MODEL NPAR=1" + text).model.probabilities([0.2]).tolist()


def run(text):
    return survivpy.loads("PROC MODEL NPAR=1" + text).run()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        # INLINE runs first wherever it stands, and braces after their own cell.
        ("; COHORT=9; 1: X {X=X/2}; INLINE X=S(1); 2: X {X=X/2 | X=X/2}; 3: X;", [0.2, 0.1, 0.025, 0.675]),
        ("; INLINE P(1,1)=S(1); INLINE P(2,1)=0.9; COHORT=9; 1:; 2: P(1,1)/2;", [0.2, 0.1, 0.7]),
        ("; COHORT=9; 1: S(1) {P(2,1)=0.3}; 2: {P(1,1)=P(1,1)/2};", [0.1, 0.3, 0.6]),
        ("; COHORT=9; 1: S(1) {X=0 | DO I=1,3 | X=X+0.1 | END DO}; 2: X;", [0.2, 0.3, 0.5]),
        # One short cohort gives every cohort a remainder, and NCLASS counts it.
        ("; COHORT=2; 2: S(1)*NCLASS(1); COHORT=9; 1: S(1); 1: 0.1*NCLASS(2);", [0.4, 0.6, 0.2, 0.3, 0.5]),
        ("; COHORT=3; 1: S(1)*NCLASS(1); 2: 1-2*S(1);", [0.4, 0.6]),
        (" ADDCELL; COHORT=3; 1: S(1)*NCLASS(1); 2: 1-3*S(1);", [0.6, 0.4]),
        ("; COHORT=9; 1: S(1); COHORT=9; 1: P(2,1)/2;", [0.2, 0.8, 0.4, 0.6]),
        ("; INLINE P(2,1)=1-S(1); COHORT=9; 1: S(1);", [0.2, 0.8]),
        ("; COHORT=0.3; 0.1: S(1); 0.2: 1-S(1);", [0.2, 0.8]),
    ],
)
def test_cell_probabilities(text, expected):
    assert cells(text) == pytest.approx(expected)


def test_an_impossible_empty_remainder_takes_no_degree_of_freedom():
    fit = run(" ADDCELL; COHORT=10; 3: S(1); 7: 1-S(1); COHORT=10; 5: S(1);").fits[0]
    assert (len(fit.cells), fit.gof.df) == (4, 1)
    assert fit.parameters["S(1)"].estimate == pytest.approx(8 / 20)


@pytest.mark.parametrize("empty", ["COHORT=0;", "COHORT=0; 0: S(1); 0: 1-S(1);"])
def test_an_empty_cohort_changes_nothing(empty):
    results = run(f"; COHORT=10; 3: S(1); 7: 1-S(1); {empty}")
    assert not results.warnings
    assert results.fits[0].gof.df == 0
    assert results.fits[0].parameters["S(1)"].estimate == pytest.approx(0.3)


@pytest.mark.parametrize(
    "text", ["; COHORT=10; 3: S(1); 7: (1-S(1))/2;", "; INLINE P(2,1)=(1-S(1))/2; COHORT=10; 3: S(1);"]
)
def test_cells_that_fall_short_of_one_draw_a_warning(text):
    results = run(text)
    assert [warning.code for warning in results.warnings] == ["cells-do-not-sum-to-one"]
    assert results.fits[0].parameters["S(1)"].estimate == pytest.approx(0.3)


def test_setting_a_cell_that_the_cohort_lacks_draws_a_warning():
    results = run("; INLINE P(3,2)=0.1; COHORT=9; 1: S(1)/2; 1: S(1)/2; COHORT=9; 1: S(1);")
    assert [warning.code for warning in results.warnings] == ["no-such-cell"]


def test_cells_that_differ_only_in_their_numbers_keep_their_own():
    cells = "".join(f"{k}: X*S({k})/(2) {{X=X*(1-S({k}))}};" for k in range(1, 13))
    model = survivpy.loads(f"PROC MODEL NPAR=12; INLINE X=1; COHORT=100; {cells}").model
    rates = [k / 20 for k in range(1, 13)]
    expected = [rate / 2 * math.prod(1 - earlier for earlier in rates[:k]) for k, rate in enumerate(rates)]
    assert model.probabilities(rates)[:12] == pytest.approx(expected)
    assert model.counts.tolist() == [*range(1, 13), 22]
