"""A point fit that starts from an earlier one, and skips the errors. For loops of many refits."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeshom.inference.point.estimation import objective_for, starting_points
from bayeshom.inference.point.minima import STOCK_SIZES, judge
from bayeshom.inference.results.fit import Fit
from bayeshom.modelling.definition import Definition
from bayeshom.parallel import exclusively, one_thread

_FRESH_STARTS = 3
_SHORT_STEP = 0.01  # without errors to work out, the Hessian need not be that of the very minimum
_LEAP = 3.0  # a revision of stock size by this factor may be a step to another minimum


@dataclass(frozen=True)
class Estimate:
    values: Mapping[str, np.ndarray]  # parameters and quantities, as a single draw
    coords: Mapping[str, Any]
    on_bounds: frozenset[str]  # the parameters that a search could not bring back

    @classmethod
    def of(cls, fit: Fit) -> "Estimate":
        values = {name: fit.draws[name] for name in fit.draws if name not in fit.added}
        stuck = frozenset(label.partition("[")[0] for label in fit.run["on_bounds"])
        return cls(values, fit.definition.inputs.coords, stuck)

    def revision_of(self, earlier: "Estimate") -> float:
        """The factor, up or down, by which this revises the earlier fit's last stock size."""
        size = next(name for name in STOCK_SIZES if name in self.values)
        before = earlier.values[size][0]
        return float(np.exp(abs(np.log(self.values[size][0, len(before) - 1] / before[-1]))))

    def start_for(self, definition: Definition) -> dict[str, np.ndarray]:
        """A new year or year class starts at the value of the last one."""
        starts = {}
        for name in (n for n in definition.free if n in self.values and n not in self.on_bounds):
            starts[name] = self.values[name][0]
            for axis, dim in enumerate(definition.parameters[name].dims):
                known = {label: at for at, label in enumerate(self.coords[dim])}
                positions = [known.get(label, -1) for label in definition.inputs.coords[dim]]
                starts[name] = starts[name].take(positions, axis)
        return starts


@exclusively()
def refit_from(definition: Definition, earlier: Estimate) -> Estimate | None:
    """A minimum that passes a MAP's tests. If the earlier fit leads to none, or to a very
    different stock, fresh starts follow and the lowest is taken."""
    objective = objective_for(definition, is_refit=True)
    objective.same_within = _SHORT_STEP
    density = objective.density
    own = [name for name in density.graph.values if name in density.graph.builder.own_names]

    def converged(start: np.ndarray) -> list[tuple[float, Estimate]]:
        if not (found := objective.minimum_from(start)):
            return []
        problems, bounds, _ = judge(objective, found)
        if problems:
            return []
        stuck = frozenset(density.labels[at].partition("[")[0] for at in bounds)
        estimate = Estimate(density.values(found.point, own), definition.inputs.coords, stuck)
        return [(found.value, estimate)]

    with one_thread(), np.errstate(all="ignore"):
        warm = density.unconstrain(earlier.start_for(definition))
        warm = np.where(np.isfinite(warm), warm, density.start)
        minima = converged(density.viable_start(objective.function, warm))
        if not (minima and minima[0][1].revision_of(earlier) < _LEAP):
            for start in starting_points(objective, 0, _FRESH_STARTS):
                minima += converged(start)
    return min(minima, key=lambda found: found[0])[1] if minima else None
