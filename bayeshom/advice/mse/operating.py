"""The operating models of a plan: its assumptions, its robustness cases, and their replicates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayeshom.advice.assumptions.basis import AdviceError, Basis
from bayeshom.advice.assumptions.changes import Changes
from bayeshom.advice.assumptions.choices import asked, assume, refuse, when
from bayeshom.advice.assumptions.density_dependence import DensityDependence
from bayeshom.advice.assumptions.outlook import with_outlook
from bayeshom.advice.mse.harvest_rule import HarvestRule
from bayeshom.advice.mse.plan import Case, Change, FutureSettings, View
from bayeshom.advice.options import Assumptions
from bayeshom.advice.simulation.equilibrium import Msy, own_msy
from bayeshom.advice.simulation.future import Future, draw_errors, draw_future, lognormal_errors
from bayeshom.advice.simulation.intermediate import in_intermediate_year
from bayeshom.advice.simulation.simulator import Errors, Policy, State
from bayeshom.errors import InputError

_ADVICE, _IMPLEMENTATION, DATA = 1, 2, 3  # streams of random numbers, beside the future's own


def assumptions_of(future: FutureSettings) -> Assumptions:
    return Assumptions(**future.model_dump(include=set(Assumptions.model_fields)))


def operating_basis(
    basis: Basis, future: FutureSettings, growth: DensityDependence | None
) -> Basis:
    """`basis` has the reference points."""
    basis = with_outlook(assume(basis, assumptions_of(future), growth), future)
    no_ages = basis.without_ages
    kind = basis.recruitment.kind
    no_curves = no_ages or when(kind != "resampled", "recruitment is not 'resampled'")
    refuse(
        asked(future),
        dict.fromkeys(["biology_years", "selectivity_years", "autocorrelation"], no_ages)
        | dict.fromkeys(["curves", "breakpoint"], no_curves)
        | {"exclude_years": no_ages or when(kind == "fitted", "the fitted curve is kept")},
    )
    if outside := sorted(set(future.exclude_years) - set(basis.stock.years)):
        raise InputError(f"exclude_years: {basis.label} has no year {outside[0]}. Remove it.")
    levels: Mapping[object, float] = {name.lower(): value for name, value in basis.points.items()}
    breakpoint = future.breakpoint
    rule = replace(
        basis.recruitment,
        curves=tuple(
            future.curves or (["segmented"] if breakpoint else []) or basis.recruitment.curves
        ),
        breakpoint=levels[breakpoint] if isinstance(breakpoint, str) else breakpoint,
        excluded=tuple(future.exclude_years),
        autocorrelation=future.autocorrelation,
    )
    own = {"biology_years": future.biology_years, "selectivity_years": future.selectivity_years}
    spans: dict[str, Any] = {name: span for name, span in own.items() if span}
    return replace(
        basis,
        recruitment=rule,
        averaged=basis.averaged - set(spans),
        **spans,
        noise=future.noise,
    ).for_risks()


def _multipliers(change: Change, years: np.ndarray, where: str) -> np.ndarray:
    """`years` has two to spare, as a future does."""
    first = change.first_year or years[0]
    last = change.last_year or years[-1]
    if not years[0] <= first <= min(last, years[-3]):
        raise InputError(
            f"{where}: first_year must lie in {years[0]}-{years[-3]}, and not after last_year."
        )
    trend = (1 + change.trend) ** (np.clip(years, first, last) - first + 1.0)
    holds = (years >= first) & ((years <= last) | bool(change.trend))
    return np.where(holds, change.factor * trend, 1.0)


def under_case(
    basis: Basis, case: Case, growth: DensityDependence | None, years: int, where: str
) -> Basis:
    if no_ages := basis.without_ages:
        changed = [*case.changes, *(["density_dependence"] if growth else [])]
        for name in changed:
            if not name.startswith(("growth", "catchability")):
                raise InputError(
                    f"{where}: {name} does not apply: {no_ages}. Change growth instead."
                )
    calendar = basis.stock.years[-1] + 1 + np.arange(years + 2)
    yearly = {n: _multipliers(c, calendar, f"{where}.{n}") for n, c in case.changes.items()}
    return replace(basis, changes=Changes(yearly), growth=growth or basis.growth)


def last_catch(basis: Basis) -> float:
    """Without catch weights a model reports none, and the stock's weights stand in."""
    catch = basis.past_catch[-1]
    return float(np.median(basis.stock.catch[:, -1]) if np.isnan(catch) else catch)


@dataclass(frozen=True)
class Block:
    """Replicates of one fit that are simulated together. Every rule and case has the same ones."""

    member: int
    basis: Basis
    draws: np.ndarray
    years: int
    seed: tuple[int, ...]

    @cached_property
    def future(self) -> Future:
        return draw_future(self.basis, self.draws, self.years, self.seed)

    @cached_property
    def calm(self) -> State:
        return draw_future(replace(self.basis, noise=False), self.draws, self.years).start

    @cached_property
    def index_errors(self) -> dict[str, np.ndarray]:
        return self.future.index_errors(self.years)

    @property
    def intermediate_year(self) -> Policy | None:
        return in_intermediate_year(self.future.basis)

    def msy(self) -> Msy:
        """Of the stock as it was assessed, whatever a case does to it later."""
        plain = replace(self, basis=replace(self.basis, changes=Changes()))
        return own_msy((plain if self.basis.changes.yearly else self).future)

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([*self.seed, stream])

    def errors(self, view: View) -> Errors:
        error = AdviceError(
            f_cv=view.f_cv, f_phi=view.f_phi, ssb_cv=view.ssb_cv, ssb_phi=view.ssb_phi
        )
        return draw_errors(error, (self.years, len(self.draws)), self._rng(_ADVICE))

    def taken(self, rule: HarvestRule) -> np.ndarray:
        """The catch over the quota."""
        shocks = self._rng(_IMPLEMENTATION).standard_normal((self.years, len(self.draws)))
        errors = lognormal_errors(shocks, rule.implementation_cv, rule.implementation_phi)
        return (1 + rule.implementation_bias) * errors


def blocks_of(
    bases: Sequence[Basis], counts: Sequence[int], most: int, years: int, seed: int
) -> list[Block]:
    return [
        Block(
            member,
            basis,
            basis.draws_for(count)[first : first + most],
            years,
            (seed, member, first),
        )
        for member, (basis, count) in enumerate(zip(bases, counts, strict=True))
        for first in range(0, count, most)
    ]
