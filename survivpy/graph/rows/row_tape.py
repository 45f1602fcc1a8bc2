"""A tape with an output for each row. Rows go through in chunks, so memory grows only with the results."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from survivpy.graph.interface import Function
from survivpy.graph.nodes import Node, Value, reachable
from survivpy.graph.operations import Array
from survivpy.graph.rows.blocks import Block, Term, make_blocks
from survivpy.graph.rows.program import Program, finite
from survivpy.graph.rows.tangents import Tangents

_CHUNK = 6_000  # points times rows: enough to hide the cost of a NumPy call, and within a fast cache
_HELD = 4_000_000  # slots times that, for a long program
_KEPT_SCORES = 20_000_000  # derivatives of rows; beyond it they are worked out again when wanted
_BACKWARDS = 3  # outputs of a program up to which a backward pass for each beats one forward pass
_ROW_COST = 0.25  # of a step in a row, against a node in a tape of single numbers

Scores = list[tuple[Array, Array]]  # for each output: its variables, and (points, variables, rows)


class _Chunk(NamedTuple):
    program: Program
    points: slice
    columns: list[Array]
    spots: list[slice]  # among the outputs, for each term

    @property
    def shape(self) -> tuple[int, int]:
        return self.points.stop - self.points.start, self.spots[0].stop - self.spots[0].start


def _reaching(variables: Sequence[Node], roots: Sequence[Node]) -> list[Array]:
    bits = {node: 1 << k for k, node in enumerate(variables)}
    for node in reachable(roots):
        if node not in bits:
            bits[node] = 0
            for operand in node.operands:
                bits[node] |= bits[operand]
    width = len(variables) // 8 + 1
    packed = (np.frombuffer(bits[root].to_bytes(width, "little"), np.uint8) for root in roots)
    return [np.flatnonzero(np.unpackbits(each, bitorder="little")) for each in packed]


class RowTape:
    """`weights` holds the terms' weights, summed over merged rows, and `term` the term of each output."""

    def __init__(
        self,
        variables: Sequence[Node],
        terms: Sequence[Term],
        make_tape: Callable[[Sequence[Node], Sequence[Value]], Function],
    ) -> None:
        inputs: dict[Node, int] = {}
        self.blocks = make_blocks(terms, inputs)
        self.feed, self.n_variables = make_tape(variables, list(inputs)), len(variables)
        self._reaching = _reaching(variables, list(inputs))
        self._tangents: dict[Program, Tangents] = {}
        laid = [(k, block) for block in self.blocks for k in block.terms]
        summed = [np.bincount(b.merged, terms[k].weights[b.rows], b.size) for k, b in laid]
        self.weights: Array = np.concatenate([np.zeros(0), *summed])
        self.term: Array = np.repeat(np.array([k for k, _ in laid], np.int32), [b.size for _, b in laid])
        self.n_outputs = len(self.weights)
        work = sum(p.program.size * (p.rows.stop - p.rows.start) for b in self.blocks for p in b.parts)
        self.size = self.feed.size + self.n_outputs + int(_ROW_COST * work)

    def layout(self) -> Iterator[tuple[int, Block, int]]:
        """Each term, with its block and the first of its outputs."""
        at = 0
        for block in self.blocks:
            for k in block.terms:
                yield k, block, at
                at += block.size

    def tangents(self, program: Program) -> Tangents:
        if program not in self._tangents:
            self._tangents[program] = Tangents(program, self._reaching)
        return self._tangents[program]

    def linked(self) -> Array:
        """Which variables give any output a slope."""
        linked = np.zeros(self.n_variables, bool)
        for part in (part for block in self.blocks for part in block.parts):
            linked[self.tangents(part.program).smooth] = True
        return np.asarray(linked & self.feed.smoothly_linked(np.arange(self.feed.n_outputs))[0])

    def chunks(self, batch: int) -> Iterator[_Chunk]:
        at = 0
        for block in self.blocks:
            starts = [at + k * block.size for k in range(len(block.terms))]
            at += len(block.terms) * block.size
            for program, rows in block.parts:
                room, count = max(1, min(_CHUNK, _HELD // program.size)), rows.stop - rows.start
                width = -(-count // -(-count // room))
                height = max(1, room // width)
                for first in range(rows.start, rows.stop, width):
                    last = min(first + width, rows.stop)
                    columns = [values[first:last] for values in block.columns]
                    spots = [slice(start + first, start + last) for start in starts]
                    for top in range(0, batch, height):
                        yield _Chunk(program, slice(top, min(top + height, batch)), columns, spots)

    @np.errstate(all="ignore")
    def __call__(self, x: Array) -> Array:
        inputs, result = self.feed(x), np.empty((len(x), self.n_outputs))
        for chunk in self.chunks(len(x)):
            _deliver(chunk, chunk.program.forward(inputs[chunk.points], chunk.columns), result)
        return result

    def linearise(self, x: Array) -> "RowPoint":
        return RowPoint(self, x)


def _deliver(chunk: _Chunk, values: list[Any], outputs: Array) -> None:
    for slot, spot in zip(chunk.program.outputs, chunk.spots, strict=True):
        outputs[chunk.points, spot] = values[slot]


def _surely(work: Callable[[bool], list[Array]]) -> list[Array]:
    """Guarding every slope against NaN would double the cost, so that is done only once one has shown."""
    results = work(False)
    if all(np.isfinite(result.sum()) for result in results):
        return results
    return [finite(result) for result in work(True)]


class RowPoint:
    """A row tape at a batch of points."""

    @np.errstate(all="ignore")
    def __init__(self, tape: RowTape, x: Array) -> None:
        self._tape, self._feed, self.batch = tape, tape.feed.linearise(x), len(x)
        self._chunks = list(tape.chunks(len(x)))
        self._kept: list[Scores] | None = None
        self.outputs: Array = np.empty((len(x), tape.n_outputs))
        keep = self.outputs.size * tape.n_variables <= _KEPT_SCORES
        kept = []
        for chunk in self._chunks:
            values = self._forward(chunk)
            _deliver(chunk, values, self.outputs)
            kept += [self._scores(chunk, values)] if keep else []
        self._kept = kept if keep else None

    def _forward(self, chunk: _Chunk) -> list[Any]:
        return chunk.program.forward(self._feed.outputs[chunk.points], chunk.columns)

    @cached_property
    def _jacobian(self) -> Array:
        return self._feed.jacobian()

    def _own_jacobian(self, chunk: _Chunk) -> Array:
        variables = self._tape.tangents(chunk.program).variables
        return self._jacobian[chunk.points][:, chunk.program.inputs[:, None], variables]

    def _scores(self, chunk: _Chunk, values: list[Any]) -> Scores:
        program, count = chunk.program, len(chunk.spots)
        tangents, jacobian = self._tape.tangents(program), self._own_jacobian(chunk)
        variables = [tangents.variables] * count

        def backwards(careful: bool) -> list[Array]:
            seeds = ([1.0 if j == k else None for j in range(count)] for k in range(count))
            across = jacobian.transpose(0, 2, 1)
            return [across @ program.backward(values, each, chunk.shape, careful)[1] for each in seeds]

        def forwards(careful: bool) -> list[Array]:
            variables[:], found = zip(*tangents(values, jacobian, chunk.shape[1], careful)[0], strict=True)
            return list(found)

        found = _surely(backwards if count <= _BACKWARDS else forwards)
        return list(zip(variables, found, strict=True))

    def _all_scores(self) -> Iterator[tuple[slice, slice, Array, Array]]:
        """Points, outputs, variables, and the derivatives there."""
        for k, chunk in enumerate(self._chunks):
            scores = self._kept[k] if self._kept is not None else self._scores(chunk, self._forward(chunk))
            for spot, (variables, found) in zip(chunk.spots, scores, strict=True):
                yield chunk.points, spot, variables, found

    @np.errstate(all="ignore")
    def gradient(self, seeds: Array) -> Array:
        result = np.zeros((self.batch, self._tape.n_variables))
        if not seeds.any():
            return result
        if self._kept is not None:
            for points, spot, variables, found in self._all_scores():
                result[points, variables] += (found @ seeds[points, spot, None])[:, :, 0]
            return result
        pressure = np.zeros(self._feed.outputs.shape)
        for chunk in self._seeded(seeds):
            pressure[chunk.points, chunk.program.inputs] += self._sweep(chunk, seeds, second=False)[0]
        return self._feed.gradient(pressure)

    def _seeded(self, seeds: Array) -> Iterator[_Chunk]:
        return (c for c in self._chunks if any(seeds[c.points, spot].any() for spot in c.spots))

    def _sweep(self, chunk: _Chunk, seeds: Array, second: bool) -> list[Array]:
        """The gradient by the program's inputs and, if asked, the Hessian of its own steps."""
        values, own = self._forward(chunk), [seeds[chunk.points, spot] for spot in chunk.spots]

        def work(careful: bool) -> list[Array]:
            adjoints, inputs = chunk.program.backward(values, own, chunk.shape, careful, second)
            if not second:
                return [inputs.sum(2)]
            tangents, jacobian = self._tape.tangents(chunk.program), self._own_jacobian(chunk)
            return [inputs.sum(2), tangents(values, jacobian, chunk.shape[1], careful, adjoints)[1]]

        return _surely(work)

    @np.errstate(all="ignore")
    def jacobian(self, directions: Array | None = None) -> Array:
        count = self._tape.n_variables if directions is None else directions.shape[2]
        result = np.zeros((*self.outputs.shape, count))
        for points, spot, variables, found in self._all_scores():
            if directions is None:
                result[points, spot, variables] = found.transpose(0, 2, 1)
            else:
                result[points, spot] = found.transpose(0, 2, 1) @ directions[points, variables]
        return result

    @np.errstate(all="ignore")
    def curvature(self, weights: Array | None, seeds: Array | None) -> Array:
        """J'WJ for a diagonal W, plus the Hessian of the seed-weighted sum of the outputs."""
        n = self._tape.n_variables
        result = np.zeros((self.batch, n, n))
        if weights is not None and weights.any():
            for points, spot, variables, found in self._all_scores():
                product = (found * weights[points, None, spot]) @ found.transpose(0, 2, 1)
                result[points, variables[:, None], variables] += product
        if seeds is not None and seeds.any():
            pressure = np.zeros(self._feed.outputs.shape)
            for chunk in self._seeded(seeds):
                gradient, hessian = self._sweep(chunk, seeds, second=True)
                variables = self._tape.tangents(chunk.program).variables
                pressure[chunk.points, chunk.program.inputs] += gradient
                result[chunk.points, variables[:, None], variables] += hessian
            result += self._feed.curvature(np.zeros_like(pressure), None, self._feed.adjoints(pressure))
        return finite(result)  # type: ignore[no-any-return]
