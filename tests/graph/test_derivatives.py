"""Gradients, Jacobians and Hessians against finite differences."""

import numpy as np
import pytest

from survivpy.graph import sparse
from survivpy.graph.hessian import curvature, strips
from survivpy.graph.nodes import Graph, apply, combine
from survivpy.graph.operations import OPERATIONS
from survivpy.graph.tape import Tape

BINARY = {"+", "-", "*", "/", "**", "MIN", "MAX", "ATAN2"}


def variables(n):
    graph = Graph()
    return [graph.leaf("PARAMETER", k) for k in range(n)]


def differences(function, x, step=1e-6):
    return np.stack([(function(x + h) - function(x - h)) / (2 * step) for h in np.eye(x.shape[1]) * step], -1)


def check(tape, x, tolerance=1e-6):
    rng = np.random.default_rng(0)
    seeds, weights = rng.normal(size=(2, len(x), len(tape.outputs)))
    point, jacobian = tape.linearise(x), differences(tape, x)
    close = {"rtol": tolerance, "atol": tolerance}
    np.testing.assert_allclose(point.jacobian(), jacobian, **close)
    np.testing.assert_allclose(point.gradient(seeds), np.einsum("bm,bmn->bn", seeds, jacobian), **close)
    sandwich = (jacobian * weights[:, :, None]).transpose(0, 2, 1) @ jacobian
    hessian = differences(lambda at: tape.linearise(at).gradient(seeds), x)
    np.testing.assert_allclose(point.curvature(weights), sandwich, **close)
    np.testing.assert_allclose(
        point.curvature(weights, None, point.adjoints(seeds)), sandwich + hessian, **close
    )


@pytest.mark.parametrize(
    "op", [name for name, operation in OPERATIONS.items() if operation.slopes and name != "PICK"]
)
@pytest.mark.parametrize("batch", [2, 60, 600])
def test_each_operation(op, batch):
    a, b = v = variables(2)
    operands = (apply("<", a, b), a * a, a / b) if op == "SELECT" else (a * b, b + 0.1)[: 1 + (op in BINARY)]
    value = apply(op, *operands)
    check(Tape(v, [value, value * a, 3.0, b]), np.random.default_rng(1).uniform(0.3, 0.9, (batch, 2)))


def recaptures(occasions):
    v, cells = variables(2 * occasions), []
    for release in range(occasions):
        unseen, row = 1.0, []
        for phi, p in zip(v[release:occasions], v[occasions + release :], strict=True):
            row.append(unseen * phi * p)
            unseen = unseen * phi * (1 - p)
        cells += [*row, 1 - combine("+", row)]
    return Tape(v, cells)


@pytest.mark.parametrize("kept", [0, 1500, 10**7])
def test_a_matrix_filled_in_strips(monkeypatch, kept):
    monkeypatch.setattr(strips, "STRIP", 4)
    monkeypatch.setattr(curvature, "STRIP", 4)
    monkeypatch.setattr(curvature, "_WORTH_STRIPS", 0)
    monkeypatch.setattr(strips, "_KEPT_ENTRIES", kept)
    check(recaptures(11), np.random.default_rng(2).uniform(0.3, 0.9, (3, 22)))


@pytest.mark.parametrize("calls", [10, 50_000])
def test_a_wide_batch_unrolled_or_too_long_for_that(monkeypatch, calls):
    monkeypatch.setattr(curvature, "_MOST_CALLS", calls + 100)
    tape, x = recaptures(5), np.random.default_rng(2).uniform(0.3, 0.9, (403, 10))
    check(tape, x)
    assert bool(tape._sparsity.curvature(np.zeros((2, 0), np.intp), True).unrolled(403)) == (calls > 10)


def test_pairs_of_outputs_in_a_wide_batch():
    a, b = v = variables(2)
    tape, rng = Tape(v, [a * b, a + b, a * b, a / b, 2.0]), np.random.default_rng(4)
    x, weights, pairs = (
        rng.uniform(0.3, 0.9, (400, 2)),
        rng.normal(size=(400, 8)),
        np.array([[0, 1, 3], [2, 3, 4]]),
    )
    matrix = weights[:, :5, None] * np.eye(5)
    matrix[:, pairs[0], pairs[1]] = matrix[:, pairs[1], pairs[0]] = weights[:, 5:]
    jacobian = differences(tape, x)
    wanted = jacobian.transpose(0, 2, 1) @ matrix @ jacobian
    np.testing.assert_allclose(tape.linearise(x).curvature(weights, pairs), wanted, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("batch", [1, 50, 600])
def test_the_public_scipy_functions_serve_as_well(monkeypatch, batch):
    monkeypatch.setattr(sparse, "kernel", lambda: sparse.public_kernel)
    monkeypatch.setattr(sparse, "sorter", lambda: sparse._public_sorter)
    check(recaptures(3), np.random.default_rng(3).uniform(0.3, 0.9, (batch, 6)))


@pytest.mark.parametrize("batch", [1, 50, 400])
def test_nan_in_the_branch_not_taken_does_no_harm(batch):
    (a,) = v = variables(1)
    tape = Tape(v, [apply("SELECT", apply("<", a, 0.5), a * a, apply("SQRT", a - 0.5))])
    point, ones = tape.linearise(np.full((batch, 1), 0.25)), np.ones((batch, 1))
    assert point.outputs[0, 0] == 0.0625
    assert point.gradient(ones)[0, 0] == 0.5
    assert point.curvature(0 * ones, None, point.adjoints(ones))[0, 0, 0] == 2


def test_a_branch_not_taken_spoils_no_gradient_of_a_wide_batch():
    a, b = v = variables(2)
    x = np.random.default_rng(1).uniform(-1, 1, (600, 2))
    point = Tape(v, [apply("SELECT", apply("<", 0.0, a), apply("SQRT", a) * b, b)]).linearise(x)
    root = np.sqrt(np.abs(x[:, 0]))
    wanted = np.where(x[:, :1] > 0, np.column_stack([x[:, 1] / root / 2, root]), [0, 1])
    np.testing.assert_allclose(point.gradient(np.ones((600, 1))), wanted)
