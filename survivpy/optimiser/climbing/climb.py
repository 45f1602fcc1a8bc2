"""Climbs to a stationary point on the natural scale, for a batch of starts or data sets at once.

Fisher scoring does the travelling and Newton's method the finishing. Both are damped, in variables scaled
to unit information, and every point accepted is valid. A cell or restriction is watched, and built into
the step, from the first time that a trial takes it below zero.
"""

import numpy as np

from survivpy.graph.operations import Array
from survivpy.optimiser import pulse
from survivpy.optimiser.climbing import tolerances as tol
from survivpy.optimiser.climbing.iteration import Iteration
from survivpy.optimiser.climbing.peaks import Effort, Footing, Peaks, Progress
from survivpy.optimiser.likelihood import Data, Likelihood
from survivpy.optimiser.linalg import diagonal, factorise, hold


@np.errstate(all="ignore")
def climb(
    likelihood: Likelihood,
    data: Data,
    x: Array,
    effort: Effort,
    after: Peaks | Footing | None = None,
    close: Array | bool = False,
) -> Peaks:
    """Climbs from the points x. `after` carries on earlier climbs, and `close` says where the top is near."""
    progress = Progress(likelihood, data, x, effort, after, close)
    peaks = progress.peaks
    if not x.shape[1]:
        peaks.stationary = progress.going
        return peaks
    for number in range(effort.iterations):
        members = np.flatnonzero(progress.going)
        if not len(members):
            break
        iteration = Iteration(progress, members, number)
        iteration.run()
        pulse.step()
        if likelihood.tape.size * x.shape[1] > tol.COSTLY and not likelihood.marginal:
            # Rows give the scoring matrix with the gradient, so only their Hessian is worth using up.
            costly = iteration.model.newton | (len(likelihood.animals) < likelihood.n_cells + tol.MANY_ROWS)
            for k in np.flatnonzero(
                progress.going[members] & ~peaks.watched[members].any(1) & costly
            ).tolist():
                _glide(progress, iteration, k)
        del iteration  # before the next matrix is made
    return peaks


def _glide(progress: Progress, iteration: Iteration, k: int) -> None:
    """Gets the most out of a matrix that was costly to compute. It is used up."""
    from survivpy.optimiser.climbing.quasi_newton import glide

    model, steps, peaks = iteration.model, iteration.steps, progress.peaks
    member, chosen, held = model.members[k], model.members[k : k + 1], iteration.limited[k]
    dear = progress.likelihood.tape.size * len(held) > tol.DEAR
    if dear:  # what was stopped short of its bound may have overshot, and is not left for the next matrix
        held = held & progress.likelihood.on_bounds(peaks.x[member])
    budget = min(tol.GLIDE, progress.effort.evaluations - peaks.evaluations[member])
    if progress.gain[member] == 0 or budget < 2:
        return
    if steps.factored and np.array_equal(steps.factored.held[0], held):
        factors = steps.factored.factors
    else:
        matrix = model.matrix[k : k + 1]
        diagonal(matrix)[:] += steps.damping[k]
        hold(matrix, held[None])
        factors = factorise(matrix)
    shrink = ~held / model.scale[k]
    if factors.good[0]:
        data, x = progress.data.take(chosen), peaks.x[chosen]
        end = glide(
            progress.likelihood,
            data,
            x,
            lambda g: factors.solve(g * shrink) * shrink,
            progress.effort.tolerance,
            int(budget),
            tol.DEAR_SETBACKS if dear else tol.SETBACKS,
        )
        peaks.x[member], peaks.value[member] = end.x[0], end.value[0]
        peaks.evaluations[member] += end.evaluations[0]
        if end.gain[0] < tol.NEAR and not held.any():
            progress.gain[member], progress.damping[member] = 0, tol.LEAST_DAMPING
