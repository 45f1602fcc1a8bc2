import io
import sys

import pytest

import survivpy
from survivpy.report import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "patience", "shown"), [(Terminal, 0, True), (Terminal, 1e9, False), (io.StringIO, 0, False)]
)
def test_only_a_long_fit_at_a_terminal_shows_its_steps(monkeypatch, tmp_path, stream, patience, shown):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(progress, "_PATIENCE", patience)
    job = tmp_path / "job.srv"
    job.write_text("PROC MODEL NPAR=1 ADDCELL; COHORT=90; 30: S(1); PROC ESTIMATE NAME=slow;", "utf-8")
    assert survivpy.run(job).fits[0].parameters[0].estimate == pytest.approx(1 / 3)
    assert ("steps of slow" in sys.stderr.getvalue()) == shown
