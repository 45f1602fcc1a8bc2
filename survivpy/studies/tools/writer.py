"""Lays out the text of a model. Whatever came from a user goes in through `level` or `comment`."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import PurePath

from survivpy.diagnostics import counted
from survivpy.files.text import plain
from survivpy.studies.tools.design import Design, Sampling, Script

_WIDTH = 100


def _one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in plain(text)).split())


def level(name: str) -> str:
    """A name as a level of an axis, in quotes if it needs them."""
    name = _one_line(name)
    if re.fullmatch("[A-Za-z][A-Za-z0-9_]*|[1-9][0-9]{0,8}", name):
        return name
    return quoted(name)


def quoted(text: str) -> str:
    return "'" + _one_line(text).replace("'", "''") + "'"


def comment(text: str) -> str:
    return "/* " + re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)", " ", _one_line(text)) + " */"


def number(value: float) -> str:
    return f"{value:.15g}"


def axis(name: str, levels: Iterable[str]) -> str:
    return f"{name}=[{','.join(map(level, levels))}]"


def at(name: str, *subscripts: object) -> str:
    """An array's element, or its declaration. With no subscripts it is a plain variable."""
    return f"{name}({','.join(map(str, subscripts))})" if subscripts else name


class Writer:
    """Statements, indented by their depth in loops."""

    def __init__(self) -> None:
        self._lines: list[str] = []
        self._depth = 0

    @property
    def text(self) -> str:
        return "\n".join(self._lines).strip("\n") + "\n"

    def remark(self, text: str) -> None:
        lines = textwrap.wrap(comment(text), _WIDTH - 5, break_long_words=False, break_on_hyphens=False)
        self._lines += ["", "  " + "\n     ".join(lines)]

    def statement(self, text: str, note: str = "") -> None:
        line, aside = f"  {text};", f"  {comment(note)}" if note else ""
        self._lines += [aside, line] if note and len(line + aside) > _WIDTH else [line + aside]

    def inline(self, text: str, note: str = "") -> None:
        self.statement(f"INLINE {'  ' * self._depth}{text}", note)

    def reals(self, *names: str) -> None:
        self.inline("DECLARE REAL*8 " + ", ".join(names))

    def data(self, declaration: str, values: Iterable[float], note: str) -> None:
        """Declares an array, as in `REAL*8 DT(6)`, and fills it."""
        self.inline(f"DECLARE {declaration}", note)
        name = declaration.split()[1].partition("(")[0]
        self.inline(
            "\n    ".join(
                textwrap.wrap(f"DECLARE DATA {name} /{', '.join(map(number, values))}/", _WIDTH - 10)
            )
        )

    @contextmanager
    def block(self, opening: str, closing: str, note: str = "") -> Iterator[None]:
        self.inline(opening, note)
        self._depth += 1
        yield
        self._depth -= 1
        self.inline(closing)

    def loop(
        self, variable: str, first: object, last: object, note: str = ""
    ) -> AbstractContextManager[None]:
        return self.block(f"DO {variable} = {first}, {last}", "END DO", note)

    def when(self, condition: str, note: str = "") -> AbstractContextManager[None]:
        return self.block(f"IF ({condition}) THEN", "END IF", note)


class ModelWriter(Writer):
    """A study's model. Group, age and pattern of sampling are subscripts only where the study has them."""

    def __init__(
        self, design: Design, title: str, options: str = "", sampling: Sampling | None = None
    ) -> None:
        super().__init__()
        self.design = design
        self.size = 0.0  # of all the cohorts written
        self.sampling = None if sampling is None or sampling.complete else sampling
        self._patterns = len(self.sampling.patterns) if self.sampling else 1
        self._lines.append(f"PROC MODEL{' ' * bool(options)}{options};")
        source = PurePath(design.data.name).name
        self.remark(f"{title}, from {source}: {counted(design.occasions, 'occasion')}.")

    @property
    def script(self) -> Script:
        return Script(self.text)

    def _present(self, group: object, age: object = None, pattern: object = None) -> list[object]:
        wanted = (len(self.design.groups) > 1, bool(self.design.ages), self._patterns > 1)
        return [x for x, kept in zip((group, age, pattern), wanted, strict=True) if kept and x is not None]

    def family(self, name: str, *axes: str, note: str, kind: str = "", aged: bool = True) -> None:
        ages = f"age=1:{self.design.ages}" if aged else None
        shape = ", ".join(map(str, [*self._present(axis("group", self.design.groups), ages), *axes]))
        self.statement(f"PARAMETERS {kind}{' ' * bool(kind)}{name}{f'({shape})' * bool(shape)}", note)

    def derived(self, kind: str, name: str, *axes: str, value: str) -> None:
        """For each group, unless the user has a use of their own for the name."""
        if name not in self.design.taken:
            shape = ", ".join(map(str, [*self._present(axis("group", self.design.groups)), *axes]))
            self.statement(f"DERIVED {kind} {name}{f'({shape})' * bool(shape)} = {value}")

    def parameter(self, name: str, *subscripts: object, aged: bool = True) -> str:
        """A family's member inside the loops, at the animal's present age."""
        return at(name, *self._present("IG", "NOW" if aged else None), *subscripts)

    def array(self, name: str, *bounds: object) -> str:
        """The declaration of an array with an element for each kind of animal."""
        return at(name, *self._present(len(self.design.groups), self.design.ages, self._patterns), *bounds)

    def element(self, name: str, *subscripts: object) -> str:
        return at(name, *self._present("IG", "IA", "IP"), *subscripts)

    def cell(self, name: str, kind: Sequence[int], *subscripts: object) -> str:
        """The element for a group, age class and pattern that count from 0."""
        return at(name, *self._present(*(n + 1 for n in kind)), *subscripts)

    def constants(self, intervals: Sequence[float] | None = None) -> None:
        if intervals:
            self.data(f"REAL*8 DT({len(intervals)})", intervals, "the length of each interval")
        if self.sampling:
            shape = at("SAMPLED", self.design.occasions, *self._present(None, None, self._patterns))
            note = "0 where an occasion was not sampled" + ", for each pattern of dots" * (self._patterns > 1)
            self.data(f"INTEGER {shape}", self.sampling.patterns.ravel().tolist(), note)

    def sampled(self, probability: str) -> str:
        """A chance of being seen at occasion J, which is zero where nobody looked."""
        if not self.sampling:
            return probability
        return f"{at('SAMPLED', 'J', *self._present(None, None, 'IP'))}*{probability}"

    def kinds(self) -> ExitStack:
        """Opens a loop over the groups, the age classes at release and the patterns of sampling."""
        stack = ExitStack()
        loops = {
            "IG": (len(self.design.groups), "group"),
            "IA": (self.design.ages, "age class at release"),
            "IP": (self._patterns, "pattern of dots"),
        }
        for variable in map(str, self._present(*loops)):
            stack.enter_context(self.loop(variable, 1, *loops[variable]))
        return stack

    def age_now(self, steps: str) -> None:
        if self.design.ages:
            self.inline(f"NOW = MIN(IA + {steps}, {self.design.ages})", "the age class in this interval")

    def cohort(
        self, words: Iterable[str], cells: Sequence[tuple[float, str, str]], pattern: int | None = None
    ) -> None:
        """A cohort whose cells are each a count, a probability and a caption."""
        dots = [f"pattern of dots {pattern + 1}"] if pattern is not None and self._patterns > 1 else []
        caption = ", ".join([*words, *dots])
        self.size += sum(count for count, _, _ in cells)
        size = number(sum(count for count, _, _ in cells))
        self._lines += ["", f"  COHORT = {size}{' ' + comment(caption) if caption else ''};"]
        for n, chance, text in cells:
            line = f"    {number(n):>{len(size)}}: {chance} {comment(text)};"
            if len(line) > _WIDTH:
                fresh = "\n" + " " * (len(size) + 6)
                line = line.replace(f"{chance} ", chance.replace(" + ", f"{fresh}+ ") + fresh, 1)
            self._lines.append(line)
