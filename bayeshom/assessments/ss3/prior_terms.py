"""What each of Stock Synthesis's priors adds to its objective. They take numbers or tensors."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import gammaln

from bayeshom.assessments.ss3.settings import StatedPrior

_MARGIN = 1e-4  # beyond each bound, so that a beta is finite on it
_SOFT_BOUND_POWER = 0.001


def normal(value: Any, mean: Any, sd: Any) -> Any:
    return 0.5 * ((value - mean) / sd) ** 2


def beta(value: Any, bounds: tuple[float, float], first: Any, second: Any) -> Any:
    """With those two shapes. It is zero at its mean."""
    low, high = bounds
    mean = low + (high - low) * first / (first + second)
    above = np.log((value - low + _MARGIN) / (mean - low + _MARGIN))
    below = np.log((high - value + _MARGIN) / (high - mean + _MARGIN))
    return (1 - first) * above + (1 - second) * below


def symmetric_constant(bounds: tuple[float, float], power: float) -> float:
    """What a symmetric beta adds, beyond the beta of the same shapes."""
    half = (bounds[1] - bounds[0]) / 2
    return float(2 * power * np.log(half / (half + _MARGIN)))


def symmetric_beta(value: Any, bounds: tuple[float, float], power: float) -> Any:
    return beta(value, bounds, 1 + power, 1 + power) + symmetric_constant(bounds, power)


def soft_bound(value: Any, bounds: tuple[float, float]) -> Any:
    return symmetric_beta(value, bounds, _SOFT_BOUND_POWER)


def gamma(value: Any, shape: Any, rate: Any) -> Any:
    log_gamma = pt.gammaln if isinstance(shape, pt.TensorVariable) else gammaln
    return rate * value - (shape - 1) * np.log(value) - shape * np.log(rate) + log_gamma(shape)


def beta_shapes(prior: StatedPrior) -> tuple[float, float]:
    share = (prior.mean - prior.lower) / (prior.upper - prior.lower)
    size = (prior.mean - prior.lower) * (prior.upper - prior.mean) / prior.sd**2 - 1
    return size * share, size * (1 - share)


def log_centre(prior: StatedPrior) -> float:
    """Of a lognormal: the log at which its term is zero."""
    return prior.mean - (prior.sd**2 / 2 if prior.form == "lognormal_about_mean" else 0.0)


def stated_term(prior: StatedPrior, value: Any) -> Any:
    bounds = (prior.lower, prior.upper)
    match prior.form:
        case "normal":
            return normal(value, prior.mean, prior.sd)
        case "symmetric_beta":
            return symmetric_beta(value, bounds, prior.sd)
        case "beta":
            return beta(value, bounds, *beta_shapes(prior))
        case "gamma":
            return gamma(value, (prior.mean / prior.sd) ** 2, prior.mean / prior.sd**2)
    return normal(np.log(value), log_centre(prior), prior.sd)
