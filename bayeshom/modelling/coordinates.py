"""Other coordinates in which to sample a parameter. They change the speed, not the posterior."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad as held
from pytensor.scan.utils import until

from bayeshom.engine import Tensor
from bayeshom.engine.trace.graphs import built_once
from bayeshom.priors.families import POSITIVE, REAL, Bounds

_MOST_STEPS = 80
_EDGE = 0.03  # the share of a range, at each bound, within which a coordinate bends
_WIDTH, _PROBE, _LARGEST_CHANGE = 1e-5, 1e-10, 1e-4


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
    suits_map: bool = True  # false if they cost an optimiser more than they save
    even_if_noncentred: bool = False


class Pooling(NamedTuple):
    """Log states that are added, step by step, to one pool. Data may know only the pool's size.

    `ratio` is the log of the pool over what joins it at each step. It must not change if all that
    has joined by then moves alike. `steps` gives each parameter's elements the step of joining.
    """

    ratio: Tensor
    steps: Mapping[str, np.ndarray]
    pools: tuple[str, np.ndarray]  # the parameter, and its flat cells, that hold it after each step


def offset(parameter: Tensor, centre: Tensor, same: Tensor | None = None) -> Coordinates:
    """parameter - centre. `same` is the centre again, as the other coordinates give it."""
    back = centre if same is None else same
    return Coordinates(parameter - centre, lambda distance: Inverse(distance + back))


def eased_offset(
    parameter: Tensor, centre: Tensor, bounds: Bounds, same: Tensor | None = None
) -> Coordinates:
    """As `offset`, but a value that would pass a bound is eased back inside it."""
    low, high = bounds
    edge = _EDGE * (high - low)

    def inverse(distance: Tensor) -> Inverse:
        above = (distance + (centre if same is None else same) - low) / edge
        beyond = above - 1 / _EDGE
        value = low + edge * (pt.softplus(above) - pt.softplus(beyond))
        log_slope = np.log(-np.expm1(-1 / _EDGE)) - pt.softplus(-above) - pt.softplus(beyond)
        return Inverse(value, log_slope)

    above = pt.log(pt.expm1((parameter - low) / edge) / -pt.expm1((parameter - high) / edge))
    return Coordinates(low + edge * above - centre, inverse, bounds, suits_map=False)


def log_offset(parameter: Tensor, centre: Tensor) -> Coordinates:
    """log(parameter) - centre, where the data pin the log near that centre."""

    def inverse(distance: Tensor) -> Inverse:
        return Inverse(pt.exp(centre + distance), centre + distance)

    return Coordinates(pt.log(parameter) - centre, inverse, POSITIVE)


def by_search(
    parameter: Tensor,
    level_of: Callable[[Tensor], Tensor],
    search: Callable[[Tensor], Tensor],
    may_be_steep: bool = False,
) -> Coordinates:
    """The level rises with the parameter's log, and `search` gives the log for a wanted level.

    Where the level `may_be_steep`, one more evaluation chooses the width of its differences.
    """
    levels = built_once(lambda log: [level_of(log)])

    def level(log: Tensor) -> Tensor:
        return levels(log)[0]

    def inverse(wanted: Tensor) -> Inverse:
        """A search without a gradient finds the root; one Newton step from there carries it."""
        root = held(search(wanted))
        here = held(level(root))
        width = _WIDTH
        if may_be_steep:
            rough_slope = held(abs(level(root + _PROBE) - here)) / _PROBE
            width = _WIDTH / pt.maximum(rough_slope * (_WIDTH / _LARGEST_CHANGE), 1)
        below = level(root - width)
        above = level(root + width)
        slope = (above - below) / (2 * width)
        middle = (above + below) / 2
        # The middle's gradient stands in for that of `here`, which saves a backward pass.
        step = (wanted - middle + held(middle - here)) / held(slope)
        bend = held(2 * (middle - here) / width**2)
        return Inverse(pt.exp(root + step), root + step - pt.log(slope + bend * step))

    return Coordinates(level(pt.log(parameter)), inverse, POSITIVE)


class Secant(NamedTuple):
    """The next point to try, the last one with its miss, and a bracket above zero."""

    new: Tensor
    old: Tensor
    old_miss: Tensor
    low: Tensor
    high: Tensor


def root_of(
    miss_at: Callable[..., Tensor], first: Secant, fixed: Sequence[Tensor], tolerance: float = 1e-5
) -> Tensor:
    """Where `miss_at(x, *fixed)`, a relative error that rises with x, is zero; or else NaN.

    One more step follows the first miss that is within the tolerance.
    """

    def step(*arguments: Tensor) -> Any:
        new, old, old_miss, low, high, *fixed = arguments
        miss = miss_at(new, *fixed)
        low = pt.where(miss < 0, new, low)
        high = pt.where(miss < 0, high, new)
        secant = new - miss * (new - old) / (miss - old_miss)
        top = pt.minimum(high, 3 * new)
        is_found = abs(miss) < tolerance
        better = pt.where((low < secant) & (secant < top) | is_found, secant, (low + top) / 2)
        return (better, new, miss, low, high), until(is_found)

    root, _, miss, _, _ = pytensor.scan(
        step,
        outputs_info=[pt.as_tensor(value).astype("float64") for value in first],
        non_sequences=fixed,
        n_steps=_MOST_STEPS,
        return_updates=False,
    )
    return pt.where(abs(miss[-1]) < tolerance, root[-1], np.nan)
