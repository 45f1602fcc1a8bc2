"""A problem with its effects held at given values, and so an ordinary one."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from survivpy.graph.interface import Function
from survivpy.graph.operations import Array
from survivpy.model.problem import Problem
from survivpy.optimiser.laplace.marginal import fixed_part
from survivpy.optimiser.laplace.systems import curvature_along


class _Held:
    def __init__(self, tape: Function, effects: Array) -> None:
        self.tape, self.effects, self.size, self.n_outputs = tape, effects, tape.size, tape.n_outputs

    def whole(self, x: Array) -> Array:
        return np.hstack([x, np.tile(self.effects, (len(x), 1))])

    def __call__(self, x: Array) -> Array:
        return self.tape(self.whole(x))

    def linearise(self, x: Array) -> "_Point":
        return _Point(self, x)

    def vanishing(self, x: Array, tame: bool = False) -> tuple[Array, Array]:
        return self.tape.vanishing(self.whole(x), tame)

    def smoothly_linked(self, rows: Array) -> tuple[Array, Array]:
        variables, outputs = self.tape.smoothly_linked(rows)
        return variables[: -len(self.effects)], outputs


class _Point:
    def __init__(self, held: _Held, x: Array) -> None:
        self._point, (self.batch, self._fixed) = held.tape.linearise(held.whole(x)), x.shape
        self._chain = np.tile(np.eye(self._fixed + len(held.effects), self._fixed), (len(x), 1, 1))
        self.outputs = self._point.outputs

    def gradient(self, seeds: Array) -> Array:
        return self._point.gradient(seeds)[:, : self._fixed]

    def adjoints(self, seeds: Array) -> Array:
        return np.hstack([self.gradient(seeds), seeds])

    def jacobian(self, rows: Array | None = None, directions: Array | None = None) -> Array:
        return self._point.jacobian(rows, self._chain if directions is None else self._chain @ directions)

    def sensitivity(self, directions: Array, rng: np.random.Generator) -> Array:
        return self._point.sensitivity(self._chain @ directions, rng)

    def curvature(self, weights: Array, pairs: Array | None = None, adjoints: Array | None = None) -> Array:
        inner = None if adjoints is None else self._point.adjoints(adjoints[:, self._fixed :])
        return curvature_along(self._point, weights, pairs, inner, self._chain)


@dataclass(frozen=True, eq=False)
class _Given(Problem):
    joint: Any = None
    values_held: Any = None

    def with_events(self) -> Problem:
        return given_effects(self.joint.with_events(), self.values_held)


def given_effects(joint: Problem, effects: Array | None = None) -> Problem:
    """Without values, each effect gets one of no special kind, which is the same in every fit that has it."""
    if not joint.effects or not joint.effects.shared:
        return joint
    if effects is None:
        names = joint.names[-joint.effects.shared :]
        effects = np.array([zlib.crc32(name.upper().encode()) / 2**31 - 1 for name in names])
    other = joint.by_animal
    parts: dict[str, Any] = {
        "tape": _Held(joint.tape, effects),
        "report": _Held(joint.report, effects),
        "effects": None,
        "by_animal": other and (lambda: given_effects(other())),
    }
    return _Given(**fixed_part(joint) | parts, joint=joint, values_held=effects)
