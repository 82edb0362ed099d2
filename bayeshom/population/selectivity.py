"""Selectivity curves."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.linalg import helmert

from bayeshom.engine import Tensor
from bayeshom.population.arrays import logistic

_JOINT_STEEPNESS = 20  # where the limbs of a double normal meet its top
_TOP_REACH = 0.99  # the share of the last age or length at which its top ends, at the latest


def logistic_curve(at: np.ndarray, midpoint: Any, width: Any) -> Any:
    """It is 0.5 at the midpoint, and 0.95 a width further on."""
    return logistic(np.log(19) * (at - midpoint) / width)


def _limb(at: np.ndarray, summit: Any, log_width: Any, end: float, end_logit: Any) -> Any:
    """g(z) = exp(-(z - summit)² / width), stretched if it must have a given height at its end:

    1 - (1 - height) × (1 - g(z)) / (1 - g(end))
    """
    width = np.exp(log_width)
    if end_logit is None:
        return np.exp(-((at - summit) ** 2) / width)
    drop = np.expm1(-((at - summit) ** 2) / width)
    whole_drop = np.expm1(-((end - summit) ** 2) / width)
    return 1 - logistic(-end_logit) * drop / whole_drop


def _is_past(distance: Any) -> Any:
    """A smooth step from 0 to 1."""
    return logistic(_JOINT_STEEPNESS * distance / (1 + abs(distance)))


def double_normal(
    at: np.ndarray,
    *,
    ends: tuple[float, float],
    least_top: float,
    peak: Any,
    top: Any,
    rise: Any,
    fall: Any,
    first: Any = None,
    last: Any = None,
) -> Any:
    """A rising limb up to the peak, a flat top, and a falling limb (Methot and Wetzel 2013).

    `top` is the logit of the top's share of the room that is left. `rise` and `fall` are the logs
    of the limbs' widths. `first` and `last` are the logits of the heights at the ends, if set.
    """
    room = _TOP_REACH * ends[1] - peak - least_top
    end_of_top = peak + least_top + room * logistic(top)
    rising = _limb(at, peak, rise, ends[0], first)
    falling = _limb(at, end_of_top, fall, ends[1], last)
    past_peak = _is_past(at - peak)
    past_top = _is_past(at - end_of_top)
    return rising * (1 - past_peak) + past_peak * (1 - past_top + falling * past_top)


def gaussian_at_length(
    lengths: np.ndarray, peak: Tensor, width: Tensor, mean_over: slice
) -> Tensor:
    """A curve for each block (rows), with mean 1 over some lengths (Cape A.15 and A.16)."""
    distance = (lengths - peak[:, None]) * (1 / width)[:, None]
    curve = pt.exp(-0.5 * distance * distance)
    return curve * (1 / curve[:, mean_over].mean(axis=1))[:, None]


def step_shapes(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal changes of the coefficients (rows) that sum to zero, from the smoothest to the
    roughest, and each one's sum of squared second differences over the ages."""
    level_free = helmert(column[-1] + 1)
    bends = np.diff(level_free[:, column], 2)
    roughness, axes = np.linalg.eigh(bends @ bends.T)
    shapes = axes.T @ level_free
    return shapes * np.sign(shapes[:, :1]), np.maximum(roughness, 0)


def log_selectivity_at_age(coefficients: Tensor, column: np.ndarray, mean_over: slice) -> Tensor:
    """Log selectivity by block (rows) from a coefficient for each age, with mean selectivity 1.

    `column` gives each age's coefficient; repeating the last makes the curve flat.
    """
    raw = coefficients[:, column]
    return raw - pt.log(pt.exp(raw[:, mean_over]).mean(axis=1))[:, None]
