import itertools
import operator
import pickle

import numpy as np

from survivpy.graph.nodes import Graph, combine, reachable, substitute
from survivpy.graph.tape import Tape


def running(n, step, first):
    graph, total, totals = Graph(), first, []
    leaves = [graph.leaf("PARAMETER", k) for k in range(n)]
    for leaf in leaves:
        total = step(total, leaf)
        totals.append(total)
    return leaves, totals


def test_a_long_running_product_takes_few_numpy_calls():
    tape = Tape(*running(3000, lambda total, leaf: total * (1 - leaf), 1.0))
    x = np.random.default_rng(0).uniform(0, 0.002, (2, 3000))
    np.testing.assert_allclose(tape(x), np.cumprod(1 - x, 1), rtol=1e-12)
    assert len(tape._steps) < 40


def test_a_long_running_difference_keeps_its_signs():
    x = np.random.default_rng(1).random((2, 500))
    np.testing.assert_allclose(
        Tape(*running(500, lambda a, b: a - b, 7.0))(x), 7 - np.cumsum(x, 1), atol=1e-11
    )


def test_a_recursion_that_cannot_be_regrouped_is_left_alone():
    tape = pickle.loads(pickle.dumps(Tape(*running(300, lambda n, r: n + r * n * (1 - n), 0.01))))
    n = 0.01
    for _ in range(300):
        n += 0.02 * n * (1 - n)
    np.testing.assert_allclose(tape(np.full((1, 300), 0.02))[0, -1], n, rtol=1e-12)


def test_long_walks_find_the_same_nodes_as_short_ones():
    leaves, totals = running(2000, lambda a, b: a + b, 0.0)
    assert len(reachable(totals[99:100])) == 199
    assert len(reachable(totals[1499:1500])) == 2999
    changed = substitute(totals, {leaves[1500]: 5.0})
    assert changed[:1500] == totals[:1500]
    assert Tape(leaves, changed)(np.ones((1, 2000)))[0, -1] == 2004


def test_a_graph_that_has_shed_its_index_still_shares_equal_nodes(monkeypatch):
    monkeypatch.setattr("survivpy.graph.nodes._WORTH_SHEDDING", 0)
    graph = Graph()
    a, b = graph.leaf("PARAMETER", 0), graph.leaf("PARAMETER", 1)
    product = a * b
    with graph.scratch():
        assert Tape([a, b], [product * a + b])(np.array([[2.0, 3.0]])) == [[15]]
    assert b * a is product
    assert Tape([a, b], [product * a - b])(np.array([[2.0, 3.0]])) == [[9]]
    assert a * b is product


def test_sums_of_long_products_wait_for_the_last_levels():
    graph = Graph()
    v = [graph.leaf("PARAMETER", k) for k in range(32)]
    products = [list(itertools.accumulate(v[first:], operator.mul)) for first in range(32)]
    rests = [1.0 - combine("+", each) for each in products]
    tape, x = Tape(v, [*rests, rests[-2] * rests[-3]]), np.random.default_rng(0).uniform(0, 1, 32)
    wanted = [1 - np.cumprod(x[first:]).sum() for first in range(32)]
    np.testing.assert_allclose(tape(x[None])[0], [*wanted, wanted[-2] * wanted[-3]], atol=1e-14)
    assert len(tape._steps) < 31 + 20  # a level of sums at every depth would make it over 60
