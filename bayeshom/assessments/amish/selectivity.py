"""Selectivity that is free at each age, in blocks of years or as a random walk."""

import numpy as np
import pytensor.tensor as pt

from bayeshom.assessments.amish import admb
from bayeshom.assessments.amish.settings import Gear, Settings, Survey
from bayeshom.engine import Tensor
from bayeshom.io.ranges import ALL, numbers_in
from bayeshom.modelling.builder import Builder
from bayeshom.modelling.data import Data
from bayeshom.modelling.declaration import Inputs, Parameter
from bayeshom.population.selectivity import log_selectivity_at_age, step_shapes
from bayeshom.priors.families import REAL


def step_years(listed: str, what: str, data: Data, lead: int = 0) -> list[int]:
    """Those that the model reaches. A peel drops the later ones."""
    years = numbers_in(listed)
    first = data.all_years[0]
    last = data.all_years[-1] + lead
    if years[0] <= first or years[0] > last:
        raise data.fail(f"{what} must start within {first + 1}-{last}, not in {years[0]}.")
    return [year for year in years if year <= data.years[-1] + lead]


def _changes(name: str, gear: Gear, data: Data, lead: int) -> list[int]:
    first, last = data.years[[0, -1]].tolist()
    if not gear.random_walk:
        named = gear.block_starts
        years = sorted({y for y in gear.block_starts if first < y <= last})
    else:
        listed = f"{first + 1}-9999" if gear.random_walk == ALL else gear.random_walk
        if refused := sorted(set(gear.step_multipliers) - set(numbers_in(listed))):
            year = refused[0]
            raise data.fail(f"step_multipliers of '{name}' has {year}, in which it takes no step.")
        named = [] if gear.random_walk == ALL else numbers_in(listed)
        years = step_years(listed, f"random_walk of '{name}'", data)
    if lead and last + 1 in named:
        data.warnings.append(
            f"'{name}': its selectivity cannot change in {last + 1}, after the last catch, so that "
            f"year is fitted with the selectivity of {last}."
        )
    return years


def declare_selectivity(
    name: str,
    gear: Gear,
    free: np.ndarray,
    settings: Settings,
    data: Data,
    inputs: Inputs,
    lead: int,
) -> None:
    """`free` are the ages that have a coefficient."""
    sort = "survey" if isinstance(gear, Survey) else "fleet"
    changes = _changes(name, gear, data, lead)
    inputs.coords[blocks := f"{name}_block"] = starts = [int(data.years[0]), *changes]
    inputs.arrays[f"{name}_block_of_year"] = np.searchsorted(starts, data.years, side="right") - 1
    if len(free) < 2:
        if gear.random_walk:
            raise data.fail(
                f"'{name}' has flat selectivity, which cannot take a random_walk. Give it ages or "
                "lengths, and a flat_from_age above its first age."
            )
        return
    inputs.coords[f"{name}_coefficient_age"] = free
    inputs.selectivities[f"selectivity_{name}"] = name
    of_change = [Parameter(f"change_sd_{name}_{y}", 1.0, role=f"{sort}_change_sd") for y in changes]
    if gear.random_walk and changes:
        multipliers = [[gear.step_multipliers.get(year, 1.0)] for year in changes]
        inputs.arrays[f"{name}_step_multiplier"] = np.array(multipliers)
        of_change = [Parameter(sd := f"step_sd_{name}", 0.4, role=f"{sort}_step_sd", is_sd=True)]
        if not settings.admb:
            own = {f"{name}_step_year": changes, f"{name}_shape": np.arange(1, len(free))}
            inputs.coords |= own | {(blocks := f"{name}_first_block"): starts[:1]}
            shocks = f"selectivity_shock_{name}"
            of_change.append(
                Parameter(shocks, 0.0, REAL, dims=(*own,), role="selectivity_shock", scaled_by=sd)
            )
    dims = (blocks, f"{name}_coefficient_age")
    inputs.parameters += [
        Parameter(f"log_selectivity_{name}", 0.0, REAL, dims=dims, role="log_selectivity"),
        Parameter(f"curvature_sd_{name}", 1.0, role="curvature_sd"),
        Parameter(f"dome_sd_{name}", 2.0, role=f"{sort}_dome_sd"),
        *of_change,
    ]


def is_caught(ages: np.ndarray, span: np.ndarray) -> np.ndarray:
    return np.asarray(1.0 * ((ages >= span[0]) & (ages <= span[1])))


def selectivity_of(
    settings: Settings, model: Builder, name: str, mean_over: tuple[int, int]
) -> Tensor:
    """Year × age. Ages that the gear does not catch have zero."""
    ages = model.coords["age"]
    low, high = model.data(f"{name}_span").tolist()
    blank = pt.zeros((len(model.coords[f"{name}_block"]), len(ages)), dtype="float64")
    caught = blank[:, int(low - ages[0]) : int(high - ages[0] + 1)]
    if f"log_selectivity_{name}" not in model:
        return caught.set(1.0)[model.data(f"{name}_block_of_year")]
    coefficients = model[f"log_selectivity_{name}"]
    free = model.coords[f"{name}_coefficient_age"]
    reference = slice(max(mean_over[0] - low, 0), max(mean_over[1] - low + 1, 1))
    column = np.minimum(np.arange(high - low + 1), len(free) - 1)
    _smooth(model, name, log := log_selectivity_at_age(coefficients, column, reference), column)
    if settings.admb:
        admb.hold_scale(settings.admb, model, name, reference)
    if f"selectivity_shock_{name}" in model:
        log = log_selectivity_at_age(_walk(model, name, column), column, reference)
    elif f"step_sd_{name}" in model:  # ADMB's walk is a penalty
        steps = (log[1:] - log[:-1]) / model.data(f"{name}_step_multiplier")
        model.normal_penalty(f"{name}_block_change", steps, f"step_sd_{name}")
    elif sds := [f"change_sd_{name}_{year}" for year in model.coords[f"{name}_block"][1:]]:
        model.normal_penalty(f"{name}_block_change", log[1:] - log[:-1], sds)
    by_block = model.quantity(
        f"selectivity_{name}", caught.set(pt.exp(log)), f"{name}_block", "age"
    )
    return by_block[model.data(f"{name}_block_of_year")]


def _smooth(model: Builder, name: str, log: Tensor, column: np.ndarray) -> None:
    """The annex's L4. Declines are penalised from the middle age on, as in the ADMB programs."""
    ages = model.coords["age"]
    low = model.data(f"{name}_span")[0]
    free = int(column[-1]) + 1
    if len(column) > 2:
        bend = log[:, 2:] - 2 * log[:, 1:-1] + log[:, :-2]
        model.normal_penalty(f"{name}_curvature", bend, f"curvature_sd_{name}")
    if (middle := max(len(ages) // 2 - 1 - int(low - ages[0]), 1)) < free:
        decline = pt.maximum(log[:, middle - 1 : free - 1] - log[:, middle:free], 0.0)
        model.normal_penalty(f"{name}_dome", decline, f"dome_sd_{name}")


def _walk(model: Builder, name: str, column: np.ndarray) -> Tensor:
    """Each block's coefficients. A step is normal, and its curvature has the first curve's SD."""
    shapes, roughness = step_shapes(column)
    sd = model[f"step_sd_{name}"] * model.data(f"{name}_step_multiplier")
    spread = sd / pt.sqrt(1 + roughness * pt.sqr(sd / model[f"curvature_sd_{name}"]))
    steps = (model[f"selectivity_shock_{name}"] * spread) @ shapes
    return pt.cumsum(pt.concatenate([model[f"log_selectivity_{name}"], steps]), axis=0)
