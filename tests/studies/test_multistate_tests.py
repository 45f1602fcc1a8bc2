"""The multistate tests, the parts of 2.C and the signed tests."""

from collections import Counter

import numpy as np
import pytest
from scipy import stats

import survivpy
from survivpy.studies.checks.mixtures import mixture_test
from survivpy.studies.checks.tables import exact_moments, pooled


def histories(rng, marked=300, states=2, last=6, transients=0.0, happy=0.0, memory=0.0):
    first = np.repeat(np.arange(last - 1), marked)
    n = len(first)
    state, before = rng.integers(states, size=(2, n))
    alive, seen = rng.random(n) >= transients, np.zeros((n, last), int)
    for time in range(last):
        out = first < time
        alive &= ~out | (rng.random(n) < 0.85 - 0.05 * state)
        moved = np.where(rng.random(n) < 0.4, rng.integers(states, size=n), state)
        state, before = np.where(rng.random(n) < memory, before, moved), state
        caught = rng.random(n) < 0.4 + 0.1 * state + happy * (seen[:, time - 1] > 0)
        seen[:, time] = (state + 1) * ((first == time) | (out & alive & caught))
    return Counter("".join(map(str, row)) for row in seen.tolist())


def text(counts):
    return "".join(f"{history} {n};\n" for history, n in counts.items())


@pytest.fixture
def tested(write):
    def tested(kind, content, **options):
        return {t.name: t for t in write(kind, content, **options).summary.tests if t.group is None}

    return tested


def pearson(table):
    return stats.chi2_contingency(table, correction=False).statistic


def test_exact_mixtures_fit_and_others_do_not():
    bases = np.array([[400.0, 100, 300, 200], [100, 500, 100, 300]])
    mixed = np.array([[0.3, 0.7], [0.6, 0.2]]) @ bases
    assert mixture_test(mixed, bases) == (pytest.approx(0, abs=0.01), 4)
    assert mixture_test(mixed[:, ::-1], bases)[0] > 50


def test_pooling_joins_the_smallest_columns():
    table = pooled(np.array([[50.0, 1, 0, 40, 2], [30, 2, 0, 60, 1]]))
    assert sorted(table.T.tolist()) == [[3, 3], [40, 60], [50, 30]]


def test_the_moments_of_an_exact_test():
    chances = stats.hypergeom.pmf(range(4), 20, 3, 6)
    p = [stats.fisher_exact([[a, 3 - a], [6 - a, 11 + a]]).pvalue for a in range(4)]
    values = stats.chi2.isf(p, 1)
    mean = chances @ values
    assert exact_moments(np.array([[1.0, 2], [5, 12]])) == pytest.approx(
        (mean, chances @ values**2 - mean**2)
    )


def test_tables_counted_by_hand_with_losses(tested):
    counts = {"111": 50, "112": 20, "211": 15, "212": 40, "110": 30, "011": 25, "010": 70, "210": -9}
    found = tested("MULTISTATE", text(counts))
    assert found["WBWA"].statistic == pytest.approx(pearson([[50, 20], [15, 40]]))
    assert found["3G.SR"].z == pytest.approx(pearson([[25, 70], [125, 30]]) ** 0.5)
    rest = pearson([[25, 0], [65, 60]]) + pearson([[70, 30], [55, 0]])
    assert (found["3G.Sm"].statistic, found["3G.Sm"].df) == (pytest.approx(rest), 2)


def test_the_parts_of_2c_pass_over_an_unsampled_occasion(tested):
    counts = {"10.100": 30, "10.010": 20, "10.001": 25, "11.100": 90, "11.010": 25, "11.001": 10}
    found = tested("CJS", text(counts))
    z = -(pearson([[30, 45], [90, 35]]) ** 0.5)
    assert (found["2.CT"].z, found["2.CT"].z_p) == pytest.approx((z, 2 * stats.norm.cdf(z)))
    assert found["2.CL"].statistic == pytest.approx(pearson([[20, 25], [25, 10]]))


def test_groups_add_up_and_ages_and_dots_change_nothing(tested):
    counts = histories(np.random.default_rng(1))
    one = tested("MULTISTATE", text(counts))
    twice = "".join(f"{h[:3]}.{h[3:]} {n} {n};\n" for h, n in counts.items())
    for name, test in tested("MULTISTATE", twice, groups="a,b", ages=2).items():
        assert (test.statistic, test.df) == (pytest.approx(2 * one[name].statistic), 2 * one[name].df)


@pytest.mark.parametrize(
    ("fault", "name"), [("transients", "3G.SR"), ("happy", "M.ITEC"), ("memory", "WBWA")]
)
def test_each_fault_is_found_by_its_test(tested, fault, name):
    found = tested("MULTISTATE", text(histories(np.random.default_rng(2), 600, **{fault: 0.3})))
    assert found[name].p < 1e-4


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("kind", "states", "formula"), [("CJS", 1, "PHI ~ age;"), ("MULTISTATE", 2, "S ~ age*state;")]
)
def test_the_advice_on_transients_can_be_typed(tmp_path, kind, states, formula):
    counts = histories(np.random.default_rng(3), states=states, last=4, transients=0.4)
    (tmp_path / "a.inp").write_text(text(counts), "ascii")
    job = f"PROC STUDY {kind} FILE='a.inp' AGES=2; PROC ESTIMATE; {formula} P ~ 1; PROC TEST CHAT=2.50;"
    results = survivpy.loads(job, folder=tmp_path).run()
    listing = " ".join(str(results).split())
    assert f"AGES=2 on PROC STUDY and {formula}" in listing and "PROC TEST CHAT=" in listing
    assert results.fits[0].converged
