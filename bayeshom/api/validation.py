"""Our results beside the figures that the sources publish."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeshom.advice.simulation.bycatch import bycatch_rate
from bayeshom.api.assessment import Assessment, load
from bayeshom.api.fit import Fit, result_of
from bayeshom.api.published import FAIL, Case, Figure, Published, Setup
from bayeshom.api.replays import replay, replays
from bayeshom.errors import InputError, look_up
from bayeshom.io import fetch, schema
from bayeshom.io.folder import ModelFolder
from bayeshom.io.reader import read_table
from bayeshom.io.text import merge, read_toml


def _flatten(table: pd.DataFrame, keys: list[str]) -> dict[str, float]:
    """`name[index].column` for each number; the first column of numbers needs no suffix."""
    columns = [c for c in table.columns if c not in keys and table[c].dtype.kind == "f"]
    values: dict[str, float] = {}
    for row in table.to_dict("records"):
        name, *index = (str(row[key]) for key in keys)
        name += f"[{index[0]}]" if index and index[0] else ""
        values |= {name: row[columns[0]], **{f"{name}.{column}": row[column] for column in columns}}
    return values


def _results(
    case: Case, loaded: Callable[[str], Assessment], fitted: Callable[[str], Fit]
) -> tuple[dict[str, float], bool]:
    fit = loaded(case.variant).classical() if case.analysis == "classical" else fitted(case.variant)
    if case.analysis == "contrast":  # of this variant with the base case
        base = fitted("base")
        values = {key: fit.run[key] - base.run[key] for key in ("objective", "aic", "aicc")}
        values["mean SSB ratio"] = np.mean(
            result_of(fit).draws["ssb"] / result_of(base).draws["ssb"]
        )
    elif case.analysis == "bootstrap":
        study = loaded(case.variant).simtest("bootstrap", method="map")
        values = _flatten(study.table, ["quantity"])
    elif case.analysis == "forecast":
        values = _flatten(fit.forecast(**case.options).tables["trajectories"], ["option", "year"])
    elif case.analysis == "refpoints":
        values = _flatten(fit.refpoints(**case.options).table, ["point"])
    elif case.analysis == "bycatch":
        stock = result_of(fit).stock()
        values = {
            fleet.name: bycatch_rate(fleet, stock.years)[0]
            for fleet in stock.fleets
            if fleet.bycatch and fleet.bycatch.percentile
        }
    else:
        values = _flatten(fit.summary(), ["quantity", "index"])
        values |= {f"objective.{term}": v for term, v in fit.run.get("objective_terms", {}).items()}
        parts = fit.run.get("objective_components", {})
        values |= {f"objective.{component}": value for component, value in parts.items()}
        values |= {key: fit.run[key] for key in ("objective", "n_parameters") if key in fit.run}
    return values, fit.converged


def _worst_years(
    case: Case, values: Mapping[str, float], where: str
) -> dict[str, tuple[Figure, float]]:
    """For each series, the published value and ours in the year where they differ most."""
    table = read_table(fetch.in_data_folder(case.series_file or ""))
    found = {}
    for column, series in case.series.items():
        pattern = series.figure
        pairs = {
            year: (value, look_up("figure", pattern.replace("{year}", str(year)), values, where))
            for year, value in table.frame[table.name_of(column)].dropna().items()
        }
        if not pairs:
            raise table.fail(f"the column '{column}' is empty. Fill it, or drop its series.")
        published, ours = np.transpose(list(pairs.values()))
        with np.errstate(all="ignore"):
            gaps = np.where(ours == published, 0, np.abs(ours / published - 1))
        year = list(pairs)[np.argmax(gaps)]  # NaN counts as the most
        found[f"{column}, worst of {len(pairs)} years"] = (
            series.beside(pairs[year][0]),
            pairs[year][1],
        )
    return found


class _Validation:
    def __init__(self, model: str | Path) -> None:
        self._model = model
        self._path = ModelFolder.open(model).path / "published.toml"
        if not self._path.is_file():
            raise InputError(
                f"{model} has no published.toml, so there is nothing to validate against."
            )
        self.published = schema.validate(Published, read_toml(self._path), str(self._path))
        self._fits: dict[str, Fit] = {}

    def _setup(self, case: Case) -> Setup:
        setups = self.published.setups
        where = str(self._path)
        return look_up("setup", case.setup, setups, where) if case.setup else Setup()

    def _load(self, case: Case, variant: str) -> Assessment:
        setup = self._setup(case)
        data = {name: fetch.in_data_folder(file) for name, file in setup.data.items()}
        return load(self._model, variant, settings=merge(setup.settings, case.settings), data=data)

    def _fitted(self, case: Case, variant: str) -> Fit:
        if (key := repr((variant, case.setup, case.settings))) not in self._fits:
            self._fits[key] = self._load(case, variant).map()
        return self._fits[key]

    def rows(self, case: Case) -> list[dict[str, Any]]:
        row = partial(self.published.row, case)
        where = str(self._path)
        unjudged = [row(name, figure, None) for name, figure in case.figures.items()]
        files = filter(None, [*self._setup(case).data.values(), case.series_file])
        if absent := [file for file in files if not fetch.in_data_folder(file).is_file()]:
            cause = f"Not compared: it needs {absent[0]} under BAYESHOM_DATA."
            return [each | {"cause": cause} for each in unjudged]
        if case.analysis == "none":
            return unjudged
        values, converged = _results(case, partial(self._load, case), partial(self._fitted, case))
        rows = [row(n, f, look_up("figure", n, values, where)) for n, f in case.figures.items()]
        if case.series:
            rows += [row(n, *pair) for n, pair in _worst_years(case, values, where).items()]
        failure = {"verdict": FAIL, "cause": "Our fit is NOT CONVERGED."}
        return rows if converged else [each | failure for each in rows]


def validate(model: str | Path) -> pd.DataFrame:
    """Each figure of published.toml: published, ours, difference, tolerance, verdict."""
    if isinstance(model, str) and model in replays():
        return replay(model)
    validation = _Validation(model)
    return pd.DataFrame(row for case in validation.published.case for row in validation.rows(case))
