"""Compiles what a study has written, with its data and the user's own statements."""

import functools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from survivpy.diagnostics import JobError, Pinned, Place, Source
from survivpy.graph.operations import Array
from survivpy.jobs.redrawn import Redrawer, distinct
from survivpy.language import syntax as s
from survivpy.language.outline import Line, ModelText, parse_job
from survivpy.limits import Limits
from survivpy.model.compile import CompiledModel, compile_model
from survivpy.model.covariates import ANIMAL, OF_HISTORIES, Animals, Covariate, levels_of
from survivpy.model.drawable import Observed, without_losses
from survivpy.model.study import StudyRows
from survivpy.studies import Request, WrittenStudy, write_study
from survivpy.studies.checks.plans import plan_for
from survivpy.studies.tools.design import Design, Script


def parse_written(text: str, place: Place, limits: Limits) -> ModelText:
    """Parses text of ours. Whatever is said about it points at the user's statement that it stands for."""
    model, pinned = parse_job(Source("the written model", text), limits).models[0], Pinned(*place)
    model.options.piece = model.options.piece._replace(place=pinned)
    lines = [Line(node, piece._replace(place=pinned)) for node, piece in model.lines]
    return model._replace(lines=lines)


def compile_study(
    request: Request, lines: Sequence[Line], limits: Limits
) -> tuple[CompiledModel, WrittenStudy]:
    for line in lines:
        if isinstance(line.node, s.Cohort | s.Cell):
            message = "a study writes its own cohorts and cells. To change them, start from `survivpy expand`"
            raise JobError(message, line.piece.place)
    request = replace(request, taken=frozenset(name.upper() for name in _declared(lines)))
    study = write_study(request, limits)
    return _compile(request, study, lines, limits), study


@functools.lru_cache(4)
def _parsed(text: str, place: Place, limits: Limits) -> ModelText:
    return parse_written(text, place, limits)


def _compile(
    request: Request, study: WrittenStudy, lines: Sequence[Line], limits: Limits, cells: bool = True
) -> CompiledModel:
    """Without `cells`, only the form of individuals is compiled."""
    design, place = study.design, request.place or Place(Source(study.summary.file, ""))
    names = request.options["FILE"].values if "FILE" in request.options else ()
    data, draft = design.data, study.draft
    plan = plan_for(design.kind, data.whole)
    columns = {} if design.no_covariates else data.columns
    animals = Animals(design.sizes, columns) if data.whole else None
    made: list[CompiledModel] = []

    @functools.lru_cache(1)
    def keeping(rows: bytes) -> CompiledModel:
        counts = np.where(np.frombuffer(rows, bool), design.sizes, data.counts)
        made.append(
            _compile(
                request, write_study(request, limits, replace(data, counts=counts)), lines, limits, False
            )
        )
        return made[-1]

    @functools.cache
    def tallied() -> tuple[CompiledModel, Observed]:
        if (few := distinct(data)) is not None:
            plain = _compile(request, write_study(request, limits, few), (), limits, False)
        else:
            plain = by_animal() if by_animal else model
        plain, observed = without_losses(plain)
        return plain, observed[0]

    def rewriter() -> _Rewriter:
        assert draft.redrawn
        known = [each.animals for each in made if each.animals]
        own = [line for line in lines if not _of_animals(line)]
        redrawer = Redrawer(data, known, draft.redrawn, place)
        return _Rewriter(replace(request, data=None), redrawer, own, limits)

    rows = StudyRows(
        group=data.group,
        lost=(data.counts < 0) & data.whole,
        population=draft.population,
        keeping=lambda kept: keeping(kept.tobytes()),
        rewriter=rewriter if draft.redrawn else None,
        tallied=tallied,
        statistic=plan.statistic,
        complete=plan.complete,
        untested=plan.untested,
        tests=tuple(draft.tests),
        unsimulated=plan.unsimulated,
        after_losses=plan.after_losses,
        caveat=plan.caveat,
        unmarked=draft.unmarked or bool(draft.population),
    )

    def compiled(script: Script) -> CompiledModel:
        text = (_parsed if draft.redrawn else parse_written)(script.text, place, limits)
        arrays = {name: each[0] for name, each in script.arrays.items()}
        model = compile_model(
            text._replace(lines=[*text.lines, *lines]), request.folder, limits, arrays, animals
        )
        made.append(model)
        return model._replace(
            files=[*(request.folder / name for name in names), *model.files],
            notices=[*study.notices, *model.notices],
            covariates=group_covariates(design, Pinned(*place)) | model.covariates,
            written=True,
            absent=frozenset(_absent(model, design)),
            hints=_hints(design),
            study=rows,
        )

    script = study.by_animal
    by_animal = script and functools.cache(lambda: compiled(script()))
    model = by_animal() if by_animal and not cells else compiled(study.script)._replace(by_animal=by_animal)
    return model


@dataclass(frozen=True)
class _Rewriter:
    request: Request
    redrawer: Redrawer
    lines: Sequence[Line]
    limits: Limits

    def __call__(self, rows: Array, events: Array, counts: Array) -> CompiledModel:
        study = write_study(self.request, self.limits, self.redrawer(rows, events, counts))
        return _compile(self.request, study, self.lines, self.limits, False)


def _of_animals(line: Line) -> bool:
    """Such a covariate has a value for each of the real rows, so drawn ones take it as a column."""
    return isinstance(line.node, s.Covariate) and [axis.name.upper() for axis in line.node[1]] == [ANIMAL]


def _declared(lines: Sequence[Line]) -> Iterator[str]:
    for node, _ in lines:
        if isinstance(node, s.DerivedList):
            yield from (item.family.name.name for item in node.items if item.value)
        elif isinstance(node, s.Parameters):
            yield from (family.name.name for family in node.families)
        elif isinstance(node, s.Declared):
            yield from (entity.reference.name for entity in node.entities)
        elif isinstance(node, s.Covariate | s.Function | s.Read) and node.name:
            yield node.name.name
        elif isinstance(node, s.Statement):
            action = node.action.action if isinstance(node.action, s.Branch) else node.action
            yield from [action.target.name] if isinstance(action, s.Assignment) else ()


def group_covariates(design: Design, place: Place) -> dict[str, Covariate]:
    """Each BY column as a factor of the groups."""
    names = {
        re.sub(r"\W+", "_", name, flags=re.ASCII).strip("_"): levels
        for name, levels in design.data.by.items()
    }
    return {
        name.upper(): Covariate(name, ("group",), *levels_of(levels), place)
        for name, levels in names.items()
        if name[:1].isalpha() and name.upper() not in ("GROUP", "TIME", "STATE") and len(design.groups) > 1
        if not (design.ages and name.upper() == "AGE")
    }


def _absent(model: CompiledModel, design: Design) -> Iterator[str]:
    """Age classes below that at marking, or beyond what the time since the first occasion allows."""
    for family in model.scope.symbols.values() if design.ages else ():
        axes = [axis.name for axis in family.axes]
        if family.role == "parameter" and "age" in axes and "time" in axes:
            for name, at in family.elements():
                youngest = design.marked[at[0] if axes[0] == "group" else 0]
                yield from [name] * (not 0 <= at[axes.index("age")] - youngest <= at[axes.index("time")])


def _hints(design: Design) -> dict[str, str]:
    names = Animals(design.sizes, design.data.columns).names if design.no_covariates else ()
    hints = dict.fromkeys(names, design.no_covariates)
    if "AGES" in design.options and not design.ages:
        hints["AGE"] = (
            "For age classes, add AGES=2 to PROC STUDY; or write since, the occasions since marking."
        )
    if len(design.groups) == 1:
        hints["GROUP"] = "The study has only one group."
    if not design.data.whole:
        hints |= dict.fromkeys(OF_HISTORIES, "It needs whole histories, which this file does not hold.")
    return hints
