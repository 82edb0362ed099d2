"""What every family of observation error provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayeshom.engine import Tensor

# The cells that a family cannot take, and what to do about them.
Fault = tuple[np.ndarray, str]


class Prediction(NamedTuple):
    """What a model says of a series: tensors in a fit, and arrays with any leading axes elsewhere.

    A composition has a `spread` and a `sample_size` for each year, and its bins as the last axis.
    """

    expected: Any
    spread: Any  # a standard deviation, unless the family says otherwise
    sample_size: Any = None
    missing: np.ndarray | None = None  # the cells of a composition that were not observed


def for_each_bin(by_year: Any) -> Any:
    return np.expand_dims(by_year, -1)


class Family(ABC):
    is_probability: ClassVar[bool] = False  # of counts; otherwise it is a density
    has_normal_logs: ClassVar[bool] = False

    @property
    def measure(self) -> str:
        """Likelihoods can be compared only if they measure the same thing."""
        return "a probability of counts" if self.is_probability else "a density"

    @abstractmethod
    def log_likelihood(self, value: Tensor, prediction: Prediction) -> Tensor:
        """Of each observation. A composition's year is one observation."""

    def pymc_variable(self, name: str, prediction: Prediction, **options: Any) -> Tensor | None:
        """PyMC's own distribution, if it has this one."""
        return None

    def constant(self, observed: Tensor, known_sd: Tensor | None, sample_size: Tensor) -> Tensor:
        """The part of the log-likelihood that depends on data alone, which a MAP leaves out."""
        return pt.constant(0.0)

    @abstractmethod
    def draw(self, rng: np.random.Generator, prediction: Prediction) -> np.ndarray:
        """Simulated observations, on the scale at which they are fitted."""

    @abstractmethod
    def residuals(self, values: np.ndarray, prediction: Prediction) -> np.ndarray:
        """Each error over its standard deviation."""

    def quantile_residuals(
        self, values: np.ndarray, prediction: Prediction, rng: np.random.Generator
    ) -> np.ndarray:
        """Residuals that are independent and standard normal if the model is right.

        A composition's bins are taken in order, each given the earlier ones (Trijoulet et al.
        2023), so one bin of each year has none.
        """
        return self.residuals(values, prediction)

    def resampled(self, values: np.ndarray, expected: np.ndarray, order: np.ndarray) -> np.ndarray:
        """The observations that the same errors would give in another order."""
        return np.asarray(expected + (values - expected)[order])

    def as_observed(self, values: np.ndarray) -> np.ndarray:
        """Values on the scale at which they are fitted, back on the scale of the data."""
        return values

    def faults(self, values: np.ndarray, former: np.ndarray) -> Iterator[Fault]:
        """Of values that take the place of the `former` ones in a model that is already built."""
        yield from ()


def shares_must_sum_to_one(shares: np.ndarray, what: str = "shares") -> Fault:
    return abs(shares.sum(axis=1) - 1) > 1e-6, f"a row's {what} must sum to 1."
