"""What the fleets that managers do not set will take, as in the Cape paper's projections."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayeshom.errors import InputError
from bayeshom.population.stock import AgeStock


@dataclass(frozen=True, kw_only=True)
class FutureBycatch:
    fleet: str
    is_rate: bool  # a harvest rate, or else a catch
    yearly: np.ndarray  # year × replicate
    steady: Any  # in the long run without noise


def _past(stock: AgeStock, name: str) -> tuple[np.ndarray, int]:
    assert stock.fleets is not None
    first, last = stock.fleets.bycatch[name].years
    rows = (stock.years >= first) & (stock.years <= last)
    if not rows.any():
        raise InputError(
            f"The bycatch years of '{name}' lie outside the fit. Change them in model.toml."
        )
    return rows, stock.fleets.names.index(name)


def bycatch_rate(stock: AgeStock, name: str) -> np.ndarray:
    """A percentile of the fleet's past harvest rates, taking them as normal, as the paper does."""
    fleets: Any = stock.fleets
    rows, column = _past(stock, name)
    rates = fleets.harvest_rate[:, rows, column]
    spread = rates.std(axis=1, ddof=1) if rows.sum() > 1 else 0.0
    return np.asarray(
        np.maximum(rates.mean(axis=1) + ndtri(fleets.bycatch[name].percentile / 100) * spread, 0)
    )


def draw_bycatch(
    stock: AgeStock, name: str, shape: tuple[int, int], rng: np.random.Generator | None
) -> FutureBycatch:
    """Without `rng`, a resampled catch is the mean of the past, or as much as its limit allows."""
    assert stock.fleets is not None
    rule = stock.fleets.bycatch[name]
    if rule.percentile is not None:
        rate = bycatch_rate(stock, name)
        yearly = np.broadcast_to(rate, (shape[0], len(rate)))
        return FutureBycatch(fleet=name, is_rate=True, yearly=yearly, steady=rate)
    rows, column = _past(stock, name)
    past = stock.fleets.catch[0, :, column]
    steady = min(past[rows].mean(), (rule.limit or np.inf) / rule.limit_years)
    drawn = rng.choice(past[rows], shape) if rng else np.full((shape[0], 1), steady)
    catches = np.vstack([np.broadcast_to(past[:, None], (len(past), drawn.shape[1])), drawn])
    for year in range(len(past), len(catches)) if rule.limit else ():
        used = catches[max(year - rule.limit_years + 1, 0) : year].sum(axis=0)
        catches[year] = np.clip(rule.limit - used, 0, catches[year])
    return FutureBycatch(fleet=name, is_rate=False, yearly=catches[len(past) :], steady=steady)
