"""Tables as field workers and other programs keep them."""

import pytest

from survivpy.diagnostics import JobError

ROWS = ["101", "110", "011", "101"]


def histories(data):
    return ["".join(map(data.symbol, codes.tolist())) for codes in data.codes]


def wide(header, yes="1", no="0", separator=",", row="{cells}"):
    cells = [separator.join(yes if c == "1" else no for c in history) for history in ROWS]
    return header + "\n".join(row.format(cells=text, n=n) for n, text in enumerate(cells, 1)) + "\n"


def long(times, header="id,t\n", row="K{n},{time}"):
    caught = [
        (n, time) for n, ch in enumerate(ROWS, 1) for time, c in zip(times, ch, strict=True) if c == "1"
    ]
    return header + "".join(row.format(n=n, time=time) + "\n" for n, time in caught)


def noted(note):
    return f"ch,note,sex\n101,{note},m\n110,x,m\n011,{note},m\n101,x,m\n"


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (wide(""), ""),
        (wide("# my own data\n", separator=" "), ""),
        (wide("", "1.000e+00", "0.000e+00", " "), ""),
        (wide("", "1.0", "0.0"), ""),
        (wide("", "TRUE", "FALSE", "\t"), ""),
        (wide("", "Y", "N"), ""),
        (wide("", "1", "NA"), ""),
        (wide("", row="K{n},{cells}"), ""),
        (wide("", row="{n},{cells}"), ""),
        (wide("", row='"{n}" {cells}', separator=" "), ""),
        (wide("", row="{cells},male"), "COVARIATES=sex BY=sex"),
        (wide("0,1,2\n"), ""),
        (wide("```csv\ny1,y2,y3\n") + "```", ""),
        *(
            (wide("tag,y1,y2,y3\n", *marks, row="K{n},{cells}"), "")
            for marks in [
                ("Y", "N"),
                ("yes", "No"),
                ("1", "NA"),
                ("T", "F"),
                ("+", "-"),
                ("✓", ""),
                ("x", "-"),
            ]
        ),
        (wide("May,June,July\n"), ""),
        (wide("Nov,Dec,Jan\n"), ""),
        (wide("first,second,third\n"), ""),
        (wide("wet,dry,cold,z\n", row="{cells},1"), "TIMES=wet,dry,cold"),
        (wide("X1981,X1982,X1983,X1984\n", row="{cells},1"), "TIMES=1981:1983"),
        (wide("2010-11,2011-12,2012-13\n"), ""),
        (wide("X1998.99,X1999.00,X2000.01\n"), ""),
        (wide("y1,y2,y3,mass1,mass2,mass3\n", row="{cells},2.5,1,0"), ""),
        (wide('"V1" "V2" "V3"\n', separator=" ", row='"{n}" {cells}'), ""),
        (wide("V1\tV2\tV3\n", separator="\t", row="{n}\t{cells}"), ""),
        (wide("H:O1 H:O2 H:O3 S: $COV:sex\n", separator=" ", row="{cells} 1 m"), "BY=sex"),
        (wide("H:\tH:\tH:\tS:\n", separator="\t", row="{cells}\t1"), ""),
        ("H: S:\n" + "".join(f"{ch} 1\n" for ch in ROWS), ""),
        ('"ch" "note"\n' + "".join(f'"K{n}" "{ch}" "5\\" long"\n' for n, ch in enumerate(ROWS)), ""),
        ("ch\nYNY\nYYN\nNYY\nYNY", ""),
        ("ch,sex,,\n101,m,,check this\n110,m,,\n# second day\n011,m,wet,\n,,,a remark\n101,m,,", ""),
        (long(["2016/17", "2017/18", "2018/19"]), "ID=id TIME=t"),
        (long(["winter 2016-2017", "winter 2017-2018", "winter 2018-2019"]), "ID=id TIME=t"),
        (long(["wet", "Dry", "cold"]), "ID=id TIME=t TIMES=wet,dry,cold"),
        (long([98, 99, "00"]), "ID=id TIME=t TIMES=98,99,00"),
        (
            long([1, 2, 3], "# Voles\n# Session ID Occasion Detector\n", "a {n} {time} B5 f"),
            "ID=id TIME=occasion",
        ),
        (long([1, 2, 3], "# Session, ID, Occasion\n", "a,{n},{time}"), "ID=id TIME=occasion"),
        (long([1, 2, 3], "# id t\n", "{n},{time}"), "ID=id TIME=t"),
        (long([1, 2, 3], "id   t\n", "{n}\t{time}"), "ID=id TIME=t"),
        *(
            (noted(note), "BY=sex")
            for note in [
                '"said “hi”, left"',
                "“wet, cold”",
                '5" long',
                '"5" long"',
                '"big" male',
                '"5\\" long"',
                '"wet, cold\nfound dead, eaten, gone"',
            ]
        ),
    ],
)
def test_every_habit_gives_the_same_histories(read, content, options):
    data, reading = read(content, options)
    assert (histories(data), data.counts.tolist(), reading.notices) == (ROWS, [1] * 4, [])
    assert set(data.intervals or [1]) == {1}


MANY = "".join(f"K{n},{2011 + n % 3}\n" for n in range(30))
MALES = "ch,sex\n" + "11,male\n10,female\n" * 12


@pytest.mark.parametrize(
    ("content", "options", "line", "words"),
    [
        ("tag,1,2,All\na,1,0,1\nAll,1,0,1", "", 3, "totals"),
        ("tag,1,2\na,1,0\nb,1,1\nAll,2,1", "", 4, "totals"),
        ("tag,1,2\na,1,0\nnorth Total,1,0\nb,1,1", "", 3, "totals"),
        ("tag,1,2\na,1,0\nb,1,1\nc,1,1\n,3,2", "", 5, "totals"),
        *(
            (f"id,t\n{MANY}{tag},2011\n", "ID=id TIME=t", 32, "without a tag")
            for tag in ("No Tag", "unringed")
        ),
        *(
            (f"id,t\n{MANY}" + f"{tag},2011\n" * 3, "ID=id TIME=t", 32, "without a tag")
            for tag in ("0", "chick")
        ),
        *(
            (f"id,t\n{MANY}K1,{year}\n", "ID=id TIME=t", 32, "lies far")
            for year in (9999, 0, 201, 2103, 20012)
        ),
        ("2011,2012,9999\n1,0,1", "", 1, "lies far"),
        ("id,t\n#REF!,1\na,2", "ID=id TIME=t", 2, "#REF!"),
        *((f"{MALES}11,{sex}", "BY=sex", 26, "slip for") for sex in ("male`", "femal", "malee", "male?")),
        (f"{MALES}11,#N/A", "BY=sex", 26, "#N/A"),
        ("1,0,1,m\n1,1,0,f\n0,1,1,m", "", 1, "COVARIATES="),
        ("1,0,1,12\n1,1,0,3\n0,1,1,1", "", 1, "COVARIATES="),
        ("y1,y2\nY,N\nY,", "", 3, "empty"),
        ("y1,y2\n1,0\n1,-", "", 3, "not a code"),
        ("y1,y2,\n1,0,\n1,1,5", "", 3, "heading"),
        ("fish,wet,dry\na,1,0", "", 1, "TIMES=wet,dry"),
        ("August,July,June\n1,0,1", "", 1, "in doubt"),
        ("id,t\na,May\na,June", "ID=id TIME=t", 2, "TIMES=May,June"),
        ("id,t\na,May\na,Juin", "ID=id TIME=t TIMES=May,June", 3, "not among"),
        ("id,t,d\na,1,1\na,2,0", "ID=id TIME=t LOST=d", 3, "was lost"),
        ("id,t,d\na,1,0\na,2,sick", "ID=id TIME=t LOST=d", 3, "does not say"),
        ('ch,note\n101,"wet\n110,dry"\n011,x', "", 2, "quote"),
        ("7 4 1;\n8 5;\n10;\n99 88 153;", "", 1, "recovery matrix group=1;"),
    ],
)
def test_a_doubt_names_its_line(read, content, options, line, words):
    with pytest.raises(JobError, match=words) as caught:
        read(content, options)
    assert caught.value.place.line == line


@pytest.mark.parametrize(
    ("content", "options", "codes"),
    [
        ("ch,size\n11,6\n10,4", "", ["unused-column"]),
        ("ch,size\n11,6\n11,7\n10,4\n10,5", "", []),
        ("2015,2016,0\n1,1,6\n1,0,4", "", ["unused-column"]),
        ("id,t,dead\na,1,0\na,2,1", "ID=id TIME=t", ["unused-column"]),
        (f"{MALES}11,j", "BY=sex", ["stray-value"]),
        (f"id,t\n{MANY}K1,2031\n", "ID=id TIME=t", ["stray-value"]),
        (f"id,t\n{MANY}K1,9999\n", "ID=id TIME=t INTERVALS=1,1,1", []),
        (
            "id,t\n" + "".join(f"a{n},{t}\n" for n in range(5) for t in (1, 2, 3, 366, 367)),
            "ID=id TIME=t",
            [],
        ),
        ("101 1;\n111 1", "", ["last-semicolon"]),
        ("ch\n101", "TIMES=2001,2002,2005", ["uneven-occasions"]),
    ],
)
def test_warnings(read, content, options, codes):
    assert [notice.code for notice in read(content, options)[1].notices] == codes


def test_the_notes_account_for_every_decision(read):
    data, reading = read(
        "Voles\n\nid,t,sex,mass\n0007,1,m,2\n\n7,2,,3\n7.0,2,M,3\n8,1,f,1", "ID=id TIME=t BY=sex"
    )
    assert (histories(data), data.groups) == (["11", "10"], ("m", "f"))
    for words in [
        "'0007' = '7' and '0007' = '7.0'",
        "animals from id; times from t; groups from sex",
        "available to formulas: mass",
        "Empty rows are passed over: line 5",
        "starts on line 3",
        "'M' joined",
        "from the animal's other rows",
        "merged 1 row",
    ]:
        assert words in " ".join(reading.notes)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("id,t,d\na,1,\nb,1,no\na,2,Y", "ID=id TIME=t LOST=d"),
        ("# Session ID Occasion\ns 1 1\ns 2 1\ns 1 -2", "ID=id TIME=occasion"),
        ("ch,d\n11,dead\n10,alive", "LOST=d"),
        ("H: S: RC:\n11 1 -1\n10 1 0", ""),
    ],
)
def test_losses_on_capture(read, content, options):
    data, _ = read(content, options)
    assert (histories(data), data.counts.tolist()) == (["11", "10"], [-1, 1])


def test_times_keeps_a_year_without_captures_or_only_gives_names(read):
    data, _ = read("id,t\na,1981\na,1983", "ID=id TIME=t TIMES=1981:1983")
    assert (histories(data), data.times) == (["101"], ("1981", "1982", "1983"))
    assert read("1010 1;", "TIMES=wet,dry", paired=True)[0].times == ("wet", "dry")
    with pytest.raises(JobError, match="2 occasions, but the data have 4"):
        read("1010 1;", "TIMES=wet,dry")


def test_a_headed_file_with_a_frequency_for_each_group(read):
    data, _ = read("H: S:m S:f COV:mass\n11 2 0 5\n10 1 3 6")
    assert (data.groups, data.group.tolist(), data.counts.tolist()) == (("m", "f"), [0, 0, 1], [2, 1, 3])
    assert data.columns["mass"]().values.tolist() == [5, 6, 6]


def test_bare_matrices_with_states_or_with_na_before_marking(read):
    assert histories(read("1 2 0\n0 2 1\n2 0 1\n1 1 2", states=True)[0]) == ["120", "021", "201", "112"]
    assert histories(read("NA,1,0\n1,0,1\nNA,NA,1")[0]) == [".10", "101", "..1"]


@pytest.mark.parametrize(
    ("page", "sex", "groups", "guessed"),
    [
        ("cp1251", "пол", ("самец", "самка"), True),
        ("cp1250", "płeć", ("młody", "dorosły"), True),
        ("cp932", "性別", ("オス", "メス"), True),
        ("gbk", "性别", ("雄性", "雌性"), False),
        ("cp1252", "âge", ("mâle", "été"), True),
    ],
)
def test_code_pages(read, page, sex, groups, guessed):
    text = f"ch,{sex}\n11,{groups[0]}\n10,{groups[1]}\n"
    assert read(text.encode(page), f"BY={sex}")[0].groups == groups
    content = text.replace(sex, "sex").encode(page)
    assert read(content, f"BY=sex ENCODING={page}")[0].groups == groups
    data, reading = read(content, "BY=sex")
    assert len(data.groups) == 2 and (data.groups == groups or not guessed)
    assert "ENCODING=" in reading.notes[0]
