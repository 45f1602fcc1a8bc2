"""Reads the options of a model's PROC ESTIMATE, TEST and SIMULATE, and groups those that belong together."""

from collections.abc import Sequence
from typing import Any, NamedTuple, get_args

from survivpy.diagnostics import JobError, Notice, Place
from survivpy.inference.comparison import check_one_c_hat
from survivpy.inference.fitting import Settings
from survivpy.language.options import Options
from survivpy.language.outline import Line, ModelText, Step
from survivpy.optimiser.confirm import Information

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


class TestPlan(NamedTuple):
    fits: int  # how many of its stage's fits come before it
    bootstrap: int | None
    seed: int | None
    place: Place | None
    fletcher: bool = False  # whether all take their c-hat from the one with the most parameters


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


def unique(name: str, taken: set[str]) -> str:
    """The name, numbered if it is taken already. It is taken afterwards."""
    found, number = name, 1
    while found.upper() in taken:
        number += 1
        found = f"{name}#{number}"
    taken.add(found.upper())
    return found


class Planner:
    """Plans the models of one job in order, since fits are numbered across it."""

    def __init__(self) -> None:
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
                fits.append(FitPlan(self._settings(options, taken), step.initial, step.constraints))
                self._ignored(options, simulation, "PROFILE", "STARTS", "BOOTSTRAP")
                continue
            if not fits:
                raise JobError("PROC TEST goes after the fits that it compares", options.piece.place)
            if test is not None:
                self._note("option-ignored", "Only the last PROC TEST of a model is carried out.", test.place)
            self.notices += options.unknown("CHAT", "BOOTSTRAP", "SEED")
            self._ignored(options, simulation, "BOOTSTRAP")
            bootstrap = options.whole("BOOTSTRAP", 1, MOST_REPLICATES)
            chat, fletcher = shared_c_hat(options)
            test = TestPlan(len(fits), bootstrap, options.whole("SEED", 0), options.piece.place, fletcher)
        if test and chat:
            fits[: test.fits] = [
                f._replace(settings=f.settings._replace(chat=chat)) for f in fits[: test.fits]
            ]
        elif test and not test.fletcher:
            _check_one_chat(fits[: test.fits], test.place)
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


def _check_one_chat(fits: Sequence[FitPlan], place: Place | None) -> None:
    """Refuses before fitting what the comparison would refuse after it."""
    given = {f.settings.name: f.settings.given_c_hat for f in fits if not isinstance(f.settings.chat, str)}
    check_one_c_hat(given, place)


def shared_c_hat(options: Options) -> tuple[float | None, bool]:
    """The CHAT of a PROC TEST: its value, and whether it is FLETCHER."""
    if (options.text("CHAT") or "").upper() == "FLETCHER":
        return None, True
    return options.positive("CHAT", ", such as the c-hat of the most general fit, or FLETCHER"), False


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
