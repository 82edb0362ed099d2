"""Errors that are normal: as they stand, on the log scale, or on the square root of a share."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import ndtri, stdtr

from bayeshom.engine import Tensor
from bayeshom.modelling.families.family import (
    Family,
    Fault,
    Prediction,
    for_each_bin,
    shares_must_sum_to_one,
)
from bayeshom.modelling.normal_terms import LOG_ROOT_TWO_PI


def _normal_constant(observed: Tensor, known_sd: Tensor | None) -> Tensor:
    """-log(2π) / 2 for each value, less the log of an SD that is not estimated."""
    terms = pt.ones_like(observed) * LOG_ROOT_TWO_PI
    return -terms if known_sd is None else -(terms + pt.log(known_sd))


@dataclass(frozen=True)
class Normal(Family):
    """y ~ Normal(expected, σ)"""

    def log_likelihood(self, value: Tensor, prediction: Prediction) -> Tensor:
        return pm.Normal.logp(value, prediction.expected, prediction.spread)

    def pymc_variable(self, name: str, prediction: Prediction, **options: Any) -> Tensor:
        return pm.Normal(name, prediction.expected, prediction.spread, **options)

    def constant(self, observed: Tensor, known_sd: Tensor | None, sample_size: Tensor) -> Tensor:
        return _normal_constant(observed, known_sd)

    def draw(self, rng: np.random.Generator, prediction: Prediction) -> np.ndarray:
        return np.asarray(rng.normal(prediction.expected, prediction.spread))

    def residuals(self, values: np.ndarray, prediction: Prediction) -> np.ndarray:
        return np.asarray((values - prediction.expected) / prediction.spread)


@dataclass(frozen=True)
class LogNormal(Family):
    """log y ~ Normal(log expected, σ)"""

    has_normal_logs = True

    def log_likelihood(self, value: Tensor, prediction: Prediction) -> Tensor:
        return pm.LogNormal.logp(value, pt.log(prediction.expected), prediction.spread)

    def pymc_variable(self, name: str, prediction: Prediction, **options: Any) -> Tensor:
        return pm.LogNormal(name, pt.log(prediction.expected), prediction.spread, **options)

    def constant(self, observed: Tensor, known_sd: Tensor | None, sample_size: Tensor) -> Tensor:
        return _normal_constant(observed, known_sd) - pt.log(observed)

    def draw(self, rng: np.random.Generator, prediction: Prediction) -> np.ndarray:
        return self.at_errors(rng.standard_normal(prediction.expected.shape), prediction)

    @staticmethod
    def at_errors(standard: np.ndarray, prediction: Prediction) -> np.ndarray:
        return np.asarray(prediction.expected * np.exp(prediction.spread * standard))

    def residuals(self, values: np.ndarray, prediction: Prediction) -> np.ndarray:
        return np.asarray(np.log(values / prediction.expected) / prediction.spread)

    def resampled(self, values: np.ndarray, expected: np.ndarray, order: np.ndarray) -> np.ndarray:
        return np.asarray(expected * (values / expected)[order])

    def faults(self, values: np.ndarray, former: np.ndarray) -> Iterator[Fault]:
        yield values == 0, "zero has no logarithm. To leave it out, edit the table."


@dataclass(frozen=True)
class LogStudent(LogNormal):
    """log y ~ StudentT(ν, log expected, σ), whose long tails give an outlier less weight."""

    has_normal_logs = False

    freedom: float  # ν

    def log_likelihood(self, value: Tensor, prediction: Prediction) -> Tensor:
        centre = pt.log(prediction.expected)
        logs = pm.StudentT.logp(pt.log(value), self.freedom, centre, prediction.spread)
        return logs - pt.log(value)

    def pymc_variable(self, name: str, prediction: Prediction, **options: Any) -> Tensor:
        return None

    def constant(self, observed: Tensor, known_sd: Tensor | None, sample_size: Tensor) -> Tensor:
        """That of a perfect fit."""
        sd = 1.0 if known_sd is None else known_sd
        return self.log_likelihood(observed, Prediction(observed, sd))

    def draw(self, rng: np.random.Generator, prediction: Prediction) -> np.ndarray:
        return self.at_errors(rng.standard_t(self.freedom, prediction.expected.shape), prediction)

    def quantile_residuals(
        self, values: np.ndarray, prediction: Prediction, rng: np.random.Generator
    ) -> np.ndarray:
        return np.asarray(ndtri(stdtr(self.freedom, self.residuals(values, prediction))))


@dataclass(frozen=True)
class RootNormal(Family):
    """√p ~ Normal(√expected, σ) in each bin of a composition (Cape A.35). Its values are √p."""

    def log_likelihood(self, value: Tensor, prediction: Prediction) -> Tensor:
        squares = pt.sqr(value - pt.sqrt(prediction.expected)).sum(axis=-1)
        sd = prediction.spread
        bins = value.shape[-1]
        return -0.5 * squares / sd**2 - bins * (pt.log(sd) + LOG_ROOT_TWO_PI)

    def constant(self, observed: Tensor, known_sd: Tensor | None, sample_size: Tensor) -> Tensor:
        return _normal_constant(observed, known_sd).sum(axis=-1)

    def draw(self, rng: np.random.Generator, prediction: Prediction) -> np.ndarray:
        return np.asarray(rng.normal(np.sqrt(prediction.expected), for_each_bin(prediction.spread)))

    def residuals(self, values: np.ndarray, prediction: Prediction) -> np.ndarray:
        return np.asarray((values - np.sqrt(prediction.expected)) / for_each_bin(prediction.spread))

    def as_observed(self, values: np.ndarray) -> np.ndarray:
        return np.maximum(values, 0) ** 2

    def faults(self, values: np.ndarray, former: np.ndarray) -> Iterator[Fault]:
        yield shares_must_sum_to_one(values**2, "squares")
