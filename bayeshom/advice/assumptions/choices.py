"""The basis that a command's options choose, and what to say of options that cannot apply."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayeshom.advice.assumptions.basis import Basis
from bayeshom.advice.assumptions.density_dependence import DensityDependence
from bayeshom.advice.assumptions.past_recruits import past_recruits, sigma_about_curve
from bayeshom.advice.options import Assumptions
from bayeshom.errors import InputError, look_up
from bayeshom.io.schema import Schema
from bayeshom.population.stock import AgeStock


def refuse(given: Mapping[str, object], reasons: Mapping[str, str | None]) -> None:
    """`reasons` has, for options that could not do what they ask, the reason why."""
    for name, reason in reasons.items():
        if reason and name in given:
            raise InputError(f"{name} does not apply: {reason}. Remove it.")


def asked(options: Schema) -> dict[str, object]:
    """The options that differ from their defaults."""
    return options.model_dump(exclude_defaults=True)


def without_effect(given: Mapping[str, object], reasons: Mapping[str, str | None]) -> list[str]:
    """Findings for options that ask for what holds anyway, so that the result is the one meant."""
    return [
        f"The option {name} changes nothing here: {reason}."
        for name, reason in reasons.items()
        if reason and name in given
    ]


def when(condition: object, reason: str) -> str | None:
    return reason if condition else None


def _shares(basis: Basis, split: Mapping[str, float]) -> dict[str, float]:
    stock = basis.stock
    if not isinstance(stock, AgeStock) or len(stock.year_round) < 2:
        raise InputError(f"{basis.label}: split needs a catch-at-age model of two fleets or more.")
    names = {fleet.name: fleet.name for fleet in stock.year_round}
    given = {look_up("fleet", name, names, "split"): part for name, part in split.items()}
    if len(given) < len(split) or not 0 < (total := sum(given.values())) < np.inf:
        raise InputError("split: name each fleet once, and give one a share above zero.")
    taking = [fleet for fleet in stock.year_round if given.get(fleet.name)]
    if not any((stock.fbar(fleet.selectivity) > 0).all() for fleet in taking):
        raise InputError("split: those fleets select none of the fbar_ages, so they have no F.")
    return {fleet.name: given[fleet.name] / total for fleet in taking}


def assume(basis: Basis, options: Assumptions, growth: DensityDependence | None) -> Basis:
    stock = basis.stock
    no_ages = when(not isinstance(stock, AgeStock), "a production model has no ages or recruits")
    refuse(
        asked(options) | ({"density_dependence": growth} if growth else {}),
        dict.fromkeys(["recruitment", "recruitment_years", "density_dependence"], no_ages),
    )
    is_posterior = basis.fit is not None and basis.fit.is_posterior
    refuse(asked(options), {"estimation_error": when(is_posterior, "a posterior always has it")})
    if options.fleets == "directed" and not getattr(stock, "fleets", None):
        raise InputError(
            f"{basis.label} has no directed fleet. Give fleets='all', or leave it out."
        )
    kind = options.recruitment or basis.recruitment.kind
    if kind in ("fitted", "mean-first") and not getattr(stock, "curve", None):
        raise InputError(
            f"{basis.label} has no fitted stock-recruit curve to go forward on. "
            "Give recruitment='mean' or 'resampled'."
        )
    years = options.recruitment_years or basis.recruitment.years
    rule = replace(basis.recruitment, kind=kind, years=years)
    no_mean = f"recruitment is '{kind}', and only recruitment='mean' or 'mean-first' uses it"
    refuse(asked(options), {"recruitment_years": when(not rule.has_mean, no_mean)})
    return replace(
        basis,
        fleets=options.fleets or basis.fleets,
        with_bycatch=options.bycatch,
        estimation_error=basis.estimation_error and options.estimation_error,
        split=None if options.split is None else _shares(basis, options.split),
        recruitment=rule,
        growth=growth or basis.growth,
    )


def _of_recruitment_noise(basis: Basis) -> list[str]:
    stock = basis.stock
    is_used = basis.noise and basis.recruitment.kind in ("fitted", "mean-first")
    if not (is_used and isinstance(stock, AgeStock) and stock.curve):
        return []
    fitted = np.median(stock.curve.sigma)
    used = np.median(sigma_about_curve(stock))
    if used == fitted:
        return []
    return [
        f"Future recruitment has the log SD of the past, {used:.2f}, as the model's {fitted:.2f} "
        "is over twice that."
    ]


def _of_recent_recruitment(basis: Basis) -> list[str]:
    stock = basis.stock
    rule = basis.recruitment
    if not (isinstance(stock, AgeStock) and rule.has_mean):
        return []
    mean = np.median(past_recruits(stock, rule.years, rule.excluded).geometric_mean)
    latest = np.median(past_recruits(stock, None, ()).numbers[:, -3:], axis=0).max()
    if mean <= 2 * latest:
        return []
    return [
        f"Warning: mean recruitment is {mean / latest:.1f} times the best of the last three year "
        "classes. If they are the better guide, give recruitment_years."
    ]


def about_risks(basis: Basis) -> list[str]:
    """`basis` is the one that they came from."""
    if basis.scales_blim:
        return [
            "In the risks, a draw whose stock is larger in all years has a provisional Blim that "
            "is larger in proportion."
        ]
    if basis.stock.n_draws > 1:
        return []
    if not (basis.noise and basis.estimation_error):
        return ["Risks start from the estimate, and leave out its error, as asked."]
    return [
        "Warning: the risks leave out what is unknown about the stock today. The assessment has "
        "no covariance to draw from."
    ]


def remarks(basis: Basis, options: Assumptions, is_random: bool) -> list[str]:
    """On the assumptions of any command."""
    no_bycatch = not replace(basis, with_bycatch=True).bycatch
    same = when(not is_random, "nothing in this future is random")
    warnings = basis.assessed.warnings if basis.assessed else []
    return (
        warnings
        + _of_recruitment_noise(basis)
        + _of_recent_recruitment(basis)
        + without_effect(
            asked(options),
            {
                "bycatch": when(no_bycatch, "no fleet is taken as bycatch"),
                "seed": same,
                "estimation_error": same or when(not basis.fit, "the stock has no covariance"),
            },
        )
    )
