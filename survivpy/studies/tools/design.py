"""A study's data with its groups, ages, intervals and unsampled occasions, checked against each other."""

from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from survivpy.diagnostics import JobError, counted, listed
from survivpy.files.columns import key
from survivpy.files.histories import DOT, ONE, ZERO, Histories, Reading
from survivpy.files.records import NUMBER
from survivpy.files.summaries import KNOWN_FATE_TABLE, M_ARRAY, RECOVERY_MATRIX
from survivpy.limits import Limits
from survivpy.results import ContingencyTest, DataTable


class Script(NamedTuple):
    """The text of a model, and the data that it reads as arrays, each with a note."""

    text: str
    arrays: Mapping[str, tuple[NDArray[Any], str]] = {}


# From the characters of the rows that drawn animals stand for, and their events, to their own characters.
Redrawn = Callable[[NDArray[np.uint8], NDArray[Any]], NDArray[np.uint8]]


class Draft(NamedTuple):
    """What a study's module hands back."""

    script: Script
    tables: tuple[DataTable, ...]
    tests: tuple[ContingencyTest, ...] = ()
    # The same model with a term for each animal, where `script` has only cells of counts.
    by_animal: Callable[[], Script] | None = None
    # By group, where the rows of the file are not animals.
    animals: tuple[float, ...] = ()
    # The parameter or derived quantity, one for each group, that counts the animals seen and unseen.
    population: str = ""
    # Needed if anything but the chain, or a SUM over its rows, depends on the histories. Each simulated data
    # set is then written as a study of its own. It must be a module's function, or a partial of one.
    redrawn: Redrawn | None = None
    # Whether first captures are drawn too, though no `population` counts the animals.
    unmarked: bool = False


class Kind(NamedTuple):
    write: "Callable[[Design], Draft]"
    paired: bool  # whether it takes live-dead histories
    options: tuple[str, ...]  # besides those of its file


OPEN = ("INTERVALS", "AGES", "MARKED")  # the options of a study whose animals can die


class Sampling(NamedTuple):
    """The different patterns of sampled occasions, and which of them each history has."""

    patterns: NDArray[np.bool_]  # (patterns, occasions)
    of_row: NDArray[np.intp]

    @property
    def complete(self) -> bool:
        return bool(self.patterns.all())

    def from_occasion(self, occasion: int) -> NDArray[np.intp]:
        """For each pattern, the first that is the same from this occasion on."""
        firsts: dict[bytes, int] = {}
        return np.array([firsts.setdefault(p[occasion:].tobytes(), n) for n, p in enumerate(self.patterns)])


class Design:
    """Occasions, groups, age classes and patterns all count from 0 here, and from 1 in a job."""

    def __init__(
        self, kind: str, data: Histories, reading: Reading, limits: Limits, taken: Collection[str] = ()
    ) -> None:
        """`taken` are the names that the user's own statements declare, in capitals."""
        self.taken = taken
        self.no_covariates = ""  # why a formula may not name a column of the data, if it may not
        self.hints: dict[str, str] = {}  # what to say of a name, in capitals, that a formula cannot have here
        self.options: Collection[str] = ()  # those that this kind of study takes
        self.kind, self.data, self.reading, self.limits = kind, data, reading, limits
        if not len(data.counts):
            raise reading.error("FILE", f"{data.name} holds no animals: every frequency is zero")
        suited = {
            RECOVERY_MATRIX: ("BROWNIE", "SEBER"),
            KNOWN_FATE_TABLE: ("KNOWNFATE",),
            M_ARRAY: ("CJS",),
        }.get(data.form)
        if suited and kind not in suited:
            raise reading.error(
                "FILE", f"{data.name} is {data.form}, which is for {listed(suited)}, not {kind}"
            )
        self.occasions, odd = divmod(data.codes.shape[1], 1 + reading.paired)
        if odd:
            message = (
                f"{kind} takes a live and a dead character for each occasion, but "
                "this history has an odd number"
            )
            raise JobError(message, data.locate(0, 0))
        if self.occasions < 2 and not reading.paired:
            raise JobError(f"{kind} needs at least 2 occasions, but the data have 1", data.locate(0, 0))
        self.groups = data.groups
        if len(set(map(key, self.groups))) < len(self.groups):
            raise reading.error("GROUPS", "two groups have the same name")
        self.sizes = np.abs(data.counts)
        self.animals = data.animals or tuple(np.bincount(data.group, self.sizes, len(self.groups)).tolist())
        self.ages = reading.whole_number("AGES")
        self.marked = self._marked()

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The occasions' names, or else their numbers."""
        return self.data.times or tuple(map(str, range(1, self.occasions + 1)))

    def _marked(self) -> NDArray[np.intp]:
        reading = self.reading
        marked = reading.whole_numbers("MARKED") or [1] * len(self.groups)
        if self.ages is None:
            reading.refuse(("MARKED",), "it needs AGES=, the number of age classes")
        elif len(marked) != len(self.groups):
            message = f"MARKED needs one age class for each group: {listed(self.groups)}"
            raise reading.error("MARKED", message)
        elif max(marked) > self.ages:
            raise reading.error("MARKED", f"there is no age class {max(marked)}, as AGES={self.ages}")
        else:
            each = listed(f"{age} for {name}" for name, age in zip(self.groups, marked, strict=True))
            reading.notes.append(f"The age class at marking is {each if len(marked) > 1 else marked[0]}.")
        return np.array([age - 1 for age in marked], np.intp)

    def intervals(self, count: int, spare: int = 0) -> tuple[float, ...] | None:
        """The lengths of `count` intervals, or None if all are 1. The job may give `spare` more."""
        steps, texts = self.data.intervals, self.reading.values("INTERVALS")
        if texts:
            for text in texts:
                if not (NUMBER.fullmatch(text) and 0 < float(text) < np.inf):
                    raise self.reading.error("INTERVALS", f"an interval is a number above zero, not {text}")
            if not count <= len(texts) <= count + spare:
                message = (
                    f"{counted(self.occasions, 'occasion')} have "
                    f"{counted(count, 'interval')} here, not {len(texts)}"
                )
                raise self.reading.error("INTERVALS", message)
            steps = tuple(map(float, texts[:count]))
        if not steps or set(steps) == {1}:
            return None
        lengths = ", ".join(f"{step:g}" for step in steps)
        self.reading.notes.append(f"The intervals are {lengths}; survival is per unit of time.")
        return steps

    def check_size(self, cells: float) -> None:
        """Refuses a model that the compiler would refuse, before time goes into writing it."""
        if cells * 5 > self.limits.operations:
            shape = f"{counted(self.occasions, 'occasion')} and {counted(len(self.groups), 'group')}"
            message = f"with {shape}, this study would be beyond {self.limits.refusal('operations')}"
            raise self.reading.error("FILE", message)

    def ones(self) -> NDArray[np.bool_]:
        """Where the histories have a 1, once it is sure that they hold no state."""
        codes = self.data.codes
        ones: NDArray[np.bool_] = codes == ONE
        if not ones.any() and len(marks := np.setdiff1d(codes, (ZERO, DOT))) == 1:
            symbol = self.data.symbol(int(marks[0]))
            if symbol.upper() in ("X", "Y", "YES") or (symbol.upper() != "O" and (codes == ZERO).any()):
                self.reading.notes.append(f"The histories have no 1, so {symbol} is taken as a capture.")
                ones = codes == marks[0]
        hint = "" if self.reading.paired else "; for states, use PROC STUDY MULTISTATE"
        message = f"'{{}}' cannot be part of a {self.kind} history, which has only 0, 1 and .{hint}"
        self.data.forbid(~ones & (codes != ZERO) & (codes != DOT), message)
        return ones

    def looked(self) -> NDArray[np.bool_]:
        """Where the histories have no dot."""
        return np.asarray(self.data.codes != DOT)

    def first_capture(self, seen: NDArray[np.bool_]) -> NDArray[np.intp]:
        self.data.forbid(np.asarray(~seen.any(axis=1)), "this history has no capture")
        first = np.asarray(seen.argmax(axis=1))
        if not self.reading.paired and not (first % 2).any() and self._like_pairs(seen):
            self.reading.warn(
                "live-dead-histories",
                "These look like live-dead histories: no animal is first caught on an even occasion, or seen "
                "after one on which it was caught. If they are, use BURNHAM, BROWNIE, SEBER or "
                "KNOWNFATE.",
            )
        return first

    def _like_pairs(self, seen: NDArray[np.bool_]) -> bool:
        if self.occasions % 2 or self.occasions < 4 or sum(self.animals) < 20:
            return False
        dead = seen[:, 1:-1:2]
        later = np.logical_or.accumulate(seen[:, ::-1], axis=1)[:, ::-1][:, 2::2]
        return bool(dead.any() and not (dead & later).any())

    def last_at_large(self, seen: NDArray[np.bool_]) -> NDArray[np.intp]:
        """The occasion at which each animal was lost, or else the study's last."""
        return np.asarray(self.occasions - 1 - (self.data.counts < 0) * seen[:, ::-1].argmax(axis=1))

    def sampling(self, dots: NDArray[np.bool_], start: NDArray[np.intp], stop: NDArray[np.intp]) -> Sampling:
        """The patterns of dots. Outside `start` to `stop`, an animal counts as sampled if its group was."""
        if not dots.any():
            return Sampling(np.ones((1, self.occasions), bool), np.zeros(len(dots), np.intp))
        times, group = np.arange(self.occasions), self.data.group
        inside = (times >= start[:, None]) & (times <= stop[:, None])
        sampled = inside & ~dots
        for time in times:
            known, open_ = (np.bincount(group, x[:, time], len(self.groups)) for x in (inside, sampled))
            outside = ~inside[:, time]
            sampled[outside, time] = ((open_ > 0) | (known == 0))[group[outside]]
        packed = np.ascontiguousarray(np.packbits(~sampled, axis=1))
        _, firsts, of_row = np.unique(
            packed.view(f"V{packed.shape[1]}")[:, 0], return_index=True, return_inverse=True
        )
        found = Sampling(sampled[firsts], of_row)
        if not found.complete:
            missed = (np.flatnonzero(~found.patterns.all(axis=0)) + 1).tolist()
            who = "" if len(firsts) == 1 else " for some animals"
            self.reading.notes.append(
                f"Not sampled{who}: occasion{'s' * (len(missed) > 1)} {listed(map(str, missed), 20)}."
            )
        return found

    def about(self, group: int, age: int | None = None) -> list[str]:
        """The words for a group and age class, where there is more than one."""
        words = [f"group {self.groups[group]}"] * (len(self.groups) > 1)
        return words if age is None or not self.ages else [*words, f"age class {age + 1}"]
