"""The counts of a closed population's captures, and the cells that are made of them."""

import numpy as np
from numpy.typing import NDArray

from survivpy.results import DataTable
from survivpy.studies.tools.design import Design, Sampling
from survivpy.studies.tools.writer import ModelWriter

ALL_HISTORIES = 10  # occasions up to which every possible history is a cell
_MOST_CELLS = 5000  # beyond which a cell for each history is slow to fit, and of no use to read


class Counts:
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
            found.append(
                DataTable(
                    title, columns, tuple((t, *row) for t, row in zip(design.labels, rows, strict=True))
                )
            )
        return tuple(found)


def history_cells(design: Design, seen: NDArray[np.bool_]) -> list[dict[str, float]] | None:
    """Each group's cells with their counts, or None if there would be too many."""
    last, groups = design.occasions, len(design.groups)
    packed = np.ascontiguousarray(np.packbits(seen, axis=1))
    _, firsts, which = np.unique(
        packed.view(f"V{packed.shape[1]}")[:, 0], return_index=True, return_inverse=True
    )
    if last > ALL_HISTORIES and len(firsts) > _MOST_CELLS:
        return None
    design.check_size(groups * 2**last if last <= ALL_HISTORIES else groups * len(firsts))
    texts = [row.tobytes().decode("ascii") for row in seen[firsts].astype(np.uint8) + ord("0")]
    # Among many, those of one capture, or of the first occasion and one other, give every parameter a cell.
    few = [first | 1 << time for first in (1 << last - 1, 0) for time in reversed(range(last))]
    possible = [f"{n:0{last}b}" for n in (range(2**last - 1, 0, -1) if last <= ALL_HISTORIES else few)]
    counts = np.bincount(design.data.group * len(texts) + which, design.sizes, groups * len(texts))
    return [
        dict.fromkeys(possible, 0.0) | {text: n for text, n in zip(texts[::-1], row[::-1], strict=True) if n}
        for row in counts.reshape(groups, -1).tolist()
    ]


def by_history(job: ModelWriter, histories: list[dict[str, float]], mixed: bool) -> None:
    """The model has set FIRST and SEEN; in a mixture, FIRST has a class and takes in its share."""
    classes = [(1,), (2,)] if mixed else [()]
    for group, counts in enumerate(histories):
        cells = []
        for history, count in counts.items():
            first, products = history.index("1"), []
            for own in classes:
                factors = [job.cell("FIRST", (group,), *own, first + 1)]
                for time in range(first + 1, len(history)):
                    recapture = job.cell("C", (group,), *own, time + 1)
                    factors.append(recapture if history[time] == "1" else f"(1-{recapture})")
                products.append("*".join(factors))
            chance = f"({' + '.join(products)})" if mixed else products[0]
            cells.append((count, f"{chance}/{job.cell('SEEN', (group,))}", history))
        if job.design.animals[group]:
            job.cohort(job.design.about(group) or ["animals caught"], cells)


def by_occasion(job: ModelWriter, counts: Counts, sampling: Sampling) -> None:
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
                f"first caught at {design.labels[t]}",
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
