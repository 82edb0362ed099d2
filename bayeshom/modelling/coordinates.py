"""Other coordinates in which to sample a parameter. They change the speed, not the posterior."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import pytensor.tensor as pt

from bayeshom.engine import Tensor
from bayeshom.priors.prior import POSITIVE, REAL, Bounds


@dataclass(frozen=True)
class Inverse:
    value: Tensor
    log_jacobian: Tensor = 0.0
    # Tensors of the model that were computed on the way and need not be computed again.
    shortcuts: Mapping[Tensor, Tensor] = field(default_factory=dict)


@dataclass(frozen=True)
class Coordinates:
    """Used if the parameter's prior covers exactly `support`.

    The inverse may use any other parameter, except those whose coordinates are declared later.
    """

    coordinate: Tensor
    inverse: Callable[[Tensor], Inverse]
    support: Bounds = REAL


def log_offset(parameter: Tensor, centre: Tensor) -> Coordinates:
    """log(parameter) - centre, where the data pin the log near that centre."""

    def inverse(offset: Tensor) -> Inverse:
        return Inverse(pt.exp(centre + offset), centre + offset)

    return Coordinates(pt.log(parameter) - centre, inverse, POSITIVE)
