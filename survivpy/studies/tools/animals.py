"""Writes a study's form of individuals: one hidden Markov chain for each row of its data."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from survivpy.files.histories import DOT, ONE, ZERO
from survivpy.studies.tools.design import Design, Script
from survivpy.studies.tools.writer import ModelWriter, at, number

NOTHING, MISSED, CAUGHT = (
    0,
    1,
    2,
)  # events: says nothing; looked for and not found; the first kind of encounter


class AnimalWriter(ModelWriter):
    """Row I is an animal, or several that are alike. `marked` gives the occasion of marking, from 0."""

    def __init__(
        self,
        design: Design,
        title: str,
        size: float,
        marked: NDArray[np.intp] | None = None,
        options: str = "",
    ) -> None:
        """`size` is the effective sample size."""
        self.rows = len(design.sizes)
        if self.rows > design.limits.rows:
            message = f"{design.data.name} has {self.rows:,} rows, past {design.limits.refusal('rows')}"
            raise design.reading.error("FILE", message)
        given = [
            f"NEFFECTIVE={number(size)} ANIMALS=ANIMAL_COUNT",
            "MARKED=MARKED_AT" * (marked is not None),
            options,
        ]
        super().__init__(design, title, " ".join(filter(None, given)))
        self.arrays: dict[str, tuple[NDArray[Any], str]] = {}
        self.supply("ANIMAL_COUNT", design.sizes, "how many animals each row stands for")
        if marked is not None:
            self.supply("MARKED_AT", marked + 1, "the occasion of marking")
        if len(design.groups) > 1:
            self.supply("GROUP_OF", design.data.group + 1, "the group")
        if design.ages:
            self.supply("FIRST_AGE", design.marked[design.data.group] + 1, "the age class at marking")

    @property
    def script(self) -> Script:
        return Script(self.text, self.arrays)

    def supply(self, name: str, values: NDArray[Any], note: str) -> None:
        """Makes data an array of the model, without writing them into its text."""
        self.arrays[name] = values, note

    def lengths(self, intervals: Sequence[float] | None) -> str:
        """What raises a rate to the length of interval J."""
        self.constants(intervals)
        return "**DT(J)" if intervals else ""

    def at_large(self, last: NDArray[np.intp]) -> str:
        """The condition that an animal is marked, and not yet lost, in interval J."""
        if (last == self.design.occasions - 1).all():
            return "J >= MARKED_AT(I)"
        self.supply("LAST_AT", last + 1, "the occasion of a loss on capture, or else the last")
        return "J >= MARKED_AT(I) .AND. J < LAST_AT(I)"

    def age_in_interval(self) -> None:
        if self.design.ages:
            self.inline(f"NOW = MIN(FIRST_AGE(I) + J - MARKED_AT(I), {self.design.ages})", "the age class")

    @contextmanager
    def each_animal(self) -> Iterator[None]:
        with self.block(f"DO CONCURRENT (I = 1:{self.rows})", "END DO"):
            if len(self.design.groups) > 1:
                self.inline("IG = GROUP_OF(I)")
            yield

    @contextmanager
    def chain(
        self, states: int, events: NDArray[Any], kinds: int, count: str = "ANIMAL_COUNT(I)", given: str = ""
    ) -> Iterator[None]:
        """The statements inside fill START, MOVE and SEEN for animal I. All three start as zeros.

        `events` is (rows, occasions), and `given` the chance of being in the data at all.
        """
        occasions = events.shape[1]
        self.supply("EVENT_AT", events.astype(np.int8 if kinds < 128 else np.int32), "each occasion's event")
        self.reals(
            at("START", states),
            at("MOVE", states, states, max(occasions - 1, 1)),
            at("SEEN", states, kinds, occasions),
        )
        with self.each_animal():
            for name in ("START", "MOVE", "SEEN"):
                self.inline(f"{name} = 0")
            yield
            arguments = [
                "EVENT_AT(I,:)",
                "START",
                "MOVE" if occasions > 1 else "MOVE(:,:,1:0)",
                "SEEN",
                count,
            ]
            self.inline(f"CALL MARKOV({', '.join([*arguments, *[given] * bool(given)])})")


def live_codes(codes: NDArray[np.uint8], events: NDArray[Any]) -> NDArray[np.uint8]:
    """A `Draft.redrawn` for histories of 0 and 1 with an event for each character."""
    said = events != NOTHING
    unsaid = np.where(np.logical_or.accumulate(said, axis=1), ZERO, codes)  # a marking stays; a loss ends all
    drawn = np.where(said, np.where(events == MISSED, ZERO, ONE), unsaid)
    return np.where(codes == DOT, DOT, drawn).astype(np.uint8)


def live_events(
    design: Design, states: NDArray[Any], first: NDArray[np.intp], last: NDArray[np.intp]
) -> NDArray[np.int16]:
    """Captures after marking, in states that count from 1. Nothing is said of a dot, or after a loss."""
    times = np.arange(design.occasions)
    said = (times > first[:, None]) & (times <= last[:, None]) & design.looked()
    return np.asarray((states.astype(np.int16) + MISSED) * said)
