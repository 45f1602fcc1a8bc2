"""Each row's derivatives by the variables, carried forwards through a program, and their Hessian.

A node's tangent is kept only for the variables that reach it, which are few but for the running state of a
history. The Hessian is the sum, over the steps that bend, of adjoint times bend times two tangents, so
that its sum over the rows is a matrix product.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from survivpy.graph.operations import OPERATIONS, Array
from survivpy.graph.rows.program import WIDE_PICK, Program, Step, finite, slopes

Spot = Array | slice


def _spot(indices: Array) -> Spot:
    consecutive = len(indices) and indices[-1] - indices[0] == len(indices) - 1
    return slice(int(indices[0]), int(indices[-1]) + 1) if consecutive else indices


class _Plan(NamedTuple):
    step: Step
    within: list[Spot | None]  # where each sloped operand's variables lie among the step's; None for all
    spent: list[int]  # the slots that no later step needs


class Tangents:
    """`variables` lists those that reach the program, in the order that it comes to use them."""

    def __init__(self, program: Program, reaching: Sequence[Array]) -> None:
        """`reaching` gives the variables behind each of all the inputs."""
        self.program = program
        own = [reaching[k].tolist() for k in program.inputs]
        local = {v: k for k, v in enumerate(dict.fromkeys(v for each in own for v in each))}
        self.variables = np.array(list(local), np.intp)
        none = np.zeros(0, np.intp)
        self._reach = [np.array(sorted(map(local.__getitem__, each)), np.intp) for each in own]
        self._reach += [none] * (program.size - len(own))
        last = {step.operands[k]: step.slot for step in program.steps for k in step.sloped}
        self._plans = []
        for step in (step for step in program.steps if step.sloped):
            parts = [self._reach[step.operands[k]] for k in step.sloped]
            reach = self._reach[step.slot] = parts[0] if len(parts) == 1 else np.unique(np.concatenate(parts))
            within = [None if len(p) == len(reach) else _spot(np.searchsorted(reach, p)) for p in parts]
            used = {step.operands[k] for k in step.sloped}
            spent = [k for k in used if last[k] == step.slot and k not in program.outputs]
            self._plans.append(_Plan(step, within, spent))
        # Those that give an output a slope, which one met only in a condition does not.
        self.smooth = self.variables[np.concatenate([self._reach[k] for k in program.outputs])]
        self._spots = [_spot(reach) for reach in self._reach]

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
        for step, within, spent in self._plans:
            if adjoints is not None and adjoints[step.slot] is not None and OPERATIONS[step.op].bends:
                self._bend(half, step, values, tangents, adjoints[step.slot], careful, rows)
            reach = self._reach[step.slot]
            if step.table is not None and len(step.table) > WIDE_PICK:
                table = np.zeros((points, len(reach), len(step.table)))
                live = step.table < jacobian.shape[1]
                table[:, :, live] = jacobian[:, step.table[live]][:, :, reach].transpose(0, 2, 1)
                tangents[step.slot] = table.take(values[step.operands[0]].astype(np.intp), 2)
            else:
                parts = [
                    tangents[step.operands[k]] if slope is None else tangents[step.operands[k]] * _wide(slope)
                    for k, slope in zip(step.sloped, slopes(step, values, careful), strict=True)
                ]
                tangents[step.slot] = _joined(parts, within, points, len(reach))
            for slot in spent:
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
        step: Step,
        values: list[Any],
        tangents: list[Any],
        adjoint: Any,
        careful: bool,
        rows: int,
    ) -> None:
        operation = OPERATIONS[step.op]
        pairs = [(k, pair) for k, pair in enumerate(operation.pairs) if set(pair) <= set(step.sloped)]
        if not pairs:
            return
        value = values[step.slot]
        bends: Any = (
            [value * (1 - value) * (1 - 2 * value)]
            if step.op == "EXPIT"
            else operation.bends(value, *[values[k] for k in step.operands])  # type: ignore[misc]
        )
        for k, (i, j) in pairs:
            weight = adjoint if step.op == "*" else adjoint * (finite(bends[k]) if careful else bends[k])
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
    return slope[:, None] if np.ndim(slope) == 2 else slope


def _joined(parts: list[Array], within: list[Spot | None], points: int, width: int) -> Array:
    if len(parts) == 1:
        return parts[0]
    if len(parts) == 2 and within[0] is None and within[1] is None:
        return parts[0] + parts[1]
    result = np.empty((points, width, max(part.shape[2] for part in parts)))
    first = max(range(len(parts)), key=lambda k: parts[k].shape[1])
    spot = within[first]
    if isinstance(spot, slice):
        result[:, : spot.start] = result[:, spot.stop :] = 0
    elif spot is not None:
        result.fill(0)
    result[:, slice(None) if spot is None else spot] = parts[first]
    for k, (part, spot) in enumerate(zip(parts, within, strict=True)):
        if k != first:
            result[:, slice(None) if spot is None else spot] += part
    return result
