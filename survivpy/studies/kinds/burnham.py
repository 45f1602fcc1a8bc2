"""Burnham's joint model: live recaptures in the study area, and dead recoveries from anywhere."""

import numpy as np
from numpy.typing import NDArray

from survivpy.results import DataTable
from survivpy.studies.tools.animals import MISSED, AnimalWriter
from survivpy.studies.tools.design import OPEN, Design, Draft, Kind


def write(design: Design) -> Draft:
    last, ones = design.occasions, design.ones()
    first, stop = _marked_and_lost(design, ones)
    live, dead = ones[:, ::2], ones[:, 1::2]
    times = np.arange(last + 1)
    released = live & (times[:-1] < stop[:, None])
    events = MISSED + np.pad(live, ((0, 0), (0, 1))) + 2 * np.pad(dead, ((0, 0), (1, 0)))
    events *= (times > first[:, None]) & (times <= stop[:, None])

    job = AnimalWriter(design, "Burnham's model", float(design.sizes @ released.sum(axis=1)), first)
    job.family("S", f"time=1:{last}", note="survival, in the study area or out of it")
    job.family("P", f"time=2:{last}", note="capture, in the study area")
    job.family("R", f"time=1:{last}", note="the report of a death")
    job.family("F", f"time=1:{last - 1}", note="a survivor's staying in the study area")
    job.remark(
        "States: 1 in the study area, 2 alive elsewhere, 3 newly dead, 4 long dead. Events: 1 missed, 2 "
        "caught, 3 found dead since the occasion before. An animal waits in state 1 until it is marked."
    )
    capture, report = job.parameter("P", "J+1"), job.parameter("R", "J")
    if not design.looked().all():
        job.supply("SAMPLED", design.looked(), "0 where the history has a dot")
        capture, report = f"SAMPLED(I,2*J+1)*{capture}", f"SAMPLED(I,2*J)*{report}"
    power = job.lengths(design.intervals(last))
    with job.chain(4, events, 3):
        for element in ("START(1)", "MOVE(1,1,:)", "MOVE(2,2,:)", "MOVE(3:4,4,:)"):
            job.inline(f"{element} = 1")
        with job.loop("J", 1, last), job.when(job.at_large(stop)):
            job.age_in_interval()
            job.inline(f"MOVE(2,2,J) = {job.parameter('S', 'J')}{power}")
            job.inline("MOVE(1,1,J) = MOVE(2,2,J)")
            job.inline("MOVE(1:2,3,J) = 1 - MOVE(2,2,J)")
            job.inline(f"SEEN(3,3,J+1) = {report}")
            with job.when(f"J < {last}"):
                job.inline(f"MOVE(1,1,J) = MOVE(2,2,J)*{job.parameter('F', 'J')}")
                job.inline(f"MOVE(1,2,J) = MOVE(2,2,J)*(1 - {job.parameter('F', 'J')})")
                job.inline(f"SEEN(1,2,J+1) = {capture}")
        job.inline("SEEN(:,1,:) = 1 - SEEN(:,2,:) - SEEN(:,3,:)")
    return Draft(job.script, _tables(design, ones, released))


def _marked_and_lost(design: Design, ones: NDArray[np.bool_]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The occasions of marking and of loss; for an animal not lost, one past the last."""
    data, last, position = design.data, design.occasions, np.arange(ones.shape[1])
    if last < 2:
        raise design.reading.error("FILE", "BURNHAM needs at least 2 occasions, but the data have 1")
    if "ID" not in design.reading.options:
        design.reading.refuse(
            ("DEAD",), "it is for a table with a row for each encounter, with ID= and TIME="
        )
    live, dead, lost = ones[:, ::2], ones[:, 1::2], data.counts < 0
    first = design.first_capture(live)
    recovered = np.where(dead.any(axis=1), dead.argmax(axis=1), last)
    data.forbid(ones & (position < 2 * first[:, None]), "this is a recovery before release")
    data.forbid(
        ones & (position > 2 * recovered[:, None] + 1),
        "this encounter comes after the animal's recovery"
        + "; a history has a live and a dead character for each occasion"
        * ("ID" not in design.reading.options),
    )
    data.forbid(
        lost & (recovered < last), "a negative frequency means lost on capture, but this animal was recovered"
    )
    stop = np.where(lost, design.last_at_large(live), last)
    if not (first < stop).any():
        raise design.reading.error("FILE", f"no animal in {data.name} was released")
    design.check_size(last * 20)
    return first, stop


def _tables(design: Design, ones: NDArray[np.bool_], released: NDArray[np.bool_]) -> tuple[DataTable, ...]:
    last, group = design.occasions, design.data.group
    counts = np.zeros((len(design.groups), last, 2 * last + 1))
    for time in range(last):
        rows = np.flatnonzero(released[:, time])
        later = np.column_stack([ones[rows, 2 * time + 1 :], np.ones(len(rows), bool)])
        np.add.at(counts[:, time], (group[rows], 2 * time + 1 + later.argmax(axis=1)), design.sizes[rows])
    names = [f"{how} {time}" for time in design.labels for how in ("Live", "Dead")]
    return tuple(
        DataTable(
            ", ".join(["The m-array: releases by their next encounter", *design.about(g)]),
            ("Occasion", "Released", *names[1:], "Never"),
            tuple(
                (design.labels[t], sum(row), *[None] * (2 * t), *row[2 * t + 1 :])
                for t, row in enumerate(array.tolist())
            ),
        )
        for g, array in enumerate(counts)
        if array.any()
    )


KIND = Kind(write, True, (*OPEN, "DEAD"))
