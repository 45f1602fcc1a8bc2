import io
import sys
from dataclasses import fields, is_dataclass

import matplotlib
import numpy as np
import pytest
from matplotlib.text import Text

from survivpy.report.presenter import ResultPresenter
from survivpy.results import Cell, Named, Shown, _Record
from tests.report.samples import HOSTILE, estimate, everything, fit, large


@pytest.fixture(autouse=True)
def presenter(monkeypatch):
    monkeypatch.setattr(Shown, "presenter", ResultPresenter, raising=False)


def parts(value):
    """Every result inside this one."""
    if isinstance(value, Shown):
        yield value
    if is_dataclass(value):
        value = tuple(getattr(value, f.name) for f in fields(value))
    if isinstance(value, tuple):
        for item in value:
            yield from parts(item)


def test_every_kind_of_result_can_be_shown():
    results = list(parts(everything(HOSTILE)))
    assert {type(result) for result in results} == {
        kind for base in (Shown, *Shown.__subclasses__()) for kind in base.__subclasses__()
    } - {_Record}
    for result in results:
        assert repr(result).strip()
        assert "<script" not in result._repr_html_()
        assert result.to_latex().strip() and "<script>" not in result.to_markdown()
        assert len(result.to_frame()) or result == ()


def test_a_repr_gives_the_answer_without_the_detail():
    assert "PHI(1:6)   0.560243  0.025133" in repr(fit())
    assert "0.560243" in repr(fit().parameters["phi(3)"])
    assert "Observed and expected" not in repr(everything())
    assert "Ranking by AICc" in repr(everything().fits)


def test_frames_hold_unrounded_numbers():
    results = everything()
    assert results["constant"].to_frame().set_index("name").loc["CP(4)", "se"] == 0.0285858
    assert list(results.fits.to_frame()["weight"]) == [0.2689, 0.7311]
    assert list(results["constant"].to_frame("cells")["expected"]) == [8.8, 13.2]
    assert list(results.simulations[0].to_frame("replicates")["kernel"]) == [-10, -11]
    assert results["constant"].to_frame()["profile_lower"].dtype == float


def test_a_misspelt_table_draws_a_suggestion():
    with pytest.raises(ValueError, match="Did you mean cells"):
        fit().to_frame("cels")


def test_without_pandas_the_message_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        fit().to_frame()


def test_estimates_are_drawn_at_their_times_with_their_intervals_and_marks():
    parameters = [
        estimate("P(2)", 0.5, 0.1),
        estimate("P(3)", 1.0, status="bound", profile_lower=0.8, profile_upper=1.0),
        estimate("P(4)", 0.2, status="redundant"),
    ]
    (figure,) = Named(parameters).plot()
    (axes,) = figure.axes
    points = {line.get_marker(): line.get_xydata().tolist() for line in axes.lines}
    assert (points["o"], points["^"], points["x"]) == ([[2, 0.5]], [[3, 1.0]], [[4, 0.2]])
    bars = [segment for segment in axes.collections[0].get_segments() if len(segment)]
    assert np.allclose(bars, [[[2, 0.3], [2, 0.7]], [[3, 0.8], [3, 1.0]]])
    assert [t.get_text() for t in figure.legends[0].texts] == ["on a bound", "redundant: not an estimate"]
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_the_map_puts_each_residual_at_its_cohort_and_cell():
    cells = tuple(Cell(i, j, 1, 0.1, 1, r) for i, j, r in [(1, 1, 0.5), (1, 2, -2.0), (3, 1, 1.5)])
    image = fit(cells=cells).plot()[-1].axes[0].images[0]
    assert image.get_array().tolist() == [[0.5, -2.0], [None, None], [1.5, None]]
    assert list(image.get_extent()) == [0.5, 2.5, 3.5, 0.5]


def test_a_coarse_map_does_not_hide_a_strong_correlation():
    (figure,) = large().fits[0].covariance.plot()
    assert figure.axes[0].images[0].get_array().min() == pytest.approx(-0.9)


def test_users_text_is_not_mathematics_whatever_their_settings():
    before = dict(matplotlib.rcParams)
    word = r"$\frac{$"
    figures = everything(word).plot()
    assert dict(matplotlib.rcParams) == before
    assert sum(word in text.get_text() for figure in figures for text in figure.findobj(Text)) > 8
    figures[0].savefig(io.BytesIO(), format="png")  # as mathematics, the word is a syntax error
    with matplotlib.rc_context({"text.usetex": True}):
        (figure,) = Named([estimate(f"X({word},1)"), estimate(f"X({word},2)")]).plot()
    assert not any(text.get_usetex() or text.get_parse_math() for text in figure.findobj(Text))
