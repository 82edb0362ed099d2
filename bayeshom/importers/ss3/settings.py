"""A run's tables, and those of its settings that are not in the control file."""

from pathlib import Path
from typing import Any

import numpy as np

from bayeshom.errors import InputError
from bayeshom.importers.ss3.control import Control
from bayeshom.importers.writing import fbar_ages
from bayeshom.io.data_files import COVARIATES
from bayeshom.io.ss3.stream import InputFile, required_file
from bayeshom.io.ss3.tables import table_name, tidy_tables
from bayeshom.io.ss3.weights import FECUNDITY, STOCK, read_weights
from bayeshom.io.table import Table

_F_BASES = {1: "by_weight", 2: "by_number", 3: "sum_of_fleets", 4: "weighted", 5: "mean"}
_SEXES = ("", "female", "male", "sexed")


def _has(tables: dict[str, Table], gear: str, *whats: str) -> bool:
    return any(table_name(gear, sex, what) in tables for sex in _SEXES for what in whats)


def _weight_tables(control: Control, folder: Path, tables: dict[str, Table]) -> dict[str, Table]:
    data = control.data
    wanted = {"fecundity": (FECUNDITY, 1)}
    for sex, prefix in enumerate(("", "male_")[: data.sexes], 1):
        wanted[f"{prefix}stock_weight"] = (STOCK, sex)
        for position, fleet in enumerate(data.fleets):
            is_biomass = control.gear(position)["index"]["measure"] == "biomass"
            if fleet.is_fishery or (is_biomass and _has(tables, fleet.name, "index")):
                wanted[f"{fleet.name}_{prefix}weight"] = (position + 1, sex)
    path = required_file(folder, "wtatage.ss", "which the control file asks for")
    return read_weights(InputFile(path, control.file.refusals), data, wanted)


def tables_of(control: Control, folder: Path) -> dict[str, Table]:
    starter = control.starter
    tables = tidy_tables(control.data, str(folder / starter.data_file), starter.peel)
    covariates = tables.pop(COVARIATES, None)
    used = [how["covariate"] for how in control.settings["varying"].values() if "covariate" in how]
    if absent := [name for name in used if covariates is None or name not in covariates.frame]:
        raise InputError(
            f"{control.file.path}: a parameter is linked to the series {absent[0]}, "
            "which the data file does not have. Add it, or remove the link."
        )
    if covariates and used:
        tables[COVARIATES] = Table(covariates.frame[sorted(set(used))], covariates.source)
    return tables | (_weight_tables(control, folder, tables) if control.has_weight_tables else {})


def _without_unused(control: Control, tables: dict[str, Table]) -> None:
    """Settings for data that the run does not have."""
    for position, fleet in enumerate(control.data.fleets):
        gear = control.gear(position)
        if not _has(tables, fleet.name, "index") and not gear["length_selectivity"]:
            del gear["index"]
        if not _has(tables, fleet.name, "lengths"):
            gear.pop("lengths", None)
        if not _has(tables, fleet.name, "ages", "ages_at_length"):
            gear.pop("ages", None)
    by_length = ("lengths", "ages_at_length", "mean_lengths")
    has_lengths = any(_has(tables, fleet.name, *by_length) for fleet in control.data.fleets)
    if control.has_weight_tables and not has_lengths:
        del control.settings["growth"]


def _of_reported_f(
    control: Control, given: tuple[int, int] | None, notes: list[str]
) -> dict[str, Any]:
    starter = control.starter
    ages = np.arange(control.settings["settlement_age"], control.data.oldest_age + 1)
    if given is None and starter.f_ages:
        highest = int(ages[-1]) - 2  # as Stock Synthesis leaves out what joins the plus group
        low, high = (age if 0 <= age <= highest else highest for age in starter.f_ages)
        given = (max(low, int(ages[0])), high)
    if given is None:
        raise InputError(
            f"{control.file.path.with_name('starter.ss')}: F is not reported for a range of ages, "
            "and advice needs one. Give the ages of mean F, such as --fbar 2-6."
        )
    if starter.f_is_relative:
        notes.append("reported_f is F itself, where starter.ss asks for F over a reference point.")
    basis = _F_BASES.get(starter.f_units, "sum_of_fleets")
    if basis != "mean":
        notes.append(
            "Stock Synthesis's F is reported_f here. Advice is in terms of fbar, the plain mean "
            "over fbar_ages, and takes an agreed F only once weighted_f states its scale."
        )
    from_age = starter.summary_age if basis.startswith("by_") else 0
    return {
        "fbar_ages": fbar_ages(ages, given, notes),
        "reported_f": {"basis": basis, "from_age": from_age},
    }


def _ageing_error(mean: np.ndarray, sd: np.ndarray) -> dict[str, Any]:
    """A mean of -1 is the age plus a half, which is also the default."""
    middles = np.arange(len(mean)) + 0.5
    mean = np.where(mean < 0, middles, mean)
    return {"mean": [] if (mean == middles).all() else mean.tolist(), "sd": sd.tolist()}


def settings_of(
    control: Control, tables: dict[str, Table], fbar: tuple[int, int] | None, notes: list[str]
) -> dict[str, Any]:
    data = control.data
    _without_unused(control, tables)
    if peel := control.starter.peel:
        notes.append(f"As starter.ss asks, the samples of the last {peel} years are not fitted.")
    control.settings["objective"] |= {
        "soft_bounds": control.starter.soft_bounds,
        "forecast_years": control.forecast.years,
    }
    return {
        **control.settings,
        **_of_reported_f(control, fbar, notes),
        "oldest_age": data.oldest_age,
        "written_for": int(data.years[-1]),
        "sexes": data.sexes,
        "ssb_of_females": data.ssb_of_females,
        "subseasons": data.subseasons,
        "spawning_month": data.spawning_month,
        "age_bins": data.age_bins.tolist(),
        "ageing_errors": [_ageing_error(*key) for key in data.ageing_errors],
    }
