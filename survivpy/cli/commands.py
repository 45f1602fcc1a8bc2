"""Arguments in, exit status out."""

import argparse
import contextlib
import errno
import gc
import io
import os
import signal
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from survivpy.cli.arguments import parse_arguments
from survivpy.diagnostics import JobError, Notice, Source, counted, listed
from survivpy.files.text import decode, read_source, read_stream
from survivpy.jobs.job import Interrupted, LoadedJob, Run, building, check_job, load_job, prepare_job
from survivpy.limits import DEFAULT_LIMITS, Limits
from survivpy.report.formats import printable
from survivpy.report.inputs import inputs_of
from survivpy.report.output import check_outputs, pieces_of, write_figures, write_results
from survivpy.report.progress import progress_bar
from survivpy.report.sections.notices import merged, shown_warnings
from survivpy.results import Results
from survivpy.simulation.crew import Workers

# In the order written: the quickest and most precious first.
_FORMS = ("json", "listing", "csv", "latex", "markdown", "html", "figures")
_FOLDERS = ("csv", "figures")


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy console lacks most characters
    try:
        return _dispatch(sys.argv[1:] if arguments is None else arguments)
    except JobError as error:
        _say(str(error))
    except MemoryError:
        _say("survivpy: error: this job needs more memory than the machine has free")
    except KeyboardInterrupt:
        _say("survivpy: stopped by Ctrl-C")
        return 130
    return 2


def _dispatch(arguments: Sequence[str]) -> int:
    shown = io.StringIO()
    try:
        with contextlib.redirect_stdout(shown):  # argparse would pass over a failure to print
            options = parse_arguments(arguments)
    except SystemExit:  # after --help or --version
        _print(shown.getvalue())
        return 0
    return _COMMANDS[options.command](options)


class _Terminated(BaseException):
    """SIGTERM, as an exception, so that workers are stopped and half-written files removed."""


def _terminate(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    raise _Terminated


def guarded() -> int:
    """`main`, with an exit status for SIGTERM and for a fault of our own."""
    if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        signal.signal(signal.SIGTERM, _terminate)
    try:
        return main()
    except _Terminated:
        return 128 + signal.SIGTERM
    except Exception:
        # Python's own status, 1, would tell a script that all the results were written.
        sys.excepthook(*sys.exc_info())
        _say("survivpy: this is a fault in survivpy, not in your job. Please report it, with the job.")
        return 3


def _say(text: str) -> None:
    if sys.stderr is not None:
        with contextlib.suppress(OSError):
            print(text, file=sys.stderr, flush=True)


def _print(*pieces: str, exact: bool = False) -> None:
    """`exact` text is to be saved and read by a program, so it goes to a file or a pipe in UTF-8."""
    try:
        if sys.stdout is None:
            raise BrokenPipeError
        if exact and isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8", errors="replace")
        sys.stdout.writelines(pieces)
        sys.stdout.flush()
    except OSError as error:
        # Python would otherwise try again on its way out, and print a traceback.
        with contextlib.suppress(OSError, ValueError, AttributeError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        why = "the disk is full" if error.errno == errno.ENOSPC else "it was closed"
        raise JobError(f"cannot write to standard output: {why}") from None


def _warn(notices: Iterable[Notice], name: str | None) -> int:
    """Says each different warning once, and returns how many there were."""
    different = merged(notices)
    for notice, fits in different:
        place = (name or "survivpy") + f":{notice.line}" * bool(notice.line)
        where = f"in the fit{'s' * (len(fits) > 1)} {listed(fits)}: " * bool(fits)
        _say(printable(f"{place}: warning: {where}{notice}"))
    return len(different)


def _read(name: str, limits: Limits) -> Source:
    if name != "-":
        return read_source(Path(name), limits)
    if sys.stdin is None:
        raise JobError("there is no standard input to read")
    return decode(read_stream(sys.stdin.buffer, "<stdin>", limits), "<stdin>")


def _load(options: argparse.Namespace) -> LoadedJob:
    limits = Limits(*(getattr(options, field) for field in Limits._fields))
    return load_job(_read(options.job, limits), Path(options.job).parent, limits)


class _Outputs(NamedTuple):
    targets: dict[str, str]
    protected: list[Path]  # the inputs and the other outputs, which no figure may replace
    all_fits: bool


def _outputs(options: argparse.Namespace, inputs: Iterable[Path]) -> _Outputs:
    """Where each form of the results goes, checked before any fitting starts."""
    targets = {form: target for form in _FORMS if (target := getattr(options, form)) is not None}
    if "" in targets.values() or "-" in map(targets.get, _FOLDERS) or list(targets.values()).count("-") > 1:
        raise JobError("each output needs a name, and only one file can go to standard output, as -")
    if "-" not in targets.values():
        targets.setdefault("listing", "-")
    files = [Path(target) for form, target in targets.items() if target != "-" and form not in _FOLDERS]
    job = Path("/dev/stdin" if options.job == "-" else options.job)  # which may be a file, redirected
    tables, figures = (Path(targets[form]) if form in targets else None for form in _FOLDERS)
    protected = [job, *inputs]
    check_outputs(files, tables, protected, figures)
    return _Outputs(targets, [*protected, *files], options.all_fits)


def _deliver(results: Results, outputs: _Outputs) -> int:
    """Writes every output that can be written, so that one failure does not lose the others."""
    (targets, protected, all_fits), failures = outputs, []
    for form, target in sorted(targets.items(), key=lambda item: _FORMS.index(item[0])):
        try:
            if target == "-":
                _print(*pieces_of(results, form, all_fits), exact=form != "listing")
            elif form == "figures":
                from survivpy.report.sections.outline import outline

                write_figures(outline(results, details=False, all_fits=all_fits), Path(target), protected)
            else:
                write_results(results, form, Path(target), all_fits)
        except JobError as error:
            failures.append(error)
    on_terminal = all(stream and stream.isatty() for stream in (sys.stdout, sys.stderr))
    if not (on_terminal and targets.get("listing") == "-"):  # where the listing has just shown them
        shown = shown_warnings(results, all_fits)
        _warn(shown, results.job_name)
        if others := len(results.warnings) - len(shown):
            _say(f"survivpy: {counted(others, 'more warning')}, of fits that only --all-fits gives in full")
    for failure in failures:
        _say(str(failure))
    if failures:
        return 2
    failed = bool(results.failures) or any(not fit.converged for fit in results.fits)
    return int(failed or any(not fit.n_converged for run in results.simulations for fit in run.fits))


def _run(options: argparse.Namespace) -> int:
    with building():
        job = _load(options)
        outputs = _outputs(options, [path for model in job.models for path in model.compiled.files])
        prepared = prepare_job(job)
        if gc.get_freeze_count():  # the process is ours, and the graphs last as long as it does
            gc.freeze()
    run = Run(job.blank_results(), Workers(options.workers, options.scheduler, progress_bar))
    try:
        return _deliver(run.all(prepared), outputs)
    except Interrupted as stop:
        if not stop.results.fits and not stop.results.simulations:
            raise
        _deliver(stop.results, outputs)
        return 130


def _report(options: argparse.Namespace) -> int:
    from survivpy.report.json_format import LARGEST_MB, from_json

    results = from_json(_read(options.job, DEFAULT_LIMITS._replace(file_mb=LARGEST_MB)))
    near = [Path(name) for name in (options.job, *(getattr(options, form) for form in _FORMS)) if name]
    return _deliver(results, _outputs(options, inputs_of(results, [*near, *(path / "_" for path in near)])))


def _check(options: argparse.Namespace) -> int:
    job = _load(options)
    warned = _warn(check_job(job), job.source.name)
    fits = sum(len(stage.fits) for stages in job.stages for stage in stages)
    found = f"{counted(len(job.models), 'model')}, {counted(fits, 'fit')}"
    _print(f"{job.source.name}: no errors, {counted(warned, 'warning')}; {found}\n")
    return 0


def _expand(options: argparse.Namespace) -> int:
    from survivpy.jobs.expansion import expand

    job = _load(options)
    text = expand(job)
    _warn(job.notices, job.source.name)
    _print(text, exact=True)
    return 0


def _explain(options: argparse.Namespace) -> int:
    from survivpy.jobs.explanation import explain

    job = _load(options)
    _print(explain(job, options.latex))
    _warn(job.notices, job.source.name)
    return 0


def _examples(options: argparse.Namespace) -> int:
    from survivpy.cli.examples import copy_examples, list_examples

    _print(list_examples() if options.folder is None else copy_examples(options.folder))
    return 0


_COMMANDS = {
    "run": _run,
    "check": _check,
    "expand": _expand,
    "explain": _explain,
    "report": _report,
    "examples": _examples,
}
