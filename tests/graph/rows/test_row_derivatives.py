"""A tape of rows must agree with a tape that has a node for each row, in every derivative."""

import numpy as np
import pytest

from survivpy.graph.nodes import Graph, apply, combine, reachable
from survivpy.graph.rows import blocks, row_tape
from survivpy.graph.rows.blocks import Term
from survivpy.graph.rows.columns import at_row, leaf, rebased, row_nodes
from survivpy.graph.rows.composite import make_tape, with_rows
from survivpy.graph.rows.row_tape import RowTape
from survivpy.graph.tape import Tape

N = 40


def model(outputs):
    rng, graph = np.random.default_rng(0), Graph()
    v = [graph.leaf("PARAMETER", k) for k in range(12)]
    x, kind = leaf(graph, rng.normal(size=N).round(1)), leaf(graph, rng.integers(0, 11, N))
    positive = apply("<", 0.0, x)
    rate = apply("EXPIT", v[0] + v[1] * x + apply("PICK", kind, 0.5, *(each * each for each in v[2:])))
    # The side not taken is NaN in half the rows.
    bent = apply("SELECT", positive, apply("SQRT", x * v[2]) * rate, apply("**", rate, v[3]) / v[4])
    mean = apply("TOTAL", leaf(graph, np.ones(N)), rate) / N
    narrow = apply("PICK", apply("MIN", kind, 2.0), rate, v[5] * mean, 1.0 - rate)
    values = [apply("LOG", bent * narrow), bent + mean, v[6] * v[7], rate * rate, apply("EXP", narrow)]
    return v, values[:outputs], rate, mean, rng


def one_by_one(values, rate, mean):
    """Each value in each row, with the total written out as a sum."""
    total = combine("+", [at_row([rate], row_nodes([rate]), row)[0] for row in range(N)])
    plain = rebased(values, reachable(values), {mean.operands[0]: total})
    return [[at_row([value], row_nodes([value]), row)[0] for row in range(N)] for value in plain]


@pytest.fixture(params=["kept", "chunked"])
def layout(request, monkeypatch):
    if request.param == "chunked":
        monkeypatch.setattr(row_tape, "_CHUNK", 7)
        monkeypatch.setattr(row_tape, "_KEPT_SCORES", 0)
        monkeypatch.setattr(blocks, "_PART", 5)


def agree(tape, plain, x, rng):
    ours, theirs = tape.linearise(x), plain.linearise(x)
    seeds, weights = rng.normal(size=(2, *theirs.outputs.shape))
    directions = rng.normal(size=(*x.shape, 3))
    for method in (
        lambda point: point.outputs,
        lambda point: point.gradient(seeds),
        lambda point: point.jacobian(),
        lambda point: point.jacobian(np.array([0, 1]), directions),
        lambda point: point.curvature(weights),
        lambda point: point.curvature(weights, None, point.adjoints(seeds)),
    ):
        np.testing.assert_allclose(method(ours), method(theirs), rtol=1e-9, atol=1e-10)
    np.testing.assert_allclose(tape(x), plain(x), rtol=1e-12)


@pytest.mark.parametrize("outputs", [1, 5])
def test_an_output_for_each_row(outputs, layout):
    v, values, rate, mean, rng = model(outputs)
    rows = RowTape(v, [Term(value, np.ones(N)) for value in values], make_tape)
    each, spread = one_by_one(values, rate, mean), [0.0] * rows.n_outputs
    for k, block, first in rows.layout():
        for row, merged in zip(block.rows, block.merged, strict=True):
            spread[first + merged] = each[k][row]
    tape = with_rows(v, [v[0] * v[1], v[2]], rows, 1)
    agree(tape, Tape(v, [v[0] * v[1], *spread, v[2]]), rng.uniform(0.2, 0.9, (3, 12)), rng)


def test_totals_that_feed_further_arithmetic(layout):
    v, values, rate, mean, rng = model(2)
    weights, each = rng.integers(0, 3, N), one_by_one(values, rate, mean)
    totals = [apply("TOTAL", leaf(v[0].graph, weights), value) for value in values]
    sums = [combine("+", [value * float(w) for value, w in zip(row, weights, strict=True)]) for row in each]
    tapes = [make_tape(v, [a * b * v[0], apply("EXP", b / 50)]) for a, b in (totals, sums)]
    agree(*tapes, rng.uniform(0.2, 0.9, (2, 12)), rng)


def test_equal_rows_are_merged_and_their_weights_added():
    graph = Graph()
    a = graph.leaf("PARAMETER", 0)
    rows = RowTape(
        [a], [Term(a * leaf(graph, np.array([2.5, 1, 2.5, 7])), np.array([1.0, 2, 3, 0]))], make_tape
    )
    assert dict(zip(rows(np.ones((1, 1)))[0], rows.weights, strict=True)) == {1: 2, 2.5: 4}
