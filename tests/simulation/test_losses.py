import pandas as pd
import pytest

import survivpy
from survivpy.simulation.chains import Source

pytestmark = pytest.mark.filterwarnings("ignore")
HISTORIES = ["1000", "0100", "0010", "0001", "1100", "0110", "0011", "1010", "0101", "1110", "0111"]


def study(kind, lost):
    return survivpy.study(kind, pd.DataFrame({"ch": [*HISTORIES, "1100"], "freq": [20] * 11 + [lost]}))


def test_where_only_recaptures_were_lost_no_new_animal_is(monkeypatch):
    drawn, draw = [], Source.draw
    monkeypatch.setattr(Source, "draw", lambda *given: drawn.append(draw(*given)) or drawn[-1])
    study("CLOSED", -25).fit("P ~ 1; C ~ P", bootstrap=5, seed=1, workers=1)
    assert {tuple(row) for each in drawn for row in each.events[each.lost].tolist()} == {(2, 2, 0, 0)}


@pytest.mark.parametrize("lost", [-25, 25])
def test_popans_size_has_a_truth_only_without_losses(lost):
    run = study("POPAN", lost).simulate(
        "PHI = 0.8; P = 0.5; PENT = 0.2; N = 400", "PHI ~ 1; P ~ 1; PENT ~ 1", nsim=2, seed=1, workers=1
    )
    assert (run.fits[0].parameters["SIZE(3)"].truth is None) == (lost < 0)
