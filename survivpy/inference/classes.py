"""The two classes of a mixture start apart. Where they can change places, class 1 has the lower mean P."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from survivpy.graph.operations import Array
from survivpy.model.problem import Problem
from survivpy.model.regression import TRUE_MARGIN
from survivpy.optimiser.searching.search import Maximum

_SAME_HEIGHT = 1e-5  # of the log-likelihood: far above rounding, and below what is printed
_APART = 4.0  # the ratio of the classes' odds at the start: plainly two classes, and neither near a bound

Height = Callable[[Array], Array]  # the log-likelihood of a batch of points


def is_mixture(problem: Problem) -> bool:
    return "MIXTURE" in _axes(problem).get("P", ())


def parted(problem: Problem, x: Array) -> dict[str, float]:
    """Starting values with the classes apart, if they are equal at x, where PI means nothing."""
    if not is_mixture(problem):
        return {}
    axes, values, found = _axes(problem), problem.named(x), {}
    if not np.allclose(list(_gaps(values, axes).values()), 0):
        return {}
    for name, value in values.items():
        family, levels = _parts(name)
        if family in ("P", "C") and (own := dict(zip(axes[family], levels, strict=True)).get("MIXTURE")):
            raised = value * _APART ** (-0.5 if own == "1" else 0.5)
            found[name] = raised / (raised + 1 - value)
    return found


def reordered(problem: Problem, height: Height, x: Array) -> Array | None:
    """The same maximum with its classes in order, unless they are so already or cannot change places."""
    for point in exchanged(problem, x):
        if abs(np.diff(height(np.array([x, point])))[0]) < _SAME_HEIGHT:
            return point
    return None


def without_mirrors(problem: Problem, height: Height, maxima: Sequence[Maximum]) -> list[Maximum]:
    """A maximum that is another with the classes exchanged is no rival to it."""
    kept: list[tuple[Maximum, bool]] = []
    for each in maxima:
        point = reordered(problem, height, each.x)
        for k, (other, mirrored) in enumerate(kept):
            if (mirrored or point is not None) and abs(other.value - each.value) < _SAME_HEIGHT:
                kept[k] = other._replace(starts=other.starts + each.starts), mirrored and point is not None
                break
        else:
            kept.append((each if point is None else each._replace(x=point), point is not None))
    return [each for each, _ in kept]


def _parts(name: str) -> tuple[str, list[str]]:
    family, _, levels = name.partition("(")
    return family, re.findall(r"'(?:[^']|'')*'|[^,]+", levels[:-1])


def _axes(problem: Problem) -> dict[str, list[str]]:
    return {name.upper(): [a.upper() for a in own] for name, own in problem.description.axes.items()}


def _gaps(values: Mapping[str, float], axes: Mapping[str, list[str]]) -> dict[str, float]:
    """For each group, by how much the sum of P is higher in class 1."""
    gaps = defaultdict[str, float](float)
    for name, value in values.items():
        family, levels = _parts(name)
        if family == "P":
            at = dict(zip(axes["P"], levels, strict=True))
            gaps[at.get("GROUP", "")] += value if at["MIXTURE"] == "1" else -value
    return gaps


def exchanged(problem: Problem, x: Array) -> Iterator[Array]:
    """Points with the classes in order, which may or may not have the likelihood of x."""
    if not is_mixture(problem):
        return
    axes, values = _axes(problem), problem.named(x)
    gaps = _gaps(values, axes)
    # Each group by itself, or else all together.
    wrong = {group for group, gap in gaps.items() if gap > 0}
    for groups in [wrong] * bool(wrong) + [set(gaps)] * (sum(gaps.values()) > 0 and len(wrong) < len(gaps)):
        point = problem.point(_exchange(values, axes, groups) | _slopes(problem, values), TRUE_MARGIN)
        yield np.where(np.isnan(point), x, point)


def _exchange(
    values: Mapping[str, float], axes: Mapping[str, list[str]], groups: set[str]
) -> dict[str, float]:
    found = {}
    for name, value in values.items():
        family, levels = _parts(name)
        at = dict(zip(axes.get(family, ()), levels, strict=False))
        if ":" in family:
            continue
        if at.get("GROUP", "") not in groups:
            found[name] = value
        elif "MIXTURE" in at:
            at["MIXTURE"] = "2" if at["MIXTURE"] == "1" else "1"
            found[name] = values.get(f"{family}({','.join(at.values())})", value)
        else:
            found[name] = 1 - value if family == "PI" else value
    return found


def _slopes(problem: Problem, values: Mapping[str, float]) -> dict[str, float]:
    """The parameters, which are at the animals' means, say nothing of the slopes on their covariates."""
    own = [
        name
        for r in problem.regressions
        for name, yes in zip(r.coefficients, r.individual, strict=True)
        if yes
    ]
    found = {
        name: -values[name] if name.startswith("PI:") else values[name] for name in own if name in values
    }
    for name in list(found):
        plain = name.replace(":MIXTURE[2]", "")
        if plain != name and plain in found:
            found[plain], found[name] = values[plain] + values[name], -values[name]
    return found
