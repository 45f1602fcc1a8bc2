import shutil
import string
import subprocess
from dataclasses import replace
from html.parser import HTMLParser

import pytest

from survivpy.report.formats import brief
from survivpy.report.output import as_text
from survivpy.results import Named
from tests.report.samples import estimate, everything, fit, only

AWKWARD = r"[1] *a* \input{x} $x^2$ 50% a_b #1 <b>|~ &amp; `c` [l](u) a--b @me" + " " + string.punctuation


def test_the_tables_of_a_paper_are_rounded_to_their_errors():
    assert "| PHI(1:6)  |    0.560 | 0.025 | 0.511 to 0.609 |" in as_text(only(fit()), "markdown")
    assert r"PHI(1:6) & 0.560 & 0.025 & 0.511 to 0.609 \\" in as_text(only(fit()), "latex")


@pytest.mark.parametrize(
    ("value", "se", "text"),
    [(1234.56, 87.0, "1235"), (-0.038875, 0.0084, "-0.0389"), (0.99962, 0.02, "0.9996"), (1.0, None, "1.00")],
)
def test_rounding(value, se, text):
    assert brief(value, se) == text


@pytest.mark.parametrize("form", ["latex", "markdown"])
def test_what_qualifies_a_number_goes_with_it(form):
    assert "DID NOT CONVERGE" in as_text(only(fit(converged=False)), form)
    text = as_text(only(everything()["winter"]), form)
    assert all(
        words in text for words in ("redundant value is not", "held by its bound", "0.050", "We fitted")
    )


def test_only_the_best_fit_has_its_estimates_unless_all_are_asked_for():
    assert "Fits, ranked by AICc" in (text := as_text(everything(), "markdown"))
    assert "from the fit constant" in text and "from the fit winter" not in text
    assert "from the fit winter" in as_text(everything(), "markdown", all_fits=True)


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, _):
        self.tags += [tag] * (tag not in ("col", "colgroup"))

    def handle_data(self, data):
        self.texts.append(data)


@pytest.mark.skipif(not shutil.which("pandoc"), reason="pandoc is not on the PATH")
@pytest.mark.parametrize("dialect", ["gfm", "markdown-smart"])
def test_users_text_comes_back_from_markdown_as_it_was(dialect):
    def parsed(word):
        text = as_text(everything(word), "markdown", all_fits=True)
        command = ["pandoc", "-f", dialect, "-t", "html", "--wrap=none"]
        return Parsed(
            subprocess.run(command, input=text, capture_output=True, encoding="utf-8", check=True).stdout
        )

    plain, awkward = parsed("winter"), parsed(AWKWARD)
    assert awkward.tags == plain.tags and "table" in plain.tags
    assert AWKWARD in awkward.texts


def test_users_text_is_escaped():
    results = only(fit(parameters=[estimate("A", label=r"\input{x} 5% | <b> $a_1$")]))
    assert r"\\input\{x\} 5% \| \<b\> \$a\_1\$" in as_text(results, "markdown")
    latex = r"\textbackslash{}input\{x\} 5\% \textbar{} \textless{}b\textgreater{} \$a\_1\$"
    assert latex in as_text(results, "latex")


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="there is no LaTeX")
def test_the_latex_compiles_with_awkward_text_and_a_table_of_several_pages(tmp_path):
    results = everything(AWKWARD)
    long = fit("long", [estimate(f"S({i})", i / 1000, 0.01) for i in range(1, 121)])
    text = as_text(replace(results, fits=Named([*results.fits, long])), "latex", all_fits=True)
    preamble = r"\documentclass{article}" + text.splitlines()[0].removeprefix("% Needs")
    (tmp_path / "a.tex").write_text(f"{preamble}\\begin{{document}}\n{text}\\end{{document}}", "utf-8")
    command = ["pdflatex", "-no-shell-escape", "-halt-on-error", "-interaction=batchmode", "a.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120).returncode == 0
    printed = subprocess.run(["pdftotext", "a.pdf", "-"], cwd=tmp_path, capture_output=True).stdout
    assert all(words in printed for words in (rb"\input{x}", b"50%", b"S(120)"))
