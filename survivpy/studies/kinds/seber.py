"""Dead recoveries in Seber's form, where R is the chance that a death is reported."""

from survivpy.studies.tools import recoveries
from survivpy.studies.tools.design import OPEN, Kind

_FORM = recoveries.Form(
    "Seber's band-recovery model", 0, "R", "reporting of an animal that has died", "(1 - {survival})*{report}"
)

KIND = Kind(lambda design: recoveries.write(design, _FORM), True, OPEN)
