"""From what an index follows to its expected value."""

from typing import Any

import numpy as np

from bayeshom.assessments.ss3.constants import ADDED_TO_INDEX
from bayeshom.assessments.ss3.settings import Index, Settings
from bayeshom.assessments.ss3.varying import Values, in_years


def with_power(
    gear: str, followed: Any, years: np.ndarray, settings: Settings, values: Values
) -> Any:
    """X ^ (1 + power), for an index that is not in proportion to the stock."""
    if f"q_power_{gear}" not in values:
        return followed
    return followed ** (1 + in_years(f"q_power_{gear}", years, settings, values))


def expected_index(
    gear: str, followed: Any, years: np.ndarray, settings: Settings, values: Values
) -> Any:
    """q × X ^ (1 + power)"""
    catchability = np.exp(in_years(f"log_q_{gear}", years, settings, values))
    return catchability * (with_power(gear, followed, years, settings, values) + ADDED_TO_INDEX)


def median_of(expected: Any, sd: Any, index: Index) -> Any:
    return expected * np.exp(-(sd**2) / 2) if index.errors == "lognormal_about_mean" else expected


def floating_log_q(log_ratios: Any, sd: Any, is_fitted: Any, to_mean: bool = False) -> Any:
    """The mean of log(index / X), with weights 1 / SD². It is the q that fits best."""
    weights = is_fitted / sd**2
    total = (weights * log_ratios).sum() + (is_fitted.sum() / 2 if to_mean else 0.0)
    return total / (weights.sum() + 1e-100)  # a study may leave the whole index out
