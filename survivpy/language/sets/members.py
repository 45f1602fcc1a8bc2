"""The fits that a PROC ESTIMATE stands for."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from survivpy.diagnostics import JobError
from survivpy.language import syntax as s
from survivpy.language.outline import Line
from survivpy.language.sets.subsets import has_subsets, subsets
from survivpy.language.sets.wording import typed, written
from survivpy.limits import Limits


class Member(NamedTuple):
    """One fit's statements, and those that make its model, on one line."""

    lines: Sequence[Line]
    statements: str


class _Option(NamedTuple):
    line: Line
    text: str


def is_set(lines: Sequence[Line]) -> bool:
    return any(map(_is_choice, lines))


def _is_choice(line: Line) -> bool:
    node = line.node
    return isinstance(node, s.Choice) or (isinstance(node, s.Formula) and has_subsets(node.terms))


def members(lines: Sequence[Line], limits: Limits) -> list[Member]:
    """Every combination, the last statement changing fastest."""
    options: list[list[_Option]] = []
    for line in lines:
        options.append(_options(line, limits))
        if math.prod(map(len, options)) > limits.fits:
            raise JobError(f"this takes the set past {limits.refusal('fits')}", line.piece.place)
    return [
        Member([each.line for each in chosen], "; ".join(each.text for each in chosen if each.text))
        for chosen in itertools.product(*options)
    ]


def _options(line: Line, limits: Limits) -> list[_Option]:
    if not _is_choice(line):
        return [_Option(line, typed(line.piece) if isinstance(line.node, s.Formula | s.Relation) else "")]
    found: list[_Option] = []
    seen: set[object] = set()
    for formula, text in _alternatives(line):
        link = formula.link.name.upper() if formula.link else ""
        many = has_subsets(formula.terms)
        for terms in subsets(formula.terms, line, limits) if many else [formula.terms]:
            words = written(terms)
            key = frozenset(words.upper().split(" + ")), link
            if key in seen and not many:
                advice = " To compare links, give each formula its own LINK" * bool(link)
                raise JobError(f"this formula is in the list already.{advice}".rstrip("."), line.at(terms.at))
            if key not in seen:
                whole = f"{formula.family.name} ~ {words if many else text}" + f", LINK={link}" * bool(link)
                found.append(_Option(line._replace(node=formula._replace(terms=terms)), whole))
            seen.add(key)
        if len(found) > limits.fits:
            break
    return found


def _alternatives(line: Line) -> list[tuple[s.Formula, str]]:
    """Each formula with its terms as typed. A LINK after the last, if it is the only one, is for all."""
    if isinstance(line.node, s.Formula):
        return [(line.node, "")]
    formulas, joins = line.node
    starts = [line.piece.text.index("~") + 1, *(at + len("OR") for at in joins)]
    ends = [*joins, len(line.piece.text)]
    shared = None if any(each.link for each in formulas[:-1]) else formulas[-1].link
    found = []
    for formula, start, end in zip(formulas, starts, ends, strict=True):
        end = line.piece.text.rindex(",", start, end) if formula.link else end
        found.append((formula._replace(link=formula.link or shared), typed(line.piece, start, end)))
    return found
