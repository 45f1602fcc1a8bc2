"""What data are drawn from, and the experiment that draws and refits them."""

import secrets
from collections.abc import Sequence

import numpy as np

from survivpy.diagnostics import JobError, Notice, Place
from survivpy.graph.nodes import leaves, reachable
from survivpy.graph.operations import Array
from survivpy.inference.comparison import Pair
from survivpy.inference.estimates import Reporter
from survivpy.inference.fitting import Fitted
from survivpy.model.assembly import build_problem
from survivpy.model.drawable import Drawable, chain_at, chain_of, drawable, needs_histories, populations
from survivpy.model.problem import Problem, spread
from survivpy.optimiser.likelihood import Likelihood
from survivpy.optimiser.searching.search import batch_size, work
from survivpy.optimiser.sufficient import Sufficient, sufficient
from survivpy.simulation import summaries
from survivpy.simulation.chains import Source
from survivpy.simulation.crew import Workers
from survivpy.simulation.effects import RandomExperiment, RandomWorld
from survivpy.simulation.individuals import RowExperiment, RowRefit, without_rows
from survivpy.simulation.replicates import CellExperiment, Experiment, Outcome, Refit, Task
from survivpy.simulation.rewritten import Recipe, Rewriting
from survivpy.simulation.workers import run_chunks

_CHUNK = 1_000  # replicates of a small model; it is part of what a seed means
_CHUNK_WORK = 20_000_000
_TOGETHER = 4  # chunks of a small model that are fitted as one batch, to spread the cost of a NumPy call
_BATCHES = 12  # the fewest that this may leave to be shared out
_REWRITTEN = 10  # replicates in a chunk, where each is a study of its own


def new_seed() -> int:
    return secrets.randbelow(10**9)


def forms(problems: Sequence[Problem], histories: bool = False) -> list[Drawable]:
    """The problems in the form that data are drawn in: of individuals, if asked or if any needs that."""
    if histories or any(map(needs_histories, problems)):
        return [drawable(problem) for problem in problems]
    return [Drawable(problem, [], []) for problem in problems]


class World:
    """The true cells, means and chains: a problem at a point. `others` are the problems to be fitted."""

    def __init__(self, form: Drawable, x: Array, others: Sequence[Problem], place: Place | None) -> None:
        problem, study = form.problem, form.problem.origin.model.study
        if problem.description.lumped:
            message = "this model's cells were chosen to suit its data, so data cannot be simulated from it"
            raise JobError(message, place)
        self.likelihood, self.outputs, self.place = Likelihood(problem), problem.tape(x[None]), place
        self.rewriter = study.rewriter if study and form.observed else None
        population = None
        if study and study.population and form.observed:
            population = problem.report(x[None])[0, populations(problem)]
        self.random, self.sources = None, list[Source]()
        if any(each.effects for each in (problem, *others)):
            self.random = RandomWorld(form, x, others, population, place)
            self.varies = self.random.varies
            return
        self.sources = [
            Source(
                chain_at(problem, seen.call, x),
                [chain_of(other, seen.call) for other in (problem, *others)],
                seen,
                population,
                problem.origin.model.outcomes[seen.call].place,
            )
            for seen in form.observed
        ]
        varies = any(source.deadline is not None for source in self.sources)
        if varies and not self.rewriter and leaves(reachable(problem.outputs), "TOTAL"):
            message = (
                "data cannot be simulated from this model: the number of its animals would vary, and its "
                "likelihood has a sum over them besides CALL MARKOV"
            )
            raise JobError(message, place)
        self.varies = varies

    def run(
        self,
        fits: Sequence[Fitted],
        problems: Sequence[Problem],
        pairs: Sequence[Pair],
        report: bool,
        count: int,
        seed: int,
        workers: Workers,
        statistic: str | None = None,
    ) -> tuple[list[Outcome], bool]:
        """Each fit says where to start, and its problem has the rows of the job's own data.

        With `statistic`, each outcome's `g` is that of its histories.
        """
        experiment: Experiment
        likelihoods = [fitted.likelihood for fitted in fits]
        size = min(batch_size(lk, max(1, min(_CHUNK, _CHUNK_WORK // (work(lk) + 1)))) for lk in likelihoods)
        if self.random:
            _whole_sizes(self.likelihood, self.place)
            # A problem that has been fitted is in a frame, and may have its effects integrated out.
            plain = [build_problem(*problem.origin) for problem in problems]
            experiment = RandomExperiment(self.random, plain, _recipes(fits, pairs, report), seed)
            size, workers = 1, workers._replace(processes=1, scheduler=None)
        elif self.rewriter and not statistic:
            experiment = Rewriting(self.sources[0], self.rewriter(), _recipes(fits, pairs, report), seed)
            size = min(size, _REWRITTEN)
        else:
            _whole_sizes(self.likelihood, self.place)
            refits = _refits(fits, pairs, report)
            experiment = CellExperiment(self.likelihood, self.outputs[0], refits, seed)
            if self.sources:
                each = [RowRefit(*pair, self.sources) for pair in zip(refits, problems, strict=True)]
                experiment = RowExperiment(
                    without_rows(self.likelihood),
                    self.outputs[0],
                    self.sources,
                    each,
                    seed,
                    statistic,
                    bool(self.rewriter),
                )
        room = _CHUNK_WORK // (size * (max(map(work, likelihoods)) + 1))
        together = (
            min(_TOGETHER, room, count // (size * _BATCHES)) if type(experiment) is CellExperiment else 1
        )
        task = Task(experiment, max(len(fitted.x) for fitted in fits), size, max(together, 1))
        return run_chunks(task, count, workers)


def _recipes(fits: Sequence[Fitted], pairs: Sequence[Pair], report: bool) -> list[Recipe]:
    return [
        Recipe(
            fitted.problem.origin.constraints,
            fitted.settings if report else fitted.settings._replace(chat=None, information="observed"),
            fitted.values(fitted.x),
            tuple(fitted.problem.quantities[k].name for k in summaries.columns(fitted.problem))
            if report
            else None,
            tuple(pair.reduced for pair in pairs if pair.general == j and pair.nested),
        )
        for j, fitted in enumerate(fits)
    ]


def _whole_sizes(likelihood: Likelihood, place: Place | None) -> None:
    sizes = np.concatenate([likelihood.cells.sizes, likelihood.table.trials])
    if (sizes % 1).any():
        message = (
            "random data need a whole number of animals in each cohort, and one has "
            f"{sizes[sizes % 1 > 0][0]:g}"
        )
        raise JobError(message, place)


def _refits(fits: Sequence[Fitted], pairs: Sequence[Pair], report: bool) -> tuple[Refit, ...]:
    """The fits must come smallest first, so that a general one can be retried from those nested in it."""
    reporters = [Reporter(fitted.problem, fitted.structure) for fitted in fits]
    refits = []
    for j, fitted in enumerate(fits):
        likelihood, settings = fitted.likelihood, fitted.settings
        nested = []
        for pair in pairs:
            if pair.general == j and pair.nested:
                index = {q.name: k for k, q in enumerate(fits[pair.reduced].problem.quantities)}
                sources = np.array([index.get(name, -1) for name in fitted.problem.names], np.intp)
                nested.append((pair.reduced, reporters[pair.reduced], sources))
        middle = spread(likelihood.lower, likelihood.upper, np.array(0.5))
        inward = fitted.x + 0.1 * (middle - fitted.x) * np.isfinite(likelihood.upper - likelihood.lower)
        refits.append(
            Refit(
                likelihood=likelihood,
                starts=np.array([fitted.x, inward, fitted.start]),
                covariance=fitted.found.best.covariance[0] if fitted.found.best.regular[0] else None,
                effort=settings.effort,
                information=settings.information if report else "observed",
                chat=settings.given_c_hat,
                pearson_df=fitted.pearson_df() if settings.chat == "PEARSON" else None,
                reporter=reporters[j] if report else None,
                columns=summaries.columns(fitted.problem),
                nested=tuple(nested),
                sufficient=_sufficient(fitted),
            )
        )
    return tuple(refits)


def _sufficient(fitted: Fitted) -> Sufficient | None:
    """Not where two factors of a cell are both negative at the truth."""
    found = sufficient(fitted.problem)
    with np.errstate(all="ignore"):
        return (
            found
            if found and found.likelihood.at(fitted.x[None], found.data(fitted.data)) > -np.inf
            else None
        )


def weights(likelihood: Likelihood, place: Place | None) -> list[Notice]:
    table = likelihood.table
    if not (table.sd_estimated and (table.weight[likelihood.normal] != 1).any()):
        return []
    message = (
        "With an estimated standard deviation, a weight counts an observation several times over, which no "
        "draw can imitate: each is drawn once, with that deviation. Coverage, power and simulated p-values "
        "mislead. If a weight stands for precision, divide the deviation by its square root instead."
    )
    return [Notice("weights-not-simulated", message, place.line if place else None)]
