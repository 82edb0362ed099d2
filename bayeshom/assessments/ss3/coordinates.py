"""The coordinates in which a Stock Synthesis model is sampled."""

import numpy as np
import pytensor.tensor as pt

from bayeshom.assessments.ss3.model import Parts
from bayeshom.assessments.ss3.selectivity import part_name
from bayeshom.assessments.ss3.settings import BY_LENGTH_AND_AGE, Settings
from bayeshom.engine import Tensor
from bayeshom.modelling.builder import Builder
from bayeshom.modelling.coordinates import Coordinates, Inverse
from bayeshom.priors.families import Bounds

_EDGE = 0.03  # the share of a peak's range, at each bound, within which its coordinate bends


def _about(parameter: Tensor, centre: Tensor) -> Coordinates:
    return Coordinates(parameter - centre, lambda offset: Inverse(centre + offset))


def _by_half_height(peak: Tensor, rise: Tensor, bounds: Bounds) -> Coordinates:
    """The data fix where a double normal's rising limb is at half its height, which is

    peak - √(exp(rise) × log 2)

    So the peak and the rise lie on a curved ridge. That point is sampled in place of the peak,
    which is then eased into its bounds.
    """
    low, high = bounds
    span = high - low
    edge = _EDGE * span
    limb = span * pt.tanh(pt.sqrt(np.log(2) * pt.exp(rise)) / span)

    def inverse(coordinate: Tensor) -> Inverse:
        above = (coordinate * edge + limb - low) / edge
        beyond = above - span / edge
        value = low + edge * (pt.softplus(above) - pt.softplus(beyond))
        log_slope = np.log(-np.expm1(-span / edge)) - pt.softplus(-above) - pt.softplus(beyond)
        return Inverse(value, log_slope + np.log(edge))

    above = pt.log(pt.expm1((peak - low) / edge) / -pt.expm1((peak - high) / edge))
    return Coordinates(above + (low - limb) / edge, inverse, bounds, suits_map=False)


def declare(settings: Settings, model: Builder, parts: Parts) -> None:
    for gear in settings.gears:
        for by in BY_LENGTH_AND_AGE:
            peak, rise = (part_name(by, part, gear) for part in ("peak", "rise"))
            are_free = peak in model and model.is_free(peak) and model.is_free(rise)
            if are_free and np.isfinite(bounds := model.support_of(peak)).all():
                model.sample_as(peak, _by_half_height(model[peak], model[rise], bounds))

    # The log q that fits best follows the stock's size and any power, along a thin ridge.
    for gear, best in parts.best_log_q.items():
        name = f"log_q_{gear}"
        if name in model and model.is_free(name):
            model.sample_as(name, _about(model[name], best))
