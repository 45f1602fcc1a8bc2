"""survivpy fits any multinomial likelihood that you can write down."""

import importlib as _importlib
import typing as _typing

from survivpy import results as _results
from survivpy.diagnostics import JobError, JobWarning
from survivpy.limits import Limits
from survivpy.results import Estimate, Fit, Results, Simulation
from survivpy.version import __version__

if _typing.TYPE_CHECKING:
    from survivpy.api.comparing import compare
    from survivpy.api.functions import Job, load, load_results, loads, run, save, study
    from survivpy.api.modelling import Model
    from survivpy.jobs.job import Interrupted

__all__ = [
    "Estimate",
    "Fit",
    "Interrupted",
    "Job",
    "JobError",
    "JobWarning",
    "Limits",
    "Model",
    "Results",
    "Simulation",
    "__version__",
    "compare",
    "load",
    "load_results",
    "loads",
    "run",
    "save",
    "study",
]


# Imported at first use, so that the command and its workers load only what they need.
_HOMES = {
    **dict.fromkeys(("Job", "load", "load_results", "loads", "run", "save", "study"), "api.functions"),
    "compare": "api.comparing",
    "Model": "api.modelling",
    "Interrupted": "jobs.job",
}

if not _typing.TYPE_CHECKING:  # which would let any name pass

    def __getattr__(name: str) -> _typing.Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'survivpy' has no attribute {name!r}")
        globals()[name] = getattr(_importlib.import_module(f"survivpy.{_HOMES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})


def _presenter() -> _results.Presenter:
    from survivpy.report.presenter import ResultPresenter

    return ResultPresenter()


def _predict(*arguments: _typing.Any) -> _typing.Any:
    from survivpy.api.prediction import predict

    return predict(*arguments)


_results.Shown.presenter = _presenter
_results.Fit.predictor = _predict
