"""Closes up blanks inside a name or a number, which fixed-form Fortran ignores."""

import re

from survivpy.language.mistakes import DECLARING_WORDS
from survivpy.language.parser import stops_at

_FORTRAN = re.compile(r"INLINE\s+|[\d.]+\s*:", re.IGNORECASE)
# A gap never spans lines: there, a missing ; or operator is far more likely.
_BEFORE = re.compile(r"(?<![\w.])[\w.]++[ \t]*+\Z", re.ASCII)
_AFTER = re.compile(r"[\w.]++(?:[ \t]++[\w.]++)*+", re.ASCII)
_MISSPELT_DO = re.compile(r"DO[\w\s]*+=[^(|},]*+,", re.IGNORECASE)  # DOO I=1,5 would count with OI
_LONGEST_WORD = 200
_MOST_PARSED = 100_000  # characters for one statement, which each gap has parsed again


def closed_up(text: str) -> tuple[str, str, int] | None:
    """For a statement that does not parse: one that does, the first words joined, and their offset.

    The blanks move to the end of their word, so that other offsets stay right.
    """
    start, first = _FORTRAN.match(text), None
    for _ in range(_MOST_PARSED // len(text) if start else 0):
        at = stops_at(text, "model_statement")
        if at is None:
            return first and (text, *first)
        before, after = _BEFORE.search(text, max(at - _LONGEST_WORD, 0), at), _AFTER.match(text, at)
        if not (start and before and after) or before.start() < start.end():
            break
        typed = text[before.start() : after.end()]
        words = typed.split()
        if len(words) < 2 or words[0].upper() in DECLARING_WORDS or _MISSPELT_DO.match(text, before.start()):
            break
        text = text[: before.start()] + "".join(words).ljust(len(typed)) + text[after.end() :]
        first = first or (" ".join(words), before.start())
    return None
