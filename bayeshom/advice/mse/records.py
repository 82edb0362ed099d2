"""A model's real tables, continued with simulated years for each replicate."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayeshom.io.table import ALL_YEARS, Table, label
from bayeshom.io.text import merge
from bayeshom.modelling.definition import Definition
from bayeshom.modelling.sources import Source
from bayeshom.modelling.stated_forecast import years_later


class _Growing:
    """One table. A column without a source repeats its last value, as a CV or M should."""

    def __init__(self, table: Table, last_year: int, years: int, replicates: int) -> None:
        self.table = table
        self._last_year = last_year
        frame = table.frame
        self._real = frame[frame.index <= last_year]
        self.values = np.full((replicates, years + 1, frame.shape[1]), np.nan)
        self.leads = np.zeros(
            frame.shape[1], int
        )  # the years by which a column runs beyond the catch
        self._is_filled = np.zeros(frame.shape[1], bool)
        self._usual = self._real.ffill().to_numpy()[-1].copy()
        self._next = frame.reindex([last_year + 1]).to_numpy()[0]

    def positions(self, source: Source) -> list[int]:
        names = list(self.table.frame.columns)
        if source.columns is None:
            return [at for at, name in enumerate(names) if label(name)[:1].isdecimal()]
        return [names.index(self.table.name_of(column)) for column in source.columns]

    def take_from(self, source: Source, lead: int) -> None:
        own = self.positions(source)
        self._is_filled[own] = True
        self.leads[own] = lead
        self.leads[~self._is_filled] = self.leads.max()
        self.values[:, 0, own] = self._next[own] if lead else np.nan
        labels = [label(name) for name in self.table.frame.columns]
        if labels[own[-1]].isdecimal():  # the source's oldest age has all older fish
            is_older = [name.isdecimal() and int(name) > int(labels[own[-1]]) for name in labels]
            self._usual[is_older] = 0.0

    def add(self, source: Source, ahead: int, values: np.ndarray) -> None:
        """What was reported first stands."""
        own = self.positions(source)
        if np.isnan(self.values[:, ahead, own]).all():
            self.values[:, ahead, own] = values

    def until(self, years: int, replicate: int, lead: int) -> Table:
        values = self.values[replicate].copy()
        is_filled = self._is_filled
        leads = self.leads if is_filled.any() else lead * np.isfinite(self._next)
        values[np.arange(len(values))[:, None] >= years + leads] = np.nan
        if is_filled.any():
            rows = np.flatnonzero(np.isfinite(values).any(axis=1))
        else:  # a table that ended before the catch stays ended
            rows = np.arange((years + leads.max()) * (self._real.index[-1] == self._last_year))
        values = np.where(is_filled, values, self._usual)[rows]
        if len(rows) and rows[0] == 0:
            values[0] = np.where(
                ~is_filled & (leads > 0) & np.isfinite(self._next), self._next, values[0]
            )
        index = pd.Index(np.r_[self._real.index, self._last_year + 1 + rows], name="year")
        frame = pd.DataFrame(np.vstack([self._real.to_numpy(), values]), index, self._real.columns)
        return replace(self.table, frame=frame)


class _GrowingSamples:
    """A table with a row for each sample. A year that is due repeats its source's samples."""

    def __init__(self, table: Table, source: Source, last_year: int) -> None:
        self._table = table
        self._source = source
        self._last_year = last_year
        self._values: dict[int, np.ndarray] = {}

    def add(self, source: Source, ahead: int, values: np.ndarray) -> None:
        self._values.setdefault(ahead, values)

    def until(self, years: int, replicate: int, lead: int) -> Table:
        samples = self._source.samples
        assert samples is not None
        assert self._source.columns is not None
        columns = [self._table.name_of(column) for column in self._source.columns]
        frames = [self._table.frame.loc[: self._last_year]]
        for ahead in sorted(ahead for ahead in self._values if ahead < years):
            frame = samples.set_axis(np.full(len(samples), self._last_year + 1 + ahead))
            frame[columns] = self._values[ahead][replicate].reshape(len(samples), -1)
            frames.append(frame)
        return replace(self._table, frame=pd.concat(frames).rename_axis("year"))


class Records:
    def __init__(
        self,
        definition: Definition,
        sources: Sequence[Source],
        last_year: int,
        years: int,
        replicates: int,
    ) -> None:
        self._definition = definition
        leads = {s.name: int(s.years.max(initial=0) > last_year) for s in definition.inputs.series}
        self.lead = max(leads.values(), default=0)
        by_year = {
            name: _Growing(table, last_year, years, replicates)
            for name, table in definition.tables.items()
            if name not in definition.kind.sample_tables
            if ALL_YEARS < table.frame.index.min() <= last_year
        }
        self._leads = {
            id(source): self.lead if source.is_biology else leads.get(source.series or "", 0)
            for source in sources
        }
        for source in (source for source in sources if source.table in by_year):
            by_year[source.table].take_from(source, self._leads[id(source)])
        self._tables: dict[str, _Growing | _GrowingSamples] = dict(by_year)
        for source in (
            s for s in sources if s.samples is not None and s.table in definition.tables
        ):
            table = definition.tables[source.table]
            self._tables[source.table] = _GrowingSamples(table, source, last_year)

    def add(
        self, ahead: int, found: Iterable[tuple[Source, np.ndarray]], only_leading: bool
    ) -> None:
        for source, values in found:
            if source.table in self._tables and (self._leads[id(source)] or not only_leading):
                self._tables[source.table].add(source, ahead, values)

    def model_after(self, years: int, replicate: int) -> Definition:
        """The assessment with that many more years of catch."""
        own = self._definition
        tables = {n: table.until(years, replicate, self.lead) for n, table in self._tables.items()}
        later = own.kind.later(own.settings, own.inputs, years) if own.kind.later else {}
        configuration = merge(own.configuration, later)
        configuration["forecast"] = years_later(own.header.forecast, years)
        configuration.pop("last_year", None)
        return replace(own, tables={**own.tables, **tables}, configuration=configuration)
