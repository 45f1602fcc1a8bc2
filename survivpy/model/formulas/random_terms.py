"""Terms such as (1|time) and (1|animal): a standard deviation times a standard normal for each level."""

import zlib
from collections.abc import Callable, Sequence

import numpy as np

from survivpy.diagnostics import JobError, Place
from survivpy.fortran.declarations import Kind
from survivpy.graph.nodes import Node, Value, apply
from survivpy.graph.operations import Array
from survivpy.graph.rows.blocks import merge
from survivpy.graph.rows.columns import column, leaf
from survivpy.language import syntax as s
from survivpy.language.outline import Line
from survivpy.model.covariates import ANIMAL, Animals
from survivpy.model.formulas.effects import Effect, Offsets, Setting

MOST_LEVELS = 1_000  # of a factor among animals, whose effects are all in one dense matrix
Declare = Callable[[str, Kind], Node]


def split_random(line: Line) -> tuple[Line, list[s.Binary]]:
    """A formula without the random terms that are added to it, and those terms."""
    found: list[s.Binary] = []

    def without(node: s.Expression) -> s.Expression | None:
        added: list[tuple[s.Binary, s.Expression]] = []
        while isinstance(node, s.Binary) and node.operator in ("+", "-"):
            added.append((node, node.right))
            node = node.left
        rest = None if _is_random(node) else node
        found.extend([node] * (rest is None))  # type: ignore[list-item]
        for parent, right in reversed(added):
            if parent.operator == "+" and _is_random(right):
                found.append(right)  # type: ignore[arg-type]
            else:
                rest = parent._replace(left=rest or s.Constant(1, parent.at))
        return rest

    fixed = without(line.node.terms) or s.Constant(1, line.node.terms.at)
    return line._replace(node=line.node._replace(terms=fixed)), found


def _is_random(node: s.Expression) -> bool:
    return isinstance(node, s.Binary) and node.operator == "|"


def grouping(term: s.Binary, line: Line) -> list[s.Name]:
    if not (isinstance(term.left, s.Constant) and term.left.value == 1):
        raise JobError("only an intercept can be random, as in (1|time)", line.at(term.left.at))
    todo, names = [term.right], []
    while todo:
        node = todo.pop()
        if isinstance(node, s.Binary) and node.operator == ":":
            todo += [node.right, node.left]
        elif isinstance(node, s.Name):
            names.append(node)
        else:
            message = (
                "after | comes a factor, or several joined by colons. Give each set of effects a term "
                "of its own, as in (1|time) + (1|group:time)"
            )
            raise JobError(message, line.at(node.at))
    if len(names) > 1 and any(name.name.upper() == ANIMAL for name in names):
        raise JobError("an animal keeps one effect for life, so write (1|animal) alone", line.at(term.at))
    return names


def check_link(term: "RandomTerm", link: str, kind: Kind) -> None:
    allowed = {"real": ("IDENTITY", "LOG"), "positive": ("LOG",)}.get(kind, ())
    if link in ("IDENTITY", "LOG") and link not in allowed:
        message = f"with LINK={link}, a normal effect could carry a parameter past its bounds. Leave LINK out"
        raise JobError(message, term.place)


class RandomTerm:
    """With no `factors` it is an animal's own effect. A number among them is taken as a label."""

    def __init__(self, family: str, factors: Sequence[Effect], place: Place) -> None:
        self.factors, self.place = factors, place
        self.label = f"{family}:{':'.join(factor.name for factor in factors) or 'animal'}"
        self.name = f"{family}:sd({self.label.partition(':')[2]})"
        self.key = frozenset(factor.name for factor in factors)
        self.covariates = frozenset().union(*(factor.covariates for factor in factors))
        self.individual = not factors or any(factor.each for factor in factors)
        self.divides = any(factor.each or factor.name.upper() == "GROUP" for factor in factors)
        self.met: set[Node] = set()  # the effects that the likelihood has
        self.own: Node | None = None
        self._effects: dict[tuple[float, ...], Node] = {}
        self._values: dict[Offsets, Value] = {}

    def declare(
        self, declare: Declare, elements: Sequence[Offsets], needs: Sequence[Array], animals: Animals | None
    ) -> None:
        """`needs` says for each element which animals use it or, if all are alike, whether any does."""
        self.deviation = declare(self.name, "positive")
        if not self.factors:
            assert animals
            # A draw that is the same in every fit, with which they can be compared.
            serial = zlib.crc32(self.label.encode())
            draw = np.random.default_rng(serial).standard_normal(len(animals.counts))
            self.own = leaf(self.deviation.graph, draw, -1 - serial)
        for at, need in zip(elements, needs, strict=True):
            self._values[at] = self.deviation * (self.own or self._picked(declare, at, need))

    def _level(self, factor: Effect, at: Offsets, setting: Setting) -> float:
        value = factor.typical(at, setting)
        return float(value.argmax() if factor.levels else value)

    def _key(self, at: Offsets, setting: Setting) -> tuple[float, ...]:
        return tuple(self._level(factor, at, setting) for factor in self.factors)

    def _effect(self, declare: Declare, key: tuple[float, ...]) -> Node:
        if key not in self._effects:
            words = (
                f.levels[int(v)] if f.levels else f"{v:.12g}" for f, v in zip(self.factors, key, strict=True)
            )
            self._effects[key] = declare(f"{self.label}[{','.join(words)}]", "random")
        return self._effects[key]

    def _picked(self, declare: Declare, at: Offsets, need: Array) -> Value:
        if not self.individual:
            effect = self._effect(declare, self._key(at, {}))
            self.met |= {effect} if need.any() else set()
            return effect
        codes = [f.each(at) if f.each else np.full(len(need), self._level(f, at, {})) for f in self.factors]
        for factor, values in zip(self.factors, codes, strict=True):
            if factor.missing and (gaps := need & np.isnan(values)).any():
                raise factor.missing(at, int(gaps.argmax()))
        rows = np.flatnonzero(~np.isnan(codes).any(0))
        if not len(rows):
            return 0.0
        firsts, kinds = merge([values[rows] for values in codes], len(rows))
        if len(firsts) > MOST_LEVELS:
            message = (
                f"this has {len(firsts):,} levels, and the most is {MOST_LEVELS:,}. For an effect of "
                "each animal, write (1|animal)"
            )
            raise JobError(message, self.place)
        effects = [self._effect(declare, tuple(float(values[rows[k]]) for values in codes)) for k in firsts]
        self.met |= {effects[k] for k in np.unique(kinds[need[rows]]).tolist()}
        which = np.zeros(len(need), np.intp)
        which[rows] = kinds + 1
        return apply("PICK", column(effects[0].graph, which), 0.0, *effects)

    def for_each_animal(self, at: Offsets) -> Value:
        """What it adds to an element's linear part."""
        return self._values[at]

    def typical(self, at: Offsets, setting: Setting) -> Value:
        """An effect that differs between animals is zero, unless the setting says which level is meant."""
        if not self.factors or any(f.each and not f.covariates <= setting.keys() for f in self.factors):
            return 0.0
        effect = self._effects.get(self._key(at, setting))
        return np.nan if effect is None else self.deviation * effect
