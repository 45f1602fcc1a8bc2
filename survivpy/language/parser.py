"""Parses one statement with the Lark grammar."""

import functools
import itertools
import sys
import zlib
from typing import Any

import lark

from survivpy.diagnostics import JobError
from survivpy.files.text import data_folder
from survivpy.language.builder import Builder, Slip
from survivpy.language.cache import cached
from survivpy.language.mistakes import explain
from survivpy.language.scanner import Piece
from survivpy.limits import Limits

_STARTS = ["procedure", "model_statement", "fit_statement"]


def _grammar() -> str:
    folder = data_folder("grammar")
    return "\n".join((folder / name).read_text("utf-8") for name in ("job.lark", "fortran.lark"))


@functools.cache
def _parser() -> lark.Lark:
    grammar = _grammar()
    versions = f"{lark.__version__}-{sys.version_info.major}.{sys.version_info.minor}"
    name = f"parser-{zlib.crc32(f'{grammar}{_STARTS}'.encode()):08x}-{versions}.cache"
    return cached(name, lambda: lark.Lark(grammar, parser="lalr", start=_STARTS, transformer=Builder()))


def _offset(error: lark.UnexpectedInput, text: str) -> int:
    ended = isinstance(error, lark.UnexpectedToken) and error.token.type == "$END"
    return len(text) if ended else error.pos_in_stream or 0


def stops_at(text: str, start: str) -> int | None:
    """The offset at which a statement stops making sense, or None if it parses."""
    try:
        _parser().parse(text, start=start)
    except Slip as slip:
        return slip.at
    except lark.UnexpectedInput as error:
        return _offset(error, text)
    return None


def parse_statement(piece: Piece, start: str, limits: Limits) -> Any:
    """The syntax tree of a statement, read by one of the grammar's start rules."""
    text = piece.text
    if text.count("(") > limits.nesting:
        for at, depth in enumerate(itertools.accumulate((c == "(") - (c == ")") for c in text)):
            if depth > limits.nesting:
                raise JobError(f"this bracket passes {limits.refusal('nesting')}", piece.place.plus(at))
    try:
        return _parser().parse(text, start=start)
    except Slip as slip:
        message, at = slip.message, slip.at
    except lark.UnexpectedInput as error:
        message, at = explain(text, _offset(error, text), start == "fit_statement")
    raise JobError(message, piece.place.plus(at))
