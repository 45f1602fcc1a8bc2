"""Pradel's model: survival with growth, recruitment or seniority, given that an animal was ever caught."""

import numpy as np

from survivpy.diagnostics import listed, suggest
from survivpy.studies.checks import release_tests
from survivpy.studies.tools.design import Design, Kind
from survivpy.studies.tools.entries import EntryStudy
from survivpy.studies.tools.writer import ModelWriter

# For each form: its family's kind and meaning, and the kind and value of the two that are derived.
# Where LAMBDA is free it can fall below PHI, which takes F below zero and GAMMA above one.
_FORMS = {
    "LAMBDA": ("POSITIVE", "growth", {"F": ("REAL", "LAMBDA - PHI"), "GAMMA": ("POSITIVE", "PHI/LAMBDA")}),
    "F": (
        "POSITIVE",
        "recruits for each animal",
        {"LAMBDA": ("POSITIVE", "PHI + F"), "GAMMA": ("PROBABILITY", "PHI/(PHI + F)")},
    ),
    "GAMMA": (
        "",
        "seniority: having been there at the occasion before",
        {"LAMBDA": ("POSITIVE", "PHI/GAMMA"), "F": ("POSITIVE", "PHI*(1 - GAMMA)/GAMMA")},
    ),
}


class _Pradel(EntryStudy):
    title = "Pradel's model"

    def __init__(self, design: Design) -> None:
        self.form = form = (design.reading.one("FORM") or "LAMBDA").strip().upper()
        if form not in _FORMS:
            raise design.reading.error(
                "FORM", f"the forms are {listed(_FORMS)}, not {form}.{suggest(form, _FORMS)}"
            )
        super().__init__(design)
        self.times = dict.fromkeys(_FORMS, f"1:{self.last - 1}") | {"GAMMA": f"2:{self.last}"}

    def declare(self, job: ModelWriter) -> None:
        kind, note, _ = _FORMS[self.form]
        job.family(self.form, f"time={self.times[self.form]}", note=note, kind=kind)

    def arrivals(self, job: ModelWriter) -> None:
        phi, own = job.parameter("PHI", "J"), job.parameter(self.form, "J+1" if self.form == "GAMMA" else "J")
        growth = {"LAMBDA": own, "F": f"({phi} + {own})", "GAMMA": f"({phi}/{own})"}[self.form] + self.power
        recruits = own if self.form == "F" and not self.power else f"({growth} - {self.survival(job)})"
        job.inline("ALL_ALIVE = 1", "the population, as a multiple of the first")
        job.inline("ARRIVING(1) = 1")
        with job.loop("J", 1, self.last - 1):
            job.inline(f"ARRIVING(J+1) = ALL_ALIVE*{recruits}")
            job.inline(f"ALL_ALIVE = ALL_ALIVE*{growth}")

    def finish(self, job: ModelWriter) -> None:
        for name, (kind, value) in _FORMS[self.form][2].items():
            job.derived(kind, name, f"time={self.times[name]}", value=value)

    def count_first_captures(self, job: ModelWriter) -> None:
        design, sampling = self.design, self.live.sampling
        job.remark("FIRST_AT is the chance of being first caught at an occasion, for an animal ever caught.")
        job.reals(job.array("FIRST_AT", self.last))
        with job.kinds():
            self.first_captures(job, job.sampled(job.parameter("P", "J")))
            job.inline(f"{job.element('FIRST_AT', ':')} = NEW_AT/SUM(NEW_AT)")
        new = np.zeros((len(design.groups), *sampling.patterns.shape))
        np.add.at(new, (design.data.group, sampling.of_row, self.live.first), design.sizes)
        for group, pattern in np.argwhere(new.any(axis=2)).tolist():
            kind, times = (group, 0, pattern), np.flatnonzero(sampling.patterns[pattern]).tolist()
            cells = [
                (
                    new[group, pattern, t],
                    job.cell("FIRST_AT", kind, t + 1),
                    f"first caught at {self.design.labels[t]}",
                )
                for t in times
            ]
            job.cohort([*design.about(group), "animals caught"], cells, pattern)


KIND = Kind(
    lambda design: _Pradel(design).draft(release_tests.run)._replace(unmarked=True),
    False,
    ("INTERVALS", "FORM"),
)
