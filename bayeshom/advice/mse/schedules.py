"""The years to come in which each series is observed."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from bayeshom.advice.mse.plan import Survey
from bayeshom.modelling.declaration import Series

_RECENT_GAPS = 5


def survey_of(series: Series) -> str:
    """The name that a gear's index and compositions share."""
    stem, _, part = series.name.rpartition("_")
    return series.gear or (stem if stem and part in ("index", "ages", "lengths") else series.name)


@dataclass(frozen=True)
class Schedule:
    every: int  # zero if the series has ended
    first_year: int

    def __contains__(self, year: int) -> bool:
        since = year - self.first_year
        return bool(self.every) and since >= 0 and since % self.every == 0

    def __str__(self) -> str:
        if not self.every:
            return "no more"
        often = "yearly" if self.every == 1 else f"every {self.every} years"
        return f"{often} from {self.first_year}"


def _schedule(years: np.ndarray, last_year: int, given: Survey | None) -> Schedule:
    """A series keeps its recent usual gap, unless it has missed its last two turns."""
    gaps = np.diff(years)[-_RECENT_GAPS:]
    every = int(np.quantile(gaps, 0.5, method="lower")) if len(gaps) else 0
    every = given.every if given else every * int(years[-1] + 2 * every > last_year)
    first = int(years[-1]) + every
    while every and first <= last_year:
        first += every
    return Schedule(every, given.first_year if given and given.first_year else first)


def schedules(
    series: Iterable[Series], last_year: int, given: Mapping[str, Survey]
) -> dict[str, Schedule]:
    return {
        each.name: _schedule(
            np.unique(each.years), last_year, given.get(each.name, given.get(survey_of(each)))
        )
        for each in series
        if len(each.years)
    }
