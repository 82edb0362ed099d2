"""Where SPiCT's observations lie on its grid of steps."""

import numpy as np

from bayeshom.modelling.declaration import Inputs, Series
from bayeshom.population.production_steps import step_at

CATCH = "total_catch"  # the name of that series


def dates_of(series: Series) -> np.ndarray:
    return np.zeros(len(series.years)) if series.dates is None else series.dates


def indices_of(inputs: Inputs) -> list[Series]:
    return [series for series in inputs.series if series.is_index]


def points_of(series: Series, inputs: Inputs) -> np.ndarray:
    """Where each index is taken, or each catch begins, in steps from the first 1 January."""
    steps = len(inputs.coords["step"])
    years = series.years - inputs.coords["year"][0]
    return np.asarray(years * steps + step_at(dates_of(series), steps))


def first_point(inputs: Inputs) -> int:
    return int(min(points_of(series, inputs)[0] for series in inputs.series))


def last_point(inputs: Inputs) -> int:
    """SPiCT's "last" time: that of the latest index, or the last step of the latest catch."""
    steps = len(inputs.coords["step"])
    ends = (points_of(s, inputs)[-1] + (steps - 1) * s.is_catch for s in inputs.series)
    return int(max(ends))


def years_before_advice(inputs: Inputs) -> int:
    """The advice is for the first year in which nothing was observed after 1 January."""
    last = inputs.coords["year"][-1]
    has_begun = any(
        series.years[-1] == last and (series.is_catch or dates_of(series)[-1] > 0)
        for series in inputs.series
    )
    return len(inputs.coords["year"]) - (not has_begun)
