"""The families of observation error: their PyMC variables, random draws and residuals.

Each takes the expected value and a `spread`: a standard deviation; for the Dirichlet-multinomial
its concentration per fish sampled; and for the negative binomial its mean over its variance.
"""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeshom.engine import Tensor
from bayeshom.modelling.declaration import Series
from bayeshom.modelling.normal_terms import LOG_ROOT_TWO_PI, NormalTerm, blocks_of

_MOST_EXPECTED = 1e15  # that NumPy draws a count for
_LOGISTIC_AS_NORMAL = 1.702  # at this slope the logistic curve is within 0.01 of the normal CDF


def observed_variable(
    series: Series,
    observed: Tensor,
    expected: Tensor,
    spread: Tensor,
    sample_size: Tensor | None,
) -> Tensor:
    """Add the series to the current model. A composition's year is one observation.

    The series' weight multiplies its whole log-density.
    """
    name, family, weight = series.variable, series.family, series.weight
    options = {"observed": observed, "dims": tuple(series.coords)}
    if family in ("lognormal", "normal") and weight == 1:
        if family == "normal":
            return pm.Normal(name, expected, spread, **options)
        return pm.LogNormal(name, pt.log(expected), spread, **options)

    def log_density(value: Tensor, expected: Tensor, spread: Tensor, size: Tensor) -> Tensor:
        return weight * _log_density(series, value, expected, spread, size)

    def random(expected: Any, spread: Any, sample: Any, rng: Any = None, size: Any = None) -> Any:
        return draw(series, rng, expected, spread, sample)

    signature = "(k),(),()->(k)" if series.is_composition else "(),(),()->()"
    parameters = (expected, spread, 0.0 if sample_size is None else sample_size)
    return pm.CustomDist(
        name, *parameters, logp=log_density, random=random, signature=signature, **options
    )


def log_errors(
    series: Series, value: Tensor, expected: Tensor, spread: Tensor, correlation: Tensor | None
) -> NormalTerm:
    blocks = []
    if correlation is not None and series.bins is not None:
        blocks = blocks_of(series.years, series.bins, correlation)
    return NormalTerm(pt.log(value) - pt.log(expected), spread, blocks)


def correlated_variable(
    series: Series, observed: Tensor, expected: Tensor, spread: Tensor, correlation: Tensor
) -> Tensor:
    """A lognormal series, with the density of each value given the younger ages of its year."""

    def log_density(value: Tensor, expected: Tensor, spread: Tensor, matrix: Tensor) -> Tensor:
        matrix = matrix.reshape(matrix.shape[-2:], ndim=2)
        return log_errors(series, value, expected, spread, matrix).log_density - pt.log(value)

    def random(expected: Any, spread: Any, matrix: Any, rng: Any = None, size: Any = None) -> Any:
        return draw(series, rng, expected, spread, None, matrix.reshape(matrix.shape[-2:]))

    return pm.CustomDist(
        series.variable,
        *(expected, spread, correlation),
        logp=log_density,
        random=random,
        signature="(),(),(k,k)->()",
        observed=observed,
        dims=tuple(series.coords),
    )


class _LogRatios(NamedTuple):
    """A logistic-normal composition's errors, less each year's mean: shares have no total."""

    errors: Any  # of a zero, that of the detection limit; of a missing cell, meaningless
    is_positive: Any
    is_zero: Any
    logs: Any

    @classmethod
    def of(cls, series: Series, values: Any, expected: Any) -> "_LogRatios":
        missing = 0.0 if series.missing is None else series.missing.astype(float)
        is_positive = (values > 0) * 1.0
        logs = np.log(values + (1 - is_positive) * (series.detection_limit or 1.0))
        errors = logs - np.log(expected + missing)
        mean = (errors * is_positive).sum(axis=-1) / is_positive.sum(axis=-1)
        return cls(errors - mean[..., None], is_positive, 1 - is_positive - missing, logs)


def _logistic_normal(series: Series, value: Tensor, expected: Tensor, spread: Tensor) -> Tensor:
    errors, is_positive, is_zero, logs = _LogRatios.of(series, value, expected)
    standard, count = errors * (1 / spread)[..., None], is_positive.sum(axis=-1)
    cells = -is_positive * (0.5 * pt.sqr(standard) + logs)
    if series.detection_limit:
        cells -= is_zero * pt.softplus(-_LOGISTIC_AS_NORMAL * standard)
    scale = (count - 1) * (pt.log(spread) + LOG_ROOT_TWO_PI) + 0.5 * pt.log(count)
    return cells.sum(axis=-1) - scale


def _log_density(
    series: Series, value: Tensor, expected: Tensor, spread: Tensor, size: Tensor
) -> Tensor:
    family, constant = series.family, series.constant
    if family == "lognormal":
        return pm.LogNormal.logp(value, pt.log(expected), spread)
    if family == "normal":
        return pm.Normal.logp(value, expected, spread)
    if family == "root_normal":  # Cape A.35
        squares = pt.sqr(value - pt.sqrt(expected)).sum(axis=-1)
        return -0.5 * squares / spread**2 - value.shape[-1] * (pt.log(spread) + LOG_ROOT_TWO_PI)
    if family == "logistic_normal":
        return _logistic_normal(series, value, expected, spread)
    # Counts need not be whole numbers, so PyMC's discrete distributions do not serve.
    if family == "negative_binomial":
        shape = expected * spread / (1 - spread)
        orderings = pt.gammaln(value + shape) - pt.gammaln(shape) - pt.gammaln(value + 1)
        return orderings + shape * pt.log(spread) + value * pt.log(1 - spread)
    counts = size[..., None] * value
    orderings = pt.gammaln(size + 1) - pt.gammaln(counts + 1).sum(axis=-1)
    if family == "multinomial":
        safe = pt.switch(pt.gt(value + constant, 0), expected + constant, 1.0)
        return orderings + (size[..., None] * (value + constant) * pt.log(safe)).sum(axis=-1)
    total = spread * size  # linear in the sample size (Thorson et al. 2017)
    alpha = total[..., None] * expected
    if series.missing is not None:
        alpha += series.missing  # with no count, any alpha above zero adds nothing
    each = (pt.gammaln(counts + alpha) - pt.gammaln(alpha)).sum(axis=-1)
    return orderings + pt.gammaln(total) - pt.gammaln(size + total) + each


def objective_constant(
    series: Series, observed: Tensor, known_sd: Tensor | None, size: Tensor
) -> Tensor:
    """The part of the log-density that depends on data alone, which MAP objectives leave out."""
    if series.family in ("dirichlet_multinomial", "logistic_normal", "negative_binomial"):
        return pt.constant(0.0)
    if series.family == "multinomial":  # a perfect fit
        return series.weight * _log_density(series, observed, observed, 0, size)
    terms = pt.ones_like(observed) * LOG_ROOT_TWO_PI
    if series.family == "lognormal":
        terms += pt.log(observed)
    if known_sd is not None:
        terms += pt.log(known_sd)
    return -series.weight * (terms.sum(axis=-1) if series.is_composition else terms)


def draw(
    series: Series,
    rng: np.random.Generator,
    expected: np.ndarray,
    spread: Any,
    size: Any,
    correlation: np.ndarray | None = None,
) -> np.ndarray:
    """Simulated observations on the fitted scale, with any leading axes."""
    family = series.family
    if family == "lognormal":
        errors = rng.standard_normal(expected.shape)
        if correlation is not None and series.bins is not None:
            for cells, own in blocks_of(series.years, series.bins, correlation):
                errors[..., cells] = errors[..., cells] @ np.linalg.cholesky(own).mT
        return expected * np.exp(spread * errors)
    if family == "negative_binomial":
        rate = rng.gamma(expected * spread / (1 - spread), (1 - spread) / spread)
        return rng.poisson(np.fmin(rate, _MOST_EXPECTED)).astype(float)
    if family == "normal":
        return rng.normal(expected, spread)
    if family == "root_normal":
        return rng.normal(np.sqrt(expected), np.expand_dims(spread, -1))
    if family == "logistic_normal":
        numbers = rng.lognormal(0, np.expand_dims(spread, -1), expected.shape) * expected
        numbers *= numbers >= series.detection_limit * numbers.sum(axis=-1, keepdims=True)
        return np.asarray(numbers / numbers.sum(axis=-1, keepdims=True))
    fish = np.maximum(np.rint(size), 1).astype(int)
    if family == "dirichlet_multinomial":
        expected = rng.gamma(np.expand_dims(spread * size, -1) * expected) + 1e-300
    shares = expected / expected.sum(axis=-1, keepdims=True)
    return rng.multinomial(fish, shares) / np.expand_dims(fish, -1)


def residuals(series: Series, values: np.ndarray, expected: np.ndarray, spread: Any) -> np.ndarray:
    """Standardised residuals, with any leading axes."""
    if series.family == "lognormal":
        return np.log(values / expected) / spread
    if series.family == "normal":
        return (values - expected) / spread
    if series.family == "negative_binomial":
        return (values - expected) / np.sqrt(expected / spread)
    if series.family == "root_normal":
        return (values - np.sqrt(expected)) / np.expand_dims(spread, -1)
    if series.family == "logistic_normal":
        errors, is_positive, _, _ = _LogRatios.of(series, values, expected)
        share_free = 1 - 1 / np.maximum(is_positive.sum(axis=-1), 2)
        errors = np.where(is_positive, errors, np.minimum(errors, 0))
        return np.asarray(errors / np.expand_dims(spread * np.sqrt(share_free), -1))
    size: Any = series.sample_size
    if series.family == "dirichlet_multinomial":
        size = (1 + spread * size) / (1 + spread)
    variance = np.maximum(expected * (1 - expected), 1e-300) / np.expand_dims(size, -1)
    return (values - expected) / np.sqrt(variance)


def as_observed(series: Series, values: np.ndarray) -> np.ndarray:
    """Values on the fitted scale, back on the scale of the data."""
    return np.maximum(values, 0) ** 2 if series.family == "root_normal" else values
