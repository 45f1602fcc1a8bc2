"""The cells of a job written for program MSSURVIV."""

from survivpy.studies.kinds.multistate import follow
from survivpy.studies.tools.writer import Writer


def statements(years: int, strata: int) -> str:
    """INLINE statements that fill P(cell, cohort) from the numbered parameters."""
    job = Writer()
    moves = (years - 1) * strata**2
    job.remark(
        f"S(1) to S({moves}) are the chances of surviving and moving, by time, "
        "from-state and to-state; the rest "
        "are of capture, by time and state. An animal released at I in state IS "
        "is next seen at J in state JS."
    )
    job.reals(f"UNSEEN({strata})", f"ARRIVED({strata})")
    follow(
        job,
        years,
        strata,
        step=f"S(((J-2)*{strata} + KS-1)*{strata} + JS)",
        capture=f"S({moves} + (J-2)*{strata} + JS)",
        cell=f"P((J-I-1)*{strata} + JS, (I-1)*{strata} + IS)",
    )
    return job.text
