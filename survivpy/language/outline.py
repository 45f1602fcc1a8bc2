"""Arranges a job's statements under their procedures."""

import re
from typing import Any, NamedTuple

from survivpy.diagnostics import JobError, Notice, Place, Source, suggest
from survivpy.language import syntax as s
from survivpy.language.literals import truncations
from survivpy.language.mistakes import KEYWORDS, MISSING_SEMICOLON
from survivpy.language.options import Options
from survivpy.language.parser import parse_statement
from survivpy.language.reuse import ModelParser
from survivpy.language.scanner import Piece, as_typed, check_length, pieces
from survivpy.limits import Limits

_PROCEDURES = ("TITLE", "MODEL", "STUDY", "ESTIMATE", "TEST", "SIMULATE", "STOP")
_MOST_NOTICES = 50
_PROC = re.compile(r"PROC\b", re.IGNORECASE)
_COHORT = re.compile(r"COHORT\s*=", re.IGNORECASE)
_DERIVED = re.compile(r"DERIVED\s+[A-Z].*['\"][^'\"]*:", re.IGNORECASE | re.DOTALL)
_NEXT_PROC = rf"PROC\s+(?:{'|'.join(_PROCEDURES)})\b"
# What shows that free text has run on into the next statement. A title may well mention S(1)=S(2).
# These are slow to compile, and are left until they are needed.
_TITLE_RUNS_ON = (
    rf"(?<=\n)[ \t]*+{_NEXT_PROC}|(?<=['\"])\s++{_NEXT_PROC}|\s{_NEXT_PROC}(?=(?:\s+\w+){{1,9}}\s*=)"
)
_LABEL_RUNS_ON = (
    rf"\s{_NEXT_PROC}|\n[ \t]*+(?:\w++\s*+(?:\([^()]*\)\s*)?=|INLINE\s"
    r"|(?:DERIVED|PARAMETERS|COVARIATE|READ)\s[^\n]*[=(])"
)
_QUOTED = r"""(['"])(?:(?!\1).|\1\1|(?<=\w)\1(?=\w))*+\1"""


class Line(NamedTuple):
    """A parsed statement with the text that it came from."""

    node: Any
    piece: Piece

    def at(self, offset: int) -> Place:
        return self.piece.place.plus(offset)


class Step(NamedTuple):
    """A PROC ESTIMATE, TEST or SIMULATE."""

    options: Options
    initial: list[Line]
    constraints: list[Line]


class ModelText(NamedTuple):
    """A PROC MODEL or PROC STUDY, with the steps that follow it."""

    options: Options
    lines: list[Line]
    steps: list[Step]


class Outline(NamedTuple):
    title: str | None
    models: list[ModelText]
    notices: list[Notice]


def parse_job(source: Source, limits: Limits) -> Outline:
    reader = _Reader(limits)
    check_length(source, limits)
    for piece in pieces(source, reader.notices, limits):
        reader.read(piece)
    if not reader.models:
        raise JobError("the job has no PROC MODEL or PROC STUDY, so there is nothing to fit", Place(source))
    return Outline(reader.title, reader.models, reader.notices)


def parse_fit(source: Source, limits: Limits, initial: bool = False) -> Step:
    """The statements of a PROC ESTIMATE on their own, as Python passes them."""
    reader = _Reader(limits)
    step = Step(Options(Piece("", Place(source), None), "ESTIMATE", ()), [], [])
    reader.heading = "INITIAL" if initial else None
    for piece in pieces(source, reader.notices, limits, closed=False):
        reader.read_in_step(piece, step)
        # These statements come with no job whose warnings could carry the news.
        for notice in reader.notices:
            raise JobError(notice.message, piece.place)
    return step


class _Reader:
    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.title: str | None = None
        self.models: list[ModelText] = []
        self.notices: list[Notice] = []
        self.heading: str | None = None
        self.parser = ModelParser(limits, self.notices)

    def read(self, piece: Piece) -> None:
        if type(known := self.parser.by_text.get(piece.text)) is s.Cell and not self.models[-1].steps:
            self.models[-1].lines.append(Line(known, piece))  # by far the commonest, in a large job
        elif _PROC.match(piece.text):
            self.read_procedure(piece)
        elif not self.models:
            word = piece.text.split()[0][:30]
            message = f"this comes before any PROC MODEL or PROC STUDY.{suggest(word, ['PROC'])}"
            raise JobError(message, piece.place)
        elif self.models[-1].steps and _DERIVED.match(piece.text):
            # Beside the formula whose coefficients it uses is its natural place, but it belongs to the model.
            self.read_in_model(piece, self.models[-1])
        elif self.models[-1].steps:
            self.read_in_step(piece, self.models[-1].steps[-1])
        else:
            self.read_in_model(piece, self.models[-1])

    def read_procedure(self, piece: Piece) -> None:
        node = parse_statement(piece, "procedure", self.limits)
        if isinstance(node, s.Title):
            title = _free_text(piece, node.text, _TITLE_RUNS_ON)
            self.title = "; ".join(filter(None, [self.title, title])) or None
            return
        name = node.name.name.upper()
        if name not in _PROCEDURES:
            message = f"there is no PROC {name}.{suggest(name, _PROCEDURES)}"
            raise JobError(message, piece.place.plus(node.name.at))
        options = Options(piece, name, node.options)
        self.heading = "INITIAL" if name == "SIMULATE" else None
        if name in ("MODEL", "STUDY"):
            self.models.append(ModelText(options, [], []))
        elif self.models:
            self.models[-1].steps.append(Step(options, [], []))
        else:
            raise JobError(f"PROC {name} needs a PROC MODEL or PROC STUDY before it", piece.place)

    def read_in_model(self, piece: Piece, model: ModelText) -> None:
        node = self.parser.parse(piece)
        if type(node) is s.Word:
            self.heading = node.word
            return
        if type(node) is s.Label:
            if self.heading != "LABELS":
                near = suggest(node.target.name, KEYWORDS)
                advice = (
                    "this cannot stand alone: a Fortran assignment starts with INLINE, a label comes "
                    "after LABELS; and a constraint after PROC ESTIMATE;"
                )
                message = f"no statement starts with {node.target.name}.{near}" if near else advice
                raise JobError(message, piece.place)
            node = node._replace(text=s.Text(_free_text(piece, node.text, _LABEL_RUNS_ON), node.text.at))
        model.lines.append(Line(node, piece))

    def read_in_step(self, piece: Piece, step: Step) -> None:
        if _PROC.match(piece.text):
            raise JobError("only the statements of a fit belong here, not a PROC", piece.place)
        if _COHORT.match(piece.text):
            raise JobError("COHORT belongs in PROC MODEL, before its first fit", piece.place)
        node = parse_statement(piece, "fit_statement", self.limits)
        if step.options.procedure == "TEST":
            raise JobError("PROC TEST takes no statements; this belongs after PROC ESTIMATE", piece.place)
        if isinstance(node, s.Relation) and ("/" in piece.text or "**" in piece.text):
            for message, at in (found for side in node.sides for found in truncations(side)):
                if len(self.notices) < _MOST_NOTICES:
                    self.notices.append(Notice("integer-division", message, piece.place.plus(at).line))
        if isinstance(node, s.Word):
            self.heading = node.word
        elif (self.heading == "INITIAL" and not isinstance(node, s.Predict | s.Components)) or isinstance(
            node, s.Retain
        ):
            step.initial.append(Line(node, piece))
        else:
            step.constraints.append(Line(node, piece))


def _free_text(piece: Piece, text: s.Text, runs_on: str) -> str:
    body, quote = text.value, text.value[:1]
    quoted = quote in "'\"" and re.fullmatch(_QUOTED, body, re.DOTALL)
    if not quoted and (found := re.search(runs_on, body, re.IGNORECASE)):
        raise JobError(MISSING_SEMICOLON, piece.place.plus(text.at + len(body[: found.start()].rstrip())))
    typed = as_typed(piece, text.at, body)
    return " ".join((typed[1:-1].replace(quote * 2, quote) if quoted else typed).split())
