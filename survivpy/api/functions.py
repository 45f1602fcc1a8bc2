"""Reading jobs, studies and results from Python, and saving results."""

import os
from pathlib import Path
from typing import Any

from survivpy.api.boundary import announce, expect, statements_of, workers_of
from survivpy.api.modelling import Model
from survivpy.api.origins import remember
from survivpy.diagnostics import JobError, Source, counted
from survivpy.files.text import read_source
from survivpy.jobs.job import LoadedJob, Run, load_job, prepare_job
from survivpy.jobs.loading import load_study
from survivpy.language.options import given_options
from survivpy.language.outline import parse_job
from survivpy.limits import DEFAULT_LIMITS, Limits
from survivpy.results import Fit, Named, Results, Simulation

PathLike = str | os.PathLike[str]


class Job:
    """A job that has been read and compiled, but not run. `load` and `loads` make one."""

    def __init__(self, loaded: LoadedJob, limits: Limits) -> None:
        self._loaded = loaded
        self.title: str | None = loaded.outline.title
        self.models: tuple[Model, ...] = tuple(Model(model, limits) for model in loaded.models)

    def __repr__(self) -> str:
        return f"<Job {self._loaded.source.name}: {counted(len(self.models), 'model')}>"

    @property
    def model(self) -> Model:
        """The first model."""
        return self.models[0]

    def run(self, *, workers: int | None = None, scheduler: str | None = None) -> Results:
        """Carries out the job's procedures."""
        run = Run(self._loaded.blank_results(), workers_of(workers, scheduler))
        results = run.all(prepare_job(self._loaded))
        remember(results.fits, run.origins)
        announce(results.warnings)
        return results


def _path(path: PathLike, what: str = "path") -> Path:
    expect(path, str | os.PathLike, what, "text or a Path")
    return Path(path)


def load(path: PathLike, *, limits: Limits = DEFAULT_LIMITS) -> Job:
    """Reads and compiles a job file."""
    if isinstance(path, str) and ";" in path and "PROC " in path.upper() and not os.path.exists(path):
        raise JobError("this is the text of a job, not a file name. Use survivpy.loads(text)")
    return Job(load_job(read_source(_path(path), limits), Path(path).parent, limits), limits)


def loads(text: str, *, folder: PathLike = ".", limits: Limits = DEFAULT_LIMITS) -> Job:
    """Compiles the text of a job. Its data files are looked for in `folder`."""
    return Job(load_job(statements_of(text, "job"), _path(folder, "folder"), limits), limits)


def run(
    path: PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Results:
    """Runs a job file."""
    return load(path, limits=limits).run(workers=workers, scheduler=scheduler)


def study(
    kind: str, data: Any, statements: str = "", *, limits: Limits = DEFAULT_LIMITS, **options: Any
) -> Model:
    """The model of a PROC STUDY, from a path or a data frame, with its options in lower case.

    `statements` are those that would follow it in a job, such as COVARIATE and DERIVED.
    """
    from survivpy.studies import Option, Request

    expect(kind, str, "the kind of study", 'text such as "CJS"')
    if isinstance(data, str | os.PathLike):
        options, data = {**options, "file": os.fspath(data)}, None
    elif data is None:
        raise JobError("data must be a file name or a data frame, not None")
    given = given_options(**options)
    request = Request(kind, {key: Option(given.values(key)) for key in given.given}, Path(), None, data)
    source = statements_of(statements, "statements")
    # On the same line, so that an error counts the lines as the caller does.
    text, *others = parse_job(Source(source.name, f"PROC MODEL; {source.text};"), limits).models
    if procedures := [step.options for step in text.steps] + [model.options for model in others]:
        message = "only the statements of a model belong here; fit it with Model.fit"
        raise JobError(message, procedures[0].piece.place)
    return Model(load_study(request, text.lines, limits), limits)


def load_results(path: PathLike, *, limits: Limits = DEFAULT_LIMITS) -> Results:
    """Reads results that `--json` or `save` wrote."""
    from survivpy.report.json_format import LARGEST_MB, from_json

    return from_json(read_source(_path(path), limits._replace(file_mb=max(limits.file_mb, LARGEST_MB))))


def save(results: Results | Fit | Simulation, path: PathLike) -> None:
    """Writes results in the form that the name ends with: .json, .html, .txt (the listing), .tex or .md.

    A name with no such ending is a folder for the CSV tables.
    """
    from survivpy.report.output import FORMS, check_outputs, inputs_of, write_results

    expect(results, Results | Fit | Simulation, "the first argument", "results, a fit or a simulation")
    if isinstance(results, Fit):
        results = Results(fits=Named([results]), warnings=results.warnings)
    elif isinstance(results, Simulation):
        results = Results(simulations=(results,), warnings=results.warnings)
    target = _path(path)
    form = FORMS.get(target.suffix.lower())
    if form is None and target.suffix and not target.is_dir():
        advice = "end its name with .json, .html, .txt, .tex or .md, or name a folder for CSV tables"
        raise JobError(f"cannot tell what to write to {target}: {advice}")
    check_outputs(
        [target] if form else [],
        None if form else target,
        inputs_of(results, [target if form else target / "_"]),
    )
    write_results(results, form or "csv", target)
