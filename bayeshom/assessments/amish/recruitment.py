"""AMISH's numbers at age, under the annex's recruitment or the ADMB program's.

Both start from equilibrium one generation before the data, so that every age of the first year has
a recruitment deviation of its own.
"""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayeshom.assessments.amish.inputs import Settings
from bayeshom.assessments.builder import Builder, Coordinates, Inverse
from bayeshom.assessments.catch_at_age import ssb_weight
from bayeshom.population.recruitment import beverton_holt, beverton_holt_parameters
from bayeshom.population.stock import spawning_weight
from bayeshom.population.survival import equilibrium_numbers, survive
from bayeshom.priors.variables import Tensor

Result = tuple[Tensor, Tensor, Tensor, Tensor]  # numbers, alpha, beta, unfished SSB


@dataclass(frozen=True)
class _RunIn:
    """The model's years with the generation before them."""

    before: int
    shape: tuple[int, int]
    first_numbers: Tensor
    total: Tensor
    born: np.ndarray  # the row of the spawners behind each row's recruits

    @classmethod
    def of(cls, s: Settings, b: Builder, fishing: Tensor, initial_f: Tensor) -> "_RunIn":
        rows, before = len(b.coords["recruitment_year"]), len(b.coords["age"]) - 1
        mortality = b.data("natural_mortality")
        early = mortality[0] + initial_f
        total = pt.concatenate([pt.broadcast_to(early, (before, before + 1)), fishing + mortality])
        first = b["unfished_recruitment"] * equilibrium_numbers(early)
        return cls(
            before, (rows, before + 1), first, total, np.maximum(np.arange(rows) - s.ages[0], 0)
        )

    def extend(self, by_year: Tensor, early: Tensor) -> Tensor:
        return pt.concatenate([pt.broadcast_to(early, (self.before, self.shape[1])), by_year])

    def numbers(
        self, recruits: Tensor, curve: tuple[Tensor, Tensor, Tensor, int] | None = None
    ) -> Tensor:
        return survive(self.first_numbers, recruits, pt.exp(-self.total), self.shape, curve)


def overall_f(s: Settings, b: Builder) -> Tensor:
    return sum(b[f"mean_f_{name}"] for name in s.fleets)


def _curve(b: Builder) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Beverton-Holt for SSB as ICES reports it, and the first year's unfished spawning weight."""
    weight = ssb_weight(b, 0.0)[0]
    alive = equilibrium_numbers(b.data("natural_mortality")[0])
    unfished_ssb = b["unfished_recruitment"] * (alive * weight).sum()
    alpha, beta = beverton_holt_parameters(b["steepness"], b["unfished_recruitment"], unfished_ssb)
    return alpha, beta, unfished_ssb, weight


def as_annex(s: Settings, b: Builder, fishing: Tensor, initial_f: Tensor) -> Result:
    """Recruits are the Beverton-Holt curve times the exponential of a deviation."""
    run, (alpha, beta, unfished_ssb, early) = _RunIn.of(s, b, fishing, initial_f), _curve(b)
    weight, lag = run.extend(ssb_weight(b, fishing), early), s.ages[0]
    numbers = run.numbers(pt.exp(b["recruitment_deviation"]), (alpha, beta, weight, lag))

    # The data inform recruits, not deviations, and mostly the catch that they give, about
    # recruits × F / Z. Sampling that leaves the stock's uncertain scale to mean F alone.
    per_catch = pt.log1p(b.data("natural_mortality").mean() / overall_f(s, b))
    b.sample_standardised("unfished_recruitment", per_catch)

    def deviations(coordinate: Tensor) -> Inverse:
        log_recruits = coordinate + per_catch
        same = run.numbers(pt.exp(log_recruits))
        counted = np.ones(run.shape)
        counted[: len(counted) if lag == 0 else 0, 0] = 0  # recruits are not their own parents
        ssb = (same * (weight * counted)).sum(axis=1)[run.born]
        if lag > 0:
            ssb = ssb[0].set((run.first_numbers[1:] * weight[0, 1:]).sum())
        curve = beverton_holt(ssb, alpha, beta)
        return Inverse(log_recruits - pt.log(curve), shortcuts={numbers: same})

    b.sample_as("recruitment_deviation", Coordinates(pt.log(numbers[:, 0]) - per_catch, deviations))
    return numbers[run.before :], alpha, beta, unfished_ssb


def as_admb(s: Settings, b: Builder, fishing: Tensor, initial_f: Tensor) -> Result:
    """Recruits are a mean times a deviation, and the curve acts through penalties (L6 and L7)."""
    assert s.admb is not None
    run, years = _RunIn.of(s, b, fishing, initial_f), b.coords["recruitment_year"]
    deviation, sigma, unfished = (
        b["recruitment_deviation"],
        b["sigma_recruitment"],
        b["unfished_recruitment"],
    )
    numbers = run.numbers(b["mean_recruitment"] * pt.exp(deviation))

    mature = s.admb.female_share * b.data("population_weight") * b.data("maturity")[-1]
    mortality = b.data("natural_mortality")[0]
    ssb = (numbers * spawning_weight(mature, 0.0, s.admb.spawning_time * run.total)).sum(axis=1)
    each = equilibrium_numbers(mortality) * spawning_weight(
        mature, 0.0, s.admb.spawning_time * mortality
    )
    b0 = unfished * (
        each.sum() + float(s.admb.oldest_age_twice_in_b0) * each[-1] * (1 - pt.exp(-mortality[-1]))
    )
    b.quantity("admb_ssb", ssb[run.before :], "year", unit="tonnes of females")
    curve = beverton_holt(ssb[run.born], *beverton_holt_parameters(b["steepness"], unfished, b0))

    first, last = (
        int(np.clip(year, years[0], years[-1]) - years[0]) for year in s.admb.curve_years
    )
    residual = pt.log(numbers[:, 0] / curve)[first : last + 1]
    misfit = ((residual**2).sum() + sigma**2 / 2) / (2 * sigma**2)
    b.penalty("recruitment_curve", misfit + (last - first + 1) * pt.log(sigma))
    # The two boundary years count here too, though not in the number of ln(sigma) terms.
    outside = (deviation[: first + 1] ** 2).sum() + (deviation[last:] ** 2).sum()
    count = first + len(years) - 1 - last + s.admb.projection_years
    b.penalty("recruitment_regularity", outside / (2 * sigma**2) + count * pt.log(sigma))
    b.penalty("recruitment_level", 0.5 * pt.log(unfished / b["mean_recruitment"]) ** 2)
    return numbers[run.before :], *_curve(b)[:3]
