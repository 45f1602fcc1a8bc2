"""Schwarz and Arnason's form of the Jolly-Seber model: N animals in all, which enter the study over time."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from survivpy.studies.checks import release_tests
from survivpy.studies.tools.animals import AnimalWriter, live_codes
from survivpy.studies.tools.design import Design, Draft, Kind
from survivpy.studies.tools.entries import EntryStudy
from survivpy.studies.tools.writer import ModelWriter, at, number


class _Popan(EntryStudy):
    title = "The POPAN model"
    options = "PARTS=PENT(time) FLOOR=N(EVER_CAUGHT) CORRECTION"

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        design.no_covariates = (
            "POPAN takes no individual covariates, as the animals never caught have none. Make groups of "
            "it with BY=, or use PROC STUDY PRADEL."
        )
        sampled = self.tally(self.followed & design.looked()) > 0
        design.data.forbid(
            self.followed & ~design.looked() & sampled[design.data.group],
            "others of this group have no dot here, and POPAN must know when the animals never caught could "
            "have been. Give animals that were sampled differently a group of their own",
        )
        self.sampled = np.asarray(sampled | (self.tally(self.followed) == 0))

    def declare(self, job: ModelWriter) -> None:
        job.family("PENT", f"time=2:{self.last}", note="the share of N that enters just before an occasion")
        job.family("N", note="all that are there at any occasion", kind="POSITIVE")

    def arrivals(self, job: ModelWriter) -> None:
        job.inline(f"ARRIVING(1) = 1 - SUM({job.parameter('PENT', ':')})")
        job.inline(f"ARRIVING(2:{self.last}) = {job.parameter('PENT', ':')}")

    def finish(self, job: ModelWriter) -> None:
        groups, last = len(self.design.groups), self.last
        job.data(f"REAL*8 EVER_CAUGHT({groups})", self.design.animals, "different animals caught")
        job.data(f"REAL*8 LOST_AT({groups},{last})", self.lost.T.ravel().tolist(), "losses on capture")
        if not self.sampled.all():
            looked = (1 * self.sampled).T.ravel().tolist()
            job.data(f"INTEGER LOOKED_AT({groups},{last})", looked, "0 for a dot")
        self._sizes(job)
        if isinstance(job, AnimalWriter):
            with self._never_caught(job):
                job.inline(f"CALL POISSON(EVER_CAUGHT(IG), {job.parameter('N')}*SUM(NEW_AT))")
            orders = sum(
                math.lgamma(sum(new) + 1) - sum(math.lgamma(u + 1) for u in new) for new in self.new.tolist()
            )
            job.inline(f"CALL PENALTY({number(-orders)})", "as in MARK: the orders of first captures")

    def count_first_captures(self, job: ModelWriter) -> None:
        shape, sought = (len(self.design.groups), self.last), "IF (LOOKED_AT(IG,J) > 0) "
        job.data(f"REAL*8 {at('NEWLY_CAUGHT', *shape)}", self.new.T.ravel().tolist(), "first captures")
        with self._never_caught(job), job.loop("J", 1, self.last):
            term = f"CALL POISSON(NEWLY_CAUGHT(IG,J), {job.parameter('N')}*NEW_AT(J))"
            job.inline(sought * (not self.sampled.all()) + term)

    @contextmanager
    def _never_caught(self, job: ModelWriter) -> Iterator[None]:
        """The statements inside count each group's first captures as Poisson."""
        total = job.parameter("N")
        job.remark(
            "The first captures are a multinomial draw from N. Poisson terms say what they can tell, which "
            "is only their means, and the penalty makes up the difference. 1D-14 averts LOG(0)."
        )
        job.reals("NEVER_CAUGHT")
        with job.loop("IG", 1, len(self.design.groups)), job.when("EVER_CAUGHT(IG) > 0"):
            self.first_captures(job, "LOOKED_AT(IG,J)*" * (not self.sampled.all()) + job.parameter("P", "J"))
            yield
            job.inline(f"NEVER_CAUGHT = {total} - EVER_CAUGHT(IG)")
            job.inline(f"CALL PENALTY(EVER_CAUGHT(IG)*LOG({total}) - {total}*SUM(NEW_AT))")
            job.inline(f"CALL PENALTY(LOG_GAMMA(NEVER_CAUGHT + 1) - LOG_GAMMA({total} + 1))")
            job.inline("CALL PENALTY(-NEVER_CAUGHT*LOG(1 - SUM(NEW_AT) + 1D-14))")

    def _sizes(self, job: ModelWriter) -> None:
        groups, last, total = len(self.design.groups), self.last, job.parameter("N")
        shape = [groups] * (groups > 1)
        job.reals(at("ENTERED", *shape, f"2:{last}"), at("PRESENT", *shape, last))
        with job.loop("IG", 1, groups):
            self.arrivals(job)
            job.inline(f"{job.parameter('ENTERED', ':')} = {total}*ARRIVING(2:{last})")
            job.inline(f"{job.parameter('PRESENT', 1)} = {total}*ARRIVING(1)")
            with job.loop("J", 1, last - 1):
                survivors = f"({job.parameter('PRESENT', 'J')} - LOST_AT(IG,J))*{self.survival(job)}"
                job.inline(
                    f"{job.parameter('PRESENT', 'J+1')} = {survivors} + {job.parameter('ENTERED', 'J+1')}"
                )
        job.derived("POSITIVE", "ENTRIES", f"time=2:{last}", value="ENTERED")
        job.derived("POSITIVE", "SIZE", f"time=1:{last}", value="PRESENT")


def write(design: Design) -> Draft:
    return _Popan(design).draft(release_tests.run)._replace(population="N", redrawn=live_codes)


KIND = Kind(write, False, ("INTERVALS",))
