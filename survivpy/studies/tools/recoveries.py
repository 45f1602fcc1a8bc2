"""Dead recoveries of banded animals, in Brownie's form and in Seber's."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from survivpy.files.histories import DOT
from survivpy.results import DataTable
from survivpy.studies.tools.animals import CAUGHT, MISSED, AnimalWriter
from survivpy.studies.tools.design import Design, Draft, Script
from survivpy.studies.tools.writer import ModelWriter


class Form(NamedTuple):
    """`recovery` is the chance of recovery in interval J, for an animal alive at its start."""

    title: str
    spare: int  # how many fewer intervals than occasions it has survival for
    family: str
    note: str
    recovery: str


def write(design: Design, form: Form) -> Draft:
    bandings, last = _Bandings(design), design.occasions
    if last <= form.spare:
        raise design.reading.error("FILE", "BROWNIE needs at least 2 occasions, but the data have 1")
    intervals = design.intervals(last - form.spare, form.spare)  # MARK asks for the last one too

    job = ModelWriter(design, form.title, sampling=bandings.sampling)
    _families(job, form)
    job.remark(
        "Q is the chance that an animal banded at occasion I is recovered between occasion J and the next."
    )
    job.reals(job.array("Q", last, last), "ALIVE")
    job.constants(intervals)
    with job.kinds(), job.loop("I", 1, last):
        job.inline("ALIVE = 1")
        with job.loop("J", "I", last):
            job.age_now("J - I")
            _interval(job, form, "**DT(J)" * bool(intervals), job.element("Q", "I", "J"), job.sampled)
    tables = bandings.finish(job)
    return Draft(job.script, tables, (), lambda: _by_animal(bandings, form, job.size, intervals))


def _families(job: ModelWriter, form: Form) -> None:
    job.family("S", f"time=1:{job.design.occasions - form.spare}", note="survival to the next occasion")
    job.family(form.family, f"time=1:{job.design.occasions}", note=form.note)


def _interval(job: ModelWriter, form: Form, power: str, cell: str, sampled: Callable[[str], str]) -> None:
    survival = job.parameter("S", "J") + power
    recovery = form.recovery.format(survival=survival, report=sampled(job.parameter(form.family, "J")))
    job.inline(f"{cell} = ALIVE*{recovery}")
    job.inline(f"IF (J .LT. {job.design.occasions}) ALIVE = ALIVE*{survival}")


def _by_animal(
    bandings: "_Bandings", form: Form, banded: float, intervals: tuple[float, ...] | None
) -> Script:
    design, last, sampling = bandings.design, bandings.design.occasions, bandings.sampling
    job = AnimalWriter(design, form.title, banded, bandings.banded)
    _families(job, form)
    job.remark(
        "A chain of one state and one occasion is a multinomial. Event 1 is never recovered, and 1 "
        "+ J recovered in J."
    )
    job.supply("RELEASED", np.maximum(design.data.counts, 0), "how many were let go")
    if not sampling.complete:
        job.supply("SAMPLED", sampling.patterns[sampling.of_row], "0 where an occasion was not sampled")
    job.reals("ALIVE")
    power, looked = job.lengths(intervals), "SAMPLED(I,J)*" * (not sampling.complete)
    events = np.where(bandings.recovered < last, bandings.recovered + CAUGHT, MISSED)
    with job.chain(1, events[:, None], last + 1, "RELEASED(I)"):
        job.inline("START = 1")
        job.inline("ALIVE = 1")
        with job.loop("J", "MARKED_AT(I)", last):
            job.age_in_interval()
            _interval(job, form, power, "SEEN(1,J+1,1)", looked.__add__)
        job.inline("SEEN(1,1,1) = 1 - SUM(SEEN)")
    return job.script


class _Bandings:
    """The recovery matrices, by group, pattern of dots, banding and recovery; the last column is never."""

    def __init__(self, design: Design) -> None:
        self.design = design
        data, last = design.data, design.occasions
        ones = design.ones()
        live, dead = ones[:, ::2], ones[:, 1::2]
        banded = design.first_capture(live)
        recovered = np.where(dead.any(axis=1), dead.argmax(axis=1), last)
        position = np.arange(2 * last)
        data.forbid(ones & (position < 2 * banded[:, None]), "this is a recovery before release")
        data.forbid(
            ones & (position > 2 * recovered[:, None] + 1), "this encounter comes after the animal's recovery"
        )
        data.forbid(
            ones & (position % 2 == 0) & (position > 2 * banded[:, None]),
            f"this is a second live capture, but {design.kind} takes one banding and "
            "at most one dead recovery; a history has a live and a dead character for each occasion. For "
            "recaptures too, use PROC STUDY BURNHAM",
        )
        lost = data.counts < 0
        data.forbid(
            lost & (recovered < last),
            "a negative frequency means never released, but this animal was recovered",
        )
        if lost.all():
            raise design.reading.error(
                "FILE", f"no animal in {data.name} was released: every frequency is negative"
            )

        self.banded, self.recovered = banded, recovered
        self.sampling = design.sampling(data.codes[:, 1::2] == DOT, banded, np.where(lost, -1, last))
        shape = (len(design.groups), len(self.sampling.patterns), last, last + 1)
        design.check_size(shape[0] * shape[1] * (design.ages or 1) * last**2 / 2)
        patterns = np.array([self.sampling.from_occasion(time) for time in range(last)])
        cell = np.ravel_multi_index(
            (data.group, patterns[banded, self.sampling.of_row], banded, recovered), shape
        )
        self.counts = np.bincount(cell, design.sizes * ~lost, int(np.prod(shape))).reshape(shape)

    def finish(self, job: ModelWriter) -> tuple[DataTable, ...]:
        design, last = self.design, self.design.occasions
        for group, pattern, i in np.argwhere(self.counts.any(axis=3)).tolist():
            kind, counts = (group, int(design.marked[group]), pattern), self.counts[group, pattern, i]
            years = [j for j in range(i, last) if self.sampling.patterns[pattern, j]]
            cells = [
                (counts[j], job.cell("Q", kind, i + 1, j + 1), f"recovered in {design.labels[j]}")
                for j in years
            ]
            cells.append(
                (counts[last], f"1 - SUM({job.cell('Q', kind, i + 1, f'{i + 1}:{last}')})", "never recovered")
            )
            job.cohort([*design.about(*kind[:2]), f"banded at {design.labels[i]}"], cells, pattern)
        columns = ("Occasion", "Banded", *design.labels, "Never")
        tables = [
            DataTable(
                ", ".join(
                    ["The recovery matrix: bandings by when they were recovered", *design.about(group)]
                ),
                columns,
                tuple(
                    (design.labels[i], sum(row), *[None] * i, *row[i:])
                    for i, row in enumerate(matrix.tolist())
                ),
            )
            for group, matrix in enumerate(self.counts.sum(axis=1))
            if matrix.any()
        ]
        return tuple(tables)
