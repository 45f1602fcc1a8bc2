import csv
import math
from dataclasses import replace

import numpy as np
import pytest

from survivpy.report.exports.csv_tables import table_paths, write_csv
from survivpy.results import Named, Replicates, Results
from tests.report.samples import estimate, everything, fit, only, simulation


def read(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_every_table_is_a_rectangle_that_excel_reads_as_utf8(tmp_path):
    folder = tmp_path / "new" / "tables"
    write_csv(everything('Ærø, "two"\nlines'), folder)
    assert sorted(folder.iterdir()) == sorted(table_paths(folder))
    for path in folder.iterdir():
        assert path.read_bytes().startswith(b"\xef\xbb\xbf")
        header, *rows = csv.reader(path.read_text("utf-8-sig").splitlines())
        assert len(set(header)) == len(header)
        assert {len(row) for row in rows} == {len(header)}
    assert read(folder / "estimates.csv")[0]["label"] == 'Ærø, "two" lines'


def test_numbers_keep_every_digit_and_the_undefined_is_empty(tmp_path):
    write_csv(only(fit(parameters=[estimate("B", np.float64(-1 / 3), math.nan)], converged=False)), tmp_path)
    (row,) = read(tmp_path / "estimates.csv")
    assert (float(row["estimate"]), row["se"], row["profile_lower"]) == (-1 / 3, "", "")
    assert row["converged"] == "FALSE"


def test_subscripts_and_pairs_get_columns(tmp_path):
    write_csv(everything(), tmp_path)
    row = read(tmp_path / "estimates.csv")[1]
    assert (row["family"], row["axis_winter"], row["axis_time"], row["status"]) == (
        "PHI",
        "winter",
        "2",
        "bound",
    )
    pair = read(tmp_path / "covariances.csv")[1]
    assert (pair["row"], pair["column"]) == ("PHI(winter,1)", "winter")
    assert float(pair["correlation"]) == pytest.approx(0.5)  # 1 / sqrt(4 * 1)


@pytest.mark.parametrize("word", ["=1+evil", "+evil", "-evil", "@evil", " \t=evil", "a;=evil", 'a;"=evil'])
@pytest.mark.parametrize("separator", ",;")
def test_users_text_is_never_a_formula(tmp_path, word, separator):
    write_csv(everything(word), tmp_path)
    lines = [line for path in tmp_path.iterdir() for line in path.read_text("utf-8-sig").splitlines()]
    cells = [cell for row in csv.reader(lines, delimiter=separator) for cell in row if "evil" in cell]
    assert len(cells) > 20
    assert [cell for cell in cells if cell.lstrip(' \t"')[0] in "=+-@"] == []


def test_every_replicate_is_written_under_its_own_names(tmp_path):
    run = simulation()
    n = 2345
    values = np.arange(n, dtype=float)[:, None]
    many = Replicates(("differ",), values, values / 2, -values[:, 0], np.ones(n, bool))
    run = replace(run, fits=Named([*run.fits, replace(run.fits[0], name="second", replicates=many)]))
    write_csv(Results(simulations=(run,)), tmp_path)
    _, failed, *rows = read(tmp_path / "replicates.csv")
    assert (failed["converged"], failed["estimate_S(1)"], failed["se_S(1)"]) == ("FALSE", "1.0", "")
    assert [(r["replicate"], r["estimate_S(1)"], r["estimate_differ"], r["se_differ"]) for r in rows] == [
        (str(i + 1), "", str(float(i)), str(i / 2)) for i in range(n)
    ]


def test_an_earlier_runs_tables_go_but_a_users_file_stays(tmp_path):
    write_csv(everything(), tmp_path)
    (tmp_path / "power.csv").write_text("my own notes", "utf-8")
    write_csv(only(fit()), tmp_path)
    assert {path.stem for path in tmp_path.iterdir()} == {
        "estimates",
        "fits",
        "covariances",
        "cells",
        "power",
    }
    assert (tmp_path / "power.csv").read_text("utf-8") == "my own notes"
