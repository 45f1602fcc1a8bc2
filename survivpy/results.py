"""What a run finds. Field names are those of the JSON results; what is undefined is None."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, SupportsIndex, TypeVar, overload

from survivpy.diagnostics import Notice, suggest
from survivpy.version import __version__

Status = Literal["estimated", "bound", "redundant", "fixed", "unused"]
Criterion = Literal["AICc", "BIC"]


class Presenter(Protocol):
    """Shows any result. The report package supplies one, so that results need not import it."""

    def text(self, result: Any) -> str: ...
    def html(self, result: Any) -> str: ...
    def frame(self, result: Any, table: str | None) -> Any: ...
    def figures(self, result: Any) -> list[Any]: ...
    def markup(self, result: Any, form: str) -> str: ...
    def save_figures(self, result: Any, folder: str | PathLike[str]) -> list[Path]: ...


class Shown:
    """A result that can be printed, shown in a notebook, tabulated and drawn."""

    presenter: ClassVar[Callable[[], Presenter]]

    def __repr__(self) -> str:
        return Shown.presenter().text(self)

    def _repr_html_(self) -> str:
        return Shown.presenter().html(self)

    def to_frame(self, table: str | None = None) -> Any:
        """A pandas frame of the main table, or of the one named as in `--csv`."""
        return Shown.presenter().frame(self, table)

    def plot(self) -> list[Any]:
        """The matplotlib figures that the HTML report draws for this result."""
        return Shown.presenter().figures(self)

    def save_figures(self, folder: str | PathLike[str]) -> list[Path]:
        """Saves each figure as PDF and PNG, with their captions, and returns the files."""
        return Shown.presenter().save_figures(self, folder)

    def to_latex(self) -> str:
        """Its tables, rounded for a paper, in LaTeX."""
        return Shown.presenter().markup(self, "latex")

    def to_markdown(self) -> str:
        """Its tables, rounded for a paper, in Markdown."""
        return Shown.presenter().markup(self, "markdown")


class _Record(Shown):
    """Compares as a dataclass does. Compiling these methods for each class would slow every start."""

    def _compared(self: Any) -> tuple[Any, ...]:
        return tuple(getattr(self, each.name) for each in fields(self) if each.compare)

    def __eq__(self, other: Any) -> bool:
        return self._compared() == other._compared() if type(other) is type(self) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._compared())


class _HasName(Protocol):
    @property
    def name(self) -> str: ...


T = TypeVar("T", bound=_HasName)


def _key(name: str) -> str:
    return "".join(name.upper().split())


class Named(Shown, tuple[T, ...]):
    """A tuple whose items can also be picked by name, in any letter case."""

    def __new__(cls, items: Iterable[T] = ()) -> "Named[T]":
        return super().__new__(cls, items)

    @overload
    def __getitem__(self, key: SupportsIndex | str) -> T: ...
    @overload
    def __getitem__(self, key: slice) -> tuple[T, ...]: ...
    def __getitem__(self, key: SupportsIndex | str | slice) -> T | tuple[T, ...]:
        if not isinstance(key, str):
            return super().__getitem__(key)
        for item in self:
            if _key(item.name) == _key(key):
                return item
        raise KeyError(f"nothing here is named {key}.{suggest(key, (item.name for item in self))}")

    def __contains__(self, key: object) -> bool:
        if isinstance(key, str):
            return any(_key(item.name) == _key(key) for item in self)
        return super().__contains__(key)


_NONE: Named[Any] = Named()


@dataclass(frozen=True, repr=False, eq=False)
class Estimate(_Record):
    """A parameter, derived quantity or formula coefficient."""

    name: str
    label: str | None
    estimate: float | None
    se: float | None
    lower: float | None
    upper: float | None
    profile_lower: float | None
    profile_upper: float | None
    status: Status
    # The first parameter of its set, where constraints make several equal.
    tied_to: str | None = None
    # Points (value, rise in -2 log L over c-hat) met while profiling, in order of value.
    profile: tuple[tuple[float, float], ...] = ()
    # The scale on which its interval is symmetric; for "log", that of the excess over `above`.
    scale: Literal["logit", "log", "identity"] | None = None
    above: float = 0.0


class Cell(NamedTuple):
    """One cell, numbered from 1 within its cohort. The residual is Pearson's."""

    cohort: int
    cell: int
    observed: float
    probability: float | None
    expected: float | None
    residual: float | None
    caption: str | None = None


class Observation(NamedTuple):
    """One use of CALL NORMAL, LOGNORMAL, POISSON or BINOMIAL. A lognormal's `fitted` is its median."""

    distribution: str
    line: int
    observed: float
    fitted: float | None
    residual: float | None
    weight: float


@dataclass(frozen=True, repr=False, eq=False)
class Covariance(_Record):
    """Covariances of the freely estimated quantities."""

    names: tuple[str, ...]
    matrix: tuple[tuple[float, ...], ...]

    @property
    def correlations(self) -> tuple[tuple[float, ...], ...]:
        sd = [row[i] ** 0.5 for i, row in enumerate(self.matrix)]
        return tuple(
            tuple(v / (a * b) for v, b in zip(row, sd, strict=True))
            for row, a in zip(self.matrix, sd, strict=True)
        )


@dataclass(frozen=True, repr=False, eq=False)
class GoodnessOfFit(_Record):
    """Observed against expected. `p` belongs to G, or to Pearson's statistic if there are observations."""

    g: float | None
    pearson: float | None
    df: int
    p: float | None
    pooled_pearson: float | None
    pooled_df: int | None
    pooled_p: float | None
    bootstrap_p: float | None = None
    bootstrap_c_hat: float | None = None
    # How many simulated data sets were asked for, how many of their fits converged, and the seed.
    bootstrap_n: int | None = None
    bootstrap_converged: int | None = None
    bootstrap_seed: int | None = None
    bootstrap_of: Literal["G", "deviance", "Pearson"] | None = None
    # Of whole histories: MARK's deviance, and Pearson's statistic over all that are possible.
    deviance: float | None = None
    deviance_df: int | None = None
    history_pearson: float | None = None
    history_df: int | None = None
    fletcher_c_hat: float | None = None
    # Whether the cells are too sparse for `p`, and whether they hide part of what the histories show.
    sparse: bool = False
    partial: bool = False
    # The one test to trust for these data and its p-value, or else why there is none.
    best_test: str | None = None
    best_p: float | None = None
    untested: str | None = None


@dataclass(frozen=True)
class Curve:
    """A parameter over the range of a covariate, with its 95% band. Other covariates stay at their means."""

    name: str  # the first of `members`
    covariate: str
    members: tuple[str, ...]  # the parameters of one family that share this curve
    values: tuple[float, ...]  # of the covariate, rising
    estimate: tuple[float | None, ...]
    se: tuple[float | None, ...]
    lower: tuple[float | None, ...]
    upper: tuple[float | None, ...]
    # A histogram of the covariate over the animals: n + 1 edges and n counts.
    edges: tuple[float, ...] = ()
    counts: tuple[float, ...] = ()
    # In its place, for a covariate of time or of another axis, the values that it takes.
    observed: tuple[float, ...] = ()
    model: int = 1


@dataclass(frozen=True, repr=False, eq=False)
class Components(_Record):
    """Moment estimates for one family: its mean model, its process standard deviation and shrunk values."""

    name: str
    coefficients: Named[Estimate]
    sigma: float
    sigma_lower: float
    sigma_upper: float
    shrunk: Named[Estimate]


@dataclass(frozen=True, repr=False, eq=False)
class Fit(_Record):
    """One model, under one set of constraints, fitted to one data set."""

    name: str
    converged: bool
    loglik: float
    kernel: float
    n_parameters: int
    n_effective: float
    aic: float
    aicc: float | None
    c_hat: float
    qaicc: float | None
    delta: float | None
    weight: float | None
    parameters: Named[Estimate]
    derived: Named[Estimate]
    coefficients: Named[Estimate]
    covariance: Covariance | None
    gof: GoodnessOfFit
    cells: tuple[Cell, ...]
    observations: tuple[Observation, ...] = ()
    # The job's models are numbered from 1; only fits of one model are ranked together.
    model: int = 1
    information: Literal["observed", "expected", "numerical"] = "observed"
    evaluations: int = 0
    starts: int = 1
    cohort_captions: tuple[str | None, ...] = ()
    # Axis names by family, where the model names them: {"PHI": ("group", "time")}.
    axes: dict[str, tuple[str, ...]] = field(default_factory=dict)
    # Facts for the listing that need no action, unlike warnings.
    notes: tuple[str, ...] = ()
    warnings: tuple[Notice, ...] = ()
    # What PREDICT asked for, named as in "PHI(1) at mass=120".
    predictions: Named[Estimate] = _NONE
    bic: float | None = None
    # What `delta` and `weight` go by, once the fit is ranked. Either one allows for c-hat.
    ranked_by: Criterion | None = None
    # Its formulas and constraints on one line, and the terms of those formulas, as in "PHI:time".
    statements: str = ""
    terms: tuple[str, ...] = ()
    # The name of the PROC ESTIMATE, if OR or SUBSETS made several fits of it.
    set_name: str | None = None
    curves: tuple[Curve, ...] = ()
    # By family, where occasions have names: those of time = 1, 2, ...
    times: dict[str, tuple[str, ...]] = field(default_factory=dict)
    # A digest of the data, the same for fits whose likelihoods can be compared.
    data_id: str | None = None
    components: Named[Components] = _NONE

    predictor: ClassVar[Callable[..., "Named[Estimate]"]]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle has no `times`, and a dictionary cannot be the default of a class."""
        self.__dict__.update({"times": {}, **state})

    def predict(self, name: str, values: Any = None, /, **covariates: Any) -> Named[Estimate]:
        """A family, a section of one or a derived quantity, at other values of the covariates.

        `values` is a frame, or a dictionary of columns, with a row for each prediction. Keywords give every
        combination of their values, as PREDICT does. Covariates that are left out stay at their means.
        """
        return Fit.predictor(self, name, values, covariates)


@dataclass(frozen=True, repr=False, eq=False)
class RatioTest(_Record):
    """A likelihood-ratio test. `p` is to be trusted only if `nested` and not `on_bound`."""

    name: str
    reduced: str
    general: str
    statistic: float
    df: int
    p: float | None
    nested: bool
    on_bound: bool = False
    bootstrap_p: float | None = None
    bootstrap_n: int | None = None
    bootstrap_converged: int | None = None
    bootstrap_seed: int | None = None
    model: int = 1


@dataclass(frozen=True, repr=False, eq=False)
class Average(_Record):
    """A model-averaged estimate, with its unconditional standard error."""

    name: str
    estimate: float | None
    se: float | None
    model: int = 1
    lower: float | None = None
    upper: float | None = None
    label: str | None = None
    kind: Literal["parameter", "derived", "prediction"] = "parameter"


@dataclass(frozen=True)
class Importance:
    """A term of the formulas, as in "PHI:time", with the summed weight of the ranked fits that have it."""

    name: str
    weight: float
    n_fits: int = 0
    model: int = 1


@dataclass(frozen=True)
class Failure:
    """A member of a set that could not be fitted. One that did not converge is an ordinary Fit."""

    name: str
    statements: str
    message: str
    set_name: str | None = None
    model: int = 1


@dataclass(frozen=True, repr=False, eq=False)
class SimulatedEstimate(_Record):
    """How one estimator behaved over the converged replicates. `*_error` is a Monte Carlo error."""

    name: str
    truth: float | None
    mean: float | None
    sd: float | None
    mean_se: float | None
    coverage: float | None
    bias: float | None = None
    mean_error: float | None = None
    sd_error: float | None = None
    mean_se_error: float | None = None
    coverage_error: float | None = None
    # Replicates where it lay on a bound, and where it had no standard error for any reason.
    n_bound: int = 0
    n_without_se: int = 0
    kind: Literal["parameter", "derived", "coefficient", "prediction"] = "parameter"
    status: Status = "estimated"
    tied_to: str | None = None
    # A histogram of the estimates: n + 1 edges and n counts.
    edges: tuple[float, ...] = ()
    counts: tuple[int, ...] = ()


@dataclass(frozen=True)
class Replicates:
    """Every replicate of a simulated fit, as NumPy arrays with NaN for undefined. Not kept in JSON."""

    names: tuple[str, ...]
    estimate: Any  # (replicates, names)
    se: Any  # (replicates, names)
    kernel: Any  # (replicates,)
    converged: Any  # (replicates,)


@dataclass(frozen=True, repr=False, eq=False)
class SimulatedFit(_Record):
    """One fit over all replicates. `parameters` holds derived quantities and coefficients too."""

    name: str
    n_converged: int
    parameters: Named[SimulatedEstimate]
    n_failed: int = 0
    n_on_bound: int = 0
    n_parameters: int = 0
    replicates: Replicates | None = field(default=None, compare=False)


@dataclass(frozen=True, repr=False, eq=False)
class SimulatedTest(_Record):
    """The power of a likelihood-ratio test at the 5% level, over the `n` replicates where both converged."""

    name: str
    df: int
    power: float | None
    power_error: float | None = None
    nested: bool = True
    n: int = 0


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(_Record):
    """One PROC SIMULATE. If `partial`, it was interrupted, and `nsim` of `requested` replicates finished."""

    nsim: int
    seed: int | None
    fits: Named[SimulatedFit]
    tests: Named[SimulatedTest]
    expected: bool = False
    partial: bool = False
    requested: int = 0
    model: int = 1
    warnings: tuple[Notice, ...] = ()


@dataclass(frozen=True, repr=False, eq=False)
class DataTable(_Record):
    """A summary of the data as read, such as an m-array. None is an empty cell."""

    title: str
    columns: tuple[str, ...]
    rows: tuple[tuple[str | float | None, ...], ...]


@dataclass(frozen=True, repr=False, eq=False)
class ContingencyTest(_Record):
    """A test of the data, for one group or, where `group` is None, for all."""

    name: str
    group: str | None
    statistic: float
    df: int
    p: float | None
    # The signed test: above zero for transients (one-sided p), and for trap shyness (two-sided p).
    z: float | None = None
    z_p: float | None = None
    # The statistic's mean under the model, where sparse tables put it below `df` and `p` allows for that.
    expected: float | None = None


@dataclass(frozen=True, repr=False, eq=False)
class StudySummary(_Record):
    """What PROC STUDY read."""

    kind: str
    file: str
    animals: float
    occasions: int
    groups: tuple[str, ...]
    animals_by_group: tuple[float, ...]
    losses: float
    notes: tuple[str, ...] = ()
    tables: tuple[DataTable, ...] = ()
    tests: tuple[ContingencyTest, ...] = ()
    model: int = 1
    times: tuple[str, ...] = ()  # the names of the occasions, if they have any


@dataclass(frozen=True, repr=False, eq=False)
class Results(_Record):
    """All that a job found. `results["name"]` is the fit of that name; `warnings` holds every warning."""

    title: str | None = None
    fits: Named[Fit] = field(default_factory=Named)
    tests: Named[RatioTest] = field(default_factory=Named)
    averages: Named[Average] = field(default_factory=Named)
    simulations: tuple[Simulation, ...] = ()
    warnings: tuple[Notice, ...] = ()
    studies: tuple[StudySummary, ...] = ()
    # The job's file name and text, so that the run can be repeated.
    job_name: str | None = None
    job_text: str | None = None
    version: str = __version__
    importance: Named[Importance] = _NONE
    curves: tuple[Curve, ...] = ()  # averaged over the ranked fits
    failures: Named[Failure] = _NONE

    def __getitem__(self, name: str | int) -> Fit:
        return self.fits[name]
