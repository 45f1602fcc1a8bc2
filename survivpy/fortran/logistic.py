"""Finds logistic functions however they are written, and the parameters that are only their coefficients."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from survivpy.graph.nodes import Node, Value, apply, plain, reachable, rewrite

_REACH = 2_000  # factors of one product that are searched for a match
_POWERS = frozenset(range(3, 100))  # those that count as repeated factors
_BITS = 512  # exponentials beyond this many share bits, which only costs a fruitless search


def stabilise(roots: Sequence[Value]) -> list[Value]:
    """The roots with each division by 1+EXP(x) turned into EXPIT, which cannot overflow."""
    nodes = reachable(roots)
    wanted = {exponential for node in nodes if (exponential := _exponential(node))}
    new = rewrite(nodes, {}, _Rewriter(wanted).rule) if wanted else {}
    return [new.get(root, root) for root in roots]


def _exponential(value: Value) -> Node | None:
    """The EXP(x) of 1+EXP(x)."""
    if isinstance(value, Node) and value.op == "+":
        a, b = value.operands
        if a.op == "EXP" and plain(b) == 1:
            return a
    return None


def _factors(value: Value, opens: Callable[[Node], object]) -> tuple[list[Value], list[Value]]:
    """What a product multiplies and what it divides by. Only the parts that `opens` picks are taken apart."""
    above: list[Value] = []
    below: list[Value] = []
    queue = [value]
    for item in queue:
        if not isinstance(item, Node) or len(queue) > 2 * _REACH or not opens(item):
            above.append(item)
        elif item.op == "*":
            queue += map(plain, item.operands)
        elif item.op == "NEG":
            queue += [-1.0, item.operands[0]]
        elif item.op == "/":
            queue.append(plain(item.operands[0]))
            below.append(plain(item.operands[1]))
        elif item.op == "**" and plain(item.operands[1]) in _POWERS:
            queue += [plain(item.operands[0])] * int(item.operands[1].value)
        else:
            above.append(item)
    return above, below


class _Rewriter:
    """A division by 1+EXP(x) becomes a factor EXPIT(-x), and that with a factor EXP(x) becomes EXPIT(x).

    Each x has a bit, and each product records which of the two factors it holds, so that a long product is
    taken apart only when it holds a pair.
    """

    def __init__(self, wanted: set[Node]) -> None:
        self.wanted = wanted
        self.partner: dict[Value, Node] = {}  # the EXP(x) for each EXPIT(-x)
        self.loose: dict[Value, int] = {}  # bits of the factors EXP(x)
        self.waiting: dict[Value, int] = {}  # bits of the factors EXPIT(-x)
        self.divisors: set[Value] = set()  # products with a factor 1+EXP(x)
        self.count = 0

    def rule(self, node: Node, operands: list[Value]) -> Value | None:
        op, first = node.op, operands[0]
        if node in self.wanted:
            if isinstance(first, Node):
                self.loose.setdefault(apply(op, first), 1 << self.count % _BITS)
                self.count += 1
        elif op == "+" and first in self.loose and operands[1] == 1:
            if _exponential(total := first + 1.0):
                self.divisors.add(total)
        elif op == "/" and operands[1] in self.divisors:
            return self.pair_off(self.divide(*operands))
        elif op == "**" and first in self.divisors and isinstance(power := operands[1], float) and power < 0:
            return self.divide(1.0, self.product(op, first, -power))
        elif op in ("*", "/", "NEG", "**"):
            for operand in operands:
                if operand in self.loose or operand in self.waiting or operand in self.divisors:
                    return self.pair_off(self.product(op, *operands))
        return None

    def product(self, op: str, *operands: Value) -> Value:
        """An operation's result, with a record of the factors that it holds."""
        result, factors = apply(op, *operands), operands if op == "*" else operands[:1]
        if not isinstance(result, Node):
            return result
        if op == "**" and not (operands[1] == 2 or operands[1] in _POWERS):
            if _exponential(operands[0]) and isinstance(operands[1], float) and operands[1] > 0:
                self.divisors.add(result)
            return result
        for record in (self.loose, self.waiting):
            if bits := record.get(factors[0], 0) | record.get(factors[-1], 0):
                record[result] = bits
        if not self.divisors.isdisjoint(factors):
            self.divisors.add(result)
        return result

    def divide(self, top: Value, bottom: Value) -> Value:
        above, below = _factors(bottom, self.divisors.__contains__)
        for factor in above:
            base, power = factor, 1.0
            if isinstance(factor, Node) and factor.op == "**" and factor in self.divisors:
                base, power = factor.operands[0], factor.operands[1].value
            if exponential := _exponential(base):
                complement = apply("EXPIT", -exponential.operands[0])
                self.partner[complement] = exponential
                self.waiting[complement] = self.loose.get(exponential, 0)
                top = self.product("*", top, self.product("**", complement, power))
            else:
                top = self.product("/", top, factor)
        for factor in below:
            top = self.product("*", top, factor)
        return top

    def pair_off(self, product: Value) -> Value:
        bits = self.loose.get(product, 0) & self.waiting.get(product, 0)
        if not bits:
            return product
        above, below = _factors(product, lambda n: bits & (self.loose.get(n, 0) | self.waiting.get(n, 0)))
        counts = Counter(above)
        for factor in list(counts):
            exponential = self.partner.get(factor)
            if exponential is not None and (pairs := min(counts[factor], counts[exponential])):
                counts.subtract({factor: pairs, exponential: pairs})
                counts[apply("EXPIT", exponential.operands[0])] += pairs
        if counts.total() == len(above):
            return product
        product = 1.0
        for factor in reversed(list(counts.elements())):
            product = self.product("*", product, factor)
        for factor in below:
            product = self.product("/", product, factor)
        return product


def coefficients(roots: Iterable[Value], nodes: Sequence[Node] | None = None) -> set[Node]:
    """The nodes that reach the roots only as linear terms of the argument of a logistic function."""
    other = {root for root in roots if isinstance(root, Node)}
    nodes = reachable(other) if nodes is None else nodes
    if not any(node.op == "EXPIT" for node in nodes):
        return set()
    for node in reversed(nodes):
        if node.op == "EXPIT":
            continue
        constant = [a.op == "CONSTANT" for a in node.operands]
        linear = (
            node.op in ("+", "-", "NEG", "SAME", "SELECT")
            or (node.op == "*" and any(constant))
            or (node.op == "/" and constant[1])
        )
        if node in other or not linear:
            other.update(node.operands)
    return set(nodes) - other
