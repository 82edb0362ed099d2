"""The log-density of what a user has added to a model, as PyMC itself derives and stabilises it.

PyMC copies a graph as it derives a density. The model's own variables are therefore hidden behind
stand-ins meanwhile, so that the additions stay joined to the very same variables.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.basic import conditional_logp
from pymc.logprob.transforms import IntervalTransform, LogOddsTransform, LogTransform
from pytensor.tensor.exceptions import NotScalarConstantError
from pytensor.tensor.random.basic import LogNormalRV, NormalRV
from pytensor.tensor.random.type import RandomType

from bayeshom.engine import Tensor
from bayeshom.engine.trace.graphs import stabilised, stand_ins, substitute, walk
from bayeshom.errors import InputError
from bayeshom.modelling.builder import Builder

Tensors = dict[str, Tensor]


@dataclass(frozen=True)
class Derived:
    """By name, from the model's own variables and the unconstrained values of the added ones."""

    values: Tensors  # of free variables and deterministics
    log_densities: Tensors  # of random variables and potentials
    jacobians: Tensors
    operations: set[Tensor]  # all that those compute


def _refuse_discrete(rv: Tensor) -> None:
    if not rv.dtype.startswith("float"):
        raise InputError(
            f"'{rv.name}' is discrete and not observed, and NUTS and MAP need continuous "
            "parameters. Sum it out, as pm.Mixture does, or leave out missing counts."
        )


def _refuse_draws(tensors: Mapping[str, Tensor]) -> None:
    for name, tensor in tensors.items():
        if any(isinstance(variable.type, RandomType) for variable in walk([tensor])):
            raise InputError(
                f"'{name}' contains a random draw, so it would have another value at every call. "
                "Make the draw a named variable of the model, and pass the model's variables to a "
                "scan in its non_sequences."
            )


def _log_densities(
    model: Any, hidden: Mapping[Tensor, Tensor], known: dict[Tensor, Tensor]
) -> Tensors:
    rvs = [rv for rv in model.basic_RVs if rv in hidden]
    blanks = {hidden[rv]: known[hidden[rv]].type(rv.name) for rv in rvs}
    try:
        found = conditional_logp(blanks, warn_rvs=False) if rvs else {}
    except (NotImplementedError, RuntimeError, ValueError, TypeError) as error:
        raise InputError(f"PyMC has no log-density for what was added: {error}") from error
    known |= {blank: known[rv] for rv, blank in blanks.items()}
    return {rv.name: found[blanks[hidden[rv]]] for rv in rvs}


def support(model: Any, rv: Tensor) -> tuple[float, float]:
    """A parameter's bounds, as far as they are single fixed numbers."""
    transform = model.rvs_to_transforms[rv]
    if isinstance(transform, LogTransform):
        return 0.0, np.inf
    if isinstance(transform, LogOddsTransform):
        return 0.0, 1.0
    is_interval = isinstance(transform, IntervalTransform)
    low, high = transform.args_fn(*rv.owner.inputs) if is_interval else (None, None)
    return _fixed(low, -np.inf), _fixed(high, np.inf)


def _fixed(bound: Any, otherwise: float) -> float:
    try:
        return otherwise if bound is None else float(pt.get_underlying_scalar_constant_value(bound))
    except NotScalarConstantError:
        return otherwise


def is_lognormal(rv: Tensor) -> bool:
    """Truncated or not."""
    return isinstance(getattr(rv.owner.op, "base_rv_op", rv.owner.op), LogNormalRV)


def is_deviations(model: Any, rv: Tensor) -> bool:
    """Whether a variable is a vector whose prior hangs on other parameters, or a standard normal
    one, which is how such a vector is written when it is not centred."""
    if rv.ndim == 0:
        return False
    if set(walk(rv.owner.inputs)) & set(model.free_RVs):
        return True
    if not isinstance(rv.owner.op, NormalRV):
        return False
    return [_fixed(value, np.nan) for value in rv.owner.op.dist_params(rv.owner)] == [0, 1]


def derive(builder: Builder) -> Derived:
    model = builder.pymc
    variables = [*model.basic_RVs, *model.potentials, *model.deterministics]
    added = [variable for variable in variables if variable.name not in builder.own_names]
    own = stand_ins(added, set(variables) - set(added))
    hidden = dict(zip(added, substitute(added, own), strict=True))
    known = {hidden[rv]: model.rvs_to_values[rv] for rv in model.observed_RVs if rv in hidden}
    jacobians = {}
    for rv in (rv for rv in model.free_RVs if rv in hidden):
        _refuse_discrete(rv)
        known[hidden[rv]] = value = model.rvs_to_values[rv]
        if transform := model.rvs_to_transforms[rv]:
            parameters = substitute(hidden[rv].owner.inputs, known)
            known[hidden[rv]] = transform.backward(value, *parameters)
            jacobians[rv.name] = pt.sum(transform.log_jac_det(value, *parameters))
    log_densities = _log_densities(model, hidden, known)
    log_densities |= {p.name: hidden[p] for p in model.potentials if p in hidden}
    values = {v.name: hidden[v] for v in model.free_RVs + model.deterministics if v in hidden}

    groups = (values, log_densities, jacobians)
    stable = stabilised(substitute([t for group in groups for t in group.values()], known | own))
    _refuse_draws(dict(zip((name for group in groups for name in group), stable, strict=True)))
    shown = {
        blank: model.rvs_to_values[v] if v in model.observed_RVs else v for v, blank in own.items()
    }
    joined = substitute(stable, shown)
    operations = {v for v in walk(joined, own) if v.owner and v not in own}
    results = iter(joined)
    values, log_densities, jacobians = ({name: next(results) for name in group} for group in groups)
    return Derived(values, log_densities, jacobians, operations)
