"""What every Python entry point does with its arguments and its warnings."""

import inspect
import warnings
from collections.abc import Iterable
from typing import Any

from survivpy.diagnostics import JobError, JobWarning, Notice, Source
from survivpy.files.text import tidy
from survivpy.language.options import given_options
from survivpy.report.progress import progress_bar
from survivpy.simulation.crew import Workers


def expect(value: object, kind: Any, what: str, wanted: str) -> None:
    if not isinstance(value, kind):
        raise JobError(f"{what} must be {wanted}, not {type(value).__name__}")


def statements_of(text: str, what: str) -> Source:
    expect(text, str, what, "text")
    return Source(f"<{what}>", tidy(text))


def workers_of(workers: int | None, scheduler: str | None) -> Workers:
    return Workers(given_options(workers=workers).whole("WORKERS"), scheduler, progress_bar)


def announce(notices: Iterable[Notice]) -> None:
    """Issues each as a JobWarning, at the line that called into survivpy."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "survivpy":
        frame, level = frame.f_back, level + 1
    for notice in dict.fromkeys(notices):
        warnings.warn(str(notice), JobWarning, level)
