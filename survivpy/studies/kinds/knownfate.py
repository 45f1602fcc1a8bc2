"""Known fates, as from radio tracking: a binomial for each interval."""

import numpy as np
from numpy.typing import NDArray

from survivpy.files.histories import DOT
from survivpy.files.summaries import KNOWN_FATE_TABLE
from survivpy.results import DataTable
from survivpy.studies.tools.animals import AnimalWriter
from survivpy.studies.tools.design import OPEN, Design, Draft, Kind, Script
from survivpy.studies.tools.writer import ModelWriter, at, axis, number

_TITLE = "The known-fate model"


def write(design: Design) -> Draft:
    data, last = design.data, design.occasions
    ones = design.ones()
    live, dead = ones[:, ::2], ones[:, 1::2]
    second = np.arange(2 * last) % 2 == 1
    data.forbid(
        ones & second & ~live.repeat(2, axis=1),
        "this death is in an interval that the animal did not start alive; write 11",
    )
    data.forbid(
        (data.codes == DOT) & live.repeat(2, axis=1),
        "the fate in this interval is not known; write 00 to censor it",
    )
    first = design.first_capture(live)
    died = np.where(dead.any(axis=1), dead.argmax(axis=1), last)
    data.forbid(
        ones & (np.arange(2 * last) > 2 * died[:, None] + 1), "this encounter comes after the animal's death"
    )
    data.forbid(
        data.counts < 0,
        "KNOWNFATE has no losses on capture, so a frequency cannot be negative; 00 censors an interval",
    )
    if data.form == KNOWN_FATE_TABLE:
        design.reading.refuse(("AGES",), "a table of fates does not say when each animal was marked")
    shape = (len(design.groups), design.ages or 1, last)
    design.check_size(int(np.prod(shape)))
    intervals = design.intervals(last)
    by_age = np.zeros((2, *shape))  # survivors, then deaths
    for time in range(last):
        kind = data.group * shape[1] + np.clip(design.marked[data.group] + time - first, 0, shape[1] - 1)
        for counts, fate in zip(by_age, (live[:, time] & ~dead[:, time], dead[:, time]), strict=True):
            counts[:, :, time] = np.bincount(kind, design.sizes * fate, shape[0] * shape[1]).reshape(
                shape[:2]
            )
    at_risk, deaths = by_age.sum(axis=(0, 2)), by_age[1].sum(axis=1)

    job = ModelWriter(design, _TITLE)
    _families(job, intervals)
    for group, age, time in np.argwhere(by_age.any(axis=0)).tolist():
        survival = job.cell("S", (group, age), time + 1) + (
            f"**{number(intervals[time])}" if intervals else ""
        )
        survived, lost = by_age[:, group, age, time]
        cells = [(survived, survival, "survived"), (lost, f"1 - {survival}", "died")]
        job.cohort([*design.about(group, age), f"at risk in interval {design.labels[time]}"], cells)

    tables = tuple(
        DataTable(
            ", ".join(["Fates in each interval", *design.about(group)]),
            ("Interval", "At risk", "Died"),
            tuple(zip(design.labels, at_risk[group].tolist(), deaths[group].tolist(), strict=True)),
        )
        for group in range(len(design.groups))
        if at_risk[group].any()
    )
    if data.form != KNOWN_FATE_TABLE:
        # Had a dead animal lived, it would have been followed for as long as its group was.
        followed = live | ((np.arange(last) > died[:, None]) & (at_risk > 0)[data.group])
        events = followed * (1 + (np.arange(last) >= died[:, None]))
        return Draft(job.script, tables, (), lambda: _by_animal(design, events, first, job.size, intervals))
    design.reading.notes.append(
        "The table does not count animals; the number shown is the fewest that it allows."
    )
    before = np.pad(np.cumsum(deaths, axis=1)[:, :-1], ((0, 0), (1, 0)))
    return Draft(job.script, tables, animals=tuple((at_risk + before).max(axis=1).tolist()))


def _families(job: ModelWriter, intervals: tuple[float, ...] | None) -> None:
    design, last = job.design, job.design.occasions
    job.family("S", f"time=1:{last}", note="survival through the interval")
    if "SURVIVAL" in design.taken:
        return
    job.remark(
        "SURVIVAL is from the start to the end of each interval"
        + ", for an animal marked at the start." * bool(design.ages)
    )
    groups = [len(design.groups)] * (len(design.groups) > 1)
    job.reals(at("SURVIVAL_SO_FAR", *groups, last))
    for group, marked in enumerate(design.marked.tolist()):
        own, before = [group + 1] * len(groups), ""
        for time in range(last):
            survival = job.cell("S", (group, min(marked + time, (design.ages or 1) - 1)), time + 1)
            element = at("SURVIVAL_SO_FAR", *own, time + 1)
            job.inline(f"{element} = {before}{survival}{f'**{number(intervals[time])}' if intervals else ''}")
            before = f"{element}*"
    axes = [axis("group", design.groups)] * len(groups)
    job.statement(f"DERIVED PROBABILITY {at('SURVIVAL', *axes, f'time=1:{last}')} = SURVIVAL_SO_FAR")


def _by_animal(
    design: Design,
    events: NDArray[np.intp],
    first: NDArray[np.intp],
    size: float,
    intervals: tuple[float, ...] | None,
) -> Script:
    job = AnimalWriter(design, _TITLE, size, first)
    _families(job, intervals)
    job.remark(
        "States and events, at the end of each interval: 1 alive, 2 dead. An animal that is not "
        "followed does not die."
    )
    power = job.lengths(intervals)
    with job.chain(2, np.pad(events, ((0, 0), (1, 0))), 2):
        job.inline("START(1) = 1")
        job.inline("SEEN(1,1,:) = 1")
        job.inline("SEEN(2,2,:) = 1")
        with job.loop("J", 1, design.occasions):
            job.inline("MOVE(1,1,J) = 1")
            with job.when("EVENT_AT(I,J+1) > 0"):
                job.age_in_interval()
                job.inline(f"MOVE(1,1,J) = {job.parameter('S', 'J')}{power}")
            job.inline("MOVE(1,2,J) = 1 - MOVE(1,1,J)")
            job.inline("MOVE(2,2,J) = 1")
    return job.script


KIND = Kind(write, True, OPEN)
