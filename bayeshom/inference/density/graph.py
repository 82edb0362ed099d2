"""The terms of a PyMC model's log-density, sorted into priors, data and constraints."""

from collections import OrderedDict
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeshom.engine import Tensor
from bayeshom.engine.trace.graphs import stand_ins, substitute, without_compiler
from bayeshom.inference.density.additions import derive, is_deviations, is_lognormal
from bayeshom.inference.density.shared_tape import SharedTape
from bayeshom.modelling.builder import Builder
from bayeshom.modelling.building import build
from bayeshom.modelling.coordinates import Coordinates, Inverse
from bayeshom.modelling.definition import Definition
from bayeshom.modelling.identity import structure_of
from bayeshom.parallel import exclusively

_KEPT = 128  # an evaluation with the assessment in the loop has one for each year


@dataclass(frozen=True)
class Term:
    role: str  # "prior", "process", "data" or "constraint"
    label: str  # the series, parameter or potential that it belongs to
    log_density: Tensor  # a value for each observation or element
    objective: Tensor  # what the MAP minimises
    is_top_level: bool = False  # a prior that is a belief, and not the spread of deviations
    is_on_logs: bool = False  # a prior that is stated as a normal one on the log


class Graph:
    """Expressions in the model's own random variables, which stand for their values.

    What a user has added is expressed in those and in its own unconstrained values.
    """

    def __init__(self, builder: Builder) -> None:
        self.builder = builder
        self.model = builder.pymc
        model = builder.pymc
        declared = builder.variables.items()
        with without_compiler():
            self.added = derive(builder)
        self.parameter_of = {rv: rv.name for rv in model.free_RVs}
        self.parameter_of |= {v.random: name for name, v in declared if v.random is not None}
        self.values = {v.name: v for v in model.free_RVs + model.deterministics} | self.added.values
        self._totals: dict[tuple[str, str], Tensor] = {}
        self._set_coordinates({n: c for n, c in builder.coordinates.items() if c.suits_map})
        with without_compiler():
            self.terms = self._terms()

    @cached_property
    def for_sampling(self) -> "Graph":
        """The same terms, with the coordinates that only a sampler gains from as well."""
        if len(self.coordinates) == len(self.builder.coordinates):
            return self
        other = copy(self)
        other._set_coordinates(self.builder.coordinates)
        return other

    def _set_coordinates(self, coordinates: Mapping[str, Coordinates]) -> None:
        model = self.model
        self.coordinates = coordinates
        self.shared_tapes: dict[Any, SharedTape] = {}  # by the shapes of the data
        self.natural: dict[Tensor, Tensor] = {}  # each from its unconstrained value
        self.unconstrained: dict[Tensor, Tensor] = {}
        self.jacobians: dict[str, Tensor] = dict(self.added.jacobians)
        self.shortcuts: dict[Tensor, Tensor] = {}
        for rv in (rv for rv in model.free_RVs if rv.name in self.builder.own_names):
            value = model.rvs_to_values[rv]
            transform = model.rvs_to_transforms[rv]
            self.natural[rv] = transform.backward(value, *rv.owner.inputs) if transform else value
            self.unconstrained[rv] = self.as_pymc_takes(rv)
            if transform:
                self.jacobians[rv.name] = transform.log_jac_det(value, *rv.owner.inputs).sum()
        for name, other in coordinates.items():
            variable = self.builder.variables[name]
            rv = variable.random
            inverse = other.inverse(self.builder.coordinate_of(name))
            if rv is not variable.value:
                value = (inverse.value - variable.shift) / variable.scale
                inverse = Inverse(value, inverse.log_jacobian - np.log(variable.scale))
            del self.natural[rv]  # it now comes after all that it depends on
            self.natural[rv] = inverse.value
            self.unconstrained[rv] = other.coordinate
            self.jacobians[rv.name] = pt.sum(inverse.log_jacobian)
            self.shortcuts |= inverse.shortcuts

    def as_pymc_takes(self, rv: Tensor) -> Tensor:
        """A free variable in PyMC's own unconstrained coordinates."""
        transform = self.model.rvs_to_transforms[rv]
        return transform.forward(rv, *rv.owner.inputs) if transform else rv

    def _log_density(self, rv: Tensor, value: Tensor) -> Tensor:
        if rv.name in self.added.log_densities:
            return self.added.log_densities[rv.name]
        # PyMC may copy the graph of a parameter, and with it a random variable: see `derive`.
        parents = stand_ins(rv.owner.inputs, set(self.values.values()))
        (alone,) = substitute([rv], parents)
        blank = value.type()
        shown = {stand_in: parent for parent, stand_in in parents.items()} | {blank: value}
        return substitute([pm.logp(alone, blank)], shown)[0]

    def _terms(self) -> dict[str, Term]:
        model = self.model
        builder = self.builder
        terms = {}
        for rv, name in self.parameter_of.items():
            density = self._log_density(rv, rv)
            penalty = -density
            is_on_logs = is_lognormal(rv)
            if name in builder and builder.variables[name].penalty is not None:
                penalty = builder.variables[name].penalty
            elif is_on_logs:  # so that it peaks at its median, as one from a prior file does
                penalty -= pt.log(self.values[name])
            is_top = builder.is_top_level(name) if name in builder else not is_deviations(model, rv)
            terms[name] = Term("prior", name, density, penalty, is_top, is_on_logs)
        labels = {series.variable: name for name, series in builder.series.items()}
        for rv in model.observed_RVs:
            density = self._log_density(rv, model.rvs_to_values[rv])
            objective = builder.constants.get(rv.name, 0) - density
            terms[rv.name] = Term("data", labels.get(rv.name, rv.name), density, objective)
        for potential in model.potentials:
            role = "constraint" if potential is builder.constraint else "prior"
            role = "process" if potential.name in builder.normal_terms else role
            density = self.added.log_densities.get(potential.name, potential)
            is_top = role == "prior" and builder.is_top_level(potential.name)
            name = builder.derived_keys.get(potential.name, potential.name)
            terms[name] = Term(role, name, density, -density, is_top)
        for name, objective in builder.restated.items():
            nothing = Term("prior", name, pt.constant(0.0, dtype="float64"), objective)
            terms[name] = replace(terms.get(name, nothing), objective=objective)
        return terms

    def total(self, name: str, part: str) -> Tensor:
        if (name, part) not in self._totals:
            self._totals[name, part] = getattr(self.terms[name], part).sum()
        return self._totals[name, part]

    @cached_property
    def objective(self) -> Tensor:
        """What a MAP of all the data minimises."""
        return pt.stack([self.total(name, "objective") for name in self.terms]).sum()

    def dims(self, name: str) -> tuple[Any, ...]:
        return tuple(self.model.named_vars_to_dims.get(name, ()))

    @property
    def added_data(self) -> dict[str, np.ndarray | None]:
        """The added likelihoods, each with its years if its first dimension holds years."""
        found = {}
        coords = self.model.coords
        for rv in (rv for rv in self.model.observed_RVs if rv.name in self.added.log_densities):
            labels = coords.get(next(iter(self.dims(rv.name)), None))
            is_dated = labels is not None and set(labels) <= set(coords["year"])
            by_row = self.added.log_densities[rv.name].ndim > 0
            found[rv.name] = np.array(labels, int) if is_dated and by_row else None
        return found


_shared: OrderedDict[str, Graph] = OrderedDict()
_extended: WeakKeyDictionary[Definition, Graph] = WeakKeyDictionary()


@exclusively()
def graph_for(definition: Definition) -> Graph:
    """Definitions that differ only in their numbers share one graph.

    An extension may read those numbers as it builds, so an extended definition has its own.
    """
    if definition.extensions:
        if definition not in _extended:
            _extended[definition] = Graph(build(definition))
        return _extended[definition]
    key = structure_of(definition)
    if key not in _shared:
        _shared[key] = Graph(build(definition))
        if len(_shared) > _KEPT:
            _shared.popitem(last=False)
    _shared.move_to_end(key)
    return _shared[key]


def check_against_equations(definition: Definition) -> None:
    """Only a model's equations can refuse a covariate, a prior on a derived quantity, or the lack
    of any series to fit."""
    inputs = definition.inputs
    if definition.parameter_set.derived or inputs.covariates or not inputs.series:
        graph_for(replace(definition, extensions=()))
