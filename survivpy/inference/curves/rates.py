"""Each parameter that a covariate moves, over that covariate's range."""

import functools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survivpy.diagnostics import JobError
from survivpy.graph.interface import Function
from survivpy.graph.links import LINKS
from survivpy.graph.nodes import Graph, Node, Value, dependants, reachable
from survivpy.graph.operations import Array
from survivpy.graph.rows.composite import make_tape
from survivpy.inference.choosing.averages import MOST_CURVES, with_points
from survivpy.inference.choosing.scales import Scale, scale_of
from survivpy.inference.curves.spreads import blank_curve
from survivpy.inference.findings import predicted
from survivpy.inference.fitting import Fitted
from survivpy.model.applied import Applied
from survivpy.model.covariates import AGEDAY1, NESTAGE
from survivpy.model.formulas.linear import LinearModel
from survivpy.model.formulas.predictions import Wanted
from survivpy.results import Curve, Estimate, Fit


class _Moved(NamedTuple):
    """A parameter that depends on the covariate."""

    item: Estimate
    node: Node
    value: Value  # in terms of the stand-ins for linear parts


_Line = tuple[list[Estimate], Array, Array]  # the parameters that share it, its estimates and their errors


class Curves:
    """Makes them for the fits of one model, which share the covariates' ranges and many design matrices."""

    def __init__(self) -> None:
        self._blanks: dict[str, Curve | None] = {}
        self._rows: dict[Hashable, Array] = {}

    def of(self, fitted: Fitted, fit: Fit) -> Iterator[Curve]:
        applied = fitted.problem.predictor.applied
        keys = applied.rules.covariates if fit.converged else set()
        for key in sorted(keys - {AGEDAY1} if NESTAGE in keys else keys):
            if key not in self._blanks:
                self._blanks[key] = blank_curve(applied.original, key)
            if blank := self._blanks[key]:
                moved = _moved(applied, fit, key)
                lines = self._linear(fitted, fit, key, blank.values, moved)
                if lines is None:
                    lines = _predicted(fitted, fit, key, blank.values, moved)
                for items, estimate, se in lines:
                    curve = replace(blank, name=items[0].name, members=tuple(item.name for item in items))
                    yield with_points(curve, estimate, se, scale_of(items[0]) or Scale("identity"))

    def _linear(
        self, fitted: Fitted, fit: Fit, key: str, grid: Sequence[float], moved: Sequence[_Moved]
    ) -> list[_Line] | None:
        """The usual case, a link of estimated coefficients, which is many times quicker than PREDICT."""
        problem, rules = fitted.problem, fitted.problem.predictor.applied.rules
        if problem.effects or any(key in each.covariates for each in rules.implied):
            return None
        estimated = {item.name for item in fit.coefficients if item.se}
        index = {node: k for k, node in enumerate(problem.variables)}
        sources: dict[Value, tuple[LinearModel, Array]] = {}
        for linear in (each for each in rules.linear if key in each.covariates and each.link in LINKS):
            if all(each.name in estimated and each.node in index for each in linear.coefficients):
                for leaf, rows in zip(linear.stand_ins, self._design(linear, fit, key, grid), strict=True):
                    sources[LINKS[linear.link].inverse(leaf)] = linear, rows
        if any(each.value not in sources for each in moved):
            return None
        covariance, lines = fitted.found.best.covariance[0] * fit.c_hat, []
        matrix = problem.frame.matrix if problem.frame else np.eye(len(fitted.x))
        for group in _grouped(moved, [(id(a), b.tobytes()) for a, b in (sources[m.value] for m in moved)]):
            linear, rows = sources[group[0].value]
            rows = rows @ matrix[[index[node] for node in linear.nodes]]
            point = _inverse(linear.link).linearise((rows @ fitted.x)[:, None])
            variance = ((rows @ covariance) * rows).sum(1)
            se = np.abs(point.gradient(np.ones((len(rows), 1)))[:, 0]) * np.sqrt(np.maximum(variance, 0))
            lines.append(([each.item for each in group], point.outputs[:, 0], se))
        return lines

    def _design(self, linear: LinearModel, fit: Fit, key: str, grid: Sequence[float]) -> Array:
        """(stand-ins, values, coefficients), with NaN where the data do not determine a row."""
        design, elements = linear.design, list(linear.stand_ins.values())
        terms = tuple(term for term in fit.terms if term.partition(":")[0] == linear.family)
        if (spot := (linear.family, key, terms, tuple(design.names), tuple(elements))) not in self._rows:
            rows = np.full((len(elements), len(grid), len(design.names)), np.nan)
            for k, value in enumerate(grid):
                try:
                    known = design.determined(elements, {key: value})
                    rows[known, k] = design.rows(elements, {key: value})[known]
                except JobError:  # such as the logarithm of a value that no likelihood needed
                    continue
            self._rows[spot] = rows
        return self._rows[spot]


@functools.cache
def _inverse(link: str) -> Function:
    leaf = Graph().leaf("PARAMETER", 0)
    return make_tape([leaf], [LINKS[link].inverse(leaf)])


def _moved(applied: Applied, fit: Fit, key: str) -> list[_Moved]:
    rules, changes, parameters = applied.rules, applied.resolution.changes, applied.original.parameters
    pooled = {each.family for each in rules.implied if key in each.covariates}
    sources = [leaf for linear in rules.linear if key in linear.covariates for leaf in linear.stand_ins]
    sources += [each.node for each in parameters if each.name.partition("(")[0] in pooled]
    reached = dependants(reachable(changes.values()), sources)
    items = {item.name: item for item in fit.parameters if item.estimate is not None}
    found = (
        _Moved(items[p.name], p.node, _bare(changes.get(p.node, p.node)))
        for p in parameters
        if p.name in items
    )
    return [each for each in found if each.value in reached]


def _bare(value: Value) -> Value:
    while isinstance(value, Node) and value.op == "SAME":
        value = value.operands[0]
    return value


def _grouped(moved: Sequence[_Moved], keys: Sequence[Hashable]) -> list[list[_Moved]]:
    families: dict[str, dict[Hashable, list[_Moved]]] = {}
    for each, key in zip(moved, keys, strict=True):
        families.setdefault(each.item.name.partition("(")[0], {}).setdefault(key, []).append(each)
    return [group for groups in families.values() for group in list(groups.values())[:MOST_CURVES]]


def _predicted(fitted: Fitted, fit: Fit, key: str, grid: Sequence[float], moved: list[_Moved]) -> list[_Line]:
    """As PREDICT would give them. Values at which it would refuse are left without estimates."""
    applied, nodes = fitted.problem.predictor.applied, [each.node for each in moved]
    at: dict[int, list[Value]] = {}
    for k, value in enumerate(grid):
        try:
            at[k] = applied.at(nodes, {key: value})
        except JobError:
            continue
    keys = [tuple(None if v[j] != v[j] else v[j] for v in at.values()) for j in range(len(moved))]
    groups = _grouped(moved, keys)
    names = [group[0].item.name for group in groups]
    points = np.full((2, len(groups), len(grid)), np.nan)
    if at and groups:
        found = predicted(fitted, [Wanted(names, {key: grid[k]}, str(k), None) for k in at], fit.c_hat)
        numbers = [(None, None) if e.status == "redundant" else (e.estimate, e.se) for e in found]
        points[:, :, list(at)] = np.array(numbers, float).reshape(len(at), len(groups), 2).T
    return [([each.item for each in group], points[0, k], points[1, k]) for k, group in enumerate(groups)]
