"""One year of surplus production, with slopes. Biomass is a share of carrying capacity.

The Pella-Tomlinson rate of increase is r (1 - b^p) / p with p = shape - 1: Schaefer at shape 2,
Fox at 1. In continuous time w = (b^-p - 1) / p obeys dw/dt = F - (r - p F) w, which gives
Abaunza et al.'s Equation 5 for any shape. Their Equation 6, the year's mean biomass, has a closed
form only for Schaefer; other shapes are integrated by Gauss-Legendre quadrature.

Slopes come after the value, in the order biomass, F, r, p. With `schaefer` set, p is 1 and fixed,
so its slope is not computed.
"""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from bayeshom.population.catch import feasible_harvest
from bayeshom.population.kernel import compiled

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_SMALL = 1e-5  # below this, series replace ratios that tend to 0/0
_inlined = register_jitable(error_model="numpy")


@_inlined
def _expm1_over(p: float, u: float) -> tuple[float, float]:
    """(exp(p u) - 1) / p and its slope in p."""
    if abs(p * u) < _SMALL:
        return u * (1 + p * u / 2 * (1 + p * u / 3)), u * u * (0.5 + p * u / 3)
    rise = math.expm1(p * u)
    return rise / p, (u * (rise + 1) - rise / p) / p


@_inlined
def _within_year(t: float, b: float, w0: float, w0_p: float, f: float, r: float, p: float) -> Any:
    rate = p * f - r
    gain, gain_rate = _expm1_over(rate, t)
    kept = 1 + rate * gain
    w = w0 * kept + f * gain
    w_rate = t * w0 * kept + f * gain_rate
    if abs(p * w) < _SMALL:
        log_b, log_b_p = -w * (1 - p * w / 2), w * w * (0.5 - 2 * p * w / 3)
    else:
        log_b = -math.log1p(p * w) / p
        log_b_p = (-log_b - w / (1 + p * w)) / p
    now = math.exp(log_b)
    slope = -now / (1 + p * w)
    return (
        now,
        -slope * kept * (1 + p * w0) / b,
        slope * (gain + p * w_rate),
        -slope * w_rate,
        slope * (kept * w0_p + f * w_rate) + now * log_b_p,
    )


@_inlined
def under_constant_f(b: float, f: float, r: float, p: float, schaefer: bool) -> Any:
    """Closing biomass and the year's mean biomass, each with its slopes."""
    if schaefer:
        gain, gain_rate = _expm1_over(r - f, 1.0)
        crowding = 1 + r * b * gain
        end, mean = b * (1 + (r - f) * gain) / crowding, math.log(crowding) / r
        by_b, by_f = gain / crowding, -b * gain_rate / crowding
        end_rate = end * (1 + r * by_f)
        return (
            (end, end / b - end * r * by_b, -end_rate, end_rate - end * b * by_b, 0.0),
            (mean, by_b, by_f, (b * by_b - mean) / r - by_f, 0.0),
        )
    w0, w0_p = _expm1_over(p, -math.log(b))
    mean = by_b = by_f = by_r = by_p = 0.0
    for i in range(len(_NODES)):
        value, d_b, d_f, d_r, d_p = _within_year(_NODES[i], b, w0, w0_p, f, r, p)
        mean += _WEIGHTS[i] * value
        by_b += _WEIGHTS[i] * d_b
        by_f += _WEIGHTS[i] * d_f
        by_r += _WEIGHTS[i] * d_r
        by_p += _WEIGHTS[i] * d_p
    return _within_year(1.0, b, w0, w0_p, f, r, p), (mean, by_b, by_f, by_r, by_p)


@_inlined
def after_growth(b: float, r: float, p: float, schaefer: bool) -> Any:
    """The discrete Equation 2 before the catch, with its slopes in biomass, r and p."""
    crowding, crowding_p = (b - 1, 0.0) if schaefer else _expm1_over(p, math.log(b))
    slope = 1 - r * crowding - r * (1 + p * crowding)
    return b * (1 - r * crowding), slope, -b * crowding, -b * r * crowding_p


@compiled
def year_at_f(b: float, f: float, r: float, p: float, continuous: bool) -> tuple[float, float]:
    """Closing biomass and the catch under a given F."""
    if continuous:
        end, mean = under_constant_f(b, f, r, p, p == 1)
        return end[0], f * mean[0]
    grown = after_growth(b, r, p, p == 1)[0]
    catch = grown * feasible_harvest(f * b / grown)[0]
    return grown - catch, catch


@_inlined
def year_at_catch(b: float, catch: float, r: float, p: float, continuous: bool) -> Any:
    """Closing biomass, fished biomass, F, and the harvest rate that the catch asks for."""
    available = b if continuous else after_growth(b, r, p, p == 1)[0]
    wanted = catch / available
    taken = available * feasible_harvest(wanted)[0]
    if not continuous:
        return available - taken, b, taken / b, wanted
    f, closing, fished = taken / b, b, b
    for _ in range(50):  # Newton on Equation 7
        end, mean = under_constant_f(b, f, r, p, p == 1)
        step = (taken - f * mean[0]) / (mean[0] + f * mean[2])
        f, closing, fished = f + step, end[0] + end[2] * step, mean[0] + mean[2] * step
        if not abs(step) > 1e-7 * f:
            break
    return closing, fished, f, wanted
