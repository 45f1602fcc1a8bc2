"""Each row's derivatives by the variables, carried forwards through a program, and their Hessian.

A node's tangent is kept only for the variables that reach it, which are few but for the running state of a
history. The Hessian is the sum, over the steps that bend, of adjoint times bend times two tangents, so
that its sum over the rows is a matrix product.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from survivpy.graph.operations import OPERATIONS, Array
from survivpy.graph.rows.program import WIDE_PICK, Program, Step, finite, slopes

Spot = Array | slice
Runs = list[tuple[Spot, slice]]
_FEW_RUNS = 4


def _spot(indices: list[int]) -> Spot:
    first = indices[0] if indices else 0
    consecutive = indices == list(range(first, first + len(indices)))
    return slice(first, first + len(indices)) if consecutive else np.array(indices, np.intp)


def _runs(indices: list[int]) -> Runs:
    """Where each stretch of the indices lies, as slices if they are few: an array would copy twice."""
    breaks = [k for k in range(1, len(indices)) if indices[k] != indices[k - 1] + 1]
    edges = [0, *(breaks if len(breaks) < _FEW_RUNS else ()), len(indices)]
    return [(_spot(indices[a:b]), slice(a, b)) for a, b in itertools.pairwise(edges)]


class _Plan(NamedTuple):
    step: Step
    order: list[int]  # of the sloped operands, the widest first; its variables begin the step's
    within: list[Runs]  # where the variables of each of those lie among the step's
    spent: list[int]  # the slots that no later step needs
    pairs: list[tuple[int, tuple[int, int]]]  # the operation's bends between sloped operands


class Tangents:
    """`variables` lists those that reach the program, in the order that it comes to use them."""

    def __init__(self, program: Program, reaching: Sequence[Array]) -> None:
        """`reaching` gives the variables behind each of all the inputs."""
        self.program = program
        reach: list[list[int]] = [reaching[k].tolist() for k in program.inputs]
        reach += [[]] * (program.size - len(reach))
        last = {step.operands[k]: step.slot for step in program.steps for k in step.sloped}
        self._plans = []
        for step in (step for step in program.steps if step.sloped):
            parts = [reach[step.operands[k]] for k in step.sloped]
            order = sorted(range(len(parts)), key=lambda k: -len(parts[k]))
            reach[step.slot] = list(dict.fromkeys(v for k in order for v in parts[k]))
            places = {v: k for k, v in enumerate(reach[step.slot])}
            within = [_runs([places[v] for v in parts[k]]) for k in order]
            used = {step.operands[k] for k in step.sloped}
            spent = [k for k in used if last[k] == step.slot and k not in program.outputs]
            pairs = enumerate(OPERATIONS[step.op].pairs if step.op in OPERATIONS else ())
            bends = [(k, pair) for k, pair in pairs if set(pair) <= set(step.sloped)]
            self._plans.append(_Plan(step, order, within, spent, bends))
        # Those that give an output a slope, which one met only in a condition does not.
        smooth = [v for k in program.outputs for v in reach[k]]
        every = dict.fromkeys([*smooth, *(v for each in reach[: len(program.inputs)] for v in each)])
        local = {v: k for k, v in enumerate(every)}
        self.smooth, self.variables = np.array(smooth, np.intp), np.array(list(local), np.intp)
        places_of = [[local[v] for v in each] for each in reach]
        self._reach = [np.array(each, np.intp) for each in places_of]
        self._spots = [_spot(each) for each in places_of]

    def __call__(
        self, values: list[Any], jacobian: Array, rows: int, careful: bool, adjoints: list[Any] | None = None
    ) -> tuple[list[tuple[Array, Array]], Array]:
        """Each output's variables and tangent (points, variables, rows); and, with adjoints, the Hessian.

        `jacobian` is that of the program's inputs by its variables.
        """
        points, n = len(jacobian), len(self.variables)
        tangents: list[Any] = [jacobian[:, k, self._spots[k], None] for k in range(jacobian.shape[1])]
        tangents += [None] * (self.program.size - len(tangents))
        half = np.zeros((points, n, n))
        for plan in self._plans:
            step = plan.step
            if plan.pairs and adjoints is not None and adjoints[step.slot] is not None:
                self._bend(half, plan, values, tangents, adjoints[step.slot], careful, rows)
            reach = self._reach[step.slot]
            if step.table is not None and len(step.table) > WIDE_PICK:
                table = np.zeros((points, len(reach), len(step.table)))
                live = step.table < jacobian.shape[1]
                table[:, :, live] = jacobian[:, step.table[live]][:, :, reach].transpose(0, 2, 1)
                tangents[step.slot] = table.take(values[step.operands[0]].astype(np.intp), 2)
            else:
                own = slopes(step, values, careful)
                parts = [(tangents[step.operands[step.sloped[k]]], _wide(own[k])) for k in plan.order]
                tangents[step.slot] = _joined(parts, plan.within, (points, len(reach), rows))
            for slot in plan.spent:
                tangents[slot] = None
        found = [
            (
                self.variables[self._reach[k]],
                np.broadcast_to(tangents[k], (points, len(self._reach[k]), rows)),
            )
            if tangents[k] is not None
            else (self.variables[:0], np.zeros((points, 0, rows)))
            for k in self.program.outputs
        ]
        return found, half + half.transpose(0, 2, 1)

    def _bend(
        self,
        half: Array,
        plan: _Plan,
        values: list[Any],
        tangents: list[Any],
        adjoint: Any,
        careful: bool,
        rows: int,
    ) -> None:
        step = plan.step
        value = values[step.slot]
        bends: Any = (
            [slopes(step, values, False)[0] * (1 - 2 * value)]
            if step.op == "EXPIT"
            else OPERATIONS[step.op].bends(value, *[values[k] for k in step.operands])  # type: ignore[misc]
        )
        for k, (i, j) in plan.pairs:
            weight = adjoint if step.op == "*" else adjoint * (finite(bends[k]) if careful else bends[k])
            if np.shape(weight) != (rows,):
                weight = np.broadcast_to(weight, (len(half), rows))[:, None]
            a, b = sorted((step.operands[i], step.operands[j]), key=lambda slot: tangents[slot].size)
            left, right = tangents[a] * weight, tangents[b]
            left = left.sum(2, keepdims=True) if right.shape[2] < rows else left
            product = left @ right.transpose(0, 2, 1)
            across, down = self._spots[a], self._spots[b]
            if not isinstance(across, slice) and not isinstance(down, slice):
                across = across[:, None]
            half[:, across, down] += product / 2 if i == j else product


def _wide(slope: Any) -> Any:
    return slope[:, None] if getattr(slope, "ndim", 0) == 2 else slope


def _joined(parts: list[tuple[Array, Any]], within: list[Runs], shape: tuple[int, int, int]) -> Array:
    """The sum of tangents, each times its slope. The first one's variables come first."""
    (first, slope), *others = parts
    if not others:
        return first if slope is None else first * slope
    result, width = np.empty(shape), first.shape[1]
    if slope is None:
        result[:, :width] = first
    else:
        np.multiply(first, slope, result[:, :width])
    result[:, width:] = 0
    for (part, slope), runs in zip(others, within[1:], strict=True):
        for spot, own in runs:
            result[:, spot] += part[:, own] if slope is None else part[:, own] * slope
    return result
