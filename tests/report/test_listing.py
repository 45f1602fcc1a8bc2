import math
import re
import subprocess
import sys
from dataclasses import replace

from survivpy.diagnostics import Notice
from survivpy.report.listing import listing
from survivpy.results import Average, Covariance, DataTable, GoodnessOfFit, Named, RatioTest, Results
from tests.report.samples import HOSTILE, estimate, everything, fit, large, only, simulation, tied


def rows(results):
    """The listing's lines, with the spaces that align them taken out."""
    return [" ".join(line.split()) for line in listing(results).splitlines()]


def test_the_answer_comes_first():
    text = listing(only(fit()))
    assert text.isascii()
    assert text.splitlines()[7:10] == [
        "  Parameter  Estimate        SE     95% interval",
        "  PHI(1:6)   0.560243  0.025133  0.510549  0.608758",
        "  CP(2:7)    0.902583  0.028586  0.830483  0.946011",
    ]
    assert "-2 log L 666.838    parameters 2" in text
    assert "G 23.70 on 19 df, p = 0.2100    Pearson 43.90    pooled Pearson 6.50 on 7 df" in text


def test_covariances_correlations_and_cells_follow():
    lines = rows(only(fit()))
    assert "CP(2) -3.0000e-04 9.0000e-04" in lines
    assert "CP(2) -0.500 1.000" in lines  # -3 / sqrt(4 * 9)
    assert "1 1 11 8.800 0.400000 0.742 next year" in lines


def test_every_label_of_a_tied_set_is_shown():
    first, second = tied(["S(1)", "S(2)"], 0.5, 0.1)
    lines = rows(only(fit(parameters=[replace(first, label="Adults"), replace(second, label="Young")])))
    assert "S(1:2) 0.500000 0.100000 0.300000 0.700000 S(1): Adults" in lines
    assert "S(2): Young" in lines


def test_a_line_never_speaks_for_a_parameter_that_differs():
    parameters = [estimate("S(1)", 0.5), estimate("S(2)", 0.6, tied_to="S(1)"), estimate("S(3)", 0.5)]
    lines = rows(only(fit(parameters=parameters, covariance=None)))
    assert [line[:13] for line in lines if line.startswith("S(")] == [
        "S(1) 0.500000",
        "S(2) 0.600000",
        "S(3) 0.500000",
    ]


def test_each_status_is_spelt_out():
    lines = rows(everything())
    assert "PHI(winter,2) 1.000000 0.750000 1.000000 on a bound" in lines
    assert "PHI(other,1) 0.900000 fixed" in lines
    assert "PHI(other,2) 0.710000 redundant" in lines
    assert "SPARE unused" in lines


def test_a_missing_error_or_end_point_is_said_to_be_missing():
    parameters = [estimate("A", 2.0, None, profile_lower=1.0)]
    assert "A 2.000000 1.000000 unknown no SE" in rows(only(fit(parameters=parameters)))


def test_a_fit_that_did_not_converge_is_marked_wherever_it_appears():
    results = everything()
    results = replace(results, fits=Named([results.fits[0], replace(results.fits[1], converged=False)]))
    lines = rows(results)
    assert lines[3].startswith("*** NOT CONVERGED: constant.")
    assert "Fit constant, converged" not in lines
    for start in ("constant 670.866", "constant winter", "PHI(1:6) 0.560243", "CP(2:7) 0.902583"):
        assert "NOT CONVERGED" in next(line for line in lines if line.startswith(start))
    assert "*** These averages include constant, which DID NOT CONVERGE." in lines


def test_a_fit_with_nothing_defined_is_still_listed():
    nothing = GoodnessOfFit(None, None, 0, None, None, None, None)
    flat = Covariance(("A", "B"), ((0.0, 0.0), (0.0, -1.0)))
    bad = fit(converged=False, kernel=-math.inf, aic=math.inf, aicc=None, gof=nothing, covariance=flat)
    text = listing(only(bad))
    assert "THIS FIT DID NOT CONVERGE" in text
    assert "-2 log L undefined" in text
    assert not re.search(r"\b(nan|inf|None)\b", text)


def test_every_warning_is_printed_once():
    results = everything()
    stray = Notice("several-maxima", "Two maxima were found.", None, "constant")
    text = listing(replace(results, warnings=(*results.warnings, stray)))
    for message in (
        "winter is not an option.",
        "PHI is held by its bound",
        "maxima were found. [fit constant",
    ):
        assert text.count(message) == 1


def test_the_ranking_is_best_first_and_names_its_criterion():
    lines = rows(everything())
    assert lines[lines.index("Ranking by AICc") + 4].startswith("constant 670.866 0.000 0.7311 2")
    inflated = Results(fits=Named(replace(each, c_hat=1.5) for each in everything().fits))
    assert "Ranking by QAICc" in rows(inflated)
    assert "c-hat 1.5" in listing(inflated)


def test_a_doubtful_p_value_is_bracketed_with_its_reason():
    tests = [
        RatioTest("a vs b", "a", "b", 3.841, 1, 0.05, True),
        RatioTest("a vs c", "a", "c", 3.841, 1, 0.05, False),
        RatioTest("a vs d", "a", "d", 30.0, 1, 4e-8, True, True, 1 / 199, 200, 198, 5),
    ]
    lines = rows(Results(tests=Named(tests)))
    assert "a b 3.841 1 0.0500" in lines
    assert any(line.endswith("(0.0500) not nested") for line in lines)
    assert "a d 30.000 1 (<0.0001) 0.0050 on a bound" in lines
    assert "Bootstrap of a vs d: 200 data sets, 198 converged, seed 5." in lines


def test_the_p_value_of_a_fit_with_observations_is_pearsons():
    text = listing(only(everything().fits[0]))
    assert "Pearson 43.90 on 19 df, p = 0.2100    G 23.70 " in text
    assert "2 10 poisson 6 4.00000 1.000 2" in rows(everything())


def test_an_average_over_a_redundant_value_is_flagged():
    results = replace(everything(), averages=Named([Average("PHI(other,2)", 0.7, None)]))
    assert "without the fits in which they are redundant: PHI(other,2)." in listing(results)


def test_a_study_opens_the_listing():
    text = listing(everything())
    assert text.index("animals 294    occasions 7") < text.index("Ranking") < text.index("3.SR")


def test_models_are_told_apart():
    lines = rows(Results(fits=Named([fit("a"), fit("a", [estimate("Q")], model=2)])))
    assert lines.index("Model 2") < lines.index("Q 0.500000 0.050000 0.400000 0.600000")
    assert "Model 2, fit a, converged: details" in lines
    assert not any("Ranking" in line or "not ranked" in line for line in lines)


def test_a_simulation_shows_what_went_wrong_too():
    lines = rows(Results(simulations=(simulation(partial=True, requested=9000),)))
    assert "Simulation, PARTIAL: 4,000 replicates, seed 7" in lines
    assert "*** INTERRUPTED after 4,000 of 9,000 replicates. These results are partial." in lines
    assert "converged 3,990 failed 10 with an estimate on a bound 31 parameters 2" in lines
    assert "S(1) 0.800000 0.801200 0.001200 0.040100 0.039700 0.9475" in lines
    assert "S(1) 0.000600 0.000400 0.000100 0.0035 31 32" in lines
    assert "same vs differ 1 0.6712 0.0074 3990" in lines


def test_long_and_hostile_text_stays_inside_100_columns():
    for word in (HOSTILE, "x" * 300, "long words " * 30):
        text = listing(everything(word))
        assert max(map(len, text.splitlines())) <= 100
        assert "\x1b" not in text
        assert "0.600000" in text


def test_a_wide_table_is_cut_into_panels_without_losing_a_number():
    values = [[float(1000 + 60 * i + j) for j in range(60)] for i in range(3)]
    wide = DataTable("m-array", ("Release", *map(str, range(60))), tuple(("r", *row) for row in values))
    text = listing(Results(studies=(replace(everything().studies[0], tables=(wide,)),)))
    assert max(map(len, text.splitlines())) <= 100
    assert sorted(map(int, re.findall(r"\b1\d{3}\b", text))) == list(range(1000, 1180))


def test_a_large_job_lists_every_cell_and_only_the_strongest_correlations():
    lines = rows(large())
    assert 20_099 < len(lines) < 20_700
    assert lines[lines.index("Between And Correlation Covariance") + 1] == "S(8) S(301) -0.900 -9.0000e-03"


def test_text_needs_no_heavy_library():
    modules = ", ".join(f"survivpy.report.{m}" for m in ("listing", "json_format", "output", "presenter"))
    heavy = "{'matplotlib', 'jinja2', 'pandas'}"
    code = f"import sys, {modules}; print(survivpy.report.presenter.ResultPresenter().text("
    code += f"survivpy.results.Results('T')), {heavy} & set(sys.modules))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["T", "=", "set()"]


def test_long_tables_do_not_bury_the_answer():
    big = DataTable("m-array", tuple(map(str, range(30))), ((7777.0,) * 30,) * 30)
    many = fit(parameters=[estimate(f"S({i})", i / 100) for i in range(1, 60)])
    text = listing(replace(only(many), studies=(replace(everything().studies[0], tables=(big,)),)))
    places = [text.index(words) for words in ("AICc", "S(59)", "Under Details", "Details\n=", "7777")]
    assert places == sorted(places)
