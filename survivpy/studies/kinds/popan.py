"""Schwarz and Arnason's form of the Jolly-Seber model: N animals in all, which enter the study over time."""

import math

import numpy as np

from survivpy.studies.tools.design import Design, Kind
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
        job.statement(f"PARAMETERS POSITIVE {at('N', *self.by_group)}", "all that are there at any occasion")

    def arrivals(self, job: ModelWriter) -> None:
        job.inline(f"ARRIVING(1) = 1 - SUM({job.parameter('PENT', ':')})")
        job.inline(f"ARRIVING(2:{self.last}) = {job.parameter('PENT', ':')}")

    def finish(self, job: ModelWriter) -> None:
        groups, last, total = len(self.design.groups), self.last, job.parameter("N")
        shape = [groups] * (groups > 1)
        job.remark(
            "The number ever caught is a binomial draw from N. A Poisson term says what it can tell, which "
            "is only its mean, and the penalty makes up the difference. 1D-14 averts LOG(0)."
        )
        job.data(f"REAL*8 EVER_CAUGHT({groups})", self.design.animals, "different animals caught")
        job.data(f"REAL*8 LOST_AT({groups},{last})", self.lost.T.ravel().tolist(), "losses on capture")
        capture = job.parameter("P", "J")
        if not self.sampled.all():
            job.data(
                f"INTEGER LOOKED_AT({groups},{last})", (1 * self.sampled).T.ravel().tolist(), "0 for a dot"
            )
            capture = f"LOOKED_AT(IG,J)*{capture}"
        job.reals(at("ENTERED", *shape, f"2:{last}"), at("PRESENT", *shape, last), "NEVER_CAUGHT")
        with job.loop("IG", 1, groups), job.when("EVER_CAUGHT(IG) > 0"):
            self.first_captures(job, capture)
            job.inline(f"NEVER_CAUGHT = {total} - EVER_CAUGHT(IG)")
            job.inline(f"CALL POISSON(EVER_CAUGHT(IG), {total}*SUM(NEW_AT))")
            job.inline(f"CALL PENALTY(EVER_CAUGHT(IG)*LOG({total}) - {total}*SUM(NEW_AT))")
            job.inline(f"CALL PENALTY(LOG_GAMMA(NEVER_CAUGHT + 1) - LOG_GAMMA({total} + 1))")
            job.inline("CALL PENALTY(-NEVER_CAUGHT*LOG(1 - SUM(NEW_AT) + 1D-14))")
        orders = sum(
            math.lgamma(sum(new) + 1) - sum(math.lgamma(u + 1) for u in new) for new in self.new.tolist()
        )
        job.inline(f"CALL PENALTY({number(-orders)})", "a constant, as in MARK: the orders of first captures")
        with job.loop("IG", 1, groups):
            self.arrivals(job)
            job.inline(f"{job.parameter('ENTERED', ':')} = {total}*ARRIVING(2:{last})")
            job.inline(f"{job.parameter('PRESENT', 1)} = {total}*ARRIVING(1)")
            with job.loop("J", 1, last - 1):
                survivors = f"({job.parameter('PRESENT', 'J')} - LOST_AT(IG,J))*{self.survival(job)}"
                job.inline(
                    f"{job.parameter('PRESENT', 'J+1')} = {survivors} + {job.parameter('ENTERED', 'J+1')}"
                )
        self.derive(job, "POSITIVE", "ENTRIES", f"2:{last}", "ENTERED")
        self.derive(job, "POSITIVE", "SIZE", f"1:{last}", "PRESENT")


KIND = Kind(lambda design: _Popan(design).draft(), False, ("INTERVALS",))
