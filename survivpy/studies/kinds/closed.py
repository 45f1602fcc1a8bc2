"""Huggins's closed-population model, which is conditional on being caught at least once."""

import numpy as np
from numpy.typing import NDArray

from survivpy.files.histories import DOT
from survivpy.results import DataTable
from survivpy.studies.tools.animals import MISSED, AnimalWriter
from survivpy.studies.tools.design import Design, Draft, Kind, Sampling, Script
from survivpy.studies.tools.writer import ModelWriter, at, axis, number

_TITLE = "Huggins's closed-population model"
_ALL_HISTORIES = 10  # occasions up to which every possible history is a cell
_MOST_CELLS = 5000  # beyond which a cell for each history is slow to fit, and of no use to read


def write(design: Design) -> Draft:
    data, last, groups = design.data, design.occasions, len(design.groups)
    seen = design.ones()
    first, stop = design.first_capture(seen), design.last_at_large(seen)
    sampling = design.sampling(data.codes == DOT, np.zeros_like(first), stop)
    design.check_size(groups * len(sampling.patterns) * last * 4)
    counts = _Counts(design, seen, first, stop, sampling)

    size = number(sum(design.animals) * last)
    histories = _histories(design, seen) if sampling.complete and (stop == last - 1).all() else None
    lumped = histories is not None and last > _ALL_HISTORIES
    job = ModelWriter(design, _TITLE, f"NEFFECTIVE={size}{' ADDCELL LUMPED' * lumped}", sampling)
    _families(job)
    _abundance(job, counts)
    if histories is None:
        _by_occasion(job, counts, sampling)
    else:
        _by_history(job, histories, lumped)
    return Draft(
        job.script,
        counts.tables(design),
        (),
        lambda: _by_animal(design, seen, stop, sampling),
        population="N",
    )


def _families(job: ModelWriter) -> None:
    job.family("P", f"time=1:{job.design.occasions}", note="first capture")
    job.family("C", f"time=2:{job.design.occasions}", note="recapture")


def _derive(job: ModelWriter) -> None:
    job.remark("The number caught is itself a binomial draw, which adds to the variance of N.")
    axes = [axis("group", job.design.groups)] * (len(job.design.groups) > 1)
    job.statement(f"DERIVED POSITIVE {at('N', *axes)} = TOTAL, VARIANCE = BINOMIAL")


def _by_animal(design: Design, seen: NDArray[np.bool_], stop: NDArray[np.intp], sampling: Sampling) -> Script:
    last, groups = design.occasions, len(design.groups)
    job = AnimalWriter(design, _TITLE, sum(design.animals) * last)
    _families(job)
    job.remark(
        "States: 1 not caught yet, 2 caught now, 3 caught before. Events: 1 missed, 2 caught. EVER "
        "is the chance of any capture."
    )
    if not sampling.complete:
        job.supply("SAMPLED", sampling.patterns[sampling.of_row], "0 where an occasion was not sampled")
    shape, looked = [groups] * (groups > 1), "SAMPLED(I,J)*" * (not sampling.complete)
    job.reals(
        at("EVER", job.rows),
        at("EACH", job.rows),
        "UNSEEN",
        "CATCH",
        at("TOTAL", *shape),
        at("BINOMIAL", *shape),
    )
    with job.chain(3, (seen + MISSED) * (np.arange(last) <= stop[:, None]), 2, given="EVER(I)"):
        for element in ("SEEN(1,1,:)", "SEEN(2,2,:)", "SEEN(3,1,:)", "UNSEEN"):
            job.inline(f"{element} = 1")
        job.inline("EVER(I) = 0")
        with job.loop("J", 1, last):
            job.inline(f"CATCH = {looked}{job.parameter('P', 'J')}")
            job.inline("EVER(I) = EVER(I) + UNSEEN*CATCH")
            job.inline("UNSEEN = UNSEEN*(1 - CATCH)")
            job.inline("IF (J == 1) START(2) = CATCH")
            with job.when("J > 1"):
                job.inline("MOVE(1,2,J-1) = CATCH")
                job.inline(f"IF (EVENT_AT(I,J) > 0) MOVE(2:3,2,J-1) = {looked}{job.parameter('C', 'J')}")
        job.inline("START(1) = 1 - START(2)")
        job.inline("MOVE(1,1,:) = 1 - MOVE(1,2,:)")
        job.inline("MOVE(2:3,3,:) = 1 - MOVE(2:3,2,:)")
    job.remark("Each animal caught stands for 1/EVER in the population.")
    with job.loop("KG", 1, groups):
        for total, each in (("TOTAL", "/EVER(I)"), ("BINOMIAL", "*(1 - EVER(I))/EVER(I)**2")):
            with job.each_animal():
                job.inline("EACH(I) = 0")
                job.inline(f"{'IF (IG == KG) ' * (groups > 1)}EACH(I) = ANIMAL_COUNT(I){each}")
            job.inline(f"{at(total, *['KG'] * (groups > 1))} = SUM(EACH)")
    _derive(job)
    return job.script


class _Counts:
    """Animals by group, pattern of dots and occasion."""

    def __init__(
        self,
        design: Design,
        seen: NDArray[np.bool_],
        first: NDArray[np.intp],
        stop: NDArray[np.intp],
        sampling: Sampling,
    ) -> None:
        shape = (len(design.groups), len(sampling.patterns), design.occasions)
        kind = design.data.group * shape[1] + sampling.of_row
        self.new, self.recaught, self.missed = (np.zeros(shape) for _ in range(3))
        for time in range(design.occasions):
            marked = (first < time) & (time <= stop) & sampling.patterns[sampling.of_row, time]
            rows = (first == time, marked & seen[:, time], marked & ~seen[:, time])
            for array, chosen in zip((self.new, self.recaught, self.missed), rows, strict=True):
                array[:, :, time] = np.bincount(kind, design.sizes * chosen, shape[0] * shape[1]).reshape(
                    shape[:2]
                )

    def tables(self, design: Design) -> tuple[DataTable, ...]:
        columns = ("Occasion", "Caught", "New", "Recaught", "Caught so far")
        found = []
        for group, (new, old) in enumerate(zip(self.new.sum(axis=1), self.recaught.sum(axis=1), strict=True)):
            rows = np.column_stack([new + old, new, old, new.cumsum()]).tolist()
            title = ", ".join(["Captures on each occasion", *design.about(group)])
            found.append(DataTable(title, columns, tuple((str(t), *row) for t, row in enumerate(rows, 1))))
        return tuple(found)


def _abundance(job: ModelWriter, counts: _Counts) -> None:
    design = job.design
    several = len(design.groups) > 1
    total, extra = (at(name, *["IG"] * several) for name in ("TOTAL", "BINOMIAL"))
    caught, seen = job.element("CAUGHT"), job.element("SEEN")
    job.remark("SEEN is the chance of being caught at all, and FIRST of being first caught at occasion J.")
    shape = [len(design.groups)] * several
    job.reals(
        job.array("SEEN"),
        job.array("FIRST", design.occasions),
        "UNSEEN",
        at("TOTAL", *shape),
        at("BINOMIAL", *shape),
    )
    job.data(
        f"REAL*8 {job.array('CAUGHT')}", counts.new.sum(axis=2).T.ravel().tolist(), "different animals caught"
    )
    job.constants()
    job.inline("TOTAL = 0")
    job.inline("BINOMIAL = 0")
    with job.kinds():
        job.inline("UNSEEN = 1")
        job.inline(f"{seen} = 0")
        with job.loop("J", 1, design.occasions):
            capture = job.sampled(job.parameter("P", "J"))
            job.inline(f"{job.element('FIRST', 'J')} = UNSEEN*{capture}")
            job.inline(f"{seen} = {seen} + {job.element('FIRST', 'J')}")
            job.inline(f"UNSEEN = UNSEEN*(1 - {capture})")
        job.inline(f"{total} = {total} + {caught}/{seen}")
        job.inline(f"{extra} = {extra} + {caught}*UNSEEN/{seen}**2")
    _derive(job)


def _histories(design: Design, seen: NDArray[np.bool_]) -> list[dict[str, float]] | None:
    """Each group's cells with their counts, or None if there would be too many."""
    last, groups = design.occasions, len(design.groups)
    packed = np.ascontiguousarray(np.packbits(seen, axis=1))
    _, firsts, which = np.unique(
        packed.view(f"V{packed.shape[1]}")[:, 0], return_index=True, return_inverse=True
    )
    if last > _ALL_HISTORIES and len(firsts) > _MOST_CELLS:
        return None
    design.check_size(groups * 2**last if last <= _ALL_HISTORIES else groups * len(firsts))
    texts = [row.tobytes().decode("ascii") for row in seen[firsts].astype(np.uint8) + ord("0")]
    # Among many, those of one capture, or of the first occasion and one other, give every parameter a cell.
    few = [first | 1 << time for first in (1 << last - 1, 0) for time in reversed(range(last))]
    possible = [f"{n:0{last}b}" for n in (range(2**last - 1, 0, -1) if last <= _ALL_HISTORIES else few)]
    counts = np.bincount(design.data.group * len(texts) + which, design.sizes, groups * len(texts))
    return [
        dict.fromkeys(possible, 0.0) | {text: n for text, n in zip(texts[::-1], row[::-1], strict=True) if n}
        for row in counts.reshape(groups, -1).tolist()
    ]


def _by_history(job: ModelWriter, histories: list[dict[str, float]], lumped: bool) -> None:
    if lumped:
        job.remark("The simplest histories and those observed have a cell. ADDCELL adds one for the rest.")
    for group, counts in enumerate(histories):
        cells = []
        for history, count in counts.items():
            first = history.index("1")
            factors = [job.cell("FIRST", (group,), first + 1)]
            for time in range(first + 1, len(history)):
                recapture = job.cell("C", (group,), time + 1)
                factors.append(recapture if history[time] == "1" else f"(1-{recapture})")
            cells.append((count, f"{'*'.join(factors)}/{job.cell('SEEN', (group,))}", history))
        if job.design.animals[group]:
            job.cohort(job.design.about(group) or ["animals caught"], cells)


def _by_occasion(job: ModelWriter, counts: _Counts, sampling: Sampling) -> None:
    """The same likelihood in factors, which holds with losses and dots too."""
    design = job.design
    design.reading.notes.append(
        "The cells are first captures, and recaptures on each occasion, not whole histories."
    )
    job.remark(
        "Each history is split into its first capture, and whether it was recaught on each later occasion."
    )
    for group, pattern in np.argwhere(counts.new.any(axis=2)).tolist():
        kind = (group, 0, pattern)
        cells = [
            (
                counts.new[group, pattern, t],
                f"{job.cell('FIRST', kind, t + 1)}/{job.cell('SEEN', kind)}",
                f"first caught at {t + 1}",
            )
            for t in np.flatnonzero(sampling.patterns[pattern]).tolist()
        ]
        job.cohort([*design.about(group), "animals caught"], cells, pattern)
    recaught, missed = counts.recaught.sum(axis=1), counts.missed.sum(axis=1)
    for group, t in np.argwhere(recaught + missed).tolist():
        recapture = job.cell("C", (group,), t + 1)
        cells = [
            (recaught[group, t], recapture, "recaught"),
            (missed[group, t], f"1 - {recapture}", "missed"),
        ]
        job.cohort([*design.about(group), f"marked before {t + 1}"], cells)


KIND = Kind(write, False, ())
