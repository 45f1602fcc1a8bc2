from pathlib import Path

import pytest

import survivpy

EXAMPLES = Path(__file__).parents[2] / "examples"
FROGS = ("OCCUPANCY", EXAMPLES / "study-frogs.csv", {"sessions": (3, 3, 3)})
PLOVERS = ("NEST", EXAMPLES / "study-plovers.csv", {})
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize(
    ("study", "formula", "target", "source", "name"),
    [
        (FROGS, "P ~ rain", "P(1,1)", "rain_1", "rain"),
        (PLOVERS, "S ~ nestage", "S(5)", "AgeFound", "nestage"),
    ],
)
def test_a_column_behind_a_covariate_is_not_taken_for_one_that_the_fit_lacks(
    study, formula, target, source, name
):
    fit = survivpy.study(*study[:2], **study[2]).fit(formula, starts=1)
    with pytest.raises(survivpy.JobError, match=f"set {name} instead"):
        fit.predict(target, **{source: [1, 2]})
    one, other = fit.predict(target, **{name: [1, 2]})
    assert one.estimate != other.estimate


def test_a_prediction_above_one_is_no_probability():
    model = survivpy.study(*FROGS[:2], **FROGS[2])
    fit = model.fit("P ~ rain, LINK=LOG; PREDICT P(1,1) AT rain = 30", starts=1)
    assert any("P(1,1) at rain=30" in w.message for w in fit.warnings if w.code == "not-a-probability")
    with pytest.warns(survivpy.JobWarning, match="outside the range"):
        fit.predict("P(1,1)", rain=30)
    mended = model.fit("P ~ rain; PREDICT P(1,1) AT rain = 30", starts=1)
    assert "not-a-probability" not in {w.code for w in mended.warnings}
