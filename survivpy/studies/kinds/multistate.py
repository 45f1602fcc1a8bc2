"""Arnason-Schwarz: survival, recapture and moves between states, from histories of state codes."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from survivpy.diagnostics import listed
from survivpy.files.histories import DOT, ZERO
from survivpy.studies.checks import multistate_tests
from survivpy.studies.tools import marray
from survivpy.studies.tools.animals import AnimalWriter, live_events
from survivpy.studies.tools.design import OPEN, Design, Draft, Kind, Script
from survivpy.studies.tools.writer import ModelWriter, Writer, axis

_TITLE = "The Arnason-Schwarz multistate model"


def write(design: Design) -> Draft:
    names, states = _states(design)
    live = marray.LiveData(design, states)
    last, count = design.occasions, len(names)
    intervals = design.intervals(last - 1)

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
                f"next seen at {j + 1} in {name}",
            )
            for j in live.later(r)
            for s, name in enumerate(names)
        ]
        seen = job.cell("Q", r.kind, *start, f"{r.time + 2}:{last}", ":")
        cells.append((r.never, f"1 - SUM({seen})", "never seen again"))
        job.cohort(
            [*design.about(r.group, r.age), f"released at {r.time + 1} in {names[r.state]}"], cells, r.pattern
        )
    tables, tests = marray.tables(design, releases, names), multistate_tests.run(live, states)
    return Draft(job.script, tables, tests, lambda: _by_animal(live, names, job.size, intervals))


def _families(job: ModelWriter, names: list[str]) -> None:
    state, last = axis("state", names), job.design.occasions
    job.family("S", state, f"time=1:{last - 1}", note="survival, by the state at the start")
    job.family("P", state, f"time=2:{last}", note="capture")
    job.family("PSI", state, axis("tostate", names), f"time=1:{last - 1}", note="a survivor's move, or stay")


def _by_animal(
    live: marray.LiveData, names: list[str], releases: float, intervals: tuple[float, ...] | None
) -> Script:
    design, count, dead = live.design, len(names), len(names) + 1
    job = AnimalWriter(design, _TITLE, releases, live.first, "MOVES=PSI")
    _families(job, names)
    job.remark(
        f"State {dead} is dead. Event 1 is missed, and 1 + IS caught in state IS. An animal "
        "waits in its first "
        "state until it is marked."
    )
    job.supply("FIRST_STATE", live.states[np.arange(job.rows), live.first], "the state at marking")
    job.reals("LIVES")
    power = job.lengths(intervals)
    with job.chain(dead, live_events(design, live.states, live.first, live.last), dead):
        job.inline("START(FIRST_STATE(I)) = 1")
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
    return job.script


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


def _states(design: Design) -> tuple[list[str], NDArray[np.uint8]]:
    """The names of the states in order, and the histories with each state as its number."""
    data, reading = design.data, design.reading
    present = np.zeros(256, bool)
    present[data.codes] = True
    present[[ZERO, DOT]] = False
    symbols = {int(code): data.symbol(int(code)) for code in np.flatnonzero(present)}
    spelt = {symbol.upper(): symbol for symbol in reversed(symbols.values())}
    order = sorted(spelt, key=lambda name: name.zfill(20) if name.isdigit() else name)
    if "ID" in reading.options and "STATE" not in reading.options:
        raise reading.error(
            "ID", "with one row per capture, MULTISTATE needs STATE= to name the column of states"
        )
    if len(spelt) < len(symbols):
        reading.warn("merged-names", "States that differ only in letter case are taken as one.")
    if "O" in spelt:
        reading.notes.append("The letter O is taken as a state, not as a zero.")
    numbers = np.zeros(256, np.uint8)
    for code, symbol in symbols.items():
        numbers[code] = order.index(symbol.upper()) + 1
    names = [spelt[name] for name in order]
    reading.notes.append(f"The states are {listed(names, 20)}.")
    return names, numbers[data.codes]


KIND = Kind(write, False, (*OPEN, "STATE"))
