"""Cormack-Jolly-Seber: apparent survival and recapture, from live histories."""

import numpy as np

from survivpy.studies.checks import release_tests
from survivpy.studies.tools import marray
from survivpy.studies.tools.animals import AnimalWriter, live_events
from survivpy.studies.tools.design import OPEN, Design, Draft, Kind, Script
from survivpy.studies.tools.recaptures import write_cells
from survivpy.studies.tools.writer import ModelWriter

_TITLE = "The Cormack-Jolly-Seber model"


def write(design: Design) -> Draft:
    live = marray.LiveData(design, design.ones().view(np.uint8))
    last = design.occasions
    intervals = design.intervals(last - 1)

    job = ModelWriter(design, _TITLE, sampling=live.sampling)
    _families(job)
    releases = write_cells(job, live, intervals)
    tables, tests = marray.tables(design, releases), release_tests.run(live)
    return Draft(job.script, tables, tests, lambda: _by_animal(live, job.size, intervals))


def _families(job: ModelWriter) -> None:
    last = job.design.occasions
    job.family("PHI", f"time=1:{last - 1}", note="survival to the next occasion")
    job.family("P", f"time=2:{last}", note="capture")


def _by_animal(live: marray.LiveData, releases: float, intervals: tuple[float, ...] | None) -> Script:
    design = live.design
    job = AnimalWriter(design, _TITLE, releases, live.first)
    _families(job)
    job.remark(
        "States: 1 alive, 2 dead. Events: 1 missed, 2 caught. An animal waits, alive, until it is marked."
    )
    power = job.lengths(intervals)
    with job.chain(2, live_events(design, live.states, live.first, live.last), 2):
        job.inline("START(1) = 1")
        job.inline("SEEN(:,1,:) = 1")
        with job.loop("J", 1, design.occasions - 1):
            job.inline("MOVE(1,1,J) = 1")
            with job.when(job.at_large(live.last)):
                job.age_in_interval()
                job.inline(f"MOVE(1,1,J) = {job.parameter('PHI', 'J')}{power}")
                job.inline(f"SEEN(1,2,J+1) = {job.parameter('P', 'J+1')}")
            job.inline("MOVE(1,2,J) = 1 - MOVE(1,1,J)")
            job.inline("MOVE(2,2,J) = 1")
            job.inline("SEEN(1,1,J+1) = 1 - SEEN(1,2,J+1)")
    return job.script


KIND = Kind(write, False, OPEN)
