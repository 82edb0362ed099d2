"""What the models with yearly tables of biology share: their settings, results and stock state."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from bayeshom.assessments.mortality_scale import SCALE, mortality_scale, scaled
from bayeshom.engine import Tensor
from bayeshom.io.schema import Span
from bayeshom.modelling.builder import Builder
from bayeshom.modelling.data import Data
from bayeshom.modelling.declaration import Draws, Inputs, ModelSettings
from bayeshom.modelling.sources import Source
from bayeshom.population.age_stock import AXES, AgeStock, one_sex
from bayeshom.population.arrays import relative_to
from bayeshom.population.fish import Fish, TrueYear
from bayeshom.population.mortality import (
    Mortality,
    Step,
    in_whole_year,
    shares_before,
    spawning_weight,
)

ByAge = str | float | list[float]  # a table's name, one number, or a number for each age
Sexes = Mapping[str, Mapping[str, ByAge]]  # for each, the settings of biology that are its own
_ONE_SEX: Sexes = {}
_SHARES = ("maturity", "f_before_spawning", "m_before_spawning")


class AgeSettings(ModelSettings):
    fbar_ages: Span


class BiologySettings(AgeSettings):
    natural_mortality: ByAge = "natural_mortality"
    maturity: ByAge = "maturity"
    stock_weight: ByAge = "stock_weight"
    f_before_spawning: ByAge = 0.0
    m_before_spawning: ByAge = 0.0
    weight_in_grams: bool = False

    @property
    def to_kg(self) -> float:
        return 1e-3 if self.weight_in_grams else 1.0


def require_ages(what: str, span: tuple[int, int], ages: np.ndarray, data: Data) -> None:
    if not ages[0] <= span[0] <= span[1] <= ages[-1]:
        raise data.fail(f"{what} must lie within the ages {ages[0]}-{ages[-1]}. Change it.")


def _of_each_sex(settings: BiologySettings, sexes: Sexes) -> list[BiologySettings]:
    return [settings.model_copy(update=dict(own)) for own in sexes.values()] or [settings]


def _tables(settings: BiologySettings, data: Data, ages: np.ndarray) -> dict[str, np.ndarray]:
    arrays = {name: data.by_age(getattr(settings, name), ages, share=name) for name in _SHARES}
    arrays["natural_mortality"] = data.by_age(settings.natural_mortality, ages)
    arrays["stock_weight"] = data.by_age(settings.stock_weight, ages) * settings.to_kg
    return arrays


def read_biology(
    settings: BiologySettings, data: Data, ages: np.ndarray, sexes: Sexes = _ONE_SEX
) -> Inputs:
    require_ages("fbar_ages", settings.fbar_ages, ages, data)
    each = [_tables(own, data, ages) for own in _of_each_sex(settings, sexes)]
    arrays = each[0]
    if sexes:
        arrays = {name: np.stack([own[name] for own in each], axis=1) for name in arrays}
    arrays = {name: data.array(name, values) for name, values in arrays.items()}
    if not (arrays["natural_mortality"] > 0).all():
        raise data.fail("natural_mortality must be above zero at every age.")
    coords = {"year": data.years, "age": ages} | ({"sex": np.array([*sexes])} if sexes else {})
    scale = mortality_scale(_of_adults(arrays["natural_mortality"], arrays["maturity"]))
    return Inputs(coords, arrays, [scale], shares=_SHARES, assumed={"natural_mortality": SCALE})


def _of_adults(mortality: np.ndarray, maturity: np.ndarray) -> float:
    """The mean over years and ages, weighted by maturity."""
    return float(np.average(mortality, weights=maturity if maturity.any() else None))


def compare_total_catch(data: Data, numbers_by_weight: np.ndarray) -> None:
    """If there is a table of total catch, check numbers × weights against it."""
    if data.has("total_catch"):
        table = data.table("total_catch")
        total = table.frame.iloc[:, 0].reindex(data.years).to_numpy()
        data.compare_catch(table.source, data.years, numbers_by_weight, total)


def natural_mortality(model: Builder) -> Tensor:
    """M = mortality_scale × the table."""
    return scaled(model.data("natural_mortality"), model)


def ssb_weight(model: Builder, fishing: Tensor) -> Tensor:
    return spawning_weight(
        model.data("stock_weight") * model.data("maturity"),
        fishing * model.data("f_before_spawning"),
        natural_mortality(model) * model.data("m_before_spawning"),
    )


def fitted_fish(
    model: Builder,
    numbers: Tensor,
    mortality: Mortality,
    catch_weight: Tensor,
    landed_share: Tensor | None = None,
    spawning_date: float | None = None,
) -> Fish:
    """The model's own years, in the form in which a closed loop has its true ones.

    A `spawning_date` takes the place of the settings' shares of F and M before spawning.
    """
    spawning = ssb_weight(model, mortality.fishing)
    if spawning_date is not None:
        mature_weight = model.data("stock_weight") * model.data("maturity")
        spawning = mature_weight * mortality.alive_at(spawning_date)
    return Fish.of(
        numbers=numbers,
        mortality=mortality,
        stock_weight=model.data("stock_weight"),
        maturity=model.data("maturity"),
        spawning_weight=spawning,
        catch_weight=catch_weight,
        landed_share=landed_share,
    )


def report_stock(
    settings: AgeSettings,
    model: Builder,
    numbers: Tensor,
    fishing: Tensor,
    unknown: Tensor = 1.0,
    spawners: Tensor | None = None,
    stock_weight: Tensor | None = None,
) -> Tensor:
    """Report the usual quantities and return SSB. `unknown` is NaN where nothing is estimated."""
    dims = [axis for axis in AXES if axis in model.coords]
    within_year = tuple(range(1, len(dims)))
    youngest, oldest = np.subtract(settings.fbar_ages, model.coords["age"][0]).tolist()
    if spawners is None:
        spawners = numbers * ssb_weight(model, fishing)
    if stock_weight is None:
        stock_weight = model.data("stock_weight")
    ssb = spawners.sum(axis=within_year)
    model.quantity("ssb", ssb, "year")
    model.quantity("biomass", (numbers * stock_weight).sum(axis=within_year), "year")
    model.quantity("recruitment", (numbers * unknown)[..., :1].sum(axis=within_year), "year")
    model.quantity("fbar", fishing[..., youngest : oldest + 1].mean(axis=within_year), "year")
    model.quantity("numbers_at_age", numbers * unknown, *dims)
    model.quantity("fishing_mortality", fishing * unknown, *dims)
    return ssb


def age_stock(
    settings: BiologySettings,
    inputs: Inputs,
    draws: Draws,
    catch_weight: np.ndarray,
    *,
    landed_share: np.ndarray | None = None,
    landed_weight: np.ndarray | None = None,
    steps: tuple[Step, ...] = (),
    spawning_date: float | None = None,
    **more: Any,
) -> AgeStock:
    """From what `report_stock` reported. `more` has any other fields of the stock.

    A table that differs between draws has the draw and then all the model's own axes, of which
    any may have a length of one.
    """

    def whole(table: np.ndarray) -> np.ndarray:
        _, *shape = draws["numbers_at_age"].shape
        table = np.broadcast_to(table, (len(table) if np.ndim(table) > len(shape) else 1, *shape))
        return table if "sex" in inputs.coords else one_sex(table)

    fishing = draws["fishing_mortality"].copy()
    fishing[:, -1] = np.where(np.isnan(fishing[:, -1]), fishing[:, -2], fishing[:, -1])
    biology: dict[str, Any] = {
        name: whole(inputs.arrays[name][None])
        for name in (*_SHARES, "natural_mortality", "stock_weight")
    }
    scale = draws.get(SCALE, np.ones(1))
    biology["natural_mortality"] = biology["natural_mortality"] * scale[:, None, None, None]
    steps = in_whole_year([step.with_each(whole) for step in steps])
    if spawning_date is not None:
        before = shares_before(steps, spawning_date)
        biology |= {name: share + np.zeros_like(biology[name]) for name, share in before.items()}
    elif steps and any(biology[name].any() for name in ("f_before_spawning", "m_before_spawning")):
        raise ValueError("With steps, give the time of spawning as spawning_date.")
    return AgeStock(
        years=inputs.coords["year"],
        ages=inputs.coords["age"],
        fbar_ages=settings.fbar_ages,
        numbers=whole(draws["numbers_at_age"]),
        fishing_mortality=whole(fishing),
        catch_weight=whole(catch_weight),
        landed_share=None if landed_share is None else whole(landed_share),
        landed_weight=None if landed_weight is None else whole(landed_weight),
        mortality_scale=scale,
        steps=steps,
        spawning_date=spawning_date,
        **biology,
        **more,
    )


def measured(
    given: ByAge, inputs: Inputs, value: Callable[[TrueYear], np.ndarray], unit: float = 1.0
) -> list[Source]:
    """Biology that is measured without error, if the model has it from a table."""
    if not isinstance(given, str):
        return []
    ages = inputs.coords["age"]
    return [
        Source(table=given, columns=ages, observe=lambda y, _: value(y) / unit, is_biology=True)
    ]


def measured_biology(
    settings: BiologySettings, inputs: Inputs, sexes: Sexes = _ONE_SEX
) -> list[Source]:
    """M is not measured, so an assessment does not learn of a change in it."""

    def true(name: str, sex: int, year: TrueYear) -> np.ndarray:
        table = getattr(year.fish, name)
        return np.asarray(table[:, sex] if sexes else table)

    found = []
    for sex, own in enumerate(_of_each_sex(settings, sexes)):
        found += measured(own.stock_weight, inputs, partial(true, "stock_weight", sex), own.to_kg)
        found += measured(own.maturity, inputs, partial(true, "maturity", sex))
    return found


def shares_of_f(year: TrueYear, last: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each fleet's share at each age: that of the year's split, or else of the `last` F."""
    if year.fish.fishing_by_fleet.keys() & last.keys():
        last = {name: year.fish.fishing_by_fleet.get(name, 0 * f) for name, f in last.items()}
    total = sum(last.values()) + 1e-300 * len(last)
    return {name: (f + 1e-300) / total for name, f in last.items()}


def weights_by_fleet(
    year: TrueYear, shares: dict[str, np.ndarray], inputs: Inputs, row: int = -1
) -> dict[str, np.ndarray]:
    last = {name: inputs.arrays[f"{name}_weight"][row] for name in shares}
    return scaled_to_catch_weight(year, shares, last)


def scaled_to_catch_weight(
    year: TrueYear, shares: dict[str, np.ndarray], last: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """The fleets' last weights, scaled so that together they give the year's."""
    last = {
        name: np.where(weight > 0, weight, year.fish.catch_weight) for name, weight in last.items()
    }
    scale = relative_to(year.fish.catch_weight, sum(shares[n] * last[n] for n in shares))
    return {name: weight * scale for name, weight in last.items()}
