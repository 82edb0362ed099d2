"""The basis that a command's options choose, and what to say of options that cannot apply."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayeshom.advice.assumptions.basis import Basis
from bayeshom.advice.assumptions.density_dependence import DensityDependence
from bayeshom.advice.assumptions.in_words import about_recruitment
from bayeshom.advice.assumptions.past_recruits import lacks_last_recruits
from bayeshom.advice.options import Assumptions
from bayeshom.errors import InputError, look_up
from bayeshom.io.schema import Schema
from bayeshom.population.age_stock import SEX_AND_AGE, AgeStock

_AGREED_F = ("fmsy", "fpa", "flim", "fmsy_lower", "fmsy_upper", "intermediate_f")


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


def f_of_unknown_scale(basis: Basis, given: Mapping[str, object]) -> list[str]:
    """An F that was agreed on another program's scale would give another catch on ours."""
    is_stated = basis.is_f_scale_stated or given.get("weighted_f") is not None
    if is_stated or not basis.stock.has_other_f:
        return []
    return [name for name in _AGREED_F if given.get(name)]


def require_scale_of_f(basis: Basis, given: Mapping[str, object]) -> None:
    if named := f_of_unknown_scale(basis, given):
        youngest, oldest = basis.stock.fbar_ages or (0, 0)
        raise InputError(
            f"{basis.label}: the scale of {named[0]} is not known, as this assessment reports an "
            f"F that is not the plain mean over ages {youngest}-{oldest}. If {named[0]} is that "
            "plain mean, give --no-weighted-f (weighted_f = false in a file or in Python). If it "
            "is weighted by the numbers at those ages, give --weighted-f. Convert an F on any "
            "other scale to one of the two."
        )


def _shares(basis: Basis, split: Mapping[str, float]) -> dict[str, float]:
    stock = basis.stock
    if stock.directed or len(stock.fleets) < 2:
        raise InputError(f"{basis.label}: split needs a catch-at-age model of two fleets or more.")
    names = {fleet.name: fleet.name for fleet in stock.fleets}
    given = {look_up("fleet", name, names, "split"): part for name, part in split.items()}
    if len(given) < len(split) or not 0 < (total := sum(given.values())) < np.inf:
        raise InputError("split: name each fleet once, and give one a share above zero.")
    taking = [fleet for fleet in stock.fleets if given.get(fleet.name)]
    youngest, oldest = stock.fbar_ages or (0, 0)
    in_fbar = (stock.ages >= youngest) & (stock.ages <= oldest)
    selected = (fleet.selectivity.values[..., in_fbar].any(axis=(-2, -1)) for fleet in taking)
    if not any(in_each_block.all() for in_each_block in selected):
        raise InputError("split: those fleets select none of the fbar_ages, so they have no F.")
    return {fleet.name: given[fleet.name] / total for fleet in taking}


def assume(basis: Basis, options: Assumptions, growth: DensityDependence | None) -> Basis:
    stock = basis.stock
    refuse(
        asked(options) | ({"density_dependence": growth} if growth else {}),
        dict.fromkeys(
            ["recruitment", "recruitment_years", "density_dependence"], basis.without_ages
        ),
    )
    is_posterior = basis.fit is not None and basis.fit.is_posterior
    refuse(asked(options), {"estimation_error": when(is_posterior, "a posterior always has it")})
    if options.fleets == "directed" and not stock.directed:
        raise InputError(
            f"{basis.label} has no directed fleet. Give fleets='all', or leave it out."
        )
    kind = options.recruitment or basis.recruitment.kind
    if kind in ("fitted", "mean-first") and not stock.has_curve:
        raise InputError(
            f"{basis.label} has no fitted stock-recruit curve to go forward on. "
            "Give recruitment='mean' or 'resampled'."
        )
    years = options.recruitment_years or basis.recruitment.years
    rule = replace(basis.recruitment, kind=kind, years=years)
    no_mean = f"recruitment is '{kind}', and only 'mean', 'mean-first' and 'past' use it"
    refuse(asked(options), {"recruitment_years": when(not rule.has_mean, no_mean)})
    require_scale_of_f(basis, asked(options))
    weighted_f = basis.weighted_f if options.weighted_f is None else options.weighted_f
    in_pulse = when(stock.directed, "these fleets fish in a pulse")
    refuse(
        {"weighted_f": True} if weighted_f else {}, {"weighted_f": basis.without_ages or in_pulse}
    )
    discards = when(stock.has_discards, "the landed share is that of all fleets together")
    refuse(asked(options), {"split": discards})
    return replace(
        basis,
        weighted_f=weighted_f,
        is_f_scale_stated=basis.is_f_scale_stated or options.weighted_f is not None,
        fleets=options.fleets or basis.fleets,
        with_bycatch=options.bycatch,
        estimation_error=basis.estimation_error and options.estimation_error,
        split=None if options.split is None else _shares(basis, options.split),
        recruitment=rule,
        growth=growth or basis.growth,
    )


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


def _has_one_biology(stock: AgeStock) -> bool:
    tables = list(vars(stock.biology()).values())
    if not stock.pulse:  # whose weights go with its selectivity
        tables.append(stock.catch_weight)
    tables += [t for t in (stock.landed_share, stock.landed_weight) if t is not None]
    tables += [t for step in stock.steps for n, t in step.tables.items() if n != "f_share"]
    return all((table == table[:, :1]).all() for table in tables)


def _has_one_selectivity(stock: AgeStock, basis: Basis) -> bool:
    if fleet := basis.directed:
        return len(set(fleet.selectivity.block_of_year)) == 1
    if stock.steps:
        return False
    fishing = stock.fishing_mortality[0, stock.fbar(stock.fishing_mortality)[0] > 0]
    shares = fishing / fishing.sum(axis=SEX_AND_AGE, keepdims=True)
    return np.allclose(shares, shares[:1])


def _idle_for_ages(basis: Basis) -> dict[str, str | None]:
    if basis.without_ages:
        return {}
    stock: Any = basis.stock
    return {
        "biology_years": when(_has_one_biology(stock), "biology is the same in every year"),
        "selectivity_years": when(
            _has_one_selectivity(stock, basis), "selectivity is the same in every year"
        ),
        "replace_last_recruitment": when(
            lacks_last_recruits(stock), "the last year's recruits are not estimated"
        ),
    }


def remarks(basis: Basis, options: Assumptions, is_random: bool) -> list[str]:
    """On the assumptions of any command."""
    no_bycatch = not replace(basis, with_bycatch=True).bycatch
    same = when(not is_random, "nothing in this future is random")
    warnings = basis.assessed.warnings if basis.assessed else []
    return (
        warnings
        + about_recruitment(basis.stock, basis)
        + without_effect(
            asked(options),
            {
                "bycatch": when(no_bycatch, "no fleet is taken as bycatch"),
                "seed": same,
                **_idle_for_ages(basis),
                "estimation_error": same or when(not basis.fit, "the stock has no covariance"),
            },
        )
    )
