"""The production model's sampling coordinates.

K has a thin ridge beside the cliff of collapse. The catch's impact on the stock has neither: it is
the logit of biomass over unfished biomass, as a geometric mean over the years.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad as held
from pytensor.scan.utils import until

from bayeshom.assessments.production.inputs import Settings
from bayeshom.engine import Tensor
from bayeshom.modelling.builder import Builder
from bayeshom.modelling.coordinates import Coordinates, Inverse, log_offset
from bayeshom.population.production import History, Production
from bayeshom.population.production_year import Productivity
from bayeshom.priors.prior import POSITIVE

_STEP, _TOLERANCE, _MOST_STEPS = 1e-6, 1e-5, 80


def declare(settings: Settings, model: Builder, dynamics: tuple[Production, History]) -> None:
    (production, history), capacity = dynamics, model["carrying_capacity"]
    if "initial_depletion" in model:
        model.sample_as("carrying_capacity", _by_impact(production, model.data("catch"), capacity))
    for name in model.series:
        biomass = capacity * history.fished[model.rows(name)]
        model.sample_as(f"q_{name}", log_offset(model[f"q_{name}"], -pt.log(biomass).mean()))


def _mean_log(production: Production, catch: Tensor) -> Tensor:
    return pt.log(production.history(catch).depletion[1:]).mean()


def _by_impact(production: Production, tonnes: Tensor, capacity: Tensor) -> Coordinates:
    unfished = _mean_log(production, pt.zeros_like(tonnes))

    def impact(log_capacity: Tensor) -> Tensor:
        return -pt.log(pt.expm1(unfished - _mean_log(production, tonnes * pt.exp(-log_capacity))))

    def slope(log_capacity: Tensor) -> Tensor:
        return (impact(log_capacity + _STEP) - impact(log_capacity)) / _STEP

    def inverse(wanted: Tensor) -> Inverse:
        """A search without a gradient finds the root; one Newton step from there carries it."""
        root = held(_search(production, tonnes, unfished, pt.sigmoid(wanted)))
        found = root - (impact(root) - wanted) / held(slope(root))
        return Inverse(pt.exp(found), found - pt.log(slope(found)))

    return Coordinates(impact(pt.log(capacity)), inverse, POSITIVE)


def _search(production: Production, tonnes: Tensor, unfished: Tensor, target: Tensor) -> Tensor:
    """Log K, by secant steps inside a bracket on 1 / K, in which biomass is nearly linear."""

    def is_found(miss: Tensor, target: Tensor) -> Tensor:
        return abs(miss) < _TOLERANCE * target * (1 - target)

    def step(
        new: Tensor, old: Tensor, old_miss: Tensor, low: Tensor, high: Tensor, *fixed: Tensor
    ) -> Any:
        tonnes, unfished, target, first, process, *productivity = fixed
        stock = replace(
            production, first=first, process=process, productivity=Productivity(*productivity)
        )
        miss = pt.exp(_mean_log(stock, tonnes * new) - unfished) - target
        low, high = pt.where(miss > 0, new, low), pt.where(miss > 0, high, new)
        secant = new - miss * (new - old) / (miss - old_miss)
        inside = (low < secant) & (secant < high)
        better = pt.where(
            inside | is_found(miss, target), secant, (low + pt.minimum(high, 3 * new)) / 2
        )
        return (better, new, miss, low, high), until(is_found(miss, target))

    high, zero = 10 / tonnes.max(), pt.zeros((), "float64")
    usual = production.first * (production.productivity.growth + 2 / tonnes.size) / 2 / tonnes.max()
    root, _, miss, _, _ = pytensor.scan(
        step,
        outputs_info=[pt.minimum((1 - target) * usual, high / 2), zero, 1 - target, zero, high],
        non_sequences=[
            tonnes,
            unfished,
            target,
            production.first,
            pt.as_tensor(production.process),
            *production.productivity,
        ],
        n_steps=_MOST_STEPS,
        return_updates=False,
    )
    return pt.where(is_found(miss[-1], target), -pt.log(root[-1]), np.nan)
