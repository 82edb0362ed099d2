"""States simulated forwards from their processes."""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt

from bayeshom.engine.tape.recording import Slots
from bayeshom.engine.trace.graphs import walk
from bayeshom.errors import InputError
from bayeshom.inference.density.density import Density, Function
from bayeshom.inference.results.assemble import assemble, dataset
from bayeshom.inference.results.fit import Fit

_AT_ONCE = 50


class Forwards:
    """Points that hold standard normal numbers in place of their states, as the prior has them."""

    def __init__(self, density: Density) -> None:
        self._density = density
        self._processes = density.graph.builder.processes
        self.is_state = density.is_among(self._processes)

    def log_prior(self) -> Function:
        density = self._density
        states = {p.states for p in self._processes.values()}
        terms = density.totals("log_density", ["prior"])
        graph = density.graph
        for name in {*graph.added.log_densities, *graph.builder.derived_keys.values()} & set(terms):
            if states.intersection(walk([terms[name]], states)):
                raise InputError(f"'{name}' depends on the states, so the prior cannot be drawn.")
        shocks = [
            -0.5 * pt.sqr(each).sum() for each in (p.states for p in self._processes.values())
        ]
        total = pt.stack([*terms.values(), *density.graph.jacobians.values(), *shocks]).sum()
        return density.function([total], gradient=True)

    def plain_points(self, points: np.ndarray) -> np.ndarray:
        """Each sweep settles one more year or step, until nothing changes."""
        size = points.shape[-1]
        rows = points.reshape(-1, points.shape[-1])
        tracer = self._density.tracer(extra=size)
        outputs = {}
        for name, process in self._processes.items():
            part = self._density.slices[name]
            shocks = pt.tensor(shape=process.shape)
            tracer.values[shocks] = Slots(tracer.tape.inputs.at[size:][part].reshape(process.shape))
            outputs[part.start] = tracer.tape.offsets(tracer(process.given(shocks))).ravel()
        following = np.concatenate([outputs[start] for start in sorted(outputs)])
        program = tracer.tape.finish([Slots(following)])
        plain = []
        for batch in np.array_split(rows, len(rows) // _AT_ONCE + 1):
            both = np.hstack([batch, batch])
            states = np.flatnonzero(self.is_state)
            for _ in range(len(states) + 1):
                before = both[:, states]
                both[:, states] = program.evaluate(both)[0]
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
    shocked = np.array([points[draw] for draw in draws])
    shocked[:, forwards.is_state] = [g.standard_normal(forwards.is_state.sum()) for g in generators]
    values = density.values(forwards.plain_points(shocked))
    posterior = dataset(density, values, (1, len(draws)))
    return assemble(density, {"posterior": posterior}, {"converged": fit.converged})
