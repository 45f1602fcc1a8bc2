"""Takes the common factors out of long sums of products, by Horner's rule.

The chance that a cohort is never seen again is one less the sum of its cells, each a longer product than
the last. Factored from the far end, that sum is a recursion which all the cohorts share.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence

from survivpy.graph.nodes import Node, Value, combine, plain, reachable
from survivpy.graph.operations import SIGNS

MOST_LEFT = 0.7  # of the nodes; with more, the deeper graph would cost what the smaller one saves
_SHARED = -1


def factored(roots: Sequence[Value]) -> list[Value]:
    """Values equal to the roots but for rounding. Only the nodes that belong to one root are regrouped."""
    # A remainder's sign is put back at the end, where it costs no node for each term.
    rests = {
        k: root.operands
        for k, root in enumerate(roots)
        if isinstance(root, Node) and root.op == "-" and root.operands[0].op == "CONSTANT"
    }
    sums = _regrouped([rests[k][1] if k in rests else root for k, root in enumerate(roots)])
    return [rests[k][0].value - total if k in rests else total for k, total in enumerate(sums)]


def _regrouped(roots: Sequence[Value]) -> list[Value]:
    nodes = reachable(roots)
    owners = _owners(roots, nodes)
    uses = Counter((owners[node], a) for node in nodes if _starts(node, owners) for a in node.operands)
    # Each root is a sum of nodes times weights. A node of its own hands its weight on to its operands.
    sums: list[dict[Node, list[Value]]] = [defaultdict(list) for _ in roots]
    for root, weights in zip(roots, sums, strict=True):
        if isinstance(root, Node):
            weights[root].append(1.0)
    for node in reversed(nodes):
        owner = owners[node]
        if owner == _SHARED or node not in sums[owner] or not (node.op == "*" or node.op in SIGNS):
            continue
        weights = sums[owner]
        weight = _total(weights.pop(node))
        if node.op == "*":
            factor, rest = sorted(node.operands, key=lambda a: (owners[a] == owner, a.depth, a.op == "*"))
            if _starts(node, owners):  # the side that its neighbours share is the one to take out
                rest, factor = sorted(
                    node.operands, key=lambda a: (a.op == "CONSTANT", -uses[owner, a], a.index)
                )
            weights[rest].append(weight * plain(factor))
        else:
            for sign, operand in zip(SIGNS[node.op], node.operands, strict=True):
                weights[operand].append(weight * sign)
    return [
        _total([_total(parts) * plain(node) for node, parts in weights.items()]) if weights else root
        for root, weights in zip(roots, sums, strict=True)
    ]


def _starts(node: Node, owners: dict[Value, int]) -> bool:
    """Whether it is the first product that belongs to its root alone."""
    return node.op == "*" and all(owners[a] != owners[node] for a in node.operands)


def _owners(roots: Sequence[Value], nodes: Sequence[Node]) -> dict[Value, int]:
    """For each node, the one root that depends on it, if there is only one."""
    owners: dict[Value, int] = {}
    for k, root in enumerate(roots):
        owners[root] = _SHARED if root in owners else k
    for node in reversed(nodes):
        owner = owners[node]
        for operand in node.operands:
            if owners.setdefault(operand, owner) != owner:
                owners[operand] = _SHARED
    return owners


def _total(values: list[Value]) -> Value:
    """Nodes by age and then numbers, so that equal sums under different roots become one node."""
    if len(values) == 1:
        return values[0]
    nodes = sorted((value for value in values if isinstance(value, Node)), key=lambda node: node.index)
    return combine("+", nodes) + sum((value for value in values if not isinstance(value, Node)), 0.0)
