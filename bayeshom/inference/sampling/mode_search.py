"""The search for other modes, such as a collapsed stock beside a barely fished one.

From the first mode, the search ties the stock's trend to ever lower values, and then to ever higher
ones, and lets all else follow. It does the same with the last year's size. If the density rises
again on the way, it has crossed a valley. The tie is then let go, to find the mode beyond. A normal
approximation gives each mode's rough share of the posterior.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayeshom.inference.density.density import Density
from bayeshom.inference.point.minima import size_name
from bayeshom.inference.point.optimise import (
    Gradients,
    bounded_root,
    descend,
    hessian,
    holding,
    negated,
)
from bayeshom.modelling.normal_terms import LOG_ROOT_TWO_PI

_STEP, _MOST_STEPS = 0.5, 10  # in the log of stock size, which is 150 times either way
_TIE_SD = 0.1
_DEEPEST_VALLEY = 30.0  # in the log-density; a well-known stock falls so far in two steps
_SEARCH_STEPS, _RELEASE_STEPS = 40, 1000  # of L-BFGS, with the tie and without it
_WALL = 100.0


class Mode(NamedTuple):
    point: np.ndarray
    root: np.ndarray  # of the covariance there
    log_mass: float = 0.0


def _trend(sizes: Any, years: int) -> Any:
    """The mean log size in the last third of the years, less that in the first third."""
    third = max(years // 3, 1)
    return np.log(sizes[..., -third:]).mean(axis=-1) - np.log(sizes[..., :third]).mean(axis=-1)


def measures_of(model: Density) -> list[Gradients]:
    """The stock's trend, and the log of its last size. A model without a stock has none."""
    if not (name := size_name(model)):
        return []
    sizes = model.graph.values[name]
    trend = _trend(sizes, len(model.definition.inputs.coords["year"]))
    return [model.function([each], gradient=True).gradients for each in (trend, pt.log(sizes[-1]))]


def _value(function: Gradients, point: np.ndarray) -> float:
    return float(function(point[None])[0][0])


def _descend(function: Gradients, start: np.ndarray, axes: np.ndarray, steps: int) -> np.ndarray:
    """A step into collapse meets a wall of limited height. An endless one would end the search."""
    highest = _value(function, start) + _WALL

    def walled(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, slopes = function(points)
        is_inside = (values < highest) & np.isfinite(slopes).all(axis=1)
        return np.where(is_inside, values, highest), np.where(is_inside[:, None], slopes, 0.0)

    return descend(walled, start, axes, most_steps=steps)


def _beyond_valleys(
    log_density: Gradients, measure: Gradients, first: Mode, direction: int
) -> Iterator[np.ndarray]:
    """The points at which the density has begun to rise again."""

    def tied(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, slopes = log_density(points)
        measured, own_slopes = measure(points)
        misses = (measured - target) / _TIE_SD
        return misses**2 / 2 - values, misses[:, None] / _TIE_SD * own_slopes - slopes

    point = first.point
    target = _value(measure, point)
    top = before = _value(log_density, point)
    is_falling = True
    for _ in range(_MOST_STEPS):
        target += direction * _STEP
        point = _descend(tied, point, first.root, _SEARCH_STEPS)
        here = _value(log_density, point)
        if not here > top - _DEEPEST_VALLEY:
            return
        if is_falling and here > before:
            yield point
        is_falling = here <= before
        before = here


def as_normal(negative: Gradients, point: np.ndarray) -> Mode:
    """log mass = log density + log |root| + log(2π) / 2 for each dimension"""
    curvature = hessian(negative, point)
    if not np.isfinite(curvature).all():
        return Mode(point, np.eye(len(point)), -np.inf)
    root = bounded_root(curvature)
    volume = np.linalg.slogdet(root)[1] + len(point) * LOG_ROOT_TWO_PI
    return Mode(point, root, volume - _value(negative, point))


def is_apart(log_size: Gradients, point: np.ndarray, others: Sequence[np.ndarray]) -> bool:
    """Whether its last stock size differs clearly from that of each of the others."""
    sizes = log_size(np.array([point, *others]))[0]
    return bool((np.abs(sizes[1:] - sizes[0]) > _STEP).all())


class Lead(NamedTuple):
    """A point near which a simpler model has a mode, and the log of that mode's mass."""

    point: np.ndarray
    log_mass: float = -np.inf


class Search:
    """What `may_collapse`, and has no mode of its own at the first point, is held there."""

    def __init__(
        self,
        first: Mode,
        log_density: Gradients,
        measures: Sequence[Gradients],
        may_collapse: np.ndarray,
    ) -> None:
        self._first = first
        self._log_density = log_density
        self._measures = measures
        self._may_collapse = may_collapse
        has_slope = np.abs(log_density(first.point[None])[1][0]) > 0.1
        self._moves = ~(may_collapse & has_slope)
        self._negative = negated(holding(log_density, first.point, self._moves))

    def _leads(self) -> Iterator[Lead]:
        """A larger SD of the deviations would let the stock go anywhere without reaching another
        mode, so those SDs stay as they are on the way."""
        first = self._first
        log_density, *measures = (
            holding(function, first.point, ~self._may_collapse)
            for function in (self._log_density, *self._measures)
        )
        for measure, direction in product(measures, (-1, 1)):
            for point in _beyond_valleys(log_density, measure, first, direction):
                yield Lead(np.where(self._may_collapse, first.point, point))

    def peaks(self, given: Sequence[Lead] = ()) -> list[Lead]:
        """Those that differ clearly in the last stock size, beginning with the first."""
        first = self._first
        found = [Lead(first.point)]
        with np.errstate(all="ignore"):
            for start, log_mass in [*given, *self._leads()]:
                point = _descend(self._negative, start, first.root, _RELEASE_STEPS)
                point = np.where(self._moves, point, first.point)
                if is_apart(self._measures[-1], point, [peak.point for peak in found]):
                    found.append(Lead(point, log_mass))
        return found

    def with_mass(self, peak: Lead) -> Mode:
        """A normal approximation finds too little in a curved ridge, so the larger figure holds."""
        own = as_normal(self._negative, peak.point)
        return own._replace(log_mass=max(own.log_mass, peak.log_mass))

    def modes(self, given: Sequence[Lead] = ()) -> list[Mode]:
        """The largest first."""
        if len(peaks := self.peaks(given)) == 1:
            return [self._first]
        found = [self.with_mass(peak) for peak in peaks]
        found[0] = found[0]._replace(root=self._first.root)
        return sorted(found, key=lambda mode: -mode.log_mass)
