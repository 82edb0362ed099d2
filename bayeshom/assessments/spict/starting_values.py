"""The stocks from which a fit of SPiCT's model starts."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayeshom.assessments.spict.grid import CATCH, indices_of, points_of
from bayeshom.assessments.spict.settings import Settings
from bayeshom.modelling.declaration import Inputs

_GROWTH = 0.4  # at every start
_OWN_START = (8, 0.5, 0.5)  # K in largest catches, and the first and the last depletion
_OTHER_STARTS = [(4, 0.8, 0.1), (30, 0.9, 0.9), (15, 0.5, 0.15), (4, 0.5, 0.5)]


def _start(settings: Settings, inputs: Inputs, start: tuple[float, float, float]) -> dict[str, Any]:
    """A stock that moves evenly from its first depletion to its last, and supplies the catch."""
    multiple, first, last = start
    catch = inputs.series_named(CATCH)
    capacity = multiple * catch.values.max()
    years = inputs.coords["year"]
    steps = settings.steps_per_year
    times = years[0] + np.arange(len(years) * steps + 1) / steps
    log_depletion = np.linspace(np.log(first), np.log(last), len(times))
    log_catch = np.interp(times, catch.years + 0.5, np.log(catch.values))
    log_f = log_catch - log_depletion - np.log(capacity)
    values = {
        "carrying_capacity": capacity,
        "intrinsic_growth": _GROWTH,
        "initial_depletion": first,
        "initial_f": np.exp(log_f[0]),
        "log_depletion": log_depletion[1:].reshape(-1, steps),
        "log_f": log_f[1:].reshape(-1, steps),
    }
    for series in indices_of(inputs):
        biomass = capacity * np.exp(log_depletion[points_of(series, inputs)])
        values[settings.catchability_of(series.name)] = np.median(series.values / biomass)
    return values


def starts(settings: Settings, inputs: Inputs) -> dict[str, Any]:
    return _start(settings, inputs, _OWN_START)


def other_starts(settings: Settings, inputs: Inputs) -> list[Mapping[str, Any]]:
    """A collapsed stock and a barely fished one can both explain the data."""
    return [_start(settings, inputs, start) for start in _OTHER_STARTS]
