"""`survivpy explain`: what each fit can estimate, and its cells as formulas."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

import numpy as np

from survivpy.diagnostics import counted, listed
from survivpy.graph.nodes import Node, Value, dependants, reachable
from survivpy.graph.operations import Array
from survivpy.graph.symbolic import Algebra, sizes
from survivpy.inference.combinations import combinations
from survivpy.inference.fitting import Fitted, Settings
from survivpy.inference.identifiability import full_rank, probes
from survivpy.jobs.job import LoadedJob, prepare_job
from survivpy.language.outline import Line
from survivpy.model.compile import CompiledModel
from survivpy.model.constraints import read_initial
from survivpy.model.problem import Problem
from survivpy.optimiser.laplace.given import given_effects
from survivpy.optimiser.likelihood import Likelihood
from survivpy.optimiser.searching.starts import first_start
from survivpy.optimiser.threads import threads_for
from survivpy.report.formats import count, printable
from survivpy.report.names import compact, grouped

# Algebra is done only on graphs of this many nodes, and formulas of this many operations.
_MOST_NODES = 5_000
_LONGEST = 150
_MOST_CONFOUNDED = 200


def explain(job: LoadedJob, latex: bool) -> str:
    fits = list(_explanations(job, latex))
    if len(fits) == 1:
        lines = [fits[0].count(), *fits[0].lines()]
    else:
        lines = [f"{fit.count()} in the fit {printable(fit.name)}" for fit in fits]
        for fit in fits:
            title = f"Fit {printable(fit.name)}"
            lines += ["", "", title, "-" * len(title), *fit.lines()]
    return "\n".join(lines) + "\n"


def _explanations(job: LoadedJob, latex: bool) -> Iterator["_Explanation"]:
    earlier: dict[str, dict[str, float]] = {}

    def values(model: CompiledModel, lines: Sequence[Line]) -> dict[str, float]:
        return read_initial(model, lines, lambda name, _: earlier[name.upper()])

    for _, describer, stage, problems, _ in prepare_job(job):
        model = describer.model
        truth = values(model, stage.simulation.truth) if stage.simulation else {}
        for plan, problem in zip(stage.fits, problems, strict=True):
            initial = earlier[plan.settings.name.upper()] = truth | values(model, plan.initial)
            with threads_for(len(problem.names)):
                yield _Explanation(plan.settings.name, problem, initial, latex)


def _paragraph(text: str) -> list[str]:
    return ["", *textwrap.wrap(printable(text), 100, break_long_words=False, break_on_hyphens=False)]


class _Explanation:
    def __init__(self, name: str, joint: Problem, initial: Mapping[str, float], latex: bool) -> None:
        problem = given_effects(joint)  # random effects are shown in the formulas, but are not parameters
        self.name, self.problem, self.latex, self.likelihood = name, problem, latex, Likelihood(problem)
        data = self.likelihood.observed
        given = joint.point(initial)[: len(problem.names)]
        self.centres = [first_start(self.likelihood, data, given, problem.description)[0]]
        self.probe = next(probes(problem, self.likelihood, data, self.centres))
        self.free = int(problem.movable.sum())
        self.structure = full_rank(problem)._replace(rank=self.free)
        if self.probe.null.size:
            # Far from the estimates a population may be extinct or a long product vanish, and a parameter
            # then seems to do nothing. Only a fit can confirm that the rank is short.
            fitted = Fitted(joint, Settings(name), initial)
            self.centres = [fitted.problem.outward(x) for x in (fitted.x, fitted.start)]
            self.structure = fitted.structure
        known = dict(zip(joint.variables, joint.names, strict=True))
        self.effects = joint.variables[len(problem.names) :]
        self.algebra, self.small = (
            Algebra(known, latex),
            problem.tape.size <= _MOST_NODES and not problem.outcomes,
        )
        self.short: list[Node] = []
        self.unknown: set[Node] = set()
        if self.small:
            nodes = reachable([*problem.outputs, *problem.variables])
            size = sizes(nodes, _LONGEST)
            strangers = (n for n in nodes if not n.operands and n.op != "CONSTANT" and n not in known)
            self.unknown = set(dependants(nodes, strangers))
            short = [node for node in nodes if size[node] < _LONGEST and node not in self.unknown]
            self.algebra.add(short)
            self.short = sorted(short, key=size.__getitem__)
        self.printable: set[Value] = set(self.short)

    def count(self) -> str:
        return f"{self.structure.rank} of {self.problem.n_used} parameters can be estimated"

    def lines(self) -> Iterator[str]:
        problem, groups = self.problem, self.structure.groups
        if unused := [q.name for q in problem.quantities if q.state == "unused" and q.group == "parameter"]:
            yield from _paragraph(f"Not counted, since nothing depends on them: {compact(unused)}.")
        if groups:
            sets = "; ".join(listed((problem.names[k] for k in group), 30) for group in groups[:40])
            more = "; and others" * (len(groups) > 40)
            yield from _paragraph(f"These cannot be estimated one by one: {sets}{more}.")
            yield from self._combinations()
        if self.small:
            yield from self._cells()
            yield from self._observations()
        elif problem.outcomes:
            yield from _paragraph(
                "This is a model of individuals, so it has no cells to show. The count is the "
                "numerical rank of its Jacobian."
            )
        else:
            yield from _paragraph(
                f"This model is too large for algebra ({problem.tape.size:,} operations), so its cells are "
                "not shown. The count is the numerical rank of its Jacobian."
            )

    def _formula(self, value: Value) -> str:
        if not isinstance(value, Node) or value in self.printable:
            return self._set(self.algebra[value])
        return "(depends on an unused parameter)" if value in self.unknown else "(too long to show)"

    def _set(self, expression: object) -> str:
        return f"${self.algebra.text(expression)}$" if self.latex else self.algebra.text(expression)

    def _combinations(self) -> Iterator[str]:
        problem, members = self.problem, sorted(k for group in self.structure.groups for k in group)
        if len(members) > _MOST_CONFOUNDED:
            yield from _paragraph("They are too many to search for combinations that can be estimated.")
            return
        nullity = self.free - self.structure.rank
        trials = min(2 * (len(members) // nullity + 2), 24) if self.small else 3
        tried = probes(problem, self.likelihood, self.likelihood.observed, self.centres * trials)
        points = [probe for probe in islice(tried, trials) if probe.null.shape[1] == nullity]
        if len(points) < 2:
            yield from _paragraph("No formula was found for the combinations that can be estimated.")
            return
        variables = [problem.variables[k] for k in members]
        nodes = sorted(self.short, key=lambda node: node.index)
        affected = dependants(nodes, variables) - dependants(nodes, self.effects)
        found, missing = combinations(
            problem, points, members, [n for n in self.short if n in affected and n.operands]
        )
        algebra = self.algebra
        shown = [
            self._set(
                algebra.core(e, variables) if isinstance(e, Node) else algebra.combination(variables, *e)
            )
            for e in found
        ]
        if shown:
            yield from ["", "These combinations of them can be estimated:", *(f"  {text}" for text in shown)]
        if missing:
            yield from _paragraph(
                f"{counted(missing, 'further combination')} can be estimated, with no short formula."
            )

    def _complete_cohorts(self) -> Array:
        """Whose cells sum to one. A job may assign its remainder, or leave its cells short."""
        cells = self.problem.cells
        values = np.where(cells.shown, self.problem.tape(self.probe.x[None])[0, : len(cells.shown)], 0)
        return np.asarray(np.abs(np.bincount(cells.cohort, values) - 1) < 1e-9)

    def _cells(self) -> Iterator[str]:
        cells, where = self.problem.cells, self.problem.description
        rows = np.flatnonzero(cells.shown).tolist()
        complete = self._complete_cohorts() if rows else np.zeros(0)
        for cohort, members in grouped(rows, lambda row: int(cells.cohort[row])).items():
            yield ""
            yield printable(": ".join(filter(None, [f"Cohort {cohort + 1}", where.cohort_captions[cohort]])))
            for row in members:
                value, caption = self.problem.outputs[row], where.cell_captions[row]
                long = isinstance(value, Node) and value not in self.printable
                is_rest = members[0] < row == members[-1] and (long or not cells.listed[row])
                formula = "1 - the cells above" if is_rest and complete[cohort] else self._formula(value)
                remark = (f"    % {caption}" if self.latex else f"    /* {caption} */") * bool(caption)
                yield printable(f"  {cells.number[row] + 1:>3}  {formula}{remark}")

    def _observations(self) -> Iterator[str]:
        table, outputs, likelihood = self.problem.observations, self.problem.outputs, self.likelihood
        if len(table.y):
            yield from ["", "Observations"]
        for k, kind in enumerate(table.distribution):
            arguments = [count(table.y[k]), *[count(table.trials[k])] * (kind == "BINOMIAL")]
            arguments.append(self._formula(outputs[likelihood.first[k]]))
            if "NORMAL" in kind:
                arguments.append(self._formula(outputs[likelihood.second[k]]))
            arguments += [count(table.weight[k])] * bool(table.weight[k] != 1)
            yield f"  {kind}({', '.join(arguments)})"
        if likelihood.penalised:
            yield from ["", "Penalty", f"  {self._formula(outputs[likelihood.penalty])}"]
