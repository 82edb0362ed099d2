"""A data file of Stock Synthesis as tidy tables, with a row for each sample."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayeshom.io.ss3.data import DataFile, read_dimensions, read_observations
from bayeshom.io.ss3.stream import InputFile, Refusals, Row
from bayeshom.io.table import Table

_DATED = 1000  # added to the month of a fleet's sample that is not of the whole year
_SEXES = ("", "female", "male", "sexed")  # by their code


def table_name(gear: str, sexes: str, what: str) -> str:
    return "_".join(filter(None, [gear, sexes, what]))


def subseason_of(date: np.ndarray | float, subseasons: int) -> np.ndarray:
    """A date of NaN is the whole year, whose fish have the lengths of its middle."""
    return np.asarray(np.floor((np.nan_to_num(date, nan=0.5) + 1e-9) * subseasons), int)


def covariate_name(series: float) -> str:
    return f"environment_{series:g}"


class _Sample(NamedTuple):
    row: Row
    gear: str
    start: dict[str, float]  # of its row in a table


@dataclass
class _Tidying:
    data: DataFile
    last_fitted: int
    records: dict[str, list[dict[str, float]]] = field(default_factory=lambda: defaultdict(list))
    _months: dict[tuple[int, int, int], float] = field(default_factory=dict)

    def _month(self, row: Row, fleet: int) -> float:
        """A fleet's samples in one subseason of a year all take the time of the first one read."""
        month = row.values[1] % _DATED
        if self.data.fleets[fleet].samples_whole_year and row.values[1] < _DATED:
            month = np.nan
        if month >= 13:
            raise row.fail(f"there is no month {month:g}. Give one from 1 to 12.99.")
        month = np.maximum(month, 1)
        subseason = int(subseason_of((month - 1) / 12, self.data.subseasons))
        return self._months.setdefault((fleet, int(row.values[0]), subseason), month)

    def samples(self, rows: list[Row]) -> Iterator[_Sample]:
        """Those in the model's years, which a negative year is not."""
        for row in (row for row in rows if row.values[0] in self.data.years):
            fleet = self.data.fleet_of(row, 2)
            year = row.values[0]
            is_fitted = row.values[2] > 0 and year <= self.last_fitted
            start = {"year": year, "month": self._month(row, fleet), "fitted": float(is_fitted)}
            yield _Sample(row, self.data.fleets[fleet].name, start)

    def add(self, sample: _Sample, sexes: str, what: str, values: dict[str, float]) -> None:
        if not any(value < 0 for value in values.values()):
            self.records[table_name(sample.gear, sexes, what)].append(sample.start | values)
        elif sample.start["fitted"]:
            raise sample.row.fail("a value is negative. Correct it, or make the fleet negative.")

    def _sexes(self, row: Row) -> str:
        if row.values[3] not in range(len(_SEXES)):
            raise row.fail(f"there is no sex {row.values[3]:g}. Give 0, 1, 2 or 3.")
        return _SEXES[int(row.values[3])] if self.data.sexes == 2 else ""

    def _counts(self, row: Row, edges: np.ndarray) -> dict[str, float]:
        """Fish that were not sexed are in the females' columns."""
        by_sex = row.values[-self.data.sexes * len(edges) :].reshape(self.data.sexes, -1)
        names = [f"{edge:g}" for edge in edges]
        if self._sexes(row) != "sexed":
            return dict(zip(names, by_sex[int(self._sexes(row) == "male")], strict=True))
        names = [f"{sex}_{name}" for sex in ("female", "male") for name in names]
        return dict(zip(names, by_sex.ravel(), strict=True))

    def add_indices(self) -> None:
        for sample in self.samples(self.data.indices):
            self.add(
                sample, "", "index", {"index": sample.row.values[3], "se": sample.row.values[4]}
            )

    def add_lengths(self) -> None:
        for sample in self.samples(self.data.lengths):
            row = sample.row
            values = {"sample_size": row.values[5]} | self._counts(row, self.data.length_bins)
            self.add(sample, self._sexes(row), "lengths", values)

    def _population_bin(self, row: Row, stated: float, usual: int) -> int:
        """By its number, by the number of a data bin with the same edge, or by that edge."""
        data = self.data
        edges = data.population_bins
        if stated <= 0 and data.range_method == 2 and len(data.length_bins):
            stated = len(data.length_bins) if usual else 1
        elif stated <= 0:
            return usual
        if data.range_method == 1:
            return min(int(stated), len(edges)) - 1
        if data.range_method == 2 and len(data.length_bins):
            stated = data.length_bins[min(int(stated), len(data.length_bins)) - 1]
        if edges[0] < stated < edges[-1] and stated not in edges:
            raise row.fail(f"no length bin of the population starts at {stated:g}. Correct it.")
        return min(int(np.searchsorted(edges, stated)), len(edges) - 1)

    def add_ages(self) -> None:
        edges = self.data.population_bins
        for sample in self.samples(self.data.ages):
            row = sample.row
            first = self._population_bin(row, row.values[6], 0)
            last = self._population_bin(row, row.values[7], len(edges) - 1)
            values = {"ageing_error": row.values[5]}
            is_at_length = last - first + 1 < len(edges)
            if is_at_length:
                values |= {"from_length": edges[first], "to_length": edges[last]}
            values |= {"sample_size": row.values[8]} | self._counts(row, self.data.age_bins)
            self.add(sample, self._sexes(row), "ages_at_length" if is_at_length else "ages", values)

    def add_mean_lengths(self) -> None:
        for sample in self.samples(self.data.mean_lengths):
            row = sample.row
            means, counts = row.values[7:].reshape(2, self.data.sexes, -1)
            sexes = self._sexes(row)
            for sex in ("female", "male") if sexes == "sexed" else (sexes,):
                own = int(sex == "male")
                for age, mean, count in zip(
                    self.data.age_bins, means[own], counts[own], strict=True
                ):
                    values = {"ageing_error": row.values[5], "from_age": age}
                    if mean > 0 and count > 0:
                        values |= {"mean_length": mean, "count": count}
                        self.add(sample, sex, "mean_lengths", values)


def _catch(data: DataFile) -> pd.DataFrame:
    """Rows of one year add up. A year without a catch has no standard error."""
    columns: dict[str, np.ndarray] = {}
    for fleet in (fleet for fleet in data.fleets if fleet.is_fishery):
        columns[fleet.name] = np.zeros(len(data.years))
        columns[f"{fleet.name}_se"] = np.full(len(data.years), np.nan)
    for row in (row for row in data.catches if row.values[0] in data.years):
        fleet = data.fleets[data.fleet_of(row, 2)]
        year, _, _, catch, se = row.values
        if fleet.is_fishery and catch:
            if catch < 0 or se <= 0:
                raise row.fail("a catch and its standard error must be above zero. Correct them.")
            columns[fleet.name][int(year) - data.years[0]] += catch
            columns[f"{fleet.name}_se"][int(year) - data.years[0]] = se
    return pd.DataFrame(columns, pd.Index(data.years, name="year"))


def _covariates(data: DataFile) -> pd.DataFrame:
    columns: dict[str, dict[int, float]] = defaultdict(dict)
    for year, series, value in (row.values for row in data.environment if row.values[0] > 0):
        columns[covariate_name(series)][int(year)] = value
    return pd.DataFrame(columns).rename_axis("year").sort_index()


def _frame(records: list[dict[str, float]]) -> pd.DataFrame:
    """Without a column that says nothing: no month is the whole year, and no mark is fitted."""
    frame = pd.DataFrame(records).astype({"year": int}).set_index("year")
    frame = frame.sort_index(kind="stable").dropna(axis=1, how="all")
    return frame.drop(columns="fitted") if frame.fitted.all() else frame


def tidy_tables(data: DataFile, source: str, peel: int = 0) -> dict[str, Table]:
    tidying = _Tidying(data, int(data.years[-1]) - peel)
    tidying.add_indices()
    tidying.add_lengths()
    tidying.add_ages()
    tidying.add_mean_lengths()
    frames = {"catch": _catch(data)}
    frames |= {name: _frame(records) for name, records in tidying.records.items()}
    if not (covariates := _covariates(data)).empty:
        frames["covariates"] = covariates
    return {name: Table(frame, f"{source} ({name})") for name, frame in frames.items()}


class Tables(NamedTuple):
    tables: dict[str, Table]


def read_ss3_data(path: Path) -> Tables:
    refusals = Refusals()
    with refusals.reading(path.name):
        file = InputFile(path, refusals)
        data = read_dimensions(file)
        read_observations(file, data)
    refusals.raise_if_any(path)
    return Tables(tidy_tables(data, str(path)))
