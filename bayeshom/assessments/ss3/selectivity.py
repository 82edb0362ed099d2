"""Each gear's selectivity at age and at length, with a row for each of its blocks of years."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayeshom.assessments.ss3.biology import Biology
from bayeshom.assessments.ss3.constants import UNSELECTED
from bayeshom.assessments.ss3.settings import By, Selectivity, SelectivityDeviations
from bayeshom.assessments.ss3.varying import Values, in_years
from bayeshom.population.arrays import concatenate, logistic, stack, where
from bayeshom.population.selectivity import double_normal, logistic_curve

PARTS = {
    "logistic": ("midpoint", "width"),
    "double_normal": ("peak", "top", "rise", "fall", "first", "last"),
}
_HIGHEST_LOGIT = 9.0


def part_name(by: str, part: str, gear: str) -> str:
    return f"{by}_{part}_{gear}"


def parts_of(selectivity: Selectivity, oldest_age: int) -> list[str]:
    """What a curve's parameters are called, without its gear."""
    if selectivity.curve not in ("steps", "logits"):
        return list(PARTS.get(selectivity.curve, ()))
    first_age = int(selectivity.curve == "steps")
    ages = (age for age in range(first_age, oldest_age + 1) if age not in selectivity.repeated)
    return [f"{selectivity.curve[:-1]}_{age}" for age in ages]


def sd_ages(deviations: SelectivityDeviations) -> range:
    """Those with an SD of their own. The last serves the older ones too."""
    first = deviations.ages[0]
    return range(first, max(deviations.own_sd_to_age or first, first) + 1)


def root_sd_name(gear: str, age: int) -> str:
    return f"selectivity_root_sd_{age}_{gear}"


def root_sds(gear: str, deviations: SelectivityDeviations, values: Values) -> Any:
    """By age. Stock Synthesis applies its σ twice, so the SD of log selectivity is the square."""
    ages = np.minimum(values.coords[f"{gear}_deviation_age"], sd_ages(deviations)[-1])
    return stack([values[root_sd_name(gear, age)] for age in ages])


@dataclass(frozen=True)
class Gears:
    biology: Biology
    _known: dict[tuple[str, ...], Any] = field(default_factory=dict)

    def selectivity(self, gear: str, by: By) -> Any:
        """As block × age, or as block × length."""
        if (gear, by) not in self._known:
            self._known[gear, by] = self._in_years(gear, by, self._block_starts(gear))
        return self._known[gear, by]

    def _block_starts(self, gear: str) -> np.ndarray:
        return np.asarray(self.biology.values.data(f"{gear}_block_starts"))

    def blocks_of(self, gear: str, years: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._block_starts(gear), years, side="right") - 1

    def _in_years(self, gear: str, by: By, years: np.ndarray) -> Any:
        settings = self.biology.settings
        own = settings.gears[gear].selectivity(by)
        edges = self.biology.ages if by == "age" else np.array(self.biology.growth.length_bins)
        first = -np.inf if own.first is None else own.first
        last = np.inf if own.last is None else own.last
        is_selected = (edges >= first) & (edges <= last)

        if own.same_as:
            shared = self._in_years(own.same_as, by, years)
            curve = shared * np.where(is_selected, 1.0, UNSELECTED["same_as"])
        else:
            whole = self._curve(own, by, edges, self._parts(gear, by, years), len(years))
            curve = where(is_selected, whole, UNSELECTED.get(own.curve, 0.0))
        if by == "age" and f"selectivity_deviation_{gear}" in self.biology.values:
            curve = curve * np.exp(self._deviations(gear, years))
        return curve

    def _parts(self, gear: str, by: By, years: np.ndarray) -> dict[str, Any]:
        """Each parameter that is in use, as a column with a row for each of the years."""
        settings = self.biology.settings
        values = self.biology.values
        parts = parts_of(settings.gears[gear].selectivity(by), settings.oldest_age)
        names = {part: part_name(by, part, gear) for part in parts}
        return {
            part: in_years(name, years, settings, values)[:, None]
            for part, name in names.items()
            if name in values or name in settings.varying
        }

    def _curve(
        self, own: Selectivity, by: By, edges: np.ndarray, parts: dict[str, Any], rows: int
    ) -> Any:
        at = self.biology.ages if by == "age" else self.biology.lengths
        match own.curve:
            case "logistic":
                return logistic_curve(at, **parts)
            case "double_normal":
                smallest = self.biology.growth.smallest_measured if by == "length" else 0.0
                return _double_normal(own, at, edges, smallest, parts)
            case "steps":
                logs = _by_age(own, at, parts, rows).cumsum(axis=1)
                return np.exp(logs - logs.max(axis=1, keepdims=True))
            case "logits":
                logits = _by_age(own, at, parts, rows)
                return logistic(logits + _HIGHEST_LOGIT - logits.max(axis=1, keepdims=True))
        return np.ones((rows, len(at)))

    def _deviations(self, gear: str, years: np.ndarray) -> Any:
        """The log of a multiplier at each age: its SD × a standard normal number."""
        values = self.biology.values
        own = self.biology.settings.gears[gear].selectivity_deviations
        assert own
        own_years = values.coords[f"{gear}_deviation_year"]
        ages = values.coords[f"{gear}_deviation_age"]
        logs = root_sds(gear, own, values) ** 2 * values[f"selectivity_deviation_{gear}"]

        mean = logs.mean(axis=0, keepdims=True)
        outside = {"none": np.zeros((1, len(ages))), "mean": mean}
        before = outside.get(own.before, logs[:1])
        after = outside.get(own.after, logs[-1:])
        rows = np.clip(years - own_years[0] + 1, 0, len(own_years) + 1)
        younger = np.zeros((len(years), ages[0]))
        older = np.zeros((len(years), self.biology.ages[-1] - ages[-1]))
        return concatenate([younger, concatenate([before, logs, after])[rows], older], axis=1)


def _by_age(own: Selectivity, ages: np.ndarray, parts: dict[str, Any], rows: int) -> Any:
    """Each age's step or logit. One that the priors leave out is zero."""
    zero = np.zeros((rows, 1))
    columns: list[Any] = [zero]
    for age in ages:
        is_repeated = age in own.repeated
        columns.append(columns[-1] if is_repeated else parts.get(f"{own.curve[:-1]}_{age}", zero))
    return concatenate(columns[1:], axis=1)


def _double_normal(
    own: Selectivity, at: np.ndarray, edges: np.ndarray, smallest: float, parts: dict[str, Any]
) -> Any:
    """Below the smallest length that is measured, it falls with the square of length."""
    first = int(np.searchsorted(edges, smallest))
    last = len(at) - 1 if own.flat_from is None else int(np.searchsorted(edges, own.flat_from))
    middle = len(edges) // 2
    bin_width = edges[middle] - edges[middle - 1]
    curve = double_normal(at, ends=(at[first], at[last]), least_top=bin_width, **parts)

    if own.first is not None or not first:
        return curve[:, np.minimum(np.arange(len(at)), last)]
    return curve[:, np.clip(np.arange(len(at)), first, last)] * np.minimum(at / at[first], 1) ** 2
