"""Writes a job out again, with its studies as ordinary models that give the same results."""

import itertools
import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from survivpy.graph.operations import Array
from survivpy.jobs.loading import LoadedJob, LoadedModel
from survivpy.language import syntax as s
from survivpy.language.outline import Line, ModelText
from survivpy.language.scanner import Piece, end_of
from survivpy.model.compile import CompiledModel
from survivpy.model.constraints import form_for
from survivpy.model.covariates import MISSING, NESTAGE
from survivpy.model.formulas.terms import names_in
from survivpy.studies.tools.writer import at, comment, quoted

_WIDTH = 100
_TRAILING_COMMENTS = re.compile(r"(?:[ \t]*/\*(?:(?!\*/).)*\*/)*")
_SPACE = re.compile(r"\s*")


class _Edit(NamedTuple):
    start: int
    end: int
    text: str


def expand(job: LoadedJob) -> str:
    text, parts, done = job.source.text, [], 0
    for model, loaded in zip(job.outline.models, job.models, strict=True):
        for edit in _edits(_plain(model), loaded):
            parts += [text[done : edit.start], edit.text]
            done = max(done, edit.end)
    return ("".join(parts) + text[done:]).rstrip() + "\n"


def _plain(model: ModelText) -> ModelText:
    """With the formulas that OR joins as statements of their own, which is enough to see what they name."""

    def apart(lines: Sequence[Line]) -> Iterator[Line]:
        for node, piece in lines:
            yield from (
                Line(each, piece) for each in (node.formulas if isinstance(node, s.Choice) else [node])
            )

    return model._replace(
        steps=[step._replace(constraints=list(apart(step.constraints))) for step in model.steps]
    )


def _edits(model: ModelText, loaded: LoadedModel) -> Iterator[_Edit]:
    if loaded.written is None:
        return
    head = model.options.piece
    if loaded.study is None:
        yield _after(head, loaded.written.rstrip("\n").split("\n"))
        return
    script, compiled = loaded.study.script, loaded.compiled
    if loaded.study.by_animal and any(_of_animals(compiled, step.constraints) for step in model.steps):
        script = loaded.study.by_animal()
    first, *lines = script.text.rstrip("\n").split("\n")
    data = [
        *(line for item in script.arrays.items() for line in _array(*item)),
        *_covariates(model, loaded, bool(script.arrays)),
    ]
    place = _after(head, [])
    remark = head.place.source.text[end_of(head) : place.start]
    yield _Edit(
        head.place.offset,
        place.end,
        "\n".join([first + remark, *lines, *[""] * bool(data), *data]) + place.text,
    )


def _of_animals(model: CompiledModel, lines: Sequence[Line]) -> bool:
    settings = (
        name.name.upper()
        for line in lines
        if isinstance(line.node, s.Predict)
        for name, _ in line.node.settings
    )
    return form_for(model, lines) is not model or any(key not in model.covariates for key in settings)


def _wrapped(opening: str, values: Sequence[str], closing: str) -> str:
    # A level may hold spaces of its own, which must not become line ends.
    lines = textwrap.wrap(
        ", ".join(v.replace(" ", "\0") for v in values),
        _WIDTH,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return "\n    ".join([f"  {opening}", *lines]).replace("\0", " ") + closing


def _number(value: float) -> str:
    return repr(value).removesuffix(".0") if abs(value) < 1e9 else repr(value)


def _array(name: str, given: tuple[Array, str]) -> list[str]:
    values, note = given
    runs = (
        (value, len(list(same)))
        for value, same in itertools.groupby(values.ravel("F").astype(float).tolist())
    )
    texts = [f"{count}*{_number(value)}" if count > 1 else _number(value) for value, count in runs]
    declaration = f"{'REAL*8' if values.dtype.kind == 'f' else 'INTEGER'} {at(name, *values.shape)}"
    return [
        f"  INLINE DECLARE {declaration};  {comment(note)}",
        _wrapped(f"INLINE DECLARE DATA {name} /", texts, " /;"),
    ]


def _covariates(model: ModelText, loaded: LoadedModel, of_animals: bool) -> Iterator[str]:
    """The columns of the data that the fits name."""
    named: list[s.Name] = []
    for node, _ in (line for step in model.steps for line in step.constraints):
        if isinstance(node, s.Formula):
            named += names_in(node.terms)
        elif isinstance(node, s.Predict):
            named += [name for name, _ in node.settings]
    for node, _ in model.lines:
        if isinstance(node, s.DerivedList):
            named += [name for item in node.items for name, _ in item.setting]
    named.append(s.Name(NESTAGE, 0))  # SUCCESS is set at an age, whatever the fits name
    declared = {line.node.name.name.upper() for line in model.lines if isinstance(line.node, s.Covariate)}
    compiled = loaded.compiled
    axes = {str(axis.name).upper() for symbol in compiled.scope.symbols.values() for axis in symbol.axes}
    found: dict[str, tuple[str, Array, tuple[str, ...]]] = {}
    for key in (key for name in named if (key := name.name.upper()) not in declared | axes):
        if covariate := compiled.covariates.get(key):
            found[covariate.name] = "group", covariate.values, covariate.levels
        elif of_animals and compiled.animals and key in compiled.animals.names:
            columns = compiled.animals.columns_of(key)
            found |= {
                compiled.animals.names[k]: ("animal", c.values, c.levels)
                for k, c in columns.items()
                if k not in declared
            }
    for name, (axis, values, levels) in found.items():
        texts = [
            quoted(MISSING) if np.isnan(v) else quoted(levels[int(v)]) if levels else _number(v)
            for v in values.tolist()
        ]
        yield _wrapped(f"COVARIATE {name}({axis}) =", texts, ";")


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
