"""Cohort analysis: numbers and F backwards in time from the catch at age (Pope 1972)."""

import math
from typing import Any

import numpy as np
from numba import carray

from bayeshom.population import kernel
from bayeshom.population.catch import caught_share, pope_numbers
from bayeshom.priors.variables import Tensor

# What a year's value of `oldest` means.
SCALED_MEAN_F, GIVEN_F, SURVIVORS = 0, 1, 2


def back_calculate(
    next_numbers: Tensor,
    oldest: Tensor,
    catch: Tensor,
    natural_mortality: Tensor,
    mean_weights: np.ndarray,
    rule: np.ndarray,
) -> list[Tensor]:
    """Numbers and F by year and true age, from numbers at the start of the year after the last.

    Each year's oldest age follows its `rule`: F is `oldest` times the mean of the younger ages' F
    under `mean_weights`, or is `oldest` itself, and numbers follow by Baranov; or `oldest` is the
    number of survivors.
    """
    shape = mean_weights.shape
    half = np.exp(-natural_mortality / 2)
    inputs = [next_numbers, oldest, catch, natural_mortality, half, mean_weights]
    return kernel.run(_forward, _adjoint, (*shape, *rule), inputs, [shape, shape])


def back_calculate_values(
    next_numbers: np.ndarray, survivors: np.ndarray, catch: np.ndarray, mortality: np.ndarray
) -> np.ndarray:
    """The same recursion on arrays, with the oldest age's survivors given."""
    parts = [next_numbers, survivors, catch, mortality, np.exp(-mortality / 2), 0 * catch]
    x, y = np.concatenate([np.ravel(part) for part in parts]), np.zeros((2, *catch.shape))
    kernel.call(_forward, x, np.array([*catch.shape, *[SURVIVORS] * len(catch)]), y)
    return y


@kernel.compiled
def _inputs(pointer: Any, size: Any) -> Any:
    years, ages = size[0], size[1]
    x = carray(pointer, ages + years + 4 * years * ages)
    tables = x[ages + years :].reshape(4, years, ages)
    return x[:ages], x[ages : ages + years], tables[0], tables[1], tables[2], tables[3]


def _forward(x: Any, size: Any, y: Any) -> None:
    following, oldest, catch, mortality, half, weights = _inputs(x, size)
    years, ages = size[0], size[1]
    result = carray(y, (2, years, ages))
    numbers, fishing, last = result[0], result[1], ages - 1
    for t in range(years - 1, -1, -1):
        rule, mean = size[2 + t], 0.0
        for a in range(ages if rule == SURVIVORS else last):
            if a == last:
                survivors = oldest[t]
            else:
                survivors = following[a + 1] if t == years - 1 else numbers[t + 1, a + 1]
            numbers[t, a] = pope_numbers(survivors, catch[t, a], half[t, a])
            fishing[t, a] = math.log1p(catch[t, a] * half[t, a] / survivors)
            mean += weights[t, a] * fishing[t, a]
        if rule != SURVIVORS:
            f = oldest[t] * mean if rule == SCALED_MEAN_F else oldest[t]
            fishing[t, last] = f
            numbers[t, last] = catch[t, last] / caught_share(f, f + mortality[t, last])


def _adjoint(x: Any, size: Any, y: Any, y_bar: Any, x_bar: Any) -> None:
    following, oldest, catch, mortality, half, weights = _inputs(x, size)
    d_following, d_oldest, d_catch, d_mortality, d_half, _ = _inputs(x_bar, size)
    years, ages = size[0], size[1]
    result, d_result = carray(y, (2, years, ages)), carray(y_bar, (2, years, ages))
    numbers, fishing, d_numbers, d_fishing = result[0], result[1], d_result[0], d_result[1]
    last = ages - 1
    for t in range(years):
        rule, d_mean = size[2 + t], 0.0
        if rule != SURVIVORS:
            f = fishing[t, last]
            total = f + mortality[t, last]
            d_log = d_numbers[t, last] * numbers[t, last]
            d_total = d_log * (1 / total - 1 / math.expm1(total))
            d_f = d_fishing[t, last] + d_total - d_log / f
            d_mortality[t, last] += d_total
            d_catch[t, last] += d_numbers[t, last] / caught_share(f, total)
            if rule == SCALED_MEAN_F:
                d_oldest[t] += d_f * f / oldest[t]
                d_mean = d_f * oldest[t]
            else:
                d_oldest[t] += d_f
        for a in range(ages if rule == SURVIVORS else last):
            if a == last:
                survivors = oldest[t]
            else:
                survivors = following[a + 1] if t == years - 1 else numbers[t + 1, a + 1]
            c, h, d_n = catch[t, a], half[t, a], d_numbers[t, a]
            d_f = (d_fishing[t, a] + d_mean * weights[t, a]) / (survivors + c * h)
            d_catch[t, a] += d_n / h + d_f * h
            d_half[t, a] += d_f * c - d_n * (2 * survivors / h + c) / (h * h)
            d_survivors = d_n / (h * h) - d_f * c * h / survivors
            if a == last:
                d_oldest[t] += d_survivors
            elif t == years - 1:
                d_following[a + 1] += d_survivors
            else:
                d_numbers[t + 1, a + 1] += d_survivors
