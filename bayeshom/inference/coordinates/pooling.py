"""Shears for a pool, such as a plus group, whose log is curved in the logs of its parts.

Where early ages are poorly known, as under mackerel's down-weighted catches, the data know the
pool but not its parts, which can trade places along a curved ridge. All its parts are then moved by
what the linear form misses. That leaves their ratios as they were, so the Jacobian is one.

In later years the parts are known, and the misses matter only if the process has almost no error.
The pool itself then takes them up, each year's from the years before, so the Jacobian is one again.
"""

import numpy as np
import pytensor.tensor as pt
from scipy.special import expit

from bayeshom.engine import Tensor
from bayeshom.engine.tape import machine as m
from bayeshom.engine.tape.recording import Slots, Tape, Value
from bayeshom.inference.coordinates.linearised import Linearised
from bayeshom.modelling.coordinates import Pooling

_NEARLY_LINEAR = 0.03  # what the linear form may miss on average, in the log


def _pooling(linear: Linearised) -> Pooling:
    pooling = linear.density.graph.builder.pooling
    assert pooling
    return pooling


def _line(linear: Linearised) -> Tensor:
    """The tangent at the anchor to the log of the new pool over what joins it, log(1 + e^ratio)."""
    ratio = _pooling(linear).ratio
    ((usual,),) = linear.density.function([ratio]).evaluate(linear.anchor[None])
    return np.logaddexp(0, usual) + expit(usual) * (ratio - usual)


def missed(linear: Linearised) -> Tensor:
    """At each step."""
    return pt.softplus(_pooling(linear).ratio) - _line(linear)


def curved_steps(misses: np.ndarray) -> int:
    """How many come before the first that is nearly linear, from trials of what they miss."""
    return int(np.argmin(np.r_[misses.mean(axis=0) > _NEARLY_LINEAR, False]))


def with_early_parts_moved(
    linear: Linearised, tape: Tape, offsets: np.ndarray, count: int
) -> np.ndarray:
    """The offsets of the vector, with what so many first steps miss taken off their parts."""
    density = linear.density
    steps = np.full(len(offsets), count)
    for name, own in _pooling(linear).steps.items():
        steps[density.slices[name]] = own.ravel()
    parts = np.flatnonzero(steps < count)
    shifts = pt.cumsum(missed(linear)[:count][::-1])[::-1][steps[parts]]
    taken_off = density.tracer_at(tape, offsets)(shifts)
    moved = offsets.copy()
    moved[parts] = tape.offsets(tape.apply(m.SUBTRACT, Slots(offsets[parts]), taken_off))
    return moved


def with_later_pools_moved(
    linear: Linearised, tape: Tape, offsets: np.ndarray, first: int
) -> np.ndarray:
    """From that step on:  next shift = log(1 + exp(ratio + shift)) - the tangent at the ratio"""
    pooling = _pooling(linear)
    tracer = linear.density.tracer_at(tape, offsets)
    ratios = tracer(pooling.ratio)
    line = tracer(_line(linear))
    name, cells = pooling.pools
    pools = linear.density.slices[name].start + cells
    shift: Value = np.array(0.0)
    moved = offsets.copy()
    for step in range(first, len(pools)):
        whole = tape.apply("Softplus", tape.apply(m.ADD, ratios[step], shift))
        shift = tape.apply(m.SUBTRACT, whole, line[step])
        moved[pools[step]] = tape.offsets(tape.apply(m.ADD, Slots(offsets)[pools[step]], shift))
    return moved
