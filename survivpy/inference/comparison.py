"""Ranks the fits of one model, tests them in pairs, and averages their estimates."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survivpy.diagnostics import JobError, Notice, Place, listed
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
from survivpy.results import Average, Estimate, Fit, RatioTest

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


class Comparison(NamedTuple):
    fits: list[Fit]
    tests: list[RatioTest]
    averages: list[Average]
    notices: list[Notice]


def check_one_c_hat(c_hats: Mapping[str, float], place: Place | None) -> None:
    if not math.isclose(min(c_hats.values(), default=1), max(c_hats.values(), default=1), rel_tol=1e-9):
        values = listed(f"{c_hat:.4g} in {name}" for name, c_hat in c_hats.items())
        advice = f"Give one for all, as in {'PROC TEST CHAT=1.5;' if place else 'chat=1.5'}"
        raise JobError(f"these fits differ in c-hat ({values}), so they cannot be compared. {advice}", place)


def compare(fits: Sequence[Fit], pairs: Sequence[Pair], place: Place | None) -> Comparison:
    check_one_c_hat({fit.name: fit.c_hat for fit in fits}, place)
    scores = {k: fit.qaicc for k, fit in enumerate(fits) if fit.qaicc is not None and fit.converged}
    deltas = {k: score - min(scores.values()) for k, score in scores.items()}
    total = math.fsum(math.exp(-delta / 2) for delta in deltas.values())
    ranked = [
        replace(fit, delta=deltas[k], weight=math.exp(-deltas[k] / 2) / total) if k in deltas else fit
        for k, fit in enumerate(fits)
    ]
    tests = [_test(fits[pair.reduced], fits[pair.general], pair) for pair in pairs]
    notices = [replace(notice, line=place and place.line) for notice in _cautions(ranked, tests)]
    return Comparison(
        ranked, tests, list(_averages([fit for fit in ranked if fit.weight is not None])), notices
    )


def _test(reduced: Fit, general: Fit, pair: Pair) -> RatioTest:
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


def _cautions(fits: Sequence[Fit], tests: Sequence[RatioTest]) -> Iterator[Notice]:
    if left_out := [fit.name for fit in fits if fit.weight is None]:
        message = (
            "Left out of the ranking and the averages, for want of convergence or of an AICc: "
            f"{listed(left_out)}."
        )
        yield Notice("not-ranked", message)
    if loose := [test.name for test in tests if not test.nested]:
        message = (
            f"Not nested, so the chi-square p-value means nothing: {listed(loose, 5)}. Compare these by AICc."
        )
        yield Notice("not-nested", message)
    if spoilt := [test.name for test in tests if test.nested and test.on_bound]:
        message = (
            f"A bound spoils the chi-square law of these tests: {listed(spoilt, 5)}. "
            "Use the simulated p-value instead, which BOOTSTRAP=n on PROC TEST gives."
        )
        yield Notice("test-on-bound", message)


def _averages(fits: Sequence[Fit]) -> Iterator[Average]:
    """Burnham and Anderson (2002), equation 6.12. What a fit of any weight cannot estimate has no average."""
    weights = np.array([fit.weight for fit in fits])
    tables = [{e.name: e for e in (*fit.parameters, *fit.derived, *fit.predictions)} for fit in fits]
    for name in dict.fromkeys(name for table in tables for name in table):
        items = [
            table.get(name) or Estimate(name, None, None, None, None, None, None, None, "unused")
            for table in tables
        ]
        known = np.array([item.estimate is not None and item.status != "redundant" for item in items])
        if weights[~known].sum() > 1e-3:
            yield Average(items[0].name, None, None)
            continue
        share = weights[known] / weights[known].sum()
        values, errors = np.array(
            [(item.estimate, item.se or 0.0) for item, k in zip(items, known, strict=True) if k]
        ).T
        mean = float(share @ values)
        se = math.sqrt(share @ (errors**2 + (values - mean) ** 2))
        yield Average(items[0].name, mean, se if errors.any() or se > 1e-12 * abs(mean) else None)
