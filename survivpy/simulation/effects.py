"""Replicates where the truth or a fit has random effects. Each draws new effects, and is a fit of its own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survivpy.diagnostics import JobError, Place
from survivpy.graph.nodes import Graph, Node, Value, leaves, reachable
from survivpy.graph.operations import Array
from survivpy.graph.rows.columns import column, leaf, rebased
from survivpy.graph.rows.composite import reweighted
from survivpy.graph.rows.histories import events_of, in_rows, numbers
from survivpy.graph.rows.integral import expectation
from survivpy.graph.rows.markov import Chain
from survivpy.inference.fitting import Fitted
from survivpy.model.assembly import build_problem
from survivpy.model.drawable import Drawable, Observed, chain_at, chain_of, populations, with_chains
from survivpy.model.problem import Problem
from survivpy.model.random_effects import PLAIN_NODES
from survivpy.optimiser.laplace.marginal import Marginal
from survivpy.optimiser.likelihood import Likelihood
from survivpy.simulation.chains import Drawn, Source
from survivpy.simulation.individuals import without_rows
from survivpy.simulation.replicates import Outcome, draw, joined
from survivpy.simulation.rewritten import Recipe, failed, outcome_of_fit, refitted, rewritten_model

_MOST_ANIMALS = 1_000_000  # in one data set, where each needs a row for its own effect


class DataSet(NamedTuple):
    counts: Array
    y: Array
    histories: list[tuple[Source, Observed, Drawn]]


def _with(chain: Chain, changes: dict[Node, Value]) -> Chain:
    entries = chain.entries()
    return chain.with_entries(iter(rebased(entries, reachable(entries), changes)))


class RandomWorld:
    """A problem at a point, of which the effects are drawn. `others` are the problems to be fitted."""

    def __init__(
        self,
        form: Drawable,
        x: Array,
        others: Sequence[Problem],
        population: Array | None,
        place: Place | None,
    ) -> None:
        truth = self.truth = form.problem.joint if isinstance(form.problem, Marginal) else form.problem
        self.observed, self.others, self.population = form.observed, others, population
        self.graph = truth.origin.model.scope.graph
        self.shared = truth.effects.shared if truth.effects else 0
        self.own = truth.effects.animals if truth.effects else ()
        self.fixed, self.cells = x[: len(truth.names) - self.shared], without_rows(Likelihood(truth))
        study, centre = truth.origin.model.study, np.pad(self.fixed, (0, self.shared))
        self.rewrite = study.rewriter() if study and study.rewriter and form.observed else None
        chains = [chain_at(truth, seen.call, centre) for seen in form.observed]
        self.varies = population is not None or any(chain.given != 1 for chain in chains)
        self.sizes = [self._animals(*pair) for pair in zip(chains, form.observed, strict=True)]
        if self.own and not sum(sizes.sum() for sizes in self.sizes) < _MOST_ANIMALS:
            message = f"an effect for each animal can be drawn for {_MOST_ANIMALS:,} animals at most"
            raise JobError(message, place)
        if self.own and len(self.sizes) > 1:
            raise JobError("an animal's own effect can be drawn for one CALL MARKOV, not for several", place)
        if self.varies and not self.rewrite and leaves(reachable(truth.outputs), "TOTAL"):
            message = (
                "data cannot be simulated from this model: the number of its animals would vary, and its "
                "likelihood has a sum over them besides CALL MARKOV"
            )
            raise JobError(message, place)

    def _animals(self, chain: Chain, seen: Observed) -> Array:
        """How many each row stands for, caught or not. That stays the same whatever effects are drawn."""
        given = expectation(chain.given, self.own, PLAIN_NODES[len(self.own)]) if self.own else chain.given
        chance = numbers([given], np.arange(len(seen.counts)), {})[0]
        return np.asarray(seen.counts / np.where(seen.counts > 0, chance, 1))

    def _source(self, seen: Observed, sizes: Array, x: Array, rng: np.random.Generator) -> Source:
        chains = [
            chain_at(self.truth, seen.call, x),
            *(chain_of(p, seen.call) for p in (self.truth, *self.others)),
        ]
        rows, place = np.arange(len(sizes)), self.truth.origin.model.outcomes[seen.call].place
        if self.own:
            # Fractions are rounded together, so that the population is within one of its size.
            edges = np.floor(np.cumsum(sizes).round(9) + rng.random())
            rows = np.repeat(rows, np.diff(edges, prepend=0).astype(np.intp))
            sizes = np.ones(len(rows))
            seen = Observed(seen.call, sizes, *(part[rows] for part in seen[2:]))
            chains = [in_rows(chain, self.graph, rows, events_of(chain)[rows]) for chain in chains]
            effects = {node: column(self.graph, rng.standard_normal(len(rows))) for node in self.own}
            chains[0] = _with(chains[0], effects)
        source = Source(chains[0], chains[1:], seen, self.population, place)
        if source.deadline is not None and (self.own or self.population is None):
            source.sizes = np.bincount(source.kind, sizes)
        source.rows = rows[source.rows]
        return source

    def draw(self, rng: np.random.Generator) -> DataSet:
        x = np.append(self.fixed, rng.standard_normal(self.shared))
        outputs = self.truth.tape(x[None])[0] if self.truth.n_head else np.zeros(0)
        if not np.isfinite(outputs[: self.truth.n_head][self.cells.informative[: self.truth.n_head]]).all():
            raise JobError(
                "the effects that were drawn leave the model undefined", self.truth.description.place
            )
        sources = [self._source(*pair, x, rng) for pair in zip(self.observed, self.sizes, strict=True)]
        histories = [(s, seen, s.draw(1, rng)) for s, seen in zip(sources, self.observed, strict=True)]
        return DataSet(*draw(self.cells, outputs, 1, rng), histories)

    def fit(self, problem: Problem, recipe: Recipe, data: DataSet, earlier: Sequence[Fitted]) -> Fitted:
        if any(not len(drawn.kind) for *_, drawn in data.histories):
            raise JobError("no animal was caught in a simulated study", problem.description.place)
        if self.rewrite:
            source, _, drawn = data.histories[0]
            model = rewritten_model(self.rewrite, source, drawn)[0]
            problem = build_problem(model.by_animal() if model.by_animal else model, recipe.constraints)
            return refitted(problem, recipe, earlier)
        if data.histories:
            problem = _of_histories(problem, self.graph, data)
        return refitted(problem, recipe, earlier, Likelihood(problem).data(data.counts, data.y))


def _of_histories(problem: Problem, graph: Graph, data: DataSet) -> Problem:
    """The same fit of the histories that were drawn, with its totals over the animals that they have."""
    chains, effects, quantities = [], problem.effects, list(problem.quantities)
    scales: dict[int, Array] = {}
    for source, seen, drawn in data.histories:
        # A tape takes a single row for no rows at all, so one is repeated without animals.
        picks, counts = np.append(np.arange(len(drawn.kind)), 0), np.append(drawn.counts, 0)
        rows = source.rows[drawn.kind[picks]]
        chain = in_rows(chain_of(problem, source.call), graph, rows, drawn.events[picks])
        if effects and effects.animals and len(data.histories) == 1:
            blanks = (
                np.random.default_rng(k).standard_normal(len(rows)) for k in range(len(effects.animals))
            )
            own = {
                old: leaf(graph, v, old.value.serial) for old, v in zip(effects.animals, blanks, strict=True)
            }
            chain, effects = _with(chain, dict(own)), effects._replace(animals=tuple(own.values()))
        chains.append((chain, counts))
        if source.deadline is not None:
            caught = np.bincount(rows, counts, len(seen.counts))
            scales[len(seen.counts)] = (caught / np.where(seen.counts > 0, seen.counts, 1))[None]
            for group, k in enumerate(populations(problem)):
                quantities[k] = quantities[k]._replace(above=float(caught[seen.group == group].sum()))
    return replace(
        with_chains(problem, chains),
        effects=effects,
        quantities=tuple(quantities),
        report=reweighted(problem.report, scales),
    )


class RandomExperiment(NamedTuple):
    """It holds the model's graph, and so stays in this process."""

    world: RandomWorld
    problems: Sequence[Problem]
    recipes: Sequence[Recipe]
    seed: int

    def run(self, count: int, rng: np.random.Generator) -> list[Outcome]:
        return joined([self._replicate(rng) for _ in range(count)])

    def _replicate(self, rng: np.random.Generator) -> list[Outcome]:
        fits: list[Fitted] = []
        with self.world.graph.scratch():
            try:
                data = self.world.draw(rng)
                for problem, recipe in zip(self.problems, self.recipes, strict=True):
                    fits.append(self.world.fit(problem, recipe, data, fits))
                return [outcome_of_fit(*pair) for pair in zip(self.recipes, fits, strict=True)]
            except JobError:  # data that cannot be fitted are a failed replicate, and are counted as one
                return [failed(len(recipe.names or ())) for recipe in self.recipes]
