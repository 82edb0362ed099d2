"""Where a model's data come from, so that they can be simulated for years to come."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from bayeshom.population.fish import TrueYear


class Sample(Protocol):
    def __call__(
        self, series: str, expected: np.ndarray, ages: Any = None, row: int = -1
    ) -> np.ndarray:
        """A year of a series, with its latest errors. The replicate is the first axis.

        Where a year has several samples, `row` is that of the last year's, counted from the end.
        """


@dataclass(frozen=True, kw_only=True)
class Source:
    """What fills some columns of a table. Columns without a source repeat their last value."""

    table: str
    columns: Sequence[Any] | np.ndarray | None  # None for all, as classes of length in order
    observe: Callable[[TrueYear, Sample], np.ndarray]  # replicate × column
    series: str | None = None  # whose years it keeps; without one, it comes every year
    is_biology: bool = False  # which is wanted for as long as any survey runs
    # For a table with a row for each sample: those that each year repeats, with new `columns`.
    # `observe` then gives the first sample's columns, then the second's, and so on.
    samples: pd.DataFrame | None = None

    @classmethod
    def single(
        cls, table: str, column: Any, series: str, expected: Callable[[TrueYear], np.ndarray]
    ) -> "Source":
        """One number a year."""
        return cls(
            table=table,
            columns=[column],
            observe=lambda year, sample: sample(series, expected(year))[:, None],
            series=series,
        )
