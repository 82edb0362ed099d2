"""What advice is based on: a fit or an assessed stock, reduced to its stock state."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayeshom.errors import InputError
from bayeshom.inference.fit import Fit
from bayeshom.io.stock_tables import read_stock_tables
from bayeshom.population.stock import AgeStock, Stock

Z_95 = float(ndtri(0.95))  # the 1.645 of the ICES guidelines


@dataclass(frozen=True)
class Basis:
    label: str
    stock: Stock
    fit: Fit | None = None

    @classmethod
    def of_fit(cls, fit: Fit) -> "Basis":
        return cls(fit.label, fit.stock(), fit)

    @classmethod
    def of_tables(cls, folder: Path) -> "Basis":
        years, ages, fbar_ages, tables = read_stock_tables(folder)
        arrays: dict[str, Any] = {name: table[None] for name, table in tables.items()}
        return cls(
            folder.resolve().name, AgeStock(years=years, ages=ages, fbar_ages=fbar_ages, **arrays)
        )

    @property
    def converged(self) -> bool:
        return self.fit is None or self.fit.converged

    def draws_for(self, replicates: int) -> np.ndarray:
        """A draw for each replicate, spread evenly over the chains."""
        return np.arange(replicates) * self.stock.n_draws // replicates

    def log_sd(self, quantity: str) -> np.ndarray | None:
        """The assessment's own uncertainty by year, if it has any."""
        if self.fit is None:
            return None
        estimate, _, lower, upper = self.fit.interval(quantity)
        with np.errstate(all="ignore"):
            sd = np.log(upper / lower) / (2 * ndtri(0.975))
        return sd if np.isfinite(sd[-1]) else None


def recent_selectivity(stock: AgeStock, years: np.ndarray | None = None) -> np.ndarray:
    """F at age over Fbar, draw × year × age, for those years that had any fishing.

    Without `years`, the last such year alone.
    """
    fished = (stock.fbar(stock.fishing_mortality) > 0).all(axis=0)
    rows = np.flatnonzero(fished)[-1:] if years is None else np.flatnonzero(fished & years)
    if not len(rows):
        raise InputError(
            "F is zero in every year that selectivity is taken from. Choose other years."
        )
    fishing = stock.fishing_mortality[:, rows]
    return np.asarray(fishing / stock.fbar(fishing)[..., None])
