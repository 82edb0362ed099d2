"""The production model's sampling coordinates.

K has a thin ridge beside the cliff of collapse. The catch's impact on the stock has neither: it is
the logit of biomass over unfished biomass, as a geometric mean over the years.
"""

from dataclasses import replace

import pytensor.tensor as pt

from bayeshom.assessments.production.inputs import Settings
from bayeshom.engine import Tensor
from bayeshom.modelling.builder import Builder
from bayeshom.modelling.coordinates import Coordinates, Secant, by_search, log_offset, root_of
from bayeshom.population.production import Production, ProductionHistory
from bayeshom.population.production_year import Productivity


def declare(
    settings: Settings, model: Builder, dynamics: tuple[Production, ProductionHistory]
) -> None:
    production, history = dynamics
    capacity = model["carrying_capacity"]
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

    def miss(per_tonne: Tensor, *fixed: Tensor) -> Tensor:
        tonnes, unfished, target, first, process, *productivity = fixed
        stock = replace(
            production, first=first, process=process, productivity=Productivity(*productivity)
        )
        left = pt.exp(_mean_log(stock, tonnes * per_tonne) - unfished)
        return (target - left) / (target * (1 - target))

    def search(wanted: Tensor) -> Tensor:
        """In 1 / K, in which biomass is nearly linear."""
        first = production.first
        productivity = production.productivity
        target = pt.sigmoid(wanted)
        high = 10 / tonnes.max()
        usual = first * (productivity.growth + 2 / tonnes.size) / 2
        guess = pt.minimum((1 - target) * usual / tonnes.max(), high / 2)
        fixed = [tonnes, unfished, target, first, pt.as_tensor(production.process), *productivity]
        return -pt.log(root_of(miss, Secant(guess, 0, -1 / target, 0, high), fixed))

    return by_search(capacity, impact, search, may_be_steep=True)
