import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from survivpy.diagnostics import JobError, Source
from survivpy.report.json_format import from_json, to_json
from survivpy.report.listing import listing
from survivpy.results import Cell, Covariance, Results
from tests.report.samples import HOSTILE, everything, fit, only

STORED = Path(__file__).with_name("format-1.json")


def load(data):
    return from_json(Source("saved.json", data if isinstance(data, str) else json.dumps(data)))


def strictly(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


@pytest.mark.parametrize("results", [Results(), everything(), everything(HOSTILE + '\n", %s {"cohort": ')])
def test_results_come_back_as_they_were(results):
    text = to_json(results)
    assert text.isascii()
    assert load(text) == results


def test_no_field_of_format_1_is_renamed_or_removed():
    def missing(old, new, path=""):
        if isinstance(old, list) and old:
            yield from missing(old[0], new[0], path)
        elif isinstance(old, dict):
            for key, value in old.items():
                yield from missing(value, new[key], f"{path}/{key}") if key in new else [f"{path}/{key}"]

    stored = strictly(STORED.read_text("utf-8"))
    assert list(missing(stored, strictly(to_json(load(stored))))) == []


def test_a_stored_file_keeps_loading():
    """It holds 40 of 50 males and 30 of 50 females seen again, so its numbers have closed forms."""
    results = load(STORED.read_text("utf-8"))
    survival = results["same"].parameters["phi(f,1)"]
    assert (survival.estimate, survival.se) == pytest.approx((0.7, math.sqrt(0.7 * 0.3 / 100)))
    assert results["same"].cells[1].residual == pytest.approx((10 - 15) / math.sqrt(15))
    assert results["differ"].derived["GAP"].estimate == pytest.approx(0.2)
    assert (results.tests["same vs differ"].df, results.studies[0].animals) == (1, 100)
    assert 0.7 < results.averages["PHI(m,1)"].estimate < 0.8
    assert results.simulations[0].fits["differ"].parameters[0].truth == pytest.approx(0.8)
    assert "0.700000  0.045826" in listing(results)


def test_what_is_not_finite_is_null():
    cells = (Cell(1, 1, 2.0, math.nan, 1.0, math.inf),)
    text = to_json(only(fit(kernel=-math.inf, aicc=math.nan, cells=cells, covariance=None)))
    saved = strictly(text)["fits"][0]
    assert saved["kernel"] is saved["aicc"] is saved["covariance"] is saved["cells"][0]["residual"] is None
    assert saved["cells"][0]["expected"] == 1
    assert "-2 log L undefined" in listing(load(text))


def test_numpy_numbers_are_plain_numbers():
    cells = (Cell(np.int64(1), np.int32(2), np.float64(0.1), None, None, None),)
    saved = strictly(to_json(only(fit(converged=np.True_, n_parameters=np.int64(3), cells=cells))))["fits"][0]
    assert (saved["converged"], saved["n_parameters"], saved["cells"][0]["observed"]) == (True, 3, 0.1)


def test_many_numbers_come_back_to_the_last_bit():
    rng = np.random.default_rng(0)
    numbers = (rng.normal(size=(110, 110)) * 10.0 ** rng.integers(-320, 300, (110, 110))).tolist()
    covariance = Covariance(tuple(f"é,{k}" for k in range(110)), tuple(map(tuple, numbers)))
    cells = tuple(
        Cell(k, 1, 1e16, value, None, value, HOSTILE if k == 7000 else None)
        for k, value in enumerate(value for row in numbers for value in row)
    )
    results = only(fit(cells=cells, covariance=covariance))
    assert to_json(results).isascii()
    assert load(to_json(results)) == results
    undefined = only(fit(cells=tuple(cell._replace(expected=math.inf) for cell in cells)))
    assert {cell["expected"] for cell in strictly(to_json(undefined))["fits"][0]["cells"]} == {None}


def test_replicates_are_not_saved():
    assert "replicates" not in strictly(to_json(everything()))["simulations"][0]["fits"][0]


def test_later_fields_are_passed_over_and_the_version_is_kept():
    results = replace(everything(), version="9.9")
    data = json.loads(to_json(results))
    data["weather"] = data["fits"][0]["cells"][0]["colour"] = {"a": [1]}
    assert load(data) == results


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a whole JSON file"),
        ("PROC MODEL;", "saved.json:1:1: error: this is not a whole JSON file"),
        (to_json(everything())[:900], "not a whole JSON file"),
        ("[1, 2]", "does not hold results"),
        ('{"format": 1}', "does not hold results"),
        ('{"format": "1", "fits": []}', "does not hold results"),
        ("[" * 100_000, "saved.json"),
        ('{"format": 2}', "format 2, and this survivpy reads format 1"),
    ],
    ids=range(8),
)
def test_other_files_are_refused(text, message):
    with pytest.raises(JobError, match=message):
        load(text)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda fit: fit.pop("converged"), "fits/0 lacks converged"),
        (lambda fit: fit.update(converged="false"), "fits/0/converged should be true or false"),
        (lambda fit: fit.update(aic=10**400), "fits/0/aic should be a number"),
        (lambda fit: fit.update(cells=None), "fits/0/cells should be a list"),
        (lambda fit: fit["parameters"][1].update(se="0.1"), "fits/0/parameters/1/se should be a number"),
        (lambda fit: fit["parameters"][1].update(status="fine"), "status should be one of estimated"),
        (lambda fit: fit["parameters"][1].update(profile=[[1]]), "profile/0 should hold 2 values"),
        (lambda fit: fit["covariance"]["matrix"].pop(), "covariance has lists of the wrong length"),
    ],
)
def test_damage_is_named(damage, message):
    data = json.loads(to_json(everything()))
    damage(data["fits"][0])
    with pytest.raises(JobError, match=message):
        load(data)
