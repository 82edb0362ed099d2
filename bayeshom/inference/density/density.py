"""A model with its data, as functions of one unconstrained vector."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pytensor.tensor as pt

from bayeshom.engine import Tensor, Undefined, Unsupported
from bayeshom.engine.tape.recording import Tape
from bayeshom.engine.trace.fallback import Fallback
from bayeshom.engine.trace.tracer import Tracer
from bayeshom.errors import InputError
from bayeshom.inference.density.pymc_reference import Reference
from bayeshom.inference.density.shared_tape import SharedTape
from bayeshom.inference.density.vector import ParameterVector
from bayeshom.inference.point.optimise import has_right_gradient
from bayeshom.modelling.boundary import BoundaryChart, Chart
from bayeshom.modelling.definition import Definition

EVERYTHING = ("prior", "process", "data", "constraint")
_RAISE, _MOST_RAISES, _NO_PENALTY = 0.4, 20, 0.1
_CHECKED_POINTS, _CHECK_JITTER = 2, 0.2


class SlowPathWarning(UserWarning):
    pass


class Function(Protocol):
    def gradients(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...
    def evaluate(self, points: np.ndarray) -> list[np.ndarray]: ...


def _warn(cause: str) -> None:
    warnings.warn(
        f"{cause}, so PyTensor compiles what was added to the model. The results are the same, "
        "but fits are several times slower.",
        SlowPathWarning,
        stacklevel=1,
    )


class Density(ParameterVector):
    """An extended model is checked against PyMC as soon as it is made.

    One that `is_refit` takes its objective and values from a tape that other refits share.
    """

    def __init__(
        self,
        definition: Definition,
        *,
        for_sampling: bool = False,
        is_checked: bool = True,
        is_refit: bool = False,
    ) -> None:
        super().__init__(definition, for_sampling)
        self._shares_tape = is_refit and not definition.extensions
        self._distrusts_tape = False
        self.is_fast = True
        if definition.extensions and is_checked:
            self.passes_check(self.around_start)

    def tracer_at(self, tape: Tape, offsets: np.ndarray, unrolls: bool = False) -> Tracer:
        """One that finds the vector at those offsets."""
        return self._told_of_vector(Tracer(tape, {}, self.data, unrolls), offsets)

    def _told_of_vector(self, tracer: Tracer, offsets: np.ndarray) -> Tracer:
        tape = tracer.tape
        graph = self.graph
        for rv, name in graph.parameter_of.items():
            own = offsets[self.slices[name]].reshape(self.shapes[rv])
            tracer.values[graph.model.rvs_to_values[rv]] = tape.wrap(own)
        for rv, natural in graph.natural.items():
            tracer.values[rv] = tracer(natural)
        tracer.values |= {known: tracer(same) for known, same in graph.shortcuts.items()}
        return tracer

    def tracer(self, chart: Chart | None = None, extra: int = 0, unrolls: bool = False) -> Tracer:
        """One that knows the parameters, on a new tape with `extra` inputs after them."""
        charted = Tracer(tape := Tape(self.start.size + extra), {}, self.data)
        tracer = self.tracer_at(tape, chart.record(charted) if chart else tape.inputs.at, unrolls)
        tracer.values |= charted.values
        return tracer

    @cached_property
    def _tracer(self) -> Tracer:
        return self.tracer()

    def function(
        self, outputs: Sequence[Tensor], gradient: bool = False, chart: Chart | None = None
    ) -> Function:
        def make_tracer(extra: int) -> Tracer:
            return self.tracer(chart, extra) if chart or extra else self._tracer

        try:
            if not self._distrusts_tape:
                try:
                    tracer = make_tracer(0)
                    return tracer.tape.finish([tracer(output) for output in outputs], gradient)
                except Unsupported as operation:
                    if not self.definition.extensions:
                        raise
                    _warn(f"The fast path does not have {operation}")
            self.is_fast = False
            return Fallback(outputs, self.graph.added.operations, make_tracer, gradient)
        except (Undefined, Unsupported) as cause:
            raise InputError(f"The PyMC model cannot be fitted: {cause}.") from None

    def _of_graph(self, outputs: Sequence[Tensor], gradient: bool = False) -> Function:
        """A function of outputs that the graph itself holds, and that are the same in any refit."""

        def begin(tracer: Tracer) -> Tracer:
            return self._told_of_vector(tracer, tracer.tape.inputs.at)

        if not self._shares_tape:
            return self.function(outputs, gradient)
        tapes = self.graph.shared_tapes
        if (shapes := tuple(map(np.shape, self.data.values()))) not in tapes:
            tapes[shapes] = SharedTape(self.start.size, self.data, begin)
        program = tapes[shapes].program(outputs, gradient, self.data)
        return program or self.function(outputs, gradient)

    @cached_property
    def around_start(self) -> np.ndarray:
        noise = np.random.default_rng(0).standard_normal((_CHECKED_POINTS, self.start.size))
        return self.start + _CHECK_JITTER * noise

    @cached_property
    def _reference(self) -> Reference:
        return Reference(self.graph)

    def _difference(self, points: np.ndarray) -> str | None:
        graph = self.graph
        if found := self._reference.difference(
            self.function(self._reference.ours).evaluate(points)
        ):
            return found
        added = [*map(pt.sum, graph.added.log_densities.values()), *graph.added.jacobians.values()]
        if added and not self._distrusts_tape:
            function = self.function([pt.stack(added).sum()], gradient=True)
            if not isinstance(function, Fallback) and not has_right_gradient(
                function.gradients, points
            ):
                return "the gradient differs from the slope of the log-density"
        return None

    def passes_check(self, points: np.ndarray) -> bool:
        """Whether an extended model is PyMC's at the points. If not, PyTensor takes over."""
        if not self.definition.extensions or not (difference := self._difference(points)):
            return True
        if not self._distrusts_tape:
            self._distrusts_tape = True
            if not self._difference(points):
                _warn(f"On the fast path {difference}")
                return False
        raise InputError(
            f"The PyMC model cannot be fitted: {difference}. Sample it with pm.sample instead, "
            "and please report this."
        )

    def observed(self, rv: Tensor) -> np.ndarray:
        return np.asarray(Tracer(Tape(0), {}, self.data)(self.graph.model.rvs_to_values[rv]))

    @cached_property
    def _large_enough(self) -> np.ndarray:
        """The start, with a stock that supplies its catch with a step to spare."""
        name = self.definition.kind.log_scale
        constraint = self.graph.builder.constraint
        if name not in self.slices or constraint is None:
            return self.start
        function = self.function([-constraint, self.graph.values[name]])
        point = self.start
        for step in range(_MOST_RAISES):
            (penalty,), (log_scale,) = function.evaluate(point[None])
            is_supplied = penalty < _NO_PENALTY
            if is_supplied and not step:
                break
            raised = self.unconstrain({name: log_scale + _RAISE})
            if not np.isfinite(raised).all():  # beyond its bound
                break
            point = raised
            if is_supplied:
                break
        return point

    def viable_start(self, function: Function, start: np.ndarray | None = None) -> np.ndarray:
        """The start, moved if it lies beyond a boundary that the kind knows of."""
        start = self._large_enough if start is None else start
        boundary = self.definition.kind.boundary
        return boundary.within(start, self.slices, function.gradients) if boundary else start

    def boundary_chart(self, mode: np.ndarray, spread: np.ndarray) -> BoundaryChart | None:
        """Coordinates that follow that boundary, unless the kind's own do so already."""
        boundary = self.definition.kind.boundary
        constraint = self.graph.builder.constraint
        if not boundary or constraint is None or boundary.parameters[0] in self.graph.coordinates:
            return None
        penalty = self.function([-constraint])
        return boundary.chart(mode, spread, self.slices, lambda at: penalty.evaluate(at)[0])

    def fitted(self, name: str, values: Any) -> Any:
        """A term's values without the observations that are left out."""
        term = self.graph.terms[name]
        left_out = self.definition.left_out.get(term.label) if term.role == "data" else None
        if left_out is None:
            return values
        return np.zeros(0) if left_out.all() else values[np.flatnonzero(~left_out)]

    def totals(self, part: str, roles: Sequence[str] = EVERYTHING) -> dict[str, Tensor]:
        return {
            name: pt.sum(self.fitted(name, getattr(term, part)))
            if term.label in self.definition.left_out
            else self.graph.total(name, part)
            for name, term in self.graph.terms.items()
            if term.role in roles
        }

    def log_posterior(
        self, roles: Sequence[str] = EVERYTHING, chart: Chart | None = None
    ) -> Function:
        terms = [*self.graph.jacobians.values(), *self.totals("log_density", roles).values()]
        terms += [chart.log_jacobian] if chart else []
        return self.function([pt.stack(terms).sum()], True, chart)

    def objective(self) -> Function:
        """What the MAP minimises: no Jacobians, and no terms that depend on data alone."""
        if not self.definition.left_out:
            return self._of_graph([self.graph.objective], True)
        return self.function([pt.stack(list(self.totals("objective").values())).sum()], True)

    def terms(
        self, points: np.ndarray, part: str, role: str | None = None
    ) -> dict[str, np.ndarray]:
        terms = {n: getattr(t, part) for n, t in self.graph.terms.items() if role in (None, t.role)}
        return self.evaluate(terms, points)

    def values(
        self, points: np.ndarray, names: Sequence[str] | None = None
    ) -> dict[str, np.ndarray]:
        """Parameters and derived quantities at each point."""
        variables = self.graph.values
        return self.evaluate({n: variables[n] for n in names or variables}, points)

    def evaluate[K](self, outputs: Mapping[K, Tensor], points: np.ndarray) -> dict[K, np.ndarray]:
        """Outputs that the graph holds."""
        if not outputs:
            return {}
        results = self._of_graph(list(outputs.values())).evaluate(np.atleast_2d(points))
        return dict(zip(outputs, results, strict=True))
