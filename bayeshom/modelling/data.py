"""A model's view of its tables: aligned by year, checked, and with nothing silently ignored."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayeshom.errors import InputError, unknown
from bayeshom.io.table import ALL_YEARS, Table
from bayeshom.modelling.declaration import data_name, values_name

# Sums of products differ from landings by a few percent in good data; wrong units by far more.
_CATCH_AGREEMENT = 0.1


def as_set(set_data: Mapping[str, np.ndarray], name: str, usual: np.ndarray) -> np.ndarray:
    """The values that a user has set, without the last rows if a peel has dropped those."""
    if name not in set_data:
        return usual
    values = set_data[name][: len(usual)] if usual.ndim else set_data[name]
    if values.shape != usual.shape:
        raise InputError(
            f"pm.set_data: '{name}' has the shape {values.shape}, but this fit needs "
            f"{usual.shape}. Change the table or setting behind it instead."
        )
    return values


class Data:
    def __init__(
        self,
        tables: Mapping[str, Table],
        where: str,
        last_year: int | None,
        set_data: Mapping[str, np.ndarray],
    ) -> None:
        self.where = where
        self._set_data = set_data
        self.warnings: list[str] = []
        self.years = self.all_years = np.array([], int)
        self._tables = tables
        self._last_year = last_year
        self._asked: dict[str, None] = {}
        self._columns: dict[str, set[str]] = {}

    def fail(self, problem: str) -> InputError:
        return InputError(f"{self.where}: {problem}")

    def array(self, name: str, values: np.ndarray) -> np.ndarray:
        """An input array, or what `pm.set_data` put in its place. Derive other inputs from this."""
        return as_set(self._set_data, data_name(name), values)

    def observed(self, series: str, values: np.ndarray) -> np.ndarray:
        """The same for the values of a series."""
        return as_set(self._set_data, values_name(series), values)

    def has(self, name: str) -> bool:
        self._asked[name] = None
        return name in self._tables

    def table(self, name: str) -> Table:
        if not self.has(name):
            raise self.fail(
                f"there is no table '{name}'. Add {name} = \"FILE\" under [data]; "
                f"it now has {', '.join(self._tables) or 'nothing'}."
            )
        return self._tables[name]

    def set_years(self, years: np.ndarray, least: int = 3, lead: int = 0) -> np.ndarray:
        """Fix the model's years from those of its catch, cut at `last_year`, and `lead` more."""
        last = years[-1] if self._last_year is None else self._last_year
        if not years[0] + least - 1 <= last <= years[-1]:
            raise self.fail(
                f"the data cover {years[0]}-{years[-1]} and the model needs {least} years or more, "
                f"so it cannot end in {last}. Change last_year or add data."
            )
        self.all_years = np.r_[years, years[-1] + 1 + np.arange(lead)]
        self.years = self.all_years[self.all_years <= last + lead]
        return self.years

    def use(self, name: str, column: str, optional: bool = False) -> str | None:
        """The table's spelling of a column, which now counts as used."""
        try:
            found = self.table(name).name_of(column)
        except InputError:
            if optional:
                return None
            raise
        self._columns.setdefault(name, set()).add(found)
        return found

    def by_year(self, name: str, columns: list[str]) -> np.ndarray:
        return self.table(name).complete(self.years, [self.use(name, c) for c in columns])

    def by_age(
        self,
        given: str | float | list[float],
        ages: np.ndarray,
        share: str | None = None,
        within: np.ndarray | None = None,
    ) -> np.ndarray:
        """Year × age, from a table's name, a number or a list by age. A `share` is at most 1.

        If the table need only cover the years `within`, the others take the nearest of those.
        """
        if not isinstance(given, str):
            if np.ndim(given) and np.size(given) != len(ages):
                raise self.fail(f"{given} needs a value for each age {ages[0]}-{ages[-1]}.")
            if np.min(given) < 0 or (share and np.max(given) > 1):
                raise self.fail(f"{given} cannot be negative{', or above 1' if share else ''}.")
            return np.broadcast_to(np.asarray(given, float), (len(self.years), len(ages))).copy()
        table = self.table(given)
        if extra := sorted(set(table.ages) - set(ages)):
            raise table.fail(f"the model's ages are {ages[0]}-{ages[-1]}.", None, extra[0])
        if share:
            table.refuse(
                table.frame > 1, f"{share} is above 1. Give a proportion, not a percentage."
            )
        years = self.years if within is None else np.clip(self.years, within[0], within[-1])
        return table.complete(years, ages)

    def _within_years[Rows: (pd.DataFrame, pd.Series)](
        self, table: Table, rows: Rows, lead: int = 0
    ) -> Rows:
        """`lead` is the number of years by which the observations may run beyond the catch."""
        if ALL_YEARS in rows.index:
            raise table.fail("observations need a 'year' column. Add it.")
        first, last = self.all_years[[0, -1]]
        years = rows.index.to_numpy()
        if (is_outside := (years < first) | (years > last + lead)).any():
            table.refuse(
                rows[is_outside].notna(),
                f"outside the catch years, {first}-{last}. Remove it or extend the catch.",
            )
        return rows[years <= self.years[-1] + lead]

    def index(self, name: str, column: str, lead: int = 0) -> pd.Series:
        """An index of abundance in the years that have one."""
        table = self.table(name)
        found = self.use(name, column)
        values = self._within_years(table, table.frame[found].dropna(), lead)
        table.refuse(
            values == 0,
            "an index of zero has no logarithm. Leave the cell empty if there was no survey.",
        )
        return values

    def cvs(self, name: str, column: str, years: pd.Index | np.ndarray) -> np.ndarray:
        return self.table(name).complete(np.asarray(years), [self.use(name, column)])[:, 0]

    def observed_at_age(self, name: str, ages: np.ndarray) -> pd.DataFrame:
        """Observations by year and age, with NaN where there are none."""
        table = self.table(name)
        rows = table.frame[[table.name_of(age) for age in ages]].dropna(how="all")
        return self._within_years(table, rows).set_axis(ages, axis=1)

    def composition(
        self,
        name: str,
        columns: list[str] | np.ndarray,
        plus_age: int | None = None,
        gaps: bool = False,
        lead: int = 0,
    ) -> pd.DataFrame:
        """Numbers or proportions, in the years that have any. With `gaps`, cells may be NaN."""
        table = self.table(name) if plus_age is None else self.table(name).pooled_from(plus_age)
        rows = table.frame[[table.name_of(column) for column in columns]].dropna(how="all")
        rows = self._within_years(table, rows, lead)
        if not gaps:
            table.refuse(rows.isna(), "missing within a composition. Write 0 if none were seen.")
        table.refuse(
            rows.eq(0).mul(rows.sum(axis=1) == 0, axis=0),
            "the whole composition is zero. Leave the row empty if the year was not sampled.",
        )
        return rows

    def compare_catch(
        self, what: str, years: np.ndarray, numbers_by_weight: np.ndarray, total: np.ndarray
    ) -> None:
        """Warn where numbers × weights disagree with the total catch: wrong units show so."""
        ratio = numbers_by_weight / np.where(total > 0, total, np.nan)
        off = np.abs(ratio - 1) > _CATCH_AGREEMENT
        if off.any():
            self.warnings.append(
                f"{what}: numbers × weights are {np.median(ratio[off]):.3g} times the total "
                "catch in "
                f"{', '.join(map(str, years[off][:5]))}{' and more' if off.sum() > 5 else ''}. "
                "Numbers are read as thousands, weights as kg and totals as tonnes."
            )

    def refuse_unused(self, required: set[str]) -> None:
        for name in sorted(required):
            if name not in self._asked:
                raise unknown("table", name, self._asked, f"{self.where}, [data]")
            if used := self._columns.get(name):
                table = self._tables[name]
                for column in table.frame.columns:
                    if column not in used and column.casefold() not in map(
                        str.casefold, table.spare
                    ):
                        error = unknown("column", column, ["year", *sorted(used)], table.source)
                        raise InputError(
                            f"{error} Use it in model.toml, remove it, or list it under spare = "
                            "[...] in the file's [data] entry."
                        )
