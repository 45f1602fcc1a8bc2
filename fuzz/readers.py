"""Fuzzes the data readers, through the studies. Any outcome but a result or a located error is a fault.

    pip install atheris xlwt
    mkdir -p /tmp/corpus
    python fuzz/readers.py /tmp/corpus -max_total_time=600 -max_len=1500 -timeout=20 -artifact_prefix=/tmp/

An input's first byte picks the study, its second the options, and the rest is the file. An empty corpus is
seeded from examples/. To repeat a find, give its file in place of the corpus.
"""

import contextlib
import csv
import io
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["survivpy.files", "survivpy.studies"], enable_loader_override=False):
    import survivpy.studies

import survivpy
from survivpy.diagnostics import Place, Source
from survivpy.files.encounters import read_encounters
from survivpy.files.histories import Option, Reading
from survivpy.limits import Limits

KINDS = ("CJS", "MULTISTATE", "BROWNIE", "SEBER", "KNOWNFATE", "CLOSED", "READ")
OPTIONS = (
    "",
    "GROUPS=a,b",
    "GROUPS=a,b AGES=2 MARKED=2,1",
    "COVARIATES=freq",
    "BY=sex",
    "BY=sex,ch OCCASIONS=4",
    "ID=tag TIME=year BY=sex",
    "ID=tag TIME=year STATE=sex",
    "INTERVALS=1,0.5,2",
    "ID=tag TIME=year LOST=dead TIMES=1:3",
    "ID=ID TIME=Occasion",
    "TIMES=May,June,July LOST=dead",
    "COVARIATES=sex,mass BY=sex ENCODING=cp932",
)
SEEDS = (
    b"PROC CHMATRIX OCCASIONS=4 GROUPS=2;\n1.10 1 -2;\n1011 3 4.5;\nGLABEL(1)=m;\nPROC STOP;",
    b"1000 5;\n1100 2; // dead\n1001 1;\n0010 3;\n",
    b"Birds\n\nsex;2020-05-01;2020-06-01;2020-07-03;freq\nm;1;0;1;1.200,5\nf;0;1;.;2\n",
    b'tag,year,sex\n"a",3 May 2020,north\na,4 June 2020,south\n',
    "ch\tsex\n1010\tmâle\n110\tf\n".encode("utf-16"),
    "ch;sex;вес\n101;самец;2,5\n110;самка;3\n".encode("cp1251"),
    b"1 0 1\nNA 1 1\n1 1 0\n0 1 0\n",
    b"101 1 1 2.5;\n110 2 0 .;\n011 1 1 3",
    b"H:a H:b H:c S:m S:f RC: $COV:sex\n1 0 1 2 0 0 x\n1 1 0 1 3 -1 y\n",
    b"# Voles\n# Session ID Occasion Detector\na 01 1 B5\na 1 -2 B1\na 2 2 C2\n",
    b'"y1" "y2" "mass"\n"1" 1 0 2.5\n"2" 1 1 NA\n',
    b'May,June,July,dead,note,\nY,N,Y,0,"a, b\nc",\nY,Y,N,1,5" long,see\n',
    b"tag,year,dead,sex,mass\n007,1,0,m,2\n7,2,1,,3\nb,1,,f,4\nb,3,,f,4\n",
    b"tag,year,sex\na,2016-17,m\na,2017-18,m\nb,2016-17,f\n",
    b"sex,year,released,2002,2003,never\nm,2001,100,30,10,60\nm,2002,80,,32,48\n",
    b"week,at risk,died\n1,40,4\n2,30,6\n",
)
# Small limits keep each run short; their refusals are located errors like any other.
LIMITS = Limits()._replace(operations=20_000, statements=20_000, parameters=500, elements=100_000)


def try_input(data: bytes, folder: Path) -> None:
    if len(data) < 2:
        return
    kind, options, content = KINDS[data[0] % len(KINDS)], OPTIONS[data[1] % len(OPTIONS)], data[2:]
    if content[:5] in (b"xlsx\n", b"xls \n"):
        content = as_workbook(content[5:], old=content[3] == ord(" "))
    (folder / "data").write_bytes(content)
    job = f"PROC STUDY {kind} FILE='data' {options};"
    if kind == "READ":
        job = f"PROC MODEL NPAR=1; READ {'X' * (data[1] % 2)} FILE='data'; COHORT=2; 1: S(1);"
    try:
        if kind != "READ":
            load_columns(kind, options, folder)
            if sum(data) % 8:  # compiling a study costs far more than reading its file
                return
        model = survivpy.loads(job, folder=folder, limits=LIMITS).model
    except survivpy.JobError as error:
        assert error.place is not None, error
        # The text that a study writes may be too large, but never wrong.
        frames = {frame.name for frame in traceback.extract_tb(error.__traceback__)}
        assert "limit" in error.message or kind == "READ" or not frames & {"compile_model", "_parse_written"}
        assert 0 <= error.place.offset <= len(error.place.source.text), error
        str(error)
    else:
        repr(model)


def load_columns(kind: str, options: str, folder: Path) -> None:
    """A study reads a covariate only if a formula names it."""
    place = Place(Source("job", ""))
    given = (option.split("=") for option in f"FILE=data {options}".split())
    reading = Reading({key: Option(tuple(values.split(","))) for key, values in given}, place)
    reading.paired, reading.states = kind in ("BROWNIE", "SEBER", "KNOWNFATE"), kind == "MULTISTATE"
    data = read_encounters(reading, folder, LIMITS)
    for load in data.columns.values() if len(data.counts) else ():
        with contextlib.suppress(survivpy.JobError):
            column = load()
            assert len(column.values) == len(data.counts)
            column.locate(len(data.counts) - 1)


def as_workbook(content: bytes, old: bool) -> bytes:
    """Mutated zip files never pass their checksums, so a workbook is made from mutated text."""
    import openpyxl
    import xlwt

    def typed(text: str) -> object:
        try:
            return float(text)
        except ValueError:
            return text or None

    book, stream = openpyxl.Workbook(), io.BytesIO()
    text = "".join(c for c in content.decode("utf-8", "ignore") if c.isprintable() or c == "\n")
    rows = [list(map(typed, row)) for row in csv.reader(text.split("\n"))]
    if old:
        book = xlwt.Workbook()
        sheet = book.add_sheet("data")
        for i, row in enumerate(rows):
            for j, value in enumerate(row[:256]):
                sheet.write(i, j, value)
    else:
        for row in rows:
            book.active.append(row)
    book.save(stream)
    return stream.getvalue()


def seed(corpus: Path) -> None:
    files = sorted((Path(__file__).parent.parent / "examples").glob("study-*.[ci][sn][vp]"))
    texts = [*SEEDS, *(path.read_bytes()[:700].rpartition(b"\n")[0] for path in files)]
    tables = [text for text in texts if b"," in text.partition(b"\n")[0] and b"/*" not in text]
    texts += [(b"xlsx\n", b"xls \n")[number % 2] + text for number, text in enumerate(tables)]
    for number, text in enumerate(texts):
        for options in range(len(OPTIONS)):
            for kind in {0, (number + options) % len(KINDS)}:
                (corpus / f"seed-{number}-{kind}-{options}").write_bytes(bytes([kind, options]) + text)


def main() -> None:
    warnings.simplefilter("error", RuntimeWarning)
    if len(sys.argv) > 1 and Path(sys.argv[1]).is_dir() and not any(Path(sys.argv[1]).iterdir()):
        seed(Path(sys.argv[1]))
    with tempfile.TemporaryDirectory() as folder:
        atheris.Setup(sys.argv, lambda data: try_input(data, Path(folder)))
        atheris.Fuzz()


if __name__ == "__main__":
    main()
