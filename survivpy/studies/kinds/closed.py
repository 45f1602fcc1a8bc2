"""Closed populations: Huggins's conditional likelihood or the full one, with Pledger's mixtures if asked."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from survivpy.files.histories import DOT
from survivpy.studies.tools import captures
from survivpy.studies.tools.abundance import Abundance, group_sampling, is_full
from survivpy.studies.tools.animals import MISSED, AnimalWriter, live_codes
from survivpy.studies.tools.design import Design, Draft, Kind, Script
from survivpy.studies.tools.writer import ModelWriter, at, number


def _is_mixed(design: Design) -> bool:
    classes = design.reading.whole_number("MIXTURES") or 1
    if classes > 2:
        raise design.reading.error("MIXTURES", f"a mixture has 2 classes here, not {classes}")
    if classes == 2:
        design.reading.notes.append(
            "The animals are of two unknown classes, and PI is the share of the first. Where the two "
            "could change places, the first is the one with the lower P."
        )
    return classes == 2


class _Closed:
    def __init__(self, design: Design) -> None:
        self.design, self.last, self.seen = design, design.occasions, design.ones()
        self.full, self.mixed = is_full(design), _is_mixed(design)
        first, self.stop = design.first_capture(self.seen), design.last_at_large(self.seen)
        self.sampling = design.sampling(design.data.codes == DOT, np.zeros_like(first), self.stop)
        self.sought = group_sampling(design, self.sampling) if self.full else None
        design.check_size(len(design.groups) * len(self.sampling.patterns) * self.last * 4)
        self.counts = captures.Counts(design, self.seen, first, self.stop, self.sampling)
        self.title = "A closed population" if self.full else "Huggins's closed-population model"
        self.size, self.options = sum(design.animals) * self.last, "CORRECTION" * self.full
        self.own = ["KM"] * self.mixed  # the subscript of the class

    def draft(self) -> Draft:
        plain = self.sampling.complete and (self.stop == self.last - 1).all()
        tables = self.counts.tables(self.design)
        # A mixture does not split into occasions, and its count of parameters needs every history.
        if self.mixed and not (plain and self.last <= captures.ALL_HISTORIES):
            draft = Draft(self._by_animal(), tables, population="N")
        else:
            draft = Draft(self._by_cells(bool(plain)), tables, (), self._by_animal, population="N")
        return draft._replace(redrawn=live_codes) if self.full else draft

    def _open(self, job: ModelWriter) -> Abundance:
        mixture = ["mixture=1:2"] * self.mixed
        if self.mixed:
            job.family("PI", note="the share of the population that is of class 1")
        job.family("P", *mixture, f"time=1:{self.last}", note="first capture")
        job.family("C", *mixture, f"time=2:{self.last}", note="recapture")
        abundance = Abundance(job, self.counts.new.sum(axis=(1, 2)))
        if self.sought is not None:
            abundance.declare_full(self.sought)
            with abundance.each():
                job.inline("NEVER = 0")
                with self._classes(job):
                    with job.loop("J", 1, self.last):
                        capture = abundance.sought("J") + job.parameter("P", *self.own, "J")
                        job.inline(f"UNSEEN = UNSEEN*(1 - {capture})")
                    job.inline("NEVER = NEVER + UNSEEN")
                abundance.add_full()
            abundance.derive_full()
        return abundance

    @contextmanager
    def _classes(self, job: ModelWriter) -> Iterator[None]:
        """Starts UNSEEN at the share of each class in turn."""
        if self.mixed:
            with job.loop("KM", 1, 2, "class"):
                job.inline(f"UNSEEN = {job.parameter('PI')}")
                job.inline("IF (KM == 2) UNSEEN = 1 - UNSEEN")
                yield
        else:
            job.inline("UNSEEN = 1")
            yield

    def _by_cells(self, plain: bool) -> Script:
        design = self.design
        histories = captures.history_cells(design, self.seen) if plain else None
        lumped = histories is not None and self.last > captures.ALL_HISTORIES
        options = f"NEFFECTIVE={number(self.size)}{' ADDCELL LUMPED' * lumped} {self.options}".strip()
        job = ModelWriter(design, self.title, options, self.sampling)
        job.reals("UNSEEN")
        self._first_captures(job, self._open(job))
        if lumped:
            job.remark(
                "The simplest histories and those observed have a cell. ADDCELL adds one for the rest."
            )
        if histories is None:
            captures.by_occasion(job, self.counts, self.sampling)
        else:
            captures.by_history(job, histories, self.mixed)
        return job.script

    def _first_captures(self, job: ModelWriter, abundance: Abundance) -> None:
        seen, first = job.element("SEEN"), job.element("FIRST", *self.own, "J")
        job.remark(
            "SEEN is the chance of being caught at all, and FIRST of being first caught at occasion J."
        )
        job.reals(job.array("SEEN"), job.array("FIRST", *[2] * self.mixed, self.last))
        job.constants()
        if not self.full:
            job.reals(at("TOTAL", *abundance.shape), at("BINOMIAL", *abundance.shape), "NEVER")
            caught = self.counts.new.sum(axis=2).T.ravel().tolist()
            job.data(f"REAL*8 {job.array('CAUGHT')}", caught, "those caught, of each kind")
            job.inline("TOTAL = 0")
            job.inline("BINOMIAL = 0")
        with job.kinds():
            job.inline(f"{seen} = 0")
            job.inline("NEVER = 0")
            with self._classes(job):
                with job.loop("J", 1, self.last):
                    capture = job.sampled(job.parameter("P", *self.own, "J"))
                    job.inline(f"{first} = UNSEEN*{capture}")
                    job.inline(f"{seen} = {seen} + {first}")
                    job.inline(f"UNSEEN = UNSEEN*(1 - {capture})")
                job.inline("NEVER = NEVER + UNSEEN")
            if not self.full:
                total, extra, own = abundance.own("TOTAL"), abundance.own("BINOMIAL"), job.element("CAUGHT")
                job.inline(f"{total} = {total} + {own}/{seen}")
                job.inline(f"{extra} = {extra} + {own}*NEVER/{seen}**2")
        if not self.full:
            abundance.derive_conditional()

    def _by_animal(self) -> Script:
        sampling, last = self.sampling, self.last
        job = AnimalWriter(self.design, self.title, self.size, options=self.options)
        job.reals("UNSEEN")
        abundance = self._open(job)
        job.remark(
            "States: 1 not caught yet, 2 caught now, 3 caught before"
            + "; and 4 to 6 the same in class 2" * self.mixed
            + ". Events: 1 missed, 2 caught. EVER is the chance of any capture."
        )
        if not sampling.complete:
            job.supply("SAMPLED", sampling.patterns[sampling.of_row], "0 where an occasion was not sampled")
        looked = "SAMPLED(I,J)*" * (not sampling.complete)
        new, now, old = (f"3*KM-{k}" if self.mixed else str(3 - k) for k in (2, 1, 0))
        old = old.removesuffix("-0")
        job.reals(at("EVER", job.rows), "CATCH")
        events = (self.seen + MISSED) * (np.arange(last) <= self.stop[:, None])
        with job.chain(6 if self.mixed else 3, events, 2, given="EVER(I)"):
            job.inline("EVER(I) = 0")
            with self._classes(job):
                for element in (f"SEEN({new},1,:)", f"SEEN({now},2,:)", f"SEEN({old},1,:)"):
                    job.inline(f"{element} = 1")
                with job.loop("J", 1, last):
                    job.inline(f"CATCH = {looked}{job.parameter('P', *self.own, 'J')}")
                    job.inline("EVER(I) = EVER(I) + UNSEEN*CATCH")
                    job.inline(f"IF (J == 1) START({now}) = UNSEEN*CATCH")
                    job.inline("UNSEEN = UNSEEN*(1 - CATCH)")
                    job.inline(f"IF (J == 1) START({new}) = UNSEEN")
                    with job.when("J > 1"):
                        job.inline(f"MOVE({new},{now},J-1) = CATCH")
                        again = looked + job.parameter("C", *self.own, "J")
                        job.inline(f"IF (EVENT_AT(I,J) > 0) MOVE({now}:{old},{now},J-1) = {again}")
                job.inline(f"MOVE({new},{new},:) = 1 - MOVE({new},{now},:)")
                job.inline(f"MOVE({now}:{old},{old},:) = 1 - MOVE({now}:{old},{now},:)")
        if not self.full:
            abundance.sum_animals("EVER(I)")
        return job.script


KIND = Kind(lambda design: _Closed(design).draft(), False, ("LIKELIHOOD", "MIXTURES"))
