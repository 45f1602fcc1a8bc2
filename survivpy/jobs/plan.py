"""Reads the options of a model's PROC ESTIMATE, TEST and SIMULATE, and groups those that belong together."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple, get_args

from survivpy.diagnostics import JobError, Notice, Place
from survivpy.inference.choosing.ranking import check_one_c_hat
from survivpy.inference.fitting import Settings
from survivpy.language.options import Options
from survivpy.language.outline import Line, ModelText, Step
from survivpy.language.sets.members import is_set, members
from survivpy.limits import Limits
from survivpy.optimiser.confirm import Information
from survivpy.results import Criterion

MOST_REPLICATES = 10**8
MOST_STARTS = 10**5
_DEFAULT_NSIM = 1000
_INFORMATION: dict[str, Information] = {kind.upper(): kind for kind in get_args(Information)}
_FIT_OPTIONS = (
    "NAME", "NOVAR", "MAXFN", "NSIG", "PROFILE", "STARTS", "SEED", "CHAT", "INFORMATION", "BOOTSTRAP",
)  # fmt: skip


class FitPlan(NamedTuple):
    settings: Settings
    initial: Sequence[Line] = ()
    constraints: Sequence[Line] = ()
    statements: str = ""
    set_name: str | None = None


class TestPlan(NamedTuple):
    fits: int  # how many of its stage's fits come before it
    bootstrap: int | None
    seed: int | None
    place: Place | None
    fletcher: bool = False  # whether all take their c-hat from the one with the most parameters
    criterion: Criterion = "AICc"


class SimulationPlan(NamedTuple):
    nsim: int | None  # None for EXPECTED
    seed: int | None
    truth: Sequence[Line]
    constraints: Sequence[Line]
    place: Place | None


class Stage(NamedTuple):
    """Fits and their test, on the job's data or on the data of one simulation."""

    fits: list[FitPlan]
    test: TestPlan | None = None
    simulation: SimulationPlan | None = None

    def steps(self) -> list[list[int]]:
        """The fits by number, with those of a set together."""
        groups = itertools.groupby(range(len(self.fits)), lambda k: self.fits[k].set_name or k)
        return [list(numbers) for _, numbers in groups]


def unique(name: str, taken: set[str]) -> str:
    """The name, numbered if it is taken already. It is taken afterwards."""
    found, number = name, 1
    while found.upper() in taken:
        number += 1
        found = f"{name}#{number}"
    taken.add(found.upper())
    return found


def plans_of(step: Step, settings: Settings, taken: set[str], limits: Limits) -> list[FitPlan]:
    """The fit of a PROC ESTIMATE, or those of its set. Its own name is taken already."""
    found = members(step.constraints, limits)
    if not is_set(step.constraints):
        return [FitPlan(settings, step.initial, *found[0])]
    names = (unique(f"{settings.name}-{k}", taken) for k in range(1, len(found) + 1))
    return [
        FitPlan(settings._replace(name=name), step.initial, *member, settings.name)
        for name, member in zip(names, found, strict=True)
    ]


class Planner:
    """Plans the models of one job in order, since fits are numbered across it."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self.notices: list[Notice] = []
        self._count = 0
        self._names: set[str] = set()

    def stages(self, model: ModelText) -> list[Stage]:
        groups: list[list[Step]] = []
        for step in model.steps:
            if step.options.procedure == "SIMULATE" or not groups:
                groups.append([])
            groups[-1].append(step)
        return [self._stage(steps, model.options.piece.place) for steps in groups or [[]]]

    def _stage(self, steps: list[Step], place: Place) -> Stage:
        simulation = None
        if steps and steps[0].options.procedure == "SIMULATE":
            simulation, place, steps = self._simulation(steps[0]), steps[0].options.piece.place, steps[1:]
        taken = self._names if simulation is None else set()
        fits: list[FitPlan] = []
        if not any(step.options.procedure == "ESTIMATE" for step in steps):
            fits.append(FitPlan(Settings(self._name(None, place, taken), place)))
        test, chat = None, None
        for step in steps:
            options = step.options
            if options.procedure == "ESTIMATE":
                fits += plans_of(step, self._settings(options, taken), taken, self._limits)
                self._ignored(options, simulation, "PROFILE", "STARTS", "BOOTSTRAP")
                continue
            if not fits:
                raise JobError("PROC TEST goes after the fits that it compares", options.piece.place)
            if test is not None:
                self._note("option-ignored", "Only the last PROC TEST of a model is carried out.", test.place)
            self.notices += options.unknown("CHAT", "BOOTSTRAP", "SEED", "RANK")
            self._ignored(options, simulation, "BOOTSTRAP", "RANK")
            test, chat = test_of(options, len(fits))
        fits = under_test(fits, test, chat) if test else fits
        if simulation and ((test and test.fletcher) or any(f.settings.chat == "FLETCHER" for f in fits)):
            raise JobError("CHAT=FLETCHER cannot be used in a simulation. Give CHAT a value", place)
        if simulation:
            fits = [f._replace(settings=f.settings._replace(profile=False, starts=None)) for f in fits]
        return Stage(fits, test, simulation)

    def _note(self, code: str, message: str, place: Place | None) -> None:
        self.notices.append(Notice(code, message, place.line if place else None))

    def _ignored(self, options: Options, simulation: SimulationPlan | None, *names: str) -> None:
        for name in names:
            if simulation and name in options.given:
                self._note("option-ignored", f"{name} has no effect in a simulation.", options.place(name))

    def _name(self, given: str | None, place: Place, taken: set[str]) -> str:
        self._count += 1
        name = unique(given or f"FIT{self._count}", taken)
        if given and name != given:
            self._note("fit-renamed", f"An earlier fit is named {given}, so this one is {name}.", place)
        return name

    def _settings(self, options: Options, taken: set[str]) -> Settings:
        self.notices += options.unknown(*_FIT_OPTIONS)
        return settings_of(options, self._name(options.text("NAME"), options.place("NAME"), taken))

    def _simulation(self, step: Step) -> SimulationPlan:
        options = step.options
        self.notices += options.unknown("NSIM", "SEED", "EXPECTED")
        nsim: int | None = options.whole("NSIM", 1, MOST_REPLICATES) or _DEFAULT_NSIM
        if options.flag("EXPECTED"):
            nsim = None
            if "NSIM" in options.given:
                self._note("option-ignored", "NSIM has no effect with EXPECTED.", options.place("NSIM"))
        return SimulationPlan(
            nsim, options.whole("SEED", 0), step.initial, step.constraints, options.piece.place
        )


def test_of(options: Options, fits: int) -> tuple[TestPlan, float | None]:
    """A PROC TEST, and the value of its CHAT."""
    fletcher = (options.text("CHAT") or "").upper() == "FLETCHER"
    advice = ", such as the c-hat of the most general fit, or FLETCHER"
    test = TestPlan(
        fits,
        options.whole("BOOTSTRAP", 1, MOST_REPLICATES),
        options.whole("SEED", 0),
        options.piece.place if options.piece.place.source.text else None,
        fletcher,
        "BIC" if options.choice("RANK", "AICC", "BIC") == "BIC" else "AICc",
    )
    return test, None if fletcher else options.positive("CHAT", advice)


def under_test(fits: list[FitPlan], test: TestPlan, chat: float | None) -> list[FitPlan]:
    """With the test's c-hat. It refuses before fitting what the comparison would refuse after it."""
    tested, rest = fits[: test.fits], fits[test.fits :]
    if chat:
        return [*(f._replace(settings=f.settings._replace(chat=chat)) for f in tested), *rest]
    if not test.fletcher:
        given = (f.settings for f in tested if not isinstance(f.settings.chat, str))
        check_one_c_hat({settings.name: settings.given_c_hat for settings in given}, test.place)
    return fits


def settings_of(options: Options, name: str) -> Settings:
    chat: Any = (options.text("CHAT") or "").upper()
    if chat not in ("PEARSON", "FLETCHER"):
        chat = options.positive("CHAT", ", or PEARSON or FLETCHER")
    return Settings(
        name=name,
        place=options.piece.place if options.piece.place.source.text else None,
        covariance=not options.flag("NOVAR"),
        maxfn=options.whole("MAXFN"),
        nsig=options.whole("NSIG") or 6,
        profile=options.flag("PROFILE"),
        starts=options.whole("STARTS", 1, MOST_STARTS),
        seed=options.whole("SEED", 0),
        chat=chat,
        information=_INFORMATION[options.choice("INFORMATION", *_INFORMATION) or "OBSERVED"],
        bootstrap=options.whole("BOOTSTRAP", 1, MOST_REPLICATES),
    )
