"""A parameter's value in each year."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from bayeshom.assessments.ss3.settings import Settings, Varying
from bayeshom.population.arrays import concatenate, logistic, stack

_MARGIN = 1e-7  # by which bounds are widened, so that a value on one has a logit


class Values(Protocol):
    """Parameters and data: the tensors of a model, or the numbers of one draw."""

    @property
    def coords(self) -> Mapping[str, Any]: ...
    def __getitem__(self, name: str) -> Any: ...
    def __contains__(self, name: str) -> bool: ...
    def data(self, name: str) -> Any: ...


def or_else(values: Values, name: str, otherwise: Any = 0.0) -> Any:
    """A parameter that the priors may leave out."""
    return values[name] if name in values else otherwise  # noqa: SIM401


def block_name(parameter: str, first_year: int) -> str:
    return f"{parameter}_from_{first_year}"


def _in_blocks(name: str, how: Varying, base: Any, years: np.ndarray, values: Values) -> Any:
    levels = [base]
    level_of_year = np.zeros(len(years), int)
    for first, last in how.blocks:
        if block_name(name, first) not in values:  # a peel has left the block out
            continue
        change = values[block_name(name, first)]
        level_of_year[(years >= first) & (years <= last)] = len(levels)
        match how.block_form:
            case "multiplies":
                levels.append(base * np.exp(change))
            case "adds":
                levels.append(base + change)
            case "accumulates":
                levels.append(levels[-1] + change)
            case "replaces":
                levels.append(change)
    return stack(levels)[level_of_year]


def _shifts(name: str, how: Varying, values: Values) -> Any:
    """w(y) = r w(y - 1) + s d(y), where r is 1 in a random walk."""
    shocks = values[f"{name}_deviation_sd"] * values[f"{name}_deviation"]
    if how.deviation_form == "walks":
        return shocks.cumsum(axis=0)
    if not how.deviation_form.startswith("reverts"):
        return shocks
    steps = np.arange(len(values.coords[f"{name}_year"]))
    lags = steps[:, None] - steps
    remaining = or_else(values, f"{name}_deviation_correlation") ** steps
    return (remaining[abs(lags)] * (lags >= 0)) @ shocks


def _with_deviations(name: str, how: Varying, usual: Any, years: np.ndarray, values: Values) -> Any:
    own_years = values.coords[f"{name}_year"]
    has_one = np.isin(years, own_years)
    shifts = concatenate([np.zeros(1), _shifts(name, how, values)])
    shift = shifts[np.where(has_one, years - own_years[0] + 1, 0)]
    if how.deviation_form == "multiplies":
        return usual * np.exp(shift)
    if how.within is None:
        return usual + shift
    low, high = how.within
    logit = np.log((usual - low + _MARGIN) / (high - usual + _MARGIN))
    return usual * ~has_one + (low + (high - low) * logistic(logit + shift)) * has_one


def in_years(name: str, years: np.ndarray, settings: Settings, values: Values) -> Any:
    """The years may run from the one before the model's first to the one after its last."""
    base = or_else(values, name)
    how = settings.varying.get(name)
    if how is None:
        return base + np.zeros(len(years))
    has_deviations = f"{name}_deviation" in values
    if has_deviations and how.keeps_last:
        years = np.minimum(years, values.coords[f"{name}_year"][-1])

    value = _in_blocks(name, how, base, years, values)
    if how.covariate:
        covariate = values.data(f"{name}_covariate")[years - values.coords["year"][0] + 1]
        effect = values[f"{name}_effect"] * covariate
        value = value * np.exp(effect) if how.covariate_form == "multiplies" else value + effect
    return _with_deviations(name, how, value, years, values) if has_deviations else value


def years_of_change(how: Varying, years: np.ndarray) -> set[int]:
    """Those in which the value can differ from the year before."""
    changes = {year for first, last in how.blocks for year in (first, last + 1)}
    if how.deviation_years:
        first, last = how.deviation_years
        changes |= set(years[(years >= first) & (years <= last + 1)].tolist())
    return set(years.tolist()) if how.covariate else changes
