"""Fills a tape's Hessian by the cheapest method: whole, in strips of columns, by stages, or unrolled."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from survivpy.graph.heap import give_back
from survivpy.graph.hessian.strips import STRIP, Strips
from survivpy.graph.hessian.system import Links, merged_sums, solved, system
from survivpy.graph.operations import Array
from survivpy.graph.sparse import Pattern

if TYPE_CHECKING:
    from survivpy.graph.hessian.stages import Stages
    from survivpy.graph.hessian.unrolled import Unrolled

_WORTH_STRIPS = 120_000  # nodes times variables
# In products of a sparse entry and a tangent, of which a thousand million take about a second:
_WORTH_THREADS = 20_000_000
_WORTH_STAGES = 50_000_000  # below it, finding the stages costs more than they can save
_HUGE = 300_000  # nodes, whose work leaves tens of megabytes of holes
_PER_ENTRY = 12  # what any method spends on an entry of the matrix
_SAMPLES = 4  # of the strips, from which their cost is judged
_WORTH_UNROLLING = 400  # points, from which a NumPy call is more arithmetic than overhead
_CALLS_PER_TANGENT = 4  # an unrolled program with more would be no quicker than the sparse solves
_MOST_CALLS = 50_000  # so many take a tenth of a second to record


def in_strips(nodes: int, variables: int) -> bool:
    return variables > 2 * STRIP and nodes * variables > _WORTH_STRIPS


class Curvature:
    """`order` lists the variables as the model comes to use them, and `levels` are slices of the nodes."""

    def __init__(
        self,
        forward: Pattern,
        bends: Links,
        order: Array,
        levels: Sequence[slice],
        outputs: Array,
        pairs: Array,
        signs: Callable[[], Array],
    ) -> None:
        self._forward, self._bends, self._order = forward, bends, order
        self._levels, self._outputs, self._pairs, self._signs = levels, outputs, pairs, signs

    @cached_property
    def pattern(self) -> Pattern:
        forward = self._forward
        return system(Links.of(forward), self._bends, forward.shape[0])

    @cached_property
    def _strips(self) -> Strips:
        forward, n = self._forward, len(self._order)
        slopes, bends, size = merged_sums(Links.of(forward), self._bends, self._signs(), forward.shape[0], n)
        return Strips(system(slopes, bends, size), Pattern.of(*slopes, (size, size)), self._order)

    @cached_property
    def _cost_in_strips(self) -> float:
        forward, n = self._forward, len(self._order)
        firsts = (np.arange(_SAMPLES) + 0.5) * (n - STRIP) / _SAMPLES
        share = np.mean([forward.reached(self._order[k : k + STRIP]).mean() for k in firsts.astype(int)])
        return float((3 * len(forward.sources) + len(self._bends.rows)) * n * share)

    @cached_property
    def _stages(self) -> "Stages | None":
        forward = self._forward
        if self._cost_in_strips < max(_WORTH_STAGES, _PER_ENTRY * len(self._order) ** 2):
            return None
        from survivpy.graph.hessian.stages import Stages
        from survivpy.graph.hessian.staging import Staging, reach_of

        reach = reach_of(forward, self._levels, self._outputs, self._pairs)
        order = self._order[np.argsort(-reach.height[self._order], kind="stable")]
        staging = Staging(forward, self._bends, self._levels, reach, order)
        return Stages(staging) if staging.cost() < self._cost_in_strips else None

    @cached_property
    def _unrolled(self) -> "Unrolled | None":
        from survivpy.graph.hessian.unrolled import Shape, Unrolled

        forward, n = self._forward, len(self._order)
        slopes, size = Links.of(forward), forward.shape[0]
        shape = Shape(slopes, self._bends, self._signs(), self._outputs, size, n)
        return Unrolled.of(shape, min(_CALLS_PER_TANGENT * size * n, _MOST_CALLS))

    def unrolled(self, batch: int) -> "Unrolled | None":
        """A quicker way to the same matrices, if there is one for so many points."""
        return self._unrolled if batch >= _WORTH_UNROLLING and self._forward.shape[0] < _MOST_CALLS else None

    @contextlib.contextmanager
    def _tidily(self) -> Iterator[None]:
        """The stages of a huge graph are the peak of a run's memory, and the results come on top of it."""
        huge = self._forward.shape[0] > _HUGE
        if huge:
            give_back()
        yield
        if huge:
            give_back()

    def __call__(self, weights: Array) -> Array:
        """The matrices, from the system's weights with the batch last."""
        n, batch = len(self._order), weights.shape[1]
        if not in_strips(self._forward.shape[0], n):
            result = np.empty((batch, n, n))
            for points, block in solved(self.pattern, np.arange(n), weights):
                result[points] = block[:, : -n - 1 : -1]
            return result
        if stages := self._stages:
            result = np.empty((batch, n, n))
            with self._tidily():
                if all(
                    stages.fill(result[k], np.ascontiguousarray(weights[:, k, None])) for k in range(batch)
                ):
                    return result
            del result
        return self._strips(weights, self._cost_in_strips * batch > _WORTH_THREADS)
