"""Every example runs, and gives the published figures where there are any."""

import functools
import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.special import xlogy
from scipy.stats import multinomial

import survivpy
from survivpy.cli.examples import list_examples

EXAMPLES = Path(__file__).parent.parent / "examples"
# These take seconds, and test_papers.py or test_laplace.py runs them.
SLOW = {"cod-state-space.srv", "grey-seal.srv", "striped-bass-check.py"}
# What the comments of each job tell its reader to expect. Any other warning is a fault.
WARNINGS = {
    "black-duck.srv": {"at-bound", "test-on-bound"},
    "dipper.srv": {"redundant-parameters"},
    "grey-seal-gompertz.srv": {"maximum-at-infinity"},
}


def names(pattern):
    return sorted(path.name for path in EXAMPLES.glob(pattern) if path.name not in SLOW)


@functools.cache
def run(name):
    return survivpy.run(EXAMPLES / name, workers=1)


@pytest.fixture(scope="module")
def script(tmp_path_factory):
    """Runs a script once, away from its data, and gives its output and its working folder."""

    @functools.cache
    def run_script(name):
        folder = tmp_path_factory.mktemp("script")
        done = subprocess.run(
            [sys.executable, EXAMPLES / name],
            cwd=folder,
            env={**os.environ, "MPLBACKEND": "Agg"},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout, folder

    return run_script


@pytest.mark.parametrize("name", names("*.srv"))
def test_a_job_converges(name):
    results = run(name)
    assert results.fits or results.simulations
    assert all(fit.converged for fit in results.fits)
    assert all(fit.n_failed == 0 for simulation in results.simulations for fit in simulation.fits)
    assert " ".join(results.title.split()[:3]) in repr(results)
    if not name.startswith("study-"):
        assert {warning.code for warning in results.warnings} == WARNINGS.get(name, set())


@pytest.mark.parametrize("name", names("*.py"))
def test_a_script_runs(name, script):
    assert script(name)[0]


def test_every_example_is_listed_with_a_title():
    titles = {line.split()[0]: line.split()[1:] for line in list_examples().splitlines() if line}
    assert all(titles[name] for name in [*names("*.srv"), *names("*.py"), *SLOW])


def test_dipper_agrees_with_mark():
    # Cooch and White, Program MARK: a gentle introduction.
    results = run("dipper.srv")
    assert [fit.name for fit in results.fits] == ["constant", "flood", "time", "full"]
    survival, capture = (results["constant"].parameters[name] for name in ("PHI(1)", "CP(2)"))
    assert (survival.estimate, survival.se) == approx((0.5602430, 0.0251330), abs=1e-6)
    assert (capture.estimate, capture.se) == approx((0.9025835, 0.0285857), abs=1e-6)
    assert (capture.lower, capture.upper) == approx((0.8304826, 0.9460113), abs=5e-6)
    assert results["flood"].parameters["PHI(3)"].estimate == approx(0.4688272, abs=2e-6)
    aicc = [results[name].aicc for name in ("constant", "flood", "time")]
    assert aicc == approx([670.8660, 666.1597, 673.9980], abs=2e-4)


def test_the_full_dipper_fit_estimates_only_the_last_product():
    full = run("dipper.srv")["full"]
    redundant = [parameter for parameter in full.parameters if parameter.status == "redundant"]
    assert [parameter.name for parameter in redundant] == ["PHI(6)", "CP(7)"]
    assert math.prod(parameter.estimate for parameter in redundant) == approx(52 / 98)
    assert full.n_parameters == 11


def test_mallard_agrees_with_mark():
    # The MARK book, chapter 8.
    results = run("mallard.srv")
    assert [fit.aicc for fit in results.fits] == approx([8657.8302, 8655.1931, 8662.2404], abs=2e-4)
    assert (results["model1"].gof.g, results["model3"].gof.g) == approx((34.8258, 69.3240), abs=2e-4)
    survival = results["model1"].parameters["S(10)"]
    assert survival.label == "Survival from year 1 to 2"
    assert (survival.estimate, survival.se) == approx((0.5790621, 0.1140631), abs=1e-5)
    assert results["model1"].parameters["S(9)"].se == approx(0.0141848, abs=2e-6)


def test_black_duck_agrees_with_mark_and_kaplan_meier():
    # The AICc values are from the MARK book's chapter on known fates.
    results = run("black-duck.srv")
    assert [fit.aicc for fit in results.fits] == approx([136.1581, 140.2186], abs=2e-4)
    at_risk, deaths = np.array([48, 47, 41, 39, 32, 28, 25, 24]), np.array([1, 2, 2, 5, 4, 3, 1, 0])
    weekly = 1 - deaths / at_risk
    assert [p.estimate for p in results["weekly"].parameters] == approx(weekly, abs=1e-7)
    greenwood = weekly.prod() * np.sqrt(np.sum(deaths / (at_risk * (at_risk - deaths))))
    winter = results["weekly"].derived["WINTER"]
    assert (winter.estimate, winter.se) == approx((weekly.prod(), greenwood), abs=1e-6)


def exact_power(collars):
    """The power of the collar study, by summing over the likely outcomes in both areas."""

    def outcomes(s, n=collars // 2):
        first, second = (a.ravel() for a in np.mgrid[: n // 2, : n // 2])
        alive = n - first - second
        chance = multinomial.pmf(np.column_stack([first, second, alive]), n, [1 - s, s * (1 - s), s * s])
        kept = chance > 1e-6
        return (first + second)[kept], (second + 2 * alive)[kept], chance[kept]

    def best(died, lived):
        return xlogy(died, died / (died + lived)) + xlogy(lived, lived / (died + lived))

    (d1, l1, p1), (d2, l2, p2) = outcomes(0.85), outcomes(0.75)
    ratio = 2 * (best(d1, l1)[:, None] + best(d2, l2) - best(d1[:, None] + d2, l1[:, None] + l2))
    return p1 @ (ratio > 3.841459) @ p2


def within_chance(power):
    return approx(power, abs=4 * math.sqrt(power * (1 - power) / 2000))


def test_the_collar_plan_finds_the_exact_power():
    assert run("collars.srv").simulations[0].tests[0].power == within_chance(exact_power(200))


def test_the_power_curve_follows_the_exact_power(script):
    output, folder = script("power.py")
    rows = [line.split() for line in output.splitlines()[1:-1]]
    assert len(rows) == 6
    for collars, power, _ in rows:
        assert float(power) == within_chance(exact_power(int(collars)))
    assert (folder / "power.png").read_bytes().startswith(b"\x89PNG")
