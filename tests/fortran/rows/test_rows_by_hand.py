"""DO CONCURRENT, OUTCOME and MARKOV in a model by hand."""

import itertools
import math

import numpy as np
import pytest

import survivpy


def inline(statements):
    return "".join(f"\nINLINE {line.strip()};" for line in statements.split("|"))


DATA = "PROC MODEL; PARAMETERS Q;" + inline(
    "DECLARE REAL DAYS(4), DIED(4), Z(4), W(0:4) | DECLARE DATA DAYS /3,10,0,7/, DIED /1,0,1,1/"
)
LOOP = "DO CONCURRENT (I = 1:4)"
GEOMETRIC = f"{LOOP} | CALL OUTCOME(Q**DAYS(I)*(1-Q)**DIED(I)) | END DO"


def test_geometric_lifetimes(fit):
    found = fit(DATA + inline(GEOMETRIC))
    q = 20 / 23
    assert found.parameters["Q"].estimate == pytest.approx(q)
    assert found.parameters["Q"].se == pytest.approx(math.sqrt(q * (1 - q) / 23))
    assert found.kernel == found.loglik == pytest.approx(20 * math.log(q) + 3 * math.log(1 - q))
    assert (found.n_effective, found.n_parameters, found.gof.p, found.cells) == (4, 1, None, ())


@pytest.mark.parametrize(
    "body",
    [
        "CALL OUTCOME(Q, DAYS(I)) | IF (DIED(I) > 0) CALL OUTCOME(1 - Q)",
        "DO J = 1, NINT(DAYS(I)) | CALL OUTCOME(Q) | END DO | IF (DIED(I) == 0) CYCLE | CALL OUTCOME(1 - Q)",
        "W = Q | CALL OUTCOME(PRODUCT(W(1:NINT(DIED(I))))*Q**(DAYS(I) - DIED(I))*(1 - Q)**DIED(I))",
        "CALL BINOMIAL(DAYS(I), DAYS(I) + DIED(I), Q)",
        "CALL OUTCOME(Q, DAYS(I)) | CALL PENALTY(-DIED(I)*LOG(1 - Q))",
        "Z(I) = Q**DAYS(I) | END DO | DO CONCURRENT (K = 4:1:-1) | CALL OUTCOME(Z(K)*(1 - Q)**DIED(K))",
        "Z(I) = Q**DAYS(I) | END DO | DO K = 1, 4 | CALL OUTCOME(Z(K)*(1 - Q)**DIED(K))",
        "END DO | DO CONCURRENT (I = 1:4, J = 0:10, J <= DAYS(I)) | X = Q | IF (J == 0) X = (1 - "
        "Q)**DIED(I) | CALL OUTCOME(X)",
        "X = 0 | IF (I > 1 .AND. DAYS(I - 1) > 99) X = 1 | CALL OUTCOME(Q**DAYS(I)*(1 - Q)**DIED(I) + X)",
    ],
)
def test_other_ways_to_write_them(body, fit):
    found = fit(DATA + inline(f"{LOOP} | {body} | END DO")).parameters["Q"]
    assert (found.estimate, found.se) == pytest.approx((20 / 23, math.sqrt(60 / 23**3)))


def test_a_total_and_the_last_iteration_after_the_loop_have_errors_and_profiles(fit):
    job = DATA + inline(f"{GEOMETRIC} | {LOOP} | Z(I) = Q*DAYS(I) | X = Q*I | END DO")
    found = fit(job + "DERIVED T = SUM(Z), X, Z; PROC ESTIMATE PROFILE;")
    q = found.parameters["Q"]
    for name, times in (("T", 20), ("X", 4), ("Z(2)", 10)):
        own = found.derived[name]
        assert (own.estimate, own.se, own.profile_lower) == pytest.approx(
            (times * q.estimate, times * q.se, times * q.profile_lower), rel=1e-4
        )


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("T = T + DAYS(I)", r":6:12: .*reads T, which another iteration"),
        ("W(I) = W(I-1)*Q", r"reads W\(1\), which another iteration"),
        ("X = DAYS(I) | DAYS(5-I) = 0", "another iteration"),
        ("X = Z(I)", r"Z\(1\) is used before"),
        ("X = DAYS(I+1)", "where I is 4, 5 is out of bounds for DAYS"),
        ("X = DAYS(NINT(Q*I))", "subscript depends on the parameters"),
        ("DO WHILE (Q*I > 1) | END DO", "depends on the parameters"),
        ("IF (DAYS(I) > 3) EXIT", "EXIT cannot leave"),
        ("GO TO 9 | END DO | DO K = 1, 2 | 9 CONTINUE", "cannot leave a DO CONCURRENT"),
        ("I = 2", "counts the DO CONCURRENT"),
        ("IF (Q > 0.5) CALL OUTCOME(Q)", "whether this is observed depends"),
        ("IF (Q*I > 1) T = 1 | CALL OUTCOME(Q/(1 + T))", "set on only one side"),
        ("CALL OUTCOME(Q, 2 - I)", "where I is 3, the count is -1"),
        ("CALL OUTCOME(Q, Q)", "count depends on the parameters"),
        ("CALL OUTCOME(Q*DAYS(I))", "where I is 3, the probability of this outcome is zero"),
        ("CALL MARKOV(DIED, Z)", r"write CALL MARKOV\(Y"),
        ("END DO | DO CONCURRENT (K = 1:9999, J = 1:9999)", "past the limit of 2,000,000 rows.*--max-rows"),
        ("END DO | DO CONCURRENT (K = 1, 4)", "with a colon"),
    ],
)
def test_mistakes(body, message, run):
    with pytest.raises(survivpy.JobError, match=message):
        run(DATA + inline(f"T = 0 | {LOOP} | {body} | END DO | CALL OUTCOME(Q*(1 - Q))"))


def test_a_probability_above_one_is_pointed_out(fit):
    found = fit(DATA + inline(f"{LOOP} | CALL OUTCOME(Q*(1 - Q)*I*2) | END DO"))
    assert any(w.code == "not-a-probability" and "where I is 4" in w.message for w in found.warnings)


def chain(events, moves="1 - B"):
    """Two hidden states, of which the second is seen for what it is with the chance C."""
    rows, length = np.shape(events)
    return "PROC MODEL; PARAMETERS A, B, C;" + inline(
        f"DECLARE REAL Y({rows},{length}), START(2), MOVE(2,2,{length - 1}), SEEN(2,2,{length})"
        f"| DECLARE DATA Y /{','.join(map(str, np.ravel(events, 'F')))}/ | START = 0.5"
        f"| MOVE(1,1,:) = A | MOVE(1,2,:) = 1 - A | MOVE(2,1,:) = B | MOVE(2,2,:) = {moves}"
        "| SEEN(1,1,:) = 1 | SEEN(1,2,:) = 0 | SEEN(2,1,:) = 1 - C | SEEN(2,2,:) = C"
        f"| DO CONCURRENT (I = 1:{rows}) | CALL MARKOV(Y(I,:), START, MOVE, SEEN, I) | END DO"
    )


FIXED = "PROC ESTIMATE; A = 0.8; B = 0.3; C = 0.6;"


@pytest.mark.parametrize("rows", [1, 5])
def test_a_chain_is_the_sum_over_its_paths(rows, fit):
    events = np.random.default_rng(1).integers(0, 3, (rows, 6))
    move, seen, kernel = np.array([[0.8, 0.2], [0.3, 0.7]]), np.array([[1, 1, 0], [1, 0.4, 0.6]]), 0
    for count, row in enumerate(events, 1):
        paths = map(np.array, itertools.product((0, 1), repeat=6))
        kernel += count * math.log(sum(0.5 * move[p[:-1], p[1:]].prod() * seen[p, row].prod() for p in paths))
    found = fit(chain(events) + FIXED)
    assert (found.kernel, found.n_effective) == pytest.approx((kernel, rows * (rows + 1) / 2))
    assert "not-a-probability" not in {w.code for w in found.warnings}


def test_long_chains_do_not_underflow(fit):
    found = fit(chain([[2] * 300, [2] * 299 + [0]]) + "PROC ESTIMATE; A = 0.8; B = 0.99; C = 0.6;")
    step = math.log(0.01 * 0.6)
    assert found.kernel == pytest.approx(3 * math.log(0.3) + (299 + 2 * 298) * step)


def test_one_short_history_shows_all_that_a_chain_can_estimate(fit):
    assert fit(chain([[1, 1, 2, 2, 1, 2, 1]] * 2)).n_parameters == 3
    assert fit(chain([[1, 0], [2, 0]])).n_parameters == 1


def test_moves_that_do_not_sum_to_one_are_pointed_out(fit):
    found = fit(chain([[1, 2, 2], [2, 1, 1]], moves="0.5") + FIXED)
    assert any("a row of MOVE do not sum to one" in w.message for w in found.warnings)


def test_a_chance_of_moving_stays_at_or_above_zero(fit):
    found = fit(chain([[2, 1, 1, 1], [2, 1, 1, 2]], moves="0.6 - B") + "PROC ESTIMATE; A = 0.8; C = 1;")
    assert found.parameters["B"].estimate == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("/1,2,", "/1,3,", "where I is 2, event number 1 is 3, but SEEN has 2 events"),
        ("MOVE(2,2,2)", "MOVE(2,2,3)", "MOVE.* must be 2 by 2 by 2, not 2 by 2 by 3"),
        ("START, MOVE", "A, MOVE", r"laid out as START\(state\)"),
    ],
)
def test_mistakes_in_a_chain(old, new, message):
    with pytest.raises(survivpy.JobError, match=message):
        survivpy.loads(chain([[1, 2, 2], [2, 1, 1]]).replace(old, new))
