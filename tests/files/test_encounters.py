import datetime
from collections import Counter

import openpyxl
import pandas as pd
import pytest

from survivpy.diagnostics import JobError
from survivpy.files import inp

BIRDS = {("male", "101"): 2, ("male", "011"): 1, ("female", "110"): 1}


def tally(data):
    found = Counter()
    for codes, count, group in zip(data.codes, data.counts, data.group, strict=True):
        found[data.groups[group], "".join(map(data.symbol, codes.tolist()))] += count
    return dict(found)


CAPTURES = [("a", 1, "male"), ("b", 3, "male"), ("a", 3, "male"), ("b", 1, "male"), ("c", 2, "male")]
CAPTURES += [("c", 3, "male"), ("d", 1, "female"), ("d", 2, "female"), ("d", 2, "female")]
SEXES = ["male", "male", "male", "female"]


def captures(time):
    return "tag,when,sex\n" + "".join(f"{tag},{time(t)},{sex}\n" for tag, t, sex in CAPTURES)


def dated_workbook():
    book = openpyxl.Workbook()
    book.active.append(["tag", "year"])
    book.active.append(["z", 1])
    sheet = book.create_sheet("Birds")
    sheet.append(["tag", "when", "sex"])
    for tag, t, sex in CAPTURES:
        sheet.append([tag, datetime.datetime(2020, t, 1), sex])
    return book


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("101 2 0;\n011 1 0;\n110 0 1;\n000 0 0;", "GROUPS=male,female"),
        ("/* a; b */ 101\t2 0 ; 011 1 0;; // c\n/* two\nlines */\n110 0\n 1;\x1a", "GROUPS=male,female"),
        ("101 2 0 1.5;\n011 1 0 -2;\n110 0 1 3;", "GROUPS=male,female COVARIATES=mass"),
        (
            "proc title Boyd's 110 birds;\nPROC CHMATRIX OCCASIONS=3 GROUPS=2 NODETAIL;\n101 2 0;\n011 1 0;\n"
            "110 0 1;\nGLABEL(1)=male ;\nglabel(2) = female;\nPROC STOP;.\n\x1a",
            "",
        ),
        ("ch,freq,sex\n101,2,male\n011,1,MALE \n110,1,female\n111,0,male", "BY=Sex"),
        ('CH;Sex\n"101";male\n\'101;Male.\n="011";male\n110;female', "BY=sex"),
        ("ch sex\n101 male\n101 male\n11 male\n110 female", "BY=sex OCCASIONS=3"),
        ("101 2 male\n011 1 male\n110 1 female", "COVARIATES=freq,sex BY=sex"),
        (
            "Survey 2019;;;;\nsex;freq;2001;2002;2003\nmale;2;1;0;1\n;;;;\nmale;1;0;1;1\nfemale;1;1;1;0",
            "BY=sex",
        ),
        ("sex,freq,occ1,occ3,occ2\nmale,2,1,1,0\nmale,1,0,1,1\nfemale,1,1.0,0.0,TRUE", "BY=sex"),
        ("sex,freq,1/2/2020,1/3/2020,1/4/2020\nmale,2,1,,1\nmale,1,,1,1\nfemale,1,1,1,", "BY=sex"),
        ("sex freq X2001 X2002 X2003\nmale 2 1 0 1\nmale 1 0 1 1\nfemale 1 1 1 0", "BY=sex"),
        (captures(lambda t: 2000 + t), "ID=tag TIME=when BY=sex"),
        (captures(lambda t: f"week {t + 8}"), "ID=tag TIME=when BY=sex"),
        (captures(lambda t: f"{20 - t}.0{t}.2020"), "ID=tag TIME=when BY=sex"),
        (captures(lambda t: ["", "Dec 2019", "Jan 2020", "Feb 2020"][t]), "ID=tag TIME=when BY=sex"),
        (dated_workbook(), "ID=tag TIME=when BY=sex SHEET=birds"),
        (pd.DataFrame({"ch": ["101", "101", "011", "110"], "sex": SEXES, "x": [[1]] * 4}), "BY=sex"),
        (pd.DataFrame({"sex": SEXES, 1: [1, 1, 0, 1], 2: [0.0, 0, 1, 1], 3: [True] * 3 + [False]}), "BY=sex"),
        (pd.DataFrame(CAPTURES, columns=["tag", "t", "sex"]).set_index("tag"), "ID=tag TIME=t BY=sex"),
    ],
)
def test_every_form_gives_the_same_histories(read, content, options):
    data, reading = read(content, options)
    assert tally(data) == BIRDS
    assert data.groups == ("male", "female")
    assert not reading.notices


def test_losses_dots_states_and_fractions_are_kept(read):
    assert tally(read("A.B -2;\n0B0 1.5;")[0]) == {("1", "A.B"): -2, ("1", "0B0"): 1.5}


def test_states_may_be_named_by_words(read):
    data, _ = read("id,t,site\na,1,North\na,2,south\nb,2,NORTH", "ID=id TIME=t STATE=site")
    assert tally(data) == {("1", "Northsouth"): 1, ("1", "0North"): 1}


def test_two_columns_can_make_the_groups(read):
    data, _ = read("ch,sex,site\n11,m,x\n10,m,y\n01,M,x", "BY=sex,site")
    assert tally(data) == {("m_x", "11"): 1, ("m_y", "10"): 1, ("m_x", "01"): 1}


@pytest.mark.parametrize("matrix", ["3 1 0;\n2 4;\n10 20;", "3 1 0;\n0 2 4;\n10 20;"])
def test_a_recovery_matrix_with_more_years_than_bandings(read, matrix):
    data, _ = read("Recovery Matrix Group = 1;\n" + matrix, paired=True)
    expected = {"110000": 3, "100100": 1, "100000": 6, "001100": 2, "001001": 4, "001000": 14}
    assert tally(data) == {("1", history): n for history, n in expected.items()}


def test_known_fate_tables_go_by_their_group_numbers(read):
    data, _ = read("known fate group=2;\n5 5;\nknown fate group=1;\n9 2;", "GROUPS=a,b", paired=True)
    assert tally(data) == {("a", "11"): 2, ("a", "10"): 7, ("b", "11"): 5}


@pytest.mark.parametrize(
    ("content", "options", "intervals", "warning"),
    [
        ("2001;2002;2004,5\n1;0;1", "", (1, 2.5), None),
        ("id,t\na,2001\na,2004\nb,2002", "ID=id TIME=t", (1, 2), None),
        ("y2001,y2002,y2004\n1,0,1", "", (1, 2), "uneven-occasions"),
        ("id,t\na,2020-01-01\na,2020-01-02\nb,2020-03-01", "ID=id TIME=t", None, "uneven-occasions"),
        ("id,t\na,20200131\na,20200201", "ID=id TIME=t", None, None),
        ("id,t\na,43904\na,43935", "ID=id TIME=t", (31,), "uneven-occasions"),
        ("id,t\nRg,1\nRG,2", "ID=id TIME=t", (1,), "merged-names"),
        ("ch,count\n101,12", "", None, "unused-column"),
        ("ch\n110101010101010000\n11", "OCCASIONS=18", None, "rounded-histories"),
    ],
)
def test_intervals_and_warnings(read, content, options, intervals, warning):
    data, reading = read(content, options)
    assert data.intervals == intervals
    assert [notice.code for notice in reading.notices] == [warning] * bool(warning)


@pytest.mark.parametrize(
    ("content", "options", "line", "words"),
    [
        ("101 1;\n1?1 1;", "", 2, "'\\?' cannot be part"),
        ("101 1;\n1é1 1;", "", 2, "'é' cannot be part"),
        ("101 1;\n11 1;\n110 1;", "", 2, "2 characters, but the others have 3"),
        ("10 1;\n111 1;\n110 1;", "", 1, "2 characters, but the others have 3"),
        ("101 1;\n111 1\n110 1;\n100 1;", "", 2, "needs a ;"),
        ("101 1\n111 1\n110 1;", "", 1, "needs a ;"),
        ("101 1;\n111 1;\n11", "", 3, "2 characters"),
        ("101 1\n111 1\n", "", 1, "end each line with a ;"),
        ("101\n111 male\n110 male", "", 1, "unlike the histories"),
        ("101 1;\n111 x;\n110 1;", "", 2, "not a number"),
        ("101 1;\n111 1e99;", "", 2, "too large"),
        ("101 1 0;\n111 1;\n110 1 0;", "GROUPS=a,b", 2, "1 column, but the others by 2"),
        ("Dippers\n101 1;\n111 1;\n110 1;", "", 1, "between /\\* and"),
        ("101 1; /* a\n111 1; /* b */\n110 1;", "", 1, "never closed"),
        ("101 1;\n/* a\n111 1;", "", 2, "never closed"),
        ("101 1;", "OCCASIONS=4", 1, "calls for 4"),
        ("PROC CHMATRIX OCCASIONS=4 GROUPS=1;\n101 1;", "", 2, "calls for 4"),
        ("PROC CHMATRIX OCCASIONS=3 GROUPS=1\n101 1;\n110 1;", "", 1, "needs a ;"),
        ("PROC TITLE birds\n101 1;\n110 1;", "", 1, "needs a ;"),
        ("PROC CHMATRIX GROUPS=1;\n101 1;\nPROC STOP;\n110 1;", "", 4, "after PROC STOP"),
        ("PROC CHMATRIX GROUPS=1;\n101 1;\nPROC CHMATRIX GROUPS=1;\n110 1;", "", 3, "one PROC CHMATRIX"),
        ("recovery matrix group=1;\n3 1;\n1 2;\n9 9;", "", 3, "recovery before release"),
        ("recovery matrix group=1;\n3 1;\n2;\n3 9;", "", 4, "3 were released in year 1, but 4"),
        ("recovery matrix group=1;\n3 1 1\n2 1;\n2;\n9 9 9;", "", 2, "needs a ;"),
        ("recovery matrix group=1;\n3 1 1;\n2;\n2;\n9 9 9;", "", 3, "should have 2"),
        ("recovery matrix group=1;\n3 1 1;\n2 1;\n2;", "", 4, "numbers released"),
        ("recovery matrix group=1\n3 1;\n2;\n9 9;", "", 1, "needs a ;"),
        ("recovery matrix group=1;\n3 -1;\n2;\n9 9;", "", 2, "negative"),
        ("known fate group=1;\n9 1;\n3 4;", "", 3, "only 3 were at risk"),
        ("known fate group=1;\n9 1;\nknown fate group=1;\n9 1;", "", 3, "comes twice"),
        ("known fate group=1;\n9 1;\n8 1;\nknown fate group=2;\n9 1;", "", 4, "should have 2"),
        ("ch,sex\n101,m\n11,f", "", 3, "leading zeros.*OCCASIONS=3"),
        ("ch,sex\n101,m\n011,m\n11,f", "OCCASIONS=3", 4, "cannot safely"),
        ("ch,sex\n1.1,m\n11,f", "OCCASIONS=3", 3, "cannot safely"),
        ("ch,sex\n101,m\n1011,f", "OCCASIONS=3", 3, "calls for 3"),
        ("ch,sex\n101,m\n1.01E+17,f", "", 3, "rounded"),
        ("ch,sex\n101,m\n110,", "BY=sex", 3, "no value in column sex"),
        ("ch,freq\n101,1\n110,", "", 3, "frequency is missing"),
        ("ch,CH\n101,110", "", 1, "two columns"),
        ("tag,year\na,2001", "", 1, "ID= and TIME="),
        ("occ1,occ2,mass1,mass2\n1,0,1,1", "", 1, "occ1 to occ2 and mass1 to mass2"),
        ("id,2001,20O2,2003\na,1,0,1\nb,0,1,1", "", 1, "looks like an occasion"),
        ("id,2001,2001\na,1,0", "", 1, "two columns"),
        ("id,2001,2002\na,1,0\nb,1,", "", 3, "cell is empty"),
        ("id,2001,2002\na,1,0\nb,1,NA", "", 3, "not a code"),
        ("id,t\na,1\n,2", "ID=id TIME=t", 3, "no value"),
        ("id,t\na,1\nb,spring", "ID=id TIME=t", 3, "not a number"),
        ("id,t\na,spring\nb,autumn", "ID=id TIME=t", 2, "in order"),
        ("id,t\na,2020-01-01\nb,2020-01-01 10:30", "ID=id TIME=t", 3, "time of day"),
        ("id,t\na,01/02/2020\nb,02/01/2020", "ID=id TIME=t", 2, "two ways"),
        ("id,t,sex\na,1,m\na,2,f", "ID=id TIME=t BY=sex", 3, "f here, but m"),
        ("id,t,site\na,1,A\na,1,B", "ID=id TIME=t STATE=site", 2, "different state"),
        (pd.DataFrame({"ch": ["10", None]}), "", 2, "no value"),
    ],
)
def test_a_fault_in_the_data_names_its_line(read, content, options, line, words):
    with pytest.raises(JobError, match=words) as caught:
        read(content, options)
    assert caught.value.place.line == line


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("101 1 0;", "", "GROUPS=.*COVARIATES="),
        ("101 1 0 1;", "GROUPS=a,b", "3 columns"),
        ("101 1;", "GROUPS=a,b", "1 column"),
        ("101 1;", "BY=sex", "BY does not apply"),
        ("ch,sex\n101,m", "GROUPS=a,b", "BY=column"),
        ("ch,sex\n101,m", "BY=sxe", "Did you mean sex"),
        ("id,t\na,1", "ID=id", "needs TIME"),
        ("id,t\na,1", "ID=id TIME=t SHEET=x", "not an Excel"),
        ("101 1;", "OCCASIONS=three", "whole numbers"),
    ],
)
def test_options_must_fit_the_file(read, content, options, words):
    with pytest.raises(JobError, match=words):
        read(content, options)


def test_rows_and_lines_carry_across_chunks(read, monkeypatch):
    monkeypatch.setattr(inp, "_CHUNK", 20)
    rows = [f"{n:06b} {n};" for n in range(1, 40)]
    assert tally(read("\n".join(rows))[0]) == {("1", f"{n:06b}"): n for n in range(1, 40)}
    for fault in ("11?111 1;", "11111 1;", "111111 x;"):
        with pytest.raises(JobError) as caught:
            read("\n".join([*rows, fault, *rows]))
        assert caught.value.place.line == 40
