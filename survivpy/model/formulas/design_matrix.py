"""A formula's terms and design matrix, as R reads them."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from survivpy.diagnostics import JobError, counted, listed, suggest
from survivpy.fortran.scope import Symbol
from survivpy.graph.operations import Array
from survivpy.language import syntax as s
from survivpy.language.outline import Line
from survivpy.model.compile import Covariate

_MOST_TERMS = 256


class Effect(NamedTuple):
    """An axis as a factor or, with `values`, a number for each of its levels."""

    name: str
    axis: int
    values: tuple[float, ...] | None = None


Term = tuple[Effect, ...]  # their interaction; the empty term is the intercept


def terms_of(line: Line, family: Symbol, covariates: Mapping[str, Covariate]) -> list[Term]:
    """The terms of a formula, lowest order first."""
    effects: dict[Effect, int] = {}
    intercept = True

    def expand(node: s.Expression, depth: int) -> list[frozenset[Effect]]:
        nonlocal intercept
        if depth > 100:
            raise JobError("this formula is too long", line.at(node.at))
        if isinstance(node, s.Constant):
            if node.value not in (0, 1):
                raise JobError(
                    "the only numbers in a formula are 1, for an intercept, and 0", line.at(node.at)
                )
            intercept = bool(node.value)
            return [frozenset()] * intercept
        if not isinstance(node, s.Binary | s.Unary):
            effect = _effect(node, line, family, covariates)
            effects.setdefault(effect, len(effects))
            return [frozenset([effect])]
        left = expand(node.left, depth + 1) if isinstance(node, s.Binary) else []
        right = expand(s.children(node)[-1], depth + 1)
        if node.operator == "-":
            intercept = intercept and frozenset() not in right
            return [term for term in left if term not in right]
        crossed = [a | b for a in left for b in right] if node.operator != "+" else []
        found = list(dict.fromkeys([*left, *right] * (node.operator != ":") + crossed))
        if len(found) > _MOST_TERMS:
            raise JobError("this formula is too long", line.at(node.at))
        return found

    found = [tuple(sorted(term, key=effects.__getitem__)) for term in expand(line.node.terms, 0) if term]
    if not found and not intercept:
        raise JobError("this formula has no terms", line.at(line.node.terms.at))
    return [()] * intercept + sorted(found, key=len)


def _effect(node: s.Expression, line: Line, family: Symbol, covariates: Mapping[str, Covariate]) -> Effect:
    axes = {axis.name.upper(): k for k, axis in enumerate(family.axes) if axis.name}
    names = [axis.name for axis in family.axes if axis.name]
    has = f"Its axes are: {listed(names)}." if names else "Name its axes, as in PARAMETERS PHI(time=1:6)."
    place = line.at(node.at)
    if isinstance(node, s.Indexed):
        argument = node.arguments[0] if len(node.arguments) == 1 else None
        if node.name.upper() != "TREND" or not isinstance(argument, s.Name):
            raise JobError("the only function in a formula is TREND, of an axis, as in TREND(time)", place)
        if argument.name.upper() not in axes:
            raise JobError(f"{family.name} has no axis {argument.name}. {has}", line.at(argument.at))
        k = axes[argument.name.upper()]
        return Effect(f"TREND({family.axes[k].name})", k, tuple(map(float, range(family.axes[k].size))))
    assert isinstance(node, s.Name)
    if node.name.upper() in axes:
        k = axes[node.name.upper()]
        return Effect(str(family.axes[k].name), k)
    covariate = covariates.get(node.name.upper())
    if covariate is None:
        near = suggest(node.name, [*names, *(c.name for c in covariates.values())])
        raise JobError(f"{node.name} is neither a covariate nor an axis of {family.name}.{near} {has}", place)
    if covariate.axis.upper() not in axes:
        raise JobError(
            f"{covariate.name} varies by {covariate.axis}, which is no axis of {family.name}", place
        )
    k = axes[covariate.axis.upper()]
    if len(covariate.values) != family.axes[k].size:
        message = (
            f"{covariate.name} has {counted(len(covariate.values), 'value')} on line {covariate.place.line}, "
            f"but {family.name} has {counted(family.axes[k].size, 'level')} of {covariate.axis}"
        )
        raise JobError(message, place)
    return Effect(covariate.name, k, covariate.values)


def _has_baseline(effect: Effect, term: Term, earlier: Sequence[Term]) -> bool:
    """R's rule: a factor loses its first level where an earlier term holds the rest of this one."""
    rest = set(term) - {effect}
    if not rest:
        return any(all(other.values is None for other in each) for each in earlier)
    return any(rest <= set(each) for each in earlier)


def _columns(
    terms: Sequence[Term], family: Symbol, offsets: Array, used: Array
) -> Iterator[tuple[str, Array]]:
    """Every column of every term, in R's order. Baselines come last, so that they are found aliased."""
    for number, term in enumerate(terms):
        choices = []
        for effect in term:
            along, labels = offsets[:, effect.axis], family.axes[effect.axis].labels()
            if effect.values is None:
                base = (
                    along[used].min(initial=len(labels))
                    if _has_baseline(effect, term, terms[:number])
                    else -1
                )
                choices.append(
                    [(k == base, f"{effect.name}[{label}]", along == k) for k, label in enumerate(labels)]
                )
            else:
                choices.append([(False, effect.name, np.array(effect.values)[along])])
        products = [parts[::-1] for parts in itertools.product(*reversed(choices))]
        for parts in sorted(products, key=lambda parts: any(part[0] for part in parts)):
            column = np.prod([np.ones(len(offsets)), *(part[2] for part in parts)], 0)
            yield ":".join(part[1] for part in parts) or "Intercept", column


class Design(NamedTuple):
    names: list[str]
    matrix: Array  # (elements, names)
    predictable: Array  # the elements whose rows the used ones determine


def design(terms: Sequence[Term], family: Symbol, offsets: Array, used: Array) -> Design:
    """The design matrix over the given elements, less the columns that are aliased on the used ones."""
    names, kept, dropped = [], [], []
    basis = np.zeros((0, int(used.sum())))
    for name, column in _columns(terms, family, offsets, used):
        left = column[used]
        for _ in range(2):
            left = left - basis.T @ (basis @ left)
        if np.linalg.norm(left) > 1e-10 * np.linalg.norm(column[used]):
            basis = np.vstack([basis, left / np.linalg.norm(left)])
            names.append(name)
            kept.append(column)
        else:
            dropped.append(column)
    matrix = np.array(kept).reshape(len(kept), len(offsets)).T
    predictable = np.ones(len(offsets), bool)
    if dropped and not used.all():
        aliased = np.array(dropped).T
        error = matrix @ np.linalg.lstsq(matrix[used], aliased[used], rcond=None)[0] - aliased
        predictable = used | (np.abs(error) <= 1e-7 * np.abs(aliased).max(0)).all(1)
    return Design(names, matrix, predictable)
