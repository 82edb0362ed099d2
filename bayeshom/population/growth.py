"""Length and weight at age."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr

from bayeshom.population.arrays import concatenate, normal_tail, where


def grown(length: Any, asymptote: Any, rate: Any, years: Any) -> Any:
    """Von Bertalanffy's growth from a length: L∞ - (L∞ - length) exp(-K × years)"""
    return asymptote - (asymptote - length) * np.exp(-rate * years)


def von_bertalanffy(age: np.ndarray, asymptote: float, rate: Any, origin: Any) -> np.ndarray:
    """Mean length in cm (Cape A.1)."""
    return np.asarray(grown(0.0, asymptote, rate, age - origin))


def weight_at_length(length: np.ndarray, coefficient: float, exponent: Any) -> np.ndarray:
    """Weight in kg, from a relation in grams and cm (Cape A.2)."""
    return np.asarray(coefficient * length**exponent / 1000)


def age_length_key(lengths: np.ndarray, mean_length: np.ndarray, cv: float) -> np.ndarray:
    """The share of each age (columns) in equal classes about those lengths (rows) (Cape A.18)."""
    half = (lengths[1] - lengths[0]) / 2 if len(lengths) > 1 else 0.5
    offset = lengths[:, None] - mean_length
    sd = cv * mean_length
    return ndtr((offset + half) / sd) - ndtr((offset - half) / sd)


def shares_in_bins(
    lower_edges: np.ndarray, mean: Any, sd: Any, tail: Callable[[Any], Any] = normal_tail
) -> Any:
    """Of normal distributions, along a new last axis. The first and last bins take the tails.

    Each edge is measured from its nearer tail. Differences of numbers close to 1 would be mostly
    rounding, and fish are found many SDs above the mean length of any age.
    """
    z = (lower_edges[1:] - mean[..., None]) / sd[..., None]
    is_above_mean = 1.0 * (z > 0)
    side = where(z > 0, 1.0, -1.0)
    nothing = 0.0 * is_above_mean[..., :1]
    # The share below each edge is the sum of these two parts.
    whole = concatenate([nothing, is_above_mean, nothing + 1], axis=-1)
    small = concatenate([nothing, -side * tail(side * z), nothing], axis=-1)
    return (whole[..., 1:] - whole[..., :-1]) + (small[..., 1:] - small[..., :-1])
