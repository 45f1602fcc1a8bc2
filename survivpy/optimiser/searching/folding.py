"""Variables without bounds for the scouts, in which a probability is the squared sine of an angle.

Shares that may sum to one at most are the squared coordinates of a point on a sphere. Any other restriction
is left for the scouts to keep.
"""

from collections.abc import Callable

import numpy as np

from survivpy.graph.operations import Array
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
        self._order = np.argsort(sphere, kind="stable")
        _, self._firsts, self._sphere = np.unique(sphere[self._order], True, True)
        self._sphere = self._sphere[np.argsort(self._order)]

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
        if len(self._firsts) == len(self._order):
            return values
        return np.add.reduceat(values.take(self._order, 1), self._firsts, 1)

    def fold(self, x: Array) -> Array:
        shares = np.fmax((x - self.edge) / self.span, _NUDGE**2)
        shares = np.where(self.boxed, np.minimum(shares, 1), shares)
        radius = np.sqrt(self._sums(shares))
        angle = np.minimum(np.arcsin(np.minimum(radius, 1)), np.pi / 2 - _NUDGE)
        stretch = np.where(self.boxed, (angle / radius).take(self._sphere, 1), 1)
        return np.where(self.free, x, np.sqrt(shares) * stretch)

    def unfold(self, u: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The variables, and what turns a gradient in them into one in the folded variables."""
        squares = u * u
        angle = np.sqrt(self._sums(squares)) + 1e-100
        ratio = np.sin(angle) / angle
        shrink, turn = (
            part.take(self._sphere, 1) for part in (ratio**2, ratio * (np.cos(angle) - ratio) / angle**2)
        )
        if not self.boxed.all():
            shrink[:, ~self.boxed], turn[:, ~self.boxed] = 1, 0

        def carry(gradient: Array) -> Array:
            scaled = gradient * self.span
            outward = self._sums(scaled * squares).take(self._sphere, 1)
            return np.where(self.free, gradient, 2 * u * (scaled * shrink + outward * turn))

        return np.where(self.free, u, self.edge + self.span * squares * shrink), carry
