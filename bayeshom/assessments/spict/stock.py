"""SPiCT's fitted stock, and its data in years to come."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from bayeshom.assessments.spict import grid
from bayeshom.assessments.spict.grid import CATCH
from bayeshom.assessments.spict.settings import Settings
from bayeshom.io.numbers import share_of_draws
from bayeshom.io.table import Table
from bayeshom.modelling.declaration import Draws, Inputs, Series
from bayeshom.modelling.sources import Sample, Source
from bayeshom.population.fish import TrueYear
from bayeshom.population.production_steps import stochastic_points
from bayeshom.population.stepped_stock import SteppedStock
from bayeshom.population.stock import FutureIndex


def _latest_date(series: Series) -> float:
    return float(grid.dates_of(series)[-1])


def stock(settings: Settings, inputs: Inputs, draws: Draws) -> SteppedStock:
    def in_future(series: Series) -> FutureIndex:
        return FutureIndex(
            series.name,
            draws[settings.catchability_of(series.name)],
            series.usual_spread(draws[f"{series.name}_spread"]),
            date=_latest_date(series),
        )

    at_msy = draws["f_msy"], draws["b_msy"], draws["msy"]
    count = grid.years_before_advice(inputs)
    return SteppedStock(
        years=inputs.coords["year"][:count],
        biomass=np.column_stack([draws["biomass"][:, :count], draws["closing_biomass"]]),
        fishing_mortality=draws["fbar"][:, :count],
        fitted_catch=draws["catch"][:, :count],
        closing_f=draws["closing_f"],
        carrying_capacity=draws["carrying_capacity"],
        intrinsic_growth=draws["intrinsic_growth"],
        shape=draws["shape"],
        sigma_process=draws["sigma_process"],
        sigma_f=draws["sigma_f"],
        sigma_catch=inputs.series_named(CATCH).usual_spread(draws[f"{CATCH}_spread"]),
        steps_per_year=settings.steps_per_year,
        stochastic_msy=at_msy if inputs.has_stochastic_msy else None,
        indices=tuple(map(in_future, grid.indices_of(inputs))),
    )


def sources(
    settings: Settings, inputs: Inputs, draws: Draws, tables: Mapping[str, Table]
) -> list[Source]:
    def expected(series: Series, year: TrueYear) -> np.ndarray:
        catchability = draws[settings.catchability_of(series.name)]
        return np.asarray(catchability * year.biomass_at(_latest_date(series)))

    def catch(year: TrueYear, sample: Sample) -> np.ndarray:
        return sample(CATCH, year.catch)[:, None]

    return [
        Source(table="catch", columns=["catch"], observe=catch),
        *(
            Source.single("indices", series.name, series.name, partial(expected, series))
            for series in grid.indices_of(inputs)
        ),
    ]


def remarks(settings: Settings, draws: Draws) -> list[str]:
    if settings.reference_points == "deterministic":
        return []
    holds = stochastic_points(draws["intrinsic_growth"], draws["shape"], draws["sigma_process"])[1]
    if holds.all():
        return []
    where = f"In {share_of_draws(1 - holds.mean())} of draws" if len(holds) > 1 else "In this fit"
    return [
        f"{where} the stochastic reference points are not defined, so the deterministic ones "
        "stand in."
    ]
