"""What the sampler's coordinates need to know of SAM beyond its normal errors."""

import numpy as np

from bayeshom.assessments.sam.population import Population
from bayeshom.assessments.sam.settings import Settings
from bayeshom.modelling.builder import Builder
from bayeshom.modelling.coordinates import Pooling


def declare(settings: Settings, model: Builder, stock: Population) -> None:
    """Given F, the errors are linear in the log numbers, but for the cohort that joins the plus
    group each year."""
    model.followers = ("initial_numbers", "log_numbers")
    is_random = settings.first_year == "random"
    if not settings.plus_group or (is_random and not model.is_sampled_as_log("initial_numbers")):
        return
    years, ages = (np.arange(len(model.coords[dim])) for dim in ("year", "age"))
    joins = years[:, None] + np.maximum(ages[-2] - ages, 0)
    steps = {"log_numbers": joins[is_random:]} | (
        {"initial_numbers": joins[0]} if is_random else {}
    )
    survivors = stock.log_numbers - stock.mortality.total
    plus_group = (years[1:] - is_random) * len(ages) + ages[-1]
    ratio = survivors[:-1, -1] - survivors[:-1, -2]
    model.pooling = Pooling(ratio, steps, ("log_numbers", plus_group))
