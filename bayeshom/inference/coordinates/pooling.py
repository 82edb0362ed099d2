"""A shear that straightens the ridge along which the parts of a known sum can trade places.

Where early ages are poorly known, as under mackerel's down-weighted catches, the log of a plus
group is far from linear in the logs of its parts. All its parts are then moved by what the linear
form misses. That leaves their ratios as they were, so the Jacobian is one.
"""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from scipy.special import expit

from bayeshom.engine.tape import machine as m
from bayeshom.engine.tape.recording import Slots, Tape
from bayeshom.engine.trace.tracer import Tracer
from bayeshom.inference.density.density import Density

_TRIALS = 100
_NEARLY_LINEAR = 0.03  # what the linear form may miss on average, in the log


def straightened(
    density: Density, anchor: np.ndarray, linear_map: Callable[[Tracer], np.ndarray]
) -> Callable[[Tape, np.ndarray], np.ndarray]:
    """A map of offsets, for the first steps up to one that is nearly linear."""
    if not (pooling := density.graph.builder.pooling):
        return lambda tape, offsets: offsets
    ((usual,),) = density.function([pooling.ratio]).evaluate(anchor[None])
    line = np.logaddexp(0, usual) + expit(usual) * (pooling.ratio - usual)
    missed = pt.softplus(pooling.ratio) - line

    trial = Tracer(Tape(len(anchor)), {}, {})
    program = trial.tape.finish([density.tracer_at(trial.tape, linear_map(trial))(missed)])
    (misses,) = program.evaluate(np.random.default_rng(0).standard_normal((_TRIALS, len(anchor))))
    count = int(np.argmin(np.r_[misses.mean(axis=0) > _NEARLY_LINEAR, False]))
    steps = np.full(len(anchor), count)
    for name, own in pooling.steps.items():
        steps[density.slices[name]] = own.ravel()
    moved = np.flatnonzero(steps < count)
    shifts = pt.cumsum(missed[:count][::-1])[::-1][steps[moved]]

    def sheared(tape: Tape, offsets: np.ndarray) -> np.ndarray:
        if count:
            own = density.tracer_at(tape, offsets.copy())(shifts)
            offsets[moved] = tape.offsets(tape.apply(m.SUBTRACT, Slots(offsets[moved]), own))
        return offsets

    return sheared
