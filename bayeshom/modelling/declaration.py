"""What every model declares. Inference, studies, advice and reports work from this alone."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from bayeshom.io.schema import Name, Schema
from bayeshom.io.table import Table
from bayeshom.modelling.families.family import Family
from bayeshom.priors.families import POSITIVE, Bounds

Draws = Mapping[str, np.ndarray]  # parameters and quantities, with the draw as the first axis

_LATEST = 5  # observations, whose errors stand for those of years to come
# A quantity has one name and one unit in all models.
UNITS = {
    **dict.fromkeys(["ssb", "biomass", "catch", "bycatch", "msy", "b_msy"], "tonnes"),
    **dict.fromkeys(["landings", "discards", "reported_catch"], "tonnes"),
    **dict.fromkeys(["carrying_capacity", "unfished_ssb"], "tonnes"),
    **dict.fromkeys(["recruitment", "numbers_at_age"], "thousands"),
    **dict.fromkeys(["fbar", "f_msy", "fishing_mortality", "natural_mortality"], "per year"),
    "depletion": "share of unfished",
}


def data_name(array: str) -> str:
    """The name of an input array's `pm.Data`."""
    return f"{array}_data"


def values_name(series: str) -> str:
    return f"{series}_values"


def process_name(states: str) -> str:
    """The name of the potential that is their density, by year."""
    return f"{states}_process"


def sample_size_name(series: str) -> str:
    return f"{series}_sample_size"


class ModelSettings(Schema):
    last_year: int | None = None  # later data are ignored
    # For columns of the table `covariates`, what each acts on: "recruitment", or an index's name.
    covariates: dict[Name, str] = {}


@dataclass(frozen=True)
class Parameter:
    """Its prior is the entry of its name in the prior file, or else the entry of its `role`."""

    name: str
    start: Any
    support: Bounds = POSITIVE
    _: KW_ONLY
    dims: tuple[str, ...] = ()
    unit: str = ""
    role: str | None = None
    scale: tuple[str, Any] | None = None  # the name and value that `relative_to` refers to
    is_sd: bool = False  # its likelihood can grow without limit towards zero
    prior_is_data: bool = False  # its prior summarises measurements, so simulation tests redraw it
    # Of two alternatives, the one whose prior was stated last is used.
    instead_of: str | None = None
    only_with: str | None = None  # the alternative without which it has no part in the model
    measured_by: str | None = None  # the series that `start` is, so simulated values replace both
    is_random: bool = False  # a random effect, which a Laplace fit integrates out
    scaled_by: str | None = None  # the SD by which the model multiplies these standard numbers
    is_optional: bool = False  # without an entry of its name, it is left out, as if at its `start`
    is_log: bool = False  # so that a study moves a fixed value by a step, and not by a factor
    # False where no standard move is plausible: for measured biology, or a part of a curve's shape.
    is_moved_if_fixed: bool = True
    is_state: bool = False  # one whose prior is a process of the model, and so is in no file

    @property
    def own_unit(self) -> str:
        return self.unit or UNITS.get(self.name, "")


@dataclass(frozen=True)
class Series:
    """Observations on the scale at which they are fitted.

    A composition has a row for each sample and a column for each of `bins`. Any other series is
    flat, with a year, and perhaps a bin, for each value.
    """

    name: str
    family: Family
    years: np.ndarray
    values: np.ndarray
    _: KW_ONLY
    unit: str = ""
    dates: np.ndarray | None = None  # of each value, as a share of its year, if they are data
    bins: np.ndarray | None = None
    bin_name: str = "age"
    has_midpoints: bool = False  # as its bins of length, rather than lower edges
    weight: float = 1.0
    sample_size: np.ndarray | None = None
    is_index: bool = False  # of abundance, which a hindcast predicts
    is_catch: bool = False  # removals, which a hindcast keeps
    copied_from: str | None = None  # the input array whose cells these are
    # The cells of a composition that were not observed. Their share, and its expectation, is zero.
    missing: np.ndarray | None = None
    partial: np.ndarray | None = None  # the totals that lack some ages, and so stand alone
    is_correlated: bool = False  # between the bins of a year, for a flat lognormal series
    has_own_error: np.ndarray | None = None  # the values whose error was set, and not estimated
    fish_weight: np.ndarray | None = None  # in kg, for each value of a catch in numbers
    landed_weight: np.ndarray | None = None  # the kg of that which are landed
    # Of its values, or of a composition's columns, where year and bin do not tell them apart.
    labels: Sequence[str] = ()
    design: np.ndarray | None = None  # whole numbers that tell its kind how each was sampled
    is_bulky: bool = False  # so a fit does not store its expected values, but works them out again
    gear: str = ""  # the fleet or survey that took it, if its name does not say

    @property
    def variable(self) -> str:
        """The name of its observed variable in the PyMC model."""
        return f"{self.name}_observed"

    @property
    def is_composition(self) -> bool:
        return self.values.ndim == 2

    def usual_spread(self, spread: np.ndarray, bins: Any = None) -> np.ndarray:
        """For years to come, by draw and for each of `bins`: the median of the latest few.

        An error that was set for some years, as to set them aside, says nothing of the others.
        """

        def among(cells: np.ndarray) -> np.ndarray:
            cells = cells if cells.any() else np.ones_like(cells)
            if self.has_own_error is not None and (cells & ~self.has_own_error).any():
                cells = cells & ~self.has_own_error
            return np.asarray(np.median(spread[:, np.flatnonzero(cells)[-_LATEST:]], axis=1))

        if bins is None or self.is_composition:
            return among(np.ones(len(self.years), bool))
        return np.column_stack([among(self.bins == each) for each in bins])

    @property
    def is_whole(self) -> np.ndarray:
        return np.ones(len(self.years), bool) if self.partial is None else ~self.partial

    @property
    def coords(self) -> dict[str, Any]:
        if self.bins is None:
            return {f"{self.name}_year": self.years}
        if self.is_composition:
            columns = list(self.labels) or self.bins
            return {f"{self.name}_year": self.years, f"{self.name}_{self.bin_name}": columns}
        cells = [f"{year}:{bin}" for year, bin in zip(self.years, self.bins, strict=True)]
        return {f"{self.name}_cell": list(self.labels) or cells}


@dataclass
class Inputs:
    """A model's data in the form that its equations take.

    Arrays of floats become `pm.Data` and can change between refits. Arrays of integers and
    booleans shape the graph.
    """

    coords: dict[str, Any]
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    parameters: list[Parameter] = field(default_factory=list)
    series: list[Series] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    optional_priors: set[str] = field(default_factory=set)  # valid, though perhaps not in use
    shares: tuple[str, ...] = ()  # the arrays that hold proportions
    # The arrays that are assumed and not measured, each with the parameter that may multiply it.
    assumed: dict[str, str] = field(default_factory=dict)
    covariates: dict[str, str] = field(default_factory=dict)  # each with its series, or RECRUITMENT
    # The reported quantities that are selectivity at age, each with its gear's name, if any.
    selectivities: dict[str, str] = field(default_factory=dict)
    msy_basis: str = "the production curve"  # in words, if the model reports MSY
    has_stochastic_msy: bool = False  # one that is corrected for process noise
    unknown_catch: Sequence[int] = ()  # the years whose whole catch is not reported
    # For terms of a point fit's objective, the component that the source program counts them in.
    components: dict[str, str] = field(default_factory=dict)
    map_only: str = ""  # why the model has no posterior, if so

    def series_named(self, name: str) -> Series:
        return next(series for series in self.series if series.name == name)


@dataclass(frozen=True)
class Classical:
    """The result of a source's own estimator, where that is not a maximum of the likelihood."""

    method: str
    parameters: dict[str, np.ndarray]
    converged: bool = True
    extras: dict[str, tuple[tuple[str, ...], np.ndarray, str]] = field(default_factory=dict)


@dataclass(frozen=True)
class Scenario:
    """An operating model: simulated tables, and the true quantities behind them."""

    simulate: Callable[[Any, np.random.Generator], tuple[dict[str, Table], dict[str, np.ndarray]]]
    description: str
