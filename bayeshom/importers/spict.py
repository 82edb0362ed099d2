"""The settings, tables and priors of a new model of the kind spict."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeshom.assessments.spict.grid import CATCH, years_before_advice
from bayeshom.importers.depletion import KnownDepletion, depletion_priors
from bayeshom.importers.writing import free_name, read_back, write_model, write_priors
from bayeshom.io.dated import DATE, SD_FACTOR
from bayeshom.io.ranges import as_text
from bayeshom.io.table import Table

_VARIANTS = {
    "fox": {"description": "Fox's production curve"},
    "pella-tomlinson": {"description": "The shape of the curve is estimated"},
}
_TAKEN = (CATCH, "catch", "process", "f")  # by a series, or after "sigma_"


def sd_factors(cvs: pd.Series) -> pd.Series:
    """SPiCT multiplies one estimated SD, so the errors count only against each other."""
    sds = np.sqrt(np.log1p(cvs**2))
    return (sds / sds.mean()).round(6)


def _about_dates(name: str, dates: pd.Series) -> str:
    if not dates.any():
        return (
            f"  {name}: 1 January, as its times are whole years. If it stands for the whole year, "
            f"as a CPUE does, set {name}{DATE} to 0.5 in indices.csv."
        )
    span = " to ".join(dict.fromkeys(f"{date:g}" for date in (dates.min(), dates.max())))
    return f"  {name}: at {span} of the way through its year."


def write_spict(
    folder: Path,
    title: str,
    catch: pd.Series,
    indices: pd.DataFrame,
    dates: pd.DataFrame,
    factors: Mapping[str, pd.Series],
    depletion: KnownDepletion | None,
) -> list[str]:
    """`factors` of SDs go by the names of the catch and the indices. Gives what the user should
    know of the folder."""
    columns: dict[str, pd.Series] = {}
    about_times = []
    for given in indices:
        name = free_name(given, [*_TAKEN, *columns])
        columns[name] = indices[given]
        columns[name + DATE] = dates[given].where(indices[given].notna())
        about_times.append(_about_dates(name, columns[name + DATE].dropna()))
        if given in factors:
            columns[name + SD_FACTOR] = factors[given]
    settings: dict[str, Any] = {
        "kind": "spict",
        "title": title,
        "sampler": {"target_accept": 0.99},
        "forecast": {"intermediate_year": False},
        "variants": _VARIANTS,
    }
    catches = catch.to_frame("catch")
    about_catch = f"The catch has one estimated SD. A column catch{SD_FACTOR} would multiply it."
    if catch.name in factors:
        catches[f"catch{SD_FACTOR}"] = factors[str(catch.name)]
        about_catch = f"catch{SD_FACTOR} multiplies the estimated SD of the catch."
    tables = {
        "catch": Table(catches, ""),
        "indices": Table(pd.DataFrame(columns).dropna(how="all"), ""),
    }
    write_model(folder, settings, tables)
    priors, about_priors = depletion_priors(catch, depletion)
    write_priors(folder, "spict", {"default": priors}, kept_variants={n: n for n in _VARIANTS})

    inputs = read_back(folder, where=title).inputs
    advice_year = inputs.coords["year"][0] + years_before_advice(inputs)
    unknown = [year for year in inputs.unknown_catch if year < advice_year]
    return [
        "Times are read as SPiCT reads them. A catch is that of its calendar year, and an index "
        "sees the biomass at its own date:",
        *about_times,
        *(
            f"{name} multiplies the estimated SD of its index. If you gave errors, it is each "
            "year's error over their mean."
            for name in columns
            if name.endswith(SD_FACTOR)
        ),
        about_catch,
        *([f"The catch is unknown in {as_text(unknown)}, and is estimated."] if unknown else []),
        f"The advice will be for {advice_year}, the first year that has no data after 1 January.",
        *about_priors,
        "fit samples the posterior under those priors, in 4 steps a year. fit --map is SPiCT's own "
        "fit, under priors/published.toml and in 16 steps. steps_per_year in model.toml sets both.",
    ]
