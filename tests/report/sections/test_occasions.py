"""Named occasions reach every table of every study that has them."""

import pytest

import survivpy

LIVE = "111 20;\n110 30;\n101 10;\n100 40;\n011 25;\n010 30;\n001 15;\n"
DEAD = (
    "110000 9;\n100100 6;\n100001 3;\n100000 70;\n001100 8;\n001001 5;\n001000 60;\n000011 7;\n000010 50;\n"
)
DATA = dict.fromkeys(["CJS", "POPAN", "PRADEL", "CLOSED", "OCCUPANCY"], LIVE)
DATA |= dict.fromkeys(["BROWNIE", "SEBER"], DEAD)
DATA |= {
    "MULTISTATE": LIVE.replace("110", "AB0").replace("101 ", "B0A ").replace("111", "AAA").split("100")[0],
    "BURNHAM": DEAD + "101010 12;\n",
    "KNOWNFATE": "110000 5;\n101100 4;\n101011 3;\n101010 30;\n",
}


@pytest.mark.parametrize("kind", DATA)
def test_the_data_and_the_estimates_go_by_the_occasions_names(kind, tmp_path):
    (tmp_path / "a.inp").write_text(DATA[kind], "utf-8")
    job = f"PROC STUDY {kind} FILE='a.inp' TIMES=1981:1983; PROC ESTIMATE STARTS=1 MAXFN=2;"
    results = survivpy.loads(job, folder=tmp_path).run()
    assert results.studies[0].tables
    for table in results.studies[0].tables:
        assert str(table.rows[0][0]).startswith("1981")
        assert not any(word in ("1", "2", "3") for column in table.columns for word in column.split())
    captions = [*results[0].cohort_captions, *(cell.caption for cell in results[0].cells)]
    assert not any(f"{text} ".count(f" at {n} ") for text in captions for n in "123")
    assert " Occasion " in repr(results[0]) and " 1982 " in repr(results[0])
