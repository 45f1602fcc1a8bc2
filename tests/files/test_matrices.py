"""Counts by release, kept as tables."""

import pytest
from pytest import approx

import survivpy


@pytest.fixture
def run(tmp_path):
    def run(text, study="CJS", fit=""):
        (tmp_path / "d.csv").write_text(text, "utf-8")
        return survivpy.loads(f"PROC STUDY {study} FILE='d.csv'; PROC ESTIMATE; {fit}", folder=tmp_path).run()

    return run


@pytest.mark.parametrize(
    "table",
    [
        "year,released,2002,2003\n2001,100,30,10\n2002,80,,32",
        "year,R,2001,2002,2003,total\n2001,100,0,30,10,40\n2002,80,0,0,32,32\n2003,9,0,0,0,0",
        "i\tR(i)\t2\t3\tnever seen again\n1\t100\t30\t10\t60\n2\t80\t-\t32\t48",
        "m2,m3,never\n30,10,60\n0,32,48",
        "i,released,1,2\n1,100,30,10\n2,80,NA,32",
        "occasion,released,June,July\nMay,100,30,10\nJune,80,,32",
    ],
)
def test_an_m_array(run, table):
    results = run(table)
    # Jolly's estimates: M = m + R z/r is the number of marked animals alive at occasion 2.
    alive = 30 + 80 * 10 / 32
    estimates = {row.name: row.estimate for row in results.fits[0].parameters}
    assert (estimates["PHI(1)"], estimates["P(2)"]) == approx((alive / 100, 30 / alive), abs=1e-5)
    study = results.studies[0]
    assert (study.occasions, study.animals, study.losses) == (3, 150, 0)
    assert {test.name for test in study.tests} == {"2.C", "2.CT", "2.CL", "Test 2"}


@pytest.mark.parametrize(
    "table",
    [
        "year,banded,1990,1991,1992\n1990,100,10,6,2\n1991,80,,9,4",
        "Year;Number ringed;1990-91;1991-92;1992-93\n1990;100;10;6;2\n1991;80;0;9;4",
        "y1,y2,y3,not recovered\n10,6,2,82\n0,9,4,67",
    ],
)
def test_a_recovery_matrix_is_as_in_mark(read, table):
    def rows(data):
        return data.form, data.codes.tolist(), data.counts.tolist()

    mark = "recovery matrix group=1;\n10 6 2;\n9 4;\n100 80;"
    assert rows(read(table, paired=True)[0]) == rows(read(mark, paired=True)[0])


def test_groups_and_a_year_without_releases(read):
    data, _ = read("sex,year,banded,1,2,3\nm,1,9,2,0,0\nm,3,5,,,5\nf,2,4,,0,4", "BY=sex", paired=True)
    assert [bytes(codes) for codes in data.codes] == [b"110000", b"100000", b"000011", b"001001"]
    assert (data.group.tolist(), data.counts.tolist()) == ([0, 0, 0, 1], [2, 7, 5, 4])


def test_known_fates(run):
    fit = run("week,at risk,died\n1,40,4\n2,30,6", "KNOWNFATE").fits[0]
    assert [row.estimate for row in fit.parameters] == approx([0.9, 0.8])


@pytest.mark.parametrize(
    ("table", "study", "words"),
    [
        ("year,released,2,3\n1,10,30,10\n2,80,,32", "CJS", "d.csv:2:3: .*add up to 40"),
        ("year,banded,1,2\n1,90,3,1\n2,80,4,", "SEBER", "d.csv:3:6: .*before its release"),
        ("year,released,2,3\n1,100,30,10\n2,80,,32", "CLOSED", "m-array"),
        ("year,released,2,3\n1,100,30,10\n2,80,,32", "MULTISTATE", "m-array"),
        ("year,released,2,3\n1,100,30,10\n2,80,,32", "CJS AGES=2", "m-array"),
    ],
)
def test_what_a_matrix_cannot_be(run, table, study, words):
    with pytest.raises(survivpy.JobError, match=words):
        run(table, study)
