"""Factored sums keep their values, and cohorts come to share their recursion."""

import numpy as np
import pytest

from survivpy.graph.factoring import factored
from survivpy.graph.nodes import Graph, apply, reachable
from survivpy.graph.tape import Tape


def leaves(count):
    graph = Graph()
    return [graph.leaf("PARAMETER", k) for k in range(count)]


def never_seen(phi, p):
    """For each release, one less the sum of its cells."""
    found = []
    for first in range(len(phi)):
        unseen, total = 1.0, 0.0
        for survival, capture in zip(phi[first:], p[first:], strict=True):
            total, unseen = total + unseen * survival * capture, unseen * survival * (1 - capture)
        found.append(1 - total)
    return found


def test_the_remainders_of_a_cjs_model_become_its_chi():
    times = 40
    variables = leaves(2 * times)
    roots = factored(never_seen(variables[:times], variables[times:]))
    x = np.random.default_rng(0).uniform(size=2 * times)
    chi = [1.0]
    for phi, p in zip(x[:times][::-1], x[times:][::-1], strict=True):
        chi.insert(0, 1 - phi + phi * (1 - p) * chi[0])
    assert Tape(variables, roots)(x[None])[0] == pytest.approx(chi[:-1], abs=1e-14)
    assert len(reachable(roots)) < 15 * times  # and not several for each of the 820 cells


@pytest.mark.parametrize("seed", range(40))
def test_any_graph_keeps_its_values(seed):
    rng, variables = np.random.default_rng(seed), leaves(4)
    x = rng.uniform(-1, 1, 4)
    pairs = [*zip(variables, x, strict=True), (0.5, 0.5), (1.0, 1.0)]
    for op in rng.choice(["+", "-", "*", "*", "NEG", "SIN"], 40):
        (a, u), (b, v) = (pairs[-min(rng.geometric(0.25), len(pairs))] for _ in range(2))
        value = {"+": u + v, "-": u - v, "*": u * v, "NEG": -u, "SIN": np.sin(u)}[op]
        pairs.append((apply(op, a) if op in ("NEG", "SIN") else apply(op, a, b), value))
    roots, expected = zip(*(pairs[k] for k in (-1, -2, -9, -9, 0, 4)[: 1 + seed % 6]), strict=True)
    assert Tape(variables, factored(roots))(x[None])[0] == pytest.approx(expected, rel=1e-9, abs=1e-12)


def test_the_cohorts_of_a_multistate_model_share_even_their_first_step():
    times, states = 6, 3
    variables = leaves(times * states * (states + 2))
    rates = np.reshape(variables, (times, states + 2, states))

    def never_seen_again(rates):
        found = []
        for first, state in np.ndindex(times, states):
            unseen, total = np.eye(states)[state], 0.0
            for survival, capture, *moves in rates[first:]:
                arrived = unseen @ (survival[:, None] * np.array(moves))
                total, unseen = total + arrived @ capture, arrived * (1 - capture)
            found.append(1 - total)
        return found

    roots, x = factored(never_seen_again(rates)), np.random.default_rng(0).uniform(size=rates.shape)
    assert Tape(variables, roots)(x.reshape(1, -1))[0] == pytest.approx(never_seen_again(x), rel=1e-12)
    # A step of the recursion has three nodes for each move and three for each state; and a few constants.
    assert len(reachable(roots)) <= len(variables) + times * 3 * states * (states + 1) + 3
