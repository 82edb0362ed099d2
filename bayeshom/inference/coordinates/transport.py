"""Sampling coordinates for states, which follow the other parameters.

If every error were linear in the states, these would be normal given the parameters, with a banded
precision Q that follows the SDs and correlations. NUTS moves the standard normal numbers z behind
that. The map is one-to-one and its Jacobian is exact, so a poor approximation costs speed but
leaves the posterior as it is.

    states = anchor - Q⁻¹ g + L'⁻¹ z,  where Q = L L' and g are as in `linearised`
    log Jacobian = -Σ log diag(L)

Shears then take up what the linear form misses, in a stock for which that matters.
"""

import numpy as np
import pytensor.tensor as pt

from bayeshom.engine import Tensor
from bayeshom.engine.tape import machine as m
from bayeshom.engine.tape.recording import Slots, Tape
from bayeshom.engine.tape.whitening import unwhitened
from bayeshom.engine.trace.tracer import Tracer
from bayeshom.inference.coordinates import pooling
from bayeshom.inference.coordinates.followers import followed, missed_errors
from bayeshom.inference.coordinates.linearised import Linearised
from bayeshom.inference.density.density import Density

_TRIALS, _FURTHER_OUT = 100, 2.0
# Shears make a gradient 1.4 times as costly. They repay that in a stock whose misses would lower
# the log-density by so much in over this share of the trials.
_LARGE_LOSS, _SELDOM = 10.0, 0.05


class Transport:
    """`anchor` is the Laplace fit, and `root` that of the other parameters' covariance there.

    `others` is the sum of the terms that are not normal.
    """

    def __init__(
        self, density: Density, anchor: np.ndarray, root: np.ndarray, others: Tensor
    ) -> None:
        self._linear = Linearised(density, anchor, others)
        self._root = root
        self.log_jacobian = pt.dscalar()
        self._is_curved = False
        self._early_steps = 0
        self._choose_shears()

    def _choose_shears(self) -> None:
        """By trials of the linear map alone, with the parameters further out than is usual."""
        linear = self._linear
        builder = linear.density.graph.builder
        size = len(linear.anchor)
        tape = Tape(size)
        offsets = self.record(Tracer(tape, {}, {}))
        tracer = linear.density.tracer_at(tape, offsets)
        trials = np.random.default_rng(0).standard_normal((_TRIALS, size))
        if builder.pooling:
            (misses,) = tape.finish([tracer(pooling.missed(linear))]).evaluate(trials)
            self._early_steps = pooling.curved_steps(misses)
        if builder.followers:
            trials[:, linear.parameters] *= _FURTHER_OUT
            missed = Slots(missed_errors(linear, tape, offsets, np.ones(size, bool)))
            misses, sds = tape.finish([missed, tracer(linear.sds)]).evaluate(trials)
            losses = ((misses / sds) ** 2 / 2).sum(axis=1)
            self._is_curved = np.mean(losses > _LARGE_LOSS) > _SELDOM

    def record(self, tracer: Tracer) -> np.ndarray:
        """The offsets of the plain vector: θ = root × its coordinates, and then the states."""
        tape = tracer.tape
        linear = self._linear
        anchor = linear.anchor
        offsets = tape.offsets(anchor).copy()

        def move(places: np.ndarray, change: Slots) -> None:
            offsets[places] = tape.offsets(tape.apply(m.ADD, change, anchor[places]))

        change = tape.offsets(tape.matmul(self._root, tape.inputs[linear.parameters, None]))[:, 0]
        move(linear.parameters, Slots(change))
        precision = linear.precision(linear.density.tracer_at(tape, offsets.copy()))
        terms = linear.terms(tape, precision, change)
        states, tracer.values[self.log_jacobian] = unwhitened(tape, linear.states, terms)
        move(linear.states, states)
        if self._is_curved:
            offsets = followed(linear, tape, offsets, precision, terms)
        if self._early_steps:
            offsets = pooling.with_early_parts_moved(linear, tape, offsets, self._early_steps)
        if self._is_curved and linear.density.graph.builder.pooling:
            offsets = pooling.with_later_pools_moved(linear, tape, offsets, self._early_steps)
        return offsets

    def plain_points(self, points: np.ndarray) -> np.ndarray:
        tape = Tape(len(self._linear.anchor))
        program = tape.finish([Slots(self.record(Tracer(tape, {}, {})))])
        return program.evaluate(points.reshape(-1, points.shape[-1]))[0].reshape(points.shape)
