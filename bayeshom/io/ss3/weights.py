"""The weights and fecundity at age in wtatage.ss."""

from collections.abc import Mapping

import numpy as np

from bayeshom.errors import InputError, check_limit
from bayeshom.io.ss3.data import DataFile
from bayeshom.io.ss3.stream import END_OF_LIST, InputFile
from bayeshom.io.table import Table

FECUNDITY, STOCK = -2, 0  # in the column of fleets


def read_weights(
    file: InputFile, data: DataFile, wanted: Mapping[str, tuple[int, int]]
) -> dict[str, Table]:
    """`wanted` gives each table its fleet's number and its sex's, which are counted from 1.

    A negative year fills all later years. So does a fleet's last year, if none is negative.
    """
    oldest = file.integer("the oldest age")
    check_limit("ages", oldest + 1, str(file.path))
    ages = np.arange(data.oldest_age + 1)
    tables = {key: np.full((len(data.years), len(ages)), np.nan) for key in wanted.values()}
    last_years = dict.fromkeys(tables, -np.inf)
    while (year := file.code("a year")) > END_OF_LIST:
        season, sex, _, _, fleet = file.values("a row's season, sex, pattern or fleet", 5)
        by_age = file.numbers("a weight", oldest + 1)[np.minimum(ages, oldest)]
        row = max(abs(year) - data.years[0], 0)
        for key in tables:
            if key[1] == sex and (key[0] == fleet or (season < 0 and key[0] > fleet)):
                tables[key][row : None if year < 0 else row + 1] = by_age
                last_years[key] = max(last_years[key], np.inf if year < 0 else row)

    found = {}
    for name, key in wanted.items():
        table = tables[key]
        if 0 <= last_years[key] < len(table):
            table[int(last_years[key]) :] = table[int(last_years[key])]
        if len(gaps := data.years[np.isnan(table[:, 0])]):
            raise InputError(
                f"{file.path}: there is no row for fleet {key[0]} and sex {key[1]} in {gaps[0]}. "
                "Add it, or make an earlier year negative so that it fills the later ones."
            )
        found[name] = Table.of(table, data.years, ages, f"{file.path} ({name})")
    return found
