"""Sessions of unequal length, which `PROC MODEL SESSIONS=3,4,3` declares for the axes session and time."""

from collections.abc import Iterator, Sequence

import numpy as np

from survivpy.diagnostics import JobError, counted
from survivpy.fortran.scope import Scope, Symbol
from survivpy.graph.nodes import Node
from survivpy.language.options import Options
from survivpy.model.covariates import Covariate


def session_axes(family: Symbol) -> tuple[int, int] | None:
    """Which of its axes are session and time, if it has both."""
    names = [str(axis.name).upper() for axis in family.axes]
    return (names.index("SESSION"), names.index("TIME")) if {"SESSION", "TIME"} <= set(names) else None


def _families(scope: Scope) -> Iterator[tuple[Symbol, int, int]]:
    for family in scope.symbols.values():
        if family.role == "parameter" and (axes := session_axes(family)):
            yield family, *axes


def read_sessions(scope: Scope, options: Options) -> tuple[int, ...]:
    if "SESSIONS" not in options.given:
        return ()
    texts, place = options.values("SESSIONS"), options.place("SESSIONS")
    if not texts or not all(t.isascii() and t.isdigit() and len(t) < 8 and int(t) for t in texts):
        raise JobError("SESSIONS gives the number of occasions in each session, as in SESSIONS=3,4,3", place)
    sizes = tuple(map(int, texts))
    for family, session, time in _families(scope):
        if family.axes[session].size != len(sizes) or family.axes[time].last != max(sizes):
            has = f"{counted(len(sizes), 'session')}, and times up to {max(sizes)}"
            raise JobError(f"SESSIONS calls for {has}, which {family.name} does not have", place)
    return sizes


def padding(scope: Scope, sizes: Sequence[int]) -> frozenset[Node]:
    """The parameters beyond the end of a short session."""
    return frozenset(
        family.store[family.position(at)]
        for family, session, time in (_families(scope) if sizes else ())
        for _, at in family.elements()
        if family.axes[time].first + at[time] > sizes[at[session]]
    )


def padded(covariate: Covariate, family: Symbol, sizes: Sequence[int]) -> Covariate:
    """One of session and time may have a value for each occasion of the study, and none for the padding."""
    axes = session_axes(family)
    if not axes or tuple(map(str.upper, covariate.axes)) != ("SESSION", "TIME"):
        return covariate
    if len(covariate.values) != sum(sizes):
        return covariate
    time, starts = family.axes[axes[1]], np.cumsum([0, *sizes[:-1]])
    spots = starts[:, None] + np.minimum(np.arange(time.first, time.last + 1), np.array(sizes)[:, None]) - 1
    return covariate._replace(values=covariate.values[spots.ravel()])
