"""Coordinates that are learnt from an earlier run's draws. Their Jacobian is constant.

With z what the sampler moves, most of a large model's coordinates are only scaled. Those of the
block, which in a small model is all of them, are

    x = centre + root z,  and then for each bend:  x = x + curve(u),  where u = along · x

A bend straightens a ridge on which other parameters follow a curve in one of them. It leaves that
one as it was, so it is a shear.
"""

from typing import Any, NamedTuple

import numpy as np

from bayeshom.engine.codegen.jit import compiled, inlined
from bayeshom.inference.sampling.chain_starts import Whitening

_KNOTS = (0.05, 0.35, 0.65, 0.95)  # quantiles of u
_MOST_BENDS = 8
_LEAST_GAIN = 0.1  # in the log of the volume of a normal density that is fitted to the draws


class Learnt(NamedTuple):
    scales: np.ndarray
    block: np.ndarray  # its places among the coordinates
    centre: np.ndarray
    root: np.ndarray
    along: np.ndarray  # bend × block
    knots: np.ndarray  # bend × knot
    curves: np.ndarray  # bend × knot × block


@inlined
def _hinge(beyond_knot: Any) -> Any:
    """A curve is a weighted sum of these, so it goes on in a straight line beyond the draws."""
    return np.sqrt(1 + beyond_knot**2)


@inlined
def _hinge_slope(beyond_knot: Any) -> Any:
    return beyond_knot / _hinge(beyond_knot)


@inlined
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@compiled
def place(learnt: Any, moved: np.ndarray, point: np.ndarray) -> np.ndarray:
    """Fill in the point that the sampler's own stands for. Gives u for each bend."""
    for i in range(len(learnt.scales)):
        point[i] = learnt.scales[i] * moved[i]
    white = moved[learnt.block]
    own = learnt.centre.copy()
    for i in range(len(own)):
        own[i] += _dot(learnt.root[i], white)
    places = np.empty(len(learnt.along))
    for bend in range(len(places) - 1, -1, -1):
        places[bend] = _dot(learnt.along[bend], own)
        for knot, curve in zip(learnt.knots[bend], learnt.curves[bend]):  # noqa: B905 (Numba)
            height = _hinge(places[bend] - knot)
            for i in range(len(own)):
                own[i] += height * curve[i]
    for i in range(len(own)):
        point[learnt.block[i]] = own[i]
    return places


@compiled
def pull_back(learnt: Any, places: np.ndarray, slope: np.ndarray) -> None:
    """Turn a slope in the point into one in the sampler's own, in place."""
    own = slope[learnt.block]
    for bend in range(len(places)):
        pull = 0.0
        for knot, curve in zip(learnt.knots[bend], learnt.curves[bend]):  # noqa: B905 (Numba)
            pull += _hinge_slope(places[bend] - knot) * _dot(curve, own)
        for i in range(len(own)):
            own[i] += pull * learnt.along[bend, i]
    white = np.zeros(len(own))
    for row in range(len(own)):
        for i in range(len(own)):
            white[i] += own[row] * learnt.root[row, i]
    for i in range(len(learnt.scales)):
        slope[i] *= learnt.scales[i]
    for i in range(len(own)):
        slope[learnt.block[i]] = white[i]


class _Bend(NamedTuple):
    gain: float
    along: np.ndarray
    knots: np.ndarray


def _log_volume(columns: np.ndarray, given: np.ndarray) -> float:
    """Of what is left of centred columns, beyond the orthonormal ones that are given."""
    left = columns - given @ (given.T @ columns)
    return float(np.linalg.slogdet(left.T @ left)[1] / 2)


def _best_bend(draws: np.ndarray, parameters: np.ndarray) -> _Bend:
    """On a curved ridge, the draws as a whole tell the hinges of a parameter far better than a
    straight line in that parameter does."""
    centred = draws - draws.mean(axis=0)
    everything = np.linalg.qr(centred)[0]
    bends = []
    for direction in parameters:
        along = direction / (draws @ direction).std()
        knots = np.quantile(draws @ along, _KNOTS)
        hinges = _hinge((draws @ along)[:, None] - knots)
        hinges -= hinges.mean(axis=0)
        itself = (centred @ along)[:, None] / np.sqrt(len(draws))
        gain = _log_volume(hinges, itself) - _log_volume(hinges, everything)
        bends.append(_Bend(gain, along, knots))
    return max(bends, key=lambda bend: bend.gain)


def _straighten(draws: np.ndarray, slopes: np.ndarray, parameters: np.ndarray) -> list[Any]:
    """In place. Gives each bend's direction, knots and curve."""
    bends: list[Any] = []
    by_chance = len(_KNOTS) * draws.shape[1] / len(draws)
    has_moved = len(np.unique(draws, axis=0)) > len(draws) / 2
    while draws.size and has_moved and len(bends) < _MOST_BENDS:
        gain, along, knots = _best_bend(draws, parameters)
        if not _LEAST_GAIN + by_chance < gain < np.inf:
            break
        places = draws @ along
        beyond = places[:, None] - knots
        terms = np.column_stack([_hinge(beyond), places, np.ones(len(draws))])
        curve = np.linalg.lstsq(terms, draws)[0][: len(knots)]
        curve -= np.outer(curve @ along, along) / (along @ along)  # what rounding has left of u
        draws -= _hinge(beyond) @ curve
        slopes += np.outer((_hinge_slope(beyond) * (slopes @ curve.T)).sum(axis=1), along)
        bends.append((along, knots, curve))
    return bends


def learn(
    draws: np.ndarray, slopes: np.ndarray, block: np.ndarray, parameters: np.ndarray
) -> tuple[Learnt, np.ndarray]:
    """From draws and the log-density's slopes there. Also gives the draws in the new coordinates.

    Each row of `parameters` gives one of the model's own from the coordinates of the block.

    scale² = SD of the coordinate / SD of the slope in it
    """
    # A unit scale counts as one more draw, which gives a scale even to chains that never moved.
    spread, stiffness = (len(draws) * each.var(axis=0) + 1 for each in (draws, slopes))
    scales = (spread / stiffness) ** 0.25
    straight = draws[:, block]
    own_slopes = slopes[:, block]
    bends = _straighten(straight, own_slopes, parameters)
    whitening = Whitening(np.zeros(len(block)), np.diag(scales[block]))
    whitening = whitening.matched_to(straight, own_slopes)
    moved = draws / scales
    moved[:, block] = whitening.white(straight)
    shapes = (len(block),), (len(_KNOTS),), (len(_KNOTS), len(block))
    tables = [
        np.array([bend[part] for bend in bends]).reshape(len(bends), *shape)
        for part, shape in enumerate(shapes)
    ]
    root = np.ascontiguousarray(whitening.root)
    return Learnt(scales, block, whitening.centre, root, *tables), moved
