"""What a study reports and refuses, before any fit. Expected tables are counted by hand from the few rows."""

import pytest

from survivpy.diagnostics import JobError
from survivpy.limits import Limits


def test_the_m_array_leaves_out_the_release_of_a_lost_animal(write):
    summary = write("CJS", "111 2;\n101 3;\n110 -4;\n010 5;\n001 1;\n100 -7;").summary
    assert (summary.animals, summary.occasions, summary.losses) == (22, 3, 11)
    assert summary.tables[0].columns == ("Occasion", "Released", "2", "3", "Never")
    assert summary.tables[0].rows == (("1", 9, 6, 3, 0), ("2", 7, None, 2, 5))


def test_an_animal_is_released_again_in_its_new_age_class(write):
    summary = write("CJS", "111 2 0;\n100 1 3;", groups="young,adult", ages=2, marked="1,2").summary
    assert summary.animals_by_group == (3, 3)
    released = {table.title.split(", ", 1)[1]: [row[1] for row in table.rows] for table in summary.tables}
    assert released == {
        "group young, age class 1": [3, 0],
        "group young, age class 2": [0, 2],
        "group adult, age class 2": [3, 0],
    }


def test_the_multistate_m_array(write):
    study = write("MULTISTATE", "BA 2;\nB0 1;\nAA 4;")
    assert "MOVES=PSI" in study.text
    assert study.summary.tables[0].rows == (("1 in A", 4, 4, 0, 0), ("1 in B", 3, 2, 0, 1))


def test_a_recovery_matrix_is_shown_as_it_was_given(write):
    summary = write("SEBER", "recovery matrix group=1;\n3 1;\n2;\n10 20;").summary
    assert summary.animals == 30
    assert summary.tables[0].rows == (("1", 10, 3, 1, 6), ("2", 20, None, 2, 18))


def test_known_fates_with_late_entry_and_censoring(write):
    summary = write("KNOWNFATE", "101011 2;\n001100 1;\n100010 4;").summary
    assert summary.tables[0].rows == (("1", 6, 0), ("2", 3, 1), ("3", 6, 2))


def test_a_known_fate_table_gives_the_fewest_animals_it_allows(write):
    assert write("KNOWNFATE", "known fate group=1;\n10 2;\n5 1;\n9 0;").summary.animals == 12


def test_closed_captures_by_occasion(write):
    summary = write("CLOSED", "110 2;\n011 3;\n101 1;").summary
    assert summary.tables[0].rows == (("1", 3, 3, 0, 3), ("2", 5, 3, 2, 6), ("3", 4, 0, 4, 6))


@pytest.mark.parametrize(("occasions", "lumped"), [(10, False), (11, True)])
def test_only_long_closed_studies_are_lumped(write, occasions, lumped):
    assert ("LUMPED" in write("CLOSED", f"{'1' * occasions} 3;").text) is lumped


def test_a_lone_letter_is_a_capture(write):
    assert write("CJS", "BB0 2;\nB0B 1;").summary.tables == write("CJS", "110 2;\n101 1;").summary.tables


@pytest.mark.parametrize(
    ("extra", "codes"), [("", ["live-dead-histories"]), ("1101 1;", []), ("0100 1;", [])]
)
def test_live_dead_histories_in_a_live_study_draw_a_warning(write, extra, codes):
    notices = write("CJS", "1100 9;\n1001 5;\n1000 40;\n0011 7;\n0010 30;\n" + extra).notices
    assert [notice.code for notice in notices] == codes


def test_an_unknown_option_is_a_warning(write):
    (notice,) = write("CJS", "110 1;", intervalls="1,2").notices
    assert notice.code == "unknown-option"
    assert "INTERVALS" in notice.message


@pytest.mark.parametrize(
    ("kind", "second", "column", "words"),
    [
        ("CJS", "1020 1;", 3, "'2' cannot be part.*MULTISTATE"),
        ("CJS", "0.00 1;", 1, "no capture"),
        ("MULTISTATE", "0000 1;", 1, "no capture"),
        ("CLOSED", "0000 1;", 1, "no capture"),
        ("BROWNIE", "0110 1;", 2, "recovery before release"),
        ("BROWNIE", "1010 1;", 3, "second live capture"),
        ("SEBER", "1101 1;", 4, "after the animal's recovery"),
        ("SEBER", "1001 -1;", 1, "never released"),
        ("KNOWNFATE", "1001 1;", 4, "did not start alive"),
        ("KNOWNFATE", "1110 1;", 3, "after the animal's death"),
        ("KNOWNFATE", "101. 1;", 4, "not known"),
        ("KNOWNFATE", "1010 -1;", 1, "negative"),
    ],
)
def test_a_history_that_the_study_cannot_have(write, kind, second, column, words):
    with pytest.raises(JobError, match=words) as caught:
        write(kind, "1100 1;\n" + second)
    assert (caught.value.place.line, caught.value.place.column) == (2, column)


@pytest.mark.parametrize(
    ("kind", "content", "options", "words"),
    [
        ("CSJ", "110 1;", {}, "Did you mean CJS"),
        ("CJS", "110 0;", {}, "no animals"),
        ("CJS", "001 5;", {}, "before the last occasion"),
        ("CJS", "110 1;", {"intervals": "1,2,3"}, "2 intervals here, not 3"),
        ("CJS", "110 1;", {"intervals": "1,0"}, "above zero"),
        ("CJS", "110 1;", {"marked": 2}, "needs AGES"),
        ("CJS", "110 1;", {"ages": 2, "marked": 3}, "no age class 3"),
        ("CJS", "110 1 1;", {"groups": "a,b", "ages": 2, "marked": 2}, "each group"),
        ("CJS", "110 1 1;", {"groups": "a,A"}, "same name"),
        ("CJS", "110 1;", {"ages": ""}, "needs a value"),
        ("CJS", "1" * 50 + " 1;", {"limits": Limits(operations=1000)}, "--max-operations"),
        ("CJS", "recovery matrix group=1;\n1 1;\n1;\n5 5;", {}, "BROWNIE and SEBER, not CJS"),
        ("CLOSED", "110 1;", {"intervals": "1,2"}, "no use for it"),
        ("CLOSED", "1010 1;", {"ages": 2}, "no use for it"),
        ("BROWNIE", "100 1;", {}, "odd number"),
        ("SEBER", "id,1,2\na,1,1", {}, "column named ch"),
        ("MULTISTATE", "id,t\na,1\na,2", {"id": "id", "time": "t"}, "STATE="),
    ],
)
def test_a_request_that_makes_no_sense(write, kind, content, options, words):
    with pytest.raises(JobError, match=words):
        write(kind, content, **options)
