"""A fitted stock, which forecasts, reference points and projections start from.

Numbers are in thousands, weights in kg and biomass in tonnes.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Self

import numpy as np

from bayeshom.population.draws import ByDraw
from bayeshom.population.fish import TrueYear
from bayeshom.population.fleet import Fleet
from bayeshom.population.mortality import Step


@dataclass(frozen=True)
class FutureIndex(ByDraw):
    """How a projection observes the stock: catchability × what the index follows, with error."""

    name: str
    catchability: np.ndarray
    sigma: np.ndarray
    follows: Literal["biomass", "ssb", "recruitment", "selected"] = "biomass"
    weight: np.ndarray | None = None  # for "selected": what a fish adds, as draw × sex × age
    is_by_weight: bool = False  # that weight follows the fish's own
    date: float = 0.0
    cvs: tuple[float, ...] = ()  # sampling CVs to resample, added to sigma


@dataclass(frozen=True, kw_only=True)
class Stock(ByDraw, ABC):
    """What every stock offers. Its series are draw × year, over the reporting years."""

    size_name: ClassVar[str]  # of the quantity that Blim and depletion refer to
    status_quo_years: ClassVar[int]  # whose mean F a forecast carries on, by default

    years: np.ndarray
    indices: tuple[FutureIndex, ...] = ()
    ages: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    fbar_ages: tuple[int, int] | None = None
    has_other_f: bool = False  # its source program reports an F that is not the plain mean
    sexes: Mapping[str, float] = field(default_factory=lambda: {"both": 1.0})  # share of recruits
    steps: tuple[Step, ...] = ()  # within the year, if F or M is not even through it
    fleets: tuple[Fleet, ...] = ()  # if advice can tell them apart

    @property
    @abstractmethod
    def state(self) -> np.ndarray:
        """The numbers or biomass, with draws and years as the first two axes."""

    @property
    @abstractmethod
    def size(self) -> np.ndarray: ...

    @property
    @abstractmethod
    def total_biomass(self) -> np.ndarray: ...

    @property
    @abstractmethod
    def catch(self) -> np.ndarray: ...

    @property
    @abstractmethod
    def has_curve(self) -> bool:
        """Whether the fit says how the stock renews itself at each size."""

    @abstractmethod
    def past_f(self, years: int, fleet: Fleet | None = None, weighted: bool = False) -> np.ndarray:
        """In the last so many years, of one fleet or of all. It may be weighted by numbers."""

    @abstractmethod
    def true_year(self, year: int) -> TrueYear: ...

    @property
    def n_draws(self) -> int:
        return len(self.state)

    @property
    def directed(self) -> Fleet | None:
        return next((fleet for fleet in self.fleets if fleet.is_directed), None)

    @property
    def has_discards(self) -> bool:
        return False

    @property
    def f_walks(self) -> tuple[Any, ...]:
        """How each fleet's F moves from year to year, in a model that has that as a process."""
        return ()

    @property
    def latest_f(self) -> np.ndarray | None:
        """F as the last year ends, in a model in which it walks within the year."""
        return None

    @property
    def stated_msy(self) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """FMSY, BMSY and MSY, if the model's own are not simply those of its equilibrium."""
        return None

    @property
    def values_a_year(self) -> int:
        """The most numbers that a simulation keeps, for each replicate and year."""
        return 6

    @property
    def heaviest_fish(self) -> float | None:
        return None

    def a_year_earlier(self) -> Self:
        """Without its last year, for a forecast that starts there."""
        raise NotImplementedError

    def with_latest_size(self, size: np.ndarray) -> Self:
        """With the state that a future starts from made to agree with that series."""
        return self
