"""A set gives what its members give alone, whoever does the work and whatever goes wrong."""

import multiprocessing

import pytest
from pytest import approx

import survivpy
from survivpy.cli.commands import main
from survivpy.jobs.sets import fitting, pool
from survivpy.jobs.sets.neighbours import Neighbours

LARGE = "PHI ~ SUBSETS(group + dry + rain); P ~ 1 OR group OR rain OR dry OR group + rain"


def as_alone(model, results):
    for fit in results.fits:
        alone = model.fit(fit.statements)
        assert (fit.kernel, fit.n_parameters) == approx((alone.kernel, alone.n_parameters), abs=1e-6), (
            fit.name
        )
        for ours, theirs in zip(fit.parameters, alone.parameters, strict=True):
            assert ours.status == theirs.status
            if ours.status == "estimated":
                assert (ours.estimate, ours.se) == approx((theirs.estimate, theirs.se), abs=1e-5)


@pytest.mark.parametrize(
    ("kind", "file", "options", "text", "count"),
    [
        (
            "CJS",
            "study-sparrows.csv",
            {"by": "sex"},
            "PHI ~ SUBSETS(sex + mass), LINK=CLOGLOG; P ~ 1; P(:,3) = .6",
            4,
        ),
        ("CLOSED", "study-voles.csv", {}, "P ~ 1 OR time; C ~ P + SUBSETS(recapture)", 4),
        ("CLOSED", "study-voles.csv", {}, "P ~ 1; C ~ P OR TREND(time)", 2),
        (
            "CJS",
            "study-warblers.inp",
            {"groups": ["male", "female"]},
            "PHI ~ SUBSETS(group + (1|time)); P ~ 1",
            4,
        ),
        ("CJS", "study-warblers.inp", {"groups": ["male", "female"]}, "PHI ~ 1 OR time; P ~ 1 OR time", 4),
    ],
)
def test_with_other_features(examples, kind, file, options, text, count):
    model = survivpy.study(kind, examples / file, **options)
    results = model.fit_set(text)
    assert len(results.fits) == count and not results.failures
    as_alone(model, results)


def test_a_large_set_searches_a_sample_and_the_best_in_full(warblers):
    model = survivpy.loads(warblers).model
    results = model.fit_set(LARGE, workers=1)
    as_alone(model, results)
    assert sum(fit.starts == 1 for fit in results.fits) > 20
    assert min(results.fits, key=lambda fit: fit.aic).starts > 1
    best = {fit.name for fit in sorted(results.fits, key=lambda fit: fit.delta)[:8]}
    assert results.tests and {test.general for test in results.tests} <= best


def test_one_second_maximum_has_every_member_searched_in_full(warblers, monkeypatch):
    monkeypatch.setattr(fitting, "SMALL", 0)
    monkeypatch.setattr(fitting, "_BEST", 0)
    monkeypatch.setattr(fitting, "_rivals", lambda found: found.thorough)
    assert all(
        fit.starts > 1 for fit in survivpy.loads(warblers).model.fit_set("PHI ~ SUBSETS(group + dry)").fits
    )


def test_neighbours_are_nested_where_they_can_be():
    near = Neighbours([["a", "b", "c"], ["a", "b", "d"], ["a"], [], ["d"]])
    assert near.order == [3, 2, 4, 0, 1] and near.nearest == {2: 3, 4: 3, 0: 2, 1: 2}
    assert near.within(1) == [1, 2, 3, 4]


@pytest.fixture
def searched_here(monkeypatch):
    calls, add = [], pool.Pool.add
    monkeypatch.setattr(pool.Pool, "add", lambda self, *task: (add(self, *task), calls.extend(self._here)))
    return calls


def test_spawned_workers_give_the_same_digits(warblers, searched_here):
    spread = survivpy.loads(warblers).model.fit_set(LARGE, workers=2)
    assert not searched_here and not multiprocessing.active_children()
    assert spread == survivpy.loads(warblers).model.fit_set(LARGE, workers=1)


def test_a_dask_cluster_needs_no_data_file(examples, tmp_path, searched_here):
    distributed = pytest.importorskip("distributed")
    copy = tmp_path / "birds.csv"
    copy.write_bytes((examples / "study-sparrows.csv").read_bytes())
    one, other, text = (
        survivpy.study("CJS", copy),
        survivpy.study("CJS", copy),
        "PHI ~ 1 OR mass; P ~ 1 OR sex",
    )
    copy.unlink()
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
    ) as cluster:
        spread = one.fit_set(text, scheduler=cluster.scheduler_address)
    assert not searched_here
    assert spread == other.fit_set(text, workers=1)


def after_searches(monkeypatch, count, action):
    record, seen = fitting.SetOfFits._record, []

    def watched(self, k, outcome):
        record(self, k, outcome)
        seen.append(k)
        if len(seen) == count:
            action()

    monkeypatch.setattr(fitting.SetOfFits, "_record", watched)


def test_a_worker_that_dies_loses_nothing(rates, monkeypatch):
    text = "R ~ SUBSETS(site*rain)"
    alone = survivpy.loads(rates).model.fit_set(text, workers=1)
    after_searches(monkeypatch, 1, lambda: multiprocessing.active_children()[0].kill())
    assert survivpy.loads(rates).model.fit_set(text, workers=2) == alone


def test_ctrl_c_keeps_the_fits_that_are_finished(rates, run, monkeypatch):
    def stop():
        raise KeyboardInterrupt

    after_searches(monkeypatch, 2, stop)
    with pytest.raises(survivpy.Interrupted) as caught:
        run(
            f"{rates}PROC ESTIMATE NAME=free; PROC ESTIMATE NAME=m; R ~ SUBSETS(site*rain); PROC TEST;",
            workers=1,
        )
    results = caught.value.results
    assert [fit.name for fit in results.fits] == ["free", "m-1", "m-2"]
    assert results["m-1"].parameters[0].estimate == approx(126 / 300)
    assert sum(fit.weight for fit in survivpy.compare(results).fits) == approx(1)


def test_one_that_fails_does_not_stop_the_rest(tmp_path, capsys):
    (tmp_path / "birds.csv").write_text("ch,mass,freq\n111,20,9\n110,,8\n101,24,3\n100,21,12\n", "utf-8")
    job = tmp_path / "job.srv"
    job.write_text(
        "PROC STUDY CJS FILE='birds.csv';\n"
        "PROC ESTIMATE NAME=m; PHI ~ mass OR 1 OR time; P ~ 1;\nPROC TEST;\n"
        "PROC ESTIMATE NAME=after; PHI ~ 1; P ~ 1; RETAIN = m-1;",
        "utf-8",
    )
    results = survivpy.run(job)
    assert [(fit.name, fit.weight is None) for fit in results.fits] == [
        ("m-2", False),
        ("m-3", False),
        ("after", True),
    ]
    (failure,) = results.failures
    assert (failure.name, failure.statements) == ("m-1", "PHI ~ mass; P ~ 1")
    assert "mass is missing" in failure.message and "birds.csv:3" in failure.message
    assert main(["run", str(job)]) == 1 and "mass is missing" in capsys.readouterr().out
    main(["check", str(job)])
    assert "fit-failed" in capsys.readouterr().err


def test_expand_explain_and_simulation(examples, tmp_path, capsys):
    job = tmp_path / "job.srv"
    head = f"PROC STUDY CJS FILE='{examples / 'study-sparrows.csv'}';"
    job.write_text(f"{head}PROC ESTIMATE NAME=m; PHI ~ 1 OR SUBSETS(mass); P ~ 1 OR sex; PROC TEST;", "utf-8")
    assert main(["explain", str(job)]) == 0
    assert "4 of 4 parameters can be estimated in the fit m-4" in capsys.readouterr().out
    assert main(["expand", str(job)]) == 0
    expanded, own = survivpy.loads(capsys.readouterr().out).run(), survivpy.run(job)
    assert [fit.weight for fit in expanded.fits] == approx([fit.weight for fit in own.fits])
    model = survivpy.loads(head).model
    written = model.simulate("ALL = 0.6", ["PHI ~ 1; P ~ 1", "PHI ~ time; P ~ 1"], nsim=20, seed=1)
    together = model.simulate("ALL = 0.6", "PHI ~ 1 OR time; P ~ 1", nsim=20, seed=1)
    assert together.fits["SET-2"].parameters == written.fits[1].parameters
    assert together.tests["SET-1 vs SET-2"].power == written.tests[0].power
