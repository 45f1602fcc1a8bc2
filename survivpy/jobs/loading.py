"""Compiles a job's models, first writing out those that a study or an MSSURVIV job leaves to us."""

import contextlib
import gc
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from survivpy.diagnostics import JobError, Notice, Source, counted
from survivpy.jobs.plan import Planner, Stage
from survivpy.language import syntax as s
from survivpy.language.options import Options
from survivpy.language.outline import Line, ModelText, Outline, parse_job
from survivpy.limits import Limits
from survivpy.model.compile import CompiledModel, compile_model
from survivpy.report.inputs import note_opened
from survivpy.results import Results, StudySummary

if TYPE_CHECKING:
    from survivpy.studies import Request, WrittenStudy


class LoadedModel(NamedTuple):
    compiled: CompiledModel
    # What a study read, and the text that we wrote for it or for an MSSURVIV job.
    summary: StudySummary | None = None
    written: str | None = None
    study: "WrittenStudy | None" = None


class LoadedJob(NamedTuple):
    source: Source
    outline: Outline
    models: list[LoadedModel]
    stages: list[list[Stage]]  # for each model
    notices: list[Notice]

    def blank_results(self) -> Results:
        summaries = [(number, model.summary) for number, model in enumerate(self.models, 1)]
        return Results(
            title=self.outline.title,
            warnings=tuple(self.notices),
            studies=tuple(replace(summary, model=number) for number, summary in summaries if summary),
            job_name=self.source.name,
            job_text=self.source.text,
        )


@contextlib.contextmanager
def building() -> Iterator[None]:
    """Graphs are many small objects that all stay alive, so looking for garbage among them is wasted time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@building()
def load_job(source: Source, folder: Path, limits: Limits) -> LoadedJob:
    outline, planner = parse_job(source, limits), Planner(limits)
    stages = [planner.stages(text) for text in outline.models]
    models = [load_model(text, folder, limits) for text in outline.models]
    note_opened([Path(source.name), *(path for model in models for path in model.compiled.files)])
    notices = [*outline.notices, *planner.notices, *(n for model in models for n in model.compiled.notices)]
    return LoadedJob(source, outline, models, stages, sorted(notices, key=lambda notice: notice.line or 0))


def load_model(text: ModelText, folder: Path, limits: Limits) -> LoadedModel:
    if text.options.procedure == "STUDY":
        return load_study(_request(text.options, folder), text.lines, limits)
    if "NYRS" in text.options.given or "STRATA" in text.options.given:
        return _load_mssurviv(text, folder, limits)
    return LoadedModel(compile_model(text, folder, limits))


def _request(options: Options, folder: Path) -> "Request":
    from survivpy.studies import Option, Request

    kind = next(iter(options.given), None)
    if kind is None or options.given[kind].values:
        message = "PROC STUDY is followed by the kind of study, as in PROC STUDY CJS FILE='dipper.inp'"
        raise JobError(message, options.place(kind or ""))
    given = {key: Option(options.values(key), options.place(key)) for key in options.given if key != kind}
    given.pop("NAME", None)
    return Request(kind, given, folder, options.place(kind))


def load_study(request: "Request", lines: Sequence[Line], limits: Limits) -> LoadedModel:
    """`lines` are the user's own statements, such as COVARIATE and DERIVED, that follow the study."""
    from survivpy.jobs.studies import compile_study

    compiled, study = compile_study(request, lines, limits)
    note_opened(compiled.files)
    return LoadedModel(compiled, replace(study.summary, times=study.design.data.times), study.text, study)


def _load_mssurviv(text: ModelText, folder: Path, limits: Limits) -> LoadedModel:
    from survivpy.jobs.studies import parse_written
    from survivpy.studies import mssurviv

    options = text.options
    cells = [line.node for line in text.lines if isinstance(line.node, s.Cell)]
    own = any(cell.probability or cell.statements for cell in cells)
    written = None
    if not own and not any(isinstance(line.node, s.Statement) for line in text.lines):
        years, strata = _check_layout(text)
        written = mssurviv.statements(years, strata)
        lines = parse_written("PROC MODEL;" + written, options.piece.place, limits).lines
        text = text._replace(lines=[*lines, *text.lines])
    # Only PHIMISS=-1 is known to mean our layout, so another value is left to draw a warning.
    known = [
        "NYRS",
        "STRATA",
        *["PHIMISS"] * ("PHIMISS" in options.given and options.values("PHIMISS") == ("-1",)),
    ]
    kept = {name: option for name, option in options.given.items() if name not in known}
    # Animals can always go unseen, even where none did.
    rest = Options(options.piece, "MODEL", ({"ADDCELL": s.Option("ADDCELL", (), 0)} | kept).values())
    return LoadedModel(compile_model(text._replace(options=rest), folder, limits), None, written)


def _check_layout(text: ModelText) -> tuple[int, int]:
    options = text.options
    years, strata = options.whole("NYRS", 2, 1000), options.whole("STRATA", 1, 100)
    if years is None or strata is None:
        raise JobError("an MSSURVIV job needs both NYRS and STRATA", options.piece.place)
    design, needed = f"NYRS={years} STRATA={strata}", (years - 1) * strata * (strata + 1)
    if (options.whole("NPAR", 0) or 0) < needed:
        raise JobError(f"{design} needs NPAR={needed}", options.place("NPAR"))
    lines = [line for line in text.lines if isinstance(line.node, s.Cohort | s.Cell)]
    heads = [k for k, line in enumerate(lines) if isinstance(line.node, s.Cohort)]
    if len(heads) != (years - 1) * strata:
        message = f"{design} needs {counted((years - 1) * strata, 'cohort')}, but the job has {len(heads)}"
        raise JobError(message, options.place("NYRS"))
    for number, (first, last) in enumerate(zip(heads, [*heads[1:], len(lines)], strict=True)):
        wanted = (years - 1 - number // strata) * strata
        if last - first - 1 != wanted:
            message = (
                f"with {design} this cohort needs {counted(wanted, 'cell')}, but it has {last - first - 1}"
            )
            raise JobError(message, lines[first].piece.place)
    return years, strata
