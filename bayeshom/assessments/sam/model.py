"""SAM: numbers and F at age are states, and the catches and surveys are observations of them.

log N(y) ~ Normal(the survivors and recruits of y - 1)      processes.next_numbers
log F(y) ~ Normal(log F(y - 1))                             processes.random_walk
log observation ~ Normal(log of what its gear sees)         observations.observe
"""

import numpy as np
import pytensor.tensor as pt

from bayeshom.assessments.catch_at_age import natural_mortality, report_stock
from bayeshom.assessments.sam import observations, processes
from bayeshom.assessments.sam.population import Population
from bayeshom.assessments.sam.processes import Transition
from bayeshom.assessments.sam.settings import Settings
from bayeshom.engine import Tensor
from bayeshom.modelling.builder import Builder
from bayeshom.population.survival import from_first


def _by_year(settings: Settings, model: Builder, states: str, first: str) -> Tensor:
    """The logs of every year. A random first year is a parameter apart from the states."""
    if settings.first_year == "estimated":
        return model[states]
    return from_first(pt.log(model[first]), model[states])


def _declare(settings: Settings, model: Builder, states: str, first: str, step: Transition) -> None:
    mean = step.mean
    if settings.first_year == "estimated":
        mean = from_first(pt.log(model[first]), mean)
    model.process(states, mean, step.sd, step.correlation)


def build(settings: Settings, model: Builder) -> Population:
    log_f = {
        name: _by_year(settings, model, f"log_f_{name}", f"initial_f_{name}")
        for name in settings.fleets
    }
    log_numbers = _by_year(settings, model, "log_numbers", "initial_numbers")
    mortality = natural_mortality(model)

    def data(name: str) -> Tensor:
        return mortality if name == "natural_mortality" else model.data(name)

    stock = Population(settings, data, log_numbers, log_f)

    step = processes.next_numbers(settings, model, stock)
    _declare(settings, model, "log_numbers", "initial_numbers", step)
    for name, fleet in settings.fleets.items():
        process = processes.separable if fleet.f_steps == "separable" else processes.random_walk
        step = process(settings, model, name, log_f[name][:-1])
        _declare(settings, model, f"log_f_{name}", f"initial_f_{name}", step)
    if "highest_f" in model:
        every_f = pt.concatenate([pt.exp(logs).ravel() for logs in log_f.values()])
        model.limit_states("f_limit", processes.above_highest_f(every_f, model["highest_f"]))

    for name, series in model.series.items():
        if name in settings.tags:
            observations.recaptures(model, stock, series)
        else:
            observations.observe(settings, model, stock, series)

    report_stock(settings, model, stock.numbers, stock.fishing)
    model.quantity("catch", pt.where(model.data("has_catch"), stock.total_tonnes(), np.nan), "year")
    return stock
