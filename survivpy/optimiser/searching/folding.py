"""Variables without bounds for the scouts, in which a probability is the squared sine of an angle.

Shares that may sum to one at most are the squared coordinates of a point on a sphere. Any other restriction
is left for the scouts to keep. The batch is the last axis, as it is in a tape.
"""

from collections.abc import Callable

import numpy as np

from survivpy.graph.operations import Array
from survivpy.graph.sparse import Pattern
from survivpy.optimiser.likelihood import Likelihood

_NUDGE = 0.03  # in folded variables; on a bound itself there is no slope to follow
_ROUNDING = 1e-10  # in the value and slopes of a restriction that is linear


class Folding:
    """`centre` is a valid point well inside the bounds. `left` lists the restrictions not folded away."""

    def __init__(self, likelihood: Likelihood, centre: Array) -> None:
        lower, upper = likelihood.lower, likelihood.upper
        self.boxed, self.free = np.isfinite(upper - lower), np.isinf(lower) & np.isinf(upper)
        self.edge = np.where(self.free, 0, np.where(np.isfinite(lower), lower, upper))
        size = np.where(self.free, 1, np.where(np.isfinite(lower), 1, -1) * likelihood.widths(centre))
        self.span = np.where(self.boxed, upper - lower, size)
        self.left = likelihood.penalty + 1 + np.flatnonzero(likelihood.guarded[likelihood.penalty + 1 :])
        sphere = self._spheres(likelihood, centre) if len(self.left) else np.arange(len(centre))
        spheres, self._sphere = np.unique(sphere, return_inverse=True)
        members, shape = np.arange(len(centre))[::-1], (len(spheres), len(centre))
        self._members = Pattern.of(self._sphere[members], members, members, shape)
        self._shared = len(spheres) < len(centre)
        self._open, self._free = np.flatnonzero(~self.boxed), np.flatnonzero(self.free)

    def _spheres(self, likelihood: Likelihood, centre: Array) -> Array:
        """For each variable, the first of those that it shares a sum with."""
        sphere, taken = np.arange(len(centre)), ~self.boxed
        corner = np.where(self.boxed, self.edge, centre)
        beyond = np.where(self.boxed, self.edge + self.span * np.cos(np.arange(len(centre)) + 1) ** 2, centre)
        x = np.array([corner, centre, beyond])
        point = likelihood.tape.linearise(x)
        slopes, room = likelihood.normals(x, point, self.left) * self.span, point.outputs[0, self.left]
        linear = (np.abs(slopes - slopes[0]) < _ROUNDING).all((0, 2)) & ~slopes[0][:, taken].any(1)
        kept = linear & (room + np.minimum(slopes[0], 0).sum(1) > -_ROUNDING)  # by the bounds alone
        for k in np.flatnonzero(linear & ~kept & (room > 0)):
            members = np.flatnonzero(slopes[0, k])
            reach = -room[k] / slopes[0, k, members]
            if not taken[members].any() and (reach > 0).all() and (reach < 1 + _ROUNDING).all():
                sphere[members], taken[members], kept[k] = members[0], True, True
                self.span[members] *= reach
        self.left = self.left[~kept]
        return sphere

    def _sums(self, values: Array) -> Array:
        """For each sphere, over its variables."""
        if not self._shared:
            return values
        sums = np.zeros((self._members.shape[0], values.shape[1]))
        self._members.add(np.ascontiguousarray(values), sums)
        return sums

    def _spread(self, values: Array) -> Array:
        """For each variable, that of its sphere."""
        return values.take(self._sphere, 0) if self._shared else values

    def fold(self, x: Array) -> Array:
        boxed = self.boxed[:, None]
        shares = np.fmax((x - self.edge[:, None]) / self.span[:, None], _NUDGE**2)
        shares = np.where(boxed, np.minimum(shares, 1), shares)
        radius = np.sqrt(self._sums(shares))
        angle = np.minimum(np.arcsin(np.minimum(radius, 1)), np.pi / 2 - _NUDGE)
        stretch = np.where(boxed, self._spread(angle / radius), 1)
        return np.ascontiguousarray(np.where(self.free[:, None], x, np.sqrt(shares) * stretch))

    def unfold(self, u: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The variables, and what turns a gradient in them into one in the folded variables."""
        span, free, squares = self.span[:, None], self._free, u * u
        size = self._sums(squares) + 1e-200
        angle = np.sqrt(size)
        # One tangent gives the sine and the cosine, and NumPy takes it several times faster than either.
        tangent = np.tan(angle)
        both = tangent / (1 + tangent * tangent)
        ratio = np.minimum(both * tangent, 1) / size
        shrink, turn = self._spread(ratio), self._spread((both / angle - ratio) / size)
        shrink[self._open], turn[self._open] = 1, 0

        def carry(gradient: Array) -> Array:
            folded = np.multiply(gradient, 2 * span, order="C")
            outward = self._spread(self._sums(folded * squares))
            outward *= turn
            folded *= shrink
            folded += outward
            folded *= u
            folded[free] = gradient[free]
            return np.asarray(folded)

        x = squares * span
        x *= shrink
        x += self.edge[:, None]
        x[free] = u[free]
        return x, carry
