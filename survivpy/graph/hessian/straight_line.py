"""Sums and products of rows, recorded once and then run with one NumPy call each.

A call on a row of a wide batch costs less than gathering that row into a larger call, and rows that are
used again and again stay in the cache.
"""

from collections.abc import Callable, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from survivpy.graph.operations import Array

# A row and its sign. A change of sign, or a product with one, then costs no call.
Term = tuple[int, int]
_ZERO, _ONE, _INPUTS = 0, 1, 2
_LINE = 8  # numbers in a line of the cache, on which a row must start for the widest instructions


class TooLong(Exception):
    """More calls than the recording was allowed."""


class Call(NamedTuple):
    function: Callable[..., Any]
    first: int
    second: int
    result: int


class Recording:
    def __init__(self, inputs: int, most: float) -> None:
        self._first, self._most = _INPUTS + inputs, most
        self._calls: list[tuple[Callable[..., Any], int, int]] = []

    @staticmethod
    def input(number: int) -> Term:
        return _INPUTS + number, 1

    @staticmethod
    def unit(sign: int) -> Term:
        return _ONE, sign

    def _call(self, function: Callable[..., Any], a: int, b: int) -> int:
        if len(self._calls) > self._most:
            raise TooLong
        self._calls.append((function, a, b))
        return self._first + len(self._calls) - 1

    def times(self, a: Term, b: Term) -> Term:
        row = b[0] if a[0] == _ONE else a[0] if b[0] == _ONE else self._call(np.multiply, a[0], b[0])
        return row, a[1] * b[1]

    def plus(self, a: Term | None, b: Term) -> Term:
        return b if a is None else (self._call(np.add if a[1] == b[1] else np.subtract, a[0], b[0]), a[1])

    def program(self, results: Sequence[Term | None]) -> "Program":
        """None is a result that is always zero."""
        for row, sign in (term or (_ZERO, 1) for term in results):
            self._calls.append((np.add if sign > 0 else np.subtract, _ZERO, row))
        last_use = {row: k for k, (_, a, b) in enumerate(self._calls) for row in (a, b)}
        first, first_result = self._first, len(self._calls) - len(results)
        place, free, size = list(range(first)), list[int](), first + len(results)
        calls = []
        for k, (function, a, b) in enumerate(self._calls):
            free += [place[row] for row in {a, b} if row >= first and last_use[row] == k]
            if k >= first_result:
                place.append(first + k - first_result)
            elif free:
                place.append(free.pop())
            else:
                place.append(size)
                size += 1
            calls.append(Call(function, place[a], place[b], place[-1]))
        return Program(calls, first - _INPUTS, len(results), size - first)


class Program(NamedTuple):
    calls: list[Call]
    inputs: int
    results: int
    rows: int  # for the results and the work

    def __call__(self, inputs: Sequence[Array]) -> Array:
        """From blocks of rows, which begin with the inputs, to a row for each result."""
        batch = inputs[0].shape[1]
        width = -(-batch // _LINE) * _LINE
        space = np.empty(self.rows * width + _LINE)
        start = -space.ctypes.data // space.itemsize % _LINE
        work = space[start : start + self.rows * width].reshape(self.rows, width)[:, :batch]
        given = islice(chain.from_iterable(map(np.ascontiguousarray, inputs)), self.inputs)
        rows = [np.zeros(batch), np.ones(batch), *given, *work]
        for function, a, b, result in self.calls:
            function(rows[a], rows[b], rows[result])
        return work[: self.results]
