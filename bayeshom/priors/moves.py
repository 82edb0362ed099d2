"""The standard changes by which a study tries a prior, a bound or a fixed value."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import polygamma

from bayeshom.priors.families import Bounds
from bayeshom.priors.prior import Prior

DOWN, UP, WIDER = "shifted down", "shifted up", "widened"
WIDENING = 2.0  # of an SD, which is the same as raising a normal density to the power 1/4
# One SD of the error in an M that is predicted from longevity (Hamel and Cope 2022).
FIXED_VALUE_FACTOR = math.exp(0.31)
_SHARE_OF_RANGE = 1 / 8  # which is 0.1 for steepness
Values = dict[str, Any]


def _of_normal(mu: Any, sigma: Any, **others: Any) -> dict[str, Values]:
    wider = {WIDER: {"sigma": WIDENING * sigma}}
    if isinstance(mu, str):
        return wider
    return {DOWN: {"mu": mu - sigma}, UP: {"mu": mu + sigma}, **wider}


def _of_gamma(alpha: Any, beta: Any, is_inverse: bool) -> dict[str, Values]:
    """Shifted by one SD of its log, and widened about its mode. An inverse is moved as 1 / x."""
    step = np.exp(np.sqrt(polygamma(1, alpha)))
    step = 1 / step if is_inverse else step

    # mode = (α - 1) / β and variance = α / β², solved for the new α and β
    mode = np.maximum(alpha - 1, 0) / beta
    variance = WIDENING**2 * alpha / beta**2
    rate = (mode + np.sqrt(mode**2 + 4 * variance)) / (2 * variance)
    wider = {"alpha": 1 + mode * rate, "beta": rate}
    return {DOWN: {"beta": beta * step}, UP: {"beta": beta / step}, WIDER: wider}


def _of_beta(alpha: Any, beta: Any) -> dict[str, Values]:
    """The mean moves by one SD, but at most half way to a limit. Widening keeps the mode."""
    mean = alpha / (alpha + beta)
    sd = np.sqrt(mean * (1 - mean) / (alpha + beta + 1))
    lower = np.maximum(mean - sd, mean / 2)
    higher = np.minimum(mean + sd, (1 + mean) / 2)
    moves = {
        DOWN: {"beta": alpha * (1 - lower) / lower},
        UP: {"alpha": beta * higher / (1 - higher)},
    }
    if np.all((alpha == 1) & (beta == 1)):
        return moves
    power = WIDENING**-2
    return moves | {WIDER: {"alpha": 1 + power * (alpha - 1), "beta": 1 + power * (beta - 1)}}


def _new_values(prior: Prior) -> dict[str, Values]:
    values = prior.values
    match prior.distribution:
        case "Normal" | "LogNormal" | "StudentT":
            return _of_normal(**values)
        case "ZeroSumNormal":
            return {WIDER: {"sigma": WIDENING * values["sigma"]}}
        case "Gamma" | "InverseGamma":
            return _of_gamma(**values, is_inverse=prior.distribution == "InverseGamma")
        case "Beta":
            return _of_beta(**values)
        case "HalfNormal" | "HalfCauchy" | "Exponential":  # whose scale is all that they have
            ((key, value),) = values.items()
            factor = 1 / WIDENING if key == "lam" else WIDENING
            return {DOWN: {key: value / factor}, WIDER: {key: value * factor}}
    return {}


def shifted_and_widened(prior: Prior, allowed: Bounds) -> dict[str, Prior]:
    """A top-level prior one SD lower, one SD higher and twice as wide, in its stated space.

    An even prior over all that its parameter allows is a Beta(1, 1). Any other has only its bounds.
    """
    is_even = prior.distribution in ("Uniform", "Flat")
    if is_even and prior.support == allowed and np.isfinite(allowed).all():
        prior = replace(prior, distribution="Beta", values={"alpha": 1.0, "beta": 1.0})
    return {
        words: replace(prior, values={**prior.values, **values})
        for words, values in _new_values(prior).items()
    }


def bound_moved_out(bounds: Bounds, side: int, allowed: Bounds, spread: float) -> Bounds:
    """The lower bound (side 0) or the upper one (side 1), further out.

    A bound of a positive parameter is halved or doubled. Any other moves by the interval's width,
    or by four times `spread` if the other side is open. It stops at what the parameter allows.
    """
    low, high = bounds
    if allowed[0] >= 0:
        wider = (low / WIDENING, high * WIDENING)
    else:
        step = high - low if math.isfinite(high - low) else 4 * spread
        wider = (low - step, high + step)
    if side == 0:
        return max(wider[0], allowed[0]), high
    return low, min(wider[1], allowed[1])


def other_fixed_values(value: np.ndarray, allowed: Bounds) -> list[np.ndarray]:
    """A plausibly lower and higher value. A zero without limits has no size to judge that by."""
    low, high = allowed
    if math.isfinite(high - low):
        step = _SHARE_OF_RANGE * (high - low)
        # A limit itself, such as a correlation of 1, is often no valid value.
        lower = np.maximum(value - step, (value + low) / 2)
        higher = np.minimum(value + step, (value + high) / 2)
    else:
        lower = np.maximum(value / FIXED_VALUE_FACTOR, low)
        higher = np.minimum(value * FIXED_VALUE_FACTOR, high)
    return [other for other in (lower, higher) if not np.array_equal(other, value)]
