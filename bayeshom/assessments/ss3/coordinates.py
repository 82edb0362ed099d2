"""The coordinates in which a Stock Synthesis model is sampled."""

from itertools import product

import numpy as np
import pytensor.tensor as pt

from bayeshom.assessments.ss3.deviations import is_free
from bayeshom.assessments.ss3.log_recruits import sample_log_recruits
from bayeshom.assessments.ss3.model import Parts
from bayeshom.assessments.ss3.selectivity import part_name
from bayeshom.assessments.ss3.settings import BY_LENGTH_AND_AGE, Settings
from bayeshom.modelling.builder import Builder
from bayeshom.priors.families import REAL


def _peaks(settings: Settings, model: Builder) -> None:
    """The data fix where a double normal's rising limb is at half its height, which is

    peak - √(exp(rise) × log 2)

    So the peak and the rise lie on a curved ridge, and that point is sampled in the peak's place.
    """
    for gear, by in product(settings.gears, BY_LENGTH_AND_AGE):
        peak, rise = (part_name(by, part, gear) for part in ("peak", "rise"))
        if is_free(model, peak) and is_free(model, rise):
            limb = pt.sqrt(np.log(2) * pt.exp(model[rise]))
            span = np.ptp(model.support_of(peak))
            model.sample_about(peak, span * pt.tanh(limb / span) if np.isfinite(span) else limb)


def declare(settings: Settings, model: Builder, parts: Parts) -> None:
    _peaks(settings, model)
    sample_log_recruits(parts.start, parts.ssb)
    # The log q that fits best follows the stock's size and any power, along a thin ridge.
    for gear, best in parts.best_log_q.items():
        name = f"log_q_{gear}"
        if is_free(model, name) and model.support_of(name) == REAL:
            model.sample_about(name, best)
