"""The stock of a production model that has steps within the year, and F as a random walk."""

from dataclasses import dataclass

import numpy as np

from bayeshom.population.biomass_stock import BiomassStock


@dataclass(frozen=True, kw_only=True)
class SteppedStock(BiomassStock):
    status_quo_years = 1

    continuous: bool = True
    steps_per_year: int
    fitted_catch: np.ndarray
    closing_f: np.ndarray  # as the year after the last begins
    sigma_f: np.ndarray
    sigma_catch: np.ndarray
    stochastic_msy: tuple[np.ndarray, np.ndarray, np.ndarray] | None

    @property
    def catch(self) -> np.ndarray:
        return self.fitted_catch

    @property
    def latest_f(self) -> np.ndarray:
        return self.closing_f

    @property
    def stated_msy(self) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        return self.stochastic_msy

    @property
    def values_a_year(self) -> int:
        return max(self.steps_per_year, super().values_a_year)
