"""Fits the members of a set, each from its nearest neighbour's estimates.

In a large set, a clear maximum reached from there is taken as it is, while a sample of the members and the
best of them also get the search that they would get alone. If any of those meets a second maximum, all do.
Nothing here depends on which search ends first, so the results do not depend on the workers.
"""

import contextlib
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from survivpy.graph.operations import Array
from survivpy.inference.fitting import Fitted
from survivpy.jobs.description import Made
from survivpy.jobs.plan import FitPlan
from survivpy.jobs.preparation import Prepared
from survivpy.jobs.sets.neighbours import Neighbours
from survivpy.jobs.sets.pool import Found, Pool, Task, attempt, higher
from survivpy.language.syntax import Formula
from survivpy.optimiser.searching.search import default_starts
from survivpy.optimiser.searching.tally import FAR_BELOW, tie
from survivpy.optimiser.threads import one_thread
from survivpy.results import Fit
from survivpy.simulation.crew import Workers

SMALL = 32  # members, up to which the time saved would not be worth having
_SAMPLED = 16  # one member in so many
_BEST = 8


class SetOfFits:
    """`outcomes` holds each member's results, or what stopped it, by its place in the stage."""

    def __init__(
        self, prepared: Prepared, members: Sequence[int], initial: Mapping[str, float], workers: Workers
    ) -> None:
        self._prepared, self._members, self._initial, self._workers = prepared, members, initial, workers
        self._plans = [prepared.stage.fits[k] for k in members]
        self._neighbours = Neighbours([self._features(plan) for plan in self._plans])
        self._sample = set(self._neighbours.order[::-_SAMPLED])
        self._fitted: dict[int, Fitted] = {}
        self._found: dict[int, Found] = {}
        self.outcomes: dict[int, tuple[Made, Fit] | Exception] = {}

    def _features(self, plan: FitPlan) -> list[str]:
        formulas = [line.node for line in plan.constraints if isinstance(line.node, Formula)]
        links = [f"{each.family.name},{each.link and each.link.name}".upper() for each in formulas]
        return [*links, *self._prepared.describer.terms(plan.constraints)]

    def run(self) -> None:
        """After Ctrl-C, the members whose searches had ended are still given their results."""
        # Workers have one thread, and more here would round differently.
        with one_thread(max(len(each.names) for each in self._prepared.problems.built.values())):
            try:
                with Pool(self._workers, len(self._plans)) as pool:
                    self._search(pool)
                    self._look_again(pool, list(filter(self._cheap, self._best())))
                    if any(_rivals(found) for found in self._found.values()):
                        self._look_again(pool, list(self._found))
                self._keep_order()
            except KeyboardInterrupt:
                self._report()
                raise
            self._report()

    @contextlib.contextmanager
    def _alone(self, k: int) -> Iterator[None]:
        """What goes wrong with one member stops only that one."""
        try:
            yield
        except Exception as error:
            self._record(k, error)

    def _record(self, k: int, outcome: Found | Exception) -> None:
        if isinstance(outcome, Exception):
            self.outcomes[self._members[k]] = outcome
            self._found.pop(k, None)
        else:
            self._found[k] = outcome

    def _ended(self, k: int) -> bool:
        return k in self._found or self._members[k] in self.outcomes

    def _search(self, pool: Pool) -> None:
        unbuilt, ready = deque(self._neighbours.order), deque[int]()
        followers: dict[int, list[int]] = defaultdict(list)
        with self._workers.bar(len(unbuilt), "fits") as advance:
            while unbuilt or ready or pool.busy:
                ended = []
                if unbuilt:
                    self._build(k := unbuilt.popleft())
                    nearest = self._neighbours.nearest.get(k)
                    if self._ended(k):
                        ended.append(k)
                    else:
                        (ready if nearest is None or self._ended(nearest) else followers[nearest]).append(k)
                while ready and not pool.full:
                    if task := self._task(k := ready.popleft()):
                        pool.add(k, task)
                    else:
                        ended.append(k)
                for k, outcome in pool.finished(patient=not unbuilt and not ended):
                    self._record(k, outcome)
                    ended.append(k)
                for k in ended:
                    ready += followers.pop(k, ())
                advance(len(ended))

    def _build(self, k: int) -> None:
        with self._alone(k):
            problem = self._prepared.problems[self._members[k]]
            # The search for random effects goes back to the graph, which cannot be sent to a worker.
            fitted = Fitted(problem, self._plans[k].settings, self._initial, wait=True)
            self._fitted[k] = fitted
            if problem.effects:
                self._record(k, Found(fitted.found, True))

    def _task(self, k: int) -> Task | None:
        fitted = self._fitted[k]
        with self._alone(k):
            start, cheap = self._start(k, self._neighbours.nearest.get(k)), self._cheap(k)
            # A model by hand can have any shape, and hidden states breed rival maxima.
            risky = not self._prepared.model.written or fitted.likelihood.hidden
            asked = bool(fitted.settings.starts or self._initial)
            return Task(
                None if start is None else fitted.quest(start, 1),
                fitted.quest(fitted.start, fitted.settings.starts),
                risky or asked or (cheap and (len(self._plans) <= SMALL or k in self._sample)),
            )
        return None

    def _cheap(self, k: int) -> bool:
        """Whether it would get several starts alone. If not, one from a neighbour is as good."""
        return default_starts(self._fitted[k].likelihood) > 1

    def _start(self, k: int, other: int | None) -> Array | None:
        if other is None or other not in self._found or not self._found[other].search.best.converged[0]:
            return None
        fitted, values = (
            self._fitted[k],
            self._fitted[other].values(self._found[other].search.best.peaks.x[0]),
        )
        x = fitted.problem.point(values)
        x = np.clip(np.where(np.isnan(x), fitted.start, x), fitted.problem.lower, fitted.problem.upper)
        return x if np.isfinite(fitted.likelihood.at(x[None], fitted.data)[0]) else None

    def _best(self) -> list[int]:
        """By AIC, which is near enough to any criterion for choosing where to look."""
        scores = {k: len(self._fitted[k].start) - found.value for k, found in self._found.items()}
        return sorted(scores, key=lambda k: (scores[k], k))[:_BEST]

    def _look_again(self, pool: Pool, members: Sequence[int]) -> None:
        todo = deque(k for k in sorted(members) if not self._found[k].thorough)
        pool.expect(len(todo))
        with self._workers.bar(len(todo), "checks") as advance:
            while todo or pool.busy:
                while todo and not pool.full:
                    fitted = self._fitted[k := todo.popleft()]
                    pool.add(k, Task(None, fitted.quest(fitted.start, None), True))
                for k, outcome in pool.finished(patient=True):
                    if isinstance(outcome, Found):
                        outcome = Found(higher(outcome.search, self._found[k].search), True)
                    self._record(k, outcome)
                    advance(1)

    def _keep_order(self) -> None:
        """A member that ended below one with only some of its terms climbs again from there."""
        values = np.array(
            [self._found[k].value if k in self._found else -np.inf for k in range(len(self._plans))]
        )
        for k in (
            k for k in self._neighbours.order if k in self._found and not self._fitted[k].joint.effects
        ):
            within = self._neighbours.within(k)
            best = within[int(values[within].argmax())]
            if values[best] > values[k] + 100 * tie(values[k]) and (x := self._start(k, best)) is not None:
                again = attempt(Task(None, self._fitted[k].quest(x, 1), True))
                if isinstance(again, Found):
                    self._found[k] = Found(higher(self._found[k].search, again.search), True)
                    values[k] = self._found[k].value

    def _report(self) -> None:
        with self._workers.bar(len(self._found), "results") as advance:
            for k in sorted(self._found):
                with self._alone(k):
                    made = Made(self._fitted[k], self._plans[k], self._prepared.describer)
                    if not made.fitted.joint.effects:
                        made.fitted.accept(self._found[k].search)
                    self.outcomes[self._members[k]] = made, made.result()
                advance(1)


def _rivals(found: Found) -> bool:
    others = found.search.others
    return len(others) > 1 and others[1].value > others[0].value - FAR_BELOW
