"""Reads variables, array elements and sections, with their subscripts checked."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from survivpy.diagnostics import JobError, Place, counted, suggest
from survivpy.fortran.scope import Scope, Symbol
from survivpy.graph.nodes import Node
from survivpy.graph.operations import Array
from survivpy.language.syntax import Type

ARRAY_COST = 8  # in statements: the price of any operation on an array, before that of its elements


class Code(NamedTuple):
    """A compiled expression. `run` gives a number or a node or, if `array`, an object array of them."""

    run: Callable[[], Any]
    type: Type
    place: Place
    array: bool = False
    depth: int = 1
    literal: bool = False
    section: bool = False  # a subscript range: `run` gives (first, last, step), each perhaps None
    positions: Callable[[], Any] | None = None  # where a reference's elements are stored
    shape: Callable[[], tuple[int, ...]] | None = None  # of a reference to an array, without reading it
    symbol: Symbol | None = None  # the array that such a reference is to


def known_integer(value: Any, what: str, place: Place) -> int:
    if isinstance(value, Node):
        raise JobError(f"{what} depends on the parameters, and must not", place)
    return int(value)


def bounds_error(scope: Scope, symbol: Symbol, dimension: int, index: object, place: Place) -> JobError:
    axis = symbol.axes[dimension]
    if symbol is scope.numbered:
        return JobError(f"there is no S({index}): the model has NPAR={axis.last}", place)
    which = "its subscript" if len(symbol.axes) == 1 else f"its subscript number {dimension + 1}"
    message = f"{index} is out of bounds for {symbol.name}: {which} runs from {axis.first} to {axis.last}"
    advice = ". P takes the cell first and the cohort second" if symbol is scope.cells else ""
    return JobError(message + advice, place)


def _offset(scope: Scope, symbol: Symbol, dimension: int, value: Any, place: Place) -> int:
    axis, index = symbol.axes[dimension], known_integer(value, "this subscript", place)
    if axis.first <= index <= axis.last:
        return index - axis.first
    raise bounds_error(scope, symbol, dimension, index, place)


def section_offsets(
    scope: Scope,
    symbol: Symbol,
    k: int,
    code: Code | None,
    integer: Callable[[Any, str, Place], int] = known_integer,
) -> range:
    """The offsets along axis k that a range picks; with no code, all of them."""
    axis = symbol.axes[k]
    if code is None:
        return range(axis.size)
    first, last, step = (
        default if value is None else integer(value, "this subscript", code.place)
        for value, default in zip(code.run(), (axis.first, axis.last, 1), strict=True)
    )
    if step == 0:
        raise JobError("the step of a section cannot be zero", code.place)
    indices = range(first, last + (1 if step > 0 else -1), step)
    for index in (*indices[:1], *indices[-1:]):
        _offset(scope, symbol, k, index, code.place)
    return range(indices.start - axis.first, indices.stop - axis.first, step)


def _element(scope: Scope, symbol: Symbol, subscripts: Sequence[Code]) -> Callable[[], int]:
    def checked() -> int:
        offsets = [_offset(scope, symbol, k, code.run(), code.place) for k, code in enumerate(subscripts)]
        return symbol.position(tuple(offsets))

    # Everything below leaves it to `checked` to say what is wrong.
    def general() -> int:
        position = 0
        for code, (first, last, _, _) in zip(subscripts[::-1], symbol.axes[::-1], strict=True):
            i = code.run()
            if type(i) is not int or not first <= i <= last:
                return checked()
            position = position * (last - first + 1) + i - first
        return position

    if len(subscripts) > 2:
        return general
    # One and two subscripts are most of what tracing does, so they skip the loop.
    row, (low, high, *_) = subscripts[0].run, symbol.axes[0]
    column, (left, right, *_), height = subscripts[-1].run, symbol.axes[-1], symbol.axes[0].size

    def vector() -> int:
        i = row()
        return i - low if type(i) is int and low <= i <= high else checked()

    def matrix() -> int:
        i, j = row(), column()
        if type(i) is int and type(j) is int and low <= i <= high and left <= j <= right:
            return i - low + (j - left) * height
        return checked()

    return vector if len(subscripts) == 1 else matrix


def _section(scope: Scope, symbol: Symbol, subscripts: Sequence[Code], place: Place) -> Code:
    def offsets(k: int) -> int | range:
        code = subscripts[k] if subscripts else None
        if code and not code.section:
            return _offset(scope, symbol, k, code.run(), code.place)
        return section_offsets(scope, symbol, k, code)

    def shape() -> tuple[int, ...]:
        scope.spend(len(symbol.axes), place)
        return tuple(len(part) for part in map(offsets, range(len(symbol.axes))) if isinstance(part, range))

    def positions() -> Array:
        parts = [offsets(k) for k in range(len(symbol.axes))]
        size = math.prod(len(part) for part in parts if isinstance(part, range))
        scope.spend(ARRAY_COST * len(parts) + size / 6, place)
        result, stride = np.zeros((), np.intp), 1
        for part, axis in zip(parts, symbol.axes, strict=True):
            steps = np.arange(part.start, part.stop, part.step) if isinstance(part, range) else part
            result, stride = np.add.outer(result, steps * stride), stride * axis.size
        return result

    def elements() -> Array:
        where = positions()
        values = list(map(symbol.value if symbol.late else symbol.store.__getitem__, where.flat))
        if None in values:
            raise unset_error(scope, symbol, int(where.flat[values.index(None)]), place)
        return np.fromiter(values, object, len(values)).reshape(where.shape)

    depth = 5 + max([code.depth for code in subscripts], default=0)
    return Code(
        elements, symbol.type, place, array=True, depth=depth, positions=positions, shape=shape, symbol=symbol
    )


def unset_error(scope: Scope, symbol: Symbol, position: int, place: Place) -> JobError:
    known = [s.name for s in scope.symbols.values() if s.axes or s.store[0] is not None]
    near = "" if symbol.axes else suggest(symbol.name, known)
    return JobError(f"{symbol.element_name(position)} is used before it has been given a value.{near}", place)


def reference(scope: Scope, symbol: Symbol, subscripts: Sequence[Code], place: Place) -> Code:
    """A scalar, an element, a section or a whole array."""
    store = symbol.store
    if subscripts and len(subscripts) != len(symbol.axes):
        message = f"{symbol.name} takes {counted(len(symbol.axes), 'subscript')}, not {len(subscripts)}"
        raise JobError(message, place)
    for code in subscripts:
        if code.array or code.type != "integer":
            advice = "Names that start with I to N are integers, and NINT(x) rounds a real"
            raise JobError(f"a subscript must be one integer. {advice}", code.place)

    if scope.rows:
        return scope.rows.reference(symbol, subscripts, place)  # type: ignore[no-any-return]

    def late(position: int) -> Any:
        if (value := symbol.value(position)) is None:
            raise unset_error(scope, symbol, position, place)
        return value

    def scalar() -> Any:
        value = store[0]
        return late(0) if value is None else value

    if not symbol.axes:
        return Code(scalar, symbol.type, place, positions=lambda: 0)

    if subscripts and not any(code.section for code in subscripts):
        position = _element(scope, symbol, subscripts)

        def element() -> Any:
            value = store[position()]
            return late(position()) if value is None else value

        depth = 3 + max([code.depth for code in subscripts])
        return Code(element, symbol.type, place, depth=depth, positions=position)

    return _section(scope, symbol, subscripts, place)
