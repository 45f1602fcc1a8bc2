"""A formula's terms, as R reads them, and what each name, sum and comparison in it stands for."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from survivpy.diagnostics import JobError, Notice, listed, suggest
from survivpy.fortran.arithmetic import COMPARISONS
from survivpy.fortran.scope import Symbol
from survivpy.graph.operations import OPERATIONS
from survivpy.language import syntax as s
from survivpy.language.outline import Line
from survivpy.model.compile import CompiledModel
from survivpy.model.covariates import ANIMAL, OF_HISTORIES
from survivpy.model.formulas import effects, individual
from survivpy.model.formulas.effects import Effect, Offsets
from survivpy.model.formulas.random_terms import RandomTerm, grouping, split_random
from survivpy.model.sessions import padded

Term = tuple[Effect, ...]  # their interaction; the empty term is the intercept

_MOST_TERMS = 256
_DEEPEST = 100
_FUNCTIONS = ("LOG", "LOG10", "SQRT", "EXP", "ABS", "SIN", "COS", "LOGIT", "MIN", "MAX")
_OURS = ("TREND", "SCALE", "FIRST", "I")
_ARITHMETIC = {"+": 1, "-": 1, "*": 2, "/": 2, "**": 3}  # how tightly each binds
_COMPARE: dict[str, Callable[..., Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "/=": operator.ne,
}


def names_in(node: s.Expression) -> list[s.Name]:
    nodes = [node]
    for each in nodes:
        nodes += s.children(each)
    return [each for each in nodes if isinstance(each, s.Name)]


class Terms:
    """Reads one formula. `found` has its fixed terms, lowest order first, and `random` the others."""

    def __init__(self, model: CompiledModel, family: Symbol, line: Line) -> None:
        line, random = split_random(line)
        self.model, self.family, self.line = model, family, line
        self.axes = {axis.name.upper(): k for k, axis in enumerate(family.axes) if axis.name}
        self.notices: list[Notice] = []
        self.effects: dict[str, Effect] = {}
        self._intercept = True
        terms = [term for term in self._expand(line.node.terms, 0) if term]
        if not terms and not self._intercept:
            raise self._error("this formula has no terms", line.node.terms)
        ordered = [tuple(e for name, e in self.effects.items() if name in term) for term in terms]
        self.found: list[Term] = [()] * self._intercept + sorted(ordered, key=len)
        self.random: list[RandomTerm] = []
        for node in random:
            term = RandomTerm(family.name, self._factors(grouping(node, line)), line.at(node.at))
            if any(term.key == other.key for other in self.random):
                raise self._error("this formula has these random effects already", node)
            self.random.append(term)

    def _factors(self, names: list[s.Name]) -> list[Effect]:
        """None at all for an effect of each animal."""
        if names[0].name.upper() != ANIMAL or ANIMAL in self.axes:
            return list({(effect := self._effect(name, 0)).name: effect for name in names}.values())
        if not self.model.animals:
            raise self._error(
                "(1|animal) needs a row for each animal, which these data or this model do not have", names[0]
            )
        return []

    def _error(self, message: str, node: s.Expression) -> JobError:
        return JobError(message, self.line.at(node.at))

    def _expand(self, node: s.Expression, depth: int) -> list[frozenset[str]]:
        if depth > _DEEPEST:
            raise self._error("this formula is too long", node)
        if isinstance(node, s.Constant):
            if node.value not in (0, 1):
                advice = "Arithmetic on a covariate goes inside I( ), as in I(mass - 20)"
                raise self._error(
                    f"the only numbers in a formula are 1, for an intercept, and 0. {advice}", node
                )
            self._intercept = bool(node.value)
            return [frozenset()] * self._intercept
        if not isinstance(node, s.Binary | s.Unary) or node.operator not in "+-*:":
            effect = self._effect(node, depth)
            if isinstance(node, s.Name) and node.name in ("Time", "Age") and node.name.upper() in self.axes:
                message = (
                    f"Letter case never matters, so {node.name} is the factor {effect.name}, with a "
                    "coefficient for "
                    f"each level. For RMark's {node.name}, a straight line, write TREND({effect.name})."
                )
                self.notices.append(Notice("factor-not-trend", message, self.line.piece.place.line))
            self.effects.setdefault(effect.name, effect)
            return [frozenset([effect.name])]
        left = self._expand(node.left, depth + 1) if isinstance(node, s.Binary) else []
        right = self._expand(s.children(node)[-1], depth + 1)
        if node.operator == "-":
            self._intercept = self._intercept and frozenset() not in right
            return [term for term in left if term not in right]
        crossed = [a | b for a in left for b in right] if node.operator != "+" else []
        found = list(dict.fromkeys([*left, *right] * (node.operator != ":") + crossed))
        if len(found) > _MOST_TERMS:
            raise self._error("this formula is too long", node)
        return found

    def _effect(self, node: s.Expression, depth: int) -> Effect:
        if depth > _DEEPEST:
            raise self._error("this formula is too long", node)
        try:
            if isinstance(node, s.Name):
                return self._named(node)
            if isinstance(node, s.Indexed):
                return self._function(node, depth + 1)
        except JobError as error:
            raise JobError(error.message, error.place or self.line.at(node.at)) from None
        if isinstance(node, s.Constant):
            return Effect(f"{node.value:.12g}", (), lambda *_: float(node.value))
        if isinstance(node, s.Binary) and node.operator in COMPARISONS:
            return self._comparison(node, depth + 1)
        if isinstance(node, s.Binary) and node.operator == "|":
            raise self._error("a random term is added to the whole formula, as in group + (1|time)", node)
        if not isinstance(node, s.Binary | s.Unary) or node.operator not in _ARITHMETIC:
            raise self._error("this has no meaning in a formula", node)
        parts = [self._number(child, depth + 1) for child in s.children(node)]
        texts = []
        for k, (child, part) in enumerate(zip(s.children(node), parts, strict=True)):
            own = _ARITHMETIC.get(child.operator, 4) if isinstance(child, s.Binary | s.Unary) else 4
            last = k == len(parts) - 1
            texts.append(
                f"({part.name})"
                if own < _ARITHMETIC[node.operator] + (last != (node.operator == "**"))
                else part.name
            )
        if isinstance(node, s.Unary):
            return self._computed(
                node.operator + texts[0], np.negative if node.operator == "-" else np.positive, parts, node
            )
        return self._computed(node.operator.join(texts), OPERATIONS[node.operator].value, parts, node)

    def _computed(
        self, name: str, function: Callable[..., Any], parts: list[Effect], node: s.Expression
    ) -> Effect:
        if any(part.node for part in parts):
            raise self._error(
                "caught is 0 or 1 already: use it alone, or in an interaction such as caught:mass", node
            )
        return effects.computed(name, function, parts, functools.partial(self._error, node=node))

    def _number(self, node: s.Expression, depth: int) -> Effect:
        effect = self._effect(node, depth)
        if effect.levels:
            advice = (
                f"TREND({effect.name}) counts its levels from 0, and ({effect.name} == "
                f"{effect.levels[0]}) is 1 for one of them"
            )
            raise self._error(f"{effect.name} is a factor, and this needs a number: {advice}", node)
        return effect

    def _named(self, node: s.Name, first: bool = False) -> Effect:
        key, model, family, place = node.name.upper(), self.model, self.family, self.line.at(node.at)
        own = model.animals.names if model.animals else {}
        if key in self.axes:
            if key in own and key not in ("TIME", "GROUP", "STATE"):
                message = (
                    f"{node.name} is taken as the axis of {family.name}, not as the data's column. "
                    "Rename the column to use it."
                )
                self.notices.append(Notice("column-hidden", message, place.line))
            return effects.of_axis(family, self.axes[key])
        if covariate := model.covariates.get(key):
            return effects.of_covariate(
                family, padded(covariate, family, model.sessions), covariate.place.line
            )
        if model.animals and key in own:
            return individual.of_column(model.animals, key, family, first, place, model.sessions)
        if model.animals and key in OF_HISTORIES:
            return individual.of_history(model, model.animals, key, family, place)
        raise self._unknown(node)

    def _unknown(self, node: s.Name) -> JobError:
        model, family, key = self.model, self.family, node.name.upper()
        axes = [axis.name for axis in family.axes if axis.name]
        covariates = [c.name for c in model.covariates.values()] + list(
            model.animals.names.values() if model.animals else ()
        )
        has = f"Its axes are: {listed(axes)}." if axes else "Name its axes, as in PARAMETERS PHI(time=1:6)."
        has += f" The covariates are: {listed(covariates, 12)}." * bool(covariates)
        near = model.hints.get(key) or suggest(node.name, [*axes, *covariates]).strip()
        if (other := model.scope.symbols.get(key)) and other.role == "parameter":
            near = (
                f"A family stands alone, as in {family.name} ~ {other.name}, or with + "
                "recapture for an offset."
            )
        opening = f"{node.name} is neither a covariate nor an axis of {family.name}."
        return self._error(" ".join(filter(None, [opening, near, has])), node)

    def _function(self, node: s.Indexed, depth: int) -> Effect:
        name, arguments = node.name.upper(), node.arguments
        if name not in (*_OURS, *_FUNCTIONS):
            known = listed([*_OURS, *_FUNCTIONS], 20)
            raise JobError(
                f"a formula has no function {node.name}, only {known}.{suggest(name, [*_OURS, *_FUNCTIONS])}"
            )
        if len(arguments) != 1 + (name in ("MIN", "MAX")):
            raise JobError(
                f"{name} takes {'two arguments' if name in ('MIN', 'MAX') else 'one argument'} in a formula"
            )
        if name in ("TREND", "FIRST"):
            if not isinstance(arguments[0], s.Name):
                raise JobError(
                    f"{name} takes a name, as in {'TREND(time)' if name == 'TREND' else 'FIRST(mass)'}"
                )
            inner = self._named(arguments[0], first=name == "FIRST")
            if name == "FIRST":
                if not inner.each or inner.axes:
                    raise JobError(f"FIRST takes one column of the data, and {inner.name} is not one")
                return inner._replace(name=f"FIRST({inner.name})")
            if not inner.levels:
                raise JobError(f"{inner.name} is a number already, so write it without TREND")
            return effects.scored(f"TREND({inner.name})", inner, np.arange(float(len(inner.levels))))
        parts = [self._number(argument, depth) for argument in arguments]
        text = f"{name}({','.join(part.name for part in parts)})"
        if name == "SCALE":
            return self._computed(text, self._scaling(parts[0]), parts, node)
        return self._computed(text, np.positive if name == "I" else OPERATIONS[name].value, parts, node)

    def _scaling(self, effect: Effect) -> Callable[[Any], Any]:
        """One centre and one unit for all times, so that a coefficient means the same at each."""
        spots: dict[Offsets, Offsets] = {effect.key(at): at for _, at in self.family.elements()}
        if effect.each and self.model.animals:
            values = np.concatenate([effect.each(at) for at in spots.values()])
            counts = np.tile(self.model.animals.counts, len(spots))
        else:
            values, counts = np.array([effect.typical(at, {}) for at in spots.values()]), np.ones(len(spots))
        centre, total = individual.mean(values, counts), counts[~np.isnan(values)].sum()
        unit = np.sqrt(individual.mean((values - centre) ** 2, counts) * total / max(total - 1, 1))
        if not unit > 1e-12 * abs(centre):
            raise JobError(f"{effect.name} is constant, so it cannot be scaled")
        return lambda value: (value - centre) / unit

    def _comparison(self, node: s.Binary, depth: int) -> Effect:
        left, compare = self._effect(node.left, depth), _COMPARE[node.operator]
        if not left.levels:
            right = self._number(node.right, depth)
            return self._computed(f"({left.name}{node.operator}{right.name})", compare, [left, right], node)
        numbered = all(level.lstrip("-").isdigit() for level in left.levels)
        if isinstance(node.right, s.Constant) and numbered:
            text = f"{node.right.value:.12g}"
            holds = compare(np.array(list(map(float, left.levels))), node.right.value)
        elif isinstance(node.right, s.Name | s.Text | s.Constant):
            try:
                chosen = int(effects.set_level(left.name, left.levels, node.right[0]).argmax())
            except JobError as error:
                raise self._error(error.message, node.right) from None
            text, holds = left.levels[chosen], compare(np.arange(len(left.levels)), chosen)
        else:
            raise self._error(f"{left.name} is a factor: compare it with one of its levels", node.right)
        name = f"({left.name}{node.operator}{text})"
        if holds.all() or not holds.any():
            span = f"{left.levels[0]} to {left.levels[-1]}"
            raise self._error(
                f"{name} is {'always' if holds.any() else 'never'} true, as {left.name} runs from "
                f"{span} for {self.family.name}",
                node,
            )
        return effects.scored(name, left, holds.astype(float))
