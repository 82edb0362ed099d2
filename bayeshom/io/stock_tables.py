"""An assessed stock as tables under FLR's slot names, with an info.txt."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bayeshom.errors import InputError
from bayeshom.io.numbers import is_missing
from bayeshom.io.reader import read_table
from bayeshom.io.table import Table, label
from bayeshom.io.text import read_text

_UNLIKE = 30  # weights that differ more are in different units
_SLOTS = {
    "numbers": "stock.n",
    "fishing_mortality": "harvest",
    "natural_mortality": "m",
    "stock_weight": "stock.wt",
    "catch_weight": "catch.wt",
    "maturity": "mat",
    "f_before_spawning": "harvest.spwn",
    "m_before_spawning": "m.spwn",
}


def _file(folder: Path, slot: str) -> Path:
    candidates = [folder / f"{slot}{suffix}" for suffix in (".csv", ".tsv", ".xlsx")]
    return next((path for path in candidates if path.is_file()), candidates[0])


def is_stock_folder(folder: Path) -> bool:
    return _file(folder, "stock.n").is_file()


class StockTables(NamedTuple):
    years: np.ndarray
    ages: np.ndarray
    fbar_ages: tuple[int, int]
    tables: dict[str, np.ndarray]  # year × sex × age
    sds: Mapping[str, np.ndarray] = {}  # of quantities by year
    warnings: Sequence[str] = ()
    has_plus_group: bool = True
    settles_next_year: bool = False
    has_other_f: bool = False  # the program that made them reports F otherwise than as a plain mean


def read_fbar_ages(info: Path, ages: np.ndarray) -> tuple[int, int]:
    found = [
        re.search(rf"^\s*{key}\W+(\d+)", read_text(info), re.M | re.I)
        for key in ("minfbar", "maxfbar")
    ]
    low, high = (int(match[1]) if match else -1 for match in found)
    if not ages[0] <= low <= high <= ages[-1]:
        raise InputError(
            f"{info}: needs the lines 'minfbar AGE' and 'maxfbar AGE', within {ages[0]}-{ages[-1]}."
        )
    return low, high


def read_stock_tables(folder: Path) -> StockTables:
    if not is_stock_folder(folder) and (reports := sorted(folder.glob("*.sso"))):
        raise InputError(f"{folder}: no Report.sso. Give the file itself, such as {reports[0]}.")
    tables = {name: read_table(_file(folder, slot)) for name, slot in _SLOTS.items()}
    years = tables["numbers"].years
    ages = tables["numbers"].ages
    for name in ("maturity", "f_before_spawning", "m_before_spawning"):
        tables[name].refuse(tables[name].frame > 1, "above 1. Give a proportion, not a percentage.")
    info = folder / "info.txt"
    fbar_ages = read_fbar_ages(info, ages)
    if re.search(r"\bharvest\W+hr\b", read_text(info), re.I):
        raise InputError(f"{info}: harvest is in harvest rates, 'hr'. Give F, as -ln(1 - rate).")
    arrays = {name: table.complete(years, ages) for name, table in tables.items()}
    has_plus_group = _has_plus_group(info, tables["numbers"])
    if has_plus_group and not arrays["natural_mortality"][:, -1].all():
        raise tables["natural_mortality"].fail(
            "M is zero in the plus group, where unfished fish would never die. Give a value."
        )
    _check_weights(tables, arrays)
    of_one_sex = {name: table[:, None] for name, table in arrays.items()}
    return StockTables(years, ages, fbar_ages, of_one_sex, has_plus_group=has_plus_group)


def _has_plus_group(info: Path, numbers: Table) -> bool:
    """FLR writes its age, or NA for none. Without that line, the oldest age is one."""
    if not (line := re.search(r"^\W*plus_?group\b[^\w\n]*(.*)", read_text(info), re.M | re.I)):
        return True
    stated = line[1].strip(" \t\"',;")
    oldest = numbers.ages[-1]
    if label(stated) == str(oldest):
        return True
    if not is_missing(stated):
        raise InputError(
            f"{info}: plusgroup is '{stated}', but the tables end at age {oldest}. Write that "
            "age, or NA if the oldest age is no plus group."
        )
    if numbers.plus_age is not None:
        raise numbers.fail(f"the oldest age is marked as a plus group, but {info} has none.")
    return False


def _check_weights(tables: dict[str, Table], arrays: dict[str, np.ndarray]) -> None:
    caught = arrays["catch_weight"]
    stock = arrays["stock_weight"]
    both = (caught > 0) & (stock > 0)
    ratio = np.median(caught[both] / stock[both]) if both.any() else 0.0
    if not 1 / _UNLIKE < ratio < _UNLIKE:
        raise tables["catch_weight"].fail(
            f"catch weights are {ratio:.3g} times the stock weights. Give both in kg."
        )
