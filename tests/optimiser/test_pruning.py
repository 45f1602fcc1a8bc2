"""Profiles of sparse data leave out the empty cells, and only those that cannot matter."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize

from survivpy.inference.profiles import intervals
from survivpy.optimiser.pruning import Pruned, pruned
from survivpy.optimiser.searching.starts import scattered

TIMES = 24
SEEN = [(3, 1), (2, 0), (4, 0), (1, 2)] * (TIMES // 4)  # of 8 released: after one interval, and after two


def cjs(cell="ALIVE*PHI(J)*CP(J)"):
    cohorts = "".join(
        "COHORT = 8; " + "".join(f"{n}:; " for n in [*seen, *[0] * TIMES][: TIMES - k]) + "\n"
        for k, seen in enumerate(SEEN)
    )
    return f"""PROC MODEL ADDCELL; PARAMETERS PHI(time=1:{TIMES}), CP(time=1:{TIMES});
    INLINE DO I = 1, {TIMES};  INLINE ALIVE = 1;
    INLINE   DO J = I, {TIMES};
    INLINE     P(J-I+1, I) = {cell};  INLINE ALIVE = ALIVE*PHI(J)*(1 - CP(J));
    INLINE   END DO;
    INLINE END DO;
    {cohorts} PROC ESTIMATE STARTS=1;"""


def loglik(x):
    phi, p, total = x[:TIMES], x[TIMES:], 0.0
    for k, seen in enumerate(SEEN):
        cells = np.cumprod(np.append(1, (phi * (1 - p))[k:-1])) * (phi * p)[k:]
        counts = np.array(seen[: len(cells)])
        total += counts @ np.log(cells[:2]) + (8 - counts.sum()) * np.log(1 - cells.sum())
    return total


@pytest.fixture
def made(monkeypatch):
    """The whole likelihood of each profile, the one that it used, and the outputs that they share."""
    found = []

    def noted(problem, whole, quantities):
        found.append((whole, *pruned(problem, whole, quantities)))
        return found[-1][1:]

    monkeypatch.setattr(intervals, "pruned", noted)
    return found


def test_an_end_is_where_the_whole_likelihood_falls_to_the_cut(fit, made):
    found = fit(cjs())
    assert isinstance(made[0][1], Pruned)
    rows = [found.parameters[f"{name}({k + 1})"] for name in ("PHI", "CP") for k in range(TIMES)]
    x = np.clip([row.estimate for row in rows], 0.01, 0.99)
    k = next(k for k, row in enumerate(rows) if row.profile_lower)
    bounds = [(1e-6, 1 - 1e-9)] * len(x)
    bounds[k] = (rows[k].profile_lower,) * 2
    top = -optimize.minimize(lambda at: -loglik(at), x, bounds=bounds, options={"ftol": 1e-13}).fun
    assert found.kernel - top == approx(3.841459 / 2, abs=1e-4)


def test_the_value_and_the_scoring_matrix_are_those_of_the_whole(fit, made, tmp_path):
    rng = np.random.default_rng(0)
    histories = rng.choice(4, (90, 6), p=[0.4, 0.2, 0.2, 0.2])
    (path := tmp_path / "moves.inp").write_text(
        "".join(f"{''.join(map(str, row))} 1;\n" for row in histories if row.any())
    )
    fit(f"PROC STUDY MULTISTATE FILE='{path}'; PROC ESTIMATE STARTS=1;")
    whole, small, kept = made[0]
    assert small.tape.size < whole.tape.size
    data = whole.observed._replace(
        counts=np.pad(whole.observed.counts[:, kept], ((0, 0), (0, small.size - len(kept))))
    )
    valid = scattered(whole, whole.observed, np.full(len(whole.lower), 0.3), 5, rng)
    x = np.vstack([valid, rng.uniform(0, 0.6, (20, len(whole.lower)))])
    with np.errstate(all="ignore"):
        expected = whole.at(x, whole.observed)
        assert np.isinf(expected).any()
        assert small.at(x, data) == approx(expected, rel=1e-12)
        np.testing.assert_allclose(
            small.information(valid, data, "scoring"),
            whole.information(valid, whole.observed, "scoring"),
            atol=1e-8,
        )


def test_an_empty_cell_that_can_go_below_zero_stays(fit, made):
    fit(cjs("ALIVE*PHI(J)*(CP(J) - MERGE(0.2D0, 0D0, J == I + 2 .AND. I == 5))"))
    whole, small, kept = made[0]
    assert isinstance(small, Pruned)
    cells = kept[kept < whole.n_cells]
    empty = cells[whole.cells.counts[cells] == 0]
    assert [whole.cells.name(row) for row in empty] == ["cell 3 of cohort 5"]


@pytest.mark.parametrize("rule", ["EXP(SQRT(PHI(3) - PHI(2))) > 0", "EXPIT(LOG(PHI(3) - PHI(2))) < 1"])
def test_a_restriction_that_holds_wherever_it_is_defined_stays(fit, made, rule):
    fit(f"{cjs()} INITIAL; PHI(3) = 0.8; PHI(2) = 0.4; CONSTRAINTS; {rule};")
    whole, small, kept = made[0]
    assert isinstance(small, Pruned)
    assert whole.size - 1 in kept
