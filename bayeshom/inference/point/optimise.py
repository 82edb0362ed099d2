"""Finding a minimum to full precision: L-BFGS to get near, then damped Newton steps."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

Gradients = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
_STEP = 1e-5
_HUGE = 1e100


@dataclass(frozen=True)
class Minimum:
    point: np.ndarray
    value: float
    gradient: np.ndarray
    hessian: np.ndarray


def hessian_rows(gradients: Gradients, point: np.ndarray, rows: Any = slice(None)) -> np.ndarray:
    """By central differences of the exact gradient."""
    steps = _STEP * np.eye(len(point))[rows]
    above, below = np.split(gradients(point + np.vstack([steps, -steps]))[1], 2)
    return np.asarray((above - below) / (2 * _STEP))


def hessian(gradients: Gradients, point: np.ndarray) -> np.ndarray:
    matrix = hessian_rows(gradients, point)
    return np.asarray((matrix + matrix.T) / 2)


def taken_as_minimum(gradients: Gradients, point: np.ndarray) -> Minimum | None:
    (value,), (slope,) = gradients(point[None])
    return Minimum(point, value, slope, hessian(gradients, point)) if np.isfinite(value) else None


def bounded_root(curvature: np.ndarray) -> np.ndarray:
    """A square root of the covariance for that Hessian, with no SD above 1."""
    scales, axes = np.linalg.eigh(curvature)
    return np.asarray(axes / np.sqrt(np.maximum(np.abs(scales), 1.0)))


def holding(gradients: Gradients, point: np.ndarray, moves: np.ndarray | bool) -> Gradients:
    """The function with all that does not move held as in the point."""

    def held(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, slopes = gradients(np.where(moves, points, point))
        return values, slopes * moves

    return held


def has_right_gradient(gradients: Gradients, points: np.ndarray) -> bool:
    """False if differences along a random direction settle on another slope than the gradient."""
    directions = np.random.default_rng(0).standard_normal(points.shape)
    steps = 10.0 ** -np.arange(3, 9)
    for point, direction, value, slope in zip(points, directions, *gradients(points), strict=True):
        above, below = (gradients(point + s[:, None] * direction)[0] for s in (steps, -steps))
        with np.errstate(invalid="ignore"):
            found = (above - below) / (2 * steps)
            rounding = 1e-9 * (1 + abs(value))
            settled = np.abs(np.diff(found)) < 1e-5 * np.abs(found[1:])
            agrees = (
                np.abs(found - slope @ direction)
                <= 1e-4 * np.abs(slope) @ np.abs(direction) + rounding
            )
            lopsided = np.abs(above + below - 2 * value) > 0.1 * np.abs(above - below)
        if (settled & ~lopsided[1:]).any() and not agrees.any():
            return False
    return True


def _finite_or_huge(gradients: Gradients, point: np.ndarray) -> tuple[float, np.ndarray]:
    values, slopes = gradients(point[None])
    if math.isfinite(values[0]) and np.isfinite(slopes).all():
        return float(values[0]), slopes[0]
    return _HUGE, np.zeros_like(point)


def descend(
    gradients: Gradients,
    start: np.ndarray,
    axes: np.ndarray | None = None,
    lowest: np.ndarray | None = None,
    most_steps: int = 3000,
) -> np.ndarray:
    """A point near a minimum, by L-BFGS. It moves along the columns of `axes`, if a root of the
    covariance is roughly known; or else above `lowest`."""
    at = partial(_finite_or_huge, gradients)
    options = {"maxiter": most_steps, "maxcor": 20, "ftol": 1e-9, "gtol": 1e-2}
    search = partial(minimize, jac=True, method="L-BFGS-B", options=options)
    if axes is None:
        return np.asarray(search(at, start, bounds=None if lowest is None else Bounds(lowest)).x)

    def along(lengths: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = at(start + axes @ lengths)
        return value, slope @ axes

    return np.asarray(start + axes @ search(along, np.zeros(axes.shape[1])).x)


def negated(gradients: Gradients) -> Gradients:
    def negative(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, slopes = gradients(points)
        return -values, -slopes

    return negative


def minimise(
    gradients: Gradients,
    start: np.ndarray,
    tolerance: float = 1e-7,
    same_within: float = 0.0,
    axes: np.ndarray | None = None,
    lowest: np.ndarray | None = None,
) -> Minimum | None:
    """None if the function has no finite value at the start.

    The Hessian is found anew after any step longer than `same_within`. The search begins as
    `descend` does.
    """

    at = partial(_finite_or_huge, gradients)
    if at(start)[0] == _HUGE:
        return None
    point = descend(gradients, start, axes, lowest)
    value, slope = at(point)
    curvature = hessian(gradients, point)
    for _ in range(60):
        if np.abs(slope).max() < tolerance or not np.isfinite(curvature).all():
            break
        scales, principal = np.linalg.eigh(curvature)
        step = -principal @ (principal.T @ slope / np.maximum(np.abs(scales), 1e-9))
        step *= min(1.0, 2 / np.abs(step).max())
        for length in 0.5 ** np.arange(25):
            trial, trial_slope = at(point + length * step)
            # Close to the minimum the value is lost in rounding, but the gradient still falls.
            level = trial <= value + 1e-12 * max(1.0, abs(value))
            if trial < value or (level and np.abs(trial_slope).max() < np.abs(slope).max()):
                break
        else:
            break
        point = point + length * step
        value = trial
        slope = trial_slope
        if np.abs(step).max() > same_within:
            curvature = hessian(gradients, point)
    return Minimum(point, value, slope, curvature)
