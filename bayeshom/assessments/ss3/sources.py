"""A Stock Synthesis model's data in years to come. Each series repeats its last year's design."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayeshom.assessments.catch_at_age import measured, scaled_to_catch_weight, shares_of_f
from bayeshom.assessments.ss3 import observations as seen
from bayeshom.assessments.ss3.biology import Biology
from bayeshom.assessments.ss3.catchability import expected_index, median_of
from bayeshom.assessments.ss3.samples import Sampled, bin_columns, fitted_rows, sampled_series
from bayeshom.assessments.ss3.selectivity import Gears
from bayeshom.assessments.ss3.settings import Settings
from bayeshom.assessments.ss3.stock import stock
from bayeshom.io.table import Table
from bayeshom.modelling.declaration import Draws, Inputs
from bayeshom.modelling.sources import Sample, Source
from bayeshom.population.age_stock import SEX_AND_AGE, AgeStock, one_sex
from bayeshom.population.arrays import relative_to
from bayeshom.population.fish import TrueYear
from bayeshom.population.mortality import Mortality

_LEAST_SHARE = 1e-300  # so that a sample can be drawn even where no fish are expected


@dataclass(frozen=True)
class _OneDraw:
    inputs: Inputs
    draws: Draws
    number: int

    @property
    def coords(self) -> Mapping[str, Any]:
        return self.inputs.coords

    def __getitem__(self, name: str) -> Any:
        return self.draws[name][self.number]

    def __contains__(self, name: str) -> bool:
        return name in self.draws

    def data(self, name: str) -> np.ndarray:
        return self.inputs.arrays[name]


@dataclass(frozen=True)
class _Future:
    """Its tables are replicate × sex × age."""

    settings: Settings
    inputs: Inputs
    draws: Draws
    _gears: dict[int, Gears] = field(default_factory=dict)

    @cached_property
    def fitted(self) -> AgeStock:
        return stock(self.settings, self.inputs, self.draws)

    def gears(self, replicate: int) -> Gears:
        number = min(replicate, len(self.draws["ssb"]) - 1)
        values = _OneDraw(self.inputs, self.draws, number)
        return self._gears.setdefault(number, Gears(Biology(self.settings, values)))

    def with_sexes(self, year: TrueYear) -> TrueYear:
        return (
            year if self.settings.sexes == 2 else replace(year, fish=year.fish.with_each(one_sex))
        )

    @cached_property
    def _last_f(self) -> dict[str, np.ndarray]:
        """Of each fleet, in the last year with any fishing."""
        row = np.flatnonzero(self.fitted.fishing_mortality[0].any(axis=SEX_AND_AGE))[-1]
        return {fleet.name: fleet.fishing([row])[:, 0] for fleet in self.fitted.fleets}

    def fishing(self, name: str, year: TrueYear) -> np.ndarray:
        return np.asarray(year.fish.mortality.fishing * shares_of_f(year, self._last_f)[name])

    def growth(self, year: TrueYear) -> np.ndarray:
        """The true weights over the last that the model has."""
        return relative_to(year.fish.stock_weight, self.fitted.stock_weight[:, -1])

    def weight(self, name: str, year: TrueYear) -> np.ndarray:
        if name in self.settings.surveys:
            last = self.gears(0).biology.weight_in(name)[-1, :, self.settings.settlement_age :]
            return np.asarray(last * self.growth(year))
        weights = {fleet.name: fleet.weight.in_rows(-1) for fleet in self.fitted.fleets}
        return scaled_to_catch_weight(year, shares_of_f(year, self._last_f), weights)[name]

    def catch(self, name: str, year: TrueYear, sample: Sample) -> np.ndarray:
        fleet = self.settings.fleets[name]
        share = shares_of_f(year, self._last_f)[name]
        caught = np.where(share > 1e-200, year.fish.caught * share, 0.0)
        each = self.weight(name, year) if fleet.catch_unit == "tonnes" else 1.0
        catch = (caught * each).sum(axis=SEX_AND_AGE)
        is_fitted = f"{name}_fishing_year" in self.inputs.coords
        return (sample(f"{name}_catch", catch) if is_fitted else catch)[:, None]

    def _of_each(
        self, sampled: Sampled, year: TrueYear, numbers: np.ndarray, of_fish: Callable[..., Any]
    ) -> np.ndarray:
        """What `of_fish` makes of each replicate's available fish, with the last selectivity."""
        series = sampled.series
        rows = np.flatnonzero(series.years == series.years[-1])
        design = seen.Design.of(series).take(rows)
        design = replace(design, years=np.full(len(rows), self.inputs.coords["year"][-1]))
        from_age_0 = ((0, 0), (0, 0), (self.settings.settlement_age, 0))
        total = np.broadcast_to(year.fish.mortality.total, numbers.shape)
        total = np.pad(total, from_age_0, "edge")
        numbers = np.pad(numbers, from_age_0)

        def of_one(replicate: int) -> Any:
            gears = self.gears(replicate)
            own = Mortality(0.0, total[[replicate]])
            fish = seen.available(gears, design, numbers[[replicate]], own, 0 * rows)
            return of_fish(gears, design, fish)

        return np.array([of_one(replicate) for replicate in range(len(numbers))])

    def _follows(self, sampled: Sampled, year: TrueYear) -> np.ndarray:
        """For an index of something other than fish at age."""
        ssb = year.fish.spawners.sum(axis=SEX_AND_AGE)
        recruits = year.fish.numbers[..., 0].sum(axis=1)
        recruits = year.next_recruits if self.settings.settles_next_year else recruits
        curve = self.fitted.curve
        assert curve
        match sampled.gear.index.measure:
            case "f":
                own = next(each for each in self.fitted.fleets if each.name == sampled.series.gear)
                highest = own.selectivity.in_rows(-1).max(axis=SEX_AND_AGE)
                return np.asarray(self.fishing(own.name, year).max(axis=SEX_AND_AGE) / highest)
            case "ssb":
                return np.asarray(ssb)
            case "recruitment":
                each = [self.gears(n).biology.entering[-1].sum() for n in range(len(recruits))]
                return np.asarray(recruits / each)
        multiplier = recruits / curve(ssb) * np.exp(curve.sigma**2 / 2)
        return np.asarray(multiplier * (1 if sampled.gear.index.measure == "deviation" else ssb))

    def index(self, sampled: Sampled, year: TrueYear, sample: Sample) -> np.ndarray:
        series = sampled.series
        index = sampled.gear.index
        if index.measure in seen.OF_FISH:
            numbers = year.fish.numbers * (self.growth(year) if index.measure == "biomass" else 1)
            followed = self._of_each(sampled, year, numbers, seen.counted)
        else:
            count = np.count_nonzero(series.years == series.years[-1])
            followed = np.outer(self._follows(sampled, year), np.ones(count))
        last = self.inputs.coords["year"][-1:]
        expected = [
            expected_index(series.gear, own, last, self.settings, self.gears(n).biology.values)
            for n, own in enumerate(followed)
        ]
        sd = series.usual_spread(self.draws[f"{series.name}_spread"])[:, None]
        return _sampled(sampled, median_of(np.array(expected), sd, index), sample)

    def _as_fished(self, name: str, year: TrueYear) -> np.ndarray:
        """Numbers that the last selectivity turns into a fleet's true pattern of ages."""
        for fleet in (fleet for fleet in self.fitted.fleets if fleet.name == name):
            fishing = self.fishing(name, year)
            pattern = relative_to(fishing, fishing.max(axis=SEX_AND_AGE, keepdims=True))
            return year.fish.numbers * relative_to(pattern, fleet.selectivity.in_rows(-1))
        return np.asarray(year.fish.numbers)

    def composition(self, sampled: Sampled, year: TrueYear, sample: Sample) -> np.ndarray:
        def by_bin(gears: Gears, design: seen.Design, fish: np.ndarray) -> Any:
            return seen.composition(gears, design, fish, sampled) + _LEAST_SHARE

        numbers = self._as_fished(sampled.series.gear, year)
        return _sampled(sampled, self._of_each(sampled, year, numbers, by_bin), sample)

    def mean_lengths(self, sampled: Sampled, year: TrueYear, sample: Sample) -> np.ndarray:
        def means(gears: Gears, design: seen.Design, fish: np.ndarray) -> Any:
            bins = self.inputs.arrays[f"{sampled.series.name}_bins"][-len(design.years) :]
            return seen.length_at_age(gears, design, fish, sampled.sexes, bins)[0]

        numbers = self._as_fished(sampled.series.gear, year)
        return _sampled(sampled, self._of_each(sampled, year, numbers, means), sample)


def _sampled(sampled: Sampled, expected: np.ndarray, sample: Sample) -> np.ndarray:
    """From replicate × sample, and perhaps × bin, to a row for each replicate."""
    count = expected.shape[1]
    rows = [sample(sampled.series.name, expected[:, n], row=n - count) for n in range(count)]
    return np.column_stack(rows)


def _of_weights(future: _Future) -> Iterator[Source]:
    settings = future.settings

    def of_sex(sex: int, table_of: Callable[[TrueYear], np.ndarray]) -> Callable[[TrueYear], Any]:
        return lambda year: table_of(future.with_sexes(year))[:, sex]

    def fecundity(year: TrueYear) -> np.ndarray:
        females = future.draws["female_share"][:, None, None] if settings.ssb_of_females else 1.0
        return np.asarray(year.fish.stock_weight * year.fish.maturity / females)

    yield from measured("fecundity", future.inputs, of_sex(0, fecundity))
    for sex, prefix in enumerate(settings.sex_prefixes):
        weights = {f"{prefix}stock_weight": lambda year: year.fish.stock_weight}
        weights |= {
            f"{gear}_{prefix}weight": partial(future.weight, gear) for gear in settings.gears
        }
        for name in (name for name in weights if name in future.inputs.arrays):
            yield from measured(name, future.inputs, of_sex(sex, weights[name]))


def sources(
    settings: Settings, inputs: Inputs, draws: Draws, tables: Mapping[str, Table]
) -> list[Source]:
    future = _Future(settings, inputs, draws)

    def observer(method: Callable[..., np.ndarray], about: Any) -> Callable[..., np.ndarray]:
        return lambda year, sample: method(about, future.with_sexes(year), sample)

    found = [
        Source(table="catch", columns=[name], observe=observer(future.catch, name))
        for name in settings.fleets
    ]
    for sampled in sampled_series(settings, inputs):
        name = sampled.series.name
        table = fitted_rows(tables[name], inputs.coords["year"][-1])
        method, columns = {
            "index": (future.index, ["index"]),
            "mean_lengths": (future.mean_lengths, ["mean_length"]),
        }.get(sampled.what, (future.composition, bin_columns(table)))
        samples = table.frame.loc[[sampled.series.years[-1]]]
        observe = observer(method, sampled)
        found.append(
            Source(table=name, columns=columns, observe=observe, series=name, samples=samples)
        )
    return [*found, *(_of_weights(future) if settings.has_weight_tables else ())]
