"""A fit's statistics of fit: those of its cells, and those of whole histories."""

from survivpy.diagnostics import JobError, Place
from survivpy.graph.operations import Array
from survivpy.inference import goodness
from survivpy.model.problem import Problem
from survivpy.optimiser.likelihood import Data, Likelihood
from survivpy.results import GoodnessOfFit


def of_fit(
    likelihood: Likelihood, problem: Problem, x: Array, outputs: Array, data: Data, rank: int
) -> GoodnessOfFit:
    return goodness.goodness(likelihood, outputs, data, rank, problem.description.lumped)


def fletcher(likelihood: Likelihood, problem: Problem, x: Array, rank: int, place: Place | None) -> float:
    """For CHAT=FLETCHER."""
    gof = of_fit(likelihood, problem, x, problem.tape(x[None]), likelihood.observed, rank)
    if not gof.fletcher_c_hat:
        raise JobError("this fit has no Fletcher's c-hat. Give CHAT a value", place)
    return gof.fletcher_c_hat
