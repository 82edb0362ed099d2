"""One year of surplus production, on arrays or tensors. Biomass is a share of carrying capacity.

The Pella-Tomlinson rate of increase is r (1 - b^p) / p with p = shape - 1: Schaefer at shape 2,
Fox at 1. In continuous time w = (b^-p - 1) / p obeys dw/dt = F - (r - p F) w, which gives
Abaunza et al.'s Equation 5 for any shape. Their Equation 6, the year's mean biomass, has a closed
form only for Schaefer; other shapes are integrated by Gauss-Legendre quadrature.
"""

from typing import Any, NamedTuple

import numpy as np

from bayeshom.population.arrays import where

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_TINY = 1e-9
_SHAPE_STEPS = 10  # enough for BMSY / K from 0.01 to 0.99
_TIMES = np.append((_NODES + 1) / 2, 1.0)


class Productivity(NamedTuple):
    growth: Any  # r
    power: Any  # p
    is_schaefer: Any  # p is fixed at 1, so the closed forms serve


def nonzero(x: Any) -> Any:
    """expm1(x) / x and log1p(x) / x are precise however small x is, but zero itself gives 0/0."""
    return x + 2 * _TINY * (abs(x) < _TINY)


def _schaefer(biomass: Any, f: Any, growth: Any) -> tuple[Any, Any]:
    net = nonzero(growth - f)
    rise = np.expm1(net)
    crowding = growth * biomass * rise / net
    closing = biomass * (1 + rise) / (1 + crowding)  # Equation 5
    return closing, np.log1p(crowding) / growth  # Equation 6


def _crowding(biomass: Any, power: Any) -> Any:
    """(b^p - 1) / p."""
    return np.expm1(nonzero(power) * np.log(biomass)) / nonzero(power)


def _any_shape(biomass: Any, f: Any, growth: Any, power: Any) -> tuple[Any, Any]:
    crowding = _crowding(biomass, power)
    power = nonzero(power)
    first = -crowding / (1 + power * crowding)
    rate = nonzero(power * f - growth)
    w = first[..., None] + (first + f / rate)[..., None] * np.expm1(rate[..., None] * _TIMES)
    path = np.exp(np.log1p(power[..., None] * w) * (-1 / power)[..., None])
    return path[..., -1], (path[..., :-1] * (_WEIGHTS / 2)).sum(axis=-1)


def under_constant_f(biomass: Any, f: Any, productivity: Productivity) -> tuple[Any, Any]:
    """Closing biomass and the year's mean biomass, in continuous time."""
    if productivity.is_schaefer:
        return _schaefer(biomass, f, productivity.growth)
    return _any_shape(biomass, f, productivity.growth, productivity.power)


def rate_of_increase(biomass: Any, productivity: Productivity) -> Any:
    if productivity.is_schaefer is True:  # as a simulation knows, which saves it the logs
        return productivity.growth * (1 - biomass)
    general = _crowding(biomass, productivity.power)
    return -productivity.growth * where(productivity.is_schaefer, biomass - 1, general)


def most_catch(biomass: Any, productivity: Productivity) -> Any:
    """About the most that a year of constant F can yield, and never more.

    A stock that grows as it is fished yields more than its opening biomass. The yield has a flat
    peak, at an F that falls from about 5 for a slow stock to 2 for a fast one.
    """
    increase = rate_of_increase(biomass, productivity)
    f = 1 + 4 / (1 + where(increase > 0, increase, 0.0))
    catch = f * under_constant_f(biomass, f, productivity)[1]
    return where(catch > biomass, catch, biomass)


def after_growth(biomass: Any, productivity: Productivity, low_production_below: float) -> Any:
    """The discrete Equation 2, before the catch.

    Below that depletion, production is multiplied by b over it, as with JABBA's Plim.
    """
    increase = rate_of_increase(biomass, productivity)
    if low_production_below:
        share = biomass / low_production_below
        increase = increase * where(share < 1, share, 1.0)
    return biomass * (1 + increase)


def equilibrium_depletion(f: Any, productivity: Productivity) -> Any:
    """Where the rate of increase equals F; zero if it never does. For arrays only."""
    power = nonzero(productivity.power)
    with np.errstate(divide="ignore"):
        return np.exp(np.log1p(np.maximum(-power * f / productivity.growth, -1)) / power)


def msy_depletion(shape: Any) -> Any:
    """BMSY / K = shape^(-1 / (shape - 1)), whose limit for Fox is 1/e."""
    power = nonzero(shape - 1)
    return np.exp(-np.log1p(power) / power)


class MsyPoints(NamedTuple):
    f: Any
    depletion: Any
    catch: Any  # as a share of carrying capacity


def deterministic_points(growth: Any, shape: Any) -> MsyPoints:
    f = growth / shape  # Equation 8
    depletion = msy_depletion(shape)  # Equation 9
    return MsyPoints(f, depletion, f * depletion)  # Equation 10


def shape_for(msy_share: Any) -> Any:
    """The shape n whose BMSY / K is that share. With u = log n, Newton's method solves

    u / (exp(u) - 1) = -log(share)

    The left side is convex, so from its tangent at zero the steps rise to the root.
    """
    wanted = -np.log(msy_share)
    u = 2 * (1 - wanted)
    for _ in range(_SHAPE_STEPS):
        u = nonzero(u)
        found = u / np.expm1(u)
        u = u - (found - wanted) * u / (found * (1 - found - u))
    return np.exp(u)
