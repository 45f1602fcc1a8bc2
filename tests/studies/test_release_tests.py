import numpy as np
import pytest
from scipy import stats

from survivpy.studies.checks.release_tests import chi_square


def pearson(table):
    return stats.chi2_contingency(table, correction=False).statistic


def exact(table):
    return stats.chi2.isf(stats.fisher_exact(table).pvalue, 1)


@pytest.mark.parametrize(
    ("table", "statistic", "df"),
    [
        ([[40, 30, 0, 9], [50, 10, 0, 20]], pearson([[40, 30, 9], [50, 10, 20]]), 2),
        ([[90, 30, 2, 0], [50, 40, 0, 1]], pearson([[90, 32], [50, 41]]), 1),
        ([[1, 40, 30], [0, 50, 10]], pearson([[41, 30], [50, 10]]), 1),
        ([[7, 10], [16, 6]], exact([[7, 10], [16, 6]]), 1),
        ([[2, 4], [9, 11]], 0, 1),
        ([[0, 2], [400, 30]], exact([[0, 2], [400, 30]]), 1),
        ([[7.5, 10], [16, 6]], pearson([[7.5, 10], [16, 6]]), 1),
        ([[0, 0], [5, 3]], 0, 0),
        ([[4, 0], [5, 0]], 0, 0),
    ],
)
def test_pooling_and_the_choice_of_test(table, statistic, df):
    assert chi_square(np.array(table, float)) == (pytest.approx(statistic, abs=1e-9), df)


def test_the_dippers_test_2_is_the_mark_books():
    """The 2.C tables of the male and female dippers of Lebreton and others (1992)."""
    males = [[[1, 0, 0], [22, 0, 1]], [[0, 1], [25, 0]]]
    females = [[[1, 0], [13, 1]], [[1, 0], [17, 1]], [[1, 0, 0], [23, 1, 1]], [[1, 1], [26, 0]]]
    statistic, df = np.sum([chi_square(np.array(table, float)) for table in males + females], axis=0)
    assert (statistic, df) == (pytest.approx(7.5342, abs=5e-4), 6)


def test_components_match_tables_counted_from_the_histories(write):
    rng = np.random.default_rng(4)
    rows = [(f"{n:04b}", int(rng.integers(60, 200))) for n in range(1, 16)] + [("1100", -40), ("0110", -25)]
    tests = write("CJS", "".join(f"{h} {n};\n" for h, n in rows)).summary.tests

    def count(*beginnings, released=None):
        lost = [(h, n) for h, n in rows if n < 0 and h.rindex("1") == released]
        return sum(abs(n) for h, n in rows if h.startswith(beginnings) and (h, n) not in lost)

    old = ("101", "011", "111")
    tables = {
        "2.C": [[[count("101"), count("1001")], [count("111", "011"), count("1101", "0101")]]],
        "3.Sm": [[[count("111"), count("1101")], [count("011"), count("0101")]]],
        "3.SR": [
            [[count("111", "1101"), count("1100", released=1)], [count("011", "0101"), count("0100")]],
            [
                [count(*(h + "1" for h in old)), count(*(h + "0" for h in old), released=2)],
                [count("0011"), count("0010")],
            ],
        ],
    }
    found = {test.name: test for test in tests}
    for name, parts in tables.items():
        assert (found[name].statistic, found[name].df) == (
            pytest.approx(sum(map(pearson, parts))),
            len(parts),
        )
    total = sum(pearson(table) for parts in tables.values() for table in parts)
    assert found["Test 2 + Test 3"].p == pytest.approx(stats.chi2.sf(total, 4))


def test_no_tests_where_animals_were_sampled_differently(write):
    summary = write("CJS", "11.1 5;\n1111 5;").summary
    assert not summary.tests
    assert any("RELEASE" in note for note in summary.notes)
