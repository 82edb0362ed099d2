"""SPiCT's sampling coordinates.

Over the years of an index, production must nearly balance fishing. In the logs of r, K and q that
is a thin, curved sheet. With b the mean depletion and F the mean F that the index implies, and
p = shape - 1, the sampler moves these in place of log r and log K:

    log of the restoring rate,  R = r b^p
    the balance,                u = r (1 - b^p) / p - F

The sheet is then flat. The states of depletion are taken relative to b.
"""

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt

from bayeshom.assessments.spict.grid import CATCH, indices_of
from bayeshom.assessments.spict.settings import Settings
from bayeshom.engine import Tensor
from bayeshom.modelling.builder import Builder
from bayeshom.modelling.coordinates import Coordinates, Inverse, log_offset
from bayeshom.modelling.declaration import values_name
from bayeshom.population.production_year import nonzero
from bayeshom.priors.families import POSITIVE

_GROWTH, _CAPACITY = "intrinsic_growth", "carrying_capacity"


def _levels(settings: Settings, model: Builder) -> tuple[Tensor, Tensor]:
    """The mean biomass and F that the longest index implies, less the bias of its noise."""
    series = max(indices_of(model.inputs), key=lambda each: len(each.years))
    biomass = model.pymc[values_name(series.name)] / model[settings.catchability_of(series.name)]
    nearest = np.abs(model.series[CATCH].years - series.years[:, None]).argmin(axis=1)
    catch = model.pymc[values_name(CATCH)][nearest]
    bias = pt.exp(model[settings.sigma_of(series.name)] ** 2 / 2)
    return biomass.mean() / bias, (catch / biomass).mean() / bias


def _sample_balance(model: Builder, biomass: Tensor, f: Tensor) -> None:
    """With y = p (F + u) / R, the balance gives -p log b = log(1 + y). Where y is negative, y
    itself stands in for that log, so that every u has a b."""
    power = nonzero(model["shape"] - 1)
    log_depletion = pt.log(biomass / model[_CAPACITY])
    log_rate = pt.log(model[_GROWTH]) + power * log_depletion
    bent = -power * log_depletion
    balance = pt.where(bent > 0, pt.expm1(bent), bent) * pt.exp(log_rate) / power - f

    def capacity_at(balance: Tensor) -> Inverse:
        log_rate = model.coordinate_of(_GROWTH)
        y = power * (f + balance) * pt.exp(-log_rate)
        of_positive = pt.log1p(pt.maximum(y, 0))
        log_capacity = pt.log(biomass) + pt.where(y > 0, of_positive, y) / power
        return Inverse(pt.exp(log_capacity), log_capacity - log_rate - of_positive)

    model.sample_as(_CAPACITY, Coordinates(balance, capacity_at, POSITIVE))
    model.sample_as(_GROWTH, log_offset(model[_GROWTH], -power * log_depletion))


def declare(settings: Settings, model: Builder, built: None) -> None:
    if not all(model.ranges_over(name, POSITIVE) for name in (_GROWTH, _CAPACITY)):
        return
    biomass, f = _levels(settings, model)
    _sample_balance(model, biomass, f)
    level = pt.log(biomass / model[_CAPACITY])
    model.sample_as("initial_depletion", log_offset(model["initial_depletion"], level))
    relative = model["log_depletion"] - level
    model.sample_as("log_depletion", Coordinates(relative, lambda own: Inverse(own + level)))
    for name, own in model.coordinates.items():
        model.coordinates[name] = replace(own, suits_map=False)
