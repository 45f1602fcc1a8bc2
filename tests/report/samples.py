"""Results built by hand, so that the report is tested apart from the engine."""

from dataclasses import replace

import numpy as np

from survivpy.diagnostics import Notice
from survivpy.results import (
    Average,
    Cell,
    Components,
    ContingencyTest,
    Covariance,
    Curve,
    DataTable,
    Estimate,
    Failure,
    Fit,
    GoodnessOfFit,
    Importance,
    Named,
    Observation,
    RatioTest,
    Replicates,
    Results,
    SimulatedEstimate,
    SimulatedFit,
    SimulatedTest,
    Simulation,
    StudySummary,
)

HOSTILE = '=1+1 <script>alert(1)</script> $\\frac{$ {{7*7}} "é" &amp; \x1b[2J鳥'


def estimate(name, value=0.5, se=0.05, status="estimated", **more):
    if status != "estimated":
        se = None
    ends = (None, None) if se is None else (value - 2 * se, value + 2 * se)
    return replace(Estimate(name, None, value, se, *ends, None, None, status), **more)


def tied(names, value, se, **more):
    return [estimate(n, value, se, tied_to=names[0] if i else None, **more) for i, n in enumerate(names)]


def fit(name="constant", parameters=None, **more):
    """The dippers' constant model, as Program MARK reports it."""
    if parameters is None:
        parameters = [
            *tied([f"PHI({i})" for i in range(1, 7)], 0.5602430, 0.0251330, lower=0.5105493, upper=0.6087577),
            *tied([f"CP({i})" for i in range(2, 8)], 0.9025833, 0.0285858, lower=0.8304826, upper=0.9460113),
        ]
    plain = Fit(
        name=name,
        converged=True,
        loglik=-30.5,
        kernel=-333.41883,
        n_parameters=2,
        n_effective=426.0,
        aic=670.83766,
        aicc=670.86603,
        c_hat=1.0,
        qaicc=670.86603,
        delta=None,
        weight=None,
        parameters=Named(parameters),
        derived=Named(),
        coefficients=Named(),
        covariance=Covariance(("PHI(1)", "CP(2)"), ((4e-4, -3e-4), (-3e-4, 9e-4))),
        gof=GoodnessOfFit(23.7, 43.9, 19, 0.21, 6.5, 7, 0.48),
        cells=(Cell(1, 1, 11.0, 0.4, 8.8, 0.7416, "next year"), Cell(1, 2, 11.0, 0.6, 13.2, -0.6055)),
    )
    return replace(plain, **more)


def only(one_fit):
    return Results("Dippers", Named([one_fit]), warnings=one_fit.warnings)


def simulation(word="differ", **more):
    behaviour = SimulatedEstimate(
        "S(1)", 0.8, 0.8012, 0.0401, 0.0397, 0.9475, 0.0012, 0.0006, 0.0004, 0.0001, 0.0035, 31, 32,
        edges=(0.6, 0.7, 0.8, 0.9), counts=(90, 1900, 2000),
    )  # fmt: skip
    replicates = Replicates(
        ("S(1)", word),
        np.array([[0.75, 0.5], [1.0, 0.25]]),
        np.array([[0.04, 0.03], [np.nan, 0.02]]),
        np.array([-10.0, -11.0]),
        np.array([True, False]),
    )
    fits = [
        SimulatedFit(word, 3990, Named([behaviour, replace(behaviour, name=word)]), 10, 31, 2, replicates)
    ]
    tests = [SimulatedTest(f"same vs {word}", 1, 0.6712, 0.0074, True, 3990)]
    return replace(Simulation(4000, 7, Named(fits), Named(tests), requested=4000), **more)


def curve_of(name, covariate="mass", level=0.5, **more):
    rates, errors = (level - 0.1, level, level + 0.1), (0.05, 0.02, 0.05)
    band = (tuple(r + side * 2 * e for r, e in zip(rates, errors, strict=True)) for side in (-1, 1))
    plain = Curve(name, covariate, (name,), (10.0, 20.0, 30.0), rates, errors, *band, (10, 20, 30), (4, 8))
    return replace(plain, **more)


def everything(word="winter"):
    """Results with one of each thing, and with `word` wherever a user's text can go."""
    warning = Notice("at-bound", f"PHI is held by its bound, {word}.", 12, word)
    curve = ((0.7, 5.0), (0.75, 3.84), (0.9, 1.0), (1.0, 0.0))
    parameters = [
        estimate(f"PHI({word},1)", 0.6, label=word),
        estimate(f"PHI({word},2)", 1.0, status="bound", profile_lower=0.75, profile_upper=1.0, profile=curve),
        estimate("PHI(other,1)", 0.9, status="fixed"),
        estimate("PHI(other,2)", 0.71, status="redundant"),
        estimate("SPARE", None, status="unused"),
    ]
    mean = estimate(f"PHI:{word}", 0.7, 0.03)
    shrunk = [estimate(f"PHI({word},1)", 0.64, 0.04), estimate(f"PHI({word},2)", 0.87, 0.06)]
    general = fit(
        word,
        parameters,
        qaicc=672.86603,
        delta=2.0,
        weight=0.2689,
        n_parameters=3,
        derived=Named(estimate(f"N({year})", 1000.0 * (year - 1980), 300.0) for year in range(1990, 1994)),
        coefficients=Named([estimate(f"PHI:{word}", -0.3, 0.1)]),
        covariance=Covariance((f"PHI({word},1)", word), ((4e-4, 1e-4), (1e-4, 1e-4))),
        cells=(Cell(1, 1, 3.0, 0.25, 2.0, 0.7071, word), Cell(2, 1, 0.0, 0.0, 0.0, None)),
        cohort_captions=(word, None),
        observations=(
            Observation("normal", 9, -1.5, -1.25, -0.5, 1.0),
            Observation("poisson", 10, 6.0, 4.0, 1.0, 2.0),
        ),
        axes={"PHI": (word, "time")},
        notes=(f"A note on {word}.",),
        warnings=(warning,),
        statements=f"PHI ~ {word}; CP ~ 1",
        curves=(curve_of(f"PHI({word},1)", word), curve_of("PHI(other,1)", word)),
        components=Named([Components("PHI", Named([mean]), 0.05, 0.02, 0.11, Named(shrunk))]),
        times={"PHI": (word, "spring")},
    )
    study = StudySummary(
        "CJS", word, 294.0, 7, (word, "other"), (141.0, 153.0), 2.0, (word,),
        (DataTable(word, ("Release", word, "3"), ((word, 11.0, 2.0), ("2", None, 24.0))),),
        (ContingencyTest("3.SR", word, 5.2759, 5, 0.3831),),
    )  # fmt: skip
    return Results(
        title=word,
        fits=Named([general, fit(delta=0.0, weight=0.7311)]),
        tests=Named([RatioTest(f"constant vs {word}", "constant", word, 0.03, 1, 0.8625, True, True)]),
        averages=Named([Average(f"PHI({word},1)", 0.57, 0.04), Average(f"PHI({word},2)", 0.68, None)]),
        simulations=(simulation(word),),
        warnings=(Notice("unknown-option", f"{word} is not an option.", 3), warning),
        studies=(study,),
        importance=Named([Importance(f"PHI:{word}", 0.2689, 1)]),
        failures=Named([Failure(f"{word}-3", f"PHI ~ {word}", f"{word} is not a covariate", word)]),
        job_name=word,
        job_text=f"PROC TITLE {word};\n",
    )


def large():
    """A job of 200 occasions: 20,099 cells and 398 parameters, with their covariances."""
    random = np.random.default_rng(1)
    cells = tuple(
        Cell(i, j, float(random.integers(9)), random.random() * 0.5**j, random.random() * 9, random.normal())
        for i in range(1, 200)
        for j in range(1, 202 - i)
    )
    names = tuple(f"S({i})" for i in range(1, 399))
    matrix = np.eye(398) * 0.01
    matrix[7, 300] = matrix[300, 7] = -0.009
    covariance = Covariance(names, tuple(map(tuple, matrix.tolist())))
    return only(fit("big", [estimate(n, random.random()) for n in names], cells=cells, covariance=covariance))
