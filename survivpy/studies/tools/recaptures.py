"""The cells of an m-array of one state, for any study whose families PHI and P are as in CJS."""

from collections.abc import Sequence

from survivpy.studies.tools import marray
from survivpy.studies.tools.writer import ModelWriter


def write_cells(
    job: ModelWriter, live: marray.LiveData, intervals: Sequence[float] | None
) -> list[marray.Release]:
    design, last = live.design, live.design.occasions
    job.remark("Q is the chance that an animal released at occasion I is next seen at occasion J.")
    job.reals(job.array("Q", last - 1, f"2:{last}"), "UNSEEN")
    job.constants(intervals)
    with job.kinds(), job.loop("I", 1, last - 1):
        job.inline("UNSEEN = 1", "alive, and not seen since its release")
        with job.loop("J", "I + 1", last):
            job.age_now("J - I - 1")
            capture = job.sampled(job.parameter("P", "J"))
            job.inline(f"UNSEEN = UNSEEN*{job.parameter('PHI', 'J-1')}{'**DT(J-1)' if intervals else ''}")
            job.inline(f"{job.element('Q', 'I', 'J')} = UNSEEN*{capture}")
            job.inline(f"UNSEEN = UNSEEN*(1 - {capture})")

    releases = live.releases()
    for r in releases:
        i = r.time + 1
        cells = [
            (r.next_seen[j, 0], job.cell("Q", r.kind, i, j + 1), f"next seen at {design.labels[j]}")
            for j in live.later(r)
        ]
        cells.append((r.never, f"1 - SUM({job.cell('Q', r.kind, i, f'{i + 1}:{last}')})", "never seen again"))
        job.cohort([*design.about(r.group, r.age), f"released at {design.labels[r.time]}"], cells, r.pattern)
    return releases
