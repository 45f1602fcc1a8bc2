"""Has Lark turn the grammar into LALR tables, and puts them in the plain form that `automaton.py` runs."""

import re
from typing import Any

import lark
from lark.grammar import Rule
from lark.lexer import TerminalDef

from survivpy.language.automaton import Reduction, Tables, Terminal

_INNERMOST = re.compile(r"\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|\([^()\[\\]*\)")
_LITERAL = re.compile(r"(?:(?:[A-Za-z,]|\\\.)(?![?*{]))*")


def make_tables(grammar: str, starts: list[str]) -> Tables:
    parser = lark.Lark(grammar, parser="lalr", start=starts)
    table: Any = parser.parse_interactive("", starts[0]).parser_state.parse_conf.parse_table
    numbers = {rule: k for k, rule in enumerate(parser.rules)}
    moves = [
        {
            str(symbol): ~numbers[target] if isinstance(target, Rule) else target
            for symbol, (_, target) in table.states[state].items()
        }
        for state in range(len(table.states))
    ]
    # Lark's own order of precedence.
    ranked = sorted(
        parser.terminals, key=lambda t: (-t.priority, -t.pattern.max_width, -len(t.pattern.value), t.name)
    )
    return (
        [_terminal(each, each.name in parser.ignore_tokens) for each in ranked],
        moves,
        [_reduction(rule) for rule in parser.rules],
        {start: (table.start_states[start], table.end_states[start]) for start in starts},
    )


def _terminal(terminal: TerminalDef, ignored: bool) -> Terminal:
    pattern = terminal.pattern
    first = pattern.value if pattern.type == "str" else opening(pattern.value)
    return str(terminal.name), pattern.to_regexp(), first.upper(), ignored


def opening(pattern: str) -> str:
    """The characters with which every match begins, as far as that is plain to see."""
    outermost, replaced = pattern, 1
    while replaced:
        outermost, replaced = _INNERMOST.subn("", outermost)
    found = _LITERAL.match(pattern)
    return found[0].replace("\\", "") if found and "|" not in outermost else ""


def _reduction(rule: Rule) -> Reduction:
    symbols: Any = enumerate(rule.expansion)
    layout: list[tuple[int | None, bool]] = []
    for absent in rule.options.empty_indices or [False] * len(rule.expansion):
        if absent:
            layout.append((None, False))
            continue
        k, symbol = next(symbols)
        if not (symbol.is_term and symbol.filter_out):
            layout.append((k, not symbol.is_term and symbol.name.startswith("_")))
    name = str(rule.origin.name)
    method = None if name.startswith("_") else str(rule.alias or name)
    return name, len(rule.expansion), layout, method, rule.options.expand1 and not rule.alias
