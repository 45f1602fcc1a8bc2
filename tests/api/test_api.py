import copy
import math
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import survivpy
from survivpy import JobError, JobWarning

DIPPER = Path(__file__).parents[2] / "examples" / "dipper.srv"
TWO = "PROC MODEL NPAR=2 ADDCELL; COHORT = 100; 80: S(1); COHORT = 100; 60: S(2);"
SPARE = TWO.replace("NPAR=2", "NPAR=3")
RATIO = 2 * sum(n * math.log(n / pooled) for n, pooled in [(80, 70), (20, 30), (60, 70), (40, 30)])


@pytest.fixture(scope="module")
def model():
    return survivpy.loads(TWO).model


def estimates(fit):
    return [e.estimate for e in fit.parameters]


def test_the_dippers_from_a_job_and_from_its_model():
    """Lebreton et al. (1992), with the digits that Program MARK prints."""
    from_job = survivpy.run(DIPPER)["constant"]
    by_hand = survivpy.load(str(DIPPER)).model.fit("PHI(2:6) = PHI(1); CP(3:7) = CP(2)", profile=True)
    for fit in (from_job, by_hand):
        survival = fit.parameters["PHI(1)"]
        assert (survival.estimate, survival.se) == approx((0.560243, 0.025133), abs=1e-6)
    assert survival.profile_lower < 0.56 < survival.profile_upper


def test_a_study_from_a_frame_or_a_file(tmp_path):
    pandas = pytest.importorskip("pandas")
    rows = [("11", "m", 30), ("10", "m", 20), ("11", "f", 10), ("10", "f", 40)]
    frame = pandas.DataFrame(rows, columns=["ch", "sex", "freq"])
    frame.to_csv(tmp_path / "birds.csv", index=False)
    for data in (frame, tmp_path / "birds.csv"):
        model = survivpy.study("CJS", data, "DERIVED GAP = PHI(1,1) - PHI(2,1)", by="sex")
        results = survivpy.compare([model.fit("PHI ~ group; P = 1"), model.fit("PHI ~ 1; P = 1")])
        assert (model.summary.animals, model.summary.groups) == (100, ("m", "f"))
        assert results["PHI ~ group; P = 1"].derived["GAP"].estimate == approx(0.6 - 0.2)
        assert results[1].parameters["PHI(f,1)"].estimate == approx(0.4)
        assert results.tests[0].df == 1


@pytest.mark.parametrize("batch", [(), (1,), (0,), (3, 4), (2, 1, 5)])
def test_probabilities_keep_the_batch_shape(model, batch):
    x = np.random.default_rng(0).random((*batch, 2))
    a, b = x[..., 0], x[..., 1]
    found = model.probabilities(x)
    assert found.shape == (*batch, 4)
    assert found == approx(np.stack([a, 1 - a, b, 1 - b], -1))


def test_probabilities_take_every_parameter_and_keep_their_answers():
    model = survivpy.loads(SPARE + "PROC ESTIMATE; S(2) = S(1);").model
    first = model.probabilities([0.1, 0.2, 0.3])
    model.probabilities([0.5, 0.5, 0.5])
    assert first == approx([0.1, 0.9, 0.2, 0.8])
    assert (model.parameters, list(model.counts)) == (("S(1)", "S(2)", "S(3)"), [80, 20, 60, 40])


@pytest.mark.parametrize(
    ("counts", "size"),
    [([10, 30, 3, 7], 40), ([[10, 30], [3, 7]], 40), (np.array([[10, 30], [3, 7]]), 40), ([25, 30], 100)],
)
def test_other_counts_leave_the_model_as_it_was(model, counts, size):
    fit = model.fit(counts=counts)
    assert estimates(fit) == approx([0.25, 0.3])
    assert fit.parameters[0].se == approx(math.sqrt(0.25 * 0.75 / size))
    assert estimates(model.fit()) == approx([0.8, 0.6])


def test_other_counts_may_fill_a_cell_or_a_cohort_that_was_empty():
    model = survivpy.loads(TWO.replace("100; 80", "0; 0").replace("60:", "0:")).model
    assert estimates(model.fit(counts=[1, 3, 2, 2])) == approx([0.25, 0.5])


def test_initial_values_in_each_form():
    model = survivpy.loads("PROC MODEL NPAR=1 ADDCELL; COHORT = 100; 64: 4*S(1)*(1 - S(1));").model
    for root, start in [(0.2, 0.3), (0.8, 0.7)]:
        for initial in (f"ALL = {start}", {"s(1)": np.float32(start)}, model.fit(f"S(1) = {start}")):
            assert estimates(model.fit(initial=initial, starts=1)) == approx([root])


def test_options_reach_the_fit(model):
    fit = model.fit(
        "S(2) = S(1)", name="x", chat="pearson", information="expected", bootstrap=20, seed=0, starts=3
    )
    assert (fit.name, fit.information, fit.gof.bootstrap_n, fit.gof.bootstrap_seed) == (
        "x",
        "expected",
        20,
        0,
    )
    assert (fit.starts, fit.c_hat) == (3, approx(2 * (100 / 70 + 100 / 30)))
    assert not model.fit(maxfn=1, starts=1).converged


def test_compare_changes_none_of_its_fits(model):
    same, differ = model.fit("S(2) = S(1)"), model.fit()
    results = survivpy.compare({"same": same, "differ": differ}, chat=4)
    assert results.tests["same vs differ"].statistic == approx(RATIO / 4)
    assert (results["differ"].parameters[0].se, differ.parameters[0].se) == approx((0.08, 0.04))
    assert survivpy.compare([same, differ]).tests[0].statistic == approx(RATIO)
    assert survivpy.compare(results.fits, chat=1).tests[0].statistic == approx(RATIO)
    assert [fit.name for fit in survivpy.compare([differ, differ]).fits] == ["FIT1", "FIT1#2"]


def test_a_design_is_simulated_at_other_sizes(model):
    for sizes, second in [(400, 400), ([400, 25], 25)]:
        run = model.simulate({"S(1)": 0.8, "S(2)": 0.5}, expected=True, sizes=sizes)
        assert [e.mean_se for e in run.fits[0].parameters] == approx([0.02, 0.5 / math.sqrt(second)])


def test_a_seed_repeats_a_simulation(model):
    def simulate(seed):
        return model.simulate(
            model.fit(), {"same": "S(2) = S(1)", "differ": ""}, nsim=50, seed=seed, sizes=20
        )

    run = simulate(1)
    assert run == simulate(1)
    assert run.fits != simulate(2).fits
    assert [test.name for test in run.tests] == ["same vs differ"]
    survivors = run.fits["differ"].replicates.estimate * 20
    assert survivors == approx(survivors.round(), abs=1e-4)


def test_results_are_saved_loaded_and_pickled(tmp_path, model):
    results = survivpy.loads(TWO + "PROC ESTIMATE PROFILE; PROC SIMULATE NSIM=5 SEED=1; ALL = 0.5;").run()
    for name in ("a.json", "a.txt", "tables"):
        survivpy.save(results, tmp_path / name)
    assert survivpy.load_results(tmp_path / "a.json") == results == copy.deepcopy(results)
    assert pickle.loads(pickle.dumps(results))["FIT1"].parameters["S(1)"] == results[0].parameters[0]
    assert pickle.loads(pickle.dumps(survivpy.Interrupted(results))).results == results
    assert "0.800000" in (tmp_path / "a.txt").read_text("utf-8")
    assert (tmp_path / "tables" / "replicates.csv").exists()
    survivpy.save(results[0], tmp_path / "fit.json")
    survivpy.save(results.simulations[0], tmp_path / "run.json")
    assert survivpy.load_results(tmp_path / "fit.json").fits == results.fits
    assert survivpy.load_results(tmp_path / "run.json").simulations == results.simulations


def test_save_never_replaces_the_job_or_its_data(tmp_path):
    (tmp_path / "observations.csv").write_text("y\n3\n5\n", "utf-8")
    job = "PROC MODEL; PARAMETERS POSITIVE M; READ FILE='observations.csv';"
    (tmp_path / "job.txt").write_text(job + "INLINE CALL POISSON(Y(1) + Y(2), M);", "utf-8")
    results = survivpy.run(tmp_path / "job.txt")
    for target in (tmp_path / "job.txt", tmp_path):
        with pytest.raises(JobError, match="would replace"):
            survivpy.save(results, target)


def test_warnings_point_at_the_callers_line(tmp_path):
    (tmp_path / "job.srv").write_text(SPARE, "utf-8")
    model = survivpy.loads(SPARE).model
    fits = [model.fit("S(1) = 0.5; S(2) = 0.5"), model.fit("S(1) = 0.3")]
    calls = [
        lambda: survivpy.run(tmp_path / "job.srv"),
        lambda: survivpy.loads(SPARE).run(),
        lambda: model.fit(),
        lambda: model.simulate("ALL = 0.99", nsim=20, seed=1),
        lambda: survivpy.compare(fits),
    ]
    for call in calls:
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            call()
        places = {(w.category, w.filename, w.lineno) for w in seen}
        assert places == {(JobWarning, __file__, call.__code__.co_firstlineno)}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: survivpy.run(TWO), "Use survivpy.loads"),
        (lambda m: survivpy.load(None), "path must be text or a Path"),
        (lambda m: survivpy.loads(DIPPER), "job must be text"),
        (lambda m: survivpy.loads(TWO, limits=survivpy.Limits(parameters=1)), "limit of 1"),
        (lambda m: survivpy.study("CJS", [[1, 0]]), "file name or a pandas frame"),
        (lambda m: survivpy.study("CSJ", "a.inp"), "Did you mean CJS"),
        (lambda m: survivpy.study("CJS", "a.inp", "PROC ESTIMATE"), "<statements>:1:.*Model.fit"),
        (lambda m: survivpy.study("CJS", "a.inp", TWO), "Model.fit"),
        (lambda m: m.probabilities([0.5]), r"2 parameters, but these values have the shape \(1,\)"),
        (lambda m: m.probabilities({"S(1)": 0.5}), "array of numbers"),
        (lambda m: m.fit("S(1) = Q"), "<constraints>:1:8: error"),
        (lambda m: m.fit(["S(1) = 1"]), "constraints must be text"),
        (lambda m: m.fit(name=3), "name of a fit must be text"),
        (lambda m: m.fit(initial=[0.5, 0.5]), "a dictionary or a fit"),
        (lambda m: m.fit(initial={"S(1)": "x"}), r"S\(1\) must be a number"),
        (lambda m: m.fit(initial={"S(1)": math.nan}), r"S\(1\) must be a number"),
        (lambda m: m.fit(initial={"Q": 0.5}), "Q is not a parameter"),
        (lambda m: m.fit(counts=[1, 2, 3]), "4 cells, but there are 3 counts"),
        (lambda m: m.fit(counts=[[1, 2, 3], [4]]), "cohort 1 has 2 cells, but 3 counts"),
        (lambda m: m.fit(counts=[1, 2, 3, -4]), "from zero"),
        (lambda m: m.fit(counts=[1, 2, 3, math.nan]), "from zero"),
        (lambda m: m.fit(counts="1234"), "must be numbers"),
        (lambda m: m.fit(counts={1: 5, 2: 5}), "must be numbers"),
        (lambda m: m.fit(counts=[101, 2]), "more than its size"),
        (lambda m: m.fit(profile="no"), "True or False"),
        (lambda m: m.fit(starts=0), "STARTS must be a whole number"),
        (lambda m: m.fit(chat="big"), "or PEARSON"),
        (lambda m: m.fit(workers=0), "WORKERS must be"),
        (lambda m: m.simulate({"S(1)": 0.5}), r"true value for S\(2\)"),
        (lambda m: m.simulate("ALL = 0.5", nsim=None), "nsim must be a whole number"),
        (lambda m: m.simulate("ALL = 0.5", m.fit()), "fits must be constraints"),
        (lambda m: m.simulate("ALL = 0.5", sizes=[1, 2, 3]), "2 cohorts, but there are 3 sizes"),
        (lambda m: m.simulate("ALL = 0.5", sizes=2.5), "whole number of animals"),
        (lambda m: survivpy.compare([]), "no fits"),
        (lambda m: survivpy.compare(m.fit()), "list or dictionary of fits"),
        (lambda m: survivpy.compare([m]), "must be a fit"),
        (lambda m: survivpy.compare([copy.copy(m.fit())], bootstrap=9), "Fit it again"),
        (lambda m: survivpy.compare([m.fit(), m.fit(counts=[1, 2])]), "their data"),
        (lambda m: survivpy.compare([m.fit(), m.fit(chat=2)]), "differ in c-hat"),
        (lambda m: survivpy.save("a.json", m.fit()), "first argument must be results"),
        (lambda m: survivpy.save(m.fit(), "a.xlsx"), "cannot tell what to write"),
    ],
)
def test_a_bad_argument_is_explained(model, call, message):
    with pytest.raises(JobError, match=message):
        call(model)
