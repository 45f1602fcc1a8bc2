"""BURNHAM, POPAN, PRADEL and hidden states, held to independent likelihoods and to closed forms."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import survivpy
from benchmarks import open_studies as bench
from tests.jobs.test_expansion import check

pytestmark = pytest.mark.filterwarnings("ignore::survivpy.JobWarning")


def drawn(name, seed=0, rough=True, **changes):
    study = bench.STUDIES[name]._replace(**{"occasions": 5, "animals": 600} | changes)
    return study, bench.draw(study, np.random.default_rng(seed), rough)


def frame(name, dots=False):
    """`copy` is the group as an individual covariate. With dots, one group misses an occasion."""
    parts = []
    for seed, sex in enumerate("fm"):
        study, data = drawn(name, seed, animals=250, occasions=4)
        texts = ["".join(study.letters[code] for code in row) for row in data.histories]
        texts = [text[:2] + "." + text[3:] if dots and sex == "m" else text for text in texts]
        parts.append(pd.DataFrame({"ch": texts, "freq": data.counts, "sex": sex, "copy": sex}))
    table = pd.concat(parts, ignore_index=True)
    live = table.ch.str[::2] if name == "burnham" else table.ch
    unmarked = (live.str.strip("0.") == "") | (table.ch.str.match(r"00\.1") & (name == "burnham"))
    return table[~unmarked].reset_index(drop=True)


def estimates(fit, family):
    return np.array([e.estimate for e in (*fit.parameters, *fit.derived) if e.name.startswith(family + "(")])


@pytest.mark.parametrize("name", bench.STUDIES)
def test_the_maximum_is_that_of_an_independent_likelihood(name, tmp_path):
    study, data = drawn(name, occasions=4)
    by_time = list(study.timed)[:1] if name != "unseen" else []
    assert (data.counts < 0).any()
    fit = bench.load(study, data, tmp_path).fit(bench.constraints(study, by_time))
    assert fit.converged
    expected = bench.scipy_kernel(study, data, by_time, np.random.default_rng(0), starts=2)
    assert fit.kernel == approx(expected, abs=bench.HEIGHT)


@pytest.mark.parametrize(
    ("name", "count", "confounded"),
    [
        ("burnham", 4 * 5 - 4, "S(5) P(5) R(5) F(4)"),
        ("popan", 3 * 5 - 3, "PHI(4) P(1) P(5) PENT(2) PENT(3) PENT(4) PENT(5) N"),
        ("pradel", 3 * 5 - 4, "PHI(4) P(1) P(5) F(1) F(4)"),
    ],
)
def test_the_general_model_counts_its_sufficient_statistics(name, count, confounded, tmp_path):
    fit = bench.load(*drawn(name, rough=False, animals=20_000), tmp_path).fit(starts=1)
    assert fit.n_parameters == count
    assert [p.name for p in fit.parameters if p.status == "redundant"] == confounded.split()


def jolly(data):
    """Jolly's (1965) estimates of the marked animals, and of all, at each occasion."""
    seen, n = data.histories > 0, data.counts
    before = np.cumsum(seen, 1) - seen > 0
    after = np.cumsum(seen[:, ::-1], 1)[:, ::-1] - seen > 0
    caught, marked = n @ seen, n @ (seen & before)
    with np.errstate(all="ignore"):
        alive = marked + caught * (n @ (~seen & before & after)) / (n @ (seen & after))
        return alive, caught * alive / marked, caught - marked


def test_the_general_models_give_jolly_and_sebers_estimates(tmp_path):
    study, data = drawn("popan", rough=False, animals=20_000)
    marked, size, new = jolly(data)
    survival = marked[1:4] / (marked + new)[:3]
    popan = bench.load(study, data, tmp_path).fit(starts=1)
    assert estimates(popan, "PHI")[:3] == approx(survival, rel=1e-3)
    assert estimates(popan, "SIZE")[1:4] == approx(size[1:4], rel=1e-3)
    assert estimates(popan, "ENTRIES")[1:3] == approx(size[2:4] - survival[1:] * size[1:3], rel=2e-3)
    assert [e.name for e in popan.derived if e.status == "redundant"] == [
        *("ENTRIES(2)", "ENTRIES(5)", "SIZE(1)", "SIZE(5)")
    ]
    for form in ("LAMBDA", "F", "GAMMA"):
        pradel = survivpy.study("PRADEL", tmp_path / "drawn.inp", form=form).fit(starts=1)
        assert estimates(pradel, "LAMBDA")[1:3] == approx(size[2:4] / size[1:3], rel=1e-5)
        assert estimates(pradel, "GAMMA")[1:3] == approx(survival[1:] * size[1:3] / size[2:4], rel=1e-5)


def test_popans_loglik_is_the_chance_of_its_statistics(tmp_path):
    """Of 10 animals, 4 were first caught at 1, of which 3 again; and 2 were first caught at 2."""
    from scipy.stats import binom, multinomial

    (tmp_path / "two.inp").write_text("11 3; 10 1; 01 2;")
    fit = survivpy.study("POPAN", tmp_path / "two.inp").fit("PHI = 0.8; P = 0.5; PENT = 0.3; N = 10")
    first = [0.7 * 0.5, (0.7 * 0.5 * 0.8 + 0.3) * 0.5]
    expected = multinomial.logpmf([4, 2, 4], 10, [*first, 1 - sum(first)]) + binom.logpmf(3, 4, 0.4)
    assert fit.loglik == approx(expected)


def test_popans_n_stays_above_those_caught(tmp_path):
    (tmp_path / "few.inp").write_text("111 20; 110 9; 101 2; 100 8; 011 6; 010 3; 001 5;")
    model = survivpy.study("POPAN", tmp_path / "few.inp")
    n = model.fit("PHI ~ 1; P ~ 1; PENT ~ 1").parameters["N"]
    missed = n.estimate - 53
    factor = np.exp(1.96 * np.sqrt(np.log1p((n.se / missed) ** 2)))  # Chao (1987)
    assert (n.lower, n.upper) == approx((53 + missed / factor, 53 + missed * factor), rel=1e-4)
    with pytest.raises(survivpy.JobError, match="cannot be less than 53"):
        model.fit("N = 52.5")


FORMULAS = {
    "burnham": "S ~ {0}; P ~ TREND(time) + {0}; R ~ 1; F ~ 1",
    "pradel": "PHI ~ {0}; P ~ 1; F ~ TREND(time) + {0}",
    "unseen": "S ~ {0}; P ~ 1; P(:,C,:) = 0; PSI ~ tostate + {0}",
    "unknown": "S ~ state + {0}; P ~ 1; PSI ~ state; KNOWN ~ {0}; FIRST ~ {0}",
}


@pytest.mark.parametrize("name", FORMULAS)
def test_a_covariate_that_copies_the_groups_gives_their_fit(name):
    study = bench.STUDIES[name]
    lengths = [1, 2, 0.5, 1][: 3 + (name == "burnham")]
    model = survivpy.study(study.kind, frame(name, dots=True), by="sex", intervals=lengths, **study.options)
    groups, animals = (model.fit(FORMULAS[name].format(term), starts=4) for term in ("group", "copy"))
    assert animals.kernel == approx(groups.kernel, abs=1e-5)
    assert (animals.n_parameters, animals.n_effective) == (groups.n_parameters, groups.n_effective)


@pytest.mark.parametrize("name", ["popan", "pradel"])
def test_an_unsampled_occasion_is_a_capture_chance_of_zero(name):
    study, table = bench.STUDIES[name], frame(name, dots=True)
    formulas = bench.constraints(study)
    dotted = survivpy.study(study.kind, table, by="sex", **study.options).fit(formulas)
    plain = survivpy.study(
        study.kind, table.assign(ch=table.ch.str.replace(".", "0")), by="sex", **study.options
    )
    assert dotted.kernel == approx(plain.fit(formulas + "; P(m,3) = 0").kernel, abs=1e-6)


def test_burnham_without_recoveries_or_emigration_is_cjs():
    table = frame("pradel")
    cjs = survivpy.study("CJS", table).fit("PHI ~ time; P ~ 1")
    joint = survivpy.study("BURNHAM", table.assign(ch=["0".join(text) + "0" for text in table.ch]))
    assert joint.fit("S ~ time; P ~ 1; R = 0; F = 1").kernel == approx(cjs.kernel, abs=1e-6)


def test_a_state_that_nothing_enters_changes_nothing():
    table = frame("unseen")
    two, three = (survivpy.study("MULTISTATE", table, **o) for o in ({}, {"states": ["A", "C", "B"]}))
    assert (three.summary.tables, three.summary.tests) == (two.summary.tables, two.summary.tests)
    formulas = "S ~ 1; P ~ 1; PSI ~ state:tostate"
    small, large = two.fit(formulas), three.fit(f"{formulas}; P(C,:) = 0; PSI(A,C,:) = 0; PSI(B,C,:) = 0")
    assert (large.kernel, large.n_parameters, large.gof.df) == approx((small.kernel, 4, small.gof.df))


@pytest.mark.parametrize("name", bench.STUDIES)
def test_the_expanded_job_gives_the_same_fit(name, tmp_path):
    study = bench.STUDIES[name]
    frame(name, dots=True).to_csv(tmp_path / "data.csv", index=False)
    options = " ".join(f"{key}={','.join(value)}" for key, value in study.options.items())
    formulas = FORMULAS.get(name, "PHI ~ {0}; P ~ 1; PENT ~ TREND(time)").format("group")
    job = f"PROC STUDY {study.kind} FILE='data.csv' BY=sex {options}; PROC ESTIMATE STARTS=1; {formulas};"
    assert "PROC STUDY" not in check(job, tmp_path)
