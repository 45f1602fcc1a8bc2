"""Weights, averages and importance against hand calculation, for new fits and for saved ones."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.special import expit, logit

import survivpy
from survivpy import JobError

Y = np.array([[10, 20, 24], [15, 30, 27]])
SET = "R ~ 1 OR site OR time OR time*site"
POOLS = [(0, 1), (1,), (0,), ()]  # the axes over which each of those pools
TESTS = Path(__file__).parents[1]


def by_hand(rank, c_hat):
    """Each fit's score and weight, and its estimate and variance of R(a,1)."""
    rows = []
    for axes in POOLS:
        p = Y.mean(axes, keepdims=True) / 50
        kernel, k = (Y * np.log(p) + (50 - Y) * np.log(1 - p)).sum(), p.size
        penalty = k * np.log(300) if rank == "BIC" else 2 * k * 300 / (300 - k - 1)
        rows.append((penalty - 2 * kernel / c_hat, p[0, 0], c_hat * p[0, 0] * (1 - p[0, 0]) * k / 300))
    scores, values, variances = np.array(rows).T
    weights = np.exp((scores.min() - scores) / 2)
    return scores, weights / weights.sum(), values, variances


def check(results, rank, c_hat):
    scores, weights, values, variances = by_hand(rank, c_hat)
    assert [fit.bic if rank == "BIC" else fit.qaicc for fit in results.fits] == approx(scores)
    assert [fit.weight for fit in results.fits] == approx(weights)
    assert [fit.parameters[0].se ** 2 for fit in results.fits] == approx(variances)
    assert {fit.ranked_by for fit in results.fits} == {rank}
    mean, average = weights @ values, results.averages["R(a,1)"]
    se = np.sqrt(weights @ (variances + (values - mean) ** 2))
    limits = expit(logit(mean) + np.array([-1.96, 1.96]) * se / mean / (1 - mean))
    assert (average.estimate, average.se, average.lower, average.upper) == approx((mean, se, *limits))
    terms = {"R:site": weights[[1, 3]].sum(), "R:time": weights[2:].sum(), "R:time:site": weights[3]}
    assert {each.name: each.weight for each in results.importance} == approx(terms)


def reloaded(results, folder):
    survivpy.save(results, folder / "saved.json")
    return survivpy.load_results(folder / "saved.json")


@pytest.mark.parametrize(("rank", "c_hat"), [("AICc", 1), ("BIC", 1), ("BIC", 1.7)])
def test_a_job_and_python_agree_with_hand_calculation(rates, run, rank, c_hat):
    check(run(f"{rates}PROC ESTIMATE; {SET}; PROC TEST RANK={rank} CHAT={c_hat};"), rank, c_hat)
    check(survivpy.loads(rates).model.fit_set(SET, rank=rank, chat=c_hat), rank, c_hat)


def test_an_interaction_is_one_term_in_either_order(rates):
    results = survivpy.loads(rates).model.fit_set(["R ~ site*rain", "R ~ rain + rain:site", "R ~ 1"])
    assert results.importance["R:site:rain"].n_fits == 2 and len(results.importance) == 3


def test_saved_fits_are_ranked_with_new_ones_under_another_c_hat(rates, tmp_path):
    old = survivpy.loads(rates).model.fit_set("R ~ 1 OR site OR time", chat=1.2, profile=True)
    new = survivpy.loads(rates).model.fit("R ~ time*site")
    for saved in (reloaded(old, tmp_path), pickle.loads(pickle.dumps(old))):
        results = survivpy.compare([saved, new], chat=2, rank="bic")
        check(results, "BIC", 2)
        assert results.tests["SET-1 vs SET-2"].statistic == approx(old.tests[0].statistic * 1.2 / 2)
        assert results[0].parameters[0].profile_lower is None
        assert "needs-refit" in [notice.code for notice in results[0].warnings]
        assert reloaded(results, tmp_path) == results
    with pytest.raises(JobError, match="differ in c-hat"):
        survivpy.compare([reloaded(old, tmp_path), new])


def test_a_new_c_hat_gives_a_saved_fit_what_refitting_would(examples, tmp_path):
    closed = survivpy.study("CLOSED", examples / "study-voles.csv")
    sparrows = survivpy.study("CJS", examples / "study-sparrows.csv")
    for model, text in [
        (closed, "P ~ 1; C ~ P"),
        (sparrows, "PHI ~ mass; P ~ 1; PREDICT PHI(1) AT mass = 20"),
    ]:
        found, wanted = (
            survivpy.compare(reloaded(model.fit(text), tmp_path), chat=3)[0],
            model.fit(text, chat=3),
        )
        for part in ("parameters", "derived", "coefficients", "predictions", "curves"):
            for a, b in zip(getattr(found, part), getattr(wanted, part), strict=True):
                assert np.array([a.se, a.lower, a.upper]) == approx(np.array([b.se, b.lower, b.upper]))
        assert np.array(found.covariance.matrix) == approx(np.array(wanted.covariance.matrix))


def test_the_first_releases_results_are_compared_by_their_cells():
    """Format 1 holds 40 of 50 males and 30 of 50 females seen again."""
    old = survivpy.load_results(TESTS / "report" / "format-1.json")
    results = survivpy.compare(old, chat=4, rank="bic")
    survival = results["same"].parameters["PHI(f,1)"]
    se = 2 * np.sqrt(0.21 / 100)
    assert (survival.se, survival.lower) == approx((se, expit(logit(0.7) - 1.96 * se / 0.21)))
    assert results["same"].bic == approx(np.log(100) - 2 * (70 * np.log(0.7) + 30 * np.log(0.3)) / 4)
    assert 0 < results.averages["PHI(m,1)"].lower < 0.7 and not results.importance
    other = pickle.loads((TESTS / "api" / "first-release.pickle").read_bytes())[0]
    assert survivpy.compare([other["share"]])[0].weight == 1
    with pytest.raises(JobError, match="their data"):
        survivpy.compare([old, other["share"]])


def test_fits_to_other_data_are_refused(examples, tmp_path):
    header, *rows = (examples / "study-sparrows.csv").read_text("utf-8").splitlines()

    def saved(rows, text="PHI ~ mass; P ~ 1", **options):
        (tmp_path / "birds.csv").write_text("\n".join([header, *rows]), "utf-8")
        return reloaded(survivpy.study("CJS", tmp_path / "birds.csv", **options).fit(text), tmp_path)

    first, cells = saved(rows), saved(rows[::-1], "PHI ~ 1; P ~ 1")
    assert sum(fit.weight for fit in survivpy.compare([first, cells]).fits) == approx(1)
    assert rows[0].startswith("1110000")
    for other in (saved(["1101000" + rows[0][7:], *rows[1:]]), saved(rows, intervals=[1, 1, 2, 1, 1, 1])):
        with pytest.raises(JobError, match="their data"):
            survivpy.compare([first, other])
    data = json.loads((tmp_path / "saved.json").read_text("utf-8"))
    del data["fits"][0]["data_id"]
    (tmp_path / "saved.json").write_text(json.dumps(data), "utf-8")
    with pytest.raises(JobError, match="nothing shows"):
        survivpy.compare([first, survivpy.load_results(tmp_path / "saved.json")])


def test_outcomes_with_other_data_in_their_probabilities_are_refused():
    def fit(fates):
        return survivpy.loads(
            f"PROC MODEL; PARAMETERS A; INLINE DECLARE REAL*8 D(4); INLINE DECLARE DATA D /{fates}/;"
            "INLINE DO CONCURRENT (I = 1:4); INLINE CALL OUTCOME(A**D(I)*(1 - A)**(1 - D(I))); INLINE END DO;"
        ).model.fit()

    assert survivpy.compare([fit("1,0,0,1"), fit("1,0,0,1")])[0].weight == approx(0.5)
    with pytest.raises(JobError, match="their data"):
        survivpy.compare([fit("1,0,0,1"), fit("1,0,0,0")])


def test_a_model_that_counts_twice_is_named(rates):
    model = survivpy.loads(rates).model
    (notice,) = [n for n in model.fit_set("R ~ SUBSETS(time + rain)").warnings if n.code == "same-model"]
    assert "SET-2 and SET-4" in notice.message
    assert "same-model" not in [n.code for n in model.fit_set("R ~ SUBSETS(rain) OR time").warnings]
