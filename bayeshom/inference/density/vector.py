"""The free parameters of a model as one unconstrained vector."""

from collections.abc import Container, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from bayeshom.engine import Tensor
from bayeshom.errors import InputError
from bayeshom.inference.density.graph import graph_for
from bayeshom.inference.density.starting_values import unconstrained
from bayeshom.modelling.building import data_of
from bayeshom.modelling.definition import Definition

COLLAPSED_QUANTILE = 1e-4  # of an SD's prior


def _as_vector(parts: Mapping[Tensor, np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros(0), *(part.ravel() for part in parts.values())])


class ParameterVector:
    """A model's graph and data, and where each free parameter lies in the vector."""

    def __init__(self, definition: Definition, for_sampling: bool) -> None:
        graph = graph_for(definition)
        self.definition = definition
        self.graph = graph.for_sampling if for_sampling else graph
        self.data = {self.graph.model[name]: values for name, values in data_of(definition).items()}
        for name, marks in graph.builder.fitted_marks.items():
            self.data[marks] = np.ones(marks.type.shape) - definition.left_out.get(name, 0)
        starts = unconstrained(definition, self.graph, self.data, {})
        self.shapes = {rv: start.shape for rv, start in starts.items()}
        ends = np.cumsum([0, *(start.size for start in starts.values())]).tolist()
        self.slices = dict(
            zip(self.graph.parameter_of.values(), map(slice, ends, ends[1:]), strict=True)
        )
        self.start = _as_vector(starts)
        if not self.start.size:
            raise InputError(f"{definition.where}: every parameter is fixed. Give one a prior.")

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
        return self.is_added | self.is_among(self.definition.parameter_set.estimated_spreads)

    @property
    def collapsed_below(self) -> np.ndarray:
        """For each SD, the element at which it is far below its prior. Others have no floor."""
        definition = self.definition
        plain = (name for name in definition.free if name not in self.graph.coordinates)
        sds = (name for name in plain if definition.parameters[name].is_sd)
        floors = {name: definition.resolved[name].quantile(COLLAPSED_QUANTILE) for name in sds}
        floors = {name: floor for name, floor in floors.items() if floor is not None}
        return np.where(self.is_among(floors), self.unconstrain(floors), -np.inf)

    def unconstrain(self, values: Mapping[str, Any]) -> np.ndarray:
        """The vector for parameter values in their own units; the rest take starting values."""
        return _as_vector(unconstrained(self.definition, self.graph, self.data, values))

    @property
    def other_starts(self) -> np.ndarray:
        """A row for each that the kind knows of."""
        definition = self.definition
        others = definition.kind.other_starts
        given = others(definition.settings, definition.inputs) if others else []
        points = np.array([self.unconstrain(values) for values in given])
        points = points.reshape(-1, self.start.size)
        return np.where(np.isfinite(points), points, self.start)  # a prior's bound may rule one out

    @cached_property
    def years(self) -> np.ndarray:
        """For each element of the vector, its year; zero if it has none."""
        years = np.zeros(self.start.size, int)
        coords = self.graph.model.coords
        for rv, name in self.graph.parameter_of.items():
            first = next(iter(self.graph.dims(rv.name)), None)
            labels = np.asarray(coords.get(first) or ())
            if first and first.endswith("year") and labels.shape == self.shapes[rv][:1]:
                cells = np.prod(self.shapes[rv][1:], dtype=int)
                years[self.slices[name]] = np.repeat(labels, cells) if labels.dtype == int else 0
        return years

    @cached_property
    def labels(self) -> list[str]:
        """A name for each element of the vector."""
        labels = []
        for rv, name in self.graph.parameter_of.items():
            shape = self.shapes[rv]
            coords = self.graph.model.coords
            axes = [coords.get(dim) for dim in self.graph.dims(rv.name)] + [None] * len(shape)
            for cell in np.ndindex(shape):
                index = [str(i if a is None else a[i]) for a, i in zip(axes, cell, strict=False)]
                labels.append(f"{name}[{':'.join(index)}]" if index else name)
        return labels
