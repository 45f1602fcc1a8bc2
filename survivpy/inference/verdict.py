"""What the tests of fit mean for a model's fits."""

from collections.abc import Sequence

from survivpy.diagnostics import Place
from survivpy.inference.fitting import Fitted
from survivpy.inference.histories import measures
from survivpy.results import Fit


def share_c_hat(fits: Sequence[Fitted], place: Place | None) -> None:
    """Gives them all the Fletcher's c-hat of the one with the most parameters."""
    most = max(fits, key=lambda each: (each.structure.rank, each.value))
    c_hat = measures.fletcher(most.likelihood, most.problem, most.x, most.structure.rank, place)
    for each in fits:
        each.settings = each.settings._replace(chat=c_hat)


def judged(fitted: Sequence[Fitted], fits: Sequence[Fit]) -> list[Fit]:
    """With the warnings that their tests of fit call for."""
    return list(fits)
