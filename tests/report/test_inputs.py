"""No output replaces a file that was opened, however its name was spelt."""

from pathlib import Path

import pytest

import survivpy
from survivpy.cli.commands import main
from survivpy.report import inputs

FILES = {
    "work/data/w.txt": "111 5;\n110 4;\n101 3;\n100 6;\n",
    "work/data/estimates.csv": "x\n1\n",
    "work/job.txt": r"PROC STUDY CJS FILE='data\W.TXT'; READ FILE='DATA\Estimates.csv';"
    "PROC ESTIMATE; PHI ~ 1; P ~ 1;",
}
OUTPUTS = [("-o", "work/data/w.txt"), ("--csv", "work/data"), ("-o", "work/job.txt")]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("work/data").mkdir(parents=True)
    for name, text in FILES.items():
        Path(name).write_text(text, "utf-8")
    yield
    assert {name: (tmp_path / name).read_text("utf-8") for name in FILES} == FILES


@pytest.mark.parametrize("output", OUTPUTS)
def test_run(output, capsys):
    assert main(["work/JOB.TXT", *output]) == 2
    assert "would replace" in capsys.readouterr().err


@pytest.mark.parametrize("output", OUTPUTS)
def test_report_from_another_folder(output, capsys, monkeypatch):
    monkeypatch.chdir("work")
    assert main(["job.txt", "--json", "../saved.json"]) == 0
    monkeypatch.chdir("..")
    monkeypatch.setattr(inputs, "_opened", set())
    assert main(["report", "saved.json", *output]) == 2
    assert "would replace" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("target", ["data/w.txt", "data", "job.txt"])
def test_saving_a_lone_fit_from_another_folder(target, monkeypatch):
    fit = survivpy.run("work/job.txt").fits[0]
    monkeypatch.chdir("work")
    with pytest.raises(survivpy.JobError, match="would replace"):
        survivpy.save(fit, target)
