"""What inference is given: a model under one fit's constraints, as tapes and arrays, with no syntax left."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, cast

import numpy as np

from survivpy.diagnostics import Notice, Place
from survivpy.graph.nodes import Node, Value
from survivpy.graph.operations import Array, logit
from survivpy.graph.tape import Tape
from survivpy.model.frame import Frame, FramedTape
from survivpy.model.resolution import Range

# How far inside the ends of a link a starting value is kept, and a true one.
START_MARGIN, TRUE_MARGIN = 0.01, 1e-12


class Quantity(NamedTuple):
    """Something that the results report."""

    name: str
    group: Literal["parameter", "derived", "coefficient"]
    state: Literal["free", "fixed", "unused"]
    range: Range
    scale: Literal["logit", "log", "identity"]
    label: str | None = None
    tied_to: str | None = None
    variable: int | None = None  # which free variable it is, if it is one
    place: Place | None = None
    added_variance: bool = False
    numbered: bool = False  # S(k), which may or may not be a probability


class Regression(NamedTuple):
    """Finds a formula's coefficients from values of the parameters that it sets."""

    coefficients: list[str]
    elements: list[str]
    matrix: Array
    link: str
    rivals: list[list[str]]

    def solve(self, values: Mapping[str, float], edge: float) -> dict[str, float]:
        """By least squares, on values kept `edge` inside their range; if that is zero, only if they fit."""
        y = np.array([values.get(name, np.nan) for name in self.elements])
        exact = edge == 0
        with np.errstate(all="ignore"):
            if self.link == "multinomial":
                stay = np.array([1 - sum(values.get(name, np.nan) for name in row) for row in self.rivals])
                y = np.log(np.maximum(y, edge) / np.maximum(stay, edge))
            elif self.link != "identity":
                y = np.log(y) if self.link == "log" else logit(np.clip(y, edge, 1 - edge))
        known = np.isfinite(y)
        beta, _, rank, _ = np.linalg.lstsq(self.matrix[known], y[known], rcond=None)
        fits = rank == len(beta) and np.allclose(self.matrix[known] @ beta, y[known], atol=1e-6)
        return (
            dict(zip(self.coefficients, beta.tolist(), strict=True))
            if known.any() and (fits or not exact)
            else {}
        )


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


@dataclass(frozen=True, eq=False)
class Problem:
    """The outputs of `tape` are the cells, the means, the standard deviations, the penalty, then the
    restrictions, which must stay at or above zero. Those of `report` are the quantities, then the terms
    added to their variances.
    """

    names: tuple[str, ...]
    lower: Array
    upper: Array
    # Variables that only an order restriction mentions. They take part, but have no estimate.
    passengers: Array
    tape: Tape
    report: Tape
    quantities: tuple[Quantity, ...]
    cells: CellTable
    observations: ObservationTable
    description: Description
    regressions: tuple[Regression, ...]
    variables: Sequence[Node]
    outputs: Sequence[Value]
    values: Sequence[Value]
    # With a frame, the tapes, the bounds and every point are in its variables, and not in the job's.
    frame: Frame | None = None

    @property
    def n_used(self) -> int:
        """How many variables the likelihood depends on."""
        return int((~self.passengers).sum())

    @property
    def movable(self) -> Array:
        """Which of the variables are used, and have room between their bounds."""
        return ~self.passengers & (self.lower < self.upper)

    def tape_with(self, quantities: Sequence[int]) -> Tape:
        """`tape` with the given quantities as further outputs."""
        return _framed(
            Tape(self.variables, [*self.outputs, *(self.values[k] for k in quantities)]), self.frame
        )

    def restriction_tape(self) -> Tape:
        """The restrictions alone, whose slopes then cost next to nothing."""
        first = len(self.outputs) - len(self.description.restrictions)
        return _framed(Tape(self.variables, self.outputs[first:]), self.frame)

    def in_frame(self, frame: Frame) -> "Problem":
        tape, report, steps = _framed(self.tape, frame), _framed(self.report, frame), np.diag(frame.matrix)
        return replace(
            self, lower=self.lower / steps, upper=self.upper / steps, tape=tape, report=report, frame=frame
        )

    def outward(self, x: Array) -> Array:
        """The values of the variables in `names` at these points."""
        return x if self.frame is None else self.frame.outward(x)

    def completed(self, values: Mapping[str, float], margin: float) -> dict[str, float]:
        """Values by name in capitals, with the formula coefficients that they imply."""
        found: dict[str, float] = {}
        for regression in self.regressions:
            solved = regression.solve(values, margin)
            given = {name: values[name] for name in regression.coefficients if name in values}
            # A coefficient of the same name in another formula means something else.
            found |= given if len(given) == len(regression.coefficients) and margin else solved
        return {name: value for name, value in values.items() if ":" not in name.split("(")[0]} | found

    def point(self, values: Mapping[str, float], margin: float = START_MARGIN) -> Array:
        """The variables for values by name, with NaN where none is given. Among equals, the last wins."""
        x = np.full(len(self.names), np.nan)
        index = {q.name.upper(): q.variable for q in self.quantities if q.variable is not None}
        for name, value in self.completed(values, margin).items():
            if name in index:
                x[index[name]] = value
        return x if self.frame is None else self.frame.inward(x)


def _framed(tape: Tape, frame: Frame | None) -> Tape:
    return tape if frame is None else cast(Tape, FramedTape(tape, frame))


def spread(lower: Array, upper: Array, shares: Array) -> Array:
    """Points from shares in (0, 1): that far across a finite range, else by their odds or log odds."""
    with np.errstate(all="ignore"):
        odds = shares / (1 - shares)
        one_sided = np.where(np.isfinite(lower), lower + odds, upper - odds)
        result = np.where(np.isfinite(lower) | np.isfinite(upper), one_sided, np.log(odds))
        return np.asarray(np.where(np.isfinite(upper - lower), lower + shares * (upper - lower), result))
