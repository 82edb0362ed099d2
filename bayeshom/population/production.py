"""Surplus production over the years, under given catches."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numba import carray

from bayeshom.population import kernel
from bayeshom.population.catch import excess_harvest, feasible_harvest
from bayeshom.population.production_year import after_growth, under_constant_f, year_at_catch
from bayeshom.priors.variables import Tensor

_STEP = 1e-6


@dataclass(frozen=True)
class Production:
    """`first` is a share of carrying capacity; `process` multiplies each year's closing biomass."""

    growth: Tensor
    shape: Tensor
    first: Tensor
    tonnes: Tensor
    process: Tensor
    n_years: int
    continuous: bool
    shape_is_free: bool

    def _run(
        self, forward: Any, adjoint: Any, catch: Tensor, extra: list[Tensor], shapes: Any
    ) -> Any:
        size = (self.n_years, self.continuous, self.shape_is_free)
        inputs = [self.growth, self.shape - 1, self.first, catch, self.process, *extra]
        return kernel.run(forward, adjoint, size, inputs, shapes)

    def history(self, log_capacity: Tensor | None) -> list[Tensor]:
        """Depletion to the year after the last, fished depletion, F, and the excess harvest.

        What is fished is the year's mean in continuous time and its start in discrete time, so
        that catch is F times it. Without a carrying capacity, nothing is caught.
        """
        n = self.n_years
        catch = np.zeros(n) if log_capacity is None else self.tonnes * pt.exp(-log_capacity)
        return list(self._run(_forward, _adjoint, catch, [], [(n + 1,), (n,), (n,), (n,)]))

    def impact(self, log_capacity: Tensor) -> Tensor:
        """The logit of biomass over unfished biomass, as a geometric mean over the years."""
        fished, unfished = (pt.log(self.history(k)[0][1:]).mean() for k in (log_capacity, None))
        return -pt.log(pt.expm1(unfished - fished))

    def capacity_for(self, impact: Tensor) -> tuple[Tensor, Tensor]:
        """The log carrying capacity at which the catches have that impact, and the log Jacobian.

        A search without a gradient finds the root; one Newton step from there carries the gradient.
        """
        root, slope = self._run(_search, _no_gradient, self.tonnes, [impact], [(), ()])
        found = root - (self.impact(root) - impact) / slope
        return found, -pt.log((self.impact(found + _STEP) - self.impact(found)) / _STEP)


def msy_depletion(shape: Any) -> Any:
    """BMSY / K = shape^(-1 / (shape - 1)), whose limit for Fox is 1/e."""
    power = shape - 1
    power = power + (abs(power) < 1e-9) * 2e-9
    return np.exp(-np.log1p(power) / power)


@kernel.compiled
def _mean_log_biomass(x: Any, years: int, continuous: bool, per_tonne: float) -> float:
    b, total = x[2], 0.0
    for t in range(years):
        b = year_at_catch(b, x[3 + t] * per_tonne, x[0], x[1], continuous)[0] * x[3 + years + t]
        total += math.log(b)
    return total / years


def _search(x: Any, size: Any, y: Any) -> None:
    """Secant steps kept inside a bracket, on 1 / K, in which biomass falls nearly linearly."""
    years, continuous = size[0], size[1] == 1
    unfished = _mean_log_biomass(x, years, continuous, 0.0)
    target, largest = 1 / (1 + math.exp(-x[3 + 2 * years])), 0.0
    for t in range(years):
        largest = max(largest, x[3 + t])
    low, high, old, old_miss = 0.0, 10 / largest, 0.0, 1 - target
    new = min((1 - target) * x[2] * (x[0] + 2 / years) / 2 / largest, high / 2)
    y[0] = y[1] = math.nan
    for _ in range(80):
        miss = math.exp(_mean_log_biomass(x, years, continuous, new) - unfished) - target
        if abs(miss) < 1e-8 * target * (1 - target):
            nearby = math.exp(_mean_log_biomass(x, years, continuous, new * (1 - _STEP)) - unfished)
            y[0], y[1] = -math.log(new), (nearby - target - miss) / _STEP / (target * (1 - target))
            return
        low, high = (new, high) if miss > 0 else (low, new)
        secant = new - miss * (new - old) / (miss - old_miss)
        old, old_miss = new, miss
        new = secant if low < secant < high else (low + min(high, 3 * new)) / 2


def _no_gradient(x: Any, size: Any, y: Any, y_bar: Any, x_bar: Any) -> None:
    """The search's result counts as a constant."""


def _forward(x: Any, size: Any, y: Any) -> None:
    years, continuous = size[0], size[1] == 1
    series = carray(x, 3 + 2 * years)[3:].reshape(2, years)
    biomass = carray(y, 4 * years + 1)
    rest = biomass[years + 1 :].reshape(3, years)
    biomass[0] = x[2]
    for t in range(years):
        closing, fished, f, wanted = year_at_catch(biomass[t], series[0, t], x[0], x[1], continuous)
        biomass[t + 1] = closing * series[1, t]
        rest[0, t], rest[1, t], rest[2, t] = fished, f, excess_harvest(wanted)[0]


def _adjoint(x: Any, size: Any, y: Any, y_bar: Any, x_bar: Any) -> None:
    years, continuous, r, p = size[0], size[1] == 1, x[0], x[1]
    schaefer = p == 1 and not size[2]
    series = carray(x, 3 + 2 * years)[3:].reshape(2, years)
    d_series = carray(x_bar, 3 + 2 * years)[3:].reshape(2, years)
    biomass, d_biomass = carray(y, 4 * years + 1), carray(y_bar, 4 * years + 1)
    rest, d_rest = biomass[years + 1 :].reshape(3, years), d_biomass[years + 1 :].reshape(3, years)
    for t in range(years - 1, -1, -1):
        b, f, d_fished, d_f = biomass[t], rest[1, t], d_rest[0, t], d_rest[1, t]
        d_series[1, t] += d_biomass[t + 1] * biomass[t + 1] / series[1, t]
        d_closing = d_biomass[t + 1] * series[1, t]
        if continuous:
            available, available_b, available_r, available_p = b, 1.0, 0.0, 0.0
            closing, fished = under_constant_f(b, f, r, p, schaefer)
            _, end_b, end_f, end_r, end_p = closing
            mean, mean_b, mean_f, mean_r, mean_p = fished
            # F is defined implicitly by catch = F × mean biomass.
            d_taken = (d_f + d_closing * end_f + d_fished * mean_f) / (mean + f * mean_f)
            d_mean, d_available = d_fished - d_taken * f, 0.0
            d_biomass[t] += d_closing * end_b + d_mean * mean_b
            x_bar[0] += d_closing * end_r + d_mean * mean_r
            x_bar[1] += d_closing * end_p + d_mean * mean_p
        else:
            available, available_b, available_r, available_p = after_growth(b, r, p, schaefer)
            d_taken, d_available = d_f / b - d_closing, d_closing
            d_biomass[t] += d_fished - d_f * f / b
        wanted = series[0, t] / available
        harvest, slope = feasible_harvest(wanted)
        d_wanted = d_taken * available * slope + excess_harvest(wanted)[1] * d_rest[2, t]
        d_series[0, t] += d_wanted / available
        d_available += d_taken * harvest - d_wanted * wanted / available
        d_biomass[t] += d_available * available_b
        x_bar[0] += d_available * available_r
        x_bar[1] += d_available * available_p
    x_bar[2] += d_biomass[0]
