"""MacKenzie's occupancy models, for one season or several. A site takes the place of an animal."""

import numpy as np
from numpy.typing import NDArray

from survivpy.files.histories import ONE
from survivpy.results import DataTable
from survivpy.studies.tools.animals import MISSED, AnimalWriter
from survivpy.studies.tools.design import Design, Draft, Kind
from survivpy.studies.tools.sessions import Sessions, by_group, read_sessions


def write(design: Design) -> Draft:
    data, reading = design.data, design.reading
    data.forbid(data.counts < 0, "this frequency is negative, but sites have no losses on capture")
    counts = (data.codes > ONE) & (data.codes <= ord("9"))
    data.forbid(counts, "'{}' is no detection: write 1 for any number found, 0 for none, or . for no visit")
    seen, looked, sessions = design.ones(), design.looked(), read_sessions(design)
    if sessions.gaps:
        message = "COLONISE and EXTINCT are per gap between sessions, whatever its length: give only 0 and 1"
        raise reading.error("INTERVALS", message)
    if not looked.any():
        raise reading.error("FILE", "no site was ever visited")
    if seen.any(axis=1).all():
        message = (
            "Every site has a detection. If those without one were left out of the file, put them "
            "back, or occupancy will be too high."
        )
        reading.warn("no-empty-sites", message)
    visited, count = sessions.any(looked), len(sessions.sizes)
    design.check_size(len(design.groups) * count * max(sessions.sizes))

    title = "Occupancy " + ("over several seasons" if count > 1 else "in one season")
    job = AnimalWriter(design, title, by_group(design, visited).sum(), options=sessions.option * (count > 1))
    job.family("PSI", note="occupied" + " in the first session" * (count > 1))
    job.family("P", *sessions.axes()[count == 1 :], note="detection, where occupied")
    if count > 1:
        job.family("COLONISE", f"time=1:{count - 1}", note="an empty site is occupied in the next session")
        job.family("EXTINCT", f"time=1:{count - 1}", note="an occupied site is empty in the next session")
        sessions.declare(job)
        _occupied(job, count)
    job.remark("States: 1 occupied, 2 empty. Events: 1 nothing found, 2 detected, 0 not visited.")
    job.supply("VISITED_COUNT", design.sizes * visited.any(axis=1), "leaves out the sites never visited")
    with job.chain(2, (seen + MISSED) * looked, 2, count="VISITED_COUNT(I)"):
        job.inline(f"START(1) = {job.parameter('PSI')}")
        job.inline("START(2) = 1 - START(1)")
        if count == 1:
            job.inline(f"SEEN(1,2,:) = {job.parameter('P', ':')}")
        else:
            with job.loop("KS", 1, count), job.loop("J", 1, "LENGTH_OF(KS)"):
                job.inline(f"SEEN(1,2,BEFORE_IT(KS)+J) = {job.parameter('P', 'KS', 'J')}")
            with job.loop("KS", 1, count - 1):
                job.inline(f"MOVE(1,2,BEFORE_IT(KS+1)) = {job.parameter('EXTINCT', 'KS')}")
                job.inline(f"MOVE(2,1,BEFORE_IT(KS+1)) = {job.parameter('COLONISE', 'KS')}")
        job.inline("MOVE(1,1,:) = 1 - MOVE(1,2,:)")
        job.inline("MOVE(2,2,:) = 1 - MOVE(2,1,:)")
        job.inline("SEEN(:,1,:) = 1 - SEEN(:,2,:)")
    return Draft(job.script, _tables(design, sessions, seen, looked))


def _occupied(job: AnimalWriter, count: int) -> None:
    now, later = job.element("IN_USE", "KS"), job.element("IN_USE", "KS+1")
    job.reals(job.array("IN_USE", count))
    with job.kinds():
        job.inline(f"{job.element('IN_USE', 1)} = {job.parameter('PSI')}")
        with job.loop("KS", 1, count - 1):
            goes, comes = job.parameter("EXTINCT", "KS"), job.parameter("COLONISE", "KS")
            job.inline(f"{later} = {now}*(1 - {goes}) + (1 - {now})*{comes}")
    job.derived("PROBABILITY", "OCCUPIED", f"session=1:{count}", value="IN_USE")


def _tables(
    design: Design, sessions: Sessions, seen: NDArray[np.bool_], looked: NDArray[np.bool_]
) -> tuple[DataTable, ...]:
    several = len(sessions.sizes) > 1
    if several:
        looked, seen = sessions.any(looked), sessions.any(seen)
    labels = sessions.labels(design) if several else list(design.labels)
    if not several:
        looked, seen = (np.column_stack([marks, marks.any(axis=1)]) for marks in (looked, seen))
        labels.append("any")
    return tuple(
        DataTable(
            ", ".join(["Sites", *design.about(group)]),
            ("Session" if several else "Visit", "Visited", "With a detection"),
            tuple(zip(labels, visits.tolist(), found.tolist(), strict=True)),
        )
        for group, (visits, found) in enumerate(
            zip(by_group(design, looked), by_group(design, seen), strict=True)
        )
    )


KIND = Kind(write, False, ("SESSIONS", "INTERVALS"))
