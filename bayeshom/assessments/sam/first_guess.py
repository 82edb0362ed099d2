"""A rough stock from the catches alone, to start a fit and to give weak priors their scale."""

import numpy as np
import pandas as pd

from bayeshom.assessments.sam import keys
from bayeshom.assessments.sam.population import Population
from bayeshom.assessments.sam.settings import Settings
from bayeshom.modelling.declaration import Inputs
from bayeshom.population.catch import caught_share, pope_year

_USUAL_F, _PASSES = 0.3, 3
_UNSEEN = 0.01  # the catch of an age without any, as a share of the other ages' usual one


def _filled_catch(name: str, inputs: Inputs) -> np.ndarray:
    series = inputs.series_named(name)
    logs = pd.Series(np.log(np.maximum(series.values, 1e-300)), [series.years, series.bins])
    table = logs.unstack().reindex(index=inputs.coords["year"], columns=inputs.coords["age"])
    table = table.interpolate(limit_direction="both").fillna(logs.mean() + np.log(_UNSEEN))
    return np.exp(table.to_numpy())


def first_guess(settings: Settings, inputs: Inputs) -> Population:
    """A cohort analysis, in which the last year has the F of the years before."""
    by_fleet = {name: _filled_catch(name, inputs) for name in settings.fleets}
    catch = sum(by_fleet.values(), np.zeros(1))
    mortality = inputs.arrays["natural_mortality"]
    f = np.full(catch.shape, _USUAL_F)
    for _ in range(_PASSES):
        f[-1] = f[-5:].mean(axis=0)
        numbers = catch / caught_share(f, f + mortality)
        for year in range(len(f) - 2, -1, -1):
            half_year = np.exp(-mortality[year, :-2] / 2)
            cohorts = pope_year(numbers[year + 1, 1:-1], catch[year, :-2], half_year)
            numbers[year, :-2], f[year, :-2] = cohorts
    log_f = {}
    for name, fleet in settings.fleets.items():
        own = np.log(np.clip(f * by_fleet[name] / catch, 1e-8, 5))
        groups = (np.subtract(g, settings.ages[0]) for g in keys.f_groups(settings, fleet))
        log_f[name] = np.column_stack([own[:, group].mean(axis=1) for group in groups])
    return Population(settings, inputs.arrays.__getitem__, np.log(numbers), log_f)
