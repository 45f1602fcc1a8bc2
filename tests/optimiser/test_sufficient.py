"""Replicates fitted by their sufficient statistics are those of the whole likelihood."""

import numpy as np
import pytest
from pytest import approx

import survivpy
from survivpy.simulation import experiments, replicates

RECAPTURES = """PROC MODEL NPAR=10 ADDCELL;
INLINE DO I = 1, 5; INLINE U = {first};
INLINE   DO J = I, 5; INLINE P(J-I+1, I) = U*S(J)*S(5+J); INLINE U = U*S(J)*{missed};
INLINE END DO; INLINE END DO; {more}
""" + "".join("COHORT=400;" + "0:;" * n for n in range(5, 0, -1))


def simulated(monkeypatch, model, fit, nsim=450):
    seen, refits, draw, drawn = [], experiments._refits, replicates.draw, []
    monkeypatch.setattr(experiments, "_refits", lambda *a: seen.append(refits(*a)) or seen[-1])
    monkeypatch.setattr(replicates, "draw", lambda *a: drawn.append(draw(*a)) or drawn[-1])
    job = f"{model} PROC SIMULATE NSIM={nsim} SEED=4; ALL=.6; PROC ESTIMATE {fit}; S(10) = S(9);"
    kept = survivpy.loads(job).run(workers=1).simulations[0].fits[0].replicates
    return kept, seen[0][0], np.vstack([counts for counts, _ in drawn])


@pytest.mark.parametrize("information", ["observed", "expected"])
@pytest.mark.parametrize(
    ("first", "missed", "more", "used"),
    [
        ("1", "(1 - S(5+J))", "", True),
        ("0.9", "(1 - S(5+J))*S(J)", "INLINE PENALTY = 20*(S(1) - S(2))**2;", True),
        ("(S(1) - 2)*(S(2) - 1.1)", "(1 - S(5+J))", "", False),  # two negative factors have no logs
    ],
)
def test_each_replicate_is_what_a_single_fit_gives(monkeypatch, information, first, missed, more, used):
    model = RECAPTURES.format(first=first, missed=missed, more=more)
    kept, refit, counts = simulated(monkeypatch, model, f"INFORMATION={information}")
    assert bool(refit.sufficient) == used and kept.converged.all()
    single = survivpy.loads(model).model
    for k in (0, 1, 449):
        rows = [row[:-1] for row in np.split(counts[k], np.cumsum([6, 5, 4, 3]))]
        fit = single.fit("S(10) = S(9)", counts=rows, information=information, initial="ALL=.6")
        assert kept.kernel[k] == approx(fit.kernel, abs=1e-8)
        assert kept.estimate[k] == approx([fit.parameters[n].estimate for n in kept.names], abs=1e-6)
        errors = [fit.parameters[n].se or np.nan for n in kept.names]
        assert kept.se[k] == approx(errors, rel=1e-5, nan_ok=True)


def test_chunks_fitted_together_draw_what_they_would_alone(monkeypatch):
    model = RECAPTURES.format(first="1", missed="(1 - S(5+J))", more="")
    alone = simulated(monkeypatch, model, "", 5500)[0]
    sizes, run = [], replicates.CellExperiment.run_together
    monkeypatch.setattr(experiments, "_BATCHES", 1)
    monkeypatch.setattr(
        replicates.CellExperiment, "run_together", lambda e, c: sizes.append(len(c)) or run(e, c)
    )
    assert simulated(monkeypatch, model, "", 5500)[0].estimate == approx(alone.estimate, abs=1e-6)
    assert sizes == [4, 2]
