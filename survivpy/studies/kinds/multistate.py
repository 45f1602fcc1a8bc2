"""Arnason-Schwarz: survival, recapture and moves between states, from histories of state codes."""

from collections.abc import Callable

import numpy as np

from survivpy.studies.checks import multistate_tests
from survivpy.studies.tools import marray
from survivpy.studies.tools.animals import MISSED, AnimalWriter, live_events
from survivpy.studies.tools.design import OPEN, Design, Draft, Kind, Script
from survivpy.studies.tools.states import read_states
from survivpy.studies.tools.writer import ModelWriter, Writer, axis

_TITLE = "The Arnason-Schwarz multistate model"


def write(design: Design) -> Draft:
    names, unknown, states = read_states(design)
    last, count = design.occasions, len(names)
    live = marray.LiveData(design, states, count=count + bool(unknown))
    intervals = design.intervals(last - 1)
    if unknown:
        design.reading.notes.append("The multistate tests need every state known; BOOTSTRAP= tests the fit.")
        releases = live.releases()
        size = sum(r.never + r.next_seen.sum() for r in releases)
        script = _by_animal(live, names, size, intervals, unknown=True)
        return Draft(script, marray.tables(design, releases, [*names, unknown]))

    job = ModelWriter(design, _TITLE, "MOVES=PSI", live.sampling)
    _families(job, names)
    job.remark(
        "Q is the chance that an animal released at occasion I in state IS is next "
        "seen at occasion J in state JS. "
        "UNSEEN is the chance of being alive in each state, and not seen since release."
    )
    job.reals(job.array("Q", last - 1, count, f"2:{last}", count), f"UNSEEN({count})", f"ARRIVED({count})")
    job.constants(intervals)
    survival = job.parameter("S", "KS", "J-1") + ("**DT(J-1)" if intervals else "")
    with job.kinds():
        follow(
            job,
            last,
            count,
            step=f"{survival}*{job.parameter('PSI', 'KS', 'JS', 'J-1')}",
            capture=job.sampled(job.parameter("P", "JS", "J")),
            cell=job.element("Q", "I", "IS", "J", "JS"),
            each_occasion=lambda: job.age_now("J - I - 1"),
        )

    releases = live.releases()
    for r in releases:
        start = (r.time + 1, r.state + 1)
        cells = [
            (
                r.next_seen[j, s],
                job.cell("Q", r.kind, *start, j + 1, s + 1),
                f"next seen at {design.labels[j]} in {name}",
            )
            for j in live.later(r)
            for s, name in enumerate(names)
        ]
        seen = job.cell("Q", r.kind, *start, f"{r.time + 2}:{last}", ":")
        cells.append((r.never, f"1 - SUM({seen})", "never seen again"))
        job.cohort(
            [*design.about(r.group, r.age), f"released at {design.labels[r.time]} in {names[r.state]}"],
            cells,
            r.pattern,
        )
    tables, tests = marray.tables(design, releases, names), multistate_tests.run(live, states)
    return Draft(job.script, tables, tests, lambda: _by_animal(live, names, job.size, intervals))


def _families(job: ModelWriter, names: list[str]) -> None:
    state, last = axis("state", names), job.design.occasions
    job.family("S", state, f"time=1:{last - 1}", note="survival, by the state at the start")
    job.family("P", state, f"time=2:{last}", note="capture")
    job.family("PSI", state, axis("tostate", names), f"time=1:{last - 1}", note="a survivor's move, or stay")


def _by_animal(
    live: marray.LiveData,
    names: list[str],
    releases: float,
    intervals: tuple[float, ...] | None,
    unknown: bool = False,
) -> Script:
    design, count, dead = live.design, len(names), len(names) + 1
    job = AnimalWriter(design, _TITLE, releases, live.first, "MOVES=PSI" + " SHARES=FIRST(state)" * unknown)
    _families(job, names)
    events = live_events(design, live.states, live.first, live.last)
    at_marking = live.states[np.arange(job.rows), live.first]
    job.remark(
        f"State {dead} is dead. Event 1 is missed, and 1 + IS caught in state IS. An animal waits in its "
        "first state until it is marked." + f" Event {dead + 1} is a capture in a state not known." * unknown
    )
    if unknown:
        axes = axis("state", names), f"time=1:{design.occasions}"
        job.family("KNOWN", *axes, note="that the state of a capture is identified", aged=False)
        job.family("FIRST", *axes, note="the states of new animals", aged=False)
        events[np.arange(job.rows), live.first] = at_marking + MISSED
    else:
        job.supply("FIRST_STATE", at_marking, "the state at marking")
    job.reals("LIVES")
    power = job.lengths(intervals)
    with job.chain(dead, events, dead + unknown):
        job.inline("SEEN(:,1,:) = 1")
        with job.loop("J", 1, design.occasions - 1):
            with job.loop("IS", 1, dead):
                job.inline("MOVE(IS,IS,J) = 1")
            with job.when(job.at_large(live.last)):
                job.age_in_interval()
                with job.loop("IS", 1, count):
                    job.inline(f"LIVES = {job.parameter('S', 'IS', 'J')}{power}")
                    job.inline(f"MOVE(IS,1:{count},J) = LIVES*{job.parameter('PSI', 'IS', ':', 'J')}")
                    job.inline(f"MOVE(IS,{dead},J) = 1 - LIVES")
                    job.inline(f"SEEN(IS,IS+1,J+1) = {job.parameter('P', 'IS', 'J+1')}")
                    job.inline("SEEN(IS,1,J+1) = 1 - SEEN(IS,IS+1,J+1)")
        if unknown:
            _identification(job, count)
        else:
            job.inline("START(FIRST_STATE(I)) = 1")
    return job.script


def _identification(job: AnimalWriter, count: int) -> None:
    """Pradel's multievent model: the first state is drawn too, and any capture may hide its state."""
    known, first = (job.parameter(name, "IS", "J", aged=False) for name in ("KNOWN", "FIRST"))
    with job.loop("J", 1, job.design.occasions), job.loop("IS", 1, count):
        with job.when("J == MARKED_AT(I)"):
            job.inline(f"START(IS) = {first}")
            job.inline("SEEN(IS,1,J) = 0")
            job.inline("SEEN(IS,IS+1,J) = 1")
        with job.when("J >= MARKED_AT(I)"):
            job.inline(f"SEEN(IS,{count + 2},J) = SEEN(IS,IS+1,J)*(1 - {known})")
            job.inline(f"SEEN(IS,IS+1,J) = SEEN(IS,IS+1,J)*{known}")


def follow(
    job: Writer,
    last: int,
    count: int,
    step: str,
    capture: str,
    cell: str,
    each_occasion: Callable[[], None] | None = None,
) -> None:
    """Loops that follow each release (I, IS) to each recapture (J, JS). `step` leads from state KS to JS."""
    with job.loop("I", 1, last - 1), job.loop("IS", 1, count):
        with job.loop("JS", 1, count):
            job.inline("UNSEEN(JS) = 0")
        job.inline("UNSEEN(IS) = 1")
        with job.loop("J", "I + 1", last):
            if each_occasion:
                each_occasion()
            with job.loop("JS", 1, count):
                job.inline("ARRIVED(JS) = 0")
                with job.loop("KS", 1, count):
                    job.inline(f"ARRIVED(JS) = ARRIVED(JS) + UNSEEN(KS)*({step})")
            with job.loop("JS", 1, count):
                job.inline(f"{cell} = ARRIVED(JS)*{capture}")
                job.inline(f"UNSEEN(JS) = ARRIVED(JS)*(1 - {capture})")


KIND = Kind(write, False, (*OPEN, "STATE", "STATES", "UNKNOWN"))
