"""A Stock Synthesis fit as the stock that advice starts from."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayeshom.assessments.mortality_scale import SCALE
from bayeshom.assessments.ss3.observations import OF_FISH
from bayeshom.assessments.ss3.recruitment import curve_shape
from bayeshom.assessments.ss3.samples import sampled_series
from bayeshom.assessments.ss3.settings import Settings
from bayeshom.modelling.covariates import effect_on_recruits, variance_of_recruits
from bayeshom.modelling.declaration import Draws, Inputs
from bayeshom.population.age_stock import SEX_AND_AGE, AgeStock, Curve, one_sex, sexes_of
from bayeshom.population.arrays import relative_to
from bayeshom.population.fleet import Blocks, Fleet, catch_weight_of
from bayeshom.population.mortality import Mortality
from bayeshom.population.stock import FutureIndex

_LEAST_BETA = 1e-9  # tonnes; at zero, a flat curve would be 0 / 0 for a stock that is gone


@dataclass(frozen=True)
class _Fit:
    """Its tables are draw × year × sex × age."""

    settings: Settings
    inputs: Inputs
    draws: Draws

    def reported(self, name: str) -> np.ndarray:
        return self.draws[name] if self.settings.sexes == 2 else one_sex(self.draws[name])

    def yearly(self, table: np.ndarray) -> np.ndarray:
        shape = (len(table), len(self.inputs.coords["year"]), *table.shape[2:])
        return np.broadcast_to(table, shape)

    def weights(self, start: str, end: str) -> np.ndarray:
        tables = [self.inputs.arrays[start + sex + end] for sex in self.settings.sex_prefixes]
        return np.stack(tables, axis=1)[None, ..., self.settings.settlement_age :]

    def weight_and_fecundity(self) -> tuple[np.ndarray, np.ndarray]:
        settings = self.settings
        if not settings.has_weight_tables:
            names = ("weight_at_age", "fecundity_at_age")
            weight, fecundity = (self.reported(name)[:, None] for name in names)
            return weight, fecundity
        weight = self.weights("", "stock_weight")
        fecundity = np.zeros(weight.shape)
        fecundity[0, :, 0] = self.inputs.arrays["fecundity"][:, settings.settlement_age :]
        if settings.ssb_of_females:
            fecundity = fecundity * self.draws["female_share"][:, None, None, None]
        return np.where(weight > 0, weight, fecundity), fecundity

    def fleet(self, name: str) -> Fleet:
        years = self.inputs.coords["year"]
        blocks = np.searchsorted(self.inputs.coords[f"{name}_block"], years, side="right") - 1
        if self.settings.has_weight_tables:
            weight = Blocks.yearly(self.weights(f"{name}_", "weight"))
        else:
            weight = Blocks(self.reported(f"catch_weight_{name}"), blocks)
        return Fleet(
            name=name,
            selectivity=Blocks(self.reported(f"selectivity_{name}"), blocks),
            weight=weight,
            effort=self.draws[f"apical_f_{name}"],
        )

    def curve(self) -> Curve:
        draws = self.draws
        last_year = self.inputs.coords["year"][-1]
        variance = draws["sigma_recruitment"] ** 2 + variance_of_recruits(self.inputs, draws)
        effect = effect_on_recruits(self.inputs, draws, last_year)
        return Curve(
            shape=curve_shape(self.settings),
            alpha=draws["recruitment_alpha"],
            beta=np.maximum(draws["recruitment_beta"], _LEAST_BETA * (not self._is_ricker)),
            sigma=np.sqrt(variance),
            autocorrelation=draws.get("recruitment_autocorrelation", 0.0),
            last_deviation=draws["recruitment_deviation"][:, -1] + effect,
            bias_correction=True,
        )

    @property
    def _is_ricker(self) -> bool:
        return self.settings.recruitment.curve == "ricker"

    def indices(self) -> Iterator[FutureIndex]:
        """Those that a harvest rule can follow, which are in proportion to fish or to SSB."""
        for sampled in sampled_series(self.settings, self.inputs):
            series = sampled.series
            index = sampled.gear.index
            if sampled.what != "index" or f"q_power_{series.gear}" in self.draws:
                continue
            row = series.years[-1] - self.inputs.coords["year"][0]
            date = float(np.nan_to_num(np.asarray(series.dates)[-1], nan=0.5))
            numbers = self.reported("numbers_at_age")[:, row]
            if index.measure in OF_FISH:
                weight = self.reported(f"{series.name}_per_fish")
            elif index.measure == "recruitment" and not self.settings.settles_next_year:
                weight = np.ones((1, self.settings.sexes, 1)) * (self.inputs.coords["age"] == 0)
                date = 0.0
            elif index.measure != "ssb":
                continue
            if index.measure == "ssb":
                followed = self.draws["ssb"][:, row]
            else:
                natural = self.yearly(self.reported("mortality_at_age"))[:, row]
                mortality = Mortality(self.reported("fishing_mortality")[:, row], natural)
                followed = (numbers * mortality.alive_at(date) * weight).sum(axis=SEX_AND_AGE)
            yield FutureIndex(
                name=series.gear,
                catchability=self.draws[f"{series.name}_expected"][:, -1] / followed,
                sigma=series.usual_spread(self.draws[f"{series.name}_spread"]),
                follows="ssb" if index.measure == "ssb" else "selected",
                weight=None if index.measure == "ssb" else weight,
                is_by_weight=index.measure == "biomass",
                date=date,
            )


def _maturity(fit: _Fit, weight: np.ndarray, fecundity: np.ndarray) -> np.ndarray:
    """Fecundity over weight. Fish do not spawn in the year of their birth.

    The first year's SSB does count the equilibrium's fish of age 0, and its maturity makes it so.
    """
    maturity = relative_to(fecundity, weight) * (weight > 0)
    if fit.settings.settles_next_year or not maturity[..., 0].any():
        return fit.yearly(maturity)
    numbers = fit.reported("numbers_at_age")[:, 0]
    maturity = (
        fit.yearly(maturity) * (fit.inputs.coords["age"] > 0) * np.ones((len(numbers), 1, 1, 1))
    )
    biomass = numbers * weight[:, 0]
    of_newborn = fit.draws["ssb"][:, 0] - (biomass * maturity[:, 0]).sum(axis=SEX_AND_AGE)
    maturity[:, 0, 0, 0] = np.maximum(of_newborn, 0) / np.maximum(biomass[:, 0, 0], 1e-300)
    return np.asarray(maturity)


def stock(settings: Settings, inputs: Inputs, draws: Draws) -> AgeStock:
    fit = _Fit(settings, inputs, draws)
    fleets = tuple(map(fit.fleet, settings.fleets))
    numbers = fit.reported("numbers_at_age")
    weight, fecundity = fit.weight_and_fecundity()
    before_spawning = np.full((1, *numbers.shape[1:]), settings.spawning_date)
    return AgeStock(
        years=inputs.coords["year"],
        ages=inputs.coords["age"],
        fbar_ages=settings.fbar_ages,
        has_other_f=settings.reported_f.basis != "mean",
        sexes=sexes_of(numbers),
        numbers=numbers,
        fishing_mortality=fit.reported("fishing_mortality"),
        natural_mortality=fit.yearly(fit.reported("mortality_at_age")),
        mortality_scale=draws.get(SCALE, np.ones(1)),
        stock_weight=fit.yearly(weight),
        catch_weight=catch_weight_of(fleets),
        maturity=_maturity(fit, weight, fecundity),
        f_before_spawning=before_spawning,
        m_before_spawning=before_spawning,
        fleets=fleets,
        curve=fit.curve(),
        settles_next_year=settings.settles_next_year,
        indices=tuple(fit.indices()),
    )
