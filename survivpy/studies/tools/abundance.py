"""What CLOSED and ROBUST share: abundance, from the animals caught and their chance of being caught at all.

`sessions` is how many there are, or 0 in a study without them. The loop over them is KS.
"""

from contextlib import ExitStack

import numpy as np
from numpy.typing import NDArray

from survivpy.studies.tools.animals import AnimalWriter
from survivpy.studies.tools.design import Design, Sampling
from survivpy.studies.tools.writer import ModelWriter, at


def is_full(design: Design) -> bool:
    given = design.reading.one("LIKELIHOOD") or "CONDITIONAL"
    if given.upper() not in ("FULL", "CONDITIONAL"):
        raise design.reading.error("LIKELIHOOD", f"LIKELIHOOD is FULL or CONDITIONAL, not {given}")
    if given.upper() == "FULL":
        design.reading.notes.append("The likelihood is the full one, with F0 animals never caught.")
    return given.upper() == "FULL"


def group_sampling(design: Design, sampling: Sampling) -> NDArray[np.bool_]:
    """The occasions on which each group could be caught, which must hold for those never caught too."""
    pattern = np.zeros(len(design.groups), np.intp)
    pattern[design.data.group[::-1]] = sampling.of_row[::-1]
    message = (
        "this history's dots differ from those of the first in its group, so the full likelihood "
        "cannot tell when those never caught were sought. Leave out LIKELIHOOD=FULL"
    )
    design.data.forbid(
        sampling.patterns[sampling.of_row] != sampling.patterns[pattern[design.data.group]], message
    )
    return sampling.patterns[pattern]


class Abundance:
    def __init__(self, job: ModelWriter, caught: NDArray[np.float64], sessions: int = 0) -> None:
        """`caught` is by group, and then by session."""
        self.job, self.sessions, groups = job, sessions, len(job.design.groups)
        self.shape = [groups] * (groups > 1) + [sessions] * bool(sessions)
        self.axes = [f"session=1:{sessions}"] * bool(sessions)
        self.caught, self._dots = "N_CAUGHT", False
        while self.caught in job.design.taken:
            self.caught += "_"
        job.data(
            f"REAL*8 {at(self.caught, *self.shape)}", caught.T.ravel().tolist(), "different animals caught"
        )

    def own(self, name: str, group: str = "IG") -> str:
        """The element for this group and session."""
        return at(name, *[group] * (len(self.job.design.groups) > 1), *["KS"] * bool(self.sessions))

    def each(self, group: str = "IG") -> ExitStack:
        """Opens a loop over the groups and sessions."""
        stack, groups = ExitStack(), len(self.job.design.groups)
        if groups > 1:
            stack.enter_context(self.job.loop(group, 1, groups, "group"))
        if self.sessions:
            stack.enter_context(self.job.loop("KS", 1, self.sessions, "session"))
        return stack

    def declare_full(self, sought: NDArray[np.bool_]) -> None:
        """`sought` is from `group_sampling`. The model must have the option CORRECTION."""
        job, self._dots = self.job, not sought.all()
        job.family("F0", *self.axes, note="the number never caught", kind="POSITIVE")
        job.remark(
            "The number caught is a binomial draw from N, and NEVER is the chance of no capture. A Poisson "
            "term says what that number can tell, which is only its mean, and the penalty makes up the "
            "difference. 1D-300 averts LOG(0)."
        )
        job.reals("NEVER", "ALL_THERE")
        if self._dots:
            shape = at("SOUGHT", *sought.shape[::-1][: 1 + (len(sought) > 1)])
            job.data(f"INTEGER {shape}", (1 * sought).ravel().tolist(), "0 where a group was not sampled")

    def sought(self, occasion: str) -> str:
        """The factor of a chance of capture, inside `each`."""
        return f"{at('SOUGHT', occasion, *['IG'] * (len(self.job.design.groups) > 1))}*" * self._dots

    def add_full(self) -> None:
        """Inside `each`, once NEVER is set."""
        job, caught, rest = self.job, self.own(self.caught), self.own("F0")
        job.inline(f"ALL_THERE = {caught} + {rest}")
        with job.when(f"{caught} > 0"):
            job.inline(f"CALL POISSON({caught}, ALL_THERE*(1 - NEVER))")
            job.inline(f"CALL PENALTY({caught}*LOG(ALL_THERE) - ALL_THERE*(1 - NEVER))")
            job.inline(f"CALL PENALTY(LOG_GAMMA({rest} + 1) - LOG_GAMMA(ALL_THERE + 1))")
            job.inline(f"CALL PENALTY(-LOG_GAMMA({caught} + 1))")
        job.inline(f"CALL PENALTY(-{rest}*LOG(NEVER + 1D-300))")

    def derive_full(self) -> None:
        self.job.derived("POSITIVE", "N", *self.axes, value=f"{self.caught} + F0, ABOVE = {self.caught}")

    def sum_animals(self, ever: str, present: str = "") -> None:
        """`ever` is animal I's chance of being caught at all, and `present` the condition that it was."""
        job, several = self.job, len(self.job.design.groups) > 1
        assert isinstance(job, AnimalWriter)
        job.remark("Each animal caught stands for 1/EVER in the population.")
        job.reals(at("EACH", job.rows), at("TOTAL", *self.shape), at("BINOMIAL", *self.shape))
        condition = " .AND. ".join(filter(None, ["IG == KG" * several, present]))
        with self.each("KG"):
            for total, each in (("TOTAL", f"/{ever}"), ("BINOMIAL", f"*(1 - {ever})/{ever}**2")):
                with job.each_animal():
                    job.inline("EACH(I) = 0")
                    job.inline(f"{f'IF ({condition}) ' * bool(condition)}EACH(I) = ANIMAL_COUNT(I){each}")
                job.inline(f"{self.own(total, 'KG')} = SUM(EACH)")
        self.derive_conditional()

    def derive_conditional(self) -> None:
        self.job.remark("The number caught is itself a binomial draw, which adds to the variance of N.")
        self.job.derived(
            "POSITIVE", "N", *self.axes, value=f"TOTAL, VARIANCE = BINOMIAL, ABOVE = {self.caught}"
        )
