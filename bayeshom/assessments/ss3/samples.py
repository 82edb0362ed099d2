"""The tables of indices, compositions and mean lengths, as series. A table has a row a sample."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeshom.assessments.ss3.constants import EARLIEST_DATE
from bayeshom.assessments.ss3.pooling import as_fitted, pooled_into
from bayeshom.assessments.ss3.settings import Compositions, Gear, Settings
from bayeshom.io.numbers import parse_number
from bayeshom.io.ss3.tables import table_name
from bayeshom.io.table import ALL_YEARS, Table, label
from bayeshom.modelling.data import Data
from bayeshom.modelling.declaration import Inputs, Series
from bayeshom.modelling.families.counts import DirichletMultinomial, Multinomial
from bayeshom.modelling.families.normal import LogNormal, LogStudent, Normal

_COMPOSITIONS = ("lengths", "ages", "ages_at_length")
_OF_DESIGN = ("month", "fitted", "sample_size", "ageing_error", "from_length", "to_length")


class SampleTables:
    def __contains__(self, name: Any) -> bool:
        return str(name).endswith(tuple(f"_{what}" for what in ("index", *_COMPOSITIONS)))


class Sort(NamedTuple):
    """Of a table. `sexes` is empty if they were not told apart, and "sexed" if it has both."""

    gear: str
    sexes: str
    what: str


def sorts_of(settings: Settings) -> Iterator[Sort]:
    sexes = ("", "female", "male", "sexed") if settings.sexes == 2 else ("",)
    for gear in settings.gears:
        yield Sort(gear, "", "index")
        yield from (Sort(gear, *each) for each in product(sexes, _COMPOSITIONS))
        yield from (Sort(gear, sex, "mean_lengths") for sex in sexes[:3])


class Sampled(NamedTuple):
    series: Series
    sexes: str
    what: str
    gear: Gear

    @property
    def compositions(self) -> Compositions:
        return self.gear.lengths if self.what == "lengths" else self.gear.ages


def sampled_series(settings: Settings, inputs: Inputs) -> Iterator[Sampled]:
    fitted = {series.name: series for series in inputs.series}
    for sort in sorts_of(settings):
        if series := fitted.get(table_name(*sort)):
            yield Sampled(series, sort.sexes, sort.what, settings.gears[sort.gear])


def concentration_name(sampled: Sampled) -> str:
    by = "lengths" if sampled.what == "lengths" else "ages"
    own = f"{sampled.series.gear}_{by}"
    return f"log_concentration_{sampled.compositions.concentration or own}"


def bin_columns(table: Table) -> list[str]:
    return [name for name in table.frame.columns if label(name) not in _OF_DESIGN]


def fitted_rows(table: Table, last_year: float = np.inf) -> Table:
    """A row whose `fitted` is 0 is kept only for the record."""
    frame = table.frame.rename(columns=label)
    is_fitted = (frame.index <= last_year) & (frame.get("fitted", 1) != 0)
    lines = {} if frame.index.has_duplicates else table.lines
    return replace(table, frame=table.frame[np.asarray(is_fitted)], lines=lines)


@dataclass(frozen=True)
class _Samples:
    sort: Sort
    table: Table
    settings: Settings
    data: Data
    inputs: Inputs

    @property
    def name(self) -> str:
        return table_name(*self.sort)

    @property
    def gear(self) -> Gear:
        return self.settings.gears[self.sort.gear]

    def refuse(self, is_bad: Any, column: str, problem: str) -> None:
        self.table.refuse(pd.Series(is_bad, self.table.frame.index, name=column), problem)

    def column(self, name: str, if_empty: float | None = None) -> np.ndarray:
        """Without `if_empty`, every row needs a value above zero."""
        if (found := self.data.use(self.name, name, optional=if_empty is not None)) is None:
            return np.full(len(self.table.frame), if_empty)
        values = self.table.frame[found].to_numpy()
        if if_empty is not None:
            return np.where(np.isnan(values), if_empty, values)
        cure = "Correct it, or leave the row out by writing 0 in a column 'fitted'."
        self.refuse(~(values > 0), found, f"this needs a value above zero. {cure}")
        return values

    def _length_bin(self, column: str, if_empty: int) -> np.ndarray:
        edges = np.array(self.settings.growth.length_bins if self.settings.growth else [0.0])
        lengths = self.column(column, edges[if_empty])
        problem = "not the lower edge of one of the length_bins in [growth]. Correct it."
        self.refuse(~np.isin(lengths, edges), column, problem)
        return np.searchsorted(edges, lengths)

    def _design(self) -> np.ndarray:
        first = self._length_bin("from_length", 0)
        last = self._length_bin("to_length", -1)
        self.refuse(last < first, "to_length", "it is below from_length. Correct it.")
        ageing = self.column("ageing_error", 1)
        if self.sort.what not in ("index", "lengths"):
            count = len(self.settings.ageing_errors)
            problem = f"model.toml has {count} ageing_errors, counted from 1. Name one of those."
            self.refuse(~np.isin(ageing, 1 + np.arange(count)), "ageing_error", problem)
        return np.array([first, last, ageing - 1], int)

    def add(self, family: Any, values: np.ndarray, emphasis: float, **more: Any) -> None:
        months = self.column("month", np.nan)
        problem = "a month runs from 1 to 12.99. Leave it empty for a sample of the whole year."
        self.refuse((months < 1) | (months >= 13), "month", problem)
        design = self._design()
        self.data.use(self.name, "fitted", optional=True)
        if not (emphasis and len(values)):
            return
        years = self.table.frame.index.to_numpy()
        dates = np.maximum((months - 1) / 12, EARLIEST_DATE)
        series = Series(self.name, family, years, values, dates=dates, weight=emphasis, **more)
        self.inputs.series.append(replace(series, gear=self.sort.gear, design=design))

    def read_index(self) -> None:
        index = self.gear.index
        se = self.column("se", 0.0) + index.added_se
        self.refuse(se <= 0, "se", "the standard error of the log must be above zero. Correct it.")
        self.inputs.arrays[f"{self.name}_se"] = se
        family = LogStudent(index.freedom) if index.errors == "student" else LogNormal()
        values = self.data.observed(self.name, self.column("index"))
        self.add(family, values, index.emphasis, unit="index", is_index=True)

    def read_mean_lengths(self) -> None:
        ages = self.column("from_age", -1.0)
        problem = "not one of the age_bins in model.toml. Correct it."
        self.refuse(~np.isin(ages, self.settings.age_bins), "from_age", problem)
        arrays = self.inputs.arrays
        arrays[f"{self.name}_bins"] = np.searchsorted(self.settings.age_bins, ages)
        arrays[f"{self.name}_count"] = self.column("count") * self.gear.mean_lengths_factor
        emphasis = self.gear.mean_lengths_emphasis
        self.add(Normal(), self.column("mean_length"), emphasis, unit="cm", bins=_labels(ages))

    def _edges(self, columns: list[str]) -> np.ndarray:
        """The lower edge of each column's bin."""
        sexes = ("female_", "male_") if self.sort.sexes == "sexed" else ("",)
        edges = []
        for position, column in enumerate(columns):
            sex = sexes[position * len(sexes) // len(columns)]
            edge = parse_number(label(column).removeprefix(sex).replace(",", "."))
            if edge is None or not label(column).startswith(sex):
                valid = f"{', '.join(_OF_DESIGN)} and the bins' lower edges, such as {sex}10"
                raise self.table.fail(f"not a bin. Valid names: year, {valid}.", None, column)
            edges.append(edge)
        own = edges[: len(edges) // len(sexes)]
        if len(own) < 2 or edges != sorted(set(own)) * len(sexes):
            raise self.table.fail("give two bins or more, in rising order, and alike for each sex.")
        growth = self.settings.growth
        if self.sort.what != "lengths" and own != self.settings.age_bins:
            raise self.table.fail("its ages are not the age_bins of model.toml. Make them agree.")
        if self.sort.what == "lengths" and growth and not set(own[1:]) <= {*growth.length_bins}:
            raise self.table.fail(
                "a bin of the data cuts one of the length_bins in [growth]. Add its edge there."
            )
        return _labels(np.array(edges))

    def read_composition(self) -> None:
        is_by_length = self.sort.what == "lengths"
        own = self.gear.lengths if is_by_length else self.gear.ages
        columns = bin_columns(self.table)
        edges = self._edges(columns)
        counts = self.table.frame[[self.data.use(self.name, column) for column in columns]]
        self.table.refuse(counts.isna(), "missing within a composition. Write 0 if none were seen.")
        problem = "the whole composition is zero. Remove the row."
        self.refuse(counts.sum(axis=1).to_numpy() == 0, columns[0], problem)

        size = self.column("sample_size") * own.sample_size_factor
        size = np.maximum(size, own.least_sample_size)
        is_sexed = self.sort.sexes == "sexed"
        targets = pooled_into(counts.to_numpy(), own, is_sexed)
        shares, is_dropped = as_fitted(counts.to_numpy(), targets, own.added_share)
        if is_dropped.any():
            self.inputs.arrays[f"{self.name}_pooled_into"] = targets
        self.add(
            Multinomial() if own.errors == "multinomial" else DirichletMultinomial(),
            shares,
            own.emphasis * size.any(),
            unit="share",
            bins=edges,
            bin_name="length" if is_by_length else "age",
            labels=[label(column) for column in columns] if is_sexed else (),
            sample_size=size,
            is_bulky=self.sort.what == "ages_at_length",
            missing=is_dropped if is_dropped.any() else None,
        )


def _labels(edges: np.ndarray) -> np.ndarray:
    return edges.astype(int) if (edges % 1 == 0).all() else edges


def read_samples(settings: Settings, data: Data, inputs: Inputs) -> None:
    sampled_years = set[int]()
    for sort in (sort for sort in sorts_of(settings) if data.has(table_name(*sort))):
        whole = data.table(table_name(*sort))
        if ALL_YEARS in whole.frame.index:
            raise whole.fail("observations need a 'year' column. Add it.")
        table = fitted_rows(whole)
        years = table.frame.index.to_numpy()
        if len(outside := years[~np.isin(years, data.all_years)]):
            span = f"{data.all_years[0]}-{data.all_years[-1]}"
            raise table.fail(f"outside the catch years, {span}. Remove it.", outside[0])
        if settings.growth is None and sort.what not in ("index", "ages"):
            raise table.fail("lengths need a growth curve. Add the table [growth] to model.toml.")

        samples = _Samples(sort, fitted_rows(whole, data.years[-1]), settings, data, inputs)
        if sort.what == "mean_lengths":
            samples.read_mean_lengths()
            continue
        sampled_years |= set(whole.frame.index)
        if sort.what == "index":
            samples.read_index()
        else:
            samples.read_composition()
    inputs.arrays["sampled_years"] = np.intersect1d(list(sampled_years), data.years).astype(int)
