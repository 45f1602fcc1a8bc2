"""Finds a formula's coefficients from values of the parameters that it sets, for a start or a truth."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from survivpy.fortran.declarations import Parameter
from survivpy.graph.links import LINKS
from survivpy.graph.nodes import Node
from survivpy.graph.operations import Array
from survivpy.model.constraints import Rules
from survivpy.model.covariates import folded

# How far inside the ends of a link a starting value is kept, and a true one.
START_MARGIN, TRUE_MARGIN = 0.01, 1e-12
_FITS = 1e-6  # on the scale of the link: values typed to seven digits are still met


class Regression(NamedTuple):
    coefficients: list[str]
    elements: list[str]
    matrix: Array
    link: str
    rivals: list[list[str]]
    individual: Array  # the coefficients of what differs between animals, of which a mean says nothing
    usual: float  # where an element starts, if a coefficient of zero would put it on a bound
    partners: Sequence[str] = ()  # what each element is offset from

    @np.errstate(all="ignore")
    def _linked(self, values: Mapping[str, float], edge: float) -> Array:
        y = np.array(
            [values.get(name, self.usual if edge == START_MARGIN else np.nan) for name in self.elements]
        )
        if self.link not in LINKS:
            rest = np.array([1 - sum(values.get(name, np.nan) for name in row) for row in self.rivals])
            return np.log(np.maximum(y, edge) / np.maximum(rest, edge))  # type: ignore[no-any-return]
        link = LINKS[self.link]
        y = np.clip(y, edge, 1 - edge) if link.of_probabilities else y
        linked = np.array([v if v != v else link.forward(v) for v in y.tolist()])
        if self.partners:
            linked -= self._replace(elements=list(self.partners), partners=())._linked(values, edge)
        return linked

    def solve(self, values: Mapping[str, float], edge: float) -> dict[str, float]:
        """By least squares, on values kept `edge` inside their range; if that is zero, only if they fit."""
        y, own = self._linked(values, edge), self.individual
        default = 0.0 if edge == START_MARGIN else np.nan
        beta = np.array([values.get(name, values.get(folded(name), default)) for name in self.coefficients])
        known = np.isfinite(y) & np.isfinite(self.matrix).all(1)
        if known.any():
            shared, rest = (
                self.matrix[known][:, ~own],
                y[known] - self.matrix[known][:, own] @ np.nan_to_num(beta[own]),
            )
            beta[~own], _, rank, _ = np.linalg.lstsq(shared, rest, rcond=None)
            fits = rank == shared.shape[1] and np.allclose(shared @ beta[~own], rest, atol=_FITS)
            if not edge and not (fits and np.isfinite(beta).all()):
                return {}
        else:
            beta[~own] = (
                [values.get(name, np.nan) for name in np.array(self.coefficients)[~own]]
                if own.any()
                else np.nan
            )
        return {
            name: value
            for name, value in zip(self.coefficients, beta.tolist(), strict=True)
            if value == value
        }


def regressions(rules: Rules, parameters: Sequence[Parameter]) -> tuple[Regression, ...]:
    def names(nodes: Sequence[Node]) -> list[str]:
        return [parameters[node.value].name.upper() for node in nodes]

    found = []
    for model in (model for model in rules.linear if model.elements):
        kind = parameters[next(iter(model.elements)).value].kind
        confined = (
            model.link in ("LOG", "IDENTITY") and kind != "real" and (kind, model.link) != ("positive", "LOG")
        )
        found.append(
            Regression(
                names(model.nodes),
                names(list(model.elements)),
                model.design.rows(list(model.elements.values()), {}),
                model.link,
                [names(model.rivals.get(node, [])) for node in model.elements],
                np.array([any(effect.each for effect, _ in c.parts) for c in model.design.columns], bool),
                0.5 if confined else np.nan,
                names(list(model.partners.values())),
            )
        )
    return tuple(found)
