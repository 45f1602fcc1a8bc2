"""Finds a time that lies far from the others, such as a year of 9999."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from survivpy.diagnostics import JobError, Place
from survivpy.files.histories import Reading
from survivpy.files.layouts.times import Times, may_wrap

# How many times the usual interval a gap must be. Bouts of days a year apart have many captures on each side.
_ODD, _ABSURD = 8, 25
_FEW = 0.03  # of the rows
_DECADE = 3650  # days


def check_times(
    when: Times,
    labels: Sequence[str],
    rows: NDArray[np.intp] | None,
    reading: Reading,
    locate: Callable[[int], Place],
) -> None:
    """`rows` counts the rows at each time, where the times are in a column."""
    steps = np.diff(when.values)
    if not len(steps) or {"INTERVALS", "TIMES"} & set(reading.options) or may_wrap(when, labels):
        return
    at = int(np.argmax(steps))
    others = np.delete(steps, at) if len(steps) > 1 else np.full(1, 1 if labels[-1] == "9999" else np.inf)
    weights = np.ones(len(labels)) if rows is None else rows
    before, after = weights[: at + 1].sum(), weights[at + 1 :].sum()
    stray, near = (at, at + 1) if before < after else (at + 1, at)
    alone = stray in (0, len(labels) - 1)
    few = rows is not None and min(before, after) <= max(2, _FEW * (before + after))
    ratio = steps[at] / np.median(others)
    absurd = (few and ratio > _ABSURD) or (alone and steps[at] > _ABSURD**2 * np.median(others))
    if absurd and (when.kind != "dates" or steps[at] > _DECADE):
        raise JobError(
            f"the time {labels[stray]} lies far from the nearest, "
            f"{labels[near]}. Mend it or, if it is right, "
            "confirm it with INTERVALS= or TIMES=",
            locate(stray),
        )
    if when.kind != "dates" and ((few and ratio > _ODD) or (alone and ratio > _ABSURD)):
        message = (
            f"The time {labels[stray]}, on line {locate(stray).line}, lies "
            f"far from the nearest, {labels[near]}."
        )
        reading.warn("stray-value", message)
