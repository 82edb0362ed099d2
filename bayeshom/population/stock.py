"""The state of a stock, which forecasts, reference points and projections start from.

Every array that can differ between draws has the draw as its first axis; a MAP has one draw.
Numbers are in thousands, weights in kg and biomass in tonnes.
"""

from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from bayeshom.population.blocks import in_blocks
from bayeshom.population.catch import caught_share
from bayeshom.population.recruitment import CURVES


class _Draws:
    def take(self, draws: np.ndarray) -> Self:
        """The same state with the given draws."""

        def pick(value: Any) -> Any:
            if isinstance(value, _Draws):
                return value.take(draws)
            if isinstance(value, tuple):
                return tuple(pick(item) for item in value)
            if isinstance(value, np.ndarray) and value.dtype.kind == "f":
                if len(value) == 1:
                    return np.broadcast_to(value, (len(draws), *value.shape[1:]))
                return value[draws]
            return value

        this: Any = self
        return replace(this, **{f.name: pick(getattr(self, f.name)) for f in fields(this)})


@dataclass(frozen=True)
class FutureIndex(_Draws):
    """How a projection observes the stock: catchability × what the index follows, with error."""

    name: str
    catchability: np.ndarray
    sigma: np.ndarray
    follows: str = "biomass"  # or "ssb", "recruitment", "selected", or the name of a fleet
    weight: np.ndarray | None = None  # for "selected": what a fish of each age adds
    is_by_weight: bool = False  # that weight follows the fish's own
    timing: float = 0.0
    cvs: tuple[float, ...] = ()  # sampling CVs to resample, added to sigma


@dataclass(frozen=True, kw_only=True)
class Curve(_Draws):
    """Recruitment as it was fitted; recruits are the curve × exp(deviation)."""

    shape: str = "beverton-holt"
    alpha: np.ndarray  # with beta, the arguments of that shape's function
    beta: np.ndarray
    sigma: np.ndarray
    last_deviation: np.ndarray
    next_deviation: np.ndarray | None = None  # if a survey has seen the following year
    bias_correction: bool = False
    autocorrelation: float | np.ndarray = 0.0
    fills_years: bool = False  # some years' recruits are the curve itself, and so no sample of it
    is_of_chosen_years: bool = False

    def __call__(self, ssb: np.ndarray) -> np.ndarray:
        """The last axis is the draw."""
        return np.asarray(CURVES[self.shape](ssb, self.alpha, self.beta))


@dataclass(frozen=True, kw_only=True)
class Biology(_Draws):
    """Of one year, as draw × age."""

    natural_mortality: np.ndarray
    stock_weight: np.ndarray
    maturity: np.ndarray
    f_before_spawning: np.ndarray
    m_before_spawning: np.ndarray


@dataclass(frozen=True, kw_only=True)
class ProcessError(_Draws):
    """Of a state-space model: the log of survival into each later age has a normal error.

    Such a model's latest numbers are already drawn towards its process, so advice keeps them.
    """

    sd: np.ndarray
    shift: np.ndarray  # the error's mean
    next_numbers: np.ndarray | None  # in the year after the last catch, if a survey has seen it


@dataclass(frozen=True)
class Bycatch:
    """A fleet that managers do not set: resampled catches under a limit, or a harvest rate."""

    years: tuple[int, int]
    limit: float | None = None  # tonnes over `limit_years` years
    limit_years: int = 3
    percentile: float | None = None


@dataclass(frozen=True, kw_only=True)
class PulseFleets(_Draws):
    """Fleets that each take a mid-year pulse."""

    names: tuple[str, ...]
    selectivity: np.ndarray  # draw × pattern × age
    selected_weight: np.ndarray
    pattern: np.ndarray  # year × fleet
    catch: np.ndarray  # 1 × year × fleet
    harvest_rate: np.ndarray  # draw × year × fleet
    directed: str
    bycatch: dict[str, Bycatch] = field(default_factory=dict)

    @property
    def directed_column(self) -> int:
        return self.names.index(self.directed)

    def selected(self, patterns: Any) -> tuple[np.ndarray, np.ndarray]:
        """Selectivity, and the weight of the fish that are selected (Cape A.10)."""
        selectivity = self.selectivity[:, patterns]
        return selectivity, self.selected_weight[:, patterns] / np.maximum(selectivity, 1e-300)


@dataclass(frozen=True, kw_only=True)
class YearRoundFleet(_Draws):
    """One of several that fish together, between which advice can split the catch."""

    name: str
    selectivity: np.ndarray  # draw × pattern × age
    pattern: np.ndarray  # by year
    weight: np.ndarray  # 1 × year × age


@dataclass(frozen=True, kw_only=True)
class AgeStock(_Draws):
    """Tables are draw × year × age; those that are data have a single draw."""

    years: np.ndarray
    ages: np.ndarray
    fbar_ages: tuple[int, int]
    numbers: np.ndarray
    fishing_mortality: np.ndarray
    natural_mortality: np.ndarray
    stock_weight: np.ndarray
    catch_weight: np.ndarray
    maturity: np.ndarray
    f_before_spawning: np.ndarray
    m_before_spawning: np.ndarray
    curve: Curve | None = None
    fleets: PulseFleets | None = None
    year_round: tuple[YearRoundFleet, ...] = ()
    indices: tuple[FutureIndex, ...] = ()
    process: ProcessError | None = None
    next_biology: Biology | None = None  # of a survey's year after the last catch
    has_plus_group: bool = True

    @property
    def n_draws(self) -> int:
        return len(self.numbers)

    def first_years(self, count: int) -> Self:
        tables = {n: v[:, :count] for n, v in vars(self).items() if getattr(v, "ndim", 0) == 3}
        return replace(self, years=self.years[:count], **tables)

    def with_latest_ssb(self, ssb: np.ndarray) -> Self:
        """With the numbers of the last year, and of a survey's year after it, scaled to that SSB,
        which is draw × year."""
        last = len(self.years) - 1
        numbers = self.numbers.copy()
        process = self.process
        numbers[:, last] *= (ssb[:, last] / self.ssb[:, last])[:, None]
        if process and process.next_numbers is not None and (later := self.next_biology):
            weight = spawning_weight(
                later.stock_weight * later.maturity,
                self.fishing_mortality[:, last] * later.f_before_spawning,
                later.natural_mortality * later.m_before_spawning,
            )
            factor = ssb[:, last + 1] / (process.next_numbers * weight).sum(axis=1)
            process = replace(process, next_numbers=process.next_numbers * factor[:, None])
        return replace(self, numbers=numbers, process=process)

    def fbar(self, fishing: np.ndarray) -> np.ndarray:
        low, high = self.fbar_ages
        return fishing[..., (self.ages >= low) & (self.ages <= high)].mean(axis=-1)

    @property
    def caught(self) -> np.ndarray:
        fishing = self.fishing_mortality
        return np.asarray(self.numbers * caught_share(fishing, fishing + self.natural_mortality))

    @property
    def catch(self) -> np.ndarray:
        return np.nansum(self.caught * self.catch_weight, axis=-1)

    @property
    def spawners(self) -> np.ndarray:
        return self._spawners(slice(None))

    def _spawners(self, draws: slice) -> np.ndarray:
        def own(table: np.ndarray) -> np.ndarray:
            return table if len(table) == 1 else table[draws]

        weight = spawning_weight(
            own(self.stock_weight) * own(self.maturity),
            own(self.fishing_mortality) * own(self.f_before_spawning),
            own(self.natural_mortality) * own(self.m_before_spawning),
        )
        return np.asarray(self.numbers[draws] * weight)

    @property
    def ssb(self) -> np.ndarray:
        def total(draws: slice) -> np.ndarray:
            return np.nansum(self._spawners(draws), axis=-1)  # the last recruits may be unknown

        return in_blocks(total, self.n_draws, self.numbers[0].size)


@dataclass(frozen=True, kw_only=True)
class BiomassStock(_Draws):
    years: np.ndarray
    biomass: np.ndarray  # draw × year, to the start of the year after the last
    fishing_mortality: np.ndarray
    carrying_capacity: np.ndarray
    intrinsic_growth: np.ndarray
    shape: np.ndarray
    sigma_process: np.ndarray
    continuous: bool
    indices: tuple[FutureIndex, ...] = ()

    @property
    def n_draws(self) -> int:
        return len(self.biomass)


Stock = AgeStock | BiomassStock


def spawning_weight(mature_weight: Any, fishing_before: Any, natural_before: Any) -> Any:
    """What a fish alive at the start of the year adds to SSB at spawning time."""
    return mature_weight * np.exp(-(fishing_before + natural_before))
