"""One fit: its start, the search for its maximum, and the count of its parameters."""

import copy
import functools
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, cast

import numpy as np

from survivpy.diagnostics import JobError, Notice, Place
from survivpy.graph.operations import Array
from survivpy.inference import adequacy, classes, goodness
from survivpy.inference.identifiability import Structure, full_rank, structure
from survivpy.model.problem import Problem, spread
from survivpy.optimiser.climbing.peaks import Effort
from survivpy.optimiser.confirm import Information
from survivpy.optimiser.likelihood import Data, Likelihood
from survivpy.optimiser.searching.magnitudes import explore
from survivpy.optimiser.searching.search import Search, default_starts, search
from survivpy.optimiser.searching.starts import first_start

if TYPE_CHECKING:
    from survivpy.optimiser.laplace.marginal import Marginal


_EXPLORED = 20  # unbounded parameters; among more, a blind search finds nothing
_EXPLORING = 10_000  # about how many evaluations that search takes
_MARGINAL_TOLERANCE = 1e-10  # a determinant's slopes come from differences, and allow no less


class Settings(NamedTuple):
    """The options of a fit."""

    name: str
    place: Place | None = None
    covariance: bool = True
    maxfn: int | None = None
    nsig: int = 6
    profile: bool = False
    starts: int | None = None
    seed: int | None = None
    chat: float | Literal["PEARSON", "FLETCHER"] | None = None
    information: Information = "observed"
    bootstrap: int | None = None

    @property
    def given_c_hat(self) -> float:
        """One, unless CHAT is a number."""
        return 1.0 if isinstance(self.chat, str) else self.chat or 1.0

    @property
    def effort(self) -> Effort:
        return Effort(10.0 ** -min(2 * max(self.nsig, 6) + 2, 22), self.maxfn or math.inf)


def _without_effects(joint: Problem) -> Problem:
    if not joint.effects:
        return joint
    from survivpy.inference.effects.integration import without_effects

    return without_effects(joint)


class Fitted:
    """A problem with the best maximum found so far for one data set."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        initial: Mapping[str, float],
        data: Data | None = None,
        wait: bool = False,
    ):
        """With `wait`, a fit without random effects leaves its caller to run a `quest` and `accept` it."""
        self.problem, self.settings = problem, settings
        self.likelihood = Likelihood(problem)
        if problem.effects and settings.information == "expected":
            message = "random effects leave no expected information to be had. Leave INFORMATION out"
            raise JobError(message, settings.place)
        if problem.outcomes and settings.information == "expected":
            message = (
                "the expected information needs every possible outcome, and a fit of individuals lists "
                "only those seen"
            )
            raise JobError(f"{message}. Leave INFORMATION out", settings.place)
        self.data = self.likelihood.observed if data is None else data
        self.notes = list(problem.description.notes)
        if self.likelihood.penalised and not problem.description.correction:
            self.notes.append("The log-likelihood, the AIC and the standard errors all take in the penalty.")
        self.start = self._begin(initial)
        # Before any effects are integrated out, and what is to be said of how they were.
        self.joint, self.remarks = self.problem, list[Notice | str]()
        if problem.effects:
            from survivpy.inference.effects import integration

            given = ~np.isnan(self.joint.point(initial)[: len(self.start)])
            self.problem, self.data, self.start, self.found, self.remarks = integration.integrate(
                self.joint, self.data, self.start, given, settings.starts, self._seek
            )
            self.likelihood = Likelihood(self.problem)
            self.accept(self.found)
        elif not wait:
            self.accept(self._search(self.start, settings.starts))

    def accept(self, found: Search) -> None:
        self.found = found
        self._order_classes()
        self.structure = self.structure_of(self.problem)

    def _begin(self, initial: Mapping[str, float]) -> Array:
        """Finds a valid start, in a frame if the problem needs one."""

        def start() -> tuple[Likelihood, Array, bool]:
            plain = _without_effects(self.problem)
            likelihood = self.likelihood if plain is self.problem else Likelihood(plain)
            given = self.problem.point(initial)[: len(plain.names)]
            return likelihood, *first_start(likelihood, self.data, given, plain.description)

        likelihood, x, repaired = start()
        if apart := classes.parted(_without_effects(self.problem), x):
            initial = {**initial, **apart}
            x = start()[1]
        if np.isinf(likelihood.lower).any():  # only unbounded variables can need one
            from survivpy.optimiser.conditioning import find_frame

            if frame := find_frame(likelihood, self.data, x, classes.is_mixture(self.problem)):
                from survivpy.inference.effects.integration import in_frame

                self.problem = in_frame(self.problem, frame)
                self.likelihood = Likelihood(self.problem)
                _, x, repaired = start()
        if repaired:
            self.notes.append(
                "The starting values were not a valid point, so the fit started from one that is."
            )
        return x

    def structure_of(self, problem: Problem) -> Structure:
        """A clear maximum away from every bound shows by itself that no direction is redundant."""
        if self.found.best.regular[0]:
            return full_rank(problem)
        if problem.marginal:
            from survivpy.optimiser.laplace.given import given_effects

            problem = given_effects(cast("Marginal", problem).joint)
            return structure(problem, Likelihood(problem), self.data, [self.x, self.start])
        return structure(problem, self.likelihood, self.data, [self.x, self.start])

    @property
    def effect_names(self) -> frozenset[str]:
        return self.joint.effects.names if self.joint.effects else frozenset()

    def given(self) -> "Fitted":
        """With each random effect held at a value of no special kind, so that models can be compared."""
        if not self.joint.effects:
            return self
        from survivpy.optimiser.laplace.given import given_effects

        other = copy.copy(self)
        other.problem = given_effects(self.joint)
        other.likelihood = Likelihood(other.problem)
        other.data = other.likelihood.observed if self.joint.effects.animals else self.data
        return other

    def _order_classes(self) -> None:
        def height(points: Array) -> Array:
            return self.likelihood.at(points, self.data)

        if (point := classes.reordered(self.problem, height, self.x)) is not None:
            self.found = self.found._replace(best=self._search(point, 1).best)
        self.found = self.found._replace(
            others=classes.without_mirrors(self.problem, height, self.found.others)
        )

    def _search(self, start: Array, asked: int | None) -> Search:
        return self._seek(self.problem, self.data, start, asked)

    def _seek(self, problem: Problem, data: Data, start: Array, asked: int | None) -> Search:
        return self._quest(problem, data, start, asked)()

    def quest(self, start: Array, asked: int | None) -> Callable[[], Search]:
        """A search that is yet to be run, and can be sent to another process."""
        return self._quest(self.problem, self.data, start, asked)

    def _quest(self, problem: Problem, data: Data, start: Array, asked: int | None) -> Callable[[], Search]:
        likelihood = self.likelihood if problem is self.problem else Likelihood(problem)
        s, points, starts = self.settings, start[None], asked or default_starts(likelihood)
        if problem.frame and asked != 1:
            # Values that suit a centred covariate saturate the link of a raw one.
            blank = np.where(np.isinf(problem.lower) & np.isinf(problem.upper), 0, start)
            if likelihood.at(blank[None], data) > likelihood.at(points, data):
                points = np.vstack([points, blank])
        # A link gives a formula's coefficients their scale; other unbounded parameters have none.
        unscaled = [q for q in problem.quantities if q.group == "parameter" and q.variable is not None]
        endless = sum(math.isinf(q.range.upper - q.range.lower) for q in unscaled if not q.tied_to)
        effort = s.effort
        if problem.marginal:
            effort = effort._replace(tolerance=max(effort.tolerance, _MARGINAL_TOLERANCE))
        elif starts > 1 and 0 < endless <= _EXPLORED and effort.evaluations > _EXPLORING:
            found = explore(likelihood, data, min(starts // 2, 100), np.random.default_rng(s.seed or 0))
            points = np.vstack([points, found])
        return functools.partial(search, likelihood, data, points, asked, s.seed or 0, effort, s.information)

    @property
    def x(self) -> Array:
        return self.found.best.peaks.x[0]  # type: ignore[no-any-return]

    @property
    def value(self) -> float:
        return float(self.found.best.peaks.value[0])

    @property
    def converged(self) -> bool:
        return bool(self.found.best.converged[0])

    def values(self, x: Array) -> dict[str, float]:
        """The parameters and coefficients at a point, by name in capitals."""
        return self.problem.named(x)

    def point_in(self, problem: Problem) -> Array:
        """The estimates, in another form of the same fit. What they do not say is put at its default."""
        if problem is self.problem:
            return self.x
        x = problem.point(self.values(self.x))
        middle = spread(problem.lower, problem.upper, np.array(0.5))
        return np.clip(np.where(np.isnan(x), middle, x), problem.lower, problem.upper)

    def carried(self, problem: Problem) -> "Fitted":
        """Another form of the same fit, from these estimates."""
        settings = self.settings._replace(starts=1, chat=None, information="observed")
        return Fitted(problem, settings, self.values(self.x))

    def comparable(self, other: "Fitted") -> bool:
        """Whether another fit has the same data, and reports the same parameters and derived quantities."""

        def facts(problem: Problem) -> list[Any]:
            names = [q.name for q in problem.quantities if q.group in ("parameter", "derived")]
            shared = [names, problem.cells.cohort, problem.cells.counts, *problem.observations[:4]]
            return [*shared, problem.outcomes.fingerprint() if problem.outcomes else ""]

        pair = [self.problem, other.problem]
        if any(problem.outcomes for problem in pair):
            pair = [problem.by_animal() if problem.by_animal else problem for problem in pair]
        return all(map(np.array_equal, *map(facts, pair)))

    def improve(self, start: Array, why: str) -> None:
        """Climbs from another point, and keeps the result if it is higher."""
        old, new = self.found, self._search(start, 1)
        if new.best.peaks.value[0] > self.value:
            self.found = Search(
                new.best, [*new.others, *old.others], old.starts + 1, old.evaluations + new.evaluations
            )
            self._order_classes()
            self.structure = self.structure_of(self.problem)
            self.notes = [*self.notes, f"{why}, so the fit was taken up again from there."]

    def pearson_df(self) -> int:
        """The divisor of CHAT=PEARSON, which is refused where the quotient would mean nothing."""
        df = goodness.degrees_of_freedom(self.likelihood, self.structure.rank)
        if self.problem.effects:
            raise self._no_c_hat("random effects leave it no count of those")
        if self.problem.outcomes:
            raise self._no_c_hat("a fit of individuals has no cells to take it from")
        if df <= 0:
            raise self._no_c_hat("this fit has no degrees of freedom")
        if self.problem.description.lumped or self.likelihood.table.sd_estimated:
            raise self._no_c_hat("with lumped cells or an estimated standard deviation it measures nothing")
        return df

    def _no_c_hat(self, why: str) -> JobError:
        message = f"CHAT=PEARSON divides Pearson's statistic by its degrees of freedom, but {why}"
        return JobError(f"{message}. Give CHAT a value", self.settings.place)

    def c_hat(self) -> float:
        if self.settings.chat == "FLETCHER":
            return adequacy.fletcher(
                self.likelihood, self.problem, self.x, self.structure.rank, self.settings.place
            )
        if self.settings.chat != "PEARSON":
            return self.settings.given_c_hat
        outputs = self.problem.tape(self.x[None])
        c_hat = float(goodness.statistics(self.likelihood, outputs, self.data)[1][0]) / self.pearson_df()
        if not c_hat > 1e-9:
            raise self._no_c_hat("the fit is perfect, so it is zero")
        return c_hat
