"""One chunk of a simulation: draws data sets and fits them together. This is all that a worker runs."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from survivpy.graph.heap import keep_freed_blocks
from survivpy.graph.operations import Array
from survivpy.inference import goodness
from survivpy.inference.estimates import Reporter
from survivpy.optimiser.climbing.climb import climb
from survivpy.optimiser.climbing.peaks import Effort
from survivpy.optimiser.climbing.quasi_newton import glide
from survivpy.optimiser.confirm import BETTER, Information, Summits, settle
from survivpy.optimiser.likelihood import Data, Likelihood
from survivpy.optimiser.linalg import together
from survivpy.optimiser.plain_maxima import plain_maxima
from survivpy.optimiser.sufficient import Sufficient
from survivpy.optimiser.threads import one_thread

_GLIDE = 20  # evaluations
_CLOSE = 1e-3  # a gain from which Newton's method needs no damping
_MOSTLY = 0.5  # of a chunk must have arrived by gradients alone, for a first look at all of it to pay


class Refit(NamedTuple):
    """How to fit each replicate under one set of constraints."""

    likelihood: Likelihood
    starts: Array  # the first is tried on every replicate, the others where it fails
    covariance: Array | None  # at the first start, if that is a clear maximum inside the bounds
    effort: Effort
    information: Information
    chat: float
    pearson_df: int | None  # with this, c-hat is each replicate's own Pearson statistic over it
    # Without a reporter only the likelihood and G are kept.
    reporter: Reporter | None
    columns: Array  # the quantities to keep
    # Earlier refits that are nested in this one, each with the quantity that gives each variable here.
    nested: tuple[tuple[int, Reporter, Array], ...] = ()
    sufficient: Sufficient | None = None


class Outcome(NamedTuple):
    """One refit's results, with a row for each replicate."""

    converged: Array
    kernel: Array
    g: Array
    c_hat: Array
    on_bound: Array
    estimate: Array
    se: Array
    status: Array
    above: Array  # what each interval stays above; it has no columns unless that differs by replicate


def draw(source: Likelihood, outputs: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Counts for each cell and a value for each observation, in `count` data sets."""
    cells, table = source.cells, source.table
    counts = np.zeros((count, source.n_cells))
    chances = np.where(cells.live, np.maximum(outputs[: source.n_cells], 0), 0)
    edges = np.searchsorted(cells.cohort, np.arange(len(cells.sizes) + 1))
    for size, first, last in zip(cells.sizes, edges, edges[1:], strict=False):
        rows = first + np.flatnonzero(chances[first:last])
        if size:
            counts[:, rows] = rng.multinomial(round(size), chances[rows] / chances[rows].sum(), count)
    y, mean, sd = np.empty((count, len(table.y))), outputs[source.first], outputs[source.second]
    # A weight stands for precision, or for so many alike, which comes to the same.
    k, weight = source.normal, np.ones(len(table.y)) if table.sd_estimated else table.weight
    normal = rng.normal(mean[k], sd[k] / np.sqrt(weight[k]), (count, len(k)))
    normal[:, source.logged] = np.exp(normal[:, source.logged])
    y[:, k] = normal
    k, weight = source.poisson, table.weight
    y[:, k] = rng.poisson(np.maximum(mean[k], 0) * weight[k], (count, len(k))) / weight[k]
    k = source.binomial
    trials = np.maximum(np.rint(table.trials[k] * weight[k]), 1)
    y[:, k] = rng.binomial(trials.astype(np.int64), np.clip(mean[k], 0, 1), (count, len(k))) * (
        table.trials[k] / trials
    )
    y[:, k] = np.minimum(y[:, k], table.trials[k])
    return counts, y


class Experiment(Protocol):
    """All that a worker is sent."""

    @property
    def seed(self) -> int: ...
    def run(self, count: int, rng: np.random.Generator) -> list[Outcome]: ...


class CellExperiment(NamedTuple):
    source: Likelihood
    outputs: Array  # the true cells, means and standard deviations
    refits: tuple[Refit, ...]
    seed: int

    def run(self, count: int, rng: np.random.Generator) -> list[Outcome]:
        return self.run_together([(count, rng)])

    def run_together(self, chunks: Sequence[tuple[int, np.random.Generator]]) -> list[Outcome]:
        drawn = [draw(self.source, self.outputs, count, rng) for count, rng in chunks]
        counts, y = map(np.concatenate, zip(*drawn, strict=True))
        summits: list[Summits] = []
        outcomes = []
        for refit in self.refits:
            data = refit.likelihood.data(counts, y)
            summits.append(fit_all(refit, data, summits))
            outcomes.append(outcome_of(refit, data, summits[-1]))
        return outcomes


class Task(NamedTuple):
    experiment: Experiment
    variables: int  # of its largest fit
    size: int  # replicates in a chunk
    together: int = 1  # chunks in a batch


@np.errstate(all="ignore")
def run_batch(task: Task, number: int, count: int) -> list[Outcome]:
    """A chunk's random numbers depend only on the seed and its position, not on who runs it."""
    keep_freed_blocks()
    experiment, chunks = task.experiment, []
    for position, first in enumerate(range(0, count, task.size), number * task.together):
        seed = np.random.SeedSequence(experiment.seed, spawn_key=(position,))
        chunks.append((min(task.size, count - first), np.random.default_rng(seed)))
    with one_thread(task.variables):
        if isinstance(experiment, CellExperiment):
            return experiment.run_together(chunks)
        return joined([experiment.run(*chunk) for chunk in chunks])


def joined(parts: Sequence[Sequence[Outcome]]) -> list[Outcome]:
    """Each refit's outcome over all the parts."""
    return [Outcome(*map(np.concatenate, zip(*each, strict=True))) for each in zip(*parts, strict=True)]


def fit_all(refit: Refit, data: Data, earlier: list[Summits]) -> Summits:
    likelihood, effort, batch = refit.likelihood, refit.effort, len(data.counts)
    x, close = np.tile(refit.starts[0], (batch, 1)), np.zeros(batch, bool)
    nested = [(earlier[k].peaks.x, earlier[k].peaks.value) for k, _, _ in refit.nested]
    if refit.covariance is None or not math.isinf(effort.evaluations):
        return _climbed(refit, data, x, close, nested)
    short = refit.sufficient
    climbed, counts = (short.likelihood, short.data(data)) if short else (likelihood, data)
    end = glide(climbed, counts, x, refit.covariance.__rmatmul__, effort.tolerance, _GLIDE)
    x, close = end.x, end.gain < _CLOSE
    worth_trying = x.size and together(*x.shape) and (end.gain < effort.tolerance).mean() > _MOSTLY
    if not worth_trying or refit.information == "numerical":
        return _climbed(refit, data, x, close, nested)
    summits = plain_maxima(likelihood, data, x, effort, refit.information, refit.sufficient)
    doubtful = ~summits.converged
    for _, value in nested:
        doubtful |= value > summits.peaks.value + BETTER
    if len(rest := np.flatnonzero(doubtful)):
        nested = [(point[rest], value[rest]) for point, value in nested]
        summits.put(rest, _climbed(refit, data.take(rest), x[rest], close[rest], nested))
    return summits


def _climbed(refit: Refit, data: Data, x: Array, close: Array, nested: list[tuple[Array, Array]]) -> Summits:
    """`nested` has the maxima, and their values, of the fits in `refit.nested`."""
    likelihood, effort = refit.likelihood, refit.effort
    peaks = climb(likelihood, data, x, effort, close=close)

    def retry(members: Array, x: Array) -> None:
        other = climb(likelihood, data.take(members), x, effort)
        gain = other.value - peaks.value[members]
        better = np.flatnonzero((gain > BETTER) | (other.stationary & (gain > -BETTER)))
        peaks.put(members[better], other.take(better))

    for start in refit.starts[1:]:
        if len(failed := np.flatnonzero(~peaks.stationary)):
            retry(failed, np.tile(start, (len(failed), 1)))
    for (_, reporter, sources), (points, values) in zip(refit.nested, nested, strict=True):
        if len(lower := np.flatnonzero(values > peaks.value + BETTER)):
            x = np.where(sources >= 0, reporter.tape(points[lower])[:, sources], np.nan)
            x = x if likelihood.frame is None else likelihood.frame.inward(x)
            retry(
                lower, np.clip(np.where(np.isnan(x), refit.starts[0], x), likelihood.lower, likelihood.upper)
            )
    return settle(likelihood, data, peaks, effort, refit.information)


def outcome_of(refit: Refit, data: Data, summits: Summits) -> Outcome:
    likelihood, x = refit.likelihood, summits.peaks.x
    g = c_hat = np.full(len(x), refit.chat)
    if refit.reporter is None or refit.pearson_df:
        g, pearson = goodness.statistics(likelihood, likelihood.tape(x), data)
        c_hat = pearson / refit.pearson_df if refit.pearson_df else c_hat
    on_bound: Any = likelihood.on_bounds(x).any(1) | summits.binding.any(1)
    on_bound[[member for member, flat in summits.flat.items() if flat.runaway.any()]] = True
    head = (summits.converged, summits.peaks.value + likelihood.constant(data), g, c_hat, on_bound)
    if refit.reporter is None:
        return Outcome(*head, *[np.zeros((len(x), 0))] * 4)
    value, se, status = (part[:, refit.columns] for part in refit.reporter(summits, c_hat))
    return Outcome(*head, value, se, status.astype(np.int8), np.zeros((len(x), 0)))
