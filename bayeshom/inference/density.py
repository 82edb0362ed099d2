"""A model with its data, as functions of one unconstrained vector."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point

from bayeshom.assessments.builder import Builder
from bayeshom.assessments.definition import Definition
from bayeshom.errors import InputError
from bayeshom.inference import machine
from bayeshom.inference.fallback import CompiledByPyTensor
from bayeshom.inference.floor import Floor, find_floor
from bayeshom.inference.graph import Graph, graph_for
from bayeshom.inference.tape import Slots, Tape
from bayeshom.inference.trace import Tracer, Unsupported
from bayeshom.priors.variables import Tensor

EVERYTHING = ("prior", "data", "constraint")
_COLLAPSED = 1e6  # a log-density or gradient this large comes only from a vanished stock


class SlowPathWarning(UserWarning):
    pass


class Function(Protocol):
    def gradients(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...
    def evaluate(self, points: np.ndarray) -> list[np.ndarray]: ...


class Density:
    def __init__(self, definition: Definition, builder: Builder | None = None) -> None:
        """With a `builder`, its model is used as it now stands, whatever a user has added."""
        self.definition = definition
        self.is_edited = builder is not None and definition.is_edited_in(builder)
        self.graph = Graph(builder) if builder and self.is_edited else graph_for(definition)
        self._data = {} if self.is_edited else definition.data
        self.slices: dict[str, slice] = {}
        self._shapes: dict[Tensor, tuple[int, ...]] = {}
        self.start = self.unconstrain({})
        if not self.start.size:
            raise InputError(f"{definition.where}: every parameter is fixed. Give one a prior.")

    def _start_of(self, name: str) -> np.ndarray:
        """The model's own starting value, unless the prior all but rules it out."""
        prior, start = self.definition.resolved[name], self.definition.parameters[name].start
        least, middle, most = (prior.quantile(level) for level in (0.001, 0.5, 0.999))
        if middle is not None:
            return np.where((start > least) & (start < most), start, middle)
        low, high = prior.support
        inside = low + max(abs(low), 1e-3) if np.isfinite(low) else high - max(abs(high), 1e-3)
        return np.where((start > low) & (start < high), start, inside)

    def unconstrain(self, values: Mapping[str, Any]) -> np.ndarray:
        """The vector for parameter values in their own units; the rest take starting values."""
        graph, parts, position = self.graph, [], 0
        known = Tracer(Tape(0), {}, self._data)
        for rv, name in graph.parameter_of.items():
            if variable := graph.builder.variables.get(name):
                shift, scale = (known(pt.as_tensor(v)) for v in (variable.shift, variable.scale))
                value = values[name] if name in values else self._start_of(name)
                shape = self.definition.shape_of(self.definition.parameters[name])
                known.values[rv] = np.broadcast_to((value - shift) / scale, shape).astype(float)
            else:
                known.values[rv] = np.asarray(values.get(name, known(support_point(rv))), float)
        for rv, name in graph.parameter_of.items():
            free = np.asarray(known(graph.unconstrained[rv]), float)
            self._shapes[rv], self.slices[name] = free.shape, slice(position, position + free.size)
            position += free.size
            parts.append(free.ravel())
        return np.concatenate([np.zeros(0), *parts])

    def _trace(self, floor: Floor | None) -> tuple[Tracer, list[Tensor]]:
        """A tracer that knows the parameters, and the Jacobian of the floor's coordinates."""
        tape = Tape(self.start.size)
        tracer, offsets, jacobians = (
            Tracer(tape, {}, self._data),
            tape.inputs.at.copy(),
            list[Tensor](),
        )
        if floor:
            pair = [pt.dscalar(), pt.dscalar()]
            for variable, position in zip(pair, (floor.scale, floor.productivity), strict=True):
                tracer.values[variable] = tape.wrap(offsets[position])
            plain, *jacobians = floor.to_plain(*pair)
            offsets[floor.scale] = tape.offsets(tracer(plain))
        for rv, natural in self.graph.natural.items():
            own = offsets[self.slices[self.graph.parameter_of[rv]]].reshape(self._shapes[rv])
            tracer.values[self.graph.model.rvs_to_values[rv]] = Slots(own)
            tracer.values[rv] = tracer(natural)
        tracer.values |= {known: tracer(same) for known, same in self.graph.shortcuts.items()}
        return tracer, jacobians

    @cached_property
    def _tracer(self) -> Tracer:
        return self._trace(None)[0]

    def function(self, outputs: Sequence[Tensor], tracer: Tracer | None = None) -> Function:
        try:
            tracer = tracer or self._tracer
            return tracer.tape.finish([tracer(output) for output in outputs])
        except Unsupported as operation:
            warnings.warn(
                f"{operation} is not on bayeshom's fast path, so PyTensor compiles the model. "
                "The results are the same, but this can take minutes.",
                SlowPathWarning,
                stacklevel=2,
            )
            return CompiledByPyTensor(self.graph, outputs, self._shapes, self._data)

    def viable_start(self, function: Function) -> np.ndarray:
        """The start, with a larger stock if the usual one collapses under the catches."""
        points = np.tile(self.start, (4, 1))
        if (scale := (self.definition.kind.collapse_depends_on or ("",))[0]) in self.slices:
            points[:, self.slices[scale].start] += np.arange(4)
        values, slopes = function.gradients(points)
        return np.asarray(points[np.argmax(np.abs(values + slopes.sum(axis=1)) < _COLLAPSED)])

    def floor(self, mode: np.ndarray, spread: np.ndarray) -> Floor | None:
        scale, productivity = (
            self.slices[name].start if name in self.slices else None
            for name in self.definition.kind.collapse_depends_on or ("", "")
        )
        if scale is None:
            return None
        constraint = self.function([self.graph.total("catch_not_taken", "objective")])
        return find_floor(lambda at: constraint.evaluate(at)[0], mode, spread, scale, productivity)

    def _total(
        self,
        part: str,
        roles: Sequence[str],
        extra: Sequence[Tensor] = (),
        tracer: Tracer | None = None,
    ) -> Function:
        terms = list(extra)
        for name, term in self.graph.terms.items():
            left_out = self.definition.left_out.get(name.removesuffix("_observed"))
            if term.role == "data" and "data" in roles and left_out is not None:
                if not left_out.all():
                    terms.append(getattr(term, part)[np.flatnonzero(~left_out)].sum())
            elif term.role in roles:
                terms.append(self.graph.total(name, part))
        function = self.function([pt.stack(terms).sum()], tracer)
        code = getattr(function, "code", np.zeros((0, machine.WIDTH)))
        if ((code[:, 0] == machine.RECURSION) & (code[:, 6] == 0)).any():
            raise InputError(
                "MSY and its F and SSB have no gradient, so no term can depend on them."
            )
        return function

    def log_posterior(
        self, roles: Sequence[str] = EVERYTHING, floor: Floor | None = None
    ) -> Function:
        tracer, jacobians = self._trace(floor) if floor else (None, [])
        return self._total(
            "log_density", roles, [*self.graph.jacobians.values(), *jacobians], tracer
        )

    def objective(self) -> Function:
        """What the MAP minimises: no Jacobians, and no terms that depend on data alone."""
        return self._total("objective", EVERYTHING)

    def terms(
        self, points: np.ndarray, part: str, role: str | None = None
    ) -> dict[str, np.ndarray]:
        terms = {n: getattr(t, part) for n, t in self.graph.terms.items() if role in (None, t.role)}
        return self._evaluate(terms, points)

    def values(
        self, points: np.ndarray, names: Sequence[str] | None = None
    ) -> dict[str, np.ndarray]:
        """Parameters and derived quantities at each point."""
        model = self.graph.model
        variables = {v.name: v for v in model.free_RVs + model.deterministics}
        return self._evaluate({n: variables[n] for n in names or variables}, points)

    def _evaluate(self, outputs: Mapping[str, Tensor], points: np.ndarray) -> dict[str, np.ndarray]:
        if not outputs:
            return {}
        results = self.function(list(outputs.values())).evaluate(np.atleast_2d(points))
        return dict(zip(outputs, results, strict=True))

    @cached_property
    def labels(self) -> list[str]:
        """A name for each element of the vector."""
        labels = []
        for rv, name in self.graph.parameter_of.items():
            shape, coords = self._shapes[rv], self.graph.model.coords
            axes = [coords.get(dim) for dim in self.graph.dims(rv.name)] or [None] * len(shape)
            for cell in np.ndindex(shape):
                index = [str(i if a is None else a[i]) for a, i in zip(axes, cell, strict=True)]
                labels.append(f"{name}[{':'.join(index)}]" if index else name)
        return labels
