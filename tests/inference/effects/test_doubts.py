"""Effects whose fit converges, and yet should not be taken at its word."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit

import survivpy

pytestmark = pytest.mark.filterwarnings("ignore")


def closed(sites, each, seed=1):
    rng = np.random.default_rng(seed)
    site = np.repeat(np.arange(sites), each)
    seen = rng.random((len(site), 5)) < expit(rng.normal(-0.8, 1, sites))[site, None]
    histories = ["".join(map(str, row)) for row in 1 * seen]
    data = pd.DataFrame({"ch": histories, "site": [f"s{k}" for k in site]})
    return survivpy.study("CLOSED", data[seen.any(1)])


def codes(fit):
    return {notice.code for notice in fit.warnings}


def test_abundance_from_sites_with_random_capture_is_doubted():
    model = closed(8, 40)
    assert "effects-of-the-caught" in codes(model.fit("P ~ 1 + (1|site); C ~ P", starts=1))
    for other in ("site", "1 + (1|time)"):
        assert "effects-of-the-caught" not in codes(model.fit(f"P ~ {other}; C ~ P", starts=1))


def test_a_level_for_each_animal_is_pointed_to_quadrature():
    model = closed(90, 1)
    fit = model.fit("P ~ 1 + (1|site); C ~ P", starts=1)
    assert ["(1|animal)" in each.message for each in fit.warnings if each.code == "laplace-poor"] == [True]
    assert "laplace-poor" not in codes(model.fit("P ~ 1 + (1|animal); C ~ P", starts=1))


def test_what_profile_leaves_out_is_said(fates):
    job = f"{fates([3, 14, 6, 20, 9, 2])} PROC ESTIMATE PROFILE; S ~ 1 + (1|time);"
    assert any("No profile interval" in n and "S(1)" in n for n in survivpy.loads(job).run().fits[0].notes)


@pytest.mark.parametrize(("rest", "sound"), [("1", True), ("0.9", False)])
def test_a_chain_by_hand_with_effects_is_checked_and_is_the_binomial(rest, sound):
    head = """PROC MODEL; PARAMETERS REAL A; PARAMETERS POSITIVE SD; PARAMETERS RANDOM E(5);
        INLINE DECLARE REAL CNT(10), START(1), MOVE(1,1,1), SEEN(1,2,2);
        INLINE DECLARE INTEGER Y(10,2), G(10);
        INLINE DECLARE DATA CNT /10,25,5,18,30,20,8,22,15,6/, G /1,2,3,4,5,1,2,3,4,5/, Y /5*2,5*1,10*0/;"""
    chain = f"""INLINE DO CONCURRENT (I = 1:10); INLINE START = 1; INLINE MOVE = 1;
        INLINE SEEN(1,2,:) = EXPIT(A + SD*E(G(I))); INLINE SEEN(1,1,:) = {rest}*(1 - SEEN(1,2,:));
        INLINE CALL MARKOV(Y(I,:), START, MOVE, SEEN, CNT(I)); INLINE END DO;"""
    plain = """INLINE DO I = 1, 5; INLINE CALL BINOMIAL(CNT(I), CNT(I) + CNT(I+5), EXPIT(A + SD*E(I)));
        INLINE END DO;"""
    one, other = (survivpy.loads(f"{head}{body} PROC ESTIMATE;").run().fits[0] for body in (chain, plain))
    assert ("not-a-probability" not in codes(one)) == sound
    if sound:
        assert one.parameters["SD"].estimate == approx(other.parameters["SD"].estimate, abs=1e-4)


def test_nodes_follow_the_estimates_until_they_rest():
    model, formulas = closed(250, 1), "P ~ 1 + (1|animal); C ~ 1 + (1|animal)"
    one, other = (
        model.fit(formulas, starts=1, initial=f"'P:sd(animal)' = {sd}; 'P:Intercept' = -1.5")
        for sd in (1, 4.4)
    )
    assert one.kernel == approx(other.kernel, abs=1e-3)


def test_a_peak_that_the_nodes_make_is_no_second_maximum():
    assert "several-maxima" not in codes(closed(250, 1).fit("P ~ 1 + (1|animal); C ~ 1 + (1|animal)"))
