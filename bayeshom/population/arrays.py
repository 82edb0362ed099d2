"""What lets one equation serve both tensors, in a fit, and arrays, in advice."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import erfc


def _library(*values: Any) -> Any:
    return pt if any(isinstance(value, pt.TensorVariable) for value in values) else np


def where(condition: Any, if_true: Any, if_false: Any) -> Any:
    return _library(condition, if_true, if_false).where(condition, if_true, if_false)


def concatenate(parts: Sequence[Any], axis: int = 0) -> Any:
    return _library(*parts).concatenate(parts, axis=axis)


def stack(parts: Sequence[Any], axis: int = 0) -> Any:
    return _library(*parts).stack(parts, axis=axis)


def logistic(x: Any) -> Any:
    """1 / (1 + exp(-x)), in a form whose slope is finite however steep the curve is."""
    return 0.5 + 0.5 * np.tanh(x / 2)


def normal_tail(z: Any) -> Any:
    """The chance that a standard normal number is above z."""
    complement = pt.erfc if isinstance(z, pt.TensorVariable) else erfc
    return complement(z / np.sqrt(2)) / 2


def relative_to(values: Any, usual: Any) -> np.ndarray:
    """1 where there is no usual value."""
    return np.where(usual > 0, values / np.where(usual > 0, usual, 1.0), 1.0)
