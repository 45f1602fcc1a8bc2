"""The docs are run: their jobs, their Python and their links."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote

import pytest

from survivpy.cli.commands import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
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
