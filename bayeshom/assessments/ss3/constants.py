"""Stock Synthesis's own small numbers and approximations, which no equation needs in principle."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayeshom.assessments.ss3.settings import Settings
from bayeshom.population.arrays import normal_tail

ADDED_TO_SSB = 0.1  # in the stock-recruit curve
ADDED_TO_INDEX = 1e-6  # before its catchability, unless that floats
ADDED_TO_SAMPLE = 1e-15  # the expected fish behind a composition
ADDED_TO_MOMENTS = 1e-6  # of the lengths at an age, and to their SD
EARLIEST_DATE = 1e-5  # of an observation
UNSELECTED = {"double_normal": 1e-6, "same_as": 1e-10}  # outside a curve's ages or lengths
CATCH_CUSHION = 0.1  # the share of a catch that is added to it and to its prediction

# Formula 26.2.17 of Abramowitz and Stegun (1964).
_POLYNOMIAL = (1.330274429, -1.821255978, 1.781477937, -0.356563782, 0.319381530)
_SCALE = 0.2316419
_HEIGHT = 0.3989422804


def _approximate_tail(z: Any) -> Any:
    """For z of zero or more."""
    t = 1 / (1 + _SCALE * z)
    series = 0.0
    for coefficient in _POLYNOMIAL:
        series = (series + coefficient) * t
    return _HEIGHT * np.exp(-z * z / 2) * series


def normal_tail_of(settings: Settings) -> Callable[[Any], Any]:
    return _approximate_tail if settings.objective.approximate_normal else normal_tail


def cushioned(predicted: Any, catch: Any) -> Any:
    """The prediction that a catch is set against. It keeps the log finite if none is taken."""
    return (predicted + CATCH_CUSHION * catch) / (1 + CATCH_CUSHION)
