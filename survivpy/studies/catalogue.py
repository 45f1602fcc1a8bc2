"""The kinds of study, and the steps that they all go through."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from survivpy.diagnostics import JobError, Notice, Place, listed, suggest
from survivpy.files.encounters import read_encounters
from survivpy.files.histories import FILE_OPTIONS, Option, Reading
from survivpy.limits import Limits
from survivpy.results import StudySummary
from survivpy.studies import cjs, closed, knownfate, multistate, recoveries
from survivpy.studies.tools.design import Design, Draft, Script


class _Kind(NamedTuple):
    write: Callable[[Design], Draft]
    paired: bool  # whether it takes live-dead histories
    options: tuple[str, ...]


_OPEN = ("INTERVALS", "AGES", "MARKED")
_KINDS = {
    "CJS": _Kind(cjs.write, False, _OPEN),
    "MULTISTATE": _Kind(multistate.write, False, (*_OPEN, "STATE")),
    "BROWNIE": _Kind(recoveries.write_brownie, True, _OPEN),
    "SEBER": _Kind(recoveries.write_seber, True, _OPEN),
    "KNOWNFATE": _Kind(knownfate.write, True, _OPEN),
    "CLOSED": _Kind(closed.write, False, ()),
}
_ALL_OPTIONS = {*FILE_OPTIONS, *(option for kind in _KINDS.values() for option in kind.options)}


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

    @property
    def text(self) -> str:
        return self.script.text


def write_study(request: Request, limits: Limits) -> WrittenStudy:
    name = request.kind.upper()
    if name not in _KINDS:
        hint = suggest(name, _KINDS) or f" The studies are {listed(_KINDS)}."
        raise JobError(f"there is no study called {request.kind}.{hint}", request.place)
    kind = _KINDS[name]
    reading = Reading(request.options, request.place, kind.paired, states="STATE" in kind.options)
    _check_options(name, kind, reading)
    data = read_encounters(reading, request.folder, limits, request.data)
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
        draft.script, summary, tuple(reading.notices), draft.by_animal if data.whole else None, design
    )


def _check_options(name: str, kind: _Kind, reading: Reading) -> None:
    known = (*FILE_OPTIONS, *kind.options)
    reading.refuse(sorted(_ALL_OPTIONS - set(known)), f"a {name} study has no use for it")
    for key, option in reading.options.items():
        if key not in known:
            place = option.place or reading.place
            message = f"PROC STUDY has no option {key}, so it is ignored.{suggest(key, known)}"
            reading.notices.append(Notice("unknown-option", message, place.line if place else None))
        elif not option.values or not all(value.strip() for value in option.values):
            raise reading.error(key, f"{key} needs a value after its =")
