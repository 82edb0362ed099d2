"""The past catch and F of the managed fleets."""

import numpy as np

from bayeshom.advice.assumptions.basis import Basis
from bayeshom.population.blocks import in_blocks
from bayeshom.population.catch import harvest_taken
from bayeshom.population.stock import AgeStock, PulseFleets, Stock


def past_catch(basis: Basis) -> np.ndarray:
    stock = basis.stock
    if fleets := basis.directed:
        return fleets.catch[0, :, fleets.directed_column]
    if basis.fit is not None:
        return np.asarray(basis.fit.interval("catch")[0, : len(stock.years)])
    assert isinstance(stock, AgeStock)
    return np.asarray(stock.catch[0])


def past_f(stock: Stock, directed: PulseFleets | None, years: int) -> np.ndarray:
    """Draw × year, for the last years."""
    if not isinstance(stock, AgeStock):
        return stock.fishing_mortality[:, -years:]
    if directed is None:
        return stock.fbar(stock.fishing_mortality[:, -years:])
    column = directed.directed_column

    def own(draws: slice) -> np.ndarray:
        selectivity = directed.selectivity[draws][:, directed.pattern[-years:, column]]
        harvest = directed.harvest_rate[draws, -years:, column, None] * selectivity
        return stock.fbar(-np.log1p(-harvest_taken(harvest)))

    return in_blocks(own, len(directed.harvest_rate), years * len(stock.ages))
