"""What a formula can name besides its family's axes: covariates of axes, and of animals."""

import functools
import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from survivpy.diagnostics import JobError, Place, counted, suggest
from survivpy.fortran.expressions import Expressions
from survivpy.fortran.scope import Scope
from survivpy.graph.nodes import Node
from survivpy.graph.operations import Array
from survivpy.language import syntax as s
from survivpy.language.outline import Line
from survivpy.language.scanner import as_typed

if TYPE_CHECKING:
    from survivpy.files.histories import Column


ANIMAL = "ANIMAL"  # the axis of rows
OF_HISTORIES = ("COHORT", "SINCE", "CAUGHT")
NESTAGE, AGEDAY1 = "NESTAGE", "AGEDAY1"  # as in RMark, the first is the second plus time, less one
MISSING = "NA"  # in quotes, among an individual covariate's values
_NUMBERED = re.compile(r"(.*?[A-Za-z])_?(\d{1,6})")


def folded(name: str) -> str:
    return "".join(name.upper().split())


class Covariate(NamedTuple):
    """Its values run with the last axis fastest. For text they are the numbers of its levels, from 0."""

    name: str
    axes: tuple[str, ...]
    values: Array
    levels: tuple[str, ...]
    place: Place


class Animals:
    """The rows that individual covariates belong to. A column is read only when a formula names it."""

    def __init__(
        self, counts: Array, columns: "Mapping[str, Callable[[], Column]]", marked: Array | None = None
    ):
        self.counts, self.marked = counts, marked
        self.names = {name.upper(): name for name in columns}
        self._loaders = {name.upper(): load for name, load in columns.items()}
        self._loaded: dict[str, Column] = {}
        # Columns such as mass1 and mass2, by their stem and then their number.
        self.series: dict[str, dict[int, str]] = {}
        for name in columns:
            if (parts := _NUMBERED.fullmatch(name)) and parts[1].upper() not in self._loaders:
                self.series.setdefault(parts[1].upper(), {})[int(parts[2])] = name.upper()
                self.names.setdefault(parts[1].upper(), parts[1])
        if AGEDAY1 in self._loaders and NESTAGE not in self.names:
            self.names[NESTAGE], self.series[NESTAGE] = NESTAGE.lower(), {1: AGEDAY1}

    def column(self, key: str) -> "Column":
        if key not in self._loaded:
            self._loaded[key] = self._loaders[key]()
        return self._loaded[key]

    def loaded(self) -> "list[Column]":
        return list(self._loaded.values())

    def columns_of(self, key: str) -> "dict[str, Column]":
        return {
            each: self.column(each) for each in (self.series[key].values() if key in self.series else [key])
        }

    def made_from(self, key: str) -> set[str]:
        """The columns that a covariate is worked out from, and by which it cannot be set."""
        if key == NESTAGE and self.series.get(key) == {1: AGEDAY1}:
            same = {other for other, load in self._loaders.items() if load is self._loaders[AGEDAY1]}
            return ({"AGEFOUND"} | same) - {AGEDAY1}
        return set(self.series.get(key, {}).values())

    def with_columns(self, more: "Mapping[str, Callable[[], Column]]", marked: Array | None) -> "Animals":
        own = {
            self.names[key]: load for key, load in self._loaders.items() if key not in map(str.upper, more)
        }
        return Animals(self.counts, own | dict(more), marked)


def levels_of(texts: Sequence[str]) -> tuple[Array, tuple[str, ...]]:
    """Each text's level, in order of first appearance, and the levels."""
    levels: dict[str, tuple[int, str]] = {}
    codes = [levels.setdefault(folded(text), (len(levels), text))[0] for text in texts]
    return np.array(codes, float), tuple(text for _, text in levels.values())


def read_covariates(scope: Scope, lines: Sequence[Line]) -> dict[str, Covariate]:
    found: dict[str, Covariate] = {}
    families = [symbol for symbol in scope.symbols.values() if symbol.role == "parameter"]
    axes = {axis.name.upper(): axis.name for family in families for axis in family.axes if axis.name}
    for line in lines:
        name, along, expressions = line.node
        if name.name.upper() in found or name.name.upper() in axes:
            raise JobError(f"{name.name} is already the name of a covariate or an axis", line.at(name.at))
        keys = tuple(axis.name.upper() for axis in along)
        of_animals = keys == (ANIMAL,) and ANIMAL not in axes
        for k, axis in enumerate(along):
            if keys[k] in keys[:k]:
                raise JobError(f"the axis {axis.name} is named twice", line.at(axis.at))
            if keys[k] not in axes and not of_animals:
                message = f"no family has an axis named {axis.name}.{suggest(axis.name, axes.values())}"
                if keys[k] == ANIMAL:
                    message = f"give each time its own covariate, as in COVARIATE {name.name}1(animal) = ..."
                raise JobError(message, line.at(axis.at))
        values, levels = _values(scope, line, expressions, of_animals)
        own = () if of_animals else tuple(axis.name for axis in along)
        found[name.name.upper()] = Covariate(name.name, own, values, levels, line.at(name.at))
    return found


def _values(
    scope: Scope, line: Line, expressions: Sequence[s.Expression], gaps: bool
) -> tuple[Array, tuple[str, ...]]:
    items: list[Any] = []
    for node in expressions:
        # A word that names nothing in the model is a level, as it is in a constraint.
        if isinstance(node, s.Text) or (
            isinstance(node, s.Name) and node.name.upper() not in scope.symbols and len(expressions) > 1
        ):
            text = as_typed(line.piece, node.at, node.value) if isinstance(node, s.Text) else node.name
            items.append(np.nan if folded(text) == MISSING else text)
        else:
            items += (
                np.array(Expressions(scope, line.piece.place).number(node, arrays=True).run(), object)
                .ravel()
                .tolist()
            )
        if isinstance(items[-1] if items else None, str) and any(
            not isinstance(v, str) and v == v for v in items[-2:]
        ):
            raise JobError("this is text, but the values before it are numbers", line.at(node.at))
    texts = np.array([isinstance(item, str) for item in items], bool)
    numbers = [item for item in items if not isinstance(item, str)]
    if any(
        isinstance(v, Node) or (not np.isfinite(v) and not (gaps and v != v)) or (texts.any() and v == v)
        for v in numbers
    ):
        raise JobError(
            "a covariate's values must be all plain numbers, or all text", line.at(expressions[0].at)
        )
    if not texts.any():
        return np.array(items, float), ()
    values = np.full(len(items), np.nan)
    values[texts], levels = levels_of([item for item in items if isinstance(item, str)])
    return values, levels


def as_columns(covariates: Sequence[Covariate], rows: int) -> "dict[str, Callable[[], Column]]":
    """COVARIATE statements on the axis of animals."""
    for each in covariates:
        if len(each.values) != rows:
            message = (
                f"{each.name} has {counted(len(each.values), 'value')}, but there are "
                f"{counted(rows, 'row')} of animals"
            )
            raise JobError(message, each.place)
    return {each.name: functools.partial(_column, each) for each in covariates}


def _column(covariate: Covariate) -> "Column":
    from survivpy.files.histories import Column

    return Column(covariate.name, covariate.values, covariate.levels, lambda _: covariate.place)
