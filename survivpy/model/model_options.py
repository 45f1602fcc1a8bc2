"""The options of PROC MODEL that name its arrays and families: its animals, shares and floors."""

from typing import TYPE_CHECKING, Any

import numpy as np

from survivpy.diagnostics import JobError
from survivpy.fortran.declarations import Parameter
from survivpy.fortran.scope import Packed, Scope
from survivpy.graph.operations import Array
from survivpy.language.options import Options
from survivpy.model.covariates import Animals, Covariate, as_columns

if TYPE_CHECKING:
    from survivpy.fortran.rows.outcomes import Outcome


def _array(scope: Scope, options: Options, option: str) -> Array | None:
    if (name := options.text(option)) is None:
        return None
    symbol = scope.symbols.get(name.upper())
    if symbol and isinstance(symbol.store, Packed):
        return symbol.store.values.astype(float)
    values = [symbol.value(k) for k in range(symbol.size)] if symbol and len(symbol.axes) == 1 else [None]
    if not all(isinstance(value, int | float) and 0 <= value < np.inf for value in values):
        message = (
            f"{option} names an array with a number, zero or more, for each row of animals, and "
            f"{name} is not one"
        )
        raise JobError(message, options.place(option))
    return np.array(values, float)


def read_animals(
    scope: Scope, options: Options, own: list[Covariate], outcomes: "list[Outcome]", given: Animals | None
) -> Animals | None:
    counts, marked = _array(scope, options, "ANIMALS"), _array(scope, options, "MARKED")
    if given:
        return given.with_columns(as_columns(own, len(given.counts)), marked)
    if not own and counts is None and marked is None:
        return None
    rows = len(next(values for values in (counts, marked, *(c.values for c in own)) if values is not None))
    theirs = [outcome.counts for outcome in outcomes if len(outcome.counts) == rows]
    if not theirs or (marked is not None and len(marked) != rows):
        message = (
            f"there are {rows:,} rows of animals, but no DO CONCURRENT over that many calls OUTCOME or MARKOV"
        )
        raise JobError(message, own[0].place if own else options.piece.place)
    return Animals(np.max(theirs, 0) if counts is None else counts, as_columns(own, rows), marked)


def read_floors(scope: Scope, options: Options, parameters: list[Parameter]) -> list[Parameter]:
    """FLOOR=N(CAUGHT) keeps each element of the family N at or above that of the array CAUGHT."""
    floors: dict[object, Any] = {}
    for text in options.values("FLOOR") if "FLOOR" in options.given else ():
        family, array = map(scope.symbols.get, text.upper().removesuffix(")").partition("(")[::2])
        values = [array.value(k) for k in range(array.size)] if array else []
        known = all(isinstance(value, int | float) and np.isfinite(value) for value in values)
        if not family or family.role != "parameter" or family.size != len(values) or not known:
            message = (
                "FLOOR names a family of parameters and an array of as many numbers, as in FLOOR=N(CAUGHT)"
            )
            raise JobError(message, options.place("FLOOR"))
        floors |= dict(zip(family.store, values, strict=True))
    return [p._replace(least=float(floors[p.node])) if p.node in floors else p for p in parameters]


def read_shares(scope: Scope, options: Options) -> dict[str, tuple[int, int | None]]:
    found: dict[str, tuple[int, int | None]] = {}
    for option in ("MOVES", "SHARES", "PARTS"):
        for text in options.values(option) if option in options.given else ():
            name, _, axis = text.upper().removesuffix(")").partition("(")
            family = scope.symbols.get(name)
            axes = (
                [str(each.name).upper() for each in family.axes]
                if family and family.role == "parameter"
                else []
            )
            wanted = ["TOSTATE", "STATE"] if option == "MOVES" else [axis]
            if (
                not family
                or not set(wanted) <= set(axes)
                or len({family.axes[axes.index(a)].size for a in wanted}) > 1
            ):
                how = (
                    "with the axes state and tostate"
                    if option == "MOVES"
                    else f"and its axis, as in {option}=W(kind)"
                )
                raise JobError(f"{option} names a family of parameters {how}", options.place(option))
            found[name] = axes.index(wanted[0]), None if option == "PARTS" else axes.index(wanted[-1])
    return found
