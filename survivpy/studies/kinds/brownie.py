"""Dead recoveries in Brownie's form, where F is the chance of being killed and reported."""

from survivpy.studies.tools import recoveries
from survivpy.studies.tools.design import OPEN, Kind

_FORM = recoveries.Form(
    "Brownie's band-recovery model", 1, "F", "recovery, if alive at the start", "{report}"
)

KIND = Kind(lambda design: recoveries.write(design, _FORM), True, OPEN)
