import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from survivpy import __version__
from survivpy.cli import commands as cli

# Two binomials: the estimates are 0.8 and 0.6, or 0.7 together.
JOB = """PROC TITLE Bécasse 鳥;
PROC MODEL NPAR=2 ADDCELL;
COHORT = 100; 80: S(1);
COHORT = 100; 60: S(2);
PROC ESTIMATE NAME=same; S(2) = S(1);
PROC ESTIMATE NAME=differ;
PROC TEST;
"""
STUDY = "PROC TITLE Bécasse 鳥; PROC STUDY CJS FILE='cells.csv'; PROC ESTIMATE; PHI ~ 1; P ~ 1;"
HISTORIES = "ch,freq\n111,20\n110,30\n101,10\n100,40\n011,25\n010,30\n"
needs_full = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {"job.srv": JOB, "study.srv": STUDY, "cells.csv": HISTORIES}.items():
        Path(name).write_text(text, "utf-8")


@pytest.fixture
def run(capsys, monkeypatch):
    def call(*arguments, stdin=""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin.encode()), "utf-8"))
        return cli.main(arguments), *capsys.readouterr()

    return call


@pytest.fixture
def no_fitting(monkeypatch):
    monkeypatch.setattr("survivpy.jobs.job.Fitted", lambda *_: pytest.fail("the fitting started"))


def process(*arguments, encoding="utf-8", python=("-m", "survivpy"), **streams):
    environment = {
        **os.environ,
        "PYTHONIOENCODING": encoding,
        "PYTHONPATH": str(Path(cli.__file__).parents[2]),
    }
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams}
    return subprocess.run([sys.executable, *python, *arguments], env=environment, timeout=120, **streams)


def test_run_is_the_default_command_and_reads_standard_input(run):
    status, listing, errors = run("run", "job.srv")
    assert (status, errors) == (0, "")
    assert re.search(r"S\(1\) +0.800000 +0.040000", listing)  # the root of 0.8 * 0.2 / 100
    assert run("job.srv")[1] == run("--workers", "1", "job.srv")[1] == listing
    assert run("-", stdin=JOB)[1] == listing.replace("job.srv", "<stdin>")


def test_all_the_outputs_at_once(run):
    assert run("job.srv", "-o", "a.txt", "--json", "a.json", "--html", "a.html", "--csv", "t/u") == (
        0,
        "",
        "",
    )
    for name in ("a.txt", "a.html"):
        assert all(text in Path(name).read_text("utf-8") for text in ("0.700000", "Bécasse 鳥"))
    assert json.loads(Path("a.json").read_bytes())["tests"][0]["name"] == "same vs differ"
    assert "differ" in Path("t/u/estimates.csv").read_text("utf-8")


def test_json_on_standard_output_has_no_warning_or_listing_in_it(run):
    status, out, errors = run("-", "--json", "-", stdin=JOB.replace("NPAR=2", "NPAR=3"))
    assert (status, len(json.loads(out)["warnings"])) == (0, 2)
    assert re.fullmatch(r"<stdin>:2: warning: in the fits same and differ: .*\[unused-parameter]\n", errors)


def test_a_fit_that_does_not_converge_gives_status_1_and_its_results(run):
    job = JOB.replace("NAME=differ", "NAME=differ MAXFN=1 STARTS=1")
    status, listing, errors = run("-", "--json", "a.json", stdin=job)
    assert (status, "Fit differ, NOT CONVERGED" in listing, "not-converged" in errors) == (1, True, True)
    assert run("report", "a.json")[0] == 1


def test_an_error_shows_its_place_and_writes_nothing(run):
    status, out, errors = run("-", "--json", "a.json", stdin=JOB.replace("60: S(2)", "60: S(2)*Q"))
    first, line, caret = errors.splitlines()
    assert (status, out, Path("a.json").exists()) == (2, "", False)
    assert first.startswith("<stdin>:4:24: error: ")
    assert line[caret.index("^")] == "Q"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.srv"], "was not found"),
        (["job"], "Did you mean job.srv?"),
        (["."], "is a folder"),
        (["binary.srv"], "binary file"),
        (["chek", "job.srv"], "Did you mean check?"),
        (["run"], "required: JOB"),
        (["job.srv", "--htm", "a"], "--htm"),
        (["job.srv", "--workers", "0"], "0 is not a whole number above zero"),
        (["check", "job.srv", "--json", "a"], "--json"),
        (["job.srv", "--json", "-", "--html", "-"], "standard output"),
        (["job.srv", "--csv", "-"], "standard output"),
        (["job.srv", "--figures", "-"], "standard output"),
        (["job.srv", "--figures", "study.srv"], "it is a file"),
        (["job.srv", "--figures", "out", "--latex", "out"], "it is a folder"),
        (["job.srv", "--markdown", "job.srv"], "would replace job.srv"),
        (["job.srv", "--json", ""], "needs a name"),
        (["job.srv", "--json", "a", "-o", "a"], "two outputs"),
        (["job.srv", "--json", "absent/a.json"], "there is no folder absent"),
        (["job.srv", "--html", "."], "it is a folder"),
        (["job.srv", "--csv", "study.srv"], "it is a file"),
        (["job.srv", "-o", "./JOB.srv"], "would replace job.srv"),
        (["study.srv", "--json", "cells.csv"], "would replace cells.csv"),
        (["study.srv", "--csv", "."], "would replace cells.csv"),
        (["examples", "job.srv"], "it is a file"),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, list) else "",
)
def test_a_wrong_command_gets_one_line_before_any_fitting(run, no_fitting, arguments, message):
    Path("binary.srv").write_bytes(bytes(range(256)) * 8)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, out, errors = run(*arguments)
    assert (status, out, errors.count("\n")) == (2, "", 1)
    assert errors.startswith("survivpy: error: ") and message in errors
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("flag", "least", "extra"),
    [
        ("--max-parameters", 1, ""),
        ("--max-nesting", 3, "INLINE X = ((((1))));"),
        ("--max-statements", 50, "INLINE DO I=1,99; INLINE X=I; INLINE END DO;"),
        ("--max-elements", 50, "INLINE DECLARE REAL X(99);"),
        ("--max-operations", 50, "INLINE X=1; INLINE DO I=1,99; INLINE X=X*S(1)+I; INLINE END DO;"),
        ("--max-file-mb", 1, "/*" + "." * 2**20 + "*/"),
    ],
    ids=range(6),
)
def test_each_limit_names_the_flag_that_raises_it(run, flag, least, extra):
    job = JOB.replace("ADDCELL;", "ADDCELL;" + extra)
    status, _, errors = run("check", "-", flag, str(least), stdin=job)
    assert (status, flag in errors) == (2, True)
    assert run("check", "-", flag, "1000", stdin=job)[0] == 0


def test_check_warns_and_refuses_without_fitting(run, no_fitting):
    assert run("check", "job.srv") == (0, "job.srv: no errors, 0 warnings; 1 model, 2 fits\n", "")
    status, out, errors = run("check", "-", stdin=JOB.replace("NAME=same", "NAME=same PROFIL"))
    assert (status, "1 warning;" in out) == (0, True)
    assert errors.startswith("<stdin>:5: warning: ") and "Did you mean PROFILE?" in errors
    assert run("check", "-", stdin=JOB.replace("S(2) = S(1)", "S(2) = 0"))[0] == 2


def test_report_repeats_the_listing_without_fitting(run, request):
    listing = run("study.srv", "--json", "a.json")[1]
    request.getfixturevalue("no_fitting")
    assert run("report", "a.json") == run("report", "-", stdin=Path("a.json").read_text("utf-8"))
    assert run("report", "a.json") == (0, listing, "")
    for arguments in (["-o", "a.json"], ["-o", "study.srv"], ["--csv", "."]):
        assert "would replace" in run("report", "a.json", *arguments)[2]
    assert run("report", "job.srv")[2].startswith("job.srv:1:1: error: this is not a whole JSON file")


def test_examples_are_listed_and_copied_but_never_over_a_users_file(run):
    assert re.search(r"dipper.srv +\w", run("examples")[1])
    assert run("examples", "mine")[0] == run("check", "mine/study-cjs.srv")[0] == 0
    Path("mine/dipper.srv").write_text("my own", "utf-8")
    assert "Copied 0 files" in run("examples", "mine")[1]
    assert Path("mine/dipper.srv").read_text("utf-8") == "my own"


def test_the_job_in_the_help_runs(run):
    status, text, _ = run("--help")
    assert (status, run()[1], run("--version")) == (0, text, (0, f"survivpy {__version__}\n", ""))
    status, listing, _ = run("-", stdin=text[text.index("PROC TITLE") : text.index("PROC TEST;")])
    assert status == 0
    assert f"{44 / 50:.6f}" in listing and f"{40 / 44:.6f}" in listing and f"{84 / 94:.6f}" in listing


def test_explain_takes_latex(run):
    assert run("explain", "job.srv")[1].startswith("1 of 1 parameters can be estimated in the fit same\n")
    assert "$S_{2}$" in run("explain", "job.srv", "--latex")[1]


@pytest.mark.parametrize(
    ("encoding", "title"), [("cp1252", "Bécasse ?"), ("cp437", "Bécasse ?"), ("ascii", "B?casse ?")]
)
def test_the_listing_survives_a_legacy_console(encoding, title):
    done = process("job.srv", encoding=encoding)
    assert (done.returncode, done.stderr, done.stdout.decode(encoding).splitlines()[0]) == (0, b"", title)


def test_on_a_cp1252_console_our_own_text_is_whole_and_files_keep_every_letter():
    Path("study.srv").write_text(STUDY.replace("ESTIMATE;", "ESTIMATE NAME='鳥é';") + "PROC TEST;", "utf-8")
    done = process("study.srv", "--latex", "a.tex", "--figures", "é", encoding="cp1252")
    shown = done.stdout.decode("cp1252")
    assert (done.returncode, "We fitted" in shown) == (0, True)
    assert all(words.endswith(("Bécasse ", "Fit ", "model fit")) for words in shown.split("?")[:-1])
    assert all("鳥é" in Path(name).read_text("utf-8") for name in ("a.tex", "é/captions.txt"))
    assert "鳥é".encode() in process("study.srv", "--markdown", "-", encoding="cp1252").stdout


def test_what_is_redirected_for_a_program_to_read_loses_no_character(run):
    Path("whole.srv").write_bytes(process("expand", "study.srv", encoding="ascii").stdout)
    whole, study = (json.loads(run(name, "--json", "-")[1]) for name in ("whole.srv", "study.srv"))
    assert whole["title"] == "Bécasse 鳥"
    assert whole["fits"][0]["kernel"] == pytest.approx(study["fits"][0]["kernel"])
    assert "Bécasse 鳥".encode() in process("job.srv", "--html", "-", encoding="cp437").stdout


@pytest.mark.parametrize("arguments", [["job.srv", "--json", "a.json"], ["--help"]])
def test_a_closed_pipe_gets_one_line(arguments):
    reader, writer = os.pipe()
    os.close(reader)
    done = process(*arguments, stdout=writer)
    os.close(writer)
    assert done.returncode == 2
    assert done.stderr.splitlines() == [b"survivpy: error: cannot write to standard output: it was closed"]
    assert Path("a.json").exists() == ("a.json" in arguments)


@needs_full
def test_a_full_disk_loses_only_the_output_that_is_on_it(run):
    status, listing, errors = run("job.srv", "--json", "/dev/full")
    assert (status, errors) == (2, "survivpy: error: cannot write /dev/full: the disk is full.\n")
    assert "0.700000" in listing
    with open("/dev/full", "wb") as full:
        done = process("job.srv", stdout=full)
    assert (done.returncode, done.stderr.count(b"\n"), b"the disk is full" in done.stderr) == (2, 1, True)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux says which file standard input is")
def test_a_redirected_job_is_not_overwritten():
    with open("job.srv", "rb") as job:
        assert process("-", "-o", "job.srv", stdin=job).returncode == 2
    assert Path("job.srv").read_text("utf-8") == JOB


def test_a_fault_of_ours_is_not_mistaken_for_a_fit_that_did_not_converge():
    done = process(
        python=("-c", "from survivpy.cli import commands as c; c.main = None; raise SystemExit(c.guarded())")
    )
    assert (done.returncode, b"a fault in survivpy" in done.stderr) == (3, True)


def test_a_plain_run_imports_nothing_heavy():
    code = (
        "import sys; from survivpy.cli.commands import main;"
        "print(main(['job.srv', '-o', 'a', '--json', 'b']), main(['study.srv', '-o', 'a']), *sys.modules)"
    )
    first, second, *modules = process(python=("-c", code)).stdout.decode().split()
    assert (first, second, "numpy" in modules) == ("0", "0", True)
    heavy = {"matplotlib", "jinja2", "sympy", "pandas", "scipy.stats", "scipy.optimize", "openpyxl"}
    assert heavy.isdisjoint(modules)


def imported_by(*arguments):
    """What a run adds to the modules that NumPy needs, once the parser's tables are in their cache."""
    code = (
        "import sys, numpy.random; before = set(sys.modules); from survivpy.cli.commands import main;"
        f"print(main({list(arguments)}), *set(sys.modules) - before)"
    )
    process("check", "job.srv")
    status, *modules = process(python=("-c", code)).stdout.decode().splitlines()[-1].split()
    assert status == "0"
    return modules


def test_one_fit_of_cells_loads_no_feature_that_it_does_not_use(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    Path("one.srv").write_text(JOB.partition("PROC ESTIMATE NAME=differ")[0], "utf-8")
    modules = imported_by("one.srv", "--json", "-")
    features = """
        api studies files.histories fortran.rows.loops fortran.rows.outcomes graph.rows.blocks
        graph.rows.markov model.outcomes model.drawable model.frame model.formulas.effects
        optimiser.laplace inference.effects inference.histories inference.curves inference.comparison
        inference.choosing.averages simulation.workers report.blocks jobs.sets
    """
    unwanted = [f"survivpy.{name}" for name in features.split()]
    unwanted += ["lark", "scipy", "threadpoolctl", "orjson", "tqdm", "logging", "multiprocessing"]
    unwanted += ["platformdirs", "shutil", "tempfile"] * (sys.platform == "linux")
    assert set(unwanted).isdisjoint(modules)
    # Each adds a thousandth to the run. Load a new feature where it is first used, or else raise this.
    assert sum(name.startswith("survivpy") for name in modules) <= 160
