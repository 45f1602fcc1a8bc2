from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import survivpy
from survivpy.results import Average, Named, Results
from tests.report.samples import curve_of, estimate, everything, fit


def labelled(result, y):
    return [axes for figure in result.plot() for axes in figure.axes if axes.get_ylabel() == y]


def corners(band):
    return {(round(x, 6), round(y, 6)) for x, y in band.get_paths()[0].vertices.tolist()}


def test_a_rate_is_drawn_against_its_covariate_with_its_band_and_the_data():
    axes = fit(curves=(curve_of("PHI(1)"),)).plot()[0].axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("mass", "PHI")
    assert axes.lines[0].get_xydata() == approx(np.array([[10, 0.4], [20, 0.5], [30, 0.6]]))
    assert corners(axes.collections[0]) == {
        (10, 0.3),
        (20, 0.46),
        (30, 0.5),
        (10, 0.5),
        (20, 0.54),
        (30, 0.7),
    }
    heights, edges, _ = axes.patches[0].get_data()
    assert (heights[1] / heights[0], list(edges)) == (approx(2), [10, 20, 30])
    low, high = axes.get_ylim()
    assert low + max(heights) * (high - low) < 0.3  # the histogram hides no part of the band


def test_an_averaged_curve_is_drawn_with_a_rug_for_a_covariate_of_time():
    curve = curve_of("PHI(1)", "rain", edges=(), counts=(), observed=(10.0, 12.0, 30.0))
    (figure,) = Results(averages=Named([Average("PHI(1)", 0.5, 0.1)]), curves=(curve,)).plot()
    assert [segment[0, 0] for segment in figure.axes[0].collections[-1].get_segments()] == [10, 12, 30]


def test_of_many_curves_the_lowest_and_the_highest_are_kept():
    curves = tuple(curve_of(f"PHI({t})", level=0.3 + 0.01 * (7 * t % 31)) for t in range(31))
    levels = [line.get_ydata()[1] for line in fit(curves=curves).plot()[0].axes[0].lines]
    assert levels == approx([0.3, 0.4, 0.5, 0.6])


def test_known_fates_give_the_product_of_the_shares_that_survive(tmp_path):
    (tmp_path / "a.inp").write_text("1100 10;\n1011 10;\n1010 30;\n", "utf-8")
    (axes,) = labelled(survivpy.study("KNOWNFATE", tmp_path / "a.inp").fit(), "survival")
    assert axes.lines[0].get_xydata() == approx(np.array([[0, 1], [1, 40 / 50], [2, 30 / 50]]), abs=1e-6)


def test_a_users_own_survival_is_not_taken_for_a_curve():
    rates = Named(estimate(f"SURVIVAL({t})", rate) for t, rate in enumerate([0.8, 0.7, 0.75], 1))
    one = fit(derived=rates, axes={"S": ("time",), "SURVIVAL": ("time",)})
    assert labelled(one, "SURVIVAL") and not labelled(one, "survival")


@pytest.mark.parametrize(
    ("family", "axis", "beside", "what"),
    [
        ("SIZE", "time", "PENT", "abundance"),
        ("N", "session", "LEAVE", "abundance"),
        ("OCCUPIED", "session", "COLONISE", "occupancy"),
    ],
)
def test_a_population_is_drawn_at_its_years(family, axis, beside, what):
    sizes = Named(estimate(f"{family}({t})", 0.2 * t) for t in (1, 2, 3))
    one = fit(
        derived=sizes, axes={family: (axis,), beside: ("time",)}, times={family: ("2016", "2017", "2019")}
    )
    (axes,) = labelled(one, what)
    bars = [[[2016, 0.1], [2016, 0.3]], [[2017, 0.3], [2017, 0.5]], [[2019, 0.5], [2019, 0.7]]]
    assert np.allclose(axes.collections[0].get_segments(), bars)
    assert axes.get_xlabel() == "year"


def test_occasions_with_names_label_their_own_ticks():
    rates = [estimate(f"CP({t})", label=name) for t, name in [(2, "June"), (3, "July")]]
    (axes,) = labelled(
        fit(parameters=rates, axes={"CP": ("time",)}, times={"CP": ("May", "June", "July")}), "CP"
    )
    assert [(t.get_position()[0], t.get_text()) for t in axes.get_xticklabels()] == [(2, "June"), (3, "July")]


def shrinkage(result):
    (axes,) = (
        a for f in result.plot() for a in f.axes if a.get_legend() and "free" in str(a.get_legend().texts)
    )
    return [list(line.get_ydata()) for line in axes.lines]


def test_shrunk_estimates_are_drawn_over_the_free_ones():
    assert shrinkage(everything()["winter"]) == [[0.6], [1.0], [0.64, 0.87], [0.64, 0.87]]


def test_a_random_effect_is_drawn_over_the_free_fit():
    free = fit("free", [estimate("S(1)", 0.3), estimate("S(2)", 0.7)], axes={"S": ("time",)})
    rates, sd = [estimate("S(1)", 0.4), estimate("S(2)", 0.6)], Named([estimate("S:sd(time)")])
    random = replace(free, name="random", parameters=Named(rates), coefficients=sd)
    assert shrinkage(Results(fits=Named([free, random])))[:2] == [[0.3, 0.7], [0.4, 0.6]]


def test_occupancy_is_drawn_through_seasons_whose_visits_have_names():
    frogs = Path(__file__).parents[3] / "examples" / "study-frogs.csv"
    one = survivpy.study("OCCUPANCY", frogs, sessions=(3, 3, 3)).fit("P ~ 1; COLONISE ~ 1; EXTINCT ~ 1")
    (axes,) = labelled(one, "occupancy")
    assert [tick.get_text() for tick in axes.get_xticklabels()] == ["y.1", "y.4", "y.7"]
