"""What the engine really returns, through every form of output."""

import csv
from dataclasses import fields, is_dataclass

import numpy as np
import pytest
from pytest import approx

import survivpy
from survivpy.diagnostics import Source
from survivpy.report.exports.html_report import render
from survivpy.report.json_format import from_json, to_json
from survivpy.report.listing import listing
from survivpy.results import Shown

TWO = "PROC MODEL NPAR=3 ADDCELL; COHORT = 100; 80: S(1); COHORT = 100; 60: S(2);"
PAIR = "PROC ESTIMATE NAME=same; S(2) = S(1); PROC ESTIMATE NAME=differ; PROC TEST"
JOBS = {
    "ranking": TWO + PAIR + " BOOTSTRAP=10 SEED=1;",
    "bound": TWO.replace("80:", "100:") + "PROC ESTIMATE PROFILE; PROC ESTIMATE; PROC TEST;",
    "failed": TWO + "PROC ESTIMATE MAXFN=1 STARTS=1; S(2) = S(1);",
    "simulation": TWO + "PROC SIMULATE NSIM=10 SEED=1; ALL = 0.5;" + PAIR + ";",
    "expected": TWO + "PROC SIMULATE EXPECTED; ALL = 0.5;" + PAIR + ";",
    "survey": "PROC MODEL; PARAMETERS POSITIVE M, SD;"
    + "".join(f"INLINE CALL NORMAL({y}, M, SD);" for y in (1, 2, 3, 6)),
    "sparse": "PROC MODEL NPAR=1; COHORT = 4; 1: S(1)/3; 0: S(1)/3; 1: S(1)/3;",
    "study": "PROC STUDY MULTISTATE FILE='moves.csv'; PROC ESTIMATE STARTS=1; S ~ 1; P = 1; PSI ~ state;",
}


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    (folder / "moves.csv").write_text("ch,freq\nAAA,9\nABB,2\nAAB,1\nBBA,3\nBA0,2\nB00,4\nBBB,4\n", "utf-8")
    return {name: survivpy.loads(job, folder=folder).run() for name, job in JOBS.items()}


def parts(result):
    """The result and the first of each kind of thing within it."""
    if isinstance(result, Shown):
        yield result
    if is_dataclass(result):
        for field in fields(result):
            yield from parts(getattr(result, field.name))
    elif isinstance(result, tuple) and result:
        yield from parts(result[0])


@pytest.mark.parametrize("name", JOBS)
def test_json_loads_back_equal_and_gives_the_same_listing(real, name):
    back = from_json(Source("saved", to_json(real[name])))
    assert back == real[name]
    assert listing(back) == listing(real[name])
    assert max(map(len, listing(back).splitlines())) <= 100


@pytest.mark.parametrize("name", JOBS)
def test_every_part_shows_itself(real, name):
    pytest.importorskip("pandas")
    for part in parts(real[name]):
        assert "None" not in repr(part)
        assert 'class="survivpy"' in part._repr_html_()
        assert len(part.to_frame().columns) > 0


@pytest.mark.parametrize(
    ("name", "said", "unsaid"),
    [
        ("ranking", "no degrees of freedom are left", " 0 df"),
        ("ranking", "Ranking by AICc", "Caution"),
        ("bound", "so the SE is too small: S(1).", "pooled"),
        ("failed", "DID NOT CONVERGE", "p <"),
        ("expected", "Power at the 5% level", "Replicates"),
        ("survey", "not a test of fit", "pooled"),
        ("sparse", "too sparse for a pooled test", "pooled Pearson"),
        ("sparse", "the p of G is rough", "prefer the pooled"),
        ("study", "PSI(A,A,1:2)", "PSI(A,A,2)"),
    ],
)
def test_the_listing_says_only_what_holds(real, name, said, unsaid):
    assert said in listing(real[name])
    assert unsaid not in listing(real[name])


def test_a_warning_that_several_fits_share_stays_with_each(real):
    before, *fits = render(real["ranking"]).split(", converged</h3>")
    assert [part.count("unused-parameter") for part in (before, *fits)] == [0, 1, 1]


def test_tables_hold_the_estimates(real, tmp_path):
    survivpy.save(real["survey"], tmp_path)
    with open(tmp_path / "estimates.csv", encoding="utf-8-sig", newline="") as file:
        found = {row["name"]: float(row["estimate"]) for row in csv.DictReader(file)}
    assert found == approx({"M": 3, "SD": (14 / 4) ** 0.5})


def test_a_profile_is_drawn_as_a_curve(real):
    figure = real["bound"][0].parameters["S(2)"].plot()[-1]
    x, rise = max((line.get_xydata() for line in figure.axes[0].lines), key=len).T
    assert rise == approx(120 * np.log(0.6 / x) + 80 * np.log(0.4 / (1 - x)), abs=0.1)
