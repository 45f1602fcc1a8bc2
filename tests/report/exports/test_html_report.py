import base64
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

from survivpy.report.exports.html_report import render
from survivpy.results import DataTable, Named, Results
from tests.report.samples import HOSTILE, everything, fit, large, only


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.images = [], [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, *dict(attrs)))
        if tag == "img":
            self.images.append(
                base64.b64decode(dict(attrs)["src"].removeprefix("data:image/svg+xml;base64,"))
            )

    def handle_data(self, data):
        if data.strip() and self.lasttag not in ("style", "a"):
            self.texts.append(data.strip())

    def place(self, words):
        return next(i for i, text in enumerate(self.texts) if words in text)


@pytest.fixture(scope="module")
def page():
    return Page(render(everything()))


def test_the_answer_comes_first_each_warning_with_its_fit_and_the_job_last(page):
    order = ["is not an option", "CJS study", "Ranking by AICc", "Model averages", "Fit constant", "0.560243"]
    order += ["Fit winter", "held by its bound", "Simulation", "3.SR", "We fitted", "Covariances"]
    order += ["PROC TITLE winter;"]
    places = [page.place(words) for words in order]
    assert places == sorted(places)


def test_hostile_text_changes_no_markup_and_breaks_no_figure(page):
    hostile = Page(render(everything(HOSTILE)))
    assert hostile.tags == page.tags
    assert hostile.texts[0] == HOSTILE.replace("\x1b", " ")
    for image in hostile.images:
        assert not any(element.tag.endswith("script") for element in ElementTree.fromstring(image).iter())


def test_a_fit_that_did_not_converge_says_so_before_any_number_and_on_its_figures():
    page = Page(render(only(fit(converged=False))))
    assert page.place("THIS FIT DID NOT CONVERGE") < page.place("0.560243")
    assert page.images
    assert all(b"NOT CONVERGED" in image for image in page.images)


def test_a_job_of_20000_cells_gives_a_small_file():
    html = render(large())
    assert len(html.encode()) < 5e6
    assert len(Page(html).images) == 3
    assert "The first 1000 of 20099 rows" in html


def test_of_many_fits_all_are_listed_and_the_best_are_drawn(monkeypatch):
    monkeypatch.setattr("survivpy.report.sections.outline._MOST_FITS_DRAWN", 1)
    fits = [replace(fit(name), delta=delta, weight=0.5) for name, delta in [("worse", 1.0), ("best", 0.0)]]
    page = Page(render(Results(fits=Named(fits))))
    assert page.texts.count("0.560243") == 2
    assert page.place("Fit best") < page.place("Fit worse") < page.place("Figures are left out")


def test_empty_results_make_a_page():
    assert Page(render(Results())).texts[0] == "Results"


def test_a_wide_table_is_cut_up_without_losing_a_number():
    rows = tuple(("r", *(float(1000 + 60 * i + j) for j in range(60))) for i in range(3))
    wide = DataTable("m-array", ("Release", *map(str, range(60))), rows)
    page = Page(render(Results(studies=(replace(everything().studies[0], tables=(wide,)),))))
    assert page.texts.count("Release") > 2
    assert sorted(int(t) for t in page.texts if t.isdigit() and len(t) == 4) == list(range(1000, 1180))
