"""What a warning tells the user to do can be done in the job that raised it."""

import re

from pytest import approx


def message(fit, code):
    return next(notice.message for notice in fit.warnings if notice.code == code)


def study(tmp_path, kind, rows):
    (tmp_path / "d.inp").write_text(rows)
    return f"PROC STUDY {kind} FILE='{tmp_path / 'd.inp'}'; PROC ESTIMATE;"


def test_a_numbered_parameter_can_leave_its_bound(fit):
    job = "PROC MODEL NPAR=1 ADDCELL; COHORT = 50; 40: S(1)/2; PROC ESTIMATE;"
    line = re.search(r"such as (.*;)", message(fit(job), "at-bound"))[1]
    assert fit(f"{job} CONSTRAINTS; {line}").parameters[0].estimate == approx(1.6)


def test_a_probability_is_not_told_to_pass_one(fit, tmp_path):
    found = fit(study(tmp_path, "CJS", "111 9; 110 4; 100 7; 011 5; 010 5;") + "PHI ~ 1; P ~ 1;")
    assert message(found, "at-bound").endswith("Use its profile interval.")
    assert found.parameters["P(2)"].profile_lower < 1


def test_the_other_interval_is_named_only_if_there_is_one(fit, tmp_path):
    without = fit(study(tmp_path, "CLOSED", "100 12; 010 0; 001 0;") + "P ~ 1; C = 0;")
    assert without.derived["N"].lower is None
    assert "no better one" in message(without, "profile-partial")
    job = study(tmp_path, "CLOSED", "100 12; 010 6; 001 2;").replace("ESTIMATE", "ESTIMATE PROFILE")
    with_one = fit(job + "P ~ 1; C = 0;")
    assert with_one.derived["N"].lower is not None
    assert "from the standard error" in message(with_one, "profile-partial")


def two_peaks(depth):
    """Peaks near -2 and 2, of which the first is lower by about `depth`."""
    calls = f"INLINE CALL NORMAL(4., A**2, 0.1); INLINE CALL NORMAL(2., A, {(8 / depth) ** 0.5});"
    return f"PROC MODEL; PARAMETERS REAL A; {calls} PROC ESTIMATE"


def test_the_starts_advised_are_more_than_were_tried(fit):
    option = re.search(r"STARTS=\d+", message(fit(two_peaks(2) + " STARTS=60;"), "several-maxima"))[0]
    assert fit(f"{two_peaks(2)} {option};").starts > 60


def test_a_peak_far_below_the_best_is_not_mentioned(fit):
    found = fit(two_peaks(30) + ";")
    assert found.parameters[0].estimate == approx(2)
    assert "several-maxima" not in {notice.code for notice in found.warnings}
