"""The tables in Stock Synthesis 3.30's Report.sso, found by their headings and columns."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayeshom.errors import InputError
from bayeshom.io.text import read_text

INSTEAD = "Save the stock as tables under FLR's slot names instead."


class Report:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.text = read_text(path)
        self._lines = [line.replace(",", " ").split() for line in self.text.split("\n")]
        if not re.search(r"#\s*V3\.30", self.text[:500]):
            raise InputError(f"{path}: not a Report.sso of Stock Synthesis 3.30. {INSTEAD}")

    def unsupported(self, what: str) -> InputError:
        return InputError(f"{self.path}: a model with {what} is not supported. {INSTEAD}")

    def has(self, heading: str) -> bool:
        return any(words and re.fullmatch(heading, words[0], re.I) for words in self._lines)

    def stated(self, name: str) -> float | None:
        """The number on a line of its own, after that name and a colon."""
        found = re.search(rf"^{name}:\s*(\d+\.?\d*(?:e[-+]?\d+)?)", self.text, re.M | re.I)
        return float(found[1]) if found else None

    def section(self, heading: str, columns: Sequence[str]) -> pd.DataFrame:
        """Its first table with those columns, as text, with line numbers as the index."""
        pattern = re.compile(heading, re.I)
        starts = (n for n, words in enumerate(self._lines) if words and pattern.fullmatch(words[0]))
        for start in starts:
            for top in range(start + 1, min(start + 10, len(self._lines))):
                if set(columns) <= set(names := self._lines[top]):
                    ends = (n for n in range(top, len(self._lines)) if not self._lines[n])
                    numbers = range(top + 1, next(ends, len(self._lines)))
                    rows = [(self._lines[n] + [""] * len(names))[: len(names)] for n in numbers]
                    table = pd.DataFrame(rows, [n + 1 for n in numbers], names, dtype=object)
                    return table.loc[:, ~table.columns.duplicated()]
        name = re.sub(r"\\|\.\*", "", heading)
        raise InputError(
            f"{self.path}: no section {name} with the columns {', '.join(columns)}. Give the whole "
            "file, from a run with detailed output."
        )

    def numbers(self, rows: pd.DataFrame, columns: Sequence[object]) -> np.ndarray:
        if missing := [str(name) for name in columns if str(name) not in rows]:
            raise InputError(f"{self.path}: a table lacks the column {missing[0]}. Run it again.")
        cells = rows[[str(name) for name in columns]]
        values = cells.apply(pd.to_numeric, errors="coerce").to_numpy(float)
        if len(refused := np.argwhere(~(np.isfinite(values) & (values >= 0)))):
            row, column = refused[0]
            raise InputError(
                f"{self.path}, line {cells.index[row]}, column '{cells.columns[column]}': "
                f"'{cells.iat[row, column]}' is not a number of zero or more. Give the file as "
                "Stock Synthesis wrote it."
            )
        return values

    def by_year(self, rows: pd.DataFrame, what: str, years: np.ndarray) -> pd.DataFrame:
        rows = rows[rows.Yr.isin([str(year) for year in years])]
        if rows.Yr.tolist() != [str(year) for year in years]:
            raise InputError(
                f"{self.path}: {what} does not have one row for each year {years[0]}-{years[-1]}. "
                "Give the whole file, as Stock Synthesis wrote it."
            )
        return rows
