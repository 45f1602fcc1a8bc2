"""What the optimiser asks of any tape, whether of single numbers, of rows or of both."""

from typing import Protocol

import numpy as np

from survivpy.graph.operations import Array


class Point(Protocol):
    """A function at a batch of points. `Linearisation` says what each method gives."""

    outputs: Array
    batch: int

    def adjoints(self, seeds: Array) -> Array:
        """The gradient, followed by whatever `curvature` needs to know of the seeds."""

    def gradient(self, seeds: Array) -> Array: ...
    def jacobian(self, rows: Array | None = None, directions: Array | None = None) -> Array: ...
    def sensitivity(self, directions: Array, rng: np.random.Generator) -> Array: ...
    def curvature(
        self, weights: Array, pairs: Array | None = None, adjoints: Array | None = None
    ) -> Array: ...


class Function(Protocol):
    size: int  # about what one evaluation costs, in nodes
    n_outputs: int

    def __call__(self, x: Array) -> Array: ...
    def linearise(self, x: Array) -> Point: ...
    def vanishing(self, x: Array, tame: bool = False) -> tuple[Array, Array]: ...
    def smoothly_linked(self, rows: Array) -> tuple[Array, Array]: ...
