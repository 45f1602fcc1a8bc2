"""An expanded job needs no data file, and gives the results of the job that it came from."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import survivpy
from survivpy.diagnostics import Source
from survivpy.jobs.expansion import expand
from survivpy.jobs.job import load_job
from survivpy.limits import Limits

EXAMPLES = Path(__file__).parents[2] / "examples"


def histories(states, groups=("a",)):
    """A table of four occasions, simulated with survival 0.8, capture 0.7 and even moves."""
    rng = np.random.default_rng(1)
    rows = ["ch,sex"]
    for n in range(900):
        history, state, alive = ["0"] * (n % 3), rng.choice(list(states)), True
        history.append(state)
        while len(history) < 4:
            alive = alive and rng.random() < 0.8
            state = state if rng.random() < 0.4 else rng.choice(list(states))
            history.append(state if alive and rng.random() < 0.7 else "0")
        rows.append(f"{''.join(history)},{groups[n % len(groups)]}")
    return "\n".join(rows)


def expanded(job, folder):
    return expand(load_job(Source("job", job), folder, Limits()))


def close(a, b, *fields):
    for field in fields:
        old, new = getattr(a, field), getattr(b, field)
        assert new == (pytest.approx(old, rel=2e-4, abs=2e-6) if type(old) is float else old), (a.name, field)


def check(job, folder):
    text = expanded(job, folder)
    a, b = survivpy.loads(job, folder=folder).run(), survivpy.loads(text, folder=folder / "nowhere").run()
    assert a.fits or a.simulations
    assert a.title == b.title
    for old, new in zip(a.fits, b.fits, strict=True):
        close(old, new, "name", "converged", "kernel", "n_parameters", "aicc", "weight")
        if bool(old.cells) == bool(new.cells):  # one fit of individuals has all written by animal
            close(old, new, "loglik")
            assert (old.gof.df, old.gof.p is None) == (new.gof.df, new.gof.p is None)
        for group in ("parameters", "derived"):
            for each in getattr(old, group):
                close(each, getattr(new, group)[each.name], "status", "estimate", "se", "lower")
    for old, new in zip(a.tests, b.tests, strict=True):
        close(old, new, "name", "df", "statistic", "nested")
    for first, second in zip(a.simulations, b.simulations, strict=True):
        for old, new in zip(first.fits, second.fits, strict=True):
            for each in old.parameters:
                if each.kind != "coefficient":
                    close(each, new.parameters[each.name], "truth", "mean", "mean_se")
        for old, new in zip(first.tests, second.tests, strict=True):
            close(old, new, "name", "df", "power")
    assert not b.studies
    assert {w.code for w in b.warnings} <= {w.code for w in a.warnings}
    return text


@pytest.mark.parametrize("job", sorted(EXAMPLES.glob("study-*.srv")), ids=lambda path: path.stem)
def test_the_examples(job, tmp_path):
    for file in EXAMPLES.glob("study-*"):
        shutil.copy(file, tmp_path)
    text = check(job.read_text(encoding="utf-8"), tmp_path)
    assert max(map(len, text.split("\n"))) <= 110
    assert " \n" not in text
    assert "\n\n\n" not in text


FIT = "PROC ESTIMATE STARTS=1; S ~ 1; P ~ 1;"
LOGIT = "PSI ~ tostate + TREND(time);"
TRUTH = "INITIAL; ALL = 0.2; S = 0.8; P = 0.7;"
STEPS = {
    "pools": f"{FIT} PSI ~ state:tostate; {FIT} PSI ~ 1; PROC TEST;",
    "logits": f"{FIT} {LOGIT} {FIT} PSI ~ state + tostate + TREND(time); {FIT} PSI ~ 1; PROC TEST;",
    "covariates": f"COVARIATE x(time)=-1.5,2,1E-5; COVARIATE w(time) = 0,1,0; {FIT} PSI ~ x; {FIT} PSI ~ w;",
    "fixed moves": f"{FIT} {LOGIT} PSI(A,B,1) = 0.25; PSI(B,:,2) = 0.2;",
    "diagonals": f"{FIT} PSI(:,:,2) = PSI(:,:,1); PSI(:,:,3) = 0.5*PSI(:,:,1) + MAX(0.1, S(A,1)/10);",
    "bounds": f"{FIT} PSI ~ state:tostate; 0.01 < PSI(A,:,:) < 0.95; PSI(B,B,1) > 0.1;",
    "own lines": f"PARAMETERS REAL BETA1; DERIVED X = PSI(1,1,1); {FIT} {LOGIT} S(A,1) = EXPIT(BETA1);",
    "starts": f"{FIT} {LOGIT} {TRUTH} {FIT} /* a; b */ PSI ~ /* c */ TREND(time); RETAIN = FIT1; /* d */",
    "truth": f"PROC SIMULATE EXPECTED; {TRUTH} {FIT} {LOGIT} {FIT} PSI ~ 1; PROC TEST;",
    "true logit": f"PROC SIMULATE EXPECTED; {TRUTH} CONSTRAINTS; {LOGIT} {FIT} PSI ~ 1;",
    "retained": f"{FIT} {LOGIT} PROC SIMULATE EXPECTED; RETAIN=FIT1; CONSTRAINTS; {LOGIT} {FIT} PSI ~ 1;",
    "draws": f"PROC SIMULATE NSIM=5 SEED=3; {TRUTH} {FIT} PSI ~ 1;",
    "two models": f"{FIT} {LOGIT} PROC STUDY MULTISTATE FILE='d.csv'; {FIT} PSI ~ 1; PROC STOP; notes",
}


@pytest.mark.parametrize("name", STEPS)
def test_moves_between_states(name, tmp_path):
    (tmp_path / "d.csv").write_text(histories("ABC"), encoding="utf-8")
    check(f"PROC STUDY MULTISTATE FILE='d.csv'; /* terns */ {STEPS[name]}", tmp_path)


@pytest.mark.parametrize(
    "rest", ["", "PROC TEST;", "DERIVED X = S(1,1);", f"PROC SIMULATE EXPECTED; {TRUTH} PROC TEST;"]
)
def test_a_fit_that_is_only_implied(rest, tmp_path):
    (tmp_path / "d.csv").write_text("ch,freq\nAA,30\nAB,10\nA0,20\nBA,5\nBB,25\nB0,30", encoding="utf-8")
    job = f"PROC STUDY MULTISTATE FILE='d.csv';{rest}"
    check(job, tmp_path)


@pytest.mark.parametrize(
    ("states", "groups"), [("32", ("01", "2")), ("SP", ("Boyd's (*/)", "-1")), ("A", ("2", "0"))]
)
def test_awkward_levels(states, groups, tmp_path):
    (tmp_path / "d.csv").write_text(histories(states, groups), encoding="utf-8")
    section = "PSI(:,:,:,1) = 0.3;" * (len(states) > 1)
    check(f"PROC STUDY MULTISTATE FILE='d.csv' BY=sex; {FIT} PSI ~ group + time; {section}", tmp_path)


def test_a_closed_study_of_many_occasions(tmp_path):
    rows = np.random.default_rng(2).random((60, 12)) < 0.3
    text = "".join("".join(map(str, row * 1)) + " 1;\n" for row in rows if row.any())
    (tmp_path / "d.inp").write_text(text, encoding="utf-8")
    check("PROC STUDY CLOSED FILE='d.inp'; PROC ESTIMATE; P ~ 1; C ~ P;", tmp_path)


def test_an_mssurviv_job(tmp_path):
    job = "PROC MODEL NPAR=6 ADDCELL NYRS=2 STRATA=2; COHORT=90; 30:; 9:; COHORT=80; 8:; 40:;"
    assert "INLINE" in check(job + "PROC ESTIMATE; S(5:6) = 0.9;", tmp_path)


def test_an_ordinary_job_is_left_as_it_is(tmp_path):
    job = "proc model npar=1; /* coins */\n cohort=10; 3: S(1);  7: 1-S(1);\n"
    assert expanded(job, tmp_path) == job


@pytest.mark.parametrize(
    "rest",
    [
        f"{FIT} PSI(A,:,1) > 0.4;",
        f"{FIT} PSI(A,:,:) = 0.1;",
        f"{FIT} PROC SIMULATE EXPECTED; RETAIN=FIT1; CONSTRAINTS; {LOGIT} {FIT}",
    ],
)
def test_sections_of_moves_and_a_retained_truth(rest, tmp_path):
    (tmp_path / "d.csv").write_text(histories("AB"), encoding="utf-8")
    check(f"PROC STUDY MULTISTATE FILE='d.csv'; {rest}", tmp_path)
