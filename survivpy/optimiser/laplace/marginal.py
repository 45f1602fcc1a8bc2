"""A tape seen as a function of the fixed variables alone, with the effects at their modes.

Its outputs are the same cells and observations, and its penalty takes in the effects' own density and half
the log determinant. So the usual likelihood of those outputs is Laplace's marginal one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from survivpy.graph.interface import Function
from survivpy.graph.operations import Array
from survivpy.model.frame import Frame
from survivpy.model.problem import Problem
from survivpy.model.quantities import Reported
from survivpy.optimiser.laplace import determinant
from survivpy.optimiser.laplace.modes import Mode, Modes
from survivpy.optimiser.laplace.systems import curvature_along
from survivpy.optimiser.likelihood import Data, Likelihood

_HESSIANS = 10  # of the joint problem, which is about what one marginal value and its slopes cost
_SOLVED_AT_ONCE = 2_000_000  # entries


class MarginalTape:
    """With `whole`, the Hessian has all of the determinant's; a climb does well enough with its diagonal.

    A tape of what is reported has no penalty. The second half of its outputs are variances, and gain the
    uncertainty of the effects.
    """

    def __init__(self, tape: Function, modes: Modes, penalty: int | None, whole: bool = False) -> None:
        self.tape, self.modes, self.penalty, self.whole = tape, modes, penalty, whole
        self.n_outputs, self.size = tape.n_outputs, tape.size * _HESSIANS * min(modes.n, 30)

    def at_modes(self, x: Array) -> tuple[list[Mode | None], Array]:
        found, blank = [self.modes(each) for each in x], np.zeros(self.modes.n - self.modes.fixed)
        points = [mode.x if mode else np.append(own, blank) for mode, own in zip(found, x, strict=True)]
        return found, np.reshape(points, (len(x), self.modes.n))

    def finished(self, outputs: Array, found: list[Mode | None]) -> Array:
        if self.penalty is not None:
            outputs[:, self.penalty] += [
                ((mode.x[self.modes.fixed :] ** 2).sum() + mode.system.log_det) / 2 if mode else np.nan
                for mode in found
            ]
        return outputs

    def __call__(self, x: Array) -> Array:
        found, points = self.at_modes(x)
        return self.finished(self.tape(points), found)

    def linearise(self, x: Array) -> "_Point":
        return _Point(self, x)

    def vanishing(self, x: Array, tame: bool = False) -> tuple[Array, Array]:
        return self.tape.vanishing(self.at_modes(x)[1], tame)

    def smoothly_linked(self, rows: Array) -> tuple[Array, Array]:
        variables, outputs = self.tape.smoothly_linked(rows)
        return variables[: self.modes.fixed], outputs


class _Point:
    def __init__(self, tape: MarginalTape, x: Array) -> None:
        self._tape, self._modes, self.batch = tape, tape.modes, len(x)
        self._found, points = tape.at_modes(x)
        self._point, fixed = tape.tape.linearise(points), tape.modes.fixed
        self.outputs = tape.finished(self._point.outputs.copy(), self._found)
        # All the variables by the fixed ones.
        self._chain = np.tile(np.eye(tape.modes.n, fixed), (len(x), 1, 1))
        for k, mode in enumerate(self._found):
            if mode:
                self._chain[k, fixed:] = mode.slopes
        if tape.penalty is None:
            self._add_variances()

    def _add_variances(self) -> None:
        count, modes = self.outputs.shape[1] // 2, self._modes
        step = max(1, _SOLVED_AT_ONCE // (modes.n * (20 if modes.sparse else 1)))
        for first in range(0, count, step):
            rows = np.arange(first, min(first + step, count))
            if modes.sparse:  # a backward pass for each quantity, as they are fewer than the effects
                seeds = (np.tile(np.arange(2 * count) == row, (self.batch, 1)) for row in rows)
                slopes = np.stack([self._point.gradient(each.astype(float)) for each in seeds], 1)
            else:
                slopes = self._point.jacobian(rows)
            for k, (mode, own) in enumerate(zip(self._found, slopes[:, :, modes.fixed :], strict=True)):
                if mode and (live := own.any(1)).any():
                    self.outputs[k, count + rows[live]] += (own[live].T * mode.system.solve(own[live].T)).sum(
                        0
                    )

    @cached_property
    def _own_slopes(self) -> Array:
        fixed = self._modes.fixed
        return np.array(
            [
                m.x[fixed:] @ m.slopes + determinant.slopes(self._modes, m) if m else np.zeros(fixed)
                for m in self._found
            ]
        )

    def gradient(self, seeds: Array) -> Array:
        result: Array = (self._point.gradient(seeds)[:, None] @ self._chain)[:, 0]
        if self._tape.penalty is not None and (weight := seeds[:, self._tape.penalty, None]).any():
            result += weight * self._own_slopes
        return result

    def adjoints(self, seeds: Array) -> Array:
        return np.hstack([self.gradient(seeds), seeds])

    def jacobian(self, rows: Array | None = None, directions: Array | None = None) -> Array:
        return self._point.jacobian(rows, self._chain if directions is None else self._chain @ directions)

    def sensitivity(self, directions: Array, rng: np.random.Generator) -> Array:
        return self._point.sensitivity(self._chain @ directions, rng)

    def curvature(self, weights: Array, pairs: Array | None = None, adjoints: Array | None = None) -> Array:
        """The modes' own second derivatives are left out: at a mode they do not show in the likelihood.

        A weight on the penalty, which has none of its own, asks for the effects' share of the information.
        """
        penalty, fixed = self._tape.penalty, self._modes.fixed
        assert penalty is not None
        seeds = None if adjoints is None else adjoints[:, fixed:]
        bent = np.zeros(self.batch) if seeds is None else seeds[:, penalty]
        share, weights = np.where(bent != 0, bent, weights[:, penalty]), weights.copy()
        weights[:, penalty] = 0
        inner = None if seeds is None else self._point.adjoints(seeds)
        result, moves = (
            curvature_along(self._point, weights, pairs, inner, self._chain),
            self._chain[:, fixed:],
        )
        result += share[:, None, None] * (moves.transpose(0, 2, 1) @ moves)
        for k, mode in enumerate(self._found):
            if mode and bent[k]:
                result[k] += bent[k] * determinant.bends(self._modes, mode, self._tape.whole)
            elif mode and share[k]:
                result[k] += share[k] * np.diag(determinant.scales(self._modes, mode))
        return result


@dataclass(frozen=True, eq=False)
class Marginal(Problem):
    """`joint` is the same fit with the effects as variables."""

    joint: Any = None
    modes: Any = None

    @property
    def marginal(self) -> bool:
        return True

    def _over(self, tape: Function, whole: bool = False) -> MarginalTape:
        return MarginalTape(tape, self.modes, self.modes.likelihood.penalty, whole)

    def exact(self) -> "Marginal":
        return replace(self, tape=self._over(self.joint.tape, whole=True))

    def tape_with(self, quantities: Sequence[int]) -> Function:
        return self._over(self.joint.tape_with(quantities))

    def reporting(self, items: Sequence[Reported]) -> Problem:
        other = self.joint.reporting(items)
        return replace(
            self,
            quantities=other.quantities,
            values=other.values,
            joint=other,
            report=MarginalTape(other.report, self.modes, None),
        )


def fixed_part(joint: Problem) -> dict[str, Any]:
    """The fields of a problem, less its effects."""
    assert joint.effects
    fixed, frame = len(joint.names) - joint.effects.shared, joint.frame
    parts = {field.name: getattr(joint, field.name) for field in fields(Problem)}
    parts |= {name: parts[name][:fixed] for name in ("names", "lower", "upper", "passengers", "variables")}
    block = slice(fixed), slice(fixed)
    return parts | {"frame": frame and Frame(frame.matrix[block], frame.inverse[block], frame.sizes[:fixed])}


def marginal(joint: Problem, data: Data) -> Marginal:
    parts, likelihood = fixed_part(joint), Likelihood(joint)
    modes = Modes(likelihood, data, len(parts["names"]))
    parts |= {
        "tape": MarginalTape(joint.tape, modes, likelihood.penalty),
        "report": MarginalTape(joint.report, modes, None),
    }
    return Marginal(**parts, joint=joint, modes=modes)
