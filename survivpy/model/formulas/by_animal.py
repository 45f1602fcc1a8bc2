"""A design whose rows differ between animals, without a matrix that has a row for each animal and element.

A column is a part that all animals share times a trait: the product of the parts that are each one's own.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from survivpy.diagnostics import JobError, Place, listed
from survivpy.graph.nodes import Graph, Node, Value, combine
from survivpy.graph.operations import Array
from survivpy.graph.rows.blocks import merge
from survivpy.graph.rows.columns import column
from survivpy.model.formulas.design_matrix import Column, Design, Part, columns_of, rows_of, table
from survivpy.model.formulas.effects import Effect, Offsets
from survivpy.model.formulas.terms import Term

_FEW = 64  # kinds of animal that can each have a restriction of their own
_HULL = 4  # traits up to which the corners of their convex hull are few enough to be restrictions
_MOST_ENTRIES = 200_000_000  # traits times rows: beyond it, a factor has a level for nearly every animal

Trait = tuple[tuple[str, int | None], ...]


def _trait(found: Column) -> Trait:
    return tuple((effect.name, level) for effect, level in found.parts if effect.each)


class ByAnimal:
    def __init__(
        self, terms: Sequence[Term], elements: Sequence[Offsets], needs: Sequence[Array], place: Place
    ) -> None:
        """`needs` says, for each element, which animals' likelihoods use it."""
        self.elements, self.needs, self.place = elements, needs, place
        self._used = [k for k, need in enumerate(needs) if need.any()]
        self._effects = {effect.name: effect for term in terms for effect in term if effect.each}
        self._axes = sorted({k for effect in self._effects.values() for k in effect.axes})
        self._latest: dict[str, tuple[Offsets, Array]] = {}
        self._present = {name: np.zeros(len(effect.levels), bool) for name, effect in self._effects.items()}
        # In this order, elements that have the same traits follow one another.
        self._used.sort(key=lambda k: [elements[k][axis] for axis in self._axes])
        for k in self._used:
            self._survey(elements[k], needs[k])
        self._check_size(terms)
        columns = list(columns_of(terms, self._levels))
        self.design = Design(columns, self._met(columns))
        self._check_terms(terms)
        self._shared = rows_of(self.design.columns, elements, {}, shared_only=True)
        self._nodes: dict[tuple[Trait, Offsets], Value] = {}

    def _each(self, effect: Effect, at: Offsets) -> Array:
        assert effect.each
        if effect.name not in self._latest or self._latest[effect.name][0] != effect.key(at):
            self._latest[effect.name] = effect.key(at), effect.each(at)
        return self._latest[effect.name][1]

    def _survey(self, at: Offsets, need: Array) -> None:
        for name, effect in self._effects.items():
            values = self._each(effect, at)
            if (gaps := need & np.isnan(values)).any():
                row = int(gaps.argmax())
                raise (
                    effect.missing(at, row)
                    if effect.missing
                    else JobError(f"{name} has no value here", self.place)
                )
            if effect.levels:
                self._present[name][values[need].astype(np.intp)] = True

    def _check_size(self, terms: Sequence[Term]) -> None:
        for term in terms:
            levels = int(np.prod([float(len(effect.levels) or 1) for effect in term if effect.each]))
            if (
                levels**2 * len(self.needs[0]) > 100 * _MOST_ENTRIES
                or levels * len(self.needs[0]) > _MOST_ENTRIES
            ):
                name = ":".join(effect.name for effect in term)
                raise JobError(f"{name} has {levels:,} levels, too many for a coefficient each", self.place)

    def _levels(self, effect: Effect) -> Array:
        if effect.each:
            return self._present[effect.name]
        return (
            np.asarray(table(effect, [self.elements[k] for k in self._used], {}).any(0))
            if self._used
            else np.ones(1)
        )

    def _part(self, part: Part, at: Offsets) -> Array:
        effect, level = part
        values = self._each(effect, at)
        return values if level is None else np.where(np.isnan(values), np.nan, values == level)

    def _traits(self, traits: Sequence[Trait], k: int) -> Array:
        """(animals that need element k, traits)"""
        rows = np.flatnonzero(self.needs[k])
        matrix = np.ones((len(rows), len(traits)), order="F")
        own = {name: self._each(effect, self.elements[k])[rows] for name, effect in self._effects.items()}
        for j, trait in enumerate(traits):
            for name, level in trait:
                matrix[:, j] *= own[name] if level is None else own[name] == level
        return matrix

    def _met(self, columns: Sequence[Column]) -> Array:
        """A few rows for each element, with the cross-products of all its animals' rows."""
        shared, blocks = rows_of(columns, self.elements, {}, shared_only=True), [np.zeros((0, len(columns)))]
        for k in self._used:
            live = np.flatnonzero(shared[k]).tolist()
            traits = {trait: j for j, trait in enumerate(dict.fromkeys(_trait(columns[c]) for c in live))}
            if traits:
                triangle = np.asarray(np.linalg.qr(self._traits(list(traits), k), mode="r"))
                blocks.append(np.zeros((len(triangle), len(columns))))
                blocks[-1][:, live] = (
                    triangle[:, [traits[_trait(columns[c])] for c in live]] * shared[k, live]
                )
        return np.vstack(blocks)

    def _check_terms(self, terms: Sequence[Term]) -> None:
        """A covariate that adds nothing is far likelier a slip than meant."""
        kept = {found.term for found in self.design.columns}
        for number, term in enumerate(terms):
            if self._used and number not in kept and len(term) == 1 and term[0].each:
                values = np.concatenate(
                    [self._each(term[0], self.elements[k])[self.needs[k]] for k in self._used]
                )
                others = listed(":".join(e.name for e in each) for each in terms[:number] if each)
                why = (
                    "is the same for every animal"
                    if values.min() == values.max() or not others
                    else f"only repeats what {others} can say"
                )
                raise JobError(
                    f"{term[0].name} {why}, so it can have no coefficient. Take it out of the formula",
                    self.place,
                )

    def typical_words(self) -> str:
        """Where its elements are reported, to end a sentence."""
        fixed = [e for e in self._effects.values() if not e.levels and not e.axes]
        means = listed((f"{e.name} = {e.typical(self.elements[0], {}):.6g}" for e in fixed), 12)
        words = [f"at the animals' means ({means})"] * bool(means)
        if by_time := [e.name for e in self._effects.values() if not e.levels and e.axes]:
            words.append(f"at each time's mean for {listed(by_time)}")
        if factors := [e.name for e in self._effects.values() if e.levels]:
            words.append(f"at the animals' shares of the levels of {listed(factors)}")
        return ", and ".join(words)

    def _grouped(self, k: int, coefficients: Sequence[Node]) -> dict[Trait, Value]:
        """For each trait, the sum of coefficients that it multiplies in element k."""
        found: dict[Trait, list[Value]] = {}
        for c in np.flatnonzero(self._shared[k]).tolist():
            found.setdefault(_trait(self.design.columns[c]), []).append(
                coefficients[c] * float(self._shared[k, c])
            )
        return {trait: combine("+", values) for trait, values in found.items()}

    def _node(self, graph: Graph, trait: Trait, at: Offsets) -> Value:
        parts = [(self._effects[name], level) for name, level in trait]
        key = trait, tuple(k for effect, _ in parts for k in effect.key(at))
        if key not in self._nodes:
            data: Array | float = 1.0
            for effect, level in (part for part in parts if not part[0].node):
                values = self._part((effect, level), at)
                # The likelihood needs none of the missing values, but a simulated history may.
                usual = effect.typical(at, {}) if level is None else 0.0
                data = data * np.where(np.isnan(values), np.nan_to_num(usual), values)
            self._nodes[key] = combine("*", [column(graph, data), *(e.node(at) for e, _ in parts if e.node)])
        return self._nodes[key]

    def predictor(self, k: int, coefficients: Sequence[Node]) -> Value:
        """Element k's linear part, for each animal. What all elements share is summed first, and so once."""
        sums = self._grouped(k, coefficients)
        own = [
            value * self._node(coefficients[0].graph, trait, self.elements[k])
            for trait, value in sums.items()
            if trait
        ]
        return combine("+", [value for value in own if value != 0]) + sums.get((), 0.0)

    def extremes(self, k: int, coefficients: Sequence[Node]) -> list[Value]:
        """Element k's linear part for the animals in which it can be highest or lowest."""
        sums = self._grouped(k, coefficients)
        if not self.needs[k].any() or not sums:
            return []
        points = self._traits(list(sums), k)
        points = points[merge(list(points.T), len(points))[0]]
        if len(points) > _FEW:
            points = points[_corners(points[:, np.ptp(points, axis=0) > 0])]
        return [
            combine("+", [v * x for v, x in zip(sums.values(), row, strict=True)]) for row in points.tolist()
        ]


def _corners(points: Array) -> Array:
    """Those of the convex hull or, failing that, the ends of each axis and each diagonal between two."""
    from scipy.spatial import ConvexHull, QhullError

    points, n = (points - points.mean(0)) / points.std(0), points.shape[1]
    if 1 < n <= _HULL:
        try:
            if len(corners := ConvexHull(points).vertices) <= _FEW:
                return corners  # type: ignore[no-any-return]
        except QhullError:
            pass
    unit = np.eye(n)
    ways = [
        *unit,
        *(a + sign * b for a, b in itertools.combinations(unit[: 2 * _HULL], 2) for sign in (1, -1)),
    ]
    reach = points @ np.array(ways).T
    return np.union1d(reach.argmin(0), reach.argmax(0))
