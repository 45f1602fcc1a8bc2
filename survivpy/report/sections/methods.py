"""A paragraph of methods for a paper. It says only what the results show to have been done."""

import math
from collections.abc import Iterator, Sequence

from survivpy.diagnostics import counted, listed
from survivpy.report.blocks import Blocks, Heading, Paragraph
from survivpy.report.formats import defined, file_name
from survivpy.report.names import split
from survivpy.report.sections.analysis import Analysis, analyses, criterion
from survivpy.report.sections.estimates import has_profile
from survivpy.report.sections.references import Citations
from survivpy.results import Fit, Results, Simulation, StudySummary

# By study: its model, the source of that, what its data are, and what they are of.
_STUDIES = {
    "CJS": ("Cormack-Jolly-Seber model", "lebreton1992", "capture histories", "animal"),
    "MULTISTATE": ("multistate capture-recapture model", "brownie1993", "capture histories", "animal"),
    "BROWNIE": ("band-recovery model", "brownie1985", "recoveries", "marked animal"),
    "SEBER": ("band-recovery model in Seber's form", "white1999", "recoveries", "marked animal"),
    "BURNHAM": ("joint live-dead model in Burnham's form", "white1999", "encounter histories", "animal"),
    "KNOWNFATE": ("known-fate model", "white1999", "fates", "animal"),
    "CLOSED": ("conditional closed-population model", "huggins1989", "capture histories", "animal"),
    "POPAN": ("POPAN form of the Jolly-Seber model", "schwarz1996", "capture histories", "animal"),
    "PRADEL": ("temporal symmetry model", "pradel1996", "capture histories", "animal"),
    "ROBUST": ("robust-design model", "kendall1997", "capture histories", "animal"),
    "NEST": ("daily nest-survival model", "dinsmore2002", "fates", "nest"),
    "OCCUPANCY": ("single-season occupancy model", "mackenzie2002", "detection histories", "site"),
}
# The forms of a study that a family of parameters reveals.
_FORMS = {
    ("CLOSED", "F0"): ("full-likelihood closed-population model", "otis1978"),
    ("MULTISTATE", "KNOWN"): ("multievent capture-recapture model", "pradel2005"),
    ("OCCUPANCY", "COLONISE"): ("multi-season occupancy model", "mackenzie2003"),
}
_UNITS = {"NEST": "day", "KNOWNFATE": "interval", "OCCUPANCY": "visit"}


def section(results: Results) -> Blocks:
    cite, parts = Citations(), analyses(results)
    texts = []
    for part in parts:
        runs = [run for run in results.simulations if run.model == part.model]
        if sentences := [*_fitting(part, cite), *map(_simulated, runs)]:
            texts.append(f"Model {part.model}. " * (len(parts) > 1) + " ".join(sentences))
    if not texts:
        return
    texts[-1] += f" We used survivpy {results.version}."
    yield Heading("Methods", 1)
    yield from map(Paragraph, texts)
    yield from (Paragraph(reference, "reference") for reference in cite.references())


def _fitting(part: Analysis, cite: Citations) -> Iterator[str]:
    if not part.fits:
        return
    model, data = _study(part.study, part.fits[0], cite) if part.study else _by_hand(part.fits[0])
    forms = f"{len(part.fits):,} versions of " * (len(part.fits) > 1)
    yield f"We fitted {forms}{model} by maximum likelihood{data and ' to '}{data}."
    if failed := sum(not fit.converged for fit in part.fits):
        yield f"{counted(failed, 'fit')} did not converge."
    if len(part.fits) == 1 and "~" in part.fits[0].statements:
        yield f"The model was {part.fits[0].statements.rstrip(';')}."
    yield from _random(part.fits, cite)
    yield from _checks(part, cite)
    yield from _c_hat(part, cite)
    if len(part.ranked) > 1:
        averaged = ", and averaged the estimates by their weights, with unconditional standard errors"
        ranked = f"We ranked the fits by {criterion(part.fits)}{averaged * bool(part.averages)}"
        yield f"{ranked} {cite('burnham2002')}."
    estimates = (e for fit in part.detailed() for e in (*fit.parameters, *fit.derived, *fit.coefficients))
    if any(map(has_profile, estimates)):
        yield f"Intervals marked as profiles are by profile likelihood {cite('venzon1988')}."


def _study(study: StudySummary, fit: Fit, cite: Citations) -> tuple[str, str]:
    model, source, records, subject = _STUDIES.get(
        study.kind, (f"{study.kind} model", "", "records", "animal")
    )
    families = {split(e.name)[0] for e in fit.parameters}
    for (kind, family), form in _FORMS.items():
        if kind == study.kind and family in families:
            model, source = form
    model = f"the {model} {cite(source)}" if source else f"the {model}"
    if "PI" in families:
        model += f", with a finite mixture of capture probabilities {cite('pledger2000')},"
    data = f"the {records} of {counted(study.animals, subject)}"
    if any("does not count animals" in note for note in study.notes):
        data = f"the {records} of at least {counted(study.animals, subject)}"
    data += f" over {counted(study.occasions, _UNITS.get(study.kind, 'occasion'))}"
    data += f" ({study.times[0]} to {study.times[-1]})" if len(study.times) > 1 else ""
    data += f", in {len(study.groups)} groups ({listed(study.groups)})" if len(study.groups) > 1 else ""
    name = file_name(study.file)
    return model, data + f", read from {name}" * bool(name and not name.startswith("<"))


def _by_hand(fit: Fit) -> tuple[str, str]:
    cohorts = len({cell.cohort for cell in fit.cells})
    kinds = listed(dict.fromkeys(o.distribution.replace("poisson", "Poisson") for o in fit.observations))
    data = [f"the counts of {counted(cohorts, 'multinomial cohort')}"] * bool(cohorts)
    data += [counted(len(fit.observations), f"{kinds} observation")] * bool(kinds)
    return "the model", listed(data)


def _random(fits: Sequence[Fit], cite: Citations) -> Iterator[str]:
    effects = {e.name.partition(":sd(")[2].lower() for fit in fits for e in fit.coefficients} - {""}
    if effects - {"animal)"}:
        yield "Normal random effects were integrated out by Laplace's method."
    if "animal)" in effects:
        yield "Normal random effects of individuals were integrated out by adaptive Gauss-Hermite quadrature."
    if any(fit.components for fit in fits):
        yield f"Process variance and shrunk values were estimated by moments {cite('burnhamwhite2002')}."


def _checks(part: Analysis, cite: Citations) -> Iterator[str]:
    names = {test.name for test in part.study.tests} if part.study else set()
    if "WBWA" in names:
        yield f"We checked the fit with tests for multistate data {cite('pradel2003')}."
    elif "3.SR" in names:
        yield f"We checked the fit with the contingency tests of program RELEASE {cite('burnham1987')}."
    if sizes := {fit.gof.bootstrap_n for fit in part.fits if fit.gof.bootstrap_n}:
        size = f" of {sizes.pop():,} data sets" if len(sizes) == 1 else ""
        yield f"Goodness of fit was tested by a parametric bootstrap{size}."


def _c_hat(part: Analysis, cite: Citations) -> Iterator[str]:
    values = sorted({fit.c_hat for fit in part.ranked or part.fits})
    if values == [1]:
        yield "We made no adjustment for overdispersion (c-hat = 1)."
        return

    def gives(field: str) -> bool:
        found = (getattr(fit.gof, field) for fit in part.fits)
        return len(values) == 1 and any(
            defined(v) and math.isclose(v, values[0], rel_tol=1e-9) for v in found
        )

    source = ""
    if gives("fletcher_c_hat"):
        source = f", estimated from the most general fit {cite('fletcher2012')}"
    elif gives("bootstrap_c_hat"):
        source = ", estimated by the bootstrap"
    size = (
        f"c-hat = {values[0]:.3g}" if len(values) == 1 else f"c-hat, from {values[0]:.3g} to {values[-1]:.3g}"
    )
    yield f"For overdispersion, variances were multiplied by {size}{source}."


def _simulated(run: Simulation) -> str:
    if run.expected:
        return "Large-sample behaviour was found by fitting the expected counts."
    return f"We simulated and fitted {counted(run.nsim, 'data set')}" + (
        "." if run.seed is None else f" (seed {run.seed})."
    )
