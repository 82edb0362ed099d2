"""The catch as it was reported, in tonnes."""

from typing import Any

import numpy as np

from bayeshom.inference.results.fit import Fit
from bayeshom.population.arrays import relative_to

_MOST_DRAWS = 200


def reported_catch(fit: Fit) -> np.ndarray:
    """Never the fitted one, which can differ by a third. A year that has no report is NaN."""
    if "reported_catch" in fit.own:  # the model has weighed any catch in numbers itself
        return np.asarray(fit.interval("reported_catch")[0])
    inputs = fit.definition.inputs
    years = fit.group["year"].to_numpy()
    by_number = [s for s in inputs.series if s.fish_weight is not None]
    catches = by_number or [s for s in inputs.series if s.is_catch and s.unit == "tonnes"]
    if not catches:  # the model takes its catch as known
        return np.asarray(fit.interval("catch")[0])
    reported = np.zeros(len(years))
    for series in catches:
        tonnes = series.values * (1 if series.fish_weight is None else series.fish_weight)
        reported += np.bincount(series.years - years[0], tonnes, len(years))
    is_unknown = np.isin(years, inputs.unknown_catch) | ((reported == 0) & bool(by_number))
    return np.where(is_unknown, np.nan, reported)


def reported_landings(fit: Fit) -> np.ndarray:
    """From the catch at age. Without one, the catch has the fitted share that is landed."""
    catch = reported_catch(fit)
    years = fit.group["year"].to_numpy()
    stock: Any = fit.stock()
    if not stock.has_discards:
        return catch
    if by_number := [s for s in fit.definition.inputs.series if s.landed_weight is not None]:
        each = (
            np.bincount(s.years - years[0], s.values * s.landed_weight, len(years))
            for s in by_number
        )
        return np.where(np.isnan(catch), np.nan, sum(each))
    fish = stock.take(np.arange(0, stock.n_draws, max(stock.n_draws // _MOST_DRAWS, 1))).fish()
    landings, discards = (
        np.median(part.sum(axis=(2, 3)), axis=0) for part in (fish.landings, fish.discards)
    )
    return np.asarray(catch * relative_to(landings, landings + discards))
