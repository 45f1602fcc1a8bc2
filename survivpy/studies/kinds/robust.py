"""Pollock's robust design with temporary emigration (Kendall, Nichols and Hines 1997)."""

import numpy as np
from numpy.typing import NDArray

from survivpy.diagnostics import listed
from survivpy.files.histories import DOT
from survivpy.files.layouts.times import EVEN
from survivpy.results import DataTable
from survivpy.studies.tools.abundance import Abundance, group_sampling, is_full
from survivpy.studies.tools.animals import MISSED, AnimalWriter, live_codes
from survivpy.studies.tools.design import Design, Draft, Kind, Sampling
from survivpy.studies.tools.sessions import Sessions, by_group, read_sessions


def write(design: Design) -> Draft:
    seen, sessions, full = design.ones(), _sessions(design), is_full(design)
    design.data.forbid(np.asarray(~seen.any(axis=1)), "this history has no capture")
    caught, count, stop = sessions.any(seen), len(sessions.sizes), design.last_at_large(seen)
    first, times = caught.argmax(axis=1), np.arange(design.occasions)
    start = sessions.starts[first]
    sampling = design.sampling(design.data.codes == DOT, start, stop)
    design.check_size(len(design.groups) * count * max(sessions.sizes) * 4)

    options = sessions.option + " CORRECTION" * full
    job = AnimalWriter(design, "The robust design", by_group(design, seen).sum(), first, options)
    job.family("S", f"time=1:{count - 1}", note="survival to the next session")
    job.family("LEAVE", f"time=2:{count}", note="absent, if present in the session before")
    if count > 2:
        job.family("AWAY", f"time=3:{count}", note="absent, if absent in the session before")
    job.family("P", *sessions.axes(), note="first capture in a session")
    job.family("C", *sessions.axes(2), note="recapture within it")
    sessions.declare(job)
    job.constants(sessions.gaps)
    abundance = Abundance(job, by_group(design, caught), count)
    if full:
        _full(job, abundance, sampling)
    if not sampling.complete:
        job.supply("SAMPLED", sampling.patterns[sampling.of_row], "0 where an occasion was not sampled")
    lost = bool((stop < times[-1]).any())
    if lost:
        job.supply("LAST_AT", stop + 1, "the occasion of a loss on capture, or else the last")

    job.remark(
        "States: 1 present and not caught yet in this session, 2 caught now, 3 caught earlier in "
        "it, 4 absent, 5 dead. Events: 1 missed, 2 caught. An animal waits as absent for its first "
        "session, and is in the data only if caught in that. EVER is the chance of any capture in a session."
    )
    job.reals(f"EVER({job.rows},{count})", "ENTERED", "UNSEEN", "CATCH", "LIVES", "STAYS", "FATE(5,5)")
    events = (seen + MISSED) * ((times >= start[:, None]) & (times <= stop[:, None]))
    with job.chain(5, events, 2, given="ENTERED"):
        job.inline("SEEN(:,1,:) = 1")
        job.inline("SEEN(2,1,:) = 0")
        job.inline("SEEN(2,2,:) = 1")
        job.inline("ENTERED = 1")
        with job.loop("KS", 1, count, "session"):
            _between(job, sessions, lost)
            _within(job, "SAMPLED(I,K)*" * (not sampling.complete), lost)
            job.inline("IF (KS == MARKED_AT(I)) ENTERED = EVER(I,KS)")
    if not full:
        job.supply("CAUGHT_IN", caught, "1 for each session with a capture")
        abundance.sum_animals("EVER(I,KS)", "CAUGHT_IN(I,KS) == 1")
    return Draft(job.script, _tables(design, sessions, seen, first), redrawn=live_codes)


def _sessions(design: Design) -> Sessions:
    sessions, reading = read_sessions(design), design.reading
    option = "SESSIONS" if "SESSIONS" in reading.options else "INTERVALS"
    if len(sessions.sizes) < 2:
        message = (
            "a robust design has two sessions or more: give the occasions in each, as in "
            "SESSIONS=3,4,3. For one, use PROC STUDY CLOSED"
        )
        raise reading.error(option, message)
    if max(sessions.sizes) < 2:
        raise reading.error(option, "every session has only one occasion, so use PROC STUDY CJS")
    spans = sessions.spans(design)
    if "INTERVALS" not in reading.options and max(spans) > EVEN * min(spans):
        message = (
            f"The sessions seem to start {listed(f'{span:g}' for span in spans)} apart, but each gap is "
            "taken as 1. INTERVALS= sets them."
        )
        reading.warn("uneven-occasions", message)
    lengths = ", ".join(f"{gap:g}" for gap in sessions.gaps or ())
    reading.notes.append(
        f"The gaps between them are {lengths}; S, LEAVE and AWAY are per unit of time."
        if lengths
        else "Each gap between them is one unit of time; INTERVALS= sets others."
    )
    return sessions


def _between(job: AnimalWriter, sessions: Sessions, lost: bool) -> None:
    """FATE goes from the end of the session before to the start of this one, ahead of any capture."""
    power = "**DT(KS-1)" * bool(sessions.gaps)
    leave = job.parameter("LEAVE", "KS")
    job.inline("FATE = 0")
    job.inline("FATE(:,5) = 1", "so one that is missed in its first session is never seen")
    job.inline("IF (KS <= MARKED_AT(I)) FATE(4,5) = 0")
    job.inline("IF (KS < MARKED_AT(I)) FATE(4,4) = 1")
    job.inline("IF (KS == MARKED_AT(I)) FATE(4,1) = 1")
    with job.when("KS > 1"), job.when("KS > MARKED_AT(I)" + " .AND. BEFORE_IT(KS) < LAST_AT(I)" * lost):
        job.inline(f"LIVES = {job.parameter('S', 'KS-1')}{power}")
        job.inline(f"STAYS = (1 - {leave}){power}")
        job.inline("FATE(2:3,1) = LIVES*STAYS")
        job.inline("FATE(2:3,4) = LIVES*(1 - STAYS)")
        job.inline("FATE(2:3,5) = 1 - LIVES")
        if len(sessions.sizes) > 2:
            with job.when("KS > 2"), job.when("KS > MARKED_AT(I) + 1"):
                job.inline("FATE(1,:) = FATE(2,:)")
                job.inline(f"STAYS = {job.parameter('AWAY', 'KS')}{power}")
                job.inline("FATE(4,1) = LIVES*(1 - STAYS)")
                job.inline("FATE(4,4) = LIVES*STAYS")
                job.inline("FATE(4,5) = 1 - LIVES")


def _within(job: AnimalWriter, looked: str, lost: bool) -> None:
    job.inline("UNSEEN = 1")
    job.inline("EVER(I,KS) = 0")
    with job.loop("J", 1, "LENGTH_OF(KS)"):
        job.inline("K = BEFORE_IT(KS) + J")
        job.inline(f"CATCH = {looked}{job.parameter('P', 'KS', 'J')}")
        job.inline("EVER(I,KS) = EVER(I,KS) + UNSEEN*CATCH")
        job.inline("UNSEEN = UNSEEN*(1 - CATCH)")
        with job.when("K == 1"):
            job.inline("START(1) = FATE(4,1)*(1 - CATCH)")
            job.inline("START(2) = FATE(4,1)*CATCH")
            job.inline("START(4) = FATE(4,4)")
        with job.when("K > 1 .AND. J == 1"):
            job.inline("MOVE(:,1,K-1) = FATE(:,1)*(1 - CATCH)")
            job.inline("MOVE(:,2,K-1) = FATE(:,1)*CATCH")
            job.inline("MOVE(:,4:5,K-1) = FATE(:,4:5)")
        with job.when("J > 1"):
            job.inline("MOVE(1,1,K-1) = 1 - CATCH")
            job.inline("MOVE(1,2,K-1) = CATCH")
            job.inline(
                f"{'IF (K <= LAST_AT(I)) ' * lost}MOVE(2:3,2,K-1) = {looked}{job.parameter('C', 'KS', 'J')}"
            )
            job.inline("MOVE(2:3,3,K-1) = 1 - MOVE(2,2,K-1)")
            job.inline("MOVE(4,4,K-1) = 1")
            job.inline("MOVE(5,5,K-1) = 1")


def _full(job: AnimalWriter, abundance: Abundance, sampling: Sampling) -> None:
    abundance.declare_full(group_sampling(job.design, sampling))
    with abundance.each():
        job.inline("NEVER = 1")
        with job.loop("J", 1, "LENGTH_OF(KS)"):
            capture = abundance.sought("BEFORE_IT(KS)+J") + job.parameter("P", "KS", "J")
            job.inline(f"NEVER = NEVER*(1 - {capture})")
        abundance.add_full()
    abundance.derive_full()


def _tables(
    design: Design, sessions: Sessions, seen: NDArray[np.bool_], first: NDArray[np.intp]
) -> tuple[DataTable, ...]:
    captures = np.add.reduceat(by_group(design, seen), sessions.starts, axis=1)
    caught, new = (
        by_group(design, x) for x in (sessions.any(seen), first[:, None] == np.arange(len(sessions.sizes)))
    )
    return tuple(
        DataTable(
            ", ".join(["Captures in each session", *design.about(group)]),
            ("Session", "Occasions", "Captures", "Animals", "New", "Marked before"),
            tuple(
                (t, size, *row)
                for t, size, row in zip(sessions.labels(design), sessions.sizes, rows, strict=True)
            ),
        )
        for group, rows in enumerate(np.stack([captures, caught, new, caught - new], axis=2).tolist())
    )


KIND = Kind(write, False, ("SESSIONS", "INTERVALS", "LIKELIHOOD"))
