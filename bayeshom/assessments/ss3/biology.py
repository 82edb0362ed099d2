"""Natural mortality, growth and fecundity. Tables end in the axes sex and age, from age 0."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayeshom.assessments.mortality_scale import scaled
from bayeshom.assessments.ss3.constants import normal_tail_of
from bayeshom.assessments.ss3.settings import Fecundity, Growth, Mortality, Settings
from bayeshom.assessments.ss3.varying import Values, in_years
from bayeshom.io.ss3.tables import subseason_of
from bayeshom.population.arrays import concatenate, logistic, stack, where
from bayeshom.population.growth import grown, shares_in_bins

SPREADS = ("young_length_spread", "old_length_spread")
GROWTH = ("young_length", "old_length", "growth_rate")
_Z_OF_3_24 = 0.2


def mortality_names(mortality: Mortality) -> tuple[str, ...]:
    """The females' parameters."""
    if mortality.by_age:
        return ()
    at_ages = tuple(f"natural_mortality_at_{age:g}" for age in mortality.at_ages)
    return at_ages or ("natural_mortality",)


def parameter_name(offsets: str, sex: str, names: tuple[str, ...], position: int) -> str:
    """Of one in a series, such as the two spreads. An offset is the log of a multiplier."""
    is_chained = offsets == "chained" and position > 0
    is_offset = is_chained or (sex and offsets != "none")
    return sex + names[position] + ("_offset" if is_offset else "")


def midpoints_of(lower_edges: np.ndarray) -> np.ndarray:
    """The last bin is as wide as the one before."""
    widths = np.diff(lower_edges)
    return np.asarray(lower_edges + np.append(widths, widths[-1]) / 2)


@dataclass(frozen=True)
class Biology:
    settings: Settings
    values: Values

    @cached_property
    def ages(self) -> np.ndarray:
        return np.arange(self.settings.oldest_age + 1)

    @property
    def growth(self) -> Growth:
        assert self.settings.growth
        return self.settings.growth

    @cached_property
    def lengths(self) -> np.ndarray:
        return midpoints_of(np.array(self.growth.length_bins))

    def _by_sex(self, names: tuple[str, ...], value_of: Callable[[str], Any]) -> list[list[Any]]:
        """A series of parameters. Males without their own have the females'."""
        found: list[list[Any]] = []
        for sex in self.settings.sex_prefixes:
            own: list[Any] = []
            for position in range(len(names)):
                name = parameter_name(self.settings.offsets, sex, names, position)
                if name not in self.values:
                    own.append(found[0][position])
                elif not name.endswith("_offset"):
                    own.append(value_of(name))
                elif self.settings.offsets == "chained" and position:
                    own.append(own[-1] * np.exp(value_of(name)))
                else:
                    own.append(found[0][position] * np.exp(value_of(name)))
            found.append(own)
        return found

    def _tables(self, name: str) -> Any:
        return stack([self.values.data(sex + name) for sex in self.settings.sex_prefixes], axis=1)

    def _in_every_year(self, table: Any) -> Any:
        return table + np.zeros((len(self.values.coords["year"]), 1, 1))

    @cached_property
    def natural_mortality(self) -> Any:
        """By year. Between the ages that have a parameter it is linear in the fish's true age."""
        settings = self.settings
        if settings.mortality.by_age:
            return self._in_every_year(scaled(self.values.data("natural_mortality"), self.values))
        years = self.values.coords["year"]
        at_ages = settings.mortality.at_ages or [0.0]
        settled = self.ages - settings.settlement_date
        weights = np.array([np.interp(settled, at_ages, one) for one in np.eye(len(at_ages))])
        levels = self._by_sex(
            mortality_names(settings.mortality),
            lambda name: in_years(name, years, settings, self.values),
        )
        by_sex = [sum(m[:, None] * w for m, w in zip(own, weights, strict=True)) for own in levels]
        return scaled(stack(by_sex, axis=1), self.values)

    def _of_growth(self, *names: str) -> list[Any]:
        """Each as a column with a row for each sex."""
        by_sex = self._by_sex(names, self.values.__getitem__)
        return [stack(list(each))[:, None] for each in zip(*by_sex, strict=True)]

    def _growing_age(self, subseason: int) -> np.ndarray:
        """The years since settlement, at the start of a subseason."""
        settings = self.settings
        since = self.ages + subseason / settings.subseasons - settings.settlement_date
        return np.asarray(since - settings.settlement_age)

    def is_settled(self, subseason: int) -> np.ndarray:
        return np.asarray(self._growing_age(subseason) > -1e-9)

    def _plus_group_growth(self, rate: Any) -> Any:
        """The share of the way to the asymptote that its older fish add to its mean length."""
        rule = self.growth.plus_group
        if rule == "as_oldest_age":
            return 0.0
        if rule == "as_3.24":
            return np.average(self.ages / self.ages[-1], weights=np.exp(-_Z_OF_3_24 * self.ages))
        older = np.arange(2 * self.ages[-1] + 1)
        alive = np.exp(-float(rule) * older)
        return 1 - (alive * np.exp(-rate * older)).sum(axis=1, keepdims=True) / alive.sum()

    def mean_length(self, subseason: int) -> Any:
        """Von Bertalanffy's curve through the young and the old length.

        Below the young age, it is a straight line from the first length bin.
        """
        growth = self.growth
        young, old, rate = (self._of_growth(name)[0] for name in GROWTH)
        asymptote = old
        if growth.old_age is not None:
            reached = -np.expm1(-rate * (growth.old_age - growth.young_age))
            asymptote = young + (old - young) / reached

        age = np.maximum(self._growing_age(subseason), 0)
        length = grown(young, asymptote, rate, age - growth.young_age)
        if growth.young_age:
            smallest = growth.length_bins[0]
            line = smallest + (young - smallest) * age / growth.young_age
            length = where(age < growth.young_age, line, length)
        plus = length[:, -1:] + self._plus_group_growth(rate) * (asymptote - length[:, -1:])
        return concatenate([length[:, :-1], plus], axis=1)

    def _length_sd(self, subseason: int, length: Any) -> Any:
        """The spread moves from its young to its old value, in step with length or with age."""
        growth = self.growth
        age = np.maximum(self._growing_age(subseason), 0)
        old_age = min(growth.old_age or np.inf, self.ages[-1])
        if growth.spread_follows == "age":
            progress = (age - growth.young_age) / (old_age - growth.young_age)
        else:
            young, old = (self._of_growth(name)[0] for name in GROWTH[:2])
            progress = (length - young) / (old - young)
        progress = progress * ((age >= growth.young_age) & (age < old_age)) + (age >= old_age)
        first, last = self._of_growth(*SPREADS)
        spread = first + (last - first) * progress
        return (spread * length if growth.spread == "cv" else spread) + growth.added_sd

    @cached_property
    def length_keys(self) -> list[Any]:
        """For each subseason, the share of each sex and age that is in each length bin."""
        edges = np.array(self.growth.length_bins)
        tail = normal_tail_of(self.settings)
        keys = []
        for subseason in range(self.settings.subseasons):
            length = self.mean_length(subseason)
            keys.append(shares_in_bins(edges, length, self._length_sd(subseason, length), tail))
        return keys

    @cached_property
    def weight_at_length(self) -> Any:
        """a × length ^ b, in kg, by sex."""
        values = self.values
        by_sex = [
            values[f"{sex}weight_coefficient"] * self.lengths ** values[f"{sex}weight_exponent"]
            for sex in self.settings.sex_prefixes
        ]
        return stack(by_sex)

    @cached_property
    def stock_weight(self) -> Any:
        """By year, on 1 January."""
        if self.settings.has_weight_tables:
            return self._tables("stock_weight")
        weighed = self.length_keys[0] * self.weight_at_length[:, None, :]
        return self._in_every_year(weighed.sum(axis=2))

    def weight_in(self, gear: str) -> Any:
        """By year, from a gear's tables."""
        tables = [self.values.data(f"{gear}_{sex}weight") for sex in self.settings.sex_prefixes]
        return stack(tables, axis=1)

    def _eggs_at_length(self, fecundity: Fecundity) -> Any:
        a = self.values["eggs_a"]
        b = self.values["eggs_b"]
        weight = self.weight_at_length[0]
        size = self.lengths if fecundity.eggs.endswith("length") else weight
        if fecundity.eggs == "per_kg":
            return weight * (a + b * weight)
        if fecundity.eggs.startswith("power"):
            return a * size**b
        return where(a + b * size > 0, a + b * size, 0.0)

    def _maturity(self, fecundity: Fecundity) -> Any:
        """As age × length, of which one has a single value."""
        by_age = fecundity.maturity.endswith("age")
        maturity: Any = np.array(fecundity.values)
        if fecundity.maturity.startswith("logistic"):
            past = (self.ages if by_age else self.lengths) - self.values["maturity_midpoint"]
            maturity = logistic(-self.values["maturity_slope"] * past)
        return maturity[:, None] if by_age else maturity[None, :]

    @cached_property
    def fecundity(self) -> Any:
        """By year, what a fish adds to SSB: Σ key × maturity × eggs, over lengths, for females."""
        settings = self.settings
        fecundity = settings.fecundity
        if fecundity is None:
            by_age = self.values.data("fecundity")[:, None, :]
        elif fecundity.maturity == "included":
            by_age = np.array(fecundity.values)
        else:
            key = self.length_keys[int(subseason_of(settings.spawning_date, settings.subseasons))][
                0
            ]
            by_age = (key * self._maturity(fecundity) * self._eggs_at_length(fecundity)).sum(axis=1)
            by_age = by_age * (self.ages >= fecundity.first_mature_age)
        if settings.ssb_of_females:
            by_age = by_age * self.values["female_share"]
        is_female = np.array([1.0, 0.0])[: settings.sexes, None]
        return self._in_every_year(by_age * is_female)

    @cached_property
    def entering(self) -> Any:
        """By year, the fish of 1 January that one recruit stands for: its sex's share × exp(M t).

        Recruits are counted when they settle, a share t of the way through the year.
        """
        settings = self.settings
        shares: Any = np.ones(1)
        if settings.sexes == 2:
            shares = stack([self.values["female_share"], 1 - self.values["female_share"]])
        natural = self.natural_mortality[..., settings.settlement_age]
        by_sex = shares * np.exp(natural * settings.settlement_date)
        return by_sex[..., None] * (self.ages == settings.settlement_age)
