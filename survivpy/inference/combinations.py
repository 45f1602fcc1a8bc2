"""Finds combinations of confounded variables that can be estimated, by trials at generic points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from survivpy.graph.nodes import Node
from survivpy.graph.operations import Array
from survivpy.graph.tape import Tape
from survivpy.inference.identifiability import Probe
from survivpy.model.problem import Problem
from survivpy.optimiser.linalg import null_space


class Weighted(NamedTuple):
    """A product of the variables to these powers, or their sum with these weights."""

    weights: Array
    product: bool


def _echelon(rows: Array) -> Array:
    """The same span, in rows that each have as few entries as elimination leaves."""
    rows, done = rows.copy(), 0
    for column in range(rows.shape[1]):
        if done < len(rows) and np.abs(rows[done:, column]).max() > 1e-6:
            pivot = done + int(np.abs(rows[done:, column]).argmax())
            rows[[done, pivot]] = rows[[pivot, done]]
            lead = rows[done] / rows[done, column]
            rows -= np.outer(rows[:, column], lead)
            rows[done], done = lead, done + 1
    return rows


def _simplest(rows: Array) -> Array:
    """Eliminates from either end, and prefers products to ratios: A*B and A*C, not A*C and B/C."""
    forms = _echelon(rows), _echelon(rows[:, ::-1])[::-1, ::-1]
    return min(forms, key=lambda form: int((form < -1e-6).sum()))


def _unit(rows: Array) -> Array:
    return rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), 1e-300)  # type: ignore[no-any-return]


@np.errstate(all="ignore")
def combinations(
    problem: Problem, probes: Sequence[Probe], members: Sequence[int], candidates: Sequence[Node]
) -> tuple[list[Weighted | Node], int]:
    """Independent estimable functions of the members, simplest first, and how many more there are."""
    chosen, first = list(members), probes[0]
    moves = [(probe.null * probe.scale[:, None])[chosen].T for probe in probes]
    options: list[tuple[Weighted | Node, Array]] = []
    for product in (True, False):
        rows = np.vstack(
            [move / p.x[chosen] if product else move for move, p in zip(moves, probes, strict=True)]
        )
        for row in _simplest(null_space(_unit(np.nan_to_num(rows)), 1e-6).T):
            if np.abs(row * 60 - np.rint(row * 60)).max() < 1e-4:
                options.append(
                    (Weighted(np.rint(row * 60) / 60, product), row / first.x[chosen] if product else row)
                )
    point = Tape(problem.variables, candidates).linearise(np.array([probe.x for probe in probes[:2]]))
    gradients, sound = point.jacobian()[:, :, chosen], np.ones(len(candidates), bool)
    for gradient, probe in zip(gradients, probes, strict=False):
        sound &= np.linalg.norm(_unit(gradient * probe.scale[chosen]) @ probe.null[chosen], axis=1) < 1e-7
    options += [(candidates[k], gradients[0, k]) for k in np.flatnonzero(sound).tolist()]

    found: list[Weighted | Node] = []
    basis, wanted = np.zeros((0, len(chosen))), len(chosen) - first.null.shape[1]
    for option, gradient in options:
        row = _unit(gradient * first.scale[chosen])
        row = row - basis.T @ (basis @ row)
        if len(found) < wanted and np.linalg.norm(row) > 1e-6:
            found.append(option)
            basis = np.vstack([basis, _unit(row)])
    return found, wanted - len(found)
