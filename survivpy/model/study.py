"""What simulation and the tests of fit must know of the study behind a model."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from survivpy.graph.operations import Array
from survivpy.results import ContingencyTest


class StudyRows(NamedTuple):
    """The functions give compiled models, and need whole histories."""

    group: Array
    lost: Array
    population: str  # the quantity that counts each group's animals, seen or not
    # Its form of individuals, had the given rows not been lost on capture.
    keeping: Callable[[Array], Any]
    # Makes a function, fit to send to another process, from (rows, events, counts) to the study of those.
    rewriter: Callable[[], Callable[[Array, Array, Array], Any]] | None
    # Its form of individuals with none lost, in as few rows as may be, and their histories.
    tallied: Callable[[], tuple[Any, Any]]
    # The rest are as in the study's plan of tests.
    statistic: Literal["G", "deviance", "Pearson"] | None
    complete: bool
    untested: str
    unsimulated: tuple[str, ...]
    after_losses: tuple[str, ...]
    caveat: str
    tests: tuple[ContingencyTest, ...]
    unmarked: bool = False  # whether first captures are drawn too, which its cells cannot do
