"""What all advice rests on: the stock, its managed fleets, its future, and the points in force."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayeshom.advice.assumptions.agreed import Standing, draw_scales
from bayeshom.advice.assumptions.changes import Changes
from bayeshom.advice.assumptions.density_dependence import DensityDependence
from bayeshom.advice.options import AveragedYears, Fleets, ForecastAssumptions
from bayeshom.advice.simulation.stock_recruit import CURVES
from bayeshom.errors import InputError
from bayeshom.inference.point.error_draws import stock_with_errors, with_error_draws
from bayeshom.inference.results.fit import Fit
from bayeshom.inference.results.limits import USUAL
from bayeshom.inference.results.reported_catch import reported_catch
from bayeshom.io.schema import YearsOrAll, validate
from bayeshom.modelling.definition import Definition
from bayeshom.modelling.header import RecruitmentKind
from bayeshom.modelling.stated_forecast import years_later
from bayeshom.population.fleet import Fleet
from bayeshom.population.stock import Stock
from bayeshom.studies.assessed import Assessed

Z_95 = float(ndtri(0.95))  # the 1.645 of the ICES guidelines
FORECAST_YEARS = 4  # the intermediate year, the advice year and two more


def usual_fleets(stock: Stock) -> Fleets:
    return "directed" if stock.directed and len(stock.fleets) > 1 else "all"


@dataclass(frozen=True, kw_only=True)
class RecruitmentRule:
    kind: RecruitmentKind = "mean"
    curves: tuple[str, ...] = CURVES
    breakpoint: float | None = None
    years: YearsOrAll | None = None  # of a mean; by default the last ten
    excluded: tuple[int, ...] = ()
    autocorrelation: bool = True
    replaces_last: bool | None = None  # the last estimate; by default that follows from the rest
    given: Mapping[int, float] = field(default_factory=dict)  # by year
    estimate: Stock | None = None  # whose past recruits stand for those of every draw

    @property
    def has_mean(self) -> bool:
        return self.kind in ("mean", "mean-first", "past")


@dataclass(frozen=True, kw_only=True)
class Intermediate:
    """The year before the advice. Without an F or a catch, it is fished at status quo F."""

    f: float | None = None
    catch: float | None = None
    tac: float | None = None


@dataclass(frozen=True, kw_only=True)
class AdviceError:
    """On the log scale. Each `cv` is the SD of the innovations, as in EqSim."""

    f_cv: float
    f_phi: float
    ssb_cv: float
    ssb_phi: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Basis:
    label: str
    id: str  # of the fit, or of the tables
    stock: Stock
    fit: Fit | None = None
    assessed: Assessed | None = None  # in place of a fit
    fleets: Fleets = "all"
    with_bycatch: bool = True
    split: Mapping[str, float] | None = None  # the shares of the catch, none of them zero
    biology_years: tuple[int, int] | None = None  # to resample; without them, the last year
    selectivity_years: tuple[int, int] | None = None
    averaged: frozenset[str] = frozenset()  # those of the two whose mean holds, with no resampling
    given_rows: Mapping[str, Mapping[int, Any]] = field(default_factory=dict)  # by name and year
    weighted_f: bool = False
    is_f_scale_stated: bool = False  # whether a user chose `weighted_f`, either way
    intermediate: Intermediate | None = None
    status_quo_years: int | None = None
    f_walks_on: bool = False  # from each draw's own, so that an F that is asked for is a median
    recruitment: RecruitmentRule = RecruitmentRule()
    growth: DensityDependence | None = None
    changes: Changes = Changes()
    error: AdviceError | None = None
    noise: bool = True
    estimation_error: bool = True  # whether the risks of a point fit are to have it
    has_error_draws: bool = False  # whether `stock` holds draws of that error
    drawn: Fit | None = None  # what has those draws, if they are not the fit's usual ones
    points: Mapping[str, float] = field(default_factory=dict)
    standing: Standing = Standing()
    # In an ensemble with a provisional Blim, this fit's own Blim over that of them all.
    relative_blim: float = 1.0

    @classmethod
    def of_fit(cls, fit: Fit) -> "Basis":
        """The assessment's own assumptions, carried forward."""
        return replace(
            cls.of_stock(fit.stock(), fit.definition), label=fit.label, id=fit.id, fit=fit
        )

    @classmethod
    def of_stock(cls, stock: Stock, definition: Definition) -> "Basis":
        """With what lasts of the model's [forecast]: not the numbers for certain years, nor years
        that a shortened fit lacks."""
        table = years_later(definition.header.forecast, 0)
        stated = validate(ForecastAssumptions, table, f"{definition.where}, [forecast]")
        spans: dict[str, Any] = {
            name: span
            for name in AveragedYears.model_fields
            if (span := getattr(stated, name)) and np.isin(span, stock.years).all()
        }
        kind = stated.recruitment or definition.header.future_recruitment or "fitted"
        if not len(stock.ages):  # its production curve is all that it has
            kind = "fitted"
        elif not stock.has_curve and kind not in ("past", "resampled"):
            kind = "mean"
        return cls(
            label=definition.title,
            id="",
            stock=stock,
            fleets=usual_fleets(stock),
            recruitment=RecruitmentRule(
                kind=kind,
                years=stated.recruitment_years,
                replaces_last=stated.replace_last_recruitment,
            ),
            weighted_f=bool(stated.weighted_f),
            is_f_scale_stated=stated.weighted_f is not None,
            averaged=frozenset(spans),
            **spans,
        )

    @classmethod
    def of_assessed(cls, assessed: Assessed) -> "Basis":
        return cls(label=assessed.label, id=assessed.id, stock=assessed.stock, assessed=assessed)

    @property
    def converged(self) -> bool:
        return self.fit is None or self.fit.converged

    @property
    def size(self) -> str:
        """The name of what Blim and depletion refer to."""
        return self.stock.size_name

    @property
    def without_ages(self) -> str | None:
        """Why options about ages and recruits do not apply, if they do not."""
        return None if len(self.stock.ages) else "a production model has no ages or recruits"

    def closed_below(self, blim: float) -> float:
        """ICES's rule for a production model has no fishing below Blim. That for ages has some."""
        return blim if self.without_ages else 0.0

    @property
    def directed(self) -> Fleet | None:
        """The one fleet that F and catch are those of, if they are not all fleets'."""
        return self.stock.directed if self.fleets == "directed" else None

    @property
    def bycatch(self) -> list[Fleet]:
        """The fleets that fish besides the managed one."""
        if not (self.directed and self.with_bycatch):
            return []
        return [fleet for fleet in self.stock.fleets if fleet.bycatch and not fleet.is_directed]

    def past_f(self, years: int) -> np.ndarray:
        """The managed fleets', as draw × year, in the last so many years."""
        return self.stock.past_f(years, self.directed, self.weighted_f)

    @property
    def last_f(self) -> np.ndarray:
        return self.past_f(1)[:, 0]

    @property
    def status_quo(self) -> np.ndarray:
        """That F, for each draw."""
        years = self.status_quo_years or self.stock.status_quo_years
        f = self.past_f(years).mean(axis=1)
        if self.stock.latest_f is not None and not self.status_quo_years:
            f = self.stock.latest_f
        return np.full(len(f), np.median(f)) if self.f_walks_on else np.asarray(f)

    @property
    def past_catch(self) -> np.ndarray:
        """The managed fleets', by year."""
        if self.directed and self.directed.catch is not None:
            return np.asarray(self.directed.catch[0])
        if self.fit is not None:
            return np.asarray(self.fit.interval("catch")[0, : len(self.stock.years)])
        return np.asarray(self.stock.catch[0])

    @property
    def last_reported_catch(self) -> float:
        """The managed fleets'. It is NaN if there was no report."""
        if self.fit is None or self.directed:
            return float(self.past_catch[-1])
        return float(reported_catch(self.fit)[len(self.stock.years) - 1])

    def for_risks(self) -> "Basis":
        """The same, with draws from a point fit's covariance in place of its estimate."""
        if not self.fit or self.fit.is_posterior or not (self.noise and self.estimation_error):
            return self
        stock = stock_with_errors(self.fit)
        if stock.n_draws == 1 and self.fit.is_incomplete and "sd" in self.fit.idata.children:
            raise InputError(
                f"{self.label}: this fit's model was changed in Python, and an earlier release "
                "saved it without the covariance that its risks need. Fit the model anew, or give "
                "estimation_error=False to start from the estimate alone."
            )
        return replace(self, stock=stock, has_error_draws=stock.n_draws > 1)

    def draws_for(self, replicates: int) -> np.ndarray:
        """A draw for each replicate, spread evenly over the chains."""
        return np.arange(replicates) * self.stock.n_draws // replicates

    def blim_of(self, draws: np.ndarray) -> np.ndarray | None:
        """For each of those draws of the stock."""
        if not (blim := self.points.get("Blim")):
            return None
        return np.asarray(blim * self.relative_points(draws)["Blim"])

    def relative_points(self, draws: np.ndarray) -> dict[str, np.ndarray]:
        """Those draws' own Btrigger and Blim, over the ones in force, and their FMSY if F walks on.
        A point that was given as a number holds for every draw."""
        found = dict.fromkeys(["Btrigger", "Blim"], np.ones(len(draws)))
        if self.fit and self.stock.n_draws > 1 and self.standing.on_own_scale:
            scales = draw_scales(self.drawn or self.fit)[draws]
            found |= dict.fromkeys(self.standing.on_own_scale, scales)
        found["FMSY"] = np.ones(len(draws))
        if self.f_walks_on and self.stock.n_draws > 1 and "FMSY" in self.standing.provisional:
            assert self.fit
            own = with_error_draws(self.fit).draws["f_msy"]
            found["FMSY"] = own[draws] / np.median(own)
        return found | {"Blim": self.relative_blim * found["Blim"]}

    @property
    def scales_blim(self) -> bool:
        return "Blim" in self.standing.on_own_scale and self.stock.n_draws > 1

    def log_sd(self, quantity: str) -> np.ndarray | None:
        """The assessment's own uncertainty by year, if it has any."""
        if not (source := self.fit or self.assessed):
            return None
        convention = self.fit.convention if self.fit else USUAL
        estimate, _, lower, upper = source.interval(quantity)[:, : len(self.stock.years)]
        with np.errstate(all="ignore"):
            sd = np.log(upper / lower) / (2 * convention.errors_to_a_limit)
        return sd if np.isfinite(sd[-1]) else None

    @property
    def averages_survey_year(self) -> bool:
        """Whether the mean biology takes in a survey's year after the last catch."""
        has_one = getattr(self.stock, "next_biology", None) is not None
        last = self.biology_years[1] if self.biology_years else None
        return has_one and "biology_years" in self.averaged and last == self.stock.years[-1] + 1

    def biology_rows(self) -> np.ndarray:
        """A survey's year has no row, as it has no catch."""
        years = self.biology_years
        if years and self.averages_survey_year:
            years = min(years[0], years[1] - 1), years[1] - 1
        return self.rows(years, "biology_years")

    def check_years(self) -> None:
        self.biology_rows()
        self.rows(self.selectivity_years, "selectivity_years")

    def rows(self, years: tuple[int, int] | None, option: str = "") -> np.ndarray:
        known = self.stock.years
        first, last = years or (known[-1], known[-1])
        if first < known[0] or last > known[-1]:
            start = f"{option}: the" if option else "The"
            raise InputError(f"{start} years {first}-{last} must lie in {known[0]}-{known[-1]}.")
        return np.flatnonzero((known >= first) & (known <= last))
