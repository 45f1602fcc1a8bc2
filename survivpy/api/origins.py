"""What a fit was made from, for as long as the user keeps the fit. Fits stay plain data this way."""

import weakref
from collections.abc import Iterable

from survivpy.jobs.description import Made
from survivpy.results import Fit

_origins: dict[int, Made] = {}


def remember(fits: Iterable[Fit], origins: Iterable[Made | None]) -> None:
    for fit, made in zip(fits, origins, strict=True):
        if made:
            _origins[id(fit)] = made
            weakref.finalize(fit, _origins.pop, id(fit), None)


def origin(fit: Fit) -> Made | None:
    """None for a fit that was loaded, unpickled or copied."""
    return _origins.get(id(fit))
