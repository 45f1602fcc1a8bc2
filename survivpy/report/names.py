"""Parameter names: their parts, and short forms for sets of them."""

import re
from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)
Subscript = int | str
_PART = re.compile(r"'(?:[^']|'')*'(?![^,])|[^,]+")  # a level that holds a comma is in quotes
_Section = tuple[range | str, ...]


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    """Items by key, both in order of first appearance."""
    groups: dict[K, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def split(name: str) -> tuple[str, tuple[Subscript, ...]]:
    """`PHI(male,3)` as `("PHI", ("male", 3))`. Any other form of name is a family of its own."""
    family, _, rest = name.partition("(")
    if not rest.endswith(")"):
        return name, ()
    return family, tuple(_subscript(part) for part in _PART.findall(rest[:-1]) or [""])


def predicted(name: str) -> tuple[str, str]:
    """`PHI(1) at mass=120` as `("PHI(1)", "mass=120")`."""
    found = re.fullmatch(r"(\w+(?:\(.*?\))?) at (.*)", name)
    return (found[1], found[2]) if found else (name, "")


def unquoted(level: Subscript) -> Subscript:
    return level[1:-1].replace("''", "'") if isinstance(level, str) and "," in level else level


def _subscript(text: str) -> Subscript:
    digits = text.removeprefix("-")
    return int(text) if digits.isdecimal() and len(digits) < 10 and str(int(text)) == text else text


def compact(names: list[str]) -> str:
    """Exactly these names, as sections: `S(1,4:6)`, or `PHI(male,1:6), PHI(female,2)`."""
    if len(names) == 1:
        return names[0]
    parts: list[str] = []
    for (family, rank), members in grouped(map(split, names), lambda n: (n[0], len(n[1]))).items():
        sections = [tuple(range(s, s + 1) if isinstance(s, int) else s for s in m[1]) for m in members]
        for axis in reversed(range(rank)):
            sections = _merged(sections, axis)
        texts = [",".join(map(_text, section)) for section in sections]
        if rank == 0:
            parts.append(family)
        elif rank == 1 and all(isinstance(section[0], range) for section in sections):
            parts.append(f"{family}({','.join(texts)})")
        else:
            parts += [f"{family}({text})" for text in texts]
    return ", ".join(parts)


def _merged(sections: list[_Section], axis: int) -> list[_Section]:
    """Join sections that follow each other along one axis and agree on the rest."""
    joined: list[_Section] = []
    for members in grouped(sections, lambda s: s[:axis] + s[axis + 1 :]).values():
        last: range | str = ""
        for section in members:
            this = section[axis]
            if isinstance(last, range) and isinstance(this, range) and last.stop == this.start:
                this = range(last.start, this.stop)
                joined.pop()
            joined.append((*section[:axis], this, *section[axis + 1 :]))
            last = this
    return joined


def _text(part: range | str) -> str:
    if isinstance(part, str):
        return part
    return str(part.start) if len(part) == 1 else f"{part.start}:{part[-1]}"
