"""ICES's rules for reference points. Those of the southern horse mackerel annex are options."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeshom.advice.assumptions.agreed import Standing
from bayeshom.advice.assumptions.basis import Z_95, AdviceError, Basis, RecruitmentRule
from bayeshom.advice.assumptions.choices import asked, assume
from bayeshom.advice.assumptions.density_dependence import DensityDependence
from bayeshom.advice.options import (
    RefpointsOptions,
)
from bayeshom.advice.refpoints import long_term
from bayeshom.advice.refpoints.per_recruit import f_at_spr, per_recruit
from bayeshom.advice.refpoints.stock_types import NARROW_RANGE, limit_of
from bayeshom.advice.simulation import stock_recruit
from bayeshom.advice.simulation.future import Future, check_size, draw_future
from bayeshom.advice.simulation.simulator import advice_rule, at_f
from bayeshom.errors import InputError
from bayeshom.population.catch import HIGHEST_F
from bayeshom.population.stock import AgeStock

_DEFAULT_SIGMA = 0.2  # ICES's stand-in where an assessment gives no uncertainty
_RECENT_YEARS = 10
_PER_RECRUIT_DRAWS = 200
_BLIM_SHARE, _BTRIGGER_SHARE = 0.3, 0.5  # of BMSY, as ICES takes them for a production model
_TOO_RISKY = "; even without fishing the risk is higher"


class Point(NamedTuple):
    value: Any  # a number, or one for each draw
    why: str


def _given(value: float | None) -> Point | None:
    return Point(value, "given") if value else None


def as_eqsim(basis: Basis) -> Basis:
    """Blim is one tonnage for all draws, and resampled pairs stand for a point fit's error."""
    has_error = basis.estimation_error and basis.recruitment.kind != "resampled"
    return replace(basis, estimation_error=has_error, standing=Standing())


def middle(draws: Any) -> float:
    """The median, as one of the draws."""
    return float(np.quantile(draws, 0.5, method="nearest"))


@dataclass(frozen=True)
class Derivation:
    """Each point is worked out when it is first wanted, as those for F take a simulation."""

    own: Basis  # the assessment's
    options: RefpointsOptions
    growth: DensityDependence | None

    def value(self, name: str) -> float:
        return middle(getattr(self, name.lower()).value)

    @property
    def has_ages(self) -> bool:
        return isinstance(self.own.stock, AgeStock)

    def _sigma(self, given: float | None, quantity: str) -> float:
        if given is not None:
            return given
        sd = self.own.log_sd(quantity)
        return _DEFAULT_SIGMA if sd is None else float(sd[-1])

    @cached_property
    def _buffer(self) -> Point:
        """Bpa over Blim."""
        if not self.has_ages and self.options.sigma_ssb is None:
            ratio = _BTRIGGER_SHARE / _BLIM_SHARE
            return Point(ratio, f"({_BTRIGGER_SHARE} / {_BLIM_SHARE})")
        sigma = self._sigma(self.options.sigma_ssb, self.own.size)
        return Point(float(np.exp(Z_95 * sigma)), f"exp(1.645 × {sigma:.2f})")

    @cached_property
    def _chosen_bpa(self) -> Point | None:
        if self.options.stock_type == NARROW_RANGE and not (self.options.blim or self.options.bpa):
            return self._by_stock_type
        if self.options.bpa != "lower-limit":
            return _given(self.options.bpa)
        basis = self.own
        stock = self.own.stock
        size = np.median(
            stock.ssb if isinstance(stock, AgeStock) else stock.biomass[:, :-1], axis=0
        )
        spread: Any = basis.log_sd(basis.size)
        why = f"mean lower 90% limit of {'SSB' if self.has_ages else 'biomass'}"
        if spread is None:
            spread = self._sigma(self.options.sigma_ssb, basis.size)
        elif (source := basis.fit or basis.assessed) and self.options.limits == "symmetric":
            spread = source.interval(basis.size)[1, : len(size)] / size
        if self.options.limits == "lognormal":
            return Point(np.mean(size * np.exp(-Z_95 * spread)), why)
        if (lower := np.mean(size * (1 - Z_95 * spread))) <= 0:
            raise InputError(f"The symmetric {why} is below zero. Give limits='lognormal'.")
        return Point(lower, f"{why}, as estimate - 1.645 SD")

    @cached_property
    def blim(self) -> Point:
        options = self.options
        stock = self.own.stock
        if given := _given(options.blim):
            return given
        if bpa := self._chosen_bpa:
            return Point(bpa.value / self._buffer.value, f"Bpa / {self._buffer.why}")
        if not isinstance(stock, AgeStock):
            assert self.own.fit is not None
            bmsy = np.median(self.own.fit.draws["b_msy"])
            return Point(_BLIM_SHARE * bmsy, f"{_BLIM_SHARE} × the median BMSY")
        if isinstance(options.breakpoint, float) and not options.stock_type:
            return Point(options.breakpoint, "the forced breakpoint")
        return self._by_stock_type

    @cached_property
    def _by_stock_type(self) -> Point:
        stock = self.own.stock
        assert isinstance(stock, AgeStock)
        years, *pairs = stock_recruit.pairs(stock)
        kept = stock_recruit.kept(years, self.options.exclude_years)
        ssb, recruits = (np.median(values[:, kept], axis=0) for values in pairs)
        return Point(*limit_of(ssb, recruits, self.options.stock_type))

    @property
    def assumes_stock_type(self) -> bool:
        """Whether Blim rests on a type of stock that the user has not chosen."""
        options = self.options
        is_set = options.blim or options.bpa or isinstance(options.breakpoint, float)
        return self.has_ages and not (is_set or options.stock_type)

    @property
    def bpa(self) -> Point:
        buffer = self._buffer
        return self._chosen_bpa or Point(self.blim.value * buffer.value, f"Blim × {buffer.why}")

    @property
    def btrigger(self) -> Point:
        return _given(self.options.btrigger) or Point(self.bpa.value, "Bpa")

    @property
    def _keeps_fitted_curve(self) -> bool:
        """Resampling would understate the spread of recruits that are the curve itself, and would
        ignore a choice of years."""
        curve = getattr(self.own.stock, "curve", None)
        about_pairs = {"curves", "breakpoint", "exclude_years"} & set(asked(self.options))
        return bool(curve and (curve.fills_years or curve.is_of_chosen_years) and not about_pairs)

    @cached_property
    def basis(self) -> Basis:
        """EqSim's assumptions, as far as the options leave them."""
        options = self.options
        basis = self.own
        error = AdviceError(f_cv=options.f_cv, f_phi=options.f_phi, ssb_cv=options.ssb_cv)
        if self.has_ages:
            forced: Any = options.breakpoint
            if isinstance(forced, str):
                forced = None if forced == "free" else self.value(forced)
            years = basis.stock.years[-_RECENT_YEARS:].tolist()
            basis = replace(
                basis,
                biology_years=options.biology_years or (years[0], years[-1]),
                selectivity_years=options.selectivity_years or (years[0], years[-1]),
                recruitment=RecruitmentRule(
                    kind="fitted" if self._keeps_fitted_curve else "resampled",
                    curves=tuple(dict.fromkeys(options.curves)),
                    breakpoint=forced,
                    years=basis.recruitment.years,
                    excluded=tuple(sorted(set(options.exclude_years))),
                    autocorrelation=options.autocorrelation,
                ),
            )
        return assume(replace(basis, error=error), options, self.growth)

    @cached_property
    def future(self) -> Future:
        basis = as_eqsim(self.basis).for_risks()
        options = self.options
        check_size(basis.stock, options.replicates, options.years)
        return draw_future(basis, basis.draws_for(options.replicates), options.years, options.seed)

    @cached_property
    def one_recruit(self) -> Any:
        """The state that per-recruit figures come from."""
        basis = replace(self.basis, noise=False, recruitment=RecruitmentRule())
        draws = basis.draws_for(min(basis.stock.n_draws, _PER_RECRUIT_DRAWS))
        return draw_future(basis, draws, years=1).start

    @cached_property
    def highest_f(self) -> float:
        if self.options.highest_f:
            return self.options.highest_f
        if not self.has_ages:
            assert self.own.fit is not None
            return min(3 * middle(self.own.fit.draws["f_msy"]), HIGHEST_F)
        most = per_recruit(self.one_recruit, 2.0).f
        return middle(np.fmin(f_at_spr(self.one_recruit, 0.05), most))

    @cached_property
    def scan(self) -> pd.DataFrame:
        grid = np.linspace(0, self.highest_f, self.options.f_steps)
        future = self.future
        years = self.options.years
        blim = self.blim.value
        scanned = long_term.scan(future, years, grid, blim)
        return long_term.with_peak_resolved(future, years, scanned, blim)

    def _at_risk(self, policy_at: Any, level: float, why: str, known: Any = ()) -> Point:
        future = self.future
        years = self.options.years
        blim = self.blim.value
        f = long_term.solve_for_risk(future, years, policy_at, blim, level, known, self.highest_f)
        return Point(f, why + _TOO_RISKY * (f == 0))

    def at_constant_f(self, level: float) -> Point:
        return self._at_risk(
            lambda f: at_f(f, self.future.errors),
            level,
            f"{level:.0%} risk, with advice error, at constant F",
            dict(zip(self.scan.f, self.scan.risk, strict=True)),
        )

    @cached_property
    def flim(self) -> Point:
        why = "50% risk of SSB below Blim, without advice error"
        return _given(self.options.flim) or self._at_risk(at_f, 0.5, why)

    @cached_property
    def fp05(self) -> Point:
        return self._at_risk(
            lambda f: advice_rule(f, self.btrigger.value, self.future.errors),
            0.05,
            "5% risk, with advice error and the Btrigger rule",
        )

    @cached_property
    def fpa(self) -> Point:
        if given := _given(self.options.fpa):
            return given
        usual = "fp05" if self.options.sigma_f is None else "flim"
        if (self.options.fpa_rule or usual) == "fp05":
            return Point(self.fp05.value, "Fp05")
        sigma = self._sigma(self.options.sigma_f, "fbar")
        return Point(self.flim.value * np.exp(-Z_95 * sigma), f"Flim / exp(1.645 × {sigma:.2f})")

    @cached_property
    def fmsy(self) -> Point:
        if given := _given(self.options.fmsy):
            return given
        if self.has_ages:
            peak = Point(long_term.peak_and_range(self.scan)[0], "the peak of median catch")
        else:
            assert self.own.fit is not None
            peak = Point(self.own.fit.draws["f_msy"], "the production curve")
        candidates = [
            peak,
            Point(self.fp05.value, "capped at Fp05"),
            Point(self.fpa.value, "capped at Fpa"),
            Point(self.flim.value, "capped at Flim"),
        ]
        return min(candidates, key=lambda point: np.nan_to_num(middle(point.value), nan=np.inf))
