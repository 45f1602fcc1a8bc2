"""What holds for the cells whatever the parameters, found by trying points spread over their ranges."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from survivpy.diagnostics import JobError, Notice, listed
from survivpy.graph.interface import Function
from survivpy.graph.nodes import Node, Value, leaves, reachable
from survivpy.graph.operations import Array, expit
from survivpy.graph.tape import S_SHAPED
from survivpy.model.compile import CompiledModel
from survivpy.model.problem import CellTable, spread

if TYPE_CHECKING:
    from survivpy.fortran.rows.outcomes import Outcome


_BRANCH_WORK = 100_000_000  # node values, about a second; many rows make up for fewer points


class ImpossibleCell(JobError):
    """Animals in a cell that can hold none, perhaps because of a fit's constraints."""


def _points(lower: Array, upper: Array, count: int) -> Array:
    """Long products vanish in the middle of the range, so later points lean ever further to either end."""
    lean = np.resize([0, 0, -2, 2, -4, 4, -7, 7, -11, 11], count)[:, None]
    return spread(lower, upper, expit(lean + np.random.default_rng(0).uniform(-2, 2, (count, len(lower)))))


def _always_zero(
    tape: Function, lower: Array, upper: Array, defined: Array, operations: set[str]
) -> tuple[Array, Array]:
    """The cells at the last points tried, and which of them were zero wherever they had a value."""
    n, points = len(defined), _points(lower, upper, 30)
    if not operations.isdisjoint(("SELECT", "MIN", "MAX")):
        # A threshold can lie at any distance from zero.
        far = np.outer([1, -1], 10 ** np.arange(1, 6.1, 0.25)).reshape(-1, 1) * np.abs(np.tanh(points[0]))
        points = np.vstack(
            [points, np.where(np.isfinite(upper - lower), points[0], np.clip(far, lower, upper))]
        )
    for count in (2, len(points)):
        values, vanished = (part[:, :n] for part in tape.vanishing(points[:count]))
        zero = np.asarray((vanished | ~np.isfinite(values)).all(0) & vanished.any(0))
        if not (zero | ~np.isfinite(values).any(0) & defined).any():
            break
    if zero.any() and not operations.isdisjoint(S_SHAPED):
        # Two terms that have both saturated cancel too, though they may part at other values.
        tamed, vanished = (part[:, :n] for part in tape.vanishing(points[[0, 1, 10, 11, 20, 21]], tame=True))
        zero &= vanished.any(0) | ~np.isfinite(tamed).any(0)
    return values, zero


def cell_table(
    model: CompiledModel, tape: Function, lower: Array, upper: Array, defined: Array
) -> tuple[CellTable, list[Notice]]:
    cohorts = model.cohorts
    lengths = np.array([len(c.cells) for c in cohorts], np.intp)
    cohort = np.repeat(np.arange(len(cohorts)), lengths)
    number = np.arange(len(cohort)) - (np.cumsum(lengths) - lengths)[cohort]
    counts = np.array([count for c in cohorts for count in c.counts], float)
    written = number < np.array([len(c.lines) for c in cohorts], np.intp)[cohort]
    spare = np.array([c.spare for c in cohorts], bool)[cohort] & (number == lengths[cohort] - 1)

    seen, nothing = model.scope.graph.seen, (np.zeros((0, 0)), np.zeros(0, bool))
    values, zero = _always_zero(tape, lower, upper, defined, seen) if cohorts else nothing
    for k in np.flatnonzero(zero & (counts > 0)):
        what = f"{f'cell {number[k] + 1}' if written[k] else 'the remainder cell'} of cohort {cohort[k] + 1}"
        why = "" if written[k] else " (the listed cells sum to one, so check the cohort's size)"
        message = f"{what} has a count of {counts[k]:.15g}, but its probability is always zero{why}"
        raise ImpossibleCell(message, cohorts[cohort[k]].place_of(number[k]))

    notices = []
    loose = np.flatnonzero(spare & ~zero & defined)
    for k in loose:
        finite = values[np.isfinite(values[:, k]), k]
        if not isinstance(cohorts[cohort[k]].cells[-1], Node) and (finite < 0).any():
            message = f"the cells of this cohort always sum to {1 - finite[0]:.9g}, which is more than one"
            raise JobError(message, cohorts[cohort[k]].place)
    if len(loose):
        which = ("cohorts " if len(loose) > 1 else "cohort ") + listed(map(str, cohort[loose] + 1))
        message = (
            f"The cell probabilities of {which} do not sum to one. They were fitted as if with an empty "
            "remainder cell. Look for a missing cell or factor; if the remainder is meant, say ADDCELL."
        )
        notices.append(Notice("cells-do-not-sum-to-one", message, cohorts[cohort[loose[0]]].place.line))
    shown = written | (~zero & (defined | ~spare))
    sizes = np.array([c.size for c in cohorts], float)
    return CellTable(cohort, number, counts, written, shown, ~zero & defined, sizes), notices


def check_branches(
    variables: Sequence[Node],
    outputs: Sequence[Value],
    outcomes: "Sequence[Outcome]",
    lower: Array,
    upper: Array,
) -> None:
    """Refuses a model that can use a variable which the side of an IF that was taken did not set."""
    from survivpy.model.outcomes import Outputs, terms_of

    terms = terms_of(outcomes)
    unset = leaves(reachable([*outputs, *(term.value for term in terms)]), "UNSET")
    if not unset:
        return
    tape, points = Outputs([*variables, *unset], terms).tape(outputs), _points(lower, upper, 200)
    points = points[: max(10, _BRANCH_WORK // tape.size)]

    def outputs_with(changed: int) -> Array:
        fill = np.where(np.arange(len(unset)) < changed, 0.25, 0.5)
        return tape(np.hstack([points, np.tile(fill, (len(points), 1))]))

    base = outputs_with(0)
    if np.array_equal(base, outputs_with(len(unset)), equal_nan=True):
        return
    name, place = next(
        node.value
        for k, node in enumerate(unset, 1)
        if not np.array_equal(base, outputs_with(k), equal_nan=True)
    )
    raise JobError(
        f"{name} is set on only one side of this IF, and is used later whichever side is taken", place
    )
