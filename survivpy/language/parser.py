"""Parses one statement with the Lark grammar."""

import functools
import itertools
import sys
import zlib
from typing import Any

from survivpy.diagnostics import JobError
from survivpy.files.text import data_folder
from survivpy.language.automaton import Automaton, Tables, Unexpected
from survivpy.language.builder import Builder, Slip
from survivpy.language.cache import cached
from survivpy.language.mistakes import explain
from survivpy.language.scanner import Piece
from survivpy.limits import Limits

_STARTS = ["procedure", "model_statement", "fit_statement"]
_LAYOUT = 2  # of the cached tables: raise it with any change to what `make_tables` gives


def _grammar() -> str:
    folder = data_folder("grammar")
    return "\n".join((folder / name).read_text("utf-8") for name in ("job.lark", "fortran.lark"))


@functools.cache
def _parser() -> Automaton:
    grammar = _grammar()

    def build() -> Tables:
        from survivpy.language.tables import make_tables

        return make_tables(grammar, _STARTS)

    versions = f"{_LAYOUT}-{sys.version_info.major}.{sys.version_info.minor}"
    name = f"tables-{zlib.crc32(f'{grammar}{_STARTS}'.encode()):08x}-{versions}.cache"
    return Automaton(cached(name, build), Builder())


def stops_at(text: str, start: str) -> int | None:
    """The offset at which a statement stops making sense, or None if it parses."""
    try:
        _parser().parse(text, start)
    except (Slip, Unexpected) as error:
        return error.at
    return None


def parse_statement(piece: Piece, start: str, limits: Limits) -> Any:
    """The syntax tree of a statement, read by one of the grammar's start rules."""
    text = piece.text
    if text.count("(") > limits.nesting:
        for at, depth in enumerate(itertools.accumulate((c == "(") - (c == ")") for c in text)):
            if depth > limits.nesting:
                raise JobError(f"this bracket passes {limits.refusal('nesting')}", piece.place.plus(at))
    try:
        return _parser().parse(text, start)
    except Slip as slip:
        message, at = slip.message, slip.at
    except Unexpected as error:
        message, at = explain(text, error.at, start == "fit_statement")
    raise JobError(message, piece.place.plus(at))
