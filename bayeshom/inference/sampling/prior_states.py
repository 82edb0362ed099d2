"""States simulated forwards from their processes."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from bayeshom.engine.tape.program import Program
from bayeshom.engine.tape.recording import Slots
from bayeshom.engine.trace.graphs import walk
from bayeshom.errors import InputError
from bayeshom.inference.density.density import Density, Function
from bayeshom.inference.results.assemble import assemble, dataset
from bayeshom.inference.results.fit import Fit

_AT_ONCE = 50
_MOST_TRIES = 1000
_ALWAYS_BEYOND = (
    "Every simulated history goes beyond the limit that the priors set on the states. Raise that "
    "limit, or lower the SD of the process."
)


class Forwards:
    """Points that hold standard normal numbers in place of their states, as the prior has them."""

    def __init__(self, density: Density) -> None:
        self._density = density
        self._processes = density.graph.builder.processes
        self._limits = density.graph.builder.state_limits
        self.is_state = density.is_among(self._processes)

    def log_prior(self) -> Function:
        density = self._density
        states = {p.states for p in self._processes.values()}
        terms = density.totals("log_density", ["prior"])
        graph = density.graph
        terms = {name: term for name, term in terms.items() if name not in self._limits}
        for name in {*graph.added.log_densities, *graph.builder.derived_keys.values()} & set(terms):
            if states.intersection(walk([terms[name]], states)):
                raise InputError(f"'{name}' depends on the states, so the prior cannot be drawn.")
        shocks = [
            -0.5 * pt.sqr(each).sum() for each in (p.states for p in self._processes.values())
        ]
        total = pt.stack([*terms.values(), *density.graph.jacobians.values(), *shocks]).sum()
        return density.function([total], gradient=True)

    def chances(self, plain: np.ndarray) -> np.ndarray:
        """With which the model's limits on its states let each history stand."""
        totals = {name: self._density.graph.total(name, "log_density") for name in self._limits}
        logs = sum(self._density.evaluate(totals, plain).values(), np.zeros(len(plain)))
        return np.nan_to_num(np.exp(logs))

    def within_limits(self, points: np.ndarray) -> np.ndarray:
        """The plain points of some chains, each chain resampled evenly by those chances."""
        chains = self.plain_points(points)
        for chain in chains if self._limits else ():
            weights = np.cumsum(self.chances(chain))
            if not weights[-1] > 0:
                raise InputError(_ALWAYS_BEYOND)
            marks = (np.arange(len(chain)) + 0.5) / len(chain) * weights[-1]
            chain[:] = chain[np.searchsorted(weights, marks)]
        return chains

    def new_history(self, point: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The plain point with other states, which are drawn until they keep within the limits."""
        shocked = point.copy()
        for _ in range(_MOST_TRIES):
            shocked[self.is_state] = rng.standard_normal(self.is_state.sum())
            plain = self.plain_points(shocked)
            if not self._limits or rng.random() < self.chances(plain[None])[0]:
                return plain
        raise InputError(_ALWAYS_BEYOND)

    @cached_property
    def _sweep(self) -> Program:
        """The states that follow from a point's own, given the shocks of a second point."""
        size = self._density.start.size
        tracer = self._density.tracer(extra=size)
        outputs = {}
        for name, process in self._processes.items():
            part = self._density.slices[name]
            shocks = pt.tensor(shape=process.shape)
            tracer.values[shocks] = Slots(tracer.tape.inputs.at[size:][part].reshape(process.shape))
            outputs[part.start] = tracer.tape.offsets(tracer(process.given(shocks))).ravel()
        following = np.concatenate([outputs[start] for start in sorted(outputs)])
        return tracer.tape.finish([Slots(following)])

    def plain_points(self, points: np.ndarray) -> np.ndarray:
        """Each sweep settles one more year or step, until nothing changes."""
        size = points.shape[-1]
        rows = points.reshape(-1, points.shape[-1])
        plain = []
        for batch in np.array_split(rows, len(rows) // _AT_ONCE + 1):
            both = np.hstack([batch, batch])
            states = np.flatnonzero(self.is_state)
            for _ in range(len(states) + 1):
                before = both[:, states]
                both[:, states] = self._sweep.evaluate(both)[0]
                if np.array_equal(before, both[:, states], equal_nan=True):
                    break
            plain.append(both[:, :size])
        return np.concatenate(plain).reshape(points.shape)


def with_new_states(
    fit: Fit, draws: Sequence[int], generators: Sequence[np.random.Generator]
) -> Fit:
    """A draw for each of those, with its parameters and first year but a new history."""
    if not fit.definition.states or fit.is_incomplete:
        raise InputError(f"{fit.label} has no process to simulate. Give a fit of this model.")
    density = Density(fit.definition)
    points = {}
    for draw in set(draws):
        points[draw] = density.unconstrain({name: fit.draws[name][draw] for name in density.slices})
    forwards = Forwards(density)
    pairs = zip(draws, generators, strict=True)
    values = density.values(np.array([forwards.new_history(points[d], rng) for d, rng in pairs]))
    posterior = dataset(density, values, (1, len(draws)))
    return assemble(density, {"posterior": posterior}, {"converged": fit.converged})
