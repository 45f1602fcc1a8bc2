"""Parses a model's statements, once for each pattern: the cells of a large job differ only in numbers."""

import re
from typing import Any

from survivpy.diagnostics import JobError, Notice
from survivpy.language import syntax as s
from survivpy.language.parser import parse_statement
from survivpy.language.scanner import Piece
from survivpy.limits import Limits

# A cell's count, or a subscript that is a number.
_VARIABLE = re.compile(r"(^[0-9]{1,9}(?=\s*:)|(?<=[(,])[0-9]{1,9}(?=[,)]))")
_MOST_NOTICES = 20
_LONGEST = 250  # characters, which bounds the depth that `_renumbered` recurses to


class ModelParser:
    def __init__(self, limits: Limits, notices: list[Notice]) -> None:
        self.limits, self.notices = limits, notices
        self.by_text: dict[str, Any] = {}
        self.by_pattern: dict[tuple[str | int, ...], s.Cell] = {}

    def parse(self, piece: Piece) -> Any:
        node = self.by_text.get(piece.text)
        if node is None:
            try:
                node = self._new(piece)
            except JobError:
                from survivpy.language.blanks import closed_up

                if not (closed := closed_up(piece.text)):
                    raise
                node = self._without_blanks(piece, *closed)
            self.by_text[piece.text] = node
        return node

    def _without_blanks(self, piece: Piece, text: str, words: str, at: int) -> Any:
        if len(self.notices) < _MOST_NOTICES:
            message = (
                f"{words} is read as {words.replace(' ', '')}, since Fortran ignores blanks. If that is "
                "meant, close it up; if not, an operator or a comma is missing."
            )
            self.notices.append(Notice("joined-blanks", message, piece.place.plus(at).line))
        return parse_statement(piece._replace(text=text), "model_statement", self.limits)

    def _new(self, piece: Piece) -> Any:
        text = piece.text
        parts = _VARIABLE.split(text) if len(text) <= _LONGEST else [text]
        if parts[0] or "'" in text or '"' in text:
            return parse_statement(piece, "model_statement", self.limits)
        # With the widths of the numbers in the pattern, every offset in the tree stays right.
        pattern = (*parts[::2], *map(len, parts[1::2]))
        if pattern not in self.by_pattern:
            self.by_pattern[pattern] = parse_statement(piece, "model_statement", self.limits)
        numbers = {found.start(): int(found[0]) for found in _VARIABLE.finditer(text)}
        return s.Cell(float(numbers[0]), *_renumbered(self.by_pattern[pattern][1:], numbers))


def _renumbered(node: tuple[Any, ...], numbers: dict[int, int]) -> Any:
    if type(node) is s.Constant:
        return s.Constant(numbers[node.at], node.at) if node.at in numbers else node
    parts = [_renumbered(part, numbers) if isinstance(part, tuple) else part for part in node]
    return tuple.__new__(type(node), parts)
