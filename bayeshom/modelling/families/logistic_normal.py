"""A composition whose numbers had lognormal errors before they were turned into shares."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayeshom.engine import Tensor
from bayeshom.modelling.families.family import (
    Family,
    Fault,
    Prediction,
    for_each_bin,
    shares_must_sum_to_one,
)
from bayeshom.modelling.normal_terms import LOG_ROOT_TWO_PI

_LOGISTIC_AS_NORMAL = 1.702  # at this slope the logistic curve is within 0.01 of the normal CDF


class _LogRatios(NamedTuple):
    errors: Any  # of a zero, that of the detection limit; of a missing cell, meaningless
    is_positive: Any
    is_zero: Any
    logs: Any


@dataclass(frozen=True)
class LogisticNormal(Family):
    """p ∝ expected × exp(e), with e ~ Normal(0, σ) in each bin"""

    detection_limit: float = 0.0  # if above zero, a share of zero is one below this

    def _log_ratios(self, values: Any, prediction: Prediction) -> _LogRatios:
        """e = log(p / expected), less its mean in the year, because shares have no total."""
        missing = 0.0 if prediction.missing is None else prediction.missing.astype(float)
        is_positive = (values > 0) * 1.0
        logs = np.log(values + (1 - is_positive) * (self.detection_limit or 1.0))
        errors = logs - np.log(prediction.expected + missing)
        mean = (errors * is_positive).sum(axis=-1) / is_positive.sum(axis=-1)
        return _LogRatios(errors - mean[..., None], is_positive, 1 - is_positive - missing, logs)

    def log_likelihood(self, value: Tensor, prediction: Prediction) -> Tensor:
        """-Σ (e² / 2σ² + log p) - (k - 1) log(σ √2π) - log(k) / 2, over the k shares above zero.

        Each zero adds the log of the chance that its share is below the detection limit.
        """
        errors, is_positive, is_zero, logs = self._log_ratios(value, prediction)
        standard = errors * (1 / prediction.spread)[..., None]
        cells = -is_positive * (0.5 * pt.sqr(standard) + logs)
        if self.detection_limit:
            cells -= is_zero * pt.softplus(-_LOGISTIC_AS_NORMAL * standard)
        count = is_positive.sum(axis=-1)
        scale = (count - 1) * (pt.log(prediction.spread) + LOG_ROOT_TWO_PI) + 0.5 * pt.log(count)
        return cells.sum(axis=-1) - scale

    def draw(self, rng: np.random.Generator, prediction: Prediction) -> np.ndarray:
        expected = prediction.expected
        numbers = rng.lognormal(0, for_each_bin(prediction.spread), expected.shape) * expected
        numbers *= numbers >= self.detection_limit * numbers.sum(axis=-1, keepdims=True)
        return np.asarray(numbers / numbers.sum(axis=-1, keepdims=True))

    def residuals(self, values: np.ndarray, prediction: Prediction) -> np.ndarray:
        errors, is_positive, _, _ = self._log_ratios(values, prediction)
        errors = np.where(is_positive, errors, np.minimum(errors, 0))
        share_free = 1 - 1 / np.maximum(is_positive.sum(axis=-1), 2)
        return np.asarray(errors / for_each_bin(prediction.spread * np.sqrt(share_free)))

    def quantile_residuals(
        self, values: np.ndarray, prediction: Prediction, rng: np.random.Generator
    ) -> np.ndarray:
        """Each error against the mean of the year's earlier ones."""
        is_seen = values > 0
        errors = np.where(is_seen, np.log(values / prediction.expected), 0.0)
        count = np.cumsum(is_seen, axis=1) - is_seen
        mean = (np.cumsum(errors, axis=1) - errors) / count
        sd = for_each_bin(prediction.spread) * np.sqrt(1 + 1 / count)
        return np.where(is_seen & (count > 0), (errors - mean) / sd, np.nan)

    def faults(self, values: np.ndarray, former: np.ndarray) -> Iterator[Fault]:
        if not self.detection_limit:
            is_new_zero = (values == 0) & (former > 0)
            yield is_new_zero, "a zero changes the form of this fit. Edit the table."
        yield shares_must_sum_to_one(values)
