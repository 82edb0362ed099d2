"""An assessed stock from Stock Synthesis 3.30's Report.sso."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayeshom.errors import InputError, check_limit
from bayeshom.io.stock_tables import StockTables, read_fbar_ages
from bayeshom.io.text import read_text

_AGREEMENT = 1e-4  # the report has six digits
_MOST_GRADIENT = 1e-3
_ONE_ONLY = {
    "Area": "areas",
    "Sex": "sexes",
    "Seas": "seasons",
    "Bio_Pattern": "growth patterns",
    "Settlement": "settlements",
    "Platoon": "platoons",
}
_INSTEAD = "Save the stock as tables under FLR's slot names instead."


class _Report:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.text = read_text(path)
        self._lines = [line.replace(",", " ").split() for line in self.text.split("\n")]
        if not re.search(r"#\s*V3\.30", self.text[:500]):
            raise InputError(f"{path}: not a Report.sso of Stock Synthesis 3.30. {_INSTEAD}")

    def unsupported(self, what: str) -> InputError:
        return InputError(f"{self.path}: a model with {what} is not supported. {_INSTEAD}")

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


def is_report(path: Path) -> bool:
    return path.suffix.lower() == ".sso"


def _fleet(report: _Report, series: pd.DataFrame) -> str:
    """The number of the one fleet that catches."""
    fleets = [name.removeprefix("dead(B):_") for name in series if name.startswith("dead(B):_")]
    if len(fleets) != 1:
        raise report.unsupported(f"{len(fleets)} catching fleets")
    if f"F:_{fleets[0]}" not in series:
        raise report.unsupported("Pope's approximation in place of F")
    dead, kept = report.numbers(series, [f"{n}(B):_{fleets[0]}" for n in ("dead", "retain")]).T
    if not np.allclose(dead, kept, rtol=_AGREEMENT):
        raise report.unsupported("discards")
    return fleets[0]


def _check(
    report: _Report, what: str, years: np.ndarray, ours: np.ndarray, theirs: np.ndarray, cause: str
) -> None:
    is_off = ~np.isclose(ours, theirs, rtol=_AGREEMENT, atol=1e-9 * theirs.max())
    if is_off.any():
        cell = tuple(np.argwhere(is_off)[0])
        raise InputError(
            f"{report.path}: {what} in {years[cell[0]]} is given as {theirs[cell]:.6g}, but the "
            f"tables by age give {ours[cell]:.6g}. The cause may be {cause}, which is not "
            f"supported. {_INSTEAD}"
        )


def _fbar_ages(report: _Report, ages: np.ndarray) -> tuple[int, int]:
    if (info := report.path.with_name("info.txt")).is_file():
        return read_fbar_ages(info, ages)
    found = re.search(r"^F_(?:report|std)_basis.*ages_(\d+)_(\d+)", report.text, re.M)
    if found and ages[0] <= int(found[1]) <= int(found[2]) <= ages[-1]:
        return int(found[1]), int(found[2])
    raise InputError(
        f"{report.path}: its F is not reported for a range of ages. Write the lines 'minfbar AGE' "
        f"and 'maxfbar AGE' in {info}."
    )


def _sds(report: _Report, years: np.ndarray) -> dict[str, np.ndarray]:
    """Without a Hessian they are zero or absent."""
    table = report.section("DERIVED_QUANTITIES", ["Value", "StdDev"])
    sds = dict(zip(table.iloc[:, 0], pd.to_numeric(table.StdDev, errors="coerce"), strict=True))
    found = {
        name: np.array([sds.get(f"{label}_{year}", np.nan) for year in years])
        for name, label in (("ssb", "SSB"), ("recruitment", "Recr"))
    }
    return {name: sd for name, sd in found.items() if (sd > 0).any()}


def _warnings(report: _Report) -> list[str]:
    found = re.search(r"^Convergence_Level:\s*(\d+\.?\d*(?:e[-+]?\d+)?)", report.text, re.M | re.I)
    if not found or float(found[1]) <= _MOST_GRADIENT:
        return []
    return [
        f"Warning: {report.path.name} ends with a gradient of {float(found[1]):.2g}, above "
        f"{_MOST_GRADIENT}. Stock Synthesis may not have converged."
    ]


def read_report(path: Path) -> StockTables:
    report = _Report(path)
    at_age = report.section("NUMBERS_AT_AGE", ["Yr", "Beg/Mid", "Era"])
    at_age = at_age[(at_age["Beg/Mid"] == "B") & (at_age.Era == "TIME")]
    for column, things in _ONE_ONLY.items():
        if column in at_age and (count := at_age[column].nunique()) > 1:
            raise report.unsupported(f"{count} {things}")
    series = report.section("TIME_SERIES", ["Yr", "Era", "SpawnBio"]).query("Era == 'TIME'")
    ages = np.array([int(name) for name in at_age if name.isdecimal()])
    check_limit("ages", len(ages), str(path), least=2)
    check_limit("years", len(series), str(path), least=2)
    fleet = _fleet(report, series)
    years = report.numbers(series, ["Yr"])[:, 0].astype(int)
    years = years[0] + np.arange(len(years))
    totals = ["SpawnBio", f"dead(B):_{fleet}", f"F:_{fleet}"]
    ssb, catch, f = report.numbers(report.by_year(series, "TIME_SERIES", years), totals).T

    def table(rows: pd.DataFrame, what: str) -> np.ndarray:
        return report.numbers(report.by_year(rows, what, years), list(ages))

    gear = report.section("AGE_SELEX", ["Factor", "Fleet", "Yr"])
    selectivity, catch_weight = (
        table(gear[(gear.Factor == factor) & (gear.Fleet == fleet)], f"AGE_SELEX, {factor},")
        for factor in ("Asel2", "bodywt")
    )
    numbers = table(at_age, "NUMBERS_AT_AGE")
    weight = table(report.section(r"MEAN_BODY_WT\(begin\)", ["Yr"]), "MEAN_BODY_WT(begin)")
    mortality = report.numbers(report.section("Natural_Mortality", ["0", "1"])[-1:], list(ages))
    biology = report.section("Biology_at_age_in_endyr.*", ["Age_Mat", "Len_Mat"])
    maturity = report.numbers(biology[: len(ages)], ["Age_Mat", "Len_Mat"]).prod(axis=1)
    if len(maturity) < len(ages) or not (mortality.size and mortality.all()):
        raise InputError(f"{path}: maturity or M is missing at some age. Give the whole file.")

    fishing = f[:, None] * selectivity
    survivors = numbers * np.exp(-(total := fishing + mortality))
    aged = np.column_stack([survivors[:-1, :-2], survivors[:-1, -2:].sum(axis=1)])
    _check(report, "a number at age", years[1:], aged, numbers[1:, 1:], "M that varies by year")
    cause = "spawning after January, fecundity other than weight, or maturity by length or year"
    _check(report, "SSB", years, (numbers * weight * maturity).sum(axis=1), ssb, cause)
    caught = ((numbers - survivors) * fishing / total * catch_weight).sum(axis=1)
    _check(report, "the catch", years, caught, catch, "a fishery that does not last all year")
    tables = {
        "numbers": numbers,
        "fishing_mortality": fishing,
        "natural_mortality": mortality + 0 * numbers,
        "stock_weight": weight,
        "catch_weight": catch_weight,
        "maturity": maturity + 0 * numbers,
        "f_before_spawning": 0 * numbers,
        "m_before_spawning": 0 * numbers,
    }
    fbar_ages = _fbar_ages(report, ages)
    return StockTables(years, ages, fbar_ages, tables, _sds(report, years), _warnings(report))
