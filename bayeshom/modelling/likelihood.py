"""A series under its family of errors: its PyMC variable, random draws and residuals."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeshom.engine import Tensor
from bayeshom.modelling.declaration import Series
from bayeshom.modelling.families.family import Prediction
from bayeshom.modelling.families.normal import LogNormal
from bayeshom.modelling.normal_terms import NormalTerm, blocks_of


def observed_variable(
    series: Series,
    observed: Tensor,
    expected: Tensor,
    spread: Tensor,
    sample_size: Tensor | None,
) -> Tensor:
    """Add the series to the current model. Its weight multiplies its whole log-likelihood."""
    name = series.variable
    family = series.family
    options = {"observed": observed, "dims": tuple(series.coords)}
    if series.weight == 1:
        variable = family.pymc_variable(name, Prediction(expected, spread), **options)
        if variable is not None:
            return variable

    def log_density(value: Tensor, expected: Tensor, spread: Tensor, size: Tensor) -> Tensor:
        prediction = Prediction(expected, spread, size, series.missing)
        return series.weight * family.log_likelihood(value, prediction)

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


def draw(
    series: Series,
    rng: np.random.Generator,
    expected: np.ndarray,
    spread: Any,
    size: Any,
    correlation: np.ndarray | None = None,
) -> np.ndarray:
    """Simulated observations on the fitted scale, with any leading axes."""
    prediction = Prediction(expected, spread, size, series.missing)
    if correlation is None or series.bins is None:
        return series.family.draw(rng, prediction)
    errors = rng.standard_normal(expected.shape)
    for cells, own in blocks_of(series.years, series.bins, correlation):
        errors[..., cells] = errors[..., cells] @ np.linalg.cholesky(own).mT
    return LogNormal.at_errors(errors, prediction)


def residuals(series: Series, values: np.ndarray, expected: np.ndarray, spread: Any) -> np.ndarray:
    """Standardised residuals, with any leading axes."""
    prediction = Prediction(expected, spread, series.sample_size, series.missing)
    return series.family.residuals(values, prediction)


def quantile_residuals(
    series: Series, expected: np.ndarray, spread: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Of the series' own values. They are NaN where a bin has none."""
    prediction = Prediction(expected, spread, series.sample_size, series.missing)
    with np.errstate(all="ignore"):
        return series.family.quantile_residuals(series.values, prediction, rng)
