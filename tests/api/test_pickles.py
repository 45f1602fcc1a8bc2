"""first-release.pickle was written by commit ae99f56, and is never to be written again."""

import pickle
from pathlib import Path

import pytest

import survivpy


def test_what_the_first_release_pickled_still_loads_prints_and_saves(tmp_path):
    results, stop, limits = pickle.loads(Path(__file__).with_name("first-release.pickle").read_bytes())
    assert isinstance(stop, survivpy.Interrupted) and stop.results == results
    assert limits == survivpy.Limits(file_mb=7)
    assert results["share"].parameters["S(1)"].estimate == pytest.approx(3 / 10)
    assert "CJS study of study-warblers.inp" in repr(results)
    survivpy.save(results, tmp_path / "again.json")
    assert survivpy.load_results(tmp_path / "again.json") == results
    survivpy.save(results, tmp_path / "again.html")
    survivpy.save(results, tmp_path / "tables")
