"""A projection's random future, drawn once so that every scenario meets the same one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayeshom.advice import stock_recruit
from bayeshom.advice.density_dependence import Growth
from bayeshom.advice.dynamics import Baranov, Dynamics, Pulse, Recruits, Surplus
from bayeshom.errors import InputError
from bayeshom.population.equilibrium import per_recruit
from bayeshom.population.recruitment import beverton_holt
from bayeshom.population.stock import AgeStock, BiomassStock, Bycatch, Stock


@dataclass(frozen=True)
class Future:
    start: Dynamics
    unfished: np.ndarray  # SSB or biomass, which depletion is measured against
    index_errors: dict[str, np.ndarray]  # multipliers, year × replicate


def draw_future(
    stock: Stock,
    years: int,
    rng: np.random.Generator,
    noise: bool,
    bycatch: bool,
    growth: Growth | None,
) -> Future:
    """`stock` has a draw for each replicate."""
    shape = (years + 2, stock.n_draws)
    shocks, errors = rng.standard_normal(shape) * noise, {}
    for index in stock.indices:
        sampling = np.log1p(rng.choice(index.cvs or (0.0,), shape) ** 2)
        sigma = np.sqrt(sampling + index.sigma**2)
        errors[index.name] = index.catchability * np.exp(sigma * rng.standard_normal(shape) * noise)
    if growth and (isinstance(stock, BiomassStock) or stock.fleets):
        raise InputError("Density-dependent weights need a catch-at-age fit or an assessed stock.")
    if isinstance(stock, BiomassStock):
        start = Surplus(stock, stock.biomass[:, -1], np.exp(shocks * stock.sigma_process))
        return Future(start, stock.carrying_capacity, errors)
    recruits, unfished = _recruitment(stock, shocks, noise)
    last = stock.numbers[:, -1, 0]
    last = np.where(np.isnan(last), recruits(-1, stock.ssb[:, -1]), last)
    if stock.fleets is None:
        table = growth.table(stock.ages) if growth else None
        return Future(Baranov.start(stock, recruits, last, growth=table), unfished, errors)
    rules = stock.fleets.bycatch if bycatch else {}
    others = tuple(_bycatch(stock, name, rule, shape, rng, noise) for name, rule in rules.items())
    return Future(Pulse.start(stock, recruits, last, bycatch=others), unfished, errors)


def _recruitment(stock: AgeStock, shocks: np.ndarray, noise: bool) -> tuple[Recruits, np.ndarray]:
    """The fitted curve; without one, past recruitment, falling to zero below the lowest SSB."""
    if curve := stock.curve:
        series = stock_recruit.autoregressive(
            shocks * curve.sigma, curve.autocorrelation, curve.last_deviation * noise
        )
        factor = np.exp(series - curve.sigma**2 / 2 * (curve.bias_correction and noise))
        return (
            lambda t, ssb: beverton_holt(ssb, curve.alpha, curve.beta) * factor[t],
            curve.unfished_ssb,
        )
    _, parents, past = stock_recruit.pairs(stock)
    logs, lowest = np.log(past), parents.min(axis=1)
    usual, sigma = np.exp(logs.mean(axis=1)), logs.std(axis=1)
    factor = np.exp(
        stock_recruit.autoregressive(shocks * sigma, stock_recruit.autocorrelation(logs), 0.0)
    )
    tables = (stock.natural_mortality, stock.stock_weight * stock.maturity, stock.m_before_spawning)
    spawners = [
        per_recruit(0.0, np.array([0 * m, m, 0 * m, weight, 0 * m, before]), False)[1]
        for m, weight, before in zip(*(table[:, -1] for table in tables), strict=True)
    ]
    unfished = usual * np.exp(sigma**2 / 2 * noise) * spawners
    return lambda t, ssb: stock_recruit.segmented(ssb, usual / lowest, lowest) * factor[t], unfished


def _past(stock: AgeStock, name: str, rule: Bycatch) -> tuple[np.ndarray, int]:
    rows = (stock.years >= rule.years[0]) & (stock.years <= rule.years[1])
    if not rows.any():
        raise InputError(
            f"The bycatch years of '{name}' lie outside the fit. Change them in model.toml."
        )
    fleets: Any = stock.fleets
    return rows, fleets.names.index(name)


def bycatch_rate(stock: AgeStock, name: str) -> np.ndarray:
    """A percentile of the fleet's past harvest rates, taking them as normal, as the paper does."""
    fleets: Any = stock.fleets
    rows, column = _past(stock, name, fleets.bycatch[name])
    rates = fleets.harvest_rate[:, rows, column]
    spread = rates.std(axis=1, ddof=1) if rows.sum() > 1 else 0.0
    return np.asarray(
        np.maximum(rates.mean(axis=1) + ndtri(fleets.bycatch[name].percentile / 100) * spread, 0)
    )


def _bycatch(
    stock: AgeStock,
    name: str,
    rule: Bycatch,
    shape: tuple[int, int],
    rng: np.random.Generator,
    noise: bool,
) -> tuple[str, np.ndarray, bool]:
    if rule.percentile is not None:
        return name, np.broadcast_to(bycatch_rate(stock, name), shape), True
    fleets: Any = stock.fleets
    rows, column = _past(stock, name, rule)
    past = fleets.catch[0, :, column]
    drawn = rng.choice(past[rows], shape) if noise else np.full(shape, past[rows].mean())
    catches = np.vstack([np.broadcast_to(past[:, None], (len(past), shape[1])), drawn])
    for year in range(len(past), len(catches)) if rule.limit else ():
        used = catches[max(year - rule.limit_years + 1, 0) : year].sum(axis=0)
        catches[year] = np.clip(rule.limit - used, 0, catches[year])
    return name, catches[len(past) :], False
