"""The docs are run: their jobs, their Python and their links."""

import dataclasses
import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote

import pytest

import survivpy
from survivpy.cli.commands import main

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^ *```", re.MULTILINE | re.DOTALL)


def blocks(page, language):
    """The line number and text of each fenced block in that language."""
    text = page.read_text("utf-8")
    return [
        (text.count("\n", 0, found.start()) + 2, re.sub(rf"(?m)^{found[1]}", "", found[3]))
        for found in FENCE.finditer(text)
        if found[2] == language
    ]


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def anchors(page):
    """The anchors that GitHub makes from a page's headings."""
    headings = re.findall(r"(?m)^#+ +(.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.strip().lower()).replace(" ", "-") for heading in headings}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    copy = shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(copy)
    return copy


@pytest.mark.parametrize(
    "job",
    [pytest.param(job, id=f"{page.name}:{line}") for page in PAGES for line, job in blocks(page, "srv")],
)
def test_a_job_in_the_docs_runs(job, folder, capsys):
    (folder / "from-the-docs.srv").write_text(job, "utf-8")
    assert main(["run", "from-the-docs.srv"]) == 0, capsys.readouterr().err


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda p: p.name)
def test_the_python_on_a_page_runs_in_order(page, folder):
    # Blank lines keep the page's line numbers in a traceback.
    script = ""
    for line, code in blocks(page, "python"):
        script += "\n" * (line - 1 - script.count("\n")) + code
    (folder / "from_the_docs.py").write_text(script, "utf-8")
    done = subprocess.run(
        [sys.executable, "from_the_docs.py"],
        env={**os.environ, "MPLBACKEND": "Agg", "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("name", "mistakes"),
    [("tutorial.md", {}), ("by-hand.md", {"24: WEEKLY": "24: WEEKY", "WEEKLY**2": "WEEKLY**3"})],
)
def test_a_lesson_shows_real_output(name, mistakes, folder, capsys):
    """`mistakes` are those that the reader is asked to make in the first job."""
    page = ROOT / "docs" / name
    jobs = [job for _, job in blocks(page, "srv")]
    jobs += [jobs[0].replace(right, wrong) for right, wrong in mistakes.items()]
    for job in jobs:
        (folder / "ducks.srv").write_text(job, "utf-8")
        main(["run", "ducks.srv"])
    printed = set("\n".join(capsys.readouterr()).splitlines())
    shown = [line for _, text in blocks(page, "text") for line in text.splitlines()]
    assert shown
    assert [line for line in shown if line not in printed] == []


def test_the_tutorial_s_command_writes_the_files_that_it_names(folder):
    page = ROOT / "docs" / "tutorial.md"
    (job,) = (job for _, job in blocks(page, "srv") if "PREDICT" in job)
    (command,) = (text.split() for _, text in blocks(page, "sh") if "--figures" in text)
    (folder / "sparrows.srv").write_text(job, "utf-8")
    assert main(command[1:]) == 0
    for name in ("sparrows.html", "tables.md", "figures/model-averages-phi-mass.png"):
        assert f"`{name}`" in prose(page) and (folder / name).is_file()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_images_exist(page):
    text = re.sub(r"`[^`\n]*`", "", prose(page))
    links = re.findall(r"\]\(([^)\s]+)[^)]*\)", text) + re.findall(r'(?:src|href)="([^"]+)"', text)
    broken = []
    for link in links:
        if re.match(r"[a-z]+:", link):
            continue
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_every_warning_is_explained():
    raised = re.compile(r'(?:\bNotice|\.warn|\b_note)\(\s*"([a-z][a-z-]*)"')
    sources = (path.read_text("utf-8") for path in (ROOT / "survivpy").rglob("*.py"))
    codes = {code for source in sources for code in raised.findall(source)}
    # One for each way of raising a warning, so that the search cannot go blind.
    assert {"at-bound", "integer-division", "fit-renamed"} <= codes
    explained = set(re.findall(r"[a-z-]+", (ROOT / "docs" / "warnings.md").read_text("utf-8")))
    assert sorted(codes - explained) == []


def test_the_readme_shows_real_output(folder, capsys):
    page = ROOT / "README.md"
    (folder / "first.srv").write_text(blocks(page, "srv")[0][1], "utf-8")
    main(["run", "first.srv"])
    assert blocks(page, "text")[0][1] in capsys.readouterr().out


def reference(heading):
    """The text under a heading of the Python reference, on one line."""
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    found = re.search(rf"(?ms)^#+ {re.escape(heading)}\n(.*?)(?=^#|\Z)", text)
    assert found, f"docs/api.md has no heading {heading}"
    return " ".join(found[1].split())


def call(name, function):
    """A signature as the reference gives it, without types or `self`."""
    arguments = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    plain = inspect.Signature([each.replace(annotation=each.empty) for each in arguments])
    return f"`{name}{plain}`".replace(repr(survivpy.Limits()), "Limits()")


def check_call(name, function, heading):
    text, signature = reference(heading), call(name, function)
    assert signature in text
    arguments = set(inspect.signature(function).parameters) - {"self"}
    explained = text.replace(signature, "") + reference("Python reference")
    assert sorted(each for each in arguments if f"`{each}`" not in explained) == []


@pytest.mark.parametrize("name", [name for name in survivpy.__all__ if name != "__version__"])
def test_the_reference_has_each_export_with_its_members_and_arguments(name):
    export, text = getattr(survivpy, name), reference(name)
    if inspect.isfunction(export):
        check_call(name, export, name)
    elif export is survivpy.Limits:
        assert f"`{export()!r}`" in text
    else:
        job = survivpy.loads("PROC MODEL NPAR=1 ADDCELL; COHORT = 9; 4: S(1);")
        made = [job, job.model, survivpy.JobError("a"), survivpy.Interrupted(survivpy.Results())]
        members = {key for each in made if type(each) is export for key in vars(each)}
        members |= set(dir(export)) - set(dir(Exception)) - {"presenter", "predictor"}
        if dataclasses.is_dataclass(export):
            members |= {field.name for field in dataclasses.fields(export)}
        for member in sorted(each for each in members if not each.startswith("_")):
            value = getattr(export, member, None)
            if not inspect.isfunction(value):
                assert f"`{member}`" in text
            elif member in vars(export):
                check_call(f"{name}.{member}", value, f"{name}.{member}")
            else:
                check_call(member, value, "Methods of every result")


@pytest.mark.parametrize("page", ["studies.md", "from-mark.md"])
def test_every_study_is_listed(page):
    with pytest.raises(survivpy.JobError, match="The studies are") as refusal:
        survivpy.study("?", ROOT / "examples" / "study-voles.csv")
    kinds = set(re.findall(r"[A-Z]{3,}", refusal.value.message.partition("The studies are")[2]))
    links = re.findall(r"(?m)^\|.*\[(.*)\]\(studies/", prose(ROOT / "docs" / page))
    assert "CJS" in kinds and kinds <= set(re.findall(r"[A-Z]+", " ".join(links)))


def test_the_citation_has_this_version():
    assert f"\nversion: {survivpy.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
