"""Occasions that come in sessions, within which nothing changes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from survivpy.diagnostics import counted
from survivpy.files.layouts.times import as_listed
from survivpy.files.records import NUMBER
from survivpy.studies.tools.design import Design
from survivpy.studies.tools.writer import ModelWriter


class Sessions(NamedTuple):
    sizes: tuple[int, ...]
    gaps: tuple[float, ...] | None = None  # the times between them, unless all are 1

    @property
    def starts(self) -> NDArray[np.intp]:
        return np.cumsum([0, *self.sizes[:-1]])

    @property
    def option(self) -> str:
        """For PROC MODEL."""
        return "SESSIONS=" + ",".join(map(str, self.sizes))

    def axes(self, first: int = 1) -> tuple[str, str]:
        return f"session=1:{len(self.sizes)}", f"time={first}:{max(self.sizes)}"

    def any(self, marks: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """From (rows, occasions) to (rows, sessions)."""
        return np.logical_or.reduceat(marks, self.starts, axis=1)

    def labels(self, design: Design) -> list[str]:
        """Each session's number, and the name of its first occasion if that has one."""
        names = design.data.times
        return [f"{n} ({names[t]})" if names else str(n) for n, t in enumerate(self.starts.tolist(), 1)]

    def spans(self, design: Design) -> list[float]:
        """From the start of each to that of the next, where the occasions' names tell; or else all 1."""
        when = _times(design)
        return [1.0] * (len(self.sizes) - 1) if when is None else list(map(float, np.diff(when[self.starts])))

    def declare(self, job: ModelWriter) -> None:
        job.data(f"INTEGER LENGTH_OF({len(self.sizes)})", self.sizes, "the occasions in each session")
        job.data(f"INTEGER BEFORE_IT({len(self.sizes)})", self.starts.tolist(), "and those before it")


def _times(design: Design) -> NDArray[np.float64] | None:
    """Those of the occasions, unless they are only counted."""
    when = np.array(as_listed(design.data.times).values if design.data.times else [])
    return when if len(set(np.diff(when).round(9))) > 1 else None


def _check_breaks(design: Design, sessions: Sessions, option: str) -> None:
    if (when := _times(design)) is None or not 1 < len(sessions.sizes) < design.occasions:
        return
    steps, between = np.diff(when), sessions.starts[1:] - 1
    within = np.where(np.isin(np.arange(len(steps)), between), 0, steps)
    if within.max() > steps[between].min():
        names, k = design.data.times, int(within.argmax())
        message = (
            f"{option} puts {names[k]} and {names[k + 1]} in one session, though they are further apart "
            "than two sessions are. Check the number of occasions in each."
        )
        design.reading.warn("sessions-in-doubt", message)


def by_group(design: Design, values: NDArray[Any]) -> NDArray[np.float64]:
    """Sums over animals, from (rows, columns) to (groups, columns)."""
    sums = np.zeros((len(design.groups), values.shape[1]))
    np.add.at(sums, design.data.group, values * design.sizes[:, None])
    return sums


def read_sessions(design: Design) -> Sessions:
    """From SESSIONS, or from the zeros in INTERVALS. With neither, there is one."""
    reading, last = design.reading, design.occasions
    sizes, texts = reading.whole_numbers("SESSIONS"), reading.values("INTERVALS")
    for text in texts:
        if not (NUMBER.fullmatch(text) and 0 <= float(text) < np.inf):
            raise reading.error("INTERVALS", f"an interval is a number, zero or more, not {text}")
    if sizes and sum(sizes) != last:
        raise reading.error(
            "SESSIONS", f"these sessions have {counted(sum(sizes), 'occasion')}, but the data have {last}"
        )
    steps = list(map(float, texts))
    if len(steps) == last - 1:
        own = np.diff([0, *(np.flatnonzero(steps) + 1), last]).tolist()
        if sizes and sizes != own:
            raise reading.error(
                "INTERVALS", f"the zeros here make sessions of {', '.join(map(str, own))}, unlike SESSIONS"
            )
        sizes = own
    elif steps and not (len(steps) == len(sizes) - 1 and all(steps)):
        message = (
            f"INTERVALS needs {counted(last - 1, 'value')}, with a 0 between the occasions of a "
            "session; or else SESSIONS=, and a value above zero for each gap between sessions"
        )
        raise reading.error("INTERVALS", message)
    # The file's own times say nothing of the gaps.
    reading.notices = [n for n in reading.notices if n.code != "uneven-occasions"]
    gaps = tuple(filter(None, steps))
    if len(sizes) > 1:
        reading.notes.append(f"The sessions have {', '.join(map(str, sizes))} occasions.")
    sessions = Sessions(tuple(sizes or [last]), gaps if set(gaps) - {1} else None)
    _check_breaks(design, sessions, "SESSIONS" if "SESSIONS" in reading.options else "INTERVALS")
    return sessions
