"""A stock with ages.

Every table has the axes `AXES`. A stock without sexes has one, "both". Ages move up between
reporting years, and a year's F and M are its totals over any steps within it.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from bayeshom.population.blocks import in_blocks
from bayeshom.population.catch import Shortage, f_of_pulse, harvest_taken
from bayeshom.population.draws import ByDraw
from bayeshom.population.fish import Fish, TrueYear, landed_by_weight
from bayeshom.population.fleet import Fleet
from bayeshom.population.mortality import Mortality, spawning_weight
from bayeshom.population.recruitment import CURVES
from bayeshom.population.stock import Stock

AXES = ("draw", "year", "sex", "age")
SEX_AND_AGE = (-2, -1)


def one_sex(table: np.ndarray) -> np.ndarray:
    """A table by age, with an axis for sex."""
    return table[..., None, :]


def sexes_of(numbers: np.ndarray) -> dict[str, float]:
    """Each one's share of the last recruits."""
    if numbers.shape[2] == 1:
        return {"both": 1.0}
    recruits = numbers[:, -1, :, 0]
    females = float(np.median(recruits[:, 0] / recruits.sum(axis=1)))
    return {"female": females, "male": 1 - females}


@dataclass(frozen=True, kw_only=True)
class Curve(ByDraw):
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
class Biology(ByDraw):
    """Of one year, as draw × sex × age."""

    natural_mortality: np.ndarray
    stock_weight: np.ndarray
    maturity: np.ndarray
    f_before_spawning: np.ndarray
    m_before_spawning: np.ndarray

    def spawning_weight(self, fishing: np.ndarray) -> np.ndarray:
        return np.asarray(
            spawning_weight(
                self.stock_weight * self.maturity,
                fishing * self.f_before_spawning,
                self.natural_mortality * self.m_before_spawning,
            )
        )


@dataclass(frozen=True)
class FWalk(ByDraw):
    """A fleet whose log F takes a random step each year: `root` times standard normal numbers."""

    last_f: np.ndarray  # draw × sex × age
    root: np.ndarray  # draw × age × shock


@dataclass(frozen=True, kw_only=True)
class ProcessError(ByDraw):
    """Of a state-space model: the log of survival into each later age has a normal error.

    Such a model's latest numbers are already drawn towards its process, so advice keeps them.
    """

    sd: np.ndarray  # draw × sex × later age
    shift: np.ndarray  # the error's mean
    next_numbers: np.ndarray | None  # in the year after the last catch, if a survey has seen it
    f_walks: tuple[FWalk, ...] = ()  # of all fleets, if F is a random walk in each


@dataclass(frozen=True, kw_only=True)
class AgeStock(Stock):
    size_name = "ssb"
    status_quo_years = 1

    fbar_ages: tuple[int, int]
    numbers: np.ndarray  # NaN for recruits of which nothing has been seen
    fishing_mortality: np.ndarray
    natural_mortality: np.ndarray
    stock_weight: np.ndarray
    catch_weight: np.ndarray
    maturity: np.ndarray
    f_before_spawning: np.ndarray
    m_before_spawning: np.ndarray
    # By draw, what the model's M has been multiplied by. So is an M that is given for the future.
    mortality_scale: np.ndarray = field(default_factory=lambda: np.ones(1))
    landed_share: np.ndarray | None = None  # of the fish that are caught, if some are discarded
    landed_weight: np.ndarray | None = None  # by default the catch's
    spawning_date: float | None = None  # if those two shares follow from it and from the steps
    curve: Curve | None = None
    # If the fleets fish in a `MID_YEAR_PULSE`: what becomes of a catch that an age cannot supply.
    pulse: Shortage | None = None
    process: ProcessError | None = None
    next_biology: Biology | None = None  # of a survey's year after the last catch
    has_plus_group: bool = True
    settles_next_year: bool = False  # so that even recruits of age 0 come of last year's SSB

    def __post_init__(self) -> None:
        if not np.isclose(sum(self.sexes.values()), 1) or len(self.sexes) != self.numbers.shape[2]:
            raise ValueError("`sexes` must give each sex its share of the recruits, summing to 1.")
        if bool(self.pulse) != bool(self.directed):
            raise ValueError("Fleets that fish in a pulse, and only those, have a directed one.")

    @property
    def state(self) -> np.ndarray:
        return self.numbers

    @property
    def recruitment_lag(self) -> int:
        """The years from spawning to recruitment."""
        return max(int(self.ages[0]), int(self.settles_next_year))

    @property
    def has_curve(self) -> bool:
        return self.curve is not None

    @property
    def has_discards(self) -> bool:
        return self.landed_share is not None

    @property
    def f_walks(self) -> tuple[FWalk, ...]:
        return self.process.f_walks if self.process else ()

    @property
    def heaviest_fish(self) -> float:
        return float(np.median(self.stock_weight.max(axis=(1, *SEX_AND_AGE))))

    def first_years(self, count: int) -> Self:
        """Of a stock without fleets or steps."""
        tables = {
            n: v[:, :count] for n, v in vars(self).items() if getattr(v, "ndim", 0) == len(AXES)
        }
        return replace(self, years=self.years[:count], **tables)

    def biology(self, rows: Any = slice(None), draws: slice = slice(None)) -> Biology:
        tables = (getattr(self, name) for name in Biology.__dataclass_fields__)
        picked = (_of(table, draws)[:, rows] for table in tables)
        return Biology(**dict(zip(Biology.__dataclass_fields__, picked, strict=True)))

    def fish(self, rows: Any = slice(None)) -> Fish:
        biology = self.biology(rows)
        fishing = self.fishing_mortality[:, rows]
        landed = landed_by_weight(self.landed_share, self.landed_weight, self.catch_weight)
        steps = tuple(step.with_each(lambda table: table[:, rows]) for step in self.steps)
        return Fish.of(
            numbers=np.nan_to_num(self.numbers[:, rows]),
            mortality=Mortality(fishing, biology.natural_mortality, steps),
            stock_weight=biology.stock_weight,
            maturity=biology.maturity,
            spawning_weight=biology.spawning_weight(fishing),
            catch_weight=np.nan_to_num(self.catch_weight[:, rows]),
            landed_share=None if landed is None else landed[:, rows],
        )

    @property
    def recruitment(self) -> np.ndarray:
        return np.asarray(self.numbers[..., 0].sum(axis=-1))

    @property
    def size(self) -> np.ndarray:
        """SSB."""

        def ssb(draws: slice) -> np.ndarray:
            weight = self.biology(draws=draws).spawning_weight(_of(self.fishing_mortality, draws))
            return np.asarray(np.nansum(self.numbers[draws] * weight, axis=SEX_AND_AGE))

        return in_blocks(ssb, self.n_draws, self.numbers[0].size)

    @property
    def total_biomass(self) -> np.ndarray:
        return np.asarray(np.nansum(self.numbers * self.stock_weight, axis=SEX_AND_AGE))

    @property
    def catch(self) -> np.ndarray:
        fish = self.fish()
        return np.asarray(np.nansum(fish.caught * fish.catch_weight, axis=SEX_AND_AGE))

    @property
    def fbar_columns(self) -> slice:
        youngest, oldest = np.subtract(self.fbar_ages, self.ages[0]).tolist()
        return slice(youngest, oldest + 1)

    def fbar(self, fishing: np.ndarray) -> np.ndarray:
        """The plain mean over those ages, and over the sexes."""
        return np.asarray(fishing[..., self.fbar_columns].mean(axis=SEX_AND_AGE))

    def past_f(self, years: int, fleet: Fleet | None = None, weighted: bool = False) -> np.ndarray:
        rows = slice(-years, None)
        if weighted:
            numbers = np.nan_to_num(self.numbers[:, rows])
            return np.asarray(
                self.fbar(numbers * self.fishing_mortality[:, rows]) / self.fbar(numbers)
            )
        if fleet is None:
            return self.fbar(self.fishing_mortality[:, rows])

        def own(draws: slice) -> np.ndarray:
            fishing = fleet.fishing(rows, draws)
            return self.fbar(f_of_pulse(harvest_taken(fishing)) if self.pulse else fishing)

        return in_blocks(own, self.n_draws, years * self.numbers[0, 0].size)

    def true_year(self, year: int) -> TrueYear:
        row = year - self.years[0]
        fish = self.fish(row)
        return TrueYear(
            biomass=(fish.numbers * fish.stock_weight).sum(axis=SEX_AND_AGE),
            catch=(fish.caught * fish.catch_weight).sum(axis=SEX_AND_AGE),
            ages=self.ages,
            fish=fish,
            next_recruits=self.recruitment[:, min(row + 1, len(self.years) - 1)],
        )

    def with_latest_size(self, size: np.ndarray) -> Self:
        """It scales the numbers of the last year, and of a survey's year after it."""
        last = len(self.years) - 1
        numbers = self.numbers.copy()
        numbers[:, last] *= (size[:, last] / self.size[:, last])[:, None, None]
        process = self.process
        if process and process.next_numbers is not None and self.next_biology:
            weight = self.next_biology.spawning_weight(self.fishing_mortality[:, last])
            factor = size[:, last + 1] / (process.next_numbers * weight).sum(axis=SEX_AND_AGE)
            process = replace(process, next_numbers=process.next_numbers * factor[:, None, None])
        return replace(self, numbers=numbers, process=process)


def _of(table: np.ndarray, draws: slice) -> np.ndarray:
    return table if len(table) == 1 else table[draws]
