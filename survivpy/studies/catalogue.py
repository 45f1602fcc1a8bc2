"""The kinds of study, and the steps that they all go through."""

import importlib
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from survivpy.diagnostics import JobError, Notice, Place, listed, suggest
from survivpy.files.encounters import read_encounters
from survivpy.files.histories import FILE_OPTIONS, Histories, Option, Reading
from survivpy.limits import Limits
from survivpy.results import StudySummary
from survivpy.studies import kinds
from survivpy.studies.tools.design import Design, Draft, Kind, Script


@dataclass(frozen=True)
class Request:
    """A PROC STUDY. Option keys are in upper case, and `data` is a pandas frame in place of FILE."""

    kind: str
    options: Mapping[str, Option]
    folder: Path
    place: Place | None = None
    data: object = None
    taken: frozenset[str] = frozenset()  # the names that the user's own statements declare, in capitals


@dataclass(frozen=True)
class WrittenStudy:
    """A model from `PROC MODEL` through its last cell, with what was read to make it."""

    script: Script
    summary: StudySummary
    notices: tuple[Notice, ...]
    by_animal: Callable[[], Script] | None
    design: Design
    draft: Draft

    @property
    def text(self) -> str:
        return self.script.text


def _names() -> list[str]:
    return [
        module.name.upper()
        for module in pkgutil.iter_modules(kinds.__path__)
        if not module.name.startswith("_")
    ]


def _kind(name: str) -> Kind:
    """One of `_names`. Only the study that is asked for is imported."""
    return importlib.import_module(f"{kinds.__name__}.{name.lower()}").KIND  # type: ignore[no-any-return]


def write_study(request: Request, limits: Limits, data: Histories | None = None) -> WrittenStudy:
    """`data` takes the place of what the request would read."""
    name = request.kind.upper()
    if name not in (known := _names()):
        hint = suggest(name, known) or f" The studies are {listed(known, len(known))}."
        raise JobError(f"there is no study called {request.kind}.{hint}", request.place)
    kind = _kind(name)
    reading = Reading(request.options, request.place, kind.paired, states="STATE" in kind.options)
    reading.kind = name
    _check_options(name, kind, reading)
    data = data or read_encounters(reading, request.folder, limits, request.data)
    if "INTERVALS" not in kind.options:
        reading.notices = [notice for notice in reading.notices if notice.code != "uneven-occasions"]
    design = Design(name, data, reading, limits, request.taken)
    design.options = kind.options
    draft = kind.write(design)
    by_group = draft.animals or design.animals
    summary = StudySummary(
        kind=name,
        file=data.name,
        animals=sum(by_group),
        occasions=design.occasions,
        groups=data.groups if len(data.groups) > 1 or {"GROUPS", "BY"} & set(reading.options) else ("all",),
        animals_by_group=by_group,
        losses=data.losses,
        notes=(f"Read as {data.form}.", *reading.notes),
        tables=draft.tables,
        tests=draft.tests,
    )
    return WrittenStudy(
        draft.script, summary, tuple(reading.notices), draft.by_animal if data.whole else None, design, draft
    )


def _check_options(name: str, kind: Kind, reading: Reading) -> None:
    known = (*FILE_OPTIONS, *kind.options)
    if set(reading.options) - set(known):
        others = {option for other in _names() for option in _kind(other).options}
        reading.refuse(sorted(others - set(known)), f"a {name} study has no use for it")
    for key, option in reading.options.items():
        if key not in known:
            place = option.place or reading.place
            message = f"PROC STUDY has no option {key}, so it is ignored.{suggest(key, known)}"
            reading.notices.append(Notice("unknown-option", message, place.line if place else None))
        elif not option.values or not all(value.strip() for value in option.values):
            raise reading.error(key, f"{key} needs a value after its =")
