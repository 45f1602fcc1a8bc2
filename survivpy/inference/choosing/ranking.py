"""Ranks the fits of one model by AICc or BIC, and weighs the terms of their formulas."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from survivpy.diagnostics import JobError, Notice, Place, listed
from survivpy.results import Criterion, Fit, Importance

_SAME_KERNEL = 1e-8  # different models that come this close are too rare to excuse a repeated one


def bic(kernel: float, c_hat: float, n_parameters: int, n_effective: float) -> float | None:
    defined = n_effective > 0 and math.isfinite(kernel)
    return n_parameters * math.log(n_effective) - 2 * kernel / c_hat if defined else None


def check_one_c_hat(c_hats: Mapping[str, float], place: Place | None) -> None:
    if not math.isclose(min(c_hats.values(), default=1), max(c_hats.values(), default=1), rel_tol=1e-9):
        values = listed(f"{c_hat:.4g} in {name}" for name, c_hat in c_hats.items())
        advice = f"Give one for all, as in {'PROC TEST CHAT=1.5;' if place else 'chat=1.5'}"
        raise JobError(f"these fits differ in c-hat ({values}), so they cannot be compared. {advice}", place)


def score(fit: Fit, criterion: Criterion) -> float | None:
    """None for a fit that cannot be ranked."""
    value = bic(fit.kernel, fit.c_hat, fit.n_parameters, fit.n_effective) if criterion == "BIC" else fit.qaicc
    return value if fit.converged else None


def ranked(fits: Sequence[Fit], criterion: Criterion, place: Place | None) -> list[Fit]:
    """The same fits in the same order, with `delta` and `weight`."""
    check_one_c_hat({fit.name: fit.c_hat for fit in fits}, place)
    scores = [score(fit, criterion) for fit in fits]
    best = min((each for each in scores if each is not None), default=0.0)
    total = math.fsum(math.exp((best - each) / 2) for each in scores if each is not None)
    return [
        replace(
            fit,
            delta=None if each is None else each - best,
            weight=None if each is None else math.exp((best - each) / 2) / total,
            ranked_by=None if each is None else criterion,
            bic=bic(fit.kernel, fit.c_hat, fit.n_parameters, fit.n_effective),
        )
        for fit, each in zip(fits, scores, strict=True)
    ]


def importance(fits: Sequence[Fit]) -> list[Importance]:
    """Of ranked fits, heaviest first. None is given if a fit's formulas were not saved with it."""
    if any(fit.data_id is None for fit in fits):
        return []
    found: dict[object, tuple[str, list[float]]] = {}
    for fit in fits:
        for name in fit.terms:
            family, *effects = name.upper().split(":")
            found.setdefault((family, frozenset(effects)), (name, []))[1].append(fit.weight or 0.0)
    rows = [Importance(name, min(math.fsum(weights), 1.0), len(weights)) for name, weights in found.values()]
    return sorted(rows, key=lambda row: -round(row.weight, 12))


def left_out(fits: Sequence[Fit]) -> Iterator[Notice]:
    if names := [fit.name for fit in fits if fit.weight is None]:
        message = (
            "Left out of the ranking and the averages, for want of convergence or of an AICc: "
            f"{listed(names)}."
        )
        yield Notice("not-ranked", message)


def repeats(fits: Sequence[Fit]) -> Iterator[Notice]:
    """A model that is ranked twice takes twice its weight."""
    ordered = sorted((fit for fit in fits if fit.weight), key=lambda fit: (fit.n_parameters, fit.kernel))
    pairs = [
        " and ".join(sorted((a.name, b.name), key=lambda name: (len(name), name)))
        for a, b in itertools.pairwise(ordered)
        if a.n_parameters == b.n_parameters and b.kernel - a.kernel < _SAME_KERNEL
    ]
    if pairs:
        shown = "; ".join(pairs[:4]) + f"; {len(pairs) - 4} more pairs" * (len(pairs) > 4)
        message = (
            f"These have the same likelihood and number of parameters: {shown}. If they are one model, it "
            "counts twice in the weights, the averages and the importance of terms. List each model once: "
            "a covariate of time, for instance, adds nothing to a formula that has time."
        )
        yield Notice("same-model", message)
