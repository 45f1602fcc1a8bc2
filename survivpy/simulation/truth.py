"""A model at the true values that a job gives."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from survivpy.diagnostics import JobError, Notice, Place, listed
from survivpy.graph.operations import Array
from survivpy.inference.fitting import Fitted, Settings
from survivpy.model.constraints import ALL
from survivpy.model.covariates import OF_HISTORIES, folded
from survivpy.model.drawable import Drawable
from survivpy.model.problem import Problem
from survivpy.model.regression import TRUE_MARGIN
from survivpy.optimiser.likelihood import Likelihood
from survivpy.optimiser.searching.starts import fault_at
from survivpy.simulation.experiments import World, forms
from survivpy.simulation.individuals import Pilot
from survivpy.simulation.rewritten import Recipe


def _adjustments(given: Mapping[str, float], used: Mapping[str, float]) -> Iterator[Notice]:
    asked = {name: given[name.upper()] for name in used if name.upper() in given}
    changed = [
        name
        for name, value in asked.items()
        if not math.isclose(used[name], value, rel_tol=1e-6, abs_tol=1e-9)
    ]
    if changed:
        parts = listed(f"{name} is {used[name]:.6g} and not {asked[name]:.6g}" for name in changed)
        yield Notice(
            "truth-adjusted", f"The true values do not meet the simulation's constraints, so {parts}."
        )


def _slopes(problem: Problem) -> set[str]:
    """The coefficients of what differs between animals."""
    return {
        folded(name)
        for each in problem.regressions
        for name, own in zip(each.coefficients, each.individual, strict=True)
        if own
    }


def _spreads(problem: Problem) -> set[str]:
    return {folded(each.name) for each in problem.effects.spreads} if problem.effects else set()


def with_slopes(
    truth: Problem, others: Sequence[Problem], values: Mapping[str, float], place: Place | None
) -> Problem:
    """A slope means nothing without its formula, so a truth with no constraints borrows a fit's."""
    model = truth.origin.model
    own = {*model.animals.names, *OF_HISTORIES} - model.covariates.keys() if model.animals else set()
    given = {
        folded(name)
        for name, value in values.items()
        if value
        and ":" in name.partition("(")[0]
        and (":SD(" in name or own.intersection(re.findall(r"\w+", name.partition(":")[2].partition("[")[0])))
    }
    for problem in [truth] if truth.origin.constraints else [truth, *others]:
        if given <= _slopes(problem) | _spreads(problem):
            return problem
    how = "after CONSTRAINTS; in PROC SIMULATE" if place else "in one of the fits"
    names = listed(sorted(given - _slopes(truth) - _spreads(truth)))
    raise JobError(f"the truth gives a value to {names}, but has no formula for it. Write one {how}", place)


class Truth:
    """A model at known values of its parameters."""

    def __init__(
        self, problems: Sequence[Problem], values: Mapping[str, float], place: Place | None, expected: bool
    ) -> None:
        """The first problem is the truth's own. `problems` keeps the others, in the form to be fitted."""
        if expected and any(problem.outcomes for problem in problems):
            message = (
                "EXPECTED needs every possible outcome, and a fit of individuals lists only those seen. "
                "Give NSIM in its place"
            )
            raise JobError(message, place)
        if expected and any(problem.effects for problem in problems):
            raise JobError(
                "random effects have no one set of expected counts. Give NSIM in place of EXPECTED", place
            )
        rewritten = (study := problems[0].origin.model.study) and study.rewriter
        if expected and rewritten:
            message = (
                "EXPECTED cannot be used here, since the likelihood has the real number caught written into "
                "it. Give NSIM in its place"
            )
            raise JobError(message, place)
        own, *others = [Drawable(p, [], []) for p in problems] if expected else forms(problems)
        problem, self.problems = own.problem, [form.problem for form in others]
        x = problem.point(values, TRUE_MARGIN)
        x[len(x) - (problem.effects.shared if problem.effects else 0) :] = 0
        if missing := [name for name, value in zip(problem.names, x, strict=True) if math.isnan(value)]:
            how = "after INITIAL; as in ALL = 0.5; or RETAIN = a fit;" if place else 'as in "ALL = 0.5"'
            slopes = [name for name in missing if ":" in name.partition("(")[0]]
            if slopes and (problem.outcomes or problem.effects):
                how = (
                    f"after INITIAL; as in '{slopes[-1]}' = 0.2; or RETAIN = a fit;"
                    if place
                    else f"as in \"'{slopes[-1]}' = 0.2\""
                )
            raise JobError(f"a simulation needs a true value for {listed(missing)}. Give them {how}", place)
        self.likelihood = Likelihood(problem)
        with np.errstate(all="ignore"):
            self.data = self.likelihood.expected(problem.tape(x[None]))
            # The job's own histories are not used, so they need not be possible.
            self.data = self.data._replace(animals=np.zeros_like(self.data.animals))
            # Nor need a true population be as large as the real number caught.
            held = x.copy()
            for q in problem.quantities:
                if rewritten and q.above and q.variable is not None:
                    held[q.variable] = max(x[q.variable], q.above)
            if not np.isfinite(self.likelihood.at(held[None], self.data)[0]):
                raise fault_at(self.likelihood, self.data, held, problem.description, "at the true values,")
        reported = zip(problem.quantities, problem.report(x[None])[0].tolist(), strict=False)
        used = {q.name: value for q, value in reported if q.state != "unused"}
        # ALL is only a default. It says nothing true of what constraints set, or of what only a fit uses.
        named = {name: value for name, value in values.items() if value != values.get(ALL)}
        self.values = named | {name.upper(): value for name, value in used.items()}
        self._sloped = {name.partition(":")[0] for name in _slopes(problem)}
        self._drawn = {q.name for q in problem.quantities if q.random}
        study = problem.origin.model.study
        self._varying = study.unsimulated if study and own.observed else ()
        if study and any(each.lost.any() for each in own.observed):
            self._varying += study.after_losses
        self.world = World(own, x, self.problems, place)
        self.notices = [
            *_adjustments(named, {name: value for name, value in used.items() if name not in self._drawn}),
            *dict.fromkeys(n for f in (own, *others) for n in f.notices),
            *([Notice("follow-up-kept", study.caveat)] if study and study.caveat else []),
        ]
        self._pilot = Pilot(self.world.sources) if self.world.sources and not self.world.rewriter else None

    def fit(self, problem: Problem, settings: Settings, initial: Mapping[str, float]) -> Fitted:
        """A fit to the expected counts, which is where each replicate's fit starts."""
        usable = {name: value for name, value in self.values.items() if math.isfinite(value)}
        if world := self.world.random:
            # One data set, the same for every seed, shows what can be estimated and which fits are nested.
            recipe = Recipe(problem.origin.constraints, settings, usable | dict(initial), None, ())
            return world.fit(problem, recipe, world.draw(np.random.default_rng(0)), [])
        if self.world.rewriter:
            return Fitted(problem, settings, usable | dict(initial))
        problem = self._pilot(problem) if self._pilot else problem
        blank, shared = Likelihood(problem), problem.n_head
        counts = np.zeros((1, blank.size))
        counts[:, :shared] = self.data.counts[:, :shared]
        for row in np.flatnonzero((counts[0] > 0) & (blank.exposure == 0)).tolist():
            message = (
                f"the truth puts animals in this cell, but in the fit {settings.name} its probability is "
                "always zero"
            )
            raise JobError(message, problem.description.cells[row])
        data = self.data._replace(counts=counts, animals=blank.observed.animals)
        return Fitted(problem, settings, usable | dict(initial), data)

    def of(self, problem: Problem) -> Array:
        level = {name: 0.0 for name in _slopes(problem) if name.partition(":")[0] not in self._sloped}
        known = level | problem.completed(self.values | level, margin=0)
        # What depends on the effects has another true value in each replicate.
        known |= {name.upper(): math.nan for name in self._drawn}
        known |= {
            q.name.upper(): math.nan for q in problem.quantities if q.name.partition("(")[0] in self._varying
        }
        return np.array(
            [known.get(q.name.upper(), self.values.get(q.name.upper(), math.nan)) for q in problem.quantities]
        )
