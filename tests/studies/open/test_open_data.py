"""What the open studies read, say and refuse."""

import re

import pandas as pd
import pytest
from pytest import approx

import survivpy

pytestmark = pytest.mark.filterwarnings("ignore::survivpy.JobWarning")

STATES = "AB0 3;\nAUA 2;\nU0B 2;\nB00 4;\n0AA 3;\nBB0 2;\n"


@pytest.fixture
def study(tmp_path):
    def load(kind, text, **options):
        (tmp_path / "data.txt").write_text(text)
        return survivpy.study(kind, tmp_path / "data.txt", **options)

    return load


@pytest.mark.parametrize(
    ("kind", "text", "options", "place", "words"),
    [
        ("BURNHAM", "1000 2;\n0110 1;", {}, "2:2", "recovery before release"),
        ("BURNHAM", "1000 2;\n1110 1;", {}, "2:3", "after the animal's recovery"),
        ("BURNHAM", "1000 2;\n1001 -1;", {}, "2:1", "lost on capture, but this animal was recovered"),
        ("BURNHAM", "101 3;", {}, "1:1", "odd number"),
        ("BURNHAM", "1000 2;\n1020 1;", {}, "2:3", "cannot be part of a BURNHAM history"),
        ("POPAN", "110 2;\n000 1;", {}, "2:1", "no capture"),
        ("POPAN", "110 2;\n1.1 3;", {}, "2:2", "others of this group have no dot"),
        ("PRADEL", "110 2;\n1A0 1;", {}, "2:2", "use PROC STUDY MULTISTATE"),
        ("MULTISTATE", STATES, {"states": ["A", "B"]}, "2:2", "'U' is none of the STATES"),
        ("SEBER", "1000 2;\n1010 1;", {}, "2:3", "use PROC STUDY BURNHAM"),
    ],
)
def test_an_impossible_record_is_located(kind, text, options, place, words, study):
    with pytest.raises(survivpy.JobError, match=f"data.txt:{place}: .*{words}"):
        study(kind, text, **options)


@pytest.mark.parametrize(
    ("kind", "text", "options", "words"),
    [
        ("PRADEL", "111 3;", {"form": "lamda"}, "Did you mean LAMBDA"),
        ("POPAN", "111 3;", {"ages": 2}, "no use for it"),
        ("BURNHAM", "1000 2;", {"dead": "fate"}, "a row for each encounter"),
        ("MULTISTATE", STATES, {"unknown": "X"}, "no history has X"),
        ("MULTISTATE", STATES, {"unknown": "0"}, "0 means not caught"),
        ("MULTISTATE", STATES, {"states": ["A", "B", "U"], "unknown": "u"}, "one of the STATES"),
        ("MULTISTATE", STATES, {"states": ["A", "B", "U", "a"]}, "twice"),
        ("MULTISTATE", "AU 3; A0 2;", {"unknown": "U"}, "two or more states"),
    ],
)
def test_an_option_that_cannot_work_is_refused(kind, text, options, words, study):
    with pytest.raises(survivpy.JobError, match=words):
        study(kind, text, **options)


@pytest.mark.parametrize(
    ("kind", "formula", "words"),
    [
        ("POPAN", "PHI ~ mass", "takes no individual covariates"),
        ("PRADEL", "PHI ~ since", "occasion of marking"),
        ("PRADEL", "P ~ caught", "caught is for a chance of recapture"),
    ],
)
def test_a_term_without_meaning_is_refused(kind, formula, words, study):
    with pytest.raises(survivpy.JobError, match=words):
        study(kind, "110 3 1.5; 011 2 2.5; 101 1 2;", covariates="mass").fit(formula)


def test_burnhams_table_counts_next_encounters(study):
    (table,) = study("BURNHAM", "1011 2; 1100 3; 1001 4; 1000 5; 1010 -1; 0010 6;").summary.tables
    assert table.columns == ("Occasion", "Released", "Dead 1", "Live 2", "Dead 2", "Never")
    assert table.rows == (("1", 15, 3, 3, 4, 5), ("2", 8, None, None, 2, 6))


def test_popans_table_counts_captures(study):
    table = study("POPAN", "110 3; 110 -1; 011 2; 101 4;").summary.tables[0]
    assert table.rows == (("1", 8, 8, 0, 0, 8), ("2", 6, 2, 4, 1, 5), ("3", 6, 0, 6, 0, 6))


@pytest.mark.parametrize(
    "unknown", [{"states": ["A", "B", "U", "at sea"]}, {"states": ["at sea", "A", "B"], "unknown": "U"}]
)
def test_the_advice_on_a_state_never_seen_can_be_typed(unknown, study):
    model = study("MULTISTATE", STATES.replace(";", " 1;"), groups=["f", "m"], ages=2, **unknown)
    (advice,) = re.findall(r"each fit: (.*)", "\n".join(model.summary.notes))
    shares = "; KNOWN ~ 1; FIRST ~ 1" * ("unknown" in unknown)
    fit = model.fit(f"S ~ 1; P ~ 1; PSI ~ 1{shares}; {advice}", starts=1)
    hidden = [p for p in fit.parameters if re.match(r"(P|FIRST)\(.*at sea", p.name) and p.status != "unused"]
    assert {(p.status, p.estimate) for p in hidden} == {("fixed", 0)}


def test_a_state_called_u_draws_a_hint(study):
    assert "give UNKNOWN=U" in " ".join(study("MULTISTATE", STATES).summary.notes)


def encounters(histories, marks):
    rows = [
        (n, *marks(k, code)) for n, text in enumerate(histories) for k, code in enumerate(text) if code != "0"
    ]
    return pd.DataFrame(rows, columns=["band", "year", "what"])


def test_a_row_for_each_encounter_gives_burnhams_histories():
    histories = ["101100", "110000", "100001", "001010", "100000", "000011", "101010"]
    table = encounters(histories, lambda k, _: (2000 + 2 * (k // 2), ["alive", "dead"][k % 2]))
    options, formulas = {"id": "band", "time": "year", "dead": "what"}, "S ~ 1; P ~ 1; R ~ 1; F = 1"
    expected = survivpy.study("BURNHAM", pd.DataFrame({"ch": histories}), intervals=[2, 2, 2]).fit(formulas)
    found = survivpy.study("BURNHAM", table, **options).fit(formulas)
    assert (found.kernel, found.parameters["S(1)"].estimate) == approx(
        (expected.kernel, expected.parameters["S(1)"].estimate)
    )
    with pytest.raises(survivpy.JobError, match="DEAD= names a column"):
        survivpy.study("BURNHAM", table, id="band", time="year")
    uneven = table.replace({2004: 2005})
    with pytest.raises(survivpy.JobError, match="INTERVALS=2,3,3"):
        survivpy.study("BURNHAM", uneven, **options)
    assert survivpy.study("BURNHAM", uneven, intervals=[2, 3, 3], **options).summary.animals == 7


def test_a_row_without_a_state_is_an_unknown_one():
    histories = ["AB0", "AUA", "U0B", "B00", "0AU"]
    table = encounters(histories, lambda k, code: (k + 1, None if code == "U" else code))
    table.loc[len(table)] = (0, 2, None)  # its state on that occasion is known from another row
    found = survivpy.study("MULTISTATE", table, id="band", time="year", state="what", unknown="?")
    expected = survivpy.study("MULTISTATE", pd.DataFrame({"ch": histories}), unknown="U")
    assert [row[1:] for row in found.summary.tables[0].rows] == [
        row[1:] for row in expected.summary.tables[0].rows
    ]
