"""Single parameters, which ages share by SAM's keys, gathered into vectors and matrices."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayeshom.engine import Tensor
from bayeshom.modelling.builder import Builder


def by_name(model: Builder, names: Iterable[str], of: Any = pt.as_tensor, none: float = 1) -> Any:
    """A vector of those parameters, or of a function of each."""
    distinct, index = np.unique(np.array(list(names), str), return_inverse=True)
    return pt.stack([of(model[str(n)] if n else np.float64(none)) for n in distinct])[index]


def sd_and_correlation(root: Tensor) -> tuple[Tensor, Tensor]:
    """Of the covariance root × root'."""
    sd = pt.sqrt(pt.sqr(root).sum(axis=1))
    return sd, (root / sd[:, None]) @ (root / sd[:, None]).T
