"""The stock as a forecast's options find it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayeshom.advice.assumptions.basis import FORECAST_YEARS, Basis
from bayeshom.advice.assumptions.ensemble import replicates_for
from bayeshom.advice.forecast.medians import at_medians
from bayeshom.advice.forecast.walking_f import with_walking_f
from bayeshom.advice.options import ForecastOptions
from bayeshom.advice.simulation.future import check_size, draw_future
from bayeshom.advice.simulation.intermediate import in_intermediate_year
from bayeshom.advice.simulation.pooled import PooledState, PooledYear
from bayeshom.advice.simulation.simulator import (
    InEachReplicate,
    Policy,
    State,
    Targets,
    Year,
    simulate,
)
from bayeshom.errors import InputError
from bayeshom.inference.point.error_draws import with_error_draws

_MOST_DRAWS = 4000
# The 500 pairs of draws that serve for risks would leave an error of 0.5% in a median catch.
_PAIRS_FOR_MEDIANS = 2500


@dataclass(frozen=True, kw_only=True)
class Opening:
    basis: Basis
    targets: Targets
    blim: np.ndarray | None  # for each replicate
    relative_points: Mapping[str, np.ndarray]  # each replicate's own, over those in force
    status_quo: np.ndarray  # F
    before: list[Year]  # the intermediate year, if there is one
    state: State  # from which an option applies
    lead: int = 0  # the years in which it applies before the advice year
    parts: tuple["Opening", ...] = ()  # of an ensemble, whose first gives it its basis
    uncertain: "Opening | None" = None  # the same with all its uncertainty, if this lacks some

    @property
    def has_risks(self) -> bool:
        return bool(self.parts) or self.basis.stock.n_draws > 1

    @property
    def first_year(self) -> int:
        return int(self.basis.stock.years[-1]) + 1

    @property
    def advice_year(self) -> int:
        return self.first_year + len(self.before) + self.lead

    @property
    def last_recruits(self) -> np.ndarray:
        state: Any = self.state
        return np.asarray(state.last_recruits)

    def path(self, policy: Policy) -> list[Year]:
        """All the years of the forecast."""
        return [*self.before, *simulate(self.state, policy, FORECAST_YEARS - len(self.before))]

    def in_advice_year(self, policy: Policy) -> State:
        return policy(self.state).following() if self.lead else self.state

    def advised(self, policy: Policy) -> tuple[Year, Year]:
        """The advice year, and the year after."""
        *_, advised, after = simulate(self.state, policy, 2 + self.lead)
        return advised, after


def opening_of(basis: Basis, options: ForecastOptions, replicates: int | None = None) -> Opening:
    is_simulated = options.method == "simulated"
    if replicates is None:
        replicates = options.replicates if is_simulated else min(basis.stock.n_draws, _MOST_DRAWS)
    check_size(basis.stock, replicates, FORECAST_YEARS)
    draws = basis.draws_for(replicates)
    basis = replace(basis, f_walks_on=basis.stock.latest_f is not None)
    status_quo = basis.status_quo[draws]
    if options.from_last_year:
        basis = replace(basis, stock=basis.stock.a_year_earlier())
    future = draw_future(basis, draws, FORECAST_YEARS, options.seed)
    state = with_walking_f(future) if basis.f_walks_on else future.start
    targets: Targets = InEachReplicate()
    if is_simulated:
        state, targets = at_medians(future, options.f_noise)
    before = []
    if policy := in_intermediate_year(future.basis, targets):
        before = [policy(state)]
        state = before[0].following()
    return Opening(
        basis=basis,
        targets=targets,
        blim=basis.blim_of(draws),
        relative_points=basis.relative_points(draws),
        status_quo=targets.summary(status_quo),
        before=before,
        state=state,
        lead=int(options.from_last_year),
    )


def as_sam_simulates(basis: Basis, options: ForecastOptions) -> Basis:
    """A point fit's last states are drawn as they are, and its recruits come from its estimates."""
    rule = basis.recruitment
    if rule.kind == "mean" and options.recruitment is None:
        rule = replace(rule, kind="past")
    if not basis.fit or basis.fit.is_posterior or not basis.estimation_error:
        return replace(basis, recruitment=rule)
    drawn = with_error_draws(basis.fit, _PAIRS_FOR_MEDIANS)
    stock = drawn.stock()
    rule = replace(rule, estimate=basis.stock)
    return replace(
        basis, stock=stock, recruitment=rule, drawn=drawn, has_error_draws=stock.n_draws > 1
    )


def openings(basis: Basis, options: ForecastOptions) -> tuple[Opening, Opening]:
    """For the catches and stock sizes, and for the risks. A point fit's first has no noise."""
    if options.method == "simulated":
        simulated = opening_of(as_sam_simulates(basis, options), options)
        return simulated, simulated
    is_posterior = basis.stock.n_draws > 1
    has_noise = options.noise and is_posterior and options.method != "deterministic"
    opening = opening_of(replace(basis, noise=has_noise), options)
    uncertain = replace(basis, noise=options.noise).for_risks()
    is_other = uncertain.has_error_draws or (is_posterior and options.noise and not has_noise)
    if not is_other:
        return opening, opening
    drawn = opening_of(uncertain, options)
    return replace(opening, uncertain=drawn), drawn


def _pooled(bases: Sequence[Basis], weights: Sequence[float], options: ForecastOptions) -> Opening:
    counts = replicates_for(weights, _MOST_DRAWS)
    parts = [opening_of(b, options, n) for b, n in zip(bases, counts, strict=True) if n]
    counts = [count for count in counts if count]
    years = zip(*(part.before for part in parts), strict=True)
    before: list[Any] = [PooledYear(same, counts) for same in years]
    state: Any = PooledState([part.state for part in parts], counts)
    limits = [part.blim for part in parts if part.blim is not None]
    return replace(
        parts[0],
        blim=np.concatenate(limits) if limits else None,
        relative_points={
            name: np.concatenate([part.relative_points[name] for part in parts])
            for name in parts[0].relative_points
        },
        status_quo=np.concatenate([part.status_quo for part in parts]),
        before=before,
        state=state,
        parts=tuple(parts),
    )


def ensemble_openings(
    bases: Sequence[Basis], weights: Sequence[float], options: ForecastOptions
) -> tuple[Opening, Opening]:
    """As `openings`. A point fit counts as draws from its covariance."""
    if options.method == "simulated":
        raise InputError(
            "An ensemble is forecast draw by draw, and not by SAM's simulated medians. Give "
            "method='deterministic', or noise=True for a future with noise."
        )
    uncertain = [replace(basis, noise=options.noise).for_risks() for basis in bases]
    drawn = _pooled(uncertain, weights, options)
    if options.method != "deterministic" or not options.noise:
        return drawn, drawn
    steady = _pooled([replace(basis, noise=False) for basis in uncertain], weights, options)
    return replace(steady, uncertain=drawn), drawn
