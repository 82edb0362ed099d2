"""The terms of a PyMC model's log-density, sorted into priors, data and constraints."""

from collections import OrderedDict
from dataclasses import dataclass
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayeshom.assessments.builder import Builder
from bayeshom.assessments.definition import Definition
from bayeshom.priors.variables import Tensor

_KEPT = 16


@dataclass(frozen=True)
class Term:
    role: str  # "prior", "data" or "constraint"
    log_density: Tensor  # a value for each observation or element
    objective: Tensor  # what the MAP minimises


class Graph:
    """Expressions in the model's random variables, which stand for their values."""

    def __init__(self, builder: Builder) -> None:
        self.builder, self.model = builder, builder.model
        model = builder.model
        declared = {
            v.random: (n, v.penalty) for n, v in builder.variables.items() if v.random is not None
        }
        self.parameter_of = {rv: declared.get(rv, (rv.name,))[0] for rv in model.free_RVs}
        self.terms: dict[str, Term] = {}
        self.natural: dict[Tensor, Tensor] = {}  # each from its unconstrained value
        self.unconstrained: dict[Tensor, Tensor] = {}
        self._totals: dict[tuple[str, str], Tensor] = {}
        self.jacobians: dict[Tensor, Tensor] = {}
        for rv in model.free_RVs:
            value, transform = model.rvs_to_values[rv], model.rvs_to_transforms[rv]
            self.natural[rv] = transform.backward(value, *rv.owner.inputs) if transform else value
            self.unconstrained[rv] = transform.forward(rv, *rv.owner.inputs) if transform else rv
            if transform:
                self.jacobians[rv] = transform.log_jac_det(value, *rv.owner.inputs).sum()
            density, penalty = pm.logp(rv, rv, warn_rvs=False), declared.get(rv, (None, None))[1]
            objective = -density if penalty is None else penalty
            self.terms[self.parameter_of[rv]] = Term("prior", density, objective)
        named = [v.name for v in model.free_RVs + model.deterministics]
        self.added = [name for name in named if name not in builder.own_names]  # by a user
        self.shortcuts: dict[Tensor, Tensor] = {}
        for name, other in builder.coordinates.items():
            rv = builder[name]
            inverse = other.inverse(model.rvs_to_values[rv])
            del self.natural[rv]  # it now comes after all that it depends on
            self.natural[rv], self.unconstrained[rv] = inverse.value, other.coordinate
            self.jacobians[rv] = pt.sum(inverse.log_jacobian)
            self.shortcuts |= inverse.shortcuts
        for rv in model.observed_RVs:
            density = pm.logp(rv, model.rvs_to_values[rv], warn_rvs=False)
            self.terms[rv.name] = Term("data", density, builder.constants.get(rv.name, 0) - density)
        for potential in model.potentials:
            role = "constraint" if potential.name == "catch_not_taken" else "prior"
            self.terms[potential.name] = Term(role, potential, -potential)

    def total(self, name: str, part: str) -> Tensor:
        if (name, part) not in self._totals:
            self._totals[name, part] = getattr(self.terms[name], part).sum()
        return self._totals[name, part]

    def dims(self, name: str) -> tuple[Any, ...]:
        return tuple(self.model.named_vars_to_dims.get(name, ()))


_graphs: OrderedDict[str, Graph] = OrderedDict()


def graph_for(definition: Definition) -> Graph:
    """Definitions that differ only in their numbers share one graph."""
    key = definition.structure
    if key not in _graphs:
        _graphs[key] = Graph(definition.build())
        if len(_graphs) > _KEPT:
            _graphs.popitem(last=False)
    _graphs.move_to_end(key)
    return _graphs[key]
