"""What simulation and the tests of fit must know of the study behind a model."""

from collections.abc import Callable
from typing import Any, NamedTuple

from survivpy.graph.operations import Array


class StudyRows(NamedTuple):
    """Only a study of whole histories has one. The functions give compiled models."""

    group: Array
    lost: Array
    population: str  # the quantity that counts each group's animals, seen or not
    # Its form of individuals, had the given rows not been lost on capture.
    keeping: Callable[[Array], Any]
    # Makes a function, fit to send to another process, from (rows, events, counts) to the study of those.
    rewriter: Callable[[], Callable[[Array, Array, Array], Any]] | None
