"""What inference is given: a model under one fit's constraints, as tapes and arrays, with no syntax left."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, cast

import numpy as np

from survivpy.diagnostics import Notice, Place
from survivpy.graph.interface import Function
from survivpy.graph.nodes import Node, Value
from survivpy.graph.operations import Array
from survivpy.graph.rows.composite import make_tape
from survivpy.model.compile import CompiledModel
from survivpy.model.covariates import folded
from survivpy.model.quantities import Predictor, Quantity, Reported, report_tape
from survivpy.model.random_effects import START, RandomEffects
from survivpy.model.regression import START_MARGIN, Regression

if TYPE_CHECKING:
    from survivpy.model.formulas.components import ComponentsPlan
    from survivpy.model.frame import Frame
    from survivpy.model.outcomes import OutcomeSet


class CellTable(NamedTuple):
    """One entry for each cell of each cohort, remainders and spares included."""

    cohort: Array  # from 0
    number: Array  # within the cohort, from 0
    counts: Array
    listed: Array  # written in the job
    shown: Array  # has a place in the results
    live: Array  # not always zero, and not left undefined by unused parameters
    sizes: Array  # by cohort

    def name(self, row: int) -> str:
        return f"cell {self.number[row] + 1} of cohort {self.cohort[row] + 1}"


class ObservationTable(NamedTuple):
    distribution: Array
    y: Array
    trials: Array
    weight: Array
    sd_estimated: bool


class Description(NamedTuple):
    """Where things stand in the job, and what the job calls them."""

    place: Place
    cohort_captions: tuple[str | None, ...]
    cells: Sequence[Place]
    cell_captions: Sequence[str | None]
    observations: Sequence[Place]
    restrictions: Sequence[tuple[str, Place]]
    axes: dict[str, tuple[str, ...]]
    notes: tuple[str, ...]
    notices: tuple[Notice, ...]
    n_effective: float
    lumped: bool
    correction: bool  # whether the penalty only corrects another term
    outcome: Callable[[int], tuple[str, Place]]  # the row behind an output, to open a sentence, and its call


class Origin(NamedTuple):
    """What a problem was built from, so that it can be built again for other data."""

    model: CompiledModel
    constraints: Any


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """The outputs of `tape` are the cells, the means, their deviations, the outcomes, the penalty,
    then the restrictions, which must stay at or above zero. `outputs` has the nodes of all but the outcomes.
    Those of `report` are the quantities, then the terms added to their variances.
    """

    names: tuple[str, ...]
    lower: Array
    upper: Array
    # Variables that only an order restriction mentions. They take part, but have no estimate.
    passengers: Array
    tape: Function
    report: Function
    quantities: tuple[Quantity, ...]
    cells: CellTable
    observations: ObservationTable
    description: Description
    regressions: tuple[Regression, ...]
    variables: Sequence[Node]
    outputs: Sequence[Value]
    values: Sequence[Value]
    outcomes: "OutcomeSet | None"
    predictor: Predictor
    origin: Origin
    # The same fit with a term for each animal, where a study can be written both ways.
    by_animal: "Callable[[], Problem] | None" = None
    # With a frame, the tapes, the bounds and every point are in its variables, and not in the job's.
    frame: "Frame | None" = None
    effects: RandomEffects | None = None
    components: "tuple[ComponentsPlan, ...]" = ()

    @property
    def marginal(self) -> bool:
        """Whether effects have been integrated out of `tape`, whose penalty then stands for them."""
        return False

    @property
    def n_used(self) -> int:
        """How many variables the likelihood depends on."""
        return int((~self.passengers).sum())

    @property
    def movable(self) -> Array:
        """Which of the variables are used, and have room between their bounds."""
        return ~self.passengers & (self.lower < self.upper)

    @property
    def n_head(self) -> int:
        """How many outputs come before the outcomes."""
        return len(self.cells.counts) + 2 * len(self.observations.y)

    def tape_with(self, quantities: Sequence[int]) -> Function:
        """`tape` with the given quantities as further outputs."""
        outputs = [*self.outputs, *(self.values[k] for k in quantities)]
        tape = (
            self.outcomes.tape(outputs, self.n_head) if self.outcomes else make_tape(self.variables, outputs)
        )
        return _framed(tape, self.frame)

    def restriction_tape(self) -> Function:
        """The restrictions alone, whose slopes then cost next to nothing."""
        first = len(self.outputs) - len(self.description.restrictions)
        return _framed(make_tape(self.variables, self.outputs[first:]), self.frame)

    def in_frame(self, frame: "Frame") -> "Problem":
        tape, report, steps = _framed(self.tape, frame), _framed(self.report, frame), np.diag(frame.matrix)
        return replace(
            self, lower=self.lower / steps, upper=self.upper / steps, tape=tape, report=report, frame=frame
        )

    def outward(self, x: Array) -> Array:
        """The values of the variables in `names` at these points."""
        return x if self.frame is None else self.frame.outward(x)

    def reporting(self, items: Sequence[Reported]) -> "Problem":
        """The same fit, with other quantities to report."""
        quantities, values = tuple(each.quantity for each in items), [each.value for each in items]
        return replace(
            self,
            quantities=quantities,
            values=values,
            report=_framed(report_tape(self.variables, items), self.frame),
        )

    def with_events(self) -> "Problem":
        """For the count of parameters: with outputs for each event of a chain, as well as for all."""
        if not self.outcomes:
            return self
        outcomes = cast("OutcomeSet", self.outcomes.with_events)
        return replace(
            self, outcomes=outcomes, tape=_framed(outcomes.tape(self.outputs, self.n_head), self.frame)
        )

    def named(self, x: Array) -> dict[str, float]:
        """The parameters and coefficients at a point, by name in capitals."""
        pairs = zip(self.quantities, self.report(x[None])[0].tolist(), strict=False)
        return {
            q.name.upper(): value
            for q, value in pairs
            if q.group in ("parameter", "coefficient") and q.state != "unused" and math.isfinite(value)
        }

    def completed(self, values: Mapping[str, float], margin: float) -> dict[str, float]:
        """Values by name in capitals, with the formula coefficients that they imply."""
        found: dict[str, float] = {}
        for regression in self.regressions:
            solved = regression.solve(values, margin)
            given = {name: values[name] for name in regression.coefficients if name in values}
            # A coefficient of the same name in another formula means something else.
            found |= given if len(given) == len(regression.coefficients) and margin else solved
        for name in (each.name.upper() for each in (self.effects.spreads if self.effects else ())):
            value = values.get(name, values.get(folded(name), math.nan))
            # At zero a standard deviation has no slope, so no climb could leave it.
            value = START if margin == START_MARGIN and not value > 0 else value
            found |= {name: value} if value == value else {}
        return {name: value for name, value in values.items() if ":" not in name.split("(")[0]} | found

    def point(self, values: Mapping[str, float], margin: float = START_MARGIN) -> Array:
        """The variables for values by name, with NaN where none is given. Among equals, the last wins."""
        x = np.full(len(self.names), np.nan)
        index = {q.name.upper(): q.variable for q in self.quantities if q.variable is not None}
        for name, value in self.completed(values, margin).items():
            if name in index:
                x[index[name]] = value
        return x if self.frame is None else self.frame.inward(x)


def is_individual(problem: Problem) -> bool:
    """Whether a formula sets apart animals of one cohort, or follows their histories."""
    return any(each.individual.any() for each in problem.regressions)


def statistic_for(problem: Problem) -> Literal["G", "deviance", "Pearson"] | None:
    """What a fit is tested by, if it can be: G is of its cells, and the others are of whole histories."""
    study = problem.origin.model.study
    if problem.effects or problem.observations.sd_estimated:
        return None
    if not study:
        return "deviance" if problem.outcomes else "G"
    if problem.outcomes:
        return None if study.statistic == "G" else study.statistic
    return "G" if study.complete else study.statistic


def _framed(tape: Function, frame: "Frame | None") -> Function:
    if frame is None:
        return tape
    from survivpy.model.frame import FramedTape

    return cast(Function, FramedTape(tape, frame))


def spread(lower: Array, upper: Array, shares: Array) -> Array:
    """Points from shares in (0, 1): that far across a finite range, else by their odds or log odds."""
    with np.errstate(all="ignore"):
        odds = shares / (1 - shares)
        one_sided = np.where(np.isfinite(lower), lower + odds, upper - odds)
        result = np.where(np.isfinite(lower) | np.isfinite(upper), one_sided, np.log(odds))
        return np.asarray(np.where(np.isfinite(upper - lower), lower + shares * (upper - lower), result))
