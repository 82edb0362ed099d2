"""What fleets and surveys share: their ages, weights and compositions."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeshom.assessments.amish.selectivity import declare_selectivity
from bayeshom.assessments.amish.settings import Gear, Settings, Survey
from bayeshom.assessments.catch_at_age import ByAge, require_ages
from bayeshom.io.numbers import parse_number
from bayeshom.modelling.data import Data
from bayeshom.modelling.declaration import Inputs, Parameter, Series
from bayeshom.modelling.families.counts import DirichletMultinomial, Multinomial
from bayeshom.modelling.families.family import Family
from bayeshom.modelling.families.logistic_normal import LogisticNormal
from bayeshom.population.growth import age_length_key, von_bertalanffy

# The parameter that a family of composition estimates for each gear.
SPREADS = {
    "dirichlet_multinomial": Parameter("concentration", 2.0),
    "logistic_normal": Parameter("sigma_composition", 0.5, is_sd=True),
}


_LEAST_SHARE = 1e-15  # of an age in a length bin; a difference of normal CDFs cannot hold less


def spread_name(name: str, gear: Gear, by: str) -> str:
    return f"{SPREADS[gear.composition].name}_{name}" + ("_lengths" if by == "length" else "")


def _span(name: str, gear: Gear, settings: Settings, data: Data) -> tuple[int, int, int]:
    """The first and last age of a gear's data, and the oldest age that the last stands for."""
    low, high = gear.ages or settings.ages
    oldest = settings.ages[1]
    marked = data.table(f"{name}_ages").plus_age if data.has(f"{name}_ages") else None
    if marked is not None and low <= marked <= high:
        return low, marked, oldest
    return low, high, oldest if gear.plus_group else high


def read_gear(
    name: str,
    gear: Gear,
    active: np.ndarray,
    settings: Settings,
    data: Data,
    inputs: Inputs,
    lead: int = 0,
) -> Any:
    """Declare a gear's weights, compositions and selectivity. Returns any numbers at age."""
    years = data.years
    low, high, oldest = _span(name, gear, settings, data)
    require_ages(f"ages of '{name}'", (low, high), inputs.coords["age"], data)
    inputs.arrays[f"{name}_span"] = np.array([low, oldest])
    own = f"{name}_weight" if data.has(f"{name}_weight") else settings.stock_weight
    inputs.arrays[f"{name}_weight"] = _weight(name, gear.weight or own, settings, data, inputs)
    numbers = None
    caught = np.arange(low, high + 1)
    if data.has(f"{name}_ages"):
        plus_age = high if oldest == settings.ages[1] else None
        numbers = data.composition(f"{name}_ages", caught, plus_age, gaps=True, lead=lead)
        numbers = numbers.set_axis(caught, axis=1)
        if len(refused := numbers.index.difference(active)):
            year = refused[0]
            raise data.table(f"{name}_ages").fail("ages are given, but the catch is zero.", year)
        if numbers.isna().any(axis=None):
            # By year and age. A plus group's gap is a gap in all its ages.
            gaps = numbers.isna().reindex(inputs.coords["recruitment_year"], fill_value=False)
            gaps = gaps.loc[years[0] :].reindex(columns=inputs.coords["age"], method="nearest")
            inputs.arrays[f"{name}_is_aged"] = ~gaps.to_numpy()
        _composition(name, gear, "age", numbers, settings, data, inputs)
    if has_lengths := data.has(f"{name}_lengths"):
        _lengths(name, gear, active, settings, data, inputs, lead)
    elif gear.length_sample_size:
        raise data.fail(
            f"'{name}' has a length_sample_size, but no table '{name}_lengths'. Add it."
        )
    if not (isinstance(gear, Survey) and gear.selectivity_of):
        flat = high if gear.flat_from_age is None else gear.flat_from_age
        require_ages(f"flat_from_age of '{name}'", (flat, flat), np.arange(low, oldest + 1), data)
        is_informed = numbers is not None or has_lengths or gear.flat_from_age is not None
        free = np.arange(low, flat + 1 if is_informed else low)
        declare_selectivity(name, gear, free, settings, data, inputs, lead)
    return numbers


def _lengths(
    name: str,
    gear: Gear,
    active: np.ndarray,
    settings: Settings,
    data: Data,
    inputs: Inputs,
    lead: int,
) -> None:
    table = data.table(f"{name}_lengths")
    growth = settings.growth
    if growth is None:
        raise data.fail(f"'{name}_lengths' needs a growth curve. Add the table [growth].")
    midpoints = {
        column: parse_number(str(column).replace(",", ".")) or 0.0 for column in table.frame
    }
    for column, length in midpoints.items():
        if length <= 0:
            raise table.fail("not a length. Name each column by its bin's midpoint.", None, column)
    columns = sorted(midpoints, key=midpoints.__getitem__)
    bins = np.array([midpoints[column] for column in columns])
    if len(bins) < 2 or not np.allclose(np.diff(bins), bins[1] - bins[0], rtol=1e-3):
        raise table.fail(
            "length bins must be equally wide, and two or more. Add any that is empty, with zeros."
        )
    mean = von_bertalanffy(
        inputs.coords["age"], growth.asymptotic_length, growth.rate, growth.origin
    )
    if mean[0] <= 0:
        raise data.fail("[growth]: origin must be below the first age, or that has no length.")
    key = age_length_key(bins, mean, growth.length_cv)
    numbers = data.composition(f"{name}_lengths", columns, lead=lead)
    low, oldest = inputs.arrays[f"{name}_span"] - settings.ages[0]
    is_beyond = key[:, low : oldest + 1].max(axis=1) < _LEAST_SHARE
    table.refuse(
        numbers.loc[:, is_beyond] > 0,
        "fish are recorded at a length that no age reaches. Check [growth] and the bins' unit.",
    )
    if growth.all_within_bins:
        key /= np.maximum(key.sum(axis=0), 1e-300)
    inputs.arrays[f"{name}_length_key"] = np.maximum(key, 1e-300)
    if len(refused := numbers.index.difference(active)):
        year = refused[0]
        raise table.fail("lengths are given, but the catch is zero.", year)
    labels = bins.astype(int) if (bins % 1 == 0).all() else bins
    _composition(name, gear, "length", numbers.set_axis(labels, axis=1), settings, data, inputs)


def _weight(name: str, source: ByAge, settings: Settings, data: Data, inputs: Inputs) -> np.ndarray:
    if source == settings.stock_weight:
        return data.array(f"{name}_weight", inputs.arrays["stock_weight"])
    return data.array(f"{name}_weight", data.by_age(source, inputs.coords["age"]) * settings.to_kg)


def _sample_size(name: str, gear: Gear, by: str, years: np.ndarray, data: Data) -> np.ndarray:
    key = "sample_size" if by == "age" else "length_sample_size"
    if (given := getattr(gear, key)) is not None:
        return np.full(len(years), given)
    if data.has(table := f"{name}_{key}"):
        return data.cvs(table, "size", years)
    if gear.composition == "logistic_normal":
        return np.ones(len(years))
    raise data.fail(f"'{name}' needs {key} = N, or a table '{table}'.")


def _family(gear: Gear, settings: Settings, shares: np.ndarray) -> Family:
    match gear.composition:
        case "multinomial":
            return Multinomial(added=settings.admb.composition_constant if settings.admb else 0.0)
        case "dirichlet_multinomial":
            return DirichletMultinomial()
        case "logistic_normal":
            least = float(shares[shares > 0].min())
            return LogisticNormal(detection_limit=least if (shares == 0).any() else 0.0)


def _composition(
    name: str,
    gear: Gear,
    by: str,
    numbers: pd.DataFrame,
    settings: Settings,
    data: Data,
    inputs: Inputs,
) -> None:
    if (numbers := numbers[numbers.count(axis=1) > 1]).empty:
        return
    size = _sample_size(name, gear, by, numbers.index.to_numpy(), data)
    numbers = numbers[size > 0]
    size = size[size > 0]
    shares = numbers.div(numbers.sum(axis=1), axis=0).to_numpy()
    inputs.series.append(
        Series(
            f"{name}_{by}s",
            _family(gear, settings, shares),
            numbers.index.to_numpy(),
            np.nan_to_num(shares),
            unit="share",
            bins=numbers.columns.to_numpy(),
            bin_name=by,
            has_midpoints=by == "length",
            sample_size=size,
            missing=np.isnan(shares) if np.isnan(shares).any() else None,
        )
    )
    if spread := SPREADS.get(gear.composition):
        inputs.parameters.append(
            replace(spread, name=spread_name(name, gear, by), role=spread.name)
        )
