"""Finds which fits of one model are nested in which, and tests them in pairs."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from survivpy.diagnostics import Notice, listed
from survivpy.graph.operations import Array
from survivpy.inference import nesting_rows
from survivpy.inference.fitting import Fitted
from survivpy.inference.goodness import chi_square_tail
from survivpy.inference.identifiability import nearby
from survivpy.optimiser.climbing.climb import climb
from survivpy.optimiser.climbing.peaks import Effort
from survivpy.optimiser.confirm import BETTER
from survivpy.optimiser.likelihood import Data, Likelihood
from survivpy.optimiser.searching.starts import units
from survivpy.results import Fit, RatioTest

_SAME = 1e-8  # the loss in log-likelihood, for each animal, within which one fit reproduces another
_EFFORT = Effort(tolerance=1e-12, iterations=60)


class Pair(NamedTuple):
    reduced: int
    general: int
    nested: bool
    on_edge: bool = False  # the reduced fit lies along a bound or restriction of the general one


def _generic(fitted: Fitted) -> Array:
    """A valid point near the estimate, special in no way that the fit's constraints do not demand."""
    likelihood, rng = fitted.likelihood.relaxed(), np.random.default_rng(0)
    unit = units(likelihood, fitted.data, fitted.start)
    for share in (0.0, 0.2, 0.5, 1.0):
        centre = fitted.x + share * (fitted.start - fitted.x)
        points = np.array([x for x, _ in nearby(likelihood, centre, unit, rng)][:3])
        valid = np.isfinite(likelihood.at(points, fitted.data))
        if valid.any():
            return points[valid.argmax()]  # type: ignore[no-any-return]
    return fitted.x


def _reproduce(
    general: Fitted, likelihood: Likelihood, sources: Sequence[tuple[Fitted, Array]]
) -> tuple[Array, Array]:
    """Whether the general fit can give the cells that each source gives at its point, and where."""
    shared = likelihood.penalty
    outputs = np.zeros((len(sources), likelihood.size))
    outputs[:, :shared] = [source.problem.tape(x[None])[0, :shared] for source, x in sources]
    outputs[:, : likelihood.n_cells] *= [source.problem.cells.live for source, _ in sources]
    outputs = np.nan_to_num(outputs)
    data: Data = likelihood.expected(outputs)
    data.counts[data.counts < 1e-13] = 0
    plain = likelihood.relaxed()
    wanted = plain.value(outputs, data) - _SAME * general.problem.description.n_effective
    # Cells that the general fit cannot fill at all would otherwise go unnoticed.
    wanted[
        ((outputs[:, : likelihood.n_cells] > 1e-9) & ~likelihood.cells.live).any(
            1, where=likelihood.cells.sizes[likelihood.cells.cohort] > 0
        )
    ] = np.inf
    mapped = np.array([general.problem.point(source.values(x)) for source, x in sources])
    points = np.clip(np.where(np.isnan(mapped), general.x, mapped), likelihood.lower, likelihood.upper)
    likelihood = _without_penalty(likelihood)
    reached = likelihood.at(points, data) >= wanted
    for start in (None, general.start):
        todo = np.flatnonzero(~reached & np.isfinite(wanted))
        if len(todo):
            x = points[todo] if start is None else np.tile(start, (len(todo), 1))
            peaks = climb(likelihood, data.take(todo), x, _EFFORT)
            points[todo], reached[todo] = peaks.x, peaks.value >= wanted[todo]
    return reached, points


def _matches(general: Fitted, relaxed: bool, sources: Sequence[tuple[Fitted, Array]]) -> tuple[Array, Array]:
    """Whether the general fit can give what each source gives at its point, and where."""
    reached, points = np.zeros(len(sources), bool), np.zeros((len(sources), len(general.x)))
    of_cells = [
        k
        for k, (source, _) in enumerate(sources)
        if not (source.problem.outcomes or general.problem.outcomes)
    ]
    if of_cells:
        likelihood = general.likelihood.relaxed() if relaxed else general.likelihood
        reached[of_cells], points[of_cells] = _reproduce(general, likelihood, [sources[k] for k in of_cells])
    for k in sorted(set(range(len(sources))) - set(of_cells)):
        reached[k], points[k] = nesting_rows.reproduce(general, relaxed, *sources[k])
    return reached, points


def _on_edge(reduced: Fitted, general: Fitted, x: Array) -> bool:
    """Whether x, which stands for a generic point of the reduced fit, is on the general fit's boundary."""
    likelihood = general.likelihood
    bounded = likelihood.on_bounds(x) & (likelihood.lower < likelihood.upper)
    gaps = likelihood.tape(x[None])[0, likelihood.penalty + 1 :]
    live = reduced.problem.cells.live if len(reduced.problem.cells.live) == likelihood.n_cells else np.True_
    emptied = likelihood.cells.live & ~live & (likelihood.exposure[: likelihood.n_cells] > 0)
    return bool((bounded & ~likelihood.passengers).any() or (np.abs(gaps) < 1e-12).any() or emptied.any())


def _without_penalty(likelihood: Likelihood) -> Likelihood:
    other = likelihood.relaxed()
    other.guarded = likelihood.guarded
    return other


@np.errstate(all="ignore")
def pair_up(fits: Sequence[Fitted]) -> list[Pair]:
    """Every pair that differs in size. A fit that scores below one nested in it is refitted from there.

    One fit is nested in another if the other's equalities can give its cells at a generic point, and the
    other's restrictions allow its estimate.
    """
    real, fits = fits, [fitted.given() for fitted in fits]
    generic, pairs = [_generic(fitted) for fitted in fits], []
    for j in sorted(range(len(fits)), key=lambda j: fits[j].structure.rank):
        general = fits[j]
        smaller = [k for k, other in enumerate(fits) if other.structure.rank < general.structure.rank]
        if not smaller:
            continue
        sources = [(fits[k], generic[k]) for k in smaller]
        nested, images = _matches(general, True, sources)
        # Free parameters can copy any one draw of random effects, but not their distribution.
        nested &= [real[k].effect_names <= real[j].effect_names for k in smaller]
        inside = [k for k, yes in zip(smaller, nested, strict=True) if yes]
        if inside:
            allowed, points = _matches(general, False, [(fits[k], fits[k].x) for k in inside])
            nested[nested] = allowed
            for k, reached, x in zip(inside, allowed, points, strict=True):
                if (
                    reached
                    and fits[k].value > general.value + BETTER
                    and np.isfinite(general.likelihood.at(x[None], general.data)[0])
                ):
                    real[j].improve(
                        x, f"{fits[k].settings.name}, which is nested in this fit, had a higher likelihood"
                    )
        pairs += [
            Pair(
                k,
                j,
                bool(yes),
                bool(yes) and (real[k].effect_names < real[j].effect_names or _on_edge(fits[k], general, x)),
            )
            for k, yes, x in zip(smaller, nested, images, strict=True)
        ]
    return sorted(pairs)


def ratio_test(reduced: Fit, general: Fit, pair: Pair) -> RatioTest:
    statistic = 2 * (general.kernel - reduced.kernel) / general.c_hat
    statistic, df = 0.0 if -1e-5 < statistic < 0 else statistic, general.n_parameters - reduced.n_parameters
    spoilers = ("at-bound", "at-restriction", "maximum-at-infinity", "flat-likelihood")
    return RatioTest(
        name=f"{reduced.name} vs {general.name}",
        reduced=reduced.name,
        general=general.name,
        statistic=statistic,
        df=df,
        p=chi_square_tail(statistic, df) if reduced.converged and general.converged else None,
        nested=pair.nested,
        on_bound=pair.on_edge
        or any(notice.code in spoilers for fit in (reduced, general) for notice in fit.warnings),
    )


def cautions(tests: Sequence[RatioTest], criterion: str) -> Iterator[Notice]:
    if loose := [test.name for test in tests if not test.nested]:
        message = (
            f"Not nested, so the chi-square p-value means nothing: {listed(loose, 5)}. "
            f"Compare these by {criterion}."
        )
        yield Notice("not-nested", message)
    if spoilt := [test.name for test in tests if test.nested and test.on_bound]:
        message = (
            f"A bound spoils the chi-square law of these tests: {listed(spoilt, 5)}. "
            "Use the simulated p-value instead, which BOOTSTRAP=n on PROC TEST gives."
        )
        yield Notice("test-on-bound", message)
