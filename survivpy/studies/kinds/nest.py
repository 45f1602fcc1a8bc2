"""Daily survival of nests (Dinsmore, White and Knopf 2002), which are checked at uneven intervals."""

import numpy as np
from numpy.typing import NDArray

from survivpy.files.histories import ONE, ZERO
from survivpy.results import DataTable
from survivpy.studies.tools.animals import CAUGHT, MISSED, AnimalWriter
from survivpy.studies.tools.design import Design, Draft, Kind
from survivpy.studies.tools.sessions import by_group

_BARE = 0.25  # the share of a period that may lack nests, as a season starts slowly


def write(design: Design) -> Draft:
    reading, last = design.reading, design.occasions
    present, failed = design.data.codes == ONE, design.data.codes == ZERO
    found, period = present.argmax(axis=1), reading.whole_number("PERIOD")
    events = (CAUGHT * present + MISSED * failed) * (np.arange(last) > found[:, None])
    if not events.any():
        raise reading.error("FILE", "no nest was checked after the day on which it was found")
    days = max(last - 1, period or 0)
    design.check_size(len(design.groups) * days * 4)

    job = AnimalWriter(design, "Nest survival", design.sizes @ (events > 0).sum(axis=1), found)
    job.family("S", f"time=1:{days}", note="survival to the next day")
    aged = "AGEDAY1" in map(str.upper, design.data.columns)
    if period:
        job.reals(job.array("WHOLE_PERIOD"))
        with job.kinds():
            job.inline(f"{job.element('WHOLE_PERIOD')} = PRODUCT({job.parameter('S', f'1:{period}')})")
        job.derived("PROBABILITY", "SUCCESS", value="WHOLE_PERIOD" + ", AT AgeDay1 = 1" * aged)
        reading.notes.append(
            f"SUCCESS is survival from day 1 to day {period + 1}{', for a nest of age 1 on day 1' * aged}."
        )
    else:
        reading.notes.append("For SUCCESS, give the days that a nest must last, as in PERIOD=35.")
    job.remark("SURVIVAL is from day 1 to the end of each day.")
    job.reals(job.array("SO_FAR", period or days))
    with job.kinds():
        job.inline(f"{job.element('SO_FAR', 1)} = {job.parameter('S', 1)}")
        with job.loop("J", 2, period or days):
            job.inline(
                f"{job.element('SO_FAR', 'J')} = {job.element('SO_FAR', 'J-1')}*{job.parameter('S', 'J')}"
            )
    curve = "SO_FAR" + ", AT AgeDay1 = 1" * aged
    job.derived("PROBABILITY", "SURVIVAL", f"time=1:{period or days}", value=curve)
    job.remark("States: 1 active, 2 failed. Events: 1 found failed, 2 known to be active, 0 not known.")
    job.supply("LAST_AT", last - (present | failed)[:, ::-1].argmax(axis=1), "the last day with news of it")
    with job.chain(2, events, 2):
        job.inline("START(1) = 1")
        job.inline("MOVE(1,1,:) = 1")
        with job.loop("J", 1, last - 1):
            job.inline(f"IF (J >= MARKED_AT(I) .AND. J < LAST_AT(I)) MOVE(1,1,J) = {job.parameter('S', 'J')}")
        job.inline("MOVE(1,2,:) = 1 - MOVE(1,1,:)")
        for element in ("MOVE(2,2,:)", "SEEN(1,2,:)", "SEEN(2,1,:)"):
            job.inline(f"{element} = 1")

    _advise(design, (events > 0).any(axis=0)[1:], period)
    lost = failed.any(axis=1)
    sums = by_group(design, np.column_stack([np.ones(len(lost)), ~lost, lost, present.sum(axis=1) - 1]))
    names = design.groups if len(design.groups) > 1 else ("all",)
    rows = tuple((name, *row) for name, row in zip(names, sums.tolist(), strict=True))
    return Draft(
        job.script, (DataTable("Nests", ("Group", "Nests", "Successful", "Failed", "Days survived"), rows),)
    )


def _advise(design: Design, watched: NDArray[np.bool_], period: int | None) -> None:
    design.hints["NESTAGE"] = "It needs AGEDAY1=, a column with each nest's age on day 1 of the season."
    if period and (bare := period - int(watched[:period].sum())) > period * _BARE:
        message = (
            f"No nest was followed on {bare} of the {period} days of SUCCESS, which start at day 1. Where S "
            "changes with time, that is an extrapolation. Count the days from the start of the season."
        )
        design.reading.warn("days-without-nests", message)


KIND = Kind(write, False, ("AGEDAY1", "PERIOD"))
