"""What POPAN and PRADEL share: when an animal is first caught, given that it ever is; and then CJS."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from survivpy.results import ContingencyTest, DataTable
from survivpy.studies.tools import marray
from survivpy.studies.tools.animals import MISSED, AnimalWriter
from survivpy.studies.tools.design import Design, Draft, Script
from survivpy.studies.tools.recaptures import write_cells
from survivpy.studies.tools.writer import ModelWriter, at, number


class EntryStudy(ABC):
    """A study of this kind says how animals arrive. Both of its forms are written from that."""

    title: str
    options = ""  # of PROC MODEL

    def __init__(self, design: Design) -> None:
        self.design, self.last, self.seen = design, design.occasions, design.ones()
        self.live = live = marray.LiveData(design, self.seen.view(np.uint8), unmarked=True)
        self.intervals = design.intervals(self.last - 1)
        self.power = "**DT(J)" * bool(self.intervals)
        times = np.arange(self.last)
        self.followed = times <= live.last[:, None]
        self.caught, self.new = self.tally(self.seen), self.tally(times == live.first[:, None])
        self.lost = self.tally((times == live.last[:, None]) & (design.data.counts < 0)[:, None])
        self.releases = float(self.caught.sum() - self.lost.sum())

    @abstractmethod
    def declare(self, job: ModelWriter) -> None:
        """The families besides PHI and P."""

    @abstractmethod
    def arrivals(self, job: ModelWriter) -> None:
        """Fills ARRIVING(J) with how many are there for the first time at J, in any unit."""

    @abstractmethod
    def finish(self, job: ModelWriter) -> None:
        """Any further terms, and the derived quantities."""

    @abstractmethod
    def count_first_captures(self, job: ModelWriter) -> None:
        """What the form of cells needs besides the m-array."""

    def tally(self, chosen: NDArray[np.bool_]) -> NDArray[np.float64]:
        """Animals by group and occasion, from a condition by row and occasion."""
        design = self.design
        return np.column_stack(
            [np.bincount(design.data.group, design.sizes * each, len(design.groups)) for each in chosen.T]
        )

    def survival(self, job: ModelWriter) -> str:
        return job.parameter("PHI", "J") + self.power

    def first_captures(self, job: ModelWriter, capture: str) -> None:
        """Fills NEW_AT. `capture` is the chance of capture at J."""
        self.arrivals(job)
        job.inline("NOT_CAUGHT = 0")
        with job.loop("J", 1, self.last):
            job.inline("NOT_CAUGHT = NOT_CAUGHT + ARRIVING(J)")
            job.inline(f"NEW_AT(J) = NOT_CAUGHT*{capture}")
            job.inline(f"IF (J < {self.last}) NOT_CAUGHT = NOT_CAUGHT*(1 - {capture})*{self.survival(job)}")

    def _open(self, job: ModelWriter) -> None:
        job.family("PHI", f"time=1:{self.last - 1}", note="survival to the next occasion")
        job.family("P", f"time=1:{self.last}", note="capture")
        self.declare(job)
        job.remark(
            "ARRIVING is how many are there for the first time at an occasion, NOT_CAUGHT how many are alive "
            "and have never been caught, and NEW_AT how many are first caught."
        )
        job.reals(at("ARRIVING", self.last), "NOT_CAUGHT", at("NEW_AT", self.last))

    def draft(self, tests: Callable[[marray.LiveData], tuple[ContingencyTest, ...]]) -> Draft:
        options = f"NEFFECTIVE={number(self.releases)} {self.options}".strip()
        job = ModelWriter(self.design, self.title, options, self.live.sampling)
        self._open(job)
        releases = write_cells(job, self.live, self.intervals)
        self.finish(job)
        self.count_first_captures(job)
        tables = (*self._tables(), *marray.tables(self.design, releases))
        return Draft(job.script, tables, tests(self.live), self._by_animal)

    def _by_animal(self) -> Script:
        last, sampling = self.last, self.live.sampling
        job = AnimalWriter(self.design, self.title, self.releases, options=self.options)
        self._open(job)
        job.constants(self.intervals)
        capture = "SAMPLED(I,J)*" * (not sampling.complete) + job.parameter("P", "J")
        if not sampling.complete:
            job.supply("SAMPLED", sampling.patterns[sampling.of_row], "0 where an occasion was not sampled")
        job.remark(
            "States: 1 to be caught later, 2 first caught now, 3 alive and marked, 4 dead or never caught. "
            "Events: 1 missed, 2 caught. NEW_FROM sums NEW_AT from an occasion on; 1D-60 averts 0/0 where "
            "that leaves nobody. EVER is the chance of any capture."
        )
        job.reals(at("NEW_FROM", last + 1), "EVER")
        with job.chain(4, (self.seen + MISSED) * self.followed, 2, given="EVER"):
            self.first_captures(job, capture)
            job.inline(f"NEW_FROM({last + 1}) = 0")
            with job.loop("J", last, "1, -1"):
                job.inline("NEW_FROM(J) = NEW_AT(J) + NEW_FROM(J+1)")
                job.inline(f"IF (J > 1) SEEN(3,2,J) = {capture}")
            job.inline("EVER = NEW_FROM(1)/SUM(ARRIVING)")
            job.inline("START(1) = NEW_FROM(2)/SUM(ARRIVING)")
            job.inline("START(2) = NEW_AT(1)/SUM(ARRIVING)")
            job.inline("START(4) = 1 - EVER")
            with job.loop("J", 1, last - 1):
                job.inline("MOVE(1,1,J) = NEW_FROM(J+2)/(NEW_FROM(J+1) + 1D-60)")
                job.inline("MOVE(1,2,J) = (NEW_AT(J+1) + 1D-60)/(NEW_FROM(J+1) + 1D-60)")
                job.inline(f"MOVE(2:3,3,J) = {self.survival(job)}")
                job.inline("MOVE(2:3,4,J) = 1 - MOVE(3,3,J)")
            job.inline("MOVE(4,4,:) = 1")
            job.inline("SEEN(2,2,:) = 1")
            job.inline("SEEN(:,1,:) = 1 - SEEN(:,2,:)")
        self.finish(job)
        return job.script

    def _tables(self) -> list[DataTable]:
        caught, new, lost = self.caught, self.new, self.lost
        rows = np.stack([caught, new, caught - new, lost, caught - lost], axis=2).tolist()
        return [
            DataTable(
                ", ".join(["Captures on each occasion", *self.design.about(group)]),
                ("Occasion", "Caught", "New", "Recaught", "Lost", "Released"),
                tuple((time, *row) for time, row in zip(self.design.labels, own, strict=True)),
            )
            for group, own in enumerate(rows)
        ]
