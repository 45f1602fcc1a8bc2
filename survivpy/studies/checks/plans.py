"""How each kind of study is tested and simulated, where that does not follow from its chain."""

from typing import Literal, NamedTuple


class Plan(NamedTuple):
    # What the bootstrap compares: G is of the cells, and the others are of whole histories.
    statistic: Literal["G", "deviance", "Pearson"] | None = "deviance"
    complete: bool = False  # whether the cells show all that the data can, so that G is MARK's deviance
    untested: str = ""  # why a fit without cells has no test
    unsimulated: tuple[str, ...] = ()  # quantities whose true value would differ in each replicate
    after_losses: tuple[str, ...] = ()  # those whose would, if there are losses on capture
    caveat: str = ""  # for whoever simulates it


_PLANS = {
    "BROWNIE": Plan(complete=True),
    "SEBER": Plan(complete=True),
    # Only the living are censored, so animals that were followed alike are no cohort.
    "KNOWNFATE": Plan(
        "G",
        True,
        "each animal's fates are counts of one, which show nothing: test a fit without its covariates",
    ),
    "NEST": Plan(
        None,
        untested="the records do not say when a nest would have been checked had it lasted",
        caveat=(
            "A simulated nest is followed only as long as the real one was, and checked daily. As real "
            "failures cut that short, the simulated studies are smaller than the real one, and understate "
            "its precision and power."
        ),
    ),
    "OCCUPANCY": Plan("Pearson"),  # MacKenzie and Bailey's (2004) test
    "POPAN": Plan(after_losses=("SIZE",)),
    "CLOSED": Plan(unsimulated=("F0",)),
    "ROBUST": Plan(unsimulated=("F0", "N")),
}


def plan_for(kind: str, whole: bool) -> Plan:
    """`whole` is whether the file holds whole histories."""
    plan = _PLANS.get(kind, Plan())
    return plan if whole else Plan("G", plan.complete)
