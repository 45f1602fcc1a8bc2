"""The files of sites and nests, and the sessions that a job gives them."""

import io

import numpy as np
import pandas as pd
import pytest

import survivpy

NESTS = "nest,FirstFound,LastPresent,LastChecked,Fate\n"
SITES = "10.\n000\n0.1\n110\n"


@pytest.fixture
def read(tmp_path):
    def read(kind, text, **options):
        if isinstance(text, str):
            (tmp_path / "data.txt").write_text(text, encoding="utf-8")
        return survivpy.study(kind, tmp_path / "data.txt" if isinstance(text, str) else text, **options)

    return read


def kernel(model, constraints):
    return model.fit(constraints, starts=1).kernel


def warned(model, constraints):
    return {warning.code for warning in model.fit(constraints, starts=1).warnings}


UNMARKED = "y.1,y.2,y.3,rain.1,rain.2,rain.3\n1,0,NA,0,1,NA\n0,0,0,1,1,0\n0,NA,1,0,NA,1\n1,1,0,0,0,1\n"


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (UNMARKED, {}),
        (UNMARKED.replace("y.", "visit"), {}),
        (pd.read_csv(io.StringIO(UNMARKED)), {}),
        (np.array([[1, 0, np.nan], [0, 0, 0], [0, np.nan, 1], [1, 1, 0]]), {}),
        ("1 0 -\n0 0 0\n0 - 1\n1 1 0\n", {}),
        ("ch,x\n10-,1\n000,2\n0-1,3\n110,4\n", {}),
        (SITES.replace("\n", " 1;\n"), {}),
    ],
)
def test_every_layout_of_sites_gives_one_likelihood(read, data, options):
    expected = np.log([0.5 * 0.25, 0.5 * 0.125 + 0.5, 0.5 * 0.25, 0.5 * 0.125]).sum()
    assert kernel(read("OCCUPANCY", data, **options), "PSI = 0.5; P = 0.5") == pytest.approx(expected)


def test_a_spreadsheet_leaves_one_zero_of_an_empty_site(read):
    model = read("OCCUPANCY", "ch,x\n101,1\n0,2\n1,4", occasions=3)
    assert kernel(model, "PSI = 0.5; P = 0.5") == pytest.approx(np.log([1 / 16, 9 / 16, 1 / 16]).sum())


def test_visits_headed_by_year_and_number_are_not_reordered(read):
    text = "det991,det992,det001,det002\n1,0,0,0\n0,0,0,0\n1,1,0,0\n"
    with pytest.raises(survivpy.JobError, match="TIMES=det991,det992,det001,det002"):
        read("OCCUPANCY", text, sessions=[2, 2])
    model = read("OCCUPANCY", text, sessions=[2, 2], times=["det991", "det992", "det001", "det002"])
    assert model.summary.tables[0].rows == (("1 (det991)", 3, 2), ("2 (det001)", 3, 0))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"sessions": [2, 2, 2]}, {"uneven-occasions"}),
        ({"sessions": [2, 2, 2], "intervals": [2, 4]}, set()),
        ({"sessions": [3, 1, 2], "intervals": [2, 4]}, {"sessions-in-doubt"}),
    ],
)
def test_sessions_are_held_against_the_dates(read, options, expected):
    dates = ",".join(f"2020-{month}-0{day}" for month in ("05", "07", "11") for day in (1, 2))
    model = read("ROBUST", f"{dates}\n1,1,1,0,0,1\n0,1,0,1,0,0\n0,0,0,0,1,0", **options)
    assert warned(model, "S = 0.5; LEAVE = 0; AWAY = 0; P ~ 1; C ~ P") == expected


@pytest.mark.parametrize(
    "data",
    [
        "1 20 20 0 1;\n3 8 12 1 1;",
        NESTS + "a,1,20,24,0\nb,3,8,12,1",
        NESTS + "a,2020-05-01,2020-05-20,2020-05-20,0\nb,2020-05-03,2020-05-08,2020-05-12,1",
        NESTS + "a,5/1/2020,5/20/2020,5/20/2020,hatched\nb,5/3/2021,5/8/2021,5/12/2021,depredated",
        NESTS + "a,43952,43971,43971,0\nb,43954,43959,43963,1",
    ],
)
def test_every_layout_of_nests_gives_one_likelihood(read, data):
    expected = 23 * np.log(0.9) + np.log(0.5) + np.log(1 - 0.9**4)
    assert kernel(read("NEST", data), "S(1) = 0.9; S(2) = 0.5; S(3:) = 0.9") == pytest.approx(expected)


def test_dates_name_the_days_and_a_season_may_span_the_new_year(read):
    rows = "a,2020-12-30,2021-01-02,2021-01-02,0\nb,2022-01-01,2022-01-01,2022-01-03,1"
    model = read("NEST", NESTS + rows)
    assert "Day 1 is 30 December, in every season." in model.summary.notes
    expected = np.log([0.9, 0.9, 0.5, 1 - 0.5 * 0.9]).sum()
    assert kernel(model, "S(1:2) = 0.9; S(3) = 0.5; S(4) = 0.9") == pytest.approx(expected)


@pytest.mark.parametrize(("first", "expected"), [(1, set()), (121, {"days-without-nests"})])
def test_success_over_days_without_nests_draws_a_warning(read, first, expected):
    text = f"{first} {first + 19} {first + 19} 0 1;\n{first} {first + 5} {first + 9} 1 1;"
    assert warned(read("NEST", text, period=20), "S ~ 1") == expected


@pytest.mark.parametrize(
    ("kind", "text", "options", "line", "words"),
    [
        ("NEST", "1 9 9 0 1;\n5 3 9 1 1;", {}, 2, "before it was found"),
        ("NEST", "1 9 9 0 1;\n1 9 9 1 1;", {}, 2, "fate 1 is a failure"),
        ("NEST", "1 9 9 0 1;\n1 9 9 2 1;", {}, 2, "a fate is 0"),
        ("NEST", "1 9 9 0 1;\n0 9 9 0 1;", {}, 2, "a day is a date"),
        ("NEST", "1 9 9 0 -1;", {}, 1, "no losses"),
        ("NEST", "1 9 9 0 1 3.5;", {}, 1, "COVARIATES="),
        ("NEST", "Nest Survival Group=3;\n1 9 9 0 1;", {"groups": ["a", "b"]}, 1, "no group 3"),
        ("NEST", NESTS + "a,1/2/2020,1/3/2020,1/4/2020,1", {}, 2, "two ways"),
        ("NEST", "FirstFound,LastPresent,Fate\n1,2,0", {}, 1, "no LastChecked"),
        ("CJS", "Nest Survival Group=1;\n1 9 9 0 1;", {}, None, "PROC STUDY NEST"),
        ("OCCUPANCY", "v1,v2\n0,0\n3,1", {}, 3, "no detection"),
        ("OCCUPANCY", "00 1;\n01 -1;", {}, 2, "no losses"),
        ("OCCUPANCY", "0101 1;", {"intervals": [0, 2, 0]}, None, "whatever its length"),
        ("ROBUST", "0101 1;", {}, None, "two sessions or more"),
        ("ROBUST", "0101 1;", {"sessions": [2, 3]}, None, "the data have 4"),
        ("ROBUST", "0101 1;", {"sessions": [2, 2], "intervals": [1, 0, 0]}, None, "unlike SESSIONS"),
        ("ROBUST", "0101 1;\n0000 1;", {"sessions": [2, 2]}, 2, "no capture"),
        ("CLOSED", "011 1;\n0.1 1;", {"likelihood": "full"}, 2, "dots differ"),
        ("CLOSED", "011 1;", {"likelihood": "huggins"}, None, "FULL or CONDITIONAL"),
        ("CLOSED", "011 1;", {"mixtures": 3}, None, "2 classes"),
    ],
)
def test_a_fault_is_located(read, kind, text, options, line, words):
    with pytest.raises(survivpy.JobError, match=words) as error:
        read(kind, text, **options)
    assert not line or f"data.txt:{line}:" in str(error.value)
