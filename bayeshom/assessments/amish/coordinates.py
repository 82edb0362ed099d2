"""AMISH's sampling coordinates.

Where F's deviations sum to zero, they leave the stock's uncertain scale to mean F alone. Where they
do not, they follow the catches, which pin each year's F whatever its selectivity.
"""

from itertools import batched, chain
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayeshom.assessments.amish.model import Parts
from bayeshom.assessments.amish.recruitment import (
    Dynamics,
    effect_of_covariates,
    expected_recruits,
    stock_recruit,
)
from bayeshom.assessments.amish.settings import Settings
from bayeshom.assessments.catch_at_age import natural_mortality
from bayeshom.engine import Tensor
from bayeshom.modelling.builder import Builder
from bayeshom.modelling.coordinates import Coordinates, Inverse, log_offset, offset
from bayeshom.modelling.declaration import values_name
from bayeshom.population.catch import caught_share
from bayeshom.population.recruitment import beverton_holt
from bayeshom.population.survival import Recruitment, aged, survive
from bayeshom.priors.families import REAL

_ROUNDS = 4  # of a search that would have no end where a catch cannot be taken
_NO_FISH = 1e-100  # a fleet may have no weights in a year without catch


def declare(settings: Settings, model: Builder, parts: Parts) -> None:
    is_relative = [model.sums_to_zero(f"f_deviation_{name}") for name in settings.fleets]
    if any(model.is_free(f"mean_f_{name}") for name in settings.fleets) and not any(is_relative):
        _by_catches(settings, model, parts)
        return
    overall_f = sum(model[f"mean_f_{name}"] for name in settings.fleets)
    if not settings.admb:
        # The data inform mostly the recruits' catch: about recruits × F / Z.
        per_catch = pt.log1p(model.data("natural_mortality").mean() / overall_f)
        for name in filter(model.__contains__, ("unfished_recruitment", "mean_recruitment")):
            model.sample_as(name, log_offset(model[name], per_catch))
        _recruits(settings, model, parts.dynamics, per_catch)
    for name in parts.available:
        model.sample_as(f"q_{name}", log_offset(model[f"q_{name}"], pt.log(overall_f)))


def _by_catches(settings: Settings, model: Builder, parts: Parts) -> None:
    """Recruits, catches and the levels of the indices stand in for the deviations, F and q."""
    shocks = settings.yearly_recruitment
    names = [f"f_deviation_{n}" for n in settings.fleets]
    if all(model.ranges_over(n, REAL) and not model.sums_to_zero(n) for n in (shocks, *names)):
        if settings.admb:
            _catches(model, parts, model["mean_recruitment"] * pt.exp(model[shocks]))
        else:
            _catches(model, parts, pt.exp(model.coordinate_of(shocks)))
            _recruits(settings, model, parts.dynamics, 0.0)
    for name, available in parts.available.items():
        years = model.series[f"{name}_index"].years
        steps = model.coords.get(f"{name}_q_year", [])
        is_in = np.searchsorted(steps, years, side="right") == np.arange(len(steps) + 1)[:, None]
        levels = (is_in * pt.log(available)).sum(axis=1) / np.maximum(is_in.sum(axis=1), 1)
        model.sample_as(f"q_{name}", log_offset(model[f"q_{name}"], -levels[0]))
        if len(steps):
            model.sample_as(f"q_step_{name}", offset(model[f"q_step_{name}"], -pt.diff(levels)))


def _catch_per_f(
    numbers: Tensor, mortality: Tensor, fleets: list[tuple[Tensor, ...]]
) -> list[Tensor]:
    """For each fleet's selectivity, weights and reported catch, at about the F that takes those."""
    total = mortality
    for _ in range(_ROUNDS):
        present = numbers * caught_share(1.0, total)
        each = [(present * s * weight).sum(axis=-1) + _NO_FISH for s, weight, _ in fleets]
        total = mortality + sum(
            s * (c / e)[..., None] for (s, _, c), e in zip(fleets, each, strict=True)
        )
    return each


def _catches(model: Builder, parts: Parts, recruits: Tensor) -> None:
    """Each year's log F, plus the log of the catch for a unit of it: about the log catch.

    The second part follows from the earlier years and the data alone, so the Jacobian is one.
    """
    run = parts.dynamics.run_in
    mortality = natural_mortality(model)
    count = len(model.coords["year"])
    fished = dict(zip(parts.selectivity, map(np.flatnonzero, model.data("fished").T), strict=True))
    none = pt.zeros(count, dtype="float64")
    fleets = []
    wanted = []
    for name, selectivity in parts.selectivity.items():
        reported = none[model.rows(f"{name}_catch")].set(model.pymc[values_name(f"{name}_catch")])
        fleets.append((selectivity, model.data(f"{name}_weight"), reported))
        wanted.append(none[fished[name]].set(pt.exp(model.coordinate_of(f"f_deviation_{name}"))))
    first = survive(
        first_numbers=run.first_numbers[0].set(recruits[0]),
        later_recruits=recruits[1 : run.before + 1],
        survival=pt.tile(pt.exp(-run.early), (run.before + 1, 1)),
    )[-1]

    def year(recruits: Tensor, mortality: Tensor, wanted: Tensor, *others: Tensor) -> Any:
        fleets = list(batched(others[:-1], 3))
        numbers = others[-1]
        each = _catch_per_f(numbers, mortality, fleets)
        total = mortality + sum(own[0] * (wanted[i] / each[i]) for i, own in enumerate(fleets))
        return pt.concatenate([[recruits], aged(numbers * pt.exp(-total))]), pt.stack(each)

    following = recruits[np.minimum(run.before + 1 + np.arange(count), run.before + count - 1)]
    _, found = pytensor.scan(
        year,
        sequences=[following, mortality, pt.stack(wanted, axis=1), *chain(*fleets)],
        outputs_info=[first, None],
        return_updates=False,
    )
    plain = _catch_per_f(parts.dynamics.numbers[run.before :][:count], mortality, fleets)
    for i, (name, rows) in enumerate(fished.items()):
        centres = (-pt.log(model[f"mean_f_{name}"] * own[rows]) for own in (plain[i], found[:, i]))
        model.sample_as(f"f_deviation_{name}", offset(model[f"f_deviation_{name}"], *centres))


def _recruits(settings: Settings, model: Builder, dynamics: Dynamics, per_catch: Tensor) -> None:
    """The data inform recruits, not deviations."""
    alpha, beta, _ = stock_recruit(model)

    def deviations(coordinate: Tensor) -> Inverse:
        log_recruits = coordinate + per_catch
        none = pt.zeros_like(coordinate)
        recruitment = Recruitment(
            alpha=alpha, beta=beta, multiplier=none, given=pt.exp(log_recruits)
        )
        same, parents = dynamics.run_in.under(recruitment)
        on_curve, mean = expected_recruits(model)
        deviation = log_recruits - pt.log(on_curve * beverton_holt(parents, alpha, beta) + mean)
        deviation -= effect_of_covariates(model)
        if not settings.autocorrelated_recruitment:
            return Inverse(deviation, shortcuts={dynamics.numbers: same})
        shocks = deviation[1:].inc(-model["recruitment_autocorrelation"] * deviation[:-1])
        return Inverse(shocks, shortcuts={dynamics.numbers: same, dynamics.deviation: deviation})

    coordinate = pt.log(dynamics.numbers[:, 0]) - per_catch
    model.sample_as(settings.yearly_recruitment, Coordinates(coordinate, deviations))
