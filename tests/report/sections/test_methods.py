import re
from dataclasses import replace
from pathlib import Path

import pytest

import survivpy
from survivpy.report.sections.methods import section
from survivpy.results import Named, Results, StudySummary
from tests.report.samples import estimate, fit, only

KINDS = sorted(p.stem.upper() for p in (Path(survivpy.__file__).parent / "studies/kinds").glob("[a-z]*.py"))


def methods(results):
    _, text, *references = (block.text for block in section(results))
    return text, references


def study(kind, *families, **more):
    summary = StudySummary(kind, "C:\\data\\birds.inp", 294, 7, ("male", "female"), (141, 153), 0, **more)
    return Results(fits=Named([fit(parameters=[estimate(f"{f}(1)") for f in families])]), studies=(summary,))


def test_it_gives_the_model_the_data_c_hat_and_the_version():
    text, references = methods(study("CJS", times=tuple(map(str, range(1981, 1988)))))
    assert text == (
        "We fitted the Cormack-Jolly-Seber model (Lebreton et al. 1992) by maximum likelihood to the capture "
        "histories of 294 animals over 7 occasions (1981 to 1987), in 2 groups (male and female), read from "
        "birds.inp. We made no adjustment for overdispersion (c-hat = 1). "
        f"We used survivpy {survivpy.__version__}."
    )
    assert [each[:8] for each in references] == ["Lebreton"]


@pytest.mark.parametrize("kind", KINDS)
def test_every_study_cites_a_source_and_gives_its_reference(kind):
    text, (reference,) = methods(study(kind))
    author, year = re.search(r"(\w+)(?: et al\.| and \w+)? (\d{4})\)", text).groups()
    assert reference.startswith(author) and f" {year}. " in reference


@pytest.mark.parametrize(
    ("kind", "family", "said", "unsaid"),
    [
        ("CLOSED", "P", "Huggins", "Otis"),
        ("CLOSED", "F0", "Otis", "Huggins"),
        ("CLOSED", "PI", "Pledger", "Otis"),
        ("OCCUPANCY", "COLONISE", "multi-season", "animals"),
        ("MULTISTATE", "KNOWN", "multievent", "Brownie"),
    ],
)
def test_the_form_of_a_study_is_told_by_its_parameters(kind, family, said, unsaid):
    text, _ = methods(study(kind, family))
    assert said in text and unsaid not in text


def test_c_hat_is_credited_to_fletcher_only_if_it_is_his():
    one = fit(gof=replace(fit().gof, fletcher_c_hat=1.2345))
    assert (
        "c-hat = 1.23, estimated from the most general fit (Fletcher"
        in methods(only(replace(one, c_hat=1.2345)))[0]
    )
    assert "c-hat = 1.5. " in methods(only(replace(one, c_hat=1.5)))[0]


def test_a_model_by_hand_claims_no_study_ranking_or_test():
    text, references = methods(only(fit(converged=False)))
    assert text.startswith(
        "We fitted the model by maximum likelihood to the counts of 1 multinomial cohort. "
    )
    assert "1 fit did not converge." in text and "ranked" not in text and not references
