"""An assessed stock from Stock Synthesis 3.30's Report.sso. Tables are year × sex × age."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from bayeshom.errors import InputError, check_limit
from bayeshom.io.ss3.report_sections import INSTEAD, Report
from bayeshom.io.stock_tables import StockTables, read_fbar_ages

_AGREEMENT = 1e-4  # the report has six digits
_MOST_GRADIENT = 1e-3
_ONE_ONLY = {
    "Area": "areas",
    "Seas": "seasons",
    "Bio_Pattern": "growth patterns",
    "Settlement": "settlements",
    "Platoon": "platoons",
}
_WEIGHTS = r"MEAN_BODY_WT\(begin\)"
_SEX_AND_AGE = (1, 2)


def is_report(path: Path) -> bool:
    return path.suffix.lower() == ".sso"


def _check(
    report: Report, what: str, years: np.ndarray, ours: np.ndarray, theirs: np.ndarray, cause: str
) -> None:
    is_off = ~np.isclose(ours, theirs, rtol=_AGREEMENT, atol=1e-9 * theirs.max())
    if is_off.any():
        cell = tuple(np.argwhere(is_off)[0])
        raise InputError(
            f"{report.path}: {what} in {years[cell[0]]} is given as {theirs[cell]:.6g}, but the "
            f"tables by age give {ours[cell]:.6g}. The cause may be {cause}, which is not "
            f"supported. {INSTEAD}"
        )


def _sds(report: Report, years: np.ndarray) -> dict[str, np.ndarray]:
    """Without a Hessian they are zero or absent."""
    table = report.section("DERIVED_QUANTITIES", ["Value", "StdDev"])
    sds = dict(zip(table.iloc[:, 0], pd.to_numeric(table.StdDev, errors="coerce"), strict=True))
    found = {
        name: np.array([sds.get(f"{label}_{year}", np.nan) for year in years])
        for name, label in (("ssb", "SSB"), ("recruitment", "Recr"))
    }
    return {name: sd for name, sd in found.items() if (sd > 0).any()}


def _fbar_ages(report: Report, ages: np.ndarray) -> tuple[int, int]:
    if (info := report.path.with_name("info.txt")).is_file():
        return read_fbar_ages(info, ages)
    found = re.search(r"^F_\w*basis.*ages_(?:unweighted_)?(\d+)_(\d+)", report.text, re.M)
    if found and int(found[1]) <= int(found[2]) <= ages[-1]:
        return max(int(found[1]), int(ages[0])), int(found[2])
    raise InputError(
        f"{report.path}: its F is not reported for a range of ages. Write the lines 'minfbar AGE' "
        f"and 'maxfbar AGE' in {info}."
    )


def _warnings(report: Report) -> list[str]:
    gradient = report.stated("Convergence_Level") or 0.0
    if gradient <= _MOST_GRADIENT:
        return []
    return [
        f"Warning: {report.path.name} ends with a gradient of {gradient:.2g}, above "
        f"{_MOST_GRADIENT}. Stock Synthesis may not have converged."
    ]


@dataclass(frozen=True)
class _Run:
    report: Report
    at_age: pd.DataFrame  # numbers on 1 January
    series: pd.DataFrame
    years: np.ndarray
    ages: np.ndarray

    @classmethod
    def of(cls, report: Report) -> "_Run":
        at_age = report.section("NUMBERS_AT_AGE", ["Yr", "Sex", "Beg/Mid", "Era"])
        at_age = at_age[(at_age["Beg/Mid"] == "B") & (at_age.Era == "TIME")]
        for column, things in _ONE_ONLY.items():
            if column in at_age and (count := at_age[column].nunique()) > 1:
                raise report.unsupported(f"{count} {things}")
        series = report.section("TIME_SERIES", ["Yr", "Era", "SpawnBio"]).query("Era == 'TIME'")
        ages = np.array([int(name) for name in at_age if name.isdecimal()])
        check_limit("ages", len(ages), str(report.path), least=2)
        check_limit("years", len(series), str(report.path), least=2)
        years = int(report.numbers(series, ["Yr"])[0, 0]) + np.arange(len(series))
        return cls(report, at_age, report.by_year(series, "TIME_SERIES", years), years, ages)

    @cached_property
    def sexes(self) -> list[str]:
        return ["1", "2"] if (self.at_age.Sex == "2").any() else ["1"]

    def total(self, column: str) -> np.ndarray:
        return self.report.numbers(self.series, [column])[:, 0]

    def table(self, rows: pd.DataFrame, what: str, sex_column: str = "Sex") -> np.ndarray:
        by_sex = (rows[rows[sex_column] == sex] for sex in self.sexes)
        whole = (self.report.by_year(own, what, self.years) for own in by_sex)
        return np.stack([self.report.numbers(own, list(self.ages)) for own in whole], axis=1)

    def _in_every_year(self, values: np.ndarray, what: str) -> np.ndarray:
        shape = (len(self.years), len(self.sexes), len(self.ages))
        if values.size != np.prod(shape[1:]):
            raise InputError(f"{self.report.path}: {what} lacks some age. Give the whole file.")
        return values.reshape(shape[1:]) + np.zeros(shape)

    @cached_property
    def numbers(self) -> np.ndarray:
        return self.table(self.at_age, "NUMBERS_AT_AGE")

    def natural_mortality(self) -> np.ndarray:
        """Early versions give only the last year's."""
        rows = self.report.section("Natural_Mortality", ["0", "1"])
        if "Era" in rows:
            return self.table(rows[rows.Era == "TIME"], "Natural_Mortality")
        last = self.report.numbers(rows[-len(self.sexes) :], list(self.ages))
        return self._in_every_year(last, "Natural_Mortality")

    def _of_last_year(self, *columns: str) -> np.ndarray:
        """The product of those columns."""
        rows = self.report.section("Biology_at_age_in_endyr.*", columns)
        values = rows[: len(self.sexes) * len(self.ages)][list(columns)]
        product = values.apply(pd.to_numeric, errors="coerce").to_numpy(float).prod(axis=1)
        return self._in_every_year(product, "Biology_at_age_in_endyr")

    def stock_weight(self) -> np.ndarray:
        if not self.report.has(_WEIGHTS):
            return self._of_last_year("Wt_Beg")
        return self.table(self.report.section(_WEIGHTS, ["Morph", "Yr"]), "MEAN_BODY_WT", "Morph")

    @cached_property
    def _of_gears(self) -> pd.DataFrame:
        return self.report.section("AGE_SELEX", ["Factor", "Fleet", "Yr", "Sex"])

    def fecundity(self) -> np.ndarray:
        """What a fish adds to SSB."""
        rows = self._of_gears[(self._of_gears.Factor == "Fecund") & (self._of_gears.Sex == "1")]
        rows = self.report.by_year(rows, "AGE_SELEX, Fecund,", self.years)
        fecundity = np.zeros(self.numbers.shape)
        fecundity[:, 0] = self.report.numbers(rows, list(self.ages))
        return fecundity

    def maturity(self, fecundity: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Fecundity over weight. Where that is the stated maturity, the latter has more digits."""
        maturity = fecundity / np.where(weight > 0, weight, 1.0)
        stated = self._of_last_year("Age_Mat", "Len_Mat")
        return np.where(np.isclose(stated, maturity, rtol=_AGREEMENT, atol=0), stated, maturity)

    def fleets(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Each catching fleet's F at age, its weights, and its tonnes."""
        found = []
        for fleet in (name[9:] for name in self.series if name.startswith("dead(B):_")):
            if f"F:_{fleet}" not in self.series:
                raise self.report.unsupported("Pope's approximation in place of F")
            dead = self.total(f"dead(B):_{fleet}")
            if not np.allclose(dead, self.total(f"retain(B):_{fleet}"), rtol=_AGREEMENT):
                raise self.report.unsupported("discards")
            own = self._of_gears[self._of_gears.Fleet == fleet]
            selectivity, weight = (
                self.table(own[own.Factor == factor], f"AGE_SELEX, {factor},")
                for factor in ("Asel2", "bodywt")
            )
            found.append((self.total(f"F:_{fleet}")[:, None, None] * selectivity, weight, dead))
        if not found:
            raise self.report.unsupported("no catching fleet")
        return found


def _fecundity_behind(run: _Run, spawners: np.ndarray, is_born_later: bool) -> np.ndarray:
    """As SSB counts it.

    With one sex, SSB may be that of a fixed share of females. Fish that are born on 1 January do
    not spawn then, except that the first year counts those of the equilibrium before it.
    """
    ssb = run.total("SpawnBio")
    fecundity = run.fecundity()
    of_newborn = fecundity[0, 0, 0] * (not is_born_later)
    fecundity[..., 0] *= is_born_later
    found = (spawners * fecundity).sum(axis=_SEX_AND_AGE)
    females = np.median(ssb / np.where(found > 0, found, np.inf))
    if len(run.sexes) == 1 and 0 < females < 1 - _AGREEMENT:
        fecundity *= females
        found *= females
    if of_newborn and ssb[0] > found[0]:
        fecundity[0, 0, 0] = (ssb[0] - found[0]) / spawners[0, 0, 0]
    ours = (spawners * fecundity).sum(axis=_SEX_AND_AGE)
    _check(run.report, "SSB", run.years, ours, ssb, "spawners other than the females")
    return fecundity


def read_report(path: Path) -> StockTables:
    report = Report(path)
    run = _Run.of(report)
    years = run.years
    numbers = run.numbers
    natural = run.natural_mortality()
    if not natural.all():
        raise InputError(f"{path}: M is zero at some age. Give the whole file.")
    by_fleet, weights, tonnes = (np.array(each) for each in zip(*run.fleets(), strict=True))
    fishing = by_fleet.sum(axis=0)
    shares = (by_fleet + 1e-100) / (by_fleet + 1e-100).sum(axis=0)
    catch_weight = (shares * weights).sum(axis=0)

    total = fishing + natural
    survivors = numbers * np.exp(-total)
    first = int(not numbers[..., 0].any())  # the age at which fish settle
    older = np.concatenate([survivors[..., first:-2], survivors[..., -2:].sum(2, keepdims=True)], 2)
    later = numbers[1:, :, first + 1 :]
    _check(report, "a number at age", years[1:], older[:-1], later, "M that it does not report")
    caught = ((numbers - survivors) * fishing / total * catch_weight).sum(axis=_SEX_AND_AGE)
    _check(report, "the catch", years, caught, tonnes.sum(0), "a fishery of part of the year")

    date = report.stated("Spawn_timing_in_season") or 0.0
    fecundity = _fecundity_behind(run, numbers * np.exp(-date * total), is_born_later=date > 0)
    weight = run.stock_weight()
    biomass = (numbers * weight)[..., 1:].sum(axis=_SEX_AND_AGE)
    if not report.has(_WEIGHTS):
        theirs = run.total("Bio_all")
        ours = np.clip(theirs, biomass, (numbers * weight).sum(axis=_SEX_AND_AGE))
        _check(report, "biomass", years, ours, theirs, "a report without its weights by year")
    weight = np.where(weight > 0, weight, fecundity)
    tables = {
        "numbers": numbers,
        "fishing_mortality": fishing,
        "natural_mortality": natural,
        "stock_weight": weight,
        "catch_weight": catch_weight,
        "maturity": run.maturity(fecundity, weight),
        "f_before_spawning": np.full(numbers.shape, date),
        "m_before_spawning": np.full(numbers.shape, date),
    }
    tables = {name: table[..., first:] for name, table in tables.items()}
    ages = run.ages[first:]
    warnings = _warnings(report)
    fbar_ages = _fbar_ages(report, ages)
    sds = _sds(report, years)
    return StockTables(
        years,
        ages,
        fbar_ages,
        tables,
        sds,
        warnings,
        settles_next_year=date > 0,
        has_other_f=not re.search(r"^F_\w*basis.*ages_unweighted", report.text, re.M),
    )
