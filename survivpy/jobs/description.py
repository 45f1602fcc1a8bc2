"""What a fit's results say of where they came from: its formulas, its data and the names of its occasions."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from survivpy.graph.nodes import reachable
from survivpy.graph.rows.columns import values_of
from survivpy.inference.choosing.ranking import bic
from survivpy.inference.findings import findings
from survivpy.inference.fitting import Fitted
from survivpy.jobs.loading import LoadedModel
from survivpy.jobs.plan import FitPlan
from survivpy.language import syntax as s
from survivpy.language.outline import Line
from survivpy.model.compile import CompiledModel
from survivpy.model.constraints import form_for
from survivpy.model.problem import Problem
from survivpy.model.sessions import session_axes
from survivpy.results import Estimate, Fit, Named

if TYPE_CHECKING:
    from survivpy.inference.curves.rates import Curves
    from survivpy.studies.tools.design import Design

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # odd, so that multiplying by it loses nothing
_FINEST = 1e6  # parts of an animal that a digest tells apart


class Describer:
    """One for each model and data set."""

    def __init__(self, loaded: LoadedModel) -> None:
        self.loaded, self.model = loaded, loaded.compiled
        self._terms: dict[int, tuple[Line, list[str]]] = {}
        self._data_id = ""

    def terms(self, lines: Sequence[Line]) -> tuple[str, ...]:
        """As in "PHI:group:time". Raises what is wrong with a formula's names."""
        formulas = [line for line in lines if isinstance(line.node, s.Formula)]
        for line in (line for line in formulas if id(line) not in self._terms):
            self._terms[id(line)] = line, list(self._read(line))
        return tuple(name for line in formulas for name in self._terms[id(line)][1])

    def _read(self, line: Line) -> Iterator[str]:
        from survivpy.model.formulas.terms import Terms
        from survivpy.model.formulas.ties import RECAPTURE, read_tie

        model = form_for(self.model, [line])
        family = model.scope.symbols.get(line.node.family.name.upper())
        if family is None or family.role != "parameter":
            return  # which the fit itself will refuse
        if tie := read_tie(model, family, line.node.terms):
            names = [tie.other.name, *[RECAPTURE] * tie.offset]
        else:
            terms = Terms(model, family, line)
            names = [":".join(effect.name for effect in term) for term in terms.found if term]
            names += [f"(1|{term.label.partition(':')[2]})" for term in terms.random]
        yield from (f"{family.name}:{name}" for name in names)

    def result(self, fitted: Fitted, plan: FitPlan) -> Fit:
        fit = findings(fitted)
        self._data_id = self._data_id or _digest(self.loaded, fitted.problem)
        fit = replace(
            fit,
            bic=bic(fit.kernel, fit.c_hat, fit.n_parameters, fit.n_effective),
            statements=plan.statements,
            terms=self.terms(plan.constraints),
            set_name=plan.set_name,
            data_id=self._data_id,
            times=dict(self._occasions[1]),
            parameters=self.labelled(fit.parameters),
            derived=self.labelled(fit.derived),
            predictions=self.labelled(fit.predictions),
            components=Named(replace(c, shrunk=self.labelled(c.shrunk)) for c in fit.components),
        )
        if not fitted.problem.predictor.applied.rules.covariates:
            return fit
        return replace(fit, curves=tuple(self._curves.of(fitted, fit)))

    @cached_property
    def _curves(self) -> "Curves":
        from survivpy.inference.curves.rates import Curves

        return Curves()

    def labelled(self, items: Named[Estimate]) -> Named[Estimate]:
        if not (labels := self._occasions[0]):
            return items
        # A prediction has the name of its element, and then " at ".
        found = (labels.get(item.name) or labels.get(item.name.partition(") at ")[0] + ")") for item in items)
        return Named(
            replace(item, label=item.label or label) for item, label in zip(items, found, strict=True)
        )

    @cached_property
    def _occasions(self) -> tuple[dict[str, str], dict[str, tuple[str, ...]]]:
        """Each element's occasion, and the names along each family's time. An interval goes by its start."""
        names, sessions = self.loaded.summary.times if self.loaded.summary else (), self.model.sessions
        starts = np.cumsum([0, *sessions[:-1]]).tolist()
        along = tuple(names[k] for k in starts) if sessions and names else names
        labels, times = {}, {}
        for family in self.model.scope.symbols.values() if names else ():
            axes, both = [str(axis.name).upper() for axis in family.axes], sessions and session_axes(family)
            key = "SESSION" if sessions and "TIME" not in axes else "TIME"
            if family.role not in ("parameter", "derived") or key not in axes:
                continue
            axis = family.axes[k := axes.index(key)]
            if axis.levels or axis.first < 1 or axis.last > len(names if both else along):
                continue
            for name, at in family.elements():
                time = axis.first + at[k] - 1
                if not both:
                    labels[name] = along[time]
                elif at[both[0]] < len(sessions) and time < sessions[at[both[0]]]:
                    labels[name] = names[starts[at[both[0]]] + time]
            if not both:
                times[family.name] = along
        return labels, times


class Made(NamedTuple):
    """A fit with what its results are made from, so that they can be made again."""

    fitted: Fitted
    plan: FitPlan
    describer: Describer

    def result(self) -> Fit:
        return self.describer.result(self.fitted, self.plan)


def _digest(loaded: LoadedModel, problem: Problem) -> str:
    """A study's is of its histories, so that it is the same whether a fit goes by cells or by animals."""
    digest, parts = hashlib.sha256(), [problem.observations.y, problem.observations.trials]
    if loaded.study:
        digest.update(_of_histories(loaded.study.design).encode())
    else:
        parts += [problem.cells.cohort[problem.cells.shown], problem.cells.counts[problem.cells.shown]]
        if problem.outcomes:
            digest.update(problem.outcomes.fingerprint())
        # The data of CALL OUTCOME are part of its probability, so they are found in the graph.
        if any(not outcome.chain for outcome in loaded.compiled.outcomes):
            digest.update(_of_rows(loaded.compiled))
    for part in (*parts, problem.observations.weight):
        digest.update(np.asarray(part, "<f8").tobytes() + b";")
    return f"{'study' if loaded.study else 'model'}-{digest.hexdigest()[:16]}"


def _of_rows(model: CompiledModel) -> bytes:
    nodes = reachable(value for outcome in model.outcomes for value in outcome.logs)
    data = (values_of(n) if n.op == "COLUMN" else n.value for n in nodes if n.op in ("COLUMN", "CONSTANT"))
    return b"".join(sorted(hashlib.sha256(np.asarray(each, "<f8").tobytes()).digest() for each in data))


def _of_histories(design: "Design") -> str:
    """The order of the rows makes no difference, and nor does splitting one in two."""
    data, total = design.data, (design.data.counts < 0).astype(np.uint64)
    for column in data.codes.T:
        total = (total + column) * _MIXER
        total ^= total >> np.uint64(29)
    total *= np.rint(np.abs(data.counts) * _FINEST).astype(np.uint64)
    sums = np.zeros(len(data.groups), np.uint64)
    np.add.at(sums, data.group, total)
    intervals = [float(each) for each in design.reading.values("INTERVALS") or data.intervals or ()]
    groups = sorted(zip(map(str.upper, data.groups), sums.tolist(), strict=True))
    return repr((design.kind, groups, intervals if set(intervals) != {1} else []))
