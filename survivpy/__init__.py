"""survivpy fits any multinomial likelihood that you can write down."""

from survivpy import results as _results
from survivpy.api.comparing import compare
from survivpy.api.functions import Job, load, load_results, loads, run, save, study
from survivpy.api.modelling import Model
from survivpy.api.prediction import predict as _predict
from survivpy.diagnostics import JobError, JobWarning
from survivpy.jobs.job import Interrupted
from survivpy.limits import Limits
from survivpy.results import Estimate, Fit, Results, Simulation
from survivpy.version import __version__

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


def _presenter() -> _results.Presenter:
    from survivpy.report.presenter import ResultPresenter

    return ResultPresenter()


_results.Shown.presenter = _presenter
_results.Fit.predictor = _predict
