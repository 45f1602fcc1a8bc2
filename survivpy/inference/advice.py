"""The warnings of a fit, in words that say what happened and what to do."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from survivpy.diagnostics import Notice, counted, listed
from survivpy.graph.operations import Array
from survivpy.inference.estimates import BOUND, REDUNDANT, Estimates
from survivpy.inference.identifiability import Structure
from survivpy.model.problem import Problem
from survivpy.model.quantities import Quantity
from survivpy.optimiser.confirm import Summits
from survivpy.optimiser.searching.search import Search
from survivpy.optimiser.searching.tally import FAR_BELOW
from survivpy.results import Estimate

if TYPE_CHECKING:
    from survivpy.inference.profiles.intervals import Interval


_ROUNDING = 1e-9  # by which a prediction on a bound may pass it

_MORE_STARTS = 50


def on_search(problem: Problem, found: Search, maxfn: int | None, offset: float) -> Iterator[Notice]:
    peaks, more = found.best.peaks, f"STARTS={max(_MORE_STARTS, 4 * found.starts)}"
    if not found.best.converged[0]:
        if maxfn and peaks.evaluations[0] >= maxfn:
            why = f"it used up MAXFN={maxfn}. Raise MAXFN or leave it out"
        elif peaks.stationary[0]:
            why = (
                "it stopped where the likelihood is level but not at a maximum. Try other INITIAL values, "
                f"or {more}"
            )
        else:
            why = (
                "the likelihood was still rising, or has a corner or an edge there (from ABS, MIN, MAX, "
                f"IF, or a standard deviation that runs to zero). Try other INITIAL values, {more}, or a "
                "simpler model"
            )
        message = (
            f"The fit did not converge: {why}. Its values are not estimates, and have no standard errors."
        )
        yield Notice("not-converged", message)
    rivals = [other for other in found.others if other.value > found.others[0].value - FAR_BELOW]
    if len(rivals) > 1:
        best, scale, parts = rivals[0], peaks.scale[0], []
        for other in rivals[:6]:
            k = int((np.abs((rivals[1] if other is best else other).x - best.x) * scale).argmax())
            where = (
                f"{problem.names[k]} = {problem.outward(other.x)[k]:.4g}; {counted(other.starts, 'start')}"
            )
            parts.append(f"{-2 * (other.value + offset):.4f} ({where})")
        tied = abs(rivals[1].value - best.value) < 1e-4
        advice = (
            "The best are equally high, so the data cannot choose between them: add a bound or an order "
            "restriction."
            if tied
            else f"The highest is reported, but there may be a higher one: {more} looks further. A profile "
            "may have branches too, and its interval may then be too narrow."
        )
        message = (
            f"The likelihood has several maxima: at least {len(rivals)}, with -2 log L of "
            f"{listed(parts)}. {advice}"
        )
        yield Notice("several-maxima", message)


def on_estimates(
    problem: Problem, structure: Structure, summit: Summits, estimates: Estimates
) -> Iterator[Notice]:
    leaders = [(k, q) for k, q in enumerate(problem.quantities) if q.tied_to is None and q.state == "free"]
    if structure.groups:
        sets = "; ".join(listed((problem.names[k] for k in group), 12) for group in structure.groups[:12])
        more = "; and others" * (len(structure.groups) > 12)
        message = (
            f"Only {structure.rank} of {counted(problem.n_used, 'parameter')} can be "
            f"estimated, whatever the counts. These cannot be estimated one by one: {sets}{more}. Their "
            "values are one choice among equally good ones. `survivpy explain` shows the combinations that "
            "can be estimated."
        )
        yield Notice("redundant-parameters", message)

    status = estimates.status[0]
    if undefined := listed(
        q.name for k, q in leaders if q.group == "derived" and np.isnan(estimates.value[0, k])
    ):
        yield Notice(
            "derived-undefined", f"Infinite or undefined at the estimates, and so left blank: {undefined}."
        )
    loose = [q for k, q in leaders if status[k] == REDUNDANT and not structure.redundant[k]]
    runaway = summit.flat[0].runaway if summit.flat else np.zeros(len(problem.names), bool)
    if problem.frame:
        runaway = (problem.frame.matrix != 0) @ runaway
    running = [q.name for q in loose if q.variable is not None and runaway[q.variable]]
    if running:
        message = (
            f"The maximum lies at infinity: the likelihood keeps rising as {listed(running)} "
            f"{'moves' if len(running) == 1 else 'move'} towards a limit that cannot be reached, as when a "
            "link fits a probability as exactly 0 or 1. The values shown are only where the search "
            "stopped, and have no standard errors."
        )
        yield Notice("maximum-at-infinity", message)
    level = [q.name for q in loose if q.name not in running and (q.variable is not None or not running)]
    if level:
        message = (
            f"These data cannot determine {listed(level, 12)}, though other data could: the likelihood is "
            "flat, so other values fit equally well and there is no standard error."
        ) + " Look for cells without animals." * bool(
            (problem.cells.live & (problem.cells.counts == 0)).any()
        )
        yield Notice("flat-likelihood", message)

    held = [
        (q, float(estimates.value[0, k])) for k, q in leaders if status[k] == BOUND and q.group == "parameter"
    ]
    at_end = [(q, value) for q, value in held if value in q.range[:2]]
    if at_end and summit.converged[0]:
        yield Notice("at-bound", _at_bound(at_end))
    rows = np.flatnonzero(summit.binding[0])
    inside = [q.name for q, value in held if value not in q.range[:2]]
    if len(rows) or inside:
        yield _binding(problem, rows.tolist(), inside)


def _at_bound(held: Sequence[tuple[Quantity, float]]) -> str:
    message = (
        f"On a bound: {listed((f'{q.name} = {value:g}' for q, value in held), 12)}. Such an estimate has no "
        "standard error, and those of the others take it as known. Use its profile interval."
    )
    for quantity, value in held:
        upper = value == quantity.range.upper
        # Only a numbered parameter has bounds that nobody chose.
        moved = quantity.range.upper_at if upper else quantity.range.lower_at
        if quantity.numbered and quantity.variable is not None and not moved:
            line = f"{quantity.name} < 10;" if upper else f"{quantity.name} > -10;"
            return (
                f"{message} If {quantity.name} is no probability, and may "
                f"truly pass {value:g}, move that default bound with a constraint such as {line}"
            )
    return message


def _binding(problem: Problem, rows: Sequence[int], pinned: Sequence[str]) -> Notice:
    cells, where = problem.cells, problem.description
    n_cells, first_restriction = len(cells.counts), problem.tape.n_outputs - len(where.restrictions)
    parts = []
    for row in rows[:40]:
        if row < n_cells:
            captions = [c for c in (where.cohort_captions[cells.cohort[row]], where.cell_captions[row]) if c]
            about = f" ({'; '.join(captions)})" * bool(captions)
            parts.append(f"the probability of {cells.name(row)}{about} reaching zero")
        elif row < first_restriction:
            parts.append(
                "the observation on line "
                f"{where.observations[(row - n_cells) % len(where.observations)].line}"
            )
        else:
            what, place = where.restrictions[row - first_restriction]
            parts.append(f"{what.replace('this', 'the')} on line {place.line}")
    message = f"The estimates are held by {listed(dict.fromkeys(parts), 5) or 'bounds on other parameters'}."
    fixes = f" That leaves {listed(pinned)} no freedom, and so no standard error." if pinned else ""
    return Notice("at-restriction", f"{message} Standard errors are conditional on that.{fixes}")


def on_profiles(
    problem: Problem, estimates: Estimates, intervals: "Mapping[int, Interval]", skipped: Sequence[int]
) -> Iterator[Notice]:
    def names(test: Callable[[float], bool]) -> str:
        return listed(
            problem.quantities[k].name for k, found in intervals.items() if any(map(test, found[:2]))
        )

    if failed := names(math.isnan):
        yield Notice(
            "profile-failed",
            f"An end of the profile interval of {failed} could not be verified, and is left out.",
        )
    if endless := names(math.isinf):
        message = (
            f"The profile interval of {endless} has no end on one side or both: these data set no limit "
            "there."
        )
        yield Notice("profile-unbounded", message)
    for has_error, advice in (
        (True, "Use the interval from the standard error."),
        (
            False,
            "With no standard error there is no better one, so report it as the least that the doubt can be.",
        ),
    ):
        if partial := listed(
            problem.quantities[k].name
            for k in intervals
            if problem.quantities[k].added_variance and np.isfinite(estimates.se[0, k]) == has_error
        ):
            message = (
                f"The profile interval of {partial} may be too narrow: it leaves out the VARIANCE term, "
                f"which for the size of a closed population is the chance in the number caught. {advice}"
            )
            yield Notice("profile-partial", message)
    if skipped:
        which = listed(problem.quantities[k].name for k in skipped)
        message = (
            f"To keep the run short, these estimates on a bound got no profile interval: {which}. The "
            "option PROFILE gives them."
        )
        yield Notice("profiles-skipped", message)


def on_predictions(problem: Problem, predictions: Sequence[Estimate]) -> Iterator[Notice]:
    """A fit keeps its parameters in range only at the values that the data have."""
    most = {
        q.name: 1 if q.scale == "logit" else math.inf for q in problem.quantities if q.scale != "identity"
    }
    if beyond := listed(
        f"{each.name} = {each.estimate:.4g}"
        for each in predictions
        if each.estimate is not None
        and (top := most.get(each.name.partition(" at ")[0]))
        and not -_ROUNDING <= each.estimate <= top + _ROUNDING
    ):
        message = (
            f"Predicted outside the range that it can have: {beyond}. Predict nearer to the data or, if the "
            "formula has LINK=LOG or LINK=IDENTITY, leave that out."
        )
        yield Notice("not-a-probability", message)


def on_cells(problem: Problem, outputs: Array) -> Iterator[Notice]:
    cells = problem.cells
    missed = ~cells.live & (cells.sizes[cells.cohort] > 0) & (np.abs(outputs[: len(cells.live)]) > 1e-9)
    if missed.any():
        names = listed(map(cells.name, np.flatnonzero(missed).tolist()))
        message = (
            f"Taken to be always zero, but not zero at the estimates: {names}. The test of fit is wrong, "
            "and the estimates may be. Give the parameters bounds near their likely values."
        )
        yield Notice("cell-not-zero", message)


def on_statistics(problem: Problem, rank: int, c_hat: float) -> Iterator[Notice]:
    where = problem.description
    if where.n_effective <= rank + 1:
        message = (
            f"AICc is undefined: the sample size, {where.n_effective:g}, is too small for "
            f"{counted(rank, 'parameter')}."
        )
        yield Notice("small-sample", message)
    if c_hat < 1:
        message = (
            f"c-hat is {c_hat:.4g}, below 1, which makes the standard errors smaller. It is usual to use 1 "
            "instead."
        )
        yield Notice("c-hat-below-one", message)
