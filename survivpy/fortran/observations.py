"""CALL NORMAL, LOGNORMAL, POISSON, BINOMIAL and PENALTY."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from survivpy.diagnostics import JobError, Place, listed, suggest
from survivpy.fortran.expressions import Expressions
from survivpy.fortran.references import Code
from survivpy.fortran.scope import Symbol
from survivpy.fortran.tracer import Tracer
from survivpy.fortran.type_rules import conformable
from survivpy.graph.nodes import Node, Value
from survivpy.language import syntax as s

_ARGUMENTS = {
    "NORMAL": ("y", "mean", "sd"),
    "LOGNORMAL": ("y", "meanlog", "sdlog"),
    "POISSON": ("y", "mean"),
    "BINOMIAL": ("y", "n", "p"),
}


class Observed(NamedTuple):
    """One observation. A lognormal's `mean` and `sd` are on the log scale; a binomial's are p and 1 - p."""

    distribution: str
    y: float
    mean: Value
    sd: Value
    trials: float
    weight: float
    place: Place


class Calls:
    def __init__(self, tracer: Tracer, place: Place) -> None:
        self.tracer = tracer
        self.observations: list[Observed] = []
        # A variable, so that a penalty under an IF on a parameter is merged like any other value.
        self.penalty = Symbol("PENALTY", "real", place)
        self.penalty.store[0] = 0.0

    def amount(self, call: s.Call, code: Expressions) -> Code:
        """The argument of a PENALTY."""
        if len(call.arguments) != 1:
            raise JobError("PENALTY takes one argument", code.place.plus(call.at))
        return code.number(call.arguments[0])

    def compile(
        self,
        call: s.Call,
        code: Expressions,
        each_row: Callable[[list[Any]], Iterable[Any]] = lambda row: [row],
    ) -> Callable[[], None]:
        """In a DO CONCURRENT, `each_row` turns the arguments for all rows into those for each."""
        place = code.place.plus(call.at)
        if call.name != "PENALTY" and call.name not in _ARGUMENTS:
            known = [*_ARGUMENTS, "OUTCOME", "MARKOV", "PENALTY"]
            message = f"a job can CALL only {listed(known)}, not {call.name}.{suggest(call.name, known)}"
            raise JobError(message, place)
        if call.name == "PENALTY":
            amount = self.amount(call, code).run
            return lambda: self.tracer.write(self.penalty, 0, self.penalty.store[0] + amount())
        names = _ARGUMENTS[call.name]
        if len(call.arguments) - len(names) not in (0, 1):
            raise JobError(
                f"write CALL {call.name}({', '.join(names)}), with a weight after them if need be", place
            )
        parts = {
            n: code.number(a, arrays=True) for n, a in zip((*names, "weight"), call.arguments, strict=False)
        }
        places = {name: part.place for name, part in parts.items()}

        def observe() -> None:
            if self.tracer.forks:
                advice = "Set the mean or sd under the IF, and CALL after it"
                raise JobError(f"whether this is observed depends on the parameters. {advice}", place)
            rows: Any = [[part.run() for part in parts.values()]]
            if any(isinstance(value, np.ndarray) for value in rows[0]):
                rows = zip(*(v.ravel("F").tolist() for v in conformable(rows[0], place)), strict=True)
            for row in (each for whole in rows for each in each_row(list(whole))):
                self.tracer.scope.spend(8, place)
                self._observe(call.name, dict(zip(parts, row, strict=True)), places, place)

        return observe

    def _observe(
        self, distribution: str, given: dict[str, Any], places: dict[str, Place], place: Place
    ) -> None:
        def need(name: str, holds: bool, what: str) -> None:
            if not holds:
                value = given[name]
                shown = "undefined, as from an empty table cell" if value != value else f"{value:g}"
                raise JobError(f"the {name} of this observation is {shown}; it must be {what}", places[name])

        for name in ("y", "n", "weight"):
            if isinstance(given.get(name), Node):
                raise JobError(f"the {name} of an observation cannot depend on the parameters", places[name])
        scope, y, weight = self.tracer.scope, given["y"], given.get("weight", 1.0)
        if weight == 0 or (y != y and scope.blanks and scope.undefined is None):
            return
        if y != y:
            message = f"this gives no number, and the observation on line {place.line} is then undefined"
            raise JobError(message, scope.undefined or places["y"])
        need("weight", 0 < weight < math.inf, "zero or more")
        need("y", math.isfinite(y), "finite")
        if distribution == "LOGNORMAL":
            need("y", y > 0, "above zero for a lognormal")
        elif distribution != "NORMAL":
            need("y", y >= 0, "zero or more, as it is a count")
        if distribution == "BINOMIAL":
            need("n", y <= given["n"] < math.inf, f"at least the count, {y:g}")
        for name, value in given.items():
            if not isinstance(value, Node):
                need(name, math.isfinite(value), "finite")
                need(
                    name, value > 0 or not name.startswith("sd"), "above zero, as it is a standard deviation"
                )
        if isinstance(given.get("p"), float):
            need("p", 0 <= given["p"] <= 1, "between 0 and 1")
        if distribution == "POISSON" and isinstance(given["mean"], float):
            need("mean", given["mean"] >= 0, "zero or more")
        if given.get("n") != 0:
            mean = next(given[name] for name in ("mean", "meanlog", "p") if name in given)
            sd = given.get("sd", given.get("sdlog", 1.0 - mean if "p" in given else 1.0))
            self.observations.append(Observed(distribution, y, mean, sd, given.get("n", 1.0), weight, place))
