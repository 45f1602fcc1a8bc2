"""Pradel's model: survival with growth, recruitment or seniority, given that an animal was ever caught."""

from survivpy.diagnostics import listed, suggest
from survivpy.studies.tools.design import Design, Kind
from survivpy.studies.tools.entries import EntryStudy
from survivpy.studies.tools.writer import ModelWriter, at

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
        family = at(self.form, *self.by_group, f"time={self.times[self.form]}")
        job.statement(" ".join(filter(None, ["PARAMETERS", kind, family])), note)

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
            self.derive(job, kind, name, self.times[name], value)


KIND = Kind(lambda design: _Pradel(design).draft(), False, ("INTERVALS", "FORM"))
