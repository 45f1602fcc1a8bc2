"""Replicates of a study whose likelihood has totals of its data written into it: each is a new study."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from survivpy.diagnostics import JobError
from survivpy.graph.operations import Array
from survivpy.inference.estimates import REDUNDANT, Reporter
from survivpy.inference.fitting import Fitted, Settings
from survivpy.model.assembly import build_problem
from survivpy.model.compile import CompiledModel
from survivpy.model.problem import Problem
from survivpy.optimiser.confirm import BETTER
from survivpy.optimiser.likelihood import Data
from survivpy.simulation.chains import Drawn, Source
from survivpy.simulation.replicates import Outcome, joined

Rewrite = Callable[[Array, Array, Array], CompiledModel]


class Recipe(NamedTuple):
    constraints: Any
    settings: Settings
    initial: Mapping[str, float]
    names: tuple[str, ...] | None  # the quantities to keep; without them, only the likelihood is
    nested: tuple[int, ...]  # earlier fits


class Rewriting(NamedTuple):
    source: Source
    rewrite: Rewrite
    recipes: Sequence[Recipe]
    seed: int

    def run(self, count: int, rng: np.random.Generator) -> list[Outcome]:
        drawn = self.source.draw(count, rng)
        return joined([self._replicate(drawn.between(k, k + 1)) for k in range(count)])

    def _replicate(self, drawn: Drawn) -> list[Outcome]:
        try:
            model = rewritten_model(self.rewrite, self.source, drawn)[0]
            model, fits = model.by_animal() if model.by_animal else model, list[Fitted]()
            for recipe in self.recipes:
                fits.append(refitted(build_problem(model, recipe.constraints), recipe, fits))
            return [outcome_of_fit(*pair) for pair in zip(self.recipes, fits, strict=True)]
        except JobError:  # data that the study refuses are a failed replicate, and are counted as one
            return [failed(len(recipe.names or ())) for recipe in self.recipes]


def rewritten_model(rewrite: Rewrite, source: Source, drawn: Drawn) -> tuple[CompiledModel, Drawn]:
    """The study of one data set, and its histories with a row for each different one."""
    if not len(drawn.kind):
        raise JobError("no animal was caught")
    firsts, which = drawn.union()
    drawn = Drawn(*(part[firsts] for part in drawn))._replace(counts=np.bincount(which, drawn.counts))
    signed = np.where(drawn.lost, -drawn.counts, drawn.counts)
    return rewrite(source.rows[drawn.kind], drawn.events, signed), drawn


def outcome_of_fit(recipe: Recipe, fitted: Fitted) -> Outcome:
    problem, best, c_hat = fitted.problem, fitted.found.best, fitted.c_hat()
    value, se, status, above = failed(len(recipe.names or ()))[-4:]
    if recipe.names is not None:
        found = Reporter(problem, fitted.structure)(best, np.array([c_hat]))
        index = {q.name: k for k, q in enumerate(problem.quantities)}
        for k, name in enumerate(recipe.names):
            if name in index:
                value[0, k], se[0, k], status[0, k] = (part[0, index[name]] for part in found)
                above[0, k] = problem.quantities[index[name]].above
    on_bound = bool(fitted.likelihood.on_bounds(fitted.x).any() or best.binding.any())
    on_bound = on_bound or any(flat.runaway.any() for flat in best.flat.values())
    kernel = fitted.value + fitted.likelihood.constant(fitted.data)[0]
    head = (fitted.converged, kernel, math.nan, c_hat, on_bound)
    return Outcome._make([*(np.array([each]) for each in head), value, se, status, above])


def refitted(problem: Problem, recipe: Recipe, earlier: Sequence[Fitted], data: Data | None = None) -> Fitted:
    fitted = Fitted(problem, recipe.settings._replace(starts=1), recipe.initial, data)
    if not fitted.converged:
        fitted = Fitted(problem, recipe.settings._replace(starts=4), recipe.initial, data)
    for smaller in (earlier[k] for k in recipe.nested if earlier[k].value > fitted.value + BETTER):
        other = Fitted(problem, fitted.settings, {**recipe.initial, **smaller.values(smaller.x)}, data)
        fitted = other if other.value > fitted.value else fitted
    return fitted


def failed(n: int) -> Outcome:
    no, unknown = np.zeros(1, bool), np.full(1, np.nan)
    value, se = np.full((2, 1, n), np.nan)
    return Outcome(
        no, unknown, unknown, unknown, no, value, se, np.full((1, n), REDUNDANT, np.int8), np.zeros((1, n))
    )
