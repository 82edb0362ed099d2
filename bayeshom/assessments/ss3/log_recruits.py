"""Sampling the logs of the main recruits, in place of their deviations, if steepness is free.

The data fix the recruits. With the deviations held, a lower steepness gives fewer recruits, then
fewer spawners to supply the same catch, and so fewer recruits again. That makes a ridge which
narrows without limit. Each log depends only on its own deviation and on earlier ones, so the
Jacobian is constant.
"""

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt

from bayeshom.assessments.ss3.constants import ADDED_TO_SSB
from bayeshom.assessments.ss3.deviations import is_free
from bayeshom.assessments.ss3.dynamics import Start, project
from bayeshom.assessments.ss3.recruitment import (
    curve_parameters,
    curve_shape,
    departures,
    deviation_name,
)
from bayeshom.engine import Tensor
from bayeshom.modelling.coordinates import Coordinates, Inverse
from bayeshom.population.recruitment import CURVES
from bayeshom.priors.families import REAL

_MAIN = deviation_name("main")
_LOG_R0 = "log_unfished_recruitment"
_TYPICAL_DEPLETION = 0.4  # of a fished stock, for a first guess
_ROUNDS = 8


def _with_log_r0(start: Start, log_r0: Tensor) -> Start:
    return replace(start, unfished_recruits=pt.exp(log_r0))


def _log_curve(start: Start, ssb: Tensor) -> Tensor:
    return pt.log(CURVES[curve_shape(start.settings)](ssb + ADDED_TO_SSB, *start.curve))


def _log_expected(start: Start, ssb: Tensor) -> Tensor:
    """In each main year. One before the model's first has R0."""
    rows = start.model.coords["main_year"] - start.model.coords["year"][0]
    on_curve = _log_curve(start, ssb)[np.maximum(rows, 0)]
    return pt.where(rows >= 0, on_curve, pt.log(start.unfished_recruits))


def _ssb_given(start: Start, logs: Tensor) -> Tensor:
    """If the main years have these log recruits, before any bias adjustment or regime."""
    coords = start.model.coords
    about_r0 = departures(start.settings, start.model, logs - pt.log(start.unfished_recruits))
    return project(start, about_r0, np.isin(coords["year"], coords["main_year"])).ssb


def _typical_log_share(start: Start) -> Tensor:
    """Of R0, that a fished stock has."""
    curve = curve_parameters(start.settings, start.model, 1.0, 1.0)
    return pt.log(CURVES[curve_shape(start.settings)](_TYPICAL_DEPLETION, *curve))


def _balancing_log_r0(start: Start, logs: Tensor) -> Tensor:
    """About the one at which the deviations of these log recruits sum to zero."""
    log_r0 = logs.mean() - _typical_log_share(start)
    ssb = _ssb_given(_with_log_r0(start, log_r0), pt.concatenate([logs, logs[-1:]]))
    for _ in range(_ROUNDS):
        log_r0 = log_r0 + (logs - _log_expected(_with_log_r0(start, log_r0), ssb)[:-1]).mean()
    return log_r0


def sample_log_recruits(start: Start, ssb: Tensor) -> None:
    """If the deviations sum to zero, the last has no coordinate. It follows from R0 instead."""
    model = start.model
    are_free = all(is_free(model, name) for name in ("steepness", _LOG_R0, _MAIN))
    if not (are_free and model.ranges_over(_MAIN, REAL)):
        return
    logs = model[_MAIN] + _log_expected(start, ssb)

    def deviations(logs: Tensor) -> Tensor:
        return logs - _log_expected(start, _ssb_given(start, logs))

    def summing_to_zero(logs: Tensor) -> Inverse:
        earlier = deviations(pt.concatenate([logs, logs[-1:]]))[:-1]
        count = len(model.coords["main_year"])
        return Inverse(pt.concatenate([earlier, [-earlier.sum()]]), np.log(count) / 2)

    if model.sums_to_zero(_MAIN):
        forms = (logs[:-1], model.coordinate_of(_MAIN))
        model.sample_about(_LOG_R0, *(_balancing_log_r0(start, each) for each in forms))
        coordinates = Coordinates(logs[:-1], summing_to_zero)
    else:
        model.sample_about(_LOG_R0, -_typical_log_share(start))
        coordinates = Coordinates(logs, lambda logs: Inverse(deviations(logs)))
    model.sample_as(_MAIN, replace(coordinates, suits_map=False))
