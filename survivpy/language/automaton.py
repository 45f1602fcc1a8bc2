"""Runs the LALR tables that Lark makes. Importing Lark to run them would take longer than a small fit."""

import functools
import re
from typing import Any

# Its name, its pattern, the capitals that it must begin with (if known), and whether it is passed over.
Terminal = tuple[str, str, str, bool]
# The rule's name and length; its items, each a position or None, and whether it is a list to splice in;
# the builder's method, or None for a rule that is spliced; and whether a lone item stands for the whole.
Reduction = tuple[str, int, list[tuple[int | None, bool]], str | None, bool]
# The terminals in order of precedence; for each state and symbol, the next state or ~k for reduction k;
# the reductions; and the first and last state of each start rule.
Tables = tuple[list[Terminal], list[dict[str, int]], list[Reduction], dict[str, tuple[int, int]]]

_END = "$END"
_compiled = functools.cache(re.compile)


class Token(str):
    __slots__ = ("at", "type")
    at: int
    type: str


class Unexpected(Exception):
    """The text stops making sense at this offset."""

    def __init__(self, at: int) -> None:
        super().__init__(at)
        self.at = at


class Automaton:
    def __init__(self, tables: Tables, builder: object) -> None:
        """`builder` has a method for each rule, which makes its value from a list of its items."""
        self._terminals, self._moves, self._reductions, self._starts = tables
        self._builder = builder
        self._candidates = functools.lru_cache(10_000)(self._find_candidates)

    def parse(self, text: str, start: str) -> Any:
        moves, (first, last) = self._moves, self._starts[start]
        states, values, position = [first], list[Any](), 0
        while token := self._token(text, position, states[-1]):
            while (move := moves[states[-1]].get(token.type)) is not None and move < 0:
                self._reduce(~move, states, values)
            if move is None:
                raise Unexpected(token.at)
            states.append(move)
            values.append(token)
            position = token.at + len(token)
        while states[-1] != last:
            if (move := moves[states[-1]].get(_END)) is None:
                raise Unexpected(len(text))
            self._reduce(~move, states, values)
        return values[-1]

    def _token(self, text: str, position: int, state: int) -> Token | None:
        """The next one, among those that may come in this state."""
        while position < len(text):
            for name, pattern, opening, ignored in self._candidates(state, text[position]):
                # Compiling a pattern costs far more than using it, so none is compiled that cannot match.
                there = text[position : position + len(opening)]
                if there.upper() != opening and there.isascii():
                    continue
                if found := _compiled(pattern).match(text, position):
                    if ignored:
                        position = found.end()
                        break
                    token = Token(found[0])
                    token.type, token.at = name, position
                    return token
            else:
                raise Unexpected(position)
        return None

    def _find_candidates(self, state: int, character: str) -> list[Terminal]:
        allowed, capital = self._moves[state], character.upper()
        return [
            (name, pattern, opening, ignored)
            for name, pattern, opening, ignored in self._terminals
            if (ignored or name in allowed) and (opening[:1] in ("", capital) or not character.isascii())
        ]

    def _reduce(self, number: int, states: list[int], values: list[Any]) -> None:
        name, length, layout, method, transparent = self._reductions[number]
        base = len(values) - length
        items: list[Any] = []
        for k, spliced in layout:
            value: Any = None if k is None else values[base + k]
            if not spliced:
                items.append(value)
            elif items:
                items += value
            else:  # a long list grows in place
                items = value
        del values[base:], states[base + 1 :]
        if method is None:
            values.append(items)
        elif transparent and len(items) == 1:
            values.append(items[0])
        else:
            values.append(getattr(self._builder, method)(items))
        states.append(self._moves[states[-1]][name])
