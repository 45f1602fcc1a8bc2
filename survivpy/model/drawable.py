"""A fit of individuals made ready for any history that could be drawn, and not only those observed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from survivpy.diagnostics import JobError, Notice
from survivpy.graph.nodes import Node, Value, apply, combine, leaves, reachable, substitute
from survivpy.graph.operations import Array
from survivpy.graph.rows.blocks import Term, merge
from survivpy.graph.rows.columns import column, fold_data, rebased
from survivpy.graph.rows.composite import make_tape
from survivpy.graph.rows.histories import columns_of, events_of
from survivpy.graph.rows.markov import SPAN, Chain
from survivpy.graph.rows.usage import IDLE, Usage
from survivpy.model.assembly import build_problem
from survivpy.model.compile import CompiledModel
from survivpy.model.constraints import likelihood_roots
from survivpy.model.problem import Problem, spread


class Observed(NamedTuple):
    """The rows of one CALL MARKOV. A cohort is the animals that could have had the same histories."""

    call: int
    counts: Array
    events: Array
    cohort: Array
    group: Array
    lost: Array  # on capture, at the last event that says anything


class Drawable(NamedTuple):
    """`problem` has the events of animals that were never lost, and `observed` the true ones."""

    problem: Problem
    observed: list[Observed]
    notices: list[Notice]


def needs_histories(problem: Problem) -> bool:
    """Whether drawing its cells would leave something out: its rows, or the number caught."""
    study = problem.origin.model.study
    return bool(problem.outcomes or (study and study.unmarked and problem.by_animal))


def populations(problem: Problem) -> list[int]:
    """For each group, the quantity that counts its animals, seen or not."""
    study = problem.origin.model.study
    name = study.population if study else ""
    return [
        k
        for k, q in enumerate(problem.quantities)
        if q.name.partition("(")[0] == name and q.group != "prediction"
    ]


def _chains(model: CompiledModel) -> list[int]:
    """The calls to draw from. A study that is written again for each data set makes the rest itself."""
    found = [k for k, call in enumerate(model.outcomes) if call.chain]
    if model.study and model.study.rewriter:
        return [k for k in found if len(model.outcomes[k].counts) == len(model.study.group)][:1]
    return found


def _check(model: CompiledModel) -> None:
    rewritten = model.study and model.study.rewriter and _chains(model)
    for call in () if rewritten else model.outcomes:
        if not call.chain:
            message = (
                "data cannot be simulated from CALL OUTCOME, which does not say what else could have "
                "happened. Write it with CALL MARKOV, or as cohorts"
            )
            raise JobError(
                "data cannot be simulated from this study" if model.written else message, call.place
            )


def drawable(problem: Problem) -> Drawable:
    model, constraints = problem.origin
    seen = model if model.outcomes or not model.by_animal else model.by_animal()
    _check(seen)
    model, observed = without_losses(seen)
    opened = _open_ended(model)
    if opened is problem.origin.model:
        return Drawable(problem, observed, [])
    try:
        return Drawable(build_problem(opened, constraints), observed, [])
    except JobError as error:
        if " is missing here" not in error.message and "have no column" not in error.message:
            raise
        lacking = error.message.split()[0 if " is missing here" in error.message else -1]
    message = (
        f"A simulated animal can live or be caught where the real one did not, and {lacking} has no value "
        "there. Every such gap in a covariate was filled with its mean, in the draws and in their fits."
    )

    def usage(nodes: Sequence[Node]) -> Array:
        return seen.usage()([seen.parameters[node.value].node for node in nodes])

    filled = build_problem(opened._replace(usage=lambda: cast(Usage, usage)), constraints)
    return Drawable(filled, observed, [Notice("covariate-filled", message)])


def without_losses(seen: CompiledModel) -> tuple[CompiledModel, list[Observed]]:
    """An animal lost when it was marked stays so. Other losses follow from captures, and so are drawn."""
    model, study, observed = seen, seen.study, []
    for k in _chains(seen):
        counts, events = seen.outcomes[k].counts, events_of(cast(Chain, seen.outcomes[k].chain))
        group, lost = np.zeros(len(counts), np.intp), np.zeros(len(counts), bool)
        if study and len(study.group) == len(counts):
            group, lost = study.group, study.lost & (events > 1).any(1) & (events[:, -1] == 0)
            model = study.keeping(lost) if lost.any() and model is seen else model
        chain = cast(Chain, model.outcomes[k].chain)
        cohort = merge([group, *columns_of(chain), *(events_of(chain).T != 0)], len(counts))[1]
        observed.append(Observed(k, counts, events, cohort, group, lost))
    return model, observed


def _reach(chain: Chain, model: CompiledModel) -> list[Value]:
    """Values that depend on whatever any history of a row could."""
    seen = np.empty_like(chain.seen[:, :1])
    for t, said in enumerate(events_of(chain).T != 0):
        looked = column(model.scope.graph, said)
        seen[:, 0, t] = [apply("SELECT", looked, combine("+", list(row)), 1.0) for row in chain.seen[:, :, t]]
    return chain._replace(events=np.ones(len(chain.events)), seen=seen).logs(SPAN)


def _open_ended(model: CompiledModel) -> CompiledModel:
    """With the parameters and covariates that the observed histories happen not to need."""
    reaches = [_reach(call.chain, model) if call.chain else call.logs for call in model.outcomes]
    terms = [
        Term(v, call.counts) for call, values in zip(model.outcomes, reaches, strict=True) for v in values
    ]
    usages = {size: Usage(terms, size) for size in {len(call.counts) for call in model.outcomes}}
    usage = usages[len(model.animals.counts)] if model.animals else Usage([], 1)
    wanted = {
        n for n in leaves(reachable(t.value for t in terms)) if any(u.needs(n) for u in usages.values())
    }
    known = set(leaves(reachable(likelihood_roots(model))))
    if wanted <= known and (
        not model.animals or all(np.array_equal(usage([n]), model.usage()([n])) for n in wanted)
    ):
        return model
    outcomes = []
    for call in model.outcomes:
        if chain := call.chain:
            idle = dict.fromkeys(set(leaves(reachable(chain.entries()))) - wanted, IDLE)
            chain = chain.with_entries(iter(substitute(chain.entries(), idle)))
            call = call._replace(chain=chain, logs=tuple(chain.logs(SPAN if len(call.counts) > 1 else 1)))
        outcomes.append(call)
    return model._replace(outcomes=outcomes, usage=lambda: usage, open_ended=True)


def carried(problem: Problem, x: Array, other: Problem) -> Array:
    """A point, in another form of the same fit. What it does not say is put at its default."""
    found, middle = other.point(problem.named(x)), spread(other.lower, other.upper, np.array(0.5))
    return np.clip(np.where(np.isnan(found), middle, found), other.lower, other.upper)


def chain_of(problem: Problem, call: int) -> Chain:
    """In the problem's variables alone."""
    assert problem.outcomes
    chain = cast(Chain, problem.outcomes.calls[call].chain)
    idle = dict.fromkeys(set(leaves(reachable(chain.entries()))) - set(problem.variables), IDLE)
    return chain.with_entries(iter(substitute(chain.entries(), idle)))


def chain_at(problem: Problem, call: int, x: Array) -> Chain:
    """At a point, so that it depends only on data and on earlier events."""
    chain, x = chain_of(problem, call), problem.outward(x)
    nodes = reachable(chain.entries())
    changes: dict[Node, Value] = dict(zip(problem.variables, x.tolist(), strict=True))
    if totals := leaves(nodes, "TOTAL"):
        changes |= zip(totals, make_tape(problem.variables, totals)(x[None])[0].tolist(), strict=True)
    return chain.with_entries(iter(fold_data(rebased(chain.entries(), nodes, changes))))


def with_chains(problem: Problem, chains: Sequence[tuple[Chain, Array]]) -> Problem:
    """The same fit of other rows: a chain and its counts for each call."""
    assert problem.outcomes
    calls = [
        call._replace(logs=tuple(chain.logs(SPAN)), counts=counts, chain=chain, describe=lambda _: "")
        for call, (chain, counts) in zip(problem.outcomes.calls, chains, strict=True)
    ]
    outcomes = type(problem.outcomes)(problem.variables, calls, {}, problem.outcomes.trusted)
    return replace(
        problem,
        outcomes=outcomes,
        tape=outcomes.tape(problem.outputs, problem.n_head),
        description=problem.description._replace(outcome=outcomes.where),
    )
