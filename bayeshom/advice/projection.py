"""Stochastic projections under management rules, summarised as a decision table."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeFloat, PositiveFloat

from bayeshom.advice.basis import Basis
from bayeshom.advice.density_dependence import Growth
from bayeshom.advice.dynamics import Dynamics
from bayeshom.advice.future import Future, bycatch_rate, draw_future
from bayeshom.errors import InputError, check_limit
from bayeshom.inference.fit import Fit
from bayeshom.io.schema import Schema
from bayeshom.population.catch import caught_share
from bayeshom.population.stock import AgeStock, Stock
from bayeshom.studies.study import Study

_LIMIT_DEPLETION = 0.2  # stands in for Blim when none is given
_FAN = {"median": 0.5, "p5": 0.05, "p25": 0.25, "p75": 0.75, "p95": 0.95}


@dataclass(frozen=True)
class Observed:
    """What a user's rule sees. Arrays are replicate × past year, starting with the fit's data."""

    year: int
    indices: Mapping[str, np.ndarray]
    catch: np.ndarray


Rule = Callable[[Observed], Any]  # gives the year's catch, for all replicates or for each
# From the stock, what has been observed and last year's F: the F, and the catch asked for, if any.
_Policy = Callable[[Dynamics, Observed, Any], tuple[Any, Any]]


class Options(Schema):
    catches: list[NonNegativeFloat] = []
    f: list[NonNegativeFloat] = []
    advice_rule: bool = False
    fmsy: PositiveFloat | None = None
    btrigger: PositiveFloat | None = None
    blim: PositiveFloat | None = None
    years: int = Field(10, ge=1)
    replicates: int = 1000
    noise: bool = True
    bycatch: bool = True
    seed: int = Field(0, ge=0)


def _taking(rule: Rule, name: str) -> _Policy:
    def policy(state: Dynamics, observed: Observed, _: Any) -> tuple[Any, Any]:
        catch = np.asarray(rule(observed), float)
        if (
            catch.shape not in ((), observed.catch.shape[:1])
            or not (np.isfinite(catch) & (catch >= 0)).all()
        ):
            raise InputError(
                f"The rule '{name}' must give a catch of zero or more for {observed.year}: one "
                "number, or one for each replicate. Indices are NaN in years without a survey."
            )
        return state.f_for(catch), catch

    return policy


def _policies(options: Options, rules: Mapping[str, Rule]) -> dict[str, _Policy]:
    def constant(value: Any) -> Callable[..., Any]:
        return lambda *_: value

    def advice_rule(state: Dynamics, _: Observed, last_f: Any) -> tuple[Any, None]:
        assert options.fmsy and options.btrigger
        return options.fmsy * np.minimum(1, state.ssb(last_f) / options.btrigger), None

    by_catch = {f"Catch {catch:,.0f} t": constant(catch) for catch in options.catches} | dict(rules)
    return {
        **{name: _taking(rule, name) for name, rule in by_catch.items()},
        **{f"F {f:.4g}": constant((f, None)) for f in options.f},
        **({"ICES advice rule": advice_rule} if options.advice_rule else {}),
    }


def past_catch(basis: Basis) -> np.ndarray:
    """Yearly catch, of the directed fleet where there is one."""
    stock = basis.stock
    if isinstance(stock, AgeStock) and stock.fleets:
        return stock.fleets.catch[0, :, stock.fleets.names.index(stock.fleets.directed)]
    if basis.fit is not None:
        return np.asarray(basis.fit.interval("catch")[0])
    assert isinstance(stock, AgeStock)
    fishing, total = stock.fishing_mortality, stock.fishing_mortality + stock.natural_mortality
    return np.asarray(
        (stock.numbers * caught_share(fishing, total) * stock.catch_weight).sum(axis=2)[0]
    )


def default_catches(basis: Basis) -> list[float]:
    """Those that the model names, or else multiples of the last three years' mean."""
    if basis.fit is not None and (named := basis.fit.definition.header.projected_catches):
        return list(named)
    recent = np.nanmean(past_catch(basis)[-3:])
    return [float(f"{share * recent:.3g}") for share in (0, 0.5, 1, 1.5, 2)]


def _past_indices(basis: Basis) -> dict[str, np.ndarray]:
    years, past = basis.stock.years, {}
    for index in basis.stock.indices if basis.fit else ():
        assert basis.fit is not None
        names = (index.name, f"{index.name}_index")
        series = next(
            s for s in basis.fit.definition.inputs.series if s.is_index and s.name in names
        )
        past[index.name] = (
            pd.Series(series.values).groupby(series.years).sum().reindex(years).to_numpy()
        )
    return past


def _run(
    basis: Basis, stock: Stock, future: Future, policy: _Policy, years: int
) -> dict[str, np.ndarray]:
    """Each quantity as replicate × year."""
    n, past = stock.n_draws, len(stock.years)

    def history(values: np.ndarray) -> np.ndarray:
        return np.hstack([np.broadcast_to(values, (n, past)), np.zeros((n, years))])

    catch, indices = (
        history(past_catch(basis)),
        {k: history(v) for k, v in _past_indices(basis).items()},
    )
    paths = {name: np.zeros((n, years)) for name in ("ssb", "fbar", "wanted")}
    state, f = future.start, 0.0
    for ahead in range(years):
        now = past + ahead
        seen = Observed(
            int(stock.years[-1]) + 1 + ahead,
            {k: v[:, :now] for k, v in indices.items()},
            catch[:, :now],
        )
        f, wanted = policy(state, seen, f)
        catch[:, now] = state.catch(f)
        paths["ssb"][:, ahead], paths["fbar"][:, ahead] = state.ssb(f), f
        paths["wanted"][:, ahead] = catch[:, now] if wanted is None else wanted
        for index in stock.indices:
            indices[index.name][:, now] = (
                state.seen(index, f) * future.index_errors[index.name][ahead]
            )
        state = state.after(f)
    paths |= {"depletion": paths["ssb"] / future.unfished[:, None], "catch": catch[:, past:]}
    return paths | {f"index {name}": values[:, past:] for name, values in indices.items()}


def _decision(paths: Mapping[str, np.ndarray], blim: float | None) -> dict[str, float]:
    catch, wanted, final = paths["catch"], paths["wanted"], paths["depletion"][:, -1]
    below = paths["ssb"] < blim if blim else paths["depletion"] < _LIMIT_DEPLETION
    changes = np.abs(np.diff(catch, axis=1)).sum(axis=1) / np.maximum(
        catch[:, 1:].sum(axis=1), 1e-300
    )
    return {
        "median_depletion": np.median(final),
        "depletion_5": np.quantile(final, 0.05),
        "risk": below.mean(axis=0).max(),
        "mean_catch": catch.mean().round(6),
        "catch_variability": changes.mean().round(9),
        "catch_not_taken": (np.maximum(wanted - catch, 0).sum() / (wanted.sum() or 1)).round(9),
    }


def _shares(replicates: int, weights: Sequence[float]) -> np.ndarray:
    ends = np.rint(np.cumsum(weights) / np.sum(weights) * replicates).astype(int)
    return np.diff(ends, prepend=0)


def project(
    members: Sequence[Basis],
    weights: Sequence[float],
    options: Options,
    rules: Mapping[str, Rule] | None = None,
    growth: Growth | None = None,
    draws: np.ndarray | None = None,
) -> Study:
    """Several members form an ensemble: each takes its weight's share of the replicates."""
    check_limit("replicates", options.replicates, least=1)
    check_limit("years", options.years, least=1)
    last_year, policies = int(members[0].stock.years[-1]), _policies(options, rules or {})
    check_limit(
        "simulated values", options.replicates * (options.years + len(members[0].stock.years)) * 12
    )
    if len({(int(m.stock.years[-1]), isinstance(m.stock, AgeStock)) for m in members}) > 1:
        raise InputError(
            "The fits of an ensemble must end in the same year and all have ages, or none."
        )
    if len(weights) != len(members) or not (
        np.isfinite(weights).all() and min(weights) >= 0 < sum(weights)
    ):
        raise InputError(f"Give {len(members)} weights, one for each fit, none below zero.")
    rng, futures = np.random.default_rng(options.seed), []
    for basis, count in zip(members, _shares(options.replicates, weights), strict=True):
        if count:
            stock = basis.stock.take(basis.draws_for(count) if draws is None else draws)
            futures.append(
                (
                    basis,
                    stock,
                    draw_future(stock, options.years, rng, options.noise, options.bycatch, growth),
                )
            )
    size, rows, fans = "ssb" if isinstance(members[0].stock, AgeStock) else "biomass", [], []
    for name, policy in policies.items():
        runs = [_run(*future, policy, options.years) for future in futures]
        paths = {
            key: np.vstack([run[key] for run in runs])
            for key in runs[0]
            if all(key in run for run in runs)
        }
        rows.append({"scenario": name, **_decision(paths, options.blim)})
        for key in (key for key in paths if key != "wanted"):
            fan = dict(zip(_FAN, np.quantile(paths[key], list(_FAN.values()), axis=0), strict=True))
            years = last_year + 1 + np.arange(options.years)
            fans.append(
                pd.DataFrame(
                    {
                        "scenario": name,
                        "quantity": size if key == "ssb" else key,
                        "year": years,
                        **fan,
                    }
                )
            )
    limit = (
        f"{options.blim:,.0f} t"
        if options.blim
        else f"{_LIMIT_DEPLETION:.0%} of its unfished level"
    )
    findings = [
        f"{options.replicates:,} simulated futures to {last_year + options.years}, the year that "
        "depletion refers to.",
        f"Risk is the highest yearly chance that {size} is below {limit}.",
        *_about(futures[0][1], options),
    ]
    if len(members) > 1:
        findings += [
            f"{m.label}: weight {w / sum(weights):.2f}."
            for m, w in zip(members, weights, strict=True)
        ]
    title = f"Projection: {'; '.join(dict.fromkeys(member.label for member in members))}"
    tables = {
        "decision_table": pd.DataFrame(rows),
        "trajectories": pd.concat(fans, ignore_index=True),
    }
    return Study(
        kind="project",
        title=title,
        tables=tables,
        findings=findings,
        converged=all(member.converged for member in members),
    )


def _about(stock: Stock, options: Options) -> list[str]:
    if not isinstance(stock, AgeStock):
        return []
    if stock.curve is None:
        return [
            "Recruitment varies about its past geometric mean, and falls below the lowest past SSB."
        ]
    if stock.fleets is None:
        return []
    return [f"Catch and F are those of the {stock.fleets.directed} fleet."] + [
        f"The {name} fleet takes a harvest rate of {np.median(bycatch_rate(stock, name)):.4f}."
        if rule.percentile
        else f"The {name} fleet's catch is resampled from {rule.years[0]}-{rule.years[1]}."
        for name, rule in (stock.fleets.bycatch.items() if options.bycatch else ())
    ]


def risk_rows(fit: Fit, draws: np.ndarray, catches: list[float]) -> list[dict[str, Any]]:
    """The decision table for chosen draws, for a sensitivity study."""
    options = Options(catches=catches, replicates=len(draws))
    table = project([Basis.of_fit(fit)], [1.0], options, draws=draws).table
    return [{str(k): v for k, v in row.items()} for row in table.iloc[:, :4].to_dict("records")]
