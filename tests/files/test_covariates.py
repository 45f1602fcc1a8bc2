import math

import pytest
from numpy.testing import assert_equal

from survivpy.diagnostics import JobError

NAN = math.nan


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("ch,freq,mass,sex\n11,1,20.5,m\n10,0,1,x\n10,2,NA,F\n01,1,18,M", ""),
        ("y1;y2;mass;sex;w1;w2\n1;1;20,5;m;3,5;4\n1;0;;F;2;2\n0;1;18;M;5;6", ""),
        ("11 1 20.5 m;\n10 0 1 x;\n10 2 . F;\n01 1 18 M;", "COVARIATES=mass,sex"),
        ("id,t,mass,sex\na,1,20.5,m\nb,1,,F\na,2,,m\nc,2,18,M", "ID=id TIME=t"),
    ],
)
def test_every_layout_offers_its_columns(read, content, options):
    data, _ = read(content, options)
    mass, sex = data.columns["mass"](), data.columns["sex"]()
    assert_equal(mass.values, [20.5, NAN, 18])
    assert (mass.levels, mass.changes) == ((), None)
    assert (sex.values.tolist(), sex.levels) == ([0, 1, 0], ("m", "F"))
    assert mass.locate(2).line == content.count("\n") + 1
    assert data.codes.shape == (3, 2)


def test_a_column_that_changes_gives_the_earliest_capture(read):
    data, _ = read("id,t,body mass\na,2,21\nb,1,5\na,1,20", "ID=id TIME=t")
    mass = data.columns["body_mass"]()
    assert (mass.values.tolist(), mass.changes.line, mass.locate(0).line) == ([20, 5], 2, 4)


@pytest.mark.parametrize("stray", ["12.3g", "?"])
def test_a_stray_word_is_an_error_only_when_loaded(read, stray):
    data, _ = read(f"ch,mass\n11,10.5\n10,{stray}\n01,11")
    with pytest.raises(JobError, match=r"data:3:4: .*not a number"):
        data.columns["mass"]()


def test_by_divides_the_groups_of_a_mark_file(read):
    data, _ = read("11 1 2 7 3;\n10 0 1 8 4;", "GROUPS=m,f COVARIATES=site,mass BY=site")
    assert (data.groups, data.by) == (("m_7", "f_7", "f_8"), {"site": ("7", "7", "8")})
    assert (list(data.columns), data.columns["mass"]().values.tolist()) == (["mass"], [3, 3, 4])


def test_a_column_left_over_is_not_a_second_group(read):
    with pytest.raises(JobError, match="GROUPS="):
        read("11 1 1 20.5;\n10 1 0 18;", "COVARIATES=mass")
