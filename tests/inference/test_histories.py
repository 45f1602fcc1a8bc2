"""The statistics of whole histories, against a list of every history with its chance written out."""

import itertools
import math
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import survivpy
from survivpy.inference import adequacy
from survivpy.inference.histories import chances

pytestmark = pytest.mark.filterwarnings("ignore")


def frame(counts, **columns):
    return pd.DataFrame({"ch": list(counts), "freq": list(counts.values())} | columns)


def listed(length, letters="01"):
    return ["".join(each) for each in itertools.product(letters, repeat=length)]


def random_counts(histories, seed=0, mean=3):
    rng = np.random.default_rng(seed)
    return {h: n for h in histories if (n := int(rng.poisson(mean) * (rng.random() < 0.8)))}


def check(gof, seen, expected, cohorts, spent):
    """Fletcher's own formula, over all of `expected`."""
    y, e = np.array([(seen.get(h, 0), mean) for h, mean in expected.items()]).T
    assert e.sum() == pytest.approx(sum(seen.values()))
    pearson, df = ((y - e) ** 2 / e).sum(), len(e) - cohorts - spent
    assert gof.deviance == pytest.approx(2 * y[y > 0] @ np.log(y / e)[y > 0])
    assert (gof.deviance_df, gof.history_df) == (len(seen) - cohorts - spent, df)
    assert gof.history_pearson == pytest.approx(pearson)
    assert gof.fletcher_c_hat == pytest.approx(pearson / df / (1 + ((y - e) / e).sum() / (len(e) - cohorts)))


def cjs_chance(history, phi, p):
    """`p` takes whether the animal was caught on the occasion before."""
    alive, dead, start = 1.0, 0.0, history.index("1")
    for before, now in itertools.pairwise(history[start:]):
        catch = 0 if now == "." else p(before == "1")
        alive, dead = alive * phi, dead + alive * (1 - phi)
        alive, dead = (alive * catch, 0.0) if now == "1" else (alive * (1 - catch), dead)
    return alive + dead


def value(fit, name):
    return (fit.coefficients if ":" in name else fit.parameters)[name].estimate


LIVE = [h for h in listed(5) if "1" in h]


@pytest.mark.parametrize("gap", ["", "dot", "fixed"])
def test_live_recaptures_count_only_the_histories_that_could_be(gap):
    possible = [h for h in LIVE if not gap or h[2] == "0"]
    seen = random_counts(possible)
    shown = {h[:2] + "." + h[3:] if gap == "dot" else h: n for h, n in seen.items()}
    fit = survivpy.study("cjs", frame(shown)).fit(
        "PHI ~ 1; P(2) = P(4); P(5) = P(4); " + {"": "P(3) = P(4)", "dot": "", "fixed": "P(3) = 0"}[gap]
    )
    sizes = Counter(h.index("1") for h in Counter(seen).elements())
    phi, p = value(fit, "PHI(1)"), value(fit, "P(4)")
    expected = {
        h: sizes[h.index("1")] * cjs_chance(h[:2] + "." + h[3:] if gap else h, phi, lambda _: p)
        for h in possible
        if sizes[h.index("1")]
    }
    check(fit.gof, seen, expected, len(+sizes), 2)


@pytest.mark.parametrize("pairs", [50, 100_000])
def test_covariates_and_trap_response_are_summed_over_a_cohort(pairs, monkeypatch):
    monkeypatch.setattr(chances, "_PAIRS", pairs)
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"ch": rng.choice(LIVE[3:], 150), "mass": rng.normal(size=150).round(1)})
    data.loc[::3, "ch"] = "10000"
    fit = survivpy.study("cjs", data).fit("PHI ~ mass; P ~ caught")
    (a, b), (c, d) = (
        [e.estimate for e in fit.coefficients if e.name.startswith(name)] for name in ("PHI:", "P:")
    )
    expected = Counter()
    for own, mass in zip(data.ch, data.mass, strict=True):
        for h in (h for h in LIVE if h.index("1") == own.index("1")):
            expected[h] += cjs_chance(h, expit(a + b * mass), lambda caught: expit(c + d * caught))
    check(fit.gof, Counter(data.ch), expected, 3, 4)


def test_a_loss_on_capture_is_an_outcome_with_a_chance_of_its_own():
    data = pd.DataFrame({"ch": ["100", "101", "110", "111", "110", "100"], "freq": [30, 9, 12, 8, -5, -4]})
    fit = survivpy.study("cjs", data).fit("PHI ~ 1; P = 0.6")
    phi, risk = value(fit, "PHI(1)"), 5 / 25
    expected = {h: 64 * cjs_chance(h, phi, lambda _: 0.6) * (1 - risk * (h[1] == "1")) for h in listed(3)[4:]}
    seen = {"100": 30, "101": 9, "110": 12, "111": 8, "lost": 5}
    check(fit.gof, seen, expected | {"lost": 64 * phi * 0.6 * risk}, 1, 2)


def test_states_have_cohorts_of_their_own():
    possible = [first + rest for first in "AB" for rest in listed(2, "0AB")]
    seen = random_counts(possible, mean=6)
    fit = survivpy.study("multistate", frame(seen)).fit("S = 0.9; P ~ 1; PSI ~ state")
    move = 0.9 * np.array([[value(fit, f"PSI({a},{b},1)") for b in "AB"] for a in "AB"])
    p, expected = value(fit, "P(A,2)"), {}
    for h in possible:
        alive, dead = np.eye(2)["AB".index(h[0])], 0.0
        for now in h[1:]:
            alive, dead = alive @ move, dead + 0.1 * alive.sum()
            alive, dead = (
                (alive * (1 - p), dead) if now == "0" else (alive * p * np.eye(2)["AB".index(now)], 0)
            )
        expected[h] = (alive.sum() + dead) * sum(n for other, n in seen.items() if other[0] == h[0])
    check(fit.gof, seen, expected, 2, 3)


def test_a_closed_population_lacks_the_history_of_no_capture():
    seen = random_counts(LIVE)
    fit = survivpy.study("closed", frame(seen)).fit("P ~ 1; C ~ P")
    p, caught = value(fit, "P(1)"), sum(seen.values())
    expected = {h: caught * p ** h.count("1") * (1 - p) ** h.count("0") / (1 - (1 - p) ** 5) for h in LIVE}
    check(fit.gof, seen, expected, 1, 1)
    assert not fit.gof.partial and fit.gof.deviance == pytest.approx(fit.gof.g)


def test_sites_that_missed_a_visit_are_a_cohort_as_in_mackenzie_and_bailey():
    possible = [*listed(3), *(h + "." for h in listed(2))]
    seen = random_counts(possible, mean=5) | {"000": 30, "00.": 10}
    fit = survivpy.study("occupancy", frame(seen)).fit("P ~ 1", bootstrap=200, seed=1, workers=1)
    psi, p = value(fit, "PSI"), value(fit, "P(1)")
    expected = {
        h: (psi * p ** h.count("1") * (1 - p) ** h.count("0") + (1 - psi) * ("1" not in h))
        * sum(n for other, n in seen.items() if ("." in other) == ("." in h))
        for h in possible
    }
    check(fit.gof, seen, expected, 2, 2)
    # A chi-square's mean is its degrees of freedom.
    assert fit.gof.bootstrap_of == "Pearson"
    assert fit.gof.history_pearson / fit.gof.bootstrap_c_hat == pytest.approx(8, abs=4 * math.sqrt(16 / 200))


def test_recoveries_are_their_own_histories():
    seen = {"100000": 80, "110000": 9, "100001": 2, "001000": 60, "001100": 7, "001001": 4}
    fit = survivpy.study("seber", frame(seen)).fit("S ~ 1; R ~ 1")
    s, r = value(fit, "S(1)"), value(fit, "R(1)")
    expected = {"100000": 91 * (1 - r + r * s**3), "001000": 71 * (1 - r + r * s**2)}
    for size, histories in ((91, ["110000", "100100", "100001"]), (71, ["001100", "001001"])):
        expected |= {h: size * s**k * (1 - s) * r for k, h in enumerate(histories)}
    check(
        survivpy.results.GoodnessOfFit(
            **vars(fit.gof) | {"history_df": fit.gof.df, "history_pearson": fit.gof.pearson}
        ),
        seen,
        expected,
        2,
        2,
    )


def test_many_rows_give_what_their_tally_does_and_a_costly_fit_waits_to_be_asked(monkeypatch):
    seen = random_counts(LIVE, mean=120)
    rows = pd.DataFrame({"ch": list(Counter(seen).elements())})
    rows["mass"] = np.arange(len(rows)) % 3
    model = survivpy.study("cjs", rows)
    tallied = survivpy.study("cjs", frame(seen)).fit("PHI ~ 1; P ~ 1").gof
    assert len(rows) > 2000
    assert model.fit("PHI ~ 1; P ~ 1").gof.fletcher_c_hat == pytest.approx(tallied.fletcher_c_hat)
    unasked = model.fit("PHI ~ mass; P ~ 1").gof
    monkeypatch.setattr(adequacy, "_UNASKED_ROWS", 10)
    assert model.fit("PHI ~ mass; P ~ 1").gof.deviance is None
    assert model.fit("PHI ~ mass; P ~ 1", chat="fletcher").c_hat == pytest.approx(unasked.fletcher_c_hat)
    asked = model.fit("PHI ~ mass; P ~ 1", bootstrap=2, seed=1, workers=1).gof
    assert asked.deviance == pytest.approx(unasked.deviance)


def test_histories_too_many_to_count_still_have_a_c_hat():
    """Where no history repeats but for being entered twice, the c-hat is 2."""
    rng = np.random.default_rng(0)
    seen = {"1" + "".join(rng.choice(["0", "1"], 69)): 2 for _ in range(10)}
    gof = survivpy.study("cjs", frame(seen)).fit("PHI = 1; P ~ 1").gof
    assert (gof.history_df, gof.fletcher_c_hat) == (None, pytest.approx(2))


def test_first_captures_and_recaptures_are_lost_at_their_own_rates():
    """Only recaptures are kept, on the second night. Pooled with new animals, that is lack of fit."""
    seen = dict.fromkeys(listed(3)[1:], 20)
    data = pd.DataFrame({"ch": [*seen, "110"], "freq": [*seen.values(), -30]})
    fit = survivpy.study("closed", data).fit("P ~ 1; C ~ P")
    p, risk = value(fit, "P(1)"), 30 / 70
    size = 170 / (1 - (1 - p) ** 3)
    expected = {
        h: size * p ** h.count("1") * (1 - p) ** h.count("0") * (1 - risk * (h[:2] == "11")) for h in seen
    }
    check(fit.gof, seen | {"lost": 30}, expected | {"lost": size * p * p * risk}, 1, 2)
