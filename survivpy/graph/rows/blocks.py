"""Lays rows out for evaluation: equal ones merged, like ones together, and each part with its own program."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from survivpy.graph.nodes import Node, Value, apply
from survivpy.graph.operations import Array
from survivpy.graph.rows.columns import column, fold_data, rebased, row_leaves, row_nodes, values_of
from survivpy.graph.rows.program import Program

_PART = 3_000  # rows that repay the making of a program for them
_MOST_PARTS = 32  # beyond which a finer cut leaves little more to skip
_LARGEST_KEY = 2**62


class Term(NamedTuple):
    """A value that is wanted in the rows whose weight is not zero."""

    value: Value
    weights: Array


class Part(NamedTuple):
    program: Program
    rows: slice


class Block(NamedTuple):
    """Terms that share rows. Its outputs are each term's value in all the merged rows, term by term."""

    terms: list[int]
    rows: Array  # those that any term wants
    merged: Array  # which merged row stands for each of them
    size: int
    columns: list[Array]  # over the merged rows
    parts: list[Part]


def merge(columns: Sequence[Array], rows: int) -> tuple[Array, Array]:
    """One row of each kind, sorted by the columns in order, and the kind of every row."""
    key, kinds = np.zeros(rows, np.int64), 1
    for values in columns:
        if values.dtype.itemsize == 1:
            codes = values.astype(np.int64) - int(values.min())
        else:
            codes = np.unique(values, return_inverse=True)[1]
        count = int(codes.max()) + 1
        if kinds * count > _LARGEST_KEY:
            distinct, key = np.unique(key, return_inverse=True)
            kinds = len(distinct)
        key, kinds = key * count + codes, kinds * count
    _, firsts, kind = np.unique(key, return_index=True, return_inverse=True)
    return firsts, kind


def _sharing(terms: Sequence[Term]) -> Iterator[tuple[list[int], Array]]:
    """Sets of terms whose rows overlap, since those may share their arithmetic; and the rows of each set."""
    sets: list[tuple[list[int], Array]] = []
    for k, term in enumerate(terms):
        members, wanted = [k], term.weights != 0
        apart = []
        for others, rows in sets:
            if len(rows) == len(wanted) and (rows & wanted).any():
                members, wanted = others + members, wanted | rows
            else:
                apart.append((others, rows))
        sets = [*apart, (members, wanted)]
    yield from (each for each in sets if each[1].any())


def make_blocks(terms: Sequence[Term], inputs: dict[Node, int]) -> list[Block]:
    """What the blocks share with the outer graph is added to `inputs`."""
    return [_block(terms, members, np.flatnonzero(wanted), inputs) for members, wanted in _sharing(terms)]


def _block(terms: Sequence[Term], members: list[int], rows: Array, inputs: dict[Node, int]) -> Block:
    outputs = []
    for value, weights in (terms[k] for k in members):
        whole = not isinstance(value, Node) or weights[rows].all()
        outputs.append(value if whole else apply("SELECT", column(value.graph, weights != 0), value, 0.0))  # type: ignore[union-attr]
    outputs = fold_data(outputs)
    nodes = row_nodes(outputs)
    # Rows are sorted first by what steers them, so that a part can often leave a branch out.
    steering = {node.operands[0] for node in nodes if node.op in ("SELECT", "PICK")}
    leaves = sorted(row_leaves(nodes), key=lambda node: (node not in steering, node.op == "EVENT"))
    columns = [values_of(node) for node in leaves]
    columns = [values if len(values) == len(rows) else values[rows] for values in columns]
    firsts, merged = merge(columns, len(rows))
    columns = [values[firsts] for values in columns]

    numbers, parts = {node: k for k, node in enumerate(leaves)}, list[Part]()
    programs: dict[tuple[Value, ...], Program] = {}
    edges = np.linspace(0, len(firsts), min(_MOST_PARTS, max(1, len(firsts) // _PART)) + 1).astype(int)
    for first, last in itertools.pairwise(edges.tolist()):
        settled: dict[Node, Value] = {
            node: float(values[first])
            for node, values in zip(leaves, columns, strict=True)
            if (values[first:last] == values[first]).all()
        }
        own = tuple(rebased(outputs, nodes, settled))
        if own not in programs:
            programs[own] = Program(own, row_nodes(own), numbers, inputs)
        if parts and parts[-1].program is programs[own]:
            first = parts.pop().rows.start
        parts.append(Part(programs[own], slice(first, last)))
    return Block(members, rows, merged, len(firsts), columns, parts)
