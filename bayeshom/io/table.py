"""A table of numbers by year, which knows where each value came from."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from bayeshom.errors import InputError, check_limit, unknown

ALL_YEARS = -1  # the key of a single row that serves every year


def label(name: object) -> str:
    """A column's name for matching: letter case, spacing and the spelling of an age are ignored."""
    return _label(str(name))


@lru_cache(maxsize=4096)
def _label(name: str) -> str:
    text = unicodedata.normalize("NFKC", name).casefold().strip()
    if age := re.fullmatch(r"(?:age|a|x)?[ _.]?(\d{1,4})(?:[.,]0+)?[\s_.]*(?:\+|plus)?", text):
        return str(int(age[1]))
    return re.sub(r"[\s_]+", "_", text.replace("–", "-"))


def is_plus_group(name: object) -> bool:
    """Whether a column's name, such as `6+`, stands for that age and all older ones."""
    text = unicodedata.normalize("NFKC", str(name)).casefold().strip()
    return label(name).isdecimal() and text.endswith(("+", "plus"))


@dataclass(frozen=True)
class Table:
    """Rows are sorted by year and NaN is missing. `lines` maps a year to its row in the file."""

    frame: pd.DataFrame
    source: str
    lines: Mapping[int, int] = field(default_factory=dict)
    spare: tuple[str, ...] = ()  # columns that a model may leave unused

    def fail(self, problem: str, year: int | None = None, column: object = None) -> InputError:
        place = [self.source]
        if year is not None and year in self.lines:
            place.append(f"row {self.lines[year]}")
        if year is not None and year != ALL_YEARS:
            place.append(f"year {year}")
        if column is not None:
            place.append(f"column '{column}'")
        return InputError(f"{', '.join(place)}: {problem}")

    @cached_property
    def _places(self) -> dict[str, int]:
        """Of the first column with each label."""
        labels = list(map(label, self.frame.columns.tolist()))
        return {name: labels.index(name) for name in labels}

    def _place_of(self, column: object) -> int:
        if label(column) not in self._places:
            raise unknown("column", column, self.frame.columns, self.source)
        return self._places[label(column)]

    def name_of(self, column: object) -> str:
        return str(self.frame.columns[self._place_of(column)])

    def column(self, name: str) -> pd.Series:
        """One column's values by year, without the missing ones."""
        return self.frame[self.name_of(name)].dropna()

    @property
    def years(self) -> np.ndarray:
        """Every year from the first to the last that has a value."""
        known = self.frame.index[pd.notna(self.frame.to_numpy()).any(axis=1)]
        if known.empty or known[0] == ALL_YEARS:
            raise self.fail("no values by year. Add a 'year' column and a row for each year.")
        check_limit("years", int(known[-1] - known[0] + 1), self.source)
        return np.arange(known[0], known[-1] + 1)

    @property
    def ages(self) -> np.ndarray:
        names = self.frame.columns.tolist()
        for name in names:
            if not label(name).isdecimal():
                raise self.fail(
                    "not an age. Valid names: 'year' and whole ages, such as 0, 1, 11+.", None, name
                )
        ages = np.sort([int(label(name)) for name in names])
        check_limit("ages", len(ages), self.source, least=1)
        if gaps := sorted(set(range(ages[0], ages[-1])) - set(ages)):
            raise self.fail(f"there is no column for age {gaps[0]}. Add it.")
        return ages

    @property
    def plus_age(self) -> int | None:
        """The age of a column that is marked as a plus group."""
        ages = [int(label(name)) for name in self.frame.columns if label(name).isdecimal()]
        marked = [name for name in self.frame.columns if is_plus_group(name)]
        for name in marked:
            if int(label(name)) < max(ages):
                raise self.fail(
                    "a plus group, but older ages follow. Keep one or the other.", None, name
                )
        return max(ages) if marked else None

    def pooled_from(self, age: int) -> "Table":
        """With any older ages added to that one."""
        names = [n for n in self.frame.columns if label(n).isdecimal() and int(label(n)) >= age]
        if len(names) < 2 or age not in map(int, map(label, names)):
            return self
        plus = self.frame[names].sum(axis=1, skipna=False).rename(f"{age}+")
        return replace(self, frame=self.frame.drop(columns=names).join(plus))

    def complete(
        self, years: Sequence[int] | np.ndarray, columns: Sequence[Any] | np.ndarray, cure: str = ""
    ) -> np.ndarray:
        """Values for every year and column asked for; a gap is refused."""
        frame = self.frame
        places = [self._place_of(name) for name in columns]
        keys = np.full(len(years), ALL_YEARS) if ALL_YEARS in frame.index else np.asarray(years)
        # A year that the table lacks has the row -1, which is an added one without values.
        padded = np.vstack([frame.to_numpy(float), np.full(frame.shape[1], np.nan)])
        values = padded[frame.index.get_indexer(pd.Index(keys))][:, places]
        if len(gaps := np.argwhere(np.isnan(values))):
            row, column = gaps[0]
            raise self.fail(
                "no value, and this table can have no gap. Fill it in; write 0 only for a true "
                f"zero.{cure}",
                int(keys[row]),
                frame.columns[places[column]],
            )
        return values

    def refuse(self, bad: pd.DataFrame | pd.Series, problem: str) -> None:
        """Raise for the first cell that is marked in `bad`."""
        if len(refused := np.argwhere(bad.to_numpy(bool))):
            cell = refused[0]
            name = bad.name if isinstance(bad, pd.Series) else bad.columns[cell[1]]
            raise self.fail(problem, int(bad.index[cell[0]]), name)

    def to_json(self) -> dict[str, Any]:
        return {
            "source": self.source,
            "years": self.frame.index.tolist(),
            "columns": list(self.frame.columns),
            "values": self.frame.astype(object).where(self.frame.notna(), None).values.tolist(),
            "spare": list(self.spare),
        }

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> "Table":
        frame = pd.DataFrame(content["values"], content["years"], content["columns"], dtype=float)
        return cls(frame.rename_axis("year"), content["source"], spare=tuple(content["spare"]))

    @classmethod
    def of(cls, values: Any, years: Any, columns: Any, source: str) -> "Table":
        index = pd.Index(np.asarray(years, int), name="year")
        names = [str(name) for name in columns]
        values = np.reshape(np.asarray(values, float), (len(index), len(names)))
        return cls(pd.DataFrame(values, index, names), source)
