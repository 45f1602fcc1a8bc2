"""A Hessian filled stage by stage, or in strips, must be the one that the whole system gives."""

import numpy as np
import pytest

from survivpy.graph.hessian import cores, curvature, stages, staging, strips
from survivpy.graph.nodes import Graph, apply, combine
from survivpy.graph.tape import Tape

TIMES = 9


def recaptures(graph, rng, states=1, linked=False):
    v = [graph.leaf("PARAMETER", k) for k in range(TIMES * states * (states + 1) + 2)]
    rates = np.array(v[2:]).reshape(TIMES, states + 1, states)
    if linked:
        rates = np.vectorize(lambda own: apply("EXPIT", own + v[0] + v[1] * rng.normal()))(rates)
    cells = []
    for release, state in np.ndindex(TIMES, states):
        unseen, row = np.eye(states)[state], []
        for rate in rates[release:]:
            arrived = [combine("+", list(rate[:-1, to] * unseen)) for to in range(states)]
            row += list(rate[-1] * arrived)
            unseen = (1 - rate[-1]) * arrived
        cells += [*row, 1 - combine("+", row)]
    return v, cells


def tangle(graph, rng):
    """Any operation on any earlier nodes, with outputs that are constants, variables, or given twice."""
    v = [graph.leaf("PARAMETER", k) for k in range(25)]
    nodes = list(v[:-1])
    for _ in range(120):
        a, b, c = (nodes[-rng.integers(1, rng.choice([4, len(nodes)]))] for _ in range(3))
        choices = [a * b, a + b, a / (2 + b * b), apply("SIN", a), apply("SELECT", apply("<", c, 0.5), a, b)]
        nodes.append(choices[rng.integers(len(choices))])
    return v, [2.0, v[3], nodes[-1], *rng.choice(nodes, 30), nodes[-1]]


def in_stages(monkeypatch, width, threads=1):
    """Returns a list of what each attempt at a matrix came to."""
    filled, fill = [], stages.Stages.fill
    monkeypatch.setattr(stages.Stages, "fill", lambda *given: filled.append(fill(*given)) or filled[-1])
    monkeypatch.setattr(curvature, "in_strips", lambda *_: True)
    monkeypatch.setattr(curvature.Curvature, "_cost_in_strips", np.inf)
    monkeypatch.setattr(cores, "_cores", lambda: threads)
    monkeypatch.setattr(staging, "width_for", lambda _: width)
    if threads > 1:  # a few columns at a time, in room that was left dirty
        monkeypatch.setattr(stages, "_HELD", 0)
        monkeypatch.setattr(stages, "_NARROWEST", 2)

        def dirty(work, parts, room):
            return cores.shared_with_room(
                lambda part, space: space.fill(np.nan) or work(part, space), parts, room
            )

        monkeypatch.setattr(stages, "shared_with_room", dirty)
    return filled


MODELS = {
    "one state": recaptures,
    "shared coefficients": lambda *given: recaptures(*given, linked=True),
    "three states": lambda *given: recaptures(*given, states=3),
    "a tangle": tangle,
}


@pytest.mark.parametrize(("seed", "width", "threads"), [(0, 1, 1), (1, 3, 2), (2, 5, 1), (3, 8, 2)])
@pytest.mark.parametrize("name", MODELS)
def test_the_matrix_is_the_same(monkeypatch, name, seed, width, threads):
    rng = np.random.default_rng(seed)
    v, outputs = MODELS[name](Graph(), rng)
    x, pairs = rng.uniform(0.2, 0.8, (2, len(v))), rng.integers(0, len(outputs), (2, seed))
    seeds, weights = rng.normal(size=(2, len(outputs))), rng.normal(size=(2, len(outputs) + seed))

    def matrices():
        point = Tape(v, outputs).linearise(x)
        return point.curvature(weights, pairs, point.adjoints(seeds))

    whole, filled = matrices(), in_stages(monkeypatch, width, threads)
    np.testing.assert_allclose(matrices(), whole, rtol=1e-10, atol=1e-12 * np.abs(whole).max())
    assert filled == [True, True]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", MODELS)
def test_strips_with_their_sums_merged_give_the_same_matrix(monkeypatch, name, seed):
    rng = np.random.default_rng(seed)
    v, outputs = MODELS[name](Graph(), rng)
    x, pairs = rng.uniform(0.2, 0.8, (3, len(v))), rng.integers(0, len(outputs), (2, seed))
    seeds, weights = rng.normal(size=(3, len(outputs))), rng.normal(size=(3, len(outputs) + seed))
    monkeypatch.setattr(strips, "STRIP", 3 + seed)
    found = []
    for in_strips in (False, True):
        monkeypatch.setattr(curvature, "in_strips", lambda *_, answer=in_strips: answer)
        point = (tape := Tape(v, outputs)).linearise(x)
        found.append(point.curvature(weights, pairs, point.adjoints(seeds)))
    np.testing.assert_allclose(*found, rtol=1e-10, atol=1e-12 * np.abs(found[0]).max())
    system = tape._sparsity.curvature(pairs, True)
    assert system._strips.pattern.shape[0] < system.pattern.shape[0]


@pytest.mark.parametrize("size", [1e200, 1e-200])
def test_factors_too_extreme_for_a_stage_go_to_the_strips(monkeypatch, size):
    graph = Graph()
    a, b = v = [graph.leaf("PARAMETER", k) for k in range(2)]
    filled = in_stages(monkeypatch, 1)
    point = Tape(v, [(a * a * size) * (b / size)]).linearise(np.array([[1.0, 3.0]]))
    slopes = np.array([6.0, 1.0])
    matrix = point.curvature(np.ones((1, 1)), None, point.adjoints(np.zeros((1, 1))))
    np.testing.assert_allclose(matrix[0], np.outer(slopes, slopes))
    assert filled == [False]


def test_a_failure_in_any_thread_is_raised_here(monkeypatch):
    monkeypatch.setattr(cores, "_cores", lambda: 3)
    assert cores.shared_out(lambda k: k * k, range(50)) == [k * k for k in range(50)]
    with pytest.raises(ZeroDivisionError):
        cores.shared_out(lambda k: 1 / (k - 31), range(50))
