"""Individual covariates, held to logistic regression, to sums over paths and to the studies' own cells."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, ndtr

import survivpy
from tests.jobs.test_expansion import check

N, K = 240, 4


def animals(kind, seed=0, dots=False, losses=False):
    rng = np.random.default_rng(seed)
    mass, rows = rng.normal(20, 3, N).round(1), []
    for n in range(N):
        first, alive, state, text = n % 3 * (kind != "CLOSED"), True, rng.choice(["A", "B"]), ""
        for t in range(K):
            dies = (
                t >= first and alive and kind != "CLOSED" and rng.random() > expit(1 + 0.2 * (mass[n] - 20))
            )
            if kind == "KNOWNFATE":
                text += f"{int(t >= first and alive)}{int(dies)}"
            elif kind in ("SEBER", "BROWNIE"):
                found = "." if dots and t == 2 and n % 5 == 0 else int(dies and rng.random() < 0.6)
                text += f"{int(t == first)}{found}"
            elif dots and t == 2 and n % 5 == 0 and t != first:
                text += "."
            else:
                seen = (t == first and kind != "CLOSED") or (t >= first and alive and rng.random() < 0.6)
                text += (state if kind == "MULTISTATE" else "1") if seen else "0"
                state = state if rng.random() < 0.6 or t < first else rng.choice(["A", "B"])
            alive = alive and not dies
        lost = losses and n % 17 == 0 and kind in ("CJS", "MULTISTATE", "CLOSED")
        rows.append(
            (
                text,
                -1 if lost else 1 + n % 2,
                mass[n],
                "fm"[n % 7 < 3],
                "fm"[n % 7 < 3],
                ["red", "dull grey", "blue"][n % 4 % 3],
            )
        )
    frame = pd.DataFrame(rows, columns=["ch", "freq", "mass", "sex", "copy", "morph"])
    return frame[frame.ch.str.strip("0.") != ""].reset_index(drop=True)


SAME = {
    "CJS": ("PHI ~ age + {0}; P ~ time + {0};", {"ages": 2, "intervals": [1, 2, 0.5]}),
    "MULTISTATE": ("S ~ age + {0}; P ~ state; PSI ~ state + {0};", {"ages": 2, "intervals": [1, 2, 0.5]}),
    "SEBER": ("S ~ age + {0}; R ~ 1;", {"ages": 2, "intervals": [1, 2, 0.5, 1]}),
    "BROWNIE": ("S ~ {0}; F ~ age + {0};", {"ages": 2, "intervals": [1, 2, 0.5]}),
    "KNOWNFATE": ("S ~ age + {0};", {"ages": 2, "intervals": [1, 2, 0.5, 1]}),
    "CLOSED": ("P ~ time + {0}; C ~ P;", {}),
}


@pytest.mark.parametrize("kind", SAME)
def test_a_copy_of_the_group_gives_the_fit_that_the_cells_do(kind):
    formulas, options = SAME[kind]
    model = survivpy.study(kind, animals(kind, dots=True, losses=True), by="sex", **options)
    cells, rows = (model.fit(formulas.format(name), starts=1) for name in ("sex", "copy"))
    assert cells.cells and not rows.cells
    for field in ("kernel", "n_parameters", "n_effective", "aicc"):
        assert getattr(rows, field) == pytest.approx(getattr(cells, field))
    pairs = [*zip(cells.coefficients, rows.coefficients, strict=False)]
    pairs += zip(cells.derived, rows.derived, strict=True) if kind == "CLOSED" else []
    assert pairs
    for old, new in (
        pairs
        if kind != "BROWNIE"
        else [(cells.coefficients[n], rows.coefficients[n.replace("sex", "copy")]) for n in ("F:Intercept",)]
    ):
        assert (new.estimate, new.se) == pytest.approx((old.estimate, old.se), rel=1e-4)


def intervals_at_risk(frame):
    """(row, interval, survived)"""
    return np.array(
        [(n, t, ch[2 * t + 1] == "0") for n, ch in enumerate(frame.ch) for t in range(K) if ch[2 * t] == "1"]
    ).T


LINKS = {
    "LOGIT": expit,
    "PROBIT": ndtr,
    "CLOGLOG": lambda x: 1 - np.exp(-np.exp(x)),
    "LOGLOG": lambda x: np.exp(-np.exp(-x)),
}


@pytest.mark.parametrize("link", LINKS)
def test_known_fates_are_a_binary_regression(link):
    frame = animals("KNOWNFATE")
    n, t, lived = intervals_at_risk(frame)
    weights, mass = frame.freq.to_numpy(), frame.mass.to_numpy()
    mean = np.average(mass, weights=weights)
    scaled = (mass - mean) / math.sqrt(weights @ (mass - mean) ** 2 / (weights.sum() - 1))
    first = frame.ch.str.find("1").to_numpy() // 2
    x = np.column_stack([np.ones(len(n)), scaled[n], t - first[n], (frame.morph == "blue").to_numpy()[n]])

    def loss(beta):
        p = np.clip(LINKS[link](x @ beta), 1e-12, 1 - 1e-12)
        return -weights[n] @ np.log(np.where(lived, p, 1 - p))

    best = minimize(loss, np.zeros(4), method="BFGS", jac="3-point")
    fit = survivpy.study("KNOWNFATE", frame).fit(
        f"S ~ SCALE(mass) + TREND(since) + (morph == blue), LINK={link}"
    )
    assert [c.name for c in fit.coefficients] == [
        "S:Intercept",
        "S:SCALE(mass)",
        "S:TREND(since)",
        "S:(morph==blue)",
    ]
    assert [c.estimate for c in fit.coefficients] == pytest.approx(best.x, abs=1e-4)
    assert fit.kernel == pytest.approx(-best.fun)
    share = np.average(frame.morph == "blue", weights=weights)
    assert fit.parameters["S(1)"].estimate == pytest.approx(LINKS[link](best.x @ [1, 0, 0, share]), abs=1e-5)
    (at,) = fit.predict("S(3)", mass=mean, since=2, morph="blue")
    assert at.estimate == pytest.approx(LINKS[link](best.x @ [1, 0, 1, 1]), abs=1e-5)


def test_an_identity_link_keeps_every_animal_at_or_below_one():
    frame = pd.DataFrame(
        {"ch": ["10"] * 30 + ["11"] * 20 + ["10"], "x": [0] * 10 + [1] * 20 + [0] * 20 + [3]}
    )
    fit = survivpy.study("KNOWNFATE", frame).fit("S ~ x, LINK=IDENTITY")
    intercept, slope = (c.estimate for c in fit.coefficients)
    assert fit.converged and intercept + 3 * slope == pytest.approx(1)


def test_a_covariate_that_varies_in_time_and_the_last_capture():
    frame, rng = animals("CJS"), np.random.default_rng(3)
    for t in range(1, K):
        frame[f"fat{t}"] = np.where(frame.ch.str.find("1") < t, rng.normal(size=N), np.nan)
    fit = survivpy.study("CJS", frame).fit("PHI ~ fat; P ~ caught")
    (a, b, c, d), kernel = (e.estimate for e in fit.coefficients), 0
    for _, row in frame.iterrows():
        alive, dead = 1.0, 0.0
        for t in range(row.ch.find("1") + 1, K):
            phi, p = expit(a + b * row[f"fat{t}"]), expit(c + d * int(row.ch[t - 1]))
            alive, dead = (
                (alive * phi * p, 0)
                if row.ch[t] == "1"
                else (alive * phi * (1 - p), dead + alive * (1 - phi))
            )
        kernel += row.freq * math.log(alive + dead)
    assert fit.kernel == pytest.approx(kernel)
    known = frame.dropna(subset="fat2")
    assert fit.parameters["PHI(2)"].estimate == pytest.approx(
        expit(a + b * np.average(known.fat2, weights=known.freq))
    )


def test_fits_with_and_without_covariates_are_ranked_tested_and_averaged():
    model, at = survivpy.study("CJS", animals("CJS")), "P ~ 1; PREDICT PHI(1) AT mass = 18:22:4"
    fits = {name: model.fit(f"PHI ~ {name}; {at}") for name in ("1", "mass", "time", "time + mass", "morph")}
    results = survivpy.compare(fits)
    nested = {test.name for test in results.tests if test.nested}
    assert nested == {
        "1 vs mass",
        "1 vs time",
        "1 vs time + mass",
        "1 vs morph",
        "mass vs time + mass",
        "time vs time + mass",
    }
    name = "PHI(1) at mass=22"
    assert fits["1"].predictions[name].estimate == fits["1"].parameters["PHI(1)"].estimate
    mean = sum(fit.weight * fit.predictions[name].estimate for fit in results.fits)
    assert results.averages[name].estimate == pytest.approx(mean)
    with pytest.raises(survivpy.JobError, match="differ in their model or their data"):
        survivpy.compare([fits["mass"], survivpy.study("CJS", animals("CJS", seed=1)).fit("PHI ~ mass")])


def test_a_derived_quantity_of_coefficients_has_the_delta_methods_error_and_their_profile():
    model = survivpy.study("KNOWNFATE", animals("KNOWNFATE"), "DERIVED ODDS = EXP('S:mass')")
    fit = model.fit("S ~ mass; PREDICT S(1) AT mass = 0", profile=True)
    odds, slope, zero = fit.derived["ODDS"], fit.coefficients["S:mass"], fit.predictions[0]
    assert (odds.estimate, odds.se) == pytest.approx((math.exp(slope.estimate), odds.estimate * slope.se))
    assert odds.profile_upper == pytest.approx(math.exp(slope.profile_upper), rel=1e-4)
    assert zero.profile_upper == pytest.approx(expit(fit.coefficients[0].profile_upper), rel=1e-3)
    plain = model.fit("S ~ 1")
    assert plain.derived["ODDS"].estimate is None and "no coefficient S:MASS" in plain.notes[0]
    slip = survivpy.study("KNOWNFATE", animals("KNOWNFATE"), "DERIVED ODDS = EXP('S:mas')").fit("S ~ mass")
    assert "Did you mean mass?" in slip.warnings[0].message


def test_what_is_redundant_stays_so_with_a_covariate_elsewhere():
    fit = survivpy.study("CJS", animals("CJS")).fit("PHI ~ time + (time == 1):mass; P ~ time")
    assert fit.n_parameters == 6
    assert {e.name for e in fit.parameters if e.status == "redundant"} == {"PHI(3)", "P(4)"}


def test_predictions_follow_a_frame_and_a_formula_that_only_pools():
    model = survivpy.study("KNOWNFATE", animals("KNOWNFATE"), "COVARIATE flood(time) = 0,1,1,0")
    fit = model.fit("S ~ flood")
    dry, wet = (fit.parameters[name].estimate for name in ("S(1)", "S(2)"))
    half = expit((math.log(dry / (1 - dry)) + math.log(wet / (1 - wet))) / 2)
    found = fit.predict("S(1)", pd.DataFrame({"flood": [1, 0.5, 1]}))
    assert [e.estimate for e in found] == pytest.approx([wet, half, wet])
    assert fit.predict("SURVIVAL", flood=1)["SURVIVAL(4) at flood=1"].estimate == pytest.approx(wet**4)


def test_covariates_of_two_axes_and_of_text():
    statements = (
        "COVARIATE rain(group,time) = 1,2,3,4, 1,2,3,9; COVARIATE season(time) = wet, dry, 'wet', dry"
    )
    fit = survivpy.study("KNOWNFATE", animals("KNOWNFATE"), statements, by="sex").fit("S ~ rain + season")
    a, b, c = (fit.coefficients[f"S:{name}"].estimate for name in ("Intercept", "rain", "season[dry]"))
    assert fit.parameters["S(f,4)"].estimate == pytest.approx(expit(a + 9 * b + c))
    assert fit.parameters["S(m,3)"].estimate == pytest.approx(expit(a + 3 * b))


def test_survival_over_the_study_yields_to_a_name_of_the_users():
    frame = pd.DataFrame({"ch": ["1010", "1011", "1100"], "freq": [6, 2, 2]})
    whole = survivpy.study("KNOWNFATE", frame).fit().derived["SURVIVAL(2)"]
    assert (whole.estimate, whole.se) == pytest.approx((0.6, math.sqrt(0.024)))
    assert whole.upper == pytest.approx(expit(math.log(1.5) + 1.96 * whole.se / 0.24))
    own = survivpy.study("KNOWNFATE", frame, "DERIVED SURVIVAL = S(1)").fit().derived
    assert [(e.name, e.estimate) for e in own] == [("SURVIVAL", pytest.approx(0.8))]


@pytest.mark.parametrize("kind", SAME)
def test_an_expanded_job_carries_its_data(kind, tmp_path):
    frame = animals(kind, dots=True, losses=True)
    frame["wing"] = np.where(np.arange(len(frame)) == 3, np.nan, 1.5)
    frame.to_csv(tmp_path / "d.csv", index=False)
    formulas = SAME[kind][0].replace("age + ", "").format("mass + sex + morph")
    family = formulas.split()[0]
    check(
        f"PROC STUDY {kind} FILE='d.csv' BY=sex; PROC ESTIMATE STARTS=1; {formulas} PREDICT "
        f"{family} AT wing = 2;",
        tmp_path,
    )


@pytest.mark.parametrize(
    ("wrong", "message", "right"),
    [
        ("PHI ~ mass^2", r"as \*\*, not", "PHI ~ mass**2"),
        ("PHI ~ mass + twice", "twice only repeats what mass can say", "PHI ~ mass"),
        ("PHI ~ one", "one is the same for every animal", None),
        ("PHI ~ gappy", r"d.csv:5:.*gappy is missing here", None),
        ("PHI ~ LOG(mass - 20)", r"d.csv:\d+:.*LOG\(mass-20\) is undefined where", None),
        ("PHI ~ mass - 20", r"I\(mass - 20\)", "PHI ~ I(mass - 20)"),
        ("PHI ~ time**2", r"TREND\(time\) counts", "PHI ~ TREND(time)**2"),
        ("PHI ~ (time >= 9)", "never true", None),
        ("PHI ~ (morph == pink)", "no level pink, only red", "PHI ~ (morph == 'dull grey')"),
        ("PHI ~ caught", "caught is for a chance of recapture", None),
        ("PHI ~ age", "add AGES=2 to PROC STUDY; or write since", "PHI ~ since"),
        ("PHI ~ mas", "Did you mean mass", None),
        ("PHI ~ mass, LINK=SINE", "no link SINE", None),
        ("PHI(m,:) ~ time", r"PHI ~ group \+ \(group == ", "PHI ~ group + (group == m):time"),
        ("PHI ~ mass; PREDICT PHI AT wing = 3", "wing is not a covariate", None),
        ("PHI ~ mass; PREDICT PHI AT mass = heavy", "mass is a number", None),
        ("PHI ~ mass; PREDICT PHI AT mass = 1:1000000", "too many", None),
        ("PREDICT PHI mass = 3", "write PREDICT PHI AT mass = 100, 120", "PREDICT PHI AT mass = 100, 120"),
    ],
)
def test_mistakes_and_their_advice(wrong, message, right, tmp_path):
    frame = animals("CJS")
    frame.assign(twice=2 * frame.mass, one=1, gappy=frame.mass.where(frame.index != 3)).to_csv(
        tmp_path / "d.csv", index=False
    )
    model = survivpy.study("CJS", tmp_path / "d.csv", by="sex")
    with pytest.raises(survivpy.JobError, match=message) as error:
        model.fit(wrong)
    assert error.value.place
    if right:
        assert model.fit(f"{right}; P ~ 1", starts=1).converged


def test_pairs_that_cannot_work_say_so():
    model = survivpy.study("CJS", animals("CJS"))
    for options, message in (
        ({"information": "expected"}, "every possible outcome"),
        ({"chat": "pearson"}, "no cells"),
    ):
        with pytest.raises(survivpy.JobError, match=message):
            model.fit("PHI ~ mass; P ~ 1", starts=1, **options)
    with pytest.raises(survivpy.JobError, match="past the limit of 9 rows"):
        survivpy.study("CJS", animals("CJS"), limits=survivpy.Limits(rows=9)).fit("PHI ~ mass")


def test_rmarks_trend_is_pointed_out_and_an_age_that_none_could_have_is_not():
    model = survivpy.study("CJS", animals("CJS"), ages=2)
    assert any("TREND(time)" in w.message for w in model.fit("PHI ~ Time; P ~ 1").warnings)
    assert "factor-not-trend" not in {w.code for w in model.fit("PHI ~ TREND(time); P ~ 1").warnings}
    fit = model.fit("PHI ~ age*time; P ~ 1")
    assert fit.parameters["PHI(2,1)"].status == "unused"
    assert "unused-parameter" not in {w.code for w in fit.warnings}
