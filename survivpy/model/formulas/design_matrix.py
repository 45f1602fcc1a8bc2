"""A formula's design matrix, as R makes it, less the columns that the data cannot tell from others."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from survivpy.graph.operations import Array
from survivpy.model.formulas.effects import Effect, Offsets, Setting
from survivpy.model.formulas.terms import Term

_ALIASED = 1e-10  # what is left of a column, for its length, when the earlier ones explain all of it
_DETERMINED = 1e-7  # how nearly a row must obey the aliasing for its value not to rest on an arbitrary choice

Part = tuple[Effect, int | None]  # with its level, if it is a factor


class Column(NamedTuple):
    name: str
    term: int
    parts: tuple[Part, ...]


def _has_baseline(effect: Effect, term: Term, earlier: Sequence[Term]) -> bool:
    """R's rule: a factor loses its first level where an earlier term holds the rest of this one."""
    rest = {other.name for other in term} - {effect.name}
    if not rest:
        return any(all(other.levels for other in each) for each in earlier)
    return any(rest <= {other.name for other in each} for each in earlier)


def columns_of(terms: Sequence[Term], present: Callable[[Effect], Array]) -> Iterator[Column]:
    """Every column of every term, in R's order. Baselines come last, so that they are found aliased.

    `present` says which levels of a factor the likelihood meets.
    """
    for number, term in enumerate(terms):
        choices: list[list[tuple[bool, str, Part]]] = []
        for effect in term:
            base = (
                int(present(effect).argmax())
                if effect.levels and _has_baseline(effect, term, terms[:number])
                else -1
            )
            levels = [
                (k == base, f"{effect.name}[{label}]", (effect, k)) for k, label in enumerate(effect.levels)
            ]
            choices.append([*levels] or [(False, effect.name, (effect, None))])
        products = [parts[::-1] for parts in itertools.product(*reversed(choices))]
        for parts in sorted(products, key=lambda parts: any(part[0] for part in parts)):
            yield Column(
                ":".join(part[1] for part in parts) or "Intercept", number, tuple(part[2] for part in parts)
            )


def table(effect: Effect, elements: Sequence[Offsets], setting: Setting) -> Array:
    """The typical value for each element; for a factor, a row of shares."""
    known: dict[Offsets, Any] = {}
    for at in elements:
        if (key := effect.key(at)) not in known:
            known[key] = effect.typical(at, setting)
    return np.array([known[effect.key(at)] for at in elements])


def rows_of(
    columns: Sequence[Column], elements: Sequence[Offsets], setting: Setting, shared_only: bool = False
) -> Array:
    """(elements, columns). With `shared_only`, the parts that differ between animals are left out."""
    tables: dict[str, Array] = {}
    matrix = np.ones((len(elements), len(columns)), order="F")
    for k, column in enumerate(columns):
        for effect, level in column.parts:
            if not (shared_only and effect.each):
                if effect.name not in tables:
                    tables[effect.name] = table(effect, elements, setting)
                matrix[:, k] *= tables[effect.name] if level is None else tables[effect.name][:, level]
    return matrix


class Design:
    def __init__(self, columns: Sequence[Column], met: Array) -> None:
        """`met` has the rows that the likelihood meets, or any others with the same cross-products."""
        self._all, self._met = columns, met
        self._kept: list[int] = []
        basis = np.zeros((min(met.shape), len(met)))
        for k, column in enumerate(met.T):
            left, known = column, basis[: len(self._kept)]
            for _ in range(2):
                left = left - known.T @ (known @ left)
            if len(self._kept) < len(basis) and np.linalg.norm(left) > _ALIASED * np.linalg.norm(column):
                basis[len(self._kept)] = left / np.linalg.norm(left)
                self._kept.append(k)
        self.columns = [columns[k] for k in self._kept]
        self.names = [column.name for column in self.columns]
        self._dropped = sorted(set(range(len(columns))) - set(self._kept))

    def rows(self, elements: Sequence[Offsets], setting: Setting) -> Array:
        return rows_of(self.columns, elements, setting)

    def determined(self, elements: Sequence[Offsets], setting: Setting) -> Array:
        """Whether each element's value follows from the rows that the likelihood meets."""
        every, met = rows_of(self._all, elements, setting), self._met
        kept, dropped = every[:, self._kept], every[:, self._dropped]
        sizes = np.linalg.norm(met[:, self._kept], axis=0)
        aliasing = np.linalg.lstsq(met[:, self._kept] / sizes, met[:, self._dropped], rcond=None)[0]
        error = np.abs(kept / sizes @ aliasing - dropped)
        most = np.abs(np.nan_to_num(np.vstack([dropped, met[:, self._dropped]]))).max(0, initial=0)
        return np.isfinite(kept).all(1) & (error <= _DETERMINED * most).all(1)  # type: ignore[no-any-return]
