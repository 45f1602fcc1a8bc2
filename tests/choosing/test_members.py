"""Which fits OR and SUBSETS stand for, and what is refused."""

import pytest

import survivpy
from survivpy import JobError, Limits
from survivpy.diagnostics import Source
from survivpy.language.outline import parse_fit
from survivpy.language.sets.members import members
from survivpy.language.sets.wording import written


def lines(text):
    return parse_fit(Source("job", text), Limits()).constraints


def statements(text, **limits):
    return [member.statements for member in members(lines(text), Limits(**limits))]


@pytest.mark.parametrize(
    ("text", "formulas"),
    [
        ("1 or a*b OR\n  c  /* why */ + d", ["1", "a*b", "c + d"]),
        ("SUBSETS(a*b)", ["1", "a", "b", "a + b", "a + b + a:b"]),
        ("subsets(a + b:c)", ["1", "a", "b:c", "a + b:c"]),
        ("SUBSETS(a*b - b)", ["1", "a", "a + a:b"]),
        ("a + SUBSETS(a*b)", ["a", "a + b", "a + b + a:b"]),
        ("age + SUBSETS(m**2) - 1", ["age - 1", "age + m**2 - 1"]),
        ("SUBSETS(a) OR SUBSETS(b)", ["1", "a", "b"]),
        ("P + SUBSETS(recapture)", ["P", "P + recapture"]),
        ("SUBSETS((1|time) + (time>=3))", ["1", "(1|time)", "(time >= 3)", "(1|time) + (time >= 3)"]),
        ("a OR b, LINK=loglog", ["a, LINK=LOGLOG", "b, LINK=LOGLOG"]),
        ("a, LINK=LOG OR a OR a, LINK=PROBIT", ["a, LINK=LOG", "a", "a, LINK=PROBIT"]),
        ("or OR subsets", ["or", "subsets"]),
    ],
)
def test_the_formulas_of_one_statement(text, formulas):
    assert statements(f"S ~ {text}") == [f"S ~ {formula}" for formula in formulas]


def test_three_crossed_factors_have_dedekinds_number_of_subsets_less_one():
    assert len(statements("S ~ SUBSETS(a*b*c)")) == 20 - 1
    assert len(statements("S ~ SUBSETS(a*b*c*d)")) == 168 - 1


def test_the_last_family_changes_fastest_and_constraints_go_to_all():
    found = statements("A ~ 1 OR x; B(2)  =  0.5; PREDICT A AT x = 1; B ~ y OR z")
    assert found == [f"A ~ {a}; B(2) = 0.5; B ~ {b}" for a in "1x" for b in "yz"]


@pytest.mark.parametrize(
    "formula",
    [
        "a*(b + c)",
        "(a + b):c",
        "I((-(m - 2))*3/(4*n))",
        "m**(-2) + m/(2 + 1)",
        "(s == 'it''s'):x",
        "MIN(m, 2.5)",
    ],
)
def test_a_formula_is_written_as_it_is_read(formula):
    assert written(lines(f"S ~ {formula}")[0].node.terms) == formula


@pytest.mark.parametrize(
    ("text", "message", "column"),
    [
        ("R ~ site*SUBSETS(time)", "stands alone or is added", 10),
        ("R ~ SUBSETS(SUBSETS(time))", "stands alone or is added", 13),
        ("R ~ SUBSETS(1 + time)", "Leave this 1 out", 13),
        ("R ~ SUBSETS(site, time)", "terms are joined by \\+", 17),
        ("R ~ rain OR rain, LINK=CLOGLOG", "its own LINK", 13),
        ("R ~ 1 OR tme", "Did you mean time", 10),
        ("R ~ SUBSETS(site + tme)", "Did you mean time", 20),
        ("R ~ 1 OR", "ends too soon", 9),
        ("R ~ 1 OR R ~ time", "name the family once", 12),
        ("R ~ 1 .OR. time", "without dots", 7),
        ("R(1,1) = 0.5 OR 0.6", "only formulas", 14),
        ("Q ~ 1 OR time", "Q is not a parameter", 1),
        ("R ~ 1 OR time, LINK=LOGT", "there is no link", 21),
        ("R ~ SUBSETS(" + "+".join(f"rain**{k}" for k in range(40)) + ")", "limit of 4,096 fits", 1),
    ],
)
def test_a_slip_is_refused_before_any_fit(rates, run, text, message, column):
    with pytest.raises(JobError, match=message) as caught:
        run(f"{rates}PROC ESTIMATE;\n{text};")
    assert caught.value.place.column == column


def test_the_limit_is_on_the_product():
    assert len(statements("A ~ 1 OR x; B ~ 1 OR x OR y", fits=6)) == 6
    with pytest.raises(JobError, match="--max-fits"):
        statements("A ~ 1 OR x; B ~ 1 OR x OR y", fits=5)


def test_names_stay_apart_and_a_member_can_be_retained(rates, run):
    results = run(
        f"{rates}PROC ESTIMATE NAME=m-2; PROC ESTIMATE NAME=m; R ~ 1 OR site; "
        "PROC ESTIMATE; R ~ SUBSETS(site);"
        "INITIAL; RETAIN = m-1;"
    )
    assert [fit.name for fit in results.fits] == ["m-2", "m-1", "m-2#2", "FIT3-1", "FIT3-2"]
    assert [fit.set_name for fit in results.fits] == [None, "m", "m", "FIT3", "FIT3"]
    with pytest.raises(JobError, match="such as m-1"):
        run(f"{rates}PROC ESTIMATE NAME=m; R ~ 1 OR site; PROC ESTIMATE; RETAIN = m;")


def test_fit_points_to_fit_set(rates):
    model = survivpy.loads(rates).model
    with pytest.raises(JobError, match="fit_set"):
        model.fit("R ~ 1 OR site")
    names = [fit.name for fit in model.fit_set({"m": "R ~ 1 OR site", "free": ""}).fits]
    assert names == ["m-1", "m-2", "free"]
