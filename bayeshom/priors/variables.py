"""Priors as PyMC variables, with every number held in `pm.Data` so that refits can swap it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeshom.engine import Tensor
from bayeshom.priors.families import POSITIVE, REAL
from bayeshom.priors.prior import Prior


@dataclass(frozen=True)
class Variable:
    """A parameter's value, which is shift + scale × its random variable unless it is fixed.

    `penalty` is what the prior adds to the MAP objective, where that is not minus its log-density.
    """

    value: Tensor
    random: Tensor | None = None
    penalty: Tensor | None = None
    shift: Tensor = 0.0
    scale: Tensor = 1.0


def prior_data_name(name: str, key: str) -> str:
    return f"{name}_prior_{key}"


def prior_data(name: str, prior: Prior) -> dict[str, np.ndarray]:
    """The numbers of a prior, under their names in the model."""
    return {
        prior_data_name(name, key): np.asarray(value, float)
        for key, value in prior.values.items()
        if not isinstance(value, str)
    }


def prior_structure(prior: Prior) -> tuple[object, ...]:
    """Everything about a prior that shapes the model's graph."""
    shapes = [v if isinstance(v, str) else np.shape(v) for v in prior.values.values()]
    links = (prior.noncentered, prior.correlated_with, prior.correlation)
    return prior.distribution, prior.bounds, *links, *shapes


def conditional_normal(
    own: Mapping[str, Any], partner: Mapping[str, Any], partner_value: Any, correlation: float
) -> dict[str, Any]:
    """One of two correlated normal variables, given the other."""
    standard = (partner_value - partner["mu"]) / partner["sigma"]
    return {
        "mu": own["mu"] + correlation * own["sigma"] * standard,
        "sigma": own["sigma"] * np.sqrt(1 - correlation**2),
    }


def create_variable(
    name: str, prior: Prior, dims: tuple[str, ...], earlier: Mapping[str, Variable]
) -> Variable:
    """Add a parameter to the current model. `earlier` holds the parameters that it may name."""
    model = pm.modelcontext(None)
    shape = tuple(len(model.coords[dim]) for dim in dims)
    for key, number in prior_data(name, prior).items():
        pm.Data(key, number, shape=number.shape)
    values = {
        key: earlier[value].value if isinstance(value, str) else model[prior_data_name(name, key)]
        for key, value in prior.values.items()
    }
    if prior.is_fixed:
        return Variable(pt.broadcast_to(values["value"], shape))
    if partner := prior.correlated_with:
        theirs = {key: model[prior_data_name(partner, key)] for key in ("mu", "sigma")}
        values = conditional_normal(values, theirs, earlier[partner].value, prior.correlation)

    size = {"dims": dims, "shape": shape} if dims else {}
    family = prior.distribution
    low, high = prior.support
    raw = f"{name}_raw"
    if prior.noncentered:
        random = pm.Normal(raw, **size)
        shift = values["mu"]
        scale = values["sigma"]
    elif family == "Beta" and prior.bounds:
        random = pm.Beta(raw, **values, **size)
        shift = low
        scale = high - low
    elif family == "Flat" and np.isinf(high - low) and prior.support not in (REAL, POSITIVE):
        shift, scale = (low, 1.0) if np.isfinite(low) else (high, -1.0)
        random = pm.HalfFlat(raw, **size)
    else:
        random = _random_variable(name, prior, values, size)
        return Variable(random, random, _penalty(prior, random, values))
    value = pm.Deterministic(name, shift + scale * random, dims=dims or None)
    penalty = 0.5 * random**2 if prior.noncentered else None
    return Variable(value=value, random=random, penalty=penalty, shift=shift, scale=scale)


def _penalty(prior: Prior, value: Tensor, values: Mapping[str, Tensor]) -> Tensor | None:
    """Priors as ADMB programs write them: no constants, and a LogNormal as normal on the log."""
    if prior.distribution in ("Flat", "Uniform"):
        return pt.constant(0.0)
    if prior.distribution not in ("Normal", "LogNormal"):
        return None
    value = pt.log(value) if prior.distribution == "LogNormal" else value
    penalty = 0.5 * ((value - values["mu"]) / values["sigma"]) ** 2
    return penalty + pt.log(values["sigma"]) if isinstance(prior.values["sigma"], str) else penalty


def _random_variable(name: str, prior: Prior, values: dict[str, Any], size: dict[str, Any]) -> Any:
    low, high = prior.support
    if prior.distribution in ("Flat", "Uniform"):
        if np.isfinite(high - low):
            return pm.Uniform(name, low, high, **size)
        return (pm.Flat if prior.support == REAL else pm.HalfFlat)(name, **size)
    family = getattr(pm, prior.distribution)
    if prior.bounds is None:
        return family(name, **values, **size)
    lower, upper = (bound if np.isfinite(bound) else None for bound in prior.bounds)
    if prior.distribution == "Normal":
        return pm.TruncatedNormal(name, **values, lower=lower, upper=upper, **size)
    return pm.Truncated(name, family.dist(**values), lower=lower, upper=upper, **size)
