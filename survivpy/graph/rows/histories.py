"""A chain's events as data: reading them, putting others in their place, and its chances as numbers."""

from collections.abc import Mapping, Sequence

import numpy as np

from survivpy.graph.nodes import Graph, Node, Value, leaves, reachable
from survivpy.graph.operations import OPERATIONS, Array
from survivpy.graph.rows.columns import column, leaf, rebased, row_nodes, values_of
from survivpy.graph.rows.markov import Chain


def event_type(chain: Chain) -> type:
    return np.int8 if chain.seen.shape[1] < 128 else np.int32


def events_of(chain: Chain) -> Array:
    """(rows, occasions)"""
    columns = [values_of(event) if isinstance(event, Node) else [event] for event in chain.events]
    return np.array(columns, event_type(chain)).T


def columns_of(chain: Chain) -> list[Array]:
    """The data that make one row's chances differ from another's."""
    return [values_of(node) for node in leaves(row_nodes(chain.entries()), "COLUMN")]


def in_rows(chain: Chain, graph: Graph, rows: Array, events: Array | None = None) -> Chain:
    """The chain for some of its rows, which may repeat; with `events`, those take the place of its own."""
    entries, new = chain.entries(), chain.events
    nodes = row_nodes(entries)
    changes = {node: column(graph, values_of(node)[rows]) for node in leaves(nodes, "COLUMN")}
    if events is not None:
        made = (leaf(graph, e, t) if len(e) > 1 else float(e[0]) for t, e in enumerate(events.T, 1))
        new = np.fromiter(made, object, len(new))
        changes |= {old: now for old, now in zip(chain.events, new, strict=True) if isinstance(old, Node)}
    return chain.with_entries(iter(rebased(entries, nodes, changes)))._replace(events=new)


@np.errstate(all="ignore")
def numbers(values: Sequence[Value], rows: Array, events: Mapping[Node, Array]) -> Array:
    """(values, rows), for values that depend on no parameter. `events` has those of the same rows."""
    known: dict[Value, Array | float] = {}
    for node in reachable(values):
        if node.operands:
            known[node] = OPERATIONS[node.op].value(*(np.asarray(known[a], float) for a in node.operands))
        elif node.op == "CONSTANT":
            known[node] = node.value
        else:
            known[node] = events[node] if node.op == "EVENT" else values_of(node)[rows]
    found = np.empty((len(values), len(rows)))
    for k, value in enumerate(values):
        found[k] = known[value] if isinstance(value, Node) else value
    return found


def unseen(chain: Chain, rows: Array) -> Array:
    """(occasions, rows): the chance that every event so far is 1, for a chain without parameters."""
    missed = {event: np.ones(len(rows)) for event in chain.events if isinstance(event, Node)}
    shares, found = numbers(list(chain.start), rows, missed), []
    for t in range(len(chain.events)):
        if t:
            moves = numbers(list(chain.move[:, :, t - 1].flat), rows, missed)
            shares = np.einsum("ir,ijr->jr", shares, moves.reshape(len(shares), len(shares), -1))
        shares = shares * numbers(list(chain.seen[:, 0, t]), rows, missed)
        found.append(shares.sum(0))
    return np.array(found)
