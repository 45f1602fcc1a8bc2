"""Writes a job out again, with its studies as ordinary models that give the same results."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from survivpy.diagnostics import JobError
from survivpy.graph.nodes import Node, Value
from survivpy.graph.printing import Unprintable, as_fortran
from survivpy.jobs.job import LoadedJob
from survivpy.jobs.loading import LoadedModel
from survivpy.jobs.plan import Stage
from survivpy.language import syntax as s
from survivpy.language.outline import Line, ModelText, Step
from survivpy.language.scanner import Piece, end_of
from survivpy.model.assembly import build_problem
from survivpy.model.compile import CompiledModel
from survivpy.model.constraints import Rules, read_initial, read_rules, sets_a_stay
from survivpy.model.formulas.reading import LinearModel
from survivpy.model.problem import START_MARGIN, TRUE_MARGIN
from survivpy.studies.writer import at, comment, level

_TRAILING_COMMENTS = re.compile(r"(?:[ \t]*/\*(?:(?!\*/).)*\*/)*")
_SPACE = re.compile(r"\s*")


class _Edit(NamedTuple):
    start: int
    end: int
    text: str


def expand(job: LoadedJob) -> str:
    text, parts, done = job.source.text, [], 0
    for model, loaded, stages in zip(job.outline.models, job.models, job.stages, strict=True):
        for edit in sorted(_edits(model, loaded, stages), key=lambda edit: edit.start):
            parts += [text[done : edit.start], edit.text]
            done = max(done, edit.end)
    return ("".join(parts) + text[done:]).rstrip() + "\n"


def _edits(model: ModelText, loaded: LoadedModel, stages: Sequence[Stage]) -> Iterator[_Edit]:
    if loaded.written is None:
        return
    head, lines = model.options.piece, loaded.written.rstrip("\n").split("\n")
    if loaded.summary is None:
        yield _after(head, lines)
        return
    place = _after(head, [])
    remark = head.place.source.text[end_of(head) : place.start]
    yield _Edit(head.place.offset, place.end, "\n".join([lines[0] + remark, *lines[1:]]) + place.text)
    if loaded.compiled.moves:
        yield from _Moves(model, loaded.compiled, stages).edits()


def _after(piece: Piece, lines: Sequence[str]) -> _Edit:
    """Puts lines after a statement and any comment beside it, with an empty line below them."""
    text = piece.place.source.text
    start = _skip(_TRAILING_COMMENTS, text, end_of(piece))
    end = _skip(_SPACE, text, start)
    indent = text[start:end].rpartition("\n")[2] if "\n" in text[start:end] else ""
    return _Edit(start, end, "".join(f"\n{line}" for line in lines) + f"\n\n{indent}")


def _skip(pattern: re.Pattern[str], text: str, start: int) -> int:
    found = pattern.match(text, start)
    return found.end() if found else start


class _Moves:
    """An ordinary model cannot say that each state's moves sum to one, so each fit says it in constraints."""

    def __init__(self, text: ModelText, model: CompiledModel, stages: Sequence[Stage]) -> None:
        self.text, self.model = text, model
        self.fits = [fit for stage in stages for fit in stage.fits]
        self.family = model.scope.symbols[str(model.moves)]
        self.names: dict[Node, str] = {}
        for symbol in (each for each in model.scope.symbols.values() if each.role == "parameter"):
            labels = [list(map(level, axis.levels)) or axis.labels() for axis in symbol.axes]
            for _, offsets in symbol.elements():
                subscripts = (each[k] for each, k in zip(labels, offsets, strict=True))
                self.names[symbol.store[symbol.position(offsets)]] = at(symbol.name, *subscripts)
        self.rules = [read_rules(model, step.constraints) for step in text.steps]
        self.logits = [
            next((each for each in rules.linear if each.link == "multinomial"), None) for rules in self.rules
        ]
        # Each different multinomial logit gets a family of coefficients, known here by their names.
        taken = {*model.scope.symbols, *model.scope.functions, *model.covariates}
        free = (name for k in itertools.count(1) if (name := f"BETA{k}") not in taken)
        terms = dict.fromkeys(_terms(logit) for logit in self.logits if logit and logit.coefficients)
        self.betas = dict(zip(terms, free, strict=False))

    def edits(self) -> Iterator[_Edit]:
        text, steps = self.text, self.text.steps
        # A stage without a PROC ESTIMATE gets one fit, which needs the constraints too.
        implied = ["", "PROC ESTIMATE;", *_indented(self._always(None))]
        last = text.lines[-1].piece if text.lines else text.options.piece
        simulated = bool(steps) and steps[0].options.procedure == "SIMULATE"
        lines = self._declarations() + implied * (not simulated and not _has_a_fit(steps))
        if lines and text.lines:
            yield _after(last, lines)
        elif lines:
            end = _after(last, []).end
            yield _Edit(end, end, "\n".join(lines).lstrip("\n") + "\n\n")
        for number, step in enumerate(steps):
            if step.options.procedure == "TEST":
                continue
            simulates = step.options.procedure == "SIMULATE"
            changed = [line for line in step.constraints if self._differs(line, self.logits[number])]
            for line in changed:
                before = line.piece.place.source.text[: line.piece.place.offset]
                yield _Edit(len(before.rstrip()), end_of(line.piece), "")
            lines = ["CONSTRAINTS;"] * bool(step.initial or simulates)
            lines += self._constraints(step, changed, self.rules[number], self.logits[number])
            bare = simulates and not _has_a_fit(steps[number + 1 :])
            pieces = [step.options.piece, *(line.piece for line in (*step.initial, *step.constraints))]
            yield _after(max(pieces, key=lambda piece: piece.place.offset), _indented(lines) + implied * bare)

    def _declarations(self) -> list[str]:
        if not self.betas:
            return []
        families = ", ".join(at(name, len(terms)) for terms, name in self.betas.items())
        labels = [
            f"  {at(name, k)} = {level(term)};"
            for terms, name in self.betas.items()
            for k, term in enumerate(terms, 1)
        ]
        note = comment(f"the coefficients of the formulas for {self.family.name}")
        return ["", *_indented([f"PARAMETERS REAL {families};  {note}", "LABELS;", *labels])]

    def _always(self, beta: str | None) -> list[str]:
        """The chances of staying, and the coefficients that belong to other fits."""
        axes = self.family.axes
        states = [level(name) for axis in axes if axis.name == "state" for name in axis.labels()]

        def section(origin: str, destination: str) -> str:
            levels = {"state": origin, "tostate": destination}
            return at(self.family.name, *(levels.get(str(axis.name), ":") for axis in axes))

        rows = [" - ".join(["1", *(section(a, b) for b in states if b != a)]) for a in states]
        stays = [f"{section(a, a)} = {row};" for a, row in zip(states, rows, strict=True)]
        idle = [f"{name} = 0;  /* not in this fit */" for name in self.betas.values() if name != beta]
        return ["/* Staying is one minus the moves. */", *stays, *idle]

    def _differs(self, line: Line, logit: LinearModel | None) -> bool:
        """Whether an ordinary model would read a statement otherwise. A formula that pools means the same."""
        if not isinstance(line.node, s.Formula):
            return sets_a_stay(self.model, line)
        return logit is not None and line.node.family.name.upper() == self.model.moves

    def _constraints(
        self, step: Step, changed: Sequence[Line], rules: Rules, logit: LinearModel | None
    ) -> list[str]:
        retains = [line for line in step.initial if isinstance(line.node, s.Retain)]
        if logit and retains and step.options.procedure == "SIMULATE":
            self._check_retained(retains[-1], logit)
        beta = self.betas.get(_terms(logit)) if logit else None
        own = {c.node: f"{beta}({k})" for k, c in enumerate(logit.coefficients if logit else (), 1)}
        lines = [text for line in changed for text in _written_out(line, rules, self.names | own)]
        lines += self._always(beta)
        if logit and step.initial and not retains:
            lines += self._values(step, {c.name.upper(): own[c.node] for c in logit.coefficients})
        return lines

    def _check_retained(self, line: Line, logit: LinearModel) -> None:
        """A truth needs its coefficients, and only a fit that has the same ones can give them."""
        name = line.node.fit.value.upper()
        for step, other in zip(self.text.steps, self.logits, strict=True):
            named = any(
                f.constraints is step.constraints and f.settings.name.upper() == name for f in self.fits
            )
            if named and other and _terms(other) == _terms(logit):
                return
        message = (
            f"this cannot be written out, as the retained fit has another formula for {self.family.name}. "
            "Leave the formula out of PROC SIMULATE, and the fit gives every move"
        )
        raise JobError(message, line.piece.place)

    def _values(self, step: Step, names: Mapping[str, str]) -> list[str]:
        """The coefficients that a step's values of the moves imply."""
        given = read_initial(self.model, step.initial, lambda *_: {})
        margin = TRUE_MARGIN if step.options.procedure == "SIMULATE" else START_MARGIN
        values = build_problem(self.model, step.constraints).completed(given, margin)
        lines = [
            f"  {new} = {round(values[old], 14) + 0.0:.15g};" for old, new in names.items() if old in values
        ]
        return ["INITIAL;", *lines] if lines else []


def _terms(logit: LinearModel) -> tuple[str, ...]:
    return tuple(coefficient.name for coefficient in logit.coefficients)


def _indented(lines: Sequence[str]) -> list[str]:
    return [f"  {line}" for line in lines]


def _has_a_fit(steps: Sequence[Step]) -> bool:
    """Whether a PROC ESTIMATE comes before the next PROC SIMULATE."""
    kinds = (step.options.procedure for step in steps if step.options.procedure != "TEST")
    return next(kinds, None) == "ESTIMATE"


def _written_out(line: Line, rules: Rules, names: Mapping[Node, str]) -> list[str]:
    """What a statement comes to, move by move. Times that are alike share a section."""
    piece = line.piece
    span = range(piece.place.offset, end_of(piece))
    relations: list[tuple[Value, str, Value]] = [
        *((e.target, "=", e.value) for e in rules.equalities if e.place.offset in span),
        *((i.smaller, "<", i.larger) for i in rules.inequalities if i.place.offset in span),
    ]
    relations = [(a, sign, b) if a in names or b not in names else (b, ">", a) for a, sign, b in relations]
    try:
        sides = iter(as_fortran([side for a, _, b in relations for side in (a, b)], names))
    except Unprintable:
        message = "this constraint cannot be written out move by move. Name each move in it"
        raise JobError(message, piece.place) from None
    alone: list[str] = []
    times: dict[tuple[str, str], list[int]] = {}
    for _, sign, _ in relations:
        left, rest = next(sides), f"{sign} {next(sides)};"
        if element := re.fullmatch(r"(PSI\([^()]*,)([0-9]+)\)", left):
            times.setdefault((element[1], rest), []).append(int(element[2]))
        else:
            alone.append(f"{left} {rest}")
    runs = sorted((start, run, rest) for (start, rest), found in times.items() for run in _runs(found))
    sections = [f"{start}{a}{f':{b}' * (b > a)}) {rest}" for start, (a, b), rest in runs]
    return [comment(piece.text), *sections, *alone]


def _runs(numbers: Sequence[int]) -> Iterator[tuple[int, int]]:
    """The first and last of each stretch of consecutive numbers."""
    for _, pairs in itertools.groupby(enumerate(sorted(set(numbers))), lambda pair: pair[1] - pair[0]):
        run = [number for _, number in pairs]
        yield run[0], run[-1]
