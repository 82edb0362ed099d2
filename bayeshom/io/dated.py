"""Tables whose values have dates within their years.

A user's file may give decimal times. A model folder keeps a row for each year, and beside a column
NAME it has NAME_date, the share of the year that had gone by.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayeshom.io.reader import Layout, read_table
from bayeshom.io.table import Table, label

DATE, SD_FACTOR = "_date", "_sd_factor"
ZERO_CATCH = (
    "a catch of zero has no logarithm, and SPiCT would take it as unknown. Leave the cell empty if "
    "the catch is unknown, or give a small catch if the fishery was closed."
)


def measured_columns(table: Table) -> list[str]:
    """Those that are neither spare, nor the dates or the SD's factors of another."""
    names = list(table.frame.columns)
    aside = {label(name) + end for name in names for end in (DATE, SD_FACTOR)}
    aside |= set(map(label, table.spare))
    return [name for name in names if label(name) not in aside]


class Dated(NamedTuple):
    """Values by year, and for each of their columns its dates and any factors of its SD."""

    table: Table
    dates: dict[str, pd.Series]
    sd_factors: dict[str, pd.Series]


def read_dated(path: Path, layout: Layout) -> Dated:
    timed = read_table(path, layout, has_times=True)
    names = {label(name): name for name in timed.frame.columns}
    values = {}
    dates = {}
    factors = {}
    for name in measured_columns(timed):
        own = timed.column(name)
        times = own.index.to_numpy(float)
        years = pd.Index(np.floor(times).astype(int), name="year")
        if years.has_duplicates:
            raise timed.fail(
                f"a second value in {years[years.duplicated()][0]}. Keep one a year, or make two "
                "series and list them together under shared_catchability in model.toml.",
                own.index[years.duplicated()][0],
                name,
            )
        values[name] = own.set_axis(years)
        dates[name] = pd.Series(np.round(times % 1, 6), years)
        if stated := names.get(label(name) + DATE):
            if dates[name].any():
                raise timed.fail("there are decimal times too. Keep one.", None, stated)
            dates[name] = pd.Series(timed.complete(own.index, [stated])[:, 0], years)
        if stated := names.get(label(name) + SD_FACTOR):
            factors[name] = pd.Series(timed.complete(own.index, [stated])[:, 0], years)
    lines = {int(time): line for time, line in timed.lines.items()}
    table = Table(pd.DataFrame(values).sort_index(), timed.source, lines)
    return Dated(table, dates, factors)
