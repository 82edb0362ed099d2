"""A model with its data, as functions of one unconstrained vector."""

import hashlib
import warnings
from collections.abc import Container, Mapping, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pytensor.tensor as pt

from bayeshom.engine import Tensor, Undefined, Unsupported
from bayeshom.engine.tape.recording import Tape
from bayeshom.engine.trace.fallback import Fallback
from bayeshom.engine.trace.tracer import Tracer
from bayeshom.errors import InputError
from bayeshom.inference.coordinates.collapse_boundary import Floor, find_floor
from bayeshom.inference.density.graph import graph_for
from bayeshom.inference.density.pymc_reference import Reference
from bayeshom.inference.density.starting_values import unconstrained
from bayeshom.inference.point.optimise import has_right_gradient
from bayeshom.modelling.definition import Definition

EVERYTHING = ("prior", "process", "data", "constraint")
_COLLAPSED = 1e6  # a log-density or gradient this large comes only from a vanished stock
_CHECKED_POINTS, _CHECK_JITTER = 2, 0.2


class SlowPathWarning(UserWarning):
    pass


class Function(Protocol):
    def gradients(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...
    def evaluate(self, points: np.ndarray) -> list[np.ndarray]: ...


class Chart(Protocol):
    """Other coordinates for the whole vector, in which a sampler moves more easily."""

    @property
    def log_jacobian(self) -> Tensor: ...
    def plain_points(self, points: np.ndarray) -> np.ndarray: ...
    def record(self, tracer: Tracer) -> np.ndarray:
        """The offsets of the plain vector, from the tape's inputs."""


def _as_vector(parts: Mapping[Tensor, np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros(0), *(part.ravel() for part in parts.values())])


def _warn(cause: str) -> None:
    warnings.warn(
        f"{cause}, so PyTensor compiles what was added to the model. The results are the same, "
        "but fits are several times slower.",
        SlowPathWarning,
        stacklevel=1,
    )


class Density:
    """An extended model is checked against PyMC as soon as it is made."""

    def __init__(
        self, definition: Definition, *, for_sampling: bool = False, is_checked: bool = True
    ) -> None:
        graph = graph_for(definition)
        self.definition = definition
        self.graph = graph.for_sampling if for_sampling else graph
        self.data = {self.graph.model[name]: values for name, values in definition.data.items()}
        self._distrusts_tape = False
        self.is_fast = True
        starts = unconstrained(definition, self.graph, self.data, {})
        self._shapes = {rv: start.shape for rv, start in starts.items()}
        ends = np.cumsum([0, *(start.size for start in starts.values())]).tolist()
        self.slices = dict(
            zip(self.graph.parameter_of.values(), map(slice, ends, ends[1:]), strict=True)
        )
        self.start = _as_vector(starts)
        if not self.start.size:
            raise InputError(f"{definition.where}: every parameter is fixed. Give one a prior.")
        if definition.extensions and is_checked:
            self.passes_check(self.around_start)

    def is_among(self, names: Container[str]) -> np.ndarray:
        sizes = [part.stop - part.start for part in self.slices.values()]
        return np.repeat([name in names for name in self.slices], sizes)

    @property
    def is_added(self) -> np.ndarray:
        """For each element of the vector, whether a user added it."""
        return self.is_among(self.graph.added.values)

    @property
    def may_collapse(self) -> np.ndarray:
        """The same, or whether it is the SD of a hierarchy."""
        return self.is_added | self.is_among(self.definition.estimated_spreads)

    def unconstrain(self, values: Mapping[str, Any]) -> np.ndarray:
        """The vector for parameter values in their own units; the rest take starting values."""
        return _as_vector(unconstrained(self.definition, self.graph, self.data, values))

    @cached_property
    def years(self) -> np.ndarray:
        """For each element of the vector, its year; zero if it has none."""
        years = np.zeros(self.start.size, int)
        coords = self.graph.model.coords
        for rv, name in self.graph.parameter_of.items():
            first = next(iter(self.graph.dims(rv.name)), None)
            labels = np.asarray(coords.get(first) or ())
            if first and first.endswith("year") and labels.shape == self._shapes[rv][:1]:
                cells = np.prod(self._shapes[rv][1:], dtype=int)
                years[self.slices[name]] = np.repeat(labels, cells) if labels.dtype == int else 0
        return years

    def tracer_at(self, tape: Tape, offsets: np.ndarray, unrolls: bool = False) -> Tracer:
        """One that finds the vector at those offsets."""
        tracer = Tracer(tape, {}, self.data, unrolls)
        graph = self.graph
        for rv, name in graph.parameter_of.items():
            own = offsets[self.slices[name]].reshape(self._shapes[rv])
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

    def not_finite(self, problem: str) -> InputError:
        """The error for a model that cannot start, naming an added term if that is the cause."""
        terms = self.terms(self.start, "log_density")
        cure = (
            "The stock probably cannot supply the catch: check the units of the catch, and the "
            "priors and fixed values."
        )
        if self.definition.states:
            bad = [n for n, values in terms.items() if not np.isfinite(values).all()]
            cure = "".join(f"'{name}' has no density. " for name in bad[:1])
            cure += "Check the fixed values: no SD can be zero, and no correlation one."
        if added := [n for n in self.graph.added.log_densities if not np.isfinite(terms[n]).all()]:
            cure = (
                f"'{added[0]}' has no density there: a parameter of it is not valid, or a value is "
                "missing or outside its range. Correct that, or give an initval."
            )
        for name, prior in self.definition.resolved.items():
            if prior.parents and name in terms and not np.isfinite(terms[name]).all():
                cure = f"The prior of '{name}' has no density: check {' and '.join(prior.parents)}."
        doubts = "".join(f"\nWarning: {line}" for line in self.definition.prior_warnings)
        return InputError(f"{self.definition.where}: {problem}. {cure}{doubts}")

    @property
    def _collapse_depends_on(self) -> tuple[str, str]:
        return self.definition.kind.collapse_depends_on or ("", "")

    def viable_start(self, function: Function, start: np.ndarray | None = None) -> np.ndarray:
        """The start, with a larger stock if it collapses under the catches."""
        start = self.start if start is None else start
        if (scale := self._collapse_depends_on[0]) not in self.slices:
            return start
        points = np.tile(start, (4, 1))
        points[:, self.slices[scale].start] += np.arange(4)
        values, slopes = function.gradients(points)
        with np.errstate(invalid="ignore"):
            return np.asarray(points[np.argmax(np.abs(values + slopes.sum(axis=1)) < _COLLAPSED)])

    def floor(self, mode: np.ndarray, spread: np.ndarray) -> Floor | None:
        if self._collapse_depends_on[0] in self.graph.coordinates:
            return None  # which follow the edge exactly
        scale, productivity = (
            self.slices[name].start if name in self.slices else None
            for name in self._collapse_depends_on
        )
        if scale is None or self.graph.builder.constraint is None:
            return None
        constraint = self.function([-self.graph.builder.constraint])
        return find_floor(lambda at: constraint.evaluate(at)[0], mode, spread, scale, productivity)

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
        if not outputs:
            return {}
        results = self.function(list(outputs.values())).evaluate(np.atleast_2d(points))
        return dict(zip(outputs, results, strict=True))

    @cached_property
    def labels(self) -> list[str]:
        """A name for each element of the vector."""
        labels = []
        for rv, name in self.graph.parameter_of.items():
            shape = self._shapes[rv]
            coords = self.graph.model.coords
            axes = [coords.get(dim) for dim in self.graph.dims(rv.name)] + [None] * len(shape)
            for cell in np.ndindex(shape):
                index = [str(i if a is None else a[i]) for a, i in zip(axes, cell, strict=False)]
                labels.append(f"{name}[{':'.join(index)}]" if index else name)
        return labels


def digest_of(definition: Definition) -> str:
    """Tells extensions apart by what they compute, as their code cannot be compared."""
    density = Density(definition, is_checked=False)
    graph = density.graph
    added = density.graph.added
    found = hashlib.sha256(repr([*added.values, *added.log_densities]).encode())
    outputs = [*graph.natural, *added.values.values(), *added.log_densities.values()]
    for values in density.function(outputs).evaluate(density.around_start):
        found.update(np.asarray(values, float).tobytes())
    for rv in graph.model.observed_RVs:
        found.update(density.observed(rv).tobytes())
    return found.hexdigest()[:16]
