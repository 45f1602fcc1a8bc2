import struct
from dataclasses import replace
from pathlib import Path

import matplotlib
import pytest

import survivpy
from survivpy.cli.commands import main
from survivpy.report.plots import draw
from survivpy.report.sections.fit import fit as blocks_of
from survivpy.results import Named, Results
from tests.report.samples import curve_of, estimate, fit

JOB = """PROC MODEL NPAR=2 ADDCELL; COHORT = 100; 80: S(1); COHORT = 100; 60: S(2);
PROC ESTIMATE NAME=differ;"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("job.srv").write_text(JOB, "utf-8")


def bare(name, **more):
    return fit(
        name, [estimate("A")], cells=(), covariance=None, curves=(curve_of("PHI(1)", r"$\frac{$"),), **more
    )


def test_each_figure_is_saved_at_a_journals_size_with_real_fonts_and_a_caption():
    with matplotlib.rc_context({"savefig.bbox": "tight", "pdf.fonttype": 3}):
        assert main(["job.srv", "--figures", "new/figures"]) == 0
    files = {path.name: path.read_bytes() for path in Path("new/figures").iterdir()}
    assert {"captions.txt", "fit-differ-estimates.pdf", "fit-differ-estimates.png"} <= set(files)
    assert struct.unpack(">I", files["fit-differ-estimates.png"][16:20]) == (3.4 * 600,)
    assert b"/FontFile2" in files["fit-differ-estimates.pdf"]
    assert b"/Type3" not in files["fit-differ-estimates.pdf"]
    assert files["captions.txt"].startswith(
        b"fit-differ-estimates: Fit differ. Estimates with 95% intervals."
    )


def test_names_that_no_file_can_have_neither_collide_nor_leave_the_folder():
    paths = Results(fits=Named([bare("../A:b"), bare("a B")])).save_figures("out")
    assert sorted(Path("out").iterdir()) == sorted(paths)
    assert [path.stem for path in paths[::2]] == ["fit-a-b-phi-frac", "fit-a-b-phi-frac-2", "captions"]


@pytest.mark.parametrize("name", ["fit-differ-estimates.png", "captions.txt"])
def test_no_figure_is_written_if_one_would_replace_the_job(name, capsys):
    Path("job.srv").rename(name)
    assert main([name, "--figures", "."]) == 2
    assert "would replace" in capsys.readouterr().err
    with pytest.raises(survivpy.JobError, match="would replace"):
        survivpy.run(name)[0].save_figures(".")
    assert {path.name: path.read_text("utf-8") for path in Path().iterdir()} == {name: JOB}


def test_a_figure_that_fails_to_be_written_leaves_the_old_one_whole(monkeypatch):
    before = {path: path.read_bytes() for path in bare("a").save_figures("out")}

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(survivpy.JobError, match="the disk is full"):
        replace(bare("a"), curves=(curve_of("PHI(1)", r"$\frac{$", 0.8),)).save_figures("out")
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


@pytest.mark.parametrize(("converged", "title"), [(True, ""), (False, "Fit a, NOT CONVERGED")])
def test_a_figure_for_a_journal_has_a_title_only_to_warn(converged, title):
    drawing = next(b for b in blocks_of(bare("a", converged=converged)) if getattr(b, "kind", "") == "curves")
    assert draw(drawing, titled=False)[0].figure.get_suptitle() == title


def test_latex_and_markdown_from_the_command_line_and_from_python_are_the_same():
    assert main(["job.srv", "--latex", "a.tex", "--markdown", "a.md"]) == 0
    results = survivpy.run("job.srv")
    survivpy.save(results, "b.tex")
    assert Path("a.tex").read_text("utf-8") == Path("b.tex").read_text("utf-8") == results.to_latex()
    assert Path("a.md").read_text("utf-8") == results.to_markdown()
    assert r"S(1) & 0.800 & 0.040 & " in results[0].parameters.to_latex()
