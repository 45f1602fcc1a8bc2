"""Replicates of a fit of individuals. Several are fitted at once, on all the histories among them."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from survivpy.graph.nodes import Graph, Node
from survivpy.graph.operations import Array
from survivpy.graph.rows.blocks import Term
from survivpy.graph.rows.composite import reweighted
from survivpy.graph.rows.histories import in_rows
from survivpy.graph.rows.markov import SPAN, Chain
from survivpy.inference.histories.deviance import known_at, statistic
from survivpy.model.drawable import chain_of, populations, with_chains
from survivpy.model.frame import FramedTape
from survivpy.model.outcomes import Outputs
from survivpy.model.problem import Problem
from survivpy.optimiser.confirm import Summits
from survivpy.optimiser.likelihood import Likelihood
from survivpy.simulation.chains import Drawn, PackedChains, Source
from survivpy.simulation.replicates import Outcome, Refit, draw, fit_all, joined, outcome_of

_CHEAP = 30_000  # data sets times histories, below which making the tape costs more than running it
_WASTE = 3  # the most histories that a costlier batch may have, for each of one data set's own
_PILOT_SETS, _PILOT_ROWS = 50, 3_000


def _pooled(chain: Chain, graph: Graph, source: Source, drawn: Drawn) -> tuple[Chain, Array]:
    """The chain of the different histories, and which of them each drawn one is."""
    if not len(drawn.kind):  # nobody was caught, but a tape needs a row
        return in_rows(chain, graph, source.rows[:1], np.zeros((1, len(chain.events)))), drawn.kind
    firsts, which = drawn.union()
    return in_rows(chain, graph, source.rows[drawn.kind[firsts]], drawn.events[firsts]), which


class Pilot:
    """The mean of some data sets, which stands in for the expected counts. It is the same for every seed."""

    def __init__(self, sources: Sequence[Source]) -> None:
        rows = sum(min(s.counts.sum(), 30 * len(s.counts)) for s in sources)
        self._sources, self._sets = sources, int(np.clip(_PILOT_ROWS // rows, 1, _PILOT_SETS))
        rng = np.random.default_rng(0)
        self._drawn = [source.draw(self._sets, rng) for source in sources]

    def __call__(self, problem: Problem) -> Problem:
        graph, chains = problem.origin.model.scope.graph, []
        for source, drawn in zip(self._sources, self._drawn, strict=True):
            chain, which = _pooled(chain_of(problem, source.call), graph, source, drawn)
            chains.append((chain, np.bincount(which, drawn.counts, 1) / self._sets))
        return with_chains(problem, chains)


def _with_outcomes(old: Likelihood, tape: Any, animals: Array) -> Likelihood:
    new, start = copy.copy(old), old.logs.start
    for name in ("exposure", "rate", "guarded", "informative"):
        values = getattr(old, name)
        middle = np.full(len(animals), name == "informative", values.dtype)
        setattr(new, name, np.concatenate([values[:start], middle, values[old.penalty :]]))
    new.tape, new.animals, new.size, new.penalty = tape, animals, len(new.rate), start + len(animals)
    new.logs = slice(start, new.penalty)
    new.observed = new.data(old.cells.counts[None], old.table.y[None])
    return new


def without_rows(likelihood: Likelihood) -> Likelihood:
    return _with_outcomes(likelihood, None, np.zeros(0))


class RowRefit:
    """A refit, with what it takes to make its tape again for other histories."""

    def __init__(self, refit: Refit, problem: Problem, sources: Sequence[Source]) -> None:
        self.refit, self._n = (
            refit._replace(likelihood=without_rows(refit.likelihood)),
            len(problem.variables),
        )
        chains = [chain_of(problem, source.call) for source in sources]
        self._packed = PackedChains(chains, [*problem.variables, *problem.outputs])
        self._sessions, kept = problem.origin.model.sessions, refit.columns.tolist()
        self._above = np.array([problem.quantities[k].above for k in kept])
        self._populations = [(kept.index(k), g) for g, k in enumerate(populations(problem)) if k in kept]

    def statistics(self, name: str, sources: Sequence[Source], drawn: Sequence[Drawn], x: Array) -> Array:
        """Of each data set's histories, at its own estimates."""
        (chains, others), frame = self._packed.unpack(Graph()), self.refit.likelihood.frame
        variables, x, total = (
            cast(list[Node], others[: self._n]),
            frame.outward(x) if frame else x,
            np.zeros(len(x)),
        )
        for chain, source, each in zip(chains, sources, drawn, strict=True):
            known, seen = known_at(chain, variables, x), source.as_observed(each)
            total += statistic(
                name, self._sessions, chain, known, seen, source.rows[each.kind], each.sets, len(x)
            )
        return total

    def floors(self, sources: Sequence[Source], drawn: Sequence[Drawn], count: int) -> Array:
        """The interval of a population stays above the number caught in each data set."""
        found = np.tile(self._above, (count, 1))
        for column, group in self._populations:
            own = sources[0].group[drawn[0].kind] == group
            found[:, column] = np.bincount(drawn[0].sets, drawn[0].counts * own, count)
        return found

    def on(self, sources: Sequence[Source], drawn: Sequence[Drawn], count: int) -> tuple[Refit, Array]:
        """The refit for these histories, and each data set's animals for each of its outcomes."""
        graph, terms, owners = Graph(), [], []
        chains, others = self._packed.unpack(graph)
        for old, source, each in zip(chains, sources, drawn, strict=True):
            chain, which = _pooled(old, graph, source, each)
            logs = chain.logs(SPAN)
            terms += [Term(value, np.ones(which.max(initial=0) + 1)) for value in logs]
            owners += [(each, which)] * len(logs)
        outputs = Outputs(cast(list[Node], others[: self._n]), terms)
        animals = np.zeros((count, len(outputs.counts)))
        for k, _, spots in outputs.places():
            each, which = owners[k]
            np.add.at(animals, (each.sets, spots[which]), each.counts)
        blank = self.refit.likelihood
        tape = outputs.tape(others[self._n :], blank.logs.start)
        likelihood = _with_outcomes(
            blank, FramedTape(tape, blank.frame) if blank.frame else tape, animals.mean(0)
        )
        return self.refit._replace(likelihood=likelihood), animals


def _with_totals(refit: Refit, sources: Sequence[Source], drawn: Sequence[Drawn], count: int) -> Refit:
    """Where the number caught varies, a total over the rows is over the animals that a data set has."""
    if refit.reporter is None:
        return refit
    scales: dict[int, Array] = {}
    for source, each in zip(sources, drawn, strict=True):
        if source.deadline is not None:
            caught = np.zeros((count, len(source.counts)))
            np.add.at(caught, (each.sets, each.kind), each.counts)
            share = (caught / np.maximum(source.counts, 1e-300))[:, source.kind]
            others = scales.get(len(source.kind), 1.0)
            scales[len(source.kind)] = np.where(source.counts[source.kind] > 0, share, others)
    reporter: Any = copy.copy(refit.reporter)
    tape = reporter.tape
    framed = isinstance(tape, FramedTape)
    reporter.tape = (
        FramedTape(reweighted(tape.tape, scales), tape.frame) if framed else reweighted(tape, scales)
    )
    return refit._replace(reporter=reporter)


class RowExperiment(NamedTuple):
    cells: Likelihood  # of the cohorts and observations beside the chains
    outputs: Array
    sources: Sequence[Source]
    refits: Sequence[RowRefit]
    seed: int
    statistic: str | None = None  # for a test of fit
    # Whether the observations keep their values. Those of a full likelihood only restate the numbers caught.
    held: bool = False

    def run(self, count: int, rng: np.random.Generator) -> list[Outcome]:
        counts, y = draw(self.cells, self.outputs, count, rng)
        y = np.tile(self.cells.table.y, (count, 1)) if self.held else y
        drawn = [source.draw(count, rng) for source in self.sources]
        size, parts = _batch(drawn, count), []
        for first in range(0, count, size):
            sets = slice(first, min(first + size, count))
            parts.append(
                self._fit([each.between(sets.start, sets.stop) for each in drawn], counts[sets], y[sets])
            )
        return joined(parts)

    def _fit(self, drawn: Sequence[Drawn], counts: Array, y: Array) -> list[Outcome]:
        summits: list[Summits] = []
        outcomes, n = [], len(counts)
        for each in self.refits:
            refit, animals = each.on(self.sources, drawn, n)
            likelihood = refit.likelihood
            data = likelihood.data(counts, y)._replace(animals=animals)
            summits.append(fit_all(refit, data, summits))
            outcome = outcome_of(_with_totals(refit, self.sources, drawn, n), data, summits[-1])
            if self.statistic:
                own = each.statistics(self.statistic, self.sources, drawn, summits[-1].peaks.x)
                outcome = outcome._replace(g=own if self.held else own + outcome.g)
            elif refit.reporter:
                outcome = outcome._replace(above=each.floors(self.sources, drawn, n))
            outcomes.append(outcome._replace(converged=outcome.converged & animals.any(1)))
        return outcomes


def _batch(drawn: Sequence[Drawn], count: int) -> int:
    """How many data sets to fit at once. Each pays for the histories of all the others."""
    unions = [(each.sets, each.union()[1]) for each in drawn if len(each.sets)]

    def histories(size: int) -> int:
        return sum(len(np.unique(which[sets < size])) for sets, which in unions)

    size, alone = count, histories(1)
    while size > 1 and (rows := histories(size)) * size > _CHEAP and rows > _WASTE * alone:
        size = size * 2 // 3
    return size
