"""Counts, and compositions of counted fish.

An effective sample size gives counts that are not whole, so PyMC's discrete distributions do not
serve. The cumulative distributions are written with the beta function for the same reason.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import betainc, betaincinv, ndtr, ndtri, softmax

from bayeshom.engine import Tensor
from bayeshom.modelling.families.family import (
    Family,
    Fault,
    Prediction,
    for_each_bin,
    shares_must_sum_to_one,
)

_MOST_EXPECTED = 1e15  # that NumPy draws a count for
_SCORES = np.linspace(-6, 6, 121)  # at which a beta-binomial averages its binomials
_NONE_LEFT, _FAR = 1e-9, 1e-12


def _within_step(below: np.ndarray, through: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The normal score of a random place within a count's step of its cumulative distribution."""
    level = below + (through - below) * rng.random(below.shape)
    return np.asarray(ndtri(np.clip(level, _FAR, 1 - _FAR)))


def _binomial_through(count: Any, size: Any, share: Any) -> np.ndarray:
    inside = betainc(size - count, count + 1, 1 - share)
    return np.where(count <= _NONE_LEFT - 1, 0.0, np.where(count >= size - _NONE_LEFT, 1.0, inside))


def _from_here_on(values: np.ndarray) -> np.ndarray:
    return np.cumsum(values[:, ::-1], axis=1)[:, ::-1]


@dataclass(frozen=True)
class NegativeBinomial(Family):
    """Its `spread` is p = mean / variance, so that its shape is r = expected × p / (1 - p)."""

    is_probability = True

    @staticmethod
    def _shape(prediction: Prediction) -> Any:
        return prediction.expected * prediction.spread / (1 - prediction.spread)

    def log_likelihood(self, value: Tensor, prediction: Prediction) -> Tensor:
        """log [Γ(y + r) / (Γ(r) y!)] + r log p + y log(1 - p)"""
        shape = self._shape(prediction)
        p = prediction.spread
        orderings = pt.gammaln(value + shape) - pt.gammaln(shape) - pt.gammaln(value + 1)
        return orderings + shape * pt.log(p) + value * pt.log(1 - p)

    def draw(self, rng: np.random.Generator, prediction: Prediction) -> np.ndarray:
        rate = rng.gamma(self._shape(prediction), (1 - prediction.spread) / prediction.spread)
        return np.asarray(rng.poisson(np.fmin(rate, _MOST_EXPECTED)), float)

    def residuals(self, values: np.ndarray, prediction: Prediction) -> np.ndarray:
        variance = prediction.expected / prediction.spread
        return np.asarray((values - prediction.expected) / np.sqrt(variance))

    def quantile_residuals(
        self, values: np.ndarray, prediction: Prediction, rng: np.random.Generator
    ) -> np.ndarray:
        shape = self._shape(prediction)
        p = prediction.spread
        below = np.where(values > 0, betainc(shape, values, p), 0.0)
        return _within_step(below, betainc(shape, values + 1, p), rng)


class _Sampled(Family):
    """The shares p of a sample of n fish."""

    is_probability = True

    @staticmethod
    def _log_orderings(value: Tensor, size: Tensor) -> Tensor:
        """log [n! / Π (n p)!]"""
        return pt.gammaln(size + 1) - pt.gammaln(size[..., None] * value + 1).sum(axis=-1)

    def _effective_size(self, prediction: Prediction) -> Any:
        return prediction.sample_size

    def _sampled_shares(self, rng: np.random.Generator, prediction: Prediction) -> np.ndarray:
        """In proportion to the chance of each bin for a fish of one sample."""
        return np.asarray(prediction.expected)

    def _chances_of_bin(self, prediction: Prediction, rest: np.ndarray) -> tuple[Any, np.ndarray]:
        """That a fish of no earlier bin is in this one, along a last axis, with their weights."""
        return (prediction.expected / rest)[..., None], np.ones(1)

    def draw(self, rng: np.random.Generator, prediction: Prediction) -> np.ndarray:
        fish = np.maximum(np.rint(prediction.sample_size), 1).astype(int)
        shares = self._sampled_shares(rng, prediction)
        shares = shares / shares.sum(axis=-1, keepdims=True)
        return np.asarray(rng.multinomial(fish, shares) / for_each_bin(fish))

    def residuals(self, values: np.ndarray, prediction: Prediction) -> np.ndarray:
        expected = prediction.expected
        size = for_each_bin(self._effective_size(prediction))
        variance = np.maximum(expected * (1 - expected), 1e-300) / size
        return np.asarray((values - expected) / np.sqrt(variance))

    def quantile_residuals(
        self, values: np.ndarray, prediction: Prediction, rng: np.random.Generator
    ) -> np.ndarray:
        expected = prediction.expected
        rest = _from_here_on(prediction.expected)
        counts = for_each_bin(prediction.sample_size) * values
        left = _from_here_on(counts)
        chances, weights = self._chances_of_bin(prediction, rest)
        below = _binomial_through(counts[..., None] - 1, left[..., None], chances) @ weights
        through = _binomial_through(counts[..., None], left[..., None], chances) @ weights
        is_free = (left > _NONE_LEFT) & (expected > 0) & (rest - expected > _FAR * rest)
        return np.where(is_free, _within_step(below, through, rng), np.nan)

    def faults(self, values: np.ndarray, former: np.ndarray) -> Iterator[Fault]:
        yield shares_must_sum_to_one(values)


@dataclass(frozen=True)
class Multinomial(_Sampled):
    """It has no `spread`."""

    added: float = 0.0  # c, which some ADMB programs add to the observed and expected shares

    @property
    def measure(self) -> str:
        if self.added:
            return f"a multinomial with {self.added:g} added to its shares"
        return super().measure

    def log_likelihood(self, value: Tensor, prediction: Prediction) -> Tensor:
        """log orderings + n Σ (p + c) log(expected + c)"""
        size = prediction.sample_size
        shares = value + self.added
        expected = pt.switch(pt.gt(shares, 0), prediction.expected + self.added, 1.0)
        fit = (size[..., None] * shares * pt.log(expected)).sum(axis=-1)
        return self._log_orderings(value, size) + fit

    def constant(self, observed: Tensor, known_sd: Tensor | None, sample_size: Tensor) -> Tensor:
        """That of a perfect fit."""
        return self.log_likelihood(observed, Prediction(observed, 0, sample_size))


@dataclass(frozen=True)
class DirichletMultinomial(_Sampled):
    """Its `spread` is θ, the concentration per fish sampled (Thorson et al. 2017)."""

    @staticmethod
    def _concentration(prediction: Prediction) -> Any:
        return prediction.spread * prediction.sample_size

    def log_likelihood(self, value: Tensor, prediction: Prediction) -> Tensor:
        """log orderings + log [Γ(θn) / Γ(n + θn)] + Σ log [Γ(n p + α) / Γ(α)]

        with α = θn × expected.
        """
        size = prediction.sample_size
        total = self._concentration(prediction)
        alpha = total[..., None] * prediction.expected
        if prediction.missing is not None:
            alpha += prediction.missing  # with no count, any alpha above zero adds nothing
        each = (pt.gammaln(size[..., None] * value + alpha) - pt.gammaln(alpha)).sum(axis=-1)
        orderings = self._log_orderings(value, size)
        return orderings + pt.gammaln(total) - pt.gammaln(size + total) + each

    def _effective_size(self, prediction: Prediction) -> Any:
        return (1 + self._concentration(prediction)) / (1 + prediction.spread)

    def _sampled_shares(self, rng: np.random.Generator, prediction: Prediction) -> np.ndarray:
        alpha = for_each_bin(self._concentration(prediction)) * prediction.expected
        return np.asarray(rng.gamma(alpha) + 1e-300)

    def _chances_of_bin(self, prediction: Prediction, rest: np.ndarray) -> tuple[Any, np.ndarray]:
        total = for_each_bin(self._concentration(prediction))
        own = total * prediction.expected
        later = total * (rest - prediction.expected)
        chances = betaincinv(own[..., None], later[..., None], ndtr(_SCORES))
        return chances, softmax(-(_SCORES**2) / 2)
