"""A fit's outcomes with each animal's own random effects integrated out."""

import copy
from collections.abc import Iterator, Sequence

import numpy as np

from survivpy.diagnostics import JobError, Notice, listed
from survivpy.graph.nodes import Node, Value, apply, combine, dependants, reachable
from survivpy.graph.operations import Array
from survivpy.graph.rows.columns import column, rebased
from survivpy.graph.rows.composite import make_tape
from survivpy.graph.rows.integral import Integral, expectation
from survivpy.model.compile import CompiledModel
from survivpy.model.outcomes import OutcomeSet
from survivpy.model.random_effects import PLAIN_NODES


def population_means(model: CompiledModel, effects: Sequence[Node]) -> tuple[CompiledModel, list[Notice]]:
    """A total over animals cannot know their effects, so it gets the mean chance of being seen at all."""
    given = {o.chain.given for o in model.outcomes if o.chain and isinstance(o.chain.given, Node)}
    bare, count = model._replace(outcomes=[]), PLAIN_NODES[len(effects)]
    roots = bare.roots()
    if model.written:  # a study's totals divide only by such chances, as of capture in each session
        nodes = reachable(d.value for d in model.derived)
        given |= {n.operands[1] for n in nodes if n.op == "/"} & dependants(nodes, effects)
    roots = rebased(roots, reachable(roots), {node: expectation(node, effects, count) for node in given})
    unknown = dependants(reachable(roots), effects)
    bare = bare.with_roots(roots)
    if bare.penalty in unknown:
        message = (
            "(1|animal) cannot be integrated out of this model, which has terms for the animals never seen. "
            "Use the conditional likelihood, or mixtures"
        )
        raise JobError(message, model.place)
    lost = [d.name for d in bare.derived if d.value in unknown or d.variance in unknown]
    derived = [d._replace(value=np.nan, variance=0.0) if d.name in lost else d for d in bare.derived]
    message = f"Left without a value, as they depend on each animal's unknown effect: {listed(lost)}."
    return bare._replace(outcomes=model.outcomes, derived=derived), [
        Notice("needs-each-effect", message)
    ] * bool(lost)


class _Integrated(OutcomeSet):
    rows: Integral  # type: ignore[assignment]

    def places(self) -> Iterator[tuple[int, Array, Array]]:
        yield from ((k, np.zeros(1, np.intp), np.array([j])) for j, k in enumerate(self.lone))
        yield int(self.rowed[0]), self.rows.rows, len(self.lone) + self.rows.merged


def integrated(outcomes: OutcomeSet, effects: Sequence[Node], count: int, x: Array) -> OutcomeSet:
    """All that one animal adds to the likelihood is one integral. Its `count` nodes suit the point x."""
    calls, graph = [call for call in outcomes.calls if len(call.counts) > 1], effects[0].graph
    for call in calls:
        if len(call.counts) != len(calls[0].counts):
            raise JobError(
                "with (1|animal), every DO CONCURRENT that observes must be over all the animals", call.place
            )
    animals = np.max([call.counts for call in calls], 0)
    histories: list[Value] = []
    chances: list[Value] = []
    for call in calls:
        share, made = (
            column(graph, call.counts / np.where(animals > 0, animals, 1)),
            column(graph, call.counts > 0),
        )
        logs = list(call.logs)
        if call.chain and isinstance(given := apply("LOG", call.chain.given), Node):
            logs = rebased(logs, reachable(logs), {given: 0.0})
            chances.append(apply("SELECT", made, share * given, 0.0))
        histories.append(apply("SELECT", made, share * combine("+", logs), 0.0))
    integrands = [combine("+", each) for each in (histories, chances) if each]
    other = copy.copy(outcomes)
    other.__class__ = _Integrated
    other.rows = Integral(outcomes.variables, integrands, animals, effects, count, x, make_tape)  # type: ignore[assignment]
    other.counts = np.concatenate([outcomes.counts[: len(outcomes.lone)], other.rows.weights])
    other.with_events = other  # single events have no integral of their own
    return other
